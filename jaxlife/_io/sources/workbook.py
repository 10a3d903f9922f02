"""Tables from xlsx workbooks."""

import contextlib
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from jaxlife._base import limits
from jaxlife._base.errors import InputError, quoted, unknown
from jaxlife._io.cells.names import about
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
from jaxlife._io.table import Table, listed

_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)["']""")
_ONE_SHEET = (
    "If they are parts of one test, such as its failures and its suspensions, copy them into one "
    "sheet with a status or a line column."
)


class Uncomputed(str):
    """A formula that was saved without its value, as programs other than spreadsheets save it."""


class Placeholder(int):
    """The 0 that some of those programs save in place of the value."""


class Merged(str):
    """An empty cell that is merged with the one above it, whose value it may share."""

    value: Any


class _Sheet(NamedTuple):
    values: Any
    formulas: Any  # the same sheet with its formulas, if it has any
    computed: bool  # by a spreadsheet, and not left to the next one that opens it
    merged: list[tuple[int, int, int, int]]  # first column, first row, last column, last row
    comments: list[str]


def _value(cell: Any, source: Any, computed: bool) -> Any:
    if source.data_type == "f" and cell.data_type == "n":
        if cell.value is None:
            return Uncomputed(source.value)
        if cell.value == 0 and not computed:
            return Placeholder(0)
    return "" if cell.value is None else cell.value


def _cells(sheet: _Sheet) -> Iterator[list[Any]]:
    sheet.values.reset_dimensions()  # some programs state a wrong size, which would cut rows off
    if sheet.formulas is None:
        for values in sheet.values.iter_rows(values_only=True):
            yield ["" if value is None else value for value in values]
        return
    sheet.formulas.reset_dimensions()
    for cells, sources in zip(sheet.values.iter_rows(), sheet.formulas.iter_rows(), strict=True):
        yield [_value(*pair, sheet.computed) for pair in zip(cells, sources, strict=True)]


def _marking_merged(rows: Iterator[list[Any]], sheet: _Sheet, across: bool) -> Iterator[Row]:
    """Mark the rest of each merged range's first column or, `across`, of its first row."""
    starts: dict[int, list[tuple[int, int, int]]] = {}
    for left, top, right, bottom in sheet.merged:
        starts.setdefault(top, []).append((left - 1, right, bottom))
    running: dict[int, tuple[int, Merged]] = {}
    for number, row in enumerate(rows, 1):
        running = {column: span for column, span in running.items() if span[0] >= number}
        marks = {column: mark for column, (_, mark) in running.items()}
        for left, right, bottom in starts.get(number, ()):
            mark = Merged()
            mark.value = row[left] if left < len(row) else ""
            if across:
                marks |= dict.fromkeys(range(left + 1, min(right, limits.COLUMNS)), mark)
            else:
                running[left] = bottom, mark
        for column, mark in marks.items():
            row.extend([""] * (column + 1 - len(row)))
            row[column] = mark
        yield row


def _rows(sheet: _Sheet, transpose: bool) -> Iterator[Row]:
    rows = _marking_merged(_cells(sheet), sheet, transpose) if sheet.merged else _cells(sheet)
    return iter(transposed(list(rows))) if transpose else rows


def _comments(archive: zipfile.ZipFile, part: str) -> list[str]:
    """Those on the cells of a sheet, which openpyxl leaves out when it reads row by row."""
    from openpyxl.packaging.relationship import get_dependents, get_rels_path
    from openpyxl.xml.constants import COMMENTS_NS
    from openpyxl.xml.functions import fromstring

    if (path := get_rels_path(part)) not in archive.namelist():
        return []
    links = (link.target for link in get_dependents(archive, path).find(COMMENTS_NS))
    trees = (fromstring(archive.read(link)) for link in links if link in archive.namelist())
    return ["".join(node.itertext()) for tree in trees for node in tree.iterfind(".//{*}text")]


