"""Which generation of the random streams, and of each method, made a folder's replications."""

from typing import Any, NamedTuple

from jaxlife._base.errors import quoted
from jaxlife._studies.cell import Cell

STREAMS = 1  # it rises if a seed ever gives another sample


class Generations(NamedTuple):
    streams: int
    methods: dict[str, list[int]]  # by label: each generation that has added replications

    @classmethod
    def of(cls, cells: list[Cell]) -> "Generations":
        return cls(STREAMS, {m.label: [m.generation(cell)] for cell in cells for m in cell.methods})

    @classmethod
    def from_json(cls, found: dict[str, Any], labels: list[str]) -> "Generations":
        """A folder that records none is of the first."""
        methods = dict(found.get("methods", {}))
        stored = {label: [int(n) for n in methods.get(label, [1])] for label in labels}
        return cls(int(found.get("streams", 1)), stored)

    def joined(self, other: "Generations") -> "Generations":
        both = {label: sorted({*x, *other.methods[label]}) for label, x in self.methods.items()}
        return self._replace(methods=both)

    def mixed(self) -> str:
        """The methods that have several, in words."""
        return ", ".join(quoted(label) for label, found in self.methods.items() if len(found) > 1)

    def notes(self) -> list[str]:
        return [
            f"jaxlife has corrected the method {self.mixed()} since some of these replications "
            "were computed, and those are kept as they were. To compute them all again, run the "
            "study into another folder."
        ] * bool(self.mixed())
