"""Laws under a stress that changes in steps."""

import dataclasses
import itertools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlife._families.law import Law, Time, When
from jaxlife._model.hazards import total
from jaxlife._model.stress_law import LATEST, Rises, Stressed, as_time
from jaxlife._numerics import special
from jaxlife._numerics.arrays import row_sum
from jaxlife._sample.profiles import change_times, changing, stage_name

_TIE = 1e-13  # in log time: a failure this near a change is at it
_UNWORN = 1e-290  # a cumulative hazard that no longer tells a unit's age


class _Staged(Stressed):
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
            plain = jnp.exp(jnp.minimum(time.log, LATEST))
        age = jnp.maximum(plain - self.start, 0.0) + self.age
        log = jnp.where(first, time.log, special.log(jnp.where(first, 1.0, age)))
        return Time(log, None if time.recorded is None else age)


class Stepped(_Staged):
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
            age = jnp.exp(jnp.clip(age, -LATEST, LATEST))
            offset = jnp.zeros(())
            if self.may_level_off():  # one more worn than this stress can make it fails no more
                left = worn - jnp.exp(log) * law.cumulative_hazard(Time.of(age))
                offset = jnp.where(age > np.exp(LATEST - 1), left, 0.0)
            stages.append(_Stage(law, log, start, age, offset, worn))
        return stages

    def _stage_of(self, stages: list[_Stage], later: list[Array]) -> _Stage:
        rest = (
            _chosen(later, [vars(x)[name] for x in stages]) for name in ("start", "age", "offset")
        )
        return _Stage(*self.under(self.own_rises(later)), *rest)

    def _at(self, when: When) -> tuple[_Stage, Time, Array]:
        time = as_time(when)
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
        moved = later[0] & (own < LATEST)
        passed = jnp.maximum(jnp.exp(jnp.where(moved, own, 0.0)) - stage.age, 0.0)
        return jnp.where(moved, special.log(jnp.where(moved, stage.start + passed, 1.0)), own)


class Accelerated(_Staged):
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
        time, (starts, _, logs) = as_time(when), self._clock()
        plain = jnp.exp(jnp.minimum(time.log, LATEST))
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
        age = jnp.exp(jnp.minimum(own, LATEST))
        later = [age > reached for reached in ages[1:]]
        slowness = _chosen(later, [0.0, *(jnp.exp(-log) for log in logs[1:])])
        time = _chosen(later, [1.0, *starts[1:]]) + slowness * (age - _chosen(later, ages))
        return jnp.where(later[0] & (own < LATEST), special.log(time), own)
