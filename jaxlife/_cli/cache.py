"""The command's cache of compiled programs. Whatever is wrong with it costs only time."""

import contextlib
import hashlib
import os
import platform
import sys
import warnings
from pathlib import Path

_MOST_BYTES = 256 * 2**20


def _machine() -> str:
    """Compiled code is for one processor, and a home folder may be shared between machines."""
    features = platform.machine()
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as info:
        features += next((line for line in info if line.startswith(("flags", "Features"))), "")
    return hashlib.sha256((platform.node() + features).encode()).hexdigest()[:16]


def folder() -> Path:
    import platformdirs

    home = os.environ.get("JAXLIFE_CACHE_DIR") or platformdirs.user_cache_dir("jaxlife")
    return Path(home) / _machine()


def configure(enabled: bool) -> None:
    """Set JAX's options through the environment, which only a process without JAX yet reads."""
    if "jax" in sys.modules:
        return
    os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"
    if not enabled or os.environ.get("JAXLIFE_NO_CACHE"):
        return
    try:
        place = folder()
        place.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError:
        return
    os.environ.update(
        JAX_ENABLE_COMPILATION_CACHE="true",
        JAX_COMPILATION_CACHE_DIR=str(place),
        JAX_COMPILATION_CACHE_MAX_SIZE=str(_MOST_BYTES),
        JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS="0",
    )
    warnings.filterwarnings("always", "Error (reading|writing) persistent compilation cache")


def absorbs(warning: object) -> bool:
    """Whether a warning is JAX's about the cache. JAX never replaces a damaged entry: this does."""
    text = str(warning)
    if text.startswith("Error reading persistent compilation cache"):
        for entry in [*folder().glob("*-cache"), *folder().glob("*-atime")]:
            with contextlib.suppress(OSError):
                entry.unlink()
    return "persistent compilation cache" in text
