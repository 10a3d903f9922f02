"""The life of a unit: independent competing causes, each with its own hazard."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxlife._families.law import LOG_NEVER, Law, When
from jaxlife._numerics import special
from jaxlife._numerics.roots import invert

# A share of cured units below exp(-23) may be only the rounding of a formula.
_CURED = 23.0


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
    return [Hazard(law.frozen(), causes, lax.stop_gradient(logs)) for law, causes, logs in life]


def cumulative_hazard(life: Life, when: When) -> Array:
    return total([hazard.multiplier() * hazard.law.cumulative_hazard(when) for hazard in life])


def log_hazards(life: Life, when: When) -> list[Array]:
    """One for each cause."""

    def of(hazard: Hazard) -> list[Array]:
        shared = hazard.law.log_hazard(when)
        return [shared + log_multiplier for log_multiplier in hazard.log_multipliers]

    return by_cause(life, of)


def log_time_at(life: Life, hazard: Array) -> Array:
    """The log of the time at which the cumulative hazard of all causes reaches `hazard`."""
    if len(life) == 1:
        return life[0].law.log_time(hazard / life[0].multiplier())
    target, never = special.log(hazard), LOG_NEVER if may_be_cured(life) else None
    return invert(lambda x: special.log(cumulative_hazard(life, x)), target, never=never)


def may_be_cured(life: Life) -> bool:
    return all(hazard.law.may_level_off() for hazard in life)


def is_cured(life: Life) -> Array:
    """Whether some units never fail."""
    return log_time_at(frozen(life), jnp.array(_CURED)) == LOG_NEVER


def final_hazard(life: Life, most: float) -> Array:
    """The cumulative hazard that a unit reaches in the end, or `most` if that is less."""
    if not may_be_cured(life):
        return jnp.array(most)
    still = frozen(life)
    # A formula's derivatives, and then its values, may overflow once it has levelled off.
    end = invert(lambda x: cumulative_hazard(still, x), jnp.array(_CURED), derivatives=False)
    limit = cumulative_hazard(still, end - 1e-3 * (1 + jnp.abs(end)))
    reached = cumulative_hazard(life, log_time_at(still, limit * (1 - 1e-13)))
    return jnp.where(is_cured(life), reached, most)
