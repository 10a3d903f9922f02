"""From the exits of simulated units to the rows that their test records."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxlife._numerics import random
from jaxlife._numerics.random import Seed
from jaxlife._numerics.roots import kth_smallest
from jaxlife._sample.rows import ByRow, RowArrays, Rows
from jaxlife._simulation.schedule import Schedule


def recorded(
    causes: int, schedule: Schedule, seed: Seed, time: ByRow, cause: ByRow, withdrawn: ByRow
) -> Rows:
    """The rows that a test records of its units' exits. The cause -1 is no failure.

    The seed is for masking.
    """
    time = jnp.where(time == jnp.inf, 1.0, time)  # padding, which users weight by a count of 0
    masked = None
    if schedule.masking is not None:
        draws = line_uniforms(seed, *time.shape)
        hidden = (cause >= 0) & (draws < schedule.masking[:, None])
        cause, masked = jnp.where(hidden, -1, cause), hidden.astype(float)
    failures = (cause[:, None] == np.arange(causes)[:, None]).astype(float)
    arrays = RowArrays(
        time, withdrawn.astype(float), failures, masked, covariates=schedule.covariates
    )
    if schedule.untimed is not None:
        return Rows(*_untime(arrays, schedule), schedule.group_size)
    if schedule.inspections is None:
        return Rows(arrays, None, schedule.group_size)
    return Rows(*_inspect(arrays, schedule.inspections), schedule.group_size)


def line_uniforms(seed: Seed, lines: int, size: int) -> Array:
    return random.uniform(random.fold(seed, jnp.arange(lines))[:, None], jnp.arange(size))


def _inspect(arrays: RowArrays, inspections: Array) -> tuple[RowArrays, RowArrays]:
    """The withdrawals, and the failures as known only between inspections."""
    lower = jnp.concatenate([jnp.zeros(1), inspections[:-1]])
    inside = (arrays.time[..., None] > lower) & (arrays.time[..., None] <= inspections)  # (L, N, K)
    if arrays.covariates is None:  # one row an interval is enough
        counts = (arrays.withdrawn, arrays.failures, arrays.masked)
        pooled = jax.tree.map(lambda x: jnp.einsum("l...n,lnk->l...k", x, inside * 1.0), counts)
        arrays = RowArrays(jnp.broadcast_to(inspections, pooled[0].shape), *pooled)
        start, end = jnp.broadcast_to(lower, arrays.time.shape), arrays.time
    else:
        start, end = (inside * lower).sum(-1), (inside * inspections).sum(-1)
    none = jax.tree.map(jnp.zeros_like, arrays)
    return (
        arrays._replace(failures=none.failures, masked=none.masked),
        arrays._replace(time=start, upper=end, withdrawn=none.withdrawn),
    )


def _untime(arrays: RowArrays, schedule: Schedule) -> tuple[RowArrays, RowArrays]:
    """What is timed, and a row for each untimed failure, as `untimed.brackets` has them."""
    failed = arrays.failures.sum(1) + (0 if arrays.masked is None else arrays.masked) > 0
    times = jnp.where(failed, arrays.time, jnp.inf)
    stop = schedule.stop.time_of(lambda r: kth_smallest(times, r))
    numbers = jnp.asarray(schedule.untimed)
    found = lax.map(lambda r: kth_smallest(times, r), numbers.ravel())
    time, lower, upper = found.reshape(numbers.shape)
    upper = jnp.minimum(upper, stop)
    if (clock := schedule.times) is not None:
        past = clock < time[:, None]
        lower = jnp.maximum(lower, jnp.where(past, clock, 0.0).max(1))
        upper = jnp.minimum(upper, jnp.where(past, jnp.inf, clock).min(1))
    hit = failed[..., None] & (times[..., None] == time)  # (lines, rows, untimed)
    row, seen, timed = hit.argmax(1), hit.any(1), ~hit.any(-1)

    def picked(values: Array, counts: bool = True) -> Array:
        index, mine = (x[:, None] if values.ndim > 2 else x for x in (row, seen))
        return jnp.take_along_axis(values, index, -1) * (mine if counts else 1)

    def kept(values: Array) -> Array:
        return values * (timed[:, None] if values.ndim > 2 else timed)

    counts = arrays.failures, arrays.masked
    interval = RowArrays(
        jnp.where(seen, lower, 1.0),
        jnp.zeros(seen.shape),
        *jax.tree.map(picked, counts),
    )._replace(
        upper=jnp.where(seen, upper, 2.0),
        covariates=jax.tree.map(lambda x: picked(x, False), arrays.covariates),
    )
    failures, masked = jax.tree.map(kept, counts)
    time = jnp.where(timed | (arrays.withdrawn > 0), arrays.time, 1.0)
    return arrays._replace(time=time, failures=failures, masked=masked), interval


def side_by_side(lines: Sequence[Rows]) -> Rows:
    """Batches of one line each, as one batch. The sizes of the groups are left to the caller."""

    def joined(parts: Sequence[RowArrays]) -> RowArrays:
        size = max(part.time.shape[-1] for part in parts)

        def padded(part: RowArrays) -> RowArrays:
            index = np.minimum(np.arange(size), part.time.shape[-1] - 1)
            if index[-1] == size - 1:
                return part
            return _only(jax.tree.map(lambda x: x[..., index], part), np.arange(size) == index)

        return jax.tree.map(lambda *x: jnp.concatenate(x, 1), *map(padded, parts))

    some = next((rows.interval for rows in lines if rows.interval is not None), None)
    interval = some and joined([rows.interval or _only(some, False) for rows in lines])
    return Rows(joined([rows.exact for rows in lines]), interval, lines[0].group_size)


def _only(arrays: RowArrays, real: np.ndarray | bool) -> RowArrays:
    counts = jax.tree.map(lambda x: x * real, (arrays.withdrawn, arrays.failures, arrays.masked))
    return arrays._replace(withdrawn=counts[0], failures=counts[1], masked=counts[2])
