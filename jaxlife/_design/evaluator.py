"""A model and its truths, ready to give the expected figures of any plan.

The *figures* of a plan are one vector: the upper triangle of the expected information about theta,
then the expected number of failures, then the expected duration.
"""

import functools
import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxlife._base import checks, limits
from jaxlife._base.errors import InputError, quoted
from jaxlife._base.factors import value_text
from jaxlife._design import chain, independent, simulated, timed
from jaxlife._design.grid import Grid, Stratum
from jaxlife._model.base import AbstractModel, traced_model, warn_of_unread
from jaxlife._model.covariates import per_unit
from jaxlife._model.layout import Params
from jaxlife._model.truth import as_truth, coded_covariates
from jaxlife._numerics import monte_carlo, random
from jaxlife._numerics.random import Key
from jaxlife._plans.plan import Plan
from jaxlife._plans.rules import parts_of
from jaxlife._plans.withdrawal import AtFailures, is_set
from jaxlife._runtime.machine import in_parallel
from jaxlife._sample.profiles import shown
from jaxlife._simulation.schedule import Schedule, schedule_of

METHODS = ("auto", "quadrature", "simulation")
BLOCKS = 50  # of replications, for the jackknife
_STRATA, _PARAMETERS = 16, 40  # the most that a grid holds
_CHECKED_ROWS = 5_000_000  # over all the tests that are fitted to see whether they have an MLE


class Figures(NamedTuple):
    """(1 + BLOCKS, truths, F + 1): the figures, and the same without each block of replications."""

    values: np.ndarray
    simulated: bool
    wild_duration: bool = False


class Share(NamedTuple):
    value: float
    mc_se: float
    tests: int


def withdraws(plan: Plan) -> bool:
    """Whether any unit may be withdrawn before the stop."""
    rules = [part.withdraw for part in parts_of(plan)]
    return any(rule and (not is_set(rule) or any(rule.removals)) for rule in rules)


def jackknife_error(values: np.ndarray) -> np.ndarray:
    """The Monte Carlo error of values[0], for any smooth function of `Figures.values`."""
    with np.errstate(invalid="ignore"):
        return np.sqrt(BLOCKS - 1) * (values[1:] - values[0]).std(0)


