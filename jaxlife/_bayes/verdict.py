"""Why a posterior's draws should not be trusted."""

import functools
import operator

import numpy as np

from jaxlife._bayes.adaptive import WIDEST
from jaxlife._bayes.diagnostics import LARGEST_R_HAT, LEAST_ESS, Mixing
from jaxlife._bayes.marginals import Marginals
from jaxlife._bayes.run import Chains
from jaxlife._numerics.arrays import Either, namespace


def faults(chains: Chains, mixing: Mixing) -> dict[str, Either]:
    """Each kind of fault, with the (R,) posteriors that have it. An improper one has none."""
    xp = namespace(mixing.r_hat)
    broken = xp.isnan(mixing.ess_bulk).any(1)
    found = {
        "broken": broken,
        "r_hat": ~(mixing.r_hat <= LARGEST_R_HAT).all(1) & ~broken,
        "ess": (xp.minimum(mixing.ess_bulk, mixing.ess_tail) < LEAST_ESS).any(1),
        "divergences": chains.divergent.any((1, 2)),
        "poor_proposal": chains.coverage.poor_proposal,
        "no_mode": chains.no_mode,
        "rival_mode": chains.coverage.rival_mode,
        "missed": chains.coverage.missed.any(1),
        "endless": chains.coverage.endless,
    }
    return {name: flags & ~chains.improper.any(1) for name, flags in found.items()}


def unreliable(chains: Chains, mixing: Mixing) -> Either:
    """(R,)"""
    return functools.reduce(operator.or_, faults(chains, mixing).values())


def reasons(marginals: Marginals) -> list[str]:
    """The faults of the first posterior, in words."""
    labels, sampling = marginals.target.labels, marginals.sampling
    r_hat = marginals.mixing.r_hat[0]
    ess = np.minimum(marginals.mixing.ess_bulk, marginals.mixing.ess_tail)[0]
    coverage, prior = marginals.chains.coverage, "a more informative prior"
    other = prior if sampling.sampler == "nuts" or coverage.scattered[0] else "the sampler nuts"
    can_widen = sampling.sampler != "independence" and sampling.widest <= WIDEST
    wider = f"the sampler independence, or {prior}" if can_widen else prior
    missed = ", ".join(str(labels[index]) for index in np.flatnonzero(coverage.missed[0])[:10])
    words = {
        "broken": "A chain found no point where the posterior density is a positive number. Check "
        "that the prior allows values that fit the data.",
        "r_hat": f"The chains disagree: R-hat is {r_hat.max():.3f} for {labels[r_hat.argmax()]}, "
        f"above {LARGEST_R_HAT}. Use more draws, or {other}.",
        "ess": f"The effective sample size of {labels[ess.argmin()]} is only {ess.min():.0f}, "
        f"below {LEAST_ESS}. Use more draws.",
        "divergences": f"{marginals.chains.divergent[0].sum():,} of {sampling.draws:,} transitions "
        "diverged, so part of the posterior may have been missed. Compare with the sampler gibbs, "
        "or use a more informative prior.",
        "poor_proposal": "The posterior reaches much farther than the proposals of the sampler. "
        f"Use {other}.",
        "no_mode": "No mode of the posterior was found, so it may be improper or lie at an edge. "
        "Use a proper, smooth and more informative prior.",
        "rival_mode": "The posterior has more than one mode, and the chains may have seen only "
        f"one. Use {wider}.",
        "missed": f"Part of the posterior lies far beyond every draw of {missed}, as it does where "
        f"the likelihood levels off under a vague prior. Use {wider}.",
        "endless": "The posterior still has mass at the most extreme values where its density can "
        "be computed, so it is improper or was cut short. Use a proper and more informative prior, "
        "or a unit in which the times are near 1.",
    }
    found = faults(marginals.chains, marginals.mixing)
    return [words[name] for name, flags in found.items() if flags[0]]
