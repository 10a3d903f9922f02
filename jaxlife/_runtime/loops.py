"""Inside a kernel, loops that keep a device busy with real items and skip the padding."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool

from jaxlife._numerics.arrays import row_sum
from jaxlife._runtime import machine

T = TypeVar("T")


def power_of_two(most: int) -> int:
    return 1 << max(0, int(most).bit_length() - 1)


def width(numbers: int, uneven: bool = False) -> int:
    """The items in a tile, when each holds so many numbers at a time.

    Where work is `uneven`, the slowest items end in a tile that is nearly empty.
    """
    shapes = machine.shapes()
    most = shapes.uneven_items if uneven else shapes.tile_items
    return power_of_two(min(most, shapes.tile_numbers // max(numbers, 1)))


def each_of(function: Callable[..., T], *items: Any) -> T:
    """`vmap`. One item is traced sooner without it."""
    if len(jax.tree.leaves(items)[0]) > 1:
        return jax.vmap(function)(*items)
    results = function(*jax.tree.map(lambda x: x[0], items))
    return jax.tree.map(lambda x: jnp.asarray(x)[None], results)


@jax.custom_batching.custom_vmap
def most_in_tile(count: Array) -> Array:
    """Under `vmap`, the largest of all: a loop that is as long for every item needs no masks."""
    return count


@most_in_tile.def_vmap
def _most_of_batch(size: int, batched: list, count: Array) -> tuple[Array, bool]:
    return most_in_tile(count.max(0) if batched[0] else count), False


def map_tiles(function: Callable[[Any], T], items: Any, count: Array, width: int) -> T:
    """Apply a function of a tile to the first `count` items. The results of the rest are void.

    The count is data, so that a launch that is partly full shares the program of a full one.
    """
    size, once = len(jax.tree.leaves(items)[0]), jax.jit(function)
    if width >= size:
        return function(items)

    def step(number: Array, results: T) -> T:
        first = number * jnp.uint32(width)
        tile = once(jax.tree.map(lambda x: lax.dynamic_slice_in_dim(x, first, width), items))
        put = functools.partial(lax.dynamic_update_slice_in_dim, start_index=first, axis=0)
        return jax.tree.map(put, results, tile)

    tile = jax.tree.map(lambda x: jax.ShapeDtypeStruct((width, *x.shape[1:]), x.dtype), items)
    empty = jax.tree.map(lambda x: jnp.zeros((size, *x.shape[1:]), x.dtype), once.eval_shape(tile))
    return lax.fori_loop(jnp.uint32(0), jnp.uint32(-(-count // width)), step, empty)


def _queue(wanted: Bool[Array, " items"]) -> tuple[Array, Array]:
    """The wanted items in order, and then one past the last item; and how many are wanted."""
    size = len(wanted)
    places, every = jnp.cumsum(wanted, dtype=np.int32), np.arange(size, dtype=np.int32)
    empty = jnp.full(size, size, np.int32)
    return _scatter(empty, jnp.where(wanted, places - 1, size), every), places[-1].astype(int)


def _gather(items: Any, index: Array) -> Any:
    get: dict[str, Any] = {"mode": "clip", "wrap_negative_indices": False}
    return jax.tree.map(lambda x: jnp.asarray(x).at[index].get(**get), items)


def _scatter(whole: Array, index: Array, values: Any) -> Array:
    return whole.at[index].set(values, mode="drop", wrap_negative_indices=False)


def map_wanted(
    function: Callable[[Any], T], items: Any, wanted: Bool[Array, " items"], width: int
) -> T:
    """Apply a function of one item where it is wanted. The results of the rest are void."""
    if width >= len(wanted):
        return each_of(function, items)
    order, count = _queue(wanted)
    found = map_tiles(lambda at: jax.vmap(function)(_gather(items, at)), order, count, width)
    return jax.tree.map(lambda x: _scatter(x, order, x), found)


def until_done(
    step: Callable[[Any, T], T], is_done: Callable[[T], Array], items: Any, state: T, width: int
) -> T:
    """Repeat state = step(items, state), a tile at a time, until each item is done.

    Items lie along the first axis. A state is matrices of floats, with a column an item. A step
    must not change an item that is done. Such an item gives up its place in the tile, so that none
    waits for the slowest.
    """
    size = len(jax.tree.leaves(items)[0])
    if width >= size:
        return lax.while_loop(lambda x: ~is_done(x).all(), functools.partial(step, items), state)
    order, count = _queue(~is_done(state))
    # XLA compiles a function for each array that it moves, so the states move as one.
    leaves, tree = jax.tree.flatten(state)
    ends = np.cumsum([len(leaf) for leaf in leaves])[:-1]

    def packed(state: T) -> Array:
        return jnp.concatenate(jax.tree.leaves(state)).T

    def unpacked(states: Array) -> T:
        return jax.tree.unflatten(tree, jnp.split(states.T, ends))

    def refill(carry: tuple) -> tuple:
        states, lanes, taken = carry
        vacant = lanes == size
        places = taken + (np.tri(width, k=-1, dtype=bool) & vacant).sum(1)
        lanes = jnp.where(vacant & (places < count), _gather(order, places), lanes)
        mine, taken, vacant = _gather(items, lanes), taken + vacant.sum(), lanes == size
        # Refilling costs about half a step, so it waits until the idle lanes have lost as much.
        patience = jnp.where(taken < count, width / 2, jnp.inf)

        def advance(inner: tuple) -> tuple:
            state = step(mine, inner[0])
            idle = row_sum(1.0 * (is_done(state) | vacant))
            return state, jnp.where(idle == width, jnp.inf, inner[1] + idle)

        start = unpacked(_gather(states, lanes)), 0.0
        tile = lax.while_loop(lambda inner: inner[1] < patience, advance, start)[0]
        return _scatter(states, lanes, packed(tile)), jnp.where(is_done(tile), size, lanes), taken

    def is_busy(carry: tuple) -> Array:
        return (carry[2] < count) | (carry[1] < size).any()

    start = packed(state), jnp.full(width, size, jnp.int32), jnp.zeros((), int)
    return unpacked(lax.while_loop(is_busy, refill, start)[0])
