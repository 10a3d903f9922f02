"""A share of units that never fail."""

import math
from collections.abc import Mapping, Sequence

import jax.numpy as jnp
from jax import Array

from jaxlife._families import combined
from jaxlife._families.combined import Combination, Combined, Start
from jaxlife._families.law import LOG_NEVER, Law, Time
from jaxlife._families.traced import TimeSummary, TracedFamily
from jaxlife._numerics import special


def _log_shares(law: Law) -> tuple[Array, Array]:
    """Of the units that can fail, and of the cured."""
    failing, cured = special.softplus_pair(jnp.asarray(law.values["cured"], float))
    return -failing, -cured


class Cure(Combination):
    word, added, constraint = "cure", "cured", "unit"
    has_cured = True

    def __init__(self, source: Combined, parts: Sequence[TracedFamily]) -> None:
        super().__init__(source, parts)
        self.levels_off, self.sound = True, (self.sound[0], math.inf)

    def log_shares(self, law: Law) -> Sequence[Array]:
        return _log_shares(law)[:1]

    def cumulative_hazard(self, law: Law, time: Time) -> Array:
        return combined.blend(_log_shares(law), [combined.capped(self.laws(law)[0], time), 0.0])

    def log_hazard(self, law: Law, time: Time) -> Array:
        (part,), shares = self.laws(law), _log_shares(law)
        hazard = combined.capped(part, time)
        whole = combined.blend(shares, [hazard, 0.0])
        return shares[0] + combined.log_density(part, time, hazard, whole)

    def log_time(self, law: Law, hazard: Array, derivatives: bool) -> Array:
        log_failing, log_cured = _log_shares(law)
        failed = -special.expm1(-hazard) * jnp.exp(-log_failing)
        early, left = failed < 0.5, -log_cured - hazard
        reached = early | (left > 0)
        late = hazard + log_failing - special.log1mexp(jnp.where(left > 0, left, 1.0))
        level = jnp.where(early, -special.log1p(-jnp.where(early, failed, 0.0)), late)
        found = self.laws(law)[0].log_time(jnp.where(reached, level, 1.0), derivatives)
        return jnp.where(reached, found, LOG_NEVER)

    def own_starts(self, summary: TimeSummary) -> list[Start]:
        """Either the survivors are cured, or most of them are still to fail."""
        early = 0.6 * jnp.log(summary.center / summary.first)
        spread = jnp.where(early > 0, jnp.minimum(early, summary.spread), summary.spread)
        first = jnp.minimum(summary.first, summary.center)
        failures = combined.around(summary.center, spread)._replace(first=first)
        return [
            {**start, "cured": cured}
            for seen, cured in ((failures, 0.5), (summary, 0.1))
            for start in combined.complete_starts(self.parts[0], seen)
        ]

    def explain(self, summary: TimeSummary, travel: Mapping[str, float]) -> str | None:
        if reason := super().explain(summary, travel):
            return reason
        if travel["cured"] < -4:
            return (
                "the likelihood is highest where cured is 0, so the data show no sign of units "
                f"that never fail. Fit {self.parts[0].name}, or use a proper prior."
            )
        return None
