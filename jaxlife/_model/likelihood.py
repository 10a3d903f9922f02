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

from collections.abc import Callable, Mapping, Sequence

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxlife._families.law import Time
from jaxlife._model import hazards
from jaxlife._model.hazards import Hazard, Life, by_cause, total
from jaxlife._model.prepared import Prepared, PreparedArrays
from jaxlife._numerics import special
from jaxlife._numerics.arrays import row_sum
from jaxlife._numerics.quadrature import unit_rule

Column = Float[Array, " rows"]
Nodes = Float[Array, "nodes rows"]
LifeOf = Callable[[Mapping[str, Array]], Life]  # from covariates, a scalar or a row's worth each


def _weighted(weights: Column, values: Column) -> Float[Array, ""]:
    return row_sum(jnp.where(weights != 0, weights * values, 0.0))


def expected_failures(life: Life, arrays: PreparedArrays) -> list[Array]:
    """For each cause, the cumulative hazard that these units lived through."""

    def of(hazard: Hazard) -> list[Array]:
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
        terms.append(_weighted(failures, hazard.law.log_hazard(arrays.at("time"))))
        for cause, log in zip(hazard.causes, hazard.log_multipliers, strict=True):
            varies = jnp.ndim(log) > 0
            terms.append(
                _weighted(arrays.failures[cause], log) if varies else arrays.failed[cause] * log
            )
    if arrays.masked is not None:
        any_cause = special.log_sum_exp(hazards.log_hazards(life, arrays.at("time")))
        terms.append(_weighted(arrays.masked, any_cause))
    return total(terms)


def _failure_times(
    life: Life, before: Column, gap: Column, group_size: Array
) -> tuple[Nodes, Nodes]:
    """Log times and log weights, for a mean over the time of such a failure.

    A cause can take over abruptly. So the interval is cut where each hazard sets in, and each
    panel gets a rule of its own, whose nodes crowd towards its ends.
    """
    ends = hazards.log_time_at(life, jnp.maximum(jnp.stack([before, before + gap]), 1e-290))
    onsets = []
    for hazard in life:
        first, last = hazard.law.cumulative_hazard(ends)
        slight = 1e-3 * jnp.minimum(last - first, 1 / (hazard.multiplier() * group_size))
        onsets.append(hazard.law.log_time(jnp.maximum(first + slight, 1e-290)))
    cuts = jnp.nan_to_num(hazards.cumulative_hazard(life, jnp.stack(onsets)) - before)
    edges = jnp.concatenate([0 * gap[None], jnp.sort(jnp.clip(cuts, 0, gap), 0), gap[None]])
    edges = edges[:, None] * group_size
    passed, rise = edges[:-1], jnp.diff(edges, axis=0)  # (panels, 1, N)

    points, complements, weights = (x[:, None] for x in unit_rule(49))
    failing, surviving = -jnp.expm1(-rise) * points, complements + jnp.exp(-rise) * points
    risen = jnp.where(failing < 0.5, -jnp.log1p(-failing), -jnp.log(surviving))
    level = jnp.maximum(before + (passed + risen) / group_size, 1e-290).reshape(-1, len(gap))
    mass = jnp.exp(-passed) * -jnp.expm1(-rise)
    return hazards.log_time_at(life, level), jnp.log(weights * mass / mass.sum(0)).reshape(
        level.shape
    )


def _gained(
    life: Life, ends: Sequence[Time], before: Column, gap: Column, group_size: Array
) -> list[Column]:
    """What each cause's share gains as the ends of the interval move: 0, but for its derivatives.

    An end sweeps up the density times its shift. Half way along, that is right to second order.
    """
    before, gap = lax.stop_gradient((before, gap))
    log_chance = special.log1mexp(gap * group_size) - jnp.log(group_size)

    def swept(end: Time) -> list[Column]:
        shift = end.log - lax.stop_gradient(end.log)
        middle = end.moved(-shift / 2)
        risen = hazards.cumulative_hazard(life, middle) - before
        logs = [x + middle.log - group_size * risen for x in hazards.log_hazards(life, middle)]
        return [shift * jnp.exp(jnp.where(x < jnp.inf, x - log_chance, -jnp.inf)) for x in logs]

    # Where failure is certain the upper end does not matter, and a formula may overflow there.
    lower, upper = ends[0], ends[1].where(gap < 700, lax.stop_gradient(ends[0]))
    return [late - early for early, late in zip(swept(lower), swept(upper), strict=True)]


def log_cause_shares(
    life: Life, before: Column, gap: Column, group_size: Array, ends: Sequence[Time] = ()
) -> list[Column]:
    """The log chance of each cause, for a failure while H rises from `before` by `gap`.

    Where hazards are not proportional this is the mean of h_j / h over the failure's time. The
    nodes are quantiles of that time, hidden from autodiff: the ends of the interval do not move
    with the parameters, so the derivative of the integral is the integral of the derivative.
    Give the `ends` where they do move.
    """
    if len(life) == 1:
        logs = by_cause(life, lambda hazard: hazard.log_multipliers)
    else:
        nodes, log_weights = _failure_times(
            hazards.frozen(life), *lax.stop_gradient((before, gap, group_size))
        )
        alive = -group_size * hazards.cumulative_hazard(life, nodes)
        densities = [log + alive for log in hazards.log_hazards(life, nodes)]
        scale = log_weights - lax.stop_gradient(special.log_sum_exp(densities))
        shares = [jnp.exp(density + scale).sum(0) for density in densities]
        if ends:
            shares = list(map(jnp.add, shares, _gained(life, ends, before, gap, group_size)))
        logs = [jnp.log(share + 1e-150) for share in shares]
    return [log - special.log_sum_exp(logs) for log in logs]


def _interval_failures(life: Life, rows: Prepared) -> Array:
    arrays, group_size = rows.interval, rows.group_size
    assert arrays is not None
    known = arrays.failures.sum(0)
    failures = known if arrays.masked is None else known + arrays.masked
    before = jnp.where(arrays.at_risk > 0, hazards.cumulative_hazard(life, arrays.at("time")), 0.0)
    gap = hazards.cumulative_hazard(life, arrays.at("upper")) - before
    gap = jnp.where(failures > 0, jnp.where(gap > 700, 700.0, gap), 1.0)
    terms = [_weighted(failures, special.log1mexp(gap * group_size))]
    causes = sorted(cause for hazard in life for cause in hazard.causes)
    if len(causes) > 1:
        ends = () if rows.movable is None else (arrays.at("time"), arrays.at("upper"))
        shares = log_cause_shares(life, before, gap, group_size, ends)
        terms += [_weighted(arrays.failures[c], log) for c, log in zip(causes, shares, strict=True)]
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
    return _weighted(jnp.where(matters, arrays.truncated, 0.0), log_chance)


def line_log_likelihood(life_of: LifeOf, rows: Prepared) -> Array:
    life = life_of(rows.exact.covariates)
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
