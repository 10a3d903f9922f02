"""Bayes estimates under squared-error, LINEX and general entropy loss.

Each is a function of one posterior expectation. For a parameter that was drawn from its gamma law
the terms averaged are that law's own expectations (Rao-Blackwell), so where the law does not vary
the estimate is exact.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxlife._base import checks
from jaxlife._base.errors import InputError
from jaxlife._bayes.diagnostics import HEAVY_TAIL, effective_size, pooled, tail_index
from jaxlife._bayes.either import columns, elementary, log_gamma, with_columns
from jaxlife._bayes.marginals import Marginals
from jaxlife._numerics.arrays import Either, namespace
from jaxlife._numerics.transforms import POSITIVE, UNIT

_DRAWS = (-2, -1)
_MUCH = 0.25  # as a share of an average
_LOG_RANGE = 700.0  # about the log of the largest float


class Estimate(NamedTuple):
    """(R, K) each."""

    value: Either
    mc_se: Any  # None unless asked for
    doubtful: Either  # a few draws dominate the average, whose expectation may be infinite
    infinite: Either  # the expectation is known to be
    unreached: Either  # tails that no draw reached make it infinite, or far from the average


def check_constant(loss: str, value: Any) -> float:
    constant = checks.number(f"The constant of the {loss} loss", value)
    if abs(constant) < 1e-100:
        raise InputError(f"The constant of the {loss} loss must not be 0.")
    return constant


def _error_of_mean(terms: np.ndarray) -> np.ndarray:
    centred = terms - terms[..., :1, :1]  # so that equal terms give exactly 0
    return centred.std(_DRAWS, ddof=1) / np.sqrt(effective_size(centred))


def _log_size(marginals: Marginals, linked: Either, values: Either) -> Either:
    """log |x| along a second axis of numbers. It stays exact where x overflows or underflows."""
    xp, ranges = namespace(linked), marginals.target.ranges
    shares = np.flatnonzero([kind == UNIT for kind in ranges])
    others = np.flatnonzero([kind not in (POSITIVE, UNIT) for kind in ranges])
    logs = with_columns(linked, shares, -xp.logaddexp(0, -columns(linked, shares)))
    return with_columns(logs, others, elementary(values).log(xp.abs(columns(values, others))))


def _far_logs(marginals: Marginals) -> Either:
    """The same in the tails, where an infinity may only mean that a formula left the floats."""
    logs = _log_size(marginals, *marginals.tails[:2])
    return _capped(logs, _LOG_RANGE)


def _capped(logs: Either, most: float) -> Either:
    xp = namespace(logs)
    return xp.where(xp.isinf(logs), xp.sign(logs) * most, logs)


def outweighed(marginals: Marginals, far_logs: Either, log_mean: Either) -> Either:
    """Whether the tails that draws do not reach would add much to an average of exp(logs)."""
    xp = namespace(log_mean)
    parts = xp.exp(far_logs + marginals.tails.log_share - log_mean[..., None])
    return xp.isfinite(log_mean) & (xp.nansum(parts, -1) > _MUCH)


@np.errstate(all="ignore")
def mean(marginals: Marginals, errors: bool = True) -> tuple[Estimate, Either]:
    """The posterior mean and standard deviation."""
    xp, (index, shape, log_rate) = namespace(marginals.values), marginals.collapsed
    expected = shape * xp.exp(-log_rate)
    terms = with_columns(marginals.values, index, expected)
    value, variance = pooled(terms).mean(-1), pooled(terms).var(-1, ddof=1)
    variance += with_columns(xp.zeros_like(value), index, pooled(expected**2 / shape).mean(-1))
    infinite = xp.isinf(value)
    sd = xp.where(infinite, np.inf, xp.sqrt(variance))
    size = value
    if any(kind.lower < 0 for kind in marginals.target.ranges):
        size = xp.where(pooled(terms).min(-1) >= 0, value, xp.hypot(value, sd))
    unreached = outweighed(marginals, _far_logs(marginals), xp.log(size))
    if not errors:
        return Estimate(value, None, xp.zeros_like(infinite), infinite, unreached), sd
    # From an index of 0.5 on, the standard deviation and the Monte Carlo error do not exist.
    heavy = ~(tail_index(np.log(np.abs(pooled(terms)))) <= 0.5) & (variance > 0)
    return Estimate(value, _error_of_mean(terms), heavy & ~infinite, infinite, unreached), sd


@np.errstate(all="ignore")
def sd_is_unreached(marginals: Marginals, value: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """(R, K): whether the standard deviation is infinite, or far above that of the draws."""
    gaps = np.log(np.abs(marginals.tails.values - value[..., None]))
    gaps = np.where(gaps < np.inf, gaps, _far_logs(marginals))
    return outweighed(marginals, 2 * gaps, 2 * np.log(2 * sd))


def _log_mean(
    marginals: Marginals, logs: Either, far_logs: Either, infinite: Either, errors: bool
) -> Estimate:
    """The log of the mean of exp(logs)."""
    xp, top = namespace(logs), pooled(logs).max(-1)
    excess = elementary(logs).expm1(logs - top[..., None, None])
    share = pooled(excess).mean(-1)
    infinite = infinite | xp.isposinf(top)
    value = xp.where(infinite, np.inf, xp.where(xp.isinf(top), top, top + xp.log1p(share)))
    error = np.where(infinite, 0.0, _error_of_mean(excess) / (1 + share)) if errors else None
    doubtful = (tail_index(pooled(logs)) > HEAVY_TAIL) & ~infinite
    return Estimate(value, error, doubtful, infinite, outweighed(marginals, far_logs, value))


@np.errstate(all="ignore")
def linex(marginals: Marginals, a: float, errors: bool = True) -> Estimate:
    """-log(E exp(-a x)) / a. Under gamma(shape, rate), E exp(-a x) = (1 + a / rate)^-shape."""
    xp, (index, shape, log_rate) = namespace(marginals.values), marginals.collapsed
    exact = -shape * elementary(shape).log1p(xp.maximum(a * xp.exp(-log_rate), -1))
    logs, gamma = with_columns(-a * marginals.values, index, exact), marginals.gamma
    endless = xp.exp(gamma.log_rate[..., 0, 0]) <= -a
    infinite = with_columns(xp.zeros(logs.shape[:2], bool), gamma.entries, endless)
    far = _capped(-a * marginals.tails.values, np.finfo(float).max)
    found = _log_mean(marginals, logs, far, infinite, errors)
    return found._replace(value=-found.value / a, mc_se=found.mc_se / abs(a) if errors else None)


@np.errstate(all="ignore")
def entropy(marginals: Marginals, q: float, errors: bool = True) -> Estimate:
    """(E x^-q)^(-1/q). Under gamma(a, b), E x^-q = b^q Gamma(a - q) / Gamma(a)."""
    xp, (index, shape, log_rate) = namespace(marginals.values), marginals.collapsed
    logs = -q * _log_size(marginals, marginals.linked, marginals.values)
    is_parameter = marginals.target.items is None
    ranges = marginals.sampling.prior.ranges if is_parameter else marginals.target.ranges
    logs = with_columns(logs, np.flatnonzero([kind.lower < 0 for kind in ranges]), np.nan)
    logs = with_columns(logs, index, q * log_rate + log_gamma(shape - q) - log_gamma(shape))
    entries, shape, _ = marginals.conjugate
    infinite = with_columns(xp.zeros(logs.shape[:2], bool), entries, shape[..., 0, 0] <= q)
    found = _log_mean(marginals, logs, -q * _far_logs(marginals), infinite, errors)
    value = xp.exp(-found.value / q)
    return found._replace(value=value, mc_se=value * found.mc_se / abs(q) if errors else None)
