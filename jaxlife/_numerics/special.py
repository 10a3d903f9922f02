"""Elementary functions that vectorise on a CPU and keep their derivatives in both tails.

XLA calls the scalar C library for a float64 log, log1p or expm1, which costs four times as much
as these polynomials. They are accurate to a few units in the last place.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxlife._numerics.arrays import stored, traced_once

TINY = 2.2250738585072014e-308  # the smallest normal number; XLA flushes smaller ones to 0
_SQRT_HALF_BITS, _ONE_BITS, _TWO_TO_52_BITS = 0x3FE6A09E667F3BCD, 0x3FF << 52, 0x433 << 52


def _log_ratio(s: Array) -> Array:
    """log((1 + s) / (1 - s)) for |s| <= 0.172, by its Taylor series."""
    square = s * s
    series = square * (2 / 19)
    for odd in range(17, 1, -2):
        series = (series + 2 / odd) * square
    return s * (2 + series)


def log_near_one(x: Array, excess: Array | None = None) -> Array:
    """The log, without derivatives. Near 1 it is taken from the `excess` of x over 1, if given."""
    bits = lax.bitcast_convert_type(x, jnp.int64)
    # Before AVX-512 no vector instruction converts a 64-bit integer, or shifts one with its sign.
    moved = bits + (_ONE_BITS - _SQRT_HALF_BITS)
    placed = lax.shift_right_logical(moved, jnp.int64(52)) | _TWO_TO_52_BITS
    exponent = lax.bitcast_convert_type(placed, jnp.float64) - (2.0**52 + 1023)
    mantissa = lax.bitcast_convert_type((moved & (2**52 - 1)) + _SQRT_HALF_BITS, jnp.float64)
    above = mantissa - 1 if excess is None else jnp.where(exponent == 0, excess, mantissa - 1)
    value = exponent * math.log(2) + _log_ratio(above / (mantissa + 1))
    edge = jnp.where(x >= TINY, x, jnp.where(x >= 0, -jnp.inf, jnp.nan))
    return stored(jnp.where((x >= TINY) & (x < jnp.inf), value, edge))


@jax.custom_jvp
@traced_once
def log(x: ArrayLike) -> Array:
    return log_near_one(jnp.asarray(x, float))


log.defjvp(lambda primals, tangents: (log(primals[0]), tangents[0] / primals[0]))


@jax.custom_jvp
def _reciprocal(x: Array) -> Array:
    return 1 / x


_reciprocal.defjvp(
    lambda x, dx: (_reciprocal(x[0]), -(dx[0] * _reciprocal(x[0])) * _reciprocal(x[0]))
)


@jax.custom_jvp
def steady_log(x: Array) -> Array:
    """`log`, with one division for all its derivatives."""
    return log(x)


steady_log.defjvp(lambda x, dx: (steady_log(x[0]), dx[0] * _reciprocal(x[0])))


@jax.custom_jvp
@traced_once
def log1p(x: Array) -> Array:
    return log_near_one(1 + x, x)


log1p.defjvp(lambda primals, tangents: (log1p(primals[0]), tangents[0] / (1 + primals[0])))


@jax.custom_jvp
@traced_once
def expm1(x: Array) -> Array:
    series = x * (1 / math.factorial(13))
    for order in range(12, 1, -1):
        series = (series + 1 / math.factorial(order)) * x
    return stored(jnp.where(jnp.abs(x) < 0.35, x * (1 + series), jnp.exp(x) - 1))


expm1.defjvp(lambda primals, tangents: (expm1(primals[0]), tangents[0] * jnp.exp(primals[0])))


@jax.custom_jvp
@traced_once
def _sigmoids(z: Array) -> tuple[Array, Array]:
    """sigmoid(z) and sigmoid(-z)."""
    decay = jnp.exp(-jnp.abs(z))
    large = 1 / (1 + decay)
    small = decay * large
    return jnp.where(z > 0, large, small), jnp.where(z > 0, small, large)


@_sigmoids.defjvp
def _sigmoids_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[tuple, tuple]:
    up, down = _sigmoids(primals[0])
    change = tangents[0] * (up * down)
    return (up, down), (change, -change)


@jax.custom_jvp
@traced_once
def softplus_pair(z: Array) -> tuple[Array, Array]:
    """log(1 + exp(z)) and log(1 + exp(-z)), for the price of one."""
    decay = jnp.exp(-jnp.abs(z))
    halve = decay > math.sqrt(2) - 1
    ratio = jnp.where(halve, decay - 1, decay) / (decay + jnp.where(halve, 3.0, 2.0))
    excess = stored(jnp.where(halve, math.log(2), 0.0) + _log_ratio(ratio))
    return jnp.maximum(z, 0) + excess, jnp.maximum(-z, 0) + excess


@softplus_pair.defjvp
def _softplus_pair_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[tuple, tuple]:
    up, down = _sigmoids(primals[0])
    return softplus_pair(primals[0]), (tangents[0] * up, -tangents[0] * down)


def softplus(z: Array) -> Array:
    return softplus_pair(z)[0]


def log_expm1(x: Array) -> Array:
    """log(exp(x) - 1) for x > 0."""
    far = x > 50
    return jnp.where(far, x, log(expm1(jnp.where(far, 50.0, x))))


def log1mexp(x: Array) -> Array:
    """log(1 - exp(-x)) for x > 0."""
    near = x < math.log(2)
    close = log(-expm1(-jnp.where(near, x, 0.5)))
    return jnp.where(near, close, log1p(-jnp.exp(-jnp.where(near, 1.0, x))))


def log_sum_exp(terms: list[Array]) -> Array:
    """log(sum(exp(term))) over a few arrays that broadcast together."""
    if len(terms) == 1:
        return terms[0]
    return jax.nn.logsumexp(jnp.stack(jnp.broadcast_arrays(*terms)), axis=0)