class Evaluator:
    def __init__(
        self,
        model: AbstractModel,
        truths: Sequence[Params],
        weights: np.ndarray,
        units: int | Sequence[int],
        *,
        causes: Any,
        covariates: Mapping[str, Any] | None,
        method: str,
        replications: int,
        key: Key,
    ) -> None:
        """`units` are those of each line; or, where they are still open, the number of lines."""
        self.method, self.weights = checks.choice("method", method, METHODS), weights
        self.lines, truths = (
            units if isinstance(units, int) else len(units),
            [*map(as_truth, truths)],
        )
        self.replications = checks.replications(replications, BLOCKS)
        given, factors = coded_covariates(covariates, truths[0])
        self._seed, self.columns = random.seed_of(key), _columns(given)
        traced = traced_model(model).with_factors(factors)
        found = [traced.for_truth(t, units, causes, self.columns) for t in truths]
        self.layout, self.has_lent_labels = found[0][0], truths[0].lends_labels
        if len({(layout, layout.lines, layout.causes) for layout, _ in found}) > 1:
            raise InputError(
                "Every truth must have the same number of causes, and the same labels in the same "
                "order. Give the causes in causes=."
            )
        warn_of_unread(self.layout, self.columns)
        if self.layout.moves_support:
            raise InputError(
                "A design rests on the expected information, which does not describe the estimate "
                "of a threshold. Fix the threshold, or compare plans with jl.study."
            )
        if not 1 <= self.layout.size <= limits.PARAMETERS:
            raise InputError(
                f"A design needs 1 to {limits.PARAMETERS:,} free parameters, "
                f"not {self.layout.size:,}."
            )
        self.thetas = np.array([theta for _, theta in found])
        self._grids = functools.lru_cache(4)(self._new_grids)
        self._chain = functools.lru_cache(2)(self._new_chain)

    def words(self) -> str:
        """The covariates, for a table."""
        columns = dict(zip(self.columns, np.broadcast_arrays(*self.columns.values()), strict=True))
        words = shown(columns, self.layout.factors).items()

        def listed(values: np.ndarray) -> str:
            if self.by_line():
                return "; ".join(map(value_text, values))
            runs = [f"{value_text(x)}*{len(list(same))}" for x, same in itertools.groupby(values)]
            return ",".join(runs[:12] + ["..."] * (len(runs) > 12))

        return ", ".join(f"{name}={listed(values)}" for name, values in words)

    def by_line(self) -> bool:
        return all(len(column) in (1, self.lines) for column in self.columns.values())

    def _per_unit(self, units: Sequence[int]) -> dict[str, np.ndarray]:
        return per_unit(self.columns, units)

    def strata(self, units: Sequence[int]) -> tuple[tuple[Stratum, ...], np.ndarray]:
        """The kinds of unit, and how many there are of each."""
        lines = np.arange(self.lines)
        if self.by_line():
            rows = np.stack(np.broadcast_arrays(lines, *self.columns.values()), 1)
            counts = np.array(units)
        else:
            table = np.stack([np.repeat(lines, units), *self._per_unit(units).values()], 1)
            rows, counts = np.unique(table, axis=0, return_counts=True)
        settings = (tuple(zip(self.columns, row[1:], strict=True)) for row in rows.tolist())
        return tuple(map(Stratum, rows[:, 0].astype(int).tolist(), settings)), counts

    def route(self, plan: Plan) -> str:
        """The name of a module of quadrature, or "simulation", by the structure of the rules."""
        rule, counts = plan.withdraw, self.strata(plan.units)[1]
        small = len(counts) <= _STRATA and self.layout.size <= _PARAMETERS
        plain = is_set(rule) and not (plan.parts or plan.untimed)
        if self.method != "simulation" and small and plain:
            if not withdraws(plan) and plan.inspections is None:
                if independent.is_affordable(plan.stop, counts):
                    return "independent"
            elif timed.applies(plan, counts):
                return "timed"
            elif rule and rule == AtFailures(rule.removals) and len(counts) == 1:
                return "chain" if chain.is_affordable(plan.stop, counts[0]) else self._otherwise()
        return self._otherwise()

    def _otherwise(self) -> str:
        if self.method == "quadrature":
            raise InputError(
                "Quadrature applies to plans of moderate size that withdraw nothing before the "
                "stop, or set numbers of alike units at failures or at times. For this one, use "
                'method="auto" or "simulation".'
            )
        return "simulation"

    def _new_grids(self, strata: tuple[Stratum, ...], size: int, levels: bytes) -> list[Grid]:
        return [Grid(self.layout, x, strata, size, np.frombuffer(levels)) for x in self.thetas]

    def _new_chain(self, units: int, group_size: int) -> chain.Chain:
        grids = self._grids(self.strata([units])[0], group_size, chain.levels(units).tobytes())
        return chain.Chain(grids, units)

    def with_removals(self, plan: Plan, removals: np.ndarray) -> np.ndarray:
        """(N, truths, F + 1), for a plan on the chain's route with each of (N, M) removals."""
        return self._chain(plan.units[0], plan.group_size).figures(plan.stop, removals)

    def figures(self, plan: Plan) -> Figures:
        route = self.route(plan)
        if route == "simulation":
            return self._simulated(plan)
        if plan.withdraw is not None and route == "chain":
            values = self.with_removals(plan, np.array([plan.withdraw.removals]))[0]
        else:
            strata, counts = self.strata(plan.units)
            levels = independent.levels(plan.stop, sum(plan.units))
            grids = self._grids(strata, plan.group_size, levels.tobytes())
            integrate = timed.figures if route == "timed" else independent.figures
            values = np.array([integrate(grid, plan, counts) for grid in grids])
        return Figures(np.broadcast_to(values, (1 + BLOCKS, *values.shape)), False)

    def _schedule(self, plan: Plan) -> Schedule:
        return schedule_of(plan, self._per_unit(plan.units))

    def _seeds(self, truth: int, count: int) -> np.ndarray:
        return random.fold(random.fold(self._seed, truth), np.arange(count))

    def _simulated(self, plan: Plan) -> Figures:
        schedule, count = self._schedule(plan), self.replications
        starts = np.arange(BLOCKS) * count // BLOCKS
        sizes = np.r_[count, count - np.diff(starts, append=count)]

        def of_truth(number: int) -> tuple[np.ndarray, bool]:
            seeds = self._seeds(number, count)
            tests, endless = simulated.observe(self.layout, schedule, self.thetas[number], seeds)
            sums = np.add.reduceat(tests, starts)
            others = np.r_[np.ones((1, BLOCKS)), 1 - np.eye(BLOCKS)] @ sums
            if endless:
                others[:, -1] = np.inf
            long = not endless and tests[:, -1].max() > 10 * tests[:, -1].mean()
            return others / sizes[:, None], bool(long and monte_carlo.ruled_by_few(tests[:, -1]))

        means, wild = zip(*in_parallel(of_truth, range(len(self.thetas))), strict=True)
        return Figures(np.stack(means, 1), True, any(wild))

    def no_mle(self, plan: Plan) -> Share | None:
        """The share of simulated tests without an MLE; None if the plan is too large to try."""
        if chain.most_failures(plan.stop, sum(plan.units)) > 200_000:
            return None
        try:
            schedule = self._schedule(plan)
        except InputError:
            return None
        count = min(self.replications, max(BLOCKS, _CHECKED_ROWS // schedule.numbers()))
        each = np.diff(np.rint(np.cumsum(self.weights) * count), prepend=0).astype(int)
        missing = sum(
            simulated.without_estimate(self.layout, schedule, theta, self._seeds(number, tests))
            for number, (theta, tests) in enumerate(zip(self.thetas, each, strict=True))
            if tests
        )
        share = missing / count
        return Share(share, float(np.sqrt(share * (1 - share) / count)), count)


def _columns(covariates: Mapping[str, Any]) -> dict[str, np.ndarray]:
    columns = {}
    for name, given in covariates.items():
        try:
            column = np.atleast_1d(np.asarray(given, float))
        except (TypeError, ValueError):
            column = np.zeros(0)
        if column.ndim > 1 or not len(column) or not np.isfinite(column).all():
            raise InputError(
                f"The covariate {quoted(name)} needs finite numbers or labels: one, one for each "
                "line, or one for each unit."
            )
        columns[str(name)] = column
    return columns
