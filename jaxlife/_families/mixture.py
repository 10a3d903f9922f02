"""Two kinds of unit, and the peaks of their likelihood that are no estimates."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlife._families import combined
from jaxlife._families.combined import Combination, Combined, Start
from jaxlife._families.law import LOG_NEVER, Law, Time
from jaxlife._families.traced import TimeSummary, TracedFamily, Traits
from jaxlife._numerics import special

FEWEST_FAILURES = 2.5
NARROWEST = 25
RULE = (
    f"each component accounts for more than {FEWEST_FAILURES} failures, and neither's "
    f"interquartile range of log life is under 1/{NARROWEST} of the other's"
)
_QUARTILES = -np.log([0.75, 0.25])
# The weight, and each component's centre and spread, in spreads of the whole sample.
_SPLITS = (
    (0.5, (-0.8, 0.5), (0.8, 0.5)),
    (0.2, (-1.5, 0.6), (0.4, 0.5)),
    (0.8, (-0.3, 0.7), (1.3, 0.3)),
    (0.5, (-0.2, 1.3), (0.2, 0.4)),
)


class Mixture(Combination):
    word, added, constraint, suffixes = "mixture", "weight", "unit", ("_1", "_2")

    def __init__(self, source: Combined, parts: Sequence[TracedFamily]) -> None:
        super().__init__(source, parts)
        self.max_time, self.is_alike = max(part.max_time for part in parts), parts[0] == parts[1]

    def own_traits(self, traits: Traits) -> Traits:
        return traits._replace(multimodal=True, scatter=True)

    def log_shares(self, law: Law) -> tuple[Array, Array]:
        second, first = special.softplus_pair(jnp.asarray(law.values["weight"], float))
        return -first, -second

    def cumulative_hazard(self, law: Law, time: Time) -> Array:
        hazards = [combined.capped(part, time) for part in self.laws(law)]
        return combined.blend(self.log_shares(law), hazards)

    def log_rates(self, law: Law, time: Time) -> list[Array]:
        """What each component adds to the hazard."""
        parts, weights = self.laws(law), self.log_shares(law)
        hazards = [combined.capped(part, time) for part in parts]
        odds = weights[0] - weights[1] + (hazards[1] - hazards[0])  # of the first, among survivors
        shares = special.softplus_pair(odds)[::-1]
        return [
            combined.log_density(part, time, hazard, hazard) - share
            for part, hazard, share in zip(parts, hazards, shares, strict=True)
        ]

    def log_hazard(self, law: Law, time: Time) -> Array:
        return combined.log_add(*self.log_rates(law, time))

    def searches_for_inverse(self) -> bool:
        return True

    def log_time(self, law: Law, hazard: Array, derivatives: bool) -> None:
        return None

    def own_starts(self, summary: TimeSummary) -> list[Start]:
        def start(index: int, shift: float, width: float) -> Start:
            center = summary.center * jnp.exp(shift * summary.spread)
            seen = combined.around(center, width * summary.spread)
            if not self.parts[index].traits.regular and shift < 0:  # it must explain the first
                seen = seen._replace(first=jnp.minimum(seen.first, summary.first))
            found = combined.complete_starts(self.parts[index], seen)[0]
            return {name + self.suffixes[index]: value for name, value in found.items()}

        splits = [*_SPLITS, *((1 - w, b, a) for w, a, b in _SPLITS if not self.is_alike)]
        return [{**start(0, *a), **start(1, *b), "weight": w} for w, a, b in splits]

    def is_disordered(self, law: Law) -> Array:
        """Whether the first component has the higher median."""
        first, second = (part.log_time(jnp.log(2.0), False) for part in self.laws(law))
        return first > second

    def is_narrow(self, law: Law) -> Array:
        """Whether a component that is free to shrink has done so."""
        spreads, parts = [], self.laws(law)
        for part in parts:
            lower, upper = (part.log_time(jnp.asarray(x), False) for x in _QUARTILES)
            spreads.append(jnp.where(upper == LOG_NEVER, jnp.nan, upper - lower))
        narrow = jnp.zeros((), bool)
        for part, own, other in zip(parts, spreads, spreads[::-1], strict=True):
            if len(part.family.ranges) - len(part.given) > 1:
                narrow |= NARROWEST * own < other
        return narrow


def mixtures_of(family: TracedFamily) -> list[tuple[Mixture, Mapping[str, str]]]:
    """Inner ones first, each with the names that its parameters have in the whole family."""
    found: list[tuple[Mixture, Mapping[str, str]]] = []
    if isinstance(family, Combination):
        for part, suffix in zip(family.parts, family.suffixes, strict=True):
            for inner, names in mixtures_of(part):
                found.append((inner, {own: name + suffix for own, name in names.items()}))
    if isinstance(family, Mixture):
        found.append((family, {name: name for name in family.ranges}))
    return found


def accounts(law: Law, time: Time, failures: Any) -> Iterator[tuple[Mixture, Law, list[Array]]]:
    """Each mixture within a law, with the failures of each row that its components account for."""
    if not isinstance(family := law.family, Combination):
        return
    shares = [failures] * len(family.parts)
    if isinstance(family, Mixture):
        rates = family.log_rates(law, time)
        whole = combined.log_add(*rates)
        shares = [jnp.where(failures > 0, failures * jnp.exp(x - whole), 0.0) for x in rates]
        yield family, law, shares
    for part, own in zip(family.laws(law), shares, strict=True):
        yield from accounts(part, family.own_time(law, time), own)
