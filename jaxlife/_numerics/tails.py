"""Evaluate a formula of a probability, as a paper prints it, without losing either tail.

This walks the formula's jaxpr, and does its arithmetic by `gaps`. Whatever does not depend on time,
or has no rule here, is left to `log_domain`.
"""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend import core

from jaxlife._numerics import branches, gaps, log_domain
from jaxlife._numerics.formulas import interpret, operation_key, operation_name
from jaxlife._numerics.gamma_tail import gamma_hazards
from jaxlife._numerics.gaps import Limit, Part, number
from jaxlife._numerics.log_domain import Value
from jaxlife._numerics.normal_tail import normal_hazards
from jaxlife._numerics.wide import Wide

_FAR = 1e60


class _Node(NamedTuple):
    value: Callable[[], Value]
    part: Part


def _expm1(x: Part) -> Part:
    whole = gaps.subtract(gaps.exp(x), number(1))
    return Part(lambda: x.value().expm1(), np.expm1(x.far), whole.limits)


def _log1p(x: Part) -> Part:
    whole = gaps.add(number(1), x)
    return Part(lambda: x.value().log1p(whole.value()), np.log1p(x.far), gaps.log(whole).limits)


def _logistic(x: Part) -> Part:
    return gaps.divide(number(1), gaps.add(number(1), gaps.exp(gaps.negate(x))))


def _through_zero(function: Callable[[Array], Array], slope: float, x: Part) -> Wide:
    """An odd function, which is a line where x may have underflowed."""
    plain = x.value().plain()
    return x.value().times(Wide(slope)).where(jnp.abs(plain) < 1e-9, Wide(function(plain)))


def _error_function(x: Part) -> Wide:
    return _through_zero(lax.erf, 2 / math.sqrt(math.pi), x)


def _tanh(x: Part) -> Part:
    whole = gaps.subtract(gaps.multiply(number(2), _logistic(gaps.add(x, x))), number(1))
    return Part(lambda: _through_zero(jnp.tanh, 1.0, x), np.tanh(x.far), whole.limits)


def _erfc(x: Part) -> Part:
    def hazard() -> Wide:
        """Far below 0 it would underflow. There it is the other tail, whose log is at hand."""
        z = math.sqrt(2) * x.value().plain()
        found = normal_hazards(jnp.where(z < -30, -z, z))[0]
        return Wide(1.0, -found).where(z < -30, Wide(found))

    far = -np.log([math.erfc(sample) / 2 for sample in x.far])
    whole = gaps.multiply(number(2), gaps.exp(gaps.negate(Part(hazard, far))))
    near = Limit(1.0, lambda: Wide(1.0), lambda: _error_function(x).negated())
    limits = [
        near if own and own.sample == 0 else limit
        for own, limit in zip(x.limits, whole.limits, strict=True)
    ]
    return Part(whole.value, whole.far, limits)


def _erf(x: Part) -> Part:
    whole = gaps.subtract(number(1), _erfc(x))
    return Part(lambda: _error_function(x), whole.far, whole.limits)


def _ndtr(x: Part) -> Part:
    return gaps.multiply(number(0.5), _erfc(gaps.multiply(number(-math.sqrt(0.5)), x)))


def _upper_gamma(shape: Part, x: Part) -> Part:
    def hazard() -> Wide:
        logs = (gaps.log(part, of_zero=-1e30).value().plain() for part in (shape, x))
        return Wide(1.0, gamma_hazards(*map(jnp.asarray, logs))[0])

    return gaps.exp(gaps.negate(Part(hazard, x.far)))  # H vanishes and grows as x does


_RULES: dict[str, Callable[..., Part]] = {
    "neg": gaps.negate,
    "add": gaps.add,
    "sub": gaps.subtract,
    "mul": gaps.multiply,
    "div": gaps.divide,
    "exp": gaps.exp,
    "log": gaps.log,
    "pow": gaps.power,
    "sqrt": lambda x: gaps.power(x, number(0.5)),
    "rsqrt": lambda x: gaps.power(x, number(-0.5)),
    "square": lambda x: gaps.multiply(x, x),
    "expm1": _expm1,
    "log1p": _log1p,
    "logistic": _logistic,
    "tanh": _tanh,
    "erf": _erf,
    "erfc": _erfc,
    "ndtr": _ndtr,
    "igammac": _upper_gamma,
    "igamma": lambda shape, x: gaps.subtract(number(1), _upper_gamma(shape, x)),
}
# Operations that are left as they are, but whose results far out can be told.
_SAMPLED: dict[str, Callable[..., Any]] = {
    "abs": np.abs,
    "max": np.maximum,
    "min": np.minimum,
    "lt": np.less,
    "le": np.less_equal,
    "gt": np.greater,
    "ge": np.greater_equal,
    "sin": np.sin,
    "tan": np.tan,
    "atan": np.arctan,
    "sinh": np.sinh,
}
_COPIES = ("convert_element_type", "reshape", "copy", "copy_p")


