"""From the arguments of `jl.study` to checked cells, before any work."""

import dataclasses
import hashlib
import inspect
import itertools
import json
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxlife._base import checks, limits
from jaxlife._base.errors import InputError, quoted, unknown
from jaxlife._base.factors import Factors
from jaxlife._fitting.objective import for_posterior
from jaxlife._model import objectives
from jaxlife._model.base import AbstractModel, TracedModel, traced_model
from jaxlife._model.covariates import per_unit
from jaxlife._model.description import describe, values_text
from jaxlife._model.layout import Layout
from jaxlife._model.model_layout import ModelLayout
from jaxlife._model.truth import Truth, as_truth, coded_covariates
from jaxlife._numerics import random
from jaxlife._numerics.random import Key
from jaxlife._plans.plan import Plan, as_plan, separate
from jaxlife._plans.text import named_plan, parse_plan, plan_text
from jaxlife._sample import profiles
from jaxlife._simulation.schedule import schedule_of
from jaxlife._studies.approximate_method import ApproximateBayes
from jaxlife._studies.bayes_method import Bayes
from jaxlife._studies.by_objective import ByObjective, has_information, objective_name
from jaxlife._studies.cell import Cell, Method
from jaxlife._studies.entries import MOST, known_keys, listed, within
from jaxlife._studies.likelihood_methods import MLE, NestedBootstrap
from jaxlife._studies.outline import CellOutline, Description, MethodOutline, Outline
from jaxlife._studies.own_method import OwnMethod
from jaxlife._studies.targets import parse_of, targets_of, true_parameters, true_values

_METHODS: dict[str, Any] = {"mle": MLE, "bootstrap": NestedBootstrap, "bayes": Bayes}


class _PlanEntry(NamedTuple):
    plan: Plan
    covariates: dict[str, np.ndarray]
    truths: list[int]  # the numbers of those that it goes with
    factors: Factors


def _truths_of(given: dict, count: int) -> list[int]:
    """Take out an entry's "truth": the number, or numbers, of the only truths that it is for."""
    if "truth" not in given:
        return list(range(1, count + 1))
    numbers = listed("truth", given.pop("truth"))
    return sorted({checks.whole("The number of its truth", n, most=count) for n in numbers})


def _stated(name: str, given: dict) -> Plan:
    if name != "separate":
        return named_plan(name, given) if given else parse_plan(name)
    known_keys("the plan separate", given, ("plans",), ["plans"])
    entries = [
        dict(x) if isinstance(x, Mapping) else {"plan": x} for x in listed("plans", given["plans"])
    ]
    names = [entry.pop("plan", None) for entry in entries]
    return separate(
        *(
            x if isinstance(x, Plan) else _stated(str(x), rest)
            for x, rest in zip(names, entries, strict=True)
        )
    )


def _plan_entry(entry: Any, covariates: Any, every_truth: list[Truth]) -> _PlanEntry:
    given = dict(entry) if isinstance(entry, Mapping) else {"plan": entry}
    truths, covariates = _truths_of(given, len(every_truth)), given.pop("covariates", covariates)
    if "plan" not in given:
        raise InputError('It must name its plan, as in { plan = "type_i", units = 20, time = 1 }.')
    plan = given.pop("plan")
    if isinstance(plan, str):
        plan = _stated(plan, given)
    elif given:
        raise unknown("key", next(iter(given)), ("plan", "truth", "covariates"))
    schedule_of(as_plan(plan))  # refuses a test that is too large, before its units get covariates
    columns, factors = coded_covariates(covariates, every_truth[truths[0] - 1])
    return _PlanEntry(plan, per_unit(columns, plan.units), truths, factors)


