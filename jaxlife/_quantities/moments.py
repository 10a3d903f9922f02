"""Means over a unit's life, by quadrature in its cumulative hazard, which is a unit exponential."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxlife._families.law import LOG_NEVER, Law, Time
from jaxlife._families.mixture import mixtures_of
from jaxlife._model import hazards
from jaxlife._model.hazards import Hazard, Life, cumulative_hazard, log_time_at
from jaxlife._numerics import special
from jaxlife._numerics.quadrature import exponential_rule, unit_rule
from jaxlife._numerics.roots import invert

_PROBES = np.array([0, 1e-3, 0.03, 1, 5, 10, 20, 30, 60, 200, 600, 1e4])  # log time past H = 1
_LEVELS = np.array([1.0, 5, 12, 23])  # of H, for a formula that may fail between two of those


class _Tail(NamedTuple):
    """The furthest point at which a life's formulas hold. From there S(t) falls as t^-power."""

    log_time: Array
    hazard: Array
    power: Array


def _log_sum(points: Array | np.ndarray, terms: Array) -> Array:
    # A formula may overflow far out, where a finite mean has nothing left to gather.
    return jax.nn.logsumexp(jnp.where((points > 30) & ~(terms < jnp.inf), -jnp.inf, terms), -1)


def _steps(life: Life) -> list[Array]:
    return max((hazard.law.changes() for hazard in life), key=len)


def bends(life: Life) -> list[Array]:
    """The log times at which a life's hazard may jump: steps of its stress, and thresholds."""
    laws = [hazard.law.frozen() for hazard in life if not hazard.law.family.traits.regular]
    return [*_steps(life), *(law.log_time(jnp.array(1e-300), derivatives=False) for law in laws)]


def _rule(
    life: Life, lived: Any = 0.0, decay: Any = 1.0, splits: Sequence[Array] = ()
) -> tuple[Any, Any]:
    """`exponential_rule` for (H - lived) decay, in panels between steps of stress and `splits`."""
    points, log_weights = exponential_rule()
    if not (changes := [*_steps(life), *splits]):
        return points, log_weights
    ends = jnp.sort(jnp.stack(changes)) if splits else jnp.stack(changes)
    cuts = jnp.clip((cumulative_hazard(life, ends) - lived) * decay, 1e-100, 200.0)
    starts, widths = jnp.append(0.0, cuts[:-1])[:, None], jnp.diff(cuts, prepend=0.0)[:, None]
    inside, _, weights = unit_rule(121)
    early = starts + widths * inside
    logs = jnp.log(jnp.maximum(widths, 1e-100)) + np.log(weights) - early
    return jnp.append(early, cuts[-1] + points), jnp.append(logs, log_weights - cuts[-1])


def _is_mixture(life: Life) -> bool:
    law, causes, _ = life[0]
    return len(life) == len(causes) == 1 and type(law) is Law and bool(mixtures_of(law.family))


def _over_parts(mean: Callable, life: Life, log_function: Callable) -> Array | None:
    """A mixture's mean from its components', since between them time leaps while H stands still."""
    law = life[0].law
    if not _is_mixture(life):
        return None
    whole = law.family.combination
    terms = [
        share
        + mean([Hazard(part, (0,), (0.0,))], lambda x: log_function(whole.outer_log_time(law, x)))
        for part, share in zip(whole.laws(law), whole.log_shares(law), strict=True)
    ]
    return special.log_sum_exp(terms)


def log_mean(
    life: Life, log_function: Callable[[Array], Array], splits: Sequence[Array] = ()
) -> Array:
    """The log of the mean of exp(log_function(log T)), which is bounded, and 0 for the cured.

    The function may put axes in front, and need be smooth only between the log times `splits`.
    """
    if (found := _over_parts(log_mean, life, log_function)) is not None:
        return found
    points, log_weights = _rule(life, splits=splits)
    if hazards.may_be_cured(life):  # the same rule, over the units that fail
        final = hazards.final_hazard(life, 1e5)
        failing = -jnp.expm1(-final)
        failed, left = -jnp.expm1(-points) * failing, jnp.exp(-final) + jnp.exp(-points) * failing
        levels = jnp.where(
            failed < 0.5, -jnp.log1p(-jnp.minimum(failed, 0.5)), -jnp.log(left + 1e-100)
        )
        terms = log_function(log_time_at(life, jnp.where(final < 1e5, levels, points)))
        return _log_sum(points, terms + log_weights) + jnp.log(failing)
    return _log_sum(points, log_function(log_time_at(life, jnp.asarray(points))) + log_weights)


