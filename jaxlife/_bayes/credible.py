"""Posterior quantiles and credible intervals, exact where a marginal law is gamma."""

from typing import Any

import numpy as np

from jaxlife._bayes import diagnostics
from jaxlife._bayes.marginals import Marginals
from jaxlife._numerics.arrays import Either, namespace

METHODS = ("equal_tail", "hpd")
Figures = tuple[np.ndarray, Any]  # values, and their Monte Carlo errors if asked for


@np.errstate(all="ignore")
def quantile(marginals: Marginals, level: float, errors: bool = True) -> Figures:
    """(R, K)"""
    value = diagnostics.quantile(marginals.ordered, level)
    error = _quantile_error(marginals, value, level) if errors else None
    index, shape, log_rate = marginals.exact
    if len(index):
        value[:, index] = (gamma_quantile(shape, level) * np.exp(-log_rate))[..., 0, 0]
        if error is not None:
            error[:, index] = 0 * value[:, index]
    return value, error


def _quantile_error(marginals: Marginals, value: np.ndarray, level: Any) -> np.ndarray:
    """Half the gap between the quantiles one standard error of the level to either side."""
    size = diagnostics.effective_size(marginals.values <= value[..., None, None])
    spread = np.sqrt(level * (1 - level) / size)
    low, high = (diagnostics.quantile(marginals.ordered, level + s * spread) for s in (-1, 1))
    return np.where(low == high, 0.0, (high - low) / 2)


def interval(marginals: Marginals, method: str, level: float, errors: bool = True) -> Figures:
    """(2, R, K)"""
    if method == "hpd":
        return _hpd(marginals, level, errors)
    ends = [quantile(marginals, p, errors) for p in ((1 - level) / 2, (1 + level) / 2)]
    values, mc_se = zip(*ends, strict=True)
    return np.stack(values), np.stack(mc_se) if errors else None


@np.errstate(all="ignore")
def _hpd(marginals: Marginals, level: float, errors: bool) -> Figures:
    limits, error = shortest(marginals.ordered, level), None
    if errors:
        # The error is scaled down from that of sixteen runs of consecutive draws, at the slowest
        # rate that these limits can have, the cube root. In a long tail that overstates it.
        pieces = diagnostics.split(diagnostics.split(marginals.values))
        spread = shortest(np.sort(pieces), level).std(-1, ddof=1) / np.cbrt(pieces.shape[-2])
        shares = (marginals.ordered <= limits[..., None]).mean(-1)
        least = [_quantile_error(marginals, *end) for end in zip(limits, shares, strict=True)]
        error = np.fmax(spread, least)
    index, shape, log_rate = marginals.exact
    if len(index):
        limits[:, :, index] = (gamma_hpd(shape, level) * np.exp(-log_rate))[..., 0, 0]
        if error is not None:
            error[:, :, index] = 0 * limits[:, :, index]
    return limits, error


@np.errstate(invalid="ignore")
def shortest(ordered: Either, level: Either) -> Either:
    """(2, ...): the shortest interval with this share of sorted draws (Chen and Shao 1999)."""
    xp, count = namespace(ordered), ordered.shape[-1]
    span = xp.minimum(xp.floor(level * count), count - 1).astype(int)
    widths = xp.roll(ordered, -span, -1) - ordered
    fits = ~xp.isnan(widths) & (np.arange(count) < count - span)
    widths = xp.where(fits, widths, np.inf)
    least = widths == widths.min(-1, keepdims=True)  # XLA does not vectorise `argmin`
    first = xp.where(least, np.arange(count, dtype=float), count).min(-1, keepdims=True).astype(int)
    ends = [xp.take_along_axis(ordered, first + step, -1)[..., 0] for step in (0, span)]
    return xp.where(xp.isnan(ordered[..., -1]), np.nan, xp.stack(ends))


def gamma_quantile(shape: np.ndarray, level: float) -> np.ndarray:
    """At rate 1."""
    from scipy.special import gammaincinv

    return gammaincinv(shape, level)


@np.errstate(over="ignore")
def gamma_hpd(shape: np.ndarray, level: float) -> np.ndarray:
    """(2, ...), at rate 1. The density is equal at x = (shape - 1) s / (e^s - 1) and x e^s."""
    from scipy.special import gammainc, gammaincinv

    def ends(log_s: np.ndarray) -> np.ndarray:
        s = np.exp(log_s)
        return (shape - 1) * s / np.stack([np.expm1(s), -np.expm1(-s)])

    log_s, step = np.zeros(shape.shape), 25.0
    for _ in range(45):
        low, high = gammainc(shape, ends(log_s))
        log_s, step = log_s + np.where(high - low < level, step, -step), step / 2
    from_zero = np.stack([0 * shape, gammaincinv(shape, level)])
    return np.where(shape > 1, ends(log_s), from_zero)
