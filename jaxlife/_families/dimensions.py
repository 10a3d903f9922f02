"""How a family's parameters follow the unit of time, which tells where to start a search."""

import functools
import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlife._families.law import Law
from jaxlife._families.traced import Dimensions, TracedFamily
from jaxlife._runtime.programs import run

_STEP = 1e-4


def _log_cumulative_hazard(family: TracedFamily, values: Array, log_time: Array) -> Array:
    law = Law(family, dict(zip(family.ranges, values.T[..., None], strict=True)))
    return jnp.log(law.cumulative_hazard(log_time))


@functools.lru_cache(maxsize=64)
def dimensions(family: TracedFamily) -> Dimensions:
    """The powers of time by which the parameters make up for a change of unit, as far as they can.

    They solve d log H / d log t + the sum of power * d log H / d parameter = 0 at many times.
    """
    size = len(family.ranges)
    at = 0.3 / (1 + np.arange(size))  # no two alike, so that exchangeable parts differ
    log_time = np.linspace(-2.5, 0.5, 2 * size + 6) + min(0.0, math.log(family.max_time) - 1)

    def changes(moves: np.ndarray) -> np.ndarray:
        """Of log H, from minus to plus each move of the parameters and of log time."""
        both = np.concatenate([moves, -moves])
        found = run(_log_cumulative_hazard, family, at + both[:, :-1], log_time + both[:, -1:])
        change = np.clip(np.nan_to_num(found, nan=1e3), -1e3, 1e3)
        return change[: len(moves)] - change[len(moves) :]

    slopes = changes(_STEP * np.eye(size + 1))
    powers = np.linalg.lstsq(slopes[:-1].T, -slopes[-1], rcond=1e-6)[0]
    powers = np.where(abs(powers - powers.round()) < 1e-3, powers.round(), powers)
    misses = changes(np.outer(np.linspace(4, 1, size + 1), [*powers, 1]))
    exact = bool(abs(misses).max() < 1e-3)
    return Dimensions(at, powers if exact else powers.round().clip(-1, 1), exact)
