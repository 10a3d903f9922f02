"""The cumulative hazard of a gamma distribution with rate 1, and its inverse.

JAX's `gammaincc` underflows, and has no second derivative in the shape. Here the work is of fixed
length whatever the shape, so autodiff goes through it in either mode.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from jaxlife._numerics import special
from jaxlife._numerics.arrays import row_sum, stored, traced_once
from jaxlife._numerics.normal_tail import HALF_LOG_TWO_PI, rough_deviate
from jaxlife._numerics.reversal import reverse

_SERIES_END = math.log(2.0)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)
_ORDERS = np.arange(1.0, len(_NODES) + 1)
_COEFFICIENTS = (-1) ** _ORDERS / np.cumprod(_ORDERS)
_DEPTH = 40.0  # an integrand is cut off where it has fallen by exp(-40)


def _stirling_rest(a: Array | float) -> Array | float:
    """log Gamma(a) - (a - 1/2) log a + a - log(2 pi)/2 - 1/(12 a), for a >= 10."""
    r = 1 / a
    s = r * r
    tail = 1 / 1680 - s * (1 / 1188 - s * (691 / 360360 - s / 156))
    return -r * s * (1 / 360 - s * (1 / 1260 - s * tail))


def _log_factorial(a: Array) -> Array:
    """log Gamma(1 + a) from log Gamma(11 + a), in a form that keeps its digits as a falls to 0."""
    steps = jnp.log1p(a / np.arange(1.0, 12.0))
    weights = jnp.where(np.arange(11) == 10, 10.5 + a, -1.0)
    change = _stirling_rest(11 + a) - _stirling_rest(11.0) - a / (132 * (11 + a))
    return (weights * steps).sum() + a * (math.log(11) - 1) + change


def _reach(a: Array, x: Array) -> Array:
    """How far in log time the tail that lies away from a extends."""
    gap = jnp.abs(x - a)
    # Bounds on the cut-off, from exp(s) - 1 - s >= s^2/2 and exp(-s) - 1 + s >= s^2/(2 + s).
    above = 2 * _DEPTH / (gap + jnp.hypot(gap, jnp.sqrt(2 * _DEPTH * x)))
    above = jnp.minimum(above, special.log1p((_DEPTH + a * above) / x))
    linear = 2 * gap - _DEPTH
    below = 4 * _DEPTH / (linear + jnp.hypot(linear, jnp.sqrt(8 * _DEPTH * a)))
    return stored(jnp.where(x > a, above, -below))


@functools.cache
def _moment(i: int, j: int) -> Callable[[Array, Array, Array], Array]:
    """The mean of s^i u^j exp(a s + u) for s from 0 to `reach`, where u = -x expm1(s).

    Without the powers that is tail / (x f(x) |reach|), and its derivatives are further moments.
    For a small x the same nodes sum the series of (F(x) a! / x^a - 1) / a, and its derivatives.
    """

    def moment(a: Array, log_x: Array, reach: Array) -> Array:
        early, step = log_x < _SERIES_END, reach * ((_NODES + 1) / 2)
        fall = -jnp.exp(log_x) * special.expm1(step)
        terms = jnp.exp(jnp.where(early, _ORDERS * log_x, a * step + fall))
        series = _COEFFICIENTS * math.factorial(i) * _ORDERS**j / -((-a - _ORDERS) ** (i + 1))
        return stored(row_sum(terms * jnp.where(early, series, _WEIGHTS / 2 * step**i * fall**j)))

    def slope(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
        value, change = function(*primals), jnp.zeros(())
        if not isinstance(tangents[0], SymbolicZero):
            change += tangents[0] * _moment(i + 1, j)(*primals)
        if not isinstance(tangents[1], SymbolicZero):
            own = jnp.where(primals[1] < _SERIES_END, 0.0, j * value)
            change += tangents[1] * (_moment(i, j + 1)(*primals) + own)
        return value, change

    moment.__name__ = moment.__qualname__ = f"moment_{i}_{j}"  # `without_repeats` goes by the name
    function: Any = jax.custom_jvp(traced_once(moment))
    function.defjvp(slope, symbolic_zeros=True)
    return function


@traced_once
def gamma_log_front(log_shape: Array, log_x: Array) -> Array:
    """log(x f(x)). For a large shape Stirling's form avoids a difference of huge terms."""
    log_x = jnp.minimum(log_x, 600.0)
    a, x, distance = jnp.exp(log_shape), jnp.exp(log_x), log_x - log_shape
    close = jnp.abs(distance) < 1
    small = jnp.where(close, distance, 0.0)
    deviance = jnp.where(close, a * (special.expm1(small) - small), x - a - a * distance)
    large = a > 10
    size = jnp.where(large, a, 10.0)
    stirling = log_shape / 2 - HALF_LOG_TWO_PI - 1 / (12 * size) - _stirling_rest(size)
    return jnp.where(large, stirling - deviance, a * log_x - x + (log_shape - _log_factorial(a)))


