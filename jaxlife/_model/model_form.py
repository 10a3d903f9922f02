"""The form of a contribution in a `Model`: where each cause's parameters come from."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxlife._families.law import Law
from jaxlife._families.traced import TracedFamily
from jaxlife._model.covariates import Term
from jaxlife._model.form import Constants, Form, Local
from jaxlife._model.hazards import Hazard, Life
from jaxlife._model.prepared import Prepared, roughly_exact, summarise_times
from jaxlife._model.stressed import stressed
from jaxlife._numerics import special
from jaxlife._sample.profiles import changing, profile_columns, ramp_of


class Entry(NamedTuple):
    """A local parameter; or else a constant, on the unconstrained scale; or else 0."""

    slot: int | None = None
    constant: int | None = None
    given: int | None = None  # the constant that holds it as a user gave it, if that may matter

    def value(self, local: Local, constants: Constants) -> Array:
        if self.slot is not None:
            return local[self.slot]
        return jnp.zeros(()) if self.constant is None else constants[self.constant]


class Slope(NamedTuple):
    entry: Entry
    term: Term
    centre: Entry
    scale: Entry

    def size(self, local: Local, constants: Constants) -> Array:
        return self.entry.value(local, constants) / self.scale.value(local, constants)

    def origin(self, local: Local, constants: Constants, covariates: Mapping[str, Array]) -> Array:
        """The term. A ramp has no one level, and at a set time it may be far past any failure."""
        if ramp_of(self.term.column, covariates):
            return self.centre.value(local, constants)
        return self.term(covariates)

    def value(self, local: Local, constants: Constants, covariates: Mapping[str, Array]) -> Array:
        centred = self.origin(local, constants, covariates) - self.centre.value(local, constants)
        return self.size(local, constants) * centred


class Source(NamedTuple):
    """One parameter of a family, on the unconstrained scale: linear in any covariate rows."""

    intercept: Entry
    slopes: tuple[Slope, ...] = ()

    def value(self, local: Local, constants: Constants, covariates: Mapping[str, Array]) -> Array:
        slopes = (slope.value(local, constants, covariates) for slope in self.slopes)
        return sum(slopes, self.intercept.value(local, constants))

    def is_plain(self) -> bool:
        return self.intercept.slot is not None and not self.slopes


class Component(NamedTuple):
    """Causes that have one family and share every parameter but the multiplier."""

    family: TracedFamily
    shared: tuple[tuple[str, Source], ...]
    causes: tuple[int, ...]  # positions in the contribution
    multipliers: tuple[Source, ...]  # one a cause; the constant 1 for a family that has none


@dataclasses.dataclass(frozen=True)
class ModelForm(Form):
    components: tuple[Component, ...]
    size: int
    tampered: bool = False  # the stress model

    def life(self, local: Local, constants: Constants, covariates: Mapping[str, Array]) -> Life:
        names = changing(covariates)
        # A line has one profile, so its first row speaks for all.
        profile = {n: jnp.ravel(covariates[n])[0] for n in profile_columns(covariates)}
        at, life = (local, constants, {**covariates, **profile}), []
        for family, shared, causes, multipliers in self.components:
            law = Law(
                family,
                {name: source.value(*at) for name, source in shared},
                {n: constants[x.given] for n, (x, slopes) in shared if x.given and not slopes},
            )
            logs = tuple(source.value(*at) for source in multipliers)
            slopes = [
                tuple(
                    (name, slope.term, slope.size(local, constants), slope.origin(*at))
                    for name, source in (*shared, (None, own))
                    for slope in source.slopes
                    if slope.term.column in names
                )
                for own in multipliers
            ]
            if not any(slopes):
                life.append(Hazard(law, causes, logs))
                continue
            for cause, log, own in zip(causes, logs, slopes, strict=True):  # each ages apart
                life.append(Hazard(stressed(law, profile, own, self.tampered), (cause,), (log,)))
        return life

    def multipliers(self) -> dict[int, list[int]]:
        return self._readers(scales=False)

    def scales(self) -> dict[int, list[int]]:
        return self._readers(scales=True)

    def thresholds(self) -> dict[int, list[int]]:
        found: dict[Any, list[int]] = {}
        for family, shared, causes, _ in self.components:
            for name, source in shared:
                if name == family.traits.threshold and source.is_plain():
                    found.setdefault(source.intercept.slot, []).extend(causes)
        return found

    def _readers(self, scales: bool) -> dict[int, list[int]]:
        found: dict[Any, list[int]] = {}
        others = {None}
        for family, shared, causes, multipliers in self.components:
            for cause, source in zip(causes, multipliers, strict=True):
                found.setdefault(source.intercept.slot, []).append(cause)
            for name, source in shared:
                if scales and name in family.traits.scales:
                    found.setdefault(source.intercept.slot, []).extend(causes)
                else:
                    others.add(source.intercept.slot)  # type: ignore[arg-type]
        return {slot: causes for slot, causes in found.items() if slot not in others}

    def hazard_count(self) -> int:
        return len(self.components)

    def starts(self, multipliers: bool, shift: Any, constants: Constants, rows: Prepared) -> Array:
        rough = roughly_exact(rows)
        options: list[list[Mapping[str, Any]]] = [
            c.family.starts(summarise_times(rough, c.causes)) if c.shared else [{}]
            for c in self.components
        ]
        starts = []
        for number in range(max(map(len, options))):
            local = [jnp.zeros(())] * self.size
            for component, choices in zip(self.components, options, strict=True):
                ranges, start = component.family.ranges, choices[number % len(choices)]
                for name, source in component.shared:
                    if source.intercept.slot is not None and name in start:
                        value = jnp.asarray(start[name], float)
                        local[source.intercept.slot] = ranges[name].unconstrain(value)
            starts.append(jnp.stack(local) if shift is None else jnp.stack(local) + shift)
        if not (multipliers and self.multipliers()):
            return jnp.stack(starts)

        def with_multipliers(local: Array) -> Array:
            failures, exposure = self.exposure(
                local, constants, Prepared(rough, None, rows.group_size)
            )
            best = special.log(jnp.maximum(failures, 0.5) / exposure)
            best = best if shift is None else best + shift / 2
            return jnp.where((exposure > 0) & jnp.isfinite(best), best, local)

        return jax.vmap(with_multipliers)(jnp.stack(starts))

    def lacks_mle(self, rows: Prepared) -> Any:
        """Ask the family, where the contribution is one distribution with every parameter free."""
        if len(self.components) > 1 or rows.coupled() or rows.exact.log_entry is not None:
            return False
        family, shared, causes, multipliers = self.components[0]
        sources = [*dict(shared).values(), *(multipliers if family.multiplier else ())]
        if family.traits.lacks_mle is None or not all(source.is_plain() for source in sources):
            return False
        return family.traits.lacks_mle(summarise_times(rows.exact, causes))
