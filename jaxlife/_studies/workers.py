"""Run blocks of replications here, or on the workers of a Dask cluster."""

import collections
import contextlib
import functools
import inspect
import io
import itertools
import pickle
import site
import sys
from collections.abc import Iterable, Iterator
from typing import Any

import jax

from jaxlife._base.errors import PACKAGE, InputError, quoted, warn
from jaxlife._base.version import __version__
from jaxlife._runtime.machine import in_parallel
from jaxlife._studies.cell import Cell, Outcome
from jaxlife._studies.store import Block

Task = tuple[int, Block]  # the index of a cell, and some of its replications
Done = Iterator[tuple[Task, list[Outcome]]]
_VERSION = f"jaxlife {__version__} with JAX {jax.__version__}"
_MOST_LOSSES = 5  # times that Dask gives a block up, which by default is at the fourth death


def run_here(cells: list[Cell], tasks: Iterable[Task]) -> Done:
    yield from in_parallel(lambda task: (task, cells[task[0]].run(*task[1])), tasks)


def check_client(client: Any) -> None:
    if not all(hasattr(client, name) for name in ("submit", "nthreads", "cancel")):
        raise InputError(
            f"client must be a distributed.Client, not {quoted(client)}. For an address, give "
            "distributed.Client(address)."
        )
    if getattr(client, "status", None) in ("closing", "closed"):
        raise InputError(
            "This Dask client is closed. Run the study inside its with block, or give a new one."
        )


@functools.lru_cache(maxsize=4)
def _cells(payload: bytes) -> list[Cell]:
    return pickle.loads(payload)


def _payload(cells: list[Cell]) -> bytes:
    """A user's own modules go by value, with their globals as they are here and now."""
    import cloudpickle

    installed = (sys.prefix, sys.base_prefix, site.getusersitepackages(), PACKAGE)
    own: dict[str, Any] = {}

    class Finder(cloudpickle.Pickler):
        def reducer_override(self, value: Any) -> Any:
            module = (
                inspect.getmodule(value)
                if inspect.isfunction(value) or inspect.isclass(value)
                else None
            )
            if module and not (getattr(module, "__file__", None) or PACKAGE).startswith(installed):
                own[module.__name__] = module
            return super().reducer_override(value)

    Finder(file := io.BytesIO()).dump(cells)
    with contextlib.ExitStack() as stack, contextlib.suppress(TypeError, pickle.PicklingError):
        for name in own.keys() - cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(own[name])
            stack.callback(cloudpickle.unregister_pickle_by_value, own[name])
        return cloudpickle.dumps(cells)
    return file.getvalue()  # by name: a worker refuses code that it finds to be different


def _run_on_worker(version: str, payload: bytes, task: Task) -> tuple[Task, list[Outcome]]:
    if version != _VERSION:
        raise InputError(
            f"A worker has {_VERSION}, but the study runs under {version}. "
            "Install the same versions on every machine."
        )
    jax.config.update("jax_enable_x64", True)  # a worker inherits no configuration
    return task, _cells(payload)[task[0]].run(*task[1])


def run_on_cluster(client: Any, cells: list[Cell], tasks: Iterable[Task]) -> Done:
    """Dask runs a lost block again elsewhere. Only this process writes, so no disk is shared."""
    import distributed

    if not client.nthreads():
        warn("The scheduler has no workers yet. The study waits until one joins.")
    # The result of a task, unlike scattered data, survives the death of the worker that holds it.
    pickled = _payload(cells)
    payload = client.submit(bytes, pickled, pure=False)
    tasks, losses = iter(tasks), collections.Counter[Task]()
    running: dict[distributed.Future, Task] = {}

    def submit(task: Task) -> None:
        running[client.submit(_run_on_worker, _VERSION, payload, task, pure=False)] = task

    try:
        while True:
            room = max(16, 4 * sum(client.nthreads().values())) - len(running)
            for task in itertools.islice(tasks, max(room, 0)):
                submit(task)
            if not running:
                return
            with client.as_current():
                done = distributed.wait(list(running), return_when="FIRST_COMPLETED").done
            for future in done:
                task = running.pop(future)
                if not isinstance(future.exception(), distributed.KilledWorker):
                    yield future.result()
                    continue
                losses[task] += 1
                if losses[task] == _MOST_LOSSES:
                    raise InputError(
                        "Workers keep dying while they run one block of this study. Give each more "
                        "memory, or run the study without a cluster to see whether it crashes."
                    )
                if payload.status == "error":
                    payload = client.submit(bytes, pickled, pure=False)
                submit(task)
    except Exception as error:
        lost = isinstance(error, distributed.CancelledError | distributed.comm.CommClosedError)
        if client.status == "running" and not lost:
            raise
        running.clear()
        raise InputError(
            "The Dask scheduler was lost, or it cancelled the study's work. Check that it is "
            "running, and run the study again. One that has a folder resumes from it."
        ) from error
    finally:
        if running and client.status == "running":
            client.cancel(list(running))
