"""The marginal posteriors of K numbers: their draws, and the gamma laws known for some."""

import dataclasses
import functools
from typing import NamedTuple

import jax
import numpy as np

from jaxlife._bayes import diagnostics, unreached
from jaxlife._bayes.diagnostics import Mixing, pooled
from jaxlife._bayes.run import Chains, Sampling
from jaxlife._numerics.arrays import Either, namespace
from jaxlife._quantities.target import Target
from jaxlife._runtime import loops

_NUMBERS = 64  # that a quantity holds at a time, roughly


class Tails(NamedTuple):
    """The K numbers at points that draws do not reach. Each is (R, K, points)."""

    linked: Either
    values: Either
    log_share: Either  # of the mass


class Gammas(NamedTuple):
    """The M numbers whose law is gamma, given the other parameters."""

    entries: np.ndarray  # (M,)
    shape: Either  # (R, M, 1, 1)
    log_rate: Either  # (R, M, chains, draws), or (R, M, 1, 1) at one point


def natural(target: Target, linked: Either) -> Either:
    """`Target.natural`, for numbers along the second axis."""
    xp = namespace(linked)
    values = xp.moveaxis(target.natural(xp.moveaxis(linked, 1, -1)), -1, 1)
    return np.ascontiguousarray(values) if xp is np else values


@dataclasses.dataclass(frozen=True, eq=False)
class Marginals:
    """In a kernel too, but for `ordered` and `mixing`, which sort."""

    sampling: Sampling
    chains: Chains
    target: Target

    @functools.cached_property
    def linked(self) -> Either:
        """(R, K, chains, draws)"""
        xp = namespace(self.chains.theta)
        if self.target.items is None and not self.sampling.layout.standardising:
            return self.chains.theta
        values = xp.moveaxis(self._linked_at(xp.moveaxis(self.chains.theta, 1, -1)), -1, 1)
        return np.ascontiguousarray(values) if xp is np else values

    @functools.cached_property
    def values(self) -> Either:
        """The same on the natural scale."""
        return natural(self.target, self.linked)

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
            linked, log_share = self._linked_at(far.theta), far.log_share[..., None]
        found = namespace(linked).broadcast_arrays(linked, self.target.natural(linked), log_share)
        return Tails(*(x.swapaxes(1, 2) for x in found))

    @functools.cached_property
    def mixing(self) -> Mixing:
        if not self.sampling.is_exact:
            return diagnostics.mixing(self.linked)
        return diagnostics.independent(self.linked, self.sampling.draws)

    @functools.cached_property
    def conjugate(self) -> Gammas:
        """Every conjugate parameter, at one point. The shape is the same at all."""
        return self._at_one_point(self.sampling.density.conjugate)

    @functools.cached_property
    def gamma(self) -> Gammas:
        """The parameters whose marginal law is gamma."""
        return self._at_one_point(self.sampling.density.is_gamma)

    @functools.cached_property
    def exact(self) -> Gammas:
        """Those of them that the sampler drew exactly, whose figures need no draws."""
        return self.gamma if self.sampling.density.collapse else self._at_one_point(False)

    @functools.cached_property
    def collapsed(self) -> Gammas:
        """The parameters that were drawn from their gamma laws, with the rate at each draw."""
        found = self._at_one_point(self.sampling.density.collapsed)
        return found._replace(log_rate=self.chains.log_rate[:, : len(found.entries)])

    def _linked_at(self, theta: Either) -> Either:
        xp, flat = namespace(theta), theta.reshape(-1, theta.shape[-1])
        if xp is np or self.target.items is None:
            return self.target.values(theta)
        tile, count = jax.vmap(self.target.linked), xp.asarray(len(flat))
        found = loops.map_tiles(tile, flat, count, loops.width(_NUMBERS))
        found = xp.where(xp.isnan(flat).any(1, keepdims=True), np.nan, found)
        return found.reshape(*theta.shape[:-1], -1)

    def _at_one_point(self, mask: np.ndarray | bool) -> Gammas:
        index = np.flatnonzero(mask & (self.target.items is None))
        proper = namespace(self.chains.shape).where(
            self.chains.improper.any(1, keepdims=True), np.nan, 1.0
        )
        shape, log_rate = (
            (x[:, index] * proper)[..., None, None]
            for x in (self.chains.shape, self.chains.first_log_rate)
        )
        return Gammas(index, shape, log_rate)
