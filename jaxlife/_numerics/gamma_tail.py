"""The cumulative hazard of a gamma distribution with rate 1, and its inverse.

JAX's `gammaincc` underflows, and has no second derivative in the shape. Here the work is of fixed
length whatever the shape, so autodiff goes through it in either mode.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxlife._numerics import special
from jaxlife._numerics.arrays import traced_once
from jaxlife._numerics.normal_tail import HALF_LOG_TWO_PI, rough_deviate
from jaxlife._numerics.reversal import reverse

_SERIES_END = math.log(2.0)
_ORDERS = np.arange(1.0, 25.0)
_COEFFICIENTS = (-1) ** _ORDERS / np.cumprod(_ORDERS)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)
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


def _log_tail_ratio(a: Array, x: Array) -> Array:
    """log(tail / (x f(x))), for the tail that lies away from a, by Gauss-Legendre in log time."""
    size, place = lax.stop_gradient((a, x))
    gap = jnp.abs(place - size)
    # Bounds on the cut-off, from exp(s) - 1 - s >= s^2/2 and exp(-s) - 1 + s >= s^2/(2 + s).
    above = 2 * _DEPTH / (gap + jnp.hypot(gap, jnp.sqrt(2 * _DEPTH * place)))
    above = jnp.minimum(above, jnp.log1p((_DEPTH + size * above) / place))
    linear = 2 * gap - _DEPTH
    below = 4 * _DEPTH / (linear + jnp.hypot(linear, jnp.sqrt(8 * _DEPTH * size)))
    reach = jnp.where(place > size, above, -below)
    step = reach * ((_NODES + 1) / 2)
    mean = (_WEIGHTS / 2 * jnp.exp(a * step - x * special.expm1(step))).sum()
    return special.log(mean) + special.log(jnp.abs(reach))


@traced_once
def gamma_hazards(log_shape: Array, log_x: Array) -> tuple[Array, Array]:
    """log H(x) and log(x h(x)), for scalars."""
    log_x = jnp.minimum(log_x, 600.0)
    a, x, distance = jnp.exp(log_shape), jnp.exp(log_x), log_x - log_shape
    log_power = a * log_x - _log_factorial(a)

    # log(x f(x)). For a large shape Stirling's form avoids a difference of huge terms.
    close = jnp.abs(distance) < 1
    small = jnp.where(close, distance, 0.0)
    deviance = jnp.where(close, a * (special.expm1(small) - small), x - a - a * distance)
    large = a > 10
    size = jnp.where(large, a, 10.0)
    stirling = log_shape / 2 - HALF_LOG_TWO_PI - 1 / (12 * size) - _stirling_rest(size)
    log_front = jnp.where(large, stirling - deviance, log_power + log_shape - x)

    early = log_x < _SERIES_END
    powers = jnp.exp(_ORDERS * jnp.where(early, log_x, 0.0))
    series = log_power + jnp.log1p((powers * (_COEFFICIENTS * a / (a + _ORDERS))).sum())
    log_ratio = _log_tail_ratio(a, jnp.where(early, 2.0, x))

    upper = ~early & (x > a)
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
