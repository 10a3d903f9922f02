"""The maximum likelihood kernel. One fit, a profile, a bootstrap and a study all run it."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxlife._model.layout import Form, Layout
from jaxlife._model.terms import Terms, possible_failures
from jaxlife._numerics import derivatives, newton, special
from jaxlife._numerics.newton import Code, Maximum, Point

ALL_STARTS = 10_000


class Search(NamedTuple):
    """How hard to look. It is all data, so every kind of search shares one program."""

    first: Any = 1  # start number 0 is the one given; the model's own are numbered from 1
    last: Any = ALL_STARTS
    iterations: Any = newton.PATIENCE
    tolerance: Any = 1e-16


class Solution(NamedTuple):
    """Where strands are separate problems, each entry tells of its own problem."""

    theta: Any  # (P,): the highest point reached
    covariance: Any  # (P, P), of theta
    code: Any  # (P,)
    values: Any  # (P,): the log-likelihood of the problem
    travel: Any  # (P,): from the start
    log_likelihood: Any

    def converged(self) -> Any:
        return (self.code == Code.CONVERGED).all(-1)

    def no_mle(self) -> Any:
        return (self.code >= Code.NO_FAILURES).any(-1)


def solve(layout: Layout, terms: Terms, search: Search, start: Array, free: Array) -> Solution:
    """Maximise over the entries of theta where `free` holds, the others staying at `start`."""
    groups, separate = layout.groups(terms.coupled()), layout.is_separate(terms.coupled())
    start, free = jnp.asarray(start), jnp.asarray(free)

    def survey() -> tuple[Array, Array]:
        degenerate = jnp.zeros(layout.size, bool)
        for group in groups if separate else ():
            lacking = jax.vmap(group.form.lacks_mle)(group.terms(terms)) & free[group.index].all(1)
            degenerate = degenerate.at[group.index].set(lacking[:, None])
        return layout.starts(terms), degenerate

    survey = jax.jit(survey)
    skipped = jax.tree.map(lambda x: np.zeros(x.shape, x.dtype), survey.eval_shape())
    own, degenerate = lax.cond(search.last > 0, survey, lambda: skipped)
    starts = jnp.concatenate([start[None], jnp.where(free, own, start)])
    code = jnp.where(degenerate, Code.DEGENERATE, Code.UNFINISHED)
    code = jnp.where(free & _without_failures(layout, terms), Code.NO_FAILURES, code)
    solved = free & (layout.is_multiplier & (not terms.coupled()))
    exact = layout.is_multiplier.any() and not terms.coupled()

    # A parameter that no strand reads belongs to a cause that was set aside.
    read = np.isin(np.arange(layout.size), np.concatenate([g.index.ravel() for g in groups]))
    unread = jnp.full(layout.size, int(Code.NO_FAILURES))
    if not separate:
        exposure = functools.partial(layout.exposure, terms=terms) if exact else None
        second_order = functools.partial(layout.second_order, terms=terms)
        code = jnp.where(read, code, Code.UNFINISHED)
        best = _climb(second_order, exposure, search, starts, free & read, solved & read, code)
        code, values = jnp.where(read, best.code, unread), jnp.full(layout.size, best.value)
        return Solution(best.x, best.covariance, code, values, best.travel, best.value)

    zeros = jnp.zeros(layout.size)
    result = Solution(start, jnp.zeros((layout.size,) * 2), unread, zeros, zeros, jnp.zeros(()))
    for group in groups:
        at = group.index
        if not at.size:
            constant = group.map(group.form.log_likelihood, start, terms).sum()
            result = result._replace(log_likelihood=result.log_likelihood + constant)
            continue
        climb = functools.partial(_climb_strand, group.form, search, exact)
        best = jax.vmap(climb, (0, 0, 1, 0, 0, 0))(
            group.lines, group.terms(terms), starts[:, at], free[at], solved[at], code[at]
        )
        result = Solution(
            _placed(result.theta, at, best.x),
            _placed(result.covariance, at[:, :, None] * layout.size + at[:, None], best.covariance),
            _placed(result.code, at, best.code[:, None]),
            _placed(result.values, at, best.value[:, None]),
            _placed(result.travel, at, best.travel),
            result.log_likelihood + best.value.sum(),
        )
    return result


def _placed(array: Array, flat_index: np.ndarray, values: Array) -> Array:
    """`array` with values put in, by a gather: on a CPU a scatter is a slow loop."""
    source = np.full(array.size, -1)
    source[flat_index.ravel()] = np.arange(flat_index.size)
    source = source.reshape(array.shape)
    flat = jnp.broadcast_to(values, flat_index.shape).ravel()
    return jnp.where(source >= 0, flat[np.maximum(source, 0)], array)


def _without_failures(layout: Layout, terms: Terms) -> Array:
    """(P,): the rates and scales none of whose lines and causes has a failure."""
    failures = possible_failures(terms)
    owns = np.zeros((layout.size, *failures.shape), bool)
    for index, cells in layout.scaled_cells.items():
        owns[index, *zip(*cells, strict=True)] = True
    return owns.any((1, 2)) & ~(owns & (failures > 0)).any((1, 2))


def _climb_strand(
    form: Form, search: Search, exact: bool, line: Array, terms: Terms, *rest: Array
) -> Maximum:
    def second_order(local: Array) -> tuple[Array, Array, Array]:
        return derivatives.second_order(lambda x: form.log_likelihood(x, line, terms), local)

    exposure = functools.partial(form.exposure, line=line, terms=terms)
    return _climb(second_order, exposure if exact and form.multipliers() else None, search, *rest)


def _climb(
    second_order: Callable[[Array], tuple[Array, Array, Array]],
    exposure: Callable[[Array], tuple[Array, Array]] | None,
    search: Search,
    starts: Array,
    free: Array,
    solved: Array,
    codes: Array,
) -> Maximum:
    """The best of the searches from several starts."""

    def evaluate(x: Array) -> Point:
        # Given the rest, a multiplier's best value is failures over exposure. Taking it makes the
        # step a profile Newton step, which is blind to the unit of time. The sums over rows are
        # those of the likelihood, so XLA computes them once.
        if exposure is not None:
            failures, amount = exposure(x)
            best = special.log(failures / amount)
            parts = [jnp.where(solved[i], best[i], x[i]) for i in range(len(x))]
            x = jnp.stack(parts) if len(x) <= 12 else jnp.where(solved, best, x)
        return Point(x, *second_order(x))

    def attempt(number: Array, best: Maximum) -> Maximum:
        found = newton.maximise(
            evaluate,
            starts[number],
            free=free,
            solved=solved,
            tolerance=search.tolerance,
            iterations=search.iterations,
            code=codes.max(),
        )
        better = (number == search.first) | (_merit(found) > _merit(best))
        return jax.tree.map(lambda new, old: jnp.where(better, new, old), found, best)

    zeros = jnp.zeros(len(free))
    nothing = Maximum(zeros, jnp.zeros(()), jnp.zeros((len(free),) * 2), jnp.array(0), zeros)
    return lax.fori_loop(search.first, jnp.minimum(search.last + 1, len(starts)), attempt, nothing)


def _merit(found: Maximum) -> Array:
    """A maximum beats a search that is no higher beyond rounding; so does a clear verdict."""
    margin = 1e-8 + 1e-12 * jnp.abs(found.value)
    bonus = jnp.where(found.code == Code.CONVERGED, 1.0, 0.5 * (found.code >= Code.NO_FAILURES))
    return jnp.where(jnp.isfinite(found.value), found.value + margin * bonus, -jnp.inf)
