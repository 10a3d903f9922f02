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
from jaxlife._numerics.transforms import POSITIVE

_DRAWS = (-2, -1)


class Estimate(NamedTuple):
    """(R, K) each."""

    value: np.ndarray
    mc_se: Any  # None unless asked for
    doubtful: np.ndarray  # a few draws rule the average, whose expectation may be infinite
    infinite: np.ndarray  # the expectation is known to be


def check_constant(loss: str, value: Any) -> float:
    constant = checks.number(f"The constant of the {loss} loss", value)
    if abs(constant) < 1e-100:
        raise InputError(f"The constant of the {loss} loss must not be 0.")
    return constant


def _error_of_mean(terms: np.ndarray) -> np.ndarray:
    centred = terms - terms[..., :1, :1]  # so that equal terms give exactly 0
    return centred.std(_DRAWS, ddof=1) / np.sqrt(effective_size(centred))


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
    if not errors:
        return Estimate(value, None, np.zeros_like(infinite), infinite), sd
    # From an index of 0.5 on, the standard deviation and the Monte Carlo error do not exist.
    heavy = ~(tail_index(np.log(np.abs(pooled(terms)))) <= 0.5) & (variance > 0)
    return Estimate(value, _error_of_mean(terms), heavy & ~infinite, infinite), sd


def _log_mean(logs: np.ndarray, infinite: np.ndarray, errors: bool) -> Estimate:
    """The log of the mean of exp(logs)."""
    top = logs.max(_DRAWS)
    excess = np.expm1(logs - top[..., None, None])
    share = excess.mean(_DRAWS)
    infinite = infinite | np.isposinf(top)
    value = np.where(infinite, np.inf, np.where(np.isinf(top), top, top + np.log1p(share)))
    error = np.where(infinite, 0.0, _error_of_mean(excess) / (1 + share)) if errors else None
    return Estimate(value, error, (tail_index(pooled(logs)) > HEAVY_TAIL) & ~infinite, infinite)


@np.errstate(all="ignore")
def linex(marginals: Marginals, a: float, errors: bool = True) -> Estimate:
    """-log(E exp(-a x)) / a. Under gamma(shape, rate), E exp(-a x) = (1 + a / rate)^-shape."""
    logs = -a * marginals.values
    index, shape, log_rate = marginals.collapsed
    logs[:, index] = -shape * np.log1p(np.maximum(a * np.exp(-log_rate), -1))
    infinite = np.zeros(logs.shape[:2], bool)
    infinite[:, marginals.gamma.entries] = np.exp(marginals.gamma.log_rate[..., 0, 0]) <= -a
    found = _log_mean(logs, infinite, errors)
    return found._replace(value=-found.value / a, mc_se=found.mc_se / abs(a) if errors else None)


@np.errstate(all="ignore")
def entropy(marginals: Marginals, q: float, errors: bool = True) -> Estimate:
    """(E x^-q)^(-1/q). Under gamma(a, b), E x^-q = b^q Gamma(a - q) / Gamma(a)."""
    from scipy.special import gammaln

    ranges = marginals.target.ranges
    is_log = np.array([kind == POSITIVE for kind in ranges])[:, None, None]
    logs = -q * np.where(is_log, marginals.linked, np.log(marginals.values))
    if marginals.target.items is None:
        ranges = marginals.sampling.prior.ranges
    logs[:, [kind.lower < 0 for kind in ranges]] = np.nan
    index, shape, log_rate = marginals.collapsed
    logs[:, index] = q * log_rate + gammaln(shape - q) - gammaln(shape)
    infinite = np.zeros(logs.shape[:2], bool)
    infinite[:, marginals.conjugate.entries] = marginals.conjugate.shape[..., 0, 0] <= q
    found = _log_mean(logs, infinite, errors)
    value = np.exp(-found.value / q)
    return found._replace(value=value, mc_se=value * found.mc_se / abs(q) if errors else None)
