"""An unread column, as the checks see it."""

from typing import NamedTuple

import numpy as np

from jaxlife._io.cells.contents import Contents
from jaxlife._io.cells.names import about
from jaxlife._io.reading import Reading

TALLIES = ("number", "count", "number failed", "number removed", "number surviving", "removals")
ENDS = ("lower", "upper", "from", "to", "last inspected", "installed", "entry", "truncation")


class Column(NamedTuple):
    """An unread column, beside what was read in the same rows."""

    reading: Reading
    number: int
    name: str
    handle: str
    held: Contents
    time: np.ndarray  # the last time stated in each of `held.rows`
    failed: np.ndarray
    units: np.ndarray  # how many each row was read as

    def about(self, *topics: str) -> bool:
        return about(self.name, *topics)

    def open(self, role: str) -> bool:
        return role not in self.reading.roles

    def named(self) -> bool:
        """Whether the name says what kind of number this is, which rules out the other kinds."""
        return self.about(*TALLIES, *ENDS, "weight", "number inspected", "cumulative")
