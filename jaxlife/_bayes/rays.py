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

from jaxlife._bayes import ridges
from jaxlife._bayes.density import Density
from jaxlife._bayes.evaluate import Evaluator
from jaxlife._bayes.mode import Laplace
from jaxlife._numerics.transforms import REAL

_NEAR, _FAR = 6, 42  # points of a ray, at even and at geometric distances
_END = 1e7
_FOLLOW = (np.inf, 0.0, 2.0, 4.0, 6.0)  # standard deviations, after which the rest stay behind
_MOST = 32  # coordinates of one problem that get rays
_RIVAL = 6.0  # another mode matters if its log mass is within this of the chosen one's
_APART = 16.0  # the squared distance, in standard deviations, from which it is another

ByProblem = Bool[np.ndarray, "samples problems"]


class Rays(NamedTuple):
    """Every problem is moved along its own rays at once, since they are independent."""

    coordinate: Int[np.ndarray, "rays problems"]  # -1 where a problem has no such ray
    z: Float[np.ndarray, "samples rays points parameters"]
    variance: Float[np.ndarray, "samples rays points parameters"]  # as `Crest.variance`
    theta: Float[np.ndarray, "samples rays points parameters"]  # as `Value.theta`
    # Roughly, the share of its problem's mass that each point stands for.
    log_share: Float[np.ndarray, "samples rays points problems"]
    mode: Float[np.ndarray, "samples parameters"]  # as `Value.theta`
    rival: ByProblem
    endless: ByProblem  # the mass has not died away where the density can last be computed


def _coordinates(density: Density) -> Int[np.ndarray, "slots problems"]:
    """Of too many, slopes are left out first: shapes, scales and rates have the plateaus."""
    is_real = np.array([kind == REAL for kind in density.prior.ranges])
    found = np.full((min(density.members.sum(1).max(), _MOST), len(density.members)), -1)
    for problem, members in enumerate(density.members):
        index = np.flatnonzero(members)
        index = index[np.argsort(is_real[index], kind="stable")][:_MOST]
        found[: len(index), problem] = index
    return found


def count(density: Density) -> int:
    """The points on all rays."""
    widest = (density.members & ~density.conjugate).sum(1).max()
    return 2 * min(int(widest), _MOST) * (_NEAR + _FAR)


def _distances(first: np.ndarray, last: np.ndarray) -> np.ndarray:
    """With a new last axis."""
    near = first[..., None] * np.arange(1, _NEAR + 1)
    return np.concatenate([near, np.geomspace(first * (_NEAR + 1), last, _FAR, axis=-1)], -1)


