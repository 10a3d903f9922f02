"""Give each free parameter of a model its prior."""

import dataclasses
import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import jax
import numpy as np
from jaxtyping import Bool, Float

from jaxlife._base.errors import InputError, quoted, unknown
from jaxlife._base.labels import Label
from jaxlife._base.wrapper import unwrap
from jaxlife._numerics.arrays import Either, namespace
from jaxlife._numerics.transforms import POSITIVE, REAL, UNIT, Range
from jaxlife._priors.densities import (
    Elementwise,
    Flat,
    Formula,
    Joint,
    LogFlat,
    Prior,
    Uniform,
    trace_prior,
)
from jaxlife._priors.text import EVERY, parse_prior, parse_rule
from jaxlife._runtime.traced import Traced

PriorLike = Prior | Joint | str | Sequence[Any] | Mapping[str, Any]


class Parameters(Protocol):
    """What a prior needs to know of a model's layout."""

    labels: Sequence[Label]
    ranges: Sequence[Range]

    def unflatten(self, values: Any, fixed: float | None = None) -> Any: ...


class StaticPrior(NamedTuple):
    """All of a prior but its numbers: priors that differ only in their numbers share programs."""

    formulas: tuple[Formula, ...]
    ranges: tuple[Range, ...]  # where each can lie; under a uniform prior, as a share of its range
    narrowed: tuple[bool, ...]  # by the prior
    joint: tuple[Traced, ...]

    def log_density(self, index: int, free: Either, numbers: Either) -> Either:
        """That of unconstrained values, under this parameter's formula with these two numbers.

        It is NaN under a user's function.
        """
        kind, formula, xp = self.ranges[index], self.formulas[index], namespace(free)
        if isinstance(formula, Elementwise):
            return xp.full(free.shape, np.nan)
        return formula(kind.constrain(free), log_of(kind, free), *numbers) + kind.log_slope(free)


def log_of(kind: Range, free: Either) -> Either:
    """The log of `kind.constrain(free)`, which stays exact where that underflows."""
    xp = namespace(free)
    if kind.lower != 0:
        return xp.log(kind.constrain(free))
    return free if kind == POSITIVE else np.log(kind.upper) - xp.logaddexp(0.0, -free)


@functools.partial(
    jax.tree_util.register_dataclass,
    data_fields=["numbers"],
    meta_fields=["labels", "priors", "ranges", "joint", "static", "is_improper"],
)
@dataclasses.dataclass(frozen=True)
class BoundPrior:
    """A prior for each of P free parameters; None for one that has only a joint prior."""

    labels: tuple[Label, ...]
    priors: tuple[Prior | None, ...]
    ranges: tuple[Range, ...]
    joint: tuple[Joint, ...]
    static: StaticPrior
    is_improper: tuple[bool, ...]  # known not to integrate. Nothing is known under a joint prior.
    numbers: Float[Either, "2 parameters"] = dataclasses.field(compare=False)

    @property
    def improper(self) -> Bool[np.ndarray, " parameters"]:
        return np.array(self.is_improper)

    def for_kernel(self) -> "BoundPrior":
        """Without what would compile its numbers in. Of each range, only the sign is kept."""
        signs = tuple(REAL if kind.lower < 0 else POSITIVE for kind in self.ranges)
        return dataclasses.replace(self, labels=(), priors=(), ranges=signs, joint=())

    def __str__(self) -> str:
        if len(set(self.priors)) == 1:
            parts = [str(self.priors[0])] if self.priors[0] else []
        else:
            pairs = list(zip(self.labels, self.priors, strict=True))
            varied = {
                a.name for a, p in pairs if any(a.name == b.name and p != q for b, q in pairs)
            }
            texts = (f"{a if a.name in varied else a.name}={p}" for a, p in pairs if p)
            parts = list(dict.fromkeys(texts))
        return "; ".join([*parts, *map(str, self.joint)])


def bind(spec: PriorLike, layout: Parameters) -> BoundPrior:
    """Check a user's prior against a model. The rule that names a parameter most closely wins."""
    if not layout.labels:
        raise InputError("Every parameter of the model is fixed, so there is no posterior.")
    items = list(spec) if isinstance(spec, list | tuple) else [spec]
    joint = tuple(item for item in items if isinstance(item, Joint))
    spellings = _spellings(layout.labels)
    given: list[dict[int, Prior]] = [{} for _ in layout.labels]  # by closeness
    for item in items:
        for subject, value in () if isinstance(item, Joint) else _rules(item):
            for index, closeness, prior in _matches(subject, value, layout, spellings):
                if given[index].setdefault(closeness, prior) != prior:
                    raise InputError(
                        f"{layout.labels[index]} gets two priors, {given[index][closeness]} and "
                        f"{prior}. Give it one."
                    )
    missing = [str(label) for label, found in zip(layout.labels, given, strict=True) if not found]
    if missing and not joint:
        raise InputError(
            f"No prior is given for {', '.join(missing[:10])}. Give each one, or add a prior "
            f"without a name ({EVERY!r} in a dict) for all the rest."
        )
    priors = tuple(found[max(found)] if found else None for found in given)
    traced = {prior: unwrap(prior or Flat()) for prior in dict.fromkeys(priors)}
    ranges, shapes, numbers, improper = [], [], [], []
    for label, kind, one, found in zip(layout.labels, layout.ranges, priors, given, strict=True):
        own, uniform = traced[one], isinstance(one, Uniform)
        ranges.append(both := _within(label, kind, one, own.support, any(found)) if one else kind)
        shapes.append((own.formula, UNIT if uniform else both, both != kind))
        numbers.append((both.lower, both.upper) if uniform else own.numbers or (0.0, 0.0))
        improper.append(not joint and own.is_improper(both))
    example = layout.unflatten(np.ones(len(priors)))
    formulas, kinds, narrowed = zip(*shapes, strict=True)
    static = StaticPrior(formulas, kinds, narrowed, tuple(trace_prior(x, example) for x in joint))
    described = tuple(layout.labels), priors, tuple(ranges), joint
    return BoundPrior(*described, static, tuple(map(bool, improper)), np.array(numbers).T)


