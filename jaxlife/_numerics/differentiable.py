"""Refusing, by name, an operation that JAX cannot differentiate.

The refusal comes only when a derivative is asked for. So such a formula can still be evaluated and
simulated, and even fitted if the operation reads only fixed parameters.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxlife._base.errors import InputError
from jaxlife._numerics.formulas import bind

# Trying an operation takes milliseconds, which the usual ones are spared.
_ORDINARY = (
    *("add", "sub", "mul", "div", "neg", "pow", "integer_pow", "square", "sqrt", "abs"),
    *("exp", "expm1", "log", "log1p", "max", "min", "select_n", "reduce_sum"),
    *("convert_element_type", "reshape", "broadcast_in_dim", "squeeze", "slice", "concatenate"),
)
_SPOKEN = {
    "regularized_incomplete_beta": "betainc",
    "custom_vjp_call": "a function with a custom_vjp",
    "custom_jvp_call": "a function with a custom_jvp",
}


def _slope(function: Callable[[Array], list]) -> Callable[[Array], list]:
    def slopes(x: Array) -> list:
        return [y for y in jax.jvp(function, (x,), (x,))[1] if y.dtype != jax.dtypes.float0]

    return slopes


@functools.lru_cache(maxsize=256)
def _obstacle(equation: Any, index: int) -> str | None:
    """JAX's reason, if the operation has no second derivative in this operand."""

    def curvature(*operands: Array) -> list:
        def moved(x: Array) -> list:
            return bind(equation, [*operands[:index], x, *operands[index + 1 :]])

        return _slope(_slope(moved))(operands[index])

    shapes = [jax.ShapeDtypeStruct(x.aval.shape, x.aval.dtype) for x in equation.invars]
    try:
        jax.eval_shape(curvature, *shapes)
    except (NotImplementedError, TypeError, ValueError) as error:
        return str(error).partition("\n")[0]
    return None


def guarded(equation: Any, operands: list, owner: str) -> list:
    """The operands. Each raises an error if it is differentiated and the operation cannot be."""
    name = equation.primitive.name

    def guard(index: int, operand: Any) -> Any:
        floating = jnp.issubdtype(equation.invars[index].aval.dtype, jnp.floating)
        if not floating or (reason := _obstacle(equation, index)) is None:
            return operand

        def refuse(primals: tuple, tangents: tuple) -> tuple:
            raise InputError(
                f"{owner} uses {_SPOKEN.get(name, name)}, which JAX cannot differentiate twice. "
                "Write it with other functions, give it a jax.custom_jvp, or give the parameters "
                f"that it reads in fixed=. JAX says: {reason}"
            )

        same = jax.custom_jvp(lambda x: x)
        same.defjvp(refuse)
        return same(operand)

    return operands if name in _ORDINARY else [guard(*pair) for pair in enumerate(operands)]
