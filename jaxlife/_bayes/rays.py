"""Look for posterior mass where no chain went: along rays from the mode, and at other modes.

Where a likelihood levels off, a vague prior can put most of the mass on a plateau that is too low
for a chain to step onto and thousands of units long. So the density is evaluated both ways along
each coordinate, at distances that grow geometrically. The other coordinates follow their regression
on it. On a plateau they stop following, at a place that is not known, so the points try several.
Where a ridge might bend away from all of those, every other point lies on its crest.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxlife._bayes import either, ridges
from jaxlife._bayes.density import Density
from jaxlife._bayes.diagnostics import pooled
from jaxlife._bayes.evaluate import Evaluator
from jaxlife._bayes.mode import Laplace
from jaxlife._numerics.arrays import Either, namespace

_NEAR, _FAR = 6, 42  # points of a ray, at even and at geometric distances
_END = 1e7
_FOLLOW = (np.inf, 0.0, 2.0, 4.0, 6.0)  # standard deviations, after which the rest stay behind
_MOST = 32  # coordinates of one problem that get rays
_RIVAL = 6.0  # another mode matters if its log mass is within this of the chosen one's
_APART = 16.0  # the squared distance, in standard deviations, from which it is another

ByProblem = Bool[Either, "samples problems"]


class Rays(NamedTuple):
    """Every problem is moved along its own rays at once, since they are independent."""

    z: Float[Either, "samples rays points parameters"]
    variance: Float[Either, "samples rays points parameters"]  # as `Crest.variance`
    theta: Float[Either, "samples rays points parameters"]  # as `Value.theta`
    # Roughly, the share of its problem's mass that each point stands for.
    log_share: Float[Either, "samples rays points problems"]
    mode: Float[Either, "samples parameters"]  # as `Value.theta`
    rival: ByProblem
    endless: ByProblem  # the mass has not died away where the density can last be computed


def coordinates(density: Density) -> Int[np.ndarray, "rays problems"]:
    """That along which each ray runs, down and then up; -1 where a problem has no such ray.

    Of too many, slopes are left out first: shapes, scales and rates have the plateaus.
    """
    found = np.full((min(density.members.sum(1).max(), _MOST), len(density.members)), -1)
    for problem, members in enumerate(density.members):
        index = np.flatnonzero(members)
        index = index[np.argsort(density.is_real[index], kind="stable")][:_MOST]
        found[: len(index), problem] = index
    return np.repeat(found, 2, 0)


def count(density: Density) -> int:
    """The points on all rays."""
    widest = (density.members & ~density.conjugate).sum(1).max()
    return 2 * min(int(widest), _MOST) * (_NEAR + _FAR)


def _distances(first: Either, last: Either) -> Either:
    """With a new last axis."""
    xp, near = namespace(first), first[..., None] * np.arange(1, _NEAR + 1)
    ends = xp.log(first * (_NEAR + 1))[..., None], xp.log(last)[..., None]
    far = xp.exp(ends[0] + (ends[1] - ends[0]) * np.linspace(0, 1, _FAR))
    return xp.concatenate([near, far], -1)


def look(evaluate: Evaluator, laplace: Laplace) -> Rays:
    density, (width, size), xp = evaluate.density, laplace.mode.shape, namespace(laplace.mode)
    coordinate = coordinates(density)
    sign = np.resize([-1.0, 1.0], len(coordinate))[:, None, None]
    sd = xp.sqrt(xp.diagonal(laplace.covariance, 0, 1, 2))
    unit = xp.where(density.is_real, sd, 1.0)  # a log has a natural unit, and a slope has none
    distance = _distances(xp.minimum(sd, unit), _END * unit)[:, coordinate].swapaxes(2, 3)

    leader = coordinate[:, density.problem]  # (rays, parameters)
    moves = ((leader >= 0) & ~density.collapsed)[:, None]
    slope = (laplace.covariance[:, np.arange(size), leader] / sd[:, leader] ** 2)[:, :, None]
    follow = np.r_[np.full(_NEAR, np.inf), np.resize(_FOLLOW, _FAR)][:, None]
    follow = np.where((leader == np.arange(size))[:, None], np.inf, follow)
    travel = xp.minimum(distance[..., density.problem], follow * sd[:, leader][:, :, None])
    z = laplace.mode[:, None, None] + xp.where(moves, sign * slope * travel, 0)
    # Only every so many far points follow alike, and each stands for the gap to the next.
    stride = np.where(density.members.sum(1) > 1, len(_FOLLOW), 1)
    is_far = (np.arange(_NEAR + _FAR) >= _NEAR)[:, None]
    log_size = xp.log(xp.gradient(distance, axis=2)) + is_far * np.log(stride)
    variance = xp.full(z.shape, np.nan)
    if (stride > 1).any():
        crest = _crests(evaluate, laplace, z)
        z, variance = xp.where(xp.isnan(crest.z), z, crest.z), crest.variance
        log_size += xp.nan_to_num(crest.log_volume + np.log(2 / stride))

    points = [laplace.mode[:, None], laplace.peaks.x, z.reshape(width, -1, size)]
    value = evaluate(xp.concatenate(points, 1))
    top, heights, along = xp.split(value.log_density, [1, 1 + laplace.peaks.x.shape[1]], 1)
    log_mass = along.reshape(distance.shape) + log_size
    log_mass = xp.where((coordinate >= 0)[:, None], log_mass, -np.inf)
    log_share = _normalised(log_mass, top + xp.log(distance[:, ::2, 0]))

    last = _NEAR + _FAR - 1 - xp.isfinite(log_share)[:, :, ::-1].argmax(2, keepdims=True)
    share, reach = (xp.take_along_axis(x, last, 2)[:, :, 0] for x in (log_share, distance))
    endless = ((share > np.log(1e-4)) & (reach > 25 * unit[:, coordinate])).any(1)
    theta = value.theta[:, -along.shape[1] :].reshape(z.shape)
    rival = _rival(density, laplace, heights - top)
    return Rays(z, variance, theta, log_share, value.theta[:, 0], rival, endless)


def _crests(evaluate: Evaluator, laplace: Laplace, z: Either) -> ridges.Crest:
    """With the axes of `Rays`: at every other far point of each ray, and NaN at the rest."""
    xp, coordinate = namespace(z), coordinates(evaluate.density)
    promising = xp.stack([ridges.worth_following(evaluate, laplace, way) for way in (-1, 1)], 1)
    wanted = promising[:, np.arange(len(coordinate))[:, None] % 2, coordinate] & (coordinate >= 0)
    by_ray = coordinate, wanted.swapaxes(0, 1), z[:, :, _NEAR::2].swapaxes(0, 1)
    found = either.each(xp, lambda ray: ridges.follow(evaluate, laplace, *ray), by_ray)
    place, between = np.divmod(np.arange(-_NEAR, _FAR), 2)
    on_crest = ((place >= 0) & (between == 0))[:, None]
    return ridges.Crest(*(xp.where(on_crest, x[:, :, place], np.nan).swapaxes(0, 1) for x in found))


def _normalised(log_mass: Either, at_mode: Either) -> Either:
    """As shares of the mass along the two rays of each coordinate."""
    xp, pairs = namespace(log_mass), log_mass.reshape(*at_mode.shape[:2], -1, at_mode.shape[2])
    top = xp.maximum(pairs.max(2), at_mode)
    total = top + xp.log(xp.exp(pairs - top[:, :, None]).sum(2) + xp.exp(at_mode - top))
    return xp.where(log_mass > -np.inf, log_mass - xp.repeat(total, 2, 1)[:, :, None], -np.inf)


def _rival(density: Density, laplace: Laplace, heights: Either) -> ByProblem:
    """Problem by problem, since the start that is best for one may be the worst for another."""
    xp, peaks = namespace(heights), laplace.peaks
    own, others = density.blocks(laplace.covariance)[:, None], density.blocks(peaks.covariance)
    gap = xp.where(density.places >= 0, (peaks.x - laplace.mode[:, None])[..., density.places], 0)
    distance = (gap[..., None] * xp.linalg.inv(own) * gap[..., None, :]).sum((-2, -1))
    volume = (xp.linalg.slogdet(others)[1] - xp.linalg.slogdet(own)[1]) / 2
    mass = heights + xp.where(peaks.converged[..., None], volume, xp.minimum(volume, 0))
    return ((distance > _APART) & (mass > -_RIVAL)).any(1)


def missed(
    density: Density, rays: Rays, theta: Float[Either, "samples parameters chains draws"]
) -> Float[Either, "samples rays problems"]:
    """The share of the mass that lies well beyond every draw, along each ray."""
    xp, coordinate, draws = namespace(theta), coordinates(density), pooled(theta)
    low, high = (x[:, coordinate][:, :, None] for x in (draws.min(2), draws.max(2)))
    at = xp.take_along_axis(rays.theta, coordinate[None, :, None], 3)
    beyond = xp.maximum(low - at, at - high) > (high - low) / 4
    return xp.where(beyond, xp.exp(rays.log_share), 0).sum(2)
