"""Evaluate a textbook formula without its overflows and its slow powers.

A family is written in t, as `k * log1p(t**c)`, but kernels hold log t and the logs of positive
parameters. This walks the formula's jaxpr and remembers the log of every value known to be
positive. So `t**c` becomes `exp(c log t)` and its `log1p` a softplus, before anything is
differentiated. XLA drops whichever of a value and its log is not used. Every other operation runs
as it was written.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend import core

from jaxlife._numerics import special
from jaxlife._numerics.formulas import bind, interpret


class Value(NamedTuple):
    plain: Any
    known_log: Callable[[], Any] | None = None  # set where the value is surely positive

    def log(self) -> Array:
        return self.known_log() if self.known_log else special.log(self.plain)


def from_log(log: Any) -> Value:
    return Value(jnp.exp(log), lambda: log)


def positive(plain: Any) -> Value:
    return Value(plain, functools.cache(lambda: special.log(plain)))


def _constant(plain: Any) -> Value:
    if isinstance(plain, Array):
        return Value(plain)
    if np.ndim(plain) == 0 and np.result_type(plain).kind in "fi" and plain > 0:
        return Value(plain, lambda: np.log(np.float64(plain)))
    return Value(plain)


# The log of a result from the operands, when all of them are positive.
_LOGS: dict[str, Callable[..., Any]] = {
    "mul": lambda a, b, **_: a.log() + b.log(),
    "div": lambda a, b, **_: a.log() - b.log(),
    "add": lambda a, b, **_: _log_of_sum(a, b),
    "sqrt": lambda a, **_: a.log() / 2,
    "square": lambda a, **_: a.log() * 2,
    "integer_pow": lambda a, y, **_: a.log() * y,
    "expm1": lambda a, **_: special.log_expm1(a.plain),
    "convert_element_type": lambda a, **_: a.log(),
    "reshape": lambda a, **_: a.log(),
}


_LINEAR = ("neg", "add", "sub", "convert_element_type", "reshape")


def _log_of_sum(a: Value, b: Value) -> Array:
    if isinstance(b.log(), float):  # expanding about the constant keeps log(1 + x) exact
        a, b = b, a
    return a.log() + special.softplus(jnp.asarray(b.log() - a.log()))


def _apply(equation: Any, operands: list[Value]) -> list[Value]:
    name = equation.primitive.name
    if all(out.aval.shape == () and out.aval.dtype == np.float64 for out in equation.outvars):
        if name == "exp":
            return [from_log(operands[0].plain)]
        if name == "log":
            return [Value(operands[0].log())]
        if name == "log1p" and operands[0].known_log:
            return [positive(special.softplus(jnp.asarray(operands[0].log())))]
        if name == "pow" and operands[0].known_log:
            return [from_log(operands[1].plain * operands[0].log())]
        if name in _LOGS and all(operand.known_log for operand in operands):
            (plain,) = bind(equation, [operand.plain for operand in operands])
            log = functools.partial(_LOGS[name], *operands, **equation.params)
            return [Value(plain, functools.cache(log))]
    return [Value(plain) for plain in bind(equation, [operand.plain for operand in operands])]


def evaluate(formula: core.ClosedJaxpr, arguments: Sequence[Value]) -> list[Value]:
    """Run a formula that was traced on scalars."""
    return interpret(formula, arguments, _constant, _apply)


def is_proportional_to(formula: core.ClosedJaxpr, argument: int) -> bool:
    """Whether the formula is visibly that argument times something free of it."""
    degrees: dict[Any, float] = {formula.jaxpr.invars[argument]: 1}  # NaN: not a power of it

    def degree(atom: Any) -> float:
        return 0 if isinstance(atom, core.Literal) else degrees.get(atom, 0)

    for equation in formula.jaxpr.eqns:
        name, found = equation.primitive.name, [degree(atom) for atom in equation.invars]
        if name == "mul":
            result = found[0] + found[1]
        elif name == "div":
            result = found[0] - found[1]
        elif name in _LINEAR and found[0] == found[-1]:
            result = found[0]
        else:
            result = np.nan if any(found) else 0
        degrees.update(dict.fromkeys(equation.outvars, result))
    return degree(formula.jaxpr.outvars[0]) == 1
