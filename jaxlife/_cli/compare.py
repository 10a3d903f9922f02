"""Fit several families to a data file, and rank them by AIC or BIC.

--by, --fixed and --log-linear apply to each family that has the parameter they name.
"""

import argparse

import jaxlife as jl
from jaxlife._base.display import view
from jaxlife._base.errors import InputError, NoMLEError
from jaxlife._cli import data_options, model_options, output
from jaxlife._cli.choices import any_case


def add_arguments(parser: argparse.ArgumentParser) -> None:
    data_options.add_data_arguments(parser)
    parser.add_argument(
        "--family",
        action="append",
        metavar="NAMES",
        help="families to rank, repeated or between commas; default: sixteen built-in ones",
    )
    model_options.add_model_arguments(parser, family=False)
    parser.add_argument(
        "--criterion", **any_case("aic", "bic"), default="aic", help="to rank by; default: aic"
    )
    parser.add_argument("--seed", type=int, default=0, help="for --censor; default: 0")
    parser.add_argument("--json", action="store_true", help="print strict JSON")


def run(arguments: argparse.Namespace) -> int:
    from jaxlife._families.registry import split_families

    names = [name.strip() for text in arguments.family or () for name in split_families(text)]
    sample = data_options.read_sample(arguments, model_options.covariate_columns(arguments))
    options = model_options.model_options(arguments)
    result = jl.compare(sample, names or None, criterion=arguments.criterion, **options)
    columns = view(result).columns()
    if arguments.json:
        rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
        output.print_json({"criterion": result.criterion, "families": rows})
    else:
        print(sample, result, sep="\n\n")
    if not result.fits:
        error = InputError if set(columns["status"]) == {"not_applicable"} else NoMLEError
        raise error("No family could be fitted. Each is listed with its reason.")
    return 0
