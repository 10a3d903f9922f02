"""Tables from text whose cells are parted by commas, semicolons, tabs, bars or spaces."""

import csv
import io
import itertools
import re
from collections.abc import Iterator

import numpy as np

from jaxlife._base import limits
from jaxlife._base.errors import InputError
from jaxlife._io.options import Options
from jaxlife._io.sources.grid import gather, transposed
from jaxlife._io.sources.header import (
    Header,
    Row,
    find_header,
    guess_header,
    likely_header,
    no_header,
    refuse_periods,
    refuse_sideways,
)
from jaxlife._io.table import Table, check_rows

# In order of preference: a comma is the likeliest to stand inside a cell.
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_BLOCK = 1 << 20
# As two cells, 0,25 would be a unit at time 0, and 1,05 a whole number with a leading zero.
_ONLY_DECIMAL = re.compile(r"^(0,\d\d+|\d+,0\d+)$", re.MULTILINE)


def _lines(text: str) -> Iterator[str]:
    """The lines with their ends, a block at a time, so that the text is not held twice."""

    def blocks() -> Iterator[list[str]]:
        start = 0
        while start < len(text):
            end = text.find("\n", start + _BLOCK) + 1 or len(text)
            yield io.StringIO(text[start:end], newline="\n").readlines()
            start = end

    return itertools.chain.from_iterable(blocks())


def _reader(lines: Iterator[str], separator: str, strict: bool) -> Iterator[Row]:
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _head(lines: list[str], separator: str, transpose: bool) -> list[Row]:
    try:
        head = list(_reader(iter(lines), separator, strict=False))
    except csv.Error:
        return []
    if transpose:
        return transposed(head)[: limits.HEADER_ROW + 2]
    return [["", *head[0]], *head[1:]] if _has_row_names(head, lines, separator) else head


def _has_row_names(head: list[Row], lines: list[str], separator: str) -> bool:
    """R starts each row with its name, and gives that column no cell in the header."""
    body = [row for row in head[1:] if row]
    if not body or not head[0] or {len(row) for row in body} != {len(head[0]) + 1}:
        return False
    names = [row[0] for row in body]
    if len(set(names)) < len(names) or not any(row[-1].strip() for row in body):
        return False
    if all(line.lstrip().startswith('"') for line in lines if line.strip()):
        return True
    counted = names == [str(row + 1) for row in range(max(len(names), 3))]
    return counted and separator != ","  # where 1,234 may be one number


def _sensible(heads: dict[str, list[Row]], found: dict[str, Header | None]) -> dict[str, Header]:
    if spaced := found.get(" "):  # names have spaces too, so every row must be as wide
        widths = {len(row) for row in heads[" "][spaced.row :] if row}
        others = any(header and header.score[0] for mark, header in found.items() if mark != " ")
        if len(widths) > 1 or (others and spaced.score[1] < 2):
            del found[" "]
    return {mark: header for mark, header in found.items() if header}


def _layout(lines: list[str], name: str, options: Options) -> tuple[str, Header]:
    """The separator under which the top of the file makes the most sense, and its header."""
    top, given = "".join(lines), options.columns
    marks = [mark for mark in _SEPARATORS if mark in top or mark == "\t"]
    heads = {mark: _head(lines, mark, options.transpose) for mark in marks}
    found = _sensible(heads, {mark: find_header(head, given) for mark, head in heads.items()})
    if not any(header.score[0] for header in found.values()):
        for head in heads.values() if not options.transpose else ():
            refuse_sideways(name, head)
        likely = {mark: likely_header(head, given) for mark, head in heads.items()}
        if any(header for mark, header in likely.items() if mark != " "):
            likely.pop(" ", None)  # names and dates have spaces in them
        found = _sensible(heads, likely) or found
    if not found:
        last = next((line for line in reversed(lines) if line.strip()), "")
        separators = "\t;|, " if options.transpose else "\t;|,"
        mark = next((mark for mark in separators if mark in last), "\t")
        header = guess_header(heads[mark])
        bare = all(re.fullmatch(r"\s*(\d+(,\d+)?)?\s*|\D[^,]*", line) for line in lines)
        lone = header is None or sum(map(bool, header.names)) == 1
        decimals = header or options.decimal or _ONLY_DECIMAL.search(top)
        if mark == "," and bare and lone and decimals and not options.transpose:
            mark, header = "\t", guess_header(heads["\t"])
        if header is None or len(header.names) == 1:  # which may be only a title
            refuse_periods(name, heads[mark])
        if header is None:
            raise no_header(name, [[line.strip(",;\t \n")] for line in lines])
        found = {mark: header}
    return max(found.items(), key=lambda pair: pair[1].score)


def from_text(text: str, name: str, options: Options) -> Table:
    check_rows(text.count("\n") - limits.HEADER_ROW)
    lines = list(itertools.islice(_lines(text), limits.HEADER_ROW + 2))
    if any(len(line) > limits.TEXT for line in lines):
        raise InputError(f"{name} has a row longer than the limit of {limits.TEXT:,} characters.")
    separator, header = _layout(lines, name, options)
    # Without strict, a quote that is never closed would swallow the rest of the file.
    padded = re.search(r'" +(?:[,;|\t]|$)', text, re.MULTILINE) if '"' in text else None
    if padded and separator != " ":
        text = re.sub(
            rf'("(?:[^"]|"")*+") *+(?=[{separator}\n]|$)|("(?:[^"]|"")*+"?)', r"\1\2", text
        )
    reader = _reader(_lines(text), separator, strict=True)
    try:
        table = gather(iter(transposed(list(reader))) if options.transpose else reader, header)
    except csv.Error as error:
        raise InputError(
            f"Cannot split {name} into cells at line {getattr(reader, 'line_num', 0)} ({error}). "
            "Look for a quotation mark that is not closed, there or above."
        ) from None
    if len(header.names) > 1:
        table.separator = separator
        if separator != ",":
            table.notes.append(f"Cells are separated by {_SEPARATORS[separator]}.")
    if separator == "," and not options.transpose:
        _question_overflow(table)
    if '"' in text:
        _question_quotes(table, separator)
    return table


def _question_overflow(table: Table) -> None:
    """Under a header that ends in a comma, 1,234 without quotes spills into a nameless column."""
    if len(table.names) > 1 and not table.names[-1]:
        table.doubt(
            len(table.names) - 1,
            np.array([cell.isdigit() for cell in table.columns[-1]], bool),
            "it was not read, as its column has no name. If a number in this row holds a comma, "
            "put quotes around that number.",
        )


def _question_quotes(table: Table, separator: str) -> None:
    """Two stray quotation marks, such as ditto marks, make one cell of the rows between them."""
    for column, cells in enumerate(table.columns):
        if "\n" in "".join(cells.tolist()):
            for row, cell in enumerate(cells):
                if cell.partition("\n")[2].count(separator) >= max(len(table.names) - 1, 1):
                    table.doubts.append(
                        f"{table.place(column, row)}: quotation marks make one cell of what look "
                        "like several rows. If they are rows, delete the marks."
                    )
                    return
