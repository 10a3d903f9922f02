"""Simulate tests and fit them in one program, so that the samples never leave the device."""

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int, UInt64

from jaxlife._fitting.search import FROM_TRUTH, fit_batch, maximise
from jaxlife._fitting.solution import Solution
from jaxlife._fitting.starts import Search
from jaxlife._model.layout import Layout, Theta
from jaxlife._numerics import random
from jaxlife._numerics.arrays import Either, concatenate, take
from jaxlife._numerics.random import Seeds
from jaxlife._runtime import batches, loops
from jaxlife._runtime.batches import Packing
from jaxlife._runtime.programs import fetch, launch
from jaxlife._simulation.lives import inverse_tables
from jaxlife._simulation.schedule import Schedule
from jaxlife._simulation.simulate import Troubles, check_lifetimes, simulate_launch, simulate_many

Launched = tuple[Solution, Troubles]  # on the device, for every place of a `Packing`


class _Standardised(NamedTuple):
    """The layout that is searched, where that is not the one that is reported."""

    layout: Layout
    back: Float[Either, "parameters parameters"]  # takes a score to the reported layout

    def reported(self, found: Solution) -> Solution:
        return found._replace(
            theta=self.layout.reported(found.theta),
            covariance=self.layout.reported_covariance(found.covariance),
            score=found.score @ self.back,
        )


class Replay(NamedTuple):
    """Tests that are simulated from `source`, and fitted by `layout`.

    Where the two are the same, the search starts from the truth, and reports the score there.
    """

    source: Layout
    layout: Layout
    schedule: Schedule

    def numbers(self) -> int:
        return max(self.schedule.numbers(), self.layout.size**2)

    def fits(self, truth: Theta, seeds: Seeds, quick: bool = False) -> Solution:
        """On the host, one for each seed."""
        if quick:
            rows, inner = (
                simulate_many(self.source, self.schedule, truth, seeds, True),
                self._inner(),
            )
            layout = inner.layout if inner else self.layout
            start = layout.theta_of(truth) if inner else truth
            found = fit_batch(layout, rows, start if self.source == self.layout else None, True)
            return inner.reported(found) if inner else found
        parts = list(batches.indices(len(seeds), batches.capacity(self.numbers())))
        launched = [self.of_truth(truth, seeds[index]) for index in parts]
        return concatenate(map(fetched, launched, map(len, parts)))

    def of_truth(self, truth: Theta, seeds: Seeds) -> Launched:
        """One launch, whose first places are those of the seeds."""
        packing = self._packing(1, len(seeds))
        padded = np.resize(seeds, (packing.rows, packing.size))
        return self._launch(packing, truth[None], padded, len(seeds))

    def of_truths(
        self, truths: Float[np.ndarray, "sets parameters"], seeds: Seeds, count: int
    ) -> Iterator[tuple[np.ndarray, Packing, Launched]]:
        """So many tests from each truth, by its seed. Each launch tells which truths it holds."""
        first = 0
        while first < len(truths):
            packing = self._packing(len(truths) - first, count)
            index = np.arange(first, min(first + packing.sets, len(truths)))
            each = launch(_seeds, packing, np.resize(seeds[index], packing.sets))
            yield index, packing, self._launch(packing, truths[index], each, count)
            first += packing.sets

    def _packing(self, sets: int, items: int) -> Packing:
        return batches.packing(sets, items, self.numbers(), self.layout.searches_unevenly)

    def _inner(self) -> _Standardised | None:
        """Terms are standardised for the search, unless they already are."""
        if self.layout.standardising is None or self.layout.is_standardised():
            return None
        layout = self.layout.standardised(self.schedule.columns)
        return _Standardised(layout, np.linalg.inv(layout.reported(np.eye(layout.size), 0.0)).T)

    def _launch(self, packing: Packing, truths: np.ndarray, seeds: Any, count: int) -> Launched:
        same, counts = self.source == self.layout, packing.counts(len(truths), count)
        owners = np.minimum(np.arange(packing.rows) // packing.per_set, len(truths) - 1)
        truths = truths[np.minimum(np.arange(packing.rows), len(truths) - 1)]
        search = FROM_TRUTH if same else Search()
        plain = (same or self.source.built_in) and self.layout.has_densities()
        survivors = self.schedule.survivor_rows() if plain else 0
        given = self, self._inner(), search, same, packing.together, survivors
        return launch(_replayed, *given, truths, owners, seeds, counts)


def fetched(launched: Launched, count: int) -> Solution:
    check_lifetimes(fetch(launched[1]))
    return take(fetch(launched[0]), slice(count))


def _seeds(packing: Packing, seeds: Seeds) -> UInt64[Array, "rows size"]:
    row = np.arange(packing.rows)[:, None]
    index = row % packing.per_set * packing.size + jnp.arange(packing.size)
    return random.fold(seeds[np.minimum(row // packing.per_set, packing.sets - 1)], index)


def _replayed(
    replay: Replay,
    inner: _Standardised | None,
    search: Search,
    same: bool,
    together: int,
    survivors: int,
    truths: Float[Array, "rows parameters"],
    owners: Int[Array, " rows"],
    seeds: UInt64[Array, "rows size"],
    counts: Int[Array, " rows"],
) -> Launched:
    """Each row of seeds is simulated from the truth that owns it."""
    layout, size = inner.layout if inner else replay.layout, seeds.shape[1]
    tabulate = functools.partial(inverse_tables, replay.source, replay.schedule)
    each = functools.partial(loops.each_of, tabulate)
    tables = loops.map_tiles(each, truths, owners.max() + 1, together)
    items = take(truths, owners), seeds, counts, take(tables, owners)

    def flat(tree: Any) -> Any:
        return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), tree)

    def one_pass(items: tuple) -> Launched:
        simulate = functools.partial(simulate_launch, replay.source, replay.schedule)
        rows, troubles = loops.each_of(simulate, *items)
        truths, real = items[0], np.arange(size) < items[2][:, None]
        start = jnp.zeros((len(truths), layout.size))
        if same:
            start = layout.theta_of(truths) if inner else truths
        start = start.repeat(size, 0)
        free = np.ones(start.shape, bool)
        found = maximise(layout, search, flat(rows), start, free, real.ravel(), survivors)
        found = inner.reported(found) if inner else found
        by_row = jax.tree.map(lambda x: x.reshape(-1, size, *x.shape[1:]), found)
        return by_row, jax.tree.map(lambda x: (x & real).any(1), troubles)

    found, troubles = loops.map_tiles(one_pass, items, (counts > 0).sum(), together)
    return flat(found), troubles
