"""Rows made ready for the likelihood: everything that does not depend on the parameters."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxlife._families.law import Time
from jaxlife._families.traced import TimeSummary
from jaxlife._numerics import special
from jaxlife._numerics.arrays import Either, namespace, row_sum
from jaxlife._sample.profiles import profile_columns
from jaxlife._sample.rows import RowArrays, Rows


class PreparedArrays(NamedTuple):
    """One kind of row. A contribution has no leading axis, and a sample has one of lines."""

    log_time: Float[Either, "*lines rows"]  # valid in every row
    at_risk: Float[Either, "*lines rows"]  # the units that lived to that time and then left
    failures: Float[Either, "*lines causes rows"]
    failed: Float[Either, "*lines causes"]  # the sums of `failures`
    masked: Float[Either, "*lines rows"] | None
    log_upper: Float[Either, "*lines rows"] | None
    log_entry: Float[Either, "*lines rows"] | None  # valid in every row
    entering: Float[Either, "*lines rows"] | None  # the units observed only from their entry
    covariates: dict[str, Float[Either, "*lines rows"]]
    log_truncation: Float[Either, "*lines rows"] | None = None  # valid in every row
    truncated: Float[Either, "*lines rows"] | None = None  # the units that had to fail by then
    recorded: dict[str, Float[Either, "*lines rows"]] | None = None  # the times behind the logs
    # The log times and counts of the withdrawn, where they are few and failures have a density.
    survivors: tuple[Float[Either, "*lines few"], Float[Either, "*lines few"]] | None = None
    order: Any = None  # what an objective needs of the order of each line's failures

    def at(self, name: str) -> Time:
        """The rows' "time", "upper", "entry" or "truncation"."""
        return Time(getattr(self, f"log_{name}"), (self.recorded or {}).get(name))

    def all_failures(self) -> Float[Either, " rows"]:
        """Of a contribution's rows, whatever the cause, and masked or not."""
        known = self.failures.sum(0)
        return known if self.masked is None else known + self.masked


class Prepared(NamedTuple):
    exact: PreparedArrays
    interval: PreparedArrays | None
    group_size: Float[Either, "*lines"]
    movable: tuple[()] | None = None  # not None if the times may be differentiated
    raw: Rows | None = None  # for a user's objective

    def kinds(self) -> list[PreparedArrays]:
        return [self.exact] if self.interval is None else [self.exact, self.interval]

    def coupled(self) -> bool:
        mixing = self.interval, self.exact.masked, self.exact.truncated
        return any(part is not None for part in mixing)

    def in_logs(self) -> "Prepared":
        """Without the recorded times, which built-in families never read."""
        exact, interval = (x and x._replace(recorded=None) for x in (self.exact, self.interval))
        return self._replace(exact=exact, interval=interval)  # type: ignore[arg-type]

    def with_one_profile(self) -> "Prepared":
        """A line's profile of stress once, and not in each row, so that a search moves less."""

        def narrowed(arrays: Any) -> Any:
            once = {n: arrays.covariates[n][..., :1] for n in profile_columns(arrays.covariates)}
            return arrays._replace(covariates=arrays.covariates | once)

        exact, interval = (x and narrowed(x) for x in (self.exact, self.interval))
        return self._replace(exact=exact, interval=interval)  # type: ignore[arg-type]

    def select(self, lines: np.ndarray, causes: np.ndarray) -> "Prepared":
        """The rows of a stack's contributions, each a line and some of its causes."""
        *batch, count, every = self.exact.failed.shape
        if len(lines) == count and causes.shape[1] == every and (lines == range(count)).all():
            return self._replace(raw=None)
        each, risks = (
            (*[slice(None)] * len(batch), *x) for x in ([lines], [lines[:, None], causes])
        )

        def narrowed(arrays: Any) -> Any:
            rest = jax.tree.map(lambda x: x[each], arrays._replace(failures=None, failed=None))
            return rest._replace(failures=arrays.failures[risks], failed=arrays.failed[risks])

        interval = None if self.interval is None else narrowed(self.interval)
        return Prepared(narrowed(self.exact), interval, self.group_size[each], self.movable)

    def possible_failures(self) -> Float[Either, "*lines causes"]:
        """The failures of each cause, with every masked one counted for every cause."""
        masked = [x.masked.sum(-1, keepdims=True) for x in self.kinds() if x.masked is not None]
        return sum([arrays.failed for arrays in self.kinds()] + masked)


def _weighted(arrays: RowArrays) -> RowArrays:
    """To the likelihood, a unit of weight w is w units."""
    if (weight := arrays.weight) is None:
        return arrays
    return arrays._replace(
        withdrawn=arrays.withdrawn * weight,
        failures=arrays.failures * weight[..., None, :],
        masked=None if arrays.masked is None else arrays.masked * weight,
    )


