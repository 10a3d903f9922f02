"""A model whose parameters are any JAX function of a pytree and of covariates."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlife._base.errors import InputError
from jaxlife._base.functions import fresh
from jaxlife._base.labels import Label, Labels, numbered
from jaxlife._families.family import Family
from jaxlife._families.law import Law
from jaxlife._families.registry import FamilyLike, as_family
from jaxlife._model.base import AbstractModel
from jaxlife._model.cell_layout import as_array
from jaxlife._model.covariates import missing_covariate
from jaxlife._model.hazards import Hazard, Life
from jaxlife._model.layout import Form, Group, Layout, Params
from jaxlife._model.terms import Terms
from jaxlife._numerics.transforms import REAL, namespace


class Regression(AbstractModel):
    """A family whose parameters are a function of your own parameters and of a unit's covariates.

        def arrhenius(params, unit):
            mu = params["b0"] + params["b1"] * 11605 / (unit["celsius"] + 273.15)
            return {"mu": mu, "sigma": jnp.exp(params["log_sigma"])}

        model = jl.Regression("lognormal", arrhenius, {"b0": 0.0, "b1": 0.3, "log_sigma": 0.0})

    Args:
        family: A family, or its name.
        function: Takes your parameters and one unit: a dict of its covariates, as scalars, and of
            "line", the index of its line. It returns each of the family's parameters, as a scalar
            or with one value for each cause.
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
        leaves, structure = jax.tree.flatten(self.start)
        if not callable(function) or not leaves:
            raise InputError("Regression needs a function and the start of its parameters.")
        flat = np.concatenate([leaf.ravel() for leaf in leaves])
        if not np.isfinite(flat).all():
            raise InputError("Every starting value must be finite.")
        shapes = tuple(leaf.shape for leaf in leaves)
        self._form = FunctionForm(
            self.family, fresh(function), structure, shapes, flat.tobytes(), 1
        )

    def _layout(self, lines: Labels, causes: Labels) -> "FunctionLayout":
        form = dataclasses.replace(self._form, causes=len(causes))
        return FunctionLayout(form, self.start, lines, causes)

    def _implied_labels(
        self, truth: Params, lines: int, covariates: Mapping[str, np.ndarray]
    ) -> tuple[Labels, Labels]:
        unit = {**dict.fromkeys(covariates, 1.0), "line": 0}
        values = jax.eval_shape(self._form.call, self.start, unit)
        return numbered(lines), numbered(max(x.size for x in jax.tree.leaves(values)))

    def __repr__(self) -> str:
        return f"Regression({self.family.name}, {getattr(self.function, '__name__', 'function')})"


def _numbers(node: Any) -> bool:
    """A plain list of numbers is one array."""
    return isinstance(node, list) and all(isinstance(x, int | float) or _numbers(x) for x in node)


class _Unit(dict):
    """A unit's covariates, with a clear error for one that the sample lacks."""

    def __missing__(self, name: str) -> Any:
        raise missing_covariate(name)


@dataclasses.dataclass(frozen=True)
class FunctionForm(Form):
    family: Family
    function: Callable
    structure: Any
    shapes: tuple[tuple[int, ...], ...]
    start: bytes  # float64s: an array could not be hashed
    causes: int

    def call(self, params: Params, unit: Mapping[str, Any]) -> Any:
        try:
            return self.function(params, _Unit(unit))
        except jax.errors.JAXTypeError as error:
            raise InputError(
                "The model's function could not be traced. It must use jax.numpy (jnp.where for a "
                f"branch) rather than NumPy, math or if. {str(error).splitlines()[0]}"
            ) from error

    def unflatten(self, values: Any) -> Params:
        ends = np.cumsum([int(np.prod(shape)) for shape in self.shapes])
        pieces = namespace(values).split(values, ends[:-1], axis=-1)
        leaves = [
            piece.reshape((*values.shape[:-1], *shape))[()]
            for piece, shape in zip(pieces, self.shapes, strict=True)
        ]
        return jax.tree.unflatten(self.structure, leaves)

    def life(self, local: Any, line: Any, covariates: Mapping[str, Array]) -> Life:
        params, ranges = self.unflatten(jnp.asarray(local)), self.family._ranges()

        def unconstrained(unit: Mapping[str, Array]) -> dict[str, Array]:
            values = self.call(params, {**unit, "line": line})
            allowed = ((), (1,), (self.causes,))
            if not isinstance(values, Mapping) or set(values) != set(ranges):
                raise InputError(f"The model's function must return a dict of {', '.join(ranges)}.")
            arrays = {name: jnp.asarray(value, float) for name, value in values.items()}
            if any(array.shape not in allowed for array in arrays.values()):
                raise InputError(
                    "The model's function must return, for one unit, a scalar or one value for "
                    f"each of {self.causes} cause(s) for every parameter."
                )
            return {
                name: jnp.broadcast_to(ranges[name].unconstrain(array), self.causes)
                for name, array in arrays.items()
            }

        by_row = any(jnp.ndim(value) for value in covariates.values())
        free = (jax.vmap(unconstrained) if by_row else unconstrained)(dict(covariates))
        return [
            Hazard(Law(self.family, {n: x[..., cause] for n, x in free.items()}), (cause,), (0.0,))
            for cause in range(self.causes)
        ]

    def starts(self, terms: Terms, multipliers: bool = True) -> Array:
        return jnp.asarray(np.frombuffer(self.start))[None]


class FunctionLayout(Layout):
    def __init__(self, form: FunctionForm, start: Params, lines: Labels, causes: Labels) -> None:
        self.form, self.lines, self.causes = form, lines, causes
        self.families = [[form.family] * len(causes)] * len(lines)
        self.labels = [
            Label(_path_name(path) + (str(list(at)).replace(" ", "") if at else ""))
            for path, leaf in jax.tree.leaves_with_path(start)
            for at in np.ndindex(leaf.shape)
        ]
        self.ranges = [REAL] * len(self.labels)
        self._key = (form, len(lines))

    def groups(self, whole_lines: bool) -> list[Group]:
        count = len(self.lines)
        causes, index = (np.tile(np.arange(n), (count, 1)) for n in (len(self.causes), self.size))
        return [Group(self.form, np.arange(count), causes, index)]

    def flatten(self, params: Params) -> Any:
        try:
            leaves = [as_array("A parameter", x) for x in self.form.structure.flatten_up_to(params)]
        except (TypeError, ValueError):
            leaves = []
        if tuple(leaf.shape for leaf in leaves) != self.form.shapes:
            raise InputError("The parameters must have the structure and shapes of the start.")
        xp = jnp if any(isinstance(leaf, Array) for leaf in leaves) else np
        return xp.concatenate([leaf.ravel() for leaf in leaves])

    def unflatten(self, values: Any, fixed: float | None = None) -> Params:
        return self.form.unflatten(values)


def _path_name(path: tuple) -> str:
    return jax.tree_util.keystr(path, simple=True, separator=".") or "theta"