def _method_entry(entry: Any, count: int) -> tuple[Method, list[int]]:
    given = dict(entry) if isinstance(entry, Mapping) else {"method": entry}
    truths, name = _truths_of(given, count), given.pop("method", None)
    label = given.get("label", "none given")
    if not isinstance(label, str) or not 0 < len(label.strip()) <= len(label) <= 200:
        raise InputError(f"label must be text of 1 to 200 characters, not {quoted(label)}.")
    if callable(name):
        known_keys("an estimator", given, ("method", "truth", "label"))
        return OwnMethod(name, **given), truths
    name = shown = checks.choice("method", name, [*_METHODS, *objectives.NAMES[1:]])
    takes_objective = name in _METHODS
    objective = given.pop("objective", "likelihood") if takes_objective else name
    name = name if takes_objective else "mle"
    if name == "bayes":
        objective = for_posterior(objective)
    elif not callable(objective):
        objective = checks.choice("objective", objective, objectives.NAMES)
    kind = _METHODS[name]
    if name == "bayes" and "approximation" in given:
        kind, shown = ApproximateBayes, "bayes with an approximation"
    accepted = inspect.signature(kind).parameters
    needed = [key for key, parameter in accepted.items() if parameter.default is parameter.empty]
    keys = ("method", "truth", *accepted, *["objective"] * takes_objective)
    keys += ("approximation",) * (kind is Bayes)
    known_keys(f"the method {shown}", given, keys, needed)
    if objective == "likelihood":
        return kind(**given), truths
    stem, own = given.get("approximation", name), objective_name(objective)
    given.setdefault("label", own if name == "mle" else f"{stem}_{own}")
    if not has_information(objective):
        given.setdefault("intervals", [] if name == "mle" else ["percentile"])
    return ByObjective(kind(**given), objective), truths


def _truth_text(source: Layout, values: np.ndarray) -> str:
    params = source.unflatten(values)
    if not isinstance(source, ModelLayout):
        params = dict(zip(map(str, source.labels), values, strict=True))
    return ", ".join(f"{name} = {np.asarray(x).tolist()}" for name, x in params.items())


def _covariates_record(columns: Mapping[str, np.ndarray], factors: Factors) -> dict[str, Any]:
    words = profiles.shown(columns, factors)

    def record(name: str, values: np.ndarray) -> Any:
        if name in profiles.changing(columns):
            return [[text, len(list(units))] for text, units in itertools.groupby(words[name])]
        if len(values) <= 1000:
            return words[name].tolist()
        levels = {"levels": factors[name]} if name in factors else {}
        return {"sha256": hashlib.sha256(values.astype("<f8").tobytes()).hexdigest(), **levels}

    return {name: record(name, columns[name]) for name in words}


def _seed_number(key: Key) -> int:
    """The integer that gives the same random numbers as this key."""
    if isinstance(key, jax.Array) and jax.dtypes.issubdtype(key.dtype, jax.dtypes.prng_key):
        key = jax.random.key_data(key)
    words = np.asarray(key)
    return int.from_bytes(words.astype(">u4").tobytes(), "big") if words.ndim else int(words)


def build_grid(
    model: AbstractModel,
    true_model: AbstractModel,
    truth: Any,
    plans: Any,
    methods: Any,
    *,
    of: Any,
    level: float,
    key: Key,
    causes: Any,
    covariates: Any,
) -> tuple[list[Cell], Outline]:
    seed, wanted = random.seed_of(key), parse_of(of)
    fitted = traced_model(model)
    true = fitted if true_model is model else traced_model(true_model)
    several = isinstance(truth, list | tuple) and not true.is_one_truth(truth)
    truths = list(map(as_truth, listed("truth", truth) if several else [truth]))
    plan_entries, method_entries = [], []
    for number, entry in enumerate(listed("plans", plans), 1):
        with within(f"Plan {number}"):
            plan_entries.append(_plan_entry(entry, covariates, truths))
    for number, entry in enumerate(listed("methods", methods), 1):
        with within(f"Method {number}"):
            method_entries.append(_method_entry(entry, len(truths)))
    checks.whole("The number of cells", sum(len(entry.truths) for entry in plan_entries), 1, MOST)

    cells, shapes, texts, words = [], [], [], []
    for number, params in enumerate(truths, 1):
        mine = [method for method, numbers in method_entries if number in numbers]
        entries = [(n, entry) for n, entry in enumerate(plan_entries, 1) if number in entry.truths]
        _check_truth(number, mine, entries)
        for plan_number, (plan, columns, _, factors) in entries:
            with within(f"Truth {number} under plan {plan_number}"):
                source, values = true.with_factors(factors).true_values(
                    params, plan.units, causes, columns
                )
                theta, own = source.unconstrained(values), fitted.with_factors(factors)
                layout = (
                    source if true is fitted else own.layout(source.lines, source.causes, columns)
                )
                _check_fitted(layout, source, columns)
                cell = Cell(
                    *(number, plan_number, plan, schedule_of(plan, columns), source, theta),
                    *(layout, targets_of(layout, *wanted), level, seed),
                )
                _question_order(cell, values)
                cells.append(dataclasses.replace(cell, methods=_fitted_to(cell, mine)))
                shapes.append(_cell_outline(cells[-1], values, wanted[1], own, columns))
        texts.append(_truth_text(source, values))
        words.append(values_text(source, values))

    specification = {
        "model": repr(model),
        "true_model": repr(true_model),
        "truths": texts,
        "plans": [
            {
                "plan": plan_text(plan),
                "truth": numbers,
                "covariates": _covariates_record(columns, factors),
            }
            for plan, columns, numbers, factors in plan_entries
        ],
        "methods": [
            {"label": method.label, **_settings(method.label, numbers, cells), "truth": numbers}
            for method, numbers in method_entries
        ],
        "of": list(dict.fromkeys(str(label) for cell in cells for label in cell.labels)),
        "causes": list(dict.fromkeys(cell.source.causes for cell in cells)),
        "level": level,
        "seed": _seed_number(key),
    }
    changing = any(profiles.changing(entry.covariates) for entry in plan_entries)
    models = (" ".join(describe(x, changing)) for x in (cells[0].layout, cells[0].source))
    description = Description(next(models), next(models), words)
    return cells, Outline(json.loads(json.dumps(specification)), shapes, description)


