"""Tables that count the units that failed, left or were inspected at each time."""

from typing import NamedTuple

import numpy as np

from jaxlife._base.errors import InputError
from jaxlife._io.advice import naming, option
from jaxlife._io.cells.names import COUNTS, about, folded, is_time_name, named_role, role_of, words
from jaxlife._io.layouts.likely import likely_times
from jaxlife._io.reading import Reading

INSPECTED_OR_NOT = (
    " If the same units were inspected repeatedly, and a row has the failures since the row "
    f"before, give {option(inspection='repeated')}. If they failed at exactly the row's time, give "
    f"{option(inspection='continuous')}."
)


def _counting(reading: Reading, *topics: str) -> int | None:
    """The one free column with such a name, if it holds numbers of units."""
    found = [column for column in reading.free() if about(reading.name(column), *topics)]
    found = [c for c in found if reading.holds(c).whole and not reading.holds(c).row_numbers] or [
        c for c in found if reading.holds(c).whole and not about(reading.name(c), "number in all")
    ]
    return found[0] if len(found) == 1 else None


def _values(reading: Reading, column: int) -> np.ndarray:
    values = reading.holds(column).whole_column
    return np.full(len(reading.table), np.nan) if values is None else np.nan_to_num(values)


def _time_column(reading: Reading) -> int | None:
    for role in ("time", "upper"):
        if reading.has(role):
            return reading.roles[role]
    return next(iter(likely_times(reading)), None)


def _inspected(reading: Reading, failures: int) -> int | None:
    """The column of the units looked at. A bare "n" is one only if it can hardly be a count."""
    if "inspected" in reading.roles:
        return reading.roles["inspected"]
    column = _counting(reading, "number inspected")
    if column is None and (column := _counting(reading, "number in all")) is not None:
        could_be_status = named_role(reading.name(failures)) and reading.holds(failures).flags
        plain = role_of(reading.name(column)) in (("count", 0), ("count", 1))
        as_count = plain or reading.holds(column).values.min() <= 1
        if could_be_status and as_count:
            return None
    if column is None or (_values(reading, column) < _values(reading, failures)).any():
        return None
    return column


class _Tally(NamedTuple):
    """The columns that count units."""

    failures: int
    removed: int | None
    survivors: int | None
    inspected: int | None


def _find(reading: Reading) -> _Tally | None:
    roles = reading.roles
    if "count" not in roles:
        failures = _counting(reading, "number failed")
    else:
        stated = roles["count"] is not None and about(reading.name(roles["count"]), "number failed")
        failures = roles["count"] if stated or reading.inspection else None
    if failures is None:
        return None
    removed = roles["removed"] if "removed" in roles else _counting(reading, "number removed")
    survivors = None if removed is not None else _counting(reading, "number surviving")
    return _Tally(failures, removed, survivors, _inspected(reading, failures))


def _could_be_status(reading: Reading, tally: _Tally) -> bool:
    """Whether a column such as "failed" may be a status, as it is if nothing says otherwise."""
    if "count" in reading.roles or named_role(reading.name(tally.failures)) != "status":
        return False
    if tally.removed is None:
        return True
    failed, removed = _values(reading, tally.failures), _values(reading, tally.removed)
    if named_role(reading.name(tally.removed)) == "removed":  # which may stand beside a status
        return bool(failed.max() <= 1)
    return bool(max(failed.max(), removed.max()) <= 1 and (failed + removed != 1).any())


def _adds_up(reading: Reading, tally: _Tally) -> bool:
    """Whether each row's units are those that the row before left, as in a life table."""
    if tally.inspected is None or tally.removed is None or len(reading.table) < 2:
        return False
    at_risk = _values(reading, tally.inspected)
    left = at_risk - _values(reading, tally.failures) - _values(reading, tally.removed)
    return bool((left[:-1] == at_risk[1:]).all() and left[-1] >= 0)


def _ask_inspection(reading: Reading, tally: _Tally) -> None:
    table = reading.table
    other = tally.survivors if tally.inspected is None else tally.inspected
    beside = "" if other is None else f", beside {table.called(other)},"
    question = (
        f"The column {table.called(tally.failures)}{beside} seems to count the failures found at "
        "each time, which has several readings."
    )
    if other is not None:
        once = option(inspection="once")
        question += f" If each row has its own units, which were inspected once, give {once}."
    question += INSPECTED_OR_NOT
    if tally.survivors is not None and tally.inspected is None:
        counts = {"count": table.handle(tally.failures), "removed": table.handle(tally.survivors)}
        question += f" If the survivors left the test at that time, give {option(columns=counts)}."
    if _could_be_status(reading, tally) and reading.holds(tally.failures).flags:
        question += f" If it is a status, give {naming('status', table.handle(tally.failures))}."
    reading.ask(question, *(column for column in tally if column is not None))


