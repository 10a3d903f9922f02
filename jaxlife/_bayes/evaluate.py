"""The posterior density at many points, on the host or in a kernel."""

import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from jaxlife._bayes import distinct
from jaxlife._bayes.chain import CHAINS, SEGMENT
from jaxlife._bayes.density import Density, Given, Value
from jaxlife._numerics.arrays import Either, concatenate, namespace, take
from jaxlife._runtime import batches, loops, machine
from jaxlife._runtime.programs import fetch, run

LAUNCH = SEGMENT * CHAINS  # the points of one sample that the host asks for together


def densities(density: Density, given: Given, z: Float[Array, "points parameters"]) -> Value:
    """For one sample, a few steps' points at once: a CPU wants them to stay in its cache."""
    if given.distinct is not None:
        return distinct.densities(density, given, z)
    rows = sum(arrays.log_time.size for arrays in given.rows.kinds())
    budget = machine.shapes().tile_numbers // 8
    tile = CHAINS * next(n for n in (SEGMENT, 10, 5, 2, 1) if n * rows <= budget or n == 1)
    padded = jnp.pad(z, ((0, -len(z) % tile), (0, 0))) if len(z) % tile else z
    evaluate = jax.vmap(functools.partial(density, given=given))
    found = lax.map(evaluate, padded.reshape(-1, tile, z.shape[1]))
    return Value(*(x.reshape(len(padded), -1)[: len(z)] for x in found))


def for_one_sample(density: Density, given: Given, z: Float[Either, "points parameters"]) -> Value:
    """From the host, it takes `LAUNCH` points and the one program of a quick posterior."""
    return run(densities, density, given, z) if namespace(z) is np else densities(density, given, z)


def rehearse(density: Density, given: Given) -> None:
    """Compile that program before the mode is known."""
    for_one_sample(density, take(given, 0), np.zeros((LAUNCH, density.layout.size)))


@dataclasses.dataclass(frozen=True, eq=False)
class Evaluator:
    density: Density
    given: Given  # with a leading axis of samples
    quick: bool  # and then of one

    def __call__(self, z: Float[Either, "samples points parameters"]) -> Value:
        if namespace(z) is np:
            return self.of_some(np.arange(len(z)), z)
        return loops.each_of(functools.partial(densities, self.density), self.given, z)

    def of_some(
        self, samples: Int[np.ndarray, " n"], z: Float[np.ndarray, "n points parameters"]
    ) -> Value:
        """From the host, where a few samples share out all the places of a launch."""
        (count, points, size), width = z.shape, len(self.given.numbers)
        pieces = -(-points // LAUNCH)
        padded = z[:, np.minimum(np.arange(pieces * LAUNCH), points - 1)].reshape(-1, LAUNCH, size)
        found, places = [], np.minimum(np.arange(len(padded) + width), len(padded) - 1)
        for first in range(0, len(padded), width):
            at = places[first : first + width]
            items = take(self.given, samples[at // pieces]), padded[at]
            if self.quick:
                found.append(take(for_one_sample(self.density, *take(items, 0)), None))
            else:
                found.append(batches.together(densities, self.density, over=items, quick=False))
        joined = take(concatenate(fetch(found)), slice(len(padded)))
        return Value(*(x.reshape(count, pieces * LAUNCH, -1)[:, :points] for x in joined))
