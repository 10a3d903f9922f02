"""Inverting an increasing function, and selecting an order statistic without a sort."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxlife._numerics.arrays import row_sum

_REACH = 1e6  # of the search, either side of 0


class _Seen(NamedTuple):
    """What a search has learnt of whether its function ever reaches the target."""

    met: Array
    flat: Array  # over the last long step up
    error: Array  # at the lower end of the bracket

    def after(self, error: Array, above: Array, far: Array) -> "_Seen":
        flat = jnp.where(far & ~above, error - self.error < 1e-12, self.flat)
        return _Seen(self.met | (error > -1e-9), flat, jnp.where(above, self.error, error))


def invert(
    function: Callable[[Array], Array],
    target: Array,
    guess: Array | None = None,
    never: float | None = None,
    derivatives: bool = True,
    known: Array | None = None,
) -> Array:
    """The x at which an elementwise increasing function meets `target`.

    Newton's method inside a bracket. The search is hidden from autodiff, and two further Newton
    steps give the root its implicit first and second `derivatives`. A `guess` spares the search
    where it proves right, and is ignored elsewhere; so do the entries of `known` that are not NaN.
    Where the function levels off below the target the result is `never`, or without that the
    furthest x at which it is a number.
    """

    def newton(x: Array) -> tuple[Array, Array]:
        value, slope = jax.jvp(function, (x,), (jnp.ones_like(x),))
        return value - target, (target - value) / slope

    def search(state: tuple) -> tuple:
        x, low, high, last, done, count, seen = state
        error, step = lax.stop_gradient(newton(x))
        above = jnp.where(jnp.isnan(error), x > 0, error > 0)  # a formula fails far out
        stride = 1 + jnp.abs(x)
        seen = seen and seen.after(error, above, x - low > 1e-3 * stride)
        low, high = jnp.where(above, low, x), jnp.where(above, x, high)
        bracketed = (low > -_REACH) & (high < _REACH)
        fallback = jnp.where(bracketed, (low + high) / 2 - x, jnp.where(above, -stride, stride))
        allowed = jnp.where(bracketed, jnp.abs(last) / 2, 4 * stride)
        sound = (x + step >= low) & (x + step <= high) & (jnp.abs(step) <= allowed)
        sound &= (step != 0) | (error == 0)
        step = jnp.clip(x + jnp.where(sound, step, fallback), -_REACH, _REACH) - x
        step = jnp.where(done, 0.0, step)
        return x + step, low, high, step, jnp.abs(step) <= 1e-14 * stride, count + 1, seen

    x = zero = jnp.zeros(jnp.shape(target))
    done = no = zero > 0
    if known is not None:
        done = ~jnp.isnan(known)
        x = jnp.where(done, known, x)
    elif guess is not None:
        done = jnp.abs(function(guess) - target) < 1e-11
        x = jnp.where(done, guess, x)
    seen = None if never is None else _Seen(no, no, zero - jnp.inf)
    start: tuple = (x, zero - _REACH, zero + _REACH, zero + jnp.inf, done, jnp.array(0), seen)
    x, *_, seen = lax.while_loop(lambda state: ~state[4].all() & (state[5] < 200), search, start)
    for _ in range(2 * derivatives):
        step = newton(x)[1]
        x = x + jnp.where(jnp.abs(step) < 1e-6, step, 0.0)
    return x if never is None else jnp.where(seen.flat & ~seen.met, never, x)


def kth_smallest(values: Array, k: Array) -> Array:
    """The k-th smallest of positive values: 0 for k = 0, infinite if fewer than k are finite.

    Bisection on the bit patterns, which order as the values do. XLA's sort costs ten times more.
    """
    bits = lax.bitcast_convert_type(values, jnp.int64)
    finite = values < jnp.inf
    available = finite.sum()

    def halve(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        low, high, _ = state
        middle = low + (high - low) // 2
        count = row_sum(jnp.where(bits <= middle, 1.0, 0.0)).sum()
        enough = count >= k
        low, high = jnp.where(enough, low, middle), jnp.where(enough, middle, high)
        return low, high, (count == k) | (high - low <= 1)

    start = (bits.min() - 1, jnp.where(finite, bits, 0).max(), (k <= 0) | (k >= available))
    _, high, _ = lax.while_loop(lambda state: ~state[2], halve, start)
    found = jnp.where(bits <= high, values, 0.0).max()
    return jnp.where(k <= 0, 0.0, jnp.where(k > available, jnp.inf, found))
