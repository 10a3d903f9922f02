"""Arithmetic on functions of time that keeps their distance from their limits.

As time falls to 0 or grows without end, most parts of a distribution function tend to a limit that
depends only on the parameters. Each `Part` is therefore also held as that limit plus a gap. Where
limits cancel, as in 1 - exp(-t), the result is taken from the gaps and loses no digit.

Limit plus gap is the value at any time. So a wrong guess of a limit costs accuracy, and nothing
else. Whether limits cancel is decided before compilation, at one arbitrary set of parameters.
"""

import functools
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxlife._numerics.wide import Wide

Lazy = Callable[[], Wide]  # only what the result needs is traced
_VANISHED = 1e-3


class Limit(NamedTuple):
    sample: Any  # at the arbitrary parameters; exactly 0 where the limit is 0 at all of them
    value: Lazy
    gap: Lazy | None  # None for a part that does not depend on time


class Part:
    """`far` has samples of it at a very early and a very late time, and `limits` those ends'."""

    def __init__(self, value: Lazy, far: Any, limits: Iterable[Limit | None] = (None, None)):
        self.value, self.far = functools.cache(value), np.zeros(2) + far
        self.terms: tuple[Part, ...] = ()  # if it is a sum
        self.limits: list[Limit | None] = []
        for limit, sample in zip(limits, self.far, strict=True):
            if limit is not None and limit.gap is None:
                self.limits.append(limit)
            elif abs(sample) < _VANISHED if limit is None else limit.sample == 0:
                self.limits.append(Limit(0.0, lambda: Wide(0.0), self.value))
            elif limit is None or not np.isfinite(limit.sample):
                self.limits.append(None)
            else:
                self.limits.append(Limit(limit.sample, *map(functools.cache, limit[1:])))  # type: ignore[arg-type]

    @property
    def is_constant(self) -> bool:
        return self.limits[0] is not None and self.limits[0].gap is None


def constant(value: Wide | Lazy, sample: Any) -> Part:
    lazy = functools.cache(value if callable(value) else lambda: value)
    return Part(lazy, sample, [Limit(np.float64(sample), lazy, None)] * 2)


def number(value: float) -> Part:
    return constant(Wide(float(value)), value)


def _each(rule: Callable[..., Limit | None], *parts: Part) -> list[Limit | None]:
    ends = zip(*(part.limits for part in parts), strict=True)
    return [rule(*limits) if all(limits) else None for limits in ends]


def _sum(*terms: Lazy | None) -> Lazy | None:
    found = [term for term in terms if term]
    return (lambda: functools.reduce(Wide.plus, [term() for term in found])) if found else None


def _product(a: Lazy | None, b: Lazy | None) -> Lazy | None:
    return (lambda: a().times(b())) if a and b else None


def negate(x: Part) -> Part:
    def rule(a: Limit) -> Limit:
        return Limit(-a.sample, lambda: a.value().negated(), _product(a.gap, lambda: Wide(-1.0)))

    return Part(lambda: x.value().negated(), -x.far, _each(rule, x))


def add(x: Part, y: Part) -> Part:
    choices: list[Lazy] = [lambda: x.value().plus(y.value())]

    def rule(a: Limit, b: Limit) -> Limit:
        gap, sample, other = _sum(a.gap, b.gap), a.sample + b.sample, choices[-1]

        def size(*parts: Any) -> Any:
            return sum(jnp.abs(part().plain()) for part in parts)

        def better() -> Wide:
            assert gap is not None
            if not (a.gap and b.gap):
                return gap()
            return gap().where(size(a.gap, b.gap) < size(x.value, y.value), other())

        if gap and abs(sample) < 1e-13 * abs(a.sample):
            choices.append(better)
            sample = 0.0
        return Limit(sample, lambda: a.value().plus(b.value()), gap)

    limits = _each(rule, x, y)
    total = Part(choices[-1], x.far + y.far, limits)
    total.terms = x, y
    return total


def subtract(x: Part, y: Part) -> Part:
    return add(x, negate(y))


