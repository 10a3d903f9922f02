"""Bayes estimates by Lindley's, or Tierney and Kadane's, approximation."""

from typing import Any, Self

import numpy as np

from jaxlife._base import checks
from jaxlife._bayes import expansions
from jaxlife._bayes.expansions import MEAN, Expansion, Loss
from jaxlife._studies.cell import Cell, Outcome, Replications, Status
from jaxlife._studies.under_prior import UnderPrior


class ApproximateBayes(UnderPrior):
    intervals = ()
    quality = ("strained",)

    def __init__(
        self,
        prior: Any,
        approximation: str,
        label: str | None = None,
        linex: Any = (),
        entropy: Any = (),
    ) -> None:
        self.name = checks.choice("approximation", approximation, list(expansions.NAMES))
        super().__init__(prior, label or self.name, linex, entropy)
        self.points = ("mean", *self.loss_names())

    def for_cell(self, cell: Cell) -> Self:
        expansions.check_model(self.name, cell.layout)
        return super().for_cell(cell)

    def settings(self) -> dict[str, Any]:
        return {**super().settings(), "approximation": self.name}

    def work(self, cell: Cell) -> float:
        return 5 + 5 * (self.name != "lindley") * len(self.points) * len(cell.labels)

    def run(self, shared: Replications) -> Outcome:
        cell, status = shared.cell, shared.fit_status()
        given = cell.layout, self.bound, shared.rows, shared.theta(), shared.solution.covariance
        expansion = Expansion(self.name, *given, quick=False)
        if self.name != "lindley":  # only Lindley's needs the MLE
            status[:] = Status.USED
        status[(status == Status.USED) & ~expansion.has_centre()] = Status.NO_ESTIMATE
        losses = [MEAN, *(Loss(a=a) for a in self.linex), *(Loss(q=q) for q in self.entropy)]
        outcome, strained = shared.blank(self, status), np.zeros(shared.count, bool)
        for target, at in shared.columns():
            for index, found in enumerate(expansion.estimates(target, losses)):
                outcome.points[:, index, at] = found.value
                strained |= found.strained.any(1)
        outcome.quality[:, 0] = np.where(status == Status.USED, strained, np.nan)
        return outcome

    def probe(self, shared: Replications) -> np.ndarray:
        return self.run(shared).points.reshape(shared.count, -1)
