"""A law whose parameters follow a stress that changes in time.

Under cumulative exposure a unit enters each stage at the age that the new stress would have taken
to wear it as much. Under a tampered failure rate it keeps its own age, and only the hazard changes.
"""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxlife._families.law import Law, Time, When
from jaxlife._model.covariates import Term
from jaxlife._model.hazards import total
from jaxlife._sample.profiles import change_times

LATEST = 690.0  # a log time that floats still hold

Rises = Sequence[Any]  # of each slope's term, from what it is in a law's `values`


@dataclasses.dataclass(frozen=True)
class Stressed(Law):
    """Its `values` are those in the first stage; under a ramp, at the centres of the terms."""

    profile: Mapping[str, Array] = dataclasses.field(default_factory=dict)  # scalars
    # For each term that changes: the parameter, or None for the multiplier; the term; its slope;
    # and what the term is in the `values`.
    slopes: tuple[tuple[str | None, Term, Array, Array], ...] = ()
    tampered: bool = False
    stretches: tuple[float, ...] = ()  # of each slope's parameter, if all have one: see `_stretch`

    def mapped(self, function: Callable[[Array], Array]) -> "Stressed":
        plain = Law.mapped(self, function)
        slopes = tuple((name, term, function(slope), at) for name, term, slope, at in self.slopes)
        return dataclasses.replace(self, values=plain.values, given=plain.given, slopes=slopes)

    def plain(self) -> Law:
        return Law(self.family, self.values, self.given)

    def rises(self, stress: Mapping[str, Array]) -> Rises:
        return [term(stress) - origin for _, term, _, origin in self.slopes]

    def _moves(self, rises: Rises) -> list[Array]:
        return [x[2] * rise for x, rise in zip(self.slopes, rises, strict=True)]

    def under(self, rises: Rises) -> tuple[Law, Any]:
        """The law at a constant stress, and the log of what multiplies its hazard there."""
        values: dict[Any, Any] = {**self.values, None: 0.0}
        for (name, *_), move in zip(self.slopes, self._moves(rises), strict=True):
            values[name] = values[name] + move
        log_multiplier = values.pop(None)
        return Law(self.family, values, self.given), log_multiplier

    def log_speed(self, rises: Rises) -> Array:
        """Of ageing on the clock of the plain law, where the stress acts on a scale of time."""
        if self.stretches:
            return -total([x * y for x, y in zip(self.stretches, self._moves(rises), strict=True)])
        law, log_multiplier = self.under(rises)
        level = jnp.array(1e-9 if self.plain().may_level_off() else 1.0)
        return self.plain().log_time(level) - law.log_time(level * jnp.exp(-log_multiplier))

    def changes(self) -> list[Array]:
        return list(map(jnp.log, change_times(self.profile)))


def as_time(when: When) -> Time:
    return when if isinstance(when, Time) else Time(when)
