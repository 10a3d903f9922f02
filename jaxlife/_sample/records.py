"""A sample as a flat table on the host, and its conversion to and from rows."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from jaxlife._base import limits
from jaxlife._base.errors import InputError
from jaxlife._numerics.arrays import Either, namespace, take
from jaxlife._runtime.batches import size_class
from jaxlife._sample.rows import RowArrays, Rows

WITHDRAWN = -1
MASKED = -2


@dataclasses.dataclass(frozen=True)
class Records:
    """Valid columns of equal length. Each record is `count` units with the same fate."""

    time: np.ndarray
    line: np.ndarray  # index
    outcome: np.ndarray  # the index of the cause, or WITHDRAWN or MASKED
    count: np.ndarray  # floats
    upper: np.ndarray | None = None  # NaN where the time is exact
    entry: np.ndarray | None = None
    covariates: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)
    replication: np.ndarray | None = None  # index from 0, in a batch
    right_truncation: np.ndarray | None = None  # inf where there is none
    weight: np.ndarray | None = None  # of each unit, above 0

    def take(self, index: np.ndarray) -> "Records":
        return Records(**jax.tree.map(lambda column: column[index], vars(self)))

    def is_interval(self) -> np.ndarray:
        return np.zeros(len(self.time), bool) if self.upper is None else ~np.isnan(self.upper)

    def tidy(self) -> "Records":
        """Sorted by replication, time and line, with equal records merged and empty ones gone.

        So the order of a file's rows, and whether it uses counts, cannot change a result.
        """
        kept = self if self.count.all() else self.take(self.count > 0)
        fate = np.where(kept.outcome == WITHDRAWN, limits.CAUSES, kept.outcome)
        upper = None if kept.upper is None else np.nan_to_num(kept.upper)
        # One key for three: failures before withdrawals, then by line, then by cause.
        line = (fate == limits.CAUSES) * limits.LINES + kept.line
        keys = [kept.replication, kept.time, upper, line * (limits.CAUSES + 3) + fate]
        keys += [kept.entry, *kept.covariates.values(), kept.right_truncation, kept.weight]
        columns = [key for key in keys if key is not None]
        if kept.replication is None and np.diff(np.sort(kept.time)).all():
            return kept.take(np.argsort(kept.time))
        order = np.lexsort(columns[::-1])
        fresh = np.zeros(len(order), bool)
        fresh[:1] = True
        for column in columns:
            ordered = column[order]
            fresh[1:] |= ordered[1:] != ordered[:-1]
        count = np.bincount(np.cumsum(fresh) - 1, kept.count[order])
        return dataclasses.replace(kept.take(order[fresh]), count=count)


class _Placed(NamedTuple):
    """For each row of one kind: its record, and that record's columns as rows."""

    index: Int[Either, "*batch lines rows"]
    unit: RowArrays  # with a count of 1, and no time

    def __call__(self, time: Any, count: Any) -> RowArrays:
        xp, unit, units = namespace(time, count, self.index), self.unit, count[..., self.index]

        def spread(column: Any) -> Any:
            return column if column.shape == units.shape else xp.broadcast_to(column, units.shape)

        return RowArrays(
            spread(time[self.index]),
            units * unit.withdrawn,
            units[..., None, :] * unit.failures,
            None if unit.masked is None else units * unit.masked,
            *jax.tree.map(spread, unit[4:]),
        )


class Packer(NamedTuple):
    """A function from the records' times and counts to rows.

    Counts may have leading axes. Resampling passes it other counts, and autodiff passes it tracers.
    """

    exact: _Placed
    interval: _Placed | None
    group_size: Float[Either, "*batch"]
    line_sizes: Float[Either, " lines"] | None

    def __call__(self, time: Any, count: Any) -> Rows:
        interval = None if self.interval is None else self.interval(time, count)
        size = self.group_size + np.zeros(count.shape[:-1] + self.group_size.shape)
        rows = Rows(self.exact(time, count), interval, namespace(size).asarray(size))
        return rows if self.line_sizes is None else rows.grouped(self.line_sizes)


def packer(
    records: Records,
    lines: int,
    causes: int,
    group_size: int | tuple[int, ...],
    replications: int | None = None,
    pad: Callable[[int], int] = size_class,
) -> Packer:
    interval = records.is_interval()
    slot = records.line
    if records.replication is not None:
        slot = slot + lines * records.replication
    shape = (lines,) if replications is None else (replications, lines)
    masking = bool((records.outcome == MASKED).any())
    truncated = records.entry is not None and bool(records.entry.any())

    def placed(mine: np.ndarray, pad: Callable[[int], int], upper: Any = None) -> _Placed:
        members = np.flatnonzero(mine)
        members = members[np.argsort(slot[members], kind="stable")]
        # The longest run of one slot, found before anything as large as `shape` is allocated.
        ends = np.flatnonzero(np.diff(slot[members], prepend=-1, append=-1))
        longest, slots = int(np.diff(ends).max(initial=0)), int(np.prod(shape))
        size = pad(longest)
        if slots * size * (causes + 3) > limits.NUMBERS:
            raise InputError(
                f"{slots:,} lines of up to {longest:,} distinct rows with {causes} "
                f"cause(s) need more than the limit of {limits.NUMBERS:,} numbers. Round the times "
                "so that rows merge, or analyse the lines apart."
            )
        used = np.arange(size) < np.bincount(slot[members], minlength=slots)[:, None]
        index = np.full(used.shape, members[0] if len(members) else 0)
        index[used] = members
        index = index.reshape(*shape, size)
        outcome = np.where(used.reshape(index.shape), records.outcome[index], MASKED - 1)
        columns = upper, records.entry if truncated else None, records.covariates or None
        unit = RowArrays(
            None,
            outcome == WITHDRAWN,
            outcome[..., None, :] == np.arange(causes)[:, None],
            outcome == MASKED if masking else None,
            *take((*columns, records.right_truncation, records.weight), index),
        )
        return _Placed(index, unit)

    bracketed = placed(interval, size_class, records.upper) if interval.any() else None
    by_line = np.array(group_size, float) if isinstance(group_size, tuple) else None
    size = np.full(shape[:-1], group_size if by_line is None else np.nan, float)
    return Packer(placed(~interval, pad), bracketed, size, by_line)


def unpack(rows: Rows) -> Records:
    """The tidy records of a sample or a batch."""
    parts = []
    for arrays in jax.device_get(rows).kinds():
        masked = np.zeros_like(arrays.withdrawn) if arrays.masked is None else arrays.masked
        fates = [masked[..., None, :], arrays.withdrawn[..., None, :], arrays.failures]
        counts = np.concatenate(fates, axis=-2)
        *outer, fate, row = np.nonzero(counts)
        at = (*outer, row)
        upper = np.full(len(row), np.nan) if arrays.upper is None else arrays.upper[at]
        parts.append(
            {
                "time": arrays.time[at],
                "line": outer[-1],
                "outcome": fate + MASKED,
                "count": counts[(*outer, fate, row)],
                "upper": None if rows.interval is None else upper,
                **{
                    name: None if (column := getattr(arrays, name)) is None else column[at]
                    for name in ("entry", "right_truncation", "weight")
                },
                "covariates": {name: x[at] for name, x in (arrays.covariates or {}).items()},
                "replication": outer[0] if len(outer) > 1 else None,
            }
        )
    return Records(**jax.tree.map(lambda *columns: np.concatenate(columns), *parts)).tidy()
