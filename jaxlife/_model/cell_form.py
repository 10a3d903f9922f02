"""The form of a strand in a `Model`: where each cause's parameters come from."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxlife._families.family import Family
from jaxlife._families.law import Law, multiplier_of
from jaxlife._model.covariates import Term
from jaxlife._model.hazards import Hazard, Life
from jaxlife._model.layout import Form
from jaxlife._model.terms import Terms, roughly_exact, sketch_of
from jaxlife._numerics import special


class Entry(NamedTuple):
    """A local parameter, or a constant on the unconstrained scale."""

    slot: int | None
    constant: float = 0.0

    def value(self, local: Any) -> Array:
        return jnp.asarray(self.constant) if self.slot is None else local[self.slot]


class Source(NamedTuple):
    """One parameter of a family, on the unconstrained scale: linear in any covariate terms."""

    intercept: Entry
    slopes: tuple[tuple[Entry, Term], ...] = ()

    def value(self, local: Any, covariates: Mapping[str, Array]) -> Array:
        slopes = (entry.value(local) * term(covariates) for entry, term in self.slopes)
        return sum(slopes, self.intercept.value(local))

    def is_plain(self) -> bool:
        return self.intercept.slot is not None and not self.slopes


class Component(NamedTuple):
    """Causes that have one family and share every parameter but the multiplier."""

    family: Family
    shared: tuple[tuple[str, Source], ...]
    causes: tuple[int, ...]  # positions in the strand
    multipliers: tuple[Source, ...]  # one a cause; the constant 1 for a family that has none


@dataclasses.dataclass(frozen=True)
class CellForm(Form):
    components: tuple[Component, ...]
    size: int

    def life(self, local: Any, line: Any, covariates: Mapping[str, Array]) -> Life:
        return [
            Hazard(
                Law(family, {name: source.value(local, covariates) for name, source in shared}),
                causes,
                tuple(source.value(local, covariates) for source in multipliers),
            )
            for family, shared, causes, multipliers in self.components
        ]

    def multipliers(self) -> dict[int, list[int]]:
        return self._readers(scales=False)

    def scales(self) -> dict[int, list[int]]:
        return self._readers(scales=True)

    def _readers(self, scales: bool) -> dict[int, list[int]]:
        found: dict[Any, list[int]] = {}
        others = {None}
        for family, shared, causes, multipliers in self.components:
            for cause, source in zip(causes, multipliers, strict=True):
                found.setdefault(source.intercept.slot, []).append(cause)
            for name, source in shared:
                if scales and name in family._scales:
                    found.setdefault(source.intercept.slot, []).extend(causes)
                else:
                    others.add(source.intercept.slot)  # type: ignore[arg-type]
        return {slot: causes for slot, causes in found.items() if slot not in others}

    def starts(self, terms: Terms, multipliers: bool = True) -> Array:
        rough = roughly_exact(terms)
        options: list[list[Mapping[str, Any]]] = [
            c.family._starts(sketch_of(rough, c.causes), multiplier_of(c.family))
            if c.shared
            else [{}]
            for c in self.components
        ]
        rows = []
        for number in range(max(map(len, options))):
            local = [jnp.zeros(())] * self.size
            for component, choices in zip(self.components, options, strict=True):
                ranges, start = component.family._ranges(), choices[number % len(choices)]
                for name, source in component.shared:
                    if source.intercept.slot is not None and name in start:
                        value = jnp.asarray(start[name], float)
                        local[source.intercept.slot] = ranges[name].unconstrain(value)
            rows.append(jnp.stack(local))
        if not (multipliers and self.multipliers()):
            return jnp.stack(rows)

        def with_multipliers(local: Array) -> Array:
            failures, exposure = self.exposure(local, None, Terms(rough, None, terms.group_size))
            best = special.log(jnp.maximum(failures, 0.5) / exposure)
            return jnp.where((exposure > 0) & jnp.isfinite(best), best, local)

        return jax.vmap(with_multipliers)(jnp.stack(rows))

    def lacks_mle(self, terms: Terms) -> Any:
        """Ask the family, where the strand is one distribution with every parameter free."""
        if len(self.components) > 1 or terms.coupled() or terms.exact.log_entry is not None:
            return False
        family, shared, causes, multipliers = self.components[0]
        sources = [source for _, source in shared] + list(
            multipliers if multiplier_of(family) else ()
        )
        if not all(source.is_plain() for source in sources):
            return False
        return family._lacks_mle(sketch_of(terms.exact, causes))
