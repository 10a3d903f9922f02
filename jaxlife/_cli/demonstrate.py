"""Find the units, or the time on test, that demonstrate a reliability at a confidence level."""

import argparse

import jaxlife as jl
from jaxlife._base.display import view
from jaxlife._base.errors import InputError
from jaxlife._cli import model_options
from jaxlife._cli.output import print_json, table_rows
from jaxlife._cli.quantity_options import numbers


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--reliability", type=float, required=True, help="such as 0.9")
    parser.add_argument("--time", type=float, required=True, help="the age to which it refers")
    parser.add_argument("--level", type=float, default=0.95, help="one-sided; default: 0.95")
    parser.add_argument(
        "--failures", default="0", metavar="N,N", help="the failures allowed; default: 0"
    )
    parser.add_argument("--units", type=int, help="find the duration for so many units")
    parser.add_argument(
        "--duration", type=float, help="find the units for this time on test; default: --time"
    )
    parser.add_argument("--family", metavar="NAME", help="needed unless the duration is --time")
    parser.add_argument(
        "--fixed",
        action="append",
        default=[],
        metavar="PARAMETER=VALUE",
        help="a known parameter; all but the rate or scale need one",
    )
    parser.add_argument("--json", action="store_true", help="print JSON instead of a table")


def run(arguments: argparse.Namespace) -> int:
    fixed = model_options.numbers("--fixed", arguments.fixed)
    if fixed and arguments.family is None:
        raise InputError("--fixed needs --family.")
    found = jl.demonstration_test(
        arguments.reliability,
        arguments.time,
        level=arguments.level,
        failures=numbers("--failures", [arguments.failures]),
        units=arguments.units,
        duration=arguments.duration,
        model=None if arguments.family is None else jl.Model(arguments.family, fixed=fixed),
    )
    if arguments.json:
        asked = {name: getattr(arguments, name) for name in ("reliability", "time", "level")}
        print_json({**asked, "tests": table_rows(view(found).columns())})
    else:
        print(found)
    return 0
