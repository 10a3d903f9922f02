"""One truth under one plan, and the unit of work: a block of its replications."""

import abc
import dataclasses
import enum
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxlife._base.labels import Label
from jaxlife._fitting.replay import Launched, Replay, fetched
from jaxlife._fitting.solution import Solution
from jaxlife._model.layout import Layout
from jaxlife._numerics import random
from jaxlife._plans.plan import Plan
from jaxlife._quantities.target import Target
from jaxlife._runtime import batches
from jaxlife._runtime.programs import fetch, launch
from jaxlife._sample.rows import Rows
from jaxlife._simulation.schedule import Schedule
from jaxlife._simulation.simulate import check_lifetimes, simulate_many


class Status(enum.IntEnum):
    """What a method made of a replication. The numbers are stored, so they never change."""

    USED = 0
    WITHOUT_MLE = 1
    NOT_CONVERGED = 2
    FAILED_DIAGNOSTICS = 3  # and used all the same: to drop them would select among the samples
    NO_ESTIMATE = 4
    IMPROPER = 5


class Outcome(NamedTuple):
    """One method on some replications, for parameters and quantities on their natural scale."""

    status: Int[np.ndarray, " replications"]
    points: Float[np.ndarray, "replications estimators numbers"]
    limits: Float[np.ndarray, "replications intervals 2 numbers"]
    quality: Float[np.ndarray, "replications figures"]  # that `Method.quality` names

    def used(self) -> np.ndarray:
        return (self.status == Status.USED) | (self.status == Status.FAILED_DIAGNOSTICS)


class Method(abc.ABC):
    """A way to turn samples into estimates and intervals."""

    label: str
    points: tuple[str, ...]
    intervals: tuple[str, ...]
    quality: tuple[str, ...] = ()
    code: Any = None  # what it holds of a user's own

    @abc.abstractmethod
    def settings(self) -> dict[str, Any]:
        """Everything that the results depend on, as JSON, once it is known for which cell."""

    def for_cell(self, cell: "Cell") -> "Method":
        """The method as this cell runs it. What cannot work there is refused."""
        return self

    def generation(self, cell: "Cell") -> int:
        """It rises with each correction that changes what the method stores for such a cell."""
        return 1

    def work(self, cell: "Cell") -> float:
        """The rough cost of one replication, in fits."""
        return 1

    @abc.abstractmethod
    def run(self, shared: "Replications") -> Outcome: ...

    def probe(self, shared: "Replications") -> np.ndarray:
        """(n, ...) numbers that change if the user's own code does, but not with the machine."""
        return shared.cell.natural(shared.theta())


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

    def replay(self) -> Replay:
        return Replay(self.source, self.layout, self.schedule)

    def block_size(self) -> int:
        work = sum(method.work(self) for method in self.methods)
        return batches.block_size(self.replay().numbers(), work)

    def run(self, start: int, stop: int) -> list[Outcome]:
        shared = Replications(self, start, stop)
        return [method.run(shared) for method in self.methods]


class Replications:
    """The replications start ... stop - 1 of a cell, which all methods share.

    Replication i is sample i of `jl.simulate` with the study's key, in every cell.
    """

    def __init__(self, cell: Cell, start: int, stop: int) -> None:
        self.cell, self.start, self.count = cell, start, stop - start
        self.seeds = random.fold(cell.seed, np.arange(start, stop))
        self._rows: Rows | None = None
        self._launched: Launched | None = None

    # Not cached properties, which in Python 3.11 make all threads wait for one lock.
    @property
    def rows(self) -> Rows:
        cell = self.cell
        self._rows = self._rows or simulate_many(cell.source, cell.schedule, cell.theta, self.seeds)
        return self._rows

    @property
    def launched(self) -> Launched:
        """Their fits, which are the first of those on the device."""
        self._launched = self._launched or self.cell.replay().of_truth(self.cell.theta, self.seeds)
        return self._launched

    @property
    def solution(self) -> Solution:
        return fetched(self.launched, self.count)

    def theta(self) -> np.ndarray:
        """The MLEs; NaN where there is none."""
        solution = self.solution
        return np.where(solution.converged()[:, None], solution.theta, np.nan)

    def stream(self, number: int) -> np.ndarray:
        """(n,): a method's own seeds. The simulator has the streams below 100."""
        return random.fold(self.seeds, 100 + number)

    def fit_status(self) -> np.ndarray:
        solution, troubles = self.launched
        status, troubles = fetch((launch(_status, solution), troubles))
        check_lifetimes(troubles)
        return np.array(status[: self.count])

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


def _status(solution: Solution) -> Int[Array, " replications"]:
    unsettled = jnp.where(solution.no_mle(), Status.WITHOUT_MLE, Status.NOT_CONVERGED)
    return jnp.where(solution.converged(), Status.USED, unsettled).astype(np.int8)
