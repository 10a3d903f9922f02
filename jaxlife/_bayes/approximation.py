"""Approximate Bayes estimates as users get them."""

import functools
from typing import Any, NoReturn

import numpy as np

from jaxlife._base.display import Columns, Result
from jaxlife._base.errors import InputError, NoMLEError, warn
from jaxlife._base.wrapper import Wrapper, unwrap
from jaxlife._bayes import expansions, remarks
from jaxlife._bayes.expansions import MEAN, NAMES, Expansion, Loss
from jaxlife._bayes.losses import check_constant
from jaxlife._fitting.fitted import fit_model
from jaxlife._intervals.results import Estimates, tidy
from jaxlife._model.base import AbstractModel
from jaxlife._model.layout import Layout
from jaxlife._model.prepared import prepare
from jaxlife._numerics.arrays import take
from jaxlife._priors.bind import BoundPrior
from jaxlife._quantities.target import Of, Target
from jaxlife._runtime import batches
from jaxlife._sample.sample import Sample, rows_of

_DRAW = "Drop the approximation, to draw from the posterior."
_NO_CENTRE = {
    "lindley": "there is no MLE where the prior has mass",
    "tierney_kadane": "no mode of the posterior was found on the parameters' natural scale",
}


class Approximation(Result, Wrapper[Expansion]):
    """Bayes estimates without draws. For a batch, every figure has a leading replication axis.

    Each method takes `of`: a quantity from `jl.quantities`, or a list of them, in place of the
    parameters. Where a formula gives an impossible value, the estimate is NaN, with a warning.

    Attributes:
        model: The model.
        sample: The sample.
        approximation: "lindley" or "tierney_kadane".
        warnings: The warnings that apply to every estimate.
    """

    def __init__(self, model: AbstractModel, sample: Sample, expansion: Expansion) -> None:
        self.model, self.sample, self.approximation = model, sample, expansion.name
        self._wrapped = expansion
        self._which: Any = 0 if sample.replications is None else slice(None)
        layout, found, lost = expansion.layout, [], ~expansion.has_centre()
        if lost.any():
            found.append(
                f"In {lost.sum():,} of {len(lost):,} samples {_NO_CENTRE[expansion.name]}, so "
                "their estimates are NaN."
            )
        if layout.multimodal or layout.has_rival_causes(prepare(expansion.rows)):
            found.append(f"This posterior can have several peaks, and only one is used. {_DRAW}")
        self.warnings = tuple(found)

    def mean(self, *, of: Of = None) -> Estimates:
        """The estimates under squared-error loss."""
        return self._estimates("Posterior means", MEAN, of)

    def linex(self, a: float, *, of: Of = None) -> Estimates:
        """The estimates under LINEX loss, -log(E exp(-a x)) / a."""
        a = check_constant("LINEX", a)
        return self._estimates(f"LINEX estimates, a = {a:g}", Loss(a=a), of)

    def entropy(self, q: float, *, of: Of = None) -> Estimates:
        """The estimates under general entropy loss, (E x^-q)^(-1/q); NaN if x can be negative."""
        q = check_constant("entropy", q)
        return self._estimates(f"General entropy estimates, q = {q:g}", Loss(q=q), of)

    def _needs_draws(self, *arguments: Any, **options: Any) -> NoReturn:
        raise InputError(
            f"{NAMES[self.approximation]} approximation gives only the estimates mean, linex and "
            f"entropy. {_DRAW}"
        )

    median = estimate = interval = draws = diagnostics = to_arviz = _needs_draws

    def _found(self, loss: Loss, of: Of) -> tuple[Target, np.ndarray, list[str]]:
        expansion = self._wrapped
        target = Target.of(expansion.layout, of)
        value, strained = expansion.estimates(target, [loss])[0]
        signed = np.array([kind.lower < 0 for kind in expansion.ranges(target)])
        unsuited = np.isnan(value) & signed & (loss.q not in (0, -1))
        doubts = []
        if names := remarks.labels(target, unsuited):
            doubts.append(f"Entropy loss is for positive numbers, and {names} can be negative.")
        lost = np.isnan(value) & ~unsuited & expansion.has_centre()[:, None]
        if names := remarks.labels(target, lost):
            doubts.append(f"The formula gives no possible value for {names}. {_DRAW}")
        if names := remarks.labels(target, strained):
            doubts.append(
                f"For {names} the correction is over a standard deviation, so the approximation "
                f"may be far off. {_DRAW}"
            )
        return target, value[self._which], doubts

    def _estimates(self, heading: str, loss: Loss, of: Of) -> Estimates:
        target, value, doubts = self._found(loss, of)
        heading += f", by {NAMES[self.approximation]} approximation"
        for doubt in doubts:
            warn(f"{heading}: {doubt}")
        return Estimates(heading, target, value, notes=[*self.warnings, *doubts])

    def _title(self) -> str:
        return f"{NAMES[self.approximation]} approximation to the posterior of {self.model}"

    @functools.cached_property
    def _means(self) -> tuple[Target, np.ndarray, list[str]]:
        return self._found(MEAN, None)

    def _columns(self) -> Columns:
        target, value, _ = self._means
        return tidy(target, {"mean": value})

    def _notes(self) -> list[str]:
        doubts = (*self.warnings, *self._means[2])
        return [f"Prior: {self._wrapped.prior}", *(f"Warning: {doubt}" for doubt in doubts)]


def approximate(
    name: str, model: AbstractModel, sample: Sample, layout: Layout, prior: BoundPrior
) -> Approximation:
    expansions.check_model(name, layout)
    objective = layout.objective.name if layout.objective else "likelihood"
    fitted, rows = fit_model(model, sample, objective=objective), rows_of(sample)
    theta = fitted.layout.reported(fitted.theta)
    found = rows, theta, fitted.layout.reported_covariance(fitted.covariance)
    if single := sample.replications is None:
        found = take(found, None)
    quick = batches.is_small(sample.replications or 1, rows.numbers())
    result = Approximation(model, sample, Expansion(name, layout, prior, *found, quick))
    if single and not unwrap(result).has_centre()[0]:
        parts = f"{NAMES[name]} approximation fails: {_NO_CENTRE[name]}.", fitted.message, _DRAW
        raise NoMLEError(" ".join(filter(None, parts)))
    if result.warnings:
        warn(" ".join(result.warnings))
    return result
