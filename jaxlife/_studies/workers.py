"""Run blocks of replications here, or on the workers of a Dask cluster."""

import functools
import itertools
import pickle
from collections.abc import Iterable, Iterator
from typing import Any

import jax

from jaxlife._base.errors import InputError, quoted, warn
from jaxlife._base.version import __version__
from jaxlife._numerics import batching
from jaxlife._studies.cell import Cell, Outcome
from jaxlife._studies.store import Span

Job = tuple[int, Span]  # the index of a cell, and some of its replications
Done = Iterator[tuple[Job, list[Outcome]]]


def run_here(cells: list[Cell], jobs: Iterable[Job]) -> Done:
    yield from batching.in_parallel(lambda job: (job, cells[job[0]].run(*job[1])), jobs)


def check_client(client: Any) -> None:
    if not all(hasattr(client, name) for name in ("submit", "nthreads", "cancel")):
        raise InputError(
            f"client must be a distributed.Client, not {quoted(client)}. For an address, give "
            "distributed.Client(address)."
        )


@functools.lru_cache(maxsize=4)
def _cells(payload: bytes) -> list[Cell]:
    """Once for each worker: a user's function that was unpickled anew would be compiled anew."""
    return pickle.loads(payload)


def _run_on_worker(version: str, payload: bytes, job: Job) -> tuple[Job, list[Outcome]]:
    if version != __version__:
        raise InputError(
            f"A worker has jaxlife {__version__}, but the study runs under {version}. "
            "Install the same version on every machine."
        )
    jax.config.update("jax_enable_x64", True)  # a worker inherits no configuration
    return job, _cells(payload)[job[0]].run(*job[1])


def run_on_cluster(client: Any, cells: list[Cell], jobs: Iterable[Job]) -> Done:
    """Dask runs a lost block again elsewhere. Only this process writes, so no disk is shared."""
    import cloudpickle
    import distributed

    if not client.nthreads():
        warn("The scheduler has no workers yet. The study waits until one joins.")
    # The result of a task, unlike scattered data, survives the death of the worker that holds it.
    payload = client.submit(bytes, cloudpickle.dumps(cells), pure=False)
    jobs = iter(jobs)
    running: set[distributed.Future] = set()
    try:
        while True:
            room = max(16, 4 * sum(client.nthreads().values())) - len(running)
            for job in itertools.islice(jobs, max(room, 0)):
                arguments = (__version__, payload, job)
                running.add(client.submit(_run_on_worker, *arguments, pure=False))
            if not running:
                return
            for future in distributed.wait(running, return_when="FIRST_COMPLETED").done:
                yield future.result()
                running.remove(future)
    finally:
        if running and client.status == "running":
            client.cancel(list(running))
