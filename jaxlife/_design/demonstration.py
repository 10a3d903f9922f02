"""The units, or the time on test, that demonstrate a reliability."""

import bisect
import functools
from typing import Any

import numpy as np

from jaxlife._base import checks, limits
from jaxlife._base.display import Columns, Result
from jaxlife._base.errors import InputError
from jaxlife._model.base import AbstractModel, traced_model
from jaxlife._quantities.hazards import hazard_at, time_at

_REACH = 512.0  # of the free parameter, on the unconstrained scale


class Demonstration(Result):
    """Tests in which every unit runs for `duration`, and which pass with at most `failures`.

    Each attribute is a number, or an array where several numbers of failures were asked about.

    Attributes:
        failures: The failures that are allowed.
        units: The units to test.
        duration: How long each one runs.
        level: The confidence that a pass gives. Units are whole, so it may be above the request.
    """

    def __init__(self, heading: str, columns: dict[str, np.ndarray], single: bool) -> None:
        self._heading, self._table = heading, columns
        self.failures, self.units, self.duration, self.level = (
            x.item() if single else x for x in columns.values()
        )

    def _title(self) -> str:
        return self._heading

    def _columns(self) -> Columns:
        return self._table

    def _notes(self) -> list[str]:
        return ["Run every unit for the duration. The test passes with at most the failures shown."]


class _Marginal:
    """The life of a product that has exactly the reliability to be demonstrated."""

    def __init__(self, model: AbstractModel | None, time: float, hazard: float) -> None:
        if model is None:
            raise InputError(
                "A test whose duration differs from the time to demonstrate needs a model with a "
                "known shape, such as jl.Model('weibull', fixed={'shape': 2}); or --family weibull "
                "--fixed shape=2."
            )
        self._layout = traced_model(model).layout((None,), (None,), ())
        self._layout.check_covariates({})
        if self._layout.size != 1 or not self._layout.scaled_risks:
            free = ", ".join(label.name for label in self._layout.labels) or "none"
            raise InputError(
                "A demonstration needs a model whose only free parameter is its rate or scale, but "
                f"the free ones are: {free}. Fix the others (fixed=, or --fixed)."
            )
        ends = [self._at(hazard_at, time, x) for x in (-_REACH, _REACH)]
        self._theta = 0.0
        for step in _REACH / 2 ** np.arange(1, 62):
            self._theta += step if (self.hazard(time) < hazard) == (ends[0] < ends[1]) else -step
        if not abs(self.hazard(time) / hazard - 1) < 1e-6:
            raise InputError(
                f"No value of {self._layout.labels[0].name} gives that reliability at time "
                f"{time:g}. Check the fixed parameters and the unit of time."
            )

    def _at(self, function: Any, point: float, theta: float) -> float:
        return function(self._layout, np.array([[theta]]), np.array([[point]]), None).item()

    def hazard(self, time: float) -> float:
        return self._at(hazard_at, time, self._theta)

    def time(self, hazard: float) -> float:
        time = self._at(time_at, hazard, self._theta)
        if not (0 < time < np.inf and abs(self.hazard(time) / hazard - 1) < 1e-6):
            raise InputError("No length of test is enough for so few units. Test more of them.")
        return time


def _confidence(failures: Any, chance: Any, units: Any) -> Any:
    """The chance of more than so many failures."""
    from scipy.special import betainc

    return betainc(failures + 1, units - failures, chance)


def _least_units(failures: int, chance: float, level: float) -> int:
    sizes = range(failures + 1, limits.UNITS + 1)
    at = bisect.bisect_left(
        sizes, level - 1e-14, key=functools.partial(_confidence, failures, chance)
    )
    if at == len(sizes):
        raise InputError(f"That takes more than {limits.UNITS:,} units. Test them for longer.")
    return sizes[at]


def demonstration_test(
    reliability: float,
    time: float,
    *,
    level: float = 0.95,
    failures: Any = 0,
    units: int | None = None,
    duration: float | None = None,
    model: AbstractModel | None = None,
) -> Demonstration:
    """Size a test whose passing shows that the reliability at `time` is at least `reliability`.

    A product that falls short passes with a chance of at most 1 - `level`. Give the `duration` to
    find the units, or the `units` to find the duration.

    Args:
        reliability: The chance of living past `time` that is to be demonstrated.
        time: The age to which it refers.
        level: The one-sided confidence level.
        failures: The most failures with which the test still passes, or a list of such numbers.
        units: The units to test.
        duration: How long each unit runs; by default, for `time`.
        model: Needed where the duration is not `time`. Only its rate or scale may be free.

    Examples:
        >>> jl.demonstration_test(0.9, 500, level=0.9, failures=[0, 1]).table().units.tolist()
        [22, 38]
    """
    from scipy.special import betaincinv

    reliability, time = checks.fraction("reliability", reliability), checks.positive("time", time)
    level, hazard = checks.fraction("level", level), -np.log(reliability)
    given = np.ravel(np.asarray(failures, object))
    if not 1 <= len(given) <= 100:
        raise InputError("Give 1 to 100 numbers of failures.")
    allowed = np.array([checks.whole("failures", x, 0, limits.UNITS - 1) for x in given])
    if units is None:
        length = time if duration is None else checks.positive("duration", duration)
        if length != time or model is not None:
            hazard = _Marginal(model, time, hazard).hazard(length)
        chance, lengths = -np.expm1(-hazard), np.full(len(allowed), length)
        sizes = np.array([_least_units(int(x), chance, level) for x in allowed])
    elif duration is not None:
        raise InputError("Give units or duration, but not both: the other one is what is found.")
    else:
        sizes = np.full(len(allowed), checks.whole("units", units, int(allowed.max()) + 1))
        chance, life = (
            betaincinv(allowed + 1, sizes - allowed, level),
            _Marginal(model, time, hazard),
        )
        lengths = np.array([life.time(-np.log1p(-x)) for x in chance])
    reached = _confidence(allowed, chance, sizes)
    columns = {"failures": allowed, "units": sizes, "duration": lengths, "level": reached}
    heading = (
        f"Tests that demonstrate a reliability of {reliability:.10g} at time {time:g}, with "
        f"{100 * level:g}% confidence"
    )
    return Demonstration(heading, columns, np.ndim(np.asarray(failures, object)) == 0)
