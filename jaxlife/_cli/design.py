"""Design a life test before running it.

By default, search for the best plan of a kind: its removals, failures or time where they are left
out, and the best of any values listed. To choose among stresses too, repeat --stress or --covariate
for one name, or write a number in --stress as FROM:TO[:STEP]. With --evaluate, judge one plan. With
--minimum-units, scale one until it is precise enough.
"""

import argparse
import itertools
import json
import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jaxlife as jl
from jaxlife._base import checks
from jaxlife._base.display import view
from jaxlife._base.errors import InputError, quoted, warn
from jaxlife._base.files import check_destination, naming
from jaxlife._cli import model_options, quantity_options
from jaxlife._cli.choices import any_case
from jaxlife._cli.output import print_json, table_rows

_QUANTITIES = ("quantile", "reliability", "hazard", "incidence", "mean_life", "cause_probability")
_MOST_VALUES = 100_000
_MOST_CHOICES = 10_000
_RANGE = re.compile(r"([^\s,;=:()\[\]]+(?::[^\s,;=:()\[\]]+)+)")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    model_options.add_model_arguments(parser)
    model_options.add_truth_arguments(parser)
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--evaluate", action="store_true", help="judge --plan, without a search")
    mode.add_argument(
        "--minimum-units",
        action="store_true",
        help="scale --plan until it reaches --max-se or --max-relative-se",
    )
    plans = parser.add_argument_group(
        "plans", "Values to choose among are 2,4,8 or FROM:TO[:STEP]."
    )
    plans.add_argument(
        "--plan",
        help="the kind of plan, with any further arguments (default: progressive_ii, or with "
        "--time type_i, or with --failures too progressive_hybrid_i); to evaluate or scale, a "
        "whole plan such as 'type_ii units=20 failures=10'",
    )
    plans.add_argument(
        "--candidate",
        action="append",
        metavar="PLAN",
        help="a whole plan to choose among, in place of --plan; repeat it, or write a number in it "
        "as FROM:TO[:STEP]",
    )
    plans.add_argument("--units", help="a number, one a line as in 10,12, or FROM:TO[:STEP]")
    plans.add_argument("--failures", help="a number, or values to choose among")
    plans.add_argument("--time", help="likewise")
    plans.add_argument("--group-size", help="likewise")
    plans.add_argument("--lines", type=int, help="split the units between this many lines")

    goal = parser.add_argument_group("goal")
    goal.add_argument("--criterion", **any_case("D", "A", "cost"), help="default: D")
    goal.add_argument(
        "--of",
        action="append",
        default=[],
        metavar="QUANTITY",
        help="judge by this quantity instead of the parameters: quantile=0.1, reliability=TIME, "
        "hazard=TIME, incidence=TIME, mean_life, cause_probability or stress_strength=LINE,LINE",
    )
    quantity_options.add_system_arguments(goal)
    goal.add_argument(
        "--at",
        action="append",
        default=[],
        metavar="COLUMN=VALUE",
        help="the value of a covariate, or a profile, at which the quantities are wanted",
    )
    goal.add_argument(
        "--cost", action="append", metavar="ITEM=VALUE", help="per unit, failure or time"
    )
    goal.add_argument("--max-duration", type=float, help="a limit on the expected duration")
    goal.add_argument("--max-cost", type=float, help="a limit on the expected cost")
    goal.add_argument("--max-se", type=float, help="a limit on every standard error")
    goal.add_argument("--max-relative-se", type=float, help="the same, as a share of the value")
    goal.add_argument(
        "--draws",
        metavar="FILE",
        help="average over the truths in a JSON list, each an object of the values that differ "
        "from --truth",
    )

    work = parser.add_argument_group("work and output")
    work.add_argument("--search", **any_case("auto", "exhaustive", "local"), help="default: auto")
    work.add_argument("--runners-up", type=int, help="default: 4")
    work.add_argument("--method", **any_case("auto", "quadrature", "simulation"), default="auto")
    work.add_argument("--replications", type=int, default=2000, help="default: 2000")
    work.add_argument("--seed", type=int, default=0, help="default: 0")
    work.add_argument(
        "--no-check-mle", action="store_true", help="do not fit simulated tests of the plan"
    )
    work.add_argument("--plot", metavar="FILE", help="save a plot of precision against duration")
    work.add_argument("--json", action="store_true", help="print JSON instead of a table")


