"""Run the maximum likelihood kernel from the host: on one sample, or on a chunk of them."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxlife._inference import mle
from jaxlife._inference.mle import FROM_GIVEN, Search, Solution, Task
from jaxlife._model.layout import Layout
from jaxlife._model.simulate import chunk_shape, simulator
from jaxlife._numerics import batching
from jaxlife._numerics.newton import PATIENCE, Code, Trail
from jaxlife._plans.schedule import Schedule
from jaxlife._sample.rows import Rows

# A decrement of 1e-9 is 3e-5 standard errors, and the last Newton step squares that.
_WARM = FROM_GIVEN._replace(iterations=10, tolerance=1e-9, score=True)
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


def replaced(solution: Solution, index: np.ndarray, others: Solution) -> Solution:
    """The solutions with those at `index` replaced. Each keeps the score at its first start."""
    solution = jax.tree.map(np.array, solution)
    for column, other in zip(solution, others._replace(score=solution.score[index]), strict=True):
        column[index] = other
    return solution


def _task(layout: Layout, rows: Any, count: int, start: Any, free: Any) -> Task:
    shape = (count, layout.size)
    start = np.broadcast_to(np.asarray(0.0 if start is None else start, float), shape)
    return Task(rows, start, np.broadcast_to(free, shape), np.zeros(shape, bool))


def _from_each_start(search: Search, task: Task, survey: Any, climb: Any) -> Solution:
    """The best of the searches from the given start, the model's own, or both."""
    starts = [task.start] if search.from_given else []
    if search.from_own:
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

    task = _task(layout, take(rows, None), 1, start, free)
    found = _from_each_start(search, task, lambda: take(_survey(layout, rows), None), climb)
    return Solution(*(field[0] for field in found))


class _Samples(NamedTuple):
    """Samples that are made on demand, so that only one chunk of them is in memory at a time.

    The host's work on a call is mostly fixed, so it handles the results of all chunks at once.
    """

    size: int
    shape: tuple[int, int]
    chunk: Callable[[Any], Rows]  # from at most a chunk's indices to (batches, width, ...) rows

    @classmethod
    def of(cls, layout: Layout, rows: Rows) -> "_Samples":
        shape = chunk_shape(layout, row_count(rows))
        return cls(
            len(rows.group_size), shape, lambda at: batching.as_chunk(take(rows, at), shape)[0]
        )

    def only(self, index: np.ndarray) -> "_Samples":
        return _Samples(len(index), self.shape, lambda at: self.chunk(index[at]))

    def search(self, layout: Layout, search: Search, start: Any, free: Any) -> Solution:
        count, (_, width), most = self.size, self.shape, self.shape[0] * self.shape[1]
        spans = [slice(first, min(first + most, count)) for first in range(0, count, most)]

        def survey_span(span: slice) -> Any:
            size = span.stop - span.start
            return batching.from_chunk(
                _survey_chunk(layout, self.chunk(span), -(-size // width)), size
            )

        def joined(*leaves: np.ndarray) -> np.ndarray:
            """(fields, problems) from the (batches, fields, problems) of every chunk."""
            columns = np.concatenate([leaf.swapaxes(0, 1) for leaf in leaves], axis=1)
            return columns.reshape(len(columns), -1)[:, : count * columns.shape[2] // width]

        def climb(task: Task) -> Solution:
            trails = []
            for span in spans:
                arrays, batches = batching.as_chunk([x[span] for x in task[1:]], self.shape)
                task = task._replace(rows=self.chunk(span))
                found = _climb_chunk(layout, search, Task(task.rows, *arrays), batches)
                trails.append(jax.tree.map(np.asarray, found))
            return mle.assemble(layout, search, task, jax.tree.map(joined, *trails))

        task = _task(layout, None, count, start, free)
        return _from_each_start(
            search, task, lambda: batching.concatenate(map(survey_span, spans)), climb
        )

    def fit(self, layout: Layout, start: np.ndarray | None) -> Solution:
        """A batch waits for its slowest member, so all get a short search first.

        The few that need a full one then get it among their own kind.
        """
        short = _COLD if start is None else _WARM
        full = short._replace(from_own=True, iterations=PATIENCE)
        if layout.multimodal:
            return self.search(layout, full, start, True)
        solution = self.search(layout, short, start, True)
        hopeless = solution.code == Code.NO_FAILURES
        settled = hopeless if start is None else hopeless.any(1, keepdims=True)
        hard = np.flatnonzero(~(settled | (solution.code == Code.CONVERGED)).all(1))
        if not len(hard):
            return solution
        return replaced(solution, hard, self.only(hard).search(layout, full, start, True))


def search_batch(layout: Layout, rows: Rows, search: Search, start: Any, free: Any) -> Solution:
    """One search for each sample of a batch, with (R, P) or (P,) starts and masks."""
    return _Samples.of(layout, rows).search(layout, search, start, free)


def fit_batch(layout: Layout, rows: Rows, start: np.ndarray | None = None) -> Solution:
    """Fit each sample of a batch: from `start` first, or from the model's own starts."""
    return _Samples.of(layout, rows).fit(layout, start)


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

    def job_size(self, replications: int) -> int:
        """Seeds for one call of `fits`: a few chunks, as long as every core has work."""
        chunks = replications // (2 * batching.core_count() * self.chunk)
        return self.chunk * min(max(chunks, 1), 4)

    def fits(self, truth: np.ndarray, seeds: np.ndarray) -> tuple[Solution, np.ndarray | None]:
        """For each seed, the fit and, if the two layouts are the same, the score at the truth."""
        start = truth if self.source == self.layout else None

        def chunk(at: Any) -> Rows:
            return simulator(
                self.source, self.schedule, truth, *batching.as_chunk(seeds[at], self.shape)
            )

        solution = _Samples(len(seeds), self.shape, chunk).fit(self.layout, start)
        return solution, None if start is None else solution.score
