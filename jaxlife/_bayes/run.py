"""Run a sampler from the host, on a few samples at a time."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxlife._base import checks, limits
from jaxlife._base.errors import InputError
from jaxlife._bayes import independence, mode, moving, propriety
from jaxlife._bayes.chain import CHAINS, SEGMENT
from jaxlife._bayes.density import Density
from jaxlife._bayes.moving import Coverage
from jaxlife._bayes.unreached import Unreached
from jaxlife._fitting.ordering import ordered_draws
from jaxlife._model.layout import Layout
from jaxlife._numerics import random
from jaxlife._numerics.arrays import Either, take
from jaxlife._numerics.newton import Code
from jaxlife._numerics.random import Seeds
from jaxlife._priors.bind import BoundPrior
from jaxlife._runtime import batches, loops
from jaxlife._runtime.machine import beside
from jaxlife._runtime.programs import fetch
from jaxlife._sample.rows import Rows

SAMPLERS = ("exact", "independence", "gibbs", "metropolis", "nuts")
_COLLAPSING = ("exact", "independence", "gibbs")
_NARROW = 4  # the widest problem for which the default is the independence sampler
_VAGUE = 0.5  # a gamma shape below which the log of a parameter without failures is stretched
_GAMMA_STREAM = 0xBA7E6  # apart from those that simulate a sample


class Chains(NamedTuple):
    """The draws of R posteriors, and what the sampler saw. An improper one's draws are NaN."""

    theta: Float[Either, "samples parameters chains draws"]
    shape: Float[Either, "samples parameters"]  # of each conjugate parameter's gamma law
    log_rate: Float[Either, "samples collapsed chains draws"]  # of the same at each draw
    first_log_rate: Float[Either, "samples parameters"]  # of the same at one point
    improper: Bool[Either, "samples parameters"]  # the parameters that make it so
    no_mode: Bool[Either, " samples"]
    acceptance: Float[Either, " samples"]
    divergent: Bool[Either, "samples chains draws"]
    coverage: Coverage
    unreached: Unreached


