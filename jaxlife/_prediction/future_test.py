"""The failure times of a test that is yet to be run, by running it on each truth."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxlife._base.errors import InputError
from jaxlife._model.layout import Layout, Theta
from jaxlife._numerics import random
from jaxlife._numerics.random import Key, Seeds
from jaxlife._plans.plan import Plan, as_plan
from jaxlife._plans.stopping import AtFailure
from jaxlife._plans.withdrawal import AtFailures
from jaxlife._prediction.source import NUMBERS, Lives, Source, simulated_quantiles
from jaxlife._prediction.survivors import survivors
from jaxlife._runtime import batches
from jaxlife._simulation.schedule import Schedule, schedule_of
from jaxlife._simulation.simulator import simulate_batch

_FUTURES = 10  # tests for each truth, where they are small
_MOST_FAILURES = 200  # that get a row without being asked for


def _failure_times(
    layout: Layout, schedule: Schedule, theta: Theta, seeds: Seeds
) -> Float[Array, "futures rows"]:
    """In no order, and infinite in a row that is no failure."""
    arrays = simulate_batch(layout, schedule, theta, seeds).exact
    return jnp.where(arrays.failures.sum(-2) > 0, arrays.time, jnp.inf).reshape(len(seeds), -1)


class FutureTest:
    """A plan for all the sample's lines together, or for each one alone."""

    def __init__(
        self,
        source: Source,
        plan: Plan,
        orders: np.ndarray | None,
        line: Any,
        covariates: Mapping[str, float | str] | None,
    ) -> None:
        self.source, self.joint = source, len(as_plan(plan).units) > 1
        if plan.parts:
            raise InputError(
                "Under separate plans each line is a test of its own. Predict for one at a time, "
                "with its own plan and line (line=, or --line)."
            )
        lines, rule = len(source.sample.lines), plan.withdraw
        if self.joint and (len(plan.units) != lines or line is not None):
            raise InputError(
                f"A plan for several lines needs units for each of the sample's {lines}, and no "
                "line (line=, or --line). For one line, give the plan one number of units."
            )
        timeless = rule is None or (isinstance(rule, AtFailures) and rule.until == np.inf)
        if source.fit is not None and (self.joint or not timeless):
            raise InputError(
                "A fit predicts a future test only of one line whose withdrawals do not depend on "
                "the time. For this plan, predict from a posterior (jl.posterior, or --prior)."
            )
        most = int(schedule_of(plan).steps)
        if orders is None and most > _MOST_FAILURES:
            raise InputError(
                f"This test can see {most:,} failures. Choose some (order=, or --order)."
            )
        self.orders = np.arange(1, most + 1) if orders is None else orders
        if (last := int(self.orders.max())) > most:
            raise InputError(
                f"This test sees at most {most:,} failures, and so no failure {last:,}."
            )
        self.plan = Plan(plan.units, AtFailure(most), rule, group_size=plan.group_size)
        self.kinds = survivors(source, 0, line, covariates)

    def columns(self) -> dict[str, Any]:
        lines = [None] if self.joint else [self.source.sample.lines[x] for x in self.kinds.line]
        size = len(lines) * len(self.orders)
        return {
            "line": [line for line in lines for _ in self.orders],
            "age": np.zeros(size),
            "units": np.full(size, sum(self.plan.units) * self.plan.group_size),
            "order": np.tile(self.orders, len(lines)),
        }

    def _schedule(self, kind: int) -> Schedule:
        """For one line alone, the others have no units."""
        values = {
            name: np.full(sum(self.plan.units), x[0]) for name, x in self.kinds.covariates.items()
        }
        schedule, lines = schedule_of(self.plan, values), len(self.source.sample.lines)
        if self.joint:
            return schedule
        units = schedule.units * (np.arange(lines) == self.kinds.line[kind])
        covariates = jax.tree.map(lambda x: x.repeat(lines, 0), schedule.covariates)
        return dataclasses.replace(schedule, units=units, covariates=covariates)

    def _times(self, kind: int, truths: np.ndarray, key: Key) -> np.ndarray:
        """(truths, futures, orders)"""
        source, schedule, parts = self.source, self._schedule(kind), []
        futures = min(_FUTURES, max(1, 10 * NUMBERS // (len(truths) * schedule.numbers())))
        numbers = futures * schedule.numbers()
        lives = Lives.of(source, self.kinds.take(np.full(futures * len(self.orders), kind)))
        for at in batches.indices(len(truths), max(1, NUMBERS // numbers)):
            # The simulator has the streams below 100 of a replication's seed.
            seeds = random.fold(
                random.fold(random.seed_of(key), at)[:, None], 100 + np.arange(futures)
            )
            thetas = truths[at] if source.fit is None else np.tile(source.theta, (len(at), 1))
            given = _failure_times, source.layout, schedule
            every = batches.each(*given, over=(thetas, seeds), numbers=numbers, quick=False)
            times = np.sort(every)[..., self.orders - 1].reshape(len(at), -1)
            if source.fit is not None:  # a truth changes the clock, and not the order of events
                seen = np.isfinite(times)
                times = lives.matching(truths[at], thetas, np.where(seen, times, 0.0))
                times = np.where(seen, times, np.inf)
            parts.append(times)
        return np.concatenate(parts).reshape(len(truths), futures, -1)

    def quantiles(self, truths: np.ndarray, shares: np.ndarray, key: Key) -> np.ndarray:
        """(rows, 2, shares): the quantiles, and their Monte Carlo errors."""
        return np.array(
            [
                simulated_quantiles(self.source, times, shares)
                for kind in range(1 if self.joint else len(self.kinds.time))
                for times in np.moveaxis(self._times(kind, truths, key), -1, 0)
            ]
        )
