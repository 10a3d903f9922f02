"""A mixture of Student t laws, fitted to weighted points on the host."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

Points = Float[np.ndarray, "points dimensions"]
ByPoint = Float[np.ndarray, " points"]

_FREEDOM = 5
_EVEN = 0.1  # the share of the weight that is spread evenly, so that no small part is starved
_NEGLIGIBLE = 1e-5  # a share of the mass for which no component is kept


class Mixture(NamedTuple):
    weights: Float[np.ndarray, " components"]
    centres: Float[np.ndarray, "components dimensions"]
    scatters: Float[np.ndarray, "components dimensions dimensions"]

    def joined(self, other: "Mixture", share: float) -> "Mixture":
        """With `other` as this share of the whole."""
        parts = [x._replace(weights=x.weights * s) for x, s in ((self, 1 - share), (other, share))]
        return Mixture(*map(np.concatenate, zip(*parts, strict=True)))

    def draw(self, generator: np.random.Generator, count: int) -> Points:
        chosen = generator.choice(len(self.weights), count, p=self.weights)
        steps = generator.standard_normal((count, self.centres.shape[1], 1))
        steps *= np.sqrt(_FREEDOM / generator.chisquare(_FREEDOM, (count, 1, 1)))
        return self.centres[chosen] + (np.linalg.cholesky(self.scatters)[chosen] @ steps)[..., 0]

    def terms(self, points: Points) -> tuple[np.ndarray, np.ndarray]:
        """(components, points): each one's part of the density, and 1 + distance² / freedom."""
        roots, size = np.linalg.cholesky(self.scatters), points.shape[1]
        whitened = np.linalg.inv(roots) @ (points.T - self.centres[..., None])
        spread = 1 + np.einsum("kdn,kdn->kn", whitened, whitened) / _FREEDOM
        power = (_FREEDOM + size) / 2
        constant = math.gamma(power) / math.gamma(_FREEDOM / 2) / (_FREEDOM * np.pi) ** (size / 2)
        heights = constant * self.weights / np.diagonal(roots, 0, 1, 2).prod(1)
        return heights[:, None] * spread**-power, spread

    def density(self, points: Points) -> ByPoint:
        return self.terms(points)[0].sum(0)

    def refitted(self, points: Points, weights: ByPoint) -> "Mixture":
        """One step of EM. A component that rests on few points keeps most of its old scatter."""
        terms, spread = self.terms(points)
        owned = terms * (weights / terms.sum(0))
        kept = owned.sum(1) > _NEGLIGIBLE * weights.sum()
        owned, spread, size = owned[kept], spread[kept], points.shape[1]
        mass, pull = owned.sum(1), owned / spread
        pull /= pull.sum(1, keepdims=True)
        centres = pull @ points
        gaps = points.T - centres[..., None]
        scatters = (gaps * pull[:, None]) @ gaps.swapaxes(1, 2)
        effective = 1 / (pull**2).sum(1)[:, None, None]
        trust = (effective - 1) / (effective + 2 * size)
        scatters = trust * scatters + (1 - trust) * self.scatters[kept]
        shares = (1 - _EVEN) * mass / mass.sum() + _EVEN / len(mass)
        return Mixture(shares, centres, scatters * (1 + 1e-10 * np.eye(size)))


def evenly(centres: np.ndarray, scatters: np.ndarray) -> Mixture:
    return Mixture(np.full(len(centres), 1 / len(centres)), centres, scatters)