def prepare(rows: Rows, movable: bool = False) -> Prepared:
    """For a sample or a batch, in a kernel or on the host.

    Rows without units, and times of 0, borrow a real time: 0 times NaN would be NaN. Ask for
    `movable` rows to differentiate the likelihood in their times.
    """
    xp, kinds = namespace(*jax.tree.leaves(rows)), list(map(_weighted, rows.kinds()))
    log, size = np.log if xp is np else special.log, rows.sizes()
    leaving = [arrays.leaving() * size[..., None] for arrays in kinds]
    times = [arrays.time if arrays.upper is None else arrays.upper for arrays in kinds]
    seen = [xp.where((n > 0) & (t > 0), t, np.inf) for n, t in zip(leaving, times, strict=True)]
    spare = xp.minimum(seen[0].min(-1), seen[-1].min(-1))[..., None]
    spare = xp.where(spare < np.inf, spare if xp is np else jax.lax.stop_gradient(spare), 1e-3)

    def prepared(arrays: RowArrays, units: Any) -> PreparedArrays:
        failures, limit, recorded = xp.asarray(arrays.failures), arrays.right_truncation, {}

        def log_of(name: str, time: Any) -> tuple[Any, Any]:
            if time is None:
                return None, None
            real = (units > 0) & (time > 0)
            recorded[name] = xp.where(real, time, spare)
            return log(recorded[name]), xp.where(real, units, 0.0)

        return PreparedArrays(
            *log_of("time", arrays.time),
            *(failures, row_sum(failures), arrays.masked, log_of("upper", arrays.upper)[0]),
            *log_of("entry", arrays.entry),
            arrays.covariates or {},
            *log_of("truncation", None if limit is None else xp.where(limit < np.inf, limit, 0.0)),
            recorded,
        )

    exact, *interval = map(prepared, kinds, leaving)
    sizes = size + xp.zeros(spare.shape[:-1])
    return Prepared(exact, interval[0] if interval else None, sizes, () if movable else None)


def with_survivors(rows: Prepared, size: int) -> Prepared:
    """For single units that are withdrawn in fewer than `size` rows, and at one last time."""
    x, left = rows.exact.log_time, rows.exact.at_risk - rows.exact.failures.sum(-2)
    last = jnp.where(left > 0, x, x.min(-1, keepdims=True)).max(-1, keepdims=True)
    early = (left > 0) & (x < last)
    times, counts = last, row_sum(jnp.where(early, 0.0, left))[..., None]
    if size > 1:
        place = jnp.where(early, early.cumsum(-1), size)
        put = functools.partial(jnp.put_along_axis, axis=-1, inplace=False, mode="drop")
        times = put(last.repeat(size, -1), place, x)
        counts = put(counts * (np.arange(size) == 0), place, left)
    return rows._replace(exact=rows.exact._replace(survivors=(times, counts)))


def roughly_exact(rows: Prepared) -> PreparedArrays:
    """One line's rows with intervals at their midpoints and masked failures shared out.

    Good enough for starting values, and for nothing else.
    """

    def rough(arrays: PreparedArrays) -> tuple[Array, Array, Array, dict[str, Array]]:
        failures = arrays.failures
        if arrays.masked is not None:
            failures = failures + arrays.masked / len(failures)
        if arrays.log_upper is None:
            return arrays.log_time, arrays.at_risk, failures, arrays.covariates
        lower = jnp.where(arrays.at_risk > 0, arrays.log_time, -jnp.inf)
        middle = jnp.logaddexp(lower, arrays.log_upper) - np.log(2)
        return middle, failures.sum(0) * rows.group_size, failures, arrays.covariates

    log_time, at_risk, failures, covariates = jax.tree.map(
        lambda *columns: jnp.concatenate(columns, -1), *map(rough, rows.kinds())
    )
    return PreparedArrays(
        log_time, at_risk, failures, failures.sum(-1), None, None, None, None, covariates
    )


def summarise_times(arrays: PreparedArrays, causes: tuple[int, ...]) -> TimeSummary:
    """Describe one line's exact rows, as these causes see them."""
    failures = sum(arrays.failures[cause] for cause in causes)
    x, present = arrays.log_time, arrays.at_risk > 0
    weight, gap = failures + present, x - x[0]
    first, latest = jnp.where(failures > 0, x, jnp.inf), jnp.where(present, -x, jnp.inf)
    sums = (
        failures,
        failures * gap,
        weight,
        weight * gap,
        weight * gap**2,
        arrays.at_risk * jnp.exp(x),
    )

    def combine(a: tuple[Array, ...], b: tuple[Array, ...]) -> tuple[Array, ...]:
        return *map(jnp.minimum, a[:2], b[:2]), *map(jnp.add, a[2:], b[2:])

    # One reduction for all, since each of its own would be compiled apart.
    nothing = (jnp.inf, jnp.inf, *[0.0] * len(sums))
    first, latest, count, shift, size, linear, square, exposure = jax.lax.reduce(
        jax.lax.stop_gradient((first, latest, *sums)), nothing, combine, (0,)
    )
    last = jnp.where(latest < jnp.inf, -latest, x[0])
    shift = jnp.where(count > 0, shift / count, last - x[0])
    variance = (square - 2 * shift * linear) / jnp.maximum(size, 1) + shift**2
    return TimeSummary(
        mean=jnp.maximum(exposure, jnp.exp(last)) / jnp.maximum(count, 0.5),
        center=jnp.exp(x[0] + shift),
        spread=jnp.where(variance > 1e-24, jnp.sqrt(variance), 1.0),
        first=jnp.exp(first),
        last=jnp.exp(last),
    )
