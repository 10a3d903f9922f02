"""From a table whose columns have roles to valid records."""

import dataclasses
import re
from collections.abc import Mapping, Sequence

import numpy as np

from jaxlife._base import limits
from jaxlife._base.errors import InputError, quoted
from jaxlife._base.labels import Labels, in_order
from jaxlife._io import status as fates
from jaxlife._io.labels import EMPTY, distinct, label_text, read_labels
from jaxlife._io.names import Roles, naming
from jaxlife._io.numbers import MISSING, read_numbers
from jaxlife._io.table import Table
from jaxlife._sample.records import MASKED, WITHDRAWN, Records

NUMERIC = ("time", "time_upper", "entry", "count", "removed")
_SUMMARY = re.compile(r"((grand )?totals?|sum|mean|average)\W*", re.IGNORECASE)


@dataclasses.dataclass(frozen=True)
class Interpreter:
    table: Table
    roles: Roles
    mark: str  # the decimal mark
    unit: float

    def records(
        self,
        codes: fates.Codes,
        lines: Sequence[str] | None,
        causes: Sequence[str] | None,
        covariates: Mapping[str, int],
    ) -> tuple[Records, Labels, Labels]:
        """The records, with the labels of their lines and causes."""
        time, count, removed = self._ages("time"), self._whole("count"), self._whole("removed")
        units = count + removed
        if not 0 < units.sum() <= limits.UNITS:
            raise InputError(
                f"The counts add up to {units.sum():,.0f} units. A sample has from 1 to the limit "
                f"of {limits.UNITS:,}."
            )
        self._question_last_row(time, count)
        declaring = int(np.argmax((time > 0) | (units > 0)))
        status = fates.read_status(self.table, self.roles, codes)
        failed, start, upper = self._spans(time, status, count > 0)
        entry = self._ages("entry")
        self._refuse("entry", entry > start, "a unit cannot enter after its time in the row.")
        line, line_labels = self._lines(lines, units, declaring)
        cause, cause_labels = self._causes(causes, failed, declaring)
        records = Records(
            time=start,
            line=line,
            outcome=np.where(failed, cause, WITHDRAWN),
            count=count,
            upper=upper,
            entry=entry if entry[units > 0].any() else None,
            covariates={name: self._finite(column) for name, column in covariates.items()},
            replication=self._replications(units > 0),
        )
        records = self._with_removals(records, removed)
        if not records.is_interval()[records.count > 0].any():
            records = dataclasses.replace(records, upper=None)
        return records, line_labels, cause_labels

    def _refuse(self, role: str, wrong: np.ndarray, problem: str) -> None:
        if (column := self.roles.get(role)) is not None:
            self.table.refuse(column, wrong, problem)

    def _doubt(self, role: str, rows: np.ndarray, reading: str) -> None:
        if (column := self.roles.get(role)) is not None:
            self.table.doubt(column, rows, reading)

    def _finite(self, column: int, blank_is_zero: bool = False) -> np.ndarray:
        values = read_numbers(self.table, column, self.mark)
        if blank_is_zero and np.isnan(values).any():
            codes, texts = distinct(self.table, column)
            values[np.array([text in ("", "-") for text in texts])[codes]] = 0
        self.table.refuse(
            column, ~np.isfinite(values), "a finite number is needed. Give one, or delete the row."
        )
        return values + 0.0  # -0.0 becomes 0.0

    def _scaled(self, role: str, values: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore", under="ignore"):
            scaled = values / self.unit
        # XLA flushes subnormal numbers to zero.
        lost = (values > 0) & np.isfinite(values) & ~((scaled > 1e-307) & np.isfinite(scaled))
        self._refuse(role, lost, "that is beyond the range of floats. Choose another time unit.")
        return scaled

    def _ages(self, role: str) -> np.ndarray:
        column = self.roles.get(role)
        if column is None:
            return np.zeros(len(self.table))
        values = self._finite(column, blank_is_zero=role == "entry")
        self._refuse(
            role,
            values < 0,
            "a time cannot be negative. If the sign marks a withdrawal, use a status column.",
        )
        return self._scaled(role, values)

    def _whole(self, role: str) -> np.ndarray:
        column = self.roles.get(role)
        if column is None:
            return np.full(len(self.table), float(role == "count"))
        values = self._finite(column, blank_is_zero=role == "removed")
        self._refuse(
            role,
            (values < 0) | (values != np.floor(values)) | (values > limits.UNITS),
            f"a number of units must be whole, from 0 to the limit of {limits.UNITS:,}.",
        )
        name = self.table.names[column]
        if name != role and len(values) > 3 and (values == np.arange(len(values)) + 1).all():
            self.table.doubts.append(
                f"The column {quoted(name)} was read as the {role}, but it runs 1, 2, 3, ... If it "
                f"only numbers the rows, say so with {naming(role, '')}."
            )
        return values

    def _question_last_row(self, time: np.ndarray, count: np.ndarray) -> None:
        """A row of totals would pass for one more unit. But "total" may be a cause, too."""
        labels = self.roles.get("line"), self.roles.get("cause")
        for column, cells in enumerate(self.table.columns if len(time) > 2 else ()):
            word = cells[-1]
            if not (isinstance(word, str) and _SUMMARY.fullmatch(label_text(word))):
                continue
            if list(map(str, cells)).count(word) > 1:
                continue
            others, problem = time[:-1], "the row looks like a summary of the others."
            summaries = [others.sum(), others.mean(), others @ count[:-1]]
            if np.isclose(summaries, time[-1], rtol=1e-3, atol=0).any():
                raise self.table.error(column, len(time) - 1, f"{problem} Delete it.")
            if column not in labels:
                place = self.table.place(column, len(time) - 1)
                self.table.doubts.append(f"{place}: {problem} If it is one, delete it.")

    def _spans(
        self, time: np.ndarray, status: np.ndarray | None, real: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Which rows failed, and each row's time and upper time, which is NaN if it is exact."""
        column, upper = self.roles.get("time_upper"), np.full(len(time), np.nan)
        if column is not None:
            upper = self._scaled("time_upper", read_numbers(self.table, column, self.mark))
        self._refuse("time_upper", upper < time, "an interval cannot end before the row's time.")
        endless, interval = np.isinf(upper), np.isfinite(upper) & (upper > time)
        if status is None:
            status = np.where(endless, fates.WITHDRAWN, fates.FAILED)
            if "status" not in self.roles and interval.any():
                self._doubt(
                    "time_upper",
                    np.isnan(upper),
                    "with no status column, it was read as a failure at the row's time. For a unit "
                    "that had not failed by then, write inf, or add a status column.",
                )
        failed, left = status != fates.WITHDRAWN, status == fates.LEFT_CENSORED
        self._refuse(
            "time_upper",
            failed & endless,
            "the status says that the unit failed. Give a finite end, or mark it as withdrawn.",
        )
        self._refuse(
            "time_upper",
            ~failed & interval,
            "the status says that the unit was withdrawn. Mark a failure within the interval as "
            "failed, or leave this cell empty.",
        )
        self._refuse(
            "time_upper",
            left & interval & (time > 0),
            "the status says that the unit failed before the row's time. Leave this cell empty.",
        )
        self._refuse(
            "time",
            failed & real & ~interval & (time == 0),
            "a failure at time 0 has no density. If the unit failed before a first look, give "
            "that time as its time_upper; if it never worked, delete the row.",
        )
        upper = np.where(interval, upper, np.where(left, time, np.nan))
        return failed, np.where(left, 0.0, time), upper

    def _unlabelled(self, kind: str, given: Sequence[str] | None) -> tuple[np.ndarray, Labels]:
        if given is not None and len(given) > 1:
            raise InputError(
                f"{len(given)} {kind}s are listed, but the data have no {kind} column. Name it "
                f"with {naming(kind)}."
            )
        return np.zeros(len(self.table), int), (None,) if given is None else tuple(given)

    def _lines(
        self, given: Sequence[str] | None, units: np.ndarray, declaring: int
    ) -> tuple[np.ndarray, Labels]:
        column = self.roles.get("line")
        if column is None:
            return self._unlabelled("line", given)
        line, labels = read_labels(self.table, column, "line", given, units > 0, declaring)
        self._refuse(
            "line",
            (line == EMPTY) & (units > 0),
            f"every row needs its line. Fill it in, or pool the lines with {naming('line', '')}.",
        )
        line = np.maximum(line, 0)
        for index in np.flatnonzero(np.bincount(line, units, len(labels)) == 0):
            raise InputError(f"No unit is in the line {quoted(labels[index])}. Do not list it.")
        return line, labels

    def _causes(
        self, given: Sequence[str] | None, failed: np.ndarray, declaring: int
    ) -> tuple[np.ndarray, Labels]:
        column = self.roles.get("cause")
        if column is None:
            return self._unlabelled("cause", given)
        cause, labels = read_labels(self.table, column, "cause", given, failed, declaring)
        if len(labels) <= 1:
            return np.zeros_like(cause), labels or (None,)
        return np.where(cause == EMPTY, MASKED, cause), labels

    def _replications(self, real: np.ndarray) -> np.ndarray | None:
        column = self.roles.get("replication")
        if column is None:
            return None
        codes, texts = distinct(self.table, column)
        blank = np.array([text.casefold() in MISSING for text in texts])[codes]
        self._refuse("replication", blank & real, "every row needs its replication.")
        order = in_order(texts[code] for code in np.flatnonzero(np.bincount(codes[real])))
        places = {text: index for index, text in enumerate(order)}
        self.table.notes.append(
            f"Each replication is a sample. To pool them, use {naming('replication', '')}."
        )
        return np.array([places.get(text, 0) for text in texts])[codes]

    def _with_removals(self, records: Records, removed: np.ndarray) -> Records:
        """One more record for each row that withdraws further units."""
        rows, size = np.flatnonzero(removed), len(removed)
        if not len(rows):
            return records
        self._doubt(
            "removed",
            (removed > 0) & records.is_interval(),
            "these units were read as withdrawn at the end of the row's interval. To state the "
            "time, give them a row of their own, with status 0.",
        )
        both = records.take(np.r_[np.arange(size), rows])
        both.outcome[size:], both.count[size:] = WITHDRAWN, removed[rows]
        if both.upper is not None:
            both.time[size:] = np.fmax(both.time[size:], both.upper[size:])
            both.upper[size:] = np.nan
        return both
