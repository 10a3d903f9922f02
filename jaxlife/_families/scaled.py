"""A scale of time, for a family that has none."""

from collections.abc import Sequence

from jax import Array

from jaxlife._base.errors import InputError
from jaxlife._families.combined import Combination, Combined, Start, require_endless
from jaxlife._families.law import Law, Time
from jaxlife._families.traced import TimeSummary, TracedFamily


class Scaled(Combination):
    word, added = "scaled", "scale"

    def __init__(self, source: Combined, parts: Sequence[TracedFamily]) -> None:
        super().__init__(source, parts)
        require_endless(self)
        if not parts[0].traits.regular:
            raise InputError(
                f"In {self.name} the scale would move the threshold too. Scale the family first, "
                "as in threshold(scaled(chen))."
            )
        self.multiplier = parts[0].multiplier
        self.traits = self.traits._replace(multimodal=True, scatter=True)

    def own_time(self, law: Law, time: Time) -> Time:
        return Time(time.log - law.values["scale"])

    def cumulative_hazard(self, law: Law, time: Time) -> Array:
        return self.laws(law)[0].cumulative_hazard(self.own_time(law, time))

    def log_hazard(self, law: Law, time: Time) -> Array:
        return self.laws(law)[0].log_hazard(self.own_time(law, time)) - law.values["scale"]

    def outer_log_time(self, law: Law, log_time: Array) -> Array:
        return log_time + law.values["scale"]

    def own_starts(self, summary: TimeSummary) -> list[Start]:
        mean, center, spread, first, last = summary
        return [
            {**start, "scale": unit}
            for unit in (center, last)
            for start in self.parts[0].starts(
                TimeSummary(mean / unit, center / unit, spread, first / unit, last / unit)
            )
        ]
