"""The model: which family and which parameters each line and cause has."""

import dataclasses
import functools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jaxlife._base import checks, limits
from jaxlife._base.errors import InputError, quoted, unknown, warn
from jaxlife._base.factors import Factors
from jaxlife._base.labels import Labels, as_label, as_spelled, in_order, numbered
from jaxlife._families.family import Family
from jaxlife._families.registry import FamilyLike, as_family, traced_family
from jaxlife._families.traced import TracedFamily
from jaxlife._model import keyed
from jaxlife._model.base import AbstractModel, TracedModel
from jaxlife._model.covariates import Term
from jaxlife._model.layout import Layout, Params
from jaxlife._model.model_layout import AXES, ModelLayout, as_array, slope_name
from jaxlife._model.stressed import STRESS_MODELS
from jaxlife._model.truth import Truth


def _mapping(name: str, value: Any, example: str) -> dict:
    if not isinstance(value, Mapping | None):
        raise InputError(f"{name} must be a dict such as {example}, not {quoted(value)}.")
    return dict(value or {})


class Model(AbstractModel):
    """A lifetime distribution for every line and cause. Causes compete independently.

    A model takes its numbers of lines and causes from the sample, or from the plan and the truth.

    Args:
        family: A family, or its name. For different families, a dict by cause's label or a list
            in the causes' order; with `by={"family": "line"}` the same by line, and with "both" a
            dict or list, by line, of those. A parameter is NaN where the family lacks it.
        by: What each parameter varies by: "both" (the default), "line", "cause" or "none". Its
            array then has the shape (lines, causes), (lines,), (causes,) or ().
        fixed: Parameters held at a value. In an array, NaN leaves an element free.
        log_linear: For a parameter, the covariate terms on which its log depends linearly; or
            the parameter itself, if it may be negative. A term is a column `x`, `log(x)`,
            `inverse(x)` or `arrhenius(x)`, which is 11605 / (x + 273.15). The slope is a parameter
            named as in "scale:log(volts)". It varies by what its parameter does, unless `by` says
            otherwise, and the parameter itself is the value where every term is 0. A factor has a
            slope for each level but its reference, named as in "scale:supplier=B".
        stress_model: How a unit responds to a stress from `jl.stress`, which changes in time:
            "cumulative_exposure" or "tampered_failure_rate".

    Examples:
        >>> jl.Model("weibull", by={"shape": "none"}, log_linear={"scale": "log(volts)"}).by
        {'shape': 'none', 'scale': 'both', 'scale:log(volts)': 'both'}
    """

    def __init__(
        self,
        family: FamilyLike | Mapping[Any, Any] | Sequence[Any],
        *,
        by: Mapping[str, str] | None = None,
        fixed: Mapping[str, Any] | None = None,
        log_linear: Mapping[str, str | Sequence[str]] | None = None,
        stress_model: str = "cumulative_exposure",
    ) -> None:
        self.stress_model = checks.choice("stress_model", stress_model, STRESS_MODELS)
        given = _mapping("by", by, "{'c': 'line'}")
        for name, axis in given.items():
            given[name] = checks.choice(f"choice of by for {name},", axis, AXES)
        several = isinstance(family, Mapping | list | tuple)
        self._family_by = given.pop("family", "cause") if several else "none"
        self.family = _resolved(as_family, family, sum(AXES[self._family_by]))
        names = list(dict.fromkeys(n for f in _leaves(self._traced_families()) for n in f.ranges))

        self._terms: dict[str, tuple[Term, ...]] = {}
        self.by = {name: given.get(name, "both") for name in names}
        for name, terms in _mapping("log_linear", log_linear, "{'scale': ['volts']}").items():
            if name not in names:
                raise unknown("parameter in log_linear,", name, names)
            listed = terms if isinstance(terms, list | tuple) else [terms]
            self._terms[name] = tuple(dict.fromkeys(map(Term.parse, listed)))
            for slope in (slope_name(name, term) for term in self._terms[name]):
                self.by[slope] = given.get(slope, self.by[name])
        held = _mapping("fixed", fixed, "{'shape': 2}")
        of_levels = tuple(f"{slope}=" for slope in self.by if slope not in names)
        for role, keys in (("by", given), ("fixed", held)):
            for name in keys:
                # Which levels a factor has is known only once there are data.
                if name not in self.by and not str(name).startswith(of_levels):
                    raise unknown(f"parameter in {role},", name, self.by)
        self.by |= given
        self.fixed = {name: np.array(as_array(name, value)) for name, value in held.items()}

    def _traced_families(self) -> Any:
        return _resolved(traced_family, self.family, sum(AXES[self._family_by]))

    def _unwrap(self) -> TracedModel:
        return _TracedFamilies(
            self._traced_families(),
            self._family_by,
            self.by,
            self.fixed,
            self._terms,
            {},
            self.stress_model != STRESS_MODELS[0],
        )

    def __repr__(self) -> str:
        parts = [_names(self.family)]
        by = {name: axis for name, axis in self.by.items() if axis != "both"}
        if self._family_by not in ("none", "cause"):
            by["family"] = self._family_by
        options = {
            "by": by,
            "fixed": {name: np.asarray(value).tolist() for name, value in self.fixed.items()},
            "log_linear": {name: list(map(str, terms)) for name, terms in self._terms.items()},
            "stress_model": repr(self.stress_model) * (self.stress_model != STRESS_MODELS[0]),
        }
        parts += [f"{name}={value}" for name, value in options.items() if value]
        return f"Model({', '.join(map(str, parts))})"


