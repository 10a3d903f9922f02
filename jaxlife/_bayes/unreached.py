"""Points of the posterior's tails that draws do not reach, with the mass that each stands for.

An average over draws is always finite. Whether the expectation is depends on the tails: if the
terms times the mass there are not small beside the average, it is infinite or far from the average.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxlife._bayes import either
from jaxlife._bayes.density import Density
from jaxlife._bayes.rays import Rays
from jaxlife._numerics.arrays import Either, namespace

_CLASSES = 16  # of problems that are moved together, where there are more than that
_DISTANCES = np.geomspace(1, 1e7, 32)


class Unreached(NamedTuple):
    """Every problem is moved at once. A conjugate parameter is at its conditional mean."""

    mode: Float[Either, "samples parameters"]
    theta: Float[Either, "samples points parameters"]
    log_share: Float[Either, "samples points problems"]  # -inf where draws do reach


class Points(NamedTuple):
    """Points of the whole posterior."""

    theta: Float[Either, "samples points parameters"]
    log_share: Float[Either, "samples points"]


def at_mode(density: Density, mode: Either, count: int) -> Unreached:
    """So many points that have no mass."""
    xp = namespace(mode)
    nothing = xp.full((len(mode), count, len(density.members)), -np.inf)
    return Unreached(mode, xp.repeat(mode[:, None], count, 1), nothing)


def _beyond(log_share: Either, axis: int, draws: int) -> Either:
    """Keep the points of a ray that, with all farther ones, expect at most two draws."""
    xp = namespace(log_share)
    farther = xp.flip(xp.flip(xp.exp(log_share), axis).cumsum(axis), axis)
    return xp.where(farther < min(2 / draws, 1e-3), log_share, -np.inf)


def along_rays(density: Density, rays: Rays, shape: Either, draws: int) -> Unreached:
    xp, (width, size) = namespace(shape), rays.mode.shape
    theta = xp.concatenate([rays.mode[:, None], rays.theta.reshape(width, -1, size)], 1)
    theta = xp.where(density.collapsed, xp.log(shape)[:, None] - theta, theta)
    log_share = _beyond(rays.log_share, 2, draws).reshape(width, theta.shape[1] - 1, -1)
    return Unreached(theta[:, 0], theta[:, 1:], log_share)


@np.errstate(all="ignore")
def points(density: Density, found: Unreached, shape: Either, draws: int) -> Points:
    """For a function of several parameters: each problem's tails alone, and all together.

    The same for the tails of conjugate parameters, whose gamma laws are known.
    """
    xp, moving = namespace(shape), np.unique(density.problem[~density.conjugate])
    parts = [
        Points(
            xp.where(np.isin(density.problem, chosen), found.theta, found.mode[:, None]),
            found.log_share[..., chosen].sum(-1),
        )
        for chosen in _classes(moving)
    ]
    shape = shape[:, None]
    distance = _DISTANCES[:, None] * xp.minimum(shape**-0.5, 1)
    for step in (-distance, distance):
        log_x = xp.log(shape) + step  # at rate 1
        log_density = shape * log_x - xp.exp(log_x) - either.log_gamma(shape)
        log_share = _beyond(log_density + xp.log(xp.gradient(distance, axis=1)), 1, draws)
        for chosen in _classes(np.flatnonzero(density.conjugate)):
            moves = np.isin(np.arange(shape.shape[-1]), chosen)
            theta = found.mode[:, None] + xp.where(moves, step, 0)
            parts.append(Points(theta, log_share[..., chosen].sum(-1)))
    theta, log_share = (xp.concatenate(each, 1) for each in zip(*parts, strict=True))
    has_mass = log_share > -np.inf
    theta = xp.where(has_mass[..., None], theta, found.mode[:, None])
    kept = has_mass.any(0) if xp is np else slice(None)
    return Points(theta[:, kept], xp.where(has_mass, log_share, -np.inf)[:, kept])


def _classes(members: np.ndarray) -> list[np.ndarray]:
    alone = [members[first::_CLASSES] for first in range(min(len(members), _CLASSES))]
    return [*alone, members] if len(members) > 1 else alone
