"""A model whose parameters are any JAX function of a pytree and of covariates."""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlife._base.errors import InputError
from jaxlife._base.factors import Factors
from jaxlife._base.labels import Label, Labels, numbered
from jaxlife._families.law import Law
from jaxlife._families.registry import FamilyLike, as_family, traced_family
from jaxlife._families.traced import TracedFamily
from jaxlife._model.base import AbstractModel, TracedModel
from jaxlife._model.covariates import missing_covariate
from jaxlife._model.form import Constants, Form, Local
from jaxlife._model.hazards import Hazard, Life
from jaxlife._model.layout import Layout, Params, Stack
from jaxlife._model.model_layout import as_array
from jaxlife._model.prepared import Prepared
from jaxlife._numerics.arrays import namespace
from jaxlife._numerics.transforms import REAL
from jaxlife._runtime import keys
from jaxlife._runtime.traced import Traced
from jaxlife._sample.profiles import changing


class Regression(AbstractModel):
    """A family whose parameters are a function of your own parameters and of a unit's covariates.

        def arrhenius(params, unit):
            mu = params["b0"] + params["b1"] * 11605 / (unit["celsius"] + 273.15)
            return {"mu": mu, "sigma": jnp.exp(params["log_sigma"])}

        model = jl.Regression("lognormal", arrhenius, {"b0": 0.0, "b1": 0.3, "log_sigma": 0.0})

    Args:
        family: A family, or its name.
        function: Takes your parameters and one unit: a dict of its covariates, as scalars, and of
            "line", the index of its line. A factor is the index of its level in `sample.factors`.
            It returns each of the family's parameters, as a scalar or with one value for each
            cause.
        start: Your parameters at their starting values: any pytree of arrays. They range over all
            real numbers, so the function keeps the family's parameters in their ranges.
    """

    def __init__(
        self,
        family: FamilyLike,
        function: Callable[[Params, Mapping[str, Array]], Mapping[str, Any]],
        start: Params,
    ) -> None:
        self.family, self.function = as_family(family), function
        self.start = jax.tree.map(lambda x: np.array(as_array("start", x)), start, is_leaf=_numbers)
        leaves = jax.tree.leaves(self.start)
        if not callable(function) or not leaves:
            raise InputError("Regression needs a function and starting values of its parameters.")
        if not all(np.isfinite(leaf).all() for leaf in leaves):
            raise InputError("Every starting value must be finite.")
        traced_family(self.family)

    def _unwrap(self) -> TracedModel:
        return _TracedRegression(traced_family(self.family), self.function, self.start)

    def __repr__(self) -> str:
        return f"Regression({self.family.name}, {getattr(self.function, '__name__', 'function')})"


def _numbers(node: Any) -> bool:
    """A plain list of numbers is one array."""
    return isinstance(node, list) and all(isinstance(x, int | float) or _numbers(x) for x in node)


class _Covariates(dict):
    """A unit's covariates, with a clear error for one that the sample lacks."""

    def __missing__(self, name: str) -> Any:
        raise missing_covariate(name)


def _call(function: Callable, params: Params, unit: Mapping[str, Array]) -> dict[str, Array]:
    try:
        values = function(params, _Covariates(unit))
    except jax.errors.JAXTypeError as error:
        raise InputError(
            "The model's function could not be traced. It must use jax.numpy (jnp.where for a "
            f"branch) rather than NumPy, math or if. {str(error).splitlines()[0]}"
        ) from error
    pairs = values.items() if isinstance(values, Mapping) else ()
    return {name: jnp.asarray(value, float) for name, value in pairs}


@dataclasses.dataclass(frozen=True)
class _TracedRegression(TracedModel):
    family: TracedFamily
    function: Callable
    start: Params
    factors: Factors = dataclasses.field(default_factory=dict)

    def with_factors(self, factors: Factors) -> "_TracedRegression":
        return dataclasses.replace(self, factors=factors)

    def _trace(self, covariates: Iterable[str]) -> Traced:
        unit: dict[str, Any] = dict.fromkeys(covariates, np.float64(1))
        unit |= dict.fromkeys([*self.factors, "line"], np.int64(0))
        traced = Traced(functools.partial(_call, self.function), self.start, unit)
        if set(traced.result) != set(self.family.ranges):
            names = ", ".join(self.family.ranges)
            raise InputError(f"The model's function must return a dict of {names}.")
        return traced

    def layout(self, lines: Labels, causes: Labels, covariates: Iterable[str]) -> Layout:
        function, names = self._trace(covariates), sorted({*covariates, "line"})
        if any(x.shape not in ((), (1,), (len(causes),)) for x in function.result.values()):
            raise InputError(
                "The model's function must return, for one unit, a scalar or one value for "
                f"each of {len(causes)} cause(s) for every parameter."
            )
        inputs = zip(names, function.reads()[-len(names) :], strict=True)
        shapes = tuple(leaf.shape for leaf in jax.tree.leaves(self.start))
        form = FunctionForm(
            self.family, function, tuple(inputs), shapes, len(causes), tuple(self.factors)
        )
        return FunctionLayout(form, self.start, lines, causes, self.factors)

    def implied_labels(
        self, truth: Any, lines: int, causes: Labels, covariates: Iterable[str]
    ) -> tuple[Labels, Labels]:
        return numbered(lines), causes or numbered(
            max(x.size for x in self._trace(covariates).result.values())
        )

    def is_one_truth(self, truth: list | tuple) -> bool:
        return _leaves_like(self.start, truth) is not None


