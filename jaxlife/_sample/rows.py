"""A sample as kernels take it: a padded block of rows for each line.

With a block a line, a line's parameters are broadcast rather than gathered row by row, and lines
that share no parameter are separate problems. A kind of row that a sample lacks is None, and so
costs nothing. Shapes are given for L lines, C causes and N rows; a batch adds a leading axis.
"""

from typing import Any, NamedTuple


class Block(NamedTuple):
    """Rows of one kind. Padding has no units in it, and any time."""

    time: Any  # (L, N)
    withdrawn: Any  # (L, N) counts
    failures: Any  # (L, C, N) counts
    masked: Any = None  # (L, N) counts of failures whose cause is unknown
    upper: Any = None  # (L, N); the failures lie in (time, upper]
    entry: Any = None  # (L, N); the units were observed only from this age
    covariates: Any = None  # a name to (L, N)

    def leaving(self) -> Any:
        """(L, N): all the units of each row."""
        total = self.withdrawn + self.failures.sum(-2)
        return total if self.masked is None else total + self.masked


class Rows(NamedTuple):
    exact: Block
    interval: Block | None
    group_size: Any  # counts are of groups of this many units

    def blocks(self) -> list[Block]:
        return [self.exact] if self.interval is None else [self.exact, self.interval]

    def coupled(self) -> bool:
        """Whether the likelihood has terms that mix a line's causes, and so no gamma form."""
        return self.interval is not None or self.exact.masked is not None
