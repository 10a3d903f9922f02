"""A stratum's nonparametric estimates, thinned to what a picture can show."""

import dataclasses
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from jaxlife._base.display import view
from jaxlife._checks.nonparametric import aalen_johansen, kaplan_meier
from jaxlife._plots import canvas
from jaxlife._sample.records import WITHDRAWN, Records
from jaxlife._sample.sample import Sample, from_records

_STEPS = 600  # along each axis


class Empirical(NamedTuple):
    """An estimate just after each time at which a unit left."""

    time: np.ndarray
    value: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    failures: np.ndarray
    withdrawals: np.ndarray
    steps: bool  # False for interval rows, which say nothing of the times between
    start: np.ndarray | None = None  # of Turnbull's estimate, which falls between this and `time`

    def failed(self) -> tuple[np.ndarray, np.ndarray]:
        """Of a survival curve: the failure times, with the share failed to plot at each.

        For exact times that is the middle of the step (Meeker and Escobar 1998, section 6.4).
        """
        exact = self.steps if self.start is None else self.start == self.time
        value = np.where(exact, (self.value + np.r_[1, self.value[:-1]]) / 2, self.value)
        mine = (self.failures > 0) & (value > 0) & (value < 1)
        return self.time[mine], 1 - value[mine]


def thinned(*coordinates: np.ndarray, squares: int = _STEPS) -> np.ndarray:
    """The points of a path that are the first or last in their square of a grid over it."""
    count = len(coordinates[0])
    if count <= squares:
        return np.arange(count)
    moved = np.zeros(count - 1, bool)
    for values in coordinates:
        moved |= np.diff(np.floor((values - values.min()) / (np.ptp(values) or 1) * squares)) != 0
    return np.flatnonzero(np.r_[True, moved] | np.r_[moved, True])


def first_entry(records: Records) -> float:
    """The age before which nothing was seen, so that an estimate is of those who reached it."""
    return 0.0 if records.entry is None or not len(records.entry) else float(records.entry.min())


def _alone(sample: Sample, records: Records) -> Sample:
    plain = dataclasses.replace(records, line=np.zeros_like(records.line), covariates={})
    plan = sample.plan
    if plan is not None and plan.parts:
        plan = plan.parts[records.line[0] if len(records.line) else 0]
    return from_records(plain, (None,), sample.causes, plan)


def _read(columns: dict, value: str, records: Records, rows: slice = slice(None)) -> Empirical:
    names = ("time", value, "lower", "upper", "failures", "withdrawals")
    time, estimate, lower, upper, failures, withdrawals = (
        np.asarray(columns[name][rows], float) for name in names
    )
    steps = not records.is_interval().any()
    return Empirical(
        time, estimate, lower, upper, failures, withdrawals, steps, columns.get("time_from")
    )


def survival(
    sample: Sample, records: Records, level: float = 0.95, cause: int | None = None
) -> Empirical:
    """Kaplan-Meier or Turnbull. With a cause, the failures of other causes count as withdrawals."""
    if cause is not None:
        outcome = np.where(records.outcome == cause, cause, WITHDRAWN)
        records = dataclasses.replace(records, outcome=outcome)
    columns = view(kaplan_meier(_alone(sample, records), level=level)).columns()
    return _read(dict(columns), "survival", records)


def incidences(sample: Sample, records: Records, level: float) -> list[Empirical]:
    """Aalen-Johansen, for each cause."""
    columns = dict(view(aalen_johansen(_alone(sample, records), level=level)).columns())
    size = len(columns["time"]) // len(sample.causes)
    return [
        _read(columns, "incidence", records, slice(cause * size, (cause + 1) * size))
        for cause in range(len(sample.causes))
    ]


def _draw_turnbull(ax: Axes, curve: Empirical, start: tuple[float, float], colour: str) -> None:
    """Level where the estimate is known, and a box where it falls by an unknown path."""
    time = np.r_[start[0], np.c_[np.asarray(curve.start), curve.time].ravel()]
    value = np.repeat(np.r_[start[1], curve.value], 2)[:-1]
    kept = thinned(time, value)
    time, value = time[kept], value[kept]
    for side in ("steps-post", "steps-pre"):
        ax.plot(time, value, color=colour, linewidth=1, drawstyle=side)
    sides = np.repeat(value[:-1], 2), np.repeat(value[1:], 2)
    ax.fill_between(np.repeat(time, 2)[1:-1], *sides, color=colour, alpha=0.35, linewidth=0)


def draw(ax: Axes, curve: Empirical, start: tuple[float, float], colour: str, band: bool) -> None:
    """Steps from `start` with their band, or points with bars at the inspections."""
    if curve.start is not None:
        _draw_turnbull(ax, curve, start, colour)
        return
    kept = thinned(curve.time, curve.value)
    time, value, lower, upper = (column[kept] for column in curve[:4])
    if not curve.steps:
        ax.plot(time, value, "o", color=colour, markersize=4, clip_on=False)
        if band:
            ax.vlines(time, lower, upper, colour, linewidth=1, alpha=0.5)
        return
    path = np.r_[start[0], time], np.r_[start[1], value]
    ax.plot(*path, color=colour, linewidth=1, drawstyle="steps-post")
    if band:
        lower, upper = (np.where(np.isnan(limit), value, limit) for limit in (lower, upper))
        ax.fill_between(time, lower, upper, step="post", color=colour, **canvas.BAND)
