"""What a search is after: a criterion, and limits to keep within."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxlife._base import checks
from jaxlife._base.errors import InputError, quoted, unknown
from jaxlife._design.evaluator import Evaluator
from jaxlife._design.precision import Precision
from jaxlife._plans.plan import Plan
from jaxlife._quantities.target import Of, Quantity

CRITERIA = ("D", "A", "cost")
COSTS = ("unit", "failure", "time")


class Scores(NamedTuple):
    """One number a plan in each."""

    excess: np.ndarray  # the shares by which the limits are passed, summed: 0 within them all
    log_value: np.ndarray  # of the criterion
    log_variance: np.ndarray  # scaled so that twice the information takes log 2 off
    duration: np.ndarray
    failures: np.ndarray
    cost: np.ndarray

    def keys(self) -> tuple[np.ndarray, ...]:
        """To rank by. Among equal criteria the shorter test wins, and then the more precise."""
        return (
            self.excess,
            self.log_value.round(9),
            np.log(self.duration).round(9),
            self.log_variance,
        )

    def ranking(self, count: int) -> np.ndarray:
        """The places of the best plans, in order."""
        excess, value, *_ = keys = self.keys()
        within = value[excess == 0]
        near = np.arange(len(value))
        if len(within) > count:
            near = np.flatnonzero((excess == 0) & (value <= np.partition(within, count)[count]))
        return near[np.lexsort([key[near] for key in keys[::-1]])[:count]]


class Goal:
    def __init__(
        self,
        evaluator: Evaluator,
        criterion: Any,
        of: Of,
        costs: Mapping[str, float] | None,
        limits: Mapping[str, Any],
    ) -> None:
        if isinstance(criterion, Quantity | list | tuple):
            if of is not None:
                raise InputError("Give quantities as the criterion or in of=, but not in both.")
            criterion, of = "A", criterion
        self.function = criterion if callable(criterion) else None
        criterion = "own" if self.function else checks.canonical(CRITERIA, criterion)
        if not self.function and (not isinstance(criterion, str) or criterion not in CRITERIA):
            raise unknown("criterion", criterion, [*CRITERIA, "a quantity from jl.quantities"])
        self.criterion, self.precision = criterion, Precision(evaluator, of)
        self.costs = None if costs is None else _costs(costs)
        self.max_duration, self.max_cost = (
            None if limits[name] is None else checks.positive(name, limits[name])
            for name in ("max_duration", "max_cost")
        )
        self.allowed = self.precision.allowed_se(limits["max_se"], limits["max_relative_se"])
        if self.costs is None and (criterion == "cost" or self.max_cost is not None):
            raise InputError("Give costs, such as {'unit': 10, 'failure': 50, 'time': 2}.")
        if criterion == "cost" and self.allowed is None:
            raise InputError(
                "The cheapest test tells next to nothing. Say what precision it must reach, with "
                "max_se or max_relative_se; or give max_cost with the criterion D or A."
            )
        jacobian = self.precision.jacobian[:, self.precision.distinct]
        if criterion == "D" and of is not None:
            lengths = np.linalg.norm(jacobian, axis=-1, keepdims=True) + 1e-300
            if (np.linalg.matrix_rank(jacobian / lengths, 1e-6) < jacobian.shape[1]).any():
                raise InputError(
                    "Some of these quantities follow from the others, so the determinant of their "
                    "covariance is 0 for every plan. Name fewer, or use the criterion A."
                )

    def judge(self, figures: np.ndarray, plan: Plan) -> Scores:
        """Score (N, truths, F + 1) figures of plans that have this one's units."""
        precision = self.precision
        failures, duration = (figures[..., i] @ precision.weights for i in (-2, -1))
        cost = np.full(len(figures), np.nan)
        if self.costs is not None:
            cost = self.costs["failure"] * failures
            cost += self.costs["unit"] * np.multiply(plan.units, plan.group_size).sum()
            cost += self.costs["time"] * duration if self.costs["time"] else 0.0
        if self.criterion == "D":
            log_value = precision.log_determinant(figures)
            log_variance = log_value / len(precision.distinct)
        else:
            log_value = log_variance = precision.log_trace(figures)
        if self.criterion == "cost":
            log_value = np.log(np.maximum(cost, 1e-300))
        if self.function:
            log_value = self._own(figures, log_variance < np.inf)

        limits = ((duration, self.max_duration), (cost, self.max_cost))
        ratios = [value / limit for value, limit in limits if limit is not None]
        if self.allowed is not None:
            ratios.append(precision.shortfall(figures, self.allowed))
        excess = np.zeros(len(figures))
        for ratio in ratios:
            excess += np.where(ratio > 1 + 1e-9, ratio - 1, 0.0)
        excess[log_variance == np.inf] = np.inf
        return Scores(excess, log_value, log_variance, duration, failures, cost)

    def _own(self, figures: np.ndarray, regular: np.ndarray) -> np.ndarray:
        """The log of the mean, over the truths, of a user's criterion."""
        assert self.function
        values, covariance = (
            np.full(figures.shape[:2], np.inf),
            self.precision.natural_covariance(figures),
        )
        for at in np.argwhere(np.broadcast_to(regular[:, None], values.shape)).tolist():
            failures, duration = figures[tuple(at)][-2:]
            value = self.function(covariance[tuple(at)], duration, failures)
            flat = np.ravel(value)
            if flat.size != 1 or flat.dtype.kind not in "iuf" or not flat[0] > 0:
                raise InputError(
                    "A criterion must give one number above 0, of which less is better, from "
                    f"(covariance, duration, failures), but this one gave {quoted(value)}."
                )
            values[tuple(at)] = flat[0]
        return np.log(values @ self.precision.weights)

    def __str__(self) -> str:
        if self.function:
            return "your own criterion"
        target = self.precision.target
        counted = self.precision.distinct if self.criterion == "D" else range(len(target.labels))
        labels = [str(target.labels[number]) for number in counted]
        names = ", ".join(labels[:6]) + (", ..." if labels[6:] else "")
        what = "the parameters" if target.items is None else names
        if self.criterion == "cost":
            return "the expected cost"
        if len(labels) == 1:
            return f"the variance of {what}, on the unconstrained scale"
        kind = "determinant" if self.criterion == "D" else "trace"
        return f"the {kind} of the covariance of {what}, on the unconstrained scale"


def _costs(costs: Any) -> dict[str, float]:
    if not isinstance(costs, Mapping):
        raise InputError(f"costs must be a dict by {', '.join(COSTS)}, not {quoted(costs)}.")
    for name in costs:
        if name not in COSTS:
            raise unknown("cost", name, COSTS)
    prices = {name: checks.number(f"The cost per {name}", costs.get(name, 0)) for name in COSTS}
    if min(prices.values()) < 0 or not any(prices.values()):
        raise InputError("No cost may be below 0, and at least one must be above it.")
    return prices
