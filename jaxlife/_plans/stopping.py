"""Stopping rules. Each is a pytree, so rules that differ only in numbers share a program."""

import abc
import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxlife._base import checks, limits
from jaxlife._base.errors import InputError, quoted
from jaxlife._numerics.arrays import namespace


class Stop(abc.ABC):
    """When a test stops. Build one from `at_failure`, `at_time`, `first_of` and `last_of`."""

    @abc.abstractmethod
    def fold(self, at_failure: Callable[[Any], Any], at_time: Callable[[Any], Any]) -> Any:
        """Score each simple rule by something that grows with time, and combine the scores."""

    def time_of(self, failure_time: Callable[[Any], Any]) -> Any:
        """The stop, given the time of the r-th failure: infinite for one that never comes."""
        return self.fold(failure_time, lambda time: time)

    def parts(self) -> list["Stop"]:
        """The simple rules inside."""
        return [self]

    def depth(self) -> int:
        return 0


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class AtFailure(Stop):
    failures: Any

    def fold(self, at_failure: Callable[[Any], Any], at_time: Callable[[Any], Any]) -> Any:
        return at_failure(self.failures)

    def __str__(self) -> str:
        return f"failure {self.failures}"


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class AtTime(Stop):
    time: Any

    def fold(self, at_failure: Callable[[Any], Any], at_time: Callable[[Any], Any]) -> Any:
        return at_time(self.time)

    def __str__(self) -> str:
        return "the last failure" if self.time == np.inf else f"time {self.time:.10g}"


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Combined(Stop):
    rules: tuple[Stop, ...]
    first: bool = dataclasses.field(metadata={"static": True})

    def fold(self, at_failure: Callable[[Any], Any], at_time: Callable[[Any], Any]) -> Any:
        scores = [rule.fold(at_failure, at_time) for rule in self.rules]
        xp = namespace(next((score for score in scores if isinstance(score, jax.Array)), None))
        return functools.reduce(xp.minimum if self.first else xp.maximum, scores)

    def parts(self) -> list[Stop]:
        return [part for rule in self.rules for part in rule.parts()]

    def depth(self) -> int:
        return 1 + max(rule.depth() for rule in self.rules)

    def __str__(self) -> str:
        *others, last = (f"({r})" if isinstance(r, Combined) else str(r) for r in self.rules)
        return f"the {'first' if self.first else 'last'} of {', '.join(others)} and {last}"


NEVER = AtTime(np.inf)


def at_failure(failures: int) -> Stop:
    """Stop at this failure, counted over all lines and causes.

    Examples:
        >>> stop = jl.plans.at_failure(8)
        >>> print(jl.Plan(20, stop))
        Put 20 units on test; stop at failure 8.
    """
    return AtFailure(checks.whole("failures", failures))


def at_time(time: float) -> Stop:
    """Stop at this time. A failure at exactly that time is seen.

    Examples:
        >>> stop = jl.plans.at_time(100)
        >>> print(jl.Plan(20, stop))
        Put 20 units on test; stop at time 100.
    """
    return AtTime(checks.positive("time", time))


def first_of(*rules: Stop) -> Stop:
    """Stop as soon as any of these rules would.

    Examples:
        >>> stop = jl.plans.first_of(jl.plans.at_failure(8), jl.plans.at_time(100))
        >>> print(jl.Plan(20, stop))
        Put 20 units on test; stop at the first of failure 8 and time 100.
    """
    return _combine(rules, first=True)


def last_of(*rules: Stop) -> Stop:
    """Stop only when all of these rules would.

    Examples:
        >>> stop = jl.plans.last_of(jl.plans.at_failure(8), jl.plans.at_time(100))
        >>> print(jl.Plan(20, stop))
        Put 20 units on test; stop at the last of failure 8 and time 100.
    """
    return _combine(rules, first=False)


def as_stop(rule: object) -> Stop:
    if not isinstance(rule, Stop):
        raise InputError(
            f"{quoted(rule)} is not a stopping rule. Build one from at_failure, at_time, first_of "
            "and last_of in jl.plans."
        )
    return rule


def _combine(rules: tuple[Stop, ...], first: bool) -> Stop:
    if not rules:
        raise InputError("first_of and last_of need at least one stopping rule.")
    combined = Combined(tuple(map(as_stop, rules)), first)
    if combined.depth() > limits.NESTING or len(combined.parts()) > 10 * limits.NESTING:
        raise InputError(
            f"A stopping rule may be nested {limits.NESTING} deep and have "
            f"{10 * limits.NESTING} parts. Simplify it."
        )
    return combined if len(rules) > 1 else rules[0]
