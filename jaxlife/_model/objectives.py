"""What a fit may maximise in place of the likelihood. Each is a `Form` around the model's own."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlife._base.errors import InputError, first_line
from jaxlife._model import hazards, ordered
from jaxlife._model.form import Constants, Form, Local
from jaxlife._model.hazards import Life, total
from jaxlife._model.likelihood import expected_failures, weighted_sum
from jaxlife._model.prepared import Prepared, PreparedArrays
from jaxlife._numerics import special
from jaxlife._runtime import keys
from jaxlife._runtime.traced import Traced
from jaxlife._sample.rows import Rows
from jaxlife._sample.sample import Observed, Sample

NAMES = ("likelihood", "spacings", "least_squares", "weighted_least_squares")


@dataclasses.dataclass(frozen=True)
class Spacings:
    """The log-likelihood, with the chance of each gap between failures in place of a density."""

    name = key = "spacings"
    has_information = True

    def arranged(self, arrays: PreparedArrays, group_size: Array) -> ordered.Neighbours:
        return ordered.neighbours(arrays)

    def value(self, life: Life, arrays: PreparedArrays, group_size: Array, order: Any) -> Array:
        (leads, follows, before), time = order, arrays.at("time")
        earlier = jnp.where(follows > 0, hazards.cumulative_hazard(life, before), 0.0)
        rise = jnp.where(leads > 0, hazards.cumulative_hazard(life, time) - earlier, 1.0)
        terms = [weighted_sum(leads, special.log1mexp(rise * group_size))]
        logs, unknown = hazards.log_hazards(life, time), arrays.all_failures() - leads
        if len(logs) > 1:
            terms += map(weighted_sum, arrays.failures, logs)
            unknown -= arrays.failures.sum(0)
        terms.append(weighted_sum(unknown, special.log_sum_exp(logs)))
        return total(terms) - total(expected_failures(life, arrays))


@dataclasses.dataclass(frozen=True)
class LeastSquares:
    name: str
    has_information = False

    @property
    def key(self) -> str:
        return self.name

    def arranged(self, arrays: PreparedArrays, group_size: Array) -> ordered.Positions:
        return ordered.positions(arrays, group_size, self.name != "least_squares")

    def value(self, life: Life, arrays: PreparedArrays, group_size: Array, order: Any) -> Array:
        hazard = group_size * hazards.cumulative_hazard(life, arrays.at("time"))
        return -weighted_sum(order.weight, (special.expm1(-hazard) + order.mean) ** 2)


def _own_value(function: Callable, context: tuple, params: Any, rows: Rows) -> Array:
    found = jnp.asarray(function(params, Sample(Observed(rows), *context)), float)
    if found.size != 1:
        raise InputError(f"An objective must return one number, not the shape {found.shape}.")
    return found.reshape(())


def name_of(function: Callable) -> str:
    return getattr(function, "__name__", "function").replace("<lambda>", "your function")


class Own:
    """A user's function of the parameters and the sample, as it was when it was fitted."""

    has_information = False

    def __init__(self, function: Callable, context: tuple, params: Any, rows: Rows) -> None:
        """The `context` is the samples' lines, causes, plan and factors."""
        self.name = name_of(function)
        self._function, self._examples = (
            functools.partial(_own_value, function, context),
            (params, rows),
        )
        self._traced = self._trace()
        self.key = self._traced.key

    def _trace(self) -> Traced:
        try:
            return Traced(self._function, *self._examples)
        except (TypeError, LookupError) as error:
            raise InputError(
                "The objective could not be traced. It must take the parameters and the sample, "
                "and use jax.numpy with no Python branch on them. " + first_line(error)
            ) from error

    def __call__(self, params: Any, rows: Rows) -> Array:
        if jax.tree.map(np.shape, rows) == jax.tree.map(np.shape, self._examples[1]):
            return self._traced(params, rows)
        if keys.visible(self._trace().key) != keys.visible(self.key):  # a replay has other rows
            raise InputError("The objective has changed since the fit. Fit the model again.")
        return self._function(params, rows)


Objective = Spacings | LeastSquares | Own


def named(name: str) -> Objective | None:
    """None is the likelihood."""
    return (
        None if name == "likelihood" else Spacings() if name == "spacings" else LeastSquares(name)
    )


@dataclasses.dataclass(frozen=True)
class Judged(Form):
    """A whole line's form under another objective, which gives no multiplier in closed form."""

    form: Form
    objective: Spacings | LeastSquares | None  # None where a function of the whole sample judges it

    def life(self, local: Local, constants: Constants, covariates: Mapping[str, Array]) -> Life:
        return self.form.life(local, constants, covariates)

    def starts(self, multipliers: bool, shift: Any, constants: Constants, rows: Prepared) -> Array:
        return self.form.starts(True, shift, constants, rows)

    def hazard_count(self) -> int:
        return self.form.hazard_count()

    def scales(self) -> dict[int, list[int]]:
        return self.form.scales() if self.objective else {}

    def thresholds(self) -> dict[int, list[int]]:
        return self.form.thresholds()

    def log_likelihood(self, local: Local, constants: Constants, rows: Prepared) -> Array:
        if self.objective is None:
            return self.form.log_likelihood(local, constants, rows)
        given = rows.exact, rows.group_size
        order = rows.exact.order or self.objective.arranged(*given)
        return self.objective.value(
            self.life(local, constants, rows.exact.covariates), *given, order
        )


def refuse_disorder(name: str, causes: int, faults: Mapping[str, Any]) -> None:
    """`faults` says which kinds of data without one order of failures there are."""
    if causes > 1 and name != "spacings":
        raise InputError(
            f"{name} fits the distribution of all causes together, which does not identify each "
            "cause's own distribution. Use the likelihood or spacings, or pool the causes."
        )
    for fault in filter(faults.get, faults):
        raise InputError(
            f"{name} needs each line's failures in order, from one distribution, but there are "
            f"{fault}. Use the likelihood."
        )
