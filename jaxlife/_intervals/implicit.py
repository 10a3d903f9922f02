"""A fit as a differentiable function of its data.

The estimate solves score(theta, times, weights) = 0. By the implicit function theorem it moves with
the data as the inverse information times the move of the score, so no search is differentiated.
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlife._base import checks
from jaxlife._base.display import Columns, Result, view
from jaxlife._base.errors import InputError
from jaxlife._base.wrapper import unwrap
from jaxlife._fitting.fitted import Fitted
from jaxlife._fitting.search import FROM_GIVEN, maximise
from jaxlife._intervals.confidence import Confidence
from jaxlife._intervals.fit import Fit, require_likelihood
from jaxlife._intervals.resampling import score_slopes
from jaxlife._intervals.results import Estimates, Intervals, wald_limits
from jaxlife._model.layout import Layout, Theta
from jaxlife._model.model_layout import as_array
from jaxlife._model.prepared import prepare
from jaxlife._numerics.arrays import take
from jaxlife._quantities.target import Of, Target
from jaxlife._runtime.programs import launch
from jaxlife._sample.records import Packer
from jaxlife._sample.rows import Rows
from jaxlife._sample.sample import packer_of, records_of

# The likelihood skips a row of weight 0, which would hide its derivative there.
_PRESENT = 1e-100
_METHODS = ("wald", "wald_log")


def _estimate(target: Target, start: Theta, pack: Packer, bounds: tuple, *data: Array) -> Array:
    layout, (times, weights), (own, earliest, latest) = target.layout, data, bounds

    @jax.custom_jvp
    def refit(layout: Layout, start: Theta, rows: Rows, present: Rows) -> Theta:
        """The MLE, or NaN. `present` is `rows` with no weight quite 0."""
        free = jnp.ones((1, layout.size), bool)
        solution = take(maximise(layout, FROM_GIVEN, take(rows, None), start[None], free, 1), 0)
        return jnp.where(solution.converged(), solution.theta, jnp.nan)

    @refit.defjvp
    def refit_moved(primals: tuple, tangents: tuple) -> tuple[Theta, Theta]:
        theta, layout, rows = refit(*primals), primals[0], primals[3]
        moved = jax.jvp(lambda x: layout.score(theta, prepare(x, True)), (rows,), tangents[3:])[1]
        return theta, -jnp.linalg.inv(layout.second_order(theta, prepare(rows))[2]) @ moved

    theta = refit(layout, start, pack(times, weights), pack(times, weights + _PRESENT))
    possible = (((times > earliest) & (times < latest)) | (times == own)) & (weights >= 0)
    # Zero times all the data, or NaN times it: then every derivative is NaN too.
    spoiled = jnp.where(~jnp.isnan(theta).any() & possible.all(), 0.0, jnp.nan)
    return target.shaped(target.natural(target.linked(theta)) + spoiled * (times + weights).sum())


class Estimator:
    """The estimate as a JAX function of the rows' times and weights. Call it with either or both.

    Attributes:
        times: (rows,): the sample's own times, in the order of `sample.table()`.
        weights: (rows,): its counts. Any case weights multiply these.
    """

    def __init__(self, fit: Fitted, target: Target) -> None:
        records = records_of(fit.sample)
        self.times, self.weights = records.time.copy(), records.count.copy()
        earliest = 0.0 if records.entry is None else records.entry
        latest = np.inf if records.upper is None else np.nan_to_num(records.upper, nan=np.inf)
        if records.right_truncation is not None:
            latest = np.minimum(latest, records.right_truncation * (1 + 1e-15))
        ends = [min(family.max_time for family in row) for row in fit.layout.families]
        bounds = records.time, earliest, np.minimum(latest, np.array(ends)[records.line])
        unnamed = dataclasses.replace(target, labels=())  # a label holds its time or share
        self._given = unnamed, fit.theta, packer_of(fit.sample), bounds

    def __call__(self, times: Any = None, weights: Any = None) -> Any:
        """Shaped as `fit.params`; for quantities, an array. NaN where there is no MLE."""
        times = as_array("times", self.times if times is None else times)
        weights = as_array("weights", self.weights if weights is None else weights)
        if times.shape != self.times.shape or weights.shape != times.shape:
            raise InputError(
                f"times and weights need one number for each of the sample's "
                f"{len(self.times):,} distinct rows, not the shapes {times.shape} and "
                f"{weights.shape}. Start from the estimator's own .times and .weights."
            )
        return launch(_estimate, *self._given, times, weights)

    def __repr__(self) -> str:
        return f"<Estimator of {len(self.times):,} times and weights>"


def estimator(fit: Fit, *, of: Of = None) -> Estimator:
    """The fit as a function of the data, for `jax.jit`, `jax.vmap`, `jax.grad` and `jax.jacobian`.

        f = jl.estimator(fit)
        jax.grad(lambda times: f(times)["shape"].sum())(f.times)

    Each call refits, starting from the fit's estimate. Where that finds no MLE, or a time or a
    weight is impossible, the result and its derivatives are NaN.

    Args:
        fit: A fit that converged.
        of: Quantities from `jl.quantities` to return instead of the parameters.

    Examples:
        >>> fit = jl.fit(jl.Model("exponential"), jl.read({"time": [50, 100, 150]}))
        >>> estimate = jl.estimator(fit)
        >>> print(estimate(2 * estimate.times)["rate"].round(4))
        [[0.005]]
    """
    return Estimator(require_likelihood(fit, "An estimator"), unwrap(fit).target_of(of))


class Influence(Result):
    """How each row of the sample moves the estimates. It prints the ten rows that matter most.

    Attributes:
        weight: The derivative of the estimates in each row's weight: about what one more such unit
            would add. Shaped as `fit.params`, or as the quantities, with a leading axis of rows.
        time: Their derivative in each row's time, likewise. All the row's units move together.
        distance: (rows,): Cook's distance of one unit, s' V s / p, for its score s and the
            covariance V of the p parameters.
    """

    def __init__(self, fit: Fitted, target: Target) -> None:
        by_time, scores = score_slopes(fit.layout, fit.theta, fit.sample)
        linked, jacobian = target.linearised(fit.theta)
        gain = target.natural_se(linked, np.ones(len(linked)))[:, None] * jacobian @ fit.covariance
        self._slopes = {"weight": scores @ gain.T, "time": by_time @ gain.T}
        self.weight, self.time = (target.shaped(x, 0.0) for x in self._slopes.values())
        self.distance = (scores @ fit.covariance * scores).sum(1) / fit.layout.size
        self._rows = {name: x[: len(scores)] for name, x in view(fit.sample).columns().items()}
        self._labels = target.labels

    def _title(self) -> str:
        return f"Influence of {len(self.distance):,} rows, the largest first"

    def _with(self, kinds: tuple[str, ...]) -> dict[str, Any]:
        columns = {**self._rows, "cook_distance": self.distance}
        for kind in kinds:
            for label, column in zip(self._labels, self._slopes[kind].T, strict=True):
                columns[f"d {label} / d {kind}"] = column
        return columns

    def _columns(self) -> Columns:
        return self._with(("weight", "time"))

    def _summary(self) -> Columns:
        largest = np.argsort(-self.distance, kind="stable")[:10]
        return {name: column[largest] for name, column in self._with(("weight",)).items()}


def influence(fit: Fit, *, of: Of = None) -> Influence:
    """The derivatives of the estimates in every row's weight and time, without a refit.

    Args:
        fit: A fit that converged.
        of: Quantities from `jl.quantities` to differentiate instead of the parameters.

    Examples:
        >>> fit = jl.fit(jl.Model("exponential"), jl.read({"time": [50, 100, 150]}))
        >>> jl.influence(fit).distance.round(3)
        array([0.083, 0.   , 0.083])
    """
    return Influence(require_likelihood(fit, "Influence"), unwrap(fit).target_of(of))


class Sandwich(Estimates):
    """Estimates with standard errors that do not assume that the model is right.

    Attributes:
        covariance: That of the estimates, in the order of the rows of `table()`.
    """

    def __init__(self, fit: Fitted, target: Target) -> None:
        linked, jacobian = target.linearised(fit.theta)
        moves = score_slopes(fit.layout, fit.theta, fit.sample)[1] @ fit.covariance @ jacobian.T
        covariance = moves.T * records_of(fit.sample).count @ moves
        self._linked = linked, np.where(np.isfinite(linked), np.sqrt(np.diag(covariance)), np.nan)
        slopes = target.natural_se(linked, np.ones(len(linked)))
        self.covariance = covariance * slopes * slopes[:, None]
        heading = "Maximum likelihood estimates, with sandwich standard errors"
        super().__init__(heading, target, target.natural(linked), slopes * self._linked[1])

    def interval(
        self, method: str = "wald_log", level: float = 0.95, *, side: str = "both"
    ) -> Intervals:
        """Wald intervals from these errors: "wald" or "wald_log", as in `Fit.interval`."""
        method = checks.choice("interval of a sandwich,", method, _METHODS)
        confidence = Confidence.of(level, side)
        limits = wald_limits(method, confidence.central, self._target, *self._linked)
        notes = ["The standard errors are sandwich ones."]
        estimate = self._wrapped.estimate
        return Intervals(method, confidence, self._target, estimate, limits, notes=notes)


def sandwich(fit: Fit, *, of: Of = None) -> Sandwich:
    """Robust standard errors: the root of the sum, over units, of their squared influence.

    A unit's influence includes its case weight, so the scale of the weights does not matter.

    Args:
        fit: A fit that converged.
        of: Quantities from `jl.quantities` to give them for, instead of the parameters.

    Examples:
        >>> fit = jl.fit(jl.Model("exponential"), jl.read({"time": [50, 100, 150]}))
        >>> jl.sandwich(fit).se["rate"].round(4)
        array([[0.0024]])
    """
    return Sandwich(require_likelihood(fit, "A sandwich"), unwrap(fit).target_of(of))
