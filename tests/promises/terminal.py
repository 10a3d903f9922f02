"""Run the command line in this process."""

import contextlib
import io
import shlex

from jaxlife._cli.main import main


def run(line, *paths, status=0):
    """What a command prints. Each `{}` in its line stands for one of the paths."""
    words = shlex.split(line.format(*(shlex.quote(str(path)) for path in paths)))
    with contextlib.redirect_stdout(io.StringIO()) as output:
        found = main(words)
    assert found == status, f"jaxlife {line} ended with {found}, not {status}"
    return output.getvalue()
