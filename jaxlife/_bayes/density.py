"""The log posterior density, on the scale where samplers move.

A sampler's coordinates z range over all real numbers. They are theta, except that a prior may
narrow a parameter's range, and that a `Stretch` may pull in a very long tail. A
threshold's range ends at its first failure.

A *conjugate* parameter m multiplies cumulative hazards and has a gamma(a, b) prior. Given the rest
it is gamma(a + failures, b + exposure), in which the rest only shifts log m. So the marginal
density of the rest is, up to a constant, the joint density with log m at its conditional mode.

A *problem* is a set of parameters whose posterior is independent of all others, as in a fit.
"""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from jaxlife._fitting.irregular import edges_of
from jaxlife._model.form import Terms
from jaxlife._model.hazards import total
from jaxlife._model.layout import Layout, Stack, Theta
from jaxlife._model.prepared import Prepared
from jaxlife._numerics import special, transforms
from jaxlife._numerics.arrays import Either, namespace, permuted
from jaxlife._numerics.transforms import POSITIVE, REAL
from jaxlife._priors.bind import StaticPrior, log_of
from jaxlife._priors.densities import gamma_formula, uniform_formula

# A formula that caps an exponential can give a huge log density far out, in place of a tiny one.
_OVERFLOWED = 1e100
_SILENT = -1024.0  # the log of a multiplier that leaves nothing of any exposure
_ROUNDED = 28.0  # minus the log of a gap that rounding would soon close


class Stretch(NamedTuple):
    """u = shift + z - strength softplus(-z), for each coordinate; zeros change nothing.

    Where no failure informs a parameter with a gamma(a, b) prior, its log has a tail of length 1/a
    that ends in a cliff of width 1. With a strength near 1/a, z is close to logistic.
    """

    shift: Theta
    strength: Theta

    def __call__(self, z: Array) -> tuple[Array, Array]:
        """u, and the log of du/dz."""
        u, slope = jax.jvp(
            lambda x: self.shift + x - self.strength * special.softplus(-x),
            (z,),
            (jnp.ones_like(z),),
        )
        return u, special.log(slope)


class Distinct(NamedTuple):
    """A sample's rows, with those that count at the front of each line."""

    rows: Prepared
    counts: Int[Either, " lines"]


class Given(NamedTuple):
    """The data of one posterior."""

    rows: Prepared
    numbers: Float[Either, "2 parameters"]  # of the priors
    stretch: Stretch | None
    distinct: Distinct | None = None