@traced_once
def gamma_hazards(log_shape: Array, log_x: Array) -> tuple[Array, Array]:
    """log H(x) and log(x h(x)), for scalars."""
    log_x = jnp.minimum(log_x, 600.0)
    a, early, log_front = jnp.exp(log_shape), log_x < _SERIES_END, gamma_log_front(log_shape, log_x)
    reach = _reach(*lax.stop_gradient((a, jnp.where(early, 2.0, jnp.exp(log_x)))))
    total = _moment(0, 0)(a, log_x, reach)
    series = a * log_x - _log_factorial(a) + special.log1p(a * jnp.where(early, total, 0.0))
    log_ratio = special.log(jnp.where(early, 1.0, total)) + special.log(jnp.abs(reach))

    upper = ~early & (jnp.exp(log_x) > a)
    level = special.log(jnp.maximum(-jnp.where(early, series, log_front + log_ratio), 1e-300))
    log_hazard = jnp.where(upper, level, reverse(level)[0])
    lower_rate = log_front + jnp.exp(jnp.where(upper, 0.0, log_hazard))
    return log_hazard, jnp.where(upper, -log_ratio, lower_rate)


@jax.custom_jvp
@traced_once
def gamma_log_quantile(log_shape: Array, log_hazard: Array) -> Array:
    """The log x at which log H(x) = `log_hazard`, for scalars, by Newton's method."""
    a, hazard = jnp.exp(log_shape), jnp.exp(log_hazard)
    # F(x) <= x^a / a! bounds the root below, and Bernstein's inequality above.
    low = (_log_factorial(a) - jnp.exp(reverse(log_hazard)[0])) / a
    high = special.log(a + jnp.sqrt(2 * a * hazard) + hazard)
    root = 1 - 1 / (9 * a) + rough_deviate(hazard) / (3 * jnp.sqrt(a))  # Wilson and Hilferty
    start = jnp.clip(log_shape + 3 * special.log(jnp.maximum(root, 0.0)), low, high)

    def improve(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        log_x, _, count = state
        found, log_rate = gamma_hazards(log_shape, log_x)
        error = log_hazard - found
        return jnp.clip(log_x + error * jnp.exp(found - log_rate), low, high), error, count + 1

    def unfinished(state: tuple[Array, Array, Array]) -> Array:
        return (jnp.abs(state[1]) > 1e-8) & (state[2] < 30)  # the last step squares the error

    return lax.while_loop(unfinished, improve, (start, jnp.ones(()), jnp.array(0)))[0]


@gamma_log_quantile.defjvp
def _gamma_log_quantile_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    log_x = gamma_log_quantile(*primals)
    (found, log_rate), (moved, _) = jax.jvp(
        lambda log_shape: gamma_hazards(log_shape, log_x), primals[:1], (jnp.ones(()),)
    )
    return log_x, (tangents[1] - moved * tangents[0]) * jnp.exp(found - log_rate)
