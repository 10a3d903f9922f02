"""The cumulative hazard of a gamma distribution with rate 1, and its inverse.

JAX's `gammaincc` underflows, and has no second derivative in the shape. Here the work is of fixed
length whatever the shape, so autodiff goes through it in either mode.
"""

import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from jaxlife._numerics import special
from jaxlife._numerics.arrays import stored, traced_once
from jaxlife._numerics.normal_tail import HALF_LOG_TWO_PI, rough_deviate
from jaxlife._numerics.reversal import reverse

_SERIES_END = math.log(2.0)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)
_ORDERS = np.arange(1.0, len(_NODES) + 1)
_STEPS = np.c_[(_NODES + 1) / 2, _WEIGHTS / 2, _ORDERS, (-1) ** _ORDERS / np.cumprod(_ORDERS)]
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
def _moments(order: int) -> Callable[[Array, Array, Array], dict[tuple[int, int], Array]]:
    """For i + j up to `order`, the mean of s^i u^j exp(a s + u) for s from 0 to `reach`.

    Here u = -x expm1(s). Without the powers that is tail / (x f(x) |reach|), and its derivatives
    are further moments. For a small x the same loop sums the series of (F(x) a! / x^a - 1) / a,
    and its derivatives. A loop, since an axis of nodes would not stay in the processor's cache.
    """
    powers = [(i, j) for i in range(order + 1) for j in range(order + 1 - i)]

    def moments(a: Array, log_x: Array, reach: Array) -> dict:
        early, x = log_x < _SERIES_END, jnp.exp(log_x)

        def add(sums: dict, constants: Array) -> tuple[dict, None]:
            node, weight, k, coefficient = constants
            step = reach * node
            fall, share = -x * special.expm1(step), 1 / (-a - k)
            term = jnp.exp(jnp.where(early, k * log_x, a * step + fall))
            term = stored(term * jnp.where(early, -coefficient * share, weight))
            first, second = jnp.where(early, share, step), jnp.where(early, k, fall)
            return {(i, j): sums[i, j] + term * first**i * second**j for i, j in powers}, None

        sums = lax.scan(add, dict.fromkeys(powers, jnp.zeros(())), _STEPS)[0]
        return {(i, j): jnp.where(early, math.factorial(i), 1) * sums[i, j] for i, j in powers}

    def slopes(primals: tuple, tangents: tuple) -> tuple[dict, dict]:
        more, changes = _moments(order + 1)(*primals), dict.fromkeys(powers, jnp.zeros(()))
        for i, j in powers:
            if not isinstance(tangents[0], SymbolicZero):
                changes[i, j] += tangents[0] * more[i + 1, j]
            if not isinstance(tangents[1], SymbolicZero):
                own = jnp.where(primals[1] < _SERIES_END, 0.0, j * more[i, j])
                changes[i, j] += tangents[1] * (more[i, j + 1] + own)
        return {pair: more[pair] for pair in powers}, changes

    moments.__name__ = moments.__qualname__ = f"moments_{order}"  # `without_repeats` goes by it
    function = jax.custom_jvp(traced_once(moments))
    function.defjvp(slopes, symbolic_zeros=True)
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
    total = _moments(0)(a, log_x, reach)[0, 0]
    series = a * log_x - _log_factorial(a) + special.log1p(a * jnp.where(early, total, 0.0))
    log_ratio = special.log(jnp.where(early, 1.0, total)) + special.log(jnp.abs(reach))

    upper = ~early & (jnp.exp(log_x) > a)
    level = special.log(jnp.maximum(-jnp.where(early, series, log_front + log_ratio), 1e-300))
    log_hazard = jnp.where(upper, level, reverse(level)[0])
    lower_rate = log_front + jnp.exp(jnp.where(upper, 0.0, log_hazard))
    return log_hazard, jnp.where(upper, -log_ratio, lower_rate)


@jax.custom_jvp
def gamma_log_hazard(log_shape: Array, log_x: Array) -> Array:
    """log H(x), whose slope in x needs no further moment."""
    return gamma_hazards(log_shape, log_x)[0]


@functools.partial(gamma_log_hazard.defjvp, symbolic_zeros=True)
def _gamma_log_hazard_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    if isinstance(tangents[0], SymbolicZero):
        (found, log_rate), change = gamma_hazards(*primals), jnp.zeros(())
    else:
        (found, log_rate), (change, _) = jax.jvp(
            lambda log_shape: gamma_hazards(log_shape, primals[1]), primals[:1], tangents[:1]
        )
    if not isinstance(tangents[1], SymbolicZero):
        change += tangents[1] * jnp.exp(log_rate - found)
    return found, change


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
