"""Summaries of many posteriors, whose draws stay on the device: what a study needs.

One launch runs the chains. The host reads a few flags and each gamma law's shape from it, and gives
the variates. A second launch makes the estimates, the runtime sorts the draws, and a third makes
the limits and the diagnostics.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from jaxlife._bayes import (
    credible,
    diagnostics,
    distinct,
    either,
    losses,
    own_loss,
    ranks,
    run,
    verdict,
)
from jaxlife._bayes.diagnostics import pooled, split
from jaxlife._bayes.marginals import Marginals, natural
from jaxlife._bayes.run import Chains, Explored, Sampling
from jaxlife._numerics.arrays import Either, take
from jaxlife._numerics.random import Seeds
from jaxlife._quantities.target import Target
from jaxlife._runtime import batches, loops
from jaxlife._runtime.programs import fetch, launch
from jaxlife._runtime.traced import Traced
from jaxlife._sample.rows import Rows

DRAWS = 2000
_FEWEST = 40  # draws, where no figure needs any


class Request(NamedTuple):
    targets: tuple[Target, ...]
    level: float = 0.95
    linex: tuple[float, ...] = ()
    entropy: tuple[float, ...] = ()
    losses: tuple[Traced, ...] = ()  # a user's own


class Summary(NamedTuple):
    """Of the targets' numbers, on the natural scale. An improper posterior's figures are NaN."""

    points: Float[Either, "samples estimators numbers"]  # mean, median, LINEX, entropy, own
    limits: Float[Either, "samples 2 2 numbers"]  # by `credible.METHODS`
    improper: Bool[Either, " samples"]
    unreliable: Bool[Either, " samples"]  # failed a diagnostic
    least_ess: Float[Either, " samples"]  # the least bulk effective size of any parameter
    doubtful: Bool[Either, " samples"]  # an expectation may be far from its figure


class Standard(NamedTuple):
    """The collapsed parameters' gamma laws at rate 1, which depend only on counts of failures."""

    variates: Float[Either, "samples collapsed chains draws"]
    # Of those whose marginal law it is: the median, and both intervals' limits.
    figures: Float[Either, "samples exact 5"]


class _Estimated(NamedTuple):
    chains: Chains  # without the draws
    linked: Float[Array, "samples numbers chains draws"]  # of the parameters, and the quantities
    estimates: Float[Array, "samples estimators numbers"]  # all but the median
    doubtful: Bool[Array, " samples"]


