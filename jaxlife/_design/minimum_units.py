"""The smallest test that reaches a wanted precision."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jaxlife._base.errors import InputError, quoted
from jaxlife._base.wrapper import unwrap
from jaxlife._design.evaluate import PlanEvaluation
from jaxlife._design.evaluator import Evaluator, withdraws
from jaxlife._design.precision import Precision
from jaxlife._design.space import shared_out
from jaxlife._model.base import AbstractModel
from jaxlife._model.layout import Params
from jaxlife._numerics.random import Key
from jaxlife._plans.named import NAMED
from jaxlife._plans.plan import Plan, as_plan, separate
from jaxlife._plans.stopping import AtFailure
from jaxlife._quantities.target import Of

_MOST = 10**8


class MinimumUnits(PlanEvaluation):
    """The evaluation of the smallest plan that is precise enough.

    Attributes:
        units: Its number of units, over all lines; under `group_size`, of groups.
    """

    @property
    def units(self) -> int:
        return sum(self.plan.units)

    def _title(self) -> str:
        what = "groups" if self.plan.group_size != 1 else "units"
        return f"{self.units:,} {what} are enough. {super()._title()}"


def _scaled(plan: Plan, units: int) -> Plan:
    """The plan with other units, the same shares in its lines, and the same share of failures."""

    def failures(count: int) -> int:
        return -(-count * units // sum(plan.units))

    if units < len(plan.units):
        raise InputError("Every line needs a unit.")
    split = shared_out(units, plan.units)
    if plan.parts:
        return separate(*map(_scaled, plan.parts, split))
    if (named := unwrap(plan)) is not None:
        name, given = named
        counts = {key: failures(value) for key, value in given.items() if key.endswith("failures")}
        if "removals" not in given:
            return NAMED[name](**{**given, **counts, "units": split})
    stop = jax.tree.map(
        lambda part: AtFailure(failures(part.failures)) if isinstance(part, AtFailure) else part,
        plan.stop,
        is_leaf=lambda part: isinstance(part, AtFailure),
    )
    return Plan(
        split, stop, group_size=plan.group_size, inspections=plan.inspections, untimed=plan.untimed
    )


def _family(plan: Any) -> tuple[Callable[[int], Plan], int]:
    """A function from units to plans, and a number of units that it accepts."""
    if isinstance(plan, Plan):
        if withdraws(plan):
            raise InputError(
                "A plan with withdrawals cannot be scaled. Pass a function from the number "
                "of units to the plan, as lambda n: jl.plans.progressive_ii(n, [n - 10] + [0] * 9)."
            )
        return functools.partial(_scaled, plan), sum(plan.units)
    if not callable(plan):
        raise InputError(f"Expected a plan, or a function from units to one, not {quoted(plan)}.")
    errors = []
    for units in (12 << power for power in range(20)):
        try:
            as_plan(plan(units))
        except InputError as error:
            errors.append(error)
        else:
            return plan, units
    raise errors[0]


def _out_of_reach(units: int, ratio: float) -> InputError:
    lead = f"More units do not reach this precision: with {units:,},"
    if ratio == math.inf:
        return InputError(
            f"{lead} the plan is impossible, or cannot tell all the parameters apart. Let it see "
            "more failures or more values of a covariate, or fix a parameter."
        )
    return InputError(
        f"{lead} a standard error is {ratio:.3g} times too large. Ask for less, or let the plan "
        "see more failures."
    )


def _bracket(shortfall: Callable[[int], float], units: int) -> tuple[int, int]:
    """Too few units (or 0) and enough, from the guess that errors fall as 1 / sqrt(units)."""
    low, high, margin, singular = 0, 0, 0.01, 0
    while True:
        ratio = shortfall(units)
        if ratio <= 1:
            high = units
        else:
            singular += ratio == math.inf
            stalled = low and units >= 2 * low and math.inf > ratio > 0.999 * shortfall(low)
            if not high and (stalled or singular > 2 or units >= _MOST):
                raise _out_of_reach(units, ratio)
            low = units
        if high and (low or high == 1):
            return low, high
        guess = units * min(ratio, 4.0) ** 2
        if high:
            units = max(1, min(units - 1, math.floor(guess / (1 + margin))))
        else:
            units = min(_MOST, max(units + 1, math.ceil(guess * (1 + margin))))
        margin *= 3


def minimum_units(
    model: AbstractModel,
    truth: Params,
    plan: Plan | Callable[[int], Plan],
    *,
    max_se: float | Sequence[float] | None = None,
    max_relative_se: float | Sequence[float] | None = None,
    of: Of = None,
    causes: int | Sequence[str] | None = None,
    covariates: Mapping[str, Any] | None = None,
    method: str = "auto",
    replications: int = 2000,
    key: Key = 0,
    check_mle: bool = True,
) -> MinimumUnits:
    """The smallest number of units whose large-sample standard errors are small enough.

    Args:
        model: The model.
        truth: The values of its parameters to plan for, as `jl.simulate` takes them.
        plan: A plan to scale: its lines keep their shares, its counts of failures grow in
            proportion, rounded up, and its times stay. Or a function from the number of units to
            a plan. A plan that withdraws units before the stop must be given as a function.
        max_se: The largest standard error to accept: one number, or one for each parameter or
            quantity.
        max_relative_se: The same, as a share of the true value.
        of: Quantities from `jl.quantities` that must be precise, instead of the parameters.
        causes: The number of causes, or their labels; by default, as many as `truth` implies.
        covariates: Each column's name with one value for each line.
        method: "auto" takes "quadrature" where it applies, and otherwise "simulation".
        replications: The number of tests to simulate.
        key: An integer or a JAX key.
        check_mle: Fit simulated tests of the plan found, and warn if 5% or more give no MLE.

    Examples:
        >>> model, truth = jl.Model("weibull"), {"shape": 2, "scale": 1}
        >>> print(jl.minimum_units(model, truth, jl.plans.complete(10), max_relative_se=0.1).plan)
        complete: Put 61 units on test; stop at the last failure.
    """
    build, start = _family(plan)
    evaluator = Evaluator(
        model,
        [truth],
        np.ones(1),
        build(start).units,
        causes=causes,
        covariates=covariates,
        method=method,
        replications=replications,
        key=key,
    )
    if not evaluator.by_line():
        raise InputError("The number of units will change, so give one covariate value a line.")
    precision = Precision(evaluator, of)
    allowed = precision.allowed_se(max_se, max_relative_se)
    if allowed is None:
        raise InputError("Say what precision is wanted, with max_se or max_relative_se.")

    @functools.cache
    def shortfall(units: int) -> float:
        try:
            candidate = as_plan(build(units))
        except InputError:  # such as fewer units than failures
            return math.inf
        return float(precision.shortfall(evaluator.figures(candidate).values[0], allowed)) - 1e-9

    low, high = _bracket(shortfall, start)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if shortfall(middle) <= 1 else (middle, high)
    # Counts are rounded, so precision rises in teeth, and a slightly smaller test may do too.
    figures = evaluator.figures(build(high))
    tooth = high / max(figures.values[0, 0, -2], 1.0)
    patience = 2 if figures.simulated else min(200, 2 * math.ceil(tooth) + evaluator.lines)
    while low > max(0, high - patience):
        high, low = low if shortfall(low) <= 1 else high, low - 1
    return MinimumUnits(evaluator, precision, build(high), check_mle)
