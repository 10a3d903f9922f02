"""Where a family that is given by a probability keeps its digits, and the warning if not all do."""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlife._families.law import Law
from jaxlife._families.traced import TracedFamily
from jaxlife._runtime.programs import run

_RAREST = 1e-100  # the tails are examined down to this probability
_NOISE = 1e-7


def _noise(family: TracedFamily, log_time: Array) -> tuple[Array, Array]:
    """H, and by how much its rise over a short step differs from what its slope says."""
    law = Law(family, {name: jnp.array(x) for name, x in family.ordinary().items()})

    def at(x: Array) -> tuple[Array, Array]:
        return jax.jvp(law.cumulative_hazard, (x,), (jnp.ones_like(x),))

    both, slopes = at(jnp.stack([log_time, log_time + 1e-6]))
    return both[0], jnp.abs(both[1] - both[0] - 1e-6 * slopes.mean(0))


@functools.lru_cache(maxsize=64)
def sound_range(family: TracedFamily) -> tuple[float, float]:
    """The values of H between which both F and S have about six digits, at ordinary parameters."""
    log_time = 300 * np.sinh(np.linspace(-6, 6, 2048)) / np.sinh(6)
    if family.max_time < math.inf:
        log_time = math.log(family.max_time) - np.logaddexp(0, -log_time) - 1e-3
    hazard, noise = run(_noise, family, log_time)
    lost = (noise > _NOISE * np.minimum(hazard, 1)) & (hazard > _RAREST)
    lost &= hazard < -math.log(_RAREST)
    low, high = hazard[lost & (hazard < 0.01)], hazard[lost & (hazard > 5)]
    return (
        10.0 ** math.ceil(math.log10(low.max())) if len(low) else 0.0,
        math.log(10) * math.floor(high.min() / math.log(10)) if len(high) else math.inf,
    )


def lost_tails(family: TracedFamily) -> str | None:
    low, high = family.sound
    tails = [f"the chance of failure is below {low:.0e}"] * (low > 0)
    tails += [f"the chance of survival is below {math.exp(-high):.0e}"] * (high < math.inf)
    if not tails:
        return None
    return (
        f"{family.name}.{family.given_by} loses its digits to rounding where {' or '.join(tails)}. "
        "In that tail the chance, the hazard and the density are NaN, so no fit can put a failure "
        "there. If the tail matters, define cumulative_hazard, without a difference of nearly "
        "equal numbers."
    )