def _wide(value: Value) -> Wide:
    if isinstance(value.plain, Array):
        return Wide(1.0, value.log()) if value.known_log else Wide(value.plain)
    return Wide(float(value.plain))


def _value(part: Part) -> Value:
    wide = part.value()
    is_log = isinstance(wide.factor, float) and wide.factor > 0
    return Value(jnp.asarray(wide.plain(), float), wide.log if is_log else None)


def _is_number(atom: Any) -> bool:
    return atom.aval.shape == () and atom.aval.dtype == np.float64


def _by_rule(equation: Any, operands: list[_Node]) -> Part | None:
    name, parts = operation_name(equation), [operand.part for operand in operands]
    if len(equation.outvars) != 1 or not _is_number(equation.outvars[0]):
        return None
    if name == "select_n" and len(parts) == 3 and not parts[0].is_constant:
        return gaps.select(operands[0].value().plain, parts[0].far, parts[2], parts[1])
    if name == "integer_pow":
        return gaps.whole_power(parts[0], equation.params["y"])
    if name == "pow" and isinstance(last := equation.invars[1], core.Literal):
        order = float(last.val)
        if order in range(-9, 10):
            return gaps.whole_power(parts[0], int(order))
    if name in _COPIES and _is_number(equation.invars[0]):
        return parts[0]
    return _RULES[name](*parts) if name in _RULES else None


def _time(time: Value, end: float) -> Part:
    def gap() -> Wide:
        return Wide(end * jnp.expm1(time.log() - math.log(end)))

    last = Limit(end, lambda: Wide(float(end)), gap) if end < math.inf else None
    return Part(lambda: Wide(1.0, time.log()), [1 / _FAR, min(end, _FAR)], [None, last])


@np.errstate(all="ignore")
def evaluate(
    formula: core.ClosedJaxpr,
    arguments: Sequence[Value],
    samples: Sequence[float],
    end: float,
    owner: str | None,
    exact: bool,
) -> Value:
    """As `log_domain.evaluate`, for a time up to `end` and parameters with arbitrary `samples`."""
    step = log_domain.stepper(formula, arguments, owner, exact)
    arbitrary = (1 + math.sqrt(2) / (math.pi + index) for index in itertools.count())
    done: dict[tuple, tuple] = {}

    def fixed(value: Value, sample: Any) -> _Node:
        return _Node(lambda: value, gaps.constant(lambda: _wide(value), sample))

    def literal(plain: Any) -> _Node:
        if isinstance(plain, Array) or np.ndim(plain):
            return fixed(log_domain.constant(plain), next(arbitrary))
        key = (np.result_type(plain), float(plain))
        return done.setdefault(key, (fixed(log_domain.constant(plain), float(plain)),))[0]

    def results(equation: Any, operands: list[_Node]) -> list[_Node]:
        part, name = _by_rule(equation, operands), equation.primitive.name
        is_constant = all(operand.part.is_constant for operand in operands)
        if part is not None and not is_constant:
            return [_Node(functools.cache(lambda: _value(part)), part)]
        values = step(equation, [operand.value() for operand in operands])
        if is_constant:
            known = part is not None and part.is_constant and np.isfinite(part.far[0])
            return [fixed(x, part.far[0] if part and known else next(arbitrary)) for x in values]
        far = _SAMPLED[name](*(x.part.far for x in operands)) if name in _SAMPLED else np.nan
        return [
            _Node(lambda x=x: x, Part(functools.partial(_wide, x), far))  # type: ignore[misc]
            for x in values
        ]

    def apply(equation: Any, operands: list[_Node]) -> list[_Node]:
        """A paper repeats a term where a program would name it, so equal ones are made one."""
        if branches.is_choice(equation):
            return results(equation, operands)
        key = operation_key(equation), *(operand.part for operand in operands)
        if key not in done:
            done[key] = tuple(results(equation, operands))
        return list(done[key])

    time = _Node(lambda: arguments[0], _time(arguments[0], end))
    nodes = [time, *map(fixed, arguments[1:], samples)]
    return interpret(formula, nodes, literal, apply)[0].value()
