"""Roles that a column's name suggests and its contents bear out.

Each step takes columns only where the layout is certain, and asks where it has several readings.
"""

import numpy as np

from jaxlife._io.advice import option
from jaxlife._io.cells.names import SECONDS, about, is_time_name, named_role, unit_called
from jaxlife._io.cells.text import OPEN
from jaxlife._io.layouts.lists import could_be_list, side_by_side
from jaxlife._io.reading import Reading

_NOT_THE_TIME = ("from", "lower", "upper", "last inspected", "installed", "entry", "truncation")


def _about(reading: Reading, *topics: str) -> list[int]:
    return [column for column in reading.free() if about(reading.name(column), *topics)]


def _the_one(columns: list[int]) -> int | None:
    return columns[0] if len(columns) == 1 else None


def _has_usual_time(reading: Reading) -> bool:
    usual = (c for c in reading.free() if named_role(reading.name(c)) == "time")
    return any(not reading.holds(column).dates for column in usual)


def find_dates(reading: Reading) -> None:
    """Where no column holds ages, two dates give them."""
    if reading.has("time", "lower", "upper") or _has_usual_time(reading):
        return
    dates = [column for column in reading.free() if reading.holds(column).dates]
    if not dates:
        return
    ages = [c for c in reading.free() if is_time_name(reading.name(c)) and reading.holds(c).times]
    if ages and not reading.has("start", "end"):
        return
    ends = [c for c in dates if about(reading.name(c), "to", "taken out", "failure", "last seen")]
    starts = [c for c in dates if c not in ends and about(reading.name(c), "from", "installed")]
    for role, found in (("start", starts), ("end", ends)):
        if role not in reading.roles and len(found) == 1:
            reading.roles[role] = found[0]
    if reading.has("start") and not reading.has("end") and not ends:
        others = [column for column in dates if column not in starts]
        empty = [
            c
            for c in _about(reading, "to", "taken out", "failure")
            if not reading.holds(c).filled.any()
        ]
        if not others and len(empty) == 1:  # nothing has failed yet
            reading.roles["end"] = empty[0]


def in_order(reading: Reading, first: int, second: int) -> bool:
    """Whether two columns hold numbers, of which the first never exceeds the second."""
    lower, upper = (reading.holds(column).whole_column for column in (first, second))
    return lower is not None and upper is not None and not (lower > upper).any()


def _has_status(reading: Reading) -> bool:
    named = [c for c in reading.free() if named_role(reading.name(c)) == "status"]
    tallies = [c for c in named if about(reading.name(c), "number failed", "number removed")]
    return reading.has("status") or any(
        c not in tallies or not reading.holds(c).whole or reading.holds(c).flags for c in named
    )


def _interval_is_certain(reading: Reading, first: int, second: int) -> bool:
    lower, upper = (reading.holds(column).whole_column for column in (first, second))
    assert lower is not None and upper is not None
    name = reading.name(first)
    if about(name, "last inspected"):
        others = {named_role(reading.name(column)) for column in reading.free()}
        return bool((lower >= 0).all()) and not others & {"entry", "time_upper"}
    if about(name, "installed") or reading.holds(first).calendar_numbers:
        return False
    if "lower" in name.casefold() or (~np.isfinite(lower) | np.isinf(upper)).any():
        return True
    # Inspections share their times, which the readings of a clock or two groups hardly do.
    shared = np.isin(lower, [0, *upper]).any()
    if about(name, "lower"):  # but left and right may be two wheels, in lists of unequal length
        return bool(shared or np.isnan(upper[: np.isfinite(upper).sum()]).any())
    if np.isnan(upper).any():
        return bool(shared or reading.holds(second).keys & OPEN - {""})
    counted = any(about(reading.name(c), "number", "number failed") for c in reading.free())
    return bool(counted and np.isin(lower[1:], upper).all() and shared and not _has_status(reading))


def ends_question(reading: Reading, first: int, second: int) -> str:
    """The readings of two columns of which the first never exceeds the second."""
    a, b = reading.table.handle(first), reading.table.handle(second)
    text = (
        f" If they are readings of a clock or a calendar, whose difference is the age, give "
        f"{option(columns={'start': a, 'end': b})}."
    )
    if reading.holds(first).calendar_numbers:
        return text
    return text + (
        f" If each failure lies between them, give {option(columns={'lower': a, 'upper': b})}."
        f" If a unit was observed from the first age to the second, give "
        f"{option(columns={'entry': a, 'time': b})}."
    )


