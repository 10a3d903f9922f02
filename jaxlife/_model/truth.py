"""The true values of a simulation, a study or a design, with the labels that they carry."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxlife._base.display import Result
from jaxlife._base.errors import InputError, warn
from jaxlife._base.factors import Factors
from jaxlife._base.labels import Label, Labels, numbered
from jaxlife._base.wrapper import Wrapper, unwrap
from jaxlife._model.covariates import coded, without_text
from jaxlife._model.keyed import every_key
from jaxlife._model.layout import Layout, Params
from jaxlife._model.model_layout import ModelLayout
from jaxlife._numerics.transforms import REAL

_DRAWS = 200  # of a posterior
_LOG_RANGE = 708.0  # about minus the log of the least float that has all its digits


@dataclasses.dataclass(frozen=True)
class Truth:
    params: Params
    source: Layout | None = None  # of the result that they come from, whose order they are in
    lends_labels: bool = False  # to the simulated lines and causes

    def labels(self, kind: str, found: Labels) -> Labels:
        """The source's lines or causes, if `found` are only numbers for them, or a reordering."""
        own = getattr(self.source, f"{kind}s") if self.lends_labels else (None,)
        alike = found == numbered(len(own)) or {*found} == {*own}
        return own if alike and None not in own else found

    def by_label(self, layout: Layout) -> dict[Label, float]:
        """Every parameter of a `Model`'s result, free or fixed, under the layout's labels."""
        source, found = self.source, {}
        assert isinstance(source, ModelLayout)
        lines, causes = self._renaming("line", layout.lines), self._renaming("cause", layout.causes)
        for name, at in (*source.elements, *source.fixed):
            _, line, cause = source.label((name, at))
            label = Label(name, lines.get(line, line), causes.get(cause, cause))
            if label.line is not None and len(source.lines) != len(layout.lines):
                raise InputError(
                    f"The truth has the lines {list(source.lines)}, but the plan has "
                    f"{len(layout.lines)}. Give the plan units for each of them."
                )
            found[label] = self.params[name][at]
        return found

    def _renaming(self, kind: str, found: Labels) -> dict[str | None, str | None]:
        """What each of the source's lines or causes stands for. A single one stands for all."""
        own = getattr(self.source, f"{kind}s")
        if len(own) == 1 or len(own) != len(found) or {*own} == {*found}:
            return {own[0]: None} if len(own) == 1 else {}
        if numbered(len(own)) not in (own, found):
            warn(
                f"The truth was estimated for the {kind}s {list(own)}, which are taken to be "
                f"{list(found)}, in that order. Use the same labels to leave no doubt."
            )
        return dict(zip(own, found, strict=True))

    def question_reordering(self, layout: Layout) -> None:
        """For a model that knows its causes only by their places."""
        own = () if self.source is None else self.source.causes
        if {*own} == {*layout.causes} and own != layout.causes:
            warn(
                f"The truth was estimated for the causes {list(own)}, and the model takes causes "
                f"by position. In the order {list(layout.causes)} they may get each other's values "
                "or families, so leave out causes=."
            )


def _is_posterior(given: Any) -> bool:
    return isinstance(given, Result) and hasattr(given, "trusted")


def _is_approximation(given: Any) -> bool:
    return isinstance(given, Result) and hasattr(given, "approximation")


def _require_one(result: Any) -> None:
    if result.sample.replications is not None:
        raise InputError(
            "A truth must be the fit or posterior of one sample, not of a batch. Use batch[i]."
        )


def _require_floats(layout: Layout, theta: np.ndarray) -> None:
    """A truth is given by its intercepts, which lose their digits past the range of floats."""
    for label, kind, log in zip(layout.labels, layout.ranges, layout.reported(theta), strict=True):
        if layout.is_standardised() and kind != REAL and abs(log) > _LOG_RANGE:
            raise InputError(
                f"This fit cannot be a truth: where every covariate is 0, {label} is beyond the "
                "range of floating-point numbers. Measure each covariate from an origin near the "
                "data, as in year - 2020, and fit again."
            )


def _source(result: Any) -> Layout:
    """The layout of a fit or a posterior, once it is known that it can stand as a truth."""
    _require_one(result)
    if not _is_posterior(result):
        unwrap(result).require_mle("A truth")
        _require_floats(unwrap(result).layout, unwrap(result).theta)
    elif not result.trusted:
        warn(f"The truth is a posterior that is not to be trusted. {result.warnings[0]}")
    return unwrap(result).target.layout


def as_truth(given: Any) -> Truth:
    """Results belong to higher layers, so they are known here by what they offer."""
    if _is_posterior(given):
        return Truth(source=_source(given), params=given.median().estimate, lends_labels=True)
    if _is_approximation(given):
        _require_one(given)
        return Truth(given.mean().estimate, unwrap(given).layout, lends_labels=True)
    if isinstance(given, Result) and hasattr(given, "params"):
        return Truth(given.params, _source(given), lends_labels=True)
    if isinstance(given, Wrapper) and isinstance(given, Mapping) and hasattr(given, "se"):
        figures = unwrap(given)  # such as `posterior.mean()`
        if figures.target.items is None and figures.estimate.ndim == 1:
            return Truth(figures.target.shaped(figures.estimate), figures.target.layout)
    return given if isinstance(given, Truth) else Truth(given)


def spread_of(given: Any) -> list[Truth] | None:
    """For a posterior, draws spread evenly over its chains."""
    if not _is_posterior(given):
        return None
    source = _source(given)
    draws = jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), given.draws())
    count = len(jax.tree.leaves(draws)[0])
    places = np.unique(np.arange(_DRAWS) * count // _DRAWS)
    return [Truth(jax.tree.map(lambda x, at=at: x[at], draws), source, True) for at in places]


def coded_covariates(covariates: Any, truth: Truth) -> tuple[dict[str, Any], Factors]:
    """A simulation's covariates. A factor keeps the levels and the reference of a result."""
    columns, found = without_text(covariates, dict.fromkeys(every_key(truth.params)))
    kept = {} if truth.source is None else truth.source.factors
    for name in found.keys() & kept.keys():
        codes = np.array([coded(name, level, kept) for level in found[name]])
        columns[name] = codes[columns[name].astype(int)]
    return columns, {name: kept.get(name, levels) for name, levels in found.items()}
