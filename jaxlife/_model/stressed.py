"""A law whose parameters follow a stress that changes in time.

Under cumulative exposure a unit enters each stage at the age that the new stress would have taken
to wear it as much. Under a tampered failure rate it keeps its own age, and only the hazard changes.
"""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlife._families.law import LOG_NEVER, Law, Time, When
from jaxlife._families.traced import TracedFamily
from jaxlife._model.covariates import Term
from jaxlife._numerics import special
from jaxlife._numerics.roots import invert
from jaxlife._runtime.programs import run
from jaxlife._sample.profiles import change_times, changing, ramp_of, stage_name

STRESS_MODELS = ("cumulative_exposure", "tampered_failure_rate")
_TIE = 1e-13  # in log time: a failure this near a change is at it
_LATEST = 690.0
# An integral up to t is taken at the times t exp(-v), by a double-exponential rule in v.
_GRID, _STEP = np.linspace(-3.6, 1.95, 64, retstep=True)
_BACK = np.exp(np.pi / 2 * np.sinh(_GRID))
_WEIGHTS = _STEP * np.pi / 2 * np.cosh(_GRID) * _BACK


@dataclasses.dataclass(frozen=True)
class Stressed(Law):
    """Its `values` are those at the stress in the profile's plain columns."""

    profile: Mapping[str, Array] = dataclasses.field(default_factory=dict)  # scalars
    # For each term that changes: the parameter, or None for the multiplier; the term; its slope.
    slopes: tuple[tuple[str | None, Term, Array], ...] = ()
    tampered: bool = False

    def mapped(self, function: Callable[[Array], Array]) -> "Stressed":
        plain = Law.mapped(self, function)
        slopes = tuple((name, term, function(slope)) for name, term, slope in self.slopes)
        return dataclasses.replace(self, values=plain.values, given=plain.given, slopes=slopes)

    def under(self, stress: Mapping[str, Array]) -> tuple[Law, Any]:
        """The law at a constant stress, and the log of what multiplies its hazard there."""
        values: dict[Any, Any] = {**self.values, None: 0.0}
        for name, term, slope in self.slopes:
            change = slope * (term(stress) - term(self.profile))
            values[name] = values[name] + jnp.clip(change, -600.0, 600.0)
        log_multiplier = values.pop(None)
        return Law(self.family, values, self.given), log_multiplier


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
    def changes(self) -> list[Array]:
        return list(map(jnp.log, change_times(self.profile)))

    def _stages(self) -> list[_Stage]:
        stages = [_Stage(*self.under(self.profile))]
        for number, start in enumerate(change_times(self.profile), 1):
            stress = {x: self.profile[stage_name(x, number)] for x in changing(self.profile)}
            time, (law, log) = Time.of(start), self.under(stress)
            worn = self._level(stages[-1], time, number == 1)
            if self.tampered:
                offset = worn - jnp.exp(log) * law.cumulative_hazard(time)
                stages.append(_Stage(law, log, offset=offset, worn=worn))
            else:
                age = law.log_time(jnp.maximum(worn * jnp.exp(-log), 1e-290))
                age = jnp.exp(jnp.clip(age, -_LATEST, _LATEST))
                stages.append(_Stage(law, log, start, age, worn=worn))
        return stages

    def _stage_of(self, stages: list[_Stage], later: list[Array]) -> _Stage:
        """Each row's own, given the changes that it is past. What never changes is left alone."""

        def chosen(values: list[Any]) -> Any:
            found = values[0]
            for past, value in zip(later, values[1:], strict=True):
                found = found if value is found else jnp.where(past, value, found)
            return found

        values = {name: chosen([x.law.values[name] for x in stages]) for name in self.values}
        rest = (chosen([vars(x)[name] for x in stages]) for name in list(vars(stages[0]))[1:-1])
        return _Stage(Law(self.family, values, self.given), *rest)

    def _at(self, when: When) -> tuple[_Stage, Time, Array]:
        time = when if isinstance(when, Time) else Time(when)
        later = [time.log > change + _TIE for change in self.changes()]
        return self._stage_of(self._stages(), later), time, ~later[0]

    def _level(self, stage: _Stage, time: Time, first: Any) -> Array:
        own = time if self.tampered else stage.own_time(time, first)
        return stage.offset + jnp.exp(stage.log_multiplier) * stage.law.cumulative_hazard(own)

    def cumulative_hazard(self, when: When) -> Array:
        return self._level(*self._at(when))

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


class Ramped(Stressed):
    def _then(self, log_time: Array) -> tuple[Law, Any]:
        time = jnp.exp(jnp.clip(log_time, -_LATEST, _LATEST / 2))
        lines = {name: ramp_of(name, self.profile) for name in changing(self.profile)}
        return self.under({name: x[0] + x[1] * time for name, x in lines.items() if x})

    def _log_rate(self, log_time: Array) -> Array:
        """Of the hazard; or, under cumulative exposure, of ageing on the clock of the `values`."""
        law, log_multiplier = self._then(log_time)
        if self.tampered:
            return log_multiplier + law.log_hazard(log_time)
        usual = self.under(self.profile)[0].log_time(jnp.ones(()))
        return usual - law.log_time(jnp.exp(-jnp.asarray(log_multiplier)))

    def _log_integral(self, log_time: Array) -> Array:
        shape = jnp.broadcast_shapes(jnp.shape(log_time), *map(jnp.shape, self.values.values()))
        nodes = (-1, *[1] * len(shape))
        times = jnp.broadcast_to(log_time, shape) - _BACK.reshape(nodes)
        return jax.nn.logsumexp(self._log_rate(times) + times + np.log(_WEIGHTS).reshape(nodes), 0)

    def cumulative_hazard(self, when: When) -> Array:
        log = self._log_integral(when.log if isinstance(when, Time) else when)
        return jnp.exp(log) if self.tampered else self.under(self.profile)[0].cumulative_hazard(log)

    def log_hazard(self, when: When) -> Array:
        log_time = when.log if isinstance(when, Time) else when
        if self.tampered:
            return self._log_rate(log_time)
        age = self._log_integral(log_time)
        return self._log_rate(log_time) + self.under(self.profile)[0].log_hazard(age)

    def log_time(self, hazard: Array, derivatives: bool = True, known: Any = None) -> Array:
        plain = self.under(self.profile)[0]
        target = special.log(hazard) if self.tampered else plain.log_time(hazard, derivatives)
        shape = jnp.broadcast_shapes(jnp.shape(target), *map(jnp.shape, self.values.values()))
        return invert(
            self._log_integral, jnp.broadcast_to(target, shape), None, LOG_NEVER, derivatives
        )


def stressed(law: Law, profile: Mapping[str, Array], slopes: tuple, tampered: bool) -> Law:
    kind = Stepped if change_times(profile) else Ramped
    return kind(law.family, law.values, law.given, profile, slopes, tampered)


def _stretches(family: TracedFamily, name: str) -> Array:
    values = {x: jnp.array(0.3 / (1 + index)) for index, x in enumerate(family.ranges)}
    laws = Law(family, values), Law(family, {**values, name: values[name] + 0.5})
    before, after = (law.log_time(jnp.array([0.01, 0.1, 0.5]), False) for law in laws)
    return after - before


@functools.lru_cache(maxsize=64)
def is_scale_of_time(family: TracedFamily, name: str) -> bool:
    """Whether a change in this parameter stretches all lives alike."""
    return bool(np.ptp(run(_stretches, family, name)) < 1e-8)
