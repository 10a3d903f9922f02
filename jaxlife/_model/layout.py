"""A model laid over a number of lines and causes: the first argument of most kernels.

Kernels see the free parameters as one unconstrained vector, `theta`. A *risk* is one cause acting
on one line. The log-likelihood is a sum of *contributions*: each is that of a line's risks, or of
one risk where they share nothing. It reads a few entries of theta, its *local* parameters, and a
few constants. Contributions of the same form make a *stack*, which is evaluated under one `vmap`.
"""

import abc
import copy
import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from jaxlife._base.factors import Factors
from jaxlife._base.labels import Label, Labels
from jaxlife._families.mixture import mixtures_of
from jaxlife._families.traced import TracedFamily
from jaxlife._model.covariates import Setting, coded
from jaxlife._model.exchanges import Exchange
from jaxlife._model.form import Form, Unit
from jaxlife._model.hazards import total
from jaxlife._model.objectives import Judged, Objective, Own
from jaxlife._model.prepared import Prepared
from jaxlife._model.standardising import Standardising
from jaxlife._numerics import derivatives, transforms
from jaxlife._numerics.arrays import Either, permuted
from jaxlife._numerics.transforms import POSITIVE, Range
from jaxlife._runtime import loops

Params = Any  # what users see: a name to an array, or any pytree for a regression
Risk = tuple[int, int]  # the indices of a line and a cause
Theta = Float[Either, " parameters"]


class Stack(NamedTuple):
    form: Form
    lines: Int[np.ndarray, " stack"]
    causes: Int[np.ndarray, "stack risks"]
    # where the local parameters stand in theta
    index: Int[np.ndarray, "stack local"]  # type: ignore[assignment]
    constants: Int[np.ndarray, "stack constants"]  # where its constants stand in the layout's

    def gather(self, theta: Float[Either, "*batch parameters"]) -> Float[Either, "... local"]:
        return permuted(theta, self.index)

    def scatter(self, values: Float[Array, "stack local"], size: int) -> Theta:
        """The sums of the values that belong to each entry of theta."""
        if np.array_equal(self.index.ravel(), np.arange(size)):
            return values.ravel()
        return jnp.zeros(size).at[self.index].add(values)


@dataclasses.dataclass(frozen=True)
class _Static:
    key: str
    layout: "Layout" = dataclasses.field(compare=False)


