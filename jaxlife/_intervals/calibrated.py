"""Calibrated limits: the signed root of the likelihood ratio, judged by its replayed law.

The replays are from the best fit that has the number at the value tested.
"""

import functools
import math
from typing import Any

import numpy as np
from jax import Array

from jaxlife._fitting.held import Hold, Roots, signed_roots
from jaxlife._fitting.search import fit_one
from jaxlife._fitting.solution import Solution
from jaxlife._fitting.starts import Search
from jaxlife._intervals.crossing import Gap, crossing
from jaxlife._intervals.inversion import NO_LIMIT, Inversion, Limit, scope, tail_gap
from jaxlife._model.layout import Theta
from jaxlife._numerics.arrays import take
from jaxlife._numerics.monte_carlo import NORMAL
from jaxlife._numerics.random import Seeds
from jaxlife._numerics.transforms import UNIT
from jaxlife._quantities.of_line import excess_over
from jaxlife._runtime import batches
from jaxlife._runtime.programs import launch, run
from jaxlife._sample.rows import Rows

_EARLIER = (0.0, 1e-4, 1e-3, 0.01, 0.1, 1.0, 3.0, 10.0, 30.0)  # steps in the log of a threshold
_PRECISION = 1e-8  # of a signed root that needs no replays
_CERTAIN = 15.0  # a logit at which the test of a chance is as good as that of 0 or 1


class Calibration:
    """The signed roots of one of a target's numbers, in the sample and in its replays."""

    def __init__(self, inversion: Inversion, which: int, free: np.ndarray | None = None) -> None:
        """By default, theta is `free` as far as the number's profile can move it."""
        self.inversion, self.number = inversion, inversion.number(which)
        reads = inversion.slopes[:, which].any(0)
        self.free = inversion.linked_to(reads) if free is None else free
        self._without_peak = not inversion.peak[reads & ~inversion.frozen].all()
        self._rests_on_empty = inversion.rests_on_empty(which)
        self.inside = np.where(self.free, inversion.inside, inversion.estimate)
        self._lopsided = inversion.lopsided(which, self.inside)
        self._found: dict[float, Roots] = {}
        how = Search(from_given=np.True_)
        self._fit = fit_one(inversion.layout, inversion.rows, how, self.inside, self.free)

    def _hold(self, goal: float) -> Hold:
        return Hold(excess_over(self.number, float(goal)), self.free)

    def observed(self, goal: float) -> Roots:
        """Each search starts from the nearest one before it."""
        if goal not in self._found:
            reached = [x for x, point in self._found.items() if not np.isnan(point.root)]
            nearest = min(reached, key=lambda x: abs(x - goal), default=None)
            near = self.inside if nearest is None else self._found[nearest].theta
            hold, layout = self._hold(goal), self.inversion.layout
            found = self._search(hold, near)
            if np.isnan(found.root) and layout.has_thresholds:
                found = self._search(hold, self._with_thresholds_held(hold, near))
            others = [self._search(hold, start) for start in self._lopsided]
            self._found[goal] = min([found, *others], key=lambda x: (np.isnan(x.root), abs(x.root)))
        return self._found[goal]

    def _with_thresholds_held(self, hold: Hold, near: Theta) -> Theta:
        """A start that has the number at its goal, by way of the other parameters.

        The shortest way there may take a threshold past the first failure. And a quantile cannot
        come before a threshold, so that is moved earlier until the goal is in reach.
        """
        moved = self.free & self.inversion.layout.is_threshold()
        others = hold._replace(free=self.free & ~moved)
        starts = (self._search(others, near - x * moved).theta for x in _EARLIER)
        return next((start for start in starts if np.isfinite(start).all()), near)

    def _search(self, hold: Hold, near: Theta) -> Roots:
        rows = self.inversion.rows
        given = *take((rows, self._fit), None), near, self.inside, np.True_, np.int64(1)
        quick = batches.is_small_sample(rows.numbers())
        return take(run(signed_roots, self.inversion.layout, hold, *given, quick=quick), 0)

    def launch(self, goal: float, truth: Theta, rows: Rows, fits: Solution, count: Any) -> Array:
        """The roots of replays from a truth that has the number at this goal."""
        given = rows, fits, truth, self.inside, np.False_, count
        hold, quick = self._hold(goal), self.inversion.tests.quick
        return launch(signed_roots, self.inversion.layout, hold, *given, quick=quick).root

    def replayed(self, goal: float, seeds: Seeds) -> np.ndarray:
        """A root for each seed; NaN where there is none."""
        observed, found = self.observed(goal), None
        if not np.isnan(observed.root):
            roots = functools.partial(self.launch, goal, observed.theta)
            found = self.inversion.replayed(observed.theta, self.free, seeds, roots)
        return np.full(len(seeds), np.nan) if found is None else found

    def gap(self, observed: float, replayed: np.ndarray, tail: float, slope: float) -> Gap:
        """As `tail_gap`, but a number that has no peak is not rejected for a small root.

        An estimate at the end of its range cannot follow the data any further. Replays that end
        there too differ only by the other parameters, so they may reject every value.
        """
        found, least = tail_gap(observed, replayed, tail, slope), -math.inf
        if self._rests_on_empty:
            least = _root_without_failures(tail)
        elif self._without_peak:
            least = -NORMAL.inv_cdf(tail)
        if observed - least < found.value:
            return Gap(observed - least, found.error, slope)
        return found


