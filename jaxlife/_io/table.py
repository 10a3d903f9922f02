"""Named columns of cells, as every source gives them, before any has a meaning."""

import dataclasses
import datetime
from typing import Any

import numpy as np

from jaxlife._base import limits
from jaxlife._base.errors import InputError, quoted, warn


@dataclasses.dataclass
class Table:
    """Each column is a 1-D array of numbers, or of objects with None or "" for an empty cell."""

    names: list[str]
    columns: list[np.ndarray]
    rows: np.ndarray | None = None  # each row's number in its source; None if they count from 0
    positions: list[int] = dataclasses.field(default_factory=list)  # likewise, counting from 1
    in_file: bool = False
    from_sheet: bool = False
    transposed: bool = False
    titles: dict[int, str] = dataclasses.field(default_factory=dict)  # above a column's name
    subtitles: dict[int, str] = dataclasses.field(default_factory=dict)  # below it, as units are
    preamble: str = ""  # the text above the header
    comments: list[str] = dataclasses.field(default_factory=list)  # on a sheet's cells
    # Where several columns were stacked into one, the name that each of its cells stood under.
    headings: dict[int, np.ndarray] = dataclasses.field(default_factory=dict)
    categorical: set[str] = dataclasses.field(default_factory=set)  # by a frame's own types
    separator: str | None = None
    guessed_encoding: bool = False
    origin: dict[str, Any] = dataclasses.field(default_factory=dict)  # from `Sample.table`
    notes: list[str] = dataclasses.field(default_factory=list)
    doubts: list[str] = dataclasses.field(default_factory=list)

    def __post_init__(self) -> None:
        self.positions = self.positions or list(range(1, len(self.names) + 1))

    def __len__(self) -> int:
        return len(self.columns[0]) if self.columns else 0

    def row_numbers(self) -> np.ndarray:
        return np.arange(len(self)) if self.rows is None else self.rows

    def keep(self, rows: np.ndarray) -> None:
        """Keep the rows of these indices. A row may be named more than once."""
        self.rows = self.row_numbers()[rows]
        self.columns = [cells[rows] for cells in self.columns]
        self.headings = {column: names[rows] for column, names in self.headings.items()}

    def add(self, name: str, cells: np.ndarray) -> int:
        """Append a column that the source does not have, and return its index."""
        self.names.append(name)
        self.columns.append(cells)
        self.positions.append(0)
        return len(self.names) - 1

    def handle(self, column: int) -> str:
        """What to call a column in an option: its name, or else its position, as in "#3"."""
        name = self.names[column]
        plain = 0 < len(name) <= 58 and name.isprintable() and self.names.count(name) == 1
        return name if plain else f"#{self.positions[column]}"

    def title(self, column: int) -> str:
        """The text above a column's name, if the row above may be part of the header."""
        texts = self.titles.values()
        alone = set(self.titles) == {0}  # the title of the whole table
        settings = any(
            text.endswith((":", "=")) or not any(map(str.isalpha, text)) for text in texts
        )
        return "" if alone or settings else self.titles.get(column, "")

    def full_name(self, column: int) -> str:
        """A column's name, with the text above and below it."""
        parts = self.title(column), self.names[column], self.subtitles.get(column, "")
        return " ".join(filter(None, parts))

    def called(self, column: int) -> str:
        """What to call a column in a sentence."""
        name, position = self.names[column], self.positions[column]
        if not name:
            return f"#{position} (which has no name)"
        return quoted(name) if self.names.count(name) == 1 else f"{quoted(name)} (#{position})"

    def place(self, column: int, row: int) -> str:
        """A cell's row, column and value, to begin a message."""
        value = self.columns[column][row]
        if isinstance(value, np.datetime64 | np.timedelta64):
            value = None if np.isnat(value) else str(value)
        elif isinstance(value, datetime.date | datetime.time | datetime.timedelta):
            value = str(value)
        value = value.item() if isinstance(value, np.number | np.bool_ | np.str_) else value
        empty = value is None or (isinstance(value, str) and not value.strip())
        number = f"{self.row_numbers()[row]}{'' if self.in_file else ' (counting from 0)'}"
        name = str(self.headings[column][row]) if column in self.headings else self.names[column]
        held = "is empty" if empty else f"holds {quoted(value)}"
        across, down = ("Column", "row") if self.transposed else ("Row", "column")
        return f"{across} {number}, {down} {quoted(name)} {held}"

    def error(self, column: int, row: int, problem: str) -> InputError:
        return InputError(f"{self.place(column, row)}: {problem}")

    def refuse(self, column: int, wrong: np.ndarray, problem: str) -> None:
        """Raise for the first of the rows that are wrong, if any is."""
        if wrong.any():
            total = int(wrong.sum())
            others = f" This is the first of {total:,} such rows." if total > 1 else ""
            raise self.error(column, int(wrong.argmax()), problem + others)

    def doubt(self, column: int, rows: np.ndarray, reading: str) -> None:
        """Record that some rows were read in one of two possible ways."""
        if rows.any():
            self.doubts.append(f"{self.place(column, int(rows.argmax()))}: {reading}")

    def report(self) -> tuple[str, ...]:
        """Warn of every doubt, and return all that the user should be shown."""
        for doubt in self.doubts:
            warn(doubt)
        return (*self.notes, *self.doubts)


def check_rows(count: int) -> None:
    if count > limits.ROWS:
        raise InputError(
            f"The data have more than the limit of {limits.ROWS:,} rows. Merge equal rows, and "
            "give their number in a count column."
        )


def listed(values: Any, most: int = 12) -> str:
    values = list(values)
    return ", ".join(map(quoted, values[:most])) + (", ..." if len(values) > most else "")
