"""The MLE with its intervals, and the bootstrap nested in each replication."""

import dataclasses
import itertools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxlife._base import checks
from jaxlife._base.errors import InputError
from jaxlife._fitting.replay import Replay
from jaxlife._fitting.solution import Solution
from jaxlife._intervals import bootstrap_limits as formulas
from jaxlife._intervals import fit
from jaxlife._intervals.bootstrap_limits import Draws, Spread
from jaxlife._intervals.conditional import parameter_of
from jaxlife._intervals.confidence import SIDES
from jaxlife._intervals.inversion import Inversion, least_replications
from jaxlife._intervals.profile import Profiler
from jaxlife._intervals.replayed import (
    REPLAYED,
    checked_replications,
    limit_of,
    resting_on_spacings,
)
from jaxlife._intervals.resampling import planned_tests
from jaxlife._intervals.results import wald_limits
from jaxlife._model.layout import Layout
from jaxlife._model.objectives import Spacings
from jaxlife._numerics import random
from jaxlife._numerics.arrays import take
from jaxlife._quantities.target import Target
from jaxlife._runtime.batches import Packing
from jaxlife._runtime.programs import fetch, launch
from jaxlife._simulation.simulate import check_lifetimes
from jaxlife._studies.by_objective import fitted_by, require_order
from jaxlife._studies.cell import Cell, Method, Outcome, Replications, Status
from jaxlife._studies.entries import choices
from jaxlife._studies.sided import Sided

_MOST_RESAMPLES = 1_000_000  # which one replication holds at a time, with their covariances


def _search_was_corrected(cell: Cell) -> bool:
    """Generation 1 could miss the highest peak, or a peak far from the covariates' origin."""
    layout = cell.layout
    scatter = any(family.traits.scatter for row in layout.families for family in row)
    return scatter or layout.multimodal or layout.standardising is not None


class MLE(Sided):
    points: tuple[str, ...] = ("estimate",)

    def __init__(
        self,
        label: str = "mle",
        intervals: Any = ("wald", "wald_log"),
        side: str = "both",
        replications: Any = 1000,
    ) -> None:
        self.label, self.side = label, checks.choice("side", side, SIDES)
        self.intervals = choices("interval of the MLE,", intervals, fit.METHODS)
        self.replayed = [name for name in self.intervals if name in REPLAYED]
        self.replays = checks.whole("replications", replications, 2, _MOST_RESAMPLES)

    def settings(self) -> dict[str, Any]:
        replays = {"replications": self.replays} if self.replayed else {}
        return {
            "method": "mle",
            "intervals": list(self.intervals),
            **self.side_setting(),
            **replays,
        }

    def for_cell(self, cell: Cell) -> Method:
        if self.replayed:
            checked_replications(self.replays, self.confidence(cell))
        if self.replayed and cell.layout.has_thresholds:
            with resting_on_spacings(self.replayed):
                require_order(cell, "spacings")
            if self.intervals[1:]:
                raise InputError(
                    "With a free threshold, many samples have a calibrated interval but no "
                    "estimate, and so no other interval. Give calibrated a method of its own, with "
                    'intervals = ["calibrated"] and another label.'
                )
            return _ThresholdLimits(self.label, self.intervals, self.side, self.replays)
        for target in cell.targets if "conditional" in self.intervals else ():
            slopes = np.nan_to_num(
                target.linearised(0.3 * np.sin(1.0 + np.arange(cell.layout.size)))[1]
            )
            for which, row in enumerate(slopes):
                parameter_of(target, which, row[None])
        return super().for_cell(cell)

    def generation(self, cell: Cell) -> int:
        return super().generation(cell) + _search_was_corrected(cell)

    def work(self, cell: Cell) -> float:
        each = 50 * ("profile" in self.intervals) + 20 * (self.replays + 200) * len(self.replayed)
        return 1 + len(cell.labels) * each

    def run(self, shared: Replications) -> Outcome:
        cell, solution, count = shared.cell, shared.launched[0], np.int64(shared.count)
        confidence = self.confidence(cell)
        found = [
            launch(_wald, part, self.intervals, confidence.central, solution, count)
            for target in cell.targets
            for part in target.parts()
        ]
        status, (points, limits) = shared.fit_status(), _joined(take(fetch(found), slice(count)))
        if "profile" in self.intervals and (used := status == Status.USED).any():
            (rows, fits), limits = take((shared.rows, shared.solution), used), limits.copy()
            for target, at in shared.columns():
                profiler = Profiler(target, rows, fits, sweep=True)
                ends = target.natural(profiler.limits(confidence.central, confidence.ends))
                limits[used, self.intervals.index("profile"), :, at] = ends.swapaxes(0, 1)
        if self.replayed:
            limits = limits.copy()
            self._add_replayed(shared, np.flatnonzero(status == Status.USED), limits)
        return self.opened(cell, Outcome(status, points, limits, np.zeros((count, 0))))

    def _add_replayed(self, shared: Replications, used: np.ndarray, limits: np.ndarray) -> None:
        cell, confidence = shared.cell, self.confidence(shared.cell)
        layout, fits = cell.layout.standardised(cell.schedule.columns), shared.solution
        if layout.standardising is not None:
            back = np.linalg.inv(layout.reported(np.eye(layout.size), 0.0))
            covariance = back.T @ np.nan_to_num(fits.covariance) @ back
            fits = fits._replace(theta=layout.theta_of(fits.theta), covariance=covariance)
        tests = planned_tests(layout, cell.schedule)
        for index, (target, at) in itertools.product(used, shared.columns()):
            rows, solution = take((shared.rows, fits), index)
            inversion = Inversion(_standardised(target, layout), rows, solution, lambda _: tests)
            if inversion.frozen.all():
                continue
            seeds = random.fold(shared.stream(2)[index], np.arange(self.replays))
            for name, end in itertools.product(self.replayed, confidence.ends):
                found = [
                    limit_of(name, inversion, which, end, confidence.tail, seeds).linked
                    for which in range(len(target.labels))
                ]
                limits[index, self.intervals.index(name), end, at] = target.natural(np.array(found))


