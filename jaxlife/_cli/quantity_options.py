"""The options that ask for reliabilities, quantiles and comparisons of lines."""

import argparse
import itertools
import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import jaxlife as jl
from jaxlife._base import checks
from jaxlife._base.errors import InputError, quoted
from jaxlife._base.labels import position
from jaxlife._cli import model_options

if TYPE_CHECKING:
    from jaxlife._quantities.target import Quantity
    from jaxlife._sample.sample import Sample

_ASKING = (
    *("times", "quantiles", "mean_life", "mean_residual_life", "standard_deviation"),
    *("cause_probabilities", "contrast", "acceleration", "stress_strength"),
)


def add_quantity_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("quantities")
    group.add_argument(
        "--times",
        action="append",
        default=[],
        metavar="T,T",
        help="report reliability, hazard and each cause's incidence at these times, in the unit "
        "after --time-unit divides them",
    )
    group.add_argument(
        "--quantiles",
        action="append",
        default=[],
        metavar="P,P",
        help="report the times by which these shares have failed: 0.1 is B10",
    )
    group.add_argument("--mean-life", action="store_true", help="report the mean life")
    group.add_argument(
        "--age",
        type=float,
        help="with --times, also report the reliability of a unit that has lived to this age",
    )
    group.add_argument(
        "--mean-residual-life",
        action="append",
        default=[],
        metavar="AGE,AGE",
        help="report the mean life left at these ages",
    )
    group.add_argument(
        "--standard-deviation", action="store_true", help="report the standard deviation of life"
    )
    group.add_argument(
        "--acceleration",
        action="append",
        default=[],
        metavar="COLUMN=VALUE",
        help="report how many times shorter the median life is at this value than under --at",
    )
    group.add_argument(
        "--cause-probabilities",
        action="store_true",
        help="report the chance that each cause ends a unit's life",
    )
    group.add_argument(
        "--contrast",
        action="append",
        default=[],
        metavar="LINE,LINE",
        help="compare two lines: the chance that the first fails first, differences of the "
        "probabilities asked for, and ratios of the rest",
    )
    group.add_argument(
        "--stress-strength",
        action="append",
        default=[],
        metavar="STRENGTH,STRESS",
        help="report the chance that a strength, from the first line, exceeds a stress, from the "
        "second",
    )
    add_system_arguments(group)
    group.add_argument(
        "--at",
        action="append",
        default=[],
        metavar="COLUMN=VALUE",
        help="the value of a covariate, or a profile, at which to report the quantities; with "
        "several values, as in volts=10,20 or by repeating it, every combination is reported",
    )


def add_system_arguments(group: Any) -> None:
    group.add_argument(
        "--components", type=int, metavar="K", help="the strengths that meet one stress; default: 1"
    )
    group.add_argument(
        "--needed", type=int, metavar="S", help="how many of them must exceed it; default: 1"
    )


def system(arguments: argparse.Namespace, asked: bool, how: str) -> dict[str, int]:
    """The size of an s-out-of-k system, as `stress_strength` takes it."""
    sizes = {x: n for x in ("needed", "components") if (n := getattr(arguments, x)) is not None}
    if sizes and not asked:
        raise InputError(f"--{next(iter(sizes))} describes a system under stress. Add {how}.")
    return sizes


def numbers(option: str, texts: list[str], distinct: bool = True) -> list[float]:
    try:
        found = [float(part) for text in texts for part in text.split(",")]
    except ValueError:
        raise InputError(
            f"{option} takes numbers between commas, not {quoted(','.join(texts))}."
        ) from None
    return list(dict.fromkeys(found)) if distinct else found


def setting(
    option: str, items: list[str], sample: "Sample", rest: dict[str, Any] | None = None
) -> dict[str, Any]:
    """A value for each covariate: from the option's items, or else from `rest`."""
    given = (rest or {}) | model_options.setting(option, items, sample.factors)
    if set(given) != set(sample.covariates):
        raise InputError(
            f"{option} COLUMN=VALUE must give one value for each covariate of the model, and its "
            f"covariates are: {', '.join(sample.covariates) or 'none'}."
        )
    return given


