"""The density of a user's family whose survival function is an incomplete gamma function.

Its cumulative hazard needs a quadrature in every row, but its density needs none.
"""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend import core

from jaxlife._numerics import branches, log_domain, special
from jaxlife._numerics.formulas import equations, interpret
from jaxlife._numerics.gamma_tail import gamma_log_front
from jaxlife._numerics.log_domain import Value

_POWER_LAW = ("mul", "div", "pow", "integer_pow", "square", "sqrt", "convert_element_type")


class GammaSurvival(NamedTuple):
    hazard: core.ClosedJaxpr
    tail: Any  # the operation that is the incomplete gamma function
    upper: bool  # whether survival is the upper tail, so that x rises with time

    def log_density(self, log_time: Array, parameters: list[Value], owner: str) -> Array:
        def logs(log_time: Array) -> list[Array]:
            given = [log_domain.from_log(log_time), *parameters]
            step, found = log_domain.stepper(self.hazard, given, owner, False), list[Value]()

            def apply(equation: Any, operands: list[Value]) -> list[Value]:
                found.extend(operands if equation is self.tail else ())
                return operands[:1] * len(equation.outvars) if found else step(equation, operands)

            interpret(self.hazard, given, log_domain.constant, apply)
            return [jnp.asarray(x.log()) for x in found]

        (log_shape, log_x), (_, slope) = jax.jvp(logs, (log_time,), (jnp.ones(()),))
        slope = slope if self.upper else -slope
        none = slope < special.TINY
        rest = special.log(jnp.where(none, 1.0, slope)) - log_time
        return jnp.where(none, -jnp.inf, gamma_log_front(log_shape, log_x) + rest)


def gamma_survival(hazard: core.ClosedJaxpr) -> GammaSurvival | None:
    """If H is minus the log of either tail, with a shape that is free of time and no branch.

    Time may reach x only through products and powers. A difference can lose digits that `tails`
    keeps for H, or bring x to 0, where its log has no slope.
    """
    jaxpr = hazard.jaxpr
    makers = {id(out): equation for equation in jaxpr.eqns for out in equation.outvars}

    def maker(atom: Any) -> Any:
        while (found := makers.get(id(atom))) and _name(found) == "reshape":
            atom = found.invars[0]
        return found

    def operand(equation: Any, name: str, fits: Callable = lambda _: True) -> Any:
        return maker(equation.invars[-1]) if _name(equation) == name and fits(equation) else None

    log = operand(maker(jaxpr.outvars[0]), "neg")
    complement = operand(operand(log, "log1p"), "neg")
    tail, flipped = complement or operand(log, "log"), complement is not None
    while inner := operand(tail, "sub", _is_from_one):
        tail, flipped = inner, not flipped
    if _name(tail) not in ("igamma", "igammac") or tail.outvars[0].aval.shape:
        return None
    timed = {id(jaxpr.invars[0])}
    for equation in itertools.takewhile(lambda x: x is not tail, jaxpr.eqns):
        if timed.intersection(map(id, equation.invars)):
            if _name(equation) not in _POWER_LAW:
                return None
            timed.update(map(id, equation.outvars))
    if id(tail.invars[0]) in timed or any(map(branches.is_branch, equations(hazard))):
        return None
    return GammaSurvival(hazard, tail, (_name(tail) == "igammac") != flipped)


def _name(equation: Any) -> str | None:
    return None if equation is None else equation.primitive.name


def _is_from_one(equation: Any) -> bool:
    return isinstance(first := equation.invars[0], core.Literal) and bool(first.val == 1)
