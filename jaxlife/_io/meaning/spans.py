"""When each row's units left the test, and whether they failed."""

import dataclasses
from typing import NamedTuple

import numpy as np

from jaxlife._base.errors import InputError, quoted
from jaxlife._io.advice import naming, option
from jaxlife._io.cells.dates import Calendar, is_placeholder
from jaxlife._io.cells.labels import blank
from jaxlife._io.cells.names import SECONDS, about, unit_in
from jaxlife._io.cells.status_words import FAILED, IN_INTERVAL, LEFT_CENSORED, UNSTATED, WITHDRAWN
from jaxlife._io.cells.written import DURATION
from jaxlife._io.meaning.ages import KEEP_SURVIVORS, Ages, read_ages, to_one_unit
from jaxlife._io.meaning.status import read_status
from jaxlife._io.reading import Reading

# The roles whose cells are ages, all in one unit. The first that the data have is the main one.
AGES = ("time", "end", "upper", "lower", "start", "time_upper", "entry", "right_truncation")
_MARKS = {"+": WITHDRAWN, ">": WITHDRAWN, "<": LEFT_CENSORED}


class Spans(NamedTuple):
    """For each row, in the data's own unit."""

    time: np.ndarray  # as in a sample: 0 for a left-censored failure
    upper: np.ndarray  # NaN where the time is exact
    failed: np.ndarray
    entry: np.ndarray
    right_truncation: np.ndarray | None  # inf in a row that has none


@dataclasses.dataclass
class _Stated:
    """What the times alone say, and the roles of the columns to blame."""

    time: np.ndarray
    upper: np.ndarray
    fates: np.ndarray | None = None
    time_role: str = "time"
    upper_role: str = "time_upper"


def _read_dates(reading: Reading, columns: dict[str, int]) -> tuple[dict[str, Ages], np.ndarray]:
    """Dates as durations from each unit's start, and the rows without an end."""
    table, until = reading.table, reading.options.observed_until
    calendar = Calendar(table, list(columns.values()), reading.options.date_order)
    seconds = {role: calendar.seconds(column) for role, column in columns.items()}
    start, end = seconds["start"], seconds["end"]
    reading.refuse("start", np.isnan(start), "every unit needs the date on which it started.")
    reading.doubt(
        "start",
        is_placeholder(start),
        "it was read as a date, but it often stands for an unknown one. If it does, give the date "
        "on which the unit started.",
    )
    reading.refuse(
        "end",
        is_placeholder(end),
        "that stands for no date. If such units were still running, empty these cells, and give "
        f"{option(observed_until='DATE')}.",
    )
    running = np.isnan(end)
    if until is not None:
        last = calendar.moment("observed_until", until)
        reading.refuse("start", running & (start > last), "that is after observed_until.")
        late = "that is after observed_until, so the survivors may be older than they were read."
        reading.doubt("end", (end >= last + 86400) & running.any(), late)
        seconds["end"] = np.where(running, last, end)
    if "entry" in seconds:
        seconds["entry"] = np.maximum(seconds["entry"], start)
    units = np.full(len(table), DURATION)
    return {r: Ages(columns[r], s - start, units=units) for r, s in seconds.items()}, running


def _read_columns(reading: Reading, decimal: str) -> tuple[dict[str, Ages], np.ndarray | None]:
    """Each role's ages, in one unit; and which ends are open, if the ages come from dates."""
    columns = {role: column for role in AGES if (column := reading.roles.get(role)) is not None}
    dated: dict[str, Ages] = {}
    running = None
    if "start" in columns and reading.holds(columns["start"]).dates:
        limits = [role for role in ("entry", "right_truncation") if role in columns]
        roles = ["start", "end", *(role for role in limits if reading.holds(columns[role]).dates)]
        dated, running = _read_dates(reading, {role: columns[role] for role in roles})
    ages = {r: dated.get(r) or read_ages(reading.table, c, decimal) for r, c in columns.items()}
    for role, each in ages.items():
        if role != "time" and each.uppers is not None:
            reading.refuse(role, ~np.isnan(each.uppers), "one time is needed here, not a range.")
        if role != "time" and each.marks is not None:
            reading.refuse(role, each.marks != "", "a time without a sign is needed here.")
    to_one_unit(reading, ages)
    return ages, running


