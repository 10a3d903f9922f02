"""Turnbull's estimate: the nonparametric MLE from failures known within intervals that overlap.

The unknowns are the rises of the cumulative hazard over the intervals that can hold failures. In
these the log-likelihood is concave, even with late entry, so the Kuhn-Tucker conditions prove a
maximum. EM alone crawls, and never brings a rise to 0. So its steps alternate with those of the
iterative convex minorant algorithm.
"""

from typing import NamedTuple

import numpy as np

from jaxlife._sample.records import WITHDRAWN, Records

_TOLERANCE = 1e-9  # of each Kuhn-Tucker condition, as a share of the units that it weighs
_ITERATIONS = 20_000


class Turnbull(NamedTuple):
    """The intervals (start, end] that hold failures. One that starts at its end is a point."""

    start: np.ndarray
    end: np.ndarray
    rise: np.ndarray  # of the cumulative hazard; infinite where nobody is known to have survived
    converged: bool


def _covering(first: np.ndarray, stop: np.ndarray, weights: np.ndarray, size: int) -> np.ndarray:
    """For each of `size` places, the total weight of the ranges first:stop that hold it."""
    changes = np.bincount(first, weights, size + 1) - np.bincount(stop, weights, size + 1)
    return np.cumsum(changes)[:size]


class _RiseLikelihood(NamedTuple):
    """The sum of count * log(1 - exp(-rise[first:stop].sum())), less survivors @ rise."""

    first: np.ndarray
    stop: np.ndarray
    units: np.ndarray
    survivors: np.ndarray  # the units known to have lived through each interval

    def spanned(self, rise: np.ndarray) -> np.ndarray:
        hazard = np.r_[0, np.cumsum(rise)]
        return hazard[self.stop] - hazard[self.first]

    def summed(self, values: np.ndarray) -> np.ndarray:
        return _covering(self.first, self.stop, self.units * values, len(self.survivors))

    def minorant_step(self, rise: np.ndarray, odds: np.ndarray, slope: np.ndarray) -> np.ndarray:
        """A diagonal Newton step in the cumulative hazard, kept monotone, halved until it gains."""
        from scipy.optimize import isotonic_regression

        bend, size = self.units * odds * (1 + odds), len(rise) + 1
        weights = (np.bincount(self.first, bend, size) + np.bincount(self.stop, bend, size))[1:]
        weights = np.maximum(weights, 1e-3 * self.units.min())
        aim = np.cumsum(rise) - np.diff(slope, append=0) / weights
        step = np.diff(isotonic_regression(aim, weights=weights).x.clip(0), prepend=0) - rise
        for _ in range(30):
            # The gain is summed term by term, since two log-likelihoods would round it away.
            # A dot product would wake the threads of BLAS, which costs more than the whole step.
            ratios = -np.expm1(-self.spanned(step)) * odds
            gain = (self.units * np.log1p(ratios)).sum() - (self.survivors * step).sum()
            if ratios.min() > -0.99 and gain >= 0.1 * (slope * step).sum():
                return rise + step
            step = step / 2
        return rise

    @np.errstate(all="ignore")  # a trial step may leave a failure no chance
    def maximum(self) -> tuple[np.ndarray, bool]:
        involved = self.survivors + self.summed(np.ones(1))
        rise = self.summed(1 / (self.stop - self.first)) / involved
        for _ in range(_ITERATIONS):
            odds = 1 / np.expm1(self.spanned(rise))
            slope = self.summed(odds) - self.survivors
            if (np.where(rise > 0, np.abs(slope), slope) <= _TOLERANCE * involved).all():
                return rise, True
            rise = self.minorant_step(rise, odds, slope)
            rise = rise * self.summed(-1 / np.expm1(-self.spanned(rise))) / involved  # EM
        return rise, False


def turnbull(records: Records) -> Turnbull:
    """The estimate from one line's records, of which some are intervals."""
    assert records.upper is not None
    failed, count = records.outcome != WITHDRAWN, records.count
    entry = np.zeros_like(records.time) if records.entry is None else records.entry
    times, rank = np.unique(
        np.r_[entry, records.time, np.fmax(records.time, records.upper)], return_inverse=True
    )
    # On even ranks, an exact failure is an interval that opens at the odd rank before it.
    entered, alive, dead = 2 * rank.reshape(3, -1)
    alive = alive - (failed & (alive == dead))
    entered = np.minimum(entered, alive)

    # Failures are best put after a unit was last seen alive, and before the next end or entry.
    opens, ends = np.unique(alive), np.unique(np.r_[dead[failed], entered])
    ends = ends[ends > opens[0]]
    starts, earliest = np.unique(opens[np.searchsorted(opens, ends) - 1], return_index=True)
    ends = ends[earliest]

    def places(ends: np.ndarray) -> list[np.ndarray]:
        return [np.searchsorted(ends, x, "right") for x in (entered, alive, dead)]

    joined, first, stop = places(ends)
    possible = _covering(first, stop, 1.0 * failed, len(ends)) > 0
    certain = possible & (_covering(joined, first, np.ones(len(count)), len(ends)) == 0)
    passed = np.r_[0, np.cumsum(certain)]
    unexplained = failed & (passed[stop] == passed[first])
    free = _covering(first, stop, 1.0 * unexplained, len(ends)) > 0

    rise, converged = np.where(certain, np.inf, 0.0), True
    if free.any():
        joined, first, stop = places(ends[free])
        ranges, which = np.unique(np.c_[first, stop][unexplained], axis=0, return_inverse=True)
        units = np.bincount(which.ravel(), count[unexplained])
        survivors = _covering(joined, first, count, int(free.sum()))
        rise[free], converged = _RiseLikelihood(
            ranges[:, 0], ranges[:, 1], units, survivors
        ).maximum()
    # Where the slope at 0 is itself 0, the search leaves a trace of a rise.
    held = rise > 100 * _TOLERANCE * count.min() / count.sum()
    return Turnbull(times[(starts[held] + 1) // 2], times[ends[held] // 2], rise[held], converged)
