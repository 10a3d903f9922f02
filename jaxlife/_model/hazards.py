"""The life of a unit: independent competing causes, each with its own hazard."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxlife._families.law import Law
from jaxlife._numerics import special
from jaxlife._numerics.roots import invert


class Hazard(NamedTuple):
    """Causes whose hazards are multiples of one law's, so that it is evaluated once for all."""

    law: Law
    causes: tuple[int, ...]
    log_multipliers: tuple[Any, ...]  # one a cause

    def multiplier(self) -> Array:
        return sum(map(jnp.exp, self.log_multipliers[1:]), jnp.exp(self.log_multipliers[0]))


Life = Sequence[Hazard]


def total(values: Sequence[Array]) -> Array:
    return sum(values[1:], values[0])


def by_cause(life: Life, value: Callable[[Hazard], Sequence[Array]]) -> list[Array]:
    """Gather what each hazard gives for its causes, in the order of the causes."""
    found = {c: v for hazard in life for c, v in zip(hazard.causes, value(hazard), strict=True)}
    return [found[cause] for cause in sorted(found)]


def only_cause(life: Life, cause: int) -> Life:
    """The life that a unit would have if no other cause acted."""
    return [
        Hazard(hazard.law, (0,), (hazard.log_multipliers[hazard.causes.index(cause)],))
        for hazard in life
        if cause in hazard.causes
    ]


def frozen(life: Life) -> Life:
    """The same hazards, hidden from autodiff."""
    return [
        Hazard(Law(law.family, lax.stop_gradient(law.values)), causes, lax.stop_gradient(logs))
        for law, causes, logs in life
    ]


def cumulative_hazard(life: Life, log_time: Array) -> Array:
    return total([hazard.multiplier() * hazard.law.cumulative_hazard(log_time) for hazard in life])


def log_hazards(life: Life, log_time: Array) -> list[Array]:
    """One for each cause."""

    def of(hazard: Hazard) -> list[Array]:
        shared = hazard.law.log_hazard(log_time)
        return [shared + log_multiplier for log_multiplier in hazard.log_multipliers]

    return by_cause(life, of)


def log_time_at(life: Life, hazard: Array) -> Array:
    """The log of the time at which the cumulative hazard of all causes reaches `hazard`."""
    if len(life) == 1:
        return life[0].law.log_time(hazard / life[0].multiplier())
    return invert(lambda x: special.log(cumulative_hazard(life, x)), special.log(hazard))
