"""A first-order search with optax, for models too large for a Hessian at every step."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxlife._model.layout import Layout, Theta
from jaxlife._model.prepared import prepare
from jaxlife._runtime.programs import run
from jaxlife._sample.rows import Rows

LARGE = 50  # parameters in one problem


def _descend(layout: Layout, rows: Rows, steps: Array, start: Any, optimizer: Any = None) -> Theta:
    import optax

    solver = optax.with_extra_args_support(optimizer or optax.lbfgs())
    prepared = prepare(rows)
    units = sum(arrays.leaving().sum() for arrays in rows.kinds())

    def loss(theta: Array) -> Array:
        value = -layout.log_likelihood(theta, prepared) / units
        return jnp.where(jnp.isnan(value), jnp.inf, value)

    def step(state: tuple) -> tuple:
        theta, memory, best, lowest, _, count = state
        value, slope = jax.value_and_grad(loss)(theta)
        change, memory = solver.update(slope, memory, theta, value=value, grad=slope, value_fn=loss)
        best, lowest = jnp.where(value < lowest, theta, best), jnp.minimum(value, lowest)
        return theta + change, memory, best, lowest, jnp.abs(slope).max(), count + 1

    start, infinity = layout.starts(prepared)[0] if start is None else start, jnp.array(jnp.inf)
    state = (start, solver.init(start), start, infinity, infinity, 0)
    return lax.while_loop(lambda s: (s[4] > 1e-8) & (s[5] < steps), step, state)[2]


def descend(layout: Layout, rows: Rows, optimizer: Any, steps: int, start: Any) -> Theta:
    """The highest theta that the optimiser reaches, on the mean log-likelihood of a unit."""
    # An optimiser is a user's code, and may read a schedule that has changed since.
    kernel = _descend if optimizer is None else functools.partial(_descend, optimizer=optimizer)
    return run(kernel, layout, rows, np.int64(steps), start, quick=False)