class _ThresholdLimits(MLE):
    """Calibrated limits need no estimate. They come without one, so that every sample counts."""

    points = ()

    def run(self, shared: Replications) -> Outcome:
        if shared.cell.layout.objective is None:
            shared = fitted_by(shared, Spacings())
        outcome = shared.blank(self, shared.fit_status())
        self._add_replayed(shared, np.arange(shared.count), outcome.limits)
        outcome.status[~np.isnan(outcome.limits).all((1, 2, 3))] = Status.USED
        return self.opened(shared.cell, outcome)


def _reported_item(layout: Layout, item: Any, theta: Array) -> Array:
    return item(layout.reported(theta))


def _standardised(target: Target, layout: Layout) -> Target:
    """The same numbers, as functions of the theta of a layout whose terms are standardised."""
    items = target.items
    if items is not None and layout.standardising is not None:
        items = tuple(Partial(_reported_item, layout, item) for item in items)
    return dataclasses.replace(target, layout=layout, items=items)


def _joined(parts: list) -> Any:
    """The results of a target's parts, along their last axis."""
    return jax.tree.map(lambda *x: np.concatenate(x, -1) if x[1:] else x[0], *parts)


def _draws(target: Target, solution: Solution, count: Array) -> Draws:
    found = target.with_se(solution.theta, solution.covariance, count)
    return Draws(*(jnp.where(solution.converged()[:, None], x, jnp.nan) for x in found))


def _stacked(limits: list, like: Array) -> Array:
    """From each interval's (2, fits, numbers) limits to those of an `Outcome`."""
    return jnp.moveaxis(jnp.array(limits).reshape(len(limits), 2, *like.shape), 2, 0)


def _wald(
    target: Target, methods: tuple[str, ...], level: Array, solution: Solution, count: Array
) -> tuple[Array, Array]:
    """The points and the limits. Those of any other method are NaN."""
    linked, se = _draws(target, solution, count)
    limits = [
        wald_limits(name, level, target, linked, se if name.startswith("wald") else se * jnp.nan)
        for name in methods
    ]
    return target.natural(linked)[:, None], _stacked(limits, linked)


