"""The options that say how to read a data file, and how its test was run."""

import argparse
import csv
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import jaxlife as jl
from jaxlife._base.errors import InputError, quoted

if TYPE_CHECKING:
    from jaxlife._sample.sample import Sample


def add_data_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="the data: CSV, TSV or xlsx")
    group = parser.add_argument_group("data")
    group.add_argument(
        "--time-unit",
        type=_number_or_word,
        default=1.0,
        help="divide every time by this; or the unit for dates and durations, such as hours",
    )
    group.add_argument("--lines", help="the lines' labels, in order, between commas")
    group.add_argument("--causes", help="the causes' labels, in order; one may have no failures")
    group.add_argument(
        "--column",
        action="append",
        default=[],
        metavar="ROLE=NAME",
        help="the column that holds the time, status, count, removed, line, cause, time_upper, "
        "entry, right_truncation, weight, replication, lower, upper, start, end, inspected or "
        "time_unit: time=Age; with no NAME, none does; repeat time= for lists side by side",
    )
    group.add_argument(
        "--reference",
        action="append",
        default=[],
        metavar="COLUMN=LEVEL",
        help="the level of a text covariate with which the others are compared: supplier=B",
    )
    group.add_argument(
        "--status",
        action="append",
        default=[],
        metavar="MEANING=VALUES",
        help="the status values that mean failed, withdrawn or left_censored: failed=2",
    )
    group.add_argument(
        "--ignore",
        action="append",
        default=[],
        metavar="NAME",
        help="a column that does not matter; repeat it for each",
    )
    group.add_argument(
        "--inspection",
        metavar="HOW",
        help="how each row's failures were found: once (its units had one inspection), repeated "
        "(since the inspection before) or continuous (at exactly its time)",
    )
    group.add_argument(
        "--observed-until",
        metavar="DATE",
        help="up to which the units without an end date were seen working: 2024-12-31",
    )
    group.add_argument("--date-order", metavar="ORDER", help="dmy, mdy or ymd, for 01/02/24")
    group.add_argument("--transpose", action="store_true", help="the table is printed in rows")
    group.add_argument("--decimal", metavar="MARK", help="the decimal mark, a point or a comma")
    group.add_argument("--encoding", help="of a text file in a legacy code page, such as cp1250")
    group.add_argument("--sheet", help="the sheet of a workbook that holds the data")
    plan = group.add_mutually_exclusive_group()
    plan.add_argument(
        "--plan",
        help="how the data were collected, which is checked against them: "
        "'progressive_ii removals=2,2,0*11 group_size=4'",
    )
    plan.add_argument(
        "--censor", metavar="PLAN", help="apply a plan to complete data: 'type_i time=0.5'"
    )


def _number_or_word(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _items(text: str) -> list[str]:
    """The values between commas. One that holds a comma stands in double quotes."""
    try:
        return next(csv.reader([text], skipinitialspace=True)) or [""]
    except csv.Error:
        raise InputError(f"Cannot read {quoted(text)} as values between commas.") from None


def _pairs(option: str, form: str, items: list[str]) -> dict[str, list[str]]:
    """Unlike a parameter's value, a column's name may be empty or hold an equals sign."""
    found: dict[str, list[str]] = {}
    for item in items:
        key, equals, value = (part.strip() for part in item.partition("="))
        if not equals:
            raise InputError(f"{option} takes {form}, not {quoted(item)}.")
        if key in found and (option != "--column" or "" in (value, *found[key])):
            raise InputError(f"{option} gives {quoted(key)} twice. Give it once.")
        found.setdefault(key, []).append(value)
    return found


def read_sample(
    arguments: argparse.Namespace, covariates: Mapping[str, Any] | None = None
) -> "Sample":
    """It needs a --seed option too, for the random withdrawals of --censor."""
    from jaxlife._plans.text import parse_plan

    columns = _pairs("--column", "ROLE=NAME, such as time=Age", arguments.column)
    status = _pairs("--status", "MEANING=VALUES, such as failed=2", arguments.status)
    reference = _pairs("--reference", "COLUMN=LEVEL, such as supplier=B", arguments.reference)
    sample = jl.read(
        arguments.file,
        time_unit=arguments.time_unit,
        plan=arguments.plan,
        lines=None if arguments.lines is None else _items(arguments.lines),
        causes=None if arguments.causes is None else _items(arguments.causes),
        covariates=covariates or {},
        reference={name: levels[0] for name, levels in reference.items()},
        columns={role: names if names[0] else None for role, names in columns.items()},
        status={meaning: _items(values[0]) for meaning, values in status.items()},
        ignore=arguments.ignore,
        inspection=arguments.inspection,
        observed_until=arguments.observed_until,
        date_order=arguments.date_order,
        transpose=arguments.transpose,
        decimal=arguments.decimal,
        encoding=arguments.encoding,
        sheet=arguments.sheet,
    )
    if arguments.censor is None:
        return sample
    return parse_plan(arguments.censor, sample.units.tolist()).censor(sample, arguments.seed)
