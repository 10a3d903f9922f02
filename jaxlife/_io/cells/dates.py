"""Dates from cells. The order of day and month is taken from the data, and is never guessed."""

import contextlib
import datetime
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxlife._base.errors import InputError, quoted
from jaxlife._io.advice import option
from jaxlife._io.cells.text import is_null, is_open, label_text
from jaxlife._io.table import Table

ORDERS = {"dmy": "day", "mdy": "month", "ymd": "year"}
_MONTHS = "january february march april may june july august september october november december"
_PART = r"(\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?"
_DATE = re.compile(
    rf"{_PART}(?:[-/]|[.,]? |\.){_PART}(?:[-/]|[.,]? |\.)(\d{{1,4}})"
    r"(?:(?:t|,? )(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([ap]m)? ?(z|utc|[-+]\d\d:?\d\d)?)?"
)
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)")
_DAY_OR_MONTH = re.compile(r"\s*\d\d?[-/.]\d\d?[-/.]")
_EPOCH = datetime.datetime(1970, 1, 1)
# What databases and spreadsheets hold where a date is unknown, or has not come yet.
_NO_DATES = np.array(
    ["0001-01-01", "1753-01-01", "1899-12-30", "1899-12-31", "1900-01-01"], "M8[s]"
)
_NEVER = np.datetime64("2099-01-01", "s")


def _month(word: str) -> int:
    """Raises ValueError for a word that is no month."""
    return [month.startswith(word) for month in _MONTHS.split()].index(True) + 1


def _day(parts: Sequence[str], order: str) -> datetime.datetime:
    """A year of four digits and a month's name show their places, whatever the order."""
    if parts[0].isalpha():
        order = "mdy"
    elif len(parts[0]) == 4:
        order = "ymd"
    elif parts[1].isalpha() and (order == "mdy" or len(parts[2]) == 4):
        order = "dmy"
    day, month, year = (parts[order.index(letter)] for letter in "dmy")
    if len(year) not in (2, 4):
        raise ValueError
    full = int(year) if len(year) == 4 else datetime.datetime.strptime(year, "%y").year
    return datetime.datetime(full, _month(month) if month.isalpha() else int(month), int(day))


def _from_text(text: str, order: str) -> datetime.datetime:
    match = _DATE.fullmatch(" ".join(text.casefold().split()))
    if match is None:
        raise ValueError
    day = _day(match.groups()[:3], order)
    hour, minute, second, half, zone = match.groups()[3:]
    if hour is None:
        return day
    hours = int(hour) % 12 + 12 * (half == "pm") if half else int(hour)
    seconds = datetime.timedelta(seconds=float((second or "0").replace(",", ".")))
    offset = zone and datetime.datetime.strptime(zone if zone[0] in "+-" else "Z", "%z").tzinfo
    return day.replace(hour=hours, minute=int(minute), tzinfo=offset or None) + seconds


def _moment(cell: Any, order: str) -> datetime.datetime | None:
    """One cell's date; None if it is empty. Raises ValueError if it is no date in that order."""
    if is_null(cell) or (isinstance(cell, str) and is_open(cell)):
        return None
    if isinstance(cell, np.datetime64):
        cell = cell.astype("datetime64[us]").item()
    if isinstance(cell, datetime.datetime):
        return cell
    if isinstance(cell, datetime.date):
        return datetime.datetime(cell.year, cell.month, cell.day)
    if compact := _COMPACT.fullmatch(label_text(cell)):
        return _day(compact.groups(), "ymd")
    if isinstance(cell, str):
        return _from_text(cell, order)
    raise ValueError


def is_date(cell: Any) -> bool:
    if isinstance(cell, float) and not 1.9e7 < cell < 2.1e7:
        return False
    for order in ORDERS:
        with contextlib.suppress(ValueError):
            return _moment(cell, order) is not None
    return False


def _seconds(moment: datetime.datetime | None) -> float:
    if moment is None:
        return np.nan
    return moment.timestamp() if moment.tzinfo else (moment - _EPOCH).total_seconds()


def is_placeholder(seconds: np.ndarray) -> np.ndarray:
    """Which moments, as `Calendar` gives them, are such as 1900-01-01 or 9999-12-31."""
    return np.isin(seconds, _NO_DATES.astype(float)) | (seconds >= _NEVER.astype(float))