def _from_time(reading: Reading, ages: dict[str, Ages]) -> _Stated:
    time = ages["time"]
    upper = ages["time_upper"].values if "time_upper" in ages else np.full(len(time.values), np.nan)
    stated = _Stated(time.values, upper)
    if "time_upper" in ages:  # a failure before the first look has no lower end
        stated.time = np.where(np.isnan(time.values) & np.isfinite(upper), 0.0, time.values)
    if time.uppers is not None:
        reading.refuse("time_upper", ~np.isnan(time.uppers + upper), "the time is a range already.")
        stated.upper, stated.upper_role = np.fmax(upper, time.uppers), "time"
    if time.marks is not None:
        meanings = _MARKS | (reading.codes if not reading.has("status") else {})
        stated.fates = np.full(len(upper), UNSTATED)
        for mark in "+><*":
            stated.fates[time.marks == mark] = meanings.get(mark, UNSTATED)
        reading.refuse(
            "time",
            (time.marks == "*") & (stated.fates == UNSTATED) & (not reading.has("status")),
            "an asterisk has no fixed meaning. If it marks a unit that had not failed, give "
            f"{option(status={'withdrawn': '*'})}.",
        )
        reading.table.notes.append(
            "A time with + or > is a withdrawal, and one with < a failure before that time."
        )
    return stated


def _from_bounds(reading: Reading, ages: dict[str, Ages], status: np.ndarray | None) -> _Stated:
    lower, upper = ages["lower"].values, ages["upper"].values
    lower = np.where(lower == -np.inf, np.nan, lower)
    reading.refuse("lower", np.isnan(lower) & ~np.isfinite(upper), "a row needs one of its ends.")
    lower = np.where(np.isnan(lower), 0.0, lower)
    if status is None:
        upper = np.where(np.isnan(upper), np.inf, upper)
    elif about(reading.name(ages["lower"].column), "last inspected"):
        lower = np.where((status == WITHDRAWN) & np.isfinite(upper), np.fmax(lower, upper), lower)
    reading.table.notes.append(
        "Each failure lies between the two ends. An open upper end is a withdrawal at the lower"
        + ("." if status is None else ", unless the status says that the unit failed.")
    )
    return _Stated(lower, upper, None, "lower", "upper")


def _last_reading(reading: Reading, end: Ages) -> float:
    """The user's `observed_until`, which is in the unit of the ends, converted as they were."""
    until, wanted = reading.options.observed_until, reading.options.unit
    try:
        last = float(until)
    except (TypeError, ValueError):
        raise InputError(
            f"The start and the end are numbers, so observed_until must be one too, not "
            f"{quoted(until)}."
        ) from None
    own = unit_in(reading.name(end.column))
    return last * SECONDS[own] / SECONDS[wanted] if wanted and own in SECONDS else last


def _question_readings(reading: Reading, ages: dict[str, Ages]) -> None:
    """Beside two readings of a meter, an entry or a truncation may be a third, and not an age."""
    start = ages["start"].values
    for role, least in (("entry", start), ("right_truncation", ages["end"].values)):
        if role not in ages:
            continue
        values = ages[role].values
        stated = np.isfinite(values) & (values > 0) & (start != 0)
        if (values >= least)[stated].all():
            reading.doubt(
                role,
                stated,
                "it was read as an age, though it could be on the same clock as the start and the "
                "end. If it is, subtract each row's start from it. If it is an age, give each end "
                "less its start in a time column.",
            )


def _from_ends(reading: Reading, ages: dict[str, Ages], running: np.ndarray | None) -> _Stated:
    start, end = ages["start"].values, ages["end"].values
    reading.refuse("start", ~np.isfinite(start), "every unit needs the time at which it started.")
    until = reading.options.observed_until
    if running is None:
        running = np.isnan(end)
        if until is not None:
            end = np.where(running, _last_reading(reading, ages["end"]), end)
        _question_readings(reading, ages)
    reading.refuse(
        "end",
        running & (until is None),
        "if such units were still running, give the date up to which they were observed with "
        f"{option(observed_until='DATE')}.",
    )
    reading.refuse("end", end < start, "a unit cannot end before it starts.")
    fates = np.where(running, WITHDRAWN, UNSTATED) if running.any() else None
    reading.table.notes.append(
        "Each age is the end less the start."
        + ("" if fates is None else f" A unit without an end was running at {until}.")
    )
    upper = np.full(len(end), np.nan)
    return _Stated(end - start, upper, fates, "end")


def _fates(reading: Reading, stated: _Stated, status: np.ndarray | None) -> np.ndarray:
    """Each row's fate, from its status and its times together."""
    fates = np.where(np.isinf(stated.upper), WITHDRAWN, FAILED) if status is None else status
    if stated.fates is None:
        return fates
    if status is not None:
        reading.refuse(
            stated.time_role,
            (stated.fates == WITHDRAWN) & (status != WITHDRAWN),
            "the status says that the unit failed. Give the time of the failure, or mark the unit "
            "as withdrawn.",
        )
        reading.refuse(
            stated.time_role,
            (stated.fates == LEFT_CENSORED) & (status == WITHDRAWN),
            "that is a failure before the time, but the status says that the unit was withdrawn. "
            f"If the signs say all, leave the status out with {naming('status', None)}.",
        )
    return np.where(stated.fates == UNSTATED, fates, stated.fates)


