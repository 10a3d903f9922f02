"""A fit as a differentiable function of its data.

The estimate solves score(theta, times, weights) = 0. By the implicit function theorem it moves with
the data as the inverse information times the move of the score, so no search is differentiated.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlife._base import checks
from jaxlife._base.display import Columns, Result
from jaxlife._base.errors import InputError, unknown
from jaxlife._inference.fit import Fit, require_mle
from jaxlife._inference.intervals import Estimates, Intervals, wald_limits
from jaxlife._inference.mle import FROM_GIVEN, fit_rows
from jaxlife._model.layout import Layout
from jaxlife._model.target import Of, Target
from jaxlife._model.terms import prepare
from jaxlife._numerics import batching
from jaxlife._sample.records import packer
from jaxlife._sample.rows import Rows

# The likelihood skips a row of weight 0, which would hide its derivative there.
_PRESENT = 1e-100
_METHODS = ("wald", "wald_log")


def _packer(fit: Fit) -> Callable[[Any, Any], Rows]:
    sample = fit.sample
    shape = len(sample.lines), len(sample.causes), int(sample._rows.group_size)
    return packer(sample._records, *shape, pad=batching.coarse_size_class)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _refit(layout: Layout, start: Array, rows: Rows, present: Rows) -> Array:
    """The MLE of theta, or NaN. `present` is `rows` with no weight quite 0."""
    free = jnp.ones(layout.size, bool)
    solution = fit_rows(layout, FROM_GIVEN, rows, start, free)
    return jnp.where(solution.converged(), solution.theta, jnp.nan)


@_refit.defjvp
def _refit_moved(layout: Layout, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    theta, rows = _refit(layout, *primals), primals[2]
    moved = jax.jvp(lambda rows: layout.score(theta, prepare(rows)), (rows,), (tangents[2],))[1]
    hessian = layout.second_order(theta, prepare(rows))[2]
    return theta, -jnp.linalg.inv(hessian) @ moved


@functools.partial(jax.jit, static_argnums=0)
def _estimate(target: Target, start: Array, rows: Rows, present: Rows) -> tuple[Array, Array]:
    theta = _refit(target.layout, start, rows, present)
    return target.natural(target.linked(theta)), ~jnp.isnan(theta).any()


class Estimator:
    """The estimate as a JAX function of the rows' times and weights. Call it with either or both.

    Attributes:
        times: (rows,): the sample's own times, in the order of `sample.table()`.
        weights: (rows,): its counts.
    """

    def __init__(self, fit: Fit, target: Target) -> None:
        records, pack = fit.sample._records, _packer(fit)
        self.times, self.weights = records.time.copy(), records.count.copy()
        earliest = 0.0 if records.entry is None else records.entry
        latest = np.inf if records.upper is None else np.nan_to_num(records.upper, nan=np.inf)
        ends = [min(family.max_time for family in row) for row in fit._layout.families]
        latest = np.minimum(latest, np.array(ends)[records.line])

        def estimate(times: Array, weights: Array) -> Any:
            times, weights = jnp.asarray(times, float), jnp.asarray(weights, float)
            if times.shape != records.time.shape or weights.shape != times.shape:
                raise InputError(
                    f"times and weights need one number for each of the sample's "
                    f"{len(records.time):,} distinct rows, not the shapes {times.shape} and "
                    f"{weights.shape}. Start from the estimator's own .times and .weights."
                )
            possible = ((times > earliest) & (times < latest)) | (times == records.time)
            rows = pack(times, weights), pack(times, weights + _PRESENT)
            values, found = _estimate(target, fit._theta, *rows)
            # Zero times all the data, or NaN times it: then every derivative is NaN too.
            spoiled = jnp.where(found & (possible & (weights >= 0)).all(), 0.0, jnp.nan)
            return target.shaped(values + spoiled * (times + weights).sum())

        self._estimate = jax.jit(estimate)

    def __call__(self, times: Any = None, weights: Any = None) -> Any:
        """Shaped as `fit.params`; for quantities, an array. NaN where there is no MLE."""
        return self._estimate(
            self.times if times is None else times, self.weights if weights is None else weights
        )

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
    """
    return Estimator(require_mle(fit, "An estimator"), fit._target_of(of))


def _score_slopes(fit: Fit) -> tuple[np.ndarray, np.ndarray]:
    """(rows, P) each: the derivative of the score in each row's time, and in its weight."""
    pack, records = _packer(fit), fit.sample._records

    def by_data(theta: Array, *data: Array) -> tuple[Array, ...]:
        return jax.grad(lambda x: fit._layout.log_likelihood(theta, prepare(pack(*x))))(data)

    slopes = jax.jit(jax.jacfwd(by_data))(fit._theta, records.time, records.count)
    return np.asarray(slopes[0]), np.asarray(slopes[1])


class Influence(Result):
    """How each row of the sample moves the estimates. It prints the ten rows that matter most.

    Attributes:
        weight: The derivative of the estimates in each row's weight: about what one more such unit
            would add. Shaped as `fit.params`, or as the quantities, with a leading axis of rows.
        time: Their derivative in each row's time, likewise. All the row's units move together.
        distance: (rows,): Cook's distance of one unit, s' V s / p, for its score s and the
            covariance V of the p parameters.
    """

    def __init__(self, fit: Fit, target: Target) -> None:
        by_time, scores = _score_slopes(fit)
        linked, jacobian = target.linearised(fit._theta)
        gain = target.natural_se(linked, np.ones(len(linked)))[:, None] * jacobian @ fit._covariance
        self._slopes = {"weight": scores @ gain.T, "time": by_time @ gain.T}
        self.weight, self.time = (target.shaped(x, 0.0) for x in self._slopes.values())
        self.distance = (scores @ fit._covariance * scores).sum(1) / fit._layout.size
        self._rows = {name: x[: len(scores)] for name, x in fit.sample._columns().items()}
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
    """
    return Influence(require_mle(fit, "Influence"), fit._target_of(of))


class Sandwich(Estimates):
    """Estimates with standard errors that do not assume that the model is right.

    Attributes:
        covariance: That of the estimates, in the order of the rows of `table()`.
    """

    def __init__(self, fit: Fit, target: Target) -> None:
        linked, jacobian = target.linearised(fit._theta)
        moves = _score_slopes(fit)[1] @ fit._covariance @ jacobian.T
        covariance = moves.T * fit.sample._records.count @ moves
        self._linked = linked, np.where(np.isfinite(linked), np.sqrt(np.diag(covariance)), np.nan)
        slopes = target.natural_se(linked, np.ones(len(linked)))
        self.covariance = covariance * slopes * slopes[:, None]
        heading = "Maximum likelihood estimates, with sandwich standard errors"
        super().__init__(heading, target, target.natural(linked), slopes * self._linked[1])

    def interval(self, method: str = "wald_log", level: float = 0.95) -> Intervals:
        """Wald intervals from these errors: "wald" or "wald_log", as in `Fit.interval`."""
        if method not in _METHODS:
            raise unknown("interval of a sandwich,", method, _METHODS)
        level = checks.fraction("level", level)
        limits = wald_limits(method, level, self._target, *self._linked)
        notes = ["The standard errors are sandwich ones."]
        return Intervals(method, level, self._target, self._values["estimate"], limits, notes=notes)


def sandwich(fit: Fit, *, of: Of = None) -> Sandwich:
    """Robust standard errors: the root of the sum, over units, of their squared influence.

    Args:
        fit: A fit that converged.
        of: Quantities from `jl.quantities` to give them for, instead of the parameters.
    """
    return Sandwich(require_mle(fit, "A sandwich"), fit._target_of(of))
