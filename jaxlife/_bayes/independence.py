"""Independence Metropolis-Hastings, from a Student t at the mode.

No proposal depends on the chain, so all are evaluated together and only the accept step is serial.
The t's tails are polynomial and a posterior's are at most exponential on the log scale, so the
ratio of the two is bounded and the chain is uniformly ergodic (Mengersen and Tweedie 1996).
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxlife._bayes import chain
from jaxlife._bayes.chain import CHAINS, SEGMENT, Frame, Run, Segment
from jaxlife._bayes.density import Density, Given
from jaxlife._bayes.mode import Laplace, over_samples
from jaxlife._numerics import special
from jaxlife._numerics.random import Seed

_FREEDOM = 4  # its chi-square is -2 log of the product of two uniforms


class State(NamedTuple):
    theta: Any  # (CHAINS, P)
    log_weight: Any  # (CHAINS, B)


def _tile(frame: Frame) -> int:
    """The steps to evaluate at once. A CPU wants them to stay in its cache."""
    rows = sum(part.log_time.size for part in frame.given.terms.parts())
    budget = 2**10 if jax.default_backend() == "cpu" else 2**22
    return next(steps for steps in (SEGMENT, 10, 5, 2, 1) if steps * rows <= budget or steps == 1)


def advance(density: Density, frame: Frame, state: State, number: Array) -> tuple[State, Segment]:
    moved = ~density.collapsed
    members = density.members[:, moved]
    blocks, size = members.shape
    seeds = chain.step_seeds(frame.seed, number)
    normal = chain.normals(seeds, 0, size)
    pair = chain.uniforms(seeds, 1, blocks) * chain.uniforms(seeds, 2, blocks)
    widening = -_FREEDOM / (2 * special.log(pair))
    squares = chain.product(jnp.asarray(members, float), normal**2) * widening
    log_proposal = -(_FREEDOM + members.sum(1)) / 2 * special.log(1 + squares / _FREEDOM)
    z = frame.mode + chain.product(frame.factor, normal) * jnp.sqrt(widening)[..., density.block]

    tiles = z.reshape(-1, _tile(frame) * CHAINS, len(moved))
    values = lax.map(jax.vmap(functools.partial(density, given=frame.given)), tiles)
    log_weight = values.log_density.reshape(log_proposal.shape) - log_proposal
    proposals = State(values.theta.reshape(z.shape), log_weight)

    def step(old: State, inputs: tuple[State, Array]) -> tuple[State, tuple[Array, Array]]:
        new, threshold = inputs
        accept = threshold > old.log_weight
        theta = jnp.where(accept[:, density.block], new.theta, old.theta)
        return State(theta, jnp.where(accept, new.log_weight, old.log_weight)), (theta, accept)

    thresholds = log_weight - special.log(chain.uniforms(seeds, 3, blocks))
    state, (theta, accepted) = lax.scan(step, state, (proposals, thresholds))
    return state, Segment(theta, chain.mean_over_moving(density, accepted), None, log_weight)


_advance = over_samples(advance)


def start(density: Density, given: Given, laplace: Laplace, seeds: Seed) -> Run:
    factor = chain.cholesky_factor(density, laplace.covariance)
    frame = jax.device_put(Frame(given, laplace.mode, factor, seeds))
    blocks, size = density.members.shape
    state = State(
        np.full((len(seeds), CHAINS, size), np.nan), np.full((len(seeds), CHAINS, blocks), -np.inf)
    )
    return Run(state, functools.partial(_advance, density, frame), warm_up=1)
