"""Numbers from cells, with a decimal point or a decimal comma."""

import contextlib
import decimal
import itertools
import numbers
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from jaxlife._io.cells.text import MISSING, is_null, is_open
from jaxlife._io.table import Table

_NUMBER = re.compile(r"[-+\u2212]?[.,]?\d+(?:[.,'\u2019\s]\d+)*\.?(?:[eE][-+\u2212]?\d+)?")


def _cell(pattern: str) -> re.Pattern[str]:
    """Matches a whole line, so that one search covers a column joined by line ends.

    The number may stand in a time such as <0,5 or 1,5+ or 1,5 h, or end a range.
    """
    before = r"(?:[-+\u2212]|[<>=\u2264\u2265]+ ?|[\d.,]++ ?(?:-|\u2013|to) ?)?"
    after = r"(?: ?[+*a-zA-Z][+*a-zA-Z ]*+)?"
    return re.compile(rf"^[^\S\n]*{before}(?:{pattern}){after}[^\S\n]*$", re.MULTILINE)


def _grouped(separator: str) -> str:
    return rf"[1-9]\d{{0,2}}(?:{separator}\d{{3}})+"


_OTHER = {".": ",", ",": "."}
_SPACES = " \u00a0\u202f\u2009'\u2019"
# 1,234 is a thousand and more in one country, and little over one in the next.
_EITHER = {mark: _cell(rf"[1-9]\d{{0,2}}[{mark}]\d{{3}}") for mark in _OTHER}
_DECIMAL = {
    mark: _cell(
        rf"(?![1-9]\d{{0,2}}[{mark}]\d{{3}}(?!\d|[eE][-+\d]))[\d{_SPACES}]{{0,40}}[{mark}]\d+(?:[eE].*)?"
    )
    for mark in _OTHER
}
# 1,234.5 and 1,234,567 show both what groups digits and what the decimal mark is.
_BOTH = {
    mark: _cell(_grouped(f"[{other}]") + rf"(?:[{mark}]\d+|[{other}]\d{{3}})")
    for mark, other in _OTHER.items()
}
_GROUPS = {
    mark: re.compile("[-+]?" + _grouped(f"[{other}{_SPACES}]") + rf"(?:[{mark}]\d*)?")
    for mark, other in _OTHER.items()
}
_JUDGED = 600  # cells
_SAY_MARK = "Say which is the decimal mark with --decimal . or --decimal , (in Python, decimal=)."


def is_number(cell: Any) -> bool:
    """Whether a cell is a number in any convention."""
    if isinstance(cell, str):
        return bool(_NUMBER.fullmatch(cell.strip()))
    return isinstance(cell, numbers.Real | decimal.Decimal) and not isinstance(cell, bool)


def _text(cells: np.ndarray) -> str:
    """The cells that are text, one on each line."""
    if cells.dtype.kind not in "OU":
        return ""
    try:
        return "\n".join(cells.tolist())
    except TypeError:
        return "\n".join(cell for cell in cells.tolist() if isinstance(cell, str))


def _first(table: Table, columns: list[int], pattern: re.Pattern[str]) -> tuple[int, int]:
    return next(
        (column, row)
        for column in columns
        for row, cell in enumerate(table.columns[column])
        if isinstance(cell, str) and pattern.search(cell)
    )


def _question_points(table: Table, column: int) -> None:
    """Beside 410 and 980, a 1.500 is likelier to be 1500, unless commas part the cells."""
    top = table.columns[column][:_JUDGED].tolist()
    dotted = np.array([isinstance(cell, str) and "." in cell for cell in top])
    if not dotted.any() or not all(map(_EITHER["."].search, itertools.compress(top, dotted))):
        return
    values = loose_numbers(table.columns[column][:_JUDGED])
    if values is not None and (values[~dotted] > values[dotted].max()).any():
        table.doubt(
            column,
            dotted,
            f"the point was read as a decimal mark, though it could mark thousands. {_SAY_MARK}",
        )


