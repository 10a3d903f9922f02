"""A sample as kernels take it: the same number of rows for each line, with padding.

So a line's parameters are broadcast rather than gathered row by row, and lines that share no
parameter are separate problems. A kind of row that a sample lacks is None, and costs nothing.
"""

from typing import NamedTuple

from jaxtyping import Float

from jaxlife._numerics.arrays import Either

ByRow = Float[Either, "*batch lines rows"]


class RowArrays(NamedTuple):
    """Rows of one kind. Padding has no units in it, and any time."""

    time: ByRow
    withdrawn: ByRow
    failures: Float[Either, "*batch lines causes rows"]
    masked: ByRow | None = None  # counts of failures whose cause is unknown
    upper: ByRow | None = None  # the failures lie in (time, upper]
    entry: ByRow | None = None  # the units were observed only from this age
    covariates: dict[str, ByRow] | None = None  # a factor's are the indices of its levels
    right_truncation: ByRow | None = None  # seen only because they failed by this age; or inf
    weight: ByRow | None = None  # the case weight of each of the row's units

    def leaving(self) -> ByRow:
        """All the units of each row."""
        causes = self.failures.shape[-2]  # XLA fuses a few additions, but not a reduction
        parts = (
            [self.failures[..., c, :] for c in range(causes)]
            if causes < 5
            else [self.failures.sum(-2)]
        )
        total = sum(parts, self.withdrawn)
        return total if self.masked is None else total + self.masked


class Rows(NamedTuple):
    exact: RowArrays
    interval: RowArrays | None
    group_size: Float[Either, "*batch"]  # counts are of groups of this many units

    def kinds(self) -> list[RowArrays]:
        return [self.exact] if self.interval is None else [self.exact, self.interval]

    def coupled(self) -> bool:
        """Whether the likelihood has terms that mix a line's causes, and so no gamma form."""
        mixing = self.interval, self.exact.masked, self.exact.right_truncation
        return any(part is not None for part in mixing)

    def numbers(self) -> int:
        """The rows of one sample, over all its lines and with the padding."""
        return sum(arrays.time.shape[-2] * arrays.time.shape[-1] for arrays in self.kinds())
