"""Predict failure times, or with --by-time or --further counts, from a fit or a posterior.

By default the units are those that the data leave alive.
"""

import argparse
from typing import Any

import jaxlife as jl
from jaxlife._base.display import view
from jaxlife._base.errors import InputError
from jaxlife._cli import bayes_options, data_options, model_options
from jaxlife._cli.choices import any_case
from jaxlife._cli.output import print_json, table_rows
from jaxlife._cli.quantity_options import numbers, setting


def add_arguments(parser: argparse.ArgumentParser) -> None:
    data_options.add_data_arguments(parser)
    model_options.add_model_arguments(parser)
    model_options.add_objective_argument(parser)
    bayes_options.add_bayes_arguments(parser, losses=False)
    group = parser.add_argument_group("what to predict")
    kind = group.add_mutually_exclusive_group()
    kind.add_argument("--by-time", metavar="T,T", help="count the failures up to these ages")
    kind.add_argument("--further", metavar="T,T", help="count the failures in this much more time")
    kind.add_argument("--order", metavar="S,S", help="the times of these failures: 3 is the third")
    group.add_argument("--units", metavar="N,N", help="other units: their number, for each age")
    group.add_argument("--age", metavar="T,T", help="other units: the ages that they have lived to")
    group.add_argument("--future", metavar="PLAN", help="the failure times of a test to be run")
    group.add_argument("--line", metavar="LABEL", help="only this line")
    group.add_argument(
        "--at", action="append", default=[], metavar="COLUMN=VALUE", help="other units' covariates"
    )
    parser.add_argument("--level", type=float, default=0.95, help="default: 0.95")
    parser.add_argument(
        "--side", default="both", help="default: both", **any_case("both", "lower", "upper")
    )
    parser.add_argument(
        "--replications",
        type=int,
        default=2000,
        metavar="N",
        help="the replays of the test, if there is no prior; default: 2000",
    )
    parser.add_argument("--seed", type=int, default=0, help="default: 0")
    parser.add_argument("--json", action="store_true", help="print JSON instead of a table")


def run(arguments: argparse.Namespace) -> int:
    from jaxlife._plans.text import parse_plan

    def listed(name: str) -> list[float] | None:
        text = getattr(arguments, name)
        return None if text is None else numbers(f"--{name.replace('_', '-')}", [text], False)

    horizons, orders = listed("by_time") or listed("further"), listed("order")
    if horizons and arguments.future:
        raise InputError("--future predicts failure times. Leave out --by-time and --further.")
    plan = None if arguments.future is None else parse_plan(arguments.future)
    model = model_options.build_model(arguments)
    sample = data_options.read_sample(arguments, model_options.covariate_columns(arguments))
    options: dict[str, Any] = {
        **{name: getattr(arguments, name) for name in ("line", "level", "side", "replications")},
        **{name: listed(name) for name in ("units", "age")},
        "covariates": setting("--at", arguments.at, sample) if arguments.at else None,
        "key": arguments.seed,
    }
    posterior = bayes_options.run_posterior(arguments, model, sample)
    source = posterior or jl.fit(model, sample, objective=arguments.objective)
    if horizons:
        found = jl.predict_failures(source, horizons, further=bool(arguments.further), **options)
    else:
        found = jl.predict_failure_time(source, order=orders, plan=plan, **options)
    if arguments.json:
        names = "level", "side", "replications", "used", "without_mle", "not_converged"
        figures = {name: getattr(found, name) for name in names}
        print_json({**figures, "predictions": table_rows(view(found).columns())})
    else:
        print(sample, found, sep="\n\n")
    return 0
