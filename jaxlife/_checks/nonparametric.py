"""Estimates that assume no family: Kaplan-Meier, Turnbull and Aalen-Johansen, in NumPy."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from jaxlife._base.display import Columns, Result
from jaxlife._base.errors import InputError, quoted, warn
from jaxlife._checks.turnbull import turnbull
from jaxlife._intervals.confidence import Confidence
from jaxlife._numerics.monte_carlo import normal_limit
from jaxlife._plans.verify import TOLERANCE
from jaxlife._sample.life_table import Steps, first_at_risk, life_table
from jaxlife._sample.records import MASKED, WITHDRAWN, Records
from jaxlife._sample.sample import Sample, as_sample, group_sizes, records_of


class Curves(Result):
    """Step functions by line, with pointwise limits. `table()` has a row for every step.

    Attributes:
        level: The confidence level of the limits, which are NaN where an estimate is 0 or 1,
            and for Turnbull's estimate.
        side: "both"; or "lower" or "upper", and then the other limit is 1 or 0.
    """

    def __init__(
        self, name: str, confidence: Confidence, parts: list[dict], notes: list[str]
    ) -> None:
        (self.level, self.side), self._name, self._remarks = confidence, name, notes
        self._table = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}

    def _title(self) -> str:
        if self._name == "Turnbull":
            return "Turnbull estimate"
        kind = "limits" if self.side == "both" else f"{self.side} bounds"
        return f"{self._name} estimate, with {100 * self.level:g}% pointwise {kind}"

    def _columns(self) -> Columns:
        return self._table

    def _summary(self) -> Columns:
        return {name: column[self._table["failures"] > 0] for name, column in self._table.items()}

    def _notes(self) -> list[str]:
        return self._remarks if self._table["failures"].any() else ["No unit failed."]


def _overlap(records: Records) -> str | None:
    """In words, an interval inside which anything else happened, so that the order is unknown."""
    bracketed = records.is_interval()
    if records.upper is None or not bracketed.any():
        return None
    lower, upper = records.time[bracketed], records.upper[bracketed]
    entries = () if records.entry is None else records.entry
    events = np.unique(np.r_[records.time, upper, entries])
    following = events[
        np.searchsorted(events, lower * (1 + TOLERANCE), "right").clip(max=len(events) - 1)
    ]
    inside = following < upper * (1 - TOLERANCE)
    if not inside.any():
        return None
    at = inside.argmax()
    return (
        f"A failure lies somewhere in ({lower[at]:g}, {upper[at]:g}], and another unit of its "
        f"line was seen at {following[at]:g}, so their order is unknown."
    )


def _on_grid(records: Records) -> Records:
    """Times that differ from an inspection only by rounding are moved onto it."""
    if records.upper is None or not records.is_interval().any():
        return records
    grid = np.unique(records.upper[records.is_interval()])

    def snapped(time: np.ndarray) -> np.ndarray:
        near = grid[np.searchsorted(grid, time * (1 - TOLERANCE)).clip(max=len(grid) - 1)]
        return np.where(np.abs(near - time) <= TOLERANCE * time, near, time)

    entry = None if records.entry is None else snapped(records.entry)
    return dataclasses.replace(
        records, time=snapped(records.time), upper=snapped(records.upper), entry=entry
    )


def overlaps(records: Records) -> bool:
    """Whether these records, taken as one line, need Turnbull's estimate."""
    return _overlap(_on_grid(records)) is not None


def _lines(sample: Sample, notes: list[str]) -> Iterator[tuple[str | None, Records, int]]:
    """Each line that has units: its label, its records, and the size of its groups."""
    records, sizes = records_of(sample), group_sizes(sample)
    if records.is_interval().any():
        notes.append("Failures between inspections count at the later one: read the curve there.")
    if records.entry is not None and records.entry.min() > 0:
        notes.append("Every unit entered late: each curve is of units alive at its first entry.")
    if sizes.max() > 1:
        notes.append("Counts are of units: a group's first failure withdraws its other units.")
    for line in np.unique(records.line):
        yield sample.lines[line], _on_grid(records.take(records.line == line)), int(sizes[line])


