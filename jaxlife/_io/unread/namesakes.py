"""Columns that got a role by their name, though they may hold something else of that name.

Each check returns the column's other reading as sentences, or "" if it has none.
"""

import re

import numpy as np

from jaxlife._io.advice import naming, option
from jaxlife._io.cells.names import COUNTS, ITEMS, remark, stem, words
from jaxlife._io.meaning.interpret import Observations
from jaxlife._io.reading import Reading

# Any other word in a count's closing remark, as in "Frequency (Hz)", may make it another number.
_OF_UNITS = re.compile(
    rf"{ITEMS}|pcs|ea|each|n|nos?|nr|number|counts?|qty|quantity|of|[rfs]|fail\w*|susp\w*|censored"
)
_SEVERAL = 5  # units, which few tests see at every one of their exact times


def _ignoring(reading: Reading, column: int) -> str:
    return option(ignore=[reading.table.handle(column)])


def _are_exact(reading: Reading, seen: Observations) -> bool:
    return bool(np.isnan(seen.upper).all()) and not reading.inspection


def _row_numbers(reading: Reading, seen: Observations, role: str, column: int) -> str:
    if role not in (*COUNTS, "entry") or reading.name(column) == role or len(reading.table) < 4:
        return ""
    held, starts = reading.holds(column), (0, 1) if role == "entry" else (1,)
    if not (held.row_numbers and held.values[0] in starts):
        return ""
    first = ", ".join(f"{x:g}" for x in held.values[:3])
    return f"it runs {first}, ... If it only numbers the rows, say so with {naming(role, None)}."


def _remarked(reading: Reading, seen: Observations, role: str, column: int) -> str:
    said = words(remark(reading.name(column)))
    if role not in ("count", "removed") or all(map(_OF_UNITS.fullmatch, said)):
        return ""
    return (
        "its name suggests another kind of number. If it is a running total, a share or the units "
        "at risk, replace it by the number of units that each row stands for. If it is a setting "
        f"or a measurement, give {_ignoring(reading, column)}."
    )


def _measurement(reading: Reading, seen: Observations, role: str, column: int) -> str:
    """In a fatigue test, N is the cycles and the frequency is that of the load."""
    if role != "count" or stem(reading.name(column)) not in ("n", "freq", "frequency"):
        return ""
    least, exact = seen.count.min(), _are_exact(reading, seen)
    if len(seen.count) < 3 or not exact or not (least >= _SEVERAL or 1 < least == seen.count.max()):
        return ""
    return (
        f"no row has fewer than {least:,.0f}. If it is a setting or a measurement, such as a "
        f"frequency in hertz, give {_ignoring(reading, column)}."
    )


def _at_risk(reading: Reading, seen: Observations, role: str, column: int) -> str:
    if role != "count" or reading.name(column) == role or not _are_exact(reading, seen):
        return ""
    if "fail" in stem(reading.name(column)) or reading.has("removed"):
        return ""
    counts = seen.count[np.argsort(seen.time, kind="stable")]
    if len(counts) < 5 or not (np.diff(counts) < 0).all():
        return ""
    return (
        "it falls at every time. If it counts the units still at risk, replace it by the number of "
        "units that each row stands for."
    )


def _flag(reading: Reading, seen: Observations, role: str, column: int) -> str:
    """A progressive scheme may have only 0 and 1 too, but it is listed in order of time."""
    if role != "removed" or reading.options.has_plan or seen.removed.max() != 1:
        return ""
    if seen.removed.all() or (reading.name(column) == role and (np.diff(seen.time) >= 0).all()):
        return ""
    lead = "it has only 0 and 1, and each 1 was read as a further unit."
    if "status" in reading.roles or not seen.failed.all():
        repeats = len(np.unique(seen.removed == seen.failed)) == 1
        return f"{lead} If it only repeats the status, give {_ignoring(reading, column)}." * repeats
    marks = {"status": reading.table.handle(column)}
    others = sorted(reading.holds(column).keys - {"1"})
    failed, withdrawn = (
        option(columns=marks, status={"failed": a, "withdrawn": b})
        for a, b in ((["1"], others), (others, ["1"]))
    )
    return (
        f"{lead} If 1 marks a unit that failed, give {failed}. If 1 marks a unit that did not "
        f"fail, give {withdrawn}."
    )


def _fleet_size(reading: Reading, seen: Observations, role: str, column: int) -> str:
    if role != "line" or stem(reading.name(column)) != "population":
        return ""
    held = reading.holds(column)
    if not held.whole or held.values.max() <= len(seen.lines):  # the labels 1, 2, 3, ...
        return ""
    return (
        "it holds numbers. If it counts the units in service, add rows for those that did not "
        f"fail, with their ages and a status column, and give {_ignoring(reading, column)}."
    )


_CHECKS = (_row_numbers, _remarked, _measurement, _at_risk, _flag, _fleet_size)


def question_namesakes(reading: Reading, seen: Observations) -> None:
    table = reading.table
    for role, column in reading.roles.items():
        if column is None or role in reading.options.columns or column in reading.stacked:
            continue
        readings = (check(reading, seen, role, column) for check in _CHECKS)
        if text := next(filter(None, readings), ""):
            table.doubts.append(
                f"The column {table.called(column)} was read as the {role}, but {text} If it was "
                f"read rightly, give {naming(role, table.handle(column))}."
            )
