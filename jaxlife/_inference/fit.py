"""Maximum likelihood fits as users get them."""

import functools
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife._base import checks, limits
from jaxlife._base.display import Columns, Result
from jaxlife._base.errors import InputError, NoMLEError, quoted, unknown, warn
from jaxlife._base.labels import position
from jaxlife._inference import explain, large, many
from jaxlife._inference.intervals import Estimates, Intervals, tidy, wald_limits
from jaxlife._inference.mle import FROM_GIVEN, Search, Solution
from jaxlife._inference.profile import Profiler
from jaxlife._model.base import AbstractModel, as_model
from jaxlife._model.covariates import as_setting
from jaxlife._model.distribution import Distribution
from jaxlife._model.layout import Layout
from jaxlife._model.target import Of, Target
from jaxlife._numerics import batching
from jaxlife._numerics.newton import Code
from jaxlife._sample.sample import Sample, as_sample

METHODS = ("wald", "wald_log", "profile")


class Fit(Result):
    """A maximum likelihood fit. For a batch, every attribute has a leading replication axis.

    What has no estimate is NaN. A fixed parameter keeps its value, with a standard error of 0.

    Attributes:
        model: The model.
        sample: The sample.
        status: "converged", "no_mle" or "not_converged".
        message: Why it did not converge, and the way out; otherwise None. For a batch, one tally.
        params: The estimates: each name with an array shaped as `by` says.
        se: Their standard errors, from the observed information.
        log_likelihood: Its maximum, without any combinatorial constant.
        best_params: The highest point that the search reached, even where that is no estimate.
    """

    def __init__(
        self,
        model: AbstractModel,
        sample: Sample,
        layout: Layout,
        solution: Solution,
        message: str | None,
    ) -> None:
        self.model, self.sample, self.message = model, sample, message
        self._layout, self._solution, self._target = layout, solution, Target.of(layout)
        found = solution.code == Code.CONVERGED
        self._theta = np.where(found, solution.theta, np.nan)
        both = found[..., None] & found[..., None, :]
        self._covariance = np.where(both, solution.covariance, np.nan)  # of theta
        self._estimates = self._estimate(self._target)
        self.params, self.se = self._estimates.estimate, self._estimates.se
        self.best_params = layout.params(solution.theta)

        unsettled = np.where(solution.no_mle(), "no_mle", "not_converged")
        status = np.where(solution.converged(), "converged", unsettled)
        value = np.where(solution.converged(), solution.log_likelihood, np.nan)
        self.status: Any = status if status.ndim else str(status)
        self.log_likelihood: Any = value if value.ndim else float(value)

    @property
    def covariance(self) -> np.ndarray:
        """The covariance of the free parameters, in the order of the rows of `table()`."""
        with np.errstate(all="ignore"):
            slopes = np.exp(self._layout.log_slopes(self._theta))
            return slopes[..., None] * self._covariance * slopes[..., None, :]

    @property
    def information(self) -> np.ndarray:
        """The observed information, whose inverse is `covariance`."""
        known = np.isfinite(self._covariance)
        inverse = np.linalg.inv(np.where(known, self._covariance, np.eye(self._layout.size)))
        with np.errstate(all="ignore"):
            slopes = np.exp(-self._layout.log_slopes(self._theta))
            return slopes[..., None] * inverse * slopes[..., None, :]

    @property
    def aic(self) -> Any:
        """2 p - 2 log-likelihood, for p free parameters."""
        return 2 * self._layout.size - 2 * self.log_likelihood

    @property
    def bic(self) -> Any:
        """p log n - 2 log-likelihood, where n is the number of units on test, in groups or not."""
        units = self.sample.units.sum(-1) * np.asarray(self.sample._rows.group_size)
        return self._layout.size * np.log(units) - 2 * self.log_likelihood

    def estimate(self, of: Of = None) -> Estimates:
        """Quantities from `jl.quantities`, with delta-method standard errors."""
        return self._estimate(self._target_of(of))

    def interval(self, method: str = "profile", level: float = 0.95, *, of: Of = None) -> Intervals:
        """Confidence intervals for the parameters, or for the quantities in `of`.

        Args:
            method: "profile" inverts the likelihood-ratio test. "wald" is the estimate plus or
                minus z standard errors, and for a quantity is cut at its range. "wald_log" is the
                same on the log scale, or on the logit scale for a probability.
            level: The confidence level.
            of: A quantity from `jl.quantities`, or a list of them.
        """
        if method not in METHODS:
            raise unknown("interval of a fit,", method, METHODS)
        level, target = checks.fraction("level", level), self._target_of(of)
        linked, se = target.with_se(self._theta, self._covariance)
        notes = []
        if np.isinf(linked).any():
            notes.append(
                "An estimate is infinite, or at the very end of its range, so its limits from the "
                "fit are NaN. Use the bootstrap or a posterior; or, for a mean, a quantile."
            )
            warn(notes[-1])
        if method == "profile":
            ends = Profiler(target, self.sample._rows, self._solution).limits(level)
            if (np.isnan(ends) & (se > 0)).any():
                notes.append(
                    "A profile limit could not be found, and is NaN: the likelihood could not be "
                    "maximised that far from the estimate. Try a time unit near the failure times."
                )
                warn(notes[-1])
            if np.isinf(ends[:, np.isfinite(linked)]).any():
                notes.append("A limit at the end of its range is unbounded: the data set none.")
            bounds = target.natural(ends)
        else:
            bounds = wald_limits(method, level, target, linked, se)
        return Intervals(method, level, target, target.natural(linked), bounds, notes=notes)

    def distribution(
        self, line: Any = None, cause: Any = None, *, covariates: Mapping[str, float] | None = None
    ) -> Distribution:
        """The fitted distribution of one line and cause. Leave out either if there is only one."""
        layout = self.model._layout(as_sample(self.sample).lines, self.sample.causes)
        row, column = position("line", line, layout.lines), position("cause", cause, layout.causes)
        layout.check_setting(setting := as_setting(covariates))
        values = {name: jnp.asarray(value) for name, value in setting}
        free = layout.law(jnp.asarray(self._theta), row, column, values)
        ranges = free.family._ranges()
        params = {name: float(ranges[name].constrain(x)) for name, x in free.values.items()}
        if np.isnan(list(params.values())).any():
            raise NoMLEError(f"This distribution has no estimate. {self.message}")
        return Distribution(free.family, **params)

    def _target_of(self, of: Of) -> Target:
        if of is None:
            return self._target
        if self.sample.replications is None:
            require_mle(self, "A quantity")
        return Target.of(self._layout, of)

    def _estimate(self, target: Target) -> Estimates:
        linked, se = target.with_se(self._theta, self._covariance)
        natural_se = target.natural_se(linked, se)
        return Estimates("Maximum likelihood estimates", target, target.natural(linked), natural_se)

    def _title(self) -> str:
        if self.sample.replications is None:
            return f"{self.model}: {self.status}"
        return f"{self.model}: {self.sample.replications:,} fits"

    def _columns(self) -> Columns:
        values = dict(self._estimates._values)
        if self.sample.replications is not None:
            values["status"] = np.broadcast_to(self.status[:, None], self._theta.shape)
        return tidy(self._target, values)

    def _notes(self) -> list[str]:
        if self.message is not None or self.sample.replications is not None:
            return [self.message] if self.message else []
        return [f"log-likelihood {self.log_likelihood:.7g}, AIC {self.aic:.7g}, BIC {self.bic:.7g}"]