@dataclasses.dataclass(frozen=True)
class _TracedFamilies(TracedModel):
    family: Any
    family_by: str
    by: dict[str, str]
    fixed: dict[str, Any]
    terms: dict[str, tuple[Term, ...]]
    factors: Factors = dataclasses.field(default_factory=dict)
    tampered: bool = False

    def with_factors(self, factors: Factors) -> "_TracedFamilies":
        """What `by` and `fixed` say of a factor's term holds for each level not named itself."""
        if not self.terms:
            return self
        slopes = {
            slope_name(name, term): [slope_name(name, x) for x in term.expanded(factors)]
            for name, terms in self.terms.items()
            for term in terms
        }
        known = [name for name in self.by if ":" not in name]
        known += [name for names in slopes.values() for name in names]
        for name in (*self.by, *self.fixed):
            if name not in known and name not in slopes:
                raise unknown("parameter", name, known)

        def spread(given: dict[str, Any]) -> dict[str, Any]:
            return {
                x: given.get(x, given[name]) for name in given for x in slopes.get(name, [name])
            }

        terms = {
            name: tuple(x for term in own for x in term.expanded(factors))
            for name, own in self.terms.items()
        }
        read = {term.column for own in terms.values() for term in own}
        used = {name: levels for name, levels in factors.items() if name in read}
        return _TracedFamilies(
            self.family,
            self.family_by,
            spread(self.by),
            spread(self.fixed),
            terms,
            used,
            self.tampered,
        )

    def layout(self, lines: Labels, causes: Labels, covariates: Iterable[str]) -> ModelLayout:
        by_line, by_cause = AXES[self.family_by]
        rows = _listed(self.family, "line", lines) if by_line else [self.family] * len(lines)
        grid = [_listed(row, "cause", causes) if by_cause else [row] * len(causes) for row in rows]
        if self.fixed or not all(family.built_in for family in _leaves(self.family)):
            layout = ModelLayout(
                grid,
                dict(self.by),
                self.fixed,
                self.terms,
                lines,
                causes,
                self.factors,
                self.tampered,
            )
            for axis, (kind, labels) in enumerate((("line", lines), ("cause", causes))):
                order = keyed.other_order(self.family, labels)
                if order and keyed.varies(layout, self.fixed, axis, gaps=True):
                    _warn_of_order("Arrays in fixed", kind, labels, order)
            return layout
        parts = tuple(map(tuple, grid)), tuple(self.by.items()), tuple(self.terms.items())
        return _kept_layout(*parts, lines, causes, tuple(self.factors.items()), self.tampered)

    def unfixed(self) -> "_TracedFamilies":
        return dataclasses.replace(self, fixed={})

    def implied_labels(
        self, truth: Truth, lines: int, causes: Labels, covariates: Iterable[str]
    ) -> tuple[Labels, Labels]:
        by_line, by_cause = AXES[self.family_by]
        named = _own_labels(self.family) if by_line else ()
        if by_line and len(named) != lines:
            raise InputError(f"The model has families for {len(named)} lines, not {lines}.")
        if by_cause and not causes:
            causes = _own_labels(_listed(self.family, "line", named)[0] if by_line else self.family)
        plain, elements = keyed.split(truth.params, self.by, lines, named, causes)
        named = named or in_order({x.line for x in elements if x.line is not None})
        if named and len(named) != lines:
            raise InputError(
                f"The truth has values for the lines {list(named)}, but the plan has {lines}. If "
                "those are causes, give them in causes=, or within each line's values."
            )
        causes = causes or in_order({x.cause for x in elements if x.cause is not None})
        count = len(causes or (truth.source.causes if truth.source else ())) or 1
        for name, value in {**({} if truth.source else plain), **self.fixed}.items():
            shape, axis = as_array(name, jax.device_get(value)).shape, self.by.get(name)
            has_causes = axis == "cause" or (axis == "both" and (len(shape) > 1 or lines == 1))
            if shape and has_causes:
                count = max(count, shape[-1])
        checks.whole("The number of causes", count, 1, limits.CAUSES)
        return named or numbered(lines), causes or numbered(count)

    def true_params(self, truth: Truth, layout: Layout, uneven: bool, stated: bool) -> Params:
        assert isinstance(layout, ModelLayout)
        lines, causes = layout.lines, layout.causes
        plain, elements = keyed.split(truth.params, self.by, len(lines), lines, causes)
        if isinstance(truth.source, ModelLayout):
            plain, elements = {}, truth.by_label(layout)
        if isinstance(self.family, list):
            truth.question_reordering(layout)
        written = [self.family, truth.params]
        order = keyed.other_order(written, lines)
        carried = truth.source is not None and truth.source.lines == lines
        if order and not carried and (uneven or keyed.varies(layout, plain, 0)):
            _warn_of_order("A plan's units, covariates and true arrays", "line", lines, order)
        order = None if stated else keyed.other_order(written, causes)
        if order and keyed.varies(layout, plain, 1):
            other = ", give causes=, or key the truth by label, as in {'shape': {'wear': 4}}"
            _warn_of_order("Arrays of true values", "cause", causes, order, other)
        return plain | keyed.arrays(layout, elements)


