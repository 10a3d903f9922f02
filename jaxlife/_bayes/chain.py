"""What the samplers share. Each kernel advances the chains of one sample by one segment.

So the number of draws is no part of a program, and a long run can report its progress.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxlife._bayes.density import Density, Given
from jaxlife._numerics import random
from jaxlife._numerics.random import Seed

CHAINS = 4
SEGMENT = 50  # draws a chain


class Frame(NamedTuple):
    """One sample's data and where its posterior lies. On the host, with a leading axis."""

    given: Given
    mode: Any  # (P,)
    factor: Any  # (P, D): from D standard normals to a step in the D coordinates that move
    seed: Seed


class Segment(NamedTuple):
    theta: Any  # (SEGMENT, CHAINS, P), as `Value.theta`
    acceptance: Any  # (SEGMENT, CHAINS)
    divergent: Any = None  # (SEGMENT, CHAINS)
    log_weight: Any = None  # (SEGMENT, CHAINS, B): density over proposal, at each proposal


class Run(NamedTuple):
    """A sampler on the host, ready for W samples."""

    state: Any
    advance: Callable[[Any, np.ndarray], tuple[Any, Segment]]  # from the segment's (W,) number
    warm_up: int  # segments to discard


def step_seeds(seed: Seed, number: Array) -> Seed:
    """(SEGMENT, CHAINS): a stream for each step of the segment with this number."""
    return random.fold(random.fold(seed, number), jnp.arange(SEGMENT * CHAINS).reshape(-1, CHAINS))


def uniforms(seeds: Seed, stream: int, size: int) -> Array:
    """(..., size) for (...) seeds."""
    return random.uniform(random.fold(seeds, stream)[..., None], jnp.arange(size))


def normals(seeds: Seed, stream: int, size: int) -> Array:
    return np.sqrt(2) * lax.erf_inv(2 * uniforms(seeds, stream, size) - 1)


def product(matrix: Array, vectors: Array) -> Array:
    """The matrix times each vector along the last axis. XLA fuses a small sum, but not a dot."""
    if matrix.shape[1] > 8:
        return vectors @ matrix.T
    columns = [matrix[:, j] * vectors[..., j, None] for j in range(matrix.shape[1])]
    return sum(columns[1:], columns[0])


def cholesky_factor(density: Density, covariance: np.ndarray) -> np.ndarray:
    """(W, P, D): a root of the marginal covariance of the coordinates that move, block by block."""
    moved = np.flatnonzero(~density.collapsed)
    marginal = covariance[:, moved[:, None], moved]
    marginal = marginal * (density.block[moved, None] == density.block[moved])
    factor = np.zeros((*covariance.shape[:2], len(moved)))
    factor[:, moved] = np.linalg.cholesky(marginal * (1 + 1e-11 * np.eye(len(moved))))
    return factor


def mean_over_moving(density: Density, by_block: Array) -> Array:
    """The mean along a last axis of blocks, leaving out those that are drawn exactly."""
    moves = density.members.any(1)
    return (by_block * (moves / moves.sum())).sum(-1)