class Layout(abc.ABC):
    """A pytree whose one leaf is `constants`. Layouts with the same `key` share programs."""

    lines: Labels
    causes: Labels
    factors: Factors  # those that the model may read
    labels: Sequence[Label]  # of the entries of theta
    ranges: Sequence[Range]  # of the same
    families: Sequence[Sequence[TracedFamily]]  # [line][cause]
    constants: Float[Either, " constants"]
    key: str  # all but the labels and the constants
    standardising: Standardising | None = None
    dropped: frozenset[Risk] = frozenset()  # see `without`
    objective: Objective | None = None  # that stands in for the log-likelihood everywhere

    def __init_subclass__(cls) -> None:
        def unflatten(structure: _Static, leaves: Sequence) -> Layout:
            layout = copy.copy(structure.layout)
            layout.constants = leaves[0]
            return layout

        jax.tree_util.register_pytree_node(
            cls, lambda x: ((x.constants,), _Static(x.key, x)), unflatten
        )

    def __eq__(self, other: object) -> bool:
        same = isinstance(other, Layout) and self.key == other.key
        return same and np.array_equal(self.constants, getattr(other, "constants", None))  # type: ignore[arg-type]

    def __hash__(self) -> int:
        return hash(self.key)

    @abc.abstractmethod
    def stacks(self, whole_lines: bool) -> list[Stack]:
        """With `whole_lines`, a line's risks stay together even if they share nothing."""

    @abc.abstractmethod
    def flatten(self, params: Params) -> Theta:
        """The free parameters, on the natural scale. It works on tracers."""

    @abc.abstractmethod
    def unflatten(self, values: Float[Either, "*batch parameters"], fixed: Any = None) -> Params:
        """The inverse. Fixed parameters get their values, or `fixed`."""

    def without(self, risks: set[Risk]) -> "Layout":
        """The same parameters, with these risks' hazards at 0: their limit without failures.

        Only a layout with `scaled_risks` is asked to drop any.
        """
        return self

    def is_read(self) -> Bool[np.ndarray, " parameters"]:
        """A parameter that no contribution reads belongs to a risk that was dropped."""
        used = np.concatenate([stack.index.ravel() for stack in self.stacks(True)])
        return np.bincount(used, minlength=self.size) > 0

    def is_threshold(self) -> Bool[np.ndarray, " parameters"]:
        found = np.zeros(self.size, bool)
        for stack in self.stacks(True):
            found[stack.index[:, list(stack.form.thresholds())]] = True
        return found

    def judged_by(self, objective: Objective | None) -> "Layout":
        if objective is None:
            return self
        layout = copy.copy(self)
        for cached in ("is_multiplier", "scaled_risks"):
            vars(layout).pop(cached, None)
        layout.objective, layout.key = objective, self.key + objective.key
        return layout

    def judged_stacks(self, stacks: list[Stack]) -> list[Stack]:
        """Those of whole lines, under the objective."""
        if self.objective is None:
            return stacks
        objective = None if isinstance(self.objective, Own) else self.objective
        return [stack._replace(form=Judged(stack.form, objective)) for stack in stacks]

    def check_covariates(self, covariates: Mapping[str, np.ndarray]) -> None:
        """Refuse columns that are missing, or whose values the model cannot use."""
        return

    def question_covariates(self, covariates: Mapping[str, np.ndarray]) -> None:
        """Warn of values that the model can use, but that may not be what was meant."""
        return

    def coded(self, setting: Setting) -> Setting:
        """A user's setting as `unit` takes it, with each level as its index."""
        return tuple((name, coded(name, value, self.factors)) for name, value in setting)

    def check_setting(self, setting: Setting) -> None:
        """Refuse values of the covariates at which the model cannot be asked about a unit."""
        columns = {name: np.array([value]) for name, value in self.coded(setting)}
        self.check_covariates(columns)
        self.question_covariates(columns)

    def check_truth(self, truth: Params) -> None:
        """Refuse true values that a simulation would not use."""
        return

    @property
    def size(self) -> int:
        return len(self.ranges)

    @functools.cached_property
    def built_in(self) -> bool:
        return all(family.built_in for row in self.families for family in row)

    @functools.cached_property
    def multimodal(self) -> bool:
        return any(family.traits.multimodal for row in self.families for family in row)

    @functools.cached_property
    def regular(self) -> bool:
        """Whether no support depends on the parameters."""
        return all(family.traits.regular for row in self.families for family in row)

    @property
    def moves_support(self) -> bool:
        """Whether a support may depend on a free parameter."""
        return not self.regular

    @functools.cached_property
    def has_thresholds(self) -> bool:
        """Whether a free parameter is bounded by a first failure."""
        return not self.regular and any(stack.form.thresholds() for stack in self.stacks(True))

    @functools.cached_property
    def has_mixtures(self) -> bool:
        return any(mixtures_of(family) for row in self.families for family in row)

    def exchanges(self) -> list[Exchange]:
        """The ways in which like components of a mixture can change places, inner ones first."""
        return []

    @property
    def searches_unevenly(self) -> bool:
        """Whether a few samples of a sweep may well take most of its steps."""
        own = (family for row in self.families for family in row if not family.built_in)
        return self.multimodal or any(len(x.ranges) - bool(x.multiplier) > 1 for x in own)

    def has_rival_causes(self, rows: Prepared) -> bool:
        """Whether masked failures could be put down to either of two hazards, each with a peak."""
        masked = any(arrays.masked is not None for arrays in rows.kinds())
        return masked and any(stack.form.hazard_count() > 1 for stack in self.stacks(True))

    def needs_scatter(self, rows: Prepared) -> bool:
        """Whether the families' own starts may miss a peak: they were made for one distribution."""
        if any(family.traits.scatter for row in self.families for family in row):
            return True
        return self.multimodal and (rows.coupled() or not self.is_separate(False))

    def has_densities(self) -> bool:
        """Whether each line's life is just that of a family that states its density."""
        return False

    def standardised(self, columns: Callable[[int | None], Mapping[str, Any]]) -> "Layout":
        """The same model, with terms centred and scaled for the covariates of a line, or of all."""
        return self

    def origin_advice(self, covariates: Mapping[str, np.ndarray]) -> str:
        """For a method that does not standardise and has failed: any terms that lie far from 0."""
        return ""

    def is_standardised(self) -> bool:
        if (places := self.standardising) is None:
            return False
        constants = np.r_[self.constants, 0, 1]
        return bool(constants[places.centres].any() or (constants[places.scale] != 1).any())

    def uncentred(self) -> "Layout":
        """The same with every centre back at 0."""
        if self.standardising is None:
            return self
        layout, centres = copy.copy(self), self.standardising.centres
        layout.constants = np.where(np.isin(range(len(self.constants)), centres), 0, self.constants)
        return layout

    def reported(self, theta: Any, fixed: float = 1.0) -> Any:
        """Theta for the terms as users give them. Without the `fixed` slopes this is linear."""
        if self.standardising is None:
            return theta
        return self.standardising.reported(theta, self.constants, fixed)

    def reported_covariance(self, covariance: np.ndarray) -> np.ndarray:
        return self.reported(self.reported(covariance, 0.0).swapaxes(-1, -2), 0.0)

    def theta_of(self, reported: Any) -> Any:
        if self.standardising is None:
            return reported
        return self.standardising.theta(reported, self.constants)

    def natural(self, theta: Any) -> Any:
        return transforms.each("constrain", self.ranges, self.reported(theta))

    def unconstrained(self, values: Any) -> Any:
        return self.theta_of(transforms.each("unconstrain", self.ranges, values))

    def log_slopes(self, theta: Any) -> Any:
        """The log of the derivative of each natural parameter in its reported entry of theta."""
        return transforms.each("log_slope", self.ranges, self.reported(theta))

    def params(self, theta: Any) -> Params:
        return self.unflatten(self.natural(theta))

    def unit(self, line: int, setting: Setting = ()) -> Unit:
        for stack in self.stacks(True):
            for at in np.flatnonzero(stack.lines == line):
                constants = self.constants[stack.constants[at]]
                return Unit(stack.form, stack.index[at], constants, stack.causes[at], dict(setting))
        raise LookupError("Every risk of this line was dropped.")

    def each_line(self, function: Callable, theta: Theta, covariates: Any, *by_line: Any) -> Any:
        """function(life, line, *arguments) for every line, along a first axis."""
        stacks, results = self.stacks(True), []
        for stack in stacks:

            def one(local: Any, constants: Any, x: Any, *rest: Any, form: Any = stack.form) -> Any:
                return function(form.life(local, constants, x), *rest)

            x, *rest = (covariates or {}, *by_line)
            if len(stacks) > 1:
                x, *rest = jax.tree.map(lambda x, lines=stack.lines: x[lines], (x, *rest))
            given = stack.gather(theta), self.constants[stack.constants], x, stack.lines
            results.append(jax.vmap(one)(*given, *rest))
        if len(stacks) == 1:
            return results[0]
        order = np.argsort(np.concatenate([stack.lines for stack in stacks]))
        return jax.tree.map(lambda *parts: jnp.concatenate(parts)[order], *results)

    def each_contribution(
        self, stack: Stack, function: Callable, rows: Prepared, *thetas: Any
    ) -> Any:
        """function(*locals, constants, rows) for every contribution of a stack."""
        mine = self.constants[stack.constants], rows.select(stack.lines, stack.causes)
        return loops.each_of(function, *map(stack.gather, thetas), *mine)

    def is_separate(self, coupled: bool) -> bool:
        """Whether no two contributions share a parameter."""
        used = np.concatenate([stack.index.ravel() for stack in self.stacks(coupled)]).tolist()
        return len(set(used)) == len(used)

    def log_likelihood(self, theta: Theta, rows: Prepared) -> Float[Array, ""]:
        stacks = self.stacks(rows.coupled())
        each = [self.each_contribution(x, x.form.log_likelihood, rows, theta) for x in stacks]
        return total([values.sum() for values in each])

    def score(self, theta: Theta, rows: Prepared) -> Theta:
        score = jnp.zeros(self.size)
        for stack in self.stacks(rows.coupled()):
            if stack.index.size:
                local = functools.partial(_differentiated, derivatives.gradient, stack.form)
                score += stack.scatter(self.each_contribution(stack, local, rows, theta), self.size)
        return score

    def second_order(self, theta: Theta, rows: Prepared) -> tuple[Array, Theta, Array]:
        """The log-likelihood, with its gradient and its Hessian in theta."""
        value, score, hessian = jnp.zeros(()), jnp.zeros(self.size), jnp.zeros((self.size,) * 2)
        for stack in self.stacks(rows.coupled()):
            if not stack.index.size:
                value += self.each_contribution(stack, stack.form.log_likelihood, rows, theta).sum()
                continue
            local = functools.partial(_differentiated, derivatives.second_order, stack.form)
            values, scores, hessians = self.each_contribution(stack, local, rows, theta)
            value += values.sum()
            score += stack.scatter(scores, self.size)
            hessian = hessian.at[stack.index[:, :, None], stack.index[:, None]].add(hessians)
        return value, score, hessian

    def _everywhere(self, role: str) -> Bool[np.ndarray, " parameters"]:
        """The entries of theta that have this role in every contribution that reads them."""
        has, lacks = np.zeros(self.size, bool), np.zeros(self.size, bool)
        for stack in self.stacks(True):
            slots = getattr(stack.form, role)()
            for slot, index in enumerate(stack.index.T):
                (has if slot in slots else lacks)[index] = True
        return has & ~lacks

    @functools.cached_property
    def is_multiplier(self) -> Bool[np.ndarray, " parameters"]:
        """The parameters that do nothing but multiply cumulative hazards."""
        return self._everywhere("multipliers")

    @functools.cached_property
    def scaled_risks(self) -> dict[int, list[Risk]]:
        """Each rate or scale with its risks. If none of those has a failure, it has no MLE."""
        risks: dict[int, list[Risk]] = {}
        is_scale = self._everywhere("scales")
        for stack in self.stacks(True):
            for slot, positions in stack.form.scales().items():
                for line, causes, index in zip(stack.lines, stack.causes, stack.index, strict=True):
                    if is_scale[index[slot]]:
                        mine = [(int(line), int(causes[position])) for position in positions]
                        risks.setdefault(int(index[slot]), []).extend(mine)
        return risks

    def exposure(self, theta: Theta, rows: Prepared) -> tuple[Theta, Theta]:
        """`Form.exposure` over the whole sample. Use it where `is_multiplier` holds."""
        failures, exposure = jnp.zeros(self.size), jnp.zeros(self.size)
        for stack in self.stacks(rows.coupled()):
            if stack.form.multipliers():
                counts, amounts = self.each_contribution(stack, stack.form.exposure, rows, theta)
                failures += stack.scatter(counts, self.size)
                exposure += stack.scatter(amounts, self.size)
        return failures, exposure

    def starts(
        self, rows: Prepared, multipliers: bool = True, shift: Theta | None = None
    ) -> Float[Array, "starts parameters"]:
        """`Form.starts`. A shared parameter starts at the mean of its contributions' values."""
        stacks = [stack for stack in self.stacks(rows.coupled()) if stack.index.size]

        def of(stack: Stack) -> Array:
            function = functools.partial(stack.form.starts, multipliers)
            if shift is None:
                return self.each_contribution(stack, functools.partial(function, None), rows)
            return self.each_contribution(stack, function, rows, shift)

        found = list(map(of, stacks))
        count = max(starts.shape[1] for starts in found)
        sums, readers = jnp.zeros((count, self.size)), np.zeros(self.size)
        for stack, starts in zip(stacks, found, strict=True):
            cycled = jnp.tile(starts, (1, count, 1))[:, :count].swapaxes(0, 1)
            sums += jax.vmap(functools.partial(stack.scatter, size=self.size))(cycled)
            np.add.at(readers, stack.index, 1)
        means = sums / np.maximum(readers, 1)
        if not (shapes := self._shapes_to_widen(rows) & (readers > 1)).any():
            return means
        return jnp.vstack([means, jnp.where(shapes, 0.0, means[0])])

    def _shapes_to_widen(self, rows: Prepared) -> Bool[np.ndarray, " parameters"]:
        """Those that also get a start at 1, if they are shared.

        Tight lines that lie far apart are each far in a tail of their mean. There the chance of an
        interval, or a spacing, is 0 in floats.
        """
        takes_gaps = rows.interval is not None or self.objective is not None
        if not takes_gaps or self.is_multiplier.any() or self.needs_scatter(rows):
            return np.zeros(self.size, bool)
        return np.array([kind == POSITIVE for kind in self.ranges]) & ~self._everywhere("scales")


def disordered(layout: Layout, theta: Theta) -> list[Bool[Array, " sets"]]:
    """For each exchange, the sets that it would put in order."""
    return [exchange.is_wanted(theta, layout.constants) for exchange in layout.exchanges()]


def _differentiated(how: Any, form: Form, local: Array, constants: Any, rows: Prepared) -> Any:
    return how(lambda x: form.log_likelihood(x, constants, rows), local)
