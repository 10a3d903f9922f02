"""What is left of exp and log past their first terms, with derivatives that hold at 0."""

import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from jaxlife._numerics import special
from jaxlife._numerics.arrays import traced_once


@functools.cache
def _remainder(order: int) -> Callable[[Array], Array]:
    """The derivative of `exp_remainder` of this order: the mean of (1 - s) s^order exp(s x)."""

    def derivative(x: Array) -> Array:
        near = jnp.abs(x) < 1
        small, large = jnp.where(near, x, 0.0), jnp.where(near, 1.0, x)
        series = jnp.zeros_like(small)
        for k in range(16, -1, -1):
            series = series * small + 1 / (math.factorial(k) * (order + k + 1) * (order + k + 2))
        grown = jnp.exp(large)
        means = [(grown - 1) / large]  # of s^k exp(s x), by parts
        for k in range(1, order + 2):
            means.append((grown - k * means[-1]) / large)
        return jnp.where(near, series, means[-2] - means[-1])

    derivative.__name__ = derivative.__qualname__ = f"remainder_{order}"  # see `operation_key`
    function = jax.custom_jvp(traced_once(derivative))
    function.defjvp(lambda x, dx: (function(x[0]), dx[0] * _remainder(order + 1)(x[0])))
    return function


def exp_remainder(x: Array) -> Array:
    """(exp(x) - 1 - x) / x^2."""
    return _remainder(0)(x)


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
