"""Inverting an increasing function, and selecting an order statistic without a sort."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

_REACH = 1e6  # of the search, either side of 0


def invert(function: Callable[[Array], Array], target: Array, guess: Array | None = None) -> Array:
    """The x at which an elementwise increasing function meets `target`.

    Newton's method inside a bracket. The search is hidden from autodiff, and two further Newton
    steps give the root its implicit first and second derivatives. A `guess` spares the search
    where it proves right, and is ignored elsewhere.
    """

    def newton(x: Array) -> tuple[Array, Array]:
        value, slope = jax.jvp(function, (x,), (jnp.ones_like(x),))
        return value - target, (target - value) / slope

    def search(state: tuple[Array, ...]) -> tuple[Array, ...]:
        x, low, high, last, done, count = state
        error, step = lax.stop_gradient(newton(x))
        above = jnp.where(jnp.isnan(error), x > 0, error > 0)  # a formula fails far out
        low, high = jnp.where(above, low, x), jnp.where(above, x, high)
        bracketed = (low > -_REACH) & (high < _REACH)
        stride = 1 + jnp.abs(x)
        fallback = jnp.where(bracketed, (low + high) / 2 - x, jnp.where(above, -stride, stride))
        allowed = jnp.where(bracketed, jnp.abs(last) / 2, 4 * stride)
        sound = (x + step >= low) & (x + step <= high) & (jnp.abs(step) <= allowed)
        sound &= (step != 0) | (error == 0)
        step = jnp.clip(x + jnp.where(sound, step, fallback), -_REACH, _REACH) - x
        step = jnp.where(done, 0.0, step)
        return x + step, low, high, step, jnp.abs(step) <= 1e-14 * stride, count + 1

    zero = jnp.zeros(jnp.shape(target))
    x, done = zero, zero > 0
    if guess is not None:
        done = jnp.abs(function(guess) - target) < 1e-11
        x = jnp.where(done, guess, x)
    start: tuple = (x, zero - _REACH, zero + _REACH, zero + jnp.inf, done, jnp.array(0))
    x = lax.while_loop(lambda state: ~state[4].all() & (state[5] < 200), search, start)[0]
    for _ in range(2):
        step = newton(x)[1]
        x = x + jnp.where(jnp.abs(step) < 1e-6, step, 0.0)
    return x


def levels_off(function: Callable[[Array], Array], target: Array, x: Array) -> Array:
    """Whether `invert` ended at x because the function never rises as far as `target`.

    The search then stops at the end of its reach, or where the formula overflows.
    """
    x = lax.stop_gradient(x)
    stride = 1e-3 * (1 + jnp.abs(x))
    earlier, before, after = function(jnp.stack([x - 10 * stride, x - stride, x + stride]))
    return (before < target) & ~(after >= target) & (before - earlier < 1e-12)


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
        count = (bits <= middle).sum()
        enough = count >= k
        low, high = jnp.where(enough, low, middle), jnp.where(enough, middle, high)
        return low, high, (count == k) | (high - low <= 1)

    start = (bits.min() - 1, jnp.where(finite, bits, 0).max(), (k <= 0) | (k >= available))
    _, high, _ = lax.while_loop(lambda state: ~state[2], halve, start)
    found = jnp.where(bits <= high, values, 0.0).max()
    return jnp.where(k <= 0, 0.0, jnp.where(k > available, jnp.inf, found))
