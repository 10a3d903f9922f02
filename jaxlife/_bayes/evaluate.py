"""The posterior density at any points.

From the host it borrows the independence sampler's program, with steps of length 0, so that the
default sampler compiles nothing for it.
"""

import dataclasses
import functools

import numpy as np
from jaxtyping import Float, Int

from jaxlife._bayes import chain, independence
from jaxlife._bayes.chain import CHAINS, SEGMENT, Frame
from jaxlife._bayes.density import Density, Given, Value
from jaxlife._numerics.arrays import Either, concatenate, namespace, take
from jaxlife._runtime import loops
from jaxlife._runtime.programs import fetch

LAUNCH = SEGMENT * CHAINS  # the points of one sample that are evaluated together


@dataclasses.dataclass(frozen=True, eq=False)
class Evaluator:
    density: Density
    given: Given  # with a leading axis of samples
    quick: bool

    def __call__(self, z: Float[Either, "samples points parameters"]) -> Value:
        if namespace(z) is np:
            return self.of_some(np.arange(len(z)), z)
        return loops.each_of(functools.partial(independence.densities, self.density), self.given, z)

    def of_some(
        self, samples: Int[np.ndarray, " n"], z: Float[np.ndarray, "n points parameters"]
    ) -> Value:
        """From the host, where a few samples share out all the places of a launch."""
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
            given = take(self.given, samples[which])
            frame = Frame(given, padded[which, piece], factor, np.zeros(width, np.uint64))
            step = chain.stepper(independence.advance, self.density, frame, self.quick)
            found.append(step(state, np.zeros(width, int))[3])

        def arranged(x: np.ndarray) -> np.ndarray:
            by_piece = x[: count * pieces].reshape(pieces, count, LAUNCH, -1)
            return by_piece.swapaxes(0, 1).reshape(count, pieces * LAUNCH, -1)[:, :points]

        return Value(*map(arranged, concatenate(fetch(found))))
