"""What the samplers share. Each kernel advances the chains of one sample by one segment.

So the number of draws is no part of a program, and a long run can report its progress.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, UInt64

from jaxlife._bayes import either
from jaxlife._bayes.density import Density, Given
from jaxlife._numerics import random
from jaxlife._numerics.arrays import Either, namespace
from jaxlife._numerics.monte_carlo import NORMAL
from jaxlife._numerics.random import Seed
from jaxlife._runtime import batches
from jaxlife._runtime.programs import resident

CHAINS = 4
SEGMENT = 50  # draws a chain


class Frame(NamedTuple):
    """One sample's data and where its posterior lies. On the host, with a leading axis."""

    given: Given
    mode: Float[Either, " parameters"]
    factor: Float[Either, "parameters moved"]  # from standard normals to a step
    seed: Seed


class Segment(NamedTuple):
    theta: Float[Either, "steps chains parameters"]  # as `Value.theta`
    acceptance: Float[Either, "steps chains"]
    divergent: Bool[Either, "steps chains"] | None = None
    log_weight: Float[Either, "steps chains problems"] | None = None  # density over proposal


class Run(NamedTuple):
    """A sampler that is ready for W samples."""

    state: Any
    advance: Callable[[Any, Either], tuple[Any, Segment]]  # from the segment's (W,) number
    warm_up: int  # segments to discard


def stepper(kernel: Callable, density: Density, frame: Frame) -> Callable:
    """kernel(density, frame, *arguments), for each of a few samples."""
    if namespace(frame.mode) is np:
        frame = resident(frame)
    return lambda *items: batches.together(kernel, density, over=(frame, *items), quick=False)


def step_seeds(seed: Seed, number: Either) -> UInt64[Either, "steps chains"]:
    """A stream for each step of the segment with this number."""
    return random.fold(random.fold(seed, number), np.arange(SEGMENT * CHAINS).reshape(-1, CHAINS))


def uniforms(seeds: Seed, stream: int, size: int) -> Float[Array, "... size"]:
    return random.uniform(random.fold(seeds, stream)[..., None], jnp.arange(size))


def normal_quantile(shares: Either) -> Either:
    if namespace(shares) is np:
        found = np.fromiter(map(NORMAL.inv_cdf, shares.ravel().tolist()), float, shares.size)
        return found.reshape(shares.shape)
    return np.sqrt(2) * lax.erf_inv(2 * shares - 1)


def normals(seeds: Seed, stream: int, size: int) -> Array:
    return normal_quantile(uniforms(seeds, stream, size))


def product(matrix: Array, vectors: Array) -> Array:
    """The matrix times each vector along the last axis. XLA fuses a small sum, but not a dot."""
    if matrix.shape[1] > 8:
        return vectors @ matrix.T
    columns = [matrix[:, j] * vectors[..., j, None] for j in range(matrix.shape[1])]
    return sum(columns[1:], columns[0])


def cholesky_factor(density: Density, covariance: Either) -> Either:
    """For each sample, a root of each problem's marginal covariance, in the moved coordinates."""
    xp, moved = namespace(covariance), np.flatnonzero(~density.collapsed)
    marginal = covariance[:, moved[:, None], moved]
    marginal = marginal * (density.problem[moved, None] == density.problem[moved])
    root = xp.linalg.cholesky(marginal * (1 + 1e-11 * np.eye(len(moved))))
    return either.with_columns(xp.zeros((*covariance.shape[:2], len(moved))), moved, root)


def mean_over_moving(density: Density, by_problem: Array) -> Array:
    """The mean along a last axis of problems, leaving out those that are drawn exactly."""
    moves = density.members.any(1)
    return (by_problem * (moves / moves.sum())).sum(-1)