def _note_early_end(time: np.ndarray, chance: np.ndarray, notes: list[str]) -> None:
    if (chance[:-1] == 1).any():
        notes.append(
            f"Every unit at risk failed at time {time[chance.argmax()]:g}, before "
            "others entered, so the estimate ends there. Leave out the earliest entries."
        )
        warn(notes[-1])


def _counts(steps: Steps, failures: np.ndarray) -> Columns:
    counts = {"at_risk": steps.at_risk, "failures": failures, "withdrawals": steps.withdrawals}
    return {"time": steps.time, **{name: np.rint(n).astype(int) for name, n in counts.items()}}


def _with_limits(name: str, value: np.ndarray, variance: np.ndarray, level: Confidence) -> Columns:
    """Limits that are symmetric in log(-log(value)), and so stay inside (0, 1)."""
    se = np.sqrt(np.maximum(variance, 0))
    inside = np.where((value > 0) & (value < 1 - 1e-14), value, np.nan)
    with np.errstate(over="ignore", divide="ignore"):
        power = np.exp(normal_limit(level.central) * se / (inside * -np.log(inside)))
        lower, upper = level.opened(np.stack([inside**power, inside ** (1 / power)]), 0.0, 1.0)
    return {name: value, "se": se, "lower": lower, "upper": upper}


def _product_limit(records: Records, size: int, level: Confidence, notes: list[str]) -> Columns:
    steps = life_table(records, 0, size)
    _note_early_end(steps.time, steps.chance, notes)
    survival, start = steps.survival(), steps.time.copy()
    if records.upper is not None:
        inside = records.is_interval()
        start[np.searchsorted(steps.time, records.upper[inside])] = records.time[inside]
    variance = np.where(survival > 0, survival**2 * np.cumsum(steps.log_variance), np.nan)
    estimate = _with_limits("survival", survival, variance, level)
    return {"time_from": start, **_counts(steps, steps.failures), **estimate}


def _turnbull(records: Records, size: int, notes: list[str]) -> Columns:
    """A row for each fall and each time of withdrawal, with the counts that the estimate expects.

    It is the groups' survival that is estimated, and a unit's is its k-th root.
    """
    found, left = turnbull(records), records.outcome == WITHDRAWN
    if not found.converged:
        notes.append("Turnbull's estimate did not converge, so its last digits may be wrong.")
        warn(notes[-1])
    time = np.union1d(found.end, records.time[left])
    start, rise, falls = time.copy(), np.zeros(len(time)), np.searchsorted(time, found.end)
    start[falls], rise[falls] = found.start, found.rise
    chance = -np.expm1(-rise)
    _note_early_end(time, chance, notes)

    end = np.searchsorted(time, np.fmax(records.time, np.asarray(records.upper)))
    entering = first_at_risk(records, time, end)
    withdrawn = np.bincount(end[left], records.count[left], len(time))
    groups, staying = np.zeros(len(time)), 0.0
    for step in range(len(time)):
        groups[step] = staying + entering[step]
        staying = groups[step] * (1 - chance[step]) - withdrawn[step]
    return {
        "time_from": start,
        "time": time,
        "at_risk": groups * size,
        "failures": groups * chance,
        "withdrawals": withdrawn * size + groups * chance * (size - 1),
        "survival": np.exp(-np.cumsum(rise) / size),
        **dict.fromkeys(("se", "lower", "upper"), np.full(len(time), np.nan)),
    }


