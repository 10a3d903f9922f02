"""Where the searches of a batch ended."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxlife._numerics.arrays import Either, namespace, permuted
from jaxlife._numerics.newton import Code, Maximum

ByParameter = Float[Either, "*batch parameters"]


class Solution(NamedTuple):
    """Each entry tells of the problem that its parameter is in."""

    theta: ByParameter  # the highest point reached
    covariance: Float[Either, "*batch parameters parameters"]  # of theta
    code: Int[Either, "*batch parameters"]
    values: ByParameter  # the log-likelihood of the problem
    travel: ByParameter  # from the start; infinite at a peak if another search met a spike
    score: ByParameter  # at the given start, if the search asked for it
    share: ByParameter  # one over the number of entries in the problem; 0 for an entry in none

    @property
    def log_likelihood(self) -> Any:
        return (self.values * self.share).sum(-1)

    def converged(self) -> Any:
        return (self.code == Code.CONVERGED).all(-1)

    def no_mle(self) -> Any:
        return (self.code >= Code.NO_FAILURES).any(-1)


def assemble(size: int, indices: list[np.ndarray], found: list[tuple[Maximum, Any]]) -> Solution:
    """From each form's `Problems.index`, and its maxima and scores."""
    xp, count = namespace(found[0][1]), found[0][1].shape[1] // len(indices[0])

    def spread(places: list[np.ndarray], parts: list, width: int) -> Any:
        """Each part has a last axis of problems. Entries that have no place are 0."""
        columns = [x.reshape(-1, x.shape[-1]).T.reshape(count, -1) for x in parts]
        source, taken = np.full(width, -1), np.concatenate(places, None)
        source[taken] = np.arange(len(taken))
        columns += [xp.zeros((count, 1))] * (len(taken) < width)
        return permuted(xp.concatenate(columns, 1), source)

    def fields(best: Maximum, score: Any) -> Any:
        ones = xp.ones(score.shape)
        rows = best.x, best.code * ones, best.value * ones, best.travel, score, ones / len(ones)
        return xp.array(rows).swapaxes(0, 1)

    places = [6 * index[..., None] + np.arange(6) for index in indices]
    vectors = spread(places, [fields(*each) for each in found], 6 * size).reshape(count, size, 6)
    pairs = [size * index[..., None] + index[:, None] for index in indices]
    covariance = spread(pairs, [best.covariance for best, _ in found], size * size)
    theta, code, *rest = (vectors[..., field] for field in range(6))
    return Solution(theta, covariance.reshape(count, size, size), code.astype(int), *rest)
