"""The layout of a `Model`: parameters that vary by line, by cause, by both or by neither."""

import copy
import functools
import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jaxlife._base import limits
from jaxlife._base.errors import InputError, quoted, unknown
from jaxlife._base.labels import Label, Labels
from jaxlife._families.family import Family
from jaxlife._families.law import multiplier_of
from jaxlife._model.cell_form import CellForm, Component, Entry, Source
from jaxlife._model.covariates import Setting, Term
from jaxlife._model.layout import Group, Layout, Params
from jaxlife._numerics.transforms import REAL, Range, namespace

AXES = {"both": (True, True), "line": (True, False), "cause": (False, True), "none": (False, False)}
Cell = tuple[int, int]
Element = tuple[str, tuple[int, ...]]  # a parameter's name, and an index into its array


def slope_name(parameter: str, term: Term) -> str:
    return f"{parameter}:{term}"


def as_array(name: str, value: Any) -> Any:
    """A user's numbers as an array of floats; tracers pass through."""
    leaves = jax.tree.leaves(value)
    xp = namespace(next((leaf for leaf in leaves if isinstance(leaf, jax.Array)), None))
    try:
        if any(isinstance(leaf, str | bool) for leaf in leaves):
            raise TypeError
        return xp.asarray(value, float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"{name} must be a number or a rectangular array of numbers, not {quoted(value)}."
        ) from None


