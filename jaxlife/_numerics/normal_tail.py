"""The cumulative hazard of the standard normal distribution, and its inverse.

JAX's `log_ndtr` loses its second derivative far out, where the hazard is nearly z. So this works
from the hazard's excess over z.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array

from jaxlife._numerics import special

HALF_LOG_TWO_PI = math.log(2 * math.pi) / 2

# (h(z) - z)(z + 5) for z >= 0, as a polynomial in (z - 5)/(z + 5), highest power first. From
# mpmath.chebyfit with 25 terms; the relative error is below 1e-15.
_EXCESS = (
    5.863563159720473e-07, -9.626952021679064e-07, -4.070531994519866e-06,
    9.805768300010089e-06, 8.125893809817136e-06, -4.5767722571383075e-05,
    2.7821317002185678e-05, 0.00010998660497858904, -0.0002401689028017903,
    -4.134751972883531e-06, 0.0007617966946139403, -0.0010812539250550576,
    -0.0007885165558309426, 0.004398053580020116, -0.004041508966760957,
    -0.0069335941338723615, 0.022232399816039472, -0.014677291363137645,
    -0.04060626133973498, 0.11308979123506267, -0.08631347404651281,
    -0.1849722441508984, 0.7386350010146067, -1.404603790452819,
    1.8650396712584212,
)  # fmt: skip


@jax.custom_jvp
@jax.jit
def _tail(z: Array) -> tuple[Array, Array, Array, Array]:
    """H, log h, h and h - z."""
    size = jnp.abs(z)
    shrink = 1 / (size + 5)
    position, excess = 1 - 10 * shrink, jnp.zeros_like(z)
    for coefficient in _EXCESS:
        excess = excess * position + coefficient
    excess = excess * shrink
    log_density, log_far = -z * z / 2 - HALF_LOG_TWO_PI, special.log(size + excess)
    density = jnp.exp(log_density)
    beyond = density / (size + excess)
    below, rate = -jnp.log1p(-beyond), density / (1 - beyond)
    upper = z > 0
    return (
        jnp.where(upper, log_far - log_density, below),
        jnp.where(upper, log_far, log_density + below),
        jnp.where(upper, size + excess, rate),
        jnp.where(upper, excess, rate + size),
    )


@_tail.defjvp
def _tail_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[tuple, tuple]:
    _, _, rate, excess = values = _tail(primals[0])
    slopes = (rate, excess, rate * excess, rate * excess - 1)
    return values, tuple(tangents[0] * slope for slope in slopes)


def normal_hazards(z: Array) -> tuple[Array, Array]:
    """H(z) and log h(z)."""
    return _tail(z)[:2]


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
@jax.jit
def normal_deviate(hazard: Array) -> Array:
    """The z at which H(z) = `hazard`, by two steps of Halley's method."""
    sign, depth = _smaller_tail(hazard)
    size = sign * rough_deviate(hazard)
    for _ in range(2):
        found, _, rate, excess = _tail(size)
        step = (depth - found) / rate
        size = size + step / (1 + step * excess / 2)
    return sign * jnp.where(depth == jnp.inf, jnp.inf, size)


@normal_deviate.defjvp
def _normal_deviate_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    z = normal_deviate(primals[0])
    return z, tangents[0] / _tail(z)[2]
