"""Where a formula chooses between branches, as its author wrote it.

Rewriting moves values by a rounding error. That is harmless except at a tie, and recorded times do
fall exactly on a change of stress. So choices are made by a second copy that is not rewritten.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxlife._numerics.formulas import bind, equations, interpret

_STEPS = ("floor", "ceil", "round", "sign")
# Whether the operands are at a kink, where JAX takes the mean of the slopes on its two sides.
_KINKS: dict[str, Callable[..., Array]] = {
    "max": lambda a, b: a == b,
    "min": lambda a, b: a == b,
    "abs": lambda a: a == 0,
    "clamp": lambda low, a, high: (a == low) | (a == high),
    "reduce_max": lambda a: (a == a.max()).sum() > 1,
    "reduce_min": lambda a: (a == a.min()).sum() > 1,
}


def _has_floats(atoms: Sequence[Any]) -> bool:
    return any(jnp.issubdtype(atom.aval.dtype, jnp.floating) for atom in atoms)


def is_choice(equation: Any) -> bool:
    """Whether the operation turns numbers into something that jumps."""
    discrete = _has_floats(equation.invars) and not _has_floats(equation.outvars)
    return discrete or equation.primitive.name in _STEPS


def _is_kink(equation: Any) -> bool:
    return equation.primitive.name in _KINKS and _has_floats(equation.invars)


def is_branch(equation: Any) -> bool:
    return is_choice(equation) or _is_kink(equation)


def _as_written(formula: Any, arguments: Sequence[Any], wanted: Callable) -> list[tuple]:
    """Each wanted operation in order, with its operands and its results."""
    found = []

    def apply(equation: Any, operands: list) -> list:
        if equation.primitive.name == "div":
            # XLA would multiply by the reciprocal of a divisor that rows share: 49 / 49 < 1.
            top, bottom = operands
            operands = [top, jnp.where(top != top, top, bottom)]
        results = bind(equation, operands)
        if wanted(equation):
            found.append((equation, list(map(jnp.asarray, operands)), results))
        return results

    if any(map(wanted, equations(formula))):
        interpret(formula, lax.stop_gradient(list(arguments)), lambda x: x, apply)
    return found


def choices(formula: Any, arguments: Sequence[Any]) -> Iterator[tuple[Array, list[Array]]]:
    """For each choice in order: whether it was made without an overflow, and its results."""
    found = _as_written(formula, arguments, is_choice)
    return ((jnp.all(jnp.array([jnp.isfinite(x).all() for x in xs])), ys) for _, xs, ys in found)


def at_kink(formula: Any, arguments: Sequence[Any]) -> Array | None:
    """Whether a maximum, a minimum or an absolute value is at a tie; None if there is none."""
    found = _as_written(formula, arguments, _is_kink)
    ties = [_KINKS[equation.primitive.name](*operands).any() for equation, operands, _ in found]
    return jnp.any(jnp.array(ties)) if ties else None
