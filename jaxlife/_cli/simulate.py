"""Simulate a life test, and write it to stdout as a CSV data file."""

import argparse
import sys

import jaxlife as jl
from jaxlife._base.errors import warn
from jaxlife._cli import model_options
from jaxlife._cli.output import configure_stdout


def add_arguments(parser: argparse.ArgumentParser) -> None:
    model_options.add_model_arguments(parser)
    model_options.add_truth_arguments(parser)
    parser.add_argument("--plan", required=True, help="such as 'type_i units=80,80 time=0.8'")
    parser.add_argument("--replications", type=int, help="write a batch of this many samples")
    parser.add_argument("--seed", type=int, default=0, help="default: 0")


def run(arguments: argparse.Namespace) -> int:
    from jaxlife._plans.text import parse_plan
    from jaxlife._sample.sample import counted

    sample = jl.simulate(
        model_options.build_model(arguments),
        model_options.numbers("--truth", arguments.truth),
        parse_plan(arguments.plan),
        key=arguments.seed,
        replications=arguments.replications,
        covariates=model_options.unit_covariates(arguments),
    )
    configure_stdout(encoding="utf-8")  # a data file must keep every label
    sample.to_csv(sys.stdout)
    if counted(sample) != "units":
        warn(
            f"These rows count {counted(sample)}, which the file does not say. "
            "Give the same --plan when you read it."
        )
    return 0
