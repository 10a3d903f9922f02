"""The plans that a search may choose among, and which of them are neighbours."""

import inspect
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxlife._base.errors import InputError
from jaxlife._plans.plan import Plan, as_plan
from jaxlife._plans.withdrawal import AtFailures

Parts = tuple[int, ...]


class Variant(NamedTuple):
    """Everything about a plan but its removals."""

    choice: tuple[int, ...]  # a place on each axis
    split: Parts  # the units of each line, where they are searched


class Candidate(NamedTuple):
    variant: Variant
    removals: Parts  # with a last part for the units that stay to the end; () if not searched


def compositions(total: int, parts: int) -> np.ndarray:
    """(N, parts): every way to write `total` as an ordered sum of whole numbers from 0."""
    left, levels = np.array([total], np.int32), []
    for _ in range(parts - 1):
        parent = np.repeat(np.arange(len(left)), left + 1)
        value = np.arange(len(parent)) - (np.cumsum(left + 1) - left - 1)[parent]
        left = left[parent] - value
        levels.append((parent, value))
    columns, node = np.empty((parts, len(left)), np.int32), np.arange(len(left))
    columns[-1] = left
    for column, (parent, value) in zip(columns[-2::-1], levels[::-1], strict=False):
        column[:], node = value[node], parent[node]
    return columns.T


def shared_out(total: int, shares: Sequence[float]) -> Parts:
    """`total` in these proportions, with at least one each, by the largest remainders."""
    exact = total * np.array(shares, float) / sum(shares)
    parts = np.maximum(np.floor(exact), 1).astype(int)
    while missing := total - parts.sum():
        behind = exact - parts if missing > 0 else np.where(parts > 1, parts - exact, -np.inf)
        parts[behind.argmax()] += np.sign(missing)
    return tuple(parts.tolist())


def _strides(most: int) -> list[int]:
    return [1 << power for power in range(most.bit_length())]


def _transfers(parts: Parts, least: int) -> Iterator[Parts]:
    """Move 1, 2, 4, ... or all that it can spare from one part to another."""
    for source, held in enumerate(parts):
        places = [place for place in range(len(parts)) if place != source]
        if len(parts) > 64:  # near places and the ends, so that a step stays affordable
            near = {source + sign * d for d in _strides(len(parts)) for sign in (-1, 1)}
            places = [place for place in places if place in near | {0, len(parts) - 1}]
        for amount in sorted({*_strides(held - least), held - least} - {0}):
            for place in places:
                moved = list(parts)
                moved[source] -= amount
                moved[place] += amount
                yield tuple(moved)


def _refitted(parts: Parts, count: int, total: int) -> Parts:
    """Much the same removals, for other numbers of failures and units."""
    new = [*(parts[:-1] + (0,) * count)[: count - 1], parts[-1]]
    while missing := total - sum(new):
        largest = new.index(max(new))
        new[largest] = max(0, new[largest] + missing)
    return tuple(new)


class Shape(NamedTuple):
    """How many units a variant can spare, in how many parts."""

    plan: Plan  # the one that keeps them all to the end
    spare: int = 0
    parts: int = 0
    takes_last: bool = True  # whether the constructor wants the last part


