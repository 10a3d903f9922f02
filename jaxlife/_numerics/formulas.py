"""Running a traced formula one operation at a time."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jax.extend import core

from jaxlife._base.errors import PACKAGE

_NDTR = f"_ndtr at {jax.__path__[0]}"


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


def has_loop(jaxpr: core.Jaxpr) -> bool:
    inner = (x for equation in jaxpr.eqns for x in equation.params.values())
    return any(equation.primitive.name in ("while", "scan") for equation in jaxpr.eqns) or any(
        has_loop(x.jaxpr) for x in inner if isinstance(x, core.ClosedJaxpr)
    )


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


def without_repeats(
    function: Callable[[list], Any], point: list, hoist: bool = True
) -> Callable[[list], Any]:
    """The function with each operation done once, to be used at this point only.

    A hazard and a cumulative hazard share most of their work. XLA would merge it too, but only
    after both copies had been traced through every derivative. With `hoist`, what is hidden from
    autodiff, such as a search for roots, is done here for all derivatives: XLA never merges it.
    """
    formula, result = jax.make_jaxpr(lambda x: function(x), return_shape=True)(point)
    tree, hidden = jax.tree.structure(result), dict[int, list]()

    def merged(point: list, first: bool = False) -> Any:
        done: dict[tuple, tuple] = {}
        numbers, moving = itertools.count(), set(map(id, point))

        def apply(equation: Any, operands: list) -> list:
            if (number := next(numbers)) in hidden:
                return hidden[number]
            key = operation_key(equation), *map(_operand_key, operands)
            if key not in done:  # the operands are kept, so that their ids stay theirs
                done[key] = bind(equation, operands), operands
            if not _hides(equation) and moving.intersection(map(id, operands)):
                moving.update(map(id, done[key][0]))
            elif first:
                hidden[number] = done[key][0]
            return done[key][0]

        return jax.tree.unflatten(tree, interpret(formula, point, lambda x: x, apply))

    if hoist and any(map(_hides, equations(formula))):
        merged(point, first=True)
    return merged


def hoisted(function: Callable[[Any], Any], example: Any) -> tuple[Callable[[Any], Any], Any]:
    """The body of a loop, with all that does not depend on its argument done here; and its shapes.

    XLA would do that work again in every round.
    """
    formula, shapes = jax.make_jaxpr(function, return_shape=True)(example)
    done, varying, numbers = dict[int, list](), object(), itertools.count()

    def ahead(equation: Any, operands: list) -> list:
        number = next(numbers)
        if any(x is varying for x in operands):
            return [varying] * len(equation.outvars)
        return done.setdefault(number, bind(equation, operands))

    def body(argument: Any) -> Any:
        numbers = itertools.count()
        found = interpret(
            formula, [argument], lambda x: x, lambda *step: done.get(next(numbers)) or bind(*step)
        )
        return jax.tree.unflatten(jax.tree.structure(shapes), found)

    interpret(formula, [varying], lambda x: x, ahead)
    return body, shapes


def _hides(equation: Any) -> bool:
    return equation.primitive.name == "stop_gradient"


def _source(equation: Any) -> str:
    return equation.params["call_jaxpr"].jaxpr.debug_info.func_src_info


def operation_name(equation: Any) -> str:
    """Its primitive's name, or `ndtr`, which newer versions of JAX wrap in a custom_jvp."""
    name = equation.primitive.name
    return "ndtr" if name == "custom_jvp_call" and _source(equation).startswith(_NDTR) else name


def operation_key(equation: Any) -> Any:
    """Equal for operations that do the same. The package's special functions close over nothing."""
    if equation.primitive.name == "custom_jvp_call":
        source = _source(equation)
        return source if f"{PACKAGE}_numerics" in source or source.startswith(_NDTR) else object()
    return object() if equation.effects else (equation.primitive, *equation.params.items())


def _operand_key(x: Any) -> Any:
    if isinstance(x, jax.Array):
        return id(x)
    return jax.typeof(x), np.asarray(x).tobytes()
