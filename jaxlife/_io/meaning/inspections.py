"""Rows that count the failures found at an inspection, and the units that were looked at."""

import numpy as np

from jaxlife._io.advice import naming, option
from jaxlife._io.meaning.spans import Spans
from jaxlife._io.reading import Reading

_NOTES = {
    "once": "Each row has its own units, inspected once: a failure lies before the row's time.",
    "repeated": "The same units were inspected repeatedly: a failure lies between two inspections.",
    "continuous": "The failures in a row took place at its time.",
}


def _neighbours(reading: Reading, time: np.ndarray, groups: list[np.ndarray]) -> np.ndarray:
    """For each row, the row before it that follows the same units; -1 for the first."""
    order = np.lexsort([np.arange(len(time)), *groups])
    same = np.all([group[order][1:] == group[order][:-1] for group in groups], axis=0)
    before = np.full(len(time), -1)
    before[order[1:][same]] = order[:-1][same]
    for role in ("time", "upper"):
        reading.refuse(
            role,
            (before >= 0) & (time < time[before]),
            "the inspections of the same units must be in order of time. If other units begin "
            f"here, name the column that tells them apart with {naming('line')}.",
        )
    return before


def _previous_inspection(time: np.ndarray, before: np.ndarray) -> np.ndarray:
    """Several rows may share an inspection, one for each cause."""
    previous = np.zeros(len(time))
    for row in np.flatnonzero(before >= 0):
        other = before[row]
        previous[row] = previous[other] if time[other] == time[row] else time[other]
    return previous


def _withdrawals(
    reading: Reading, working: np.ndarray, inspected: np.ndarray, before: np.ndarray
) -> np.ndarray:
    """The working units that are not there at the next inspection."""
    removed, later = working.copy(), np.flatnonzero(before >= 0)
    removed[before[later]] -= inspected[later]
    reading.refuse(
        "inspected",
        (before >= 0) & (removed[before] < 0),
        "that is more than were working in the row before. If each row has its own units, give "
        f"{option(inspection='once')}. If the failures are running totals, give instead the new "
        "failures in each row, and the units that worked until then.",
    )
    return removed


def apply_inspections(
    reading: Reading,
    spans: Spans,
    count: np.ndarray,
    removed: np.ndarray,
    inspected: np.ndarray | None,
    groups: list[np.ndarray],
) -> tuple[Spans, np.ndarray]:
    """The spans of the failures, and the number of further units withdrawn in each row.

    Args:
        reading: The data, with a kind of inspection.
        spans: As they are for rows that were watched all the time.
        count: The units in each row.
        removed: The further withdrawals that the data state.
        inspected: The units that were looked at, if the data state them.
        groups: Columns that are all equal in the rows that follow the same units.
    """
    kind, time = str(reading.inspection), np.fmax(spans.time, spans.upper)
    reading.table.notes.append(_NOTES[kind])
    before = np.full(len(time), -1)
    if kind == "repeated" or (kind == "continuous" and inspected is not None):
        before = _neighbours(reading, time, groups)
    if inspected is not None:
        reading.refuse("inspected", inspected < count, "that is fewer than the row's failures.")
        implied = _withdrawals(reading, inspected - count, inspected, before)
        last = ~np.isin(np.arange(len(time)), before)
        reading.refuse(
            "removed",
            np.where(last, removed > implied, removed != implied),
            "that does not agree with the numbers inspected and failed. Correct it, or leave the "
            f"numbers inspected out with {naming('inspected', None)}.",
        )
        removed = implied
    if kind == "continuous":
        return spans, removed
    exact = spans.failed & np.isnan(spans.upper) & (time > 0)
    previous = _previous_inspection(time, before)
    found = spans._replace(
        time=np.where(exact, previous, spans.time), upper=np.where(exact, time, spans.upper)
    )
    return found, removed
