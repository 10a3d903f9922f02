"""Find the header among the first rows of a file."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from jaxlife._base import limits
from jaxlife._base.errors import InputError, quoted
from jaxlife._base.spreadsheet import from_spreadsheet
from jaxlife._io.advice import option
from jaxlife._io.cells.contents import is_datum
from jaxlife._io.cells.names import UNIT, about, folded, is_time_name, named_role
from jaxlife._io.cells.numbers import is_number
from jaxlife._io.cells.periods import BY_PERIOD, is_period
from jaxlife._io.cells.text import MISSING, is_open, label_text
from jaxlife._io.table import listed

Row = Sequence[Any]
Given = Mapping[str, tuple[str, ...]]
_ENDS = ("lower", "upper", "from", "to", "last inspected", "installed", "date")


class Header(NamedTuple):
    score: tuple[bool, int, int]  # data follow; names with a meaning; names
    names: list[str]
    row: int  # its index; for a bare column of times, that of the first time
    start: int  # the index of the first row that may be data


def filled_cells(row: Row) -> list[int]:
    return [index for index, cell in enumerate(row) if label_text(cell)]


def names_in(row: Row) -> list[str]:
    return [from_spreadsheet(label_text(cell)) for cell in row]


def _cell(row: Row, column: int) -> Any:
    return row[column] if column < len(row) else ""


def _roles(names: list[str], given: Given) -> list[str | None]:
    stated = {folded(name): role for role, several in given.items() for name in several}
    return [
        stated.get(folded(name)) or named_role(name) if name and not is_number(name) else None
        for name in names
    ]


def _rows_in(head: Sequence[Row]) -> list[int]:
    return [index for index, row in enumerate(head) if any(map(label_text, row))]


def find_header(head: Sequence[Row], given: Given) -> Header | None:
    """The first row that names a time column and has a number below that name.

    If no such row has a number below, the best of them, so that the error is about that cell.
    """
    if max(map(len, head), default=0) > limits.COLUMNS:
        raise InputError(
            f"The file has more than the limit of {limits.COLUMNS:,} columns. Give each unit a "
            "row, not a column."
        )
    rows, best = _rows_in(head), None
    for place, index in enumerate(rows):
        names = names_in(head[index])
        roles = _roles(names, given)
        times = [column for column, role in enumerate(roles) if role == "time"]
        known = sum(role is not None for role in roles)
        if not times or (known == 1 and any(map(is_number, names))):  # such as "Duration,500"
            continue
        below, start = rows[place + 1 : place + 3], index + 1
        if below and _holds_units(head[below[0]], times):
            start = below.pop(0) + 1
        follows = any(is_number(_cell(head[row], c)) for row in below[:1] for c in times)
        header = Header((follows, known, sum(map(bool, names))), names, index, start)
        if follows:
            return header
        best = header if best is None or header.score > best.score else best
    return best


def likely_header(head: Sequence[Row], given: Given) -> Header | None:
    """The first row of words that may name times, ends or dates, and has such data below."""
    rows = _rows_in(head)
    for place, index in enumerate(rows[:-1]):
        names = names_in(head[index])
        if any(map(is_datum, names)):
            continue
        roles = _roles(names, given)
        times = [
            column
            for column, (name, role) in enumerate(zip(names, roles, strict=True))
            if role in ("time", "lower", "upper", "start", "end")
            or (name and (is_time_name(name) or about(name, *_ENDS)))
        ]
        if not times or (sum(map(bool, names)) < 2 and "time" not in roles):
            continue
        below, start = rows[place + 1 : place + 3], index + 1
        if _holds_units(head[below[0]], times):
            start = below.pop(0) + 1
        if any(is_datum(_cell(head[row], c)) for row in below[:1] for c in times):
            known = len({*times, *(column for column, role in enumerate(roles) if role)})
            return Header((True, known, sum(map(bool, names))), names, index, start)
    return None


def _holds_units(row: Row, times: list[int]) -> bool:
    """Whether a row under the header gives units of measurement, such as "(h)"."""
    cells = [label_text(_cell(row, column)) for column in times]
    units = any(re.fullmatch(UNIT, folded(cell)) for cell in cells)
    units = units or (len(filled_cells(row)) > 1 and not any(map(folded, names_in(row))))  # dashes
    named = sum(named_role(name) is not None for name in names_in(row))
    return units and named < 2 and not any(map(is_datum, row))


def guess_header(head: Sequence[Row]) -> Header | None:
    """Where no name is known: one column of times, or the last row of words above the numbers."""
    rows = _rows_in(head)
    first = next((index for index in rows if any(map(is_number, head[index]))), None)
    if first is None:
        return None
    filled = filled_cells(head[first])
    above = [index for index in rows if index < first]
    if len(filled) == 1:
        while above and _is_bare_time(head[above[-1]], filled):
            first = above.pop()
        label = label_text(_cell(head[above[-1]], filled[0])) if above else ""
        names = [""] * filled[0] + [label or "time"]
        if label and (label.casefold() in MISSING or re.match(r"[-+<>#]?\.?\d|#\w+[/!?]", label)):
            return Header((True, 0, 1), [*names[:-1], "time"], above[-1], above[-1])  # a bad time
        if above and len(filled_cells(head[above[-1]])) > 1:
            names = names_in(head[above[-1]])
        return Header((True, 0, 1), names, above[-1] if label else first, first)
    while above and any(map(_is_marked_time, head[above[-1]])):
        first = above.pop()
    if not above:
        return None
    return Header((True, 0, len(filled)), names_in(head[above[-1]]), above[-1], first)


def _is_marked_time(cell: Any) -> bool:
    return is_datum(cell) and bool(re.search("[<>+*\u2264\u2265]", label_text(cell)))


def _is_bare_time(row: Row, filled: list[int]) -> bool:
    return filled_cells(row) == filled and _is_marked_time(row[filled[0]])


def refuse_sideways(name: str, head: Sequence[Row]) -> None:
    """Raise if a row, and not a column, has a time's name and then the times."""
    for row in head:
        cells = [cell for cell in row if not is_open(cell)]
        if len(cells) > 2 and all(map(is_datum, cells[1:])):
            if is_time_name(label_text(cells[0])) and not is_datum(cells[0]):
                raise sideways(name)
        elif len(cells) < 3 and cells and all(map(is_number, cells)):
            return  # the data run down a column


