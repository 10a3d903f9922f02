"""The chance of each cause, for a failure that is known only to lie in an interval.

Where hazards are not proportional it is an integral. A hazard's share is the chance that it would
strike in the interval if it acted alone, times the mean chance that no other has struck by then.
That mean is over the hazard's own quantiles, so what is averaged is bounded and only falls.

The nodes are hidden from autodiff: the ends of the interval do not move with the parameters, so
the derivative of the integral is the integral of the derivative.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

from jaxlife._families.law import Law, Time
from jaxlife._model import hazards
from jaxlife._model.hazards import Hazard, Life, by_cause, total
from jaxlife._numerics import special
from jaxlife._numerics.arrays import row_sum, stored
from jaxlife._numerics.quadrature import unit_rule

Column = Float[Array, " rows"]
Nodes = Float[Array, "rows nodes"]
NODES = 64  # of one panel
_CERTAIN = 40.0  # a rise in H that no unit outlives
_ONSET = 1e-3  # of a hazard's rise


class Interval(NamedTuple):
    lower: Time  # any valid time where it starts at 0
    upper: Time
    later: Bool[Array, " rows"]  # it starts after 0
    group_size: Array

    def level(self, law: Law) -> Column:
        """A law's H at the start."""
        return jnp.where(self.later, law.cumulative_hazard(self.lower), 0.0)


def _by_node(hazard: Hazard) -> Hazard:
    """With an axis of nodes, in the parameters that differ from row to row."""
    law, causes, logs = hazard
    values, logs = jax.tree.map(
        lambda x: x[:, None] if jnp.ndim(x) else x, (dict(law.values), logs)
    )
    return Hazard(Law(law.family, values, law.given), causes, logs)


def _edges(law: Law, others: Life, interval: Interval) -> Float[Array, "rows edges"]:
    """The law's H at the ends of its panels, where the rule's nodes crowd.

    The last ends where another hazard has surely struck, which it can do abruptly. A formula that
    may have a kink, as at a threshold, also gets a cut where its hazard sets in.
    """
    first, last = interval.level(law), law.cumulative_hazard(interval.upper)
    cuts: list[Column] = []
    for other in others:
        start, unit = interval.level(other.law), 1 / (other.multiplier() * interval.group_size)
        rises = [_CERTAIN * unit]
        if not other.law.family.built_in:
            whole = other.law.cumulative_hazard(interval.upper) - start
            rises.append(_ONSET * jnp.minimum(whole, unit))
        levels = jnp.stack([jnp.maximum(start + rise, 1e-290) for rise in rises])
        times = other.law.log_time(levels, derivatives=False)
        early = times < interval.upper.log
        end, *onset = jnp.where(early, law.cumulative_hazard(times), jnp.inf)
        last, cuts = jnp.minimum(last, end), cuts + onset
    edges = jnp.clip(
        jnp.stack([first, *cuts, last], -1), first[:, None], jnp.maximum(first, last)[:, None]
    )
    return jnp.sort(edges) if len(cuts) > 1 else edges


def _quantiles(
    hazard: Hazard, others: Life, interval: Interval, chance: Column
) -> tuple[Nodes, Nodes]:
    """Log times, and the chance of a lone hazard striking at each, relative to `chance`."""
    edges = _edges(hazard.law, others, interval)[..., None]
    unit = jnp.reshape(1 / (hazard.multiplier() * interval.group_size), (-1, 1, 1))
    passed = jnp.minimum((edges - edges[:, :1]) / unit, 700.0)
    points, complements, weights = unit_rule(NODES)
    falls, stays = -special.expm1(-jnp.diff(passed, axis=1)), jnp.exp(-jnp.diff(passed, axis=1))
    risen = -special.log_near_one(complements + stays * points, -falls * points)
    level = jnp.maximum(edges[:, :-1] + risen * unit, 1e-290).reshape(len(edges), -1)
    mass = jnp.exp(-passed[:, :-1]) * falls / chance[:, None, None]
    times = _by_node(hazard).law.log_time(level, derivatives=False)
    return stored(times), (mass * weights).reshape(level.shape)


def _integrals(life: Life, interval: Interval, before: Column, gap: Column) -> list[Column]:
    still, size = hazards.frozen(life), interval.group_size
    interval, before, gap = lax.stop_gradient((interval, before, gap))

    def of(number: int) -> list[Column]:
        others = [*still[:number], *still[number + 1 :]]
        times, weights = _quantiles(still[number], others, interval, -special.expm1(-gap * size))
        wide = list(map(_by_node, life))
        levels = [x.multiplier() * x.law.cumulative_hazard(times) for x in wide]
        start = total([x.multiplier() * interval.level(x.law) for x in others])[:, None]
        risen = lax.stop_gradient(total(levels[:number] + levels[number + 1 :])) - start
        weights = jnp.where(weights > 0, weights * jnp.exp(-size * jnp.maximum(risen, 0.0)), 0.0)
        log_density = wide[number].law.log_hazard(times) - size * total(levels)
        shared = (
            row_sum(stored(weights) * _moved(jnp.where(weights > 0, log_density, 0.0)))
            / still[number].multiplier()
        )
        return [shared * jnp.exp(log) for log in life[number].log_multipliers]

    numbers = iter(range(len(life)))
    return by_cause(life, lambda _: of(next(numbers)))


@jax.custom_jvp
def _moved(log: Array) -> Array:
    """1, with the derivatives of exp(log) over its value."""
    return jnp.ones_like(log)


_moved.defjvp(lambda primals, tangents: (_moved(*primals), _moved(*primals) * tangents[0]))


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
    life: Life, interval: Interval, before: Column, gap: Column, movable: bool = False
) -> list[Column]:
    """The log chance of each cause, for a failure while H rises from `before` by `gap`.

    Only if `movable` may it be differentiated in the ends of the interval.
    """
    if len(life) == 1:
        logs = by_cause(life, lambda hazard: hazard.log_multipliers)
    else:
        shares = _integrals(life, interval, before, gap)
        if movable:
            gains = _gained(life, interval[:2], before, gap, interval.group_size)
            shares = list(map(jnp.add, shares, gains))
        logs = [jnp.log(share + 1e-150) for share in shares]
    return [log - special.log_sum_exp(logs) for log in logs]
