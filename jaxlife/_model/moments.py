"""Means over a unit's life, by quadrature in its cumulative hazard, which is a unit exponential."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxlife._model.hazards import Life, cumulative_hazard, log_time_at
from jaxlife._numerics.quadrature import exponential_rule


def log_mean(life: Life, log_function: Callable[[Array], Array]) -> Array:
    """The log of the mean of exp(log_function(log T))."""
    points, log_weights = exponential_rule()
    terms = log_function(log_time_at(life, jnp.asarray(points))) + log_weights
    # A formula may overflow far out, where a finite mean has nothing left to gather.
    return jax.nn.logsumexp(jnp.where((points > 30) & ~(terms < jnp.inf), -jnp.inf, terms))


def tail_index(life: Life) -> Array:
    """The a for which S(t) falls as t^-a, judged as far out as the formulas hold."""
    far = log_time_at(life, jnp.ones(())) + np.array([0, 5, 10, 20, 30, 60, 200, 600, 1e4])
    hazard, slope = jax.jvp(lambda x: cumulative_hazard(life, x), (far,), (jnp.ones_like(far),))
    index = slope[jnp.cumprod(jnp.isfinite(hazard + slope)).sum() - 1]
    bounded = any(part.law.family.max_time < np.inf for part in life)
    return lax.stop_gradient(jnp.where(bounded, jnp.inf, index))


def log_moment(life: Life, order: Array | float) -> Array:
    """The log of the mean of T^order, for order > 0: infinite where that does not exist."""
    exists = tail_index(life) > order * (1 + 1e-12)
    return jnp.where(exists, log_mean(life, lambda log_time: order * log_time), jnp.inf)
