"""The reliability of an s-out-of-k system of like strengths, against one common stress."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlife._model import hazards
from jaxlife._model.form import Unit
from jaxlife._model.layout import Theta
from jaxlife._numerics import special
from jaxlife._quantities import moments


def logit_system(needed: int, size: int, strength: Unit, stress: Unit, theta: Theta) -> Array:
    """It fails if the stress exceeds the strength that is number `needed` from the top."""
    x, y = strength.life(theta), stress.life(theta)

    def logs(life: hazards.Life, log_time: Array) -> tuple[Array, Array]:
        """Of the chances of lying above that, and below it."""
        hazard = hazards.cumulative_hazard(life, log_time)
        hazard = jnp.where(hazard < 1e4, jnp.maximum(hazard, 1e-100), 1e4)
        return -hazard, special.log1mexp(hazard)

    def holds(log_time: Array) -> Array:
        (above, below), held = logs(x, log_time), np.arange(needed, size + 1)[:, None]
        ways = np.log([[float(math.comb(size, n))] for n in range(needed, size + 1)])
        return jax.nn.logsumexp(ways + held * above + (size - held) * below, 0)

    def breaks(log_time: Array) -> Array:
        above, below = logs(x, log_time)
        ways = math.log(size * math.comb(size - 1, needed - 1))
        return ways + (needed - 1) * above + (size - needed) * below + logs(y, log_time)[0]

    # A mean over the tighter of the two is the accurate one, for its integrand is the smoother.
    spreads = [jnp.ptp(hazards.log_time_at(z, jnp.array([0.1, 2.0]))) for z in (x, y)]
    over_stress = spreads[1] * math.sqrt(size) <= spreads[0]
    log = jnp.where(over_stress, moments.log_mean(y, holds), moments.log_mean(x, breaks))
    return jnp.where(over_stress, -1, 1) * special.log_expm1(-log)
