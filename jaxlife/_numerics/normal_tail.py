"""The cumulative hazard of the standard normal distribution, and its inverse.

JAX's `log_ndtr` loses its second derivative far out, where the hazard is nearly z. So this works
from the hazard's excess over z.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array

from jaxlife._numerics import special
from jaxlife._numerics.arrays import stored, traced_once

HALF_LOG_TWO_PI = math.log(2 * math.pi) / 2

# The hazard is z + 1/(z + r), by Laplace's continued fraction. This is r (z + 5) for z >= 0, as a
# polynomial in (z - 5)/(z + 5), highest power first: 27 terms from mpmath.chebyfit.
_REMAINDER = (
    3.514743063657328e-07, -3.764337083370021e-06, -4.6082223219711454e-07,
    3.3316589020411294e-05, -1.623796349377987e-05, -0.00014131646068869357,
    0.00013057024742820503, 0.00037666322924882626, -0.0005770492843392384,
    -0.0006416098306375898, 0.001842893226815498, 0.0003179559429835127,
    -0.0046020870629871705, 0.0025747801467127566, 0.0088412994003075,
    -0.012756823286973282, -0.010424744304373951, 0.03814575947846637,
    -0.00846632418983847, -0.08188943299885278, 0.09905375428881032,
    0.09741547215642107, -0.3640820804285653, 0.20590135317287156,
    0.7934230458260325, -2.3826176970902555, 3.6181624128808854,
)  # fmt: skip


@jax.custom_jvp
@traced_once
def _tail(z: Array) -> tuple[Array, ...]:
    """H, log h, h, the excess h - z, and the variance beyond z, which is 1 - h (h - z)."""
    size = jnp.abs(z)
    shrink = 1 / (size + 5)
    position, remainder = 1 - 10 * shrink, jnp.zeros_like(z)
    for coefficient in _REMAINDER:
        remainder = remainder * position + coefficient
    remainder = stored(remainder * shrink)
    excess = 1 / (size + remainder)
    log_density, log_far = -z * z / 2 - HALF_LOG_TWO_PI, special.log(size + excess)
    density = jnp.exp(log_density)
    beyond = density / (size + excess)
    below, rate = -special.log1p(-beyond), density / (1 - beyond)
    upper = z > 0
    return (
        jnp.where(upper, log_far - log_density, below),
        jnp.where(upper, log_far, log_density + below),
        jnp.where(upper, size + excess, rate),
        jnp.where(upper, excess, rate + size),
        jnp.where(upper, excess * (remainder - excess), 1 - rate * (rate + size)),
    )


@_tail.defjvp
def _tail_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[tuple, tuple]:
    _, _, rate, excess, variance = values = _tail(primals[0])
    slopes = (rate, excess, rate * excess, -variance, rate * (variance - excess * excess))
    return values, tuple(tangents[0] * slope for slope in slopes)


def normal_hazards(z: Array) -> tuple[Array, Array]:
    """H(z) and log h(z)."""
    hazard, log_rate, *_ = _tail(z)
    return hazard, log_rate


def normal_excess(z: Array) -> Array:
    """h(z) - z, which is the derivative of log h. Far out, Laplace's fraction keeps two more."""
    far = rest = jnp.where(z > 40, z, 40.0)
    for depth in range(7, 1, -1):
        rest = far + depth / rest
    return jnp.where(z > 40, 1 / rest, _tail(z)[3])


def _smaller_tail(hazard: Array) -> tuple[Array, Array]:
    """The sign of z, and minus the log of the probability beyond it."""
    upper = hazard > math.log(2)
    depth = jnp.where(upper, hazard, -special.log(-special.expm1(-hazard)))
    return jnp.where(upper, 1.0, -1.0), depth


def rough_deviate(hazard: Array) -> Array:
    """A z at which H(z) is near `hazard`: Abramowitz and Stegun, 26.2.23."""
    sign, depth = _smaller_tail(hazard)
    t = jnp.sqrt(2 * depth)
    above = 2.515517 + t * (0.802853 + t * 0.010328)
    return sign * (t - above / (1 + t * (1.432788 + t * (0.189269 + t * 0.001308))))


@jax.custom_jvp
@traced_once
def normal_deviate(hazard: Array) -> Array:
    """The z at which H(z) = `hazard`, by two steps of Halley's method."""
    sign, depth = _smaller_tail(hazard)
    size = sign * rough_deviate(hazard)
    for _ in range(2):
        found, _, rate, excess, _ = _tail(size)
        step = (depth - found) / rate
        size = size + step / (1 + step * excess / 2)
    return sign * jnp.where(depth == jnp.inf, jnp.inf, size)


@normal_deviate.defjvp
def _normal_deviate_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    z = normal_deviate(primals[0])
    return z, tangents[0] / _tail(z)[2]