def _values(option: str, text: str | None) -> list[float] | None:
    if text is None:
        return None
    try:
        if ":" not in text:
            return [float(item) for item in text.split(",")]
        first, last, step = (*map(float, text.split(":")), 1.0)[: max(3, text.count(":") + 1)]
        count = math.floor((last - first) / step + 1e-9) + 1 if step > 0 else 0
    except (ValueError, OverflowError):
        count = 0
    if not 1 <= count <= _MOST_VALUES:
        raise InputError(
            f"Cannot read {quoted(text)} in {option}. Write 5, or 2,4,8, or a rising "
            f"FROM:TO[:STEP] of at most {_MOST_VALUES:,} values."
        )
    return [float(f"{first + number * step:.12g}") for number in range(count)]


def _units(text: str | None) -> Any:
    values = _values("--units", text)
    if values is None or ":" not in str(text):
        return values
    totals = [checks.whole("--units", value) for value in values]
    return range(totals[0], totals[-1] + 1, totals[1] - totals[0] if totals[1:] else 1)


def _alternatives(option: str, text: str, read: Callable[[str], Any]) -> list[Any]:
    """The text with each value of each range in it. Ranges may overlap, as two step times do."""
    pieces = _RANGE.split(text)
    ranges = [_values(option, piece) or [] for piece in pieces[1::2]]
    checks.whole(
        f"The number of choices in {option}", math.prod(map(len, ranges)), 1, _MOST_CHOICES
    )
    found, errors = [], []
    for values in itertools.product(*ranges):
        pieces[1::2] = [f"{value:.12g}" for value in values]
        try:
            found.append(read("".join(pieces)))
        except InputError as error:
            errors.append(error)
    if not found:
        raise errors[0]
    if errors:
        warn(f"{len(errors):,} of the choices in {option} are left out. The first: {errors[0]}")
    return found


def _covariate_choices(arguments: argparse.Namespace) -> list[dict[str, Any]]:
    """Every combination of what is given for each name."""
    plain = [model_options.covariates([item]) for item in arguments.covariate]
    changing = []
    for name, equals, text in (item.partition("=") for item in arguments.stress):
        changing += _alternatives(
            "--stress",
            text,
            lambda x, start=name + equals: model_options.stresses([start + x]),  # type: ignore[misc]
        )
    options: dict[str, list[Any]] = {}
    for name, value in itertools.chain.from_iterable(x.items() for x in (*plain, *changing)):
        options.setdefault(name, []).append(value)
    count = math.prod(map(len, options.values()))
    checks.whole("The number of choices of covariates", count, 1, _MOST_CHOICES)
    return [dict(zip(options, x, strict=True)) for x in itertools.product(*options.values())]


def _quantities(arguments: argparse.Namespace, columns: dict[str, Any]) -> list | None:
    factors = [name for name, values in columns.items() if values and isinstance(values[0], str)]
    at, found = model_options.setting("--at", arguments.at, factors), []
    if at and not arguments.of:
        raise InputError("--at says where the quantities are wanted. Name one with --of.")
    asked = [[part.strip() for part in text.partition("=")] for text in arguments.of]
    names = [checks.choice("quantity", x[0], (*_QUANTITIES, "stress_strength")) for x in asked]
    how = "--of stress_strength=STRENGTH,STRESS"
    sizes = quantity_options.system(arguments, "stress_strength" in names, how)
    for name, (_, equals, points) in zip(names, asked, strict=True):
        if name == "stress_strength":
            labels = (item.rpartition("=")[0].strip() for item in arguments.family)
            lines = quantity_options.two_lines("--of stress_strength", points, labels)
            found.append(jl.quantities.stress_strength(*lines, **sizes, covariates=at))
            continue
        if bool(equals) != (name in _QUANTITIES[:4]):
            raise InputError(f"Write --of {name}{'' if equals else '=VALUE'}.")
        given = [_values("--of", points)] if equals else []
        found.append(getattr(jl.quantities, name)(*given, covariates=at))
    return found or None


def _candidates(arguments: argparse.Namespace) -> Any:
    from jaxlife._plans.text import parse_plan

    if arguments.candidate is None:
        return arguments.plan
    if arguments.plan is not None:
        raise InputError(
            "--plan does not go with --candidate. Give each whole plan as a candidate."
        )
    return [
        x for text in arguments.candidate for x in _alternatives("--candidate", text, parse_plan)
    ]


def _truths(truth: dict[str, Any], path: str | None) -> Any:
    if path is None:
        return truth
    try:
        draws = json.loads(Path(path).read_bytes())
    except (ValueError, RecursionError):
        draws = None
    if not isinstance(draws, list) or not all(isinstance(draw, dict) for draw in draws):
        raise InputError('--draws needs a JSON list of objects, as [{"shape": 1}, {"shape": 2}].')
    return [{**truth, **draw} for draw in draws]


