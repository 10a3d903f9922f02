"""A safeguarded Newton method that can tell a maximum from a plateau.

Each iteration is one evaluation: a step that fails is shortened in the next. So a batch under
`vmap` runs one loop, with no line search inside it.

A small gradient proves nothing, since it also vanishes on the way to a supremum at infinity and
along a ridge. There, unlike at a maximum, the curvature collapses from step to step. So the search
converges only when the Newton decrement is small *and* the Hessian is negative definite with a
determinant that has stopped changing. Neither test depends on the units of the coordinates.
"""

import enum
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxlife._numerics import special

PATIENCE = 300  # iterations after which a search that is still travelling is given up
_UNROLLED = 6
_SINGULAR = 1e-12  # a pivot of the information, scaled to a unit diagonal
_QUIET = 1e-9  # a decrement below this is no gain in log-likelihood
_FAR = 8.0  # travel, on the unconstrained scale, that counts as running away
_EDGE = 690.0  # the log of nearly the largest float


class Code(enum.IntEnum):
    """How a search ended. Codes from NO_FAILURES on mean that there is no maximum."""

    CONVERGED = 0
    UNFINISHED = 1
    STALLED = 2
    BAD_START = 3
    OUT_OF_RANGE = 4
    NO_FAILURES = 5
    DEGENERATE = 6
    FLAT = 7
    RUNAWAY = 8


class Point(NamedTuple):
    x: Array  # (n,); the objective may have improved on the point that it was asked about
    value: Array
    gradient: Array  # (n,)
    hessian: Array  # (n, n)


class Maximum(NamedTuple):
    x: Array  # (n,)
    value: Array
    covariance: Array  # (n, n), the inverse of minus the Hessian
    code: Array
    travel: Array  # (n,), from the start


def _invert_small(matrix: Array) -> tuple[Array, Array, Array]:
    """Gauss-Jordan sweeps, unrolled, with every pivot made positive."""
    size = len(matrix)
    entry = {(i, j): matrix[i, j] for i in range(size) for j in range(i + 1)}

    def at(i: int, j: int) -> Array:
        return entry[max(i, j), min(i, j)]

    least, determinant = jnp.ones(()), jnp.ones(())
    for k in range(size):
        unit = jnp.abs(matrix[k, k]) + 1e-100
        least = jnp.minimum(least, at(k, k) / unit)
        pivot = jnp.maximum(jnp.abs(at(k, k)), unit * (_SINGULAR / 100))
        determinant *= pivot
        reciprocal = 1 / pivot
        column = [at(i, k) * reciprocal for i in range(size)]
        entry = {
            (i, j): (-reciprocal if i == j else column[i + j - k])
            if k in (i, j)
            else at(i, j) - column[i] * at(j, k)
            for i, j in entry
        }
    inverse = jnp.stack([-at(i, j) for i in range(size) for j in range(size)])
    return inverse.reshape(size, size), least, special.log(determinant)


def invert_information(matrix: Array) -> tuple[Array, Array, Array]:
    """A positive definite inverse, the least scaled pivot, and the log determinant.

    Negative curvature is reflected, so that the inverse always turns a gradient uphill.
    """
    if len(matrix) <= _UNROLLED:
        return _invert_small(matrix)
    scale = lax.rsqrt(jnp.abs(jnp.diag(matrix)) + 1e-100)
    values, vectors = jnp.linalg.eigh(jnp.nan_to_num(matrix * scale * scale[:, None]))
    kept = jnp.maximum(jnp.abs(values), _SINGULAR / 100)
    vectors = vectors * scale[:, None]
    return (vectors / kept) @ vectors.T, values[0], jnp.log(kept / scale**2).sum()


class _State(NamedTuple):
    x: Array
    value: Array
    step: Array
    inverse: Array
    decrement: Array
    log_determinant: Array
    radius: Array
    quiet: Array  # evaluations in a row that promised or brought no gain
    code: Array
    iteration: Array