def require_mle(fit: object, purpose: str) -> Fit:
    """Check that an argument is one fit, which converged."""
    if not isinstance(fit, Fit) or fit.sample.replications is not None:
        raise InputError(f"{purpose} needs the result of jl.fit on one sample.")
    if fit.status != "converged":
        raise NoMLEError(f"{purpose} needs a fit that converged. {fit.message}")
    return fit


def fit(model: AbstractModel, sample: Sample, *, optimizer: Any = None, steps: int = 2000) -> Fit:
    """Fit a model by maximum likelihood, to one sample or to each of a batch.

    Where there is no MLE this does not raise: it warns, and says so in `status` and `message`.

    Args:
        model: A `jl.Model` or a `jl.Regression`.
        sample: From `jl.read`, `jl.simulate` or `Plan.censor`.
        optimizer: An optax optimiser to climb with before Newton's method finishes and judges the
            fit. A model with over 50 linked parameters gets L-BFGS by default.
        steps: The most steps that this optimiser may take.
    """
    result = fit_quietly(model, sample, optimizer, steps)
    if result.message is not None:
        warn(result.message)
    return result


def fit_quietly(
    model: AbstractModel, sample: Sample, optimizer: Any = None, steps: int = 2000
) -> Fit:
    layout = as_model(model)._for_sample(as_sample(sample, batch=True))
    if not 1 <= layout.size <= limits.PARAMETERS:
        raise InputError(
            f"A fit takes 1 to {limits.PARAMETERS:,} free parameters, not {layout.size:,}. "
            "model.log_likelihood takes any number, to evaluate or to train with optax."
        )
    if optimizer is not None and not hasattr(optimizer, "update"):
        raise InputError(f"optimizer must be one from optax, not {quoted(optimizer)}.")
    steps, rows = checks.whole("steps", steps), sample._rows
    climbs = (
        optimizer is not None or max(g.index.shape[1] for g in layout.groups(False)) > large.LARGE
    )

    def solved(layout: Layout, rows: Any) -> Solution:
        if not climbs:
            return many.fit_one(layout, rows, Search())
        start = large.climb(layout, rows, optimizer, steps)
        return many.fit_one(layout, rows, FROM_GIVEN._replace(iterations=30), start)

    if sample.replications is not None:
        if climbs:
            each = [solved(layout, many.take(rows, index)) for index in range(sample.replications)]
            solution = jax.tree.map(lambda *leaves: np.stack(leaves), *each)
        else:
            parts = (many.take(rows, index) for index in batching.chunks(sample.replications, 1024))
            fits = batching.in_parallel(functools.partial(many.fit_batch, layout), parts)
            solution = batching.concatenate(fits)
        return Fit(model, sample, layout, solution, _tally(solution))

    empty = explain.cells_without_failures(layout, sample._records)
    reasons = [explain.no_failures(layout, empty)] if empty else []
    reduced = layout.without(empty) if empty else layout
    if not any(group.index.size for group in reduced.groups(False)):
        nan = np.full(layout.size, np.nan)
        codes = np.full(layout.size, int(Code.NO_FAILURES))
        solution = Solution(nan, np.outer(nan, nan), codes, nan, nan, nan, nan)
        return Fit(model, sample, layout, solution, " ".join(reasons))
    solution = solved(reduced, rows)
    if not solution.converged():
        reasons += explain.explain(reduced, solution, sample._records, rows.coupled())
    return Fit(model, sample, reduced, solution, " ".join(reasons) or None)


def _tally(solution: Solution) -> str | None:
    none, count = int(solution.no_mle().sum()), len(solution.code)
    stuck = count - none - int(solution.converged().sum())
    if not none + stuck:
        return None
    return (
        f"Of {count:,} samples, {none:,} have no MLE and {stuck:,} did not converge: see status. "
        "Fit one alone, as batch[i], for its reason."
    )
