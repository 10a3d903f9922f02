"""Times that are more than a number: 1500+, <0.5, 100-200, 41 days, 410:30 and durations."""

import datetime
import re
from typing import Any, NamedTuple

import numpy as np

from jaxlife._io.cells.names import unit_called
from jaxlife._io.cells.numbers import parse_number
from jaxlife._io.cells.text import is_null, is_open

# The units of durations, which are held in seconds. The first kind shows hours, the second days.
ELAPSED, DURATION = "elapsed", "duration"
_NUMBER = r"[.,]?\d[\d.,'\u2019\s]{0,40}?(?<!,)(?:[eE][-+]?\d+)?"
_WRITTEN = re.compile(
    rf"(?P<before>[<>]=?|[\u2264\u2265])?\s*(?P<number>{_NUMBER})"
    rf"(?:\s*(?:-|\u2013|to)\s*(?P<upper>{_NUMBER}))?"
    r"\s*(?P<inside>[+*])?\s*(?P<unit>[a-zA-Z]{1,12}\.?)?\s*(?P<after>[+*])?"
)
_CLOCK = re.compile(
    r"(?:(?P<days>\d+) days?,? )?(?P<first>\d+):(?P<second>[0-5]\d)"
    r"(?::(?P<third>[0-5]\d(?:[.,]\d+)?))?\s*(?P<after>[+*])?"
)
_SIGNS = {"<=": "<", "\u2264": "<", ">=": ">", "\u2265": ">"}


class Written(NamedTuple):
    value: float
    upper: float = np.nan  # of a range
    mark: str = ""  # one of + > < *
    unit: str = ""
    letter: bool = False  # whether the unit is S or D, which may also be a status
    clock: int = 0  # the number of parts of what may be a time of day, such as 8:30


def is_written_time(cell: Any) -> bool:
    if not isinstance(cell, str):
        return isinstance(cell, datetime.timedelta | datetime.time | np.timedelta64)
    match = _WRITTEN.fullmatch(cell.strip())
    if match and match["unit"] and not unit_called(match["unit"]):
        return False
    return bool(match or _CLOCK.fullmatch(cell.strip()))


def _clock(match: re.Match[str]) -> Written:
    seconds = 3600 * float(match["first"]) + 60 * float(match["second"])
    seconds += float((match["third"] or "0").replace(",", "."))
    mark = match["after"] or ""
    if match["days"]:
        return Written(seconds + 86400 * float(match["days"]), mark=mark, unit=DURATION)
    return Written(seconds, mark=mark, unit=ELAPSED, clock=3 if match["third"] else 2)


def _text(text: str, decimal: str) -> Written:
    if match := _CLOCK.fullmatch(text):
        return _clock(match)
    match = _WRITTEN.fullmatch(text)
    if match is None:
        raise ValueError
    marks = [mark for mark in match.group("before", "inside", "after") if mark]
    unit = unit_called(match["unit"]) if match["unit"] else ""
    if unit is None or len(marks) + bool(match["upper"]) > 1:
        raise ValueError
    value, upper = parse_number(match["number"], decimal), parse_number(match["upper"], decimal)
    if upper < value:  # such as the month 2024-01
        raise ValueError
    mark = _SIGNS.get(marks[0], marks[0]) if marks else ""
    return Written(value, upper, mark, unit, (match["unit"] or "").casefold() in ("s", "d"))


def parse_time(cell: Any, decimal: str) -> Written:
    """One cell's time, which is NaN if the cell is empty. Raises ValueError if it is no time."""
    if is_null(cell):
        return Written(np.nan)
    if isinstance(cell, datetime.timedelta):
        return Written(cell.total_seconds(), unit=DURATION)
    if isinstance(cell, np.timedelta64):
        return Written(float(in_seconds(np.array([cell]))[0]), unit=DURATION)
    if isinstance(cell, datetime.time):
        return _text(cell.replace(tzinfo=None).isoformat(), decimal)
    try:
        return Written(parse_number(cell, decimal))
    except ValueError:
        if not isinstance(cell, str):
            raise
    text = cell.strip()
    if is_open(text):
        return Written(np.nan)
    return Written(np.inf) if text.lstrip("+") == "\u221e" else _text(text, decimal)


def in_seconds(durations: np.ndarray) -> np.ndarray:
    """NumPy's durations as floats. Raises ValueError for those without a fixed length."""
    if np.datetime_data(durations.dtype)[0] in ("generic", "Y", "M"):
        raise ValueError
    return durations / np.timedelta64(1, "s")
