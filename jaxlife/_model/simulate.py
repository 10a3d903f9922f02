"""Simulated samples."""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxlife._base import checks, limits
from jaxlife._base.errors import InputError
from jaxlife._model.base import AbstractModel, as_model
from jaxlife._model.covariates import per_unit
from jaxlife._model.engine import simulate_batch
from jaxlife._model.layout import Layout, Params
from jaxlife._numerics import batching, random
from jaxlife._numerics.random import Key
from jaxlife._plans.plan import Plan, as_plan
from jaxlife._plans.schedule import Schedule, schedule_of
from jaxlife._sample.rows import Rows
from jaxlife._sample.sample import Sample


def simulate_chunk(
    layout: Layout, schedule: Schedule, theta: Array, seeds: Array, batches: Array
) -> Rows:
    one = functools.partial(simulate_batch, layout, schedule, theta)
    # A step of a walk is little work, so several batches take it together.
    joined = math.gcd(len(seeds), max(1, 128 // seeds.shape[1])) if schedule.walk else 1
    rows = batching.loop_batches(
        one, seeds.reshape(len(seeds) // joined, -1), -(-batches // joined)
    )
    return jax.tree.map(lambda x: x.reshape(*seeds.shape, *x.shape[2:]), rows)


simulator = batching.compiled(simulate_chunk, static=1)


def chunk_shape(layout: Layout, numbers: int) -> tuple[int, int]:
    """(batches, width) to simulate and to fit samples of so many padded rows."""
    return batching.batch_shape(max(numbers, layout.size**2))


def simulate_many(layout: Layout, schedule: Schedule, theta: np.ndarray, seeds: np.ndarray) -> Rows:
    """A batch of rows on the host, one test for each seed."""
    shape = chunk_shape(layout, schedule.numbers())
    kernel = functools.partial(simulator, layout, schedule, theta)
    rows = batching.concatenate(
        batching.call_chunk(kernel, seeds[index], shape)
        for index in batching.chunks(len(seeds), shape[0] * shape[1])
    )
    if any(np.isnan(block.time).any() for block in rows.blocks()):
        raise InputError(
            "The model gives lifetimes that are not numbers at these true values. Check that each "
            "parameter of the family is within its range for every unit."
        )
    return rows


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
        truth: Its parameters. Each is a scalar, or has the shape that `by` gives it.
        plan: The plan, whose `units` set the number of lines.
        key: An integer or a JAX key. Replication i depends on nothing but the key and i, and a
            single sample is replication 0.
        replications: The size of the batch; by default, one sample.
        causes: The number of causes, or their labels; by default, as many as `truth` implies.
        covariates: For a model that needs them, each column's name with one value for every unit,
            line after line.
    """
    columns = per_unit(covariates, as_plan(plan).units)
    layout, theta = as_model(model)._for_truth(truth, len(plan.units), causes, columns)
    schedule = schedule_of(plan, columns)
    count = 1 if replications is None else checks.replications(replications)
    if count * len(plan.units) * schedule.size * (len(layout.causes) + 2) > limits.CELLS:
        raise InputError(
            f"{count:,} such samples hold more than the limit of {limits.CELLS:,} numbers. "
            "Simulate fewer at a time, or use jl.study, which keeps no samples."
        )
    seeds = random.fold(random.seed_of(key), np.arange(count))
    rows = simulate_many(layout, schedule, theta, seeds)
    batch = Sample(jax.tree.map(np.asarray, rows), layout.lines, layout.causes, plan)
    return batch[0] if replications is None else batch