class Calendar:
    """Reads some columns of dates in one order, as seconds from 1970."""

    def __init__(self, table: Table, columns: Sequence[int], order: str | None) -> None:
        self.table = table
        self.orders = [order] if order else list(ORDERS)
        self.zones: dict[bool, Any] = {}  # with and without a time zone: the first such zone
        # Only text has an order, and each different text is read once in each order.
        self.read: dict[str, dict[str, Any]] = {}
        texts = []
        for column in columns:
            cells = table.columns[column]
            for row, cell in enumerate(cells.tolist() if cells.dtype.kind in "OU" else ()):
                if isinstance(cell, str) and cell not in self.read:
                    self._narrow(cell, column, row)
                    texts.append((cell, column, row))
        for cell, column, row in texts:
            if len({self.read[cell][order] for order in self.orders}) > 1:
                raise table.error(column, row, self._which_order())
        if order is None and len(self.orders) == 1:
            table.notes.append(f"The dates have the {ORDERS[self.orders[0]]} first.")
        if left := next((text for text in texts if _DAY_OR_MONTH.match(text[0])), None):
            self._question_converted(columns, *left[1:])

    def _question_converted(self, columns: Sequence[int], column: int, row: int) -> None:
        """A spreadsheet set to the other order converts 05/01/2024 wrongly, and 25/01/2024 not."""
        cells = (cell for c in columns for cell in self.table.columns[c].tolist())
        dates = [cell for cell in cells if isinstance(cell, datetime.date) and not is_null(cell)]
        if all(date.day <= 12 for date in dates) and any(date.day != date.month for date in dates):
            self.table.doubts.append(
                f"{self.table.place(column, row)}: it is text, whereas other cells are dates, none "
                "after the 12th of its month. A spreadsheet may have swapped their days and "
                "months. Read the original file, or check them and write each as in 2024-12-31."
            )

    def _narrow(self, cell: str, column: int, row: int) -> None:
        """Keep the orders in which this text is a date too."""
        found = self.read[cell] = {}
        iso = cell.lstrip()[:4].isdecimal()
        for order in self.orders[:1] if iso else self.orders:
            with contextlib.suppress(ValueError):
                found |= dict.fromkeys(self.orders if iso else [order], _moment(cell, order))
        if not found:
            first = " or ".join(ORDERS[order] for order in self.orders)
            how = f" with the {first} first, as the others are" if is_date(cell) else ""
            problem = f"that is not a date{how}. Write dates as in 2024-12-31."
            raise self.table.error(column, row, problem)
        self.orders = list(found)

    def _which_order(self) -> str:
        return "the dates can be read in more than one order. " + " ".join(
            f"If the {ORDERS[order]} comes first, give {option(date_order=order)}."
            for order in self.orders
        )

    def seconds(self, column: int) -> np.ndarray:
        """NaN stands for an empty cell."""
        cells = self.table.columns[column]
        if cells.dtype.kind == "M":
            values = (cells.astype("datetime64[us]") - np.datetime64(0, "us")) / np.timedelta64(
                1, "s"
            )
            if not np.isnan(values).all():
                self._one_kind(None, column, int(np.isnan(values).argmin()))
            return values
        values, order = np.empty(len(cells)), self.orders[0]
        for row, cell in enumerate(cells.tolist()):
            try:
                moment = self.read[cell][order] if isinstance(cell, str) else _moment(cell, order)
            except ValueError:
                problem = "that is not a date. Write dates as in 2024-12-31."
                raise self.table.error(column, row, problem) from None
            if moment is not None:
                self._one_kind(moment.tzinfo, column, row)
            values[row] = _seconds(moment)
        return values

    def _one_kind(self, zone: Any, column: int, row: int) -> None:
        self.zones.setdefault(zone is not None, zone)
        if len(self.zones) > 1:
            problem = "some dates have a time zone and some have none. Give all one, or none."
            raise self.table.error(column, row, problem)

    def moment(self, argument: str, value: Any) -> float:
        """A date that the user gives. Without a time zone, it is in that of the data."""
        found = set()
        for order in self.orders:
            with contextlib.suppress(ValueError):
                found.add(_moment(value, order))
        if len(found) != 1 or (moment := found.pop()) is None:
            raise InputError(f"{argument} must be a date such as 2024-12-31, not {quoted(value)}.")
        zone = self.zones.get(True)
        return _seconds(moment if moment.tzinfo and zone else moment.replace(tzinfo=zone))
