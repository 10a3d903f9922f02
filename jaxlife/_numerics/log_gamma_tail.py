"""The hazards of Prentice's standardised log gamma, which passes smoothly through the normal.

With a = 1 / q^2, a exp(q W) has the gamma distribution of shape a. Near q = 0 that shape has no
derivatives to speak of, so there the density of W itself is integrated.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxlife._numerics import special
from jaxlife._numerics.arrays import stored, traced_once
from jaxlife._numerics.gamma_tail import gamma_hazards, gamma_log_front
from jaxlife._numerics.normal_tail import HALF_LOG_TWO_PI
from jaxlife._numerics.remainders import exp_remainder
from jaxlife._numerics.reversal import log_complement

_NEARLY_NORMAL = 0.25
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(28)
_DEPTH = 38.0  # the integrand is cut off where it has fallen by exp(-38)


def _reach(q: Array, slope: Array, bend: Array) -> Array:
    """Where the log density has fallen by about `_DEPTH`: two of Newton's steps from a parabola."""
    reach = 2 * _DEPTH / (slope + jnp.hypot(slope, jnp.sqrt(2 * _DEPTH * bend)))
    for _ in range(2):
        rest = reach * exp_remainder(q * reach)
        reach -= (reach * (slope + bend * rest) - _DEPTH) / (slope + bend * reach * (1 + q * rest))
    return stored(reach)


def _log_tail_ratio(q: Array, slope: Array, bend: Array) -> Array:
    """log(tail / density), where the log density falls with this slope and this curvature."""
    reach = _reach(*lax.stop_gradient((q, slope, bend)))
    step = reach * ((_NODES + 1) / 2)
    fall = step * (slope + bend * step * exp_remainder(q * step))
    return special.log((_WEIGHTS / 2 * jnp.exp(-fall)).sum() * reach)


def _log_peak(q: Array) -> Array:
    """log f(0)."""
    near = jnp.abs(q) < _NEARLY_NORMAL
    small, log_size = jnp.where(near, q, 0.0), special.log(jnp.abs(jnp.where(near, 1.0, q)))
    stirling = jnp.zeros_like(q)
    for coefficient in reversed(_STIRLING):
        stirling = stirling * small**4 + coefficient
    far = gamma_log_front(-2 * log_size, -2 * log_size) + log_size
    return stored(jnp.where(near, -HALF_LOG_TWO_PI - stirling * small * small, far))


@traced_once
def log_gamma_density(q: Array, w: Array) -> Array:
    """log f(w), for scalars."""
    return _log_peak(q) - w * w * exp_remainder(jnp.minimum(q * w, 300.0))


def _nearly_normal(q: Array, w: Array) -> tuple[Array, Array]:
    u, upper = jnp.minimum(q * w, 300.0), w > 0
    log_density, remainder = log_gamma_density(q, w), exp_remainder(u)
    side = jnp.where(upper, 1.0, -1.0)
    log_ratio = _log_tail_ratio(side * q, side * w * (1 + u * remainder), jnp.exp(u))
    below = -special.log1p(-jnp.exp(log_density + log_ratio))
    return (
        jnp.where(upper, -log_density - log_ratio, below),
        jnp.where(upper, -log_ratio, log_density + below),
    )


def _through_gamma(q: Array, w: Array) -> tuple[Array, Array]:
    log_size = special.log(jnp.abs(q))
    log_hazard, log_rate = gamma_hazards(-2 * log_size, q * w - 2 * log_size)
    log_survival, log_slope = log_complement(log_hazard)
    return (
        jnp.where(q > 0, jnp.exp(log_hazard), -log_survival),
        jnp.where(q > 0, log_rate, log_slope + (log_rate - log_hazard)) + log_size,
    )


@traced_once
def log_gamma_hazards(q: Array, w: Array) -> tuple[Array, Array]:
    """H(w) and log h(w), for scalars."""
    near = jnp.abs(q) < _NEARLY_NORMAL
    close, far = (
        _nearly_normal(jnp.where(near, q, 0.0), w),
        _through_gamma(jnp.where(near, 1.0, q), w),
    )
    return jnp.where(near, close[0], far[0]), jnp.where(near, close[1], far[1])
