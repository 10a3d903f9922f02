"""A safeguarded Newton method that can tell a maximum from a plateau.

Each iteration is one evaluation: a step that fails is shortened in the next. So a batch runs
one loop, with no line search inside it.

A small gradient proves nothing, since it also vanishes on the way to a supremum at infinity and
along a ridge. There, unlike at a maximum, the curvature collapses from step to step. So the search
converges only when the Newton decrement is small *and* the Hessian is negative definite with a
determinant that has stopped changing. Neither test depends on the units of the coordinates.

Any batch axes come last, so that the arithmetic on a small matrix runs across the batch in vector
registers. The state is a few packed arrays, since XLA compiles a function for each.
"""

import enum
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxlife._numerics.batching import stored
from jaxlife._numerics.matrices import invert_information, reduce_rows
from jaxlife._numerics.transforms import namespace

PATIENCE = 300  # iterations after which a search that is still travelling is given up
_SINGULAR = 1e-12  # a pivot of the information, scaled to a unit diagonal
_QUIET = 1e-9  # a decrement below this is no gain in log-likelihood
_FAR = 8.0  # travel, on the unconstrained scale, that counts as running away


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


class Trail(NamedTuple):
    """The packed state of a search in n coordinates. `conclude` reads it."""

    best: Any  # (3 + 2 n + n n,): value, decrement, log determinant, x, Newton step, inverse
    control: Any  # (3,): the code, the longest step allowed, and idle evaluations in a row
    first_gradient: Any  # (n,)


def _unpacked(best: Any, size: int) -> tuple[Any, ...]:
    x, step, inverse = best[3 : 3 + size], best[3 + size : 3 + 2 * size], best[3 + 2 * size :]
    return best[0], best[1], best[2], x, step, inverse.reshape(size, *x.shape)


def search(
    evaluate: Callable[[Array, Array], Point],
    start: Array,
    *,
    free: Array,
    solved: Array,
    tolerance: Array,
    iterations: Array,
    code: Array,
) -> Trail:
    """Climb from `start` in the coordinates where `free` holds.

    `evaluate` gets a point and the iteration's number. `solved` marks coordinates that it sets
    itself, and which so need no limit on their step. `tolerance` bounds the Newton decrement: the
    squared distance to the maximum, in standard errors. A `code` other than UNFINISHED is kept, at
    no cost to the rest of a batch.
    """
    size, batch = len(start), start.shape[1:]
    total = functools.partial(reduce_rows, jnp.add)

    def iterate(state: tuple[Trail, Array]) -> tuple[Trail, Array]:
        old, iteration = state
        value, old_decrement, old_determinant, x, old_step, _ = _unpacked(old.best, size)
        old_code, radius, quiet = old.control
        length = reduce_rows(jnp.maximum, jnp.where(solved, 0.0, jnp.abs(old_step)))
        whole = length <= radius
        point = evaluate(x + old_step * jnp.where(whole, 1.0, radius / length), iteration)

        slope = jnp.where(free, point.gradient, 0.0)
        identity = jnp.eye(size).reshape(size, size, *[1] * len(batch))
        information = jnp.where(free & free[:, None], -point.hessian, identity)
        inverse, pivot, determinant = invert_information(information)
        inverse, slope = stored(inverse, iteration), stored(slope, iteration)
        step = stored(total(inverse * slope[:, None]), iteration)
        decrement = total(step * slope)
        summary = stored(jnp.stack([point.value, decrement, determinant, pivot]), iteration)
        new_value, decrement, determinant, pivot = summary

        gain, noise = new_value - value, 1e-14 * (1 + jnp.abs(new_value))
        # Close to a maximum the decrement still measures progress that rounding hides in the value.
        closer = (decrement < old_decrement) & (old_decrement < 1e-5) & (gain > -1e-6 - 100 * noise)
        accept = jnp.isfinite(new_value + decrement + pivot) & ((gain > -noise) | closer)

        variance = inverse.reshape(-1, *batch)[:: size + 1]
        bounded = reduce_rows(jnp.logical_and, variance < 1e14 * (1 + point.x**2))
        steady = whole & (jnp.abs(determinant - old_determinant) < 0.1)
        peak = accept & steady & (pivot > _SINGULAR) & bounded
        idle = jnp.where(accept, decrement < _QUIET, jnp.abs(gain) < _QUIET / 100)
        quiet = jnp.where(idle, quiet + 1, jnp.where(accept, 0.0, quiet))
        shorter = jnp.minimum(radius, length) / 4
        radius = jnp.where(accept, jnp.where(whole, radius, 2 * radius), shorter)

        code = jnp.where(quiet >= 5, Code.FLAT, Code.UNFINISHED)
        code = jnp.where(radius < 1e-11, Code.STALLED, code)
        code = jnp.where(peak & ((decrement < tolerance) | (quiet >= 3)), Code.CONVERGED, code)
        code = jnp.where(~accept & (iteration == 0), Code.BAD_START, code)

        active = old_code == Code.UNFINISHED
        new = jnp.concatenate([summary[:3], point.x, step, inverse.reshape(-1, *batch)])
        trail = Trail(
            jnp.where(active & accept, new, old.best),
            jnp.where(active, jnp.stack([code, radius, quiet]), old.control),
            jnp.where(iteration == 0, slope, old.first_gradient),
        )
        return trail, iteration + 1

    def unfinished(state: tuple[Trail, Array]) -> Array:
        return (state[0].control[0] == Code.UNFINISHED).any() & (state[1] < iterations)

    zero = jnp.zeros(batch)
    head = jnp.stack([zero - jnp.inf, zero + jnp.inf, zero + jnp.inf])
    trail = Trail(
        jnp.concatenate([head, start, jnp.zeros((size + size**2, *batch))]),
        jnp.stack([zero + code, zero + 1.5, zero]),
        jnp.zeros_like(start),
    )
    return lax.while_loop(unfinished, iterate, (trail, jnp.array(0)))[0]


def conclude(trail: Trail, start: Any, free: Any, iterations: Any) -> Maximum:
    """The last step and the verdict. On NumPy arrays this needs no compilation."""
    xp = namespace(trail.best)
    value, decrement, _, x, step, inverse = _unpacked(trail.best, len(start))
    code = trail.control[0].astype(int)
    converged = code == Code.CONVERGED
    x, value = x + xp.where(converged, step, 0.0), value + xp.where(converged, decrement / 2, 0.0)
    gave_up = (code == Code.STALLED) | ((code == Code.UNFINISHED) & (iterations >= PATIENCE))
    code = xp.where(gave_up & (xp.abs(x - start) > _FAR).any(0), Code.RUNAWAY, code)
    return Maximum(x, value, xp.where(free & free[:, None], inverse, 0.0), code, x - start)


def maximise(
    evaluate: Callable[[Array], Point],
    start: Array,
    *,
    free: Array,
    iterations: Any,
    **options: Any,
) -> Maximum:
    """`search` and `conclude` in one."""
    start, free = jnp.asarray(start), jnp.asarray(free)
    trail = search(lambda x, _: evaluate(x), start, free=free, iterations=iterations, **options)
    return conclude(trail, start, free, iterations)
