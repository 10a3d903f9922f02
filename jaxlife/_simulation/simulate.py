"""Simulated samples."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool

from jaxlife._base import checks, limits
from jaxlife._base.errors import InputError, warn
from jaxlife._model.base import AbstractModel, traced_model
from jaxlife._model.covariates import per_unit
from jaxlife._model.layout import Layout, Params, Theta
from jaxlife._model.truth import as_truth, coded_covariates
from jaxlife._numerics import random
from jaxlife._numerics.arrays import Either
from jaxlife._numerics.random import Key, Seeds
from jaxlife._plans.plan import Plan, as_plan
from jaxlife._runtime import batches, loops
from jaxlife._runtime.programs import launch
from jaxlife._sample.rows import Rows
from jaxlife._sample.sample import Observed, Sample
from jaxlife._simulation.lives import Tables, inverse_tables
from jaxlife._simulation.schedule import Schedule, schedule_of
from jaxlife._simulation.simulator import simulate_tests


class Troubles(NamedTuple):
    broken: Bool[Either, " batch"]  # some time is not a number
    endless: Bool[Either, " batch"] | None  # the test waited for a failure that never came


def simulate_launch(
    layout: Layout,
    schedule: Schedule,
    theta: Theta,
    seeds: Seeds,
    count: Array,
    tables: Tables | None = None,
) -> tuple[Rows, Troubles]:
    """A test for each of the first `count` seeds, and what went wrong in it."""
    tables = inverse_tables(layout, schedule, theta) if tables is None else tables

    def tile(seeds: Seeds) -> tuple[Rows, Troubles]:
        rows, endless = simulate_tests(layout, schedule, theta, seeds, tables)
        return rows, Troubles(jnp.isnan(rows.exact.time.sum((1, 2))), endless)

    # A step of a walk is little work, so more tests take it together.
    width = max(loops.width(schedule.numbers()), 128 * schedule.walk)
    return loops.map_tiles(tile, seeds, count, width)


def check_lifetimes(troubles: Troubles) -> None:
    if troubles.broken.any():
        raise InputError(
            "The model gives lifetimes that are not numbers at these true values. Check that each "
            "parameter of the family is within its range for every unit, and that any withdrawal "
            "rule of your own gives a number."
        )
    if troubles.endless is not None and troubles.endless.any():
        warn(
            "Some units of this model never fail, so a simulated test waited for a failure that "
            "never came. It was ended at its last failure, with the survivors withdrawn there, "
            "which can bias estimates. Give the plan a time limit."
        )


def simulate_many(
    layout: Layout, schedule: Schedule, theta: Theta, seeds: Seeds, quick: bool = False
) -> Rows:
    """A batch of rows on the host, one test for each seed."""
    start = functools.partial(launch, simulate_launch, layout, schedule, theta, quick=quick)
    rows, troubles = batches.sweep(start, seeds, batches.launch_size(schedule.numbers()))
    check_lifetimes(troubles)
    return rows


def count_endless(layout: Layout, schedule: Schedule, theta: Theta, seeds: Seeds) -> int:
    """How many of these tests wait for a failure that never comes."""

    def start(part: Seeds, count: Any) -> Array | None:
        return launch(simulate_launch, layout, schedule, theta, part, count)[1].endless

    endless = batches.sweep(start, seeds, batches.launch_size(schedule.numbers()))
    return 0 if endless is None else int(endless.sum())


def simulate(
    model: AbstractModel,
    truth: Params,
    plan: Plan,
    *,
    key: Key = 0,
    replications: int | None = None,
    causes: int | Sequence[str] | None = None,
    covariates: Mapping[str, Any] | None = None,
) -> Sample:
    """Run a test under `plan` on units drawn from `model`, or a batch of such tests.

    Args:
        model: The model.
        truth: Its parameters. Each is a scalar, has the shape that `by` gives it, or is a dict by
            the labels of lines or causes. A fit gives its estimates and a posterior its medians,
            and the new sample then has their labels.
        plan: The plan, whose `units` set the number of lines.
        key: An integer or a JAX key. Replication i depends on nothing but the key and i, and a
            single sample is replication 0.
        replications: The size of the batch; by default, one sample.
        causes: The number of causes, or their labels; by default, as many as `truth` implies.
        covariates: For a model that needs them, each column's name with one value for every unit,
            line after line. Text is a factor, whose reference is the level without a true slope.

    Examples:
        >>> plan = jl.plans.type_ii(10, 5)
        >>> sample = jl.simulate(jl.Model("exponential"), {"rate": 2}, plan, key=0)
        >>> sample.failures, sample.withdrawals
        (array([[5]]), array([5]))
    """
    given, factors = coded_covariates(covariates, true := as_truth(truth))
    columns, traced = per_unit(given, as_plan(plan).units), traced_model(model)
    layout, theta = traced.with_factors(factors).for_truth(true, plan.units, causes, columns)
    schedule = schedule_of(plan, columns)
    count = 1 if replications is None else checks.replications(replications)
    if count * len(plan.units) * schedule.size * (len(layout.causes) + 2) > limits.NUMBERS:
        raise InputError(
            f"{count:,} such samples hold more than the limit of {limits.NUMBERS:,} numbers. "
            "Simulate fewer at a time, or use jl.study, which keeps no samples."
        )
    seeds = random.fold(random.seed_of(key), np.arange(count))
    rows = simulate_many(layout, schedule, theta, seeds)
    batch = Sample(Observed(rows), layout.lines, layout.causes, plan, factors)
    return batch[0] if replications is None else batch