def _settings(label: str, truths: list[int], cells: list[Cell]) -> dict[str, Any]:
    """A method's settings, which can differ between cells that have other lines or plans."""
    mine = (cell for cell in cells if cell.truth_number in truths)
    found = [method.settings() for cell in mine for method in cell.methods if method.label == label]
    return found[0] if all(other == found[0] for other in found) else {"cells": found}


def _check_truth(number: int, methods: list[Method], plans: list) -> None:
    for kind, found in (("plan", plans), ("method", methods)):
        if not found:
            raise InputError(f"No {kind} is for truth {number}. Add one, or drop that truth.")
    labels = [method.label for method in methods]
    for label in labels:
        if labels.count(label) > 1:
            raise InputError(f"Two methods are called {quoted(label)}. Give each its own label.")


def _check_fitted(layout: Layout, source: Layout, columns: Mapping) -> None:
    layout.check_covariates(columns)
    checks.whole("The number of free parameters", layout.size, 1, limits.PARAMETERS)
    for fitted, true in zip(layout.families, source.families, strict=True):
        family = min(fitted, key=lambda family: family.max_time)
        if family.max_time < min(other.max_time for other in true):
            raise InputError(
                f"Under {family.name} no unit lives to time {family.max_time:g}, but under the "
                "true model some do. Fit another family."
            )


def _question_order(cell: Cell, values: np.ndarray) -> None:
    """Where the true model alone cannot tell how the fits will order a mixture's components."""
    layout, source = cell.layout, cell.source
    if not (isinstance(layout, ModelLayout) and layout.exchanges()):
        return
    if source.exchanges() and source.standardising is None:  # `check_truth` has told
        return
    true = true_parameters(layout, source, values)
    if not np.isnan(true).any():
        layout.standardised(cell.schedule.columns).question_order(true)


def _fitted_to(cell: Cell, methods: list[Method]) -> tuple[Method, ...]:
    fitted = []
    for method in methods:
        with within(f"method {quoted(method.label)}"):
            fitted.append(method.for_cell(cell))
    return tuple(fitted)


def _cell_outline(
    cell: Cell, values: np.ndarray, of: tuple, fitted: TracedModel, columns: Mapping
) -> CellOutline:
    def unfixed() -> Layout:
        return fitted.unfixed().layout(cell.source.lines, cell.source.causes, columns)

    true = np.concatenate([true_values(x, cell.source, values, of, unfixed) for x in cell.targets])
    methods = [MethodOutline(m.label, m.points, m.intervals, m.quality) for m in cell.methods]
    return CellOutline(cell.truth_number, cell.plan_number, cell.labels, true, methods)
