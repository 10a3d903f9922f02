"""Follow the crest of the posterior outwards, where it may bend away from every straight ray.

The Weibull likelihood of units that entered late is an example: as the shape falls to 0 it levels
off along a narrow curve, on which a vague prior can put nearly all the mass. So one coordinate is
held at growing distances from the mode, and the rest are maximised, until the crest is too low to
matter.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxlife._bayes import mode
from jaxlife._bayes.evaluate import Evaluator
from jaxlife._bayes.mode import Laplace
from jaxlife._numerics.newton import Maximum
from jaxlife._numerics.transforms import REAL

_DEPTH = 20.0  # of log density. A plateau 10,000 long that lies deeper holds under 0.01%.
# Where every log is known this closely, each is more than that depth from levelling off.
_SHARP = 0.14
_ROUGHLY = mode.Effort(np.float64(1e-2), np.float64(30))


class Crest(NamedTuple):
    """Points along one ray of every problem. They are NaN where a problem was not followed."""

    z: Float[np.ndarray, "samples points parameters"]
    variance: Float[np.ndarray, "samples points parameters"]  # given the held coordinate
    log_volume: Float[np.ndarray, "samples points problems"]  # over that at the mode


def worth_following(
    evaluate: Evaluator, laplace: Laplace, sign: float
) -> Bool[np.ndarray, "samples parameters"]:
    """The coordinates in whose direction neither the prior nor the data rule a ridge out."""
    density, prior = evaluate.density, evaluate.density.prior
    sd = np.sqrt(np.diagonal(laplace.covariance, 0, 1, 2))
    is_real = np.array([kind == REAL for kind in prior.ranges])
    is_loose = ((sd > _SHARP) & ~is_real) @ density.members.T & (density.members.sum(1) > 1)
    found, numbers = is_loose[:, density.problem], np.asarray(evaluate.given.numbers)[0]
    ends = np.stack([laplace.mode, laplace.mode + 5 * sign * np.where(is_real, 2 * sd, 1)])
    for index in np.flatnonzero(found.any(0) & (not prior.joint)).tolist():
        near, far = prior.log_density(index, ends[..., index], numbers)
        found[:, index] &= ~(far < near - 3)
    return found


def follow(
    evaluate: Evaluator,
    laplace: Laplace,
    leaders: Int[np.ndarray, " problems"],
    wanted: Bool[np.ndarray, "samples problems"],
    straight: Float[np.ndarray, "samples points parameters"],
) -> Crest:
    """The leaders take their values from `straight`, whose first point starts the search."""
    density, (width, count, size) = evaluate.density, straight.shape
    whole = dataclasses.replace(density, collapse=False)
    is_held = np.isin(np.arange(size), leaders)
    crest = Crest(*(np.full((width, count, n), np.nan) for n in (size, size, len(leaders))))
    sd = np.sqrt(laplace.covariance[:, leaders, leaders])
    usual = _log_volumes(evaluate, laplace.covariance, np.zeros(size, bool)) - np.log(sd)
    before = latest = np.zeros((width, size))
    for number in range(count):
        # On the scale of asinh, a ridge that runs off as a power is straight.
        guess = laplace.mode + 2 * np.sinh(latest + (latest - before) * (number > 1))
        start = np.where(is_held | (number == 0), straight[:, number], guess)
        moves = wanted[:, density.problem]
        start = np.where(moves, start, laplace.mode)
        best = mode.maximise(whole, evaluate.given, start, ~is_held, evaluate.quick, _ROUGHLY)
        covariance = np.nan_to_num(best.covariance)
        volume = np.nan_to_num(_log_volumes(evaluate, covariance, is_held) - usual)
        crest.z[:, number] = np.where(moves, best.x, np.nan)
        crest.variance[:, number] = np.where(moves, np.diagonal(covariance, 0, 1, 2), np.nan)
        crest.log_volume[:, number] = np.where(wanted, volume, np.nan)
        wanted = wanted & (_heights(evaluate, laplace, best) + volume > -_DEPTH)
        if not wanted.any():
            break
        before, latest = latest, np.arcsinh((best.x - laplace.mode) / 2)
    return crest


def _heights(evaluate: Evaluator, laplace: Laplace, best: Maximum) -> np.ndarray:
    """(samples, problems): the log density above that at the mode. A search gives only the sum."""
    if evaluate.density.members.any(1).sum() == 1:
        return (best.value - laplace.value)[:, None]
    found = evaluate(np.arange(len(best.x)), np.stack([best.x, laplace.mode], 1)).log_density
    return found[:, 0] - found[:, 1]


def _log_volumes(evaluate: Evaluator, matrix: np.ndarray, is_held: np.ndarray) -> np.ndarray:
    """(samples, problems): half the log determinant over the coordinates that follow."""
    blocks = [np.flatnonzero(members & ~is_held) for members in evaluate.density.members]
    return np.stack([np.linalg.slogdet(matrix[:, x[:, None], x])[1] / 2 for x in blocks], 1)
