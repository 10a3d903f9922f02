"""The log posterior density, on the scale where samplers move.

A sampler's coordinates z range over all real numbers. They are theta, except that a prior may
narrow a parameter's range, and that a `Stretch` may pull in a very long tail.

A *conjugate* parameter m multiplies cumulative hazards and has a gamma(a, b) prior. Given the rest
it is gamma(a + failures, b + exposure), in which the rest only shifts log m. So the marginal
density of the rest is, up to a constant, the joint density with log m at its conditional mode.

A *block* is a set of parameters whose posterior is independent of all others.
"""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlife._model.layout import Form, Layout
from jaxlife._model.terms import Terms
from jaxlife._numerics import special, transforms
from jaxlife._numerics.transforms import POSITIVE
from jaxlife._priors.bind import Structure
from jaxlife._priors.densities import gamma_formula


class Stretch(NamedTuple):
    """u = shift + z - strength softplus(-z), for each coordinate; zeros change nothing.

    Where no failure informs a parameter with a gamma(a, b) prior, its log has a tail of length 1/a
    that ends in a cliff of width 1. With a strength near 1/a, z is close to logistic.
    """

    shift: Any  # (P,)
    strength: Any  # (P,)

    def __call__(self, z: Array) -> tuple[Array, Array]:
        """u, and the log of du/dz."""
        u, slope = jax.jvp(
            lambda x: self.shift + x - self.strength * special.softplus(-x),
            (z,),
            (jnp.ones_like(z),),
        )
        return u, special.log(slope)


class Given(NamedTuple):
    """The data of one posterior."""

    terms: Terms
    numbers: Any  # (2, P), of the priors
    stretch: Stretch


class Value(NamedTuple):
    """The density at one point."""

    log_density: Any  # (B,): one term a block, never NaN
    theta: Any  # (P,); in the place of a parameter that is integrated out, the log of its rate


@dataclasses.dataclass(frozen=True)
class Density:
    """A sampler's static argument. With `collapse`, conjugate parameters are integrated out."""

    layout: Layout
    prior: Structure
    coupled: bool
    collapse: bool = False

    @functools.cached_property
    def has_gamma_prior(self) -> np.ndarray:
        pairs = zip(self.prior.formulas, self.prior.ranges, strict=True)
        return np.array([formula is gamma_formula and kind == POSITIVE for formula, kind in pairs])

    @functools.cached_property
    def conjugate(self) -> np.ndarray:
        """(P,)"""
        valid = not self.coupled and not self.prior.joint
        return self.layout.is_multiplier & self.has_gamma_prior & valid

    @property
    def collapsed(self) -> np.ndarray:
        """(P,)"""
        return self.conjugate & self.collapse

    @functools.cached_property
    def block(self) -> np.ndarray:
        """(P,): the block of each parameter. Where there are several, each is one strand."""
        block = np.zeros(self.layout.size, int)
        if self.layout.is_separate(self.coupled) and not self.prior.joint:
            groups = self.layout.groups(self.coupled)
            strands = [index for group in groups if group.index.size for index in group.index]
            for number, index in enumerate(strands):
                block[index] = number
        return block

    @property
    def members(self) -> np.ndarray:
        """(B, P): the coordinates of each block that a sampler moves."""
        return (self.block == np.arange(self.block.max() + 1)[:, None]) & ~self.collapsed

    def transformed(self, z: Array, given: Given) -> tuple[Array, Array]:
        """(P,) each: theta, and terms that sum to the log prior density of z."""
        ranges = self.prior.ranges
        u, log_prior = given.stretch(z)
        log_prior += self.log_jacobian(u)
        x = transforms.each("constrain", ranges, u)
        is_log = np.array([kind == POSITIVE for kind in ranges])
        takes_log = ~is_log & np.array([kind.lower >= 0 for kind in ranges])
        log_x = (
            jnp.where(takes_log, jnp.log(jnp.where(takes_log, x, 1)), u) if any(takes_log) else u
        )
        for formula in dict.fromkeys(self.prior.formulas):
            mine = np.flatnonzero([formula == other for other in self.prior.formulas])
            terms = formula(x[mine], log_x[mine], *given.numbers[:, mine])
            log_prior += _spread(terms, mine, len(z))
        for function in self.prior.joint:
            log_prior += jnp.reshape(function(self.layout.unflatten(x)), ()) / len(z)
        narrowed = np.flatnonzero([a != b for a, b in zip(ranges, self.layout.ranges, strict=True)])
        if len(narrowed):
            kinds = [self.layout.ranges[index] for index in narrowed.tolist()]
            u = u.at[narrowed].set(transforms.each("unconstrain", kinds, x[narrowed]))
        return u, log_prior

    def log_jacobian(self, u: Array) -> Array:
        return transforms.each("log_slope", self.prior.ranges, u)

    def conditional(self, theta: Array, given: Given) -> tuple[Array, Array]:
        """(P,) each: the shape and the log rate of each conjugate parameter, given the rest."""
        failures, exposure = self.layout.exposure(theta, given.terms)
        shape, rate = given.numbers[0] + failures, given.numbers[1] + exposure
        return jnp.where(self.conjugate, shape, 1), special.log(jnp.where(self.conjugate, rate, 1))

    def __call__(self, z: Array, given: Given) -> Value:
        theta, log_prior = self.transformed(z, given)
        reported = settled = theta
        if self.collapsed.any():
            shape, log_rate = self.conditional(theta, given)
            mode = special.log(shape) - log_rate
            log_prior = jnp.where(self.collapsed, given.numbers[0] * mode, log_prior)
            log_prior -= jnp.where(self.collapsed, given.numbers[1] * jnp.exp(mode), 0)
            reported, settled = (jnp.where(self.collapsed, x, theta) for x in (log_rate, mode))
        value = self._log_likelihoods(theta, settled, given.terms)
        value += jnp.where(self.block == np.arange(len(value))[:, None], log_prior, 0).sum(1)
        return Value(jnp.where(value < jnp.inf, value, -jnp.inf), reported)

    def _log_likelihoods(self, theta: Array, settled: Array, terms: Terms) -> Array:
        """(B,), with the multipliers of `settled`."""
        values = [
            jax.vmap(functools.partial(_strand_log_likelihood, group.form))(
                group.gather(theta), group.gather(settled), group.lines, group.terms(terms)
            )
            for group in self.layout.groups(self.coupled)
            if group.index.size
        ]
        each = jnp.concatenate(values)
        return each if self.block.any() else each.sum(keepdims=True)


def _strand_log_likelihood(
    form: Form, local: Any, settled: Array, line: Any, terms: Terms
) -> Array:
    # The other parameters are the very arrays that gave the exposure, so XLA reuses its sums.
    if multipliers := form.multipliers():
        local = [(settled if slot in multipliers else local)[slot] for slot in range(len(local))]
    return form.log_likelihood(local, line, terms)


def _spread(values: Array, index: np.ndarray, size: int) -> Array:
    """(size,): zeros with values put in, by a gather: on a CPU a scatter is a slow loop."""
    if len(index) == size:
        return values
    source = np.full(size, -1)
    source[index] = np.arange(len(index))
    return jnp.where(source >= 0, values[np.maximum(source, 0)], 0)