class Space:
    """The plans that `build` makes from each axis's values, with any split and any removals.

    Args:
        build: Takes, by name, those of the axes that it has parameters for, and `removals`.
        axes: Each name with its candidate values, in order.
        lines: The number of lines to split the units between, or 0 to take them as they are.
        removals: Whether the removals are searched.
    """

    def __init__(
        self, build: Callable[..., Plan], axes: dict[str, Sequence[Any]], lines: int, removals: bool
    ) -> None:
        self.build, self.axes, self.lines, self.searches_removals = build, axes, lines, removals
        self.error: InputError | None = None  # the reason for the first refusal of a plan
        self._accepted = inspect.signature(build).parameters
        self._shapes: dict[Variant, Shape] = {}

    def _values(self, variant: Variant) -> dict[str, Any]:
        places = zip(self.axes.items(), variant.choice, strict=True)
        values = {name: axis[place] for (name, axis), place in places}
        return {**values, "units": variant.split} if self.lines else values

    def _built(self, variant: Variant, removals: Parts | None) -> Plan:
        values = {k: v for k, v in self._values(variant).items() if k in self._accepted}
        return as_plan(self.build(**values, **({} if removals is None else {"removals": removals})))

    def plan(self, candidate: Candidate) -> Plan:
        shape = self._shapes[candidate.variant]
        if not shape.parts:
            return shape.plan
        return self._built(
            candidate.variant, candidate.removals[: None if shape.takes_last else -1]
        )

    def possible(self, candidate: Candidate) -> Plan | None:
        """None where the removals make no plan, as when units leave at an untimed failure."""
        try:
            return self.plan(candidate)
        except InputError as error:
            self.error = self.error or error
            return None

    def shape(self, variant: Variant) -> Shape | None:
        """None where the variant makes no plan, as with more failures than units."""
        if variant not in self._shapes:
            try:
                self._shapes[variant] = self._probe(variant)
            except InputError as error:
                self.error = self.error or error
        return self._shapes.get(variant)

    def _probe(self, variant: Variant) -> Shape:
        """Ask the constructor which removals it takes: R1 ... Rm, or all but the last."""
        if not self.searches_removals:
            return Shape(self._built(variant, None))
        values = self._values(variant)
        total = int(np.sum(values["units"]))
        if "times" in values:
            parts = len(values["times"])
            return Shape(self._built(variant, (0,) * (parts - 1)), total - 1, parts, False)
        parts = values["failures"]
        if parts > total:
            raise InputError(f"{total:,} units cannot give {parts:,} failures.")
        early = (0,) * (parts - 1)
        try:
            plan = self._built(variant, early)
        except InputError:
            return Shape(self._built(variant, (*early, total - parts)), total - parts, parts)
        balanced = isinstance(plan.withdraw, AtFailures) and plan.withdraw.balanced
        return Shape(plan, (plan.units[0] if balanced else total) - parts, parts, False)

    def count_variants(self) -> int:
        count = math.prod(map(len, self.axes.values()))
        if self.lines:
            splits = sum(math.comb(total - 1, self.lines - 1) for total in self.axes["units"])
            return count // len(self.axes["units"]) * splits
        return count

    def _total(self, choice: tuple[int, ...]) -> int:
        return self.axes["units"][choice[list(self.axes).index("units")]]

    def variants(self) -> Iterator[Variant]:
        for choice in itertools.product(*(range(len(axis)) for axis in self.axes.values())):
            splits: list[list[int]] = [[]]
            if self.lines:
                splits = (compositions(self._total(choice) - self.lines, self.lines) + 1).tolist()
            yield from filter(self.shape, (Variant(choice, tuple(split)) for split in splits))

    def count_removals(self, variant: Variant) -> int:
        _, spare, parts, _ = self._shapes[variant]
        return math.comb(spare + parts - 1, spare) if parts else 1

    def all_removals(self, variant: Variant) -> np.ndarray:
        _, spare, parts, _ = self._shapes[variant]
        return compositions(spare, parts) if parts else np.zeros((1, 0), int)

    def one_step(self, variant: Variant) -> Iterator[Candidate]:
        """The plans that withdraw every spare unit at once."""
        shape = self.shape(variant)
        if shape is None:
            return
        if not shape.parts:
            yield Candidate(variant, ())
        for i in range(shape.parts):
            yield Candidate(variant, (0,) * i + (shape.spare,) + (0,) * (shape.parts - 1 - i))

    def starts(self) -> list[Candidate]:
        """A coarse lattice of variants, each with all its one-step removals."""
        sizes = [len(axis) for axis in self.axes.values()]
        each = {0: 1, 1: 17, 2: 7}.get(sum(size > 1 for size in sizes), 4)
        places = [np.unique(np.linspace(0, size - 1, each).round().astype(int)) for size in sizes]
        candidates: list[Candidate] = []
        for choice in itertools.product(*(place.tolist() for place in places)):
            split = shared_out(self._total(choice), [1] * self.lines) if self.lines else ()
            candidates += self.one_step(Variant(choice, split))
        return candidates

    def neighbours(self, candidate: Candidate) -> list[Candidate]:
        (choice, split), removals = candidate
        found = list(self.one_step(candidate.variant))
        found += [Candidate(candidate.variant, moved) for moved in _transfers(removals, 0)]
        variants = [Variant(choice, moved) for moved in _transfers(split, 1)]
        sizes = np.array([len(axis) for axis in self.axes.values()])
        unit = np.eye(len(sizes), dtype=int)[sizes > 1]
        moves = [d * s * u for u in unit for d in _strides(int(sizes @ u)) for s in (-1, 1)]
        # Along a limit on duration or cost, one axis can move only if another moves with it.
        for (u, v), signs in itertools.product(itertools.combinations(unit, 2), range(4)):
            for d in _strides(int(max(sizes @ u, sizes @ v))):
                steps = (1, d) if sizes @ u <= sizes @ v else (d, 1)
                moves.append((-1) ** signs * steps[0] * u + (-1) ** (signs // 2) * steps[1] * v)
        for moved in (np.add(choice, move) for move in moves):
            if (moved >= 0).all() and (moved < sizes).all():
                other = tuple(moved.tolist())
                variants.append(Variant(other, split and shared_out(self._total(other), split)))
        for variant in variants:
            if shape := self.shape(variant):
                same = _refitted(removals, shape.parts, shape.spare) if shape.parts else ()
                found.append(Candidate(variant, same))
        return found
