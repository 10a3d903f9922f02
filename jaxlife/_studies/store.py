"""Where finished blocks of replications are kept."""

import abc
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxlife._base.errors import InputError
from jaxlife._studies.cell import Outcome
from jaxlife._studies.outline import CellOutline

Block = tuple[int, int]  # the replications start ... stop - 1, counted from 0


class Store(abc.ABC):
    @abc.abstractmethod
    def stored_blocks(self, cell: CellOutline) -> list[Block]: ...

    @abc.abstractmethod
    def put(self, cell: CellOutline, block: Block, outcomes: list[Outcome]) -> None: ...

    @abc.abstractmethod
    def get(self, cell: CellOutline, block: Block) -> list[Outcome]: ...

    def owns(self, path: Any) -> bool:
        """Whether this is a file that the store writes, or a link to one."""
        return False

    def gaps(self, cell: CellOutline, count: int) -> list[Block]:
        """What is missing of the first `count` replications."""
        found, reached = [], 0
        for start, stop in [*sorted(self.stored_blocks(cell)), (count, count)]:
            if reached < min(start, count):
                found.append((reached, min(start, count)))
            reached = max(reached, stop)
        return found

    def read(self, cell: CellOutline, count: int) -> list[Outcome]:
        """The first `count` replications, for each method."""
        if gaps := self.gaps(cell, count):
            raise InputError(
                f"Replications {gaps[0][0] + 1:,} to {gaps[0][1]:,} of {cell.name} are missing. "
                "Run the study again with the same folder, which computes them."
            )
        whole = empty_outcomes(cell, count)
        for start, stop in sorted(self.stored_blocks(cell)):
            if start < count:
                for outcome, part in zip(whole, self.get(cell, (start, stop)), strict=True):
                    for column, values in zip(outcome, part, strict=True):
                        column[start:stop] = values[: count - start]
        return whole


def empty_outcomes(cell: CellOutline, count: int) -> list[Outcome]:
    """Each number's replications lie together in memory, as a summary reads them."""
    size = len(cell.labels)
    return [
        Outcome(
            np.empty(count, np.int8),
            np.empty((count, len(method.points), size), order="F"),
            np.empty((count, len(method.intervals), 2, size), order="F"),
            np.empty((count, len(method.quality))),
        )
        for method in cell.methods
    ]


def blocks(gaps: list[Block], size: int) -> Iterator[Block]:
    """Cut at the multiples of `size`, so that a resumed run has the blocks of an unbroken one."""
    for start, stop in gaps:
        while start < stop:
            end = min(stop, (start // size + 1) * size)
            yield start, end
            start = end


class Memory(Store):
    def __init__(self) -> None:
        self._blocks: dict[str, dict[Block, list[Outcome]]] = {}

    def stored_blocks(self, cell: CellOutline) -> list[Block]:
        return list(self._blocks.get(cell.name, ()))

    def put(self, cell: CellOutline, block: Block, outcomes: list[Outcome]) -> None:
        self._blocks.setdefault(cell.name, {})[block] = outcomes

    def get(self, cell: CellOutline, block: Block) -> list[Outcome]:
        return self._blocks[cell.name][block]