def _tail(life: Life) -> _Tail:
    def with_slope(x: Array) -> tuple[Array, Array]:
        return jax.jvp(lambda x: cumulative_hazard(life, x), (x,), (jnp.ones_like(x),))

    if not any(part.law.may_level_off() for part in life):
        probes = lax.stop_gradient(log_time_at(life, jnp.ones(()))) + _PROBES
        hazard, slope = lax.stop_gradient(with_slope(probes))
        last = probes[jnp.cumprod((hazard < 1e90) & (slope > 0) & (slope < 1e90)).sum() - 1]
        return _Tail(last, *with_slope(last))
    # A user's hazard may pause, and a tail that levels off has the power 0.
    known = log_time_at(hazards.frozen(life), jnp.asarray(_LEVELS))
    probes = jnp.sort(jnp.concatenate([known[0] + _PROBES, known[1:]]))
    hazard, slope = lax.stop_gradient(with_slope(probes))
    sound = (jnp.cumprod((hazard < 1e90) & (slope < 1e90)) > 0) & (slope > 0)
    last = jnp.where(sound, probes, probes[0]).max()
    hazard, slope = with_slope(last)
    return _Tail(last, hazard, jnp.where(known[-1] == LOG_NEVER, 0.0, slope))


def _log_power_mean(
    life: Life, log_function: Callable[[Array], Array], order: Array | float, lived: Any = 0.0
) -> Array:
    """`log_mean` for a function that grows as T^order: infinite where it does not exist.

    It is over the units that have `lived` through so much cumulative hazard.
    """
    if any(part.law.family.max_time < np.inf for part in life):
        points, log_weights = _rule(life, lived)
        return _log_sum(
            points, log_function(log_time_at(life, lived + jnp.asarray(points))) + log_weights
        )
    mean = functools.partial(_log_power_mean, order=order)
    if (found := _over_parts(mean, life, log_function)) is not None:
        whole = life[0].law.family.combination
        return found + (jnp.inf if whole.has_cured else 0.0)
    tail = _tail(life)
    # The integrand falls as exp(-decay H), so a mean that barely exists needs its nodes far out.
    decay = lax.stop_gradient(1 - order / tail.power)
    exists = decay > 1e-12
    decay = jnp.where(exists, decay, 1.0)
    points, log_weights = _rule(life, lived, decay)
    rise = points / decay
    levels = lived + rise
    beyond = levels > tail.hazard
    log_time = jnp.where(
        beyond,
        tail.log_time + (levels - tail.hazard) / tail.power,
        log_time_at(life, jnp.where(beyond, 1.0, levels)),
    )
    terms = log_function(log_time) - rise + (log_weights + points)
    return jnp.where(exists, _log_sum(points, terms) - jnp.log(decay), jnp.inf)


def log_moment(life: Life, order: Array | float) -> Array:
    """The log of the mean of T^order, for order > 0: infinite where that does not exist."""
    return _log_power_mean(life, lambda log_time: order * log_time, order)


def _log_mean_past(life: Life, log_function: Callable[[Array], Array], start: Time) -> Array:
    """The log of the mean of a function that grows as T does, and is 0 up to the start."""
    law = life[0].law
    if not _is_mixture(life):
        lived = cumulative_hazard(life, start)
        # Past this, rounding hides the difference between a failure time and the start.
        some = lived < 1e9
        mean = _log_power_mean(life, log_function, 1.0, jnp.where(some, lived, 0.0))
        return jnp.where(some, mean - lived, -1e100)
    whole = law.family.combination
    outer = functools.partial(whole.outer_log_time, law)
    inner = Time(jnp.maximum(invert(outer, start.log), -700.0))
    terms = [
        share
        + _log_mean_past([Hazard(part, (0,), (0.0,))], lambda x: log_function(outer(x)), inner)
        for part, share in zip(whole.laws(law), whole.log_shares(law), strict=True)
    ]
    return special.log_sum_exp(terms) + (jnp.inf if whole.has_cured else 0.0)


def log_mean_residual(life: Life, age: float) -> Array:
    """The log of the mean of T - age, given T > age. It is NaN where no unit lives that long."""
    start = Time.of(age)

    def log_left(log_time: Array) -> Array:
        return log_time + jnp.log(-jnp.expm1(-jnp.maximum(log_time - start.log, 1e-100)))

    lived = cumulative_hazard(life, start)
    return jnp.where(lived < 1e9, _log_mean_past(life, log_left, start) + lived, jnp.nan)


def log_variance(life: Life) -> Array:
    """Taken about the mean, since a difference of moments loses every digit of a tight life."""
    center = log_moment(life, 1.0)
    center = jnp.where(center < jnp.inf, center, 0.0)

    def log_square(log_time: Array) -> Array:
        gap = jnp.maximum(jnp.abs(log_time - center), 1e-100)
        return 2 * (jnp.maximum(log_time, center) + jnp.log(-jnp.expm1(-gap)))

    return _log_power_mean(life, log_square, 2.0)
