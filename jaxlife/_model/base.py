"""What every kind of model offers."""

import abc
import contextlib
import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxlife._base import checks, limits
from jaxlife._base.errors import InputError, quoted, warn
from jaxlife._base.factors import Factors
from jaxlife._base.labels import Labels, as_label, numbered
from jaxlife._base.wrapper import Wrapper, unwrap
from jaxlife._families.traced import TracedFamily
from jaxlife._model.layout import Layout, Params
from jaxlife._model.prepared import prepare
from jaxlife._model.truth import Truth, as_truth
from jaxlife._numerics.arrays import concatenate
from jaxlife._runtime.programs import launch
from jaxlife._sample.profiles import is_carrier
from jaxlife._sample.rows import Rows
from jaxlife._sample.sample import Sample, as_any_sample, rows_of


class TracedModel(abc.ABC):
    """A model as it was at one moment, ready to be laid over a sample or a simulation."""

    @abc.abstractmethod
    def with_factors(self, factors: Factors) -> "TracedModel":
        """The model for data in which these covariates are factors."""

    @abc.abstractmethod
    def layout(self, lines: Labels, causes: Labels, covariates: Iterable[str]) -> Layout: ...

    @abc.abstractmethod
    def implied_labels(
        self, truth: Truth, lines: int, causes: Labels, covariates: Iterable[str]
    ) -> tuple[Labels, Labels]:
        """The lines and causes of a simulation from these values. `causes` are any stated ones."""

    def true_params(self, truth: Truth, layout: Layout, uneven: bool, stated: bool) -> Params:
        """The truth in the layout's order, with a warning where that may be misread.

        The lines are `uneven` if their units may differ, and the order of causes may be `stated`.
        """
        truth.question_reordering(layout)
        return truth.params

    def unfixed(self) -> "TracedModel":
        """The model with every parameter free."""
        return self

    def is_one_truth(self, truth: list | tuple) -> bool:
        """Whether a list is one set of parameters, rather than several."""
        return False

    def over(self, sample: Sample) -> Layout:
        model = self.with_factors(sample.factors)
        return model.layout(sample.lines, sample.causes, sample.covariates)

    def for_sample(self, sample: Sample) -> Layout:
        """The layout over a sample, once it is known that the model can explain every row."""
        layout = self.over(sample)
        ends = [min(families, key=lambda family: family.max_time) for families in layout.families]
        limited = {line: family for line, family in enumerate(ends) if family.max_time < np.inf}
        if not sample.covariates:
            layout.check_covariates({})
        seen = []
        for arrays in (
            jax.device_get(rows_of(sample)).kinds() if sample.covariates or limited else ()
        ):
            used = arrays.leaving() > 0
            seen.append({name: x[used] for name, x in (arrays.covariates or {}).items()})
            layout.check_covariates(seen[-1])
            for line, family in limited.items():
                _check_support(family, arrays.time[..., line, :][used[..., line, :]])
        if sample.covariates:
            layout.question_covariates(concatenate(seen))
        return layout

    def true_values(
        self,
        given: Any,
        units: int | Sequence[int],
        causes: Any = None,
        covariates: Mapping[str, np.ndarray] | None = None,
    ) -> tuple[Layout, np.ndarray]:
        """The layout of a simulation, and the checked true values of its free parameters.

        `units` are those of each line; or, where they are still open, the number of lines.
        """
        truth, covariates = as_truth(given), covariates or {}
        stated: Labels = ()
        if listed := isinstance(causes, list | tuple):
            checks.whole("The number of causes", len(causes), most=limits.CAUSES)
            stated = tuple(map(as_label, causes))
            if len(set(stated)) < len(stated):
                raise InputError(f"causes has a label twice: {quoted(causes)}. Give each once.")
        elif causes is not None:
            stated = numbered(checks.whole("causes", causes, most=limits.CAUSES))
        count, uneven = (units, True) if isinstance(units, int) else (len(units), len({*units}) > 1)
        lines, found = self.implied_labels(truth, count, stated, covariates)
        found = found if listed else truth.labels("cause", found)
        layout = self.layout(truth.labels("line", lines), found, covariates)
        layout.check_covariates(covariates)
        layout.question_covariates(covariates)
        params = jax.device_get(self.true_params(truth, layout, uneven or bool(covariates), listed))
        values = np.asarray(layout.flatten(params))
        layout.check_truth(params)
        for label, kind, value in zip(layout.labels, layout.ranges, values, strict=True):
            if not kind.lower < value < kind.upper:
                raise InputError(f"The true {label} must be {kind}, not {value:g}.")
        return layout, values

    def for_truth(self, *arguments: Any) -> tuple[Layout, np.ndarray]:
        """The same, with the values as theta."""
        layout, values = self.true_values(*arguments)
        return layout, layout.unconstrained(values)


class AbstractModel(Wrapper[TracedModel]):
    def log_likelihood(self, params: Params, sample: Sample) -> Array:
        """The log-likelihood, without any combinatorial constant; one for each sample of a batch.

        It works under `jax.jit`, `jax.vmap` and `jax.grad`. Parameters are on their natural scale,
        and one outside its range gives NaN.
        """
        sample = as_any_sample(sample, batch=True)
        layout = unwrap(self).over(sample)
        layout.check_covariates(dict.fromkeys(sample.rows.covariates or (), np.zeros(0)))
        rows = rows_of(sample)
        movable = any(isinstance(x, jax.core.Tracer) for x in jax.tree.leaves(rows))
        return launch(_log_likelihood, layout, layout.flatten(params), rows, movable)


def _check_support(family: TracedFamily, times: np.ndarray) -> None:
    if (times >= family.max_time).any():
        raise InputError(
            f"Under {family.name} no unit lives to time {family.max_time:g}, but one is seen at "
            f"{times.max():g}. Use a larger time unit (--time-unit), or another family."
        )


def _log_likelihood(layout: Layout, values: Array, rows: Rows, movable: bool) -> Array:
    def one(rows: Rows) -> Array:
        return layout.log_likelihood(layout.unconstrained(values), prepare(rows, movable))

    return jax.vmap(one)(rows) if rows.group_size.ndim else one(rows)


def traced_model(model: object) -> TracedModel:
    if not isinstance(model, AbstractModel):
        raise InputError(
            f"Expected a model, not {quoted(model)}. Make one with jl.Model(jl.families.Weibull)."
        )
    return unwrap(model)


def warn_of_unread(layout: Layout, covariates: Mapping[str, np.ndarray]) -> None:
    """Of each given covariate that the model can do without."""
    for name in itertools.filterfalse(is_carrier, covariates):
        with contextlib.suppress(InputError):
            layout.check_covariates({other: x for other, x in covariates.items() if other != name})
            warn(
                f"The model does not depend on the covariate {quoted(name)}, so its value changes "
                "nothing. Leave it out, or add it to the model, as with log_linear."
            )
