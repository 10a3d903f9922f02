"""Estimates and intervals as users get them, and the Wald limits."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxlife._base.display import Columns, Result
from jaxlife._base.errors import warn
from jaxlife._base.labels import label_columns
from jaxlife._base.wrapper import Wrapper
from jaxlife._fitting.explain import irregularity
from jaxlife._intervals.confidence import Confidence
from jaxlife._numerics.arrays import Either, namespace
from jaxlife._numerics.monte_carlo import normal_limit
from jaxlife._quantities.target import Target

_ASYMPTOTIC = ("wald", "wald_log", "profile", "percentile", "studentized", "bca", "normal")


def tidy(target: Target, values: Mapping[str, np.ndarray]) -> Columns:
    """A table of (K,) columns, or of (R, K) ones with a replication column in front."""
    columns: dict[str, Any] = label_columns(target.labels, target.kind)
    shape = next(iter(values.values())).shape
    if len(shape) > 1:
        columns = {name: column * shape[0] for name, column in columns.items()}
        columns = {"replication": np.repeat(np.arange(shape[0]) + 1, shape[1]), **columns}
    return {**columns, **{name: np.ravel(column) for name, column in values.items()}}


def without_code(target: Target) -> Target:
    """Enough to label and shape finished figures. A user's lambda could not be pickled."""
    return target if target.items is None else dataclasses.replace(target, items=())


class Figures(NamedTuple):
    """The numbers of a result, each with a last axis in the order of its target's labels."""

    target: Target
    estimate: np.ndarray
    se: np.ndarray | None = None
    mc_se: Either = None  # of the limits, where there are any
    limits: Either = None  # with a first axis of 2
    used: Either = None  # the resamples behind the limits
    origin: Any = None  # `origin_of` the fit, for the replayed limits of one sample
    exact: bool = False  # the method replays, but these limits needed no replay

    def columns(self) -> dict[str, np.ndarray]:
        if self.limits is None:
            found = {"estimate": self.estimate, "se": self.se, "mc_se": self.mc_se}
            return {name: x for name, x in found.items() if x is not None}
        columns = {"estimate": self.estimate, "lower": self.limits[0], "upper": self.limits[1]}
        if self.mc_se is not None:
            columns |= {"lower_mc_se": self.mc_se[0], "upper_mc_se": self.mc_se[1]}
        return columns if self.used is None else columns | {"used": self.used}


class _Named(Result, Mapping, Wrapper[Figures]):
    """A result that is also a mapping: by parameter's name, or by a quantity's full label."""

    _target: Target
    _heading: str
    _remarks: list[str]

    def _by_name(self) -> Mapping[str, Any]:
        raise NotImplementedError

    def _named(self, values: np.ndarray, fixed: float | None = None) -> Any:
        if self._target.items is None:
            return self._target.shaped(values, fixed)
        return dict(zip(map(str, self._target.labels), np.moveaxis(values, -1, 0), strict=True))

    def __getitem__(self, name: str) -> Any:
        return self._by_name()[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._by_name())

    def __len__(self) -> int:
        return len(self._by_name())

    def _title(self) -> str:
        return self._heading

    def _columns(self) -> Columns:
        return tidy(self._target, self._wrapped.columns())

    def _notes(self) -> list[str]:
        return self._remarks


class Estimates(_Named):
    """Point estimates with their errors. `estimates["c"]` is one parameter's array.

    Attributes:
        estimate: Shaped as `fit.params`; for quantities, an array in the order of the table.
        se: The standard errors, likewise; None where the method gives none.
        mc_se: The Monte Carlo errors, likewise; None where nothing was simulated.
    """

    def __init__(
        self,
        heading: str,
        target: Target,
        estimate: np.ndarray,
        se: np.ndarray | None = None,
        mc_se: np.ndarray | None = None,
        notes: list[str] | None = None,
    ) -> None:
        self._heading, self._target, self._remarks = heading, without_code(target), notes or []
        self._wrapped = Figures(self._target, estimate, se, mc_se)
        self.estimate = target.shaped(estimate)
        self.se, self.mc_se = (None if x is None else target.shaped(x, 0.0) for x in (se, mc_se))

    def _by_name(self) -> Mapping[str, Any]:
        return self._named(self._wrapped.estimate)


class Intervals(_Named):
    """Interval estimates. `intervals["c"]` is that parameter's array with a last axis of 2.

    A limit that does not exist is the end of the range, such as 0 or infinity. One that could not
    be found is NaN.

    Attributes:
        method: The name of the method.
        level: The confidence or credible level.
        side: "both"; or "lower" or "upper", and then the other limit is the end of the range.
        estimate: Shaped as `fit.params`; for quantities, an array in the order of the table.
        lower: The lower limits, likewise.
        upper: The upper limits, likewise.
    """

    def __init__(
        self,
        method: str,
        confidence: Confidence,
        target: Target,
        estimate: np.ndarray,
        limits: np.ndarray,
        mc_se: np.ndarray | None = None,
        notes: list[str] | None = None,
        used: np.ndarray | None = None,
        origin: Any = None,
        exact: bool = False,
    ) -> None:
        """`limits` and their `mc_se` have a leading axis of 2."""
        self.method, self._target = method, without_code(target)
        self.level, self.side = confidence
        self._heading, self._remarks = confidence.title(method), notes or []
        limits, mc_se = confidence.in_ranges(limits, target.ranges), confidence.opened(mc_se, 0, 0)
        if method in _ASYMPTOTIC:
            for note in irregularity(target.layout):
                self._remarks = [*self._remarks, note]
                warn(note)
        self._wrapped, self._limits = (
            Figures(self._target, estimate, None, mc_se, limits, used, origin, exact),
            limits,
        )
        self.estimate, self.lower, self.upper = map(target.shaped, (estimate, *limits))

    def _by_name(self) -> Mapping[str, Any]:
        lower, upper = map(self._named, self._limits)
        both = jax.tree.map(lambda *ends: np.stack(ends, -1), lower, upper)
        # JAX sorts a dict's keys, and they should stay in the table's order.
        return {name: both[name] for name in lower} if isinstance(lower, dict) else both


def wald_limits(
    method: str, level: Any, target: Target, linked: np.ndarray, se: np.ndarray
) -> np.ndarray:
    """(2, ..., K): "wald" is symmetric on the natural scale, "wald_log" on the linked one."""
    z = normal_limit(level) * np.array([-1.0, 1.0]).reshape(2, *[1] * linked.ndim)
    if method == "wald_log":
        return target.natural(linked + z * se)
    with np.errstate(invalid="ignore"):
        limits = target.natural(linked) + z * target.natural_se(linked, se)
    return cut_to_range(target, limits)


def cut_to_range(target: Target, limits: Either) -> Either:
    if target.items is None:  # as the literature prints them, even below 0
        return limits
    return namespace(limits).clip(
        limits, *np.array([(kind.lower, kind.upper) for kind in target.ranges]).T
    )
