"""Independence Metropolis-Hastings, from a Student t at the mode.

No proposal depends on the chain, so all are evaluated together and only the accept step is serial.
The t's tails are polynomial and a posterior's are at most exponential on the log scale, so the
ratio of the two is bounded and the chain is uniformly ergodic (Mengersen and Tweedie 1996).

Where the warm-up shows that a problem's t fits badly, as it does at a mode on the edge of a cliff,
it is moved to the warm-up's importance-weighted mean and covariance. Then it stays as it is.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxlife._bayes import chain
from jaxlife._bayes.chain import CHAINS, SEGMENT, Frame, Run, Segment
from jaxlife._bayes.density import Density, Given, Value
from jaxlife._bayes.mode import Laplace
from jaxlife._numerics import special
from jaxlife._numerics.arrays import Either
from jaxlife._numerics.random import Seeds
from jaxlife._runtime import machine
from jaxlife._runtime.programs import resident

_FREEDOM = 4  # its chi-square is -2 log of the product of two uniforms
_REFITS = 3


class State(NamedTuple):
    theta: Float[Either, "chains parameters"]
    log_weight: Float[Either, "chains problems"]


def _tile(frame: Frame) -> int:
    """The steps to evaluate at once. A CPU wants them to stay in its cache."""
    rows = sum(arrays.log_time.size for arrays in frame.given.rows.kinds())
    budget = machine.shapes().tile_numbers // 8
    return next(steps for steps in (SEGMENT, 10, 5, 2, 1) if steps * rows <= budget or steps == 1)


def advance(
    density: Density, frame: Frame, state: State, number: Array
) -> tuple[State, Segment, Float[Array, "steps chains parameters"], Value]:
    """With the proposals, and the density at each."""
    moved = ~density.collapsed
    members = density.members[:, moved]
    problems, size = members.shape
    seeds = chain.step_seeds(frame.seed, number)
    normal = chain.normals(seeds, 0, size)
    pair = chain.uniforms(seeds, 1, problems) * chain.uniforms(seeds, 2, problems)
    widening = -_FREEDOM / (2 * special.log(pair))
    squares = chain.product(jnp.asarray(members, float), normal**2) * widening
    log_proposal = -(_FREEDOM + members.sum(1)) / 2 * special.log(1 + squares / _FREEDOM)
    z = frame.mode + chain.product(frame.factor, normal) * jnp.sqrt(widening)[..., density.problem]

    tiles = z.reshape(-1, _tile(frame) * CHAINS, len(moved))
    values = lax.map(jax.vmap(functools.partial(density, given=frame.given)), tiles)
    log_weight = values.log_density.reshape(log_proposal.shape) - log_proposal
    proposals = State(values.theta.reshape(z.shape), log_weight)

    def step(old: State, inputs: tuple[State, Array]) -> tuple[State, Any]:
        new, threshold = inputs
        accept = threshold > old.log_weight
        theta = jnp.where(accept[:, density.problem], new.theta, old.theta)
        return State(theta, jnp.where(accept, new.log_weight, old.log_weight)), (theta, accept)

    thresholds = log_weight - special.log(chain.uniforms(seeds, 3, problems))
    scan: Any = lax.scan  # its type cannot follow a NamedTuple of arrays
    state, (theta, accepted) = scan(step, state, (proposals, thresholds))
    return (
        state,
        Segment(theta, chain.mean_over_moving(density, accepted), None, log_weight),
        z,
        values,
    )


def initial(density: Density, width: int) -> State:
    problems, size = density.members.shape
    return State(
        np.full((width, CHAINS, size), np.nan), np.full((width, CHAINS, problems), -np.inf)
    )


def _each_step(centre: np.ndarray) -> Float[np.ndarray, "samples steps chains parameters"]:
    return np.tile(centre[:, None, None], (1, SEGMENT, CHAINS, 1))


def rehearse(density: Density, given: Given, seeds: Seeds) -> None:
    """One segment from anywhere, which compiles the kernel before the mode is known."""
    factor = np.eye(density.layout.size)[None, :, ~density.collapsed]
    frame = Frame(given, _each_step(factor.sum(2)), factor, seeds)
    chain.stepper(advance, density, frame, True)(initial(density, 1), np.zeros(1, int))


def start(density: Density, given: Given, laplace: Laplace, seeds: Seeds, quick: bool) -> Run:
    (problems, size), width = density.members.shape, len(seeds)
    centre, covariance = laplace.mode.copy(), laplace.covariance.copy()
    # Every round uses the same random numbers, so a problem that needs no refit repeats itself.
    for remaining in range(_REFITS, -1, -1):
        factor = chain.cholesky_factor(density, covariance)
        frame = Frame(given, *resident((_each_step(centre), factor, seeds)))
        step = chain.stepper(advance, density, frame, quick)
        state, segment, z, _ = step(initial(density, width), np.full(width, -1))
        points = np.asarray(z).reshape(width, -1, size)
        log_weight = np.asarray(segment.log_weight).reshape(width, -1, problems)
        if not remaining or not _refit(density, points, log_weight, centre, covariance):
            break
    return Run(state, lambda state, number: step(state, number)[:2], warm_up=0)


def _refit(
    density: Density,
    points: np.ndarray,
    log_weight: np.ndarray,
    centre: np.ndarray,
    covariance: np.ndarray,
) -> bool:
    """Improve, in place, the problems whose weights are uneven; say whether there were any."""
    weights = np.exp(log_weight - log_weight.max(1, keepdims=True))
    weights /= weights.sum(1, keepdims=True)
    effective, sizes = 1 / (weights**2).sum(1), density.members.sum(1)
    # A normal posterior gives a share of about 0.93 for each dimension.
    uneven = effective < 0.85 * 0.93**sizes * points.shape[1]
    for sample, problem in zip(*np.nonzero(uneven), strict=True):
        index, weight = np.flatnonzero(density.members[problem]), weights[sample, :, problem]
        x, square = points[sample][:, index], (sample, index[:, None], index)
        centre[sample, index] = weight @ x
        gaps = x - centre[sample, index]
        trust = effective[sample, problem] / (effective[sample, problem] + len(index) ** 2)
        covariance[square] = trust * (gaps.T * weight) @ gaps + (1 - trust) * covariance[square]
    return bool(uneven.any())
