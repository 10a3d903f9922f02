"""Numbers from cells, with a decimal point or a decimal comma."""

import contextlib
import decimal
import numbers
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from jaxlife._io.table import Table

MISSING = frozenset(["", "na", "n/a", "nan", "null", "none", "-", "."])
_NUMBER = re.compile(r"[-+\u2212]?[.,]?\d+(?:[.,'\u2019\s]\d+)*\.?(?:[eE][-+\u2212]?\d+)?")


def _cell(pattern: str) -> re.Pattern[str]:
    """Matches a whole line, so that one search covers a column joined by line ends."""
    return re.compile(rf"^[^\S\n]*[-+\u2212]?(?:{pattern})[^\S\n]*$", re.MULTILINE)


def _grouped(separator: str) -> str:
    return rf"[1-9]\d{{0,2}}(?:{separator}\d{{3}})+"


_OTHER = {".": ",", ",": "."}
_SPACES = " \u00a0\u202f\u2009'\u2019"
# 1,234 is a thousand and more in one country, and little over one in the next.
_EITHER = {mark: _cell(rf"[1-9]\d{{0,2}}[{mark}]\d{{3}}") for mark in _OTHER}
_DECIMAL = {
    mark: _cell(rf"(?![1-9]\d{{0,2}}[{mark}]\d{{3}}\b)[\d{_SPACES}]{{0,40}}[{mark}]\d+(?:[eE].*)?")
    for mark in _OTHER
}
# 1,234.5 and 1,234,567 show both what groups digits and what the decimal mark is.
_BOTH = {
    mark: _cell(_grouped(f"[{other}]") + rf"(?:[{mark}]\d+|[{other}]\d{{3}})")
    for mark, other in _OTHER.items()
}
_GROUPS = {
    mark: _cell(_grouped(f"[{other}{_SPACES}]") + rf"(?:[{mark}]\d*)?")
    for mark, other in _OTHER.items()
}
_SAY_MARK = "Say which is the decimal mark with --decimal . or --decimal , (in Python, decimal=)."


def is_number(cell: Any) -> bool:
    """Whether a cell is a number in any convention."""
    if isinstance(cell, str):
        return bool(_NUMBER.fullmatch(cell.strip()))
    return isinstance(cell, numbers.Real) and not isinstance(cell, bool)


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


def decimal_mark(table: Table, numeric: Iterable[int]) -> str:
    """The decimal mark that the numeric columns show, taken together."""
    columns = list(numeric)
    text = "\n".join(_text(table.columns[column]) for column in columns)
    if "," not in text and table.separator != ";":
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


def _parse(cell: Any, mark: str) -> float:
    """One cell's number, or NaN if it is empty."""
    if cell is None:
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


def _at_once(cells: np.ndarray, mark: str) -> np.ndarray | None:
    """A column of plain numbers and empty cells, without a loop in Python; else None."""
    kinds = set(map(type, cells.tolist()))
    with contextlib.suppress(ValueError, OverflowError):
        if kinds <= {int, float, type(None)}:
            return cells.astype(float)
        if kinds == {str}:
            text = _text(cells)
            if "_" not in text and _OTHER[mark] not in text:
                plain = (
                    np.array(text.replace(",", ".").split("\n"), object) if "," in text else cells
                )
                if len(plain) == len(cells):
                    return np.where(plain == "", np.nan, plain).astype(float)
    return None


def read_numbers(table: Table, column: int, mark: str) -> np.ndarray:
    """A column as floats, with NaN for an empty cell or a word such as NA."""
    cells = table.columns[column]
    if cells.dtype.kind in "iuf":
        return cells.astype(float)
    if cells.dtype.kind in "mM":
        raise table.error(
            column,
            0,
            "dates and durations have no unit of time. Give each unit's age as a number, such as "
            "(end - start) / np.timedelta64(1, 'h').",
        )
    cells = cells.astype(object, copy=False)
    values = _at_once(cells, mark)
    if values is not None:
        return values
    values = np.empty(len(cells))
    for row, cell in enumerate(cells.tolist()):
        try:
            values[row] = _parse(cell, mark)
        except (ValueError, OverflowError):
            raise table.error(column, row, f"that is not a number. {_advice(cell, mark)}") from None
    return values


def _advice(cell: Any, mark: str) -> str:
    text = cell.strip() if isinstance(cell, str) else ""
    if is_number(text):
        return f"The decimal mark here is {mark!r}."
    if re.fullmatch(r"[<>].+|.+[+*]", text):
        return "Give the time alone, and mark a withdrawal with 0 in a status column."
    if hasattr(cell, "isoformat") or re.match(r"\d+[-/:]\d+", text):
        return "Give an age in one unit of time, not a date or a clock time."
    return "Give a plain number without a unit, or delete the row if it is not data."
