"""The maximum likelihood kernels. One fit, a profile, a bootstrap and a study all run them.

`survey` finds starting values, `climb` searches from one start, and `assemble` reads the result.
They are apart because each costs a compilation that many callers can do without: a bootstrap
starts from the fit, and the host assembles in NumPy.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlife._model.layout import Form, Group, Layout
from jaxlife._model.terms import Terms, possible_failures, prepare
from jaxlife._numerics import derivatives, newton
from jaxlife._numerics.matrices import reduce_rows
from jaxlife._numerics.newton import Code, Maximum, Point, Trail
from jaxlife._numerics.transforms import REAL, namespace
from jaxlife._sample.rows import Rows

_EDGE = 690.0  # the log of nearly the largest float


class Search(NamedTuple):
    """How hard to look. It is all data, so every kind of search shares one program."""

    from_given: Any = False  # search from the start that is given
    from_own: Any = True  # and from each of the model's own
    iterations: Any = newton.PATIENCE
    tolerance: Any = 1e-16
    score: Any = False  # evaluate the start just as it is, so that its score can be reported


FROM_GIVEN = Search(from_given=True, from_own=False)


class Task(NamedTuple):
    """R searches: (R, P) each, and a batch of rows."""

    rows: Rows
    start: Any
    free: Any  # the other entries of theta stay at the start
    degenerate: Any  # the entries whose problem is known to have no MLE


class Solution(NamedTuple):
    """Where strands are separate problems, each entry tells of its own problem."""

    theta: Any  # (P,): the highest point reached
    covariance: Any  # (P, P), of theta
    code: Any  # (P,)
    values: Any  # (P,): the log-likelihood of the problem
    travel: Any  # (P,): from the start
    score: Any  # (P,): at the start, if the search asked for it
    share: Any  # (P,): one over the number of entries in the problem; 0 for an entry in none

    @property
    def log_likelihood(self) -> Any:
        return (self.values * self.share).sum(-1)

    def converged(self) -> Any:
        return (self.code == Code.CONVERGED).all(-1)

    def no_mle(self) -> Any:
        return (self.code >= Code.NO_FAILURES).any(-1)


def survey(layout: Layout, rows: Rows) -> tuple[Array, Array]:
    """One sample's (S, P) starts, and (P,) the entries that its families say have no MLE."""
    terms, degenerate = prepare(rows), jnp.zeros(layout.size)
    for group in layout.groups(rows.coupled()) if layout.is_separate(rows.coupled()) else ():
        lacking = jax.vmap(group.form.lacks_mle)(group.terms(terms))[:, None]
        degenerate += group.scatter(lacking * jnp.ones(group.index.shape), layout.size)
    return layout.starts(terms, multipliers=rows.coupled()), degenerate > 0


@functools.lru_cache(maxsize=256)
def _is_read(layout: Layout) -> np.ndarray:
    """(P,). A parameter that no strand reads belongs to a cause that was set aside."""
    used = np.concatenate([group.index.ravel() for group in layout.groups(True)])
    return np.isin(np.arange(layout.size), used)


@functools.lru_cache(maxsize=256)
def _problems(layout: Layout, coupled: bool) -> list[tuple[Group | None, Callable[[Any], Any]]]:
    """Each kind of problem, with a function from (R, P) values to its (n, problems) coordinates.

    Separate strands are a problem each, by group. Otherwise each sample is one, and has no group.
    """

    def by_strand(group: Group, values: Any) -> Any:
        return group.gather(values).reshape(len(values) * len(group.lines), -1).T

    groups = layout.groups(coupled)
    if layout.is_separate(coupled) and all(group.index.size for group in groups):
        return [(group, functools.partial(by_strand, group)) for group in groups]
    return [(None, lambda values: values.T)]


def climb(layout: Layout, search: Search, task: Task) -> list[Trail]:
    terms, coupled = jax.vmap(prepare)(task.rows), task.rows.coupled()
    free = task.free & _is_read(layout)
    code = jnp.where(task.degenerate, Code.DEGENERATE, Code.UNFINISHED)
    code = jnp.where(free & _without_failures(layout, terms), Code.NO_FAILURES, code)
    # Given the rest, a multiplier's best value is failures over exposure. Taking it makes each step
    # a profile Newton step, which is blind to the unit of time. The sums over rows are those of
    # the likelihood, so XLA computes them once.
    exact = layout.is_multiplier & (not coupled)

    trails = []
    for group, arranged in _problems(layout, coupled):
        solved = arranged(free & exact)
        if group is None:
            objective = functools.partial(_whole_objective, layout, exact.any(), terms)
        else:
            strands = jax.tree.map(
                lambda x: x.reshape(-1, *x.shape[2:]), jax.vmap(group.terms)(terms)
            )
            lines = np.tile(group.lines, len(task.start))
            objective = functools.partial(
                _strand_objective, group.form, exact.any(), lines, strands
            )

        def evaluate(x: Array, step: Array, solved: Array = solved, at: Any = objective) -> Point:
            return at(x, solved & ((step > 0) | jnp.logical_not(search.score)))

        trails.append(
            newton.search(
                evaluate,
                arranged(task.start),
                free=arranged(free),
                solved=solved,
                tolerance=search.tolerance,
                iterations=search.iterations,
                code=reduce_rows(jnp.maximum, arranged(code)),
            )
        )
    return trails


