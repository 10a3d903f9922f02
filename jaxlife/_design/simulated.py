"""What only simulated tests can tell of a plan. Every plan gets the same random numbers."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlife._base.errors import InputError
from jaxlife._fitting.replay import Replay
from jaxlife._model.layout import Layout, Theta
from jaxlife._model.prepared import prepare
from jaxlife._numerics.random import Seeds
from jaxlife._runtime import batches, loops
from jaxlife._runtime.programs import launch
from jaxlife._sample.rows import Rows
from jaxlife._simulation.schedule import Schedule
from jaxlife._simulation.simulate import Troubles, check_lifetimes
from jaxlife._simulation.simulator import simulate_tests


def _observe(layout: Layout, schedule: Schedule, theta: Theta, seeds: Seeds, count: Array) -> tuple:
    def one(rows: Rows) -> Array:
        hessian = layout.second_order(theta, prepare(rows))[2]
        failures = sum(arrays.failures.sum() for arrays in rows.kinds())
        ends = [
            jnp.where(
                arrays.leaving() > 0, arrays.time if arrays.upper is None else arrays.upper, 0.0
            )
            for arrays in rows.kinds()
        ]
        duration = jnp.stack([end.max() for end in ends]).max()
        return jnp.append(-hessian[np.triu_indices(layout.size)], jnp.stack([failures, duration]))

    def tile(seeds: Array) -> tuple[Array, Array | None]:
        rows, endless = simulate_tests(layout, schedule, theta, seeds)
        return jax.vmap(one)(rows), endless

    return loops.map_tiles(tile, seeds, count, loops.width(max(schedule.numbers(), layout.size**2)))


def observe(
    layout: Layout, schedule: Schedule, theta: np.ndarray, seeds: np.ndarray
) -> tuple[np.ndarray, bool]:
    """(seeds, F + 1): each test's observed information at the truth, failures and duration.

    And whether any test would never have ended, since too many of its units never fail.
    """
    size = batches.launch_size(max(schedule.numbers(), layout.size**2))
    values, endless = batches.sweep(
        functools.partial(launch, _observe, layout, schedule, theta), seeds, size
    )
    if not np.isfinite(values).all():
        raise InputError(
            "Some simulated tests have an information that is not a number at these true values. "
            "Check that each parameter of the family is within its range for every unit."
        )
    check_lifetimes(Troubles(np.zeros(0, bool), endless))
    return values, endless is not None and bool(endless.any())


def without_estimate(
    layout: Layout, schedule: Schedule, theta: np.ndarray, seeds: np.ndarray
) -> int:
    """How many of the simulated tests give no MLE."""
    solution = Replay(layout, layout, schedule).fits(
        theta, seeds, batches.is_small(len(seeds), schedule.numbers())
    )
    return int((~solution.converged()).sum())
