"""A user's function as it was at one moment: its formula, with every number that it read."""

import contextlib
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

from jaxlife._base.errors import InputError
from jaxlife._runtime import keys


class Traced:
    """Call it with arguments shaped as the `examples`. Equal formulas share programs.

    A `key` is for the package's own functions, which are then traced only if they are needed.
    """

    def __init__(self, function: Callable, *examples: Any, key: str | None = None) -> None:
        self.function, self._examples = function, examples
        self._formula: core.ClosedJaxpr | None = None
        self._is_own = key is not None
        self.key = key or ""
        if key is None:
            self._formula, self.key = self._trace()

    def _trace(self) -> tuple[core.ClosedJaxpr, str]:
        # JAX keeps traces by the function's identity, so it gets a new one.
        trace = jax.make_jaxpr(lambda *arguments: self.function(*arguments), return_shape=True)
        formula, self.result = trace(*self._examples)
        if self._is_own:
            return formula, self.key
        texts = _with_derivatives(formula)
        return formula, keys.digest(texts, str(jax.tree.structure(self.result)))

    @property
    def formula(self) -> core.ClosedJaxpr:
        if self._formula is None:
            formula, key = self._trace()
            if keys.visible(key) != keys.visible(self.key):
                raise InputError(
                    "A family or a function of your own is not what it was in the process that "
                    "sent it here: its code, a number that it reads, or JAX's version differs. "
                    "Make them the same in both processes, or compute the result again in this one."
                )
            self._formula = formula
        return self._formula

    def reads(self) -> list[bool]:
        """For each leaf of the arguments, whether the formula uses it."""
        jaxpr = self.formula.jaxpr
        used = {id(x) for atoms in (jaxpr.outvars, *(e.invars for e in jaxpr.eqns)) for x in atoms}
        return [id(x) in used for x in jaxpr.invars]

    def __call__(self, *arguments: Any) -> Any:
        results = core.jaxpr_as_fun(self.formula)(*jax.tree.leaves(arguments))
        return jax.tree.unflatten(jax.tree.structure(self.result), results)

    def __getstate__(self) -> dict[str, Any]:
        """A formula cannot be pickled, so another process traces it again and compares."""
        return {**vars(self), "_formula": None}

    def __deepcopy__(self, memo: dict) -> "Traced":
        return self

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Traced) and self.key == other.key

    def __hash__(self) -> int:
        return hash(self.key)


def as_floats(function: Callable, argument: Any) -> jax.Array:
    return jnp.asarray(function(argument), float)


def _copy_numbers(formula: Any) -> None:
    """JAX keeps views of NumPy arrays, which their owner may later change in place."""
    jaxpr, constants = getattr(formula, "jaxpr", formula), getattr(formula, "consts", [])
    constants[:] = [x.copy() if isinstance(x, np.ndarray) else x for x in constants]
    for atom in (*jaxpr.outvars, *(x for equation in jaxpr.eqns for x in equation.invars)):
        if isinstance(atom, core.Literal) and isinstance(atom.val, np.ndarray):
            atom.val = atom.val.copy()
    for part in jax.tree.leaves([list(equation.params.values()) for equation in jaxpr.eqns]):
        if isinstance(part, core.Jaxpr | core.ClosedJaxpr):
            _copy_numbers(part)


def _with_derivatives(formula: core.ClosedJaxpr) -> list[str]:
    """A custom derivative is code too, which JAX traces only when it is first differentiated."""
    seen: set[str] = set()
    _copy_numbers(formula)
    texts, known = [keys.describe_formula(formula, seen)], 0
    with contextlib.suppress(TypeError, ValueError, NotImplementedError):  # no further derivative
        while known < len(seen) and len(texts) < 4:
            known, function = len(seen), core.jaxpr_as_fun(formula)
            slope = jax.make_jaxpr(lambda *x, f=function: jax.jvp(f, x, tuple(map(_step, x))))
            formula = slope(*(jax.ShapeDtypeStruct(x.shape, x.dtype) for x in formula.in_avals))
            _copy_numbers(formula)
            texts.append(keys.describe_formula(formula, seen))
    return texts


def _step(x: Any) -> Any:
    return x if x.dtype.kind == "f" else np.zeros(x.shape, jax.dtypes.float0)