class NestedBootstrap(Sided):
    points = ("mean",)
    quality = ("resamples_left_out",)

    def __init__(
        self,
        label: str = "bootstrap",
        replications: Any = 1000,
        intervals: Any = formulas.USUAL,
        side: str = "both",
    ) -> None:
        self.label, self.side = label, checks.choice("side", side, SIDES)
        self.resamples = checks.whole("replications", replications, 2, _MOST_RESAMPLES)
        self.intervals = choices("bootstrap interval", intervals, formulas.METHODS)

    def settings(self) -> dict[str, Any]:
        return {
            "method": "bootstrap",
            "replications": self.resamples,
            "intervals": list(self.intervals),
            **self.side_setting(),
        }

    def for_cell(self, cell: Cell) -> Method:
        least = least_replications(self.confidence(cell).tail)
        if set(self.intervals) - {"normal"} and self.resamples < least:
            raise InputError(
                f"The limits of a {100 * cell.level:g}% interval lie beyond the most extreme of "
                f"{self.resamples:,} resamples. Give the bootstrap at least {least:,} replications."
            )
        return self

    def generation(self, cell: Cell) -> int:
        """In the first, one resample that lacked a quantity also cost the whole replication."""
        quantities = any(target.items is not None for target in cell.targets)
        return 1 + (quantities or _search_was_corrected(cell))

    def work(self, cell: Cell) -> float:
        return self.resamples + 100

    def run(self, shared: Replications) -> Outcome:
        cell, outcome = shared.cell, shared.blank(self, shared.fit_status())
        used = np.flatnonzero(outcome.status == Status.USED)
        if not len(used):
            return outcome
        theta, covariance = take(shared.solution[:2], used)
        parts, fits = [part for target in cell.targets for part in target.parts()], []
        for part in parts:
            linked, jacobian = part.linearised(theta)
            fits.append(
                (Draws(linked, part.se(linked, jacobian, covariance)), jacobian @ covariance)
            )

        level = self.confidence(cell).central
        replay, launched = Replay(cell.layout, cell.layout, cell.schedule), []
        for index, packing, (solution, troubles) in replay.of_truths(
            theta, shared.stream(0)[used], self.resamples
        ):
            given, count = take(fits, np.resize(index, packing.sets)), np.int64(len(index))
            figures = [
                self.figures(part, level, packing, solution, count, *fit)
                for part, fit in zip(parts, given, strict=True)
            ]
            launched.append((used[index], figures, troubles))

        for index, figures, troubles in fetch(launched):
            check_lifetimes(troubles)
            mean, limits, kept, converged = take(_joined(figures), slice(len(index)))
            outcome.quality[index, 0] = 1 - kept.min(1) / self.resamples  # the most that any lost
            enough = converged[:, 0] >= 2
            outcome.status[index[~enough]] = Status.NO_ESTIMATE
            outcome.points[index[enough], 0] = mean[enough]
            outcome.limits[index[enough]] = limits[enough]
        return self.opened(cell, outcome)

    def figures(
        self,
        target: Target,
        level: float,
        packing: Packing,
        solution: Solution,
        count: Any,
        fit: Draws,
        directions: Any,
    ) -> tuple[Array, ...]:
        """For the first `count` fits of a launch: the mean, the limits, and the resamples used."""
        shape = self.intervals, packing, self.resamples
        spread, acceleration, mean, converged = launch(
            _spread, target, *shape, solution, count, fit, directions
        )
        given = level, fit, spread.ordered(), acceleration
        return mean, *launch(_limits, target, self.intervals, *given), converged


def _spread(
    target: Target,
    methods: tuple[str, ...],
    packing: Packing,
    resamples: int,
    solution: Solution,
    count: Array,
    fit: Draws,
    directions: Array,
) -> tuple[Spread, Array | None, Array, Array]:
    draws = _draws(target, solution, count * packing.per_set * packing.size)
    draws, scores, converged = jax.tree.map(
        lambda x: packing.by_set(x, resamples), (draws, solution.score, solution.converged())
    )
    acceleration = None
    if "bca" in methods:
        acceleration = formulas.score_acceleration(formulas.score_powers(scores, directions))
    mean = jnp.nanmean(target.natural(draws.linked), 0)
    spread = formulas.spread_of(methods, target, fit, draws)
    return spread, acceleration, mean, converged.sum(0)[:, None]


def _limits(
    target: Target,
    methods: tuple[str, ...],
    level: Array,
    fit: Draws,
    ordered: Spread,
    acceleration: Array | None,
) -> tuple[Array, Array]:
    limits: list = []
    kept = ordered.used
    for name in methods:
        levels = formulas.levels_of(name, level, fit, ordered, acceleration)
        found = formulas.bootstrap_limits(name, levels, target, fit, ordered)
        limits, kept = [*limits, found.limits], jnp.minimum(kept, found.used)
    return _stacked(limits, fit.linked), kept
