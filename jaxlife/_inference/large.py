"""A first-order climb with optax, for models too large for a Hessian at every step."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxlife._model.layout import Layout
from jaxlife._model.terms import prepare
from jaxlife._numerics import batching
from jaxlife._sample.rows import Rows

LARGE = 50  # parameters in one strand


def _descend(layout: Layout, optimizer: Any, rows: Rows, steps: Array) -> Array:
    import optax

    solver = optax.with_extra_args_support(optimizer or optax.lbfgs())
    terms = prepare(rows)
    units = sum(block.leaving().sum() for block in rows.blocks())

    def loss(theta: Array) -> Array:
        value = -layout.log_likelihood(theta, terms) / units
        return jnp.where(jnp.isnan(value), jnp.inf, value)

    def step(state: tuple) -> tuple:
        theta, memory, best, lowest, _, count = state
        value, slope = jax.value_and_grad(loss)(theta)
        change, memory = solver.update(slope, memory, theta, value=value, grad=slope, value_fn=loss)
        best, lowest = jnp.where(value < lowest, theta, best), jnp.minimum(value, lowest)
        return theta + change, memory, best, lowest, jnp.abs(slope).max(), count + 1

    start, infinity = layout.starts(terms)[0], jnp.array(jnp.inf)
    state = (start, solver.init(start), start, infinity, infinity, 0)
    return lax.while_loop(lambda s: (s[4] > 1e-8) & (s[5] < steps), step, state)[2]


_climb = batching.compiled(_descend, static=2)


def climb(layout: Layout, rows: Rows, optimizer: Any, steps: int) -> np.ndarray:
    """The highest theta that the optimiser reaches, on the mean log-likelihood of a unit."""
    return np.asarray(_climb(layout, optimizer, rows, steps))
