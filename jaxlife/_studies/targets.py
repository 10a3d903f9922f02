"""What a study estimates, and the true values of it."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from jaxlife._base import checks
from jaxlife._base.errors import InputError, quoted, unknown
from jaxlife._base.labels import Label
from jaxlife._model.layout import Layout
from jaxlife._model.model_layout import ModelLayout
from jaxlife._quantities import contrasts, of_line, systems
from jaxlife._quantities.own_function import OwnFunction
from jaxlife._quantities.target import Quantity, Target
from jaxlife._studies.entries import known_keys, listed, within

PARAMETERS = "parameters"
_NAMED: dict[str, Callable[..., Quantity]] = {
    build.__name__: build
    for build in (
        of_line.reliability,
        of_line.hazard,
        of_line.quantile,
        of_line.mean_life,
        of_line.incidence,
        of_line.cause_probability,
        contrasts.difference,
        contrasts.ratio,
        systems.fails_first,
        systems.stress_strength,
        of_line.mean_residual_life,
        of_line.standard_deviation,
        contrasts.acceleration_factor,
    )
}


def _quantity(entry: Any, nested: bool = False) -> Quantity:
    """A quantity as it is, or from its name and arguments."""
    if isinstance(entry, Quantity):
        return entry
    if not isinstance(entry, str | Mapping):
        raise InputError(f"Expected {PARAMETERS!r} or one of jl.quantities, not {quoted(entry)}.")
    given = {"quantity": entry} if isinstance(entry, str) else dict(entry)
    name = checks.canonical(_NAMED, given.pop("quantity", None))
    if not isinstance(name, str) or name not in _NAMED:
        raise unknown("quantity", name, (PARAMETERS, *_NAMED))
    build = _NAMED[name]
    # "quantity" names the entry itself, so the one that a contrast compares is under "of".
    accepted = {
        "of" if key == "quantity" else key: parameter
        for key, parameter in inspect.signature(build).parameters.items()
    }
    known_keys(name, given, accepted, [k for k, p in accepted.items() if p.default is p.empty])
    for key in ("covariates", "use", "test"):
        if not isinstance(given.get(key, {}), Mapping):
            raise InputError(f"A quantity's {key} must be a table such as {{ volts = 10 }}.")
    if "of" in given:
        if nested:
            raise InputError(
                "A difference or a ratio takes a quantity that each line has, not a contrast."
            )
        given["quantity"] = _quantity(given.pop("of"), nested=True)
    return build(**given)


def parse_of(of: Any) -> tuple[bool, tuple[Quantity, ...]]:
    """Whether the parameters are estimated, and which quantities are."""
    entries = listed("of", PARAMETERS if of is None else of)
    found = []
    for number, entry in enumerate(entries, 1):
        if not (isinstance(entry, str) and checks.canonical([PARAMETERS], entry) == PARAMETERS):
            with within(f"of, entry {number}"):
                found.append(_quantity(entry))
    return len(found) < len(entries), tuple(found)


def targets_of(layout: Layout, parameters: bool, of: tuple[Quantity, ...]) -> tuple[Target, ...]:
    targets = [Target.of(layout)] * parameters + ([Target.of(layout, of)] if of else [])
    seen: set[Label] = set()
    for label in (label for target in targets for label in target.labels):
        if label in seen:
            raise InputError(f"of has {label} twice. Drop one, or give a function another name.")
        seen.add(label)
    return tuple(targets)


def true_values(
    target: Target,
    source: Layout,
    values: np.ndarray,
    of: tuple[Quantity, ...],
    unfixed: Callable[[], Layout],
) -> np.ndarray:
    """The target of `of`, at the generating model's natural `values`; NaN where it has none.

    A user's function reads the fitted model's parameters, so it needs the true values of those:
    of the fixed ones too, which are free in the `unfixed` layout.
    """
    layout = target.layout
    if target.items is None:
        return true_parameters(layout, source, values)
    plug_in = [isinstance(q, OwnFunction) and source != layout for q in of]
    if not any(plug_in):
        return _evaluated(Target.of(source, of), values)
    parameters = true_parameters(layout := unfixed(), source, values)
    return np.concatenate(
        [
            _evaluated(Target.of(layout, quantity), parameters)
            if own
            else _evaluated(Target.of(source, quantity), values)
            for quantity, own in zip(of, plug_in, strict=True)
        ]
    )


def _evaluated(target: Target, values: np.ndarray) -> np.ndarray:
    return target.natural(target.values(target.layout.unconstrained(values)))


def true_parameters(layout: Layout, source: Layout, values: np.ndarray) -> np.ndarray:
    if source == layout:
        return values
    return np.array([_true_parameter(label, layout, source, values) for label in layout.labels])


def _true_parameter(label: Label, layout: Layout, source: Layout, values: np.ndarray) -> float:
    """The one value that this parameter has in all its risks, if they have the same family."""
    if not (isinstance(layout, ModelLayout) and isinstance(source, ModelLayout)):
        return np.nan
    element, params = layout.elements[list(layout.labels).index(label)], source.unflatten(values)
    name, found = element[0], set()
    for line, cause in layout.risks:
        if layout.element(name, (line, cause)) != element:
            continue
        if name not in layout.risk_ranges((line, cause)):
            continue
        same_family = layout.families[line][cause] == source.families[line][cause]
        same_terms = set(layout.terms.get(name, ())) >= set(source.terms.get(name, ()))
        if not (same_family and same_terms):
            return np.nan
        if name not in params:  # a slope that the truth lacks: 0, unless other terms replace it
            parent = name.partition(":")[0]
            nested = set(layout.terms[parent]) >= set(source.terms.get(parent, ()))
            return 0.0 if nested else np.nan
        found.add(float(params[name][source.element(name, (line, cause))[1]]))
    return found.pop() if len(found) == 1 else np.nan