def decimal_mark(table: Table, numeric: Iterable[int]) -> str:
    """The decimal mark that the numeric columns show, taken together."""
    columns = list(numeric)
    text = "\n".join(_text(table.columns[column]) for column in columns)
    if "," not in text and table.separator != ";":
        for column in columns if table.in_file and table.separator != "," else ():
            _question_points(table, column)
        return "."
    for mark, other in _OTHER.items():
        if other in text and _BOTH[mark].search(text):
            return mark
    shown = [mark for mark in _OTHER if mark in text and _DECIMAL[mark].search(text)]
    if len(shown) == 2:
        raise table.error(
            *_first(table, columns, _DECIMAL[","]),
            f"it has a decimal comma, but other numbers have a point. Use one mark. {_SAY_MARK}",
        )
    for mark in _OTHER:
        if shown != [mark] and mark in text and _EITHER[mark].search(text):
            cell = _first(table, columns, _EITHER[mark])
            if mark == "," and table.separator == ";" and not shown:
                table.doubts.append(
                    f"{table.place(*cell)}: the comma was read as a decimal mark, as is usual "
                    f"between semicolons, though it could mark thousands. {_SAY_MARK}"
                )
                return ","
            raise table.error(*cell, f"the {mark!r} may mark decimals or thousands. {_SAY_MARK}")
    return shown[0] if shown else "."


def parse_number(cell: Any, mark: str) -> float:
    """One cell's number, or NaN if it is empty. Raises ValueError if it holds anything else."""
    if not isinstance(cell, str) and is_null(cell):
        return np.nan
    if not isinstance(cell, str):
        real = isinstance(cell, numbers.Real | decimal.Decimal)
        if not real or isinstance(cell, bool | np.timedelta64):
            raise ValueError
        return float(cell)
    text = cell.strip().replace("\u2212", "-").replace("\uff0e", ".")
    if text.casefold() in MISSING:
        return np.nan
    if _GROUPS[mark].fullmatch(text):
        text = re.sub(f"[{_OTHER[mark]}{_SPACES}]", "", text)
    if "_" in text or _OTHER[mark] in text:
        raise ValueError
    return float(text.replace(",", "."))


def plain_numbers(cells: np.ndarray, mark: str) -> np.ndarray | None:
    """A column of plain numbers and empty cells, without a loop in Python; else None."""
    if cells.dtype.kind in "iuf":
        return cells.astype(float)
    if cells.dtype.kind not in "OU":
        return None
    cells = cells.astype(object, copy=False)
    items = cells.tolist()
    kinds = set(map(type, items))
    with contextlib.suppress(ValueError, OverflowError):
        if kinds <= {int, float, type(None)}:
            return cells.astype(float)
        if kinds == {str} and "_" not in (text := "\n".join(items)) and _OTHER[mark] not in text:
            items = text.replace(",", ".").split("\n") if "," in text else items
            if len(items) == len(cells):
                items = items if all(items) else [item or "nan" for item in items]
                return np.fromiter(map(float, items), float, len(items))
    return None


def loose_numbers(cells: np.ndarray) -> np.ndarray | None:
    """A column as floats under either decimal mark; None if it is not one of numbers."""
    if cells.dtype.kind in "iuf":
        return cells.astype(float)
    for mark in _OTHER if cells.dtype.kind in "OU" else ():
        with contextlib.suppress(ValueError, OverflowError):
            items = (None if isinstance(c, str) and is_open(c) else c for c in cells.tolist())
            return np.array([parse_number(cell, mark) for cell in items], float)
    return None


def read_numbers(table: Table, column: int, mark: str) -> np.ndarray:
    """A column as floats, with NaN for an empty cell or a word such as NA."""
    cells = table.columns[column]
    if (values := plain_numbers(cells, mark)) is not None:
        return values
    values = np.empty(len(cells))
    for row, cell in enumerate(cells if cells.dtype.kind in "mM" else cells.tolist()):
        try:
            values[row] = parse_number(cell, mark)
        except (ValueError, OverflowError):
            other_mark = isinstance(cell, str) and is_number(cell)
            way_out = (
                f"The decimal mark here is {mark!r}." if other_mark else "Give a plain number."
            )
            raise table.error(column, row, f"that is not a number. {way_out}") from None
    return values
