"""What is left of exp and log past their first terms, with derivatives that hold at 0."""

import math

import jax.numpy as jnp
from jax import Array

from jaxlife._numerics import special
from jaxlife._numerics.arrays import traced_once


@traced_once
def exp_remainder(x: Array) -> Array:
    """(exp(x) - 1 - x) / x^2."""
    near = jnp.abs(x) < 0.25
    small, large = jnp.where(near, x, 0.0), jnp.where(near, 1.0, x)
    series = jnp.zeros_like(small)
    for order in range(13, 1, -1):
        series = series * small + 1 / math.factorial(order)
    return jnp.where(near, series, (jnp.exp(large) - 1 - large) / large / large)


@traced_once
def exp_ratio(x: Array) -> Array:
    """(exp(x) - 1) / x."""
    near = jnp.abs(x) < 1e-3
    small, large = jnp.where(near, x, 0.0), jnp.where(near, 1.0, x)
    series = 1 + small * (1 / 2 + small * (1 / 6 + small * (1 / 24 + small / 120)))
    return jnp.where(near, series, special.expm1(large) / large)


@traced_once
def log_ratio(x: Array) -> Array:
    """log(1 + x) / x."""
    near = jnp.abs(x) < 1e-3
    small, large = jnp.where(near, x, 0.0), jnp.where(near, 1.0, x)
    series = 1 - small * (1 / 2 - small * (1 / 3 - small * (1 / 4 - small / 5)))
    return jnp.where(near, series, special.log1p(large) / large)