def find_interval(reading: Reading) -> None:
    """Two columns for the ends of the interval in which each failure lies."""
    if reading.has_ages() or reading.has("time_upper"):
        return
    firsts = _about(reading, "lower", "from", "last inspected", "installed")
    first = _the_one([c for c in firsts if reading.holds(c).numbers is not None])
    if first is None or named_role(reading.name(first)) or about(reading.name(first), "censoring"):
        return
    inspected = about(reading.name(first), "last inspected")
    if _has_usual_time(reading) and not inspected:
        return
    rest = [c for c in reading.free() if c != first and reading.holds(c).numbers is not None]
    seconds = [c for c in rest if about(reading.name(c), "upper", "to", "taken out")]
    second = _the_one(seconds or [c for c in rest if is_time_name(reading.name(c))])
    if second is None or not in_order(reading, first, second):
        return
    if _interval_is_certain(reading, first, second):
        reading.roles.update(lower=first, upper=second)
    elif not _has_usual_time(reading):
        names = " and ".join(map(reading.table.called, (first, second)))
        groups = (
            side_by_side(reading, [first, second]) if about(reading.name(first), "lower") else ""
        )
        reading.ask(
            f"The columns {names} have several readings.{ends_question(reading, first, second)}"
            + groups,
            first,
            second,
        )


def likely_times(reading: Reading) -> list[int]:
    """The columns of ages whose names have a word for time, or else those written as 0-100."""
    free = [column for column in reading.free() if column not in reading.asked]
    named = [c for c in free if is_time_name(reading.name(c)) and reading.holds(c).times]
    return named or [
        c for c in free if about(reading.name(c), "inspection") and reading.holds(c).written_times
    ]


def find_time(reading: Reading) -> None:
    """The only column that is likely to hold the times, or the only column of all."""
    if reading.has_ages() or "time" in reading.roles:
        return
    column = _the_one(likely_times(reading))
    if column is not None and not about(reading.name(column), *_NOT_THE_TIME):
        reading.roles["time"] = column
    elif len(reading.table.names) == 1 and reading.free() and not named_role(reading.name(0)):
        reading.roles["time"] = 0


def find_count(reading: Reading) -> None:
    """A column such as "No. of units" that has a whole number in every row."""
    if "count" in reading.roles:
        return
    column = _the_one([c for c in _about(reading, "count") if c not in reading.asked])
    if column is not None and reading.holds(column).counts:
        reading.roles["count"] = column


def units_named(reading: Reading, column: int) -> set[str | None]:
    """The units of time that a column's cells name, with None for any other cell."""
    return {unit_called(key) for key in reading.holds(column).keys}


def find_time_unit(reading: Reading) -> None:
    """A column of different units of time that plainly belongs to the times."""
    time = reading.roles.get("time")
    if time is None or "time_unit" in reading.roles:
        return
    for column in (c for c in reading.free() if about(reading.name(c) or "unit", "unit")):
        units = units_named(reading, column)
        if not units <= set(SECONDS) or not (len(units) > 1 or reading.options.unit):
            continue
        others = [c for c in reading.free() if reading.holds(c).numbers is not None]
        if column == time + 1 or about(reading.name(column), "time") or not others:
            reading.roles["time_unit"] = column
            return


def ways_to_a_time(reading: Reading) -> str:
    """How the columns could be read, where none is certainly the time."""
    table = reading.table
    # A name such as "censored" takes a role whatever the column holds.
    status = reading.roles.get("status")
    free = sorted([*reading.free(), *([] if status is None else [status])])
    lists = [column for column in free if could_be_list(reading, column)]
    lists = [c for c in lists if is_time_name(table.names[c])] or lists
    dated = any(reading.holds(column).dates for column in free)
    if len(lists) == 2 and not dated and in_order(reading, *lists):
        return side_by_side(reading, lists) + ends_question(reading, *lists)
    lower, upper = (_the_one(_about(reading, end)) for end in ("lower", "upper"))
    if not dated and lower is not None and upper is not None and lower != upper:  # with a bad cell
        bounds = option(columns={"lower": table.handle(lower), "upper": table.handle(upper)})
        groups = side_by_side(reading, lists)
        return f" If each failure lies between two of them, give {bounds}.{groups}"
    if dated or _about(reading, "from", "installed"):
        ends = option(columns={"start": "NAME", "end": "NAME"})
        return f" If each unit has a start and an end, name them with {ends}."
    return side_by_side(reading, lists)
