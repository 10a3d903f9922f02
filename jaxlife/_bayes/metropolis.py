"""Random-walk Metropolis, of whole problems or, within Gibbs, of one coordinate at a time.

A draw follows a round of moves. Each move proposes a step in every problem, which accepts or
rejects its own. During the warm-up a Robbins-Monro rule tunes the length of every move.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxlife._bayes import chain
from jaxlife._bayes.chain import CHAINS, Frame, Run, Segment
from jaxlife._bayes.density import Density, Given, Value
from jaxlife._bayes.mode import Laplace
from jaxlife._numerics import random, special
from jaxlife._numerics.arrays import Either, namespace
from jaxlife._numerics.random import Seed, Seeds

_WARM_UP = 6  # segments


class State(NamedTuple):
    z: Float[Either, "chains parameters"]
    value: Value  # with a leading axis of chains
    log_scale: Float[Either, "moves chains problems"]


def moves(density: Density) -> Bool[np.ndarray, "moves parameters"]:
    """The coordinates that each move changes."""
    members = density.members
    widest = members.sum(1).max()
    if not density.collapse:
        # A walk in d dimensions gives about 0.3 / d effective draws a step.
        return np.tile(members.any(0), (2 * widest, 1))
    place = (members.cumsum(1) * members).sum(0)
    return np.tile(place == np.arange(1, widest + 1)[:, None], (2, 1))


def _dimensions(density: Density) -> Int[np.ndarray, "moves problems"]:
    """How many coordinates of each problem each move changes."""
    return moves(density).astype(int) @ density.members.T


def advance(density: Density, frame: Frame, state: State, number: Array) -> tuple[State, Segment]:
    masks, dimensions = moves(density), _dimensions(density)
    # The best rates run from 0.44 in one dimension to 0.234 (Gelman, Roberts and Gilks 1996).
    aims = 0.234 + 0.206 / np.maximum(dimensions, 1)
    gain = jnp.where(number < _WARM_UP, 0.3 / (1 + number) ** 1.5, 0)
    evaluate = jax.vmap(functools.partial(density, given=frame.given))

    def move(old: tuple[Array, Value], inputs: tuple) -> tuple[tuple[Array, Value], tuple]:
        (z, value), (seeds, mask, active, aim, log_scale) = old, inputs
        step = chain.product(frame.factor, chain.normals(seeds, 0, frame.factor.shape[1]))
        proposed = z + jnp.where(mask, step * jnp.exp(log_scale)[:, density.problem], 0)
        new = evaluate(proposed)
        threshold = special.log(chain.uniforms(seeds, 1, len(aim)))
        accept = new.log_density - threshold > value.log_density
        taken = accept[:, density.problem]
        value = Value(
            jnp.where(accept, new.log_density, value.log_density),
            jnp.where(taken, new.theta, value.theta),
        )
        tuned = log_scale + gain * (accept - aim) * active
        return (jnp.where(taken, proposed, z), value), (tuned, accept & active)

    def one_round(old: State, seeds: Seed) -> tuple[State, Segment]:
        streams = random.fold(seeds, jnp.arange(len(masks))[:, None])
        inputs = (streams, masks, dimensions > 0, aims, old.log_scale)
        (z, value), (log_scale, accepted) = lax.scan(move, (old.z, old.value), inputs)
        share = accepted.sum((0, 2)) / np.count_nonzero(dimensions)
        return State(z, value, log_scale), Segment(value.theta, share.astype(float))

    return lax.scan(one_round, state, chain.step_seeds(frame.seed, number))


def start(density: Density, given: Given, laplace: Laplace, seeds: Seeds, quick: bool) -> Run:
    xp, factor = namespace(laplace.mode), chain.cholesky_factor(density, laplace.covariance)
    if density.collapse:  # each coordinate's standard deviation given the others
        moved = ~density.collapsed
        spread = (xp.linalg.inv(factor[:, moved]) ** 2).sum(1) ** -0.5
        factor = np.eye(len(moved))[:, moved] * spread[:, None]
    frame = Frame(given, laplace.mode, factor, seeds)
    z = xp.repeat(laplace.mode[:, None], CHAINS, 1)
    # With no density to lose, each chain takes its first proposal, and so starts somewhere else.
    nowhere = np.full((*z.shape[:2], len(density.members)), -np.inf)
    log_scale = np.log(2.38 / np.sqrt(np.maximum(_dimensions(density), 1)))
    log_scale = np.tile(log_scale[:, None], (len(seeds), 1, CHAINS, 1))
    state = State(z, Value(nowhere, z * np.nan), log_scale)
    return Run(state, chain.stepper(advance, density, frame), _WARM_UP)