def multiply(x: Part, y: Part) -> Part:
    def rule(a: Limit, b: Limit) -> Limit:
        gap = _sum(_product(a.gap, y.value), _product(a.value, b.gap))
        return Limit(a.sample * b.sample, lambda: a.value().times(b.value()), gap)

    far = np.where((x.far == 0) | (y.far == 0), 0.0, x.far * y.far)
    return Part(lambda: x.value().times(y.value()), far, _each(rule, x, y))


def divide(x: Part, y: Part) -> Part:
    if x in y.terms and not x.is_constant:  # both may grow without end, towards a ratio of 1
        share = divide(number(1), add(number(1), divide(y.terms[x is y.terms[0]], x)))
        return Part(lambda: x.value().over(y.value()), share.far, share.limits)

    def rule(a: Limit, b: Limit) -> Limit | None:
        def value() -> Wide:
            return a.value().over(b.value())

        top = _sum(a.gap, _product(lambda: value().negated(), b.gap))
        gap = _product(top, lambda: Wide(1.0).over(y.value()))
        return Limit(a.sample / b.sample, value, gap) if b.sample else None

    return Part(lambda: x.value().over(y.value()), x.far / y.far, _each(rule, x, y))


def exp(x: Part) -> Part:
    def rule(a: Limit) -> Limit | None:
        def value() -> Wide:
            return Wide(1.0, a.value().plain() if a.sample or not a.gap else None)

        gap = a.gap and _product(value, lambda: a.gap().expm1())  # type: ignore[misc]
        return Limit(np.exp(a.sample), value, gap) if a.sample > -700 else None

    return Part(lambda: Wide(1.0, x.value().plain()), np.exp(x.far), _each(rule, x))


def log(x: Part, of_zero: float | None = None) -> Part:
    """`of_zero` stands for the log of 0, whose derivatives would not be numbers."""

    def whole() -> Wide:
        factor, exponent = x.value()
        if of_zero is None or isinstance(factor, float):
            return x.value()
        return Wide(1.0, of_zero).where(factor == 0, Wide(factor, exponent))

    choices: list[Lazy] = [lambda: Wide(whole().log())]

    def rule(a: Limit) -> Limit | None:
        def gap() -> Wide:
            assert a.gap is not None
            if is_one:
                return a.gap().log1p(whole())
            return a.gap().over(a.value()).log1p(whole().over(a.value()))

        if is_one := a.gap is not None and abs(a.sample - 1) < 1e-13:
            choices.append(gap)
        sample = 0.0 if is_one else np.log(a.sample)
        return Limit(sample, lambda: Wide(a.value().log()), a.gap and gap) if a.sample > 0 else None

    limits = _each(rule, x)
    return Part(choices[-1], np.log(x.far), limits)


def power(x: Part, y: Part) -> Part:
    return exp(multiply(y, log(x, of_zero=-1e30)))


def whole_power(x: Part, order: int) -> Part:
    """Of a number of either sign."""
    if order < 0:
        return divide(number(1), whole_power(x, -order))
    if order < 2:
        return x if order else number(1)
    half = whole_power(x, order // 2)
    return multiply(multiply(half, half), x) if order % 2 else multiply(half, half)


def select(first: Any, far: np.ndarray, x: Part, y: Part) -> Part:
    """x where `first` holds, and y elsewhere. `far` is that condition at both ends."""

    def limit_at(end: int) -> Limit | None:
        limit = (x if far[end] else y).limits[end]
        if limit is None or np.isnan(far[end]):
            return None

        def gap(part: Part) -> Wide:
            own = part.limits[end]
            if own is None or own.sample != limit.sample:
                return part.value().plus(limit.value().negated())
            return own.gap() if own.gap else Wide(0.0)

        return limit._replace(gap=lambda: gap(x).where(first, gap(y)))

    samples = np.where(np.isnan(far), np.nan, np.where(far, x.far, y.far))
    return Part(lambda: x.value().where(first, y.value()), samples, map(limit_at, range(2)))
