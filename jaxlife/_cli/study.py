"""Run the Monte Carlo study in a TOML file. Run it again to resume or extend it."""

import argparse
import contextlib
from pathlib import Path
from typing import Any

import jaxlife as jl
from jaxlife._base.errors import InputError, quoted
from jaxlife._base.wrapper import unwrap


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="STUDY.toml", help="the study file")
    parser.add_argument(
        "--out", required=True, metavar="DIR", help="the folder for the tables and replications"
    )
    parser.add_argument("--replications", type=int, help="instead of the number in the file")
    parser.add_argument(
        "--estimates", action="store_true", help="also write every replication to estimates.csv"
    )
    parser.add_argument("--report", metavar="FILE.html", help="also write a report")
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
        raise InputError("--scheduler needs Dask: pip install 'jaxlife[dask]'.") from None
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

    options = read_study(arguments.file)
    if arguments.replications is not None:
        options["replications"] = arguments.replications
    if arguments.report is not None:
        place = Path(arguments.report).absolute().parent
        if not place.is_dir() and place != Folder(arguments.out).path:
            raise InputError(f"There is no folder {place} for the report. Make it first.")
    with _client(arguments.scheduler) as client:
        result = jl.study(**options, out=arguments.out, client=client)
    if arguments.estimates:
        folder = Folder(arguments.out)
        with folder.locked():
            unwrap(result).write_estimates(folder)
    if arguments.report is not None:
        jl.report(result, arguments.report, command=arguments.command_line)
    print(result)
    return 0
