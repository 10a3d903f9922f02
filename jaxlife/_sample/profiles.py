"""Stress that changes in time, and the columns that carry it.

A profile travels as ordinary covariate columns that are constant within a line, so that whatever
moves covariates moves it too. The column of its own name holds one of its levels. Further columns,
whose names have a `MARK`, hold the later levels and the times of change, or a ramp's two numbers.
"""

import dataclasses
import itertools
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from jaxlife._base import checks, limits
from jaxlife._base.errors import InputError, quoted
from jaxlife._base.factors import Factors, labelled

MARK = "\x1f"


@dataclasses.dataclass(frozen=True)
class Profile:
    """Make one with `jl.stress.steps` or `jl.stress.ramp`."""

    levels: tuple[float, ...]
    at: tuple[float, ...] = ()
    rate: float = 0.0

    def __str__(self) -> str:
        levels, at = (",".join(f"{x:.10g}" for x in xs) for xs in (self.levels, self.at))
        if self.rate:
            return f"ramp {self.rate:.10g}" + f" start={levels}" * any(self.levels)
        return f"steps {levels} at={at}" if at else levels

    def __repr__(self) -> str:
        return f"<Profile {self}>"


def _numbers(name: str, given: Any) -> tuple[float, ...]:
    single = isinstance(given, str) or not isinstance(given, Iterable)
    listed = [given] if single or getattr(given, "shape", None) == () else given
    first = itertools.islice(listed, limits.STAGES + 1)
    return tuple(checks.number(f"Each of {name}", x) for x in first)


def steps(levels: Sequence[float], at: Sequence[float]) -> Profile:
    """A stress that stays at each level in turn. A failure at a change has the old stress.

    Args:
        levels: The stress in each stage.
        at: The times at which the stress changes. There is one fewer than there are levels.

    Examples:
        >>> print(jl.stress.steps([2, 3, 4], at=[250, 350]))
        steps 2,3,4 at=250,350
    """
    values, times = _numbers("levels", levels), _numbers("at", at)
    checks.whole("The number of levels", len(values), 1, limits.STAGES)
    if len(times) != len(values) - 1:
        raise InputError(
            f"There are {len(values)} levels and {len(times)} times in at. Give one time for each "
            f"change of stress, so {len(values) - 1} in all."
        )
    if any(later <= earlier for earlier, later in itertools.pairwise((0.0, *times))):
        raise InputError(f"The times in at must be above 0 and increase, not {quoted(times)}.")
    return Profile(values, times)


def ramp(rate: float, start: float = 0.0) -> Profile:
    """A stress of start + rate * time.

    Args:
        rate: The rise in each unit of time, above 0.
        start: The stress at time 0.

    Examples:
        >>> print(jl.stress.ramp(0.1, start=5))
        ramp 0.1 start=5
    """
    return Profile((checks.number("start", start),), (), checks.positive("rate", rate))


def parse_profile(text: str) -> Profile:
    """The inverse of `str`. The text is parsed, never evaluated."""
    kind, *words = text.lower().replace(", ", ",").split() or [""]
    try:
        if not words:
            return Profile((checks.number("A stress", float(kind)),))
        first, *rest = ([float(x) for x in word.rpartition("=")[2].split(",")] for word in words)
        form = kind, *(word.rpartition("=")[0] for word in words)
        if form == ("steps", "", "at"):
            return steps(first, *rest)
        if form in (("ramp", ""), ("ramp", "", "start")) and all(
            len(x) == 1 for x in (first, *rest)
        ):
            return ramp(first[0], *(x[0] for x in rest))
    except ValueError as error:
        if isinstance(error, InputError):
            raise
    raise InputError(
        f"Cannot read the stress {quoted(text)}. Write 'steps 2,3,4 at=250,350', or "
        "'ramp 0.5 start=1'."
    )


def as_profiles(given: Any) -> list[Profile] | None:
    """One, or one a line, if a covariate's value holds any. A study file has them as dicts."""

    def one(x: Any) -> Profile:
        if isinstance(x, Mapping) and set(x) == {"steps", "at"}:
            return steps(x["steps"], x["at"])
        if isinstance(x, Mapping) and set(x) in ({"ramp"}, {"ramp", "start"}):
            return ramp(x["ramp"], x.get("start", 0))
        if isinstance(x, Mapping):
            raise InputError(
                f"A stress is {{steps = [2, 3], at = [250]}} or {{ramp = 0.5, start = 1}}, "
                f"not {quoted(x)}."
            )
        return x if isinstance(x, Profile) else Profile((checks.number("A stress", x),))

    listed = given if isinstance(given, list | tuple) else [given]
    return list(map(one, listed)) if any(isinstance(x, Profile | Mapping) for x in listed) else None


def stage_name(name: str, stage: int) -> str:
    return f"{name}{MARK}{stage:03d}" if stage else name


def is_carrier(name: str) -> bool:
    """Whether a column only carries part of a profile."""
    return MARK in name


