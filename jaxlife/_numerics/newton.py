"""A safeguarded Newton method that can tell a maximum from a plateau.

Each iteration is one evaluation: a step that fails is shortened in the next. So a batch runs
one loop, with no line search inside it.

A small gradient proves nothing, since it also vanishes on the way to a supremum at infinity and
along a ridge. There, unlike at a maximum, the curvature collapses from step to step. So the search
converges only when the Newton decrement is small *and* the Hessian is negative definite with a
determinant that has stopped changing. Neither test depends on the units of the coordinates.

It runs in a kernel or, with nothing to compile, in NumPy. Any batch axes come last, so that the
arithmetic on a small matrix runs across the batch in vector registers. The state is a few packed
arrays, since XLA compiles a function for each.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import lax
from jaxtyping import Bool, Float, Int

from jaxlife._numerics.arrays import Either, namespace, stored
from jaxlife._numerics.matrices import invert_information, reduce_rows

PATIENCE = 300  # iterations after which a search that is still travelling is given up
_SINGULAR = 1e-12  # a pivot of the information, scaled to a unit diagonal
_REGULAR, _VAGUE = 1e-7, 1e4  # a pivot above, or variances below, those of any level ridge
_QUIET = 1e-9  # a decrement below this is no gain in log-likelihood
_WARMED, _CRAWL = 20, 2e-3  # evaluations, and a decrement at which all the rest would gain 0.3
_LEVEL = 1e-2  # a decrement below which a search that gave up had levelled off
_SPIKE = 1e-11  # a variance, times the log-likelihood, below which it was climbing a spike
_FAR = 8.0  # travel, on the unconstrained scale, that counts as running away


class Code:
    """How a search ended. Codes from NO_FAILURES on mean that there is no maximum."""

    CONVERGED, UNFINISHED, STALLED, BAD_START, OUT_OF_RANGE = range(5)
    NO_FAILURES, DEGENERATE, FLAT, RUNAWAY, UNBOUNDED = range(5, 10)


class Point(NamedTuple):
    x: Float[Either, " n *batch"]  # the objective may improve on the point that it was asked about
    value: Float[Either, "*batch"]
    gradient: Float[Either, " n *batch"]
    hessian: Float[Either, "n n *batch"]


class Rules(NamedTuple):
    free: Bool[Either, " n *batch"]  # the other coordinates stay at the start
    solved: Bool[Either, " n *batch"]  # set by the objective itself, so their step needs no limit
    tolerance: Any  # of the Newton decrement: the squared distance to go, in standard errors


class State(NamedTuple):
    best: Float[Either, " _ *batch"]  # value, decrement, log determinant, x, Newton step, inverse
    control: Float[Either, " 6 *batch"]  # code; longest step; idle, all, allowed evaluations; floor
    first_gradient: Float[Either, " n *batch"]


class Maximum(NamedTuple):
    x: Float[Either, " n *batch"]
    value: Float[Either, "*batch"]
    covariance: Float[Either, "n n *batch"]  # the inverse of minus the Hessian
    code: Int[Either, "*batch"]
    travel: Float[Either, " n *batch"]  # from the start


Evaluate = Callable[[Any, Any], Point]  # at a point, after so many earlier evaluations


def _unpacked(best: Any, size: int) -> tuple[Any, ...]:
    x, step, inverse = best[3 : 3 + size], best[3 + size : 3 + 2 * size], best[3 + 2 * size :]
    return best[0], best[1], best[2], x, step, inverse.reshape(size, *x.shape)


def begin(
    start: Float[Either, " n *batch"], iterations: Any = PATIENCE, floor: Any = -np.inf
) -> State:
    """A search that only crawls, at a value below its `floor`, is given up."""
    xp, size = namespace(start, iterations, floor), len(start)
    zero = xp.zeros(start.shape[1:])
    head = xp.array([zero - np.inf, zero + np.inf, zero + np.inf])
    best = xp.concatenate([head, start, xp.zeros((size + size**2, *zero.shape))])
    control = xp.array([zero + x for x in (Code.UNFINISHED, 1.5, 0, 0, iterations, floor)])
    return State(best, control, xp.zeros(start.shape))


def is_done(state: State) -> Bool[Either, "*batch"]:
    return (state.control[0] != Code.UNFINISHED) | (state.control[3] >= state.control[4])


def iterate(objective: Evaluate, rules: Rules, old: State) -> State:
    """One evaluation. A search that is done stays as it is."""
    xp, (free, solved, tolerance) = namespace(old.best), rules
    size, batch, where = len(free), free.shape[1:], xp.where
    total = functools.partial(reduce_rows, xp.add)
    value, old_decrement, old_determinant, x, old_step, _ = _unpacked(old.best, size)
    _, radius, quiet, count, allowed, floor = old.control
    length = reduce_rows(xp.maximum, where(solved, 0.0, abs(old_step)))
    whole = length <= radius
    point = objective(x + old_step * where(whole, 1.0, radius / length), count)

    slope = where(free, point.gradient, 0.0)
    identity = np.eye(size).reshape(size, size, *[1] * len(batch))
    information = where(free & free[:, None], -point.hessian, identity)
    inverse, pivot, determinant = invert_information(information)
    inverse, slope = stored(inverse), stored(slope)
    step = stored(total(inverse * slope[:, None]))
    summary = stored(xp.array([point.value, total(step * slope), determinant, pivot]))
    new_value, decrement, determinant, pivot = summary

    gain, noise = new_value - value, 1e-14 * (1 + abs(new_value))
    # Close to a maximum the decrement still measures progress that rounding hides in the value.
    closer = (decrement < old_decrement) & (old_decrement < 1e-5) & (gain > -1e-6 - 100 * noise)
    accept = (abs(new_value + decrement + pivot) < np.inf) & ((gain > -noise) | closer)

    variance = inverse.reshape(-1, *batch)[:: size + 1]
    # Along a narrowing ridge the determinant can hold still, but the steps do not shrink.
    bounded = reduce_rows(
        xp.logical_and, xp.maximum(variance, 1e20 * step**2) < 1e14 * (1 + point.x**2)
    )
    steady = whole & (abs(determinant - old_determinant) < 0.1)
    # A step along a level ridge that bends ends beside it, where the pivot is about its square.
    vague = reduce_rows(xp.maximum, variance) > _VAGUE
    least = where(vague, xp.clip(100 * length**2, _SINGULAR, _REGULAR), _SINGULAR)
    # At a peak the gains collapse. Along a bent valley towards a limit they only dwindle.
    foreseen = (gain > 10 * noise) & (gain < 10 * old_decrement)  # a larger one is rounding
    creeps = vague & foreseen & (decrement > old_decrement / 100)
    peak = accept & steady & (pivot > least) & bounded & ~creeps
    idle = where(accept, decrement < _QUIET, abs(gain) < _QUIET / 100)
    quiet = where(idle, quiet + 1, where(accept, 0.0, quiet))
    radius = where(accept, where(whole, radius, 2 * radius), xp.minimum(radius, length) / 4)

    crawls = accept & (count >= _WARMED) & (decrement < _CRAWL) & (new_value < floor)
    code = where((quiet >= 5) | crawls, Code.FLAT, Code.UNFINISHED)
    code = where(radius < 1e-11, Code.STALLED, code)
    code = where(peak & ((decrement < tolerance) | (quiet >= 3)), Code.CONVERGED, code)
    code = where(~accept & (count == 0), Code.BAD_START, code)

    active = ~is_done(old)
    new = xp.concatenate([summary[:3], point.x, step, inverse.reshape(-1, *batch)])
    return State(
        where(active & accept, new, old.best),
        where(active, xp.array([code, radius, quiet, count + 1, allowed, floor]), old.control),
        where(active & (count == 0), slope, old.first_gradient),
    )


def search(objective: Evaluate, rules: Rules, state: State) -> State:
    """Iterate until every search of a batch is done."""
    step = functools.partial(iterate, objective, rules)
    return repeat(lambda state: ~is_done(state).all(), step, state)


def repeat(condition: Callable, step: Callable, state: Any) -> Any:
    """A while loop, in a kernel or on the host."""
    if namespace(*jax.tree.leaves(state)) is not np:
        return lax.while_loop(condition, step, state)
    with np.errstate(all="ignore"):
        while condition(state):
            state = step(state)
    return state


def conclude(state: State, start: Any, rules: Rules) -> Maximum:
    """The last step and the verdict. A search that merely failed is no evidence of a limit."""
    xp, free = namespace(state.best), rules.free
    value, decrement, _, x, step, inverse = _unpacked(state.best, len(start))
    code = state.control[0].astype(int)
    converged = code == Code.CONVERGED
    x, value = x + xp.where(converged, step, 0.0), value + xp.where(converged, decrement / 2, 0.0)
    level = decrement < _LEVEL
    code = xp.where((code == Code.FLAT) & ~level, Code.STALLED, code)
    gave_up = (code == Code.STALLED) | ((code == Code.UNFINISHED) & (state.control[3] >= PATIENCE))
    spike = (inverse.reshape(-1, *code.shape)[:: len(x) + 1] < _SPIKE / (1 + abs(value))).any(0)
    limit = xp.where(level, Code.RUNAWAY, xp.where(spike, Code.UNBOUNDED, code))
    code = xp.where(gave_up & (abs(x - start) > _FAR).any(0), limit, code)
    return Maximum(x, value, xp.where(free & free[:, None], inverse, 0.0), code, x - start)


def maximise(objective: Evaluate, start: Float[Either, " n *batch"], rules: Rules) -> Maximum:
    return conclude(search(objective, rules, begin(start)), start, rules)
