"""Laws under a stress that rises steadily, by quadrature in log time."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlife._base.errors import InputError
from jaxlife._families.combined import CERTAIN, log_add
from jaxlife._families.law import LOG_NEVER, When
from jaxlife._families.mixture import mixtures_of
from jaxlife._families.threshold import Threshold, log_hazard_after, log_wait
from jaxlife._families.traced import TracedFamily
from jaxlife._model.stress_law import LATEST, Rises, Stressed, as_time
from jaxlife._numerics import special
from jaxlife._numerics.roots import invert
from jaxlife._sample.profiles import changing, ramp_of

_LEVELLED = -20.0  # the log of the slope, on log axes, of an integral that is at its limit
_SLOW = 0.25  # a slope, on log axes, below which an integrand leaves much of its mass far behind
_CLOSE = 0.3  # in log time
_RAMP_ENDS = LATEST / 2  # the log time at which ageing stops, before the stress overflows
_OLDEST = 500.0  # the log of an age by which the moves of a ramp may have been clipped


@functools.cache
def _rule_from_zero(size: int) -> np.ndarray:
    """Nodes v and log weights, double-exponential, for an integral up to t at times t exp(-v)."""
    grid, step = np.linspace(-3.6, 1.95, size, retstep=True)
    back = np.exp(np.pi / 2 * np.sinh(grid))
    return np.stack([back, np.log(step * np.pi / 2 * np.cosh(grid) * back)])


@functools.cache
def _gauss_rule(size: int) -> np.ndarray:
    """Points and weights on (0, 1)."""
    points, weights = np.polynomial.legendre.leggauss(size)
    return np.stack([points + 1, weights]) / 2


def _against(rows: Any, rank: int) -> Any:
    """These rows of nodes, each made the first axis over an array of this rank."""
    return rows.reshape(*rows.shape, *[1] * rank)


class Ramped(Stressed):
    def may_level_off(self) -> bool:
        """Under any family, since a rising stress may slow ageing without end."""
        return True

    def _moves(self, rises: Rises) -> list[Array]:
        return [jnp.clip(move, -600.0, 600.0) for move in super()._moves(rises)]

    def _then(self, log_time: Array) -> Rises:
        time = jnp.exp(jnp.clip(log_time, -LATEST, _RAMP_ENDS))
        lines = {name: ramp_of(name, self.profile) for name in changing(self.profile)}
        return self.rises({name: x[0] + x[1] * time for name, x in lines.items() if x})

    def _log_rate(self, log_time: Array) -> Array:
        """Of the hazard; or, under cumulative exposure, of ageing on the clock of the `values`."""
        if not self.tampered:
            return self.log_speed(self._then(log_time))
        law, log_multiplier = self.under(self._then(log_time))
        return log_multiplier + law.log_hazard(log_time)

    def _log_integrand(self, log_time: Array) -> Array:
        return self._log_rate(log_time) + log_time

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
        wide = -jnp.sort(jnp.append(usual, np.r_[0, np.geomspace(0.1, LATEST, 63)]))
        even = np.linspace(0.15, -0.15, 128)
        grids = _against(jnp.stack([wide, even, even / 40]), len(shape))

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
        logs = jax.lax.stop_gradient(self._log_integrand(times))
        following = jnp.concatenate([times[1:], jnp.full_like(times[:1], jnp.inf)])
        faded = jnp.where(logs < logs[0] - 40, -jnp.inf, following).max(0)
        return jnp.where(faded < latest, faded, jnp.inf)

    def _log_sum(self, times: Array, log_weights: Any) -> Array:
        return jax.nn.logsumexp(self._log_integrand(times) + log_weights, 0)

    def _log_integral(self, log_time: Array) -> Array:
        """A rule resolves only what is near its ends, so the knee is made one of them."""
        # Such a hazard may have further peaks.
        uneven = self.tampered and (self.family.levels_off or mixtures_of(self.family))
        end = jnp.broadcast_to(jnp.minimum(log_time, _RAMP_ENDS), self._shape(log_time))
        knee = self._knee(latest := jnp.nanmax(jax.lax.stop_gradient(end)))
        size = 512 if uneven else 96 if self.tampered else 64
        back, logs = _against(_rule_from_zero(size), knee.ndim)
        before = self._log_sum(knee - back, logs)
        end = jnp.minimum(end, self._faded(knee, back, latest))
        back, logs = _against(_rule_from_zero(size), end.ndim)
        points, weights = _against(_gauss_rule(size // 2), end.ndim)
        past = end > knee + _CLOSE / 3
        # Each half of the way from the knee is even in the log of _CLOSE + the distance to its end.
        span = jnp.log1p(jnp.where(past, end - knee, 1.0) / (2 * _CLOSE))
        away = _CLOSE * (jnp.exp(span * points) - 1)
        half = jnp.log(span * _CLOSE * weights) + span * points
        times = jnp.where(past, jnp.concatenate([knee + away, end - away]), end - back)
        found = self._log_sum(times, jnp.where(past, jnp.concatenate([half, half]), logs))
        return jnp.where(past, log_add(before, found), found)

    def cumulative_hazard(self, when: When) -> Array:
        log = self._log_integral(as_time(when).log)
        found = jnp.exp(log) if self.tampered else self.plain().cumulative_hazard(log)
        if self.tampered or self.family.levels_off:
            return found
        return jnp.where(log > _OLDEST, CERTAIN, found)

    def log_hazard(self, when: When) -> Array:
        log_time = as_time(when).log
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
        growth = self._log_integrand(found) - target
        return jnp.where((growth < _LEVELLED) | (found > _RAMP_ENDS), LOG_NEVER, found)


class RampedFromThreshold(Ramped):
    """A tampered failure rate leaps at a threshold, so its integral is over the time since then."""

    def _onset(self) -> Array:
        return self.values["threshold"]

    def _log_rate(self, log_time: Array) -> Array:
        law, log_multiplier = self.under(self._then(log_add(log_time, self._onset())))
        return log_multiplier + log_hazard_after(law, log_time)

    def cumulative_hazard(self, when: When) -> Array:
        past, wait = log_wait(as_time(when).log, self._onset())
        return jnp.where(past, super().cumulative_hazard(wait), 0.0)

    def log_hazard(self, when: When) -> Array:
        return super()._log_rate(as_time(when).log)

    def log_time(self, hazard: Array, derivatives: bool = True, known: Any = None) -> Array:
        wait = super().log_time(hazard, derivatives)
        return jnp.where(wait == LOG_NEVER, LOG_NEVER, log_add(wait, self._onset()))


def ramped_kind(family: TracedFamily, moved: list[str | None], tampered: bool) -> type[Ramped]:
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
