"""Draw the parameters that a sampler must move, and check that it went wherever the mass is."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float

from jaxlife._bayes import adaptive, independence, metropolis, nuts, rays
from jaxlife._bayes.chain import CHAINS, SEGMENT, Run, Segment
from jaxlife._bayes.density import Density
from jaxlife._bayes.diagnostics import HEAVY_TAIL, tail_index
from jaxlife._bayes.evaluate import Evaluator
from jaxlife._bayes.mode import Laplace, Outset
from jaxlife._bayes.unreached import Unreached, along_rays, at_mode
from jaxlife._numerics import random
from jaxlife._numerics.arrays import Either
from jaxlife._numerics.random import Seeds

_STARTS = {
    "independence": independence.start,
    "gibbs": metropolis.start,
    "metropolis": metropolis.start,
    "nuts": nuts.start,
}
_CHAIN_STREAM, _MIXTURE_STREAM = 0xBA7E5, 0xBA7E7  # apart from those that simulate a sample
# Shares of the mass beyond every draw: enough to try a wider proposal, and enough to be a fault.
_SUSPECT, _MISSED = 1e-3, 4e-3
_OVERFLOW = 680.0  # a log exposure that is close to the end of floats


class Coverage(NamedTuple):
    """Whether the chains of each sample went wherever its posterior has mass."""

    poor_proposal: Bool[Either, " samples"]
    rival_mode: Bool[Either, " samples"]  # that the sampler cannot be relied on to weigh
    missed: Bool[Either, "samples parameters"]  # there is mass far beyond the draws of these
    endless: Bool[Either, " samples"]  # there is mass where the density can last be computed
    scattered: Bool[Either, " samples"]  # over parts that no local sampler crosses between


class Drawn(NamedTuple):
    theta: Float[Either, "samples parameters chains draws"]  # as `Value.theta`
    acceptance: Float[Either, " samples"]
    divergent: Bool[Either, "samples chains draws"]
    coverage: Coverage
    unreached: Unreached


def nothing(density: Density, found: Outset, steps: int) -> Drawn:
    """Where every parameter is drawn exactly, or no posterior is proper."""
    log_rate = np.asarray(found.log_rate)
    no = np.zeros(len(log_rate), bool)
    return Drawn(
        np.broadcast_to(log_rate[..., None, None], (*log_rate.shape, CHAINS, steps)),
        np.ones(len(no)),
        np.zeros((len(no), CHAINS, steps), bool),
        Coverage(no, no, np.zeros(log_rate.shape, bool), no, no),
        at_mode(density, np.log(found.shape) - log_rate, rays.count(density)),
    )


def draw(
    sampler: str,
    density: Density,
    found: Outset,
    laplace: Laplace,
    needed: Bool[np.ndarray, " samples"],
    seeds: Seeds,
    steps: int,
    quick: bool,
    report: Callable[[], object],
) -> Drawn:
    run = _STARTS[sampler](density, found.given, laplace, random.fold(seeds, _CHAIN_STREAM), quick)
    kept = jax.tree.map(
        lambda *parts: np.concatenate(parts, 1)[:, :steps],
        *_segments(run, -(-steps // SEGMENT), len(seeds), report),
    )
    theta, acceptance = kept.theta.transpose(0, 3, 2, 1), kept.acceptance.mean((1, 2))
    drawn = nothing(density, found, steps)._replace(theta=theta, acceptance=acceptance)
    if kept.divergent is not None:
        drawn = drawn._replace(divergent=kept.divergent.swapaxes(1, 2))
    marginal = dataclasses.replace(density, collapse=True)
    if not marginal.members.any():
        return drawn

    evaluate = Evaluator(marginal, found.given, quick)
    seen = rays.look(evaluate, laplace)
    missed, rival = rays.missed(seen, theta), seen.rival.copy()
    scattered = rival | (missed > _SUSPECT).any(1)
    poor = np.zeros_like(rival)
    if kept.log_weight is not None:
        log_weight = kept.log_weight.reshape(len(seeds), steps * CHAINS, -1).swapaxes(1, 2)
        sizes = marginal.members.sum(1)
        poor = (tail_index(log_weight) > HEAVY_TAIL) & (sizes > 0)
        sticky = _uneven(log_weight, sizes) | _stuck(theta[:, seen.coordinate[0]])
        wanted = (scattered | poor | sticky) & needed[:, None] & ~seen.endless
        wanted &= (sizes > 0) & (sizes <= adaptive.WIDEST)
        streams = random.fold(seeds, _MIXTURE_STREAM)
        for sample, problem, own, tail in adaptive.redraw(
            evaluate, laplace, seen, wanted, streams, steps
        ):
            theta[sample, marginal.problem == problem] = own
            poor[sample, problem], rival[sample, problem] = not tail <= HEAVY_TAIL, False
        if (again := wanted.any(1)).any():
            leaders = seen.coordinate[0][sizes > 0]
            acceptance[again] = (np.diff(theta[again][:, leaders]) != 0).mean((1, 2, 3))
            missed = rays.missed(seen, theta)

    faulty = missed > max(_MISSED, 4 / (steps * CHAINS))
    whose = (seen.coordinate[..., None] == np.arange(theta.shape[1]))[None]
    overflows = (np.abs(theta[:, density.collapsed]) > _OVERFLOW).mean((2, 3)) > _SUSPECT
    coverage = Coverage(
        poor.any(1),
        rival.any(1),
        (faulty[..., None] & whose).any((1, 2)),
        seen.endless.any(1) | overflows.any(1),
        scattered.any(1),
    )
    unreached = along_rays(marginal, seen, np.asarray(found.shape), steps * CHAINS)
    return drawn._replace(coverage=coverage, unreached=unreached)


def _segments(run: Run, count: int, width: int, report: Callable[[], object]) -> Iterator[Segment]:
    state = run.state
    for number in range(run.warm_up + count):
        state, segment = run.advance(state, np.full(width, number))
        if number >= run.warm_up:
            yield jax.tree.map(np.asarray, segment)
            report()


def _uneven(log_weight: np.ndarray, sizes: np.ndarray) -> rays.ByProblem:
    """Where a chain would stick, since the posterior is far above the proposal somewhere."""
    weights = np.exp(log_weight - log_weight.max(-1, keepdims=True))
    mean = weights.mean(-1)
    # A normal posterior gives an efficiency of about 0.93 for each dimension.
    usual = 0.93**sizes
    return (mean**2 < 0.6 * usual * (weights**2).mean(-1)) | (mean < usual / 8)


def _stuck(theta: Float[np.ndarray, "samples problems chains draws"]) -> rays.ByProblem:
    """Where a chain stayed at one point for long enough to spoil a quantile."""
    stay = max(20, int(np.sqrt(theta.shape[2] * theta.shape[3]) / 2))
    return (theta[..., stay:] == theta[..., :-stay]).any((2, 3))