def _root_without_failures(tail: float) -> float:
    """No other outcome is as extreme, so its tail is the likelihood: exp(-root^2 / 2)."""
    return math.sqrt(-2 * math.log(tail))


def calibrated_limit(
    inversion: Inversion, which: int, sign: int, tail: float, seeds: Seeds
) -> Limit:
    """The search starts at the profile limit, and runs over x = sign * value, so outwards."""
    estimate = sign * inversion.linked[which]
    # A threshold can make a chance exactly 0 or 1. Then no slope tells what it depends on.
    may_be_certain = inversion.layout.has_thresholds and inversion.target.ranges[which] == UNIT
    certain = may_be_certain and math.isinf(estimate)
    if not certain and (plain := inversion.plain_limit(which, len(seeds))):
        return plain
    if estimate == math.inf and inversion.peak.all():
        return Limit(sign * estimate, 0.0, len(seeds))
    roots = Calibration(inversion, which, ~inversion.frozen if certain else None)
    if not (roots.free.any() and inversion.finite[roots.free].all()):
        return NO_LIMIT
    known = inversion.peak[roots.free].all() and not certain and inversion.se[which] > 0
    se, z, used = inversion.se[which] if known else 1.0, -NORMAL.inv_cdf(tail), [0]
    origin = math.copysign(_CERTAIN, estimate) if certain else estimate
    origin, unit, reach = scope(origin, se, inversion.target.ranges[which])

    def observed(x: float) -> float:
        return -sign * float(roots.observed(sign * x).root)

    first, slope = origin + z * unit, 1 / se
    if inversion.unfailed:
        root = _root_without_failures(tail)
        end = crossing(
            lambda x: Gap(observed(x) - root, _PRECISION, slope), first, origin, unit, reach
        )
        return Limit(sign * end.x, 0.0, 0, exact=True)
    rough = crossing(lambda x: Gap(observed(x) - z, 0.04, 1 / se), first, origin, unit, reach)
    if math.isfinite(rough.x):
        first, slope = rough.x, rough.slope

    def gap(x: float) -> Gap:
        replayed = -sign * roots.replayed(sign * x, seeds)
        used.append(int(np.count_nonzero(~np.isnan(replayed))))
        return roots.gap(observed(x), replayed, tail, slope)

    if estimate == -math.inf and gap(origin).value > 0:
        return Limit(sign * estimate, 0.0, used[-1])
    end = crossing(gap, first, origin, unit, reach)
    lost = math.isnan(end.x) and may_be_certain
    if lost and gap(max(_CERTAIN, origin + unit)).value < 0:
        return Limit(sign * math.inf, 0.0, used[-1])
    return Limit(sign * end.x, end.error, used[-1])
