"""Settings for every test."""

import os
import sys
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


@pytest.fixture
def compilations(monkeypatch):
    """The name of each program that JAX compiles during a test. None is read from disk."""
    names = []

    def listen(event, seconds, **details):
        # An attempt that raises, at an option which this XLA lacks, compiles nothing.
        if event.endswith("backend_compile_duration") and sys.exception() is None:
            names.append(details.get("fun_name"))

    monkeypatch.setenv("JAXLIFE_NO_CACHE", "1")
    jax.monitoring.register_event_duration_secs_listener(listen)
    yield names
    jax.monitoring.unregister_event_duration_listener(listen)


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