def kaplan_meier(sample: Sample, *, level: float = 0.95, side: str = "both") -> Curves:
    """Each line's survival against all causes, with Greenwood's errors and log-log limits.

    A line whose intervals overlap gets Turnbull's estimate instead, which has no limits. The table
    then has a column `time_from`: survival falls somewhere between that and `time`. Covariates are
    ignored.

    Args:
        sample: One sample.
        level: The confidence level of the pointwise limits.
        side: "both", or "lower" or "upper" for a one-sided bound at that level.

    Examples:
        >>> sample = jl.read({"time": [1, 2, 3, 4], "status": [1, 0, 1, 0]})
        >>> jl.kaplan_meier(sample).table().survival.tolist()
        [0.75, 0.75, 0.375, 0.375]
    """
    confidence, parts = Confidence.of(level, side), []
    notes: list[str] = []
    overlapping = []
    for line, records, size in _lines(as_sample(sample), notes):
        overlapping.append(_overlap(records) is not None)
        if overlapping[-1]:
            part = _turnbull(records, size, notes)
        else:
            part = _product_limit(records, size, confidence, notes)
        parts.append({"line": np.full(len(part["time"]), line, object), **part})
    if not any(overlapping):
        for columns in parts:
            del columns["time_from"]
        return Curves("Kaplan-Meier", confidence, parts, notes)
    named = ", ".join(
        quoted(part["line"][0]) for part, mine in zip(parts, overlapping, strict=True) if mine
    )
    notes[0] = (
        f"Intervals overlap{'' if all(overlapping) else f' in line {named}'}, so this is "
        "Turnbull's estimate. Survival falls somewhere between time_from and time, and the counts "
        "are expected ones. It has no limits, since Greenwood's formula does not hold for it."
    )
    return Curves(
        "Turnbull" if all(overlapping) else "Kaplan-Meier and Turnbull", confidence, parts, notes
    )


def _incidence(steps: Steps, failures: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One cause's incidence F, and its variance by the delta method.

    Step i adds S(t_i-) q_i p_i, for the chance q_i of failing and the cause's share p_i, which are
    uncorrelated. The slope of F(t) in log(1 - q_i) is F(t) - F(t_i) - S(t_i) p_i.
    """
    survival, failed = steps.survival(), np.maximum(steps.failures, 1)
    share, drop = failures / failed, np.r_[1, survival[:-1]] * steps.chance
    value = np.minimum(np.cumsum(drop * share), 1)
    offset = value + survival * share
    sums = [np.cumsum(steps.log_variance * offset**power) for power in range(3)]
    of_shares = np.cumsum(drop**2 * share * (1 - share) / failed)
    return value, value**2 * sums[0] - 2 * value * sums[1] + sums[2] + of_shares


def aalen_johansen(sample: Sample, *, level: float = 0.95, side: str = "both") -> Curves:
    """The cumulative incidence of each line and cause, with delta-method errors and log-log limits.

    It takes the samples that `kaplan_meier` does, except those with masked causes or with
    intervals that overlap.

    Args:
        sample: One sample.
        level: The confidence level of the pointwise limits.
        side: "both", or "lower" or "upper" for a one-sided bound at that level.

    Examples:
        >>> sample = jl.read({"time": [1, 2, 3, 4], "cause": ["wear", "crack", "wear", "wear"]})
        >>> jl.aalen_johansen(sample).table().query("cause == 'wear'").incidence.tolist()
        [0.25, 0.25, 0.5, 0.75]
    """
    confidence, parts = Confidence.of(level, side), []
    if len(as_sample(sample).causes) > 1 and (records_of(sample).outcome == MASKED).any():
        raise InputError(
            "The Aalen-Johansen estimate needs the cause of every failure, and some are masked. "
            "Give those a label of their own, such as 'unknown'; or fit a model, and use "
            "jl.quantities.incidence."
        )
    notes: list[str] = []
    for line, records, size in _lines(sample, notes):
        if overlap := _overlap(records):
            raise InputError(
                f"{overlap} The Aalen-Johansen estimate takes intervals only where a line's units "
                "share their inspections. jl.kaplan_meier and jl.fit take any."
            )
        steps = life_table(records, len(sample.causes), size)
        _note_early_end(steps.time, steps.chance, notes)
        labels = {"line": np.full(len(steps.time), line, object)}
        counts = steps.by_cause if len(sample.causes) > 1 else [steps.failures]
        for cause, failures in zip(sample.causes, counts, strict=True):
            estimate = _with_limits("incidence", *_incidence(steps, failures), confidence)
            named = {**labels, "cause": np.full(len(steps.time), cause, object)}
            parts.append({**named, **_counts(steps, failures), **estimate})
    return Curves("Aalen-Johansen", confidence, parts, notes)
