"""Try every plan of a small space; descend from neighbour to neighbour in a large one."""

import bisect
from collections.abc import Callable, Sequence

import numpy as np

from jaxlife._base.errors import InputError
from jaxlife._base.progress import progress_bar
from jaxlife._design.evaluator import Evaluator
from jaxlife._design.goal import Goal, Scores
from jaxlife._design.space import Candidate, Space, Variant
from jaxlife._plans.plan import Plan
from jaxlife._plans.withdrawal import AtFailures

SEARCHES = ("auto", "exhaustive", "local")
# The work that "auto" spends on an exhaustive search: a few seconds, in each route's own measure.
_VARIANTS, _CHAIN_UNITS, _SIMULATED_TESTS = 2000, 2e7, 1e6
_MOST_PLANS = 20_000_000
_DESCENTS = 3


class PlanSearch:
    """Every plan tried so far, with its scores."""

    def __init__(self, space: Space, evaluator: Evaluator, goal: Goal) -> None:
        self.space, self.evaluator, self.goal = space, evaluator, goal
        self.simulated = False
        self._tried: list[tuple[Variant, np.ndarray]] = []
        self._scores: list[Scores] = []
        self._ends = [0]
        self._keys: dict[Candidate, tuple[float, ...]] = {}
        self._advance: Callable[[int], object] = lambda steps: None

    def run(self, how: str, progress: bool | None) -> str:
        """Search, and return which way it was done."""
        total = self._size(how)
        with progress_bar(total or 0, "plans", progress) as self._advance:
            if total is None:
                self._local()
            else:
                for variant in self.space.variants():
                    self._try(variant, self.space.all_removals(variant))
        if not self._tried:
            raise self.space.error or InputError("There is no such plan.")
        return "local" if total is None else "exhaustive"

    def scores(self) -> Scores:
        return Scores(*map(np.concatenate, zip(*self._scores, strict=True)))

    def candidate(self, place: int) -> Candidate:
        number = bisect.bisect_right(self._ends, place) - 1
        variant, removals = self._tried[number]
        return Candidate(variant, tuple(removals[place - self._ends[number]].tolist()))

    def _size(self, how: str) -> int | None:
        """The number of plans, if they are all to be tried."""
        variants, truths = self.space.count_variants(), len(self.evaluator.thetas)
        if how == "local" or (how == "auto" and variants > max(10, _VARIANTS / truths)):
            return None
        if variants > _MOST_PLANS // 20:
            raise _too_many()
        total, work = 0, 0.0
        for variant in self.space.variants():
            count = self.space.count_removals(variant)
            total += count
            if total > _MOST_PLANS:
                if how == "auto":
                    return None
                raise _too_many()
            plan = self._typical(variant)
            route = self.evaluator.route(plan)
            if route == "simulation":
                work += count * self.evaluator.replications / _SIMULATED_TESTS
            elif route == "chain":
                work += count * plan.units[0] / _CHAIN_UNITS
            else:
                work += count / _VARIANTS
        return None if how == "auto" and work * truths > 1 and total > 10 else total

    def _typical(self, variant: Variant) -> Plan:
        """A plan of this variant that withdraws before the stop, if any does."""
        shape = self.space.shape(variant)
        assert shape is not None
        plans = map(self.space.possible, self.space.one_step(variant))
        return next((plan for plan in plans if plan is not None), shape.plan)

    def _at_once(self, variant: Variant, removals: np.ndarray) -> Plan | None:
        """A plan that stands for all these, if they differ only in what the chain withdraws."""
        if len(removals) < 2:
            return None
        typical = self._typical(variant)
        if self.evaluator.route(typical) != "chain":
            return None
        for row in removals[np.linspace(0, len(removals) - 1, 5).astype(int)].tolist():
            plan = self.space.possible(Candidate(variant, tuple(row)))
            rule = AtFailures(tuple(row[:-1]))
            if plan != Plan(typical.units, typical.stop, rule, group_size=typical.group_size):
                return None
        return typical

    def _try(self, variant: Variant, removals: np.ndarray) -> None:
        """Those that make no plan are left out."""
        parts, typical = [], self._at_once(variant, removals)
        if typical is not None:
            size = max(1, 2**21 // (len(self.evaluator.thetas) * self.evaluator.layout.size**2))
            for start in range(0, len(removals), size):
                figures = self.evaluator.with_removals(typical, removals[start : start + size, :-1])
                parts.append(self.goal.judge(figures, typical))
                self._advance(len(figures))
        else:
            kept = []
            for place, row in enumerate(removals.tolist()):
                if (plan := self.space.possible(Candidate(variant, tuple(row)))) is not None:
                    found = self.evaluator.figures(plan)
                    self.simulated |= found.simulated
                    parts.append(self.goal.judge(found.values[:1], plan))
                    kept.append(place)
                self._advance(1)
            if not kept:
                return
            removals = removals[kept]
        self._tried.append((variant, removals))
        self._scores.append(Scores(*map(np.concatenate, zip(*parts, strict=True))))
        self._ends.append(self._ends[-1] + len(removals))

    def _ranked(self, candidates: Sequence[Candidate]) -> list[Candidate]:
        """The possible candidates from best to worst. Those that are new are tried."""
        new: dict[Variant, list[Candidate]] = {}
        for candidate in dict.fromkeys(candidates):
            if candidate not in self._keys:
                new.setdefault(candidate.variant, []).append(candidate)
        known = len(self._tried)
        for variant, group in new.items():
            self._try(variant, np.array([candidate.removals for candidate in group], int))
        for (variant, removals), scores in zip(
            self._tried[known:], self._scores[known:], strict=True
        ):
            tried = (Candidate(variant, tuple(row)) for row in removals.tolist())
            self._keys.update(zip(tried, zip(*scores.keys(), strict=True), strict=True))
        possible = filter(self._keys.__contains__, dict.fromkeys(candidates))
        return sorted(possible, key=self._keys.__getitem__)

    def _local(self) -> None:
        """Steepest descent from the best few starts."""
        starts = self._ranked(self.space.starts())
        for candidate in starts[: 1 if self.simulated else _DESCENTS]:
            while (
                best := self._ranked([candidate, *self.space.neighbours(candidate)])[0]
            ) != candidate:
                candidate = best


def _too_many() -> InputError:
    return InputError(
        'There are too many plans to try them all. Use search="local", or narrow the choices.'
    )
