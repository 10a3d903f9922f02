"""Layouts that no option can read, recognised so that the message says how to edit them."""

import numpy as np

from jaxlife._base.errors import quoted
from jaxlife._io.advice import option
from jaxlife._io.cells.contents import is_datum
from jaxlife._io.cells.names import about, is_time_name
from jaxlife._io.cells.periods import BY_PERIOD, is_period
from jaxlife._io.cells.status_words import says_survived
from jaxlife._io.cells.text import is_open, key_of, label_text
from jaxlife._io.reading import Reading
from jaxlife._io.table import listed


def one_header(names: list[str]) -> str:
    return f"replace the header's two rows by one, with names such as {listed(names)}"


def question_second_header(reading: Reading) -> None:
    """A first row of words, where the rows below have numbers, may be the rest of the header."""
    table = reading.table
    if not table.in_file or len(table) < 2 or any(is_datum(cells[0]) for cells in table.columns):
        return
    texts = ["" if is_open(cells[0]) else label_text(cells[0]) for cells in table.columns]
    filled = [column for column, text in enumerate(texts) if text]
    numeric = [texts[column] for column in filled if is_datum(table.columns[column][1])]
    repeated = any(reading.holds(column).texts.count(texts[column]) > 1 for column in filled)
    survivor = len(numeric) == 1 and says_survived(key_of(numeric[0]))
    if len(filled) > 1 and numeric and not (repeated or survivor):
        names, above = [], ""
        for name, text in zip(table.names, texts, strict=True):
            above = name or above  # as in a merged cell
            names.append(f"{above} {text}".strip())
        reading.ask(
            f"Row {table.row_numbers()[0]} has words such as {quoted(numeric[0])} where the rows "
            f"below have numbers. If it is part of the header, {one_header(names)}. If it "
            "is a unit, give its time as a number."
        )


def _staircase(reading: Reading, columns: list[int]) -> list[int]:
    """The columns with gaps, if each has one cell more than the one before, or each one fewer."""
    short = [column for column in columns if not reading.holds(column).filled.all()]
    steps = set(np.diff([reading.holds(column).filled.sum() for column in short]).tolist())
    return short if len(short) > 2 and steps in ({1}, {-1}) else []


def _numbered_below(reading: Reading) -> list[int]:
    """The last columns, if they have no names, and a first row of 1, 2, 3, ... in their place."""
    table = reading.table
    top = [label_text(cells[0]) for cells in table.columns] if table.in_file else []
    first = max((column for column, text in enumerate(top) if text == "1"), default=len(top))
    numbered = top[first:] == [str(age + 1) for age in range(max(len(top) - first, 3))]
    return list(range(first, len(top))) if numbered and not any(table.names[first + 1 :]) else []


def _has_shipments(reading: Reading, periods: list[int]) -> bool:
    """Whether a column, or else the first row, could be the units from which the failures came."""
    cells = [x for column in periods if (x := reading.holds(column).whole_column) is not None]
    if not cells:
        return False
    failures = np.nan_to_num(cells)
    for column in (c for c in range(len(reading.table.names)) if c not in periods):
        name, held = reading.name(column), reading.holds(column)
        units = held.counts and not (is_time_name(name) or about(name, "identifier", "setting"))
        if units and (failures.sum(0) <= held.whole_column).all():
            return True
    labelled = 0 not in periods and about(label_text(reading.table.columns[0][0]), "shipment")
    return labelled and bool((failures[:, 1:].sum(1) <= failures[:, 0]).all())


def question_periods(reading: Reading) -> None:
    """A column of failures for each period, with the numbers of units that they came from."""
    free = reading.free()
    counts = [c for c in free if reading.holds(c).whole or not reading.holds(c).filled.any()]
    periods = [column for column in counts if is_period(reading.name(column))]
    periods = periods if len(periods) > 1 else _staircase(reading, counts)
    if not _has_shipments(reading, periods):
        periods = [column for column in _numbered_below(reading) if column in free]
    if periods:
        reading.ask(
            f"The columns {listed(map(reading.table.handle, periods), 4)} may count failures. "
            f"{BY_PERIOD} If they do not matter, give {option(ignore=['NAME'])} for each.",
            *periods,
        )
