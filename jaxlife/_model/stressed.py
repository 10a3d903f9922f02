"""A law whose parameters follow a stress that changes in time.

Under cumulative exposure a unit enters each stage at the age that the new stress would have taken
to wear it as much. Under a tampered failure rate it keeps its own age, and only the hazard changes.
"""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlife._base.errors import InputError
from jaxlife._families.combined import CERTAIN, log_add
from jaxlife._families.law import LOG_NEVER, Law, Time, When
from jaxlife._families.mixture import mixtures_of
from jaxlife._families.threshold import Threshold, log_hazard_after, log_wait
from jaxlife._families.traced import TracedFamily
from jaxlife._model.covariates import Term
from jaxlife._model.hazards import total
from jaxlife._numerics import special
from jaxlife._numerics.arrays import row_sum
from jaxlife._numerics.roots import invert
from jaxlife._runtime.programs import run
from jaxlife._sample.profiles import change_times, changing, ramp_of, stage_name

STRESS_MODELS = ("cumulative_exposure", "tampered_failure_rate")
_TIE = 1e-13  # in log time: a failure this near a change is at it
_LATEST = 690.0
_LEVELLED = -20.0  # the log of the slope, on log axes, of an integral that is at its limit
_SLOW = 0.25  # a slope, on log axes, below which an integrand leaves much of its mass far behind
_CLOSE = 0.3  # in log time
_UNWORN = 1e-290  # a cumulative hazard that no longer tells a unit's age
_RAMP_ENDS = _LATEST / 2  # the log time at which ageing stops, before the stress overflows
_OLDEST = 500.0  # the log of an age by which the moves of a ramp may have been clipped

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

    def later_rises(self) -> list[Rises]:
        """In each stage but the first."""
        numbers, names = range(1, len(change_times(self.profile)) + 1), changing(self.profile)
        return [self.rises({x: self.profile[stage_name(x, n)] for x in names}) for n in numbers]

    def later(self, time: Time) -> list[Array]:
        return [time.log > change + _TIE for change in self.changes()]

    def own_rises(self, later: list[Array]) -> Rises:
        """A row picks these, and not its parameters, so that no derivative passes the choice."""
        return [_chosen(later, [0.0, *each]) for each in zip(*self.later_rises(), strict=True)]


def _chosen(later: list[Array], values: list[Any]) -> Any:
    """Each row's own, given the changes that it is past. What never changes is left alone."""
    found = values[0]
    for past, value in zip(later, values[1:], strict=True):
        found = found if value is found else jnp.where(past, value, found)
    return found


def _as_time(when: When) -> Time:
    return when if isinstance(when, Time) else Time(when)


@dataclasses.dataclass(frozen=True)
class _Stage:
    law: Law
    log_multiplier: Any
    start: Any = 0.0
    age: Any = 0.0  # at the start, on the clock of this stage's law
    offset: Any = 0.0  # of its cumulative hazard
    worn: Any = 0.0  # the cumulative hazard at the start

    def own_time(self, time: Time, first: Any = False) -> Time:
        """In the `first` stage that is the time itself, which may be beyond the range of floats."""
        plain = time.recorded
        if plain is None:
            plain = jnp.exp(jnp.minimum(time.log, _LATEST))
        age = jnp.maximum(plain - self.start, 0.0) + self.age
        log = jnp.where(first, time.log, special.log(jnp.where(first, 1.0, age)))
        return Time(log, None if time.recorded is None else age)


