"""From a table whose columns have roles to valid rows of numbers."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from jaxlife._base import limits
from jaxlife._base.errors import InputError, quoted
from jaxlife._base.factors import Factors
from jaxlife._base.labels import Labels, in_order, plain_spaces
from jaxlife._io.advice import naming, option
from jaxlife._io.cells.amounts import says_several
from jaxlife._io.cells.labels import EMPTY, blank, distinct, read_labels
from jaxlife._io.cells.names import COUNTS, about
from jaxlife._io.cells.numbers import decimal_mark, read_numbers
from jaxlife._io.cells.text import MISSING
from jaxlife._io.meaning.covariates import is_factor, read_covariates
from jaxlife._io.meaning.inspections import apply_inspections
from jaxlife._io.meaning.spans import AGES, Spans, read_spans
from jaxlife._io.meaning.status import question_causes
from jaxlife._io.reading import Reading

_TINY = 1e-307  # XLA flushes the numbers below to zero


@dataclasses.dataclass(frozen=True)
class Observations:
    """What the reader makes of a table: valid arrays with one value for each of its rows."""

    time: np.ndarray
    upper: np.ndarray  # NaN where the time is exact
    entry: np.ndarray
    failed: np.ndarray
    count: np.ndarray
    removed: np.ndarray  # further units, withdrawn at the end of the row's time
    line: np.ndarray  # an index into `lines`
    cause: np.ndarray  # an index into `causes`, or EMPTY where it is masked
    covariates: dict[str, np.ndarray]
    replication: np.ndarray | None
    lines: Labels
    causes: Labels
    factors: Factors
    right_truncation: np.ndarray | None  # inf in a row that has none
    weight: np.ndarray | None


def interpret(reading: Reading) -> Observations:
    decimal = _decimal(reading)
    count, removed, inspected = (_whole(reading, role, decimal) for role in COUNTS)
    units = count + removed if not reading.has("inspected") else inspected
    spans = read_spans(reading, decimal, count > 0)
    declaring = int(np.argmax((spans.time > 0) | (spans.upper > 0) | (units > 0)))
    weight = _weight(reading, decimal)
    if weight is not None:  # a unit of no weight is left out
        count, removed, inspected, units = (
            x * (weight > 0) for x in (count, removed, inspected, units)
        )
    _check_total(units)
    line, lines = _lines(reading, units, declaring)
    cause, causes = _causes(reading, spans.failed, declaring)
    covariates, factors = read_covariates(reading, decimal, units > 0, declaring)
    replication = _replications(reading, units > 0)
    if reading.inspection:
        groups = [line, *covariates.values(), *([] if replication is None else [replication])]
        stated = inspected if reading.has("inspected") else None
        spans, removed = apply_inspections(reading, spans, count, removed, stated, groups)
    if reading.has("removed") and reading.inspection in (None, "continuous"):
        _question_removals(reading, spans, count, removed)
    _check_truncation(reading, spans, count, removed)
    spans = _scaled(reading, _after_entry(reading, spans))
    return Observations(
        time=spans.time,
        upper=spans.upper,
        entry=spans.entry,
        failed=spans.failed,
        count=count,
        removed=removed,
        line=line,
        cause=cause,
        covariates=covariates,
        replication=replication,
        lines=lines,
        causes=causes,
        factors=factors,
        right_truncation=spans.right_truncation,
        weight=weight,
    )


def _decimal(reading: Reading) -> str:
    numeric = [
        column
        for role in (*AGES, *COUNTS, "weight")
        if (column := reading.roles.get(role)) is not None
    ]
    numeric += [c for name, c in reading.covariates.items() if not is_factor(reading, name)]
    mark = reading.options.decimal or decimal_mark(reading.table, numeric)
    if mark == ",":
        reading.table.notes.append("The decimal mark is a comma.")
    return mark


def _check_total(units: np.ndarray) -> None:
    if not 0 < units.sum() <= limits.UNITS:
        raise InputError(
            f"The counts add up to {units.sum():,.0f} units. A sample has from 1 to the limit "
            f"of {limits.UNITS:,}."
        )


def _whole(reading: Reading, role: str, decimal: str) -> np.ndarray:
    table, column = reading.table, reading.roles.get(role)
    if column is None:
        return np.full(len(table), float(role == "count"))
    values = read_numbers(table, column, decimal)
    # Beside a count of withdrawals, a row may be there for those alone.
    tally = (
        role == "count" and reading.has("removed") and about(table.names[column], "number failed")
    )
    if (role == "removed" or tally) and np.isnan(values).any():
        values[blank(table, column)] = 0
    problem = "a finite number is needed. Give the number of units, which may be 0."
    table.refuse(column, ~np.isfinite(values), problem)
    problem = f"a number of units must be whole, from 0 to the limit of {limits.UNITS:,}."
    fractional = values != np.floor(values)
    if role == "count" and fractional.any() and not reading.has("weight", "removed", "inspected"):
        stated = reading.options.columns.get("count")
        give = naming("weight", table.handle(column)) + (" instead" if stated else "")
        problem += f" If the column holds case weights, give {give}."
    table.refuse(column, (values < 0) | fractional | (values > limits.UNITS), problem)
    return values + 0.0  # -0.0 becomes 0.0


def _question_removals(
    reading: Reading, spans: Spans, count: np.ndarray, removed: np.ndarray
) -> None:
    interval = ~np.isnan(spans.upper)
    if interval.any():
        inspected = interval[spans.failed & (count > 0)].all() and (np.diff(spans.time) >= 0).all()
        confirm = f" To confirm that, give {option(inspection='repeated')}." if inspected else ""
        reading.doubt(
            "removed",
            (removed > 0) & interval,
            f"these units were read as withdrawn at the end of the row's interval.{confirm} To "
            "state the time, give them a row of their own, with status 0.",
        )


def _weight(reading: Reading, decimal: str) -> np.ndarray | None:
    if (column := reading.roles.get("weight")) is None:
        return None
    if reading.has("inspected") and reading.inspection != "once":
        raise InputError(
            "Case weights cannot go with numbers inspected that follow the same units from row to "
            "row. Give the failures and the withdrawals rows of their own, each with its weight."
        )
    values = read_numbers(reading.table, column, decimal)
    reading.refuse(
        "weight",
        ~((values == 0) | ((values >= 1 / limits.UNITS) & (values <= limits.UNITS))),
        f"every row needs a case weight: 0, or from {1 / limits.UNITS:g} to {limits.UNITS:g}.",
    )
    if not values.any():
        raise InputError(
            "Every case weight is 0, which leaves no unit. Give some a weight above 0."
        )
    if values.max() < 1e-6:  # the likelihood would be too flat to tell a peak from a plateau
        raise InputError(
            f"The largest case weight is only {values.max():g}. Multiply them all by one number, "
            "so that they average about 1. That changes no estimate."
        )
    return values + 0.0


def _check_truncation(
    reading: Reading, spans: Spans, count: np.ndarray, removed: np.ndarray
) -> None:
    if (limit := spans.right_truncation) is None:
        return
    reading.refuse(
        "right_truncation",
        (limit < np.inf) & ((~spans.failed & (count > 0)) | (removed > 0)),
        "a right-truncated unit is in the data only because it failed, but this row withdraws "
        "units. If they would have been recorded without failing, leave this cell empty. If they "
        "are known to have failed by this age, give them as failures with it as their time_upper.",
    )
    reading.refuse(
        "right_truncation",
        (count > 0) & ((limit < np.fmax(spans.time, spans.upper)) | (limit <= spans.entry)),
        "the latest age at which the failure could have been recorded must be after the entry, and "
        "no earlier than the row's time or the end of its interval. For no such limit, leave the "
        "cell empty.",
    )


def _after_entry(reading: Reading, spans: Spans) -> Spans:
    """A unit that failed before a first look was still working when it entered."""
    if not reading.has("entry"):
        return spans
    time = np.where((spans.time == 0) & (spans.entry < spans.upper), spans.entry, spans.time)
    reading.refuse("entry", spans.entry > time, "a unit cannot enter after its time in the row.")
    return spans._replace(time=time)


def _scaled(reading: Reading, spans: Spans) -> Spans:
    divisor = reading.options.divisor
    if divisor != 1:
        reading.table.notes.append(f"Times are divided by {divisor:.15g}.")
    elif not any(
        ((ages > 0) & (ages <= _TINY)).any() for ages in (spans.time, spans.upper, spans.entry)
    ):
        return spans

    def scaled(values: np.ndarray, *roles: str) -> np.ndarray:
        role = next((role for role in roles if reading.has(role)), None)
        if role is None:
            return values
        with np.errstate(over="ignore", under="ignore"):
            result = values / divisor
        lost = (values > 0) & ~((result > _TINY) & np.isfinite(result))
        reading.refuse(role, lost, "that is beyond the range of floats. Choose another time unit.")
        return result

    return Spans(
        scaled(spans.time, "time", "lower", "end"),
        scaled(spans.upper, "time_upper", "upper", "time", "end"),
        spans.failed,
        scaled(spans.entry, "entry"),
        None if spans.right_truncation is None else spans.right_truncation / divisor,
    )


def _unlabelled(size: int, kind: str, given: Sequence[str] | None) -> tuple[np.ndarray, Labels]:
    if given is not None and len(given) > 1:
        raise InputError(
            f"{len(given)} {kind}s are listed, but the data have no {kind} column. Name it "
            f"with {naming(kind)}."
        )
    return np.zeros(size, int), (None,) if given is None else tuple(given)


def _lines(reading: Reading, units: np.ndarray, declaring: int) -> tuple[np.ndarray, Labels]:
    column, given = reading.roles.get("line"), reading.options.lines
    if column is None:
        return _unlabelled(len(units), "line", given)
    line, labels = read_labels(reading.table, column, "line", given, units > 0, declaring)
    if (missing := (line == EMPTY) & (units > 0)).any():
        pool = naming("line", None)
        problem = f"every row needs its line. Fill it in, or pool the lines with {pool}."
        reading.refuse("line", missing, problem)
    line = np.maximum(line, 0)
    for index in np.flatnonzero(np.bincount(line, units, len(labels)) == 0):
        raise InputError(f"No unit is in the line {quoted(labels[index])}. Do not list it.")
    return line, labels


def _causes(reading: Reading, failed: np.ndarray, declaring: int) -> tuple[np.ndarray, Labels]:
    column, given = reading.roles.get("cause"), reading.options.causes
    if column is None:
        return _unlabelled(len(failed), "cause", given)
    asked = question_causes(reading, failed)
    cause, labels = read_labels(reading.table, column, "cause", given, failed, declaring, asked)
    if "count" not in reading.roles:
        several = [index for index, label in enumerate(labels) if says_several(label)]
        reading.doubt(
            "cause",
            np.isin(cause, several) & failed,
            "the row was read as one unit. If it stands for several, move their number to a count "
            f"column. If not, give {naming('count', None)}.",
        )
    if len(labels) <= 1:
        return np.zeros_like(cause), labels or (None,)
    return cause, labels


def _replications(reading: Reading, real: np.ndarray) -> np.ndarray | None:
    column = reading.roles.get("replication")
    if column is None:
        return None
    codes, texts = distinct(reading.table, column)
    texts = list(map(plain_spaces, texts))
    empty = np.array([text.casefold() in MISSING for text in texts])[codes]
    reading.refuse("replication", empty & real, "every row needs its replication.")
    order = in_order({texts[code] for code in np.flatnonzero(np.bincount(codes[real]))})
    places = {text: index for index, text in enumerate(order)}
    reading.table.notes.append(
        f"Each replication is a sample. To pool them, use {naming('replication', None)}."
    )
    return np.array([places.get(text, 0) for text in texts])[codes]
