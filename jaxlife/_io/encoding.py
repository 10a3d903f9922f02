"""The text of a file, in whatever encoding and with whatever line ends it was saved."""

import codecs
import re
from typing import NamedTuple

from jaxlife._base.errors import InputError, quoted

# UTF-32's little-endian mark begins with UTF-16's, so it goes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "UTF-32"),
    (codecs.BOM_UTF32_BE, "UTF-32"),
    (codecs.BOM_UTF16_LE, "UTF-16"),
    (codecs.BOM_UTF16_BE, "UTF-16"),
    (codecs.BOM_UTF8, "UTF-8"),
)
# Windows-1252 as Windows reads it: its five unassigned bytes keep their Latin-1 meaning.
_WESTERN = {byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 160)}
_CONTROL = re.compile("[\x00-\x08\x0e-\x19\x1c-\x1f]")
_PROBE = 4096


class Decoded(NamedTuple):
    text: str  # every line ends in "\n"
    encoding: str
    guessed: bool  # a legacy code page, which a file does not name


def _marked(data: bytes) -> str | None:
    """The encoding that a byte-order mark shows, or the zero bytes of mostly ASCII UTF-16."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:_PROBE]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) <= len(head) / 40:
        return "UTF-16-BE" if even > odd else "UTF-16-LE"
    return None


def detect(data: bytes, name: str, encoding: str | None = None) -> Decoded:
    """Decode a file, and say how. A byte-order mark overrules `encoding`."""
    known = _marked(data) or encoding
    used, guessed = known or "UTF-8", False
    try:
        text = data.decode(used)
    except (LookupError, TypeError):
        raise InputError(
            f"Unknown encoding {quoted(encoding)}. Give one such as 'utf-8', 'cp1250' or 'cp932'."
        ) from None
    except ValueError as error:
        if known:
            raise InputError(
                f"{name} is not valid {known} text ({error}). Save it again as UTF-8."
            ) from None
        text, used, guessed = data.decode("latin-1").translate(_WESTERN), "Windows-1252", True
    if "\x00" in text or _CONTROL.search(text, 0, _PROBE):
        raise InputError(f"{name} is not a text file. Save it as text, in UTF-8.")
    text = text.lstrip("\ufeff").rstrip("\x1a")  # DOS ends a file with Ctrl-Z
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return Decoded(text, used, guessed)


def decode(data: bytes, name: str) -> str:
    """A file's text, without a byte-order mark and with "\\n" line ends.

    What is neither Unicode with a mark, UTF-16 nor valid UTF-8 is read as Windows-1252.

    Args:
        data: The file's bytes.
        name: What to call the file in an error.
    """
    return detect(data, name).text