def summarise(sampling: Sampling, request: Request, rows: Rows, seeds: Seeds) -> Summary:
    """One posterior for each sample of a batch and its seed, on the calling thread."""
    sampling = dataclasses.replace(sampling, prior=sampling.prior.for_kernel())
    unnamed = tuple(dataclasses.replace(target, labels=()) for target in request.targets)
    request = request._replace(targets=unnamed)
    if sampling.goes_by_row(rows):
        rows = distinct.padded(rows, sampling.widest)

    def start(items: tuple[Rows, Seeds], count: Any) -> Summary:
        explored = _mended(sampling, explore(sampling, *items, count), *items, count)
        laws = standard(sampling, request, explored, items[1], count)
        return conclude(sampling, request, explored, laws, count)

    size = batches.launch_size(max(rows.numbers(), _numbers(sampling, request) // 4))
    return batches.sweep(start, (rows, seeds), size)


def _numbers(sampling: Sampling, request: Request) -> int:
    """Those in the draws of one posterior."""
    return sampling.draws * (
        sampling.layout.size + sum(len(x.items or ()) for x in request.targets)
    )


def _tiled(kernel: Callable, width: int, shared: tuple, items: tuple, count: Array) -> Any:
    return loops.map_tiles(lambda tile: kernel(*shared, *tile), items, count, width)


def explore(sampling: Sampling, rows: Rows, seeds: Seeds, count: Any) -> Explored:
    return launch(_tiled, run.explore, sampling.width(rows), (sampling,), (rows, seeds), count)


def _mended(
    sampling: Sampling, explored: Explored, rows: Rows, seeds: Seeds, count: Any
) -> Explored:
    """The few posteriors that need a mixture get it on the host."""
    index = np.flatnonzero(run.needs_mending(explored, count))
    if not len(index):
        return explored

    def mend(items: tuple[Explored, Seeds], count: Any) -> Explored:
        return run.mend(sampling, *items, count, quick=False)

    def merged(whole: np.ndarray, part: np.ndarray) -> np.ndarray:
        whole = whole.copy()
        whole[index] = part
        return whole

    explored = fetch(explored)
    parts = batches.sweep(mend, take((explored, seeds), index), sampling.width(rows))
    return jax.tree.map(merged, explored, parts)


def _exact(sampling: Sampling, request: Request) -> np.ndarray:
    """The parameters whose figures are wanted and have closed forms."""
    wanted = sampling.density.collapse and any(x.items is None for x in request.targets)
    return np.flatnonzero(sampling.density.is_gamma & wanted)


def standard(
    sampling: Sampling, request: Request, explored: Explored, seeds: Seeds, count: Any
) -> Standard:
    needless = sampling.is_exact and all(x.items is None for x in request.targets)
    draws = _FEWEST if needless and not request.losses else sampling.draws
    variates = run.gamma_variates(sampling, explored, seeds, count, draws)
    shapes, level = fetch(explored.found.shape)[:, _exact(sampling, request)], request.level
    if not shapes.size:
        return Standard(variates, np.zeros((*shapes.shape, 5)))
    unique, place = np.unique(shapes, return_inverse=True)
    ends = [credible.gamma_quantile(unique, p) for p in _levels(level)]
    figures = np.stack([*ends, *credible.gamma_hpd(unique, level)], -1)
    return Standard(variates, figures[place.reshape(shapes.shape)])


def _levels(level: Any) -> tuple:
    return 0.5, (1 - level) / 2, (1 + level) / 2


def conclude(
    sampling: Sampling, request: Request, explored: Explored, laws: Standard, count: Any
) -> Summary:
    width, shared = loops.width(_numbers(sampling, request) // 4), (sampling, request)
    # Without the rows, cells of every size share the programs.
    explored = explored._replace(found=explored.found._replace(given=None))  # type: ignore[arg-type]
    found, keys = launch(_tiled, _estimated, width, shared, (explored, laws.variates), count)
    items = found, jax.tree.map(batches.ordered, keys), laws.figures
    return launch(_tiled, _summary, width, shared, items, count)


def _estimated(
    sampling: Sampling, request: Request, explored: Explored, variates: Array
) -> tuple[_Estimated, tuple]:
    """With the keys of all draws, and those of the split chains where they are not the same."""
    chains, own = run.finish(sampling, explored, variates), Target.of(sampling.layout)
    linked, estimates, doubts = [Marginals(sampling, chains, own).linked], [], []
    for target in request.targets:
        marginals = Marginals(sampling, chains, target)
        asymmetric = [losses.linex(marginals, a, errors=False) for a in request.linex]
        relative = [losses.entropy(marginals, q, errors=False) for q in request.entropy]
        every = [losses.mean(marginals, errors=False)[0], *asymmetric, *relative]
        estimates.append(jnp.stack([x.value for x in every], 1))
        doubts += [x.doubtful for x in asymmetric] + [x.unreached for x in every]
        linked += [] if target.items is None else [marginals.linked]
    is_odd = variates.shape[-1] % 2 and not sampling.is_exact
    halves = ranks.keys_of(pooled(split(linked[0]))) if is_odd else None
    found = _Estimated(
        chains._replace(theta=None, log_rate=None, unreached=None),  # type: ignore[arg-type]
        jnp.concatenate(linked, 1),
        jnp.concatenate(estimates, 2),
        jnp.concatenate(doubts, 1).any(1),
    )
    return found, (ranks.keys_of(pooled(found.linked)), halves)


def _summary(
    sampling: Sampling, request: Request, found: _Estimated, keys: tuple, exact: Array
) -> Summary:
    chains, size, improper = found.chains, sampling.layout.size, found.chains.improper.any(1)
    ordered, first, parts = ranks.in_order(pooled(found.linked), keys[0]), size, []
    chosen, doubtful = [], found.doubtful
    for target in request.targets:
        start, first = (0, first) if target.items is None else (first, first + len(target.items))
        linked = ordered[:, start : start + len(target.ranges)]
        values = natural(target, linked)
        for at, kind in enumerate(target.ranges):
            for loss in request.losses:
                chosen.append(
                    jax.vmap(functools.partial(own_loss.least, loss, kind))(linked[:, at])
                )
                judge = jax.vmap(functools.partial(own_loss.is_doubtful, loss))
                doubtful |= judge(chosen[-1], values[:, at])
        ends = map(functools.partial(diagnostics.quantile, values), _levels(request.level))
        figures = jnp.stack([*ends, *credible.shortest(values, request.level)], 2)
        if target.items is None:
            index = _exact(sampling, request)
            log_rate = jnp.where(improper[:, None], jnp.nan, chains.first_log_rate[:, index])
            figures = either.with_columns(figures, index, exact * jnp.exp(-log_rate)[..., None])
        parts.append(figures)
    figures = jnp.concatenate(parts, 1).swapaxes(1, 2)
    if sampling.is_exact:
        mixing = diagnostics.independent(found.linked[:, :size], sampling.draws)
    else:
        own = keys[0][:, :size] if keys[1] is None else keys[1]
        mixing = diagnostics.ranked_mixing(split(found.linked[:, :size]), own)
    points = [found.estimates[:, :1], figures[:, :1], found.estimates[:, 1:]]
    if chosen:
        points.append(jnp.reshape(jnp.stack(chosen), (-1, len(request.losses), len(figures))).T)
    return Summary(
        jnp.concatenate(points, 1),
        figures[:, 1:].reshape(len(figures), 2, 2, -1),
        *(improper, verdict.unreliable(chains, mixing), mixing.ess_bulk.min(1), doubtful),
    )