def look(evaluate: Evaluator, laplace: Laplace) -> Rays:
    density, (width, size) = evaluate.density, laplace.mode.shape
    coordinate = np.repeat(_coordinates(density), 2, 0)
    sign = np.resize([-1.0, 1.0], len(coordinate))[:, None, None]
    is_real = np.array([kind == REAL for kind in density.prior.ranges])
    sd = np.sqrt(np.diagonal(laplace.covariance, 0, 1, 2))
    unit = np.where(is_real, sd, 1.0)  # a log has a natural unit, and a slope has none
    distance = _distances(np.minimum(sd, unit), _END * unit)[:, coordinate].swapaxes(2, 3)

    leader = coordinate[:, density.problem]  # (rays, parameters)
    moves = ((leader >= 0) & ~density.collapsed)[:, None]
    slope = (laplace.covariance[:, np.arange(size), leader] / sd[:, leader] ** 2)[:, :, None]
    follow = np.r_[np.full(_NEAR, np.inf), np.resize(_FOLLOW, _FAR)][:, None]
    follow = np.where((leader == np.arange(size))[:, None], np.inf, follow)
    travel = np.minimum(distance[..., density.problem], follow * sd[:, leader][:, :, None])
    z = laplace.mode[:, None, None] + np.where(moves, sign * slope * travel, 0)
    # Only every so many far points follow alike, and each stands for the gap to the next.
    stride = np.where(density.members.sum(1) > 1, len(_FOLLOW), 1)
    log_size = np.log(np.gradient(distance, axis=2))
    log_size[:, :, _NEAR:] += np.log(stride)
    variance = np.full(z.shape, np.nan)
    promising = [ridges.worth_following(evaluate, laplace, way) for way in (-1, 1)]
    for ray, leaders in enumerate(coordinate):
        if (wanted := promising[ray % 2][:, leaders] & (leaders >= 0)).any():
            at = slice(None), ray, slice(_NEAR, None, 2)
            crest = ridges.follow(evaluate, laplace, leaders, wanted, z[at])
            z[at], variance[at] = np.where(np.isnan(crest.z), z[at], crest.z), crest.variance
            log_size[at] += np.nan_to_num(crest.log_volume + np.log(2 / stride))

    points = [laplace.mode[:, None], laplace.peaks.x, z.reshape(width, -1, size)]
    value = evaluate(np.arange(width), np.concatenate(points, 1))
    top, heights, along = np.split(value.log_density, [1, 1 + laplace.peaks.x.shape[1]], 1)
    log_mass = along.reshape(distance.shape) + log_size
    log_mass = np.where((coordinate >= 0)[:, None], log_mass, -np.inf)
    log_share = _normalised(log_mass, top + np.log(distance[:, ::2, 0]))

    last = _NEAR + _FAR - 1 - np.isfinite(log_share)[:, :, ::-1].argmax(2, keepdims=True)
    share, reach = (np.take_along_axis(x, last, 2)[:, :, 0] for x in (log_share, distance))
    endless = ((share > np.log(1e-4)) & (reach > 25 * unit[:, coordinate])).any(1)
    theta = value.theta[:, -along.shape[1] :].reshape(z.shape)
    rival = _rival(density, laplace, heights - top)
    return Rays(coordinate, z, variance, theta, log_share, value.theta[:, 0], rival, endless)


def _normalised(log_mass: np.ndarray, at_mode: np.ndarray) -> np.ndarray:
    """As shares of the mass along the two rays of each coordinate."""
    pairs = log_mass.reshape(*at_mode.shape[:2], -1, at_mode.shape[2])
    top = np.maximum(pairs.max(2), at_mode)
    total = top + np.log(np.exp(pairs - top[:, :, None]).sum(2) + np.exp(at_mode - top))
    return np.where(log_mass > -np.inf, log_mass - np.repeat(total, 2, 1)[:, :, None], -np.inf)


def _rival(density: Density, laplace: Laplace, heights: np.ndarray) -> ByProblem:
    """Problem by problem, since the start that is best for one may be the worst for another."""
    peaks, found = laplace.peaks, np.zeros((len(heights), len(density.members)), bool)
    for problem in np.flatnonzero(density.members.any(1) & (heights.shape[1] > 1)):
        index = np.flatnonzero(density.members[problem])
        own, others = (
            x[..., index[:, None], index] for x in (laplace.covariance, peaks.covariance)
        )
        gap = (peaks.x - laplace.mode[:, None])[..., index]
        distance = (gap * np.linalg.solve(own[:, None], gap[..., None])[..., 0]).sum(-1)
        volume = (np.linalg.slogdet(others)[1] - np.linalg.slogdet(own)[1][:, None]) / 2
        mass = heights[..., problem] + np.where(peaks.converged, volume, np.minimum(volume, 0))
        found[:, problem] = ((distance > _APART) & (mass > -_RIVAL)).any(1)
    return found


def missed(
    rays: Rays, theta: Float[np.ndarray, "samples parameters chains draws"]
) -> Float[np.ndarray, "samples rays problems"]:
    """The share of the mass that lies well beyond every draw, along each ray."""
    low, high = (x[:, rays.coordinate][:, :, None] for x in (theta.min((2, 3)), theta.max((2, 3))))
    at = np.take_along_axis(rays.theta, rays.coordinate[None, :, None], 3)
    beyond = np.maximum(low - at, at - high) > (high - low) / 4
    return np.where(beyond, np.exp(rays.log_share), 0).sum(2)
