"""A model laid over a number of lines and causes: the static argument of every kernel.

Kernels see the free parameters as one unconstrained vector, `theta`. The likelihood is a sum over
*strands*. A strand is a line with all its causes, or with one cause where the causes share nothing.
It reads a few entries of theta, its *local* parameters. Strands of the same form make a *group*,
which is evaluated under one `vmap`. Where no two strands read the same entry, each is a small
problem of its own.
"""

import abc
import dataclasses
import functools
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlife._base.labels import Label, Labels
from jaxlife._families.family import Family
from jaxlife._families.law import Law
from jaxlife._model.covariates import Setting
from jaxlife._model.hazards import Life, only_cause, total
from jaxlife._model.likelihood import expected_failures, line_log_likelihood
from jaxlife._model.terms import Terms, select
from jaxlife._numerics import derivatives, transforms
from jaxlife._numerics.transforms import Range

Params = Any  # what users see: a name to an array, or any pytree for a regression


class Form(abc.ABC):
    """How a strand's local parameters make its hazards."""

    @abc.abstractmethod
    def life(self, local: Any, line: Any, covariates: Mapping[str, Array]) -> Life: ...

    @abc.abstractmethod
    def starts(self, terms: Terms, multipliers: bool = True) -> Array:
        """(S, Q): starting values for one strand's Q local parameters."""

    def multipliers(self) -> dict[int, list[int]]:
        """Each local parameter that only multiplies cumulative hazards, with their causes."""
        return {}

    def scales(self) -> dict[int, list[int]]:
        """Each local parameter that can alone push its causes' failures out of sight."""
        return {}

    def lacks_mle(self, terms: Terms) -> Any:
        return False

    def log_likelihood(self, local: Any, line: Any, terms: Terms) -> Array:
        return line_log_likelihood(functools.partial(self.life, local, line), terms)

    def exposure(self, local: Array, line: Any, terms: Terms) -> tuple[Array, Array]:
        """(Q,) each: a multiplier m enters the likelihood as m^failures exp(-m exposure).

        That holds for exact, right-censored and truncated rows whose causes are known. The
        entries of other parameters are 0.
        """
        found = self.exposures(local, line, terms)
        pairs = [found.get(slot, (jnp.zeros(()),) * 2) for slot in range(len(local))]
        return jnp.stack([pair[0] for pair in pairs]), jnp.stack([pair[1] for pair in pairs])

    def exposures(self, local: Any, line: Any, terms: Terms) -> dict[int, tuple[Array, Array]]:
        """The same as scalars, for the multipliers alone."""
        multipliers, part = self.multipliers(), terms.exact
        unit = [jnp.zeros(()) if i in multipliers else local[i] for i in range(len(local))]
        expected = expected_failures(self.life(unit, line, part.covariates), part)
        return {
            slot: (total([part.failed[c] for c in causes]), total([expected[c] for c in causes]))
            for slot, causes in multipliers.items()
        }


@dataclasses.dataclass(frozen=True, eq=False)
class Group:
    form: Form
    lines: np.ndarray  # (G,)
    causes: np.ndarray  # (G, K)
    index: np.ndarray  # (G, Q): where the local parameters stand in theta

    def terms(self, terms: Terms) -> Terms:
        return select(terms, self.lines, self.causes)

    def _in_order(self, size: int) -> bool:
        return np.array_equal(self.index.ravel(), np.arange(size))

    def gather(self, theta: Any) -> Any:
        """(..., G, Q) from (..., P). Most often that is a reshape, which costs nothing."""
        if self._in_order(theta.shape[-1]):
            return theta.reshape(*theta.shape[:-1], *self.index.shape)
        return theta[..., self.index]

    def scatter(self, values: Array, size: int) -> Array:
        """(P,) sums of (G, Q) values."""
        return (
            values.ravel() if self._in_order(size) else jnp.zeros(size).at[self.index].add(values)
        )

    def map(self, function: Any, theta: Array, terms: Terms) -> Any:
        """Apply function(local, line, terms) to every strand."""
        return jax.vmap(function)(self.gather(theta), self.lines, self.terms(terms))


