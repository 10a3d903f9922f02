"""Maximum likelihood fits as users get them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from jax import Array

from jaxlife._base import checks
from jaxlife._base.display import Columns, Result
from jaxlife._base.errors import InputError, NoMLEError, warn
from jaxlife._base.factors import reference_notes
from jaxlife._base.labels import position
from jaxlife._base.wrapper import Wrapper, unwrap
from jaxlife._fitting.explain import doubts
from jaxlife._fitting.fitted import Fitted, fit_model
from jaxlife._fitting.objective import ObjectiveLike
from jaxlife._intervals.confidence import Confidence
from jaxlife._intervals.profile import Profiler
from jaxlife._intervals.replayed import REPLAYED, REPLICATIONS, replayed_intervals
from jaxlife._intervals.results import Estimates, Intervals, tidy, wald_limits
from jaxlife._model.base import AbstractModel
from jaxlife._model.covariates import as_setting
from jaxlife._model.form import Unit
from jaxlife._model.hazards import only_cause
from jaxlife._model.layout import Params, Theta
from jaxlife._numerics.random import Key
from jaxlife._quantities.distribution import Distribution
from jaxlife._quantities.target import Of, Target
from jaxlife._runtime.programs import run
from jaxlife._sample.profiles import changing
from jaxlife._sample.sample import (
    Sample,
    as_any_sample,
    group_sizes,
    is_weighted,
    rows_of,
    total_weight,
)

FROM_LIKELIHOOD = ("wald", "wald_log", "profile")
METHODS = (*FROM_LIKELIHOOD, *REPLAYED)
AT_ZERO_HAZARD = (
    "These limits take the hazard of a line or cause without failures to be exactly 0, so they are "
    "too short for a quantity that it affects. The calibrated interval allows for that hazard, if "
    "its shape is fixed or shared."
)
_WEIGHTED = (
    "These standard errors and intervals treat the case weights as numbers of units. For sampling "
    "weights, use the sandwich ones, from jl.sandwich(fit)."
)


class Fit(Result, Wrapper[Fitted]):
    """A maximum likelihood fit. For a batch, every attribute has a leading replication axis.

    What has no estimate is NaN. A fixed parameter keeps its value, with a standard error of 0.

    Attributes:
        model: The model.
        sample: The sample.
        status: "converged", "no_mle" or "not_converged".
        message: Why it did not converge, and the way out; otherwise None. For a batch, one tally.
        params: The estimates: each name with an array shaped as `by` says.
        se: Their standard errors, from the observed information.
        objective: The name of what was maximised.
        log_likelihood: The maximum log-likelihood, without any combinatorial constant; NaN for
            another objective.
        best_params: The highest point that the search reached, even where that is no estimate.
    """

    def __init__(self, fitted: Fitted) -> None:
        self._wrapped, solution = fitted, fitted.solution
        self.model, self.sample, self.message = fitted.model, fitted.sample, fitted.message
        self._layout, self._theta, self._covariance = fitted.layout, fitted.theta, fitted.covariance
        self.objective = fitted.layout.objective.name if fitted.layout.objective else "likelihood"
        self._estimates = self._estimate(fitted.target)
        self.params, self.se = self._estimates.estimate, self._estimates.se
        self.best_params = fitted.layout.params(solution.theta)

        unsettled = np.where(solution.no_mle(), "no_mle", "not_converged")
        status = np.where(solution.converged(), "converged", unsettled)
        value = np.where(
            solution.converged() & (fitted.layout.objective is None),
            solution.log_likelihood,
            np.nan,
        )
        self.status: Any = status if status.ndim else str(status)
        self.log_likelihood: Any = value if value.ndim else float(value)

    @property
    def covariance(self) -> np.ndarray:
        """The covariance of the free parameters, in the order of the rows of `table()`."""
        with np.errstate(all="ignore"):
            slopes = np.exp(self._layout.log_slopes(self._theta))
            covariance = self._layout.reported_covariance(self._covariance)
            return slopes[..., None] * covariance * slopes[..., None, :]

    @property
    def information(self) -> np.ndarray:
        """The observed information, whose inverse is `covariance`."""
        known = np.isfinite(self._covariance)
        inverse = np.linalg.inv(np.where(known, self._covariance, np.eye(self._layout.size)))
        back = np.linalg.inv(self._layout.reported(np.eye(self._layout.size), 0.0))
        inverse = back @ inverse @ back.T
        with np.errstate(all="ignore"):
            slopes = np.exp(-self._layout.log_slopes(self._theta))
            return slopes[..., None] * inverse * slopes[..., None, :]

    @property
    def aic(self) -> Any:
        """2 p - 2 log-likelihood, for p free parameters."""
        self._wrapped.require_likelihood("The AIC")
        return 2 * self._layout.size - 2 * self.log_likelihood

    @property
    def bic(self) -> Any:
        """p log n - 2 log-likelihood, where n is the number of units on test, in groups or not.

        With case weights, n is their sum.
        """
        self._wrapped.require_likelihood("The BIC")
        return self._layout.size * np.log(units_on_test(self.sample)) - 2 * self.log_likelihood

    def estimate(self, of: Of = None) -> Estimates:
        """Quantities from `jl.quantities`, with delta-method standard errors."""
        return self._estimate(self._wrapped.target_of(of))

    def interval(
        self,
        method: str = "profile",
        level: float = 0.95,
        *,
        of: Of = None,
        side: str = "both",
        replications: int = REPLICATIONS,
        key: Key = 0,
        progress: bool | None = None,
    ) -> Intervals:
        """Confidence intervals for the parameters, or for the quantities in `of`.

        Args:
            method: "profile" inverts the likelihood-ratio test. "wald" is the estimate plus or
                minus z standard errors, and for a quantity is cut at its range. "wald_log" is the
                same on the log scale, or on the logit scale for a probability. "calibrated" is the
                profile interval with its cut-off found by simulating the test: use it where
                failures are few, or there are none. "conditional" inverts the simulated
                distribution of the estimate, and is what papers on exponential lives call exact.
            level: The confidence level.
            of: A quantity from `jl.quantities`, or a list of them.
            side: "both", or "lower" or "upper" for a one-sided bound at that level.
            replications: For "calibrated" and "conditional", the tests simulated at each value.
            key: For those two methods, an integer or a JAX key.
            progress: Whether they show a progress bar; by default, on a terminal, for a long run.
        """
        method = checks.choice("interval of a fit,", method, METHODS)
        self._wrapped.require_information(f"The {method} interval")
        confidence = Confidence.of(level, side)
        self._wrapped.require_parameters("An interval")
        if method in REPLAYED:
            replays = replications, key, progress
            return replayed_intervals(self._wrapped, method, confidence, of, *replays)
        target, profiler = self._wrapped.target_of(of), None
        if method == "profile":
            profiler = Profiler(target, rows_of(self.sample), self._wrapped.solution)
        linked, se = (
            profiler.estimates if profiler else target.with_se(self._theta, self._covariance)
        )
        notes = [_WEIGHTED] * is_weighted(self.sample)
        if of is not None and self._layout.dropped:
            notes.append(AT_ZERO_HAZARD)
            warn(notes[-1])
        elif np.isinf(linked).any():
            notes.append(
                "An estimate is infinite, or at the very end of its range, so its limits from the "
                "fit are NaN. Use the bootstrap or a posterior. If it is a mean life, ask for a "
                "quantile instead."
            )
            warn(notes[-1])
        if profiler:
            ends = profiler.limits(confidence.central, confidence.ends)
            if (np.isnan(ends[confidence.ends]) & (se > 0)).any():
                notes.append(
                    "A profile limit could not be found, and is NaN: the likelihood could not be "
                    "maximised that far from the estimate. Try a time unit near the failure times."
                )
                warn(notes[-1])
            if np.isinf(ends[confidence.ends][:, np.isfinite(linked)]).any():
                notes.append("A limit at the end of its range is unbounded: the data set none.")
            bounds = target.natural(ends)
        else:
            bounds = wald_limits(method, confidence.central, target, linked, se)
        return Intervals(method, confidence, target, target.natural(linked), bounds, notes=notes)

    def distribution(
        self,
        line: Any = None,
        cause: Any = None,
        *,
        covariates: Mapping[str, float | str] | None = None,
    ) -> Distribution:
        """The fitted distribution of one line and cause. Leave out either if there is only one."""
        layout = self._layout.without(set())
        as_any_sample(self.sample)
        row, column = position("line", line, layout.lines), position("cause", cause, layout.causes)
        layout.check_setting(setting := as_setting(covariates))
        if changing(dict(setting)):
            raise InputError(
                "Under a stress that changes, life follows no one distribution of the family. Give "
                "a constant stress, or ask for quantities under the profile with fit.estimate."
            )
        family, unit = layout.families[row][column], layout.unit(row, layout.coded(setting))
        params = dict(
            zip(family.ranges, map(float, run(_parameters, unit, column, self._theta)), strict=True)
        )
        if np.isnan(list(params.values())).any():
            raise NoMLEError(f"This distribution has no estimate. {self.message}")
        return Distribution(family, **params)  # type: ignore[arg-type]

    def _estimate(self, target: Target) -> Estimates:
        linked, se = target.with_se(self._theta, self._covariance)
        natural_se = target.natural_se(linked, se)
        heading = (
            f"Estimates by {self.objective}"
            if self._layout.objective
            else "Maximum likelihood estimates"
        )
        return Estimates(heading, target, target.natural(linked), natural_se)

    def _title(self) -> str:
        model = f"{self.model} by {self.objective}" if self._layout.objective else self.model
        if self.sample.replications is None:
            return f"{model}: {self.status}"
        return f"{model}: {self.sample.replications:,} fits"

    def _columns(self) -> Columns:
        values = unwrap(self._estimates).columns()
        if self.sample.replications is not None:
            values["status"] = np.broadcast_to(self.status[:, None], self._theta.shape)
        return tidy(self._wrapped.target, values)

    def _notes(self) -> list[str]:
        notes = reference_notes(self._layout.factors) + [_WEIGHTED] * is_weighted(self.sample)
        notes += [*doubts(self._layout, self._wrapped.solution), *self._wrapped.remarks]
        if self.message or self.sample.replications is not None or self._layout.objective:
            return [self.message, *notes] if self.message else notes
        figures = f"{self.log_likelihood:.7g}, AIC {self.aic:.7g}, BIC {self.bic:.7g}"
        return [f"log-likelihood {figures}", *notes]


def units_on_test(sample: Sample) -> Any:
    return (total_weight(sample) * group_sizes(sample)).sum(-1)


def _parameters(unit: Unit, cause: int, theta: Theta) -> list[Array]:
    (hazard,) = only_cause(unit.life(theta), cause)
    ranges, free = hazard.law.family.ranges, hazard.law.values
    return [kind.constrain(free.get(x, hazard.log_multipliers[0])) for x, kind in ranges.items()]


def as_fitted(fit: object, purpose: str) -> Fitted:
    """Check that an argument is one fit."""
    if not isinstance(fit, Fit) or fit.sample.replications is not None:
        raise InputError(f"{purpose} needs the result of jl.fit on one sample.")
    return unwrap(fit)


def require_mle(fit: object, purpose: str, fixed: bool = False) -> Fitted:
    """The same, which converged. Its model may be wholly `fixed` only where that is allowed."""
    fitted = as_fitted(fit, purpose)
    fitted.require_mle(purpose)
    if not fixed:
        fitted.require_parameters(purpose)
    return fitted


def require_likelihood(fit: object, purpose: str, fixed: bool = False) -> Fitted:
    """The same, and that it is by maximum likelihood."""
    (fitted := require_mle(fit, purpose, fixed)).require_likelihood(purpose)
    if fitted.layout.moves_support:
        warn(f"{purpose} assumes a regular model, and one with a free threshold is not.")
    return fitted


def fit(
    model: AbstractModel,
    sample: Sample,
    *,
    objective: ObjectiveLike = "likelihood",
    start: Params = None,
    optimizer: Any = None,
    steps: int = 2000,
) -> Fit:
    """Fit a model by maximum likelihood, to one sample or to each of a batch.

    Where there is no MLE this does not raise: it warns, and says so in `status` and `message`.

    Args:
        model: A `jl.Model` or a `jl.Regression`.
        sample: From `jl.read`, `jl.simulate` or `Plan.censor`.
        objective: What to optimise instead of "likelihood": "spacings", "least_squares",
            "weighted_least_squares", or a JAX function `f(params, sample)` to maximise. The last
            three have no standard errors, and their intervals are the bootstrap's.
        start: Starting values, shaped as `fit.params`, such as `{"shape": 2}`. The search runs
            from them and from its own, and keeps the highest peak. For a `jl.Model`, some may be
            left out.
        optimizer: An optax optimiser that runs before Newton's method finishes and judges the
            fit. A model with over 50 linked parameters gets L-BFGS by default.
        steps: The most steps that this optimiser may take.

    Examples:
        >>> fit = jl.fit(jl.Model("weibull"), jl.datasets.insulating_fluid_progressive())
        >>> fit.status, fit.params["shape"].round(3)
        ('converged', array([[0.974]]))
        >>> fit.interval("profile", 0.9)["shape"].round(3)
        array([[[0.56, 1.53]]])
    """
    fitted = fit_model(model, sample, optimizer, steps, start=start, objective=objective)
    result = Fit(fitted)
    for note in filter(
        None, [result.message, *doubts(fitted.layout, fitted.solution), *fitted.remarks]
    ):
        warn(note)
    return result
