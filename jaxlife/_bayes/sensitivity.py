"""Find the credible limits that the prior sets, and not the data.

Beyond a limit L, any density p of u has E[(u - L) (-d log p / du)] = 1, by parts. The log density
is the prior's plus the likelihood's, so the same mean of the prior's alone is its share in holding
that tail in: about 0 where the data do it, and 1 where the likelihood is level.
"""

import numpy as np
from jaxtyping import Bool

from jaxlife._bayes.diagnostics import pooled
from jaxlife._bayes.marginals import Marginals
from jaxlife._numerics.transforms import REAL
from jaxlife._priors.densities import Gamma, Uniform

_MUCH, _MOST = 0.4, 0.75  # shares
_WIDE = 4.0  # between the limits, on a log or logit scale
_STEP = 1e-3


@np.errstate(all="ignore")
def set_by_prior(marginals: Marginals, level: float) -> Bool[np.ndarray, "2 samples parameters"]:
    """For the lower and the upper limit of each parameter.

    An informative prior is meant to hold an interval in, so it counts only if that is still wide.
    """
    sampling, theta = marginals.sampling, pooled(marginals.chains.theta)
    prior, found = sampling.prior, np.zeros((2, *theta.shape[:2]), bool)
    count = max(2, round(max((1 - level) / 2, 0.01) * sampling.draws))
    for index, own in enumerate(prior.priors):
        if own is None:
            continue
        u, kind = np.sort(theta[:, index]), prior.static.ranges[index]
        if prior.static.narrowed[index] or isinstance(own, Uniform):
            x, (lower, upper) = sampling.layout.ranges[index].constrain(u), prior.numbers[:, index]
            u = kind.unconstrain((x - lower) / (upper - lower) if isinstance(own, Uniform) else x)
        tails = np.stack([u[:, :count], u[:, : -count - 1 : -1]])
        outward = tails + _STEP * (tails - tails[..., -1:])
        logs = prior.static.log_density(index, np.stack([tails, outward]), prior.numbers[:, index])
        falls = logs[0] - logs[1]
        share = np.nan_to_num(falls[..., :-1] / _STEP).mean(-1)
        is_wide = tails[1, :, -1] - tails[0, :, -1] > _WIDE
        is_vague = isinstance(own, Gamma) and own.shape < 0.5
        found[..., index] = (
            share > _MOST if kind == REAL else (share > _MUCH) & (is_wide | is_vague)
        )
    return found


def readers(marginals: Marginals, parameters: np.ndarray) -> Bool[np.ndarray, "chosen numbers"]:
    """Which numbers change with each of these parameters.

    Two points are tried, since at the posterior's own a quantity may have rounded to its bound.
    """
    size = marginals.sampling.layout.size
    steps = np.eye(size)[parameters]
    bases = np.stack([np.zeros(size), np.nan_to_num(marginals.chains.unreached.mode[0])])
    values = marginals.target.values(bases[:, None] + np.vstack([np.zeros(size), steps]))
    return (~np.isclose(values[:, 1:], values[:, :1], 1e-9, 0, equal_nan=True)).any(0)
