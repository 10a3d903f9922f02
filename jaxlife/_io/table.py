"""Named columns of cells, as every source gives them, before any has a meaning."""

import dataclasses
from typing import Any

import numpy as np

from jaxlife._base import limits
from jaxlife._base.errors import InputError, quoted, warn


@dataclasses.dataclass
class Table:
    """Each column is a 1-D array of numbers, or of objects with None or "" for an empty cell."""

    names: list[str]
    columns: list[np.ndarray]
    rows: np.ndarray | None = None  # each row's number in its file; None for data in memory
    separator: str | None = None
    guessed_encoding: bool = False
    origin: dict[str, Any] = dataclasses.field(default_factory=dict)  # from `Sample.table`
    notes: list[str] = dataclasses.field(default_factory=list)
    doubts: list[str] = dataclasses.field(default_factory=list)

    def __len__(self) -> int:
        return len(self.columns[0]) if self.columns else 0

    def place(self, column: int, row: int) -> str:
        """A cell's row, column and value, to begin a message."""
        value = self.columns[column][row]
        value = value.item() if isinstance(value, np.number | np.bool_ | np.str_) else value
        empty = value is None or (isinstance(value, str) and not value.strip())
        number = f"{row} (counting from 0)" if self.rows is None else self.rows[row]
        held = "is empty" if empty else f"holds {quoted(value)}"
        return f"Row {number}, column {quoted(self.names[column])} {held}"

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
