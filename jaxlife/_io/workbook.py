"""Tables from xlsx workbooks."""

import contextlib
import io
import itertools
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from typing import Any

from jaxlife._base import limits
from jaxlife._base.errors import InputError, quoted, unknown
from jaxlife._io.grid import Row, find_header, gather, guess_header, no_header
from jaxlife._io.table import Table, listed


class _Uncomputed(str):
    """A formula that was saved without its value, as programs other than spreadsheets save it."""


def _rows(sheet: Any, formulas: Any) -> Iterator[Row]:
    """The values of a sheet. `formulas` is the same sheet with its formulas, if it has any."""
    sheet.reset_dimensions()  # some programs state a wrong size, which would cut rows off
    if formulas is None:
        for values in sheet.iter_rows(values_only=True):
            yield ["" if value is None else value for value in values]
        return
    formulas.reset_dimensions()
    for cells, sources in zip(sheet.iter_rows(), formulas.iter_rows(), strict=True):
        yield [_value(cell, source) for cell, source in zip(cells, sources, strict=True)]


def _value(cell: Any, source: Any) -> Any:
    if cell.value is None and source.data_type == "f" and cell.data_type == "n":
        return _Uncomputed(source.value)
    return "" if cell.value is None else cell.value


def _has_formulas(data: bytes, name: str) -> bool:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(part.file_size for part in archive.infolist()) > limits.FILE_BYTES:
            raise InputError(
                f"{name} unpacks to more than the limit of {limits.FILE_BYTES:,} bytes. Save the "
                "sheet with the data as CSV."
            )
        parts = (archive.read(part) for part in archive.namelist() if "worksheets/" in part)
        return any(b"</f>" in xml or b":f>" in xml for xml in parts)


def _read(data: bytes, name: str, given: Mapping[str, str | None], wanted: str | None) -> Table:
    import openpyxl

    with contextlib.ExitStack() as stack:

        def sheets(values: bool) -> dict[str, Any]:
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=values)
            stack.callback(book.close)
            return {sheet.title: sheet for sheet in book.worksheets}

        formulas = sheets(False) if _has_formulas(data, name) else {}
        book = sheets(True)
        if wanted is not None and wanted not in book:
            raise unknown("sheet", wanted, book)
        heads = {
            title: list(itertools.islice(_rows(sheet, formulas.get(title)), limits.HEADER_ROW + 2))
            for title, sheet in book.items()
            if wanted in (None, title)
        }
        named = {t: h for t, head in heads.items() if (h := find_header(head, given))}
        found = {title: header for title, header in named.items() if header.score[0]} or named
        found = found or {t: h for t, head in heads.items() if (h := guess_header(head))}
        if not found:
            raise no_header(name, max(heads.values(), key=len))
        if len(found) > 1:
            raise InputError(
                f"The sheets {listed(found)} of {name} all hold data. Choose one with --sheet "
                "(in Python, sheet=)."
            )
        ((title, header),) = found.items()
        # A sheet's cells cannot slip into the wrong column, so one without a name is only a note.
        width = max(len(header.names), *map(len, heads[title]))
        if header.score[1]:
            header = header._replace(names=header.names + [""] * (width - len(header.names)))
        rows = _rows(book[title], formulas.get(title))
        table = gather((row[:width] for row in rows) if header.score[1] else rows, header)
    if len(book) > 1:
        table.notes.append(f"Read the sheet {quoted(title)}.")
    return table


def from_workbook(
    data: bytes, name: str, given: Mapping[str, str | None], sheet: str | None
) -> Table:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
            return _read(data, name, given, sheet)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged workbook can raise nearly anything in openpyxl
        raise InputError(
            f"Cannot read {name} as an xlsx workbook ({quoted(error)}). Save it again as xlsx or "
            "CSV; if it is a zip archive, unpack it."
        ) from error


def refuse_uncomputed(table: Table, columns: list[int]) -> None:
    for column in columns:
        kinds = list(map(type, table.columns[column].tolist()))
        if _Uncomputed in kinds:
            raise table.error(
                column,
                kinds.index(_Uncomputed),
                "the formula was saved without its value. Save the file from a spreadsheet.",
            )
