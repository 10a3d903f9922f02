"""The options that ask for a report."""

import argparse
from typing import Any

from jaxlife._base.errors import InputError


def add_report_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("report")
    group.add_argument("--report", metavar="FILE.html", help="also write a report, as one file")
    group.add_argument("--title", help="the heading of the report")
    group.add_argument(
        "--time-name",
        metavar="NAME",
        help="what the report calls the unit of time, such as hours (after any --time-unit)",
    )


def page_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """For `jl.report`."""
    words = {"title": arguments.title, "time_name": arguments.time_name}
    if arguments.report is None and any(words.values()):
        raise InputError("--title and --time-name are for a report. Add --report FILE.html.")
    return {**words, "command": arguments.command_line}
