"""A method of a study, run with another objective on the same samples."""

import dataclasses
from typing import Any

import numpy as np

from jaxlife._base.errors import InputError
from jaxlife._fitting.objective import COVARIATES, INTERVALS, ObjectiveLike, varies
from jaxlife._model import objectives
from jaxlife._model.objectives import Objective
from jaxlife._plans.rules import sees_intervals
from jaxlife._studies.cell import Cell, Method, Outcome, Replications
from jaxlife._studies.own_method import example_sample

WITHOUT_INFORMATION = ("percentile", "normal")  # the intervals that need no information matrix


def objective_name(given: ObjectiveLike) -> str:
    return objectives.name_of(given) if callable(given) else given


def has_information(given: ObjectiveLike) -> bool:
    return not callable(given) and getattr(objectives.named(given), "has_information", True)


def _judged(cell: Cell, objective: Objective | None) -> Cell:
    layout = cell.layout.judged_by(objective)
    targets = tuple(dataclasses.replace(target, layout=layout) for target in cell.targets)
    source = cell.source.judged_by(objective)
    return dataclasses.replace(cell, source=source, layout=layout, targets=targets)


def fitted_by(shared: Replications, objective: Objective | None) -> Replications:
    """The same samples, with their fits by this objective."""
    return Replications(_judged(shared.cell, objective), shared.start, shared.start + shared.count)


def require_order(cell: Cell, name: str) -> None:
    schedule = cell.schedule
    used = np.arange(schedule.size) < schedule.units[:, None]
    faults = {
        INTERVALS: sees_intervals(cell.plan),
        COVARIATES: varies(cell.layout, schedule.covariates or {}, used),
    }
    objectives.refuse_disorder(name, len(cell.layout.causes), faults)


class ByObjective(Method):
    objective: Objective | None  # a user's own is traced for each cell

    def __init__(self, method: Method, given: ObjectiveLike) -> None:
        self.method, self.given, self.name = method, given, objective_name(given)
        self.label, self.points, self.intervals = method.label, method.points, method.intervals
        self.quality = method.quality
        if not has_information(given) and set(self.intervals) - set(WITHOUT_INFORMATION):
            raise InputError(
                f"{self.name} has no information matrix. For its intervals, use the method "
                "bootstrap with that objective and the percentile interval."
            )

    def settings(self) -> dict[str, Any]:
        own = self.method.settings()
        is_method = own["method"] == "mle" and not callable(self.given)
        return own | {"method" if is_method else "objective": self.name}

    def for_cell(self, cell: Cell) -> Method:
        objective: Objective | None
        if callable(self.given):
            context, rows = example_sample(cell)
            params = cell.layout.params(np.zeros(cell.layout.size))
            objective = objectives.Own(self.given, context, params, rows)
        else:
            require_order(cell, self.name)
            objective = objectives.named(self.name)
        found = ByObjective(self.method.for_cell(_judged(cell, objective)), self.given)
        found.objective = objective
        found.code = objective if callable(self.given) else found.method.code
        return found

    def generation(self, cell: Cell) -> int:
        return self.method.generation(cell)

    def work(self, cell: Cell) -> float:
        return 3 * self.method.work(cell)

    def run(self, shared: Replications) -> Outcome:
        return self.method.run(fitted_by(shared, self.objective))

    def probe(self, shared: Replications) -> np.ndarray:
        return self.method.probe(fitted_by(shared, self.objective))