def _question_open_ends(reading: Reading, stated: _Stated) -> None:
    """Without a status, an empty time_upper is an exact time, but many mean it as an open end."""
    time, upper = reading.roles.get("time"), reading.roles.get("time_upper")
    if time is None or upper is None or "status" in reading.roles:
        return
    if np.isfinite(stated.upper).any():
        ends = {"lower": reading.table.handle(time), "upper": reading.table.handle(upper)}
        reading.doubt(
            "time_upper",
            np.isnan(stated.upper) & (stated.fates is None or stated.fates == UNSTATED),
            "with no status column, it was read as a failure at the row's time. For a unit that "
            f"had not failed by then, write inf, add a status column, or give "
            f"{option(columns=ends)}.",
        )


def _check(reading: Reading, stated: _Stated, fates: np.ndarray, real: np.ndarray) -> None:
    time, upper, role = stated.time, stated.upper, stated.upper_role
    failed = fates != WITHDRAWN
    interval = np.isfinite(upper) & (upper > time)
    if reading.has(role):
        reading.refuse(role, upper < time, "an interval cannot end before the row's time.")
        reading.refuse(
            role,
            failed & np.isinf(upper),
            "the status says that the unit failed. Give a finite end, or mark it as withdrawn.",
        )
        reading.refuse(
            role,
            ~failed & interval,
            "the status says that the unit was withdrawn. Mark a failure within the interval as "
            "failed. For a withdrawal, give the age at which the unit was last seen working, as "
            "both ends.",
        )
        reading.refuse(
            role,
            (fates == LEFT_CENSORED) & interval & (time > 0),
            "the status says that the unit failed before the row's time. Leave this cell empty.",
        )
    reading.refuse(
        "status",
        (fates == IN_INTERVAL) & ~interval,
        "the row has no interval. Name the columns of its two ends with "
        f"{option(columns={'lower': 'NAME', 'upper': 'NAME'})}."
        if fates.max() == IN_INTERVAL
        else "",
    )
    reading.refuse(
        stated.time_role,
        failed & real & ~interval & (time == 0),
        "a failure at time 0 has no density. If the unit failed before a first look, give that "
        "time as its time_upper; if it never worked, delete the row.",
    )


def _entry(reading: Reading, ages: dict[str, Ages]) -> np.ndarray:
    if "entry" not in ages:
        return np.zeros(len(reading.table))
    values = ages["entry"].values
    if np.isnan(values).any():
        values = np.where(blank(reading.table, ages["entry"].column), 0.0, values)
    problem = "a finite number is needed. For a unit that was observed from new, give 0."
    reading.refuse("entry", ~np.isfinite(values), problem)
    reading.refuse("entry", values < 0, "a time cannot be negative.")
    return values + 0.0


def _right_truncation(ages: dict[str, Ages]) -> np.ndarray | None:
    if "right_truncation" not in ages:
        return None
    values = ages["right_truncation"].values
    return np.where(np.isnan(values), np.inf, values)


def read_spans(reading: Reading, decimal: str, real: np.ndarray) -> Spans:
    """`real` is false in the rows that stand for no unit."""
    ages, running = _read_columns(reading, decimal)
    marks = ages["time"].marks if "time" in ages else None
    status = read_status(reading, marks is not None and bool(set(reading.codes) & set("+><*")))
    if "time" in ages:
        stated = _from_time(reading, ages)
    elif "lower" in ages:
        stated = _from_bounds(reading, ages, status)
    else:
        stated = _from_ends(reading, ages, running)
    time, role = stated.time + 0.0, stated.time_role  # -0.0 becomes 0.0
    reading.refuse(role, ~np.isfinite(time), f"a finite number is needed. {KEEP_SURVIVORS}")
    reading.refuse(
        role,
        time < 0,
        "a time cannot be negative. If the sign marks a withdrawal, use a status column.",
    )
    fates = _fates(reading, stated, status)
    if status is None:
        _question_open_ends(reading, stated)
        if "status" not in reading.roles and "lower" not in ages:
            plain = stated.fates is None and "time_upper" not in ages
            unless = "" if plain else " unless its times say otherwise"
            reading.table.notes.append(
                f"There is no status column, so each row is a failure{unless}."
            )
    _check(reading, stated, fates, real)
    left, interval = fates == LEFT_CENSORED, np.isfinite(stated.upper) & (stated.upper > time)
    upper = np.where(interval, stated.upper, np.where(left, time, np.nan))
    limits = _entry(reading, ages), _right_truncation(ages)
    return Spans(np.where(left, 0.0, time), upper, fates != WITHDRAWN, *limits)
