"""Shapes that are reused, batches that fit the cache, and chunks spread over cores and devices."""

import collections
import functools
import itertools
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

T = TypeVar("T")
U = TypeVar("U")


def compiled(function: Callable[..., T], static: int = 0) -> Callable[..., T]:
    """`jax.jit` for an outermost kernel, whose first `static` arguments are static.

    XLA leaves half of an AVX-512 register idle unless told otherwise. JAX allows such an option
    only on the outermost jit, so other kernels call the plain function.
    """
    options = {"xla_cpu_prefer_vector_width": 512}
    return jax.jit(function, static_argnums=tuple(range(static)), compiler_options=options)


def size_class(size: int) -> int:
    """The next of 8, 16, ... 64, 80, 96, 112, 128, 160, ...: past 32, at most a quarter more."""
    step = max(8, 1 << max(0, (size - 1).bit_length() - 3))
    return max(8, -(-size // step) * step)


def coarse_size_class(size: int) -> int:
    """The size class of a single sample, where a compilation costs more than any padding."""
    return next((limit for limit in (256, 4096) if size <= limit), size_class(size))


def row_sum(values: Array) -> Array:
    """Sum over the last axis.

    XLA fuses slices and additions with the work that made the values, but not a reduction.
    """
    size = values.shape[-1]
    parts = next((n for n in (5, 7, 6, 4, 3, 2) if size % (8 * n) == 0 and size >= 16 * n), 1)
    pieces = [values[..., i * size // parts : (i + 1) * size // parts] for i in range(parts)]
    return sum(pieces[1:], pieces[0]).sum(-1)


def stored(values: Array, counter: Array) -> Array:
    """The same values, which XLA must now keep in memory. `counter` is any loop's, from 0.

    XLA works a cheap array out again inside each function that reads it, however long the chain,
    but never repeats a division. This divides by a 1 that it cannot see.
    """
    return values / jnp.minimum(counter + 1.0, 1.0)


def batch_shape(numbers: int) -> tuple[int, int]:
    """(batches in a chunk, replications in a batch), for replications of so many numbers each.

    A CPU wants a batch to stay in its cache; an accelerator wants it wide.
    """
    budget, widest = (2**13, 64) if jax.default_backend() == "cpu" else (2**23, 2**14)
    width = min(widest, _power_of_two(budget // max(numbers, 1)))
    return _power_of_two(min(1024 // width, 2**18 // (width * numbers))), width


def _power_of_two(most: int) -> int:
    return 1 << max(0, most.bit_length() - 1)


def loop_batches(function: Callable[[Any], T], inputs: Any, batches: Array) -> T:
    """Apply `function` to the first `batches` of (batches, ...) inputs; the others give zeros.

    The count is data, so that a chunk that is partly full shares the program of a full one.
    """
    one = jax.jit(function)
    total = jax.tree.leaves(inputs)[0].shape[0]

    def step(index: Array, results: T) -> T:
        batch = jax.tree.map(lambda x: lax.dynamic_index_in_dim(x, index, keepdims=False), inputs)
        put = functools.partial(lax.dynamic_update_index_in_dim, index=index, axis=0)
        return jax.tree.map(put, results, one(batch))

    shapes = one.eval_shape(
        jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[1:], x.dtype), inputs)
    )
    empty = jax.tree.map(lambda x: jnp.zeros((total, *x.shape), x.dtype), shapes)
    return lax.fori_loop(jnp.uint32(0), jnp.uint32(batches), step, empty)


def map_batches(function: Callable[[Any], T], inputs: Any, batches: Array) -> T:
    """The same under `vmap`, for (batches, width, ...) inputs and a function of one replication."""
    return loop_batches(jax.vmap(function), inputs, batches)


def as_chunk(inputs: T, shape: tuple[int, int]) -> tuple[T, int]:
    """Host inputs of at most a chunk as (batches, width, ...), and how many batches they fill."""
    count = len(jax.tree.leaves(inputs)[0])
    batches = -(-count // shape[1])

    def padded(leaf: Any) -> np.ndarray:
        leaf = np.asarray(leaf)
        if count < shape[0] * shape[1]:
            whole = np.zeros((shape[0] * shape[1], *leaf.shape[1:]), leaf.dtype)
            whole[:count], whole[count : batches * shape[1]] = leaf, leaf[-1]
            leaf = whole
        return leaf.reshape(*shape, *leaf.shape[1:])

    return jax.tree.map(padded, inputs), batches


def from_chunk(results: T, count: int) -> T:
    """The first `count` of (batches, width, ...) results, in NumPy."""
    return jax.tree.map(
        lambda x: np.asarray(x).reshape(x.shape[0] * x.shape[1], *x.shape[2:])[:count], results
    )


def call_chunk(kernel: Callable[[Any, int], T], inputs: Any, shape: tuple[int, int]) -> T:
    """Run a `map_batches` kernel on host inputs of at most a chunk, and return NumPy results."""
    return from_chunk(kernel(*as_chunk(inputs, shape)), len(jax.tree.leaves(inputs)[0]))


def chunks(count: int, size: int) -> Iterator[np.ndarray]:
    """The indices 0 ... count - 1, `size` at a time."""
    return (np.arange(start, min(start + size, count)) for start in range(0, count, size))


def concatenate(parts: Iterable[T]) -> T:
    """Join pytrees of arrays along their first axis."""
    return jax.tree.map(lambda *leaves: np.concatenate(leaves) if leaves[1:] else leaves[0], *parts)


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_parallel(work: Callable[[T], U], jobs: Iterable[T]) -> Iterator[U]:
    """`map`, in order, over every core or local accelerator, with few jobs in flight.

    Threads are enough, because a compiled kernel releases the GIL.
    """
    devices = jax.local_devices()
    workers = max(core_count() if devices[0].platform == "cpu" else 1, len(devices))
    if workers == 1:
        yield from map(work, jobs)
        return

    def on_device(job: T, device: Any) -> U:
        if len(devices) == 1:
            return work(job)
        with jax.default_device(device):
            return work(job)

    pool = ThreadPoolExecutor(workers)
    try:
        running: collections.deque[Future[U]] = collections.deque()
        for job, device in zip(jobs, itertools.cycle(devices)):
            running.append(pool.submit(on_device, job, device))
            if len(running) > 3 * workers:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