class Stepped(Stressed):
    def _stages(self) -> list[_Stage]:
        stages = [_Stage(self.plain(), 0.0)]
        for start, rises in zip(change_times(self.profile), self.later_rises(), strict=True):
            time, (law, log), last = Time.of(start), self.under(rises), stages[-1]
            worn = self._level(last, time, len(stages) == 1)
            if self.tampered:
                offset = worn - jnp.exp(log) * law.cumulative_hazard(time)
                stages.append(_Stage(law, log, offset=offset, worn=worn))
                continue
            # A unit without wear, as before a threshold, keeps its share of the time without any.
            level = jnp.where(worn > _UNWORN, worn, _UNWORN)
            age = law.log_time(level * jnp.exp(-log))
            onset = last.law.log_time(level * jnp.exp(-last.log_multiplier))
            age += jnp.where(worn > _UNWORN, 0.0, last.own_time(time, len(stages) == 1).log - onset)
            age = jnp.exp(jnp.clip(age, -_LATEST, _LATEST))
            offset = jnp.zeros(())
            if self.may_level_off():  # one more worn than this stress can make it fails no more
                left = worn - jnp.exp(log) * law.cumulative_hazard(Time.of(age))
                offset = jnp.where(age > np.exp(_LATEST - 1), left, 0.0)
            stages.append(_Stage(law, log, start, age, offset, worn))
        return stages

    def _stage_of(self, stages: list[_Stage], later: list[Array]) -> _Stage:
        rest = (
            _chosen(later, [vars(x)[name] for x in stages]) for name in ("start", "age", "offset")
        )
        return _Stage(*self.under(self.own_rises(later)), *rest)

    def _at(self, when: When) -> tuple[_Stage, Time, Array]:
        time = _as_time(when)
        later = self.later(time)
        return self._stage_of(self._stages(), later), time, ~later[0]

    def _level(self, stage: _Stage, time: Time, first: Any) -> Array:
        own = time if self.tampered else stage.own_time(time, first)
        return stage.offset + jnp.exp(stage.log_multiplier) * stage.law.cumulative_hazard(own)

    def cumulative_hazard(self, when: When) -> Array:
        return self._level(*self._at(when))

    def summed_hazard(self, weights: Array, when: When) -> Array:
        """A stage's offset counts once, for all its rows."""
        stages, (stage, time, first) = self._stages(), self._at(when)
        if jnp.ndim(stages[-1].offset) or not self.tampered:
            return super().summed_hazard(weights, when)
        found = row_sum(weights * self._level(dataclasses.replace(stage, offset=0.0), time, first))
        for past, (old, new) in zip(self.later(time), itertools.pairwise(stages), strict=True):
            found += (new.offset - old.offset) * row_sum(jnp.where(past, weights, 0.0))
        return found

    def log_hazard(self, when: When) -> Array:
        stage, time, first = self._at(when)
        own = time if self.tampered else stage.own_time(time, first)
        return stage.log_multiplier + stage.law.log_hazard(own)

    def log_time(self, hazard: Array, derivatives: bool = True, known: Any = None) -> Array:
        stages = self._stages()
        later = [hazard > stage.worn for stage in stages[1:]]
        stage = self._stage_of(stages, later)
        level = (hazard - stage.offset) * jnp.exp(-stage.log_multiplier)
        own = stage.law.log_time(level, derivatives)
        if self.tampered:
            return own
        moved = later[0] & (own < _LATEST)
        passed = jnp.maximum(jnp.exp(jnp.where(moved, own, 0.0)) - stage.age, 0.0)
        return jnp.where(moved, special.log(jnp.where(moved, stage.start + passed, 1.0)), own)


class Accelerated(Stressed):
    """Steps on a scale of time: the plain law on a clock that changes speed, with no inverse."""

    def _clock(self) -> tuple[list, list, list]:
        """For each stage: its start, the age by then, and the log of the speed."""
        starts, ages = [0.0, *change_times(self.profile)], list[Any]([0.0])
        logs: list[Any] = [0.0, *map(self.log_speed, self.later_rises())]
        for (start, end), log in zip(itertools.pairwise(starts), logs, strict=False):
            ages.append(ages[-1] + jnp.exp(log) * (end - start))
        return starts, ages, logs

    def _at(self, when: When) -> tuple[Array, Array]:
        """The logs of the age and of the speed."""
        time, (starts, _, logs) = _as_time(when), self._clock()
        plain = jnp.exp(jnp.minimum(time.log, _LATEST))
        ends = [*(jnp.minimum(plain, end) for end in starts[2:]), plain]
        spent = [jnp.maximum(end - start, 0.0) for start, end in zip(starts[1:], ends, strict=True)]
        # As shares of the first stage, in which the age is then the time itself.
        ages = [jnp.exp(log) * (x / starts[1]) for log, x in zip(logs[1:], spent, strict=True)]
        age = jnp.minimum(time.log, self.changes()[0]) + special.steady_log(1 + total(ages))
        return age, self.log_speed(self.own_rises(self.later(time)))

    def cumulative_hazard(self, when: When) -> Array:
        return self.plain().cumulative_hazard(self._at(when)[0])

    def log_hazard(self, when: When) -> Array:
        age, speed = self._at(when)
        return speed + self.plain().log_hazard(age)

    def log_time(self, hazard: Array, derivatives: bool = True, known: Any = None) -> Array:
        own, (starts, ages, logs) = self.plain().log_time(hazard, derivatives), self._clock()
        age = jnp.exp(jnp.minimum(own, _LATEST))
        later = [age > reached for reached in ages[1:]]
        slowness = _chosen(later, [0.0, *(jnp.exp(-log) for log in logs[1:])])
        time = _chosen(later, [1.0, *starts[1:]]) + slowness * (age - _chosen(later, ages))
        return jnp.where(later[0] & (own < _LATEST), special.log(time), own)


