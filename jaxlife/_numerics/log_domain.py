"""Evaluate a textbook formula without its overflows and its slow powers.

A family is written in t, as `k * log1p(t**c)`, but kernels hold log t and the logs of positive
parameters. This walks the formula's jaxpr and remembers the log of every value known to be
positive. So `t**c` becomes `exp(c log t)` and its `log1p` a softplus, before anything is
differentiated. XLA drops whichever of a value and its log is not used. Every other operation runs
as it was written.

A rule may lose only the rounding of the logs that it takes, in a value and in two derivatives.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend import core

from jaxlife._numerics import branches, special
from jaxlife._numerics.differentiable import guarded
from jaxlife._numerics.formulas import bind, interpret
from jaxlife._numerics.gamma_tail import gamma_log_hazard
from jaxlife._numerics.reversal import log_complement

_NEGLIGIBLE = -40.0  # the log of an x that equals expm1(x) and log1p(x), to rounding


class Value(NamedTuple):
    plain: Any
    known_log: Callable[[], Any] | None = None  # set where the value is surely positive

    def log(self) -> Array:
        return self.known_log() if self.known_log else special.log(self.plain)


def from_log(log: Any) -> Value:
    return Value(jnp.exp(log), lambda: log)


def positive(plain: Any) -> Value:
    return Value(plain, functools.cache(lambda: special.log(plain)))


def constant(plain: Any) -> Value:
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
    "expm1": lambda a, **_: _log_through_zero(a, special.log_expm1, a.plain),
    "convert_element_type": lambda a, **_: a.log(),
    "reshape": lambda a, **_: a.log(),
}


_LINEAR = ("neg", "add", "sub", "convert_element_type", "reshape")


def _log_of_sum(a: Value, b: Value) -> Array:
    """Expanded about the larger term, since the log of a tiny one would swamp the other's."""
    x, y = a.log(), b.log()
    for known, other in ((x, y), (y, x)):
        if isinstance(known, float) and known == 0:
            return special.softplus(jnp.asarray(other))
    larger, smaller = jnp.where(x > y, x, y), jnp.where(x > y, y, x)
    return larger + special.softplus(smaller - jnp.where(jnp.isinf(larger), 0.0, larger))


def _log_through_zero(x: Value, log: Callable[[Array], Array], argument: Array) -> Array:
    """log(argument), which is the log of x where x is small, and perhaps has underflowed."""
    small = x.log() < _NEGLIGIBLE
    return jnp.where(small, x.log(), log(jnp.where(small, 1.0, argument)))


def _incomplete_gamma(name: str, shape: Value, x: Value) -> Array:
    """The log of either tail. JAX's own have no second derivative in the shape."""
    if x.known_log:
        log_x = x.log()
    else:
        log_x = jnp.where(x.plain == 0, -1e30, special.log(jnp.where(x.plain == 0, 1.0, x.plain)))
    log_hazard = jnp.vectorize(gamma_log_hazard)(shape.log(), log_x)
    return -jnp.exp(log_hazard) if name == "igammac" else log_complement(log_hazard)[0]


def _bind(equation: Any, operands: list) -> list:
    """The operation as it was written, or its equal that vectorises."""
    same = {"expm1": special.expm1, "log1p": special.log1p}.get(equation.primitive.name)
    if same and equation.outvars[0].aval.dtype == np.float64:
        return [same(jnp.asarray(operands[0]))]
    return bind(equation, operands)


def _rewritten(equation: Any, operands: list[Value]) -> Value | None:
    if equation.primitive.multiple_results or equation.outvars[0].aval.dtype != np.float64:
        return None
    name, out = equation.primitive.name, equation.outvars[0].aval
    if name in ("igamma", "igammac"):
        log = _incomplete_gamma(name, *operands)
        return Value(jnp.exp(log)) if out.shape else from_log(log)
    if out.shape or not operands:
        return None
    first = operands[0]
    if name == "exp":
        return from_log(first.plain)
    if name == "log":
        return Value(first.log())
    if name == "log1p" and first.known_log:
        plain = special.softplus(jnp.asarray(first.log()))
        return Value(plain, functools.cache(lambda: _log_through_zero(first, special.log, plain)))
    if name == "pow" and first.known_log:
        return from_log(operands[1].plain * first.log())
    if name in _LOGS and all(operand.known_log for operand in operands):
        (plain,) = _bind(equation, [operand.plain for operand in operands])
        log_of = functools.partial(_LOGS[name], *operands, **equation.params)
        return Value(plain, functools.cache(log_of))
    return None


def evaluate(
    formula: core.ClosedJaxpr,
    arguments: Sequence[Value],
    owner: str | None = None,
    exact: bool = False,
) -> list[Value]:
    """Run a formula that was traced on scalars.

    A user's formula has an `owner`, for errors to name. With `exact`, the arguments are numbers
    that were given rather than computed, so ties between them matter.
    """
    return interpret(formula, arguments, constant, stepper(formula, arguments, owner, exact))


def stepper(
    formula: core.ClosedJaxpr, arguments: Sequence[Value], owner: str | None, exact: bool
) -> Callable[[Any, list[Value]], list[Value]]:
    """What `evaluate` does with each operation. It must be given every choice, in order."""
    choices = branches.choices(formula, [x.plain for x in arguments]) if exact else None

    def apply(equation: Any, operands: list[Value]) -> list[Value]:
        if (value := _rewritten(equation, operands)) is not None:
            return [value]
        plain = [operand.plain for operand in operands]
        results = _bind(equation, guarded(equation, plain, owner) if owner else plain)
        if choices is not None and branches.is_choice(equation):
            finite, written = next(choices)
            results = [jnp.where(finite, *pair) for pair in zip(written, results, strict=True)]
        return list(map(Value, results))

    return apply


def is_proportional_to(formula: core.ClosedJaxpr, argument: int, logs: bool = False) -> bool:
    """Whether the formula is visibly that argument times something free of it.

    With `logs`, it may be so through the log of a power, or of one minus one minus a power.
    """
    degrees: dict[Any, float] = {formula.jaxpr.invars[argument]: 1}  # NaN: not a power of it
    of_log: dict[Any, float] = {}
    of_log_complement: dict[Any, float] = {}

    def degree(atom: Any, table: dict[Any, float] = degrees, otherwise: float = 0) -> float:
        return otherwise if isinstance(atom, core.Literal) else table.get(atom, otherwise)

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
        if logs and any(found):
            first, last, out = equation.invars[0], equation.invars[-1], equation.outvars[0]
            if name == "exp" or (name == "pow" and found[0] == 0):
                of_log[out] = found[-1]
            elif name == "sub" and isinstance(first, core.Literal) and first.val == 1:
                of_log[out] = degree(last, of_log_complement, np.nan)
                of_log_complement[out] = degree(last, of_log, np.nan)
            elif name in ("reshape", "convert_element_type"):
                for table in (of_log, of_log_complement):
                    table[out] = degree(last, table, np.nan)
            elif name == "log":
                result = degree(last, of_log, np.nan)
        degrees.update(dict.fromkeys(equation.outvars, result))
    return degree(formula.jaxpr.outvars[0]) == 1
