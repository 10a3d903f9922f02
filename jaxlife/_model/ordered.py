"""What follows from the order of one line's failures: their neighbours and their positions."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxlife._families.law import Time
from jaxlife._model.prepared import PreparedArrays

Column = Float[Array, " rows"]
_COMPARED = 96  # up to so many rows, comparing every pair is faster than XLA's sort


class Neighbours(NamedTuple):
    leads: Column  # 1 in one row for each time at which units failed
    follows: Column  # 1 where that time is not the first
    before: Time  # the failure time before it; a valid time in every row


class Positions(NamedTuple):
    """A row adds weight (F - mean)^2 to a sum of squares, and something that no parameter moves."""

    weight: Column
    mean: Column


def _shifted(values: Column, first: float) -> Column:
    return jnp.concatenate([jnp.full(1, first), values[:-1]])


def neighbours(arrays: PreparedArrays) -> Neighbours:
    """Failures so close that rounding would dominate their spacing count as tied.

    That is the spacing's limit, except near a threshold, so less is tied near the first failure.
    """
    failed, time = arrays.all_failures() > 0, arrays.at("time")
    key = lax.stop_gradient(jnp.where(failed, time.log, jnp.inf))
    tie = 1e-9 + 1e-7 * (key - key.min())
    if len(key) <= _COMPARED:
        earlier, index = key[:, None] < key, jnp.arange(len(key))
        repeats = ((key[:, None] == key) & (index[:, None] < index)).any(0)
        latest = jax.tree.map(lambda x: jnp.where(earlier, x[:, None], -jnp.inf).max(0), time)
        leads = failed & ~repeats & (key - latest.log > tie)
        follows = leads & (key > key.min())
        return Neighbours(1.0 * leads, 1.0 * follows, latest.where(follows, time))
    order = jnp.argsort(key)
    previous = jnp.arange(len(key)).at[order[1:]].set(order[:-1])
    follows = failed & (key - key[previous] > tie)
    leads = follows | (failed & (jnp.arange(len(key)) == order[0]))
    before = jax.tree.map(lambda x: x[previous], time)
    return Neighbours(1.0 * leads, 1.0 * follows, before)


def positions(arrays: PreparedArrays, group_size: Array, weighted: bool) -> Positions:
    """With g at risk, a failure multiplies the mean of S by g/(g + 1), and of S^2 by g/(g + 2).

    Tied failures take successive positions, and come before withdrawals at their time.
    """
    order = jnp.argsort(arrays.log_time)
    time, failed = arrays.log_time[order], arrays.all_failures()[order]
    withdrawn = arrays.at_risk[order] / group_size - failed
    gone = jnp.where(time > _shifted(time, -jnp.inf), withdrawn.cumsum() - withdrawn, 0.0)
    risk = jnp.round((failed + withdrawn).sum() - (failed.cumsum() - failed) - lax.cummax(gone))

    def logs(count: Column) -> tuple[Column, Column]:
        """Of what so many of each row's failures do to E S, and to E S^2 / (E S)^2."""
        return jnp.log1p(-count / (risk + 1)), jnp.log1p(count / (risk + 2) / (risk - count + 1))

    before = [_shifted(x.cumsum(), 0.0) for x in logs(failed)]

    def add(number: Array, sums: tuple[Column, Column]) -> tuple[Column, Column]:
        log_mean, log_ratio = map(jnp.add, before, logs(jnp.minimum(number + 1, failed)))
        weight = jnp.exp(-2 * log_mean) / jnp.expm1(log_ratio) if weighted else 1.0
        weight = jnp.where(number < failed, weight, 0.0)
        return sums[0] + weight, sums[1] - weight * jnp.expm1(log_mean)

    weight, total = lax.fori_loop(0, failed.max().astype(int), add, (0 * time, 0 * time))
    mean = total / jnp.where(weight > 0, weight, 1.0)
    return Positions(*(jnp.zeros_like(x).at[order].set(x) for x in (weight, mean)))


class OrderedFailures(NamedTuple):
    """After the last failure, `at_risk` is 0 and `time` stays as it was, or is 1 if none failed."""

    time: Float[Array, "*lines failures"]
    at_risk: Float[Array, "*lines failures"]  # just before it


def in_order(time: Column, failed: Column, withdrawn: Column, size: int) -> OrderedFailures:
    """One line's first `size` failures. They come before withdrawals at their time."""
    order, number = jnp.argsort(time), np.arange(size)
    place = jnp.searchsorted(failed[order].cumsum(), jnp.minimum(number, failed.sum() - 1), "right")
    times = jnp.where(failed.sum() > 0, time[order][place], 1.0)
    gone = jnp.r_[0, withdrawn[order].cumsum()][jnp.searchsorted(time[order], times)]
    at_risk = (failed + withdrawn).sum() - number - gone
    return OrderedFailures(times, jnp.where(number < failed.sum(), at_risk, 0.0))