def _leaves_like(start: Params, params: Params) -> list | None:
    try:
        given = jax.tree.structure(start).flatten_up_to(params)  # type: ignore[attr-defined]
        leaves = [as_array("A parameter", x) for x in given]
    except (TypeError, ValueError):
        return None
    return (
        leaves if [x.shape for x in leaves] == [x.shape for x in jax.tree.leaves(start)] else None
    )


@dataclasses.dataclass(frozen=True)
class FunctionForm(Form):
    """Its constants are the index of the line, and then the starting values."""

    family: TracedFamily
    function: Traced
    inputs: tuple[tuple[str, bool], ...]  # a unit's entries, and whether the function reads each
    shapes: tuple[tuple[int, ...], ...]
    causes: int
    factors: tuple[str, ...]  # the entries that are indices

    def leaves(self, values: Any) -> list:
        ends = np.cumsum([int(np.prod(shape)) for shape in self.shapes])
        pieces = namespace(values).split(values, ends[:-1], axis=-1)
        return [
            piece.reshape((*values.shape[:-1], *shape))[()]
            for piece, shape in zip(pieces, self.shapes, strict=True)
        ]

    def life(self, local: Local, constants: Constants, covariates: Mapping[str, Array]) -> Life:
        if {name for name, read in self.inputs if read} & set(changing(covariates)):
            raise InputError(
                "A jl.Regression cannot follow a stress that changes in time. Use jl.Model with "
                "log_linear."
            )
        params = self.leaves(jnp.asarray(local))

        def unconstrained(unit: Mapping[str, Array]) -> dict[str, Array]:
            unit = _Covariates(unit, line=constants[0].astype(int))
            inputs = [unit[name] if read else np.float64(1) for name, read in self.inputs]
            inputs = [
                jnp.asarray(x).astype(int) if name in self.factors else x
                for x, (name, _) in zip(inputs, self.inputs, strict=True)
            ]
            return {
                name: jnp.broadcast_to(self.family.ranges[name].unconstrain(array), self.causes)
                for name, array in self.function(params, inputs).items()
            }

        by_row = any(jnp.ndim(value) for value in covariates.values())
        columns = dict(zip(covariates, jnp.broadcast_arrays(*covariates.values()), strict=True))
        free = (jax.vmap(unconstrained) if by_row else unconstrained)(columns)
        return [
            Hazard(Law(self.family, {n: x[..., cause] for n, x in free.items()}), (cause,), (0.0,))
            for cause in range(self.causes)
        ]

    def starts(self, multipliers: bool, shift: Any, constants: Constants, rows: Prepared) -> Array:
        return constants[None, 1:]


class FunctionLayout(Layout):
    def __init__(
        self, form: FunctionForm, start: Params, lines: Labels, causes: Labels, factors: Factors
    ) -> None:
        self.factors = factors
        self.form, self.start, self.lines, self.causes = form, start, lines, causes
        self.families = [[form.family] * len(causes)] * len(lines)
        self.labels = [
            Label(_path_name(path) + (str(list(at)).replace(" ", "") if at else ""))
            for path, leaf in jax.tree.leaves_with_path(start)
            for at in np.ndindex(leaf.shape)
        ]
        self.ranges = [REAL] * len(self.labels)
        self.constants = np.r_[self.flatten(start), np.arange(len(lines))]
        self.key = keys.digest(form, str(jax.tree.structure(start)), len(lines))

    def check_covariates(self, covariates: Mapping[str, np.ndarray]) -> None:
        for name, read in self.form.inputs:
            if read and name != "line" and name not in covariates:
                raise missing_covariate(name)

    def needs_scatter(self, rows: Prepared) -> bool:
        """A step of 1 may mean anything in a user's own parameters."""
        return False

    def stacks(self, whole_lines: bool) -> list[Stack]:
        lines = np.arange(len(self.lines))
        causes, index = (np.tile(range(n), (len(lines), 1)) for n in (len(self.causes), self.size))
        stack = Stack(self.form, lines, causes, index, np.c_[self.size + lines, index])
        return self.judged_stacks([stack])

    def flatten(self, params: Params) -> Any:
        if (leaves := _leaves_like(self.start, params)) is None:
            raise InputError("The parameters must have the structure and shapes of start=.")
        return namespace(*leaves).concatenate([leaf.ravel() for leaf in leaves])

    def unflatten(self, values: Any, fixed: Any = None) -> Params:
        return jax.tree.unflatten(jax.tree.structure(self.start), self.form.leaves(values))


def _path_name(path: tuple) -> str:
    return jax.tree_util.keystr(path, simple=True, separator=".") or "theta"
