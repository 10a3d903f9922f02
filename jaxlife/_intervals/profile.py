"""Profile likelihood: its curve, and the limits at which it crosses the chi-squared cut-off."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxlife._fitting.drivers import Likelihood
from jaxlife._fitting.irregular import sample_edges
from jaxlife._fitting.search import FROM_GIVEN, fit_one, search_batch
from jaxlife._fitting.solution import Solution
from jaxlife._fitting.starts import Search
from jaxlife._model.layout import Layout, Theta
from jaxlife._model.prepared import prepare
from jaxlife._numerics import derivatives, newton
from jaxlife._numerics.arrays import concatenate, take
from jaxlife._numerics.monte_carlo import normal_limit
from jaxlife._numerics.newton import Code, Point, Rules
from jaxlife._numerics.transforms import REAL
from jaxlife._quantities.target import Target
from jaxlife._runtime import batches
from jaxlife._runtime.programs import run
from jaxlife._sample.rows import Rows

_STIFFNESS = 100.0  # of the spring on a quantity, against the likelihood's own curvature
_SEARCH = Search(from_given=np.True_, trusted=15.0, tolerance=1e-12)


class Points(NamedTuple):
    """Points of profile curves, one for each task."""

    linked: np.ndarray
    drop: np.ndarray  # of the log-likelihood from its maximum; NaN where the search failed
    theta: np.ndarray


def _penalised(
    likelihood: Callable, quantity: Callable, start: Theta, goal: Any, spring: Any
) -> tuple:
    """Maximise the log-likelihood with a spring that pulls one quantity towards a goal.

    Whatever value the quantity ends at, the result is the highest point with that value: exactly
    on its profile curve. So the quantity need not be solved for any parameter. Both functions give
    a value, a gradient and a Hessian, in a kernel or on the host.
    """

    def objective(theta: Theta, _: Any) -> Point:
        (value, score, hessian), (linked, slope, bend) = likelihood(theta), quantity(theta)
        pull = spring * (linked - goal)
        hessian = hessian - pull * bend - spring * slope * slope[:, None]
        return Point(theta, value - pull * (linked - goal) / 2, score - pull * slope, hessian)

    every = np.ones(len(start), bool)
    found = newton.maximise(objective, start, Rules(every, ~every, 1e-14))
    return quantity(found.x)[0], likelihood(found.x)[0], found.x, found.code


def _penalised_kernel(layout: Layout, linked: Callable, rows: Rows, *task: Any) -> tuple:
    likelihood = functools.partial(layout.second_order, rows=prepare(rows))
    return _penalised(likelihood, functools.partial(derivatives.dense, linked), *task)


def _in_order(parts: list, kinds: np.ndarray) -> Any:
    """The results of tasks that were done kind by kind, in the order of the tasks."""
    return take(concatenate(parts), np.argsort(np.argsort(kinds, kind="stable")))


class Profiler:
    """Profiles of a target for R fits. A task is a fit and one of the target's K numbers."""

    def __init__(self, target: Target, rows: Rows, solution: Solution, sweep: bool = False) -> None:
        """`rows` and `solution` are of one sample, or of a batch."""
        self.target, self.single = target, np.ndim(rows.group_size) == 0
        self.rows, self.solution = take((rows, solution), None if self.single else ...)
        self._quick = not sweep and batches.is_small(8 * len(self.solution.code), rows.numbers())
        theta = np.where(solution.code == Code.CONVERGED, solution.theta, np.nan)
        linked, jacobian = target.linearised(theta, second_order=self.single)
        self.estimates = linked, target.se(linked, jacobian, solution.covariance)
        self.linked, self.se = np.atleast_2d(*self.estimates)  # (R, K)
        with np.errstate(all="ignore"):  # (R, K, P): how theta follows each number, at first
            self.tangent = jacobian @ self.solution.covariance / self.se[..., None] ** 2

    def points(
        self, fit: np.ndarray, which: np.ndarray, goal: np.ndarray, start: np.ndarray
    ) -> Points:
        """For each task, the point of its curve at or near `goal`, searching from `start`."""
        held = self._hold if self.target.items is None else self._pull
        linked, drop, theta, code = held(fit, which, goal, start)
        reached = (code == Code.CONVERGED) | (code > Code.NO_FAILURES)  # a supremum will do
        return Points(linked, np.where(reached & np.isfinite(drop), drop, np.nan), theta)

    def _hold(
        self, fit: np.ndarray, which: np.ndarray, goal: np.ndarray, start: np.ndarray
    ) -> tuple:
        """An intercept is an entry of theta only where its terms are not centred."""
        centred = self.target.layout
        jacobian = centred.reported(np.eye(centred.size), 0.0)
        moves = centred.reported(np.zeros(centred.size)) != 0
        moves |= np.count_nonzero(jacobian, axis=0) > 1
        scale, parts = 1 / jacobian.diagonal(), []
        for uncentred in np.unique(moves[which]):
            mine = moves[which] == uncentred
            layout = centred.uncentred() if uncentred else centred
            first = layout.theta_of(centred.reported(start[mine])) if uncentred else start[mine]
            value = goal[mine] * scale[which[mine]]
            drop, theta, code = self._held(layout, fit[mine], which[mine], value, first)
            theta = centred.theta_of(layout.reported(theta)) if uncentred else theta
            parts.append((goal[mine], drop, theta, code))
        return _in_order(parts, moves[which])

    def _held(
        self,
        layout: Layout,
        fit: np.ndarray,
        which: np.ndarray,
        goal: np.ndarray,
        start: np.ndarray,
    ) -> tuple:
        tasks = np.arange(len(fit))
        free = np.arange(layout.size) != which[:, None]
        start = np.where(free, start, goal[:, None])
        if self.single:
            rows, each = take(self.rows, 0), zip(start, free, strict=True)
            found = Solution(
                *map(
                    np.array, zip(*(fit_one(layout, rows, _SEARCH, *x) for x in each), strict=True)
                )
            )
        else:
            found = search_batch(layout, take(self.rows, fit), _SEARCH, start, free, self._quick)
        drop = self.solution.values[fit, which] - found.values[tasks, which]
        return drop, found.theta, found.code[tasks, which]

    def _pull(
        self, fit: np.ndarray, which: np.ndarray, goal: np.ndarray, start: np.ndarray
    ) -> tuple:
        tasks, layout, parts = (
            (start, goal, _STIFFNESS / self.se[fit, which] ** 2),
            self.target.layout,
            [],
        )
        for number in np.unique(which):
            linked, mine = (self.target.items or ())[number], np.flatnonzero(which == number)
            if self.single:
                functions = self._likelihood, functools.partial(run, derivatives.dense, linked)
                parts += [
                    jax.tree.map(lambda x: np.array([x]), _penalised(*functions, *take(tasks, at)))
                    for at in mine
                ]
                continue
            over, numbers = (take(self.rows, fit[mine]), *take(tasks, mine)), self.rows.numbers()
            parts.append(
                batches.each(
                    _penalised_kernel, layout, linked, over=over, numbers=numbers, quick=False
                )
            )
        linked, value, theta, code = _in_order(parts, which)
        return linked, self.solution.log_likelihood[fit] - value, theta, code

    @functools.cached_property
    def _likelihood(self) -> Likelihood:
        return Likelihood(self.target.layout, take(self.rows, 0))

    def limits(self, level: float) -> np.ndarray:
        """(2, K) or (2, R, K) linked limits: infinite if none exists, NaN if none was found."""
        side, fit, which = np.nonzero(np.broadcast_to(self.se > 0, (2, *self.se.shape)))
        sign, centre, se = 2.0 * side - 1, self.linked[fit, which], self.se[fit, which]
        # Past this distance a positive number would leave the range of floats.
        bounded = np.array([kind != REAL for kind in self.target.ranges])[which]
        reach = np.where(bounded, 700 - sign * centre, 1e12 * se)
        edge = np.where(sign > 0, self._edges()[fit, which], np.inf)
        reach = np.minimum(reach, edge - centre - 1e-9)

        def at(task: np.ndarray, distance: np.ndarray, start: np.ndarray) -> Points:
            return self.points(fit[task], which[task], centre[task] + sign[task] * distance, start)

        slope = self.tangent[fit, which] * sign[:, None]
        z = normal_limit(level)
        found, farthest = _crossing(at, z, se, reach, self.solution.theta[fit], slope)
        for task in np.flatnonzero(np.isnan(found)):
            if self._diverges(fit[task], which[task], farthest[task], sign[task], z):
                found[task] = np.inf
        limits = np.stack([np.where(self.se == 0, self.linked, np.nan)] * 2)
        limits[side, fit, which] = np.where(np.isinf(found), sign * edge, found)
        return limits[:, 0] if self.single else limits

    def _edges(self) -> np.ndarray:
        """(R, K): a threshold can be no later than the first failure."""
        if self.target.items is not None or not self.target.layout.has_thresholds:
            return np.full(self.se.shape, np.inf)
        return sample_edges(self.target.layout, self.rows)

    def _diverges(self, fit: int, which: int, last: np.ndarray, sign: float, z: float) -> bool:
        """Whether a point just past the last one reached is plausible, and makes it infinite.

        A mean can cease to exist inside the confidence region, where no search can follow it.
        """
        steps = np.array([[1e-3], [1e-2], [0.1], [1]])
        beyond = last + steps * (last - self.solution.theta[fit])
        beyond = beyond[self.target.values(beyond)[:, which] == sign * np.inf]
        if not len(beyond):
            return False
        there = fit_one(self.target.layout, take(self.rows, fit), FROM_GIVEN, beyond[0], False)
        return bool(2 * (self.solution.log_likelihood[fit] - there.log_likelihood) < z**2)

    def curve(self, which: int, goals: np.ndarray) -> Points:
        """One fit's profile of one number at these linked goals, followed out from the estimate."""
        centre, first = self.linked[0, which], np.zeros(1, int)
        found = {}
        for side in (goals >= centre, goals < centre):
            theta = self.solution.theta
            for index in sorted(
                np.flatnonzero(side).tolist(), key=lambda i: abs(goals[i] - centre)
            ):
                found[index] = point = self.points(first, first + which, goals[[index]], theta)
                theta = theta if np.isnan(point.drop[0]) else point.theta
        return concatenate(found[index] for index in range(len(goals)))


