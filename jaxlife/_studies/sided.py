"""What the methods share whose intervals may be one-sided bounds."""

from typing import Any

import numpy as np

from jaxlife._intervals.confidence import Confidence
from jaxlife._studies.cell import Cell, Method, Outcome


class Sided(Method):
    side: str

    def confidence(self, cell: Cell) -> Confidence:
        return Confidence.of(cell.level, self.side)

    def for_cell(self, cell: Cell) -> Method:
        self.confidence(cell)
        return self

    def side_setting(self) -> dict[str, Any]:
        return {} if self.side == "both" else {"side": self.side}

    def opened(self, cell: Cell, outcome: Outcome) -> Outcome:
        ranges = [kind for target in cell.targets for kind in target.ranges]
        limits = self.confidence(cell).in_ranges(np.moveaxis(outcome.limits, 2, 0), ranges)
        return outcome._replace(limits=np.moveaxis(limits, 0, 2))