def _open(data: bytes, name: str, stack: contextlib.ExitStack) -> dict[str, _Sheet]:
    from openpyxl.reader.excel import ExcelReader
    from openpyxl.utils import range_boundaries

    def load(values: bool) -> Any:
        reader = ExcelReader(io.BytesIO(data), read_only=True, data_only=values)
        reader.read()
        stack.callback(reader.wb.close)
        return reader

    archive = stack.enter_context(zipfile.ZipFile(io.BytesIO(data)))
    if sum(part.file_size for part in archive.infolist()) > limits.FILE_BYTES:
        raise InputError(
            f"{name} unpacks to more than the limit of {limits.FILE_BYTES:,} bytes. Save the "
            "sheet with the data as CSV."
        )
    reader, formulas, sheets = load(True), None, {}
    # openpyxl reads a sheet row by row only without its merged ranges, so look those up here.
    parts = {sheet.name: relation.target for sheet, relation in reader.parser.find_sheets()}
    settings = archive.read(reader.parser.workbook_part_name)
    computed = not re.search(rb"""fullCalcOnLoad=["'](1|true)""", settings)
    for sheet in reader.wb.worksheets:
        xml, source = archive.read(parts[sheet.title]), None
        if b"</f>" in xml or b":f>" in xml:
            formulas = formulas or load(False)
            source = formulas.wb[sheet.title]
        ranges = _MERGED.findall(xml) if b"mergeCell" in xml else []
        merged = [range_boundaries(cells.decode()) for cells in ranges]
        comments = _comments(archive, parts[sheet.title])
        sheets[sheet.title] = _Sheet(sheet, source, computed, merged, comments)
    return sheets


def _choose(name: str, heads: dict[str, list[Row]], options: Options) -> tuple[str, Header]:
    """The one sheet that holds data, and its header."""
    given = options.columns
    named = {title: h for title, head in heads.items() if (h := find_header(head, given))}
    found = {title: header for title, header in named.items() if header.score[0]}
    if not found:
        likely = {title: h for title, head in heads.items() if (h := likely_header(head, given))}
        guessed = {title: h for title, head in heads.items() if (h := guess_header(head))}
        found = {title: likely.get(title, h) for title, h in (named or guessed or likely).items()}
        for title in () if options.transpose else found or heads:
            refuse_sideways(name, heads[title])
    if not found:
        head = max(heads.values(), key=len)
        refuse_periods(name, head)
        raise no_header(name, head)
    if len(found) > 1:
        raise InputError(
            f"The sheets {listed(found)} of {name} all hold data. If each is a test of its own, "
            f"choose one with --sheet (in Python, sheet=). {_ONE_SHEET}"
        )
    return next(iter(found.items()))


def _read(data: bytes, name: str, options: Options) -> Table:
    with contextlib.ExitStack() as stack:
        book = _open(data, name, stack)
        if options.sheet is not None and options.sheet not in book:
            raise unknown("sheet", options.sheet, book)
        heads = {
            title: list(itertools.islice(_rows(sheet, options.transpose), limits.HEADER_ROW + 2))
            for title, sheet in book.items()
            if options.sheet in (None, title)
        }
        title, header = _choose(name, heads, options)
        # A sheet's cells cannot slip into the wrong column, so one without a name is no error.
        width = max(len(header.names), *map(len, heads[title]))
        if header.score[1]:
            header = header._replace(names=header.names + [""] * (width - len(header.names)))
        rows = _rows(book[title], options.transpose)
        table = gather((row[:width] for row in rows) if header.score[1] else rows, header)
    table.from_sheet, table.comments = True, book[title].comments
    if len(book) > 1:
        table.notes.append(f"Read the sheet {quoted(title)}.")
    for other, head in heads.items():
        if other != title and about(other, "suspension") and guess_header(head):
            table.doubts.append(
                f"The sheet {quoted(title)} was read, and {quoted(other)} was not. {_ONE_SHEET} "
                "Otherwise, confirm the sheet with --sheet (in Python, sheet=)."
            )
    return table


def from_workbook(data: bytes, name: str, options: Options) -> Table:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
            return _read(data, name, options)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged workbook can raise nearly anything in openpyxl
        raise InputError(
            f"Cannot read {name} as an xlsx workbook ({quoted(error)}). Save it again as xlsx or "
            "CSV; if it is a zip archive, unpack it."
        ) from error


def fill_merged(table: Table, columns: Iterable[int]) -> None:
    """Give a merged cell's value to each of its rows."""
    for column in columns:
        cells = table.columns[column]
        if Merged in set(map(type, cells.tolist())):
            table.columns[column] = cells = cells.copy()
            for row, cell in enumerate(cells.tolist()):
                if isinstance(cell, Merged):
                    cells[row] = cell.value


def check_formulas(table: Table, columns: Iterable[int]) -> None:
    way_out = "Open the file in a spreadsheet, and save it again."
    for column in columns:
        kinds = list(map(type, table.columns[column].tolist()))
        if Uncomputed in kinds:
            problem = f"the formula was saved without its value. {way_out}"
            raise table.error(column, kinds.index(Uncomputed), problem)
        if Placeholder in kinds:
            table.doubts.append(
                f"{table.place(column, kinds.index(Placeholder))}: no spreadsheet has computed "
                f"this formula, so the 0 may only stand in for its value. {way_out}"
            )
