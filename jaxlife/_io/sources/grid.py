"""Gather the rows under a header into columns."""

import itertools
from collections.abc import Iterator

import numpy as np

from jaxlife._base import limits
from jaxlife._base.errors import InputError, quoted
from jaxlife._io.cells.numbers import is_number
from jaxlife._io.cells.text import label_text
from jaxlife._io.sources.header import Header, Row, filled_cells, names_in
from jaxlife._io.table import Table, check_rows

_CHUNK = 512  # rows; so few die before the garbage collector has to look at them twice


def transposed(rows: list[Row]) -> list[Row]:
    """The columns of a table that is printed in rows."""
    if len(rows) * max(map(len, rows), default=0) > limits.FILE_CELLS:
        raise _too_many_cells()
    return list(itertools.zip_longest(*rows, fillvalue=""))


def _too_many_cells() -> InputError:
    return InputError(
        f"The file has more than the limit of {limits.FILE_CELLS:,} cells. Delete the columns "
        "that are not needed."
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
            raise _too_many_cells()
        cells = np.fromiter(itertools.chain.from_iterable(chunk), object, len(chunk) * width)
        blocks.append(cells.reshape(-1, width))
        numbers.append(at)
    grid = np.concatenate(blocks)
    used = [
        i for i, name in enumerate(header.names) if name or any(map(label_text, set(grid[:, i])))
    ]
    table = Table([header.names[i] for i in used], [grid[:, i] for i in used])
    table.rows, table.in_file = np.concatenate(numbers), True
    table.positions = [index + 1 for index in used]
    if header.row:
        table.titles = _texts(top[header.row - 1], used)
    if header.start > header.row + 1:
        table.subtitles = _texts(top[-1], used)
    _describe_top(table, top, header)
    if kept and (gaps := table.rows[-1] - header.start - kept):
        table.notes.append(f"Skipped {gaps:,} empty row(s) among the data.")
    return table


def _texts(row: Row, used: list[int]) -> dict[int, str]:
    texts = names_in(row)
    return {n: texts[i] for n, i in enumerate(used) if i < len(texts) and texts[i]}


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
    skipped = [index for index, row in enumerate(top) if index != header.row and filled_cells(row)]
    if skipped:
        table.preamble = " ".join(" ".join(names_in(top[index])) for index in skipped)
        first = " ".join(filter(None, names_in(top[skipped[0]])))
        table.notes.append(f"Skipped {len(skipped)} row(s) above the data, from {quoted(first)}.")
    for index in skipped:
        filled = filled_cells(top[index])
        if len(filled) >= len(table.names) > 0 and is_number(top[index][filled[0]]):
            table.doubts.append(
                f"Row {index + 1} looks like data, but was skipped, since the header is below it, "
                f"in row {header.row + 1}. If it is data, move it under the header."
            )
            break
