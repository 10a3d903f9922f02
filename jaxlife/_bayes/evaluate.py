"""The posterior density at points that the host chooses.

It borrows the independence sampler's program, with steps of length 0, so that the default sampler
compiles nothing for it.
"""

import dataclasses
import functools

import numpy as np
from jaxtyping import Float, Int

from jaxlife._bayes import chain, independence
from jaxlife._bayes.chain import CHAINS, SEGMENT, Frame
from jaxlife._bayes.density import Density, Given, Value
from jaxlife._numerics.arrays import concatenate, take
from jaxlife._runtime.programs import fetch

LAUNCH = SEGMENT * CHAINS  # the points of one sample that are evaluated together


@dataclasses.dataclass(frozen=True, eq=False)
class Evaluator:
    density: Density
    given: Given  # with a leading axis of samples
    quick: bool

    @functools.cached_property
    def _on_host(self) -> Given:
        return fetch(self.given)

    def __call__(
        self, samples: Int[np.ndarray, " n"], z: Float[np.ndarray, "n points parameters"]
    ) -> Value:
        """With leading axes (n, points). A few samples share out all the places of a launch."""
        (count, points, size), width = z.shape, len(self.given.numbers)
        pieces = -(-points // LAUNCH)
        padded = z[:, np.minimum(np.arange(pieces * LAUNCH), points - 1)]
        padded = padded.reshape(count, pieces, SEGMENT, CHAINS, size)
        factor = np.zeros((width, size, np.count_nonzero(~self.density.collapsed)))
        state, found = independence.initial(self.density, width), []
        for first in range(0, count * pieces, width):
            piece, which = np.divmod(
                np.minimum(first + np.arange(width), count * pieces - 1), count
            )
            in_order = np.array_equal(samples[which], np.arange(width))
            given = self.given if in_order else take(self._on_host, samples[which])
            frame = Frame(given, padded[which, piece], factor, np.zeros(width, np.uint64))
            step = chain.stepper(independence.advance, self.density, frame, self.quick)
            found.append(step(state, np.zeros(width, int))[3])

        def arranged(x: np.ndarray) -> np.ndarray:
            by_piece = x[: count * pieces].reshape(pieces, count, LAUNCH, -1)
            return by_piece.swapaxes(0, 1).reshape(count, pieces * LAUNCH, -1)[:, :points]

        return Value(*map(arranged, concatenate(fetch(found))))