def _ask_status(reading: Reading, tally: _Tally) -> None:
    """A 0 is a unit that did not fail under one reading, and no unit under the other."""
    if tally.removed is None or named_role(reading.name(tally.removed)) != "removed":
        return
    if (_values(reading, tally.failures) == 0).any():
        name = reading.table.handle(tally.failures)
        reading.ask(
            f"The column {reading.table.called(tally.failures)} was read as a status, so each 0 is "
            f"one unit that did not fail. If that is so, give {naming('status', name)}. If it "
            f"counts the failures in each row, give {naming('count', name)}."
        )


def _is_certain(reading: Reading, tally: _Tally) -> bool:
    """Whether the counts have one reading. If they have several, ask."""
    usual = [c for c in reading.free() if named_role(reading.name(c)) in ("status", "count")]
    if set(usual) - set(tally):
        return False
    held, status = reading.holds(tally.failures), _could_be_status(reading, tally)
    if tally.survivors is not None and status and reading.holds(tally.survivors).flags:
        return False
    left_over = tally.survivors is not None or tally.inspected is not None
    if reading.inspection and (left_over or not (status and held.flags)):
        return True
    if left_over and not _adds_up(reading, tally):
        _ask_inspection(reading, tally)
        return False
    if status:
        _ask_status(reading, tally)
        return False
    if tally.removed is not None or "count" in reading.roles:
        return True
    # Alone, a 0 may be a unit that did not fail, and "events" may be a fact about each unit.
    spelled_out = len(words(reading.name(tally.failures))) > 1 and held.values.min() > 0
    return held.counts and (reading.has("upper") or spelled_out)


def _looks_inspected(reading: Reading, tally: _Tally, time: int) -> bool:
    """Whether several failures fall on evenly spaced times, as they do at inspections."""
    steps = np.diff(np.unique(reading.holds(time).values))
    regular = len(steps) > 1 and np.allclose(steps, steps[0])
    stated = reading.has("upper") or "count" in reading.options.columns
    return regular and not stated and reading.holds(tally.failures).values.max() > 1


def find_tallies(reading: Reading) -> None:
    """Read counts of failures as the count, where no column is a status."""
    if reading.has("status") or reading.codes or (tally := _find(reading)) is None:
        return
    time = _time_column(reading)
    if time is None or not _is_certain(reading, tally):
        return
    if reading.inspection is None and _looks_inspected(reading, tally, time):
        reading.table.doubts.append(
            f"The counts in {reading.table.called(tally.failures)} were read as failures at "
            f"exactly the rows' times, but those times are evenly spaced.{INSPECTED_OR_NOT}"
        )
    if tally.inspected is None and tally.survivors is not None:
        total = _values(reading, tally.failures) + _values(reading, tally.survivors)
        reading.stacked.add(tally.survivors)
        reading.ignored.add(tally.survivors)
        tally = tally._replace(inspected=reading.table.add("failures and survivors", total))
    if tally.inspected is not None and reading.inspection is None:
        reading.inspection = "repeated" if reading.has("upper") else "continuous"
    found = {"count": tally.failures, "removed": tally.removed, "inspected": tally.inspected}
    reading.roles |= {role: column for role, column in found.items() if column is not None}
    reading.roles["status"] = None


def shared_columns(reading: Reading) -> list[int]:
    """The columns whose merged cells hold for each of their rows. A count would be multiplied."""
    given = reading.options.columns
    stated = {folded(name) for role in COUNTS for name in given.get(role, ())}
    topics = ("count", "number", "number removed", "number surviving", "number inspected")
    return [
        column
        for column, name in enumerate(reading.table.names)
        if folded(name) not in stated
        and named_role(name) not in COUNTS
        and (named_role(name) or not about(name, *topics, "number failed") or is_time_name(name))
    ]


def check_inspection(reading: Reading) -> None:
    if reading.has("inspected") and reading.inspection is None:
        raise InputError(
            "Say how the units were inspected, with --inspection (in Python, inspection=): 'once', "
            "'repeated' or 'continuous'."
        )
    if reading.has("inspected") and (reading.has("status") or not reading.has("count")):
        both = option(columns={"count": "NAME", "status": None})
        raise InputError(
            f"Beside the numbers inspected, a column must count the failures. Name it with {both}."
        )
