"""What a column holds, judged loosely and without raising: the evidence for its role."""

import contextlib
import datetime
import functools
from typing import Any

import numpy as np

from jaxlife._io.cells.dates import is_date
from jaxlife._io.cells.numbers import is_number, loose_numbers, plain_numbers
from jaxlife._io.cells.text import OPEN, key_of, label_text
from jaxlife._io.cells.written import is_written_time

_ROWS = 200  # of a long column, so many are judged at its top, at its end and between
_FEW = 50


def is_datum(cell: Any) -> bool:
    """Whether a cell holds a number, a time in any notation, or a date."""
    return is_number(cell) or is_written_time(cell) or is_date(cell)


def telling_rows(cells: np.ndarray) -> np.ndarray:
    """The rows by which to judge a column: all, or of a long one a spread and the rare values."""
    size = len(cells)
    if size <= 3 * _ROWS:
        return np.arange(size)
    rows = np.r_[:_ROWS, np.linspace(0, size - 1, _ROWS).astype(int), size - _ROWS : size]
    if cells.dtype.kind in "iufb":
        filled = np.nan_to_num(cells) if cells.dtype.kind == "f" else cells
        rows = np.r_[rows, filled.argmin(), filled.argmax()]
    elif cells.dtype.kind in "OU":
        try:
            seen = set(cells[rows].tolist())
            items = cells.tolist() if len(seen) <= _FEW else []
            if unseen := set(items) - seen:
                last = dict(zip(items, range(size), strict=True))
                rows = np.r_[rows, sorted(last[value] for value in unseen)[:_ROWS]]
        except TypeError:  # cells such as lists, which say nothing
            pass
    return np.unique(rows)


def _text(cell: Any) -> str:
    plain = (str, float, int, bytes, np.generic, datetime.date)
    if cell is None or isinstance(cell, plain) or is_number(cell) or is_written_time(cell):
        with contextlib.suppress(ValueError):  # an integer of thousands of digits
            return label_text(cell)
    return "" if type(cell).__name__ == "NAType" else type(cell).__name__


class Contents:
    """Facts about a column, each found when it is first asked for."""

    def __init__(self, cells: np.ndarray) -> None:
        self.column = cells

    @functools.cached_property
    def rows(self) -> np.ndarray:
        return telling_rows(self.column)

    @functools.cached_property
    def cells(self) -> np.ndarray:
        return self.column[self.rows]

    def without_strays(self) -> "Contents":
        """If a few words stand among numbers, the same column with those cells empty."""
        if self.numbers is not None or self.cells.dtype.kind not in "OU":
            return self
        numeric = np.array([is_number(cell) for cell in self.cells], bool)
        if 2 * numeric.sum() <= self.filled.sum():
            return self
        tidy = Contents(self.column)
        tidy.rows, tidy.cells = self.rows, np.where(numeric, self.cells.astype(object), "")
        return tidy

    @functools.cached_property
    def texts(self) -> list[str]:
        """The text in each of `rows`."""
        return list(map(_text, self.cells))

    @functools.cached_property
    def keys(self) -> set[str]:
        return set(map(key_of, set(self.texts)))

    @functools.cached_property
    def filled(self) -> np.ndarray:
        """Which of `rows` hold a value."""
        return np.array([text.casefold() not in OPEN for text in self.texts], bool)

    @functools.cached_property
    def numbers(self) -> np.ndarray | None:
        """The number in each of `rows`, NaN for none; None if the column is not of numbers."""
        values = loose_numbers(self.cells)
        return None if values is None or np.isnan(values).all() else values

    @functools.cached_property
    def whole_column(self) -> np.ndarray | None:
        """The same for every row of the column."""
        if self.numbers is None or len(self.rows) == len(self.column):
            return self.numbers
        values = plain_numbers(self.column, ".")
        return loose_numbers(self.column) if values is None else values

    @functools.cached_property
    def values(self) -> np.ndarray:
        """The finite ones among those numbers."""
        return np.zeros(0) if self.numbers is None else self.numbers[np.isfinite(self.numbers)]

    @property
    def whole(self) -> bool:
        """Whether the numbers could count units."""
        values = self.values
        return len(values) > 0 and bool(((values >= 0) & (values == np.floor(values))).all())

    @property
    def counts(self) -> bool:
        """Whether every row of the column has such a number."""
        values = self.whole_column
        return values is not None and bool(
            ((values >= 0) & np.isfinite(values) & (values == np.floor(values))).all()
            and values.any()
        )

    @property
    def flags(self) -> bool:
        """Whether the numbers are only 0 and 1."""
        return self.whole and self.values.max() <= 1

    @functools.cached_property
    def dates(self) -> bool:
        if is_number(top := self.column[0]) and not is_date(top):
            return False
        cells = self.cells[self.filled]
        if self.numbers is not None:  # such as 20240131
            return len(cells) > 0 and all(map(is_date, cells))
        return 2 * sum(map(is_date, cells[:_FEW])) > len(cells[:_FEW])

    @functools.cached_property
    def times(self) -> bool:
        """Whether most of the cells could be ages, in any notation."""
        if self.numbers is not None:
            return bool((self.values >= 0).all())
        cells = self.cells[self.filled][:_FEW]
        ages = sum(map(is_written_time, cells))
        return 2 * ages > len(cells) and not self.dates

    @property
    def row_numbers(self) -> bool:
        """Whether the column counts the rows: 1, 2, 3, ... from any start."""
        if not self.whole or len(self.values) < max(len(self.rows), 2):
            return False
        first = self.values[0]
        return bool((self.values - self.rows == first).all() and (first <= 1 or len(self.rows) > 3))

    @property
    def serial_numbers(self) -> bool:
        """Whether the column numbers the units, in any order."""
        values = self.values
        if self.row_numbers:
            return True
        if not self.whole or len(np.unique(values)) < max(len(self.rows), 4):
            return False
        return bool(np.ptp(values) < len(self.column) or values.min() > max(1e5, np.ptp(values)))

    @property
    def ones_and_a_crowd(self) -> bool:
        """Whether the numbers are mostly small, with a large one, as counts of units often are."""
        values = self.values
        small = self.whole and values.min() == 1 and np.median(values) <= 3
        return bool(small and values.max() > 3 * len(np.unique(values)))

    @property
    def ends_early(self) -> bool:
        """Whether the column is filled from the top to some row, as a list of its own is."""
        size = int(self.filled.sum())
        return 1 < size < len(self.rows) and bool(self.filled[:size].all())

    @property
    def calendar_numbers(self) -> bool:
        """Whether the numbers could be years, or a spreadsheet's days from 1982 to 2064."""
        values = self.values
        years = self.whole and 1900 < values.min() <= values.max() < 2100
        return years or (len(values) > 0 and 30_000 < values.min() <= values.max() < 60_000)

    @property
    def written_times(self) -> bool:
        """Whether the cells are times, and some are more than a number, as 1500+ is."""
        return self.numbers is None and self.times
