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
_SCAN = np.r_[np.arange(-690.0, -6, 6), np.arange(-6, 9.5, 0.5)]  # log H
_FINE = (-30.0, 9.0)  # the logs of the points between which `exponential_rule` has close nodes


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


def _thresholds(law: Law) -> list[Array]:
    if law.family.traits.regular:
        return []
    if type(law) is Law and mixtures_of(law.family):
        whole = law.family.combination
        if inner := [x for part in whole.laws(law) for x in _thresholds(part)]:
            return [whole.outer_log_time(law, x) for x in inner]
    return [law.log_time(jnp.array(1e-300), derivatives=False)]


def bends(life: Life) -> list[Array]:
    """The log times at which a life's hazard may jump: steps of stress, and ends of supports."""
    starts = [x for hazard in life for x in _thresholds(hazard.law.frozen())]
    end = min(hazard.law.family.max_time for hazard in life)
    return [*_steps(life), *starts, *([jnp.log(end)] if end < np.inf else [])]


def _panels(cuts: Array | None, density: int = 1) -> tuple[Any, Any]:
    """`exponential_rule`, for a function that is smooth only between these rising points."""
    points, log_weights = exponential_rule(480 * density + 1)
    if cuts is None:
        return points, log_weights
    starts, widths = jnp.append(0.0, cuts[:-1])[:, None], jnp.diff(cuts, prepend=0.0)[:, None]
    inside, _, weights = unit_rule(120 * density + 1)
    early = starts + widths * inside
    logs = jnp.log(jnp.maximum(widths, 1e-100)) + np.log(weights) - early
    return jnp.append(early, cuts[-1] + points), jnp.append(logs, log_weights - cuts[-1])


def _rule(life: Life, lived: Any = 0.0, decay: Any = 1.0) -> tuple[Any, Any]:
    """`exponential_rule` for (H - lived) decay, in panels between steps of stress."""
    if not (steps := _steps(life)):
        return exponential_rule()
    cuts = (cumulative_hazard(life, jnp.stack(steps)) - lived) * decay
    return _panels(jnp.clip(cuts, 1e-100, 200.0))


def _is_mixture(life: Life) -> bool:
    law, causes, _ = life[0]
    return len(life) == len(causes) == 1 and type(law) is Law and bool(mixtures_of(law.family))


def _over_parts(mean: Callable, life: Life, log_function: Callable) -> Array:
    """A mixture's mean from its components', since between them time leaps while H stands still."""
    law = life[0].law
    whole = law.family.combination
    terms = [
        share
        + mean([Hazard(part, (0,), (0.0,))], lambda x: log_function(whole.outer_log_time(law, x)))
        for part, share in zip(whole.laws(law), whole.log_shares(law), strict=True)
    ]
    return special.log_sum_exp(terms)


def _among_failures(life: Life) -> tuple[Callable, Callable, Any]:
    """From the cumulative hazard of the units that ever fail to H, and back; and their share."""
    if not hazards.may_be_cured(life):
        return (lambda x: x), (lambda x: x), 1.0
    final = hazards.final_hazard(life, 1e5)
    cured, failing = final < 1e5, -jnp.expm1(-final)

    def to_all(level: Array) -> Array:
        failed, left = -jnp.expm1(-level) * failing, jnp.exp(-final) + jnp.exp(-level) * failing
        early, late = -jnp.log1p(-jnp.minimum(failed, 0.5)), -jnp.log(left + 1e-100)
        return jnp.where(cured, jnp.where(failed < 0.5, early, late), level)

    def from_all(hazard: Array) -> Array:
        failed = jnp.minimum(-jnp.expm1(-hazard) / failing, 1 - 1e-15)
        return jnp.where(cured, -jnp.log1p(-failed), hazard)

    return to_all, from_all, failing


def _window(log_function: Callable[[Array], Array]) -> tuple[Array, Array]:
    """The range of log H that holds all but exp(-40) of a function's mean."""
    terms = lax.stop_gradient(log_function(jnp.exp(_SCAN))) + _SCAN - np.exp(_SCAN)
    matters = terms > jnp.nanmax(terms) - 40
    before, after = np.r_[_SCAN[0], _SCAN[:-1]], np.r_[_SCAN[1:], _SCAN[-1]]
    return jnp.where(matters, before, _SCAN[-2]).min(), jnp.where(matters, after, _SCAN[1]).max()


def log_mean(
    life: Life, log_function: Callable[[Array], Array], splits: Sequence[Array], density: int
) -> Array:
    """The log of the mean of exp(log_function(log T)), which is bounded, and 0 for the cured.

    The function need be smooth only between the log times `splits`. A tiny mean comes from far in
    a tail, so the nodes are moved to where it lies. `density` multiplies their number. A second
    entry has the same from every other node, and so shows the error.
    """
    if _is_mixture(life):
        law = life[0].law
        inner = [law.family.combination.own_time(law, Time(x)).log for x in splits]
        mean = functools.partial(log_mean, splits=inner, density=density)
        return _over_parts(mean, life, log_function)
    to_all, from_all, failing = _among_failures(life)
    low, high = _window(lambda x: log_function(log_time_at(hazards.frozen(life), to_all(x))))
    # H is a multiple of a power of the rule's points, which puts the window on _FINE.
    power = (high - low) / np.ptp(_FINE)
    shift = high - power * _FINE[1]
    cuts = None
    if changes := [*(bends(life) if len(life) > 1 else _steps(life)), *splits]:
        ends = from_all(cumulative_hazard(life, jnp.sort(jnp.stack(changes))))
        logs = jnp.log(jnp.clip(ends, jnp.exp(low), jnp.exp(high)))
        cuts = jnp.exp((logs - shift) / power)
    points, log_weights = map(jnp.asarray, _panels(cuts, density))
    log_levels = shift + power * jnp.log(points)
    levels = jnp.exp(jnp.maximum(log_levels, low))
    log_weights += points + jnp.log(power * failing / points) + log_levels - levels
    terms = log_function(log_time_at(life, to_all(levels))) + log_weights
    return jnp.stack([_log_sum(levels[::n], terms[::n]) + np.log(n) for n in (1, 2)])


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
    if _is_mixture(life):
        found = _over_parts(functools.partial(_log_power_mean, order=order), life, log_function)
        return found + (jnp.inf if life[0].law.family.combination.has_cured else 0.0)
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
