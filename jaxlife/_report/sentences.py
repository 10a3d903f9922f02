"""Estimates and their limits, said in sentences."""

import decimal
import math
import re
from collections.abc import Iterable, Iterator

import numpy as np

from jaxlife._base.display import in_words
from jaxlife._base.labels import Label
from jaxlife._base.wrapper import unwrap
from jaxlife._intervals.results import Intervals
from jaxlife._model.description import short_label
from jaxlife._model.layout import Layout
from jaxlife._plots.strata import last_time
from jaxlife._sample.records import Records

_SHARE, _TIME, _RATE, _NUMBER = "share", "time", "rate", "number"
_SUBJECTS = {
    "quantile": ("B{percent} life{units}, the time by which {percent}% fail,", _TIME),
    "reliability": ("The reliability at {time}{units}", _SHARE),
    "hazard": ("The failure rate at {time}{units}", _RATE),
    "incidence": ("The share that fail of {cause} by {time}{units}", _SHARE),
    "mean_residual_life": ("The mean life left at {time}{units}", _TIME),
    "acceleration_factor": ("The acceleration factor of B{percent} life{units}", _NUMBER),
}
_WITHOUT_ARGUMENT = {
    "mean_life": ("The mean life{units}", _TIME),
    "standard_deviation": ("The standard deviation of life{units}", _TIME),
    "cause_probability": ("The share that in the end fail of {cause}{units}", _SHARE),
}
_NAME = re.compile(r"(\w+)(?:\(([-+.e0-9]+)(?: \| ([-+.e0-9]+))?\))?(?: at (.+))?", re.DOTALL)
_MOST = 8


def number(value: float, digits: int = 3) -> str:
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:,.15g}" if 1e-4 <= abs(rounded) < 1e9 else f"{value:.{digits}g}"


def time_text(time: float, time_name: str | None, digits: int = 10) -> str:
    return f"{number(time, digits)} {time_name or ''}".rstrip()


def _digits(value: float, others: list[float]) -> int:
    """Three, or more where that many would not show how far the value is from the others."""
    gap = min((abs(value - x) for x in others if abs(value - x) > 0), default=math.inf)
    ratio = abs(value) / gap if math.isfinite(value) else 1
    return min(1 + math.ceil(math.log10(max(ratio, 100))), 10)


def _bound(value: float, digits: int, rounding: str) -> str:
    """Rounded to its safe side, or a bound of 89.96% would seem to meet a need of 90%."""
    context = decimal.Context(digits, rounding)
    return number(float(context.create_decimal(f"{value:.12g}")), digits)


def _scale(kind: str) -> int:
    return 100 if kind == _SHARE else 1


def _unbounded(found: Intervals) -> str:
    wanted = "limits were" if found.side == "both" else f"{found.side} bound was"
    return f"No {wanted} found."


def _limits(
    values: list[float], ends: tuple[float, float], kind: str, unit: str
) -> tuple[str, str]:
    """An estimate, and those of its two limits that lie inside the range."""
    shown = [(_scale(kind) * x, _digits(x, [*values, *ends])) for x in values]
    estimate, lower, upper = (number(*x) for x in shown)
    has_lower, has_upper = (ends[0] < x < ends[1] for x in values[1:])
    limits = ""
    if has_lower and has_upper:
        limits = f"between {lower}{unit * (kind == _SHARE)} and {upper}{unit}"
    elif has_lower:
        limits = f"at least {_bound(*shown[1], decimal.ROUND_FLOOR)}{unit}"
    elif has_upper:
        limits = f"at most {_bound(*shown[2], decimal.ROUND_CEILING)}{unit}"
    return estimate + unit, limits


def _subject(
    label: Label, layout: Layout, time_name: str | None, covariates: Iterable[str]
) -> tuple[str, str]:
    """The start of a sentence on a quantity, and the kind of number that it is."""
    short, match = short_label(label, layout), _NAME.fullmatch(label.name)
    known = match and (_SUBJECTS if match[2] else _WITHOUT_ARGUMENT).get(match[1])
    if not match or not known or label.line not in layout.lines:
        return f"The value of {short}", _NUMBER
    (form, kind), point = known, float(match[2] or 0)
    among = [f"line {short.line}"] * bool(short.line)
    names = "|".join(map(re.escape, covariates))  # a factor's level may hold " at " too
    settings = re.split(f" at (?=(?:{names})=)", match[4]) if match[4] else []
    among += [re.sub(f"(^| against )({names})=", r"\1\2 = ", x) for x in settings]
    units = f" for {in_words(among)}" if among else ""
    units += f", among units alive at {time_text(float(match[3]), time_name)}," if match[3] else ""
    if "{cause}" not in form and short.cause:
        units += f" (if only {short.cause} acted)"
    time = time_text(point, time_name) if time_name else f"time {number(point, 10)}"
    words = {"units": units, "cause": label.cause or "any cause", "time": time}
    return form.format(percent=f"{100 * point:.8g}", **words), kind


def of_intervals(
    found: Intervals, estimates: np.ndarray, time_name: str | None, records: Records
) -> Iterator[str]:
    """A sentence for each of the first few numbers."""
    figures, level = unwrap(found), f"{100 * found.level:g}%"
    target, longest, beyond = figures.target, last_time(records), False
    for index, label in enumerate(target.labels[:_MOST]):
        subject, kind = f"The parameter {short_label(label, target.layout)}", _NUMBER
        if target.items is not None:
            subject, kind = _subject(label, target.layout, time_name, records.covariates)
        values = [float(x) for x in (estimates[index], *figures.limits[:, index])]
        ends = target.ranges[index].lower, target.ranges[index].upper
        unit = {
            _SHARE: "%",
            _TIME: f" {time_name}" if time_name else "",
            _RATE: f" (1/{time_name})" if time_name else "",
        }.get(kind, "")
        estimate, limits = _limits(values, ends, kind, unit)
        sure = "probability" if found.method == "equal_tail" else "confidence"
        first = "has no estimate" if np.isnan(values[0]) else f"is estimated at {estimate}"
        first = "is estimated to be infinite" if np.isinf(values[0]) else first
        if limits and found.side != "both" and figures.mc_se is not None:
            error = figures.mc_se[int(found.side == "upper"), index] * _scale(kind)
            limits += f", with a Monte Carlo error of {number(error, 1)}{unit}" * bool(error > 0)
        second = f"With {level} {sure} it is {limits}." if limits else _unbounded(found)
        age = _time_in(label) if label.name.startswith("mean_residual_life") else 0
        beyond |= kind == _TIME and age + values[0] > longest
        beyond |= kind in (_SHARE, _RATE) and _time_in(label) > longest
        yield f"{subject} {first}. {second}"
    if len(target.labels) > _MOST:
        yield f"The tables give {len(target.labels) - _MOST:,} more such figures."
    if beyond:
        yield "Figures that reach beyond the times in the data assume that the model holds there."


def _time_in(label: Label) -> float:
    match = _NAME.fullmatch(label.name)
    return float(match[2]) if match and match[2] else math.inf
