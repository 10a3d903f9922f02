"""The options that say how to read a data file, and how its test was run."""

import argparse
from collections.abc import Sequence
from typing import TYPE_CHECKING

import jaxlife as jl

if TYPE_CHECKING:
    from jaxlife._sample.sample import Sample


def add_data_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="the data")
    group = parser.add_argument_group("data")
    group.add_argument("--time-unit", type=float, default=1.0, help="divide every time by this")
    group.add_argument("--lines", help="the lines' labels, in order, between commas")
    group.add_argument("--causes", help="the causes' labels, in order; one may have no failures")
    plan = group.add_mutually_exclusive_group()
    plan.add_argument(
        "--plan",
        help="how the data were collected, which is checked against them: "
        "'progressive_ii removals=2,2,0*11 group_size=4'",
    )
    plan.add_argument(
        "--censor", metavar="PLAN", help="apply a plan to complete data: 'type_i time=0.5'"
    )


def read_sample(arguments: argparse.Namespace, covariates: Sequence[str] = ()) -> "Sample":
    """It needs a --seed option too, for the random withdrawals of --censor."""
    from jaxlife._plans.text import parse_plan

    sample = jl.read(
        arguments.file,
        time_unit=arguments.time_unit,
        plan=arguments.plan,
        lines=arguments.lines and arguments.lines.split(","),
        causes=arguments.causes and arguments.causes.split(","),
        covariates=covariates,
    )
    if arguments.censor is None:
        return sample
    return parse_plan(arguments.censor, sample.units.tolist()).censor(sample, arguments.seed)
