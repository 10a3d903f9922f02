"""Independence Metropolis-Hastings, from a Student t at the mode.

No proposal depends on the chain, so all are evaluated together and only the accept step is serial.
The t's tails are polynomial and a posterior's are at most exponential on the log scale, so the
ratio of the two is bounded and the chain is uniformly ergodic (Mengersen and Tweedie 1996).

Where the warm-up shows that a problem's t fits badly, as it does at a mode on the edge of a cliff,
it is moved to the warm-up's importance-weighted mean and covariance. Then it stays as it is.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxlife._bayes import chain, either, evaluate
from jaxlife._bayes.chain import CHAINS, Frame, Run, Segment
from jaxlife._bayes.density import Density, Given
from jaxlife._bayes.mode import Laplace
from jaxlife._numerics import random
from jaxlife._numerics.arrays import Either, namespace, stored, take
from jaxlife._numerics.random import Seeds
from jaxlife._runtime.programs import fetch

_FREEDOM = 4  # its chi-square is -2 log of the product of two uniforms
_REFITS = 3


class State(NamedTuple):
    theta: Float[Either, "chains parameters"]
    log_weight: Float[Either, "chains problems"]


def advance(
    density: Density, frame: Frame, state: State, number: Either
) -> tuple[State, Segment, Float[Either, "steps chains parameters"]]:
    """With the proposals. It runs on the host too, and then only the density is compiled."""
    xp, log = namespace(frame.mode), either.elementary(frame.mode).log
    members = density.members[:, ~density.collapsed]
    problems, size = members.shape
    # One hash makes four streams: each step's normals, two for its chi-squares, and its accepts.
    counts, seeds = [size, problems, problems, problems], chain.step_seeds(frame.seed, number)
    seeds = random.fold(seeds[..., None], np.arange(4).repeat(counts))
    shares = stored(random.uniform(seeds, np.concatenate(list(map(np.arange, counts)))))
    shares, first, second, accepts = xp.split(shares, np.cumsum(counts[:-1]), -1)
    normal = stored(chain.normal_quantile(shares))
    widening = -_FREEDOM / (2 * log(first * second))
    squares = chain.product(xp.asarray(members, float), normal**2) * widening
    log_proposal = -(_FREEDOM + members.sum(1)) / 2 * log(1 + squares / _FREEDOM)
    z = frame.mode + chain.product(frame.factor, normal) * xp.sqrt(widening)[..., density.problem]

    flat = z.reshape(-1, z.shape[-1])
    values = evaluate.for_one_sample(density, frame.given, flat)
    log_weight = values.log_density.reshape(log_proposal.shape) - log_proposal
    proposals = values.theta.reshape(z.shape), log_weight, log_weight - log(accepts)

    def step(old: State, new: tuple) -> tuple[State, Any]:
        accept = new[2] > old.log_weight
        theta = xp.where(accept[:, density.problem], new[0], old.theta)
        held = State(theta, xp.where(accept, new[1], old.log_weight))
        return held, (*held, accept)

    theta, held, accepted = either.scan(xp, step, state, proposals)
    segment = Segment(theta, chain.mean_over_moving(density, accepted), None, log_weight)
    return State(theta[-1], held[-1]), segment, z


def start(density: Density, given: Given, laplace: Laplace, seeds: Seeds, quick: bool) -> Run:
    xp, (problems, size), width = namespace(laplace.mode), density.members.shape, len(seeds)
    nowhere = State(
        np.full((width, CHAINS, size), np.nan), np.full((width, CHAINS, problems), -np.inf)
    )

    def stepper(centre: Either, covariance: Either) -> Callable:
        frame = Frame(given, centre, chain.cholesky_factor(density, covariance), seeds)
        if not quick:
            return chain.stepper(advance, density, frame)
        own = take(frame, 0)
        return lambda *items: take(advance(density, own, *take(items, 0)), None)

    # Every round uses the same random numbers, so a problem that needs no refit repeats itself.
    def warm_up(old: tuple) -> tuple:
        _, remaining, _, *law = old
        state, segment, z = stepper(*law)(nowhere, np.full(width, -1))
        points, log_weight = fetch((z, segment.log_weight))
        tried = points.reshape(width, -1, size), log_weight.reshape(width, -1, problems)
        again, *law = _refitted(density, remaining > 0, *tried, *law)
        return again, remaining - 1, state, *law

    begun = np.True_, np.int64(_REFITS), nowhere, laplace.mode, laplace.covariance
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
