"""Families that are made from others. Each evaluates its parts as laws of their own."""

import abc
import math
from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxlife._base.errors import InputError
from jaxlife._families.family import Family
from jaxlife._families.law import LOG_NEVER, Law, Time
from jaxlife._families.traced import TimeSummary, TracedFamily, Traits, as_range
from jaxlife._numerics import special
from jaxlife._runtime import keys

CERTAIN = 1e100  # a cumulative hazard past which a part has no unit left
Start = Mapping[str, Any]


class Combined(Family):
    """What `threshold`, `scaled`, `cure` and `mixture` return."""

    def __init__(self, kind: type["Combination"], *parts: Family) -> None:
        self.kind, self.parts = kind, parts
        name = f"{kind.word}({', '.join(part.name for part in parts)})"
        parameters = {
            name + suffix: rule
            for part, suffix in zip(parts, kind.suffixes, strict=True)
            for name, rule in dict(part.parameters).items()
        }
        if kind.added in parameters:
            raise InputError(
                f"{name} would have two parameters called {kind.added}, since {parts[0].name} has "
                "one already. Use that family as it is."
            )
        vars(self).update(name=name, parameters=parameters | {kind.added: kind.constraint})

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Combined) and (self.kind, self.parts) == (other.kind, other.parts)

    def __hash__(self) -> int:
        return hash((self.kind, self.parts))

    def __repr__(self) -> str:
        return f"{self.name} with {', '.join(self.parameters)}"


class Combination(TracedFamily, abc.ABC):
    """The traced form of a `Combined`. It has no formulas: a `Law` calls its methods instead."""

    word: str
    added: str  # the parameter that it adds
    constraint = "positive"
    suffixes: tuple[str, ...] = ("",)  # of each part's parameters
    has_cured = False  # whether some units follow no part
    parts: Sequence[TracedFamily]

    def __init__(self, source: Combined, parts: Sequence[TracedFamily]) -> None:
        self.source, self.name, self.parts = source, source.name, parts
        self.ranges = {name: as_range(name, rule) for name, rule in source.parameters.items()}
        self.combination = self
        self.built_in, self.given_by, self._formulas = False, "cumulative_hazard", {}
        self.max_time, self.multiplier, self.dimensions = math.inf, None, None
        self.levels_off = any(part.levels_off for part in parts)
        self.sound = max(part.sound[0] for part in parts), min(part.sound[1] for part in parts)
        self.key = keys.digest(self.word, list(parts))
        self.traits = self.own_traits(
            Traits(
                multimodal=any(part.traits.multimodal for part in parts),
                starts=self.own_starts,
                lacks_mle=self.lacks_mle,
                explain=self.explain,
                scatter=any(part.traits.scatter for part in parts),
                regular=all(part.traits.regular for part in parts),
            )
        )

    def own_traits(self, traits: Traits) -> Traits:
        """Those of one part, whose scales and threshold keep their roles."""
        own = self.parts[0].traits
        return traits._replace(
            scales=(*own.scales, *filter(None, [self.parts[0].multiplier]), self.added),
            threshold=own.threshold,
            abrupt=own.abrupt,
        )

    def laws(self, law: Law) -> list[Law]:
        def own(part: TracedFamily, suffix: str, values: Mapping[str, Any]) -> dict[str, Any]:
            return {name: values[name + suffix] for name in part.ranges if name + suffix in values}

        return [
            Law(part, own(part, suffix, law.values), own(part, suffix, law.given))
            for part, suffix in zip(self.parts, self.suffixes, strict=True)
        ]

    def searches_for_inverse(self) -> bool:
        return False

    def own_time(self, law: Law, time: Time) -> Time:
        """The time as the parts see it."""
        return time

    def outer_log_time(self, law: Law, log_time: Array) -> Array:
        """The inverse of `own_time`."""
        return log_time

    def log_shares(self, law: Law) -> Sequence[Any]:
        """Of the units that follow each part. Any others never fail."""
        return (0.0,)

    @abc.abstractmethod
    def cumulative_hazard(self, law: Law, time: Time) -> Array: ...

    @abc.abstractmethod
    def log_hazard(self, law: Law, time: Time) -> Array: ...

    def log_time(self, law: Law, hazard: Array, derivatives: bool) -> Array | None:
        """None leaves it to a root search."""
        found = self.laws(law)[0].log_time(hazard, derivatives)
        return jnp.where(found == LOG_NEVER, LOG_NEVER, self.outer_log_time(law, found))

    @abc.abstractmethod
    def own_starts(self, summary: TimeSummary) -> list[Start]: ...

    def lacks_mle(self, summary: TimeSummary) -> Any:
        return len(self.ranges) > 2 and summary.first >= summary.last

    def explain(self, summary: TimeSummary, travel: Mapping[str, float]) -> str | None:
        if summary.first >= summary.last:
            return (
                f"every failure is at one time, {summary.first:g}, and no unit was seen beyond it, "
                "so the data say nothing of the spread. Fit a family with one parameter, or use a "
                "proper prior."
            )
        return None


