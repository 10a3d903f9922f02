"""Limits that invert a test whose statistic gets its law from replays of the life test.

A *calibrated* limit tests the signed root of the likelihood ratio, replayed from the best fit that
has the number at the value tested. A *conditional* one tests the estimate itself, replayed with the
other parameters at their estimates. Every value tested gets the same random numbers.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxlife._base.errors import InputError
from jaxlife._fitting import empty_risks
from jaxlife._fitting.held import Hold, Roots, signed_roots
from jaxlife._fitting.search import FROM_TRUTH, fit_one, maximise
from jaxlife._fitting.solution import Solution
from jaxlife._fitting.starts import Search, own_start
from jaxlife._intervals.crossing import Crossing, Gap, crossing
from jaxlife._intervals.resampling import Tests
from jaxlife._model.layout import Layout, Theta
from jaxlife._numerics.arrays import take
from jaxlife._numerics.monte_carlo import NORMAL
from jaxlife._numerics.newton import Code
from jaxlife._numerics.random import Seeds
from jaxlife._numerics.transforms import REAL
from jaxlife._quantities.target import Target
from jaxlife._runtime import batches
from jaxlife._runtime.programs import launch, run
from jaxlife._sample.rows import Rows
from jaxlife._simulation.simulate import check_lifetimes

METHODS = ("calibrated", "conditional")
_TIE = 1e-6
_REACH = 60.0  # on a log or logit scale: a limit that is further off counts as none
_SUPREMUM = (Code.CONVERGED, Code.FLAT, Code.RUNAWAY, Code.NO_FAILURES)


class Limit(NamedTuple):
    linked: float  # infinite if none exists, and NaN if none was found
    mc_se: float
    used: int  # the replays that had a statistic there
    walled: bool = False  # too few replays had one to look any further


NO_LIMIT = Limit(math.nan, math.nan, 0)


def least_replications(tail: float) -> int:
    return math.ceil(1 / tail - 1e-9) - 1


def tail_gap(observed: float, replayed: np.ndarray, tail: float, slope: float) -> Gap:
    """It is above 0 where under a share `tail` of the replays are as large as the observed value.

    The distance to the quantile is smooth in the value tested, so few values find its root. Where
    replays tie with the observed value, only their count tells.
    """
    ordered = np.sort(replayed[~np.isnan(replayed)])
    count, z = len(ordered), -NORMAL.inv_cdf(tail)
    if count < max(least_replications(tail), 2) or math.isnan(observed):
        return Gap(math.nan, math.nan, slope)
    error = math.sqrt(tail * (1 - tail) / count) / NORMAL.pdf(z)
    tie = _TIE * (1 + abs(observed))
    below, not_above = np.searchsorted(ordered, [observed - tie, observed + tie])
    if below == not_above:
        width = max(2 * error, 0.25)
        ranks = [NORMAL.cdf(z + x) * (count + 1) - 1 for x in (-width, 0, width)]
        low, critical, high = np.interp(ranks, np.arange(count), ordered).tolist()
        if 0.02 < (spread := (high - low) / (2 * width)) < math.inf:
            return Gap((observed - critical) / spread, error, slope / spread)
    return Gap(-NORMAL.inv_cdf((count - below + 0.5) / (count + 1)) - z, error, slope)


def _entry(layout: Layout, index: Array, theta: Theta) -> Array:
    return layout.reported(theta)[index]


class Inversion:
    """The limits of a target from one sample. The target's layout has dropped no risk."""

    def __init__(
        self, target: Target, rows: Rows, solution: Solution, tests: Callable[[Theta], Tests]
    ) -> None:
        """`tests` gives the replays, from a theta that is near the estimate."""
        self.target, self.layout, self.rows = target, target.layout, rows
        self.peak, self.finite = solution.code == Code.CONVERGED, np.isin(solution.code, _SUPREMUM)
        self.estimate = self.inside = np.array(solution.theta)
        self.covariance = np.where(self.peak & self.peak[:, None], solution.covariance, 0.0)
        self.frozen = np.zeros(self.layout.size, bool)  # at a hazard of 0
        if not self.peak.all():
            self._without_estimates()
        self.tests = tests(self.estimate)
        self.linked, self.jacobian = target.linearised(self.inside)
        self.se = target.se(self.linked, self.jacobian, self.covariance)
        elsewhere = self.inside + 0.1 * np.sin(1.0 + np.arange(self.layout.size))
        self._slopes = np.nan_to_num([self.jacobian, target.linearised(elsewhere)[1]])

    def _without_estimates(self) -> None:
        """A risk without failures can be bounded if all that it lacks is its scale."""
        layout, rows = self.layout, self.rows
        scales = empty_risks.empty_scales(layout, rows)
        own = empty_risks.unidentified(layout, scales)
        start = np.nan_to_num(run(own_start, layout, rows), posinf=0, neginf=0)
        start = np.where(self.peak, self.estimate, np.where(own, 0.0, start))
        placed = functools.partial(empty_risks.with_expected, layout, rows)
        self.inside = placed(start, scales, 1.0)
        limit = np.where(own | ~self.finite, start, self.estimate)
        self.estimate = placed(limit, scales, empty_risks.NEVER_SEEN)
        if own.sum() > len(scales):
            self.frozen = own

    def _linked_to(self, entries: np.ndarray) -> np.ndarray:
        """These entries of theta, with all whose maximum is not found apart from theirs."""
        found, stacks = entries.copy(), self.layout.stacks(self.rows.coupled())
        while True:
            before = found.sum()
            for stack in stacks:
                found[stack.index[found[stack.index].any(1)]] = True
            if found.sum() == before:
                return found & ~self.frozen

    def _number(self, which: int) -> Callable[[Theta], Array]:
        if self.target.items is None:
            return Partial(_entry, self.layout, np.int64(which))
        return self.target.items[which]

    def _replayed(self, truth: Theta, free: np.ndarray, seeds: Seeds, then: Callable) -> Any:
        """What then(rows, fits, count) launches for tests from this truth; None if none can run."""
        size = batches.launch_size(max(self.tests.numbers, self.layout.size**2))

        def start(seeds: Seeds, count: Any) -> tuple:
            rows, troubles = self.tests.launch(truth, seeds, count)
            given = (np.broadcast_to(x, (len(seeds), len(x))).copy() for x in (truth, free))
            fits = launch(maximise, self.layout, FROM_TRUTH, rows, *given, count)
            return then(rows, fits, count), troubles

        found, troubles = batches.sweep(start, seeds, size)
        if troubles is not None:
            if troubles.broken.any():
                return None
            check_lifetimes(troubles)
        return found

    def limit(self, method: str, which: int, end: int, tail: float, seeds: Seeds) -> Limit:
        """The lower (`end` 0) or the upper (1) limit of one of the target's numbers."""
        if not np.isfinite(self.linked[which]):
            return NO_LIMIT
        if not self._slopes[:, which].any():
            return Limit(self.linked[which], 0.0, len(seeds))
        find = self._calibrated if method == "calibrated" else self._conditional
        return find(which, 2 * end - 1, tail, seeds)

    def _calibrated(self, which: int, sign: int, tail: float, seeds: Seeds) -> Limit:
        free = self._linked_to(self._slopes[:, which].any(0))
        if not (free.any() and self.finite[free].all()):
            return NO_LIMIT
        number, inside = self._number(which), np.where(free, self.inside, self.estimate)
        path = Path(self.layout, number, free, self.rows, inside)
        known = self.peak[free].all() and self.se[which] > 0
        origin, se = sign * self.linked[which], self.se[which] if known else 1.0
        bounded, z, used = self.target.ranges[which] != REAL, -NORMAL.inv_cdf(tail), [0]
        unit = min(se, 3.0) if bounded else se
        scope = origin, unit, min(max(_REACH, 10 * se), 600.0) if bounded else 1e4 * se

        def normal_gap(x: float) -> Gap:
            return Gap(-sign * float(path.at(sign * x).root) - z, 0.02, 1 / se)

        rough = crossing(normal_gap, origin + z * unit, *scope)
        found = math.isfinite(rough.x)

        def replayed_gap(x: float) -> Gap:
            observed, hold = path.at(sign * x), Hold(number, float(sign * x), free)

            def roots(rows: Rows, fits: Solution, count: Any) -> Array:
                given = rows, fits, observed.theta, inside, np.False_, count
                return launch(signed_roots, self.layout, hold, *given).root

            if np.isnan(observed.root):
                return Gap(math.nan, math.nan, 1 / se)
            if (replayed := self._replayed(observed.theta, free, seeds, roots)) is None:
                return Gap(math.nan, math.nan, 1 / se)
            used.append(np.count_nonzero(~np.isnan(replayed)))
            slope = rough.slope if found else 1 / se
            return tail_gap(-sign * float(observed.root), -sign * replayed, tail, slope)

        end = crossing(replayed_gap, rough.x if found else origin + z * unit, *scope)
        return Limit(sign * end.x, end.error, used[-1])

    def parameter_of(self, which: int) -> int:
        """The one parameter that a number depends on."""
        back = np.linalg.inv(self.layout.reported(np.eye(self.layout.size), 0.0).T)
        slopes = abs(self._slopes[:, which] @ back)
        rounding = 1e-10 * (abs(self._slopes[:, which]) @ abs(back))
        entries = np.flatnonzero((slopes > rounding).any(0) & ~self.frozen)
        if len(entries) > 1:
            raise InputError(
                "A conditional interval is for a parameter, or a quantity that depends on only "
                f"one, but {self.target.labels[which]} depends on {len(entries)}. Use the "
                "calibrated interval."
            )
        return int(entries[0]) if len(entries) else -1

    def _conditional(self, which: int, sign: int, tail: float, seeds: Seeds) -> Limit:
        if (entry := self.parameter_of(which)) < 0 or not self.peak[entry]:
            return NO_LIMIT
        layout, mine = self.layout, np.arange(self.layout.size) == entry
        free, reported = self._linked_to(mine), layout.reported(self.estimate)
        se = math.sqrt(layout.reported_covariance(self.covariance)[entry, entry])

        def theta_at(values: Any) -> np.ndarray:
            return layout.theta_of(np.where(mine, np.asarray(values)[..., None], reported))

        def number_at(values: Any) -> np.ndarray:
            return self.target.values(theta_at(values))[..., which]

        rises = np.diff(number_at(reported[entry] + np.array([-se, se])))[0] > 0
        way, used = sign if rises else -sign, [0]

        def gap(x: float) -> Gap:
            fits = self._replayed(theta_at(way * x), free, seeds, lambda _, fits, __: fits[:3:2])
            if fits is None:
                return Gap(math.nan, math.nan, 1 / se)
            exists = (fits[1][:, free] == Code.CONVERGED).all(1)
            estimates = layout.reported(fits[0][exists])[:, entry]
            used.append(len(estimates))
            return tail_gap(0.0, -way * (estimates - reported[entry]) / se, tail, 1 / se)

        origin, bounded = way * reported[entry], layout.ranges[entry] != REAL
        unit = min(se, 3.0) if bounded else se
        reach = min(max(_REACH, 10 * se), 600.0) if bounded else 1e4 * se
        end = crossing(gap, origin - NORMAL.inv_cdf(tail) * unit, origin, unit, reach)
        if end.walled or math.isinf(end.x):
            return Limit(sign * math.inf, 0.0, used[-1], end.walled)
        return self._through(number_at, which, reported[entry], way, sign, end, used[-1])

    def _through(
        self,
        number_at: Callable,
        which: int,
        first: float,
        way: int,
        sign: int,
        end: Crossing,
        used: int,
    ) -> Limit:
        """From a parameter's limit to that of a number which rises or falls with it."""
        if math.isnan(end.x):
            return NO_LIMIT
        last = way * end.x
        *passed, before, after = number_at(
            np.r_[np.linspace(first, last, 30), last - end.error, last + end.error]
        )
        with np.errstate(invalid="ignore"):
            if (sign * np.diff(passed) < -1e-9).any():
                raise InputError(
                    f"{self.target.labels[which]} both rises and falls with its parameter, so it "
                    "has no conditional interval. Use the calibrated interval."
                )
            return Limit(passed[-1], abs(after - before) / 2, used)


class Path:
    """One sample's signed roots for one number. Each search starts from the nearest before it."""

    def __init__(
        self, layout: Layout, number: Callable, free: np.ndarray, rows: Rows, inside: Theta
    ) -> None:
        fit = fit_one(layout, rows, Search(from_given=np.True_), inside, free)
        self._layout, self._hold, self._inside = layout, Hold(number, 0.0, free), inside
        self._sample, self._quick = take((rows, fit), None), batches.is_small_sample(rows.numbers())
        self._found: dict[float, Roots] = {}

    def at(self, goal: float) -> Roots:
        if goal not in self._found:
            reached = [x for x, point in self._found.items() if not np.isnan(point.root)]
            nearest = min(reached, key=lambda x: abs(x - goal), default=None)
            near = self._inside if nearest is None else self._found[nearest].theta
            given = *self._sample, near, self._inside, np.True_, np.int64(1)
            hold = self._hold._replace(goal=float(goal))
            found = run(signed_roots, self._layout, hold, *given, quick=self._quick)
            self._found[goal] = take(found, 0)
        return self._found[goal]
