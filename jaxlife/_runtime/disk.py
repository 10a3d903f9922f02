"""Compiled programs on disk. Whatever is wrong with the folder or an entry costs only time."""

import contextlib
import functools
import hashlib
import os
import pickle
import platform
import tempfile
import zlib
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np
from jax.experimental import serialize_executable

from jaxlife._runtime import keys

_MOST_BYTES = 256 * 2**20
_SUFFIX = "-cache"
_TRACED = ("blackjax", "optax")  # libraries whose code is part of some programs


def _processor() -> str:
    """Compiled code is for one processor, and a home folder may be shared between machines."""
    features = ""
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as info:
        features = next((line for line in info if line.startswith(("flags", "Features"))), "")
    return platform.machine() + (features or platform.node())


# Read at import: a file that is edited later does not change the code that this process runs.
SOURCE = keys.digest(
    [
        hashlib.sha256(x.read_bytes()).digest()
        for x in sorted(Path(__file__).parents[1].rglob("*.py"))
    ]
)


@functools.cache
def _environment() -> str:
    from importlib.metadata import version

    libraries = jax.__version__, jaxlib.__version__, np.__version__, *map(version, _TRACED)
    return keys.digest(SOURCE, libraries, _processor(), os.environ.get("XLA_FLAGS"))


def is_wanted() -> bool:
    return not os.environ.get("JAXLIFE_NO_CACHE")


def _entry(key: str) -> Path | None:
    """None if there is to be no cache. Entries are code, so nobody else may write to the folder."""
    import platformdirs

    if not is_wanted():
        return None
    home = os.environ.get("JAXLIFE_CACHE_DIR") or platformdirs.user_cache_dir("jaxlife")
    folder = Path(home).expanduser() / "programs"
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    status = folder.lstat()
    if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022):
        return None
    return folder / (keys.digest(key, _environment()) + _SUFFIX)


def _checksum(path: Path, payload: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + payload).digest()


def load(key: str, device: Any) -> Any:
    """The program that was stored under this key, or None."""
    with contextlib.suppress(Exception):
        if path := _entry(key):
            content = path.read_bytes()
            if content[:32] == _checksum(path, content[32:]):
                parts = pickle.loads(payload := zlib.decompress(content[32:]))
                if b"lapack_" in payload:  # JAX links LAPACK only when it lowers a call to it
                    jax.jit(jax.numpy.linalg.cholesky).lower(np.eye(1))
                where = device.client, [device]
                program = serialize_executable.deserialize_and_load(*parts, *where)  # type: ignore[call-arg]
                with contextlib.suppress(OSError):
                    path.touch()
                return program
    return None


def store(key: str, program: Any) -> None:
    """An entry appears whole or not at all, and those that were used longest ago make room."""
    with contextlib.suppress(Exception):
        if path := _entry(key):
            payload = zlib.compress(pickle.dumps(serialize_executable.serialize(program)), 1)
            with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
                file.write(_checksum(path, payload) + payload)
            os.replace(file.name, path)
            entries = [(entry.stat(), entry) for entry in os.scandir(path.parent)]
            room = _MOST_BYTES
            for status, entry in sorted(entries, key=lambda pair: -pair[0].st_mtime):
                if (room := room - status.st_size) < 0:
                    os.unlink(entry)
