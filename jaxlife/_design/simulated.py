"""What only simulated tests can tell of a plan. Every plan gets the same random numbers."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlife._base.errors import InputError
from jaxlife._inference import many
from jaxlife._model.engine import simulate_batch
from jaxlife._model.layout import Layout
from jaxlife._model.simulate import chunk_shape
from jaxlife._model.terms import prepare
from jaxlife._numerics import batching
from jaxlife._plans.schedule import Schedule
from jaxlife._sample.rows import Rows


def _observe_chunk(
    layout: Layout, schedule: Schedule, theta: Array, seeds: Array, batches: Array
) -> Array:
    def one(rows: Rows) -> Array:
        hessian = layout.second_order(theta, prepare(rows))[2]
        failures = sum(block.failures.sum() for block in rows.blocks())
        ends = [
            jnp.where(block.leaving() > 0, block.time if block.upper is None else block.upper, 0.0)
            for block in rows.blocks()
        ]
        duration = jnp.stack([end.max() for end in ends]).max()
        return jnp.append(-hessian[np.triu_indices(layout.size)], jnp.stack([failures, duration]))

    def batch(seeds: Array) -> Array:
        return jax.vmap(one)(simulate_batch(layout, schedule, theta, seeds))

    return batching.loop_batches(batch, seeds, batches)


_observe = batching.compiled(_observe_chunk, static=1)


def observe(layout: Layout, schedule: Schedule, theta: np.ndarray, seeds: np.ndarray) -> np.ndarray:
    """(seeds, F + 1): each test's observed information at the truth, failures and duration."""
    shape = chunk_shape(layout, schedule.numbers())
    kernel = functools.partial(_observe, layout, schedule, theta)
    parts = (seeds[index] for index in batching.chunks(len(seeds), shape[0] * shape[1]))
    values = np.concatenate([batching.call_chunk(kernel, part, shape) for part in parts])
    if not np.isfinite(values).all():
        raise InputError(
            "Some simulated tests have an information that is not a number at these true values. "
            "Check that each parameter of the family is within its range for every unit."
        )
    return values


def without_estimate(
    layout: Layout, schedule: Schedule, theta: np.ndarray, seeds: np.ndarray
) -> int:
    """How many of the simulated tests give no MLE."""
    solution = many.Replay(layout, layout, schedule).fits(theta, seeds)[0]
    return int((~solution.converged()).sum())
