"""The independence sampler for posteriors that one Student t cannot cover.

Plateaus, ridges and several modes get a mixture of t laws. It is fitted by adaptive importance
sampling, in which every round's points are weighted against all rounds' proposals together. Then it
stays as it is, so the chains are plain Metropolis-Hastings and weigh the parts rightly.

The mixture lives in w = asinh((z - mode) / unit), where a plateau of any length is a bump about 1
wide, and a funnel is a nearly straight ridge. All but the density runs on the host.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxlife._bayes.chain import CHAINS
from jaxlife._bayes.diagnostics import tail_index
from jaxlife._bayes.evaluate import LAUNCH, Evaluator
from jaxlife._bayes.mode import Laplace
from jaxlife._bayes.proposal import Proposal
from jaxlife._bayes.rays import ByProblem, Rays
from jaxlife._numerics import random
from jaxlife._numerics.random import Seeds

WIDEST = 12  # the most coordinates of a problem for which a mixture can be fitted
_ROUNDS = 16
_BLOCK = 11 * LAUNCH  # proposals at a time, of which the first launch's are a warm-up


class Redrawn(NamedTuple):
    """One problem of one sample."""

    sample: int
    problem: int
    theta: Float[np.ndarray, "own chains draws"]  # as `Value.theta`
    tail: float  # the Pareto index of the weights; infinite if no mixture could be fitted


def redraw(
    evaluate: Evaluator, laplace: Laplace, rays: Rays, wanted: ByProblem, seeds: Seeds, steps: int
) -> Iterator[Redrawn]:
    if not wanted.any():
        return
    density = evaluate.density
    proposals = {
        (sample, problem): Proposal(
            density, laplace, rays, sample, problem, random.fold(seeds[sample], problem)
        )
        for sample, problem in np.argwhere(wanted).tolist()
    }
    count = 2 * LAUNCH * min(int(density.members.sum(1).max()), 6)
    for _ in range(_ROUNDS):
        if unsettled := {key: x for key, x in proposals.items() if not x.settled}:
            for key, (w, log_density, _) in _tried(evaluate, laplace, unsettled, count).items():
                proposals[key].learn(w, log_density)

    blocks = range(-(-(steps * CHAINS + LAUNCH) // _BLOCK))
    chains = {key: _Chains() for key in proposals}
    for _ in blocks:
        for key, (w, log_density, theta) in _tried(evaluate, laplace, proposals, _BLOCK).items():
            chains[key].extend(proposals[key], w, log_density, theta)
    for key, found in chains.items():
        kept = slice(LAUNCH, LAUNCH + steps * CHAINS)
        theta, log_weight, at_edge = (np.concatenate(x) for x in zip(*found.tried, strict=True))
        held = np.array(found.held)[kept]
        theta = np.where(held[:, None] >= 0, theta[held], np.nan).reshape(steps, CHAINS, -1)
        failed = at_edge[held].any() or not proposals[key].settled
        tail = np.inf if failed else float(tail_index(log_weight[kept]))
        yield Redrawn(*key, theta.T, tail)


def _tried(
    evaluate: Evaluator, laplace: Laplace, proposals: dict[tuple[int, int], Proposal], count: int
) -> dict[tuple[int, int], tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Draws of w from each proposal, with their log density and their theta."""
    samples = sorted({sample for sample, _ in proposals})
    z = np.repeat(laplace.mode[samples, None], count, 1)
    points = {key: proposal.draw(count) for key, proposal in proposals.items()}
    for key, proposal in proposals.items():
        z[samples.index(key[0])][:, proposal.index] = proposal.to_z(points[key])
    value, found = evaluate.of_some(np.array(samples), z), {}
    for (sample, problem), w in points.items():
        at, own = samples.index(sample), evaluate.density.problem == problem
        log_density = value.log_density[at, :, problem] + Proposal.log_jacobian(w)
        found[sample, problem] = w, log_density, value.theta[at][:, own]
    return found


class _Chains:
    """Proposal i is offered to chain i mod 4."""

    def __init__(self) -> None:
        self.tried: list[tuple[np.ndarray, np.ndarray, Bool[np.ndarray, " points"]]] = []
        self.held: list[int] = []  # after each proposal, the one that its chain is at; or -1
        self._state = [(-1, -np.inf)] * CHAINS

    def extend(
        self, proposal: Proposal, w: np.ndarray, log_density: np.ndarray, theta: np.ndarray
    ) -> None:
        log_weight = log_density - np.log(proposal.mixture.density(w))
        thresholds = log_weight + proposal.generator.standard_exponential(len(w))
        self.tried.append((theta, log_weight, Proposal.near_edge(w)))
        state, held = self._state, self.held
        pairs = zip(log_weight.tolist(), thresholds.tolist(), strict=True)
        for number, (weight, threshold) in enumerate(pairs, len(held)):
            if threshold > state[number % CHAINS][1]:
                state[number % CHAINS] = number, weight
            held.append(state[number % CHAINS][0])