def _warn_of_order(what: str, kind: str, labels: Labels, written: list, other: str = "") -> None:
    warn(
        f"{what} are taken in the order of the {kind}s, {list(labels)}, and not in that of the "
        f"dict, {written}. Write the dict in the order {list(labels)}{other}."
    )


@functools.lru_cache(maxsize=32)
def _kept_layout(
    families: tuple,
    by: tuple,
    terms: tuple,
    lines: Labels,
    causes: Labels,
    factors: tuple,
    tampered: bool,
) -> ModelLayout:
    """Laying a model out costs a tenth of a small fit."""
    return ModelLayout(families, dict(by), {}, dict(terms), lines, causes, dict(factors), tampered)


def _resolved(resolve: Any, family: Any, depth: int) -> Any:
    """Each family resolved, in dicts by label or lists nested `depth` deep."""
    if depth == 0:
        return resolve(family)
    if isinstance(family, Mapping) and family:
        return {
            as_label(label): _resolved(resolve, inner, depth - 1) for label, inner in family.items()
        }
    if isinstance(family, list | tuple) and family:
        return [_resolved(resolve, inner, depth - 1) for inner in family]
    raise InputError(f"Expected a dict or a list of families, not {quoted(family)}.")


def _leaves(family: Any) -> list:
    if isinstance(family, Family | TracedFamily):
        return [family]
    inner = family.values() if isinstance(family, dict) else family
    return [leaf for item in inner for leaf in _leaves(item)]


def _names(family: Any) -> Any:
    if isinstance(family, dict):
        return {label: _names(inner) for label, inner in family.items()}
    return family.name if isinstance(family, Family) else [_names(inner) for inner in family]


def _own_labels(families: dict | list) -> Labels:
    return in_order(families) if isinstance(families, dict) else numbered(len(families))


def _listed(families: dict | list, kind: str, labels: Labels) -> list:
    if isinstance(families, list) and len(families) == len(labels):
        return families
    if isinstance(families, dict) and len(families) == len(labels):
        spelled = {as_spelled(label, labels): family for label, family in families.items()}
        if set(spelled) == set(labels):
            return [spelled[str(label)] for label in labels]
    other = "line" if kind == "cause" else "cause"
    raise InputError(
        f"The model has families for the {kind}s {list(_own_labels(families))}, but the data's "
        f"are {list(labels)}. Give a family for each {kind}. If the families are meant for "
        f"{other}s, add by={{'family': '{other}'}}."
    )
