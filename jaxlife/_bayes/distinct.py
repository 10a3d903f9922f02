"""The density at many points of a small sample, summed one distinct row after another.

The points then fill the vector registers, and the number of rows is data. So padding and tied
survivors cost nothing, and samples of many sizes share a program.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxlife._bayes import mode
from jaxlife._bayes.density import Density, Distinct, Given, Value
from jaxlife._model.form import Form
from jaxlife._model.layout import Stack
from jaxlife._model.prepared import Prepared, PreparedArrays
from jaxlife._numerics.formulas import hoisted, without_repeats
from jaxlife._runtime import loops, machine
from jaxlife._sample.rows import Rows

_MOST_ROWS = 256  # a line
_SHARED_ROWS = 128


def suits(rows: Rows) -> bool:
    small = rows.interval is None and rows.exact.time.shape[-1] <= _MOST_ROWS
    return small and not machine.shapes().pays_for_padding


def padded(rows: Rows, widest: int) -> Rows:
    """On the host, to a coarse size. Searches do pay for it, and a wide problem needs many."""
    size = rows.exact.time.shape[-1]
    more = max(loops.power_of_two(2 * size - 1), _SHARED_ROWS * (widest <= 1)) - size

    def pad(x: Any, how: Any = "edge") -> Any:
        return np.pad(x, [(0, 0)] * (x.ndim - 1) + [(0, more)], how)

    counts = {name: getattr(rows.exact, name) for name in ("withdrawn", "failures", "masked")}
    counts = jax.tree.map(functools.partial(pad, how="constant"), counts)
    return rows._replace(exact=jax.tree.map(pad, rows.exact)._replace(**counts))


def outset(density: Density, *arguments: Any) -> mode.Outset:
    """`mode.outset`, with the distinct rows."""
    found = mode.outset(density, *arguments)
    rows = found.given.rows
    arrays, counts = jax.vmap(_of_line)(rows.exact._replace(failed=None))  # type: ignore[arg-type]
    distinct = Distinct(rows._replace(exact=arrays._replace(failed=rows.exact.failed)), counts)
    return found._replace(given=found.given._replace(distinct=distinct))


def _of_line(arrays: PreparedArrays) -> tuple[PreparedArrays, Array]:
    """Rows with units come first. Survivors that differ in nothing share a row."""
    at_risk, failed, place = arrays.at_risk, arrays.all_failures() > 0, np.arange(len(arrays[0]))
    if not arrays.covariates and arrays.entering is None and arrays.truncated is None:
        time = arrays.recorded["time"] if arrays.recorded else arrays.log_time
        left = (at_risk > 0) & ~failed
        tied = left & (time == jnp.where(left, time, -jnp.inf).max())
        at_risk = jnp.where(tied, (place == tied.argmax()) * (at_risk * tied).sum(), at_risk)
    kept = failed | (at_risk > 0)
    count, before = kept.sum(), kept.cumsum()
    order = jnp.zeros_like(place).at[jnp.where(kept, before - 1, count + place - before)].set(place)
    return jax.tree.map(lambda x: x[..., order], arrays._replace(at_risk=at_risk)), count


def _summed(form: Form, local: Array, constants: Array, rows: Prepared, count: Array) -> Any:
    """`Form.terms` of one contribution, for local parameters with a last axis of points."""

    def at(row: Prepared, point: list) -> Any:
        return without_repeats(lambda x: form.terms(x, constants, row), point, False)(point)

    def terms(number: Array) -> Any:
        exact = rows.exact._replace(failed=None)  # type: ignore[arg-type]
        row = jax.tree.map(lambda x: lax.dynamic_slice_in_dim(x, number, 1, -1), exact)
        one = rows._replace(exact=row._replace(failed=row.failures[:, 0]))
        return jax.vmap(functools.partial(at, one))(list(local))

    of_row, shapes = hoisted(terms, jnp.uint32(0))
    return lax.fori_loop(
        jnp.uint32(0),
        jnp.uint32(loops.most_in_tile(jnp.maximum(count, 1))),
        lambda number, sums: jax.tree.map(jnp.add, sums, of_row(number)),
        jax.tree.map(jnp.zeros_like, shapes),
    )


def densities(density: Density, given: Given, z: Float[Array, "points parameters"]) -> Value:
    assert given.distinct is not None
    (rows, counts), layout = given.distinct, density.layout
    theta, log_prior = jax.vmap(density.transformed, (0, None))(z, given)

    def of(stack: Stack) -> Any:
        local = jnp.moveaxis(stack.gather(density.silenced(theta)), 0, -1)
        mine = layout.constants[stack.constants], rows.select(stack.lines, stack.causes)
        each = local, *mine, counts[stack.lines]
        return lax.map(lambda items: _summed(stack.form, *items), each)

    terms = list(map(of, density.stacks))
    return jax.vmap(density.from_terms, (0, 0, 1, None))(theta, log_prior, terms, given)
