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

from jaxlife._bayes import either, mode
from jaxlife._bayes.density import Density
from jaxlife._bayes.evaluate import Evaluator
from jaxlife._bayes.mode import Laplace, Outset
from jaxlife._numerics.arrays import Either, namespace
from jaxlife._numerics.newton import Code, Maximum

_DEPTH = 20.0  # of log density. A plateau 10,000 long that lies deeper holds under 0.01%.
# Where every log is known this closely, each is more than that depth from levelling off.
_SHARP = 0.14
_ADRIFT = 20.0  # of a log, from its start
_ROUGHLY = mode.Effort(np.float64(1e-2), np.float64(30))


class Crest(NamedTuple):
    """Points along one ray of every problem. They are NaN where a problem was not followed."""

    z: Float[Either, "samples points parameters"]
    variance: Float[Either, "samples points parameters"]  # given the held coordinate
    log_volume: Float[Either, "samples points problems"]  # over that at the mode


def adrift(density: Density, found: Outset, laplace: Laplace) -> Bool[Either, "samples parameters"]:
    """The logs in which the mode lies somewhere along a level ridge, far from where that begins."""
    xp, is_log = namespace(laplace.mode), ~density.is_real
    is_level = xp.diagonal(laplace.covariance, 0, 1, 2) > (_ADRIFT / 2) ** 2
    has_company = density.members[density.members.sum(1) > 1].any(0)
    return is_log & has_company & is_level & (abs(laplace.mode - found.starts[:, 0]) > _ADRIFT)


def anchored(evaluate: Evaluator, found: Outset, laplace: Laplace) -> Laplace:
    """On the host: the point of the crest where those logs have their starting values.

    Rays and mixtures resolve what is near their centre, and a ridge bends most where it begins.
    """
    density, held = evaluate.density, adrift(evaluate.density, found, laplace)
    start = np.where(
        (held @ density.members.T)[:, density.problem], found.starts[:, 0], laplace.mode
    )
    whole = dataclasses.replace(density, collapse=False)
    best = mode.find_modes(whole, evaluate.given, start, ~held, evaluate.quick)
    covariance = best.covariance + held[:, None] * np.eye(held.shape[1])
    covariance = mode.usable(covariance, best.code == Code.CONVERGED)
    return laplace._replace(mode=best.x, covariance=covariance, value=best.value)


def worth_following(
    evaluate: Evaluator, laplace: Laplace, sign: float
) -> Bool[Either, "samples parameters"]:
    """The coordinates in whose direction neither the prior nor the data rule a ridge out."""
    density, prior, xp = evaluate.density, evaluate.density.prior, namespace(laplace.mode)
    sd = xp.sqrt(xp.diagonal(laplace.covariance, 0, 1, 2))
    is_real = density.is_real
    is_loose = ((sd > _SHARP) & ~is_real) @ density.members.T & (density.members.sum(1) > 1)
    found, numbers = is_loose[:, density.problem], evaluate.given.numbers[0]
    ends = xp.stack([laplace.mode, laplace.mode + 5 * sign * xp.where(is_real, 2 * sd, 1)])
    kinds = list(zip(prior.formulas, prior.ranges, strict=True))
    for kind in () if prior.joint else dict.fromkeys(kinds):
        near, far = prior.log_density(kinds.index(kind), ends, numbers)
        found &= ~(np.array([kind == other for other in kinds]) & (far < near - 3))
    return found


def follow(
    evaluate: Evaluator,
    laplace: Laplace,
    leaders: Int[Either, " problems"],
    wanted: Bool[Either, "samples problems"],
    straight: Float[Either, "samples points parameters"],
) -> Crest:
    """The leaders take their values from `straight`, whose first point starts the search."""
    density, (width, count, size), xp = evaluate.density, straight.shape, namespace(straight)
    crest = Crest(*(np.full((width, count, n), np.nan) for n in (size, size, len(leaders))))
    if xp is np and not wanted.any():
        return crest
    whole = dataclasses.replace(density, collapse=False)
    is_held = (np.arange(size)[:, None] == leaders).any(1)
    sd = xp.sqrt(laplace.covariance[:, leaders, leaders])
    usual = xp.linalg.slogdet(density.blocks(laplace.covariance))[1] / 2 - xp.log(sd)

    def farther(old: tuple) -> tuple:
        number, wanted, before, latest, crest = old
        # On the scale of asinh, a ridge that runs off as a power is straight.
        guess = laplace.mode + 2 * xp.sinh(latest + (latest - before) * (number > 1))
        start = xp.where(is_held | (number == 0), straight[:, number], guess)
        moves = wanted[:, density.problem]
        start = xp.where(moves, start, laplace.mode)
        best = mode.find_modes(whole, evaluate.given, start, ~is_held, evaluate.quick, _ROUGHLY)
        covariance = xp.nan_to_num(best.covariance)
        following = density.blocks(covariance, ~is_held[density.places])
        volume = xp.nan_to_num(xp.linalg.slogdet(following)[1] / 2 - usual)
        point = (moves, best.x), (moves, xp.diagonal(covariance, 0, 1, 2)), (wanted, volume)
        here = np.arange(count)[:, None] == number
        pairs = zip(point, crest, strict=True)
        crest = Crest(*(xp.where(here & on[:, None], x[:, None], rest) for (on, x), rest in pairs))
        wanted = wanted & (_heights(evaluate, laplace, best) + volume > -_DEPTH)
        return number + 1, wanted, latest, xp.arcsinh((best.x - laplace.mode) / 2), crest

    begun = np.int64(0), wanted, np.zeros((width, size)), np.zeros((width, size)), crest
    return either.repeat(xp, lambda x: (x[0] < count) & x[1].any(), farther, begun)[-1]


def _heights(evaluate: Evaluator, laplace: Laplace, best: Maximum) -> Either:
    """(samples, problems): the log density above that at the mode. A search gives only the sum."""
    if evaluate.density.members.any(1).sum() == 1:
        return (best.value - laplace.value)[:, None]
    found = evaluate(namespace(best.x).stack([best.x, laplace.mode], 1)).log_density
    return found[:, 0] - found[:, 1]
