"""From a survival function to a distribution function and back, without losing either tail.

Throughout, x is the log of u = -log p, for a probability p. It keeps every digit of p near 0 and
of 1 - p near 0, also where they underflow.
"""

import jax
import jax.numpy as jnp
from jax import Array

from jaxlife._numerics import special
from jaxlife._numerics.arrays import stored, traced_once

# log(sinh(u/2) / (u/2)) is the sum of B(2k) u^2k / (2k (2k)!), with Bernoulli's numbers B.
_SERIES = (
    1 / 24,
    -1 / 2880,
    1 / 181440,
    -1 / 9676800,
    1 / 479001600,
    -691 / 15692092416000,
    1 / 1046139494400,
)


def _size(x: Array) -> Array:
    return jnp.exp(jnp.minimum(x, 600.0))  # finite, since 0 times infinity would be NaN


@jax.custom_jvp
@traced_once
def log_complement(x: Array) -> tuple[Array, Array]:
    """log(1 - p), and the log of its derivative in x, which is log(u / (exp(u) - 1))."""
    u = _size(x)
    even = jnp.zeros_like(u)
    for coefficient in reversed(_SERIES):
        even = (even + coefficient) * (u * u)
    near, far = u < 0.6, special.log1p(-jnp.exp(-u))
    return stored(jnp.where(near, x - u / 2 + even, far)), stored(
        jnp.where(near, -u / 2 - even, x - u - far)
    )


@log_complement.defjvp
def _log_complement_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[tuple, tuple]:
    value, log_slope = log_complement(primals[0])
    bend = -special.expm1(log_slope) - _size(primals[0])
    return (value, log_slope), (tangents[0] * jnp.exp(log_slope), tangents[0] * bend)


@traced_once
def reverse(x: Array) -> tuple[Array, Array]:
    """log(-log(1 - p)), which is its own inverse, and the log of minus its derivative in x."""
    far = x > 3.65  # there -log(1 - p) is p, to rounding
    value, log_slope = log_complement(jnp.where(far, 0.0, x))
    reversed_x = special.log(-value)
    return jnp.where(far, -_size(x), reversed_x), jnp.where(far, x, log_slope - reversed_x)
