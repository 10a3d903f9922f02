"""The highest likelihood with one number held at a value, and the signed root that follows.

The number may be any smooth function of theta. Newton's method stays on the surface where it has
that value: each point is first moved onto the surface, and the step is taken along it.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from jaxlife._fitting.solution import Solution
from jaxlife._model.layout import Layout, Theta
from jaxlife._model.prepared import Prepared, prepare
from jaxlife._numerics import derivatives, newton
from jaxlife._numerics.arrays import Either
from jaxlife._numerics.matrices import reduce_rows
from jaxlife._numerics.newton import Code, Point, Rules, State
from jaxlife._runtime import loops
from jaxlife._sample.rows import Rows

_ITERATIONS = 150
_TOLERANCE = 1e-6  # of the Newton decrement, which leaves an error of about 1e-9 in the likelihood
_LEVEL = 1e-3  # a Newton decrement below which a search has as good as reached its supremum
_NO_DROP = 5e-7  # of the log-likelihood, which two searches of one plateau can differ by

Columns = Float[Array, "parameters tile"]
_total = functools.partial(reduce_rows, jnp.add)


class Hold(NamedTuple):
    excess: Callable[[Theta], Array]  # a `Partial` with the sign of the number less its goal
    free: Bool[Either, " parameters"]  # the other entries of theta stay at the start


class Roots(NamedTuple):
    """Each is NaN where the search with the number held reached no finite supremum."""

    root: Float[Either, "*batch"]  # sign(estimate - goal) sqrt(2 (highest - highest if held))
    theta: Float[Either, "*batch parameters"]  # the best that has the number at its goal


def _onto_surface(hold: Hold, free: Array, holds: Array, x: Columns) -> Columns:
    """Gauss-Newton steps towards the nearest point at which the number has its goal."""

    def with_slope(theta: Theta) -> tuple[Theta, Array]:
        return jax.jacfwd(lambda y: (hold.excess(y),) * 2, has_aux=True)(theta)

    def step(state: tuple) -> tuple:
        x, moving, count = state
        slope, value = jax.vmap(with_slope, -1, -1)(x)
        slope, gap = jnp.where(free, slope, 0.0), -value
        move = slope * gap / _total(slope**2)
        move /= jnp.maximum(reduce_rows(jnp.maximum, abs(move)) / (2 + count), 1.0)
        return jnp.where(moving, x + move, x), moving & (abs(gap) > 1e-6), count + 1

    start = x, jnp.broadcast_to(holds, x.shape[1:]), 0.0
    return lax.while_loop(lambda state: state[1].any() & (state[2] < 40), step, start)[0]


def _point(layout: Layout, hold: Hold, holds: Array, rows: Prepared, x: Columns, _: Any) -> Point:
    """The Lagrangian along the surface. Across it there is no slope, and a made-up curvature."""
    free = hold.free[:, None]
    x = _onto_surface(hold, free, holds, x)
    value, score, hessian = jax.vmap(layout.second_order, (-1, 0), -1)(x, rows)
    excess, slope, bend = jax.vmap(functools.partial(derivatives.dense, hold.excess), -1, -1)(x)
    both = free & free[:, None]
    score, slope = jnp.where(free, score, 0.0), jnp.where(free & holds, slope, 0.0)
    length = jnp.where(holds, jnp.sqrt(_total(slope**2)), 1.0)
    normal = slope / length
    across = _total(score * normal)
    hessian = jnp.where(both, hessian - jnp.where(holds, across / length * bend, 0.0), 0.0)
    turned = _total(hessian * normal[:, None])
    stiffness = _total(abs(hessian.reshape(-1, x.shape[1])[:: len(x) + 1])) + 1e-12
    hessian += (_total(turned * normal) - stiffness) * normal * normal[:, None]
    hessian -= turned * normal[:, None] + normal * turned[:, None]
    gap = jnp.where(holds, -excess, 0.0)
    value = jnp.where(abs(gap) < 1e-6, value + across / length * gap, jnp.nan)
    return Point(x, value, score - across * normal, hessian)


def signed_roots(
    layout: Layout,
    hold: Hold,
    rows: Rows,
    fits: Solution,
    near: Theta,
    inside: Theta,
    thorough: Any,
    count: Any,
) -> Roots:
    """For the first `count` samples of a batch, whose `fits` varied only the free entries.

    The held search starts `near` its end. Where that is not enough, or if it must be `thorough`,
    another starts from the sample's estimate. A sample without one has its supremum found from
    `inside`, a theta that is far from every limit of the model.
    """
    prepared = prepare(rows)
    prepared, size = prepared.in_logs() if layout.built_in else prepared, len(fits.code)
    real, width = np.arange(size) < count, loops.width(max(rows.numbers(), layout.size**2))
    peak = (fits.code == Code.CONVERGED) | ~hold.free
    settled = (peak | (fits.code == Code.FLAT) | (fits.code == Code.RUNAWAY)).all(1)
    peak, free = peak.all(1), hold.free[:, None]

    def rules(tile: int) -> Rules:
        return Rules(
            jnp.broadcast_to(free, (layout.size, tile)), np.zeros((1, 1), bool), _TOLERANCE
        )

    def search(turn: Array, old: tuple) -> tuple:
        """Turns 0 and 1 hold the number, and turn 2 lets it go."""
        held, top, converged = old
        again = thorough | layout.multimodal | ~converged | ~peak
        holds, wanted = turn < 2, real & jnp.where(turn == 1, again, (turn == 0) | ~settled)
        start = jnp.where(peak & (turn == 1), fits.theta.T, inside[:, None])
        start = jnp.where(turn == 0, near[:, None], start)

        def step(tile: Prepared, state: State) -> State:
            point = functools.partial(_point, layout, hold, holds, tile)
            return newton.iterate(point, rules(state.best.shape[1]), state)

        state = newton.begin(start, _ITERATIONS * wanted)
        state = loops.until_done(step, newton.is_done, prepared, state, width)
        found = newton.conclude(state, start, rules(size))
        level = state.best[1] < _LEVEL
        new = jnp.concatenate([found.value[None], found.x])
        held = jnp.where(holds & level & ~(found.value <= held[0] + 1e-9), new, held)
        top = jnp.where(~holds & wanted & ~(found.value <= top[0]), new, top)
        return held, top, found.code == Code.CONVERGED

    top = jnp.concatenate([fits.log_likelihood[None], fits.theta.T])
    held, top, _ = lax.fori_loop(0, 3, search, (jnp.full(top.shape, jnp.nan), top, real))
    drop = jnp.where(jnp.isfinite(top[0]), top[0] - held[0], jnp.nan)
    sign = jnp.sign(jax.vmap(hold.excess, -1)(top[1:]))
    return Roots(jnp.where(drop < _NO_DROP, 0.0, sign * jnp.sqrt(2 * drop)), held[1:].T)
