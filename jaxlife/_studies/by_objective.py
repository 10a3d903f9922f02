"""A method of a study, run with another objective on the same samples."""

import dataclasses
from typing import Any

import numpy as np

from jaxlife._base.errors import InputError
from jaxlife._fitting.objective import COVARIATES, INTERVALS, varies
from jaxlife._model import objectives
from jaxlife._studies.cell import Cell, Method, Outcome, Replications

WITHOUT_INFORMATION = ("percentile", "normal")  # the intervals that need no information matrix


class ByObjective(Method):
    def __init__(self, method: Method, name: str) -> None:
        self.method, self.name, self.objective = method, name, objectives.named(name)
        self.label, self.points, self.intervals = method.label, method.points, method.intervals
        self.quality, self.code = method.quality, method.code
        assert self.objective is not None
        if not self.objective.has_information and set(self.intervals) - set(WITHOUT_INFORMATION):
            raise InputError(
                f"{name} has no information matrix. For its intervals, use the method bootstrap "
                f'with objective = "{name}" and the percentile interval.'
            )

    def _cell(self, cell: Cell) -> Cell:
        layout = cell.layout.judged_by(self.objective)
        targets = tuple(dataclasses.replace(target, layout=layout) for target in cell.targets)
        source = cell.source.judged_by(self.objective)
        return dataclasses.replace(cell, source=source, layout=layout, targets=targets)

    def _shared(self, shared: Replications) -> Replications:
        return Replications(self._cell(shared.cell), shared.start, shared.start + shared.count)

    def settings(self) -> dict[str, Any]:
        own = self.method.settings()
        return own | ({"method": self.name} if own["method"] == "mle" else {"objective": self.name})

    def for_cell(self, cell: Cell) -> Method:
        schedule = cell.schedule
        used = np.arange(schedule.size) < schedule.units[:, None]
        faults = {
            INTERVALS: cell.plan.inspections is not None,
            COVARIATES: varies(cell.layout, schedule.covariates or {}, used),
        }
        objectives.refuse_disorder(self.name, len(cell.layout.causes), faults)
        return ByObjective(self.method.for_cell(self._cell(cell)), self.name)

    def generation(self, cell: Cell) -> int:
        return self.method.generation(cell)

    def work(self, cell: Cell) -> float:
        return 3 * self.method.work(cell)

    def run(self, shared: Replications) -> Outcome:
        return self.method.run(self._shared(shared))

    def probe(self, shared: Replications) -> np.ndarray:
        return self.method.probe(self._shared(shared))
