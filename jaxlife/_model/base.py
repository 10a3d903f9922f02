"""What every kind of model offers."""

import abc
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlife._base import checks, limits
from jaxlife._base.errors import InputError, quoted
from jaxlife._base.labels import Labels, as_label, numbered
from jaxlife._families.family import Family
from jaxlife._model.layout import Layout, Params
from jaxlife._model.terms import prepare
from jaxlife._sample.rows import Rows
from jaxlife._sample.sample import Sample, as_sample


class AbstractModel(abc.ABC):
    @abc.abstractmethod
    def _layout(self, lines: Labels, causes: Labels) -> Layout: ...

    @abc.abstractmethod
    def _implied_labels(
        self, truth: Params, lines: int, covariates: Mapping[str, np.ndarray]
    ) -> tuple[Labels, Labels]:
        """The lines and causes of a simulation from these values."""

    def log_likelihood(self, params: Params, sample: Sample) -> Array:
        """The log-likelihood, without any combinatorial constant; one for each sample of a batch.

        It works under `jax.jit`, `jax.vmap` and `jax.grad`. Parameters are on their natural scale,
        and one outside its range gives NaN.
        """
        sample = as_sample(sample, batch=True)
        layout = self._layout(sample.lines, sample.causes)
        layout.check_covariates(dict.fromkeys(sample.covariates, np.zeros(0)))
        return _log_likelihood(layout, layout.flatten(params), sample._rows)

    def _for_sample(self, sample: Sample) -> Layout:
        """The layout over a sample, once it is known that the model can explain every row."""
        layout = self._layout(sample.lines, sample.causes)
        for block in jax.device_get(sample._rows).blocks():
            used = block.leaving() > 0
            layout.check_covariates({name: x[used] for name, x in (block.covariates or {}).items()})
            for line, families in enumerate(layout.families):
                family = min(families, key=lambda family: family.max_time)
                if family.max_time < np.inf:
                    _check_support(family, block.time[..., line, :][used[..., line, :]])
        return layout

    def _for_truth(
        self,
        truth: Params,
        lines: int,
        causes: Any = None,
        covariates: Mapping[str, np.ndarray] | None = None,
    ) -> tuple[Layout, np.ndarray]:
        """The layout of a simulation, and the checked true values as theta."""
        covariates = covariates or {}
        if causes is None:
            layout = self._layout(*self._implied_labels(truth, lines, covariates))
        elif isinstance(causes, list | tuple):
            checks.whole("The number of causes", len(causes), most=limits.CAUSES)
            layout = self._layout(numbered(lines), tuple(map(as_label, causes)))
        else:
            count = checks.whole("causes", causes, most=limits.CAUSES)
            layout = self._layout(numbered(lines), numbered(count))
        layout.check_covariates(covariates)
        values = np.asarray(layout.flatten(truth := jax.device_get(truth)))
        layout.check_truth(truth)
        for label, kind, value in zip(layout.labels, layout.ranges, values, strict=True):
            if not kind.lower < value < kind.upper:
                raise InputError(f"The true {label} must be {kind}, not {value:g}.")
        return layout, layout.unconstrained(values)


def _check_support(family: Family, times: np.ndarray) -> None:
    if (times >= family.max_time).any():
        raise InputError(
            f"Under {family.name} no unit lives to time {family.max_time:g}, but one is seen at "
            f"{times.max():g}. Use a larger time unit (--time-unit), or another family."
        )


def _batch_log_likelihood(layout: Layout, values: Array, rows: Rows) -> Array:
    def one(rows: Rows) -> Array:
        return layout.log_likelihood(layout.unconstrained(values), prepare(rows))

    return jax.vmap(one)(rows) if jnp.ndim(rows.group_size) else one(rows)


_log_likelihood = jax.jit(_batch_log_likelihood, static_argnums=0)


def as_model(model: object) -> AbstractModel:
    if not isinstance(model, AbstractModel):
        raise InputError(
            f"Expected a model, not {quoted(model)}. Make one with jl.Model(jl.families.Weibull)."
        )
    return model
