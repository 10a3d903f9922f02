"""The one log-likelihood, for the rows of one line.

A failure of cause j at t adds log h_j(t), and every unit that leaves at t, failed or withdrawn,
subtracts the sum over j of H_j(t). Other rows extend that:

- a unit observed only from an entry age gets back the cumulative hazard at that age;
- a failure with a masked cause adds the log of the sum of the hazards;
- a failure in (a, b] subtracts H(a), and adds the log of the chance of failing by b, of its cause;
- a unit seen only because it failed by some age subtracts the log of the chance of that.

A group of k units leaves at its first failure, so it subtracts k times as much. No combinatorial
constant is added.
"""

from collections.abc import Callable, Mapping

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxlife._model import hazards
from jaxlife._model.hazards import Hazard, Life, by_cause, total
from jaxlife._model.prepared import Prepared, PreparedArrays
from jaxlife._model.shares import Column, Interval, log_cause_shares
from jaxlife._numerics import special
from jaxlife._numerics.arrays import row_sum

LifeOf = Callable[[Mapping[str, Array]], Life]  # from covariates, a scalar or a row's worth each


def weighted_sum(weights: Column, values: Column) -> Float[Array, ""]:
    """A row of weight 0 adds 0, even where its value is not finite."""
    return row_sum(jnp.where(weights != 0, weights * values, 0.0))


def expected_failures(life: Life, arrays: PreparedArrays) -> list[Array]:
    """For each cause, the cumulative hazard that these units lived through."""

    def of(hazard: Hazard) -> list[Array]:
        if arrays.log_entry is None and not any(map(jnp.ndim, hazard.log_multipliers)):
            shared = hazard.law.summed_hazard(arrays.at_risk, arrays.at("time"))
            return [jnp.exp(log) * shared for log in hazard.log_multipliers]
        lived = arrays.at_risk * hazard.law.cumulative_hazard(arrays.at("time"))
        if arrays.log_entry is not None and arrays.entering is not None:
            lived -= arrays.entering * hazard.law.cumulative_hazard(arrays.at("entry"))
        shared = row_sum(lived)
        return [
            row_sum(jnp.exp(log) * lived) if jnp.ndim(log) else jnp.exp(log) * shared
            for log in hazard.log_multipliers
        ]

    return by_cause(life, of)


def _exact_failures(life: Life, arrays: PreparedArrays) -> Array:
    terms = []
    for hazard in life:
        failures = total([arrays.failures[cause] for cause in hazard.causes])
        terms.append(weighted_sum(failures, hazard.law.log_hazard(arrays.at("time"))))
        for cause, log in zip(hazard.causes, hazard.log_multipliers, strict=True):
            varies = jnp.ndim(log) > 0
            terms.append(
                weighted_sum(arrays.failures[cause], log) if varies else arrays.failed[cause] * log
            )
    if arrays.masked is not None:
        any_cause = special.log_sum_exp(hazards.log_hazards(life, arrays.at("time")))
        terms.append(weighted_sum(arrays.masked, any_cause))
    return total(terms)


def _interval_failures(life: Life, rows: Prepared) -> Array:
    arrays, group_size = rows.interval, rows.group_size
    assert arrays is not None
    failures = arrays.all_failures()
    before = jnp.where(arrays.at_risk > 0, hazards.cumulative_hazard(life, arrays.at("time")), 0.0)
    gap = hazards.cumulative_hazard(life, arrays.at("upper")) - before
    gap = jnp.where(failures > 0, jnp.where(gap > 700, 700.0, gap), 1.0)
    terms = [weighted_sum(failures, special.log1mexp(gap * group_size))]
    causes = sorted(cause for hazard in life for cause in hazard.causes)
    if len(causes) > 1:
        interval = Interval(arrays.at("time"), arrays.at("upper"), arrays.at_risk > 0, group_size)
        shares = log_cause_shares(life, interval, before, gap, rows.movable is not None)
        terms += [
            weighted_sum(arrays.failures[c], log) for c, log in zip(causes, shares, strict=True)
        ]
    return total(terms)


def _log_chance_seen(life: Life, arrays: PreparedArrays) -> Array:
    """Of right-truncated units: that each, alive at its entry, fails by its truncation age."""
    assert arrays.log_truncation is not None and arrays.truncated is not None
    before: Array | float = 0.0
    if arrays.log_entry is not None and arrays.entering is not None:
        entered = hazards.cumulative_hazard(life, arrays.at("entry"))
        before = jnp.where(arrays.entering > 0, entered, 0.0)
    # Where failure is certain H may overflow, and spoil derivatives even from a branch not taken.
    rise = hazards.cumulative_hazard(hazards.frozen(life), arrays.at("truncation")) - before
    matters = (arrays.truncated > 0) & (rise < 700)
    end = hazards.cumulative_hazard(life, arrays.at("truncation").where(matters, arrays.at("time")))
    log_chance = special.log1mexp(jnp.where(matters, end - before, 1.0))
    # A chance that underflows must not pass for an infinite likelihood.
    log_chance = jnp.where(rise > 1e-290, log_chance, jnp.inf)
    return weighted_sum(jnp.where(matters, arrays.truncated, 0.0), log_chance)


def line_log_likelihood(life_of: LifeOf, rows: Prepared) -> Array:
    life = life_of(rows.exact.covariates)
    if rows.exact.survivors is not None:  # log h - H is the log density
        law, (log_time, counts) = life[0].law, rows.exact.survivors
        failed = weighted_sum(rows.exact.failures[0], law.log_density(rows.exact.log_time))
        return failed - weighted_sum(counts, law.cumulative_hazard(log_time))
    value = _exact_failures(life, rows.exact) - total(expected_failures(life, rows.exact))
    if rows.exact.truncated is not None:
        value -= _log_chance_seen(life, rows.exact)
    if rows.interval is not None:
        life = life_of(rows.interval.covariates)
        value += _interval_failures(life, rows)
        value -= total(expected_failures(life, rows.interval))
        if rows.interval.truncated is not None:
            value -= _log_chance_seen(life, rows.interval)
    return value
