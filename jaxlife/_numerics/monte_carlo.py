"""Summaries of independent replications, each with its Monte Carlo error. NumPy only."""

import statistics

import numpy as np

NORMAL = statistics.NormalDist()


def normal_limit(level: float) -> float:
    """The z for which a standard normal lies within (-z, z) with this probability."""
    return -NORMAL.inv_cdf((1 - level) / 2)


def mean_with_error(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean over the first axis and its standard error; NaN where there are too few."""
    missing = np.full(values.shape[1:], np.nan)
    with np.errstate(all="ignore"):
        mean = values.mean(0) if len(values) else missing
        return mean, values.std(0, ddof=1) / np.sqrt(len(values)) if len(values) > 1 else missing


def quantiles_with_error(ordered: np.ndarray, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Quantiles of (n, columns) values sorted down each column, at (..., columns) levels.

    The error is half the gap between the quantiles one binomial standard error to either side.
    """
    count, columns = ordered.shape
    levels = np.broadcast_to(levels, (*np.shape(levels)[:-1], columns))
    if count < 2:
        return np.full(levels.shape, np.nan), np.full(levels.shape, np.nan)
    with np.errstate(all="ignore"):
        spread = np.sqrt(levels * (1 - levels) / count)
        rank = np.clip([levels, levels - spread, levels + spread], 0, 1) * (count - 1)
        below = np.minimum(np.nan_to_num(rank).astype(int), count - 2)
        low, high = ordered[below, np.arange(columns)], ordered[below + 1, np.arange(columns)]
        exact = (low == high) | (rank == below)
        values = np.where(exact, low, low + (rank - below) * (high - low))
        values = np.where(np.isnan(rank), np.nan, values)
        return values[0], (values[2] - values[1]) / 2


def ruled_by_few(values: np.ndarray) -> np.ndarray:
    """Whether the most extreme 0.5% along the first axis hold most of the squared spread.

    The mean of such values, and its standard error, change greatly with the seed.
    """
    if len(values) < 30:
        return np.zeros(values.shape[1:], bool)
    few = max(1, len(values) // 200)
    with np.errstate(all="ignore"):
        distance = np.sort(np.abs(values - np.median(values, axis=0)), axis=0)
        squares = (distance / distance[-1]) ** 2
        return (squares[-few:].sum(0) > squares.sum(0) / 2) | np.isinf(distance[-1])
