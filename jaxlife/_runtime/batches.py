"""From the host, run a kernel over many items: in padded launches, and in blocks on every core.

`numbers` is about how many numbers one item holds at a time, and sets the shapes.
"""

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife._base.progress import progress_bar
from jaxlife._numerics.arrays import concatenate, take
from jaxlife._runtime import loops, machine
from jaxlife._runtime.programs import fetch, launch

T = TypeVar("T")
_SMALL = 2**19  # numbers in a request that takes less time to run than to compile well


def size_class(size: int, least: int = 8) -> int:
    """The next of 8, 16, ... 64, 80, 96, 112, 128, 160, ...: past 32, at most a quarter more."""
    step = max(least, 1 << max(0, (size - 1).bit_length() - 3))
    return max(least, -(-size // step) * step)


def coarse_size_class(size: int) -> int:
    """The size class of a single sample, where a compilation costs more than any padding."""
    return next((limit for limit in (256, 4096) if size <= limit), size_class(size))


def is_small(count: int, numbers: int) -> bool:
    """Whether a whole request wants `quick` programs. Nothing but its size decides that."""
    return count * numbers <= _SMALL


def is_small_sample(numbers: int) -> bool:
    """The same for one sample, which is profiled and sampled about as often as a small batch."""
    return is_small(64, numbers)


def launch_size(numbers: int) -> int:
    """The most items in one launch."""
    shapes = machine.shapes()
    return loops.power_of_two(min(shapes.launch_items, shapes.launch_numbers // numbers))


class Packing(NamedTuple):
    """A launch of sets of items. A set, such as one fit's resamples, fills whole *rows*."""

    sets: int
    per_set: int  # rows
    rows: int
    size: int  # items in a row
    together: int  # rows in one pass

    def counts(self, sets: int, items: int) -> np.ndarray:
        """The real items in each row."""
        row = np.arange(self.rows)
        left = np.clip(items - row % self.per_set * self.size, 0, self.size)
        return left * (row < sets * self.per_set)

    def by_set(self, values: Any, items: int) -> Any:
        """From a first axis of all places to first axes of items and sets."""
        real = values[: self.sets * self.per_set * self.size]
        return real.reshape(self.sets, -1, *values.shape[1:])[:, :items].swapaxes(0, 1)


def capacity(numbers: int) -> int:
    """The most items in a launch that makes its own samples."""
    return launch_size(numbers) * machine.shapes().passes


def packing(sets: int, items: int, numbers: int, uneven: bool = False) -> Packing:
    """For as many of these sets as one launch takes. On a CPU most share one program.

    A short row stays in the cache, and a long one waits less often for `uneven` work to end.
    """
    shapes = machine.shapes()
    size = max(1, launch_size(numbers) // (1 if uneven else shapes.passes))
    per_set = -(-items // size)
    if not shapes.pays_for_padding:
        rows = max(capacity(numbers) // size, per_set)
        return Packing(rows // per_set, per_set, rows, size, 1)
    if per_set > 1:
        return Packing(1, per_set, per_set, -(-items // per_set), 1)
    sets = min(size_class(sets, 1), size // items)
    return Packing(sets, 1, sets, size_class(items) if sets == 1 else items, sets)


def block_size(numbers: int, fits: float) -> int:
    """Replications that take a second or two at so many fits each, and a few megabytes."""
    most = min(capacity(numbers), 128 * machine.shapes().launch_numbers / (fits * numbers))
    return loops.power_of_two(int(most))


def indices(count: int, size: int) -> Iterator[np.ndarray]:
    """0 ... count - 1, `size` at a time."""
    return (np.arange(start, min(start + size, count)) for start in range(0, count, size))


def sweep(start: Callable[[Any, Any], Any], items: Any, size: int) -> Any:
    """Gather what start(items, count) launches, for `size` items at a time.

    Items past `count` are padding, which repeats the last. The host prepares one launch while the
    device runs the one before.
    """
    total, results = len(jax.tree.leaves(items)[0]), []
    for first in range(0, total, size):
        count = min(size, total - first)
        padded = min(size, size_class(count)) if machine.shapes().pays_for_padding else size
        part = take(items, slice(first, first + count))
        if padded > count:
            part = take(part, np.minimum(np.arange(padded), count - 1))
        results.append(start(part, np.int64(count)))
        if first:
            results[-2] = fetch(results[-2])
    results[-1] = take(fetch(results[-1]), slice(count))
    return concatenate(results)


def _each(kernel: Callable, width: int, shared: tuple, items: tuple, count: Any) -> Any:
    tile = jax.vmap(functools.partial(kernel, *shared))
    return loops.map_tiles(lambda part: tile(*part), items, count, width)


def each(kernel: Callable[..., T], *shared: Any, over: tuple, numbers: int, quick: bool) -> T:
    """kernel(*shared, *item) for every item along the first axis of the arrays in `over`."""
    start = functools.partial(launch, _each, kernel, loops.width(numbers), shared, quick=quick)
    return sweep(start, over, launch_size(4 * numbers))


def elementwise(kernel: Callable, *shared: Any, over: Any, numbers: int) -> Any:
    """kernel(*shared, over) for an array of any shape. Arrays of like size share a program."""
    quick = is_small(over.size, numbers)
    start = functools.partial(launch, kernel, *shared, quick=quick)
    if not over.ndim or any(
        isinstance(x, jax.core.Tracer) for x in jax.tree.leaves((shared, over))
    ):
        return fetch(start(over))
    size = coarse_size_class(1 if quick else over.size)
    padded = np.empty((max(1, -(-over.size // size)), size), over.dtype)
    padded.flat[:] = np.asarray(over) if over.size else 0  # repeated as far as needed
    return np.concatenate([start(row) for row in padded])[: over.size].reshape(over.shape)


def _together(kernel: Callable, shared: tuple, items: tuple) -> Any:
    return loops.each_of(functools.partial(kernel, *shared), *items)


def together(kernel: Callable[..., T], *shared: Any, over: tuple, quick: bool) -> T:
    """Launch the same as one tile, for a number of items that does not change."""
    return launch(_together, kernel, shared, over, quick=quick)


def _sort(values: Any) -> Any:
    return jnp.sort(values, stable=False)


def ordered(values: Any) -> Any:
    """Sorted along the last axis, between two launches. On a CPU NumPy does it."""
    if isinstance(values, jax.core.Tracer) or (
        machine.shapes().sorts and isinstance(values, jax.Array)
    ):
        return launch(_sort, values)
    return np.sort(fetch(values))


def in_blocks(
    work: Callable[[np.ndarray], T],
    count: int,
    numbers: int,
    label: str = "",
    progress: bool | None = False,
) -> Iterator[T]:
    """work(indices) for blocks of `count` replications, in order. A small request is one block."""
    size = launch_size(numbers)
    size *= min(max(count // (2 * machine.core_count() * size), 1), capacity(numbers) // size)
    size = count if is_small(count, numbers) else size
    with progress_bar(count, label, progress) as advance:
        for number, result in enumerate(machine.in_parallel(work, indices(count, size))):
            yield result
            advance(min(size, count - number * size))
