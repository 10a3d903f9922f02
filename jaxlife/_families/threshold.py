"""Families under which no unit fails before a time that is a parameter."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxlife._families import combined
from jaxlife._families.builtin import BuiltIn
from jaxlife._families.combined import Combination, Combined, Start
from jaxlife._families.law import Law, Time
from jaxlife._families.traced import TimeSummary, TracedFamily, Traits
from jaxlife._numerics import special

_AT_ONCE = -230.0  # the log of a share of the threshold, at which a hazard has its limit there


def _past(log_time: Any, log_threshold: Any) -> tuple[Array, Array]:
    """By how much log time is past the threshold, and how much of that may be rounding."""
    return log_time - log_threshold, 2e-15 * (1 + jnp.abs(log_threshold))


def log_wait(log_time: Any, log_threshold: Any) -> tuple[Array, Array]:
    """Whether a time is past the threshold; and the log of the time since, or of an instant."""
    gap, noise = _past(log_time, log_threshold)
    share = special.log(-special.expm1(-jnp.where(gap > noise, gap, 1.0)))
    return gap > noise, log_time + jnp.where(gap > noise, share, _AT_ONCE)


def log_hazard_after(law: Law, wait: Array) -> Array:
    """At this log time since the threshold, which may be too short to be added to it."""
    if isinstance(whole := law.family.combination, Threshold):
        return whole.laws(law)[0].log_hazard(wait)
    return law.log_hazard(combined.log_add(wait, law.values["threshold"]))


class Threshold(Combination):
    """A failure exactly at the threshold has the hazard just after it."""

    word = added = "threshold"

    def __init__(self, source: Combined, parts: Sequence[TracedFamily]) -> None:
        super().__init__(source, parts)
        combined.require_endless(self)
        self.multiplier = parts[0].multiplier
        self.traits = self.traits._replace(threshold="threshold", regular=False)

    def own_time(self, law: Law, time: Time) -> Time:
        return Time(log_wait(time.log, law.values["threshold"])[1])

    def cumulative_hazard(self, law: Law, time: Time) -> Array:
        gap, noise = _past(time.log, law.values["threshold"])
        found = self.laws(law)[0].cumulative_hazard(self.own_time(law, time))
        return jnp.where(gap <= noise, 0.0, found)

    def log_hazard(self, law: Law, time: Time) -> Array:
        gap, noise = _past(time.log, law.values["threshold"])
        found = self.laws(law)[0].log_hazard(self.own_time(law, time))
        return jnp.where(gap < -noise, -jnp.inf, found)

    def outer_log_time(self, law: Law, log_time: Array) -> Array:
        return combined.log_add(log_time, law.values["threshold"])

    def own_starts(self, summary: TimeSummary) -> list[Start]:
        mean, center, spread, first, last = summary
        first = jnp.minimum(first, center)
        width = jnp.where(center > first * (1 + 1e-9), center - first, first)
        starts: list[Start] = []
        for share, most in ((0.2, 0.5), (2.0, 0.9)):
            at = first - jnp.minimum(share * width, most * first)
            wider = jnp.minimum(spread * center / (center - at), jnp.maximum(spread, 1.5))
            rest = jnp.maximum(mean - at, center - at)
            seen = TimeSummary(rest, center - at, wider, first - at, last - at)
            starts.append({**self.parts[0].starts(seen)[0], "threshold": at})
        return starts

    def lacks_mle(self, summary: TimeSummary) -> Any:
        return summary.first >= summary.last

    def explain(self, summary: TimeSummary, travel: Mapping[str, float]) -> str | None:
        if reason := super().explain(summary, travel):
            return reason
        if travel["threshold"] < -4:
            return (
                "the likelihood has no peak, and keeps rising as the threshold falls to 0, so the "
                f"data show no time without failures. Fit {self.parts[0].name}."
            )
        return None


class Pareto(BuiltIn):
    """S(t) = (threshold/t)^shape, from the threshold on."""

    name = "pareto"
    parameters = {"shape": "positive", "threshold": "positive"}
    multiplier = "shape"
    _scales = ("threshold",)
    _abrupt = True

    def cumulative_hazard(self, t: Array, shape: Array, threshold: Array) -> Array:
        gap, noise = _past(jnp.log(t), jnp.log(threshold))
        return shape * jnp.where(gap <= noise, 0.0, gap)

    def log_hazard(self, t: Array, shape: Array, threshold: Array) -> Array:
        gap, noise = _past(jnp.log(t), jnp.log(threshold))
        return jnp.where(gap < -noise, -jnp.inf, jnp.log(shape / t))

    def inverse_cumulative_hazard(self, h: Array, shape: Array, threshold: Array) -> Array:
        return threshold * jnp.exp(h / shape)

    def _traits(self) -> Traits:
        return super()._traits()._replace(threshold="threshold", regular=False)

    def _starts(self, summary: TimeSummary) -> list[Mapping[str, Any]]:
        first = jnp.minimum(summary.first, summary.center)
        return [{"threshold": first * jnp.exp(-summary.spread / 10)}]