def sideways(name: str) -> InputError:
    return InputError(
        f"{name} seems to have its times in a row, not in a column. To read a table that is "
        f"printed in rows, give {option(transpose=True)}."
    )


def refuse_periods(name: str, head: Sequence[Row]) -> None:
    """Raise if a table without a known header has a row with a label and then periods or ages."""
    row = next((row for row in head if sum(map(is_period, row)) > 2), ())
    cells = [cell for cell in row if label_text(cell)]
    if cells and not is_period(cells[0]) and all(map(is_period, cells[-3:])):
        periods = listed((label_text(cell) for cell in cells if is_period(cell)), 4)
        raise InputError(
            f"{name} has no header that names a time column, but a row with {periods}. {BY_PERIOD} "
            f"If each row lists the times of one group, give {option(transpose=True)}. If each row "
            "is a unit, add a header such as time,status."
        )


def no_header(name: str, head: Sequence[Row]) -> InputError:
    if not any(map(filled_cells, head)):
        return InputError(f"{name} is empty. It needs a header such as time,status and then rows.")
    first = next(row for row in head if filled_cells(row))
    one_row = len(_rows_in(head)) == 1
    return InputError(
        f"{name} has no header that names a time column with numbers below it; its first row is "
        f"{quoted(list(first[:12]))}. Add a header such as time,status. For one column of times "
        "with decimal commas, give --decimal , (in Python, decimal=',')."
        + (f" For one row of times, give {option(transpose=True)}." if one_row else "")
    )
