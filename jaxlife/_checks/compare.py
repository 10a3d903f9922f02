"""Families, or whole models, ranked by an information criterion."""

from collections.abc import Iterable, Mapping
from typing import Any, cast

import numpy as np

from jaxlife._base import checks
from jaxlife._base.display import Columns, Result
from jaxlife._base.errors import InputError, NoMLEError, quoted, unknown, warn
from jaxlife._base.progress import progress_bar
from jaxlife._base.wrapper import unwrap
from jaxlife._families.family import Family
from jaxlife._families.registry import COMPARED, as_family
from jaxlife._fitting.fitted import fit_model
from jaxlife._intervals.fit import Fit, units_on_test
from jaxlife._model.base import AbstractModel
from jaxlife._model.model import Model
from jaxlife._runtime.machine import in_parallel
from jaxlife._sample.sample import Sample, as_any_sample, is_weighted

CRITERIA = ("aic", "bic")
_AT_LIMIT = (
    "Ranked with a hazard of 0 for each line or cause without failures: {}. Parameters that have "
    "no estimate are not counted."
)
Options = dict[str, Mapping[str, Any]]  # the keyword arguments of a Model


def _estimated(fit: Fit) -> int:
    return int(unwrap(fit).layout.is_read().sum())


def _figures(fit: Fit) -> dict[str, float]:
    value, size = float(unwrap(fit).solution.log_likelihood), _estimated(fit)
    bic = size * np.log(units_on_test(fit.sample)) - 2 * value
    return {"log_likelihood": value, "aic": 2 * size - 2 * value, "bic": float(bic)}


class Comparison(Result):
    """Models from best to worst, and then those without a fit, each with its reason.

    In `table()`, `delta` is the criterion's excess over the best model's, and `weight` is
    exp(-delta / 2), scaled to sum to 1. `status` is the fit's, or "not_applicable".
    A fit that lacks estimates only for a line or cause without failures is ranked at its limit,
    where that hazard is 0, and the parameters that it did not estimate are not counted.

    Attributes:
        criterion: "aic" or "bic".
        fits: The fits that are ranked, by name, best first.
    """

    def __init__(self, outcomes: Mapping[str, Fit | str], criterion: str) -> None:
        self.criterion = criterion
        self._figures = {
            name: _figures(fit)
            for name, fit in outcomes.items()
            if isinstance(fit, Fit) and unwrap(fit).has_estimates()
        }
        ranked = sorted(self._figures, key=lambda name: self._figures[name][criterion])
        self.fits = {name: cast(Fit, outcomes[name]) for name in ranked}
        self._outcomes = {**self.fits, **outcomes}

    @property
    def best(self) -> Fit:
        """The fit with the lowest criterion."""
        if not self.fits:
            raise NoMLEError("No model could be fitted. The comparison lists each one's reason.")
        return next(iter(self.fits.values()))

    def _title(self) -> str:
        return f"Models ranked by {self.criterion.upper()}"

    def _columns(self) -> Columns:
        outcomes = self._outcomes.values()
        figures = {
            name: np.array([self._figures.get(x, {}).get(name, np.nan) for x in self._outcomes])
            for name in ("log_likelihood", *CRITERIA)
        }
        delta = figures[self.criterion] - figures[self.criterion][0]
        return {
            "family": list(self._outcomes),
            "parameters": [_estimated(fit) if isinstance(fit, Fit) else None for fit in outcomes],
            **figures,
            "delta": delta,
            "weight": np.exp(-delta / 2) / max(np.nansum(np.exp(-delta / 2)), 1),
            "status": [getattr(fit, "status", "not_applicable") for fit in outcomes],
            "reason": [getattr(fit, "message", fit) for fit in outcomes],
        }

    def _summary(self) -> Columns:
        hidden = ("reason", "status") if len(self.fits) == len(self._outcomes) else ("reason",)
        return {name: column for name, column in self._columns().items() if name not in hidden}

    def _notes(self) -> list[str]:
        columns = self._columns()
        notes = {
            name: f"{name}: {why}"
            for name, why in zip(columns["family"], columns["reason"], strict=True)
            if why
        }
        at_limit = [name for name in notes if name in self.fits]
        rest = [note for name, note in notes.items() if name not in at_limit]
        return [_AT_LIMIT.format(", ".join(at_limit))] * bool(at_limit) + rest


