"""The value, gradient and Hessian of a scalar function, by autodiff."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxlife._numerics.arrays import traced_once
from jaxlife._numerics.formulas import has_loop, without_repeats

Coordinates = Any  # an array, or a list of scalars
Vector = Float[Array, " n"]
Expansion = tuple[Float[Array, ""], Vector, Float[Array, "n n"]]
_UNROLLED = 4
_FORWARD = 12  # past this many coordinates reverse mode is the cheaper


def _along(function: Callable[[list[Array]], Any], index: int) -> Callable[[list[Array]], Any]:
    """The function together with its derivative in one coordinate."""

    def differentiated(point: Sequence[Array]) -> Any:
        def moved(x: Array) -> Any:
            return function([*point[:index], x, *point[index + 1 :]])

        return jax.jvp(moved, (point[index],), (jnp.ones(()),))

    return differentiated


def gradient(function: Callable[[Coordinates], Array], x: Vector) -> Vector:
    """Forward mode, which unlike reverse mode takes no NaN from a branch not taken."""
    if len(x) > _UNROLLED:
        return (jax.grad if len(x) > _FORWARD else jax.jacfwd)(function)(x)
    traced = traced_once(function, inline=True)
    return jnp.stack([_along(traced, i)(list(x))[1] for i in range(len(x))])


def second_order(function: Callable[[Coordinates], Array], x: Vector) -> Expansion:
    value, slope, curvature = second_order_parts(function, x)
    return value, jnp.asarray(slope), jnp.asarray(curvature)


def coordinates(x: Array) -> Coordinates:
    """Few coordinates as a list along the first axis, and many as they are."""
    return list(x) if len(x) <= _UNROLLED else x


def second_order_parts(
    function: Callable[[Coordinates], Array], x: Coordinates
) -> tuple[Array, Coordinates, Coordinates]:
    """A few coordinates are taken pair by pair, and give lists of scalars.

    JAX then knows which terms each leaves alone, and XLA merges the work that the pairs share, so
    a sum over rows is differentiated only in the parameters that are inside it.
    """
    size = len(x)
    if size > _FORWARD:
        (value, slope), product = jax.linearize(jax.value_and_grad(function), x)
        return value, slope, lax.map(lambda row: product(row)[1], jnp.eye(size), batch_size=16)
    if size > _UNROLLED:
        return dense(function, x)
    point, axes = list(x), range(size)
    traced: Any = traced_once(without_repeats(function, point), inline=True)

    def every_pair(point: list[Array]) -> dict:
        return {(i, j): _along(_along(traced, i), j)(point) for i in axes for j in range(i + 1)}

    # XLA never merges loops, and among many pairs it misses more of what they share.
    merges = size > 2 or has_loop(traced.trace(point).jaxpr.jaxpr)
    pairs = without_repeats(every_pair, point, False)(point) if merges else every_pair(point)
    curvature = [[pairs[max(i, j), min(i, j)][1][1] for j in axes] for i in axes]
    return pairs[0, 0][0][0], [pairs[i, i][0][1] for i in axes], curvature


def dense(function: Callable[[Array], Array], x: Vector) -> Expansion:
    """`second_order` in all coordinates at once, which compiles sooner and runs slower."""
    (value, slope), (_, curvature) = _forward(_forward(function))(x)
    return value, slope, curvature


def _forward(function: Callable[[Array], Any]) -> Callable[[Array], Any]:
    def with_jacobian(x: Array) -> Any:
        jacobian, value = jax.jacfwd(lambda y: (function(y),) * 2, has_aux=True)(x)
        return value, jacobian

    return with_jacobian