def settings(option: str, items: list[str], sample: "Sample") -> list[dict[str, Any]]:
    """Every combination of the values that the items give."""
    values: dict[str, list[str]] = {}
    for item in items:
        name, _, text = (part.strip() for part in item.rpartition("="))
        whole = model_options.PROFILE.fullmatch(item) or not name
        whole = whole or text in sample.factors.get(name, ())  # a level may hold commas
        for one in [item] if whole else [f"{name}={part}" for part in text.split(",")]:
            (column,) = model_options.setting(option, [one], sample.factors)
            values.setdefault(column, []).append(one)
    checks.whole(
        f"The number of settings of {option}", math.prod(map(len, values.values())), 1, 100
    )
    found = [setting(option, list(x), sample) for x in itertools.product(*values.values())]
    return [one for index, one in enumerate(found) if one not in found[:index]]


def two_lines(option: str, text: str, labels: Iterable[str | None]) -> tuple[str, str]:
    """A label may hold commas, so the text is cut where both sides are labels, if anywhere."""
    cuts = [(text[:at].strip(), text[at + 1 :].strip()) for at, c in enumerate(text) if c == ","]
    if not cuts:
        raise InputError(f"{option} takes two lines, as in A,B, not {quoted(text)}.")
    return next(filter(set(labels).issuperset, cuts), cuts[0])


def _pairs(option: str, texts: list[str], sample: "Sample") -> list[tuple[str, str]]:
    if texts and len(sample.lines) < 2:
        raise InputError(f"{option} takes two lines of the data, which have only one.")
    pairs = list(dict.fromkeys(two_lines(option, text, sample.lines) for text in texts))
    for label in itertools.chain(*pairs):
        position("line", label, sample.lines)
    return pairs


def quantities(arguments: argparse.Namespace, sample: "Sample") -> list["Quantity"]:
    """What the options ask for, for `of=`; empty if they ask for nothing."""
    if arguments.age is not None and not arguments.times:
        raise InputError("--age needs --times, the later ages to which the unit should live.")
    sizes = system(arguments, bool(arguments.stress_strength), "--stress-strength STRENGTH,STRESS")
    if not any(getattr(arguments, name) for name in _ASKING):
        if arguments.at:
            raise InputError("--at needs a quantity to report, such as --quantiles 0.1.")
        return []
    every = settings("--at", arguments.at, sample)
    return [x for at in every for x in _at_one_setting(arguments, sample, at, sizes)]


def _at_one_setting(
    arguments: argparse.Namespace, sample: "Sample", at: dict[str, Any], sizes: dict[str, int]
) -> list["Quantity"]:
    times, shares = numbers("--times", arguments.times), numbers("--quantiles", arguments.quantiles)
    ages = numbers("--mean-residual-life", arguments.mean_residual_life)
    q, competing = jl.quantities, len(sample.causes) > 1
    if arguments.cause_probabilities and not competing:
        raise InputError("--cause-probabilities needs data with two or more causes.")

    asked = []  # each quantity, with the way in which lines are compared in it
    if times:
        asked.append((q.reliability(times, covariates=at), q.difference))
        asked.append((q.hazard(times, covariates=at), q.ratio))
    if arguments.age:
        asked.append((q.reliability(times, age=arguments.age, covariates=at), q.difference))
    if times and competing:
        asked.append((q.incidence(times, covariates=at), q.difference))
    if shares:
        asked.append((q.quantile(shares, covariates=at), q.ratio))
    if arguments.mean_life:
        asked.append((q.mean_life(covariates=at), q.ratio))
    if ages:
        asked.append((q.mean_residual_life(ages, covariates=at), q.ratio))
    if arguments.standard_deviation:
        asked.append((q.standard_deviation(covariates=at), q.ratio))
    if arguments.cause_probabilities:
        asked.append((q.cause_probability(covariates=at), q.difference))
    found = [quantity for quantity, _ in asked]
    if arguments.acceleration:
        test = setting("--acceleration", arguments.acceleration, sample, at)
        found.append(q.acceleration_factor(at, test))
    for pair in _pairs("--contrast", arguments.contrast, sample):
        found.append(q.fails_first(*pair, covariates=at))
        found += [contrast(quantity, *pair) for quantity, contrast in asked]
    systems = _pairs("--stress-strength", arguments.stress_strength, sample)
    found += [q.stress_strength(*pair, **sizes, covariates=at) for pair in systems]
    return found