def require_endless(family: Combination) -> None:
    if (part := family.parts[0]).max_time < math.inf:
        raise InputError(
            f"Under {part.name} no unit lives to time {part.max_time:g}, and {family.word} would "
            "make that end depend on a parameter, which is not supported. If the end is known, "
            "measure time so that it falls there."
        )


def complete_starts(part: TracedFamily, summary: TimeSummary) -> list[Start]:
    """A part's starts, each with a multiplier that puts its failures around the summary's."""

    def completed(start: Start) -> Start:
        if part.multiplier is None:
            return start
        values = {
            name: kind.unconstrain(jnp.asarray(start[name], float)) if name in start else 0.0
            for name, kind in part.ranges.items()
            if name != part.multiplier
        }
        time = jnp.minimum(summary.center, 0.9 * part.max_time)
        hazard = Law(part, values).cumulative_hazard(jnp.log(time))
        return {**start, part.multiplier: 0.6 / jnp.clip(hazard, 1e-250, 1e250)}

    return list(map(completed, part.starts(summary)))


def around(center: Any, spread: Any) -> TimeSummary:
    """The summary of a complete sample that has this centre and this spread."""
    first, last = center * jnp.exp(-2 * spread), center * jnp.exp(1.5 * spread)
    return TimeSummary(center * jnp.exp(spread / 2), center, spread, first, last)


def log_add(x: Any, y: Any) -> Array:
    """log(exp(x) + exp(y)), expanded about the larger."""
    larger, smaller = jnp.where(x > y, x, y), jnp.where(x > y, y, x)
    return larger + special.softplus(smaller - jnp.where(jnp.isinf(larger), 0.0, larger))


def blend(log_shares: Sequence[Array], hazards: Sequence[Any]) -> Array:
    """The cumulative hazard of two kinds of unit together."""
    pairs = list(zip(log_shares, hazards, strict=True))
    failed = sum(jnp.exp(x) * -special.expm1(-h) for x, h in pairs if not isinstance(h, float))
    early = failed < 0.5
    late = -log_add(*(x - h for x, h in pairs))
    return jnp.where(early, -special.log1p(-jnp.where(early, failed, 0.0)), late)


def capped(law: Law, time: Time) -> Array:
    hazard = law.cumulative_hazard(time)
    return jnp.where(hazard > CERTAIN, CERTAIN, hazard)


def log_density(law: Law, time: Time, hazard: Array, survival: Array) -> Array:
    """The part's density over exp(-survival), also where its formulas have overflowed or ended."""
    if (end := law.family.max_time) < math.inf:
        spare = Time(math.log(end) - 1, None if time.recorded is None else end / math.e)
        time = time.where(hazard < CERTAIN, spare)
    return jnp.where(hazard < CERTAIN, law.log_hazard(time), 0.0) + (survival - hazard)