def _candidates(families: Any) -> dict[str, Family | AbstractModel]:
    families = list(COMPARED) if families is None else families
    if isinstance(families, str) or not isinstance(families, Iterable):
        raise InputError(f"families must be a list or a dict, not {quoted(families)}.")
    pairs = families.items() if isinstance(families, Mapping) else ((None, f) for f in families)
    found: dict[str, Family | AbstractModel] = {}
    for label, given in pairs:
        one = given if isinstance(given, AbstractModel) else as_family(given)
        name = (
            str(label) if label is not None else one.name if isinstance(one, Family) else str(one)
        )
        if name in found:
            raise InputError(f"{quoted(name)} is listed twice. Drop one, or name them in a dict.")
        found[name] = one
    if not found:
        raise InputError("Give at least one family to rank.")
    return found


def _models(
    candidates: Mapping[str, Family | AbstractModel], options: Options, stress_model: str
) -> dict[str, Any]:
    """Each candidate's model, with the options that name its parameters; or why it has none."""
    families = [one for one in candidates.values() if isinstance(one, Family)]
    known = list(dict.fromkeys(name for family in families for name in family.parameters))

    def owner(name: object) -> str:
        return str(name).partition(":")[0]  # a slope is named as in "scale:log(volts)"

    for role, given in options.items():
        if not isinstance(given, Mapping):
            raise InputError(f"{role} must be a dict by parameter's name, not {quoted(given)}.")
        for name in given:
            if owner(name) not in known:
                raise unknown(f"parameter in {role},", name, known)

    def model(family: Family) -> Model | str:
        mine = {
            role: {name: x for name, x in given.items() if owner(name) in family.parameters}
            for role, given in options.items()
        }
        if options["log_linear"] and not mine["log_linear"]:
            return (
                f"log_linear names none of its parameters ({', '.join(family.parameters)}), so it "
                "would ignore the covariates."
            )
        return Model(family, stress_model=stress_model, **mine)

    return {n: model(one) if isinstance(one, Family) else one for n, one in candidates.items()}


def compare(
    sample: Sample,
    families: Iterable[Any] | Mapping[str, Any] | None = None,
    *,
    by: Mapping[str, str] | None = None,
    fixed: Mapping[str, Any] | None = None,
    log_linear: Mapping[str, Any] | None = None,
    stress_model: str = "cumulative_exposure",
    criterion: str = "aic",
    progress: bool | None = None,
) -> Comparison:
    """Fit several families to a sample, and rank them. One that fails does not stop the rest.

    Args:
        sample: One sample.
        families: Families, their names or whole models, in a list or in a dict by name; by
            default, the first sixteen built-in families, from burr12 to kumaraswamy.
        by: As in `jl.Model`. Each entry applies to the families that have that parameter.
        fixed: Likewise.
        log_linear: Likewise. A family with none of these parameters is listed, and not fitted.
        stress_model: As in `jl.Model`.
        criterion: "aic" or "bic", to rank by. The table has both.
        progress: Whether to show a progress bar; by default, on a terminal, for a long run.

    Examples:
        >>> sample = jl.datasets.insulating_fluid_progressive()
        >>> jl.compare(sample, ["weibull", "exponential"]).best.model
        Model(exponential)
    """
    sample = as_any_sample(sample)
    criterion = checks.choice("criterion", criterion, CRITERIA)
    given = {"by": by, "fixed": fixed, "log_linear": log_linear}
    options = {role: {} if value is None else value for role, value in given.items()}
    outcomes = _models(_candidates(families), options, stress_model)

    if is_weighted(sample):
        warn(
            "AIC and BIC treat case weights as numbers of units, so the ranking depends on their "
            "scale. If they are sampling weights, take it as a rough guide only."
        )

    def outcome(model: AbstractModel | str) -> Fit | str:
        try:
            return model if isinstance(model, str) else Fit(fit_model(model, sample, once=True))
        except InputError as error:
            return str(error)

    with progress_bar(len(outcomes), "families", progress) as advance:
        for name, found in zip(outcomes, in_parallel(outcome, outcomes.values()), strict=True):
            outcomes[name] = found
            advance(1)
    return Comparison(outcomes, criterion)
