"""Covariate terms centred and scaled, so that neither their origin nor their unit affects a fit.

Each term x enters as (x - centre) / scale, with both among a layout's constants. Theta then holds
the intercept at the centre and the slope for one scale, and users get the *reported* values.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int

from jaxlife._model.covariates import Term
from jaxlife._numerics.arrays import namespace


class Frame(NamedTuple):
    """Slopes that have one centre and one scale."""

    parameter: str
    term: Term
    line: int | None
    centred: bool  # only if an intercept can make up for it
    scaled: bool  # only if the slopes are free

    def of(self, values: np.ndarray) -> tuple[float, float]:
        """The centre and the scale, for these values of the term."""
        if self.term.level or not values.size:
            return 0.0, 1.0
        centre = (values.min() / 2 + values.max() / 2) * self.centred
        return centre, abs(values - centre).max() * self.scaled or 1.0


class Standardising(NamedTuple):
    """Where the map from theta to the reported values finds its numbers, for each entry of theta.

    Places are in the constants, or for a slope in theta and then the constants. A 0 and a 1 follow
    the constants, for the entries that need none.
    """

    scale: Int[np.ndarray, " parameters"]
    slopes: Int[np.ndarray, "parameters terms"]  # that an intercept makes up for
    centres: Int[np.ndarray, "parameters terms"]

    @classmethod
    def of(cls, scales: Sequence[int], links: Sequence[Sequence[tuple]]) -> "Standardising":
        most = max(map(len, links))
        padded = [[*pairs, *[(-2, -2)] * (most - len(pairs))] for pairs in links]
        pairs = np.array(padded, int).reshape(len(links), most, 2)
        return cls(np.array(scales), pairs[..., 0], pairs[..., 1])

    def _shift(self, values: Any, constants: Any, fixed: float) -> Any:
        xp = namespace(values, constants)
        held = xp.broadcast_to(fixed * constants, (*values.shape[:-1], len(constants)))
        slopes = xp.concatenate([values, held], -1)[..., self.slopes]
        with np.errstate(invalid="ignore"):
            return (slopes * constants[self.centres]).sum(-1)

    def reported(self, theta: Any, constants: Any, fixed: float = 1.0) -> Any:
        """Without the `fixed` slopes, the map is linear."""
        constants = _extended(constants)
        values = theta / constants[self.scale]
        return values - self._shift(values, constants, fixed)

    def theta(self, reported: Any, constants: Any) -> Any:
        constants = _extended(constants)
        return (reported + self._shift(reported, constants, 1.0)) * constants[self.scale]


def _extended(constants: Any) -> Any:
    return namespace(constants).concatenate([constants, np.array([0.0, 1.0])])
