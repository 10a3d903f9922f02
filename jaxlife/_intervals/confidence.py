"""A level, and the side or sides on which it is wanted."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxlife._base import checks
from jaxlife._base.errors import InputError
from jaxlife._numerics.transforms import Range

SIDES = ("both", "lower", "upper")


class Confidence(NamedTuple):
    """A one-sided bound is one limit of the interval that has the same tail on both sides."""

    level: float
    side: str = "both"

    @classmethod
    def of(cls, level: Any, side: Any) -> "Confidence":
        level, side = checks.fraction("level", level), checks.choice("side", side, SIDES)
        if side != "both" and level < 0.5:
            other = "upper" if side == "lower" else "lower"
            raise InputError(
                f"A one-sided level must be at least 0.5, not {level:g}. The {side} bound at that "
                f"level is the {other} bound at the level {1 - level:g}."
            )
        return cls(level, side)

    @property
    def central(self) -> float:
        """The level of that interval."""
        return self.level if self.side == "both" else 2 * self.level - 1

    @property
    def tail(self) -> float:
        """The chance of a miss beyond one limit."""
        return (1 - self.central) / 2

    @property
    def ends(self) -> list[int]:
        """The limits that are wanted: 0 is the lower, and 1 the upper."""
        return {"both": [0, 1], "lower": [0], "upper": [1]}[self.side]

    def opened(self, limits: Any, least: Any, most: Any) -> Any:
        """Limits along a first axis of 2, with the end of the range for one that is not wanted."""
        if self.side == "both" or limits is None:
            return limits
        kept = limits[self.ends[0]]
        other = np.where(np.isnan(kept), np.nan, most if self.side == "lower" else least)
        return np.stack([kept, other] if self.side == "lower" else [other, kept])

    def in_ranges(self, limits: np.ndarray, ranges: Sequence[Range]) -> np.ndarray:
        """The same, for numbers along a last axis."""
        return self.opened(limits, *np.array([(kind.lower, kind.upper) for kind in ranges]).T)

    def title(self, method: str) -> str:
        kind = f"{method} intervals" if self.side == "both" else f"{self.side} {method} bounds"
        return f"{100 * self.level:g}% {' '.join(kind.split())}"