class CellLayout(Layout):
    def __init__(
        self,
        families: Sequence[Sequence[Family]],
        by: Mapping[str, str],
        fixed: Mapping[str, Any],
        terms: Mapping[str, Sequence[Term]],
        lines: Labels,
        causes: Labels,
    ) -> None:
        self.families, self.by, self.terms = families, by, terms
        self.lines, self.causes = lines, causes
        self.dropped: frozenset[Cell] = frozenset()
        self.cells = list(itertools.product(range(len(lines)), range(len(causes))))

        found: dict[Element, Range] = {}
        for cell in self.cells:
            for name, kind in self._cell_ranges(cell).items():
                if found.setdefault(self.element(name, cell), kind) != kind:
                    raise InputError(
                        f"The families give {name} different constraints, so they cannot share it."
                    )
        held = {name: self._shaped(name, value, "fixed") for name, value in fixed.items()}
        self.fixed = {
            (name, at): float(held[name][at])
            for name, at in found
            if name in held and not np.isnan(held[name][at])
        }
        for element, value in self.fixed.items():
            if not found[element].lower < value < found[element].upper:
                raise InputError(f"Fixed {element[0]} must be {found[element]}, not {value:g}.")
        self._constants = {e: float(found[e].unconstrain(v)) for e, v in self.fixed.items()}

        def rank(element: Element) -> tuple:
            name, at = element
            return at[0] if AXES[by[name]][0] else -1, list(by).index(name), at

        self.elements = sorted(
            (element for element in found if element not in self.fixed), key=rank
        )
        if len(self.elements) > limits.PARAMETERS:
            raise InputError(
                f"The model has {len(self.elements):,} parameters, past the limit of "
                f"{limits.PARAMETERS:,}. Share some with by=, or fit the lines apart."
            )
        self.ranges = [found[element] for element in self.elements]
        self.labels = [self.label(element) for element in self.elements]
        self._position = {element: index for index, element in enumerate(self.elements)}
        self._key = (
            tuple(map(tuple, families)),
            tuple(by.items()),
            tuple(self.fixed.items()),
            tuple((name, tuple(ts)) for name, ts in terms.items()),
        )

    def without(self, cells: set[Cell]) -> "CellLayout":
        reduced = copy.copy(self)
        for cached in ("_groups", "_hash", "is_multiplier", "scaled_cells"):
            vars(reduced).pop(cached, None)
        reduced.dropped = frozenset(cells)
        reduced._key = (self._key, reduced.dropped)
        return reduced

    def check_covariates(self, covariates: Mapping[str, np.ndarray]) -> None:
        for term in itertools.chain(*self.terms.values()):
            term.check(covariates)

    def check_setting(self, setting: Setting) -> None:
        super().check_setting(setting)
        used = {term.column for term in itertools.chain(*self.terms.values())}
        for name in dict(setting).keys() - used:
            raise InputError(
                f"The model does not depend on the covariate {quoted(name)}. Leave it out, or add "
                "it to the model with log_linear."
            )

    def check_truth(self, truth: Params) -> None:
        for (name, at), held in self.fixed.items():
            if name in truth and abs(self._shaped(name, truth[name])[at] - held) > 1e-12 * abs(
                held
            ):
                raise InputError(
                    f"The model fixes {self.label((name, at))} at {held:g}, but the truth gives "
                    "another value. Simulate from a model that leaves it free: in a study, give "
                    "a true_model."
                )

    def _cell_ranges(self, cell: Cell) -> dict[str, Range]:
        ranges = self.families[cell[0]][cell[1]]._ranges()
        slopes = [slope_name(name, term) for name in ranges for term in self.terms.get(name, ())]
        return {**ranges, **dict.fromkeys(slopes, REAL)}

    def element(self, name: str, cell: Cell) -> Element:
        return name, tuple(itertools.compress(cell, AXES[self.by[name]]))

    def shape(self, name: str) -> tuple[int, ...]:
        return self.element(name, (len(self.lines), len(self.causes)))[1]

    def label(self, element: Element) -> Label:
        name, at = element
        by_line, by_cause = AXES[self.by[name]]
        line = self.lines[at[0]] if by_line else None
        return Label(name, line, self.causes[at[-1]] if by_cause else None)

    def _shaped(self, name: str, value: Any, role: str = "parameter") -> Any:
        """An input may be a scalar, or differ from the parameter's shape by axes of length one."""
        array, shape = as_array(name, value), self.shape(name)
        if array.size == 1 and array.ndim <= 2:
            return namespace(array).broadcast_to(array.reshape(()), shape)
        squeezed = [n for n in array.shape if n != 1] == [n for n in shape if n != 1]
        if array.shape != shape and (not squeezed or array.ndim == len(shape)):
            axes = ", ".join(itertools.compress(("lines", "causes"), AXES[self.by[name]]))
            raise InputError(
                f"The {role} {name} varies by {self.by[name]!r}, so it needs the shape ({axes}) = "
                f"{shape} or one number, not the shape {array.shape}. Change the values, or by=."
            )
        return array.reshape(shape)

    def flatten(self, params: Params) -> Any:
        if not isinstance(params, Mapping):
            raise InputError(f"Parameters must be a dict by name, not {quoted(params)}.")
        for name in params:
            if name not in self.by:
                raise unknown("parameter", name, self.by)
        needed = list(dict.fromkeys(name for name, _ in self.elements))
        if missing := [name for name in needed if name not in params]:
            raise InputError(f"No value is given for {', '.join(missing)}.")
        if not needed:
            return np.zeros(0)
        arrays = [self._shaped(name, params[name]).ravel() for name in needed]
        offsets = dict(zip(needed, np.cumsum([0, *map(len, arrays)]), strict=False))
        take = [offsets[n] + np.ravel_multi_index(at, self.shape(n)) for n, at in self.elements]
        xp = next((namespace(a) for a in arrays if namespace(a) is not np), np)
        return xp.concatenate(arrays)[np.array(take)]

    def unflatten(self, values: Any, fixed: float | None = None) -> Params:
        xp, params = namespace(values), {}
        padded = values if self.size else np.zeros((*values.shape[:-1], 1))
        for name in self.by:
            shape = self.shape(name)
            index, rest = np.full(shape, -1), np.full(shape, np.nan)
            for at in np.ndindex(shape):
                index[at] = self._position.get((name, at), -1)
                if (name, at) in self.fixed:
                    rest[at] = self.fixed[name, at] if fixed is None else fixed
            params[name] = xp.where(index >= 0, padded[..., index], rest)[()]
        return params

    def groups(self, whole_lines: bool) -> list[Group]:
        return self._groups[whole_lines]

    @functools.cached_property
    def _groups(self) -> dict[bool, list[Group]]:
        live = [cell for cell in self.cells if cell not in self.dropped]
        lines = [list(cells) for _, cells in itertools.groupby(live, lambda cell: cell[0])]
        together = self._grouped(lines)
        shared = any(not AXES[self.by[name]][1] for name, _ in self.elements)
        apart = together if shared else self._grouped([[cell] for cell in live])
        return {True: together, False: apart}

    def _grouped(self, strands: list[list[Cell]]) -> list[Group]:
        members: dict[CellForm, list[tuple]] = {}
        for cells in strands:
            form, index = self._form(cells)
            members.setdefault(form, []).append((cells[0][0], [c for _, c in cells], index))
        return [
            Group(form, *(np.array(column, int) for column in zip(*rows, strict=True)))
            for form, rows in members.items()
        ]

    def _form(self, cells: list[Cell]) -> tuple[CellForm, list[int]]:
        """A strand's form, and where its local parameters stand in theta."""
        slots: dict[int, int] = {}

        def entry(name: str, cell: Cell) -> Entry:
            element = self.element(name, cell)
            if element in self.fixed:
                return Entry(None, self._constants[element])
            return Entry(slots.setdefault(self._position[element], len(slots)))

        def source(name: str, cell: Cell) -> Source:
            intercept, terms = entry(name, cell), self.terms.get(name, ())
            return Source(intercept, tuple((entry(slope_name(name, t), cell), t) for t in terms))

        sharing: dict[tuple, list[tuple[int, Source]]] = {}
        for position, cell in enumerate(cells):
            family = self.families[cell[0]][cell[1]]
            multiplier = multiplier_of(family)
            shared = tuple((n, source(n, cell)) for n in family.parameters if n != multiplier)
            own = source(multiplier, cell) if multiplier else Source(Entry(None))
            sharing.setdefault((family, shared), []).append((position, own))
        components = tuple(
            Component(family, shared, tuple(p for p, _ in pairs), tuple(s for _, s in pairs))
            for (family, shared), pairs in sharing.items()
        )
        return CellForm(components, len(slots)), list(slots)
