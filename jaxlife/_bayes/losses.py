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
from jaxlife._bayes.marginals import Marginals
from jaxlife._numerics.transforms import POSITIVE, UNIT

_DRAWS = (-2, -1)
_MUCH = 0.25  # as a share of an average
_LOG_RANGE = 700.0  # about the log of the largest float


class Estimate(NamedTuple):
    """(R, K) each."""

    value: np.ndarray
    mc_se: Any  # None unless asked for
    doubtful: np.ndarray  # a few draws rule the average, whose expectation may be infinite
    infinite: np.ndarray  # the expectation is known to be
    unreached: np.ndarray  # tails that no draw reached make it infinite, or far from the average


def check_constant(loss: str, value: Any) -> float:
    constant = checks.number(f"The constant of the {loss} loss", value)
    if abs(constant) < 1e-100:
        raise InputError(f"The constant of the {loss} loss must not be 0.")
    return constant


def _error_of_mean(terms: np.ndarray) -> np.ndarray:
    centred = terms - terms[..., :1, :1]  # so that equal terms give exactly 0
    return centred.std(_DRAWS, ddof=1) / np.sqrt(effective_size(centred))


def _log_size(marginals: Marginals, linked: np.ndarray, values: np.ndarray) -> np.ndarray:
    """log |x| along a second axis of numbers. It stays exact where x overflows or underflows."""
    logs = np.log(np.abs(values))
    for index, kind in enumerate(marginals.target.ranges):
        if kind == POSITIVE:
            logs[:, index] = linked[:, index]
        elif kind == UNIT:
            logs[:, index] = -np.logaddexp(0, -linked[:, index])
    return logs


def _far_logs(marginals: Marginals) -> np.ndarray:
    """The same in the tails, where an infinity may only mean that a formula left the floats."""
    logs = _log_size(marginals, *marginals.tails[:2])
    return np.nan_to_num(logs, nan=np.nan, posinf=_LOG_RANGE, neginf=-_LOG_RANGE)


def _outweighed(marginals: Marginals, far_logs: np.ndarray, log_mean: np.ndarray) -> np.ndarray:
    """Whether the tails that draws do not reach would add much to an average of exp(logs)."""
    parts = np.exp(far_logs + marginals.tails.log_share - log_mean[..., None])
    return np.isfinite(log_mean) & (np.nansum(parts, -1) > _MUCH)


@np.errstate(all="ignore")
def mean(marginals: Marginals, errors: bool = True) -> tuple[Estimate, np.ndarray]:
    """The posterior mean and standard deviation."""
    index, shape, log_rate = marginals.collapsed
    terms = marginals.values.copy()
    terms[:, index] = shape * np.exp(-log_rate)
    value, variance = terms.mean(_DRAWS), terms.var(_DRAWS, ddof=1)
    variance[:, index] += (terms[:, index] ** 2 / shape).mean(_DRAWS)
    infinite = np.isinf(value)
    sd = np.where(infinite, np.inf, np.sqrt(variance))
    size = np.where(terms.min(_DRAWS) >= 0, value, np.hypot(value, sd))
    unreached = _outweighed(marginals, _far_logs(marginals), np.log(size))
    if not errors:
        return Estimate(value, None, np.zeros_like(infinite), infinite, unreached), sd
    # From an index of 0.5 on, the standard deviation and the Monte Carlo error do not exist.
    heavy = ~(tail_index(np.log(np.abs(pooled(terms)))) <= 0.5) & (variance > 0)
    return Estimate(value, _error_of_mean(terms), heavy & ~infinite, infinite, unreached), sd


@np.errstate(all="ignore")
def sd_is_unreached(marginals: Marginals, value: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """(R, K): whether the standard deviation is infinite, or far above that of the draws."""
    gaps = np.log(np.abs(marginals.tails.values - value[..., None]))
    gaps = np.where(gaps < np.inf, gaps, _far_logs(marginals))
    return _outweighed(marginals, 2 * gaps, 2 * np.log(2 * sd))


def _log_mean(
    marginals: Marginals, logs: np.ndarray, far_logs: np.ndarray, infinite: np.ndarray, errors: bool
) -> Estimate:
    """The log of the mean of exp(logs)."""
    top = logs.max(_DRAWS)
    excess = np.expm1(logs - top[..., None, None])
    share = excess.mean(_DRAWS)
    infinite = infinite | np.isposinf(top)
    value = np.where(infinite, np.inf, np.where(np.isinf(top), top, top + np.log1p(share)))
    error = np.where(infinite, 0.0, _error_of_mean(excess) / (1 + share)) if errors else None
    doubtful = (tail_index(pooled(logs)) > HEAVY_TAIL) & ~infinite
    return Estimate(value, error, doubtful, infinite, _outweighed(marginals, far_logs, value))


@np.errstate(all="ignore")
def linex(marginals: Marginals, a: float, errors: bool = True) -> Estimate:
    """-log(E exp(-a x)) / a. Under gamma(shape, rate), E exp(-a x) = (1 + a / rate)^-shape."""
    logs = -a * marginals.values
    index, shape, log_rate = marginals.collapsed
    logs[:, index] = -shape * np.log1p(np.maximum(a * np.exp(-log_rate), -1))
    infinite = np.zeros(logs.shape[:2], bool)
    infinite[:, marginals.gamma.entries] = np.exp(marginals.gamma.log_rate[..., 0, 0]) <= -a
    far = np.nan_to_num(-a * marginals.tails.values, nan=np.nan)
    found = _log_mean(marginals, logs, far, infinite, errors)
    return found._replace(value=-found.value / a, mc_se=found.mc_se / abs(a) if errors else None)


@np.errstate(all="ignore")
def entropy(marginals: Marginals, q: float, errors: bool = True) -> Estimate:
    """(E x^-q)^(-1/q). Under gamma(a, b), E x^-q = b^q Gamma(a - q) / Gamma(a)."""
    from scipy.special import gammaln

    logs = -q * _log_size(marginals, marginals.linked, marginals.values)
    is_parameter = marginals.target.items is None
    ranges = marginals.sampling.prior.ranges if is_parameter else marginals.target.ranges
    logs[:, [kind.lower < 0 for kind in ranges]] = np.nan
    index, shape, log_rate = marginals.collapsed
    logs[:, index] = q * log_rate + gammaln(shape - q) - gammaln(shape)
    infinite = np.zeros(logs.shape[:2], bool)
    infinite[:, marginals.conjugate.entries] = marginals.conjugate.shape[..., 0, 0] <= q
    found = _log_mean(marginals, logs, -q * _far_logs(marginals), infinite, errors)
    value = np.exp(-found.value / q)
    return found._replace(value=value, mc_se=value * found.mc_se / abs(q) if errors else None)
