"""Numbers of either sign that neither overflow nor underflow."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxlife._numerics import special
from jaxlife._numerics.remainders import exp_ratio, log_ratio

_LARGEST = 600.0  # a log; the product of such a number and 0 is still 0


def _is_one(x: Any) -> bool:
    return isinstance(x, float) and x == 1


class Wide(NamedTuple):
    """factor * exp(exponent). Unlike a log and a sign, it is smooth where it passes through 0."""

    factor: Any
    exponent: Any = None

    def plain(self) -> Any:
        if self.exponent is None:
            return self.factor
        return self.factor * jnp.exp(jnp.minimum(self.exponent, _LARGEST))

    def log(self) -> Any:
        if _is_one(self.factor):
            return 0.0 if self.exponent is None else self.exponent
        log = special.log(jnp.asarray(self.factor, float))
        return log if self.exponent is None else log + self.exponent

    def negated(self) -> "Wide":
        return Wide(-self.factor, self.exponent)

    def times(self, other: "Wide") -> "Wide":
        (a, x), (b, y) = self, other
        factor = b if _is_one(a) else a if _is_one(b) else a * b
        return Wide(factor, y if x is None else x if y is None else x + y)

    def over(self, other: "Wide") -> "Wide":
        factor = 1.0 if _is_one(other.factor) else jnp.divide(1.0, other.factor)
        return self.times(Wide(factor, None if other.exponent is None else -other.exponent))

    def plus(self, other: "Wide") -> "Wide":
        if self.exponent is other.exponent:
            return Wide(self.factor + other.factor, self.exponent)
        first = _or_zero(self.exponent) > _or_zero(other.exponent)
        large, small = self.where(first, other), other.where(first, self)
        factor = large.factor + small.factor * jnp.exp(small.exponent - large.exponent)
        return Wide(factor, large.exponent)

    def where(self, condition: Array, other: "Wide") -> "Wide":
        factor = jnp.where(condition, self.factor, other.factor)
        if self.exponent is other.exponent:
            return Wide(factor, self.exponent)
        return Wide(factor, jnp.where(condition, _or_zero(self.exponent), _or_zero(other.exponent)))

    def expm1(self) -> "Wide":
        x = self.plain()
        near = jnp.abs(x) < 1
        close = self.times(Wide(exp_ratio(jnp.where(near, x, 0.0))))
        rest = jnp.sign(x) * (1 - jnp.exp(-jnp.abs(x)))
        return close.where(near, Wide(rest, jnp.where(x > 0, x, 0.0)))

    def log1p(self, whole: "Wide") -> "Wide":
        """`whole` is 1 + self, as it is best known far from 1."""
        x = self.plain()
        near = jnp.abs(x) < 0.5
        close = self.times(Wide(log_ratio(jnp.where(near, x, 0.0))))
        return close.where(near, Wide(whole.log()))


def _or_zero(exponent: Any) -> Any:
    return 0.0 if exponent is None else exponent