def _check_plot(path: str, draws: str | None) -> None:
    """Before the search, which may be long."""
    if Path(path).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"--plot takes a .png, .svg or .pdf file, not {quoted(path)}.")
    check_destination("the plot", path, [draws] if draws else [])


def _search(
    arguments: argparse.Namespace, model: Any, truth: Any, common: dict
) -> tuple[Any, dict]:
    if arguments.plot is not None:
        _check_plot(arguments.plot, arguments.draws)
    passed = ("lines", "criterion", "max_duration", "max_cost", "search", "runners_up")
    result = jl.optimal_plan(
        model,
        _truths(truth, arguments.draws),
        plan=_candidates(arguments),
        units=_units(arguments.units),
        failures=_values("--failures", arguments.failures),  # type: ignore[arg-type]
        time=_values("--time", arguments.time),
        group_size=_values("--group-size", arguments.group_size),  # type: ignore[arg-type]
        costs=arguments.cost and model_options.numbers("--cost", arguments.cost),
        max_se=arguments.max_se,
        max_relative_se=arguments.max_relative_se,
        **{name: value for name in passed if (value := getattr(arguments, name)) is not None},
        **common,
    )
    if arguments.plot is not None:
        from jaxlife._plots.canvas import Sheet
        from jaxlife._plots.design import precision

        with naming(arguments.plot):
            precision(result, ax=Sheet()).figure.savefig(arguments.plot, dpi=150)
    rows = table_rows(view(result).columns())
    for row, plan in zip(rows, (result.plan, *result.runners_up, result.baseline), strict=True):
        del row["rank"]
        row.update(units=plan.units, group_size=plan.group_size, removals=plan.removals)
    facts = {name: getattr(result, name) for name in ("criterion", "search", "method", "evaluated")}
    return result, {**facts, "no_mle": result.no_mle, "plans": rows[:-1], "baseline": rows[-1]}


def _one_plan(
    arguments: argparse.Namespace, model: Any, truth: Any, common: dict
) -> tuple[Any, dict]:
    from jaxlife._plans.text import parse_plan, plan_text

    mode = "--evaluate" if arguments.evaluate else "--minimum-units"
    limits = {"max_se": arguments.max_se, "max_relative_se": arguments.max_relative_se}
    unused = "units failures time group_size lines criterion cost max_duration max_cost draws"
    for name in [
        *unused.split(),
        "candidate",
        "search",
        "runners_up",
        "plot",
        *(limits if arguments.evaluate else ()),
    ]:
        if getattr(arguments, name) is not None:
            raise InputError(f"--{name.replace('_', '-')} does not go with {mode}. Leave it out.")
    if arguments.plan is None:
        raise InputError(f"{mode} needs a whole plan, as --plan 'type_ii units=20 failures=10'.")
    plan = parse_plan(arguments.plan)
    if arguments.evaluate:
        result = jl.evaluate_plan(model, truth, plan, **common)
    else:
        result = jl.minimum_units(model, truth, plan, **limits, **common)
    rows = table_rows(view(result).columns())
    figures = ("information", "duration", "failures", "no_mle")
    return result, {
        "plan": plan_text(result.plan),
        "units": result.plan.units,
        "method": result.method,
        **{name: getattr(result, name) for name in figures},
        "mc_se": {name: result.mc_se[name] for name in figures},
        "standard_errors": [
            {"name": row.pop(next(iter(row))), **row, "mc_se": row.get("mc_se", 0.0)}
            for row in rows
        ],
    }


def run(arguments: argparse.Namespace) -> int:
    model = model_options.build_model(arguments)
    truth = model_options.numbers("--truth", arguments.truth)
    choices, one = _covariate_choices(arguments), arguments.evaluate or arguments.minimum_units
    if one and choices[1:]:
        raise InputError(
            "Only a search chooses among stresses. With --evaluate or --minimum-units, give each "
            "--stress and --covariate once, without ranges."
        )
    common = {
        "of": _quantities(arguments, choices[0]),
        "covariates": choices if choices[1:] else choices[0] or None,
        "method": arguments.method,
        "replications": arguments.replications,
        "key": arguments.seed,
        "check_mle": not arguments.no_check_mle,
    }
    work = _one_plan if one else _search
    result, document = work(arguments, model, truth, common)
    if arguments.json:
        print_json(document)
    else:
        print(result)
    return 0
