"""The arguments of `optimal_plan`, checked and turned into truths and a space of plans."""

import inspect
import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from jaxlife._base import checks, limits
from jaxlife._base.errors import InputError, quoted, unknown
from jaxlife._design.evaluator import Evaluator
from jaxlife._design.grid import log_times
from jaxlife._design.space import Space, shared_out
from jaxlife._model.base import AbstractModel, traced_model
from jaxlife._model.layout import Params
from jaxlife._model.truth import spread_of
from jaxlife._plans.named import NAMED
from jaxlife._plans.plan import Plan, as_plan, as_units
from jaxlife._plans.text import parse_plan, split_plan
from jaxlife._plans.withdrawal import as_times

_CANDIDATES = 100_000  # values of one argument
_TRUTHS = 10_000


def truths_of(model: AbstractModel, truth: Any, weights: Any) -> tuple[list[Params], np.ndarray]:
    """The truths that have any weight, and their weights, which sum to 1."""
    truth = spread_of(truth) or truth
    several = isinstance(truth, list | tuple) and not traced_model(model).is_one_truth(truth)
    truths = list(truth) if several else [truth]
    checks.whole("The number of truths", len(truths), most=_TRUTHS)
    given = np.ones(len(truths)) if weights is None else np.ravel(np.asarray(weights, object))
    shares = np.array([checks.number("Each of weights", weight) for weight in given])
    if len(shares) != len(truths) or (shares < 0).any() or not shares.any():
        raise InputError(
            f"weights needs one number for each of the {len(truths):,} truths: none below 0, and "
            "not all 0."
        )
    shares = shares / shares.max()
    return list(itertools.compress(truths, shares)), shares[shares > 0] / shares.sum()


def _candidates(name: str, given: Any, check: Callable[[str, Any], Any]) -> list[Any]:
    if isinstance(given, str) or not isinstance(given, Iterable) or getattr(given, "ndim", 1) == 0:
        return [check(name, given)]
    values = sorted({check(name, x) for x in itertools.islice(given, _CANDIDATES + 1)})
    if not 1 <= len(values) <= _CANDIDATES:
        raise InputError(f"{name} takes 1 to {_CANDIDATES:,} values to choose among.")
    return values


class Request:
    """A kind of plan with the values that its arguments may take.

    Attributes:
        lines: The number of lines.
        open_time: Whether the time is left for the search to find.
    """

    def __init__(self, plan: Any, lines: Any, **given: Any) -> None:
        given = {name: value for name, value in given.items() if value is not None}
        self._axes: dict[str, Sequence[Any]] = {}
        self._split, self._removals, self.open_time = 0, False, False
        if isinstance(plan, str) and ";" in plan:  # separate plans are finished ones
            plan = parse_plan(plan)
        self.is_list = isinstance(plan, Plan | list | tuple)
        if self.is_list:
            if given or lines is not None:
                raise InputError(
                    f"Finished plans have their own {next(iter(given), 'lines')}. Leave it out, or "
                    "give the name of a kind of plan."
                )
            self._listed([plan] if isinstance(plan, Plan) else list(map(as_plan, plan)))
            return
        if plan is None:
            timed = "progressive_hybrid_i" if "failures" in given else "type_i"
            plan = timed if "time" in given else "progressive_ii"
        if isinstance(plan, str):
            name, stated = split_plan(plan)
            name = checks.choice("plan", name, NAMED)
            if twice := sorted(set(stated) & set(given)):
                raise InputError(f"{twice[0]} is given twice, once in the plan. Give it once.")
            plan, given = NAMED[name], {**stated, **given}
        if not callable(plan):
            raise InputError(
                "plan takes the name of a plan, a function that makes one, or a list of plans, "
                f"not {quoted(plan)}."
            )
        self._build: Callable[..., Plan] = plan
        self._read(given, lines)

    def _listed(self, plans: list[Plan]) -> None:
        if len({len(plan.units) for plan in plans}) != 1:
            raise InputError("Give at least one plan, and the same number of lines in each.")
        self._build = lambda plan: plan
        self._axes, self.lines = {"plan": plans}, len(plans[0].units)

    def _read(self, given: dict[str, Any], lines: Any) -> None:
        accepted, axes = inspect.signature(self._build).parameters, self._axes
        title = getattr(self._build, "__name__", "function")
        self._removals = "removals" in accepted and not {"removals", "shares", "probabilities"} & {
            *given
        }
        counted = "failures" in accepted or (self._removals and "times" not in accepted)
        for name in given:
            if name not in accepted and not (name == "failures" and counted):
                raise unknown(f"argument of the plan {title},", name, accepted)
        if "units" not in given:
            raise InputError("Give units: a number, one number a line, or a range to choose among.")

        units = given.pop("units")
        if isinstance(units, range) or len(as_units(units)) == 1:
            totals = axes["units"] = _candidates("units", units, checks.whole)
            self.lines = 1 if lines is None else checks.whole("lines", lines, most=limits.LINES)
            self._split = self.lines if self.lines > 1 else 0
            if totals[0] < self.lines:
                raise InputError(f"{totals[0]} units cannot be split between {lines} lines.")
        else:
            axes["units"], self.lines = [as_units(units)], len(as_units(units))
            if lines is not None:
                raise InputError("To have the units split between lines, give only their total.")
        most = int(np.sum(axes["units"][-1]))
        if counted and "failures" not in given:
            if most > _CANDIDATES:
                raise InputError("With so many units, give failures, or values to choose among.")
            given["failures"] = range(1, most + 1)
        for name, value in given.items():
            if name in ("failures", "group_size", "time"):
                check = checks.positive if name == "time" else checks.whole
                axes[name] = _candidates(name, value, check)
            else:
                axes[name] = [as_times(name, value) if name == "times" else value]
        if self._removals and counted:
            checks.whole("failures", axes["failures"][-1], most=10_000)

        needed = [name for name, p in accepted.items() if p.default is p.empty]
        self.open_time = "time" in needed and "time" not in axes
        if missing := [name for name in needed if name not in (*axes, "removals", "time")]:
            raise InputError(
                f"The plan {title} needs {' and '.join(missing)}. State it after the plan's name, "
                f"as in '{title} {missing[0]}=...'."
            )

    def space(self, evaluator: Evaluator) -> Space:
        axes = self._axes | ({"time": self._times(evaluator)} if self.open_time else {})
        return Space(self._build, axes, self._split, self._removals)

    def _times(self, evaluator: Evaluator) -> list[float]:
        """Every time of three significant digits by which 0.01% to 99.99% of a line have failed."""
        units = self._axes["units"][0]
        units = shared_out(units, [1] * self.lines) if isinstance(units, int) else units
        largest = self._axes.get("group_size", [1])[-1]
        levels = np.array([1e-4 / largest, -np.log(1e-4)])
        ends = np.concatenate(
            [
                log_times(evaluator.layout, theta, stratum, levels)
                for theta in evaluator.thetas
                for stratum in evaluator.strata(units)[0][:100]
            ]
        )
        if not len(ends):
            raise InputError("The model gives no lifetimes at these true values. Check them.")
        low, high = np.clip([ends.min(), ends.max()], -690, 690) / np.log(10)
        powers = range(int(np.floor(low)), int(np.floor(high)) + 1)
        times = np.array([float(f"{n}e{p - 2}") for p in powers for n in range(100, 1000)])
        first, last = np.searchsorted(times, [10**low, 10**high])
        return times[max(first - 1, 0) : last + 1].tolist()