def maximise(
    evaluate: Callable[[Array], Point],
    start: Array,
    *,
    free: Array,
    solved: Array,
    tolerance: Array,
    iterations: Array,
    code: Array,
) -> Maximum:
    """Climb from `start` in the coordinates where `free` holds.

    `solved` marks coordinates that `evaluate` sets itself, and which so need no limit on their
    step. `tolerance` bounds the Newton decrement: the squared distance to the maximum, in standard
    errors. A `code` other than UNFINISHED is returned at once, at no cost to the rest of a batch.
    """
    both_free = free & free[:, None]

    def iterate(old: _State) -> _State:
        length = jnp.max(jnp.where(solved, 0.0, jnp.abs(old.step)))
        whole = length <= old.radius
        point = evaluate(old.x + old.step * jnp.where(whole, 1.0, old.radius / length))
        slope = jnp.where(free, point.gradient, 0.0)
        information = jnp.where(both_free, -point.hessian, jnp.eye(len(start)))
        inverse, pivot, log_determinant = invert_information(information)
        step = (inverse * slope).sum(1)
        decrement = (step * slope).sum()

        gain = point.value - old.value
        noise = 1e-14 * (1 + jnp.abs(point.value))
        # Close to a maximum the decrement still measures progress that rounding hides in the value.
        closer = (decrement < old.decrement) & (old.decrement < 1e-5) & (gain > -1e-6 - 100 * noise)
        accept = jnp.isfinite(point.value + decrement + pivot) & ((gain > -noise) | closer)

        bounded = (jnp.diag(inverse) < 1e14 * (1 + point.x**2)).all()
        steady = whole & (jnp.abs(log_determinant - old.log_determinant) < 0.1)
        peak = accept & steady & (pivot > _SINGULAR) & bounded
        idle = jnp.where(accept, decrement < _QUIET, jnp.abs(gain) < _QUIET / 100)
        quiet = jnp.where(idle, old.quiet + 1, jnp.where(accept, 0, old.quiet))
        shorter = jnp.minimum(old.radius, length) / 4
        radius = jnp.where(accept, jnp.where(whole, old.radius, 2 * old.radius), shorter)

        code = jnp.where(quiet >= 5, Code.FLAT, Code.UNFINISHED)
        code = jnp.where(radius < 1e-11, Code.STALLED, code)
        found = peak & ((decrement < tolerance) | (quiet >= 3))
        code = jnp.where(found, Code.CONVERGED, code)
        code = jnp.where(~accept & (old.iteration == 0), Code.BAD_START, code)
        new = (point.x, point.value, step, inverse, decrement, log_determinant)
        kept = jax.tree.map(lambda a, b: jnp.where(accept, a, b), new, old[:6])
        return _State(*kept, radius, quiet, code, old.iteration + 1)

    infinity = jnp.array(jnp.inf)
    state = _State(
        x=start,
        value=-infinity,
        step=jnp.zeros_like(start),
        inverse=jnp.zeros((len(start), len(start))),
        decrement=infinity,
        log_determinant=infinity,
        radius=jnp.array(1.5),
        quiet=jnp.array(0),
        code=jnp.asarray(code, int),
        iteration=jnp.array(0),
    )
    state = lax.while_loop(
        lambda s: (s.code == Code.UNFINISHED) & (s.iteration < iterations), iterate, state
    )
    converged = state.code == Code.CONVERGED
    x = jnp.where(converged, state.x + state.step, state.x)
    value = jnp.where(converged, state.value + state.decrement / 2, state.value)

    gave_up = (state.code == Code.STALLED) | (
        (state.code == Code.UNFINISHED) & (state.iteration >= PATIENCE)
    )
    far = (jnp.abs(x - start) > _FAR).any()
    code = jnp.where(gave_up & far, Code.RUNAWAY, state.code)
    code = jnp.where(gave_up & (jnp.abs(x) > _EDGE).any(), Code.OUT_OF_RANGE, code)
    return Maximum(x, value, jnp.where(both_free, state.inverse, 0.0), code, x - start)
