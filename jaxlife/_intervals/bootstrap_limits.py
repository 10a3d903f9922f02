"""Bootstrap intervals from resampled estimates, on the host or in a kernel.

Resamples lie along the first axis, and the numbers of a target along the last. A study has an axis
of fits between them.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxlife._intervals.results import cut_to_range
from jaxlife._numerics.arrays import Either, namespace
from jaxlife._numerics.monte_carlo import (
    normal_cdf,
    normal_limit,
    normal_quantile,
    quantiles_with_error,
)
from jaxlife._quantities.target import Target
from jaxlife._runtime import batches

USUAL = ("percentile", "studentized", "bca")  # unless others are asked for
METHODS = (*USUAL, "normal")
ByNumber = Float[Either, "*fits numbers"]
ByEnd = Float[Either, "2 *fits numbers"]


class Draws(NamedTuple):
    """Linked numbers and their standard errors: of fits, or of their resamples."""

    linked: Either
    se: Either


class Spread(NamedTuple):
    """What the methods need of the resamples. A resample that is left out is NaN."""

    values: Float[Either, "*fits numbers resamples"] | None  # on the natural scale
    pivots: Float[Either, "*fits numbers resamples"] | None
    below: ByNumber  # the share below the estimate
    used: Int[Either, "*fits numbers"]

    def ordered(self) -> "Spread":
        values, pivots = (None if x is None else batches.ordered(x) for x in self[:2])
        return self._replace(values=values, pivots=pivots)


class Limits(NamedTuple):
    limits: ByEnd
    mc_se: ByEnd
    used: Int[Either, "*fits numbers"]  # the resamples that they are of


def score_powers(
    scores: Float[Either, "resamples *fits parameters"],
    directions: Float[Either, "*fits numbers parameters"],
) -> Float[Either, "4 *fits numbers"]:
    """The summed powers 0 to 3 of scores along least favourable directions."""
    xp = namespace(scores)
    along = directions @ xp.moveaxis(scores, 0, -1)
    known = xp.isfinite(along)
    along = xp.where(known, along, 0.0)
    square = along * along
    return xp.stack([known.sum(-1), along.sum(-1), square.sum(-1), (square * along).sum(-1)])


def score_acceleration(powers: Either) -> ByNumber:
    """A sixth of the skewness of the score (Efron 1987)."""
    with np.errstate(all="ignore"):
        _, mean, second, third = powers / powers[0]
        return namespace(powers).nan_to_num(
            (third - 3 * mean * second + 2 * mean**3) / (second - mean**2) ** 1.5 / 6
        )


def _studentized(target: Target, draws: Draws) -> tuple[Either, Either]:
    """A parameter is on its own scale, as in the literature.

    A quantity is on its linked scale, which keeps the limits in its range.
    """
    if target.items is not None:
        return draws
    return target.natural(draws.linked), target.natural_se(*draws)


def spread_of(methods: Sequence[str], target: Target, fit: Draws, draws: Draws) -> Spread:
    xp, values, pivots = namespace(draws.linked), None, None
    if set(methods) - {"studentized"}:
        values = xp.moveaxis(target.natural(draws.linked), 0, -1)
    if "studentized" in methods:
        (centre, _), (each, errors) = _studentized(target, fit), _studentized(target, draws)
        with np.errstate(all="ignore"):
            pivots = xp.moveaxis(xp.where(xp.isinf(each), each, (each - centre) / errors), 0, -1)
    used = (~xp.isnan(draws.linked)).sum(0)
    below = (draws.linked < fit.linked).sum(0) + (draws.linked == fit.linked).sum(0) / 2
    return Spread(values, pivots, below / xp.maximum(used, 1), used)


def levels_of(method: str, level: Any, fit: Draws, spread: Spread, acceleration: Either) -> ByEnd:
    """The percentiles that a method takes."""
    xp, sides = namespace(spread.below), np.reshape([-1.0, 1.0], (2, *[1] * spread.below.ndim))
    if method != "bca":
        return (1 + sides * level) / 2
    least = 0.5 / xp.maximum(spread.used, 1)
    bias = normal_quantile(xp.clip(spread.below, least, 1 - least))
    shifted = bias + normal_limit(level) * sides
    found = normal_cdf(bias + shifted / xp.maximum(1 - acceleration * shifted, 1e-12))
    return xp.where(xp.isnan(fit.linked), np.nan, found)


def fills_tail(left_out: Any, tail: Any) -> Any:
    """Whether a share of samples is over a fifth of an interval's tail.

    Those that are left out are mostly the extreme ones, so they may all belong to one tail.
    """
    return left_out > tail / 5 * (1 + 1e-9)


def _normal_limits(levels: ByEnd, target: Target, fit: Draws, spread: Spread) -> Limits:
    xp, z, count = namespace(spread.below), normal_quantile(levels), spread.used
    known = ~xp.isnan(spread.values)
    with np.errstate(all="ignore"):
        mean = xp.where(known, spread.values, 0.0).sum(-1) / count
        squares = xp.where(known, spread.values - mean[..., None], 0.0) ** 2
        variance = xp.where(count > 1, squares.sum(-1) / (count - 1), np.nan)
        shares = squares / xp.where(variance > 0, variance, 1.0)[..., None]
        excess = xp.maximum((shares**2).sum(-1) / count - 1, 0.0)  # the kurtosis, less 1
        reach = z * xp.sqrt(variance)
        limits = cut_to_range(target, target.natural(fit.linked) + reach)
        return Limits(limits, abs(reach) * xp.sqrt(excess / count) / 2, count)


def bootstrap_limits(
    method: str, levels: ByEnd, target: Target, fit: Draws, ordered: Spread
) -> Limits:
    """On the natural scale. A resample is left out only for the numbers that it lacks."""
    xp = namespace(ordered.below)
    if method == "normal":
        return _normal_limits(levels, target, fit, ordered)
    if method != "studentized":
        found = quantiles_with_error(xp.moveaxis(ordered.values, -1, 0), levels)
        return Limits(*found, ordered.used)
    (centre, se), pivots = _studentized(target, fit), xp.moveaxis(ordered.pivots, -1, 0)
    pivot, error = quantiles_with_error(pivots, levels[::-1])
    with np.errstate(all="ignore"):
        limits, error = centre - pivot * se, error * se
    if target.items is not None:
        limits, error = target.natural(limits), target.natural_se(limits, error)
    # If the fit gives no pivot, that is not the resamples' fault.
    return Limits(limits, error, xp.where(se > 0, (~xp.isnan(pivots)).sum(0), ordered.used))
