"""Fit a mixture to one problem's posterior, by rounds of importance sampling."""

import numpy as np

from jaxlife._bayes.density import Density
from jaxlife._bayes.mixture import ByPoint, Mixture, Points, evenly
from jaxlife._bayes.mode import Laplace
from jaxlife._bayes.rays import Rays, coordinates
from jaxlife._numerics import random
from jaxlife._numerics.random import Seed

_EDGE = 22.0  # of w. Beyond it z is billions of units out, and the density is mostly rounding.
_LEAST_ROUNDS = 3
_MOST_COMPONENTS = 48
_FITTED = 1200  # points that a fit looks at


class Proposal:
    """A law of w = asinh((z - mode) / unit), for the coordinates `index`."""

    def __init__(
        self, density: Density, laplace: Laplace, rays: Rays, sample: int, problem: int, seed: Seed
    ) -> None:
        self.index = index = np.flatnonzero(density.members[problem])
        self.generator, self.settled = random.generator(seed), False
        covariance = laplace.covariance[sample][index[:, None], index]
        self._mode = laplace.mode[sample, index]
        self._unit = 2 * np.where(density.is_real[index], np.sqrt(np.diag(covariance)), 1.0)

        found = [self._placed(self._mode, covariance)]
        peaks = laplace.peaks
        for z, own in zip(peaks.x[sample], peaks.covariance[sample], strict=True):
            centre, scatter = self._placed(z[index], own[index[:, None], index])
            if all((centre - x) @ np.linalg.solve(s, centre - x) > 1 for x, s in found):
                found.append((centre, scatter))
        leaders = coordinates(density)[:, problem]
        for ray in np.flatnonzero(leaders >= 0):
            far = rays.log_share[sample, ray, :, problem]
            rising = np.flatnonzero((far[1:] > far[:-1]) & (far[1:] > np.log(1e-5))) + 1
            if len(rising):
                z = rays.z[sample, ray, rising[far[rising].argmax()], index]
                along = index == leaders[ray]
                variance = np.where(along, 1.0, np.diag(found[0][1]))
                found.append((self._placed(z, covariance)[0], np.diag(variance)))
            crest = ~np.isnan(rays.variance[sample, ray, :, index[0]])
            z, variance = (x[sample, ray, crest][:, index] for x in (rays.z, rays.variance))
            found += self._along(z, variance, far[crest] > np.log(1e-5))
        self._fitted = evenly(*map(np.array, zip(*found, strict=True)))
        # A wide part that is never refitted bounds the weights, and finds what the rest lack.
        self._wide = evenly(np.zeros((1, len(index))), 4 * np.eye(len(index))[None])
        self.mixture = self._fitted.joined(self._wide, 0.3)
        self._used: list[Mixture] = []
        self._points = np.zeros((0, len(index)))
        self._log_density, self._offered = np.zeros(0), np.zeros(0)

    def _placed(self, z: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A normal law of z as one of w. At a mode on a plateau the curvature is next to none."""
        w = np.clip(np.arcsinh((z - self._mode) / self._unit), -_EDGE, _EDGE)
        slope = np.minimum(1 / (self._unit * np.cosh(w)), np.diag(covariance) ** -0.5)
        return w, covariance * slope * slope[:, None] * (1 + 1e-10 * np.eye(len(w)))

    def _along(self, z: Points, variance: Points, matters: np.ndarray) -> list[tuple]:
        """Components that lie end to end on a crest, at its points that have mass."""
        w = np.arcsinh((z - self._mode) / self._unit)
        if len(w) < 2:
            return []
        across = np.clip(variance / (self._unit * np.cosh(w)) ** 2, 1e-6, 1)
        parts = zip(w[matters], np.gradient(w, axis=0)[matters] / 2, across[matters], strict=True)
        return [(centre, np.outer(step, step) + np.diag(own)) for centre, step, own in parts]

    def to_z(self, w: Points) -> Points:
        return self._mode + self._unit * np.sinh(np.clip(w, -_EDGE, _EDGE))

    @staticmethod
    def log_jacobian(w: Points) -> ByPoint:
        return np.where(np.abs(w) < _EDGE, np.logaddexp(w, -w), -np.inf).sum(1)

    @staticmethod
    def near_edge(w: Points) -> np.ndarray:
        return (np.abs(w) > _EDGE - 2).any(1)

    def draw(self, count: int) -> Points:
        return self.mixture.draw(self.generator, count)

    def learn(self, w: Points, log_density: ByPoint) -> None:
        """From a round of draws. It is settled once new draws show no place that it neglects."""
        count = len(w)  # the same in every round
        w, log_density = w[log_density > -np.inf], log_density[log_density > -np.inf]
        earlier = sum((mixture.density(w) for mixture in self._used), np.zeros(len(w)))
        self._used.append(self.mixture)
        self._points = points = np.concatenate([self._points, w])
        self._log_density = np.concatenate([self._log_density, log_density])
        if not len(points):
            return
        current = self.mixture.density(points)
        self._offered = np.concatenate([self._offered, earlier]) + current
        height = np.exp(self._log_density - self._log_density.max())
        weights = height / self._offered
        mass = weights.sum()
        # The mean of this ratio under the posterior is 1 over the proposal's efficiency.
        ratio = height / current * (count / mass)
        weights /= mass
        usual = 1.2 * 1.12 ** len(self.index)
        even = weights @ ratio < usual and weights @ (ratio > 4 * usual) < 2e-3
        self.settled = bool(even) and len(self._used) >= _LEAST_ROUNDS
        if self.settled:
            return
        fitted = self._fitted if even else self._grown(points, weights * np.maximum(ratio - 1, 0))
        # Light points are kept more often than their weights say, since the tails need them.
        chance = np.sqrt(weights) / np.sqrt(weights).sum()
        spaced = (np.arange(_FITTED) + 0.5) / _FITTED
        kept, times = np.unique(np.searchsorted(chance.cumsum(), spaced), return_counts=True)
        for _ in range(4):
            fitted = fitted.refitted(points[kept], times * weights[kept] / chance[kept])
        self._fitted, self.mixture = fitted, fitted.joined(self._wide, 0.05)

    def _grown(self, points: Points, neglect: ByPoint) -> Mixture:
        """With new components where the posterior most exceeds the proposal."""
        fitted = self._fitted
        count = min(len(self.index) + 1, _MOST_COMPONENTS - len(fitted.weights))
        if count <= 0 or not neglect.sum() > 0:
            return fitted
        centres = points[
            np.unique(self.generator.choice(len(points), count, p=neglect / neglect.sum()))
        ]
        nearest = fitted.terms(centres)[0].argmax(0)
        return fitted.joined(evenly(centres, fitted.scatters[nearest] / 2), 0.2)
