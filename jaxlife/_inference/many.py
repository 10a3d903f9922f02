"""Run the maximum likelihood kernel from the host: on one sample, or on a chunk of them."""

import dataclasses
import functools
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxlife._inference import mle
from jaxlife._inference.mle import Search, Solution, Task
from jaxlife._model.layout import Layout
from jaxlife._model.simulate import chunk_shape, simulator
from jaxlife._numerics import batching
from jaxlife._numerics.newton import Code, Trail
from jaxlife._plans.schedule import Schedule
from jaxlife._sample.rows import Rows

# A decrement of 1e-9 is 3e-5 standard errors, and the last Newton step squares that.
_WARM = Search(first=0, last=0, iterations=10, tolerance=1e-9, score=True)
_COLD = Search(iterations=25)


def climb_chunk(layout: Layout, search: Search, task: Task, batches: Array) -> list[Trail]:
    return batching.loop_batches(functools.partial(mle.climb, layout, search), task, batches)


def survey_chunk(layout: Layout, rows: Rows, batches: Array) -> tuple[Array, Array]:
    return batching.map_batches(functools.partial(mle.survey, layout), rows, batches)


_climb, _survey = (batching.compiled(kernel, static=1) for kernel in (mle.climb, mle.survey))
_climb_chunk, _survey_chunk = (batching.compiled(k, static=1) for k in (climb_chunk, survey_chunk))


def take(tree: Any, index: Any) -> Any:
    """Index every leaf along its first axis."""
    return jax.tree.map(lambda leaf: np.asarray(leaf)[index], tree)


def row_count(rows: Rows) -> int:
    """The padded rows of one sample, over all its lines."""
    return sum(int(np.prod(block.time.shape[-2:])) for block in rows.blocks())


def _task(layout: Layout, rows: Rows, start: Any, free: Any) -> Task:
    shape = (len(rows.group_size), layout.size)
    start = np.broadcast_to(np.asarray(0.0 if start is None else start, float), shape)
    return Task(rows, start, np.broadcast_to(free, shape), np.zeros(shape, bool))


def _from_each_start(search: Search, task: Task, survey: Any, climb: Any) -> Solution:
    """The best of the searches from the given start, the model's own, or both."""
    starts = [task.start] if search.first == 0 else []
    if search.last > 0:
        own, degenerate = survey()
        task = task._replace(degenerate=degenerate & task.free.all(1, keepdims=True))
        starts += [np.where(task.free, start, task.start) for start in own.swapaxes(0, 1)]
    return functools.reduce(mle.better, (climb(task._replace(start=start)) for start in starts))


def fit_one(
    layout: Layout, rows: Rows, search: Search, start: Any = None, free: Any = True
) -> Solution:
    def climb(task: Task) -> Solution:
        trails = jax.tree.map(np.asarray, _climb(layout, search, task))
        return mle.assemble(layout, search, task, trails)

    task = _task(layout, take(rows, None), start, free)
    found = _from_each_start(search, task, lambda: take(_survey(layout, rows), None), climb)
    return Solution(*(field[0] for field in found))


def _climbed(layout: Layout, search: Search, task: Task, rows: Rows) -> Solution:
    """The solutions of at most a chunk, whose rows are given again as (batches, width, ...)."""
    count, shape = len(task.start), rows.group_size.shape
    chunk, batches = batching.as_chunk(task._replace(rows=None), shape)  # type: ignore[arg-type]

    def joined(leaf: Array) -> np.ndarray:  # (batches, fields, problems) to (fields, all problems)
        fields, problems = leaf.shape[1:]
        columns = np.asarray(leaf)[:batches].swapaxes(0, 1).reshape(fields, -1)
        return columns[:, : count * problems // shape[1]]

    trails = _climb_chunk(layout, search, chunk._replace(rows=rows), batches)
    return mle.assemble(layout, search, task, jax.tree.map(joined, trails))


def _search_chunk(layout: Layout, search: Search, task: Task, rows: Rows) -> Solution:
    def survey() -> Any:
        batches = -(-len(task.start) // rows.group_size.shape[1])
        return batching.from_chunk(_survey_chunk(layout, rows, batches), len(task.start))

    return _from_each_start(search, task, survey, lambda task: _climbed(layout, search, task, rows))


def search_batch(layout: Layout, rows: Rows, search: Search, start: Any, free: Any) -> Solution:
    """One search for each sample of a batch, with (R, P) or (P,) starts and masks."""
    task, shape = _task(layout, rows, start, free), chunk_shape(layout, row_count(rows))
    size = shape[0] * shape[1]
    parts = (take(task, slice(first, first + size)) for first in range(0, len(task.start), size))
    return batching.concatenate(
        _search_chunk(layout, search, part, batching.as_chunk(part.rows, shape)[0])
        for part in parts
    )


def fit_batch(
    layout: Layout, rows: Rows, start: np.ndarray | None = None, chunk: Rows | None = None
) -> Solution:
    """Fit each sample of a batch: from `start` first, or from the model's own starts.

    A batch waits for its slowest member, so all get a short search, and the few that need a full
    one get it among their own kind. `chunk` is the same rows, if they are still on the device.
    """
    short = _COLD if start is None else _WARM
    full = Search(first=short.first, tolerance=short.tolerance, score=short.score)
    search = full if layout.multimodal else short
    if chunk is None:
        solution = search_batch(layout, rows, search, start, True)
    else:
        solution = _search_chunk(layout, search, _task(layout, rows, start, True), chunk)
    hopeless = solution.code == Code.NO_FAILURES
    settled = hopeless if start is None else hopeless.any(1, keepdims=True)
    hard = np.flatnonzero(~(settled | (solution.code == Code.CONVERGED)).all(1))
    if len(hard) and not layout.multimodal:
        solution = jax.tree.map(np.array, solution)
        again = search_batch(layout, take(rows, hard), full, start, True)
        for column, better in zip(solution, again, strict=True):
            column[hard] = better
    return solution


@dataclasses.dataclass(frozen=True)
class Replay:
    """Tests simulated from `source` and fitted by `layout`, a chunk at a time."""

    source: Layout
    layout: Layout
    schedule: Schedule

    @property
    def shape(self) -> tuple[int, int]:
        return chunk_shape(self.source, self.schedule.numbers())

    @property
    def chunk(self) -> int:
        """The number of seeds that one call of the kernels takes."""
        return self.shape[0] * self.shape[1]

    def fits(self, truth: np.ndarray, seeds: np.ndarray) -> tuple[Solution, np.ndarray | None]:
        """For each seed, the fit and, if the two layouts are the same, the score at the truth."""
        start = truth if self.source == self.layout else None

        def one_chunk(seeds: np.ndarray) -> Solution:
            chunk = simulator(
                self.source, self.schedule, truth, *batching.as_chunk(seeds, self.shape)
            )
            return fit_batch(self.layout, batching.from_chunk(chunk, len(seeds)), start, chunk)

        parts = batching.chunks(len(seeds), self.chunk)
        solution = batching.concatenate(one_chunk(seeds[part]) for part in parts)
        return solution, None if start is None else solution.score
