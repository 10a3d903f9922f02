"""Run the maximum likelihood kernel from the host: on one sample, or on a chunk of them."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxlife._inference.mle import Search, Solution, solve
from jaxlife._model.engine import simulate_rows
from jaxlife._model.layout import Layout
from jaxlife._model.terms import prepare
from jaxlife._numerics import batching
from jaxlife._numerics.newton import Code
from jaxlife._plans.schedule import Schedule
from jaxlife._sample.rows import Rows

# A decrement of 1e-9 is 3e-5 standard errors, and the last Newton step squares that.
_WARM = Search(first=0, last=0, iterations=10, tolerance=1e-9)
_COLD = Search(iterations=25)


def fit_rows(layout: Layout, search: Search, rows: Rows, start: Array, free: Array) -> Solution:
    return solve(layout, prepare(rows), search, start, free)


def fit_chunk(layout: Layout, search: Search, inputs: tuple, batches: Array) -> Solution:
    return batching.map_batches(lambda one: fit_rows(layout, search, *one), inputs, batches)


def replay_chunk(
    source: Layout,
    layout: Layout,
    schedule: Schedule,
    truth: Array,
    search: Search,
    seeds: Array,
    batches: Array,
) -> tuple[Solution, Array | None]:
    """Simulate from `source` and fit `layout`; if they are the same, the score at the truth too."""
    same = source == layout
    start = truth if same else np.zeros(layout.size)

    def one(seed: Array) -> tuple[Solution, Array | None]:
        terms = prepare(simulate_rows(source, schedule, truth, seed))
        solution = solve(layout, terms, search, start, np.ones(layout.size, bool))
        return solution, layout.score(start, terms) if same else None

    return batching.map_batches(one, seeds, batches)


_fit_one = batching.compiled(fit_rows, static=1)
_fit_chunk = batching.compiled(fit_chunk, static=1)
_replay_chunk = batching.compiled(replay_chunk, static=2)


def fit_one(
    layout: Layout, rows: Rows, search: Search, start: Any = None, free: Any = None
) -> Solution:
    start = np.zeros(layout.size) if start is None else start
    free = np.ones(layout.size, bool) if free is None else free
    return jax.tree.map(np.asarray, _fit_one(layout, search, rows, start, free))


def chunk_shape(layout: Layout, numbers: int) -> tuple[int, int]:
    """(batches, width) for fits to samples of so many rows."""
    return batching.batch_shape(max(numbers, layout.size**2))


def row_count(rows: Rows) -> int:
    """The padded rows of one sample, over all its lines."""
    return sum(int(np.prod(block.time.shape[-2:])) for block in rows.blocks())


def search_batch(layout: Layout, rows: Rows, search: Search, start: Any, free: Any) -> Solution:
    """One search for each sample of a batch, with (R, P) or (P,) starts and masks."""
    count, shape = len(rows.group_size), chunk_shape(layout, row_count(rows))
    shape = min(shape[0], 4), shape[1]  # whole samples go in, so a chunk is kept small
    inputs = (rows, *(np.broadcast_to(x, (count, layout.size)) for x in (start, free)))
    kernel = functools.partial(_fit_chunk, layout, search)
    return batching.concatenate(
        batching.call_chunk(kernel, take(inputs, index), shape)
        for index in batching.chunks(count, shape[0] * shape[1])
    )


def take(tree: Any, index: Any) -> Any:
    """Index every leaf along its first axis."""
    return jax.tree.map(lambda leaf: np.asarray(leaf)[index], tree)


def _in_two_passes(
    run: Callable[[Search, np.ndarray], tuple[Solution, Any]],
    count: int,
    layout: Layout,
    warm: bool,
) -> tuple[Solution, Any]:
    """A short search for all, then a full one for the few that need it.

    A batch waits for its slowest member, so hard samples are kept among their own kind.
    """
    short = _WARM if warm else _COLD
    full = Search(first=short.first, tolerance=short.tolerance)
    if layout.multimodal:
        return run(full, np.arange(count))
    solution, extra = run(short, np.arange(count))
    hopeless = solution.code == Code.NO_FAILURES
    settled = hopeless.any(1, keepdims=True) if warm else hopeless
    hard = np.flatnonzero(~(settled | (solution.code == Code.CONVERGED)).all(1))
    if len(hard):
        solution = jax.tree.map(np.array, solution)
        for column, better in zip(solution, run(full, hard)[0], strict=True):
            column[hard] = better
    return solution, extra


def fit_batch(layout: Layout, rows: Rows, start: np.ndarray | None = None) -> Solution:
    """Fit each sample of a batch: from `start` first, or from the model's own starts."""
    guess = np.zeros(layout.size) if start is None else start

    def run(search: Search, index: np.ndarray) -> tuple[Solution, None]:
        return search_batch(layout, take(rows, index), search, guess, True), None

    return _in_two_passes(run, len(rows.group_size), layout, start is not None)[0]


@dataclasses.dataclass(frozen=True)
class Replay:
    """Tests simulated from `source` and fitted by `layout`. The samples never leave the device."""

    source: Layout
    layout: Layout
    schedule: Schedule

    @property
    def shape(self) -> tuple[int, int]:
        return chunk_shape(self.layout, self.schedule.numbers())

    @property
    def chunk(self) -> int:
        """The number of seeds that one call of the kernel takes."""
        return self.shape[0] * self.shape[1]

    def fits(self, truth: np.ndarray, seeds: np.ndarray) -> tuple[Solution, np.ndarray | None]:
        """For each seed, the fit and, if the two layouts are the same, the score at the truth."""

        def run(search: Search, index: np.ndarray) -> tuple[Solution, Any]:
            arguments = (self.source, self.layout, self.schedule, truth, search)
            kernel = functools.partial(_replay_chunk, *arguments)
            return batching.concatenate(
                batching.call_chunk(kernel, seeds[index[part]], self.shape)
                for part in batching.chunks(len(index), self.chunk)
            )

        return _in_two_passes(run, len(seeds), self.layout, self.source == self.layout)
