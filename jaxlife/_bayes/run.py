"""Run a sampler on a few samples at a time.

`explore` and `finish` run on the host or in a kernel. Between them, the host makes the gamma
variates of the conjugate parameters, and `mend`s the few posteriors that need a mixture.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float

from jaxlife._base import checks, limits
from jaxlife._base.errors import InputError
from jaxlife._bayes import distinct, either, evaluate, mode, moving, propriety
from jaxlife._bayes.chain import CHAINS, SEGMENT
from jaxlife._bayes.density import Density
from jaxlife._bayes.mode import Outset
from jaxlife._bayes.moving import Coverage, Drawn, Findings
from jaxlife._bayes.unreached import Unreached
from jaxlife._fitting.ordering import ordered_draws
from jaxlife._model.layout import Layout
from jaxlife._numerics import random
from jaxlife._numerics.arrays import Either, namespace, take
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


class Explored(NamedTuple):
    """R posteriors, but for the draws of the parameters that are integrated out."""

    found: Outset
    improper: Bool[Either, "samples parameters"]
    no_mode: Bool[Either, " samples"]
    drawn: Drawn | None  # None where nothing was moved
    findings: Findings | None


def check_draws(draws: Any) -> int:
    return -(-checks.whole("draws", draws, 10 * CHAINS, limits.REPLICATIONS) // CHAINS) * CHAINS


def choose_sampler(layout: Layout, prior: BoundPrior, coupled: bool, sampler: str | None) -> str:
    """The sampler's name, once it is known to apply; by default the fastest that is sound."""
    density = Density(layout, prior.static, coupled, collapse=True)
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


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Sampling:
    """Everything about a posterior but the sample and the seed."""

    layout: Layout
    prior: BoundPrior
    coupled: bool
    sampler: str
    draws: int

    @functools.cached_property
    def density(self) -> Density:
        collapse = self.sampler in _COLLAPSING
        return Density(self.layout, self.prior.static, self.coupled, collapse)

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

    def goes_by_row(self, rows: Rows) -> bool:
        """Whether a batch takes its densities from `distinct`. Spacings are no sum over rows."""
        additive = self.layout.objective is None
        return additive and self.sampler == "independence" and distinct.suits(rows)

    def width(self, rows: Rows) -> int:
        """How many samples of a batch to run together."""
        held = len(self.layout.lines) * CHAINS if self.goes_by_row(rows) else rows.numbers()
        numbers = max(held, self.layout.size**2, self.layout.size * self.draws // 1024)
        return max(1, loops.width(numbers) // CHAINS)

    def run(self, rows: Rows, seeds: Seeds, report: Callable[[int], object] = int) -> Chains:
        """One sample, or a batch. `report` gets the number of samples after each segment."""
        single = not rows.group_size.ndim
        quick = single and batches.is_small_sample(rows.numbers())

        def few(items: tuple, count: int) -> Chains:
            rows, seeds = items
            explored = explore(self, rows, seeds, quick, lambda: report(int(count)))
            explored = mend(self, explored, seeds, count, quick)
            variates = gamma_variates(self, explored, seeds, count, self.draws)
            return finish(self, explored, variates)

        items = take(fetch(rows), None if single else ...), seeds
        return batches.sweep(few, items, 1 if single else self.width(rows))


@np.errstate(all="ignore")
def explore(
    sampling: Sampling,
    rows: Rows,
    seeds: Seeds,
    quick: bool = False,
    report: Callable[[], object] = int,
) -> Explored:
    density, numbers, xp = sampling.density, sampling.prior.numbers, namespace(seeds)
    whole, suspects = dataclasses.replace(density, collapse=False), sampling.prior.improper
    empty = propriety.without_failures(sampling.layout, rows)
    vague = density.has_gamma_prior & (numbers[0] > 0) & (numbers[0] < _VAGUE)
    stretched = empty & vague & ~density.collapsed
    tiled = xp.tile(numbers, (len(seeds), 1, 1))
    items = rows, tiled, None if quick and not empty.any() else stretched
    outset = distinct.outset if sampling.goes_by_row(rows) and not quick else mode.outset
    found = fetch(batches.together(outset, whole, over=items, quick=quick))
    improper = suspects & (empty | (density.conjugate & xp.isneginf(found.log_rate)))

    def is_hopeless() -> bool:
        return xp is np and bool(improper.any(1).all())

    if sampling.is_exact or is_hopeless():
        return Explored(found, improper, xp.zeros(len(seeds), bool), None, None)
    locate = functools.partial(mode.laplace, whole, found, stretched, quick)
    if quick and sampling.sampler == "independence":
        laplace = beside(locate, lambda: evaluate.rehearse(density, found.given))
    else:
        laplace = locate()
    if suspects.any():
        lost = (laplace.code >= Code.NO_FAILURES)[:, None] & suspects
        endless = propriety.without_decay(whole, found.given, laplace, suspects, quick)
        improper = xp.where(improper.any(1, keepdims=True), improper, lost | endless)
    given = density, found, laplace, seeds, sampling.draws // CHAINS, quick, report
    moved = (None, None) if is_hopeless() else moving.draw(sampling.sampler, *given)
    return Explored(found, improper, laplace.code != Code.CONVERGED, *moved)


def needs_mending(explored: Explored, count: int) -> Bool[np.ndarray, " samples"]:
    """Samples past `count` are padding."""
    proper = ~fetch(explored.improper).any(1) & (np.arange(len(explored.improper)) < count)
    return proper & (explored.findings is not None and np.asarray(explored.findings.wanted).any(1))


@np.errstate(all="ignore")
def mend(sampling: Sampling, explored: Explored, seeds: Seeds, count: int, quick: bool) -> Explored:
    needed, (found, _, _, drawn, findings) = needs_mending(explored, count), explored
    if drawn is None or findings is None or not needed.any():
        return explored
    findings = findings._replace(wanted=findings.wanted & needed[:, None])
    drawn, findings = moving.redraw(sampling.density, found, drawn, findings, seeds, quick)
    return explored._replace(drawn=drawn, findings=findings)


def gamma_variates(
    sampling: Sampling, explored: Explored, seeds: Seeds, count: int, draws: int
) -> Float[np.ndarray, "samples collapsed chains draws"]:
    """At rate 1, for each collapsed parameter. Below a shape of 1 they underflow, so are logs.

    They are NumPy's, whose stream no kernel can follow, and stored studies extend with them.
    """
    shapes = np.asarray(explored.found.shape)[:, sampling.density.collapsed]
    found = np.empty((*shapes.shape, CHAINS, draws // CHAINS))
    wanted = ~fetch(explored.improper).any(1) & (np.arange(len(seeds)) < count)
    found[~wanted], streams = np.nan, random.fold(seeds, _GAMMA_STREAM)
    for sample in np.flatnonzero(wanted & bool(shapes.size)):
        generator = random.generator(streams[sample])
        for shape, out in zip(shapes[sample].tolist(), found[sample], strict=True):
            generator.standard_gamma(shape + (shape < 1), out=out)
            if shape < 1:
                out[:] = np.log(out) - generator.standard_exponential(out.shape) / shape
    return found


@np.errstate(all="ignore")
def finish(
    sampling: Sampling, explored: Explored, variates: Float[Either, "samples _ chains draws"]
) -> Chains:
    (found, improper, no_mode, drawn, findings), xp = explored, namespace(variates)
    index, chains = np.flatnonzero(sampling.density.collapsed), variates.shape[2:]
    if drawn is None:
        theta = xp.broadcast_to(found.log_rate[..., None, None], (*improper.shape, *chains))
        drawn = Drawn(theta, xp.ones(len(theta)), None)
    theta = xp.where(improper.any(1)[:, None, None, None], np.nan, drawn.theta)
    theta = np.ascontiguousarray(theta) if xp is np else theta
    log_rate, is_log = either.columns(theta, index), found.shape[:, index, None, None] < 1
    logs = xp.where(is_log, variates, either.elementary(variates).log(variates))
    theta, layout = either.with_columns(theta, index, logs - log_rate), sampling.layout
    if layout.exchanges() and layout.standardising is None:
        theta = xp.moveaxis(ordered_draws(layout, xp.moveaxis(theta, 1, -1)), -1, 1)
    return Chains(
        *(theta, found.shape, log_rate, found.log_rate, improper, no_mode, drawn.acceptance),
        xp.zeros((len(theta), *chains), bool) if drawn.divergent is None else drawn.divergent,
        *moving.coverage(sampling.density, found, log_rate, findings, sampling.draws),
    )