def _rules(item: Any) -> list[tuple[str, Any]]:
    if isinstance(item, str):
        return [parse_rule(item)]
    return list(item.items()) if isinstance(item, Mapping) else [(EVERY, _as_prior(item))]


def _as_prior(value: Any) -> Prior:
    if isinstance(value, str):
        return parse_prior(value)
    if isinstance(value, Joint):
        raise InputError("A Joint prior is for all parameters: give it alone, or in a list.")
    if not isinstance(value, Prior):
        raise InputError(
            f"Expected a prior, such as jl.priors.Gamma(2, 0.5) or 'gamma(2,0.5)', not "
            f"{quoted(value)}. Wrap a function in jl.priors.LogDensity or jl.priors.Joint."
        )
    return value


def _spellings(labels: Sequence[Label]) -> dict[str, dict[int, int]]:
    """Every way to name parameters, with the index of each one named and how closely.

    Labels may hold commas and brackets, so a subject is looked up and never taken apart.
    """
    found: dict[str, dict[int, int]] = {}
    for index, label in enumerate(labels):
        name, line, cause = label
        ways = {EVERY: 0, name.partition("[")[0]: 1, name: 1}
        if line is not None and cause is not None:
            ways |= {f"{name}[{line},{EVERY}]": 2, f"{name}[{EVERY},{cause}]": 2}
        if str(label) not in ways or "[" in name:
            ways[str(label)] = 3
        for way, closeness in ways.items():
            found.setdefault(way, {})[index] = closeness
    return found


def _matches(
    subject: Any, value: Any, layout: Parameters, spellings: Mapping[str, Mapping[int, int]]
) -> Iterator[tuple[int, int, Prior]]:
    named = None
    if isinstance(subject, str):
        named = spellings.get(subject) or spellings.get(subject.replace(", ", ","))
    if named is None:
        raise unknown("free parameter in the prior,", subject, spellings)
    if not isinstance(value, list | tuple):
        prior = _as_prior(value)
        yield from ((index, closeness, prior) for index, closeness in named.items())
        return
    places = layout.unflatten(np.arange(len(layout.labels), dtype=float), np.nan)
    if not isinstance(places, Mapping) or not isinstance(places.get(subject), np.ndarray):
        raise InputError(f"{subject} takes one prior, not a list.")
    shape = places[subject].shape
    flat = _flattened(value, shape) or _flattened(value, tuple(n for n in shape if n != 1))
    if flat is None:
        raise InputError(f"{subject} takes one prior, or lists of them in the shape {shape}.")
    for place, entry in zip(places[subject].ravel(), flat, strict=True):
        if not np.isnan(place):
            yield int(place), 1, _as_prior(entry)


def _flattened(value: Any, shape: tuple[int, ...]) -> list | None:
    """The entries of nested lists, or None if they do not have this shape."""
    level = [value]
    for size in shape:
        if not all(isinstance(part, list | tuple) and len(part) == size for part in level):
            return None
        level = [entry for part in level for entry in part]
    return None if any(isinstance(entry, list | tuple) for entry in level) else level


def _within(label: Label, kind: Range, prior: Prior, support: Range, named: bool) -> Range:
    both = Range(max(kind.lower, support.lower), min(kind.upper, support.upper))
    if both.lower >= both.upper:
        raise InputError(f"{label} must be {kind}, where the prior {prior} has no mass.")
    # A prior meant for rates and shapes must not rule out a negative slope in passing.
    unasked = not named and not isinstance(prior, Uniform)
    if kind.lower < both.lower and (unasked or isinstance(prior, LogFlat)):
        raise InputError(
            f"{label} can be negative, which the prior {prior} rules out. Give it a prior of its "
            f"own, such as '{label.name}=normal(0,10)'."
        )
    if isinstance(prior, Flat) and np.isinf([kind.lower, kind.upper]).sum() == 1:
        raise InputError(
            f"{label} must be {kind}, and a flat prior on such a parameter often gives an "
            "improper posterior. Use log_flat, or uniform(lower,upper)."
        )
    return both
