"""The cores and devices at hand, and the shapes of work that suit them."""

import collections
import contextlib
import functools
import itertools
import math
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import jax

T = TypeVar("T")
U = TypeVar("U")


class Shapes(NamedTuple):
    """A *tile* of items is evaluated together, and a *launch* is one call of a program."""

    tile_numbers: int
    tile_items: int
    uneven_items: int  # in a tile, if some take far longer than most
    launch_numbers: int
    launch_items: int
    passes: int  # of a launch that makes its own samples, which keeps only one pass in memory
    pays_for_padding: bool
    sorts: bool  # XLA takes thirty times as long as NumPy to sort on a CPU


# A CPU wants a tile to stay in its cache, and skips the tiles that hold only padding.
CPU = Shapes(2**13, 64, 16, 2**18, 1024, 4, False, False)
ACCELERATOR = Shapes(2**23, 2**16, 2**16, 2**23, 2**16, 1, True, True)


class _Thread(threading.local):
    abandoned = threading.Event()
    cores: threading.Semaphore | None = None  # of which it holds one


_thread = _Thread()


def device() -> Any:
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    return _devices(chosen)[0] if isinstance(chosen, str | None) else chosen


@functools.cache
def _devices(platform: str | None) -> list:
    return jax.local_devices(backend=platform)


def shapes() -> Shapes:
    return CPU if device().platform == "cpu" else ACCELERATOR


def core_count() -> int:
    """The cores that this process may use, within a container's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return int(min(cores or 1, _quota()))


@functools.cache
def _quota(root: Path = Path("/sys/fs/cgroup")) -> float:
    for names in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        with contextlib.suppress(OSError, ValueError):
            allowed, period = map(int, " ".join((root / x).read_text() for x in names).split())
            return math.ceil(allowed / period) if allowed > 0 else math.inf
    return math.inf


def beside(work: Callable[[], T], ahead: Callable[[], object]) -> T:
    """The result of `work`, while another thread runs `ahead` to have its programs compiled."""
    with ThreadPoolExecutor(1) as pool:
        pool.submit(jax.default_device(jax.config.jax_default_device)(ahead))  # type: ignore[attr-defined]
        return work()


def checkpoint() -> None:
    """End this thread's work if its result is no longer awaited, as after Ctrl-C."""
    if _thread.abandoned.is_set():
        raise CancelledError


@contextlib.contextmanager
def waiting() -> Iterator[None]:
    """Meanwhile another item of `in_parallel` may have this thread's core."""
    cores = _thread.cores or threading.Semaphore(0)
    cores.release()
    try:
        yield
    finally:
        cores.acquire()


def in_parallel(work: Callable[[T], U], items: Iterable[T]) -> Iterator[U]:
    """`map`, in order, over every core or local accelerator, with few items in flight.

    Threads are enough, because compiling and running a program both release the GIL.
    """
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    devices = _devices(chosen) if isinstance(chosen, str | None) else [chosen]
    workers = max(core_count(), len(devices))
    first = list(itertools.islice(items := iter(items), 2))
    if workers == 1 or len(first) < 2:
        yield from map(work, itertools.chain(first, items))
        return

    def on_device(item: T, place: Any) -> U:
        _thread.abandoned, _thread.cores = abandoned, cores
        with cores, jax.default_device(place if chosen or len(devices) > 1 else None):
            checkpoint()
            return work(item)

    cores, abandoned = threading.Semaphore(workers), threading.Event()
    pool = ThreadPoolExecutor(2 * workers)
    try:
        running: collections.deque[Future[U]] = collections.deque()
        for item, place in zip(itertools.chain(first, items), itertools.cycle(devices)):
            running.append(pool.submit(on_device, item, place))
            if len(running) > 3 * workers:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        abandoned.set()
        pool.shutdown(wait=False, cancel_futures=True)  # a compilation cannot be interrupted
