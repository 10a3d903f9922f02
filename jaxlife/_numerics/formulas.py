"""Running a traced formula one operation at a time."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jax.extend import core

from jaxlife._base.errors import PACKAGE


def bind(equation: Any, operands: Sequence[Any]) -> list[Any]:
    params = equation.primitive.get_bind_params(equation.params)
    functions, params = params if isinstance(params, tuple) else ((), params)
    result = equation.primitive.bind(*functions, *operands, **params)
    return result if equation.primitive.multiple_results else [result]


def equations(formula: Any) -> Iterator[Any]:
    """The operations that `interpret` meets."""
    for equation in formula.jaxpr.eqns:
        if equation.primitive.name == "jit":
            yield from equations(equation.params["jaxpr"])
        else:
            yield equation


def interpret(formula: Any, arguments: Sequence, constant: Callable, apply: Callable) -> list:
    """Give each operation to apply(equation, operands), those inside a `jit` too."""
    jaxpr = formula.jaxpr
    values = dict(zip(jaxpr.constvars, map(constant, formula.consts), strict=True))
    values.update(zip(jaxpr.invars, arguments, strict=True))

    def read(atom: Any) -> Any:
        return constant(atom.val) if isinstance(atom, core.Literal) else values[atom]

    for equation in jaxpr.eqns:
        operands = [read(atom) for atom in equation.invars]
        if equation.primitive.name == "jit":
            results = interpret(equation.params["jaxpr"], operands, constant, apply)
        else:
            results = apply(equation, operands)
        values.update(zip(equation.outvars, results, strict=True))
    return [read(atom) for atom in jaxpr.outvars]


def without_repeats(function: Callable[[list], Any], example: list) -> Callable[[list], Any]:
    """A scalar function that does each of its operations once, for JAX to differentiate sooner.

    A hazard and a cumulative hazard share most of their work. XLA would merge it too, but only
    after both copies had been traced through every derivative.
    """
    formula = jax.make_jaxpr(lambda x: function(x))(example)

    def merged(point: list) -> Any:
        done: dict[tuple, tuple] = {}

        def apply(equation: Any, operands: list) -> list:
            key = operation_key(equation), *map(_operand_key, operands)
            if key not in done:  # the operands are kept, so that their ids stay theirs
                done[key] = bind(equation, operands), operands
            return done[key][0]

        return interpret(formula, point, lambda x: x, apply)[0]

    return merged


def operation_key(equation: Any) -> Any:
    """Equal for operations that do the same. The package's special functions close over nothing."""
    if equation.primitive.name == "custom_jvp_call":
        source = equation.params["call_jaxpr"].jaxpr.debug_info.func_src_info
        return source if f"{PACKAGE}_numerics" in source else object()
    return object() if equation.effects else (equation.primitive, *equation.params.items())


def _operand_key(x: Any) -> Any:
    if isinstance(x, jax.Array):
        return id(x)
    return jax.typeof(x), np.asarray(x).tobytes()