@functools.cache
def _rules(size: int) -> tuple[np.ndarray, ...]:
    """Nodes v and log weights, double-exponential, for an integral up to t at times t exp(-v).

    Then Gauss-Legendre points and weights on (0, 1), half as many.
    """
    grid, step = np.linspace(-3.6, 1.95, size, retstep=True)
    back = np.exp(np.pi / 2 * np.sinh(grid))
    points, weights = np.polynomial.legendre.leggauss(size // 2)
    return back, np.log(step * np.pi / 2 * np.cosh(grid) * back), (points + 1) / 2, weights / 2


class Ramped(Stressed):
    def may_level_off(self) -> bool:
        """Under any family, since a rising stress may slow ageing without end."""
        return True

    def _moves(self, rises: Rises) -> list[Array]:
        return [jnp.clip(move, -600.0, 600.0) for move in super()._moves(rises)]

    def _then(self, log_time: Array) -> Rises:
        time = jnp.exp(jnp.clip(log_time, -_LATEST, _RAMP_ENDS))
        lines = {name: ramp_of(name, self.profile) for name in changing(self.profile)}
        return self.rises({name: x[0] + x[1] * time for name, x in lines.items() if x})

    def _log_rate(self, log_time: Array) -> Array:
        """Of the hazard; or, under cumulative exposure, of ageing on the clock of the `values`."""
        if not self.tampered:
            return self.log_speed(self._then(log_time))
        law, log_multiplier = self.under(self._then(log_time))
        return log_multiplier + law.log_hazard(log_time)

    def _shape(self, like: Any = 0.0) -> tuple[int, ...]:
        numbers = like, *self.values.values(), *(slope for _, _, slope, _ in self.slopes)
        return jnp.broadcast_shapes(*map(jnp.shape, numbers))

    def _knee(self, latest: Array) -> Array:
        """The log time after which the integrand, on log axes, falls furthest behind `_SLOW`.

        It is the `latest` if there is none. The search goes back from there, and then closes in.
        """
        shape = self._shape()
        # The usual times are searched closely too, or one very late time would hide their knee.
        usual = jnp.maximum(latest - np.linspace(-25, 45, 64), 0.0)
        wide = -jnp.sort(jnp.append(usual, np.r_[0, np.geomspace(0.1, _LATEST, 63)]))
        even = np.linspace(0.15, -0.15, 128)
        grids = jnp.stack([wide, even, even / 40]).reshape(3, -1, *[1] * len(shape))

        def zoom(state: tuple[Array, Array], grid: Array) -> tuple[tuple[Array, Array], None]:
            centre, reach = state
            times = jnp.minimum(centre + reach * grid, latest)
            logs = jax.lax.stop_gradient(self._log_rate(times)) + (1 - _SLOW) * times
            logs = jnp.fmax(logs, jnp.nanmax(logs, 0) - 1e3)
            best = jnp.take_along_axis(times, (logs - jax.lax.cummin(logs)).argmax(0)[None], 0)[0]
            return (best, 1 + latest - best), None

        return jax.lax.scan(zoom, (jnp.full(shape, latest), jnp.ones(shape)), grids)[0][0]

    def _faded(self, knee: Array, steps: np.ndarray, latest: Array) -> Array:
        """The first of these rising steps past the knee after which nothing is left to gain."""
        times = jnp.minimum(knee + steps, latest)
        logs = jax.lax.stop_gradient(self._log_rate(times)) + times
        following = jnp.concatenate([times[1:], jnp.full_like(times[:1], jnp.inf)])
        faded = jnp.where(logs < logs[0] - 40, -jnp.inf, following).max(0)
        return jnp.where(faded < latest, faded, jnp.inf)

    def _log_sum(self, times: Array, log_weights: Any) -> Array:
        return jax.nn.logsumexp(self._log_rate(times) + times + log_weights, 0)

    def _log_integral(self, log_time: Array) -> Array:
        """A rule resolves only what is near its ends, so the knee is made one of them."""
        # Such a hazard may have further peaks.
        uneven = self.tampered and (self.family.levels_off or mixtures_of(self.family))
        end = jnp.broadcast_to(jnp.minimum(log_time, _RAMP_ENDS), self._shape(log_time))
        knee = self._knee(latest := jnp.nanmax(jax.lax.stop_gradient(end)))
        rules = _rules(512 if uneven else 96 if self.tampered else 64)
        back, logs = (x.reshape(-1, *[1] * knee.ndim) for x in rules[:2])
        before = self._log_sum(knee - back, logs)
        end = jnp.minimum(end, self._faded(knee, back, latest))
        back, logs, points, weights = (x.reshape(-1, *[1] * end.ndim) for x in rules)
        past = end > knee + _CLOSE / 3
        # Each half of the way from the knee is even in the log of _CLOSE + the distance to its end.
        span = jnp.log1p(jnp.where(past, end - knee, 1.0) / (2 * _CLOSE))
        away = _CLOSE * (jnp.exp(span * points) - 1)
        half = jnp.log(span * _CLOSE * weights) + span * points
        times = jnp.where(past, jnp.concatenate([knee + away, end - away]), end - back)
        found = self._log_sum(times, jnp.where(past, jnp.concatenate([half, half]), logs))
        return jnp.where(past, log_add(before, found), found)

    def cumulative_hazard(self, when: When) -> Array:
        log = self._log_integral(_as_time(when).log)
        found = jnp.exp(log) if self.tampered else self.plain().cumulative_hazard(log)
        if self.tampered or self.family.levels_off:
            return found
        return jnp.where(log > _OLDEST, CERTAIN, found)

    def log_hazard(self, when: When) -> Array:
        log_time = _as_time(when).log
        if self.tampered:
            return self._log_rate(log_time)
        age = self._log_integral(log_time)
        return self._log_rate(log_time) + self.plain().log_hazard(age)

    def log_time(self, hazard: Array, derivatives: bool = True, known: Any = None) -> Array:
        plain = self.plain()
        target = special.log(hazard) if self.tampered else plain.log_time(hazard, derivatives)
        target = jnp.broadcast_to(target, self._shape(target))
        found = invert(self._log_integral, target, None, LOG_NEVER, derivatives)
        # Where stress slows ageing, the integral may have a limit. At it, a root is only noise.
        growth = self._log_rate(found) + found - target
        return jnp.where((growth < _LEVELLED) | (found > _RAMP_ENDS), LOG_NEVER, found)


class RampedFromThreshold(Ramped):
    """A tampered failure rate leaps at a threshold, so its integral is over the time since then."""

    def _onset(self) -> Array:
        return self.values["threshold"]

    def _log_rate(self, log_time: Array) -> Array:
        law, log_multiplier = self.under(self._then(log_add(log_time, self._onset())))
        return log_multiplier + log_hazard_after(law, log_time)

    def cumulative_hazard(self, when: When) -> Array:
        past, wait = log_wait(_as_time(when).log, self._onset())
        return jnp.where(past, super().cumulative_hazard(wait), 0.0)

    def log_hazard(self, when: When) -> Array:
        return super()._log_rate(_as_time(when).log)

    def log_time(self, hazard: Array, derivatives: bool = True, known: Any = None) -> Array:
        wait = super().log_time(hazard, derivatives)
        return jnp.where(wait == LOG_NEVER, LOG_NEVER, log_add(wait, self._onset()))


def _ramped(family: TracedFamily, moved: list[str | None], tampered: bool) -> type[Ramped]:
    if family.traits.regular or not tampered:
        return Ramped
    outermost = isinstance(family, Threshold) and family.parts[0].traits.regular
    if not (outermost or family.built_in) or "threshold" in moved:
        raise InputError(
            "Under a ramp, a tampered failure rate needs one threshold that is the same for all "
            f"kinds of unit and does not depend on the stress, unlike this one of {family.name}. "
            "Put threshold outermost, as in threshold(cure(weibull)), or give the ramp as small "
            "steps."
        )
    return RampedFromThreshold


def stressed(law: Law, profile: Mapping[str, Array], slopes: tuple, tampered: bool) -> Law:
    family, stretches = law.family, tuple[float, ...]()
    if family.built_in and not tampered:  # other formulas may change where no check would look
        stretches = tuple(_stretch(family, name or family.multiplier) for name, *_ in slopes)
        stretches *= all(stretches)
    kind: type[Stressed] = Accelerated if stretches else Stepped
    if not change_times(profile):
        kind = _ramped(family, [name for name, *_ in slopes], tampered)
    return kind(family, law.values, law.given, profile, slopes, tampered, stretches)


def _log_ratios(family: TracedFamily, name: str) -> Array:
    """Of three lives after a change of 1 in a parameter to those before it, under two laws."""
    values = {x: jnp.array([[0.3], [-0.2]]) / (1 + index) for index, x in enumerate(family.ranges)}
    laws = Law(family, values), Law(family, {**values, name: values[name] + 1})
    before, after = (law.log_time(jnp.array([0.01, 0.1, 0.5]), False) for law in laws)
    return after - before


@functools.lru_cache(maxsize=64)
def _ratios(family: TracedFamily, name: str) -> np.ndarray:
    return np.asarray(run(_log_ratios, family, name))


def is_scale_of_time(family: TracedFamily, name: str) -> bool:
    """Whether a change in this parameter stretches all lives alike."""
    return bool(np.ptp(_ratios(family, name)[0]) < 1e-8)


def _stretch(family: TracedFamily, name: Any) -> float:
    """The slope of every log life in this parameter, if that is one number; or else 0."""
    ratios = _ratios(family, name)
    return round(float(ratios[0, 0]), 8) if np.ptp(ratios) < 1e-8 else 0.0
