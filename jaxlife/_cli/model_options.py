"""The options that describe a model and its true values."""

import argparse
import contextlib
import json
import re
from collections.abc import Container
from typing import TYPE_CHECKING, Any

import jaxlife as jl
from jaxlife._base import checks, limits
from jaxlife._base.errors import InputError, quoted
from jaxlife._cli.choices import any_case

if TYPE_CHECKING:
    from jaxlife._model.model import Model

PROFILE = re.compile(r"\s*(.+?)\s*=\s*((?:steps|ramp)\b.*)", re.IGNORECASE)


def add_model_arguments(parser: argparse.ArgumentParser, family: bool = True) -> None:
    group = parser.add_argument_group("model")
    if family:
        group.add_argument(
            "--family",
            required=True,
            action="append",
            metavar="NAME",
            help="such as weibull, burr12 or 'cure(weibull)'; or CAUSE=NAME, once for each cause "
            "(LINE=NAME with --by family=line)",
        )
    repeated: dict[str, Any] = {"action": "append", "default": []}
    group.add_argument(
        "--by",
        metavar="PARAMETER=AXIS",
        help="what a parameter varies by: both (the default), line, cause or none",
        **repeated,
    )
    group.add_argument(
        "--fixed", metavar="PARAMETER=VALUE", help="hold a parameter at a value", **repeated
    )
    group.add_argument(
        "--log-linear",
        metavar="PARAMETER=TERMS",
        help="make a parameter log-linear in covariate columns, as in 'mu=arrhenius(celsius)' or "
        "'scale=log(volts),humidity'",
        **repeated,
    )
    group.add_argument(
        "--stress",
        metavar="NAME=PROFILE",
        help="a covariate that changes in time: 'volts=steps 2,3,4 at=250,350' or 'load=ramp 0.5 "
        "start=1'; one a line has semicolons between them",
        **repeated,
    )
    group.add_argument(
        "--stress-model",
        default="cumulative_exposure",
        help="how units respond to such a change; default: cumulative_exposure",
        **any_case("cumulative_exposure", "tampered_failure_rate"),
    )


def add_objective_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--objective",
        default="likelihood",
        help="what the fit optimises, and a posterior uses; default: likelihood",
        **any_case("likelihood", "spacings", "least_squares", "weighted_least_squares"),
    )


def add_truth_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--truth",
        required=True,
        action="append",
        metavar="PARAMETER=VALUE",
        help="a true value: shape=2, or c=2,1.2 by line, or 'k=[[1.3,1.8],[2,2]]' by line and "
        "cause; or by label, as in 'shape[wear]=4' or 'k[LINE,CAUSE]=2'",
    )
    parser.add_argument(
        "--covariate",
        action="append",
        default=[],
        metavar="COLUMN=VALUES",
        help="a covariate of the units, line after line, with value*repeats: 'volts=10*20,30*20' "
        "or 'supplier=A*20,B*20'",
    )


def pairs(option: str, items: list[str]) -> dict[str, str]:
    """The NAME=VALUE items of a repeated option."""
    found = {}
    for item in items:
        name, equals, value = (part.strip() for part in item.rpartition("="))
        if not (name and equals and value):
            raise InputError(f"{option} takes NAME=VALUE, not {quoted(item)}.")
        if name in found:
            raise InputError(f"{option} gives {quoted(name)} twice. Give it once.")
        found[name] = value
    return found


def numbers(option: str, items: list[str]) -> dict[str, Any]:
    """The same, with each value a number, a list of them, or nested lists."""
    found = {}
    for name, text in pairs(option, items).items():
        try:
            values = json.loads(text) if "[" in text else [float(x) for x in text.split(",")]
        except (ValueError, RecursionError):
            raise InputError(
                f"Cannot read {quoted(text)} in {option}. Write 2, or 2,1.2, or [[1.3,1.8],[2,2]]."
            ) from None
        found[name] = values if "[" in text or len(values) > 1 else values[0]
    return found


def setting(option: str, items: list[str], factors: Container[str]) -> dict[str, Any]:
    """The same, with each value one number, a level of one of the factors, or a profile."""
    from jaxlife._sample.profiles import parse_profile

    found: dict[str, Any] = {}
    for item in items:
        match = PROFILE.fullmatch(item)
        [(name, text)] = [match.groups()] if match else pairs(option, [item]).items()
        if name in found:
            raise InputError(f"{option} gives {quoted(name)} twice. Give it once.")
        try:
            found[name] = text if name in factors else parse_profile(text) if match else float(text)
        except InputError:
            raise
        except ValueError:
            raise InputError(
                f"{option} takes one value of {name}, not {quoted(text)}: a number, or a profile "
                "such as 'steps 2,3 at=250'."
            ) from None
    return found


def unit_covariates(arguments: argparse.Namespace) -> dict[str, list[Any]] | None:
    found, changing = covariates(arguments.covariate), stresses(arguments.stress)
    for name in found.keys() & changing.keys():
        raise InputError(f"--covariate and --stress both give {quoted(name)}. Give it once.")
    return found | changing or None


def covariates(items: list[str]) -> dict[str, list[Any]]:
    found: dict[str, list[Any]] = {}
    for name, text in pairs("--covariate", items).items():
        try:
            runs: list[tuple[Any, int]] = [
                (x.strip(), int(n or 1)) for x, _, n in (r.partition("*") for r in text.split(","))
            ]
        except ValueError:
            raise InputError(
                f"Cannot read {quoted(text)} in --covariate. Write 10*20,30*20, or A*20,B*20."
            ) from None
        with contextlib.suppress(ValueError):  # text is a factor
            runs = [(float(x), n) for x, n in runs]
        checks.whole(
            "The number of units in --covariate",
            sum(abs(n) for _, n in runs),
            most=limits.SIMULATED_UNITS,
        )
        found[name] = [value for value, repeats in runs for _ in range(repeats)]
    return found


def stresses(items: list[str]) -> dict[str, list[Any]]:
    from jaxlife._sample.profiles import parse_profile

    found = {}
    for item in items:
        name, equals, text = (part.strip() for part in item.partition("="))
        if not (name and equals) or name in found:
            raise InputError(f"--stress takes NAME=PROFILE once for a name, not {quoted(item)}.")
        found[name] = list(map(parse_profile, text.split(";")))
    return found


def model_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keyword arguments of `jl.Model`."""
    terms = pairs("--log-linear", arguments.log_linear)
    return {
        "by": pairs("--by", arguments.by),
        "fixed": numbers("--fixed", arguments.fixed),
        "log_linear": {name: text.split(",") for name, text in terms.items()},
        "stress_model": arguments.stress_model,
    }


def covariate_columns(arguments: argparse.Namespace) -> dict[str, Any]:
    """The columns that the model reads, as `jl.read` takes them."""
    from jaxlife._model.covariates import Term

    terms = model_options(arguments)["log_linear"].values()
    columns = dict.fromkeys(Term.parse(text).column for texts in terms for text in texts)
    for name in (given := stresses(arguments.stress)).keys() - columns.keys():
        raise InputError(f"The model does not depend on {quoted(name)}. Add it with --log-linear.")
    return columns | given


def build_model(arguments: argparse.Namespace) -> "Model":
    names = arguments.family
    family = names[0] if len(names) == 1 and "=" not in names[0] else pairs("--family", names)
    return jl.Model(family, **model_options(arguments))
