"""The layout of a `Model`: parameters that vary by line, by cause, by both or by neither."""

import copy
import functools
import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jaxlife._base import limits
from jaxlife._base.errors import InputError, quoted, unknown, warn
from jaxlife._base.factors import Factors
from jaxlife._base.labels import Label, Labels
from jaxlife._families.mixture import Mixture, mixtures_of
from jaxlife._families.traced import TracedFamily
from jaxlife._model.covariates import Setting, Term
from jaxlife._model.exchanges import Exchange
from jaxlife._model.layout import Layout, Params, Risk, Stack, disordered
from jaxlife._model.model_form import Component, Entry, ModelForm, Slope, Source
from jaxlife._model.standardising import Frame, Standardising
from jaxlife._model.stressed import is_scale_of_time
from jaxlife._numerics.arrays import namespace
from jaxlife._numerics.transforms import REAL, Range
from jaxlife._runtime import keys
from jaxlife._runtime.programs import run
from jaxlife._sample.profiles import every_level, is_carrier, ramp_of

AXES = {"both": (True, True), "line": (True, False), "cause": (False, True), "none": (False, False)}
Element = tuple[str, tuple[int, ...]]  # a parameter's name, and an index into its array
_FAR = 25  # times their range: how far from 0 a term's values can put an intercept beyond floats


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


