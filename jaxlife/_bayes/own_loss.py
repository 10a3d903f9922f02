"""The estimate that has the least mean loss over the draws, under a user's loss.

A loss may have corners or several dips, so no derivative is used: a grid finds the lowest dip, and
golden sections its bottom. Both work on the linked scale, so an estimate stays in its range.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxlife._base.errors import InputError, quoted
from jaxlife._bayes import losses
from jaxlife._bayes.diagnostics import HEAVY_TAIL, pooled, tail_index
from jaxlife._bayes.marginals import Marginals
from jaxlife._numerics.arrays import Either
from jaxlife._numerics.transforms import Range
from jaxlife._runtime import batches
from jaxlife._runtime.traced import Traced

_INSIDE, _OUTSIDE, _SECTIONS = 33, 6, 40
_GOLDEN = (5**0.5 - 1) / 2
_RUNS = 20  # of consecutive draws, whose own estimates give the Monte Carlo error


def _one_number(loss: Callable, estimate: Array, x: Array) -> Array:
    found = jnp.asarray(loss(estimate, x), float)
    if found.size != 1:
        raise InputError(f"A loss must return one number, not the shape {found.shape}.")
    return found.reshape(())


def trace_loss(loss: Any) -> Traced:
    if not callable(loss):
        raise InputError(f"A loss is a function of the estimate and the value, not {quoted(loss)}.")
    try:
        return Traced(functools.partial(_one_number, loss), np.float64(1), np.float64(1))
    except TypeError as error:
        raise InputError(
            "The loss could not be traced. It must take the estimate and the value, and use "
            "jax.numpy with no Python branch on them. " + str(error).partition("\n")[0]
        ) from error


def terms(loss: Traced, estimate: Array, values: Float[Array, " draws"]) -> Array:
    return jax.vmap(loss, (None, 0))(estimate, values)


def least(loss: Traced, kind: Range, ordered: Float[Array, " draws"]) -> Float[Array, ""]:
    """From linked draws in order. NaN where the mean loss has no least value, or is undefined."""
    values = kind.constrain(ordered)

    def risk(linked: Array) -> Array:
        found = terms(loss, kind.constrain(linked), values).mean()
        return jnp.where(jnp.isnan(found), jnp.inf, found)

    inside = ordered[np.linspace(0, len(ordered) - 1, _INSIDE).round().astype(int)]
    steps = jnp.maximum(inside[-1] - inside[0], 0.1) * 2.0 ** np.arange(-2, _OUTSIDE - 2)
    grid = jnp.concatenate([inside[0] - steps[::-1], inside, inside[-1] + steps])
    risks = lax.map(risk, grid)
    best, lowest = grid[risks.argmin()], risks.min()
    # A chain repeats its draws, so neighbours in the grid may be equal.
    low = jnp.where(grid < best, grid, grid[0]).max()
    high = jnp.where(grid > best, grid, grid[-1]).min()

    def section(_: Any, state: tuple) -> tuple:
        low, best, high, lowest = state
        far = jnp.where(high - best > best - low, high, low)
        trial = best + (1 - _GOLDEN) * (far - best)
        found = risk(trial)
        better = found < lowest
        best, worse = jnp.where(better, trial, best), jnp.where(better, best, trial)
        low, high = jnp.where(worse < best, worse, low), jnp.where(worse > best, worse, high)
        return low, best, high, jnp.minimum(found, lowest)

    best = lax.fori_loop(0, _SECTIONS, section, (low, best, high, lowest))[1]
    has_dip = jnp.isfinite(lowest) & (lowest < risks[0]) & (lowest < risks[-1])
    return jnp.where(has_dip, kind.constrain(best), jnp.nan)


def is_doubtful(loss: Traced, estimate: Array, values: Float[Array, " draws"]) -> Array:
    """Whether a few draws dominate the mean loss. One that is mostly 0 has no tail to judge."""
    sizes = jnp.abs(terms(loss, estimate, values))
    return tail_index(jnp.log(sizes + sizes.mean() / 10)) > HEAVY_TAIL


def _judged(loss: Traced, kind: Range, ordered: Array, far: Array) -> tuple[Array, ...]:
    value, values = least(loss, kind, ordered), kind.constrain(ordered)
    log_mean = jnp.log(jnp.abs(terms(loss, value, values)).mean())
    far_logs = jnp.log(jnp.nan_to_num(jnp.abs(terms(loss, value, far))))  # which may overflow
    return value, is_doubtful(loss, value, values), log_mean, far_logs


def estimate(marginals: Marginals, loss: Traced) -> losses.Estimate:
    linked, found, errors = pooled(marginals.linked), [], []
    count, _, draws = linked.shape
    runs = min(_RUNS, draws // 2)

    def each(kernel: Callable, kind: Range, linked: np.ndarray, *more: Either) -> Any:
        over, quick = (np.sort(linked), *more), batches.is_small(count, draws)
        return batches.each(kernel, loss, kind, over=over, numbers=draws, quick=quick)

    for index, kind in enumerate(marginals.target.ranges):
        found.append(each(_judged, kind, linked[:, index], marginals.tails.values[:, index]))
        parts = linked[:, index, : draws - draws % runs].reshape(count * runs, -1)
        errors.append(each(least, kind, parts).reshape(count, runs).std(1, ddof=1) / runs**0.5)
    value, doubtful, log_mean, far_logs = (np.stack(x, 1) for x in zip(*found, strict=True))
    with np.errstate(all="ignore"):
        unreached = losses.outweighed(marginals, far_logs, log_mean)
    return losses.Estimate(value, np.stack(errors, 1), doubtful, np.zeros_like(doubtful), unreached)
