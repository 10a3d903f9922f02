"""Draw the first failure among some units, by inverting their cumulative hazards."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxlife._families.law import LOG_NEVER, Time
from jaxlife._model.hazards import Hazard, Life
from jaxlife._model.layout import Layout, Theta
from jaxlife._numerics import interpolation, random, special
from jaxlife._numerics.random import Seed
from jaxlife._simulation.schedule import Schedule

_LOG_RANGE = 690.0  # lifetimes are kept within the range of floats
_LOG_CURED = 700.0
NEVER = math.exp(695.0)  # only the cured live longer
_LOWEST = -19.0  # the log of a cumulative hazard at which its table starts

Tables = Float[Array, "*lines causes pieces terms"]  # of each hazard's log time, by its log level


def inverse_tables(layout: Layout, schedule: Schedule, theta: Theta) -> Tables | None:
    """Tests that share one truth share the search for roots, where a family needs one."""
    families = (family for row in layout.families for family in row)
    if schedule.covariates or not any(family.searches_for_inverse() for family in families):
        return None

    def of_line(life: Life, line: Array) -> Tables:
        tables = [jnp.zeros(interpolation.GRID.shape)] * len(layout.causes)
        for number, hazard in enumerate(life):
            if hazard.law.family.searches_for_inverse():
                levels = np.exp(_LOWEST + interpolation.GRID) / hazard.multiplier()
                found = hazard.law.log_time(levels, derivatives=False)
                tables[number] = interpolation.interpolate(
                    jnp.where(found < _LOG_RANGE, found, jnp.nan)
                )
        return jnp.stack(tables)

    return layout.each_line(of_line, theta, None)


def first_failure(
    life: Life,
    seed: Seed,
    index: Array,
    units: Array,
    after: Array | None = None,
    tables: Tables | None = None,
) -> tuple[Array, Array]:
    """The time and the cause of the first failure among `units` that are alive at time `after`."""
    start = None if after is None else Time.of(after)
    log_time, cause, _ = first_log_failure(life, seed, index, units, start, tables)
    return jnp.exp(log_time), cause


def first_log_failure(
    life: Life,
    seed: Seed,
    index: Array,
    units: Array,
    after: Time | None,
    tables: Tables | None,
    reached: Array | None = None,
) -> tuple[Array, Array, Array]:
    """The same in log time, with the level of H at which the last of the hazards would strike.

    Each strikes where its H has risen by Exp(1) / units, and the earliest wins. If a life has one
    hazard, the level that it had `reached` at `after` need not be found again.
    """
    earliest: tuple[Array, ...] = ()
    for number, hazard in enumerate(life):
        level, known = random.exponential(random.fold(seed, 2 * number), index), None
        level /= units * hazard.multiplier()
        if reached is not None and len(life) == 1:
            level += reached
        elif after is not None:
            level += jnp.where(after.log > -jnp.inf, hazard.law.cumulative_hazard(after), 0.0)
        if tables is not None and hazard.law.family.searches_for_inverse():
            place = special.log(level * hazard.multiplier()) - _LOWEST
            known = interpolation.evaluate(tables[number], place)
        latest = min(_LOG_RANGE, math.log(hazard.law.family.max_time) - 1e-15)
        found = hazard.law.log_time(level, derivatives=False, known=known)
        strikes = jnp.clip(found, -_LOG_RANGE, latest)
        if hazard.law.may_level_off():
            never = (found == LOG_NEVER) | (False if after is None else after.log == _LOG_CURED)
            strikes = jnp.where(never, _LOG_CURED, strikes)
        cause = _pick_cause(hazard, random.uniform(random.fold(seed, 2 * number + 1), index))
        if earliest:
            cause = jnp.where(strikes < earliest[0], cause, earliest[1])
            strikes = jnp.minimum(strikes, earliest[0])
        earliest = strikes, cause
    return earliest[0], earliest[1], level


def _pick_cause(hazard: Hazard, draw: Array) -> Array:
    cause, passed = jnp.full(draw.shape, hazard.causes[0]), jnp.zeros(())
    for log_multiplier, following in zip(hazard.log_multipliers, hazard.causes[1:], strict=False):
        passed += jnp.exp(log_multiplier) / hazard.multiplier()
        cause = jnp.where(draw > passed, following, cause)
    return cause
