"""The MLE with its intervals, and the bootstrap nested in each replication."""

from typing import Any

import numpy as np

from jaxlife._base import checks
from jaxlife._base.errors import InputError
from jaxlife._fitting.search import Replay
from jaxlife._intervals import bootstrap_limits as formulas
from jaxlife._intervals import fit
from jaxlife._intervals.bootstrap_limits import Draws
from jaxlife._intervals.profile import Profiler
from jaxlife._intervals.results import wald_limits
from jaxlife._numerics import random
from jaxlife._numerics.arrays import take
from jaxlife._studies.cell import Cell, Method, Outcome, Replications, Status
from jaxlife._studies.entries import choices

_MOST_RESAMPLES = 1_000_000  # which one replication holds at a time, with their covariances


class MLE(Method):
    points = ("estimate",)

    def __init__(self, label: str = "mle", intervals: Any = ("wald", "wald_log")) -> None:
        self.label = label
        self.intervals = choices("interval of the MLE,", intervals, fit.METHODS)

    def settings(self) -> dict[str, Any]:
        return {"method": "mle", "intervals": list(self.intervals)}

    def work(self, cell: Cell) -> float:
        return 1 + 50 * len(cell.labels) * ("profile" in self.intervals)

    def run(self, shared: Replications) -> Outcome:
        outcome, level = shared.blank(self, shared.fit_status()), shared.cell.level
        used = np.flatnonzero(outcome.status == Status.USED)
        if not len(used):
            return outcome
        solution = take(shared.solution, used)
        for target, at in shared.columns():
            linked, se = target.with_se(solution.theta, solution.covariance)
            outcome.points[used, 0, at] = target.natural(linked)
            for index, name in enumerate(self.intervals):
                if name == "profile":
                    profiler = Profiler(target, take(shared.rows, used), solution, sweep=True)
                    limits = target.natural(profiler.limits(level))
                else:
                    limits = wald_limits(name, level, target, linked, se)
                outcome.limits[used, index, :, at] = limits.swapaxes(0, 1)
        return outcome


class NestedBootstrap(Method):
    points = ("mean",)
    quality = ("resamples_left_out",)

    def __init__(
        self, label: str = "bootstrap", replications: Any = 1000, intervals: Any = formulas.METHODS
    ) -> None:
        self.label = label
        self.resamples = checks.whole("replications", replications, 2, _MOST_RESAMPLES)
        self.intervals = choices("bootstrap interval", intervals, formulas.METHODS)

    def settings(self) -> dict[str, Any]:
        return {
            "method": "bootstrap",
            "replications": self.resamples,
            "intervals": list(self.intervals),
        }

    def for_cell(self, cell: Cell) -> Method:
        least = int(np.ceil(2 / (1 - cell.level) - 1e-9)) - 1
        if self.intervals and self.resamples < least:
            raise InputError(
                f"The limits of a {100 * cell.level:g}% interval lie beyond the most extreme of "
                f"{self.resamples:,} resamples. Give the bootstrap at least {least:,} replications."
            )
        return self

    def generation(self, cell: Cell) -> int:
        """In the first, one resample that lacked a quantity cost the whole replication."""
        return 1 + any(target.items is not None for target in cell.targets)

    def work(self, cell: Cell) -> float:
        return self.resamples + 100

    def run(self, shared: Replications) -> Outcome:
        cell, outcome = shared.cell, shared.blank(self, shared.fit_status())
        used = np.flatnonzero(outcome.status == Status.USED)
        if not len(used):
            return outcome
        replay, numbers = Replay(cell.layout, cell.layout, cell.schedule), np.arange(self.resamples)
        theta, covariance = shared.solution.theta[used], shared.solution.covariance[used]
        fits = [
            (target, at, *target.with_se(theta, covariance), target.linearised(theta)[1])
            for target, at in shared.columns()
        ]
        for row, (index, seed) in enumerate(zip(used, shared.stream(0)[used], strict=True)):
            solution = replay.fits(theta[row], random.fold(seed, numbers))
            kept = int(solution.converged().sum())
            outcome.quality[index] = 1 - kept / self.resamples
            if kept < 2:
                outcome.status[index] = Status.NO_ESTIMATE
                continue
            for target, at, linked, se, jacobian in fits:
                draws = formulas.usable_draws(target, solution)
                outcome.points[index, 0, at], counts = _mean(target.natural(draws.linked))
                kept = min(kept, counts.min())
                acceleration = np.zeros(len(target.labels))
                if "bca" in self.intervals:
                    powers = formulas.score_powers(solution.score, jacobian[row] @ covariance[row])
                    acceleration = formulas.score_acceleration(powers)
                for column, name in enumerate(self.intervals):
                    outcome.limits[index, column, :, at], _, counts = formulas.bootstrap_limits(
                        name, cell.level, target, Draws(linked[row], se[row]), draws, acceleration
                    )
                    kept = min(kept, counts.min())
            outcome.quality[index] = 1 - kept / self.resamples  # for the figure that lost the most
        return outcome


def _mean(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each column's mean over the values that are numbers, and how many those are."""
    with np.errstate(all="ignore"):
        mean, counts = values.mean(0), np.full(values.shape[1], len(values))
        if np.isnan(mean).any():
            counts = (~np.isnan(values)).sum(0)
            mean = np.nansum(values, 0) / counts
    return mean, counts
