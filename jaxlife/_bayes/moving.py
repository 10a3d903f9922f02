"""Draw the parameters that a sampler must move, and check that it went wherever the mass is."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float

from jaxlife._bayes import adaptive, either, independence, metropolis, nuts, rays, ridges
from jaxlife._bayes.chain import CHAINS, SEGMENT, Segment
from jaxlife._bayes.density import Density
from jaxlife._bayes.diagnostics import HEAVY_TAIL, pooled, tail_index
from jaxlife._bayes.evaluate import Evaluator
from jaxlife._bayes.mode import Laplace, Outset
from jaxlife._bayes.rays import ByProblem, Rays
from jaxlife._bayes.unreached import Unreached, along_rays, at_mode
from jaxlife._numerics import random
from jaxlife._numerics.arrays import Either, namespace
from jaxlife._numerics.random import Seeds
from jaxlife._runtime.programs import fetch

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
    divergent: Bool[Either, "samples chains draws"] | None


class Findings(NamedTuple):
    """What the rays and the proposals' weights say of the draws."""

    laplace: Laplace
    rays: Rays
    missed: Float[Either, "samples rays problems"]
    poor: ByProblem
    rival: ByProblem
    scattered: ByProblem
    wanted: ByProblem  # to be drawn again, from a mixture


def _marginal(density: Density) -> Density:
    return dataclasses.replace(density, collapse=True)


def draw(
    sampler: str,
    density: Density,
    found: Outset,
    laplace: Laplace,
    seeds: Seeds,
    steps: int,
    quick: bool,
    report: Callable[[], object],
) -> tuple[Drawn, Findings | None]:
    """There are no findings where every parameter's posterior is gamma."""
    xp, width, marginal = namespace(laplace.mode), len(seeds), _marginal(density)
    run = _STARTS[sampler](density, found.given, laplace, random.fold(seeds, _CHAIN_STREAM), quick)

    def advance(state: Any, number: Either) -> tuple[Any, Segment]:
        state, segment = run.advance(state, xp.full(width, number))
        segment = fetch(segment)
        if xp is np and number >= run.warm_up:
            report()
        return state, segment

    def joined(x: Either) -> Either:
        return x[run.warm_up :].swapaxes(0, 1).reshape(width, -1, *x.shape[3:])[:, :steps]

    numbers = np.arange(run.warm_up - (-steps // SEGMENT))
    kept = jax.tree.map(joined, either.scan(xp, advance, run.state, numbers))
    theta, acceptance = kept.theta.transpose(0, 3, 2, 1), pooled(kept.acceptance).mean(1)
    drawn = Drawn(theta, acceptance, jax.tree.map(lambda x: x.swapaxes(1, 2), kept.divergent))
    if not marginal.members.any():
        return drawn, None

    seen = rays.look(Evaluator(marginal, found.given, quick), laplace)
    missed = rays.missed(marginal, seen, theta)
    scattered = seen.rival | (missed > _SUSPECT).any(1)
    scattered |= ridges.adrift(marginal, found, laplace) @ marginal.members.T
    poor = wanted = xp.zeros_like(scattered)
    if kept.log_weight is not None:
        log_weight = kept.log_weight.reshape(width, steps * CHAINS, -1).swapaxes(1, 2)
        sizes, leaders = marginal.members.sum(1), rays.coordinates(marginal)[0]
        poor = (tail_index(log_weight) > HEAVY_TAIL) & (sizes > 0)
        sticky = _uneven(log_weight, sizes) | _stuck(either.columns(theta, leaders.clip(0)))
        can_fit = (sizes > 0) & (sizes <= adaptive.WIDEST)
        wanted = (scattered | poor | sticky) & ~seen.endless & can_fit
    return drawn, Findings(laplace, seen, missed, poor, seen.rival, scattered, wanted)


def redraw(
    density: Density, found: Outset, drawn: Drawn, findings: Findings, seeds: Seeds, quick: bool
) -> tuple[Drawn, Findings]:
    """On the host: the same, with new draws from a mixture for the problems that want them."""
    theta, poor, wanted = drawn.theta.copy(), findings.poor.copy(), findings.wanted
    evaluate, streams = Evaluator(density, found.given, quick), random.fold(seeds, _MIXTURE_STREAM)
    if (lost := ridges.adrift(density, found, findings.laplace).any(1) & wanted.any(1)).any():
        anchor = ridges.anchored(evaluate, found, findings.laplace)
        again = findings._replace(laplace=anchor, rays=rays.look(evaluate, anchor))
        findings = jax.tree.map(lambda new, old: np.where(lost, new.T, old.T).T, again, findings)
    for sample, problem, own, tail in adaptive.redraw(
        evaluate, findings.laplace, findings.rays, wanted, streams, theta.shape[-1]
    ):
        theta[sample, density.problem == problem] = own
        poor[sample, problem] = not tail <= HEAVY_TAIL
    leaders = rays.coordinates(density)[0]
    moves = (np.diff(theta[:, leaders[leaders >= 0]]) != 0).mean((1, 2, 3))
    drawn = Drawn(theta, np.where(wanted.any(1), moves, drawn.acceptance), drawn.divergent)
    missed = rays.missed(density, findings.rays, theta)
    return drawn, findings._replace(missed=missed, poor=poor, rival=findings.rival & ~wanted)


def coverage(
    density: Density, found: Outset, log_rate: Either, findings: Findings | None, draws: int
) -> tuple[Coverage, Unreached]:
    """`log_rate` is that of each collapsed parameter's gamma law, at each draw."""
    xp, marginal = namespace(found.shape), _marginal(density)
    if findings is None:
        no, mode = xp.zeros(len(found.shape), bool), xp.log(found.shape) - found.log_rate
        whole = Coverage(no, no, xp.zeros(mode.shape, bool), no, no)
        return whole, at_mode(density, mode, rays.count(density))
    faulty = findings.missed > max(_MISSED, 4 / draws)
    whose = rays.coordinates(marginal)[..., None] == np.arange(density.layout.size)
    overflows = (xp.abs(pooled(log_rate)) > _OVERFLOW).sum(2) > _SUSPECT * draws
    return Coverage(
        findings.poor.any(1),
        findings.rival.any(1),
        (faulty[..., None] & whose).any((1, 2)),
        findings.rays.endless.any(1) | overflows.any(1),
        findings.scattered.any(1),
    ), along_rays(marginal, findings.rays, found.shape, draws)


def _uneven(log_weight: Either, sizes: np.ndarray) -> ByProblem:
    """Where a chain would stick, since the posterior is far above the proposal somewhere."""
    weights = namespace(log_weight).exp(log_weight - log_weight.max(-1, keepdims=True))
    mean = weights.mean(-1)
    # A normal posterior gives an efficiency of about 0.93 for each dimension.
    usual = 0.93**sizes
    return (mean**2 < 0.6 * usual * (weights**2).mean(-1)) | (mean < usual / 8)


def _stuck(theta: Float[Either, "samples problems chains draws"]) -> ByProblem:
    """Where a chain stayed at one point for long enough to spoil a quantile."""
    stay = max(20, int(np.sqrt(theta.shape[2] * theta.shape[3]) / 2))
    return (theta[..., stay:] == theta[..., :-stay]).any((2, 3))
