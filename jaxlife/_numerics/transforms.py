"""Maps between a constrained number and the whole real line."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxlife._numerics.arrays import namespace


@dataclasses.dataclass(frozen=True)
class Range:
    """An open interval, reached from the real line by the identity, an exp or a logistic."""

    lower: float = -math.inf
    upper: float = math.inf

    def constrain(self, free: Any) -> Any:
        xp = namespace(free)
        if self.upper == math.inf:
            if self.lower == -math.inf:
                return free
            return self.lower + xp.exp(free) if self.lower else xp.exp(free)
        if self.lower == -math.inf:
            return self.upper - xp.exp(-free)
        return self.lower + (self.upper - self.lower) * xp.exp(-xp.logaddexp(0.0, -free))

    def unconstrain(self, value: Any) -> Any:
        xp = namespace(value)
        if self == REAL:
            return value
        above = xp.log(value - self.lower) if self.lower > -math.inf else 0.0
        return above - xp.log(self.upper - value) if self.upper < math.inf else above

    def log_slope(self, free: Any) -> Any:
        """The log of the derivative of `constrain`: a density's Jacobian term."""
        xp = namespace(free)
        if self.upper == math.inf:
            return xp.zeros_like(free) if self.lower == -math.inf else free
        if self.lower == -math.inf:
            return -free
        width = math.log(self.upper - self.lower)
        return width - xp.logaddexp(0.0, free) - xp.logaddexp(0.0, -free)

    def __str__(self) -> str:
        if self.upper == math.inf:
            return "finite" if self.lower == -math.inf else f"above {self.lower:g}"
        if self.lower == -math.inf:
            return f"below {self.upper:g}"
        return f"between {self.lower:g} and {self.upper:g}"


REAL = Range()
POSITIVE = Range(0.0)
UNIT = Range(0.0, 1.0)


def each(method: str, ranges: Sequence[Range], values: Any) -> Any:
    """Apply the named method of each range to its entry along the last axis of `values`."""
    xp = namespace(values)
    kinds = list(dict.fromkeys(ranges))
    result = values
    with np.errstate(all="ignore"):
        if len(kinds) == 1:
            return getattr(kinds[0], method)(values)
        for kind in kinds:
            mine = np.array([other == kind for other in ranges])
            filler = kind.constrain(np.float64(0)) if method == "unconstrain" else 0.0
            result = xp.where(mine, getattr(kind, method)(xp.where(mine, values, filler)), result)
    return result
