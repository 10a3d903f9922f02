"""Find the header among the rows of a file, and gather the rows below it into columns."""

import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxlife._base import limits
from jaxlife._base.errors import InputError, quoted
from jaxlife._base.spreadsheet import from_spreadsheet
from jaxlife._io.labels import label_text
from jaxlife._io.names import UNIT, folded, role_of
from jaxlife._io.numbers import MISSING, is_number
from jaxlife._io.table import Table, check_rows

Row = Sequence[Any]
_CHUNK = 512  # rows; so few die before the garbage collector has to look at them twice


class Header(NamedTuple):
    score: tuple[bool, int, int]  # numbers follow; names with a meaning; names
    names: list[str]
    row: int  # its index; for a bare column of times, that of the first time
    start: int  # the index of the first row that may be data


def _filled(row: Row) -> list[int]:
    return [index for index, cell in enumerate(row) if label_text(cell)]


def _names(row: Row) -> list[str]:
    return [from_spreadsheet(label_text(cell)) for cell in row]


def _cell(row: Row, column: int) -> Any:
    return row[column] if column < len(row) else ""


def find_header(head: Sequence[Row], given: Mapping[str, str | None]) -> Header | None:
    """The first row that names a time column and has a number below that name.

    If no such row has a number below, the best of them, so that the error is about that cell.
    """
    if max(map(len, head), default=0) > limits.COLUMNS:
        raise InputError(
            f"The file has more than the limit of {limits.COLUMNS:,} columns. Give each unit a "
            "row, not a column."
        )
    stated = {folded(name): role for role, name in given.items() if name}
    rows = [index for index, row in enumerate(head) if any(map(label_text, row))]
    best = None
    for place, index in enumerate(rows):
        names = _names(head[index])
        roles = [
            stated.get(folded(name)) or (role_of(name) or (None,))[0]
            if name and not is_number(name)
            else None
            for name in names
        ]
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


def _holds_units(row: Row, times: list[int]) -> bool:
    """Whether a row under the header gives units of measurement, such as "(h)"."""
    cells = [label_text(_cell(row, column)) for column in times]
    units = any(re.fullmatch(UNIT, folded(cell)) for cell in cells)
    units = units or (len(_filled(row)) > 1 and not any(map(folded, _names(row))))  # dashes
    named = sum(role_of(name) is not None for name in _names(row))
    return units and named < 2 and not any(map(is_number, row))


def guess_header(head: Sequence[Row]) -> Header | None:
    """Where no name is known: one column of times, or the last row of words above the numbers."""
    rows = [index for index, row in enumerate(head) if _filled(row)]
    first = next((index for index in rows if any(map(is_number, head[index]))), None)
    if first is None:
        return None
    above = [index for index in rows if index < first]
    filled = _filled(head[first])
    if len(filled) == 1:
        label = label_text(_cell(head[above[-1]], filled[0])) if above else ""
        names = [""] * filled[0] + [label or "time"]
        if label and (label.casefold() in MISSING or re.match(r"[-+<>#]?\.?\d|#\w+[/!?]", label)):
            return Header((True, 0, 1), [*names[:-1], "time"], above[-1], above[-1])  # a bad time
        if above and len(_filled(head[above[-1]])) > 1:
            names = _names(head[above[-1]])
        return Header((True, 0, 1), names, above[-1] if label else first, first)
    if not above:
        return None
    return Header((True, 0, len(filled)), _names(head[above[-1]]), above[-1], first)


def no_header(name: str, head: Sequence[Row]) -> InputError:
    if not any(map(_filled, head)):
        return InputError(f"{name} is empty. It needs a header such as time,status and then rows.")
    first = next(row for row in head if _filled(row))
    return InputError(
        f"{name} has no header that names a time column with numbers below it; its first row is "
        f"{quoted(list(first[:12]))}. Add a header such as time,status. For one column of times "
        "with decimal commas, give --decimal , (in Python, decimal=',')."
    )


def gather(rows: Iterator[Row], header: Header) -> Table:
    """The table under a header. `rows` starts at the top of the file, and has no None."""
    top = list(itertools.islice(rows, header.start))
    width, done = len(header.names), header.start
    blocks, numbers, kept = [np.empty((0, width), object)], [np.zeros(0, int)], 0
    while chunk := list(itertools.islice(rows, _CHUNK)):
        at = np.arange(len(chunk)) + done + 1
        done += len(chunk)
        check_rows(done - header.start)
        filled = _not_blank(chunk)
        at, chunk = at[filled], list(itertools.compress(chunk, filled))
        if set(map(len, chunk)) != {width}:
            chunk = [_fit(int(number), row, width) for number, row in zip(at, chunk, strict=True)]
        kept += len(chunk)
        if kept * width > limits.FILE_CELLS:
            raise InputError(
                f"The file has more than the limit of {limits.FILE_CELLS:,} cells. Delete the "
                "columns that are not needed."
            )
        cells = np.fromiter(itertools.chain.from_iterable(chunk), object, len(chunk) * width)
        blocks.append(cells.reshape(-1, width))
        numbers.append(at)
    grid = np.concatenate(blocks)
    used = [
        i for i, name in enumerate(header.names) if name or any(map(label_text, set(grid[:, i])))
    ]
    table = Table([header.names[i] for i in used], [grid[:, i] for i in used])
    table.rows = np.concatenate(numbers)
    _describe_top(table, top, header)
    if kept and (gaps := table.rows[-1] - header.start - kept):
        table.notes.append(f"Skipped {gaps:,} empty row(s) among the data.")
    return table


def _not_blank(chunk: list[Row]) -> list[bool]:
    try:
        return list(map(bool, map(str.strip, map("".join, chunk))))
    except TypeError:  # a sheet, whose cells are not all text
        return [any(map(label_text, row)) for row in chunk]


def _fit(number: int, row: Row, width: int) -> Row:
    """A row with as many cells as the header."""
    for cell in filter(label_text, row[width:]):
        raise InputError(
            f"Row {number} has more cells than the header's {width}: {quoted(cell)} is in no "
            "column. Name every column, and put quotes around a value that holds the separator, "
            "such as a number with a comma."
        )
    return [*row[:width], *[""] * (width - len(row))]


def _describe_top(table: Table, top: list[Row], header: Header) -> None:
    skipped = [index for index, row in enumerate(top) if index != header.row and _filled(row)]
    if skipped:
        first = " ".join(filter(None, _names(top[skipped[0]])))
        table.notes.append(f"Skipped {len(skipped)} row(s) above the data, from {quoted(first)}.")
    for index in skipped:
        filled = _filled(top[index])
        if len(filled) >= len(table.names) > 0 and is_number(top[index][filled[0]]):
            table.doubts.append(
                f"Row {index + 1} looks like data, but was skipped, since the header is below it, "
                f"in row {header.row + 1}. If it is data, move it under the header."
            )
            break
