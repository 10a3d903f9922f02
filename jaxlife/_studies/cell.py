"""One truth under one plan, and the unit of work: a block of its replications."""

import abc
import dataclasses
import enum
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxlife._base.labels import Label
from jaxlife._inference import many
from jaxlife._inference.mle import Solution
from jaxlife._model.layout import Layout
from jaxlife._model.simulate import simulate_many
from jaxlife._model.target import Target
from jaxlife._numerics import random
from jaxlife._plans.plan import Plan
from jaxlife._plans.schedule import Schedule


class Status(enum.IntEnum):
    """What a method made of a replication. The numbers are stored, so they never change."""

    USED = 0
    WITHOUT_MLE = 1
    NOT_CONVERGED = 2
    FAILED_DIAGNOSTICS = 3  # and used all the same: to drop them would select among the samples
    NO_ESTIMATE = 4
    IMPROPER = 5


class Outcome(NamedTuple):
    """One method on n replications, for K parameters and quantities on their natural scale."""

    status: np.ndarray  # (n,)
    points: np.ndarray  # (n, point estimators, K)
    limits: np.ndarray  # (n, intervals, 2, K)
    quality: np.ndarray  # (n, the figures that `Method.quality` names)

    def used(self) -> np.ndarray:
        return (self.status == Status.USED) | (self.status == Status.FAILED_DIAGNOSTICS)


class Method(abc.ABC):
    """A way to turn samples into estimates and intervals."""

    label: str
    points: tuple[str, ...]
    intervals: tuple[str, ...]
    quality: tuple[str, ...] = ()

    @abc.abstractmethod
    def settings(self) -> dict[str, Any]:
        """Everything that the results depend on, as JSON, once it is known for which cell."""

    def for_cell(self, cell: "Cell") -> "Method":
        """The method as this cell runs it. What cannot work there is refused."""
        return self

    def work(self, cell: "Cell") -> float:
        """The rough cost of one replication, in fits."""
        return 1

    @abc.abstractmethod
    def run(self, batch: "Batch") -> Outcome: ...

    def probe(self, batch: "Batch") -> np.ndarray:
        """(n, ...) numbers that change if the user's own code does, but not with the machine."""
        solution = batch.solution
        theta = np.where(solution.converged()[:, None], solution.theta, np.nan)
        return batch.cell.natural(theta)


@dataclasses.dataclass(frozen=True, eq=False)
class Cell:
    truth_number: int  # from 1
    plan_number: int
    plan: Plan
    schedule: Schedule
    source: Layout  # generates the samples
    theta: np.ndarray  # of the source
    layout: Layout  # is fitted
    targets: tuple[Target, ...]
    level: float
    seed: random.Seed
    methods: tuple[Method, ...] = ()

    @property
    def labels(self) -> list[Label]:
        return [label for target in self.targets for label in target.labels]

    def natural(self, theta: np.ndarray) -> np.ndarray:
        """(..., K) values of the targets, for (..., P) thetas of the fitted model."""
        return np.concatenate([t.natural(t.values(theta)) for t in self.targets], axis=-1)

    def block_size(self) -> int:
        """Replications that take a second or two, and whose samples take a few megabytes."""
        numbers = self.schedule.numbers()
        scale = 1 if jax.default_backend() == "cpu" else 32
        work = sum(method.work(self) for method in self.methods)
        most = scale * min(4096, 2**20 / numbers, 2**25 / (work * numbers))
        return 1 << max(0, int(most).bit_length() - 1)

    def run(self, start: int, stop: int) -> list[Outcome]:
        batch = Batch(self, start, stop)
        return [method.run(batch) for method in self.methods]


class Batch:
    """The replications start ... stop - 1 of a cell, which all methods share.

    Replication i is sample i of `jl.simulate` with the study's key, in every cell.
    """

    def __init__(self, cell: Cell, start: int, stop: int) -> None:
        self.cell, self.count = cell, stop - start
        self.seeds = random.fold(cell.seed, np.arange(start, stop))
        self.rows = simulate_many(cell.source, cell.schedule, cell.theta, self.seeds)
        self._solution: Solution | None = None

    @property
    def solution(self) -> Solution:
        # Not a cached_property, which in Python 3.11 makes all threads wait for one lock.
        if self._solution is None:
            start = self.cell.theta if self.cell.source == self.cell.layout else None
            self._solution = many.fit_batch(self.cell.layout, self.rows, start)
        return self._solution

    def stream(self, number: int) -> np.ndarray:
        """(n,): a method's own seeds. The simulator has the streams below 100."""
        return random.fold(self.seeds, 100 + number)

    def fit_status(self) -> np.ndarray:
        unsettled = np.where(self.solution.no_mle(), Status.WITHOUT_MLE, Status.NOT_CONVERGED)
        return np.where(self.solution.converged(), Status.USED, unsettled).astype(np.int8)

    def blank(self, method: Method, status: np.ndarray) -> Outcome:
        """An outcome to fill in."""
        size = len(self.cell.labels)
        return Outcome(
            status,
            np.full((self.count, len(method.points), size), np.nan),
            np.full((self.count, len(method.intervals), 2, size), np.nan),
            np.full((self.count, len(method.quality)), np.nan),
        )

    def columns(self) -> list[tuple[Target, slice]]:
        """Each target with its place among the K numbers."""
        ends = np.cumsum([len(target.labels) for target in self.cell.targets])
        pairs = zip(self.cell.targets, ends, strict=True)
        return [(target, slice(end - len(target.labels), end)) for target, end in pairs]
