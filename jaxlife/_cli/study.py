"""Run the Monte Carlo study in a TOML file. Run it again to resume or extend it."""

import argparse
import contextlib
from typing import Any

import jaxlife as jl
from jaxlife._base.errors import InputError, quoted
from jaxlife._base.files import check_destination, refusal, same_file
from jaxlife._base.wrapper import unwrap
from jaxlife._cli import report_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="STUDY.toml", help="the study file")
    parser.add_argument(
        "--out", required=True, metavar="DIR", help="the folder for the tables and replications"
    )
    parser.add_argument("--replications", type=int, help="instead of the number in the file")
    parser.add_argument(
        "--estimates", action="store_true", help="also write every replication to estimates.csv"
    )
    report_options.add_report_arguments(parser)
    parser.add_argument(
        "--scheduler", metavar="ADDRESS", help="run on the workers of this Dask scheduler"
    )


def _client(address: str | None) -> Any:
    if address is None:
        return contextlib.nullcontext()
    if not address.strip():  # Dask would start a cluster of its own
        raise InputError("--scheduler needs an address, such as tcp://127.0.0.1:8786.")
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install distributed.") from None
    try:
        return distributed.Client(address)
    except (OSError, ValueError, RuntimeError, TypeError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {quoted(address)}: {error}. Start one with "
            "'dask scheduler', or leave out --scheduler to run on this machine."
        ) from None


def run(arguments: argparse.Namespace) -> int:
    from jaxlife._io.study_file import read_study
    from jaxlife._studies.folder import Folder

    options, page = read_study(arguments.file), report_options.page_options(arguments)
    if arguments.replications is not None:
        options["replications"] = arguments.replications
    if (folder := Folder(arguments.out)).owns(arguments.file):
        raise refusal("the study", arguments.out, "that would overwrite its file. Give another")
    if arguments.report is not None:
        check_destination("the report", arguments.report, [arguments.file], folder.path)
        if folder.owns(arguments.report) or same_file(arguments.report, folder.path):
            raise refusal("the report", arguments.report, "the study needs it. Give another name")
    with _client(arguments.scheduler) as client:
        result = jl.study(**options, out=arguments.out, client=client)
    if arguments.estimates:
        with folder.locked():
            unwrap(result).write_estimates(folder)
    if arguments.report is not None:
        jl.report(result, arguments.report, **page)
    print(result)
    return 0
