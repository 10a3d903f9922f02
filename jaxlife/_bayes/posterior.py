"""The entry to Bayesian inference."""

import dataclasses

import numpy as np

from jaxlife._base import checks, limits
from jaxlife._base.errors import InputError, warn
from jaxlife._base.progress import progress_bar
from jaxlife._base.wrapper import unwrap
from jaxlife._bayes import propriety
from jaxlife._bayes.adaptive import WIDEST
from jaxlife._bayes.approximation import Approximation, approximate
from jaxlife._bayes.expansions import NAMES
from jaxlife._bayes.marginals import Marginals
from jaxlife._bayes.result import Posterior
from jaxlife._bayes.run import Chains, Sampling, check_draws, choose_sampler
from jaxlife._fitting.objective import for_posterior, judged
from jaxlife._model.base import AbstractModel, traced_model
from jaxlife._numerics import random
from jaxlife._numerics.arrays import concatenate, take
from jaxlife._numerics.random import Key
from jaxlife._priors.bind import PriorLike, bind
from jaxlife._runtime import batches
from jaxlife._runtime.machine import in_parallel
from jaxlife._sample.rows import Rows
from jaxlife._sample.sample import Sample, as_any_sample, is_weighted, records_of, rows_of


def posterior(
    model: AbstractModel,
    sample: Sample,
    prior: PriorLike,
    *,
    objective: str = "likelihood",
    approximation: str | None = None,
    sampler: str | None = None,
    draws: int = 4000,
    key: Key = 0,
    progress: bool | None = None,
) -> Posterior | Approximation:
    """Draw from the posterior of a model's parameters, for one sample or for each of a batch.

    It needs no MLE. It warns where the draws should not be trusted, and refuses a posterior that is
    known to be improper. In a batch, the figures of an improper posterior are NaN.

    Args:
        model: A `jl.Model` or a `jl.Regression`.
        sample: From `jl.read`, `jl.simulate` or `Plan.censor`.
        prior: One from `jl.priors`, or its text, for every parameter. Or a dict by parameter, by
            element as in "k[germ-free,other]" or "k[*,other]", and "*" for the rest. Or a list of
            these and of texts such as "c=gamma(2,2)".
        objective: "likelihood", or "spacings" to put the product of spacings in its place.
        approximation: "lindley" or "tierney_kadane" draws nothing, and gives an `Approximation`
            in place of a `Posterior`.
        sampler: "exact", "independence", "gibbs", "metropolis" or "nuts". The default is "exact"
            where it applies, "independence" for a few parameters, and otherwise "nuts". For one
            sample, the default turns from one of those two to the other if the first fails.
        draws: How many to keep, over all four chains.
        key: An integer or a JAX key. The draws for sample i depend on nothing but the key and i,
            and a single sample is sample 0.
        progress: Whether to show a progress bar; by default, on a terminal, for a long run.

    Examples:
        >>> sample = jl.read({"time": [50, 100, 150]})
        >>> post = jl.posterior(jl.Model("exponential"), sample, "gamma(1,100)")
        >>> post.mean()["rate"].round(3)
        array([[0.01]])
    """
    layout = traced_model(model).for_sample(as_any_sample(sample, batch=True))
    layout = judged(layout, for_posterior(objective), sample)
    if layout.size > limits.PARAMETERS:
        raise InputError(
            f"A posterior takes at most {limits.PARAMETERS:,} parameters, not {layout.size:,}."
        )
    bound, coupled = bind(prior, layout), rows_of(sample).coupled()
    if is_weighted(sample):
        warn(
            "The posterior treats case weights as numbers of units, so its spread depends on their "
            "scale. If they are sampling weights, use jl.fit with jl.sandwich."
        )
    if approximation is not None:
        name = checks.choice("approximation", approximation, list(NAMES))
        if sampler is not None:
            raise InputError("An approximation draws nothing. Give it or a sampler, but not both.")
        return approximate(name, model, sample, layout, bound)
    name = choose_sampler(layout, bound, coupled, sampler)
    sampling, count = (
        Sampling(layout, bound, coupled, name, check_draws(draws)),
        sample.replications or 1,
    )
    if 4 * count * sampling.draws * layout.size > limits.NUMBERS:  # a summary holds several copies
        raise InputError(
            f"{count * sampling.draws:,} draws of {layout.size:,} parameters are past the limit of "
            f"{limits.NUMBERS // 4:,} numbers. Use fewer draws, or jl.study, which keeps none."
        )
    seeds = random.fold(random.seed_of(key), np.arange(count))
    choice = ", chosen by default" if sampler is None else ""
    if sample.replications is not None:
        chains = _sample(sampling, rows_of(sample), seeds, progress)
        result = Posterior(model, sample, sampling, chains, choice)
    else:
        result = Posterior(
            model, sample, sampling, _single(sampling, sample, seeds, progress), choice
        )
        if sampler is None and (second := _second_choice(unwrap(result))):
            sampling = dataclasses.replace(sampling, sampler=second[0])
            chains = _single(sampling, sample, seeds, progress)
            other = Posterior(model, sample, sampling, chains, f"{choice} because {second[1]}")
            result = other if other.trusted else result
    if result.warnings:
        lead = "" if sample.replications else "Do not trust this posterior. "
        warn(lead + " ".join(result.warnings))
    return result


def _sample(sampling: Sampling, rows: Rows, seeds: np.ndarray, progress: bool | None) -> Chains:
    with progress_bar(len(seeds) * sampling.segments, sampling.sampler, progress) as advance:
        if not rows.group_size.ndim:
            return sampling.run(rows, seeds, advance)

        def work(index: np.ndarray) -> Chains:
            return sampling.run(take(rows, index), seeds[index], advance)

        return concatenate(in_parallel(work, batches.indices(len(seeds), sampling.width(rows))))


def _single(sampling: Sampling, sample: Sample, seeds: np.ndarray, progress: bool | None) -> Chains:
    rows = rows_of(sample)
    chains = _sample(sampling, rows, seeds, progress)
    culprits = np.flatnonzero(chains.improper[0])
    if not len(culprits):
        return chains
    names = ", ".join(str(sampling.layout.labels[index]) for index in culprits[:10])
    reason = "the likelihood does not fall away in every direction"
    if propriety.without_failures(sampling.layout, take(rows, None))[0, culprits].all():
        reason = "no failure is known to be of that line and cause"
    elif advice := sampling.layout.origin_advice(records_of(sample).covariates):
        raise InputError(
            f"The posterior is improper in {names}, or beyond the range of floating-point "
            f"numbers. {advice}"
        )
    raise InputError(
        f"The posterior is improper: the prior of {names} does not integrate, and {reason}. Use a "
        "proper prior there, such as a gamma or a normal."
    )


def _second_choice(marginals: Marginals) -> tuple[str, str] | None:
    """Another sampler and why, where the first is at fault rather than a small number of draws."""
    sampling, chains, mixing = marginals.sampling, marginals.chains, marginals.mixing
    coverage = chains.coverage
    if sampling.is_exact or sampling.draws < 2000 or coverage.endless[0]:
        return None
    if sampling.sampler == "nuts":
        fell_short = coverage.rival_mode[0] or coverage.missed[0].any()
        wanted = fell_short and sampling.widest <= WIDEST
        return ("independence", "nuts did not reach all of the posterior") if wanted else None
    slow = not np.minimum(mixing.ess_bulk, mixing.ess_tail).min() >= 0.15 * sampling.draws
    wanted = (coverage.poor_proposal[0] or chains.no_mode[0] or slow) and not coverage.scattered[0]
    return ("nuts", "the independence sampler mixed badly") if wanted else None
