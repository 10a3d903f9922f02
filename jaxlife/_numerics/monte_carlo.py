"""Summaries of independent replications, each with its Monte Carlo error."""

import statistics
from typing import Any

import numpy as np
from jax.scipy import special

from jaxlife._numerics.arrays import Either, namespace

NORMAL = statistics.NormalDist()


def normal_cdf(z: Either) -> Either:
    return np.vectorize(NORMAL.cdf)(z) if namespace(z) is np else special.ndtr(z)


def normal_quantile(p: Either) -> Either:
    return np.vectorize(NORMAL.inv_cdf)(p) if namespace(p) is np else special.ndtri(p)


def normal_limit(level: Any) -> Any:
    """The z for which a standard normal lies within (-z, z) with this probability."""
    return -(NORMAL.inv_cdf if namespace(level) is np else special.ndtri)((1 - level) / 2)


def mean_with_error(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean over the first axis and its standard error; NaN where there are too few."""
    missing = np.full(values.shape[1:], np.nan)
    with np.errstate(all="ignore"):
        mean = values.mean(0) if len(values) else missing
        return mean, values.std(0, ddof=1) / np.sqrt(len(values)) if len(values) > 1 else missing


def quantiles_with_error(ordered: Either, levels: Either) -> tuple[Either, Either]:
    """Quantiles of (n, *columns) values sorted down each column, at (..., *columns) levels.

    NaNs, which sort last, are left out. The error is half the gap between the quantiles one
    binomial standard error to either side.
    """
    xp, columns = namespace(ordered, levels), ordered.shape[1:]
    levels = levels + xp.zeros(columns)
    if len(ordered) < 2:
        return levels * np.nan, levels * np.nan
    whole = xp is np and not np.isnan(ordered[-1]).any()
    count = len(ordered) if whole else (~xp.isnan(ordered)).sum(0)
    with np.errstate(all="ignore"):
        spread = xp.sqrt(levels * (1 - levels) / count)
        rank = xp.clip(xp.stack([levels, levels - spread, levels + spread]), 0, 1) * (count - 1)
        below = xp.maximum(xp.minimum(xp.nan_to_num(rank).astype(int), count - 2), 0)
        at = xp.stack([below, below + 1]).reshape(-1, *columns)
        low, high = xp.take_along_axis(ordered, at, 0).reshape(2, *rank.shape)
        exact = (low == high) | (rank == below)
        values = xp.where(exact, low, low + (rank - below) * (high - low))
        values = xp.where(xp.isnan(rank) | (count < 2), np.nan, values)
        return values[0], (values[2] - values[1]) / 2


def ruled_by_few(values: np.ndarray, ordered: bool = False) -> np.ndarray:
    """Whether the most extreme 0.5% along the first axis hold most of the squared spread.

    The mean of such values, and its standard error, change greatly with the seed.
    """
    count, few = len(values), max(1, len(values) // 200)
    if count < 30:
        return np.zeros(values.shape[1:], bool)
    values = values if ordered else np.sort(values, 0)
    with np.errstate(all="ignore"):
        gaps = values - (values[(count - 1) // 2] + values[count // 2]) / 2
        farthest = np.sort(np.abs(np.concatenate([gaps[:few], gaps[-few:]])), 0)[-few:]
        gaps /= farthest[-1]
        most = ((farthest / farthest[-1]) ** 2).sum(0) > np.einsum("n...,n...", gaps, gaps) / 2
        return most | np.isinf(farthest[-1])
