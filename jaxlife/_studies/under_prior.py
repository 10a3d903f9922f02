"""What the methods that have a prior share."""

import copy
from typing import Any, Self

import numpy as np

from jaxlife._bayes.losses import check_constant
from jaxlife._priors.bind import BoundPrior, bind
from jaxlife._studies.cell import Cell, Method
from jaxlife._studies.entries import listed


def _loss_constants(name: str, values: Any) -> tuple[float, ...]:
    values = values.tolist() if isinstance(values, np.ndarray) else values
    given = listed(name, values) if values not in ((), []) else []
    return tuple(dict.fromkeys(float(check_constant(name, value)) for value in given))


class UnderPrior(Method):
    bound: BoundPrior

    def __init__(self, prior: Any, label: str, linex: Any, entropy: Any) -> None:
        self.prior, self.label = prior, label
        self.linex = _loss_constants("linex", linex)
        self.entropy = _loss_constants("entropy", entropy)

    def loss_names(self) -> list[str]:
        linex = [f"linex({a:.15g})" for a in self.linex]
        return linex + [f"entropy({q:.15g})" for q in self.entropy]

    def for_cell(self, cell: Cell) -> Self:
        method = copy.copy(self)
        method.bound = bind(self.prior, cell.layout)
        method.code = method.bound.static
        return method

    def settings(self) -> dict[str, Any]:
        losses = {"linex": list(self.linex), "entropy": list(self.entropy)}
        return {"method": "bayes", "prior": str(self.bound), **losses}
