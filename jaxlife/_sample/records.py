"""A sample as a flat table on the host, and its conversion to and from blocks."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxlife._base import limits
from jaxlife._base.errors import InputError
from jaxlife._numerics.batching import size_class
from jaxlife._numerics.transforms import namespace
from jaxlife._sample.rows import Block, Rows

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
        columns = [key for key in (*keys, kept.entry, *kept.covariates.values()) if key is not None]
        if kept.replication is None and np.diff(np.sort(kept.time)).all():
            return kept.take(np.argsort(kept.time))
        order = np.lexsort(columns[::-1])
        fresh = np.zeros(len(order), bool)
        fresh[:1] = True
        for column in columns:
            fresh[1:] |= np.diff(column[order]) != 0
        count = np.bincount(np.cumsum(fresh) - 1, kept.count[order])
        return dataclasses.replace(kept.take(order[fresh]), count=count)


def packer(
    records: Records,
    lines: int,
    causes: int,
    group_size: int,
    replications: int | None = None,
    pad: Callable[[int], int] = size_class,
) -> Callable[[Any, Any], Rows]:
    """A function from the records' times and counts to blocks.

    It works on NumPy and on JAX arrays, and counts may have leading axes. Resampling passes it
    other counts, and autodiff passes it tracers.
    """
    interval = records.is_interval()
    slot = records.line
    if records.replication is not None:
        slot = slot + lines * records.replication
    shape = (lines,) if replications is None else (replications, lines)
    masking = bool((records.outcome == MASKED).any())
    truncated = records.entry is not None and bool(records.entry.any())

    def placed(mine: np.ndarray, pad: Callable[[int], int]) -> tuple[np.ndarray, np.ndarray]:
        """For each place in a block, the index of its record and whether it has one."""
        members = np.flatnonzero(mine)
        members = members[np.argsort(slot[members], kind="stable")]
        # The longest run of one slot, found before anything as large as `shape` is allocated.
        ends = np.flatnonzero(np.diff(slot[members], prepend=-1, append=-1))
        longest, slots = int(np.diff(ends).max(initial=0)), int(np.prod(shape))
        size = pad(longest)
        if slots * size * (causes + 3) > limits.CELLS:
            raise InputError(
                f"{slots:,} lines of up to {longest:,} distinct rows with {causes} "
                f"cause(s) need more than the limit of {limits.CELLS:,} numbers. Round the times "
                "so that rows merge, or analyse the lines apart."
            )
        used = np.arange(size) < np.bincount(slot[members], minlength=slots)[:, None]
        index = np.full(used.shape, members[0] if len(members) else 0)
        index[used] = members
        return index.reshape(*shape, size), used.reshape(*shape, size)

    exact = placed(~interval, pad)
    bracketed = placed(interval, size_class) if interval.any() else None

    def block(index: np.ndarray, used: np.ndarray, time: Any, count: Any, upper: Any) -> Block:
        xp = namespace(count)
        outcome, units = records.outcome[index], xp.where(used, count[..., index], 0.0)

        def spread(column: Any) -> Any:
            return namespace(column).broadcast_to(column[index], units.shape)

        return Block(
            time=spread(time),
            withdrawn=units * (outcome == WITHDRAWN),
            failures=units[..., None, :] * (outcome[..., None, :] == np.arange(causes)[:, None]),
            masked=units * (outcome == MASKED) if masking else None,
            upper=None if upper is None else spread(upper),
            entry=spread(records.entry) if truncated else None,
            covariates={name: spread(x) for name, x in records.covariates.items()} or None,
        )

    def pack(time: Any, count: Any) -> Rows:
        return Rows(
            block(*exact, time, count, None),
            None if bracketed is None else block(*bracketed, time, count, records.upper),
            np.full((*count.shape[:-1], *shape[:-1]), float(group_size)),
        )

    return pack


def unpack(rows: Rows) -> Records:
    """The tidy records of a sample or a batch."""
    parts = []
    for block in jax.device_get(rows).blocks():
        masked = np.zeros_like(block.withdrawn) if block.masked is None else block.masked
        fates = [masked[..., None, :], block.withdrawn[..., None, :], block.failures]
        counts = np.concatenate(fates, axis=-2)
        *outer, fate, row = np.nonzero(counts)
        at = (*outer, row)
        upper = np.full(len(row), np.nan) if block.upper is None else block.upper[at]
        parts.append(
            {
                "time": block.time[at],
                "line": outer[-1],
                "outcome": fate + MASKED,
                "count": counts[(*outer, fate, row)],
                "upper": None if rows.interval is None else upper,
                "entry": None if block.entry is None else block.entry[at],
                "covariates": {name: x[at] for name, x in (block.covariates or {}).items()},
                "replication": outer[0] if len(outer) > 1 else None,
            }
        )
    return Records(**jax.tree.map(lambda *columns: np.concatenate(columns), *parts)).tidy()
