"""Rows made ready for the likelihood: everything that does not depend on the parameters."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlife._families.family import Sketch
from jaxlife._numerics import special
from jaxlife._numerics.batching import row_sum
from jaxlife._sample.rows import Block, Rows


class Part(NamedTuple):
    """One kind of row. Shapes are for one line; the terms of a sample have a leading line axis."""

    log_time: Array  # (N,), valid in every row
    at_risk: Array  # (N,): the units that lived to that time and then left
    failures: Array  # (C, N)
    failed: Array  # (C,): the sums of `failures`
    masked: Array | None  # (N,)
    log_upper: Array | None  # (N,)
    log_entry: Array | None  # (N,), valid in every row
    entering: Array | None  # (N,): the units that were observed only from their entry
    covariates: dict[str, Array]  # (N,) each


class Terms(NamedTuple):
    exact: Part
    interval: Part | None
    group_size: Array

    def parts(self) -> list[Part]:
        return [self.exact] if self.interval is None else [self.exact, self.interval]

    def coupled(self) -> bool:
        return self.interval is not None or self.exact.masked is not None


def prepare(rows: Rows) -> Terms:
    """Rows without units, and times of 0, borrow a real time: 0 times NaN would be NaN."""
    rows = jax.tree.map(jnp.asarray, rows)
    times = [block.time if block.upper is None else block.upper for block in rows.blocks()]
    used = [(block.leaving() > 0) & (t > 0) for block, t in zip(rows.blocks(), times, strict=True)]
    earliest = [jnp.where(u, t, jnp.inf).min(-1) for u, t in zip(used, times, strict=True)]
    spare = jax.lax.stop_gradient(jnp.stack(earliest).min(0))[:, None]
    spare = jnp.where(spare < jnp.inf, spare, 1e-3)

    def log_of(time: Array, units: Array) -> tuple[Array, Array]:
        real = (units > 0) & (time > 0)
        return special.log(jnp.where(real, time, spare)), jnp.where(real, units, 0.0)

    def part(block: Block) -> Part:
        units = block.leaving() * rows.group_size
        log_time, at_risk = log_of(block.time, units)
        entry, entering = (None, None) if block.entry is None else log_of(block.entry, units)
        upper = None if block.upper is None else log_of(block.upper, units)[0]
        failed = row_sum(block.failures)
        covariates = block.covariates or {}
        return Part(
            log_time,
            at_risk,
            block.failures,
            failed,
            block.masked,
            upper,
            entry,
            entering,
            covariates,
        )

    interval = None if rows.interval is None else part(rows.interval)
    return Terms(part(rows.exact), interval, jnp.broadcast_to(rows.group_size, len(spare)))


def select(terms: Terms, lines: np.ndarray, causes: np.ndarray) -> Terms:
    """The terms of G strands, each a line (G,) and some of its causes (G, K)."""
    count, every = terms.exact.failed.shape
    if np.array_equal(lines, np.arange(count)) and causes.shape[1] == every:
        return terms

    def narrowed(part: Part | None) -> Any:
        if part is None:
            return None
        cells = (lines[:, None], causes)
        rest = jax.tree.map(lambda x: x[lines], part._replace(failures=None, failed=None))  # type: ignore[arg-type]
        return rest._replace(failures=part.failures[cells], failed=part.failed[cells])

    return Terms(narrowed(terms.exact), narrowed(terms.interval), terms.group_size[lines])


def possible_failures(terms: Terms) -> Array:
    """(..., C): the failures of each cause, with every masked one counted for every cause."""
    masked = [
        part.masked.sum(-1, keepdims=True) for part in terms.parts() if part.masked is not None
    ]
    return sum([part.failed for part in terms.parts()] + masked)  # type: ignore[return-value]


def roughly_exact(terms: Terms) -> Part:
    """One line's rows with intervals at their midpoints and masked failures shared out.

    Good enough for starting values, and for nothing else.
    """

    def rough(part: Part) -> tuple[Array, Array, Array, dict[str, Array]]:
        failures = part.failures
        if part.masked is not None:
            failures = failures + part.masked / len(failures)
        if part.log_upper is None:
            return part.log_time, part.at_risk, failures, part.covariates
        lower = jnp.where(part.at_risk > 0, part.log_time, -jnp.inf)
        middle = jnp.logaddexp(lower, part.log_upper) - np.log(2)
        return middle, failures.sum(0) * terms.group_size, failures, part.covariates

    log_time, at_risk, failures, covariates = jax.tree.map(
        lambda *columns: jnp.concatenate(columns, -1), *map(rough, terms.parts())
    )
    return Part(log_time, at_risk, failures, failures.sum(-1), None, None, None, None, covariates)


def sketch_of(part: Part, causes: tuple[int, ...]) -> Sketch:
    """Describe one line's exact rows, as these causes see them."""
    failures = sum(part.failures[cause] for cause in causes)
    x, present = part.log_time, part.at_risk > 0
    weight, gap = failures + present, x - x[0]
    first, latest = jnp.where(failures > 0, x, jnp.inf), jnp.where(present, -x, jnp.inf)
    sums = (
        failures,
        failures * gap,
        weight,
        weight * gap,
        weight * gap**2,
        part.at_risk * jnp.exp(x),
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
    return Sketch(
        mean=jnp.maximum(exposure, jnp.exp(last)) / jnp.maximum(count, 0.5),
        center=jnp.exp(x[0] + shift),
        spread=jnp.where(variance > 1e-24, jnp.sqrt(variance), 1.0),
        first=jnp.exp(first),
        last=jnp.exp(last),
    )
