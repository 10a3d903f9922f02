"""Summaries of many posteriors, without keeping their draws: what a study needs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxlife._bayes import credible, losses, verdict
from jaxlife._bayes.marginals import Marginals
from jaxlife._bayes.run import Sampling, check_draws, choose_sampler
from jaxlife._model.layout import Layout
from jaxlife._numerics.arrays import take
from jaxlife._priors.bind import BoundPrior
from jaxlife._quantities.target import Target
from jaxlife._runtime import batches
from jaxlife._sample.rows import Rows

DRAWS = 2000
ByNumber = Float[np.ndarray, "samples numbers"]


class Summary(NamedTuple):
    """Some posteriors, on the natural scale. An improper one's figures are NaN."""

    mean: ByNumber
    sd: ByNumber
    median: ByNumber
    linex: Float[np.ndarray, "constants samples numbers"]
    entropy: Float[np.ndarray, "constants samples numbers"]
    equal_tail: Float[np.ndarray, "2 samples numbers"]
    hpd: Float[np.ndarray, "2 samples numbers"]
    improper: Bool[np.ndarray, " samples"]
    unreliable: Bool[np.ndarray, " samples"]  # failed a diagnostic
    least_ess: Float[np.ndarray, " samples"]  # the least bulk effective size of any parameter
    doubtful: Bool[np.ndarray, "samples numbers"]  # an expectation may be far from its figure


def summarise(
    layout: Layout,
    rows: Rows,
    prior: BoundPrior,
    seeds: np.ndarray,
    *,
    sampler: str | None = None,
    draws: int = DRAWS,
    target: Target | None = None,
    level: float = 0.95,
    linex: Sequence[float] = (),
    entropy: Sequence[float] = (),
) -> Summary:
    """One posterior for each sample of a batch and its seed, on the calling thread."""
    sampler = choose_sampler(layout, prior, rows.coupled(), sampler)
    sampling = Sampling(layout, prior, rows.coupled(), sampler, check_draws(draws))
    width, own = sampling.width(rows), Target.of(layout)

    def part(index: np.ndarray) -> Summary:
        chains = sampling.run(take(rows, index), seeds[index])
        parameters = Marginals(sampling, chains, own)
        wanted = parameters if target in (None, own) else Marginals(sampling, chains, target or own)
        mean, sd = losses.mean(wanted, errors=False)
        asymmetric = [losses.linex(wanted, a, errors=False) for a in linex]
        relative = [losses.entropy(wanted, q, errors=False) for q in entropy]
        doubts = [x.doubtful for x in asymmetric] + [
            x.unreached for x in (mean, *asymmetric, *relative)
        ]

        def stacked(arrays: list[np.ndarray]) -> np.ndarray:
            return np.array(arrays, float).reshape(len(arrays), *sd.shape)

        return Summary(
            mean.value,
            sd,
            credible.quantile(wanted, 0.5, errors=False)[0],
            stacked([each.value for each in asymmetric]),
            stacked([each.value for each in relative]),
            credible.interval(wanted, "equal_tail", level, errors=False)[0],
            credible.interval(wanted, "hpd", level, errors=False)[0],
            chains.improper.any(1),
            verdict.unreliable(parameters),
            parameters.mixing.ess_bulk.min(1),
            np.any(doubts, axis=0),
        )

    columns = zip(*map(part, batches.indices(len(seeds), width)), strict=True)
    return Summary(*(np.concatenate(each, int(each[0].ndim == 3)) for each in columns))
