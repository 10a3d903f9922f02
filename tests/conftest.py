"""Settings for every test."""

import os
import tempfile

import jax
import pytest
from hypothesis import HealthCheck, settings

import jaxlife  # noqa: F401  (turns on 64-bit mode before any test makes an array)

settings.register_profile(
    "quick",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


def pytest_configure(config):
    """Workers and subprocesses share compiled programs, in a folder that is not the user's."""
    if "JAXLIFE_CACHE_DIR" not in os.environ:
        folder = tempfile.TemporaryDirectory(prefix="jaxlife-tests-")
        config.add_cleanup(folder.cleanup)
        os.environ["JAXLIFE_CACHE_DIR"] = folder.name
    os.environ["JAX_COMPILATION_CACHE_DIR"] = os.environ["JAXLIFE_CACHE_DIR"]
    jax.config.update("jax_compilation_cache_dir", os.environ["JAXLIFE_CACHE_DIR"])
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.3)


@pytest.fixture(autouse=True, scope="module")
def _release_programs():
    """Each compiled program holds memory mappings, of which a process may have only so many."""
    yield
    if os.path.exists("/proc/self/maps"):
        with open("/proc/self/maps") as maps:
            if sum(1 for _ in maps) > 30_000:
                jax.clear_caches()


@pytest.fixture
def command(capsys):
    """Run the command line in this process, and return its status, stdout and stderr."""
    from jaxlife._cli.main import main

    def run(*words):
        try:
            status = main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run
