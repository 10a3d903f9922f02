"""A model fitted to a sample, with the reason where there is no estimate."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxlife._base import checks, limits
from jaxlife._base.errors import InputError, NoMLEError, quoted
from jaxlife._fitting import explain, first_order, search, starts
from jaxlife._fitting.objective import ObjectiveLike, judged
from jaxlife._fitting.search import FROM_GIVEN
from jaxlife._fitting.solution import ByParameter, Solution
from jaxlife._fitting.spikes import spikes, stalled_on_spikes
from jaxlife._fitting.starts import Search
from jaxlife._model.base import AbstractModel, traced_model
from jaxlife._model.layout import Layout, Params
from jaxlife._numerics.arrays import concatenate, take
from jaxlife._numerics.newton import Code
from jaxlife._quantities.target import Of, Target
from jaxlife._runtime import batches
from jaxlife._sample.profiles import reached
from jaxlife._sample.rows import Rows
from jaxlife._sample.sample import Sample, as_any_sample, records_of, rows_of


@dataclasses.dataclass(eq=False)
class Fitted:
    """What `Fit` wraps. The layout holds the model's code as it was when it was fitted."""

    model: AbstractModel
    sample: Sample
    layout: Layout
    solution: Solution
    message: str | None
    remarks: Sequence[str] = ()  # on estimates that were found

    def __post_init__(self) -> None:
        found = self.solution.code == Code.CONVERGED
        self.theta: ByParameter = np.where(found, self.solution.theta, np.nan)
        both = found[..., None] & found[..., None, :]
        self.covariance = np.where(both, self.solution.covariance, np.nan)  # of theta
        self.target = Target.of(self.layout)

    def has_estimates(self) -> bool:
        """Whether one sample has them for all but the risks without failures."""
        found = self.solution.code == Code.CONVERGED
        return bool(found[self.layout.is_read()].all() if self.layout.dropped else found.all())

    def require_estimates(self, purpose: str) -> None:
        if not self.has_estimates():
            self.require_mle(purpose)

    def require_parameters(self, purpose: str) -> None:
        if not self.layout.size:
            raise InputError(f"{purpose} needs a model with a free parameter, but all are fixed.")

    def require_mle(self, purpose: str) -> None:
        if not self.solution.converged():
            raise NoMLEError(f"{purpose} needs a fit that converged. {self.message}")

    def require_likelihood(self, purpose: str) -> None:
        if objective := self.layout.objective:
            raise InputError(
                f"{purpose} belongs to the likelihood, but this fit is by {objective.name}. "
                "Fit the model again without objective=."
            )

    def require_information(self, purpose: str) -> None:
        if (objective := self.layout.objective) and not objective.has_information:
            raise InputError(
                f"{purpose} needs an information matrix, which a fit by {objective.name} lacks. "
                "Use the percentile interval of jl.bootstrap(fit)."
            )

    def target_of(self, of: Of) -> Target:
        if of is None:
            return self.target
        if self.sample.replications is None:
            self.require_estimates("A quantity")
        return Target.of(self.layout, of)


def _columns(rows: Rows, line: int | None) -> dict[str, np.ndarray]:
    """The covariates of the rows of one line, or of all."""
    at, kinds = np.s_[..., slice(None) if line is None else line, :], jax.device_get(rows).kinds()
    columns = (reached(x.covariates, x.time if x.upper is None else x.upper) for x in kinds)
    return concatenate(
        {name: x[at][arrays.leaving()[at] > 0] for name, x in own.items()}
        for arrays, own in zip(kinds, columns, strict=True)
    )


def fit_model(
    model: AbstractModel,
    sample: Sample,
    optimizer: Any = None,
    steps: int = 2000,
    once: bool = False,
    start: Params = None,
    objective: ObjectiveLike = "likelihood",
) -> Fitted:
    layout = traced_model(model).for_sample(as_any_sample(sample, batch=True))
    layout = layout.standardised(functools.partial(_columns, rows_of(sample)))
    if layout.size > limits.PARAMETERS:
        raise InputError(
            f"A fit takes up to {limits.PARAMETERS:,} free parameters, not {layout.size:,}. "
            "model.log_likelihood takes any number, to evaluate or to train with optax."
        )
    layout = judged(layout, objective, sample)
    if layout.objective and not layout.size:
        raise InputError("An objective needs a model with a free parameter, but all are fixed.")
    if callable(objective) and optimizer is not None:
        raise InputError(
            "An objective of your own is searched by Newton's method. Leave out optimizer=."
        )
    if optimizer is not None and not hasattr(optimizer, "update"):
        raise InputError(f"optimizer must be one from optax, not {quoted(optimizer)}.")
    steps, rows, count = checks.whole("steps", steps), rows_of(sample), sample.replications
    large = max(stack.index.shape[1] for stack in layout.stacks(False)) > first_order.LARGE
    given = None if start is None else starts.given_start(layout, rows, start)
    newton_only, how = (
        callable(objective) or (optimizer is None and not large) or not layout.size,
        Search(np.bool_(start is not None)),
    )

    def solved(layout: Layout, rows: Rows) -> Solution:
        if newton_only:
            return search.fit_one(layout, rows, how, 0.0 if given is None else given, once=once)
        near = first_order.descend(layout, rows, optimizer, steps, given)
        return search.fit_one(layout, rows, FROM_GIVEN._replace(iterations=30.0), near)

    def solved_block(index: np.ndarray) -> Solution:
        if newton_only:
            quick = batches.is_small(len(rows.group_size), rows.numbers())
            return search.search_batch(layout, take(rows, index), how, given, True, quick)
        return concatenate(take(solved(layout, take(rows, at)), None) for at in index)

    if count is not None:
        solution = concatenate(batches.in_blocks(solved_block, count, rows.numbers()))
        return Fitted(model, sample, layout, solution, explain.tally(solution))

    empty = explain.risks_without_failures(layout, records_of(sample))
    reasons = [explain.no_failures(layout, empty)] if empty else []
    reduced = layout.without(empty) if empty else layout
    if layout.size and not any(stack.index.size for stack in reduced.stacks(False)):
        nan = np.full(layout.size, np.nan)
        codes = np.full(layout.size, Code.NO_FAILURES)
        solution = Solution(nan, np.outer(nan, nan), codes, nan, nan, nan, nan)
        return Fitted(model, sample, layout, solution, " ".join(reasons))
    solution = solved(reduced, rows)
    if not solution.converged():
        solution = stalled_on_spikes(reduced, solution, rows, records_of(sample))
        reasons += explain.explain(reduced, solution, records_of(sample), rows.coupled())
    remarks = (
        []
        if layout.built_in or not layout.size
        else spikes(reduced, solution, rows, records_of(sample))
    )
    return Fitted(model, sample, reduced, solution, " ".join(reasons) or None, remarks)
