"""Tables from files. What a file holds decides how it is read, not its name."""

import os
from typing import Any

from jaxlife._base import limits
from jaxlife._base.errors import InputError, quoted
from jaxlife._io.encoding import detect
from jaxlife._io.options import Options
from jaxlife._io.sources.delimited import from_text
from jaxlife._io.sources.workbook import from_workbook
from jaxlife._io.table import Table

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file. Save it as plain xlsx or CSV",
    b"\x1f\x8b": "compressed. Unpack it first",
    b"PAR1": "a Parquet file. Read it with pandas or polars, and pass the frame to jl.read",
    b"%PDF": "a PDF file. Give the data as CSV or xlsx",
}


def is_file(source: Any) -> bool:
    return isinstance(source, str | os.PathLike) or callable(getattr(type(source), "read", None))


def _too_large(name: str) -> InputError:
    return InputError(
        f"{name} is larger than the limit of {limits.FILE_BYTES:,} bytes. Delete the columns that "
        "are not needed, or merge equal rows and give their number in a count column."
    )


def _drain(stream: Any, name: str) -> bytes:
    """All of a stream, which may be a pipe that never ends."""
    data = bytearray()
    while block := stream.read(1 << 20):
        data += block.encode(errors="replace") if isinstance(block, str) else block
        if len(data) > limits.FILE_BYTES:
            raise _too_large(name)
    return bytes(data)


def _load(source: Any) -> tuple[bytes, str]:
    """The bytes of a file, and what to call it."""
    if not isinstance(source, str | os.PathLike):
        try:
            return _drain(source, "The file"), "The file"
        except UnicodeError as error:
            raise InputError(f"Cannot decode the file ({error}). Give its path instead.") from None
    path = os.path.expanduser(os.fsdecode(source))
    name = repr(path) if len(path) < 300 else quoted(path)
    if os.path.isdir(path):
        raise InputError(f"{name} is a directory. Give the path of a CSV or xlsx file.")
    try:
        if os.path.getsize(path) > limits.FILE_BYTES:
            raise _too_large(name)
        with open(path, "rb") as stream:
            return _drain(stream, name), name
    except InputError:
        raise
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot open {name}: {reason}. Check the path.") from None


def from_file(source: Any, options: Options) -> Table:
    data, name = _load(source)
    sheet = options.sheet
    if data.startswith(b"PK\x03\x04"):
        return from_workbook(data, name, options)
    for mark, kind in _OTHER_FORMATS.items():
        if data.startswith(mark):
            raise InputError(f"{name} is {kind}.")
    if sheet is not None:
        raise InputError(f"{name} is not an xlsx workbook, so it has no sheet {quoted(sheet)}.")
    decoded = detect(data, name, options.encoding)
    del data
    table = from_text(decoded.text, name, options)
    table.guessed_encoding = decoded.guessed
    if decoded.encoding != "UTF-8":
        table.notes.append(f"The text was read as {decoded.encoding}.")
    return table
