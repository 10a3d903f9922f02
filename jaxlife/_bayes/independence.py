"""Independence Metropolis-Hastings, from a Student t at the mode.

No proposal depends on the chain, so all are evaluated together and only the accept step is serial.
The t's tails are polynomial and a posterior's are at most exponential on the log scale, so the
ratio of the two is bounded and the chain is uniformly ergodic (Mengersen and Tweedie 1996).

Where the warm-up shows that a problem's t fits badly, as it does at a mode on the edge of a cliff,
it is moved to the warm-up's importance-weighted mean and covariance. Then it stays as it is.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from jaxlife._bayes import chain, either
from jaxlife._bayes.chain import CHAINS, SEGMENT, Frame, Run, Segment
from jaxlife._bayes.density import Density, Given, Value
from jaxlife._bayes.mode import Laplace
from jaxlife._numerics import special
from jaxlife._numerics.arrays import Either, namespace
from jaxlife._numerics.random import Seeds
from jaxlife._runtime import machine
from jaxlife._runtime.programs import fetch

_FREEDOM = 4  # its chi-square is -2 log of the product of two uniforms
_REFITS = 3


class State(NamedTuple):
    theta: Float[Either, "chains parameters"]
    log_weight: Float[Either, "chains problems"]


def densities(density: Density, given: Given, z: Float[Array, "points parameters"]) -> Value:
    """For one sample, a few steps' points at once: a CPU wants them to stay in its cache."""
    rows = sum(arrays.log_time.size for arrays in given.rows.kinds())
    budget = machine.shapes().tile_numbers // 8
    tile = CHAINS * next(n for n in (SEGMENT, 10, 5, 2, 1) if n * rows <= budget or n == 1)
    padded = jnp.pad(z, ((0, -len(z) % tile), (0, 0))) if len(z) % tile else z
    evaluate = jax.vmap(functools.partial(density, given=given))
    found = lax.map(evaluate, padded.reshape(-1, tile, z.shape[1]))
    return Value(*(x.reshape(len(padded), -1)[: len(z)] for x in found))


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

    values = densities(density, frame.given, z.reshape(-1, len(moved)))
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


def _each_step(centre: Either) -> Float[Either, "samples steps chains parameters"]:
    return namespace(centre).tile(centre[:, None, None], (1, SEGMENT, CHAINS, 1))


def rehearse(density: Density, given: Given, seeds: Seeds) -> None:
    """One segment from anywhere, which compiles the kernel before the mode is known."""
    factor = np.eye(density.layout.size)[None, :, ~density.collapsed]
    frame = Frame(given, _each_step(factor.sum(2)), factor, seeds)
    chain.stepper(advance, density, frame, True)(initial(density, 1), np.zeros(1, int))


def start(density: Density, given: Given, laplace: Laplace, seeds: Seeds, quick: bool) -> Run:
    xp, (problems, size), width = namespace(laplace.mode), density.members.shape, len(seeds)

    def stepper(centre: Either, covariance: Either) -> Callable:
        frame = Frame(given, _each_step(centre), chain.cholesky_factor(density, covariance), seeds)
        return chain.stepper(advance, density, frame, quick)

    # Every round uses the same random numbers, so a problem that needs no refit repeats itself.
    def warm_up(old: tuple) -> tuple:
        (_, remaining, _, *law), first = old, initial(density, width)
        state, segment, z, _ = stepper(*law)(first, np.full(width, -1))
        points, log_weight = fetch((z, segment.log_weight))
        tried = points.reshape(width, -1, size), log_weight.reshape(width, -1, problems)
        again, *law = _refitted(density, remaining > 0, *tried, *law)
        return again, remaining - 1, state, *law

    begun = np.True_, np.int64(_REFITS), initial(density, width), laplace.mode, laplace.covariance
    _, _, state, *law = either.repeat(xp, lambda x: x[0], warm_up, begun)
    step = stepper(*law)
    return Run(state, lambda state, number: step(state, number)[:2], warm_up=0)


def _refitted(
    density: Density,
    allowed: Bool[Either, ""],
    points: Float[Either, "samples points parameters"],
    log_weight: Float[Either, "samples points problems"],
    centre: Float[Either, "samples parameters"],
    covariance: Float[Either, "samples parameters parameters"],
) -> tuple[Either, Either, Either]:
    """Whether any problem's weights are uneven, and a better centre and covariance for those."""
    xp, sizes, problem = namespace(points), density.members.sum(1), density.problem
    weights = xp.exp(log_weight - log_weight.max(1, keepdims=True))
    weights /= weights.sum(1, keepdims=True)
    effective = 1 / (weights**2).sum(1)
    # A normal posterior gives a share of about 0.93 for each dimension.
    uneven = allowed & (effective < 0.85 * 0.93**sizes * points.shape[1]) & (sizes > 0)
    if xp is np and not uneven.any():
        return np.False_, centre, covariance
    weights, changed = weights[..., problem], uneven[:, problem] & ~density.collapsed
    mean = (weights * points).sum(1)
    gaps, trust = points - mean[:, None], (effective / (effective + sizes**2))[:, problem, None]
    blend = trust * ((gaps * weights).swapaxes(1, 2) @ gaps) + (1 - trust) * covariance
    both = changed[:, None] & changed[..., None] & (problem == problem[:, None])
    return uneven.any(), xp.where(changed, mean, centre), xp.where(both, blend, covariance)