def _whole_objective(layout: Layout, exact: bool, terms: Terms, x: Array, solve: Array) -> Point:
    def one(terms: Terms, theta: Array, solve: Array) -> Point:
        if exact:
            theta = jnp.where(solve, jnp.log(jnp.divide(*layout.exposure(theta, terms))), theta)
        return Point(theta, *layout.second_order(theta, terms))

    return jax.vmap(one, (0, -1, -1), -1)(terms, x, solve)


def _strand_objective(
    form: Form, exact: bool, lines: Any, strands: Terms, x: Array, solve: Array
) -> Point:
    def one(line: Array, terms: Terms, local: Any, solve: Any) -> tuple:
        if exact and form.multipliers():
            found = form.exposures(local, line, terms)
            best = {slot: jnp.log(count / amount) for slot, (count, amount) in found.items()}
            parts = [
                jnp.where(solve[i], best[i], x) if i in best else x for i, x in enumerate(local)
            ]
            local = parts if isinstance(local, list) else jnp.stack(parts)
        function = functools.partial(form.log_likelihood, line=line, terms=terms)
        return local, *derivatives.second_order_parts(function, local)

    split = map(derivatives.coordinates, (x, solve))
    return Point(*map(jnp.asarray, jax.vmap(one, (0, 0, -1, -1), -1)(lines, strands, *split)))


def _without_failures(layout: Layout, terms: Terms) -> Any:
    """(R, P): the rates and scales none of whose lines and causes has a failure."""
    failures = possible_failures(terms)
    owns = np.zeros((layout.size, *failures.shape[1:]), bool)
    for index, cells in layout.scaled_cells.items():
        for line, cause in cells:
            owns[index, line, cause] = True
    return owns.any((1, 2)) & ~(owns & (failures[:, None] > 0)).any((2, 3))


def assemble(layout: Layout, search: Search, task: Task, trails: list[Trail]) -> Solution:
    """(R, ...) solutions, from trails in NumPy or in JAX.

    In memory the samples stay along the last axis, where NumPy works on them fastest.
    """
    xp, count, size = namespace(trails[0].best), len(task.start), layout.size
    read, share = _is_read(layout), np.zeros(size)
    fields = [xp.zeros((rows, count)) for rows in (size, size * size, size, size, size, size)]
    problems = _problems(layout, task.rows.coupled())
    for (group, arranged), trail in zip(problems, trails, strict=True):
        at = np.arange(size)[:, None] if group is None else group.index.T  # (n, problems a sample)
        start, free = arranged(task.start), arranged(task.free & read)
        best = newton.conclude(trail, start, free, search.iterations)
        code = _within_floats(layout, np.tile(at, count), best, free)
        found = (best.x, best.covariance, code, best.value, best.travel, trail.first_gradient)
        for number, values in enumerate(found):
            places = at[:, None] * size + at if number == 1 else at
            values = values.reshape(*values.shape[:-1], count, -1).swapaxes(-1, -2)
            if xp is np:
                fields[number][places] = values
            else:
                fields[number] = fields[number].at[places].set(values)
        share[at] = 1 / len(at)
    theta, covariance, code, values, travel, score = (field.T for field in fields)
    code = xp.where(read, code, Code.NO_FAILURES).astype(int)
    covariance, share = covariance.reshape(count, size, size), xp.broadcast_to(share, theta.shape)
    return Solution(theta, covariance, code, values, travel, score, share)


def _within_floats(layout: Layout, at: np.ndarray, best: Maximum, free: Any) -> Any:
    """The codes, with OUT_OF_RANGE where a peak is, or may be, at a number that no float holds.

    In a family that has limits, any parameter but the multiplier gets there on its way to one.
    """
    xp = namespace(best.x)
    far = xp.abs(best.x) > _EDGE
    if xp is np and not far.any():
        return best.code
    far &= np.array([kind != REAL for kind in layout.ranges])[at]
    blocked = (far & (layout.is_multiplier | (not layout.multimodal))[at]).any(0)
    beyond = (best.code == Code.CONVERGED) & far.any(0) & free.all(0)
    beyond |= ((best.code == Code.RUNAWAY) | (best.code == Code.STALLED)) & blocked
    return xp.where(beyond, Code.OUT_OF_RANGE, best.code)


def fit_rows(layout: Layout, search: Search, rows: Rows, start: Any, free: Any) -> Solution:
    """One sample's search from `start`, as a pure function."""
    task = Task(rows, start, free, np.zeros(layout.size, bool))
    task = jax.tree.map(lambda x: jnp.asarray(x)[None], task)
    return jax.tree.map(lambda x: x[0], assemble(layout, search, task, climb(layout, search, task)))


def better(first: Solution, second: Solution) -> Solution:
    """For each problem, the better of two host solutions.

    A maximum beats a search that is no higher beyond rounding; so, by less, does a clear verdict.
    """

    def merit(found: Solution) -> np.ndarray:
        values = np.where(np.isfinite(found.values), found.values, -1e300)
        bonus = np.where(found.code == Code.CONVERGED, 1.0, 0.5 * (found.code >= Code.NO_FAILURES))
        return values + bonus * (1e-8 + 1e-12 * np.abs(values))

    wins = merit(second) > merit(first)
    masks: tuple = (wins, wins[..., None], wins, wins, wins, False, False)
    return Solution(*(np.where(*choice) for choice in zip(masks, second, first, strict=True)))