class Layout(abc.ABC):
    """Equal layouts share compiled programs; labels play no part in that."""

    lines: Labels
    causes: Labels
    labels: Sequence[Label]  # of the entries of theta
    ranges: Sequence[Range]  # of the same
    families: Sequence[Sequence[Family]]  # [line][cause]
    _key: Hashable

    @abc.abstractmethod
    def groups(self, whole_lines: bool) -> list[Group]:
        """With `whole_lines`, a strand keeps its causes together even if they share nothing."""

    @abc.abstractmethod
    def flatten(self, params: Params) -> Any:
        """(P,): the free parameters, on the natural scale. It works on tracers."""

    @abc.abstractmethod
    def unflatten(self, values: Any, fixed: float | None = None) -> Params:
        """The inverse, for (..., P) values. Fixed parameters get their values, or `fixed`."""

    def without(self, cells: set[tuple[int, int]]) -> "Layout":
        """The same parameters, with these cells' hazards at 0: their limit without failures.

        Only a layout with `scaled_cells` is asked.
        """
        raise NotImplementedError

    def check_covariates(self, covariates: Mapping[str, np.ndarray]) -> None:
        """Refuse columns that are missing, or whose values the model cannot use."""
        return

    def check_setting(self, setting: Setting) -> None:
        """Refuse values of the covariates at which the model cannot be asked about a unit."""
        self.check_covariates({name: np.array([value]) for name, value in setting})

    def check_truth(self, truth: Params) -> None:
        """Refuse true values that a simulation would not use."""
        return

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Layout) and (self is other or self._key == other._key)

    def __hash__(self) -> int:
        return self._hash

    @functools.cached_property
    def _hash(self) -> int:
        return hash(self._key)

    def __getstate__(self) -> dict[str, Any]:
        """A hash is only good in the process that made it."""
        return {name: value for name, value in vars(self).items() if name != "_hash"}

    @property
    def size(self) -> int:
        return len(self.ranges)

    @property
    def multimodal(self) -> bool:
        return any(family._multimodal() for row in self.families for family in row)

    def natural(self, theta: Any) -> Any:
        return transforms.each("constrain", self.ranges, theta)

    def unconstrained(self, values: Any) -> Any:
        return transforms.each("unconstrain", self.ranges, values)

    def log_slopes(self, theta: Any) -> Any:
        """(..., P): the log of the derivative of each natural parameter in its entry of theta."""
        return transforms.each("log_slope", self.ranges, theta)

    def params(self, theta: Any) -> Params:
        return self.unflatten(self.natural(theta))

    def life(self, theta: Array, line: int, covariates: Mapping[str, Any] | None = None) -> Life:
        """The hazards of one line, at given values of the covariates."""
        group = next(group for group in self.groups(True) if line in group.lines)
        local = theta[group.index[list(group.lines).index(line)]]
        return group.form.life(local, jnp.asarray(line), covariates or {})

    def law(self, theta: Array, line: int, cause: int, covariates: Mapping[str, Any]) -> Law:
        """One line's and cause's family, with every one of its parameters."""
        (hazard,) = only_cause(self.life(theta, line, covariates), cause)
        family, values = hazard.law.family, dict(hazard.law.values)
        return Law(family, {n: values.get(n, hazard.log_multipliers[0]) for n in family.parameters})

    def is_separate(self, coupled: bool) -> bool:
        """Whether no two strands share a parameter."""
        used = np.concatenate([group.index.ravel() for group in self.groups(coupled)])
        return len(np.unique(used)) == len(used)

    def log_likelihood(self, theta: Array, terms: Terms) -> Array:
        groups = self.groups(terms.coupled())
        return total([group.map(group.form.log_likelihood, theta, terms).sum() for group in groups])

    def score(self, theta: Array, terms: Terms) -> Array:
        """(P,): the gradient of the log-likelihood in theta."""
        score = jnp.zeros(self.size)
        for group in self.groups(terms.coupled()):
            if group.index.size:
                local = functools.partial(_differentiated, derivatives.gradient, group.form)
                score += group.scatter(group.map(local, theta, terms), self.size)
        return score

    def second_order(self, theta: Array, terms: Terms) -> tuple[Array, Array, Array]:
        """The log-likelihood, its gradient (P,) and its Hessian (P, P) in theta."""
        value, score, hessian = jnp.zeros(()), jnp.zeros(self.size), jnp.zeros((self.size,) * 2)
        for group in self.groups(terms.coupled()):
            if not group.index.size:
                value += group.map(group.form.log_likelihood, theta, terms).sum()
                continue
            local = functools.partial(_differentiated, derivatives.second_order, group.form)
            values, scores, hessians = group.map(local, theta, terms)
            value += values.sum()
            score += group.scatter(scores, self.size)
            hessian = hessian.at[group.index[:, :, None], group.index[:, None]].add(hessians)
        return value, score, hessian

    def _everywhere(self, role: str) -> np.ndarray:
        """(P,): the entries of theta that have this role in every strand that reads them."""
        has, lacks = np.zeros(self.size, bool), np.zeros(self.size, bool)
        for group in self.groups(True):
            mine = np.isin(np.arange(group.index.shape[1]), list(getattr(group.form, role)()))
            has[group.index[:, mine]], lacks[group.index[:, ~mine]] = True, True
        return has & ~lacks

    @functools.cached_property
    def is_multiplier(self) -> np.ndarray:
        """(P,): the parameters that do nothing but multiply cumulative hazards."""
        return self._everywhere("multipliers")

    @functools.cached_property
    def scaled_cells(self) -> dict[int, list[tuple[int, int]]]:
        """Each rate or scale with its (line, cause) cells. If none has a failure, it has no MLE."""
        cells: dict[int, list[tuple[int, int]]] = {}
        is_scale = self._everywhere("scales")
        for group in self.groups(True):
            for slot, positions in group.form.scales().items():
                for line, causes, index in zip(group.lines, group.causes, group.index, strict=True):
                    if is_scale[index[slot]]:
                        mine = [(int(line), int(causes[position])) for position in positions]
                        cells.setdefault(int(index[slot]), []).extend(mine)
        return cells

    def exposure(self, theta: Array, terms: Terms) -> tuple[Array, Array]:
        """(P,) each: `Form.exposure` over the whole sample. Use it where `is_multiplier` holds."""
        failures, exposure = jnp.zeros(self.size), jnp.zeros(self.size)
        for group in self.groups(terms.coupled()):
            if group.form.multipliers():
                counts, amounts = group.map(group.form.exposure, theta, terms)
                failures += group.scatter(counts, self.size)
                exposure += group.scatter(amounts, self.size)
        return failures, exposure

    def starts(self, terms: Terms, multipliers: bool = True) -> Array:
        """(S, P): starting values; without `multipliers`, those are left for the caller to set.

        A shared parameter starts at the mean of its strands' values.
        """
        groups = [group for group in self.groups(terms.coupled()) if group.index.size]
        found = [
            jax.vmap(functools.partial(group.form.starts, multipliers=multipliers))(
                group.terms(terms)
            )
            for group in groups
        ]
        count = max(starts.shape[1] for starts in found)
        sums, readers = jnp.zeros((count, self.size)), np.zeros(self.size)
        for group, starts in zip(groups, found, strict=True):
            cycled = jnp.tile(starts, (1, count, 1))[:, :count].swapaxes(0, 1)
            sums += jax.vmap(functools.partial(group.scatter, size=self.size))(cycled)
            np.add.at(readers, group.index, 1)
        return sums / np.maximum(readers, 1)


def _differentiated(how: Any, form: Form, local: Array, line: Any, terms: Terms) -> Any:
    return how(lambda x: form.log_likelihood(x, line, terms), local)