class Value(NamedTuple):
    """The density at one point."""

    log_density: Float[Either, " problems"]  # never NaN
    theta: Theta  # in the place of a parameter that is integrated out, the log of its rate


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Density:
    """A sampler's first argument. With `collapse`, conjugate parameters are integrated out."""

    layout: Layout
    prior: StaticPrior = dataclasses.field(metadata={"static": True})
    coupled: bool
    collapse: bool = False

    @functools.cached_property
    def has_gamma_prior(self) -> np.ndarray:
        pairs = zip(self.prior.formulas, self.prior.ranges, strict=True)
        return np.array([formula is gamma_formula and kind == POSITIVE for formula, kind in pairs])

    @functools.cached_property
    def conjugate(self) -> Bool[np.ndarray, " parameters"]:
        valid = not self.coupled and not self.prior.joint
        return self.layout.is_multiplier & self.has_gamma_prior & valid

    @property
    def is_real(self) -> Bool[np.ndarray, " parameters"]:
        """Where the prior allows any number, so that the coordinate is no log or logit."""
        return np.array([kind == REAL for kind in self.prior.ranges])

    @property
    def collapsed(self) -> Bool[np.ndarray, " parameters"]:
        return self.conjugate & self.collapse

    @property
    def is_gamma(self) -> Bool[np.ndarray, " parameters"]:
        """Where the marginal law is gamma, since the problem has only conjugate parameters."""
        return ~np.isin(self.problem, self.problem[~self.conjugate])

    @functools.cached_property
    def problem(self) -> Int[np.ndarray, " parameters"]:
        """Where there are several, each is one contribution."""
        problem = np.zeros(self.layout.size, int)
        if self.layout.is_separate(self.coupled) and not self.prior.joint:
            stacks = self.layout.stacks(self.coupled)
            contributions = [index for stack in stacks if stack.index.size for index in stack.index]
            for number, index in enumerate(contributions):
                problem[index] = number
        return problem

    @property
    def members(self) -> Bool[np.ndarray, "problems parameters"]:
        """The coordinates of each problem that a sampler moves."""
        return (self.problem == np.arange(self.problem.max() + 1)[:, None]) & ~self.collapsed

    @functools.cached_property
    def places(self) -> Int[np.ndarray, "problems slots"]:
        """The same as indices, filled up with -1."""
        found = np.full((len(self.members), self.members.sum(1).max()), -1)
        for problem, members in enumerate(self.members):
            found[problem, : members.sum()] = np.flatnonzero(members)
        return found

    def blocks(self, matrix: Either, kept: Either = True) -> Float[Either, "... slots slots"]:
        """Each problem's part of a matrix, with the identity in the slots that are not `kept`."""
        index, kept = self.places, kept & (self.places >= 0)
        parts = matrix[..., index[:, :, None], index[:, None]]
        both = kept[:, :, None] & kept[:, None]
        return namespace(matrix).where(both, parts, np.eye(index.shape[1]))

    def transformed(self, z: Theta, given: Given) -> tuple[Theta, Theta]:
        """Theta, and terms that sum to the log prior density of z."""
        ranges = self.prior.ranges
        u, log_prior = (z, jnp.zeros_like(z)) if given.stretch is None else given.stretch(z)
        if self.layout.has_thresholds:
            u, log_slope = self._inside(u, given)
            log_prior += log_slope
        log_prior += self.log_jacobian(u)
        x = transforms.each("constrain", ranges, u)
        # Under a uniform prior the range is that of a share, and x itself may be negative.
        if uniform_formula in self.prior.formulas:
            offset, width = self.uniform_ends(given)
            x = offset + width * x
        log_x = u
        for kind in dict.fromkeys(ranges):
            if kind != POSITIVE and kind.lower >= 0:
                log_x = jnp.where(np.array([kind == x for x in ranges]), log_of(kind, u), log_x)
        for formula in dict.fromkeys(self.prior.formulas):
            mine = np.flatnonzero([formula == other for other in self.prior.formulas])
            x_and_log, numbers = (permuted(x, mine), permuted(log_x, mine)), given.numbers
            log_prior += _spread(formula(*x_and_log, *permuted(numbers, mine)), mine, len(z))
        for function in self.prior.joint:
            log_prior += jnp.reshape(function(self.layout.unflatten(x)), ()) / len(z)
        narrowed = np.flatnonzero(self.prior.narrowed)
        if len(narrowed):
            kinds = [self.layout.ranges[index] for index in narrowed.tolist()]
            u = u.at[narrowed].set(transforms.each("unconstrain", kinds, x[narrowed]))
        return u, log_prior

    def placed(self, theta: Array, given: Given) -> Array:
        """The inverse, without a stretch or a threshold. It is NaN where the prior has no mass."""
        if not any(self.prior.narrowed) and self.prior.ranges == tuple(self.layout.ranges):
            return theta
        offset, width = self.uniform_ends(given)
        shares = (self.layout.natural(theta) - offset) / width
        return transforms.each("unconstrain", self.prior.ranges, shares)

    def _inside(self, u: Theta, given: Given) -> tuple[Theta, Theta]:
        """Each threshold bent to stay before its first failure, with the log of that slope."""
        offset, width = self.uniform_ends(given)
        shares = (jnp.exp(edges_of(self.layout, given.rows)) - offset) / width
        edges = transforms.each("unconstrain", self.prior.ranges, shares)
        bends = jnp.isfinite(edges)
        past, short = special.softplus_pair(jnp.where(bends, u - edges, 0.0))
        lost = jnp.where(past > _ROUNDED, jnp.inf, 0.0)
        return jnp.where(bends, edges - short, u), jnp.where(bends, -past - lost, 0.0)

    def uniform_ends(self, given: Given) -> tuple[Any, Any]:
        """The lower ends and the widths of uniform priors; 0 and 1 under any other."""
        mine, (lower, upper) = [x is uniform_formula for x in self.prior.formulas], given.numbers
        if not any(mine):
            return 0.0, 1.0
        return jnp.where(np.array(mine), lower, 0), jnp.where(np.array(mine), upper - lower, 1)

    def log_jacobian(self, u: Array) -> Array:
        return transforms.each("log_slope", self.prior.ranges, u)

    def conditional(self, theta: Theta, given: Given) -> tuple[Theta, Theta]:
        """The shape and the log rate of each conjugate parameter, given the rest."""
        return self._updated(*self.layout.exposure(theta, given.rows), given)

    def _updated(self, failures: Theta, exposure: Theta, given: Given) -> tuple[Theta, Theta]:
        shape, rate = given.numbers[0] + failures, given.numbers[1] + exposure
        return jnp.where(self.conjugate, shape, 1), special.log(jnp.where(self.conjugate, rate, 1))

    @property
    def stacks(self) -> list[Stack]:
        return [stack for stack in self.layout.stacks(self.coupled) if stack.index.size]

    def silenced(self, theta: Theta) -> Theta:
        """With multipliers so small, where they are integrated out, that exposure adds nothing."""
        return jnp.where(self.collapsed, _SILENT, theta) if self.collapsed.any() else theta

    def from_terms(self, theta: Theta, log_prior: Theta, terms: list[Terms], given: Given) -> Value:
        """`terms` are those of each stack, at the silenced theta."""
        value = jnp.concatenate([each for each, _ in terms])
        value = value if self.problem.any() else value.sum(keepdims=True)
        if self.collapsed.any():
            each = map(functools.partial(_exposure, given.rows, len(theta)), self.stacks, terms)
            failures, exposure = (total(parts) for parts in zip(*each, strict=True))
            shape, log_rate = self._updated(failures, exposure, given)
            settled = shape * (special.log(shape) - log_rate - 1) - failures * _SILENT
            log_prior = jnp.where(self.collapsed, settled, log_prior)
            theta = jnp.where(self.collapsed, log_rate, theta)
        value += jnp.where(self.problem == np.arange(len(value))[:, None], log_prior, 0).sum(1)
        return Value(jnp.where(value < _OVERFLOWED, value, -jnp.inf), theta)

    def __call__(self, z: Array, given: Given) -> Value:
        theta, log_prior = self.transformed(z, given)
        at = given.rows, self.silenced(theta)
        terms = [self.layout.each_contribution(x, x.form.terms, *at) for x in self.stacks]
        return self.from_terms(theta, log_prior, terms, given)


def _exposure(rows: Prepared, size: int, stack: Stack, terms: Terms) -> tuple[Theta, Theta]:
    """One stack's part of `Layout.exposure`."""
    failed, none = rows.select(stack.lines, stack.causes).exact.failed, np.zeros(len(stack.lines))
    causes, slots = stack.form.multipliers(), range(stack.index.shape[1])
    counts = [sum((failed[:, cause] for cause in causes.get(i, ())), none) for i in slots]
    amounts = [terms[1].get(i, none) for i in slots]
    return stack.scatter(jnp.stack(counts, 1), size), stack.scatter(jnp.stack(amounts, 1), size)


def _spread(values: Array, index: np.ndarray, size: int) -> Array:
    """(size,): zeros with values put in, by a gather: on a CPU a scatter is a slow loop."""
    if len(index) == size:
        return values
    source = np.full(size, -1)
    source[index] = np.arange(len(index))
    return jnp.where(source >= 0, values[np.maximum(source, 0)], 0)