def check_draws(draws: Any) -> int:
    return -(-checks.whole("draws", draws, 10 * CHAINS, limits.REPLICATIONS) // CHAINS) * CHAINS


def choose_sampler(layout: Layout, prior: BoundPrior, coupled: bool, sampler: str | None) -> str:
    """The sampler's name, once it is known to apply; by default the fastest that is sound."""
    density = Density(layout, prior.structure, coupled, collapse=True)
    if sampler is None:
        if density.conjugate.all():
            return "exact"
        return "independence" if density.members.sum(1).max() <= _NARROW else "nuts"
    sampler = checks.choice("sampler", sampler, SAMPLERS)
    if sampler == "exact" and not density.conjugate.all():
        index = int(
            np.argmin(density.conjugate if all(layout.is_multiplier) else layout.is_multiplier)
        )
        reason = f"{layout.labels[index]} does not have a gamma prior of its own"
        if not layout.is_multiplier[index]:
            reason = f"{layout.labels[index]} does more than multiply the cumulative hazard"
        elif coupled:
            reason = "masked, interval, left-censored and right-truncated rows break conjugacy"
        raise InputError(
            f"The exact sampler needs a posterior that is all gamma, but {reason}. Leave the "
            "sampler out, to get one that applies."
        )
    return sampler


@dataclasses.dataclass(frozen=True)
class Sampling:
    """Everything about a posterior but the sample and the seed."""

    layout: Layout
    prior: BoundPrior
    coupled: bool
    sampler: str
    draws: int

    @property
    def density(self) -> Density:
        collapse = self.sampler in _COLLAPSING
        return Density(self.layout, self.prior.structure, self.coupled, collapse)

    @property
    def is_exact(self) -> bool:
        return bool(self.density.collapsed.all())

    @property
    def widest(self) -> int:
        """The most parameters of one problem that cannot be drawn exactly."""
        return int(dataclasses.replace(self.density, collapse=True).members.sum(1).max())

    @property
    def segments(self) -> int:
        return -(-self.draws // (CHAINS * SEGMENT))

    def width(self, rows: Rows) -> int:
        """How many samples of a batch to run together."""
        numbers = max(rows.numbers(), self.layout.size**2, self.layout.size * self.draws // 1024)
        return max(1, loops.width(numbers) // CHAINS)

    def run(self, rows: Rows, seeds: Seeds, report: Callable[[int], object] = int) -> Chains:
        """One sample, or a batch. `report` gets the number of samples after each segment."""
        single = not rows.group_size.ndim
        quick = single and batches.is_small_sample(rows.numbers())

        @np.errstate(all="ignore")
        def few(items: tuple, count: int) -> Chains:
            return _run(self, items[0], items[1], int(count), quick, lambda: report(int(count)))

        items = take(fetch(rows), None if single else ...), seeds
        return batches.sweep(few, items, 1 if single else self.width(rows))


def _run(
    sampling: Sampling,
    rows: Rows,
    seeds: Seeds,
    count: int,
    quick: bool,
    report: Callable[[], object],
) -> Chains:
    """Samples past `count` are padding."""
    density, numbers, width = sampling.density, sampling.prior.numbers, len(seeds)
    whole = dataclasses.replace(density, collapse=False)
    empty = propriety.without_failures(sampling.layout, rows)
    vague = density.has_gamma_prior & (numbers[0] > 0) & (numbers[0] < _VAGUE)
    stretched = empty & vague & ~density.collapsed
    given = rows, np.tile(numbers, (width, 1, 1)), None if quick and not empty.any() else stretched
    found = batches.together(mode.outset, whole, over=given, quick=quick)
    shape, first_log_rate = np.asarray(found.shape), np.asarray(found.log_rate)
    improper = sampling.prior.improper & (empty | (density.conjugate & np.isneginf(first_log_rate)))

    steps, no_mode = sampling.draws // CHAINS, np.zeros(width, bool)
    drawn = None
    if not sampling.is_exact and not improper.any(1).all():
        locate = functools.partial(mode.laplace, whole, found, stretched, quick)
        if quick and sampling.sampler == "independence":
            laplace = beside(locate, lambda: independence.rehearse(density, found.given, seeds))
        else:
            laplace = locate()
        no_mode = laplace.code != Code.CONVERGED
        if sampling.prior.improper.any():
            lost = (laplace.code >= Code.NO_FAILURES)[:, None] & sampling.prior.improper
            endless = propriety.without_decay(
                whole, found.given, laplace, sampling.prior.improper, quick
            )
            improper = np.where(improper.any(1, keepdims=True), improper, lost | endless)
        if (needed := ~improper.any(1) & (np.arange(width) < count)).any():
            drawn = moving.draw(
                sampling.sampler, density, found, laplace, needed, seeds, steps, quick, report
            )
    drawn = drawn or moving.nothing(density, found, steps)

    theta = np.array(drawn.theta, order="C")
    theta[improper.any(1)] = np.nan
    log_rate = theta[:, density.collapsed]
    for sample in np.flatnonzero(~improper.any(1)):
        generator = random.generator(random.fold(seeds[sample], _GAMMA_STREAM))
        for index in np.flatnonzero(density.collapsed):
            draws = _log_gamma(generator, shape[sample, index], theta.shape[2:])
            theta[sample, index] = draws - theta[sample, index]
    if sampling.layout.exchanges() and sampling.layout.standardising is None:
        theta = np.moveaxis(ordered_draws(sampling.layout, np.moveaxis(theta, 1, -1)), -1, 1)
    return Chains(theta, shape, log_rate, first_log_rate, improper, no_mode, *drawn[1:])


def _log_gamma(generator: np.random.Generator, shape: float, size: tuple[int, ...]) -> np.ndarray:
    """Logs of gamma draws. At a small shape the draws themselves would underflow."""
    if shape >= 1:
        return np.log(generator.standard_gamma(shape, size))
    larger = np.log(generator.standard_gamma(shape + 1, size))
    return larger - generator.standard_exponential(size) / shape