def changing(covariates: Iterable[str]) -> list[str]:
    """The columns that have a profile."""
    owners = (name.partition(MARK)[0] for name in covariates if is_carrier(name))
    return sorted(set(filter(None, owners)))


def profile_columns(covariates: Collection[str]) -> list[str]:
    """Those that are the same in all the rows of a line."""
    return [*changing(covariates), *filter(is_carrier, covariates)]


def change_times(covariates: Mapping[str, Any]) -> list[Any]:
    return [covariates[name] for name in sorted(covariates) if name.startswith(MARK)]


def ramp_of(name: str, covariates: Mapping[str, Any]) -> tuple[Any, Any] | None:
    """Its start and its rate."""
    start, rate = (covariates.get(f"{name}{MARK}{part}") for part in ("start", "rate"))
    return None if rate is None else (start, rate)


def encoded(profiles: Mapping[str, Sequence[Profile]]) -> dict[str, np.ndarray]:
    """Columns with one value, or one a line. The steps of all covariates share their changes."""
    counts = {len(each) for each in profiles.values()} - {1}
    if len(counts) > 1:
        raise InputError("Give each stress one profile for all lines, or one for each line.")
    lines = max(counts, default=1)
    every = {name: list(each) * (lines // len(each)) for name, each in profiles.items()}
    changes = [sorted({t for each in every.values() for t in each[i].at}) for i in range(lines)]
    stages, columns = 1 + max(map(len, changes)), dict[str, Any]()
    checks.whole("The number of stages", stages, 1, limits.STAGES)
    for name, each in every.items():
        # For a ramp this column only centres terms. It is near the start in any unit of time.
        columns[name] = [x.levels[0] + min(x.rate, abs(x.levels[0]) or 1.0) for x in each]
        if any(profile.rate for profile in each):
            if stages > 1:
                raise InputError(
                    "One sample cannot have both steps and ramps. Give the ramp as small steps."
                )
            columns[f"{name}{MARK}start"] = [profile.levels[0] for profile in each]
            columns[f"{name}{MARK}rate"] = [profile.rate for profile in each]
        for stage in range(1, stages):
            # A line with fewer changes repeats its last, in stages that take no time.
            times = [own[min(stage, len(own)) - 1] if own else 1.0 for own in changes]
            columns[stage_name("", stage)] = times
            columns[stage_name(name, stage)] = [
                x.levels[np.searchsorted(x.at, t, "right")]
                for x, t in zip(each, times, strict=True)
            ]
    return {name: np.array(values, float) for name, values in columns.items()}


def expanded(covariates: Mapping[str, Any]) -> dict[str, Any]:
    """A user's covariates, with each profile as its columns."""
    found = {name: as_profiles(value) for name, value in covariates.items()}
    profiles = {name: each for name, each in found.items() if each}
    return {**covariates, **(encoded(profiles) if profiles else {})}


def decoded(name: str, setting: Mapping[str, float]) -> Profile:
    if line := ramp_of(name, setting):
        return Profile((float(line[0]),), (), float(line[1]))
    levels, at = [float(setting[name])], list[float]()
    for stage, time in enumerate(change_times(setting), 1):
        if (level := float(setting[stage_name(name, stage)])) != levels[-1]:
            levels, at = [*levels, level], [*at, float(time)]
    return Profile(tuple(levels), tuple(at))


def shown(covariates: Mapping[str, np.ndarray], factors: Factors) -> dict[str, np.ndarray]:
    """Columns as users read them: levels by their labels, and profiles in words."""
    columns = labelled({n: x for n, x in covariates.items() if not is_carrier(n)}, factors)
    if names := changing(covariates):
        parts = [name for name in covariates if is_carrier(name) or name in names]
        table = np.stack([covariates[name] for name in parts], 1)
        rows, index = np.unique(table, axis=0, return_inverse=True)
        for name in names:
            words = [str(decoded(name, dict(zip(parts, row, strict=True)))) for row in rows]
            columns[name] = np.array(words, object)[index.ravel()]
    return columns


def reached(covariates: Mapping[str, np.ndarray], time: np.ndarray) -> dict[str, np.ndarray]:
    """The columns, with each ramp's own at the level that it has by these times."""
    lines = {name: ramp_of(name, covariates) for name in changing(covariates)}
    return {**covariates, **{name: x[0] + x[1] * time for name, x in lines.items() if x}}


def every_level(covariates: Mapping[str, np.ndarray]) -> tuple[dict[str, np.ndarray], int]:
    """Plain columns, with the units repeated so many times: once for each stage of their stress."""
    names = changing(covariates)
    stages = max(1 + len(change_times(covariates)), 2 if names else 1)

    def at(name: str, stage: int) -> np.ndarray:
        if line := ramp_of(name, covariates):
            return line[0] + (covariates[name] - line[0]) / (1 + stage)
        return covariates.get(stage_name(name, stage), covariates[name])

    plain = [name for name in covariates if not is_carrier(name)]
    if not names:
        return dict(covariates), 1
    return {name: np.concatenate([at(name, i) for i in range(stages)]) for name in plain}, stages
