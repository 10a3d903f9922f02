"""Bootstrap intervals from resampled estimates, in NumPy, whose sort is far faster than XLA's."""

from typing import Any, NamedTuple

import numpy as np

from jaxlife._fitting.solution import Solution
from jaxlife._numerics.monte_carlo import NORMAL, normal_limit, quantiles_with_error
from jaxlife._quantities.target import Target

METHODS = ("percentile", "studentized", "bca")


class Draws(NamedTuple):
    """K linked numbers and their standard errors: (K,) for a fit, (B, K) for its resamples."""

    linked: np.ndarray
    se: np.ndarray


class Limits(NamedTuple):
    limits: np.ndarray  # (2, K)
    mc_se: np.ndarray  # (2, K)
    used: np.ndarray  # (K,): the resamples that they are of


def usable_draws(target: Target, solution: Solution) -> Draws:
    """The resamples that have an MLE."""
    used = solution.converged()
    return Draws(*target.with_se(solution.theta[used], solution.covariance[used]))


def score_powers(scores: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """(4, K): summed powers 0 to 3 of (B, P) scores along (K, P) least favourable directions."""
    along = directions @ scores.T
    known = np.isfinite(along)
    along = np.where(known, along, 0.0)
    square = along * along
    return np.stack([known.sum(1), along.sum(1), square.sum(1), (square * along).sum(1)])


def score_acceleration(powers: np.ndarray) -> np.ndarray:
    """A sixth of the skewness of the score (Efron 1987)."""
    with np.errstate(all="ignore"):
        _, mean, second, third = powers / powers[0]
        return np.nan_to_num(
            (third - 3 * mean * second + 2 * mean**3) / (second - mean**2) ** 1.5 / 6
        )


def bca_levels(
    level: float, estimate: np.ndarray, draws: np.ndarray, acceleration: np.ndarray
) -> np.ndarray:
    """(2, K): the percentiles that BCa takes."""
    count = np.maximum((~np.isnan(draws)).sum(0), 1)
    below = ((draws < estimate).sum(0) + (draws == estimate).sum(0) / 2) / count
    bias = np.vectorize(NORMAL.inv_cdf)(np.clip(below, 0.5 / count, 1 - 0.5 / count))
    shifted = bias + normal_limit(level) * np.array([[-1.0], [1.0]])
    found = np.vectorize(NORMAL.cdf)(bias + shifted / np.maximum(1 - acceleration * shifted, 1e-12))
    return np.where(np.isnan(estimate), np.nan, found)


def fills_tail(left_out: Any, tail: Any) -> Any:
    """Whether a share of samples is over a fifth of an interval's tail.

    Those that are left out are mostly the extreme ones, so they may all belong to one tail.
    """
    return left_out > tail / 5 * (1 + 1e-9)


def _quantiles(values: np.ndarray, levels: np.ndarray) -> Limits:
    """Each column by itself, without its NaNs, which sort last."""
    ordered, used = np.sort(values, axis=0), np.full(values.shape[1], len(values))
    limits, error = quantiles_with_error(ordered, levels)
    for column in np.flatnonzero(np.isnan(ordered[-1:]).any(0)):
        used[column] -= np.isnan(ordered[:, column]).sum()
        limits[:, [column]], error[:, [column]] = quantiles_with_error(
            ordered[: used[column], [column]], np.broadcast_to(levels, limits.shape)[:, [column]]
        )
    return Limits(limits, error, used)


def bootstrap_limits(
    method: str, level: float, target: Target, fit: Draws, draws: Draws, acceleration: np.ndarray
) -> Limits:
    """On the natural scale. A resample is left out only for the numbers that it lacks."""
    levels = np.array([[1 - level], [1 + level]]) / 2
    if method != "studentized":
        if method == "bca":
            levels = bca_levels(level, fit.linked, draws.linked, acceleration)
        return _quantiles(target.natural(draws.linked), levels)

    # A parameter is studentized as the literature does it; a quantity on its linked scale, which
    # keeps the limits in its range.
    linked = target.items is not None
    (centre, se), (values, errors) = (
        x if linked else (target.natural(x.linked), target.natural_se(*x)) for x in (fit, draws)
    )
    with np.errstate(all="ignore"):
        pivots = np.where(np.isinf(values), values, (values - centre) / errors)
        pivot, error, used = _quantiles(pivots, levels[::-1])
        limits, error = centre - pivot * se, error * se
    if not (scaled := se > 0).all():  # the fit gives no pivot, which is not the resamples' fault
        used = np.where(scaled, used, (~np.isnan(values)).sum(0))
    if linked:
        limits, error = target.natural(limits), target.natural_se(limits, error)
    return Limits(limits, error, used)