def _crossing(
    at: Callable[[np.ndarray, np.ndarray, np.ndarray], Points],
    z: float,
    se: np.ndarray,
    reach: np.ndarray,
    theta: np.ndarray,
    slope: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Go out from each estimate until the root of twice the drop is z, then close in on that.

    The root is nearly linear in the distance, so the secant method needs few steps. It gives
    the limits, and the last theta inside each.
    """
    count = len(se)
    result, active = np.where(reach > 0, np.nan, np.inf), reach > 0
    # A curve has levelled off if its last long step gained next to nothing.
    crossed, levelled = np.zeros((2, count), bool)
    inner, inner_root, outer = np.zeros(count), np.zeros(count), np.full(count, np.inf)
    last, last_root, level = np.zeros(count), np.zeros(count), np.zeros(count, int)
    theta, slope, distance = (
        theta.copy(),
        np.nan_to_num(slope),
        np.minimum(z * se, np.minimum(reach, np.maximum(se, 3))),
    )
    for _ in range(80):
        task = np.flatnonzero(active)
        if not len(task):
            break
        d = distance[task]
        point = at(task, d, theta[task] + slope[task] * (d - inner[task])[:, None])
        root = np.sqrt(2 * np.maximum(point.drop, 0))
        below, failed = root < z, np.isnan(root)

        flat = below & (np.abs(root - inner_root[task]) < 1e-7) & (outer[task] == np.inf)
        level[task] = np.where(flat, level[task] + 1, 0)
        long = below & (d - inner[task] > 0.1 * d)
        levelled[task[long]] = (root - inner_root[task] < 1e-3 * (z - root))[long]
        with np.errstate(all="ignore"):
            moved = (point.theta - theta[task]) / (d - inner[task])[:, None]
            secant = d + (z - root) * (d - last[task]) / (root - last_root[task])
        mine = task[below]
        slope[mine], theta[mine] = np.nan_to_num(moved[below]), point.theta[below]
        inner[mine], inner_root[mine] = d[below], root[below]
        outer[task[~below]] = d[~below]
        last[task[~failed]], last_root[task[~failed]] = d[~failed], root[~failed]

        low, high = inner[task], outer[task]
        closed = high - low <= 1e-11 * np.minimum(high, 1e300)
        hit = (np.abs(root - z) < 1e-9) | ((closed | (secant == d)) & (np.abs(root - z) < 1e-4))
        endless = below & ((level[task] >= np.where(d > 30, 1, 3)) | (d >= reach[task]))
        endless |= failed & levelled[task] & ~crossed[task]  # no search can follow it further
        crossed[task[root >= z]] = True
        result[task[hit]], result[task[endless & ~hit]] = point.linked[hit], np.inf
        active[task[hit | endless | closed]] = False
        farthest = np.where(high < np.inf, high, np.minimum(3 * low, reach[task]))
        fallback = np.where(high < np.inf, (low + high) / 2, farthest)
        distance[task] = np.where((secant > low) & (secant < farthest), secant, fallback)
    return result, theta
