"""Try every plan of a small space; descend from neighbour to neighbour in a large one."""

import bisect
from collections.abc import Callable, Sequence

import numpy as np

from jaxlife._base.errors import InputError
from jaxlife._base.progress import progress_bar
from jaxlife._design.evaluator import Evaluator
from jaxlife._design.goal import Goal, Scores
from jaxlife._design.space import Point, Setting, Space
from jaxlife._plans.plan import Plan
from jaxlife._plans.withdrawal import AtFailures

SEARCHES = ("auto", "exhaustive", "local")
# The work that "auto" spends on an exhaustive search: a few seconds, in each route's own measure.
_SETTINGS, _CHAIN_UNITS, _SIMULATED_TESTS = 2000, 2e7, 1e6
_MOST_PLANS = 20_000_000
_DESCENTS = 3


class Search:
    """Every plan tried so far, with its scores."""

    def __init__(self, space: Space, evaluator: Evaluator, goal: Goal) -> None:
        self.space, self.evaluator, self.goal = space, evaluator, goal
        self.simulated = False
        self._tried: list[tuple[Setting, np.ndarray]] = []
        self._scores: list[Scores] = []
        self._ends = [0]
        self._keys: dict[Point, tuple[float, ...]] = {}
        self._advance: Callable[[int], object] = lambda steps: None

    def run(self, how: str, progress: bool | None) -> str:
        """Search, and return which way it was done."""
        total = self._size(how)
        with progress_bar(total or 0, "plans", progress) as self._advance:
            if total is None:
                self._local()
            else:
                for setting in self.space.settings():
                    self._try(setting, self.space.all_removals(setting))
        if not self._tried:
            raise self.space.error or InputError("There is no such plan.")
        return "local" if total is None else "exhaustive"

    def scores(self) -> Scores:
        return Scores(*map(np.concatenate, zip(*self._scores, strict=True)))

    def point(self, place: int) -> Point:
        number = bisect.bisect_right(self._ends, place) - 1
        setting, removals = self._tried[number]
        return Point(setting, tuple(removals[place - self._ends[number]].tolist()))

    def _size(self, how: str) -> int | None:
        """The number of plans, if they are all to be tried."""
        settings, truths = self.space.count_settings(), len(self.evaluator.thetas)
        if how == "local" or (how == "auto" and settings > max(10, _SETTINGS / truths)):
            return None
        if settings > _MOST_PLANS // 20:
            raise _too_many()
        total, work = 0, 0.0
        for setting in self.space.settings():
            count = self.space.count_removals(setting)
            total += count
            if total > _MOST_PLANS:
                if how == "auto":
                    return None
                raise _too_many()
            plan = self._typical(setting)
            route = self.evaluator.route(plan)
            if route == "simulation":
                work += count * self.evaluator.replications / _SIMULATED_TESTS
            elif route == "chain":
                work += count * plan.units[0] / _CHAIN_UNITS
            else:
                work += count / _SETTINGS
        return None if how == "auto" and work * truths > 1 and total > 10 else total

    def _typical(self, setting: Setting) -> Plan:
        """A plan of this setting that withdraws before the stop, if any does."""
        shape = self.space.shape(setting)
        assert shape is not None
        removals = (shape.spare, *(0,) * (shape.parts - 1)) if shape.parts else ()
        return self.space.plan(Point(setting, removals))

    def _at_once(self, setting: Setting, removals: np.ndarray) -> Plan | None:
        """A plan that stands for all these, if they differ only in what the chain withdraws."""
        if len(removals) < 2:
            return None
        typical = self._typical(setting)
        if self.evaluator.route(typical) != "chain":
            return None
        for row in removals[np.linspace(0, len(removals) - 1, 5).astype(int)].tolist():
            plan = self.space.plan(Point(setting, tuple(row)))
            rule = AtFailures(tuple(row[:-1]))
            if plan != Plan(typical.units, typical.stop, rule, group_size=typical.group_size):
                return None
        return typical

    def _try(self, setting: Setting, removals: np.ndarray) -> Scores:
        parts, typical = [], self._at_once(setting, removals)
        if typical is not None:
            size = max(1, 2**21 // (len(self.evaluator.thetas) * self.evaluator.layout.size**2))
            for start in range(0, len(removals), size):
                figures = self.evaluator.with_removals(typical, removals[start : start + size, :-1])
                parts.append(self.goal.judge(figures, typical))
                self._advance(len(figures))
        else:
            for row in removals.tolist():
                plan = self.space.plan(Point(setting, tuple(row)))
                found = self.evaluator.figures(plan)
                self.simulated |= found.simulated
                parts.append(self.goal.judge(found.values[:1], plan))
                self._advance(1)
        self._tried.append((setting, removals))
        self._scores.append(Scores(*map(np.concatenate, zip(*parts, strict=True))))
        self._ends.append(self._ends[-1] + len(removals))
        return self._scores[-1]

    def _ranked(self, points: Sequence[Point]) -> list[Point]:
        """The points from best to worst. Those that are new are tried."""
        new: dict[Setting, list[Point]] = {}
        for point in dict.fromkeys(points):
            if point not in self._keys:
                new.setdefault(point.setting, []).append(point)
        for setting, group in new.items():
            scores = self._try(setting, np.array([point.removals for point in group], int))
            self._keys.update(zip(group, zip(*scores.keys(), strict=True), strict=True))
        return sorted(dict.fromkeys(points), key=self._keys.__getitem__)

    def _local(self) -> None:
        """Steepest descent from the best few starts."""
        starts = self._ranked(self.space.starts())
        for point in starts[: 1 if self.simulated else _DESCENTS]:
            while (best := self._ranked([point, *self.space.neighbours(point)])[0]) != point:
                point = best


def _too_many() -> InputError:
    return InputError(
        'There are too many plans to try them all. Use search="local", or narrow the choices.'
    )
