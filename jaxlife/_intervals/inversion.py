"""What the limits share that invert a test whose statistic gets its law from replays.

Every value tested gets the same random numbers.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxlife._fitting import empty_risks
from jaxlife._fitting.search import FROM_TRUTH, log_likelihood, maximise
from jaxlife._fitting.solution import Solution
from jaxlife._fitting.starts import own_start
from jaxlife._intervals.crossing import Gap
from jaxlife._intervals.resampling import Tests
from jaxlife._model.layout import Layout, Theta
from jaxlife._numerics.monte_carlo import NORMAL
from jaxlife._numerics.newton import Code
from jaxlife._numerics.random import Seeds
from jaxlife._numerics.transforms import REAL, UNIT, Range
from jaxlife._quantities.target import Target
from jaxlife._runtime import batches
from jaxlife._runtime.programs import launch, run
from jaxlife._sample.rows import Rows
from jaxlife._simulation.simulate import check_lifetimes

_TIE = 1e-6
_FAINT = 1e-3  # expected failures, for a hazard that a search can still move
_REACH = 60.0  # on a log or logit scale: a limit that is further off counts as none
_SUPREMUM = (Code.CONVERGED, Code.FLAT, Code.RUNAWAY, Code.NO_FAILURES)


class Limit(NamedTuple):
    linked: float  # infinite if none exists, and NaN if none was found
    mc_se: float
    used: int  # the replays that had a statistic there
    walled: bool = False  # too few replays had one to look any further
    exact: bool = False  # found without replays


NO_LIMIT = Limit(math.nan, math.nan, 0)
NO_GAP = Gap(math.nan, math.nan, math.nan)


def least_replications(tail: float) -> int:
    return math.ceil(1 / tail - 1e-9) - 1


def tail_gap(observed: float, replayed: np.ndarray, tail: float, slope: float) -> Gap:
    """It is above 0 where under a share `tail` of the replays are as large as the observed value.

    The distance to the quantile is smooth in the value tested, so few values find its root. Where
    replays tie with the observed value, or their law has a hole, only their count tells.
    """
    ordered = np.sort(replayed[~np.isnan(replayed)])
    count, z = len(ordered), -NORMAL.inv_cdf(tail)
    if count < max(least_replications(tail), 2) or math.isnan(observed):
        return NO_GAP
    error = math.sqrt(tail * (1 - tail) / count) / NORMAL.pdf(z)
    tie = _TIE * (1 + abs(observed))
    below, not_above = np.searchsorted(ordered, [observed - tie, observed + tie])
    counted = -NORMAL.inv_cdf((count - below + 0.5) / (count + 1)) - z
    width = max(2 * error, 0.25)
    ranks = [NORMAL.cdf(z + x) * (count + 1) - 1 for x in (-width, 0, width)]
    low, critical, high = np.interp(ranks, np.arange(count), ordered).tolist()
    if below == not_above and 0.02 < (spread := (high - low) / (2 * width)) < math.inf:
        smooth = (observed - critical) / spread
        beyond_all = below in (0, count) and abs(smooth) > abs(counted)
        if beyond_all or abs(smooth - counted) < error + abs(counted) / 4:
            return Gap(smooth, error, slope / spread)
    return Gap(counted, error, slope)


def scope(origin: float, se: float, kind: Range) -> tuple[float, float, float]:
    """The origin, unit and reach of the search for a limit."""
    if kind == REAL:
        return origin, se, 1e4 * se
    reach = min(max(_REACH, 10 * se), 600.0)
    # A limit of a chance is at the far end of its range only if the whole range was searched.
    return origin, min(se, 3.0), max(reach, _REACH - origin) if kind == UNIT else reach


def _entry(layout: Layout, index: Array, theta: Theta) -> Array:
    return layout.reported(theta)[index]


class Inversion:
    """One sample and its target, whose layout has dropped no risk.

    `estimate` is a theta at or near the supremum, and `inside` the same with a finite value for
    each entry that has no estimate. `slopes` are the target's, there and at another point.
    """

    def __init__(
        self, target: Target, rows: Rows, solution: Solution, tests: Callable[[Theta], Tests]
    ) -> None:
        """`tests` gives the replays, from a theta that is near the estimate."""
        self.target, self.layout, self.rows = target, target.layout, rows
        self.peak, self.finite = solution.code == Code.CONVERGED, np.isin(solution.code, _SUPREMUM)
        self.estimate = self.inside = np.array(solution.theta)
        self.covariance = np.where(self.peak & self.peak[:, None], solution.covariance, 0.0)
        self.frozen = np.zeros(self.layout.size, bool)  # at a hazard of 0
        self._empty: list[int] = []  # the scales without failures
        if not self.peak.all():
            self._without_estimates(solution.code == Code.NO_FAILURES)
        self.tests, self.unfailed = tests(self.estimate), self._is_unfailed()
        self.linked, self.jacobian = target.linearised(self.inside)
        self.se = target.se(self.linked, self.jacobian, self.covariance)
        elsewhere = self.inside + 0.1 * np.sin(1.0 + np.arange(self.layout.size))
        self.slopes = np.nan_to_num([self.jacobian, target.linearised(elsewhere)[1]])

    def _without_estimates(self, unsearched: np.ndarray) -> None:
        """A risk without failures can be bounded if all that it lacks is its scale."""
        layout, rows = self.layout, self.rows
        scales = self._empty = empty_risks.empty_scales(layout, rows)
        own = empty_risks.unidentified(layout, scales)
        start = np.nan_to_num(run(own_start, layout, rows), posinf=0, neginf=0)
        start = np.where(self.peak, self.estimate, np.where(own, 0.0, start))
        placed = functools.partial(empty_risks.with_expected, layout, rows)
        self.inside = placed(start, scales, 1.0)
        limit = np.where(unsearched | ~self.finite, start, self.estimate)
        self.estimate = placed(limit, scales, empty_risks.NEVER_SEEN)
        if own.sum() > len(scales):
            self.frozen = own

    def _is_unfailed(self) -> bool:
        """Whether no unit failed, and the model can make that certain: a likelihood of 1."""
        if self.layout.objective or any(
            (arrays.leaving() > arrays.withdrawn).any() for arrays in self.rows.kinds()
        ):
            return False
        return bool(run(log_likelihood, self.layout, self.estimate, self.rows) > -1e-9)

    def linked_to(self, entries: Any) -> np.ndarray:
        """These entries of theta, with all whose maximum is not found apart from theirs."""
        found, stacks = entries.copy(), self.layout.stacks(self.rows.coupled())
        while True:
            before = found.sum()
            for stack in stacks:
                found[stack.index[found[stack.index].any(1)]] = True
            if found.sum() == before:
                return found & ~self.frozen

    def rests_on_empty(self, which: int) -> bool:
        """Whether risks without failures put a number's estimate at the end of its range.

        That is so for a cause's own hazard, but not for its sum with one that has failures.
        """
        reads = self.slopes[:, which].any(0) & ~self.frozen
        scales = [x for x in self._empty if reads[x]]
        if len(scales) in (0, reads.sum()):
            return bool(scales)
        linked, jacobian = self.target.linearised(self.estimate)
        return bool(np.isinf(linked[which]) or (abs(jacobian[which, scales]) > 1e-3).any())

    def lopsided(self, which: int, theta: Theta) -> list[Theta]:
        """Where a number depends on several risks without failures, starts that favour some.

        The likelihood may be highest where a few of them have all the hazard, but a search that
        starts from equal shares stays there. So each leads alone, then the first two, and so on.
        """
        scales = [x for x in self._empty if self.slopes[:, which, x].any() and not self.frozen[x]]
        if len(scales) < 2:
            return []
        faint = empty_risks.with_expected(self.layout, self.rows, theta, scales, _FAINT)
        leaders = [*([x] for x in scales), *(scales[:n] for n in range(2, len(scales)))]
        return [np.where(np.isin(np.arange(len(theta)), x), theta, faint) for x in leaders]

    def plain_limit(self, which: int, count: int) -> Limit | None:
        """The limit of a number that needs no search, for it is constant or has no estimate."""
        if not np.isfinite([self.linked[which], *self.jacobian[which]]).all():
            return NO_LIMIT
        return None if self.slopes[:, which].any() else Limit(self.linked[which], 0.0, count)

    def number(self, which: int) -> Callable[[Theta], Array]:
        if self.target.items is None:
            return Partial(_entry, self.layout, np.int64(which))
        return self.target.items[which]

    def replayed(self, truth: Theta, free: np.ndarray, seeds: Seeds, then: Callable) -> Any:
        """What then(rows, fits, count) launches for tests from this truth; None if none can run."""
        size = batches.launch_size(max(self.tests.numbers, self.layout.size**2))

        def start(seeds: Seeds, count: Any) -> tuple:
            rows, troubles = self.tests.launch(truth, seeds, count)
            given = (np.broadcast_to(x, (len(seeds), len(x))).copy() for x in (truth, free))
            fits = launch(
                maximise, self.layout, FROM_TRUTH, rows, *given, count, quick=self.tests.quick
            )
            return then(rows, fits, count), troubles

        found, troubles = batches.sweep(start, seeds, size)
        if troubles is not None:
            if troubles.broken.any():
                return None
            check_lifetimes(troubles)
        return found
