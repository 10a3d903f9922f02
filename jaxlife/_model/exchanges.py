"""Putting a mixture's like components in the order of their medians."""

from collections.abc import Mapping
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from jaxlife._families.law import Law
from jaxlife._families.mixture import Mixture
from jaxlife._numerics.arrays import Either, namespace


class Exchange(NamedTuple):
    """Changes of theta that leave the likelihood as it is: one for each set of linked risks."""

    family: Mixture
    places: Mapping[str, Int[np.ndarray, " sets"]]  # of each parameter, in theta and the constants
    member: Bool[np.ndarray, "sets parameters"]
    source: Int[np.ndarray, " parameters"]  # where each entry's new value comes from
    sign: Float[np.ndarray, " parameters"]  # the logit of the weight changes its sign

    def is_wanted(self, theta: Array, constants: Array) -> Bool[Array, " sets"]:
        every = jnp.concatenate([theta, constants])
        values = {name: every[index] for name, index in self.places.items()}
        return self.family.is_disordered(Law(self.family, values))

    def moves(self, wanted: Bool[Either, "batch sets"]) -> tuple[Either, Either]:
        """For each of a batch, the source and the sign of every entry."""
        xp = namespace(wanted)
        moved = (wanted[:, :, None] & self.member).any(1)
        return xp.where(moved, self.source, np.arange(len(self.sign))), xp.where(
            moved, self.sign, 1
        )
