"""The marginal posteriors of K numbers: their draws, and the gamma laws known for some."""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from jaxlife._bayes import diagnostics, unreached
from jaxlife._bayes.diagnostics import Mixing, pooled
from jaxlife._bayes.run import Chains, Sampling
from jaxlife._quantities.target import Target


class Tails(NamedTuple):
    """The K numbers at points that draws do not reach. Each is (R, K, points)."""

    linked: np.ndarray
    values: np.ndarray
    log_share: np.ndarray  # of the mass


class Gammas(NamedTuple):
    """The M numbers whose law is gamma, given the other parameters."""

    entries: np.ndarray  # (M,)
    shape: np.ndarray  # (R, M, 1, 1)
    log_rate: np.ndarray  # (R, M, chains, draws), or (R, M, 1, 1) at one point


@dataclasses.dataclass(frozen=True, eq=False)
class Marginals:
    sampling: Sampling
    chains: Chains
    target: Target

    @functools.cached_property
    def linked(self) -> np.ndarray:
        """(R, K, chains, draws)"""
        values = self.target.values(np.moveaxis(self.chains.theta, 1, -1))
        return np.ascontiguousarray(np.moveaxis(values, -1, 1))

    @functools.cached_property
    def values(self) -> np.ndarray:
        """The same on the natural scale."""
        values = self.target.natural(np.moveaxis(self.linked, 1, -1))
        return np.ascontiguousarray(np.moveaxis(values, -1, 1))

    @functools.cached_property
    def ordered(self) -> np.ndarray:
        """(R, K, all draws)"""
        return np.sort(pooled(self.values))

    @functools.cached_property
    def tails(self) -> Tails:
        chains, density = self.chains, self.sampling.density
        if self.target.items is None:
            linked = chains.unreached.theta
            log_share = chains.unreached.log_share[..., density.problem]
        else:
            far = unreached.points(density, chains.unreached, chains.shape, self.sampling.draws)
            linked, log_share = self.target.values(far.theta), far.log_share[..., None]
        found = np.broadcast_arrays(linked, self.target.natural(linked), log_share)
        return Tails(*(x.swapaxes(1, 2) for x in found))

    @functools.cached_property
    def mixing(self) -> Mixing:
        if not self.sampling.is_exact:
            return diagnostics.mixing(self.linked)
        one = np.where(np.isnan(self.linked).any((2, 3)), np.nan, 1.0)  # independent draws
        return Mixing(one, one * self.sampling.draws, one * self.sampling.draws)

    @functools.cached_property
    def conjugate(self) -> Gammas:
        """Every conjugate parameter, at one point. The shape is the same at all."""
        return self._at_one_point(self.sampling.density.conjugate)

    @functools.cached_property
    def gamma(self) -> Gammas:
        """The parameters whose marginal law is gamma, since their problems have no other kind."""
        density = self.sampling.density
        return self._at_one_point(~np.isin(density.problem, density.problem[~density.conjugate]))

    @functools.cached_property
    def exact(self) -> Gammas:
        """Those of them that the sampler drew exactly, whose figures need no draws."""
        return self.gamma if self.sampling.density.collapse else self._at_one_point(False)

    @functools.cached_property
    def collapsed(self) -> Gammas:
        """The parameters that were drawn from their gamma laws, with the rate at each draw."""
        found = self._at_one_point(self.sampling.density.collapsed)
        return found._replace(log_rate=self.chains.log_rate[:, : len(found.entries)])

    def _at_one_point(self, mask: np.ndarray | bool) -> Gammas:
        index = np.flatnonzero(mask & (self.target.items is None))
        proper = np.where(self.chains.improper.any(1, keepdims=True), np.nan, 1.0)
        shape, log_rate = (
            (x[:, index] * proper)[..., None, None]
            for x in (self.chains.shape, self.chains.first_log_rate)
        )
        return Gammas(index, shape, log_rate)