class ModelLayout(Layout):
    def __init__(
        self,
        families: Sequence[Sequence[TracedFamily]],
        by: Mapping[str, str],
        fixed: Mapping[str, Any],
        terms: Mapping[str, Sequence[Term]],
        lines: Labels,
        causes: Labels,
        factors: Factors,
        tampered: bool = False,
    ) -> None:
        self.tampered = tampered
        self.families, self.by, self.terms = families, by, terms
        self.lines, self.causes, self.factors = lines, causes, factors
        self.risks = list(itertools.product(range(len(lines)), range(len(causes))))

        found: dict[Element, Range] = {}
        for risk in self.risks:
            for name, kind in self.risk_ranges(risk).items():
                if found.setdefault(self.element(name, risk), kind) != kind:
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
        # Equal values within a line are one constant, so that its causes can share a hazard.
        names = {e: (e[0], self.label(e).line, found[e], x) for e, x in self.fixed.items()}
        places = {name: place for place, name in enumerate(dict.fromkeys(names.values()))}
        self._constant = {element: 2 * places[name] for element, name in names.items()}
        self.constants = np.zeros(2 * len(places))  # each unconstrained, and then as it was given
        for element, at in self._constant.items():
            value = self.fixed[element]
            self.constants[at : at + 2] = found[element].unconstrain(value), value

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
        if terms:
            self._add_frames()
        codes = [[family.key for family in row] for row in families]
        self._whole = keys.digest(repr((codes, dict(by), self._constant, dict(terms), tampered)))
        self.key = self._whole

    def _add_frames(self) -> None:
        """Give each slope a centre and a scale among the constants."""
        slopes: dict[tuple[Element, Term], set[Element]] = {}  # that go with each intercept
        for risk in self.risks:
            for name in self.families[risk[0]][risk[1]].ranges:
                for term in self.terms.get(name, ()):
                    slope = self.element(slope_name(name, term), risk)
                    slopes.setdefault((self.element(name, risk), term), set()).add(slope)
        anchored = {
            x for (e, _), own in slopes.items() for x in own if len(own) > 1 or e in self.fixed
        }
        self._frames: dict[Frame, int] = {}
        self._frame: dict[Element, int] = {}
        scales, links = [-1] * self.size, [list[tuple]() for _ in self.elements]
        for (intercept, term), own in slopes.items():
            for slope in sorted(own):
                line, free = (
                    slope[1][0] if AXES[self.by[slope[0]]][0] else None,
                    slope not in self.fixed,
                )
                frame = Frame(intercept[0], term, line, slope not in anchored, free)
                at = self._frames.setdefault(frame, len(self.constants) + 2 * len(self._frames))
                self._frame[slope] = at
                place = self._position[slope] if free else self.size + self._constant[slope]
                if free:
                    scales[place] = at + 1
                if frame.centred:
                    links[self._position[intercept]].append((place, at))
        self.constants = np.r_[self.constants, [0.0, 1.0] * len(self._frames)]
        self.standardising = Standardising.of(scales, links) if self.size else None

    def standardised(self, columns: Callable[[int | None], Mapping[str, Any]]) -> "ModelLayout":
        if self.standardising is None:
            return self
        layout = copy.copy(self)
        layout.constants = self.constants.copy()
        for frame, at in self._frames.items():
            layout.constants[at : at + 2] = frame.of(
                frame.term(every_level(columns(frame.line))[0])
            )
        return layout

    def origin_advice(self, covariates: Mapping[str, np.ndarray]) -> str:
        terms = dict.fromkeys(itertools.chain(*self.terms.values()))
        values = {str(term): term(every_level(covariates)[0]) for term in terms}
        far = [name for name, x in values.items() if 0 < _FAR * np.ptp(x) < abs(x).min()]
        return bool(far) * (
            f"The values of {', '.join(far)} are far from 0 for their spread, which may be the "
            "cause. Measure each covariate from an origin near the data, as in year - 2020."
        )

    def design_matrix(
        self, name: str, entries: np.ndarray, line: np.ndarray, covariates: Mapping[str, Any]
    ) -> tuple[list[int], np.ndarray]:
        """Those entries of theta that make up a parameter, intercepts first, with their columns."""
        terms = {name: None} | {slope_name(name, term): term for term in self.terms[name]}
        index = [i for own in terms for i in entries.tolist() if self.elements[i][0] == own]
        covariates, stages = every_level(covariates)
        line = np.tile(line, stages)
        blocks: list[Any] = [np.zeros((0, len(index)))]
        for risk in self.risks:
            mine = {column: x[line == risk[0]] for column, x in covariates.items()}
            block = np.zeros(((line == risk[0]).sum(), len(index)))
            for at, element in enumerate(self.elements[i] for i in index):
                if element == self.element(element[0], risk):
                    term = terms[element[0]]
                    block[:, at] = term(mine) - self.constants[self._frame[element]] if term else 1
            blocks.append(np.linalg.qr(block, "r") if block.size else block)
        return index, np.concatenate(blocks)

    def without(self, risks: set[Risk]) -> "ModelLayout":
        reduced = copy.copy(self)
        for cached in ("_stacks", "is_multiplier", "scaled_risks", "has_thresholds"):
            vars(reduced).pop(cached, None)
        reduced.dropped = frozenset(risks)
        reduced.key = self._whole + "".join(map(str, sorted(risks)))
        reduced.key += self.objective.key if self.objective else ""
        return reduced

    def has_densities(self) -> bool:
        plain = len(self.causes) == 1 and not any(self.terms.values()) and not self.objective
        return plain and all(row[0].has_cheap_density() for row in self.families)

    def check_covariates(self, covariates: Mapping[str, np.ndarray]) -> None:
        for term in itertools.chain(*self.terms.values()):
            term.check(covariates)
        if not self.tampered:
            self._check_ramps(covariates)

    def _check_ramps(self, covariates: Mapping[str, np.ndarray]) -> None:
        for name, terms in self.terms.items():
            if any(ramp_of(term.column, covariates) for term in terms):
                for family in dict.fromkeys(itertools.chain(*self.families)):
                    if name in family.ranges and not is_scale_of_time(family, name):
                        scaled = f"scaled({family.name}), or " * family.traits.regular
                        raise InputError(
                            f"Under a ramp, cumulative exposure needs the stress to act on a scale "
                            f"of time, which the {name} of {family.name} is not. Use "
                            f"{scaled}stress_model='tampered_failure_rate'."
                        )

    def question_covariates(self, covariates: Mapping[str, np.ndarray]) -> None:
        for term in dict.fromkeys(itertools.chain(*self.terms.values())):
            term.question(covariates)

    def check_setting(self, setting: Setting) -> None:
        used = {term.column for term in itertools.chain(*self.terms.values())}
        self.check_covariates({name: np.zeros(0) for name, _ in setting})
        for name in {name for name, _ in setting if not is_carrier(name)} - used:
            raise InputError(
                f"The model does not depend on the covariate {quoted(name)}. Leave it out, or add "
                "it to the model with log_linear."
            )
        super().check_setting(setting)

    def check_truth(self, truth: Params) -> None:
        for (name, at), held in self.fixed.items():
            given = self._shaped(name, truth[name])[at] if name in truth else held
            if abs(given - held) > 1e-12 * abs(held):
                raise InputError(
                    f"The model fixes {self.label((name, at))} at {held:g}, but the truth gives "
                    "another value. Leave it out of the truth, or simulate from a model that "
                    "leaves it free: in a study, give a true_model."
                )
        if self.exchanges() and not self.terms:
            self.question_order(np.asarray(self.flatten(truth)))

    def question_order(self, values: np.ndarray) -> None:
        """Warn of true values whose like components are not in the order that estimates have."""
        theta = np.nan_to_num(self.unconstrained(values))
        if any(x.any() for x in run(disordered, self, theta)):
            where = " at the covariates' centre" * bool(self.terms)
            warn(
                f"In the truth, the first of two like components has the higher median{where}. "
                "Estimates put the component with the lower median first, so a study would compare "
                "each with the other's true values. Exchange them in the truth, and replace weight "
                "by 1 - weight."
            )

    @property
    def moves_support(self) -> bool:
        return not self.regular and any(x.name.startswith("threshold") for x in self.labels)

    def exchanges(self) -> list[Exchange]:
        return self._exchanges if self.has_mixtures else []

    @functools.cached_property
    def _exchanges(self) -> list[Exchange]:
        found = (
            self._exchange(family, inner, names)
            for family in dict.fromkeys(itertools.chain(*self.families))
            for inner, names in mixtures_of(family)
            if inner.is_alike
        )
        return [exchange for exchange in found if exchange is not None]

    def _exchange(
        self, family: TracedFamily, mixture: Mixture, names: Mapping[str, str]
    ) -> Exchange | None:
        """None where `by`, `fixed` or `log_linear` tells the components apart."""
        pairs = [(names[f"{x}_1"], names[f"{x}_2"]) for x in mixture.parts[0].ranges]
        pairs.append((weight := names["weight"], weight))
        for a, b in list(pairs):
            if set(own := self.terms.get(a, ())) != set(self.terms.get(b, ())):
                return None
            pairs += [(slope_name(a, term), slope_name(b, term)) for term in own]
        if any(self.by[a] != self.by[b] for a, b in pairs):
            return None
        source, sign = np.arange(self.size), np.ones(self.size)
        sets: list[tuple[Risk, set[int], bool]] = []  # a risk, its entries, and if they may move
        for risk in self.risks:
            entries, alike = set(), self.families[risk[0]][risk[1]] == family
            for a, b in pairs:
                first, second = self.element(a, risk), self.element(b, risk)
                if first in self._position and second in self._position:
                    i, j = self._position[first], self._position[second]
                    source[[i, j]], sign[i] = (j, i), -1 if i == j else 1
                    entries |= {i, j}
                else:
                    even = self.fixed.get(second, np.nan) if a != b else 0.5 * (a == weight)
                    alike &= self.fixed.get(first) == even
            for linked in [x for x in sets if x[1] & entries]:
                sets.remove(linked)
                risk, entries, alike = min(risk, linked[0]), entries | linked[1], alike & linked[2]
            sets.append((risk, entries, alike))
        if not (sets := [x for x in sets if x[1] and x[2]]):
            return None

        def place(element: Element) -> int:
            is_free = element in self._position
            return self._position[element] if is_free else self.size + self._constant[element]

        places = {
            own: np.array([place(self.element(name, risk)) for risk, _, _ in sets])
            for own, name in names.items()
        }
        member = np.array([np.isin(range(self.size), list(entries)) for _, entries, _ in sets])
        return Exchange(mixture, places, member, source, sign)

    def risk_ranges(self, risk: Risk) -> dict[str, Range]:
        ranges = self.families[risk[0]][risk[1]].ranges
        slopes = [slope_name(name, term) for name in ranges for term in self.terms.get(name, ())]
        return {**ranges, **dict.fromkeys(slopes, REAL)}

    def element(self, name: str, risk: Risk) -> Element:
        return name, tuple(itertools.compress(risk, AXES[self.by[name]]))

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

    def unflatten(self, values: Any, fixed: Any = None) -> Params:
        xp, batch = namespace(values, self.constants), values.shape[:-1]
        held = self.constants if fixed is None else np.full(len(self.constants), fixed, float)
        rest = xp.broadcast_to(xp.append(held, np.nan), (*batch, len(held) + 1))
        every = xp.concatenate([values, rest], -1)
        return {name: every[..., index][()] for name, index in self._places.items()}

    def stacks(self, whole_lines: bool) -> list[Stack]:
        return self.judged_stacks(self._stacks[whole_lines or self.objective is not None])

    @functools.cached_property
    def _places(self) -> dict[str, np.ndarray]:
        """Where each element stands among the free parameters, the constants and a last NaN."""
        places = {name: np.full(self.shape(name), -1) for name in self.by}
        for (name, at), place in self._position.items():
            places[name][at] = place
        for (name, at), place in self._constant.items():
            places[name][at] = self.size + place + 1
        return places

    @functools.cached_property
    def _stacks(self) -> dict[bool, list[Stack]]:
        live = [risk for risk in self.risks if risk not in self.dropped]
        lines = [list(risks) for _, risks in itertools.groupby(live, lambda risk: risk[0])]
        together = self._stacked(lines)
        whole = len(self.causes) == 1 or any(not AXES[self.by[n]][1] for n, _ in self.elements)
        return {True: together, False: together if whole else self._stacked([[x] for x in live])}

    def _stacked(self, contributions: list[list[Risk]]) -> list[Stack]:
        members: dict[ModelForm, list[tuple]] = {}
        for risks in contributions:
            form, *places = self._form(risks)
            members.setdefault(form, []).append((risks[0][0], [c for _, c in risks], *places))
        return [
            Stack(form, *(np.array(column, int) for column in zip(*rows, strict=True)))
            for form, rows in members.items()
        ]

    def _form(self, risks: list[Risk]) -> tuple[ModelForm, list[int], list[int]]:
        """A contribution's form, and where its local parameters and its constants stand."""
        slots: dict[int, int] = {}
        held: dict[int, int] = {}

        def entry(name: str, risk: Risk) -> Entry:
            element = self.element(name, risk)
            if element in self.fixed:
                at, count = self._constant[element], 2 - self.families[risk[0]][risk[1]].built_in
                return Entry(None, *(held.setdefault(at + i, len(held)) for i in range(count)))
            return Entry(slots.setdefault(self._position[element], len(slots)))

        def slope(name: str, term: Term, risk: Risk) -> Slope:
            at = self._frame[self.element(name, risk)]
            frame = (Entry(None, held.setdefault(place, len(held))) for place in (at, at + 1))
            return Slope(entry(name, risk), term, *frame)

        def source(name: str, risk: Risk) -> Source:
            intercept, terms = entry(name, risk), self.terms.get(name, ())
            return Source(intercept, tuple(slope(slope_name(name, t), t, risk) for t in terms))

        sharing: dict[tuple, list[tuple[int, Source]]] = {}
        for position, risk in enumerate(risks):
            family = self.families[risk[0]][risk[1]]
            multiplier = family.multiplier
            shared = tuple((n, source(n, risk)) for n in family.ranges if n != multiplier)
            own = source(multiplier, risk) if multiplier else Source(Entry())
            sharing.setdefault((family, shared), []).append((position, own))
        components = tuple(
            Component(family, shared, tuple(p for p, _ in pairs), tuple(s for _, s in pairs))
            for (family, shared), pairs in sharing.items()
        )
        return ModelForm(components, len(slots), self.tampered), list(slots), list(held)
