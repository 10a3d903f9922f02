"""Parse the command line, run a command, and turn what goes wrong into a message and a status."""

import argparse
import contextlib
import errno
import importlib
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

from jaxlife._base.display import printable
from jaxlife._base.errors import InferenceWarning, InputError, NoMLEError
from jaxlife._base.version import __version__
from jaxlife._cli.output import BAD_INPUT, NO_MLE, configure_stdout

# Each module has add_arguments(parser), and run(arguments), which returns the exit status.
_COMMANDS = {
    "fit": "fit a model to a data file",
    "simulate": "write a simulated data file",
    "compare": "rank families on a data file",
    "study": "run a Monte Carlo study",
    "design": "find the plan that tells the most",
}
_INTERRUPTED = 130
_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="jaxlife",
        description="Inference for censored life tests.",
        epilog="Exit status: 0, 2 for bad input, 3 for no MLE.",
    )
    parser.add_argument("--version", action="version", version=f"jaxlife {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in _COMMANDS.items():
        module = importlib.import_module(f"jaxlife._cli.{name}")
        command = commands.add_parser(
            name, help=summary, description=module.__doc__, allow_abbrev=False
        )
        module.add_arguments(command)
        command.add_argument(
            "--no-cache", action="store_true", help="neither read nor write compiled programs"
        )
        command.set_defaults(run=module.run)
    return parser


def _say(kind: str, message: object) -> None:
    lines = map(printable, str(message).splitlines())
    print(f"jaxlife: {kind}: " + "\n".join(lines), file=sys.stderr)


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    _say("warning", message)


@contextlib.contextmanager
def _without_cache(wanted: bool) -> Iterator[None]:
    changed = wanted and not os.environ.get("JAXLIFE_NO_CACHE")
    if changed:
        os.environ["JAXLIFE_NO_CACHE"] = "1"
    try:
        yield
    finally:
        if changed:
            del os.environ["JAXLIFE_NO_CACHE"]


def _drop_output() -> None:
    """Or Python would try to write it again on leaving."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    arguments = build_parser().parse_args(words)
    arguments.command_line = ["jaxlife", *words]
    configure_stdout(errors="backslashreplace")  # for a label that its encoding lacks
    try:
        with warnings.catch_warnings(), _without_cache(arguments.no_cache):
            warnings.simplefilter("default", InferenceWarning)
            warnings.showwarning = _show_warning
            status = arguments.run(arguments)
            sys.stdout.flush()
            return status
    except BrokenPipeError:  # the reader, such as head, has what it wanted
        _drop_output()
        return 0
    except (InputError, OSError) as error:
        # Any other file that fills up has been named by then, in an error without a strerror.
        if isinstance(error, OSError) and error.strerror and error.errno in _FULL:
            _drop_output()
            _say("error", f"Cannot write the results to standard output: {error.strerror}.")
        else:
            _say("error", error)
        return BAD_INPUT
    except NoMLEError as error:
        _say("error", error)
        return NO_MLE
    except KeyboardInterrupt as interrupt:
        _say("stopped", " ".join(getattr(interrupt, "__notes__", ["interrupted"])))
        return _INTERRUPTED


def program() -> int:
    """The command as a whole process. After Ctrl-C it waits for no thread that is compiling."""
    status = main()
    if status == _INTERRUPTED:
        sys.stderr.flush()
        os._exit(status)
    return status
