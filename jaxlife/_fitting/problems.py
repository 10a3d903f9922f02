"""What is maximised. A *problem* is a set of parameters whose maximum is found apart from the rest.

Where no two contributions share a parameter, each is a small problem. Otherwise a sample is one.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from jaxlife._model.form import Form
from jaxlife._model.layout import Layout, Stack
from jaxlife._model.objectives import LeastSquares, Own, Spacings
from jaxlife._model.prepared import Prepared
from jaxlife._model.shares import NODES
from jaxlife._numerics import derivatives
from jaxlife._numerics.arrays import Either, apart, namespace, permuted, take
from jaxlife._numerics.newton import Point
from jaxlife._runtime import batches

Starts = tuple[Float[Array, "starts n"], Any]  # and whether a family says that there is no MLE


class OfContribution(NamedTuple):
    """Given the rest, a multiplier's best value is failures over exposure.

    Taking it, where `solve` says so, makes each step a profile Newton step, which is blind to the
    unit of time. The sums over rows are those of the likelihood, so XLA computes them once.
    """

    form: Form

    def point(self, data: tuple, x: Any, solve: Any) -> tuple:
        if self.form.multipliers() and not data[1].coupled():
            found = self.form.exposures(x, *data)
            best = {slot: jnp.log(count / amount) for slot, (count, amount) in found.items()}
            parts = [
                jnp.where(solve[i], best[i], x[i]) if i in best else x[i] for i in range(len(x))
            ]
            x = parts if isinstance(x, list) else jnp.stack(parts)
        return x, *derivatives.second_order_parts(lambda y: self.form.log_likelihood(y, *data), x)

    def starts(self, data: tuple, shift: Any) -> Starts:
        return self.form.starts(data[1].coupled(), shift, *data), self.form.lacks_mle(data[1])


class OfSample(NamedTuple):
    layout: Layout

    def point(self, rows: Prepared, x: Any, solve: Any) -> tuple:
        theta = jnp.asarray(x)
        if self.layout.is_multiplier.any() and not rows.coupled():
            best = jnp.log(jnp.divide(*self.layout.exposure(theta, rows)))
            theta = jnp.where(jnp.asarray(solve), best, theta)
        return theta, *self.layout.second_order(theta, rows)

    def starts(self, rows: Prepared, shift: Any) -> Starts:
        layout, lacking = self.layout, jnp.zeros((), bool)
        for stack in layout.stacks(rows.coupled()) if layout.is_separate(rows.coupled()) else ():
            lacking |= jax.vmap(stack.form.lacks_mle)(rows.select(stack.lines, stack.causes)).any()
        return layout.starts(rows, rows.coupled(), shift), lacking


class OfFunction(NamedTuple):
    """A user's objective."""

    layout: Layout

    def point(self, rows: Prepared, x: Any, solve: Any) -> tuple:
        def value(theta: Any) -> Array:
            assert isinstance(self.layout.objective, Own) and rows.raw is not None
            return self.layout.objective(self.layout.params(jnp.asarray(theta)), rows.raw)

        differentiate = derivatives.dense if len(x) <= 12 else derivatives.second_order
        return jnp.asarray(x), *differentiate(value, jnp.asarray(x))

    def starts(self, rows: Prepared, shift: Any) -> Starts:
        return self.layout.starts(rows, True, shift), False


Objective = OfContribution | OfSample | OfFunction


def _order(objective: Spacings | LeastSquares, rows: Prepared) -> Any:
    return jax.vmap(objective.arranged)(rows.exact, rows.group_size)


def with_order(layout: Layout, rows: Prepared) -> Prepared:
    """A batch with what its objective needs of the order of failures, so that it is sorted once."""
    if layout.objective is None or isinstance(layout.objective, Own):
        return rows
    if namespace(rows.group_size, layout.constants) is np:
        numbers = rows.exact.log_time[0].size
        order = batches.each(_order, layout.objective, over=(rows,), numbers=numbers, quick=True)
    else:
        order = jax.vmap(functools.partial(_order, layout.objective))(rows)
    return rows._replace(exact=rows.exact._replace(order=order))


def points(objective: Objective, data: Any, x: Float[Array, "n problems"], solve: Array) -> Point:
    split = map(derivatives.coordinates, (x, solve))
    if x.shape[1] == 1:  # traced sooner
        point = objective.point(take(data, 0), *jax.tree.map(lambda x: x[..., 0], list(split)))
        return Point(*(jnp.asarray(part)[..., None] for part in point))
    found = jax.vmap(objective.point, (0, -1, -1), -1)(data, *split)
    # XLA would fuse every sum over rows into one function for the Hessian, too long to vectorise.
    return Point(*map(jnp.asarray, apart(found)))


class Problems(NamedTuple):
    """The problems of one form in a batch: those of the first sample, then those of the next."""

    objective: Objective
    # where the coordinates of a sample's problems stand in theta
    index: Int[np.ndarray, "each n"]  # type: ignore[assignment]
    data: Any  # with a first axis of problems
    numbers: int  # that one problem holds at a time
    uneven: bool  # some searches take far longer than most

    def arranged(self, values: Float[Either, "samples parameters"]) -> Float[Either, "n problems"]:
        return permuted(values, self.index).reshape(-1, self.index.shape[1]).T


def problems_of(layout: Layout, rows: Prepared) -> list[Problems]:
    rows = with_order(layout, rows.in_logs() if layout.built_in else rows).with_one_profile()
    stacks, xp = layout.stacks(rows.coupled()), namespace(rows.group_size, layout.constants)
    # A quadrature for a few survivors is many tiny steps, which cost less in a wide tile.
    uneven = layout.searches_unevenly and rows.exact.survivors is None
    numbers = sum(arrays.log_time.shape[-1] for arrays in rows.kinds())
    if rows.interval is not None and any(stack.form.hazard_count() > 1 for stack in stacks):
        numbers += NODES * rows.interval.log_time.shape[-1]
    whole = OfFunction if isinstance(layout.objective, Own) else OfSample
    separate = layout.is_separate(rows.coupled()) and all(stack.index.size for stack in stacks)
    if whole is OfFunction or not separate:
        numbers = max(numbers * len(layout.lines), layout.size**2)
        return [Problems(whole(layout), np.arange(layout.size)[None], rows, numbers, uneven)]

    def of(stack: Stack) -> Problems:
        mine = rows.select(stack.lines, stack.causes)
        constants = xp.tile(layout.constants[stack.constants], (len(rows.group_size), 1))
        flat = jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), mine)
        most = max(numbers, stack.index.shape[1] ** 2)
        return Problems(OfContribution(stack.form), stack.index, (constants, flat), most, uneven)

    return list(map(of, stacks))


def without_failures(layout: Layout, rows: Prepared) -> Bool[Either, "samples parameters"]:
    """The rates and scales none of whose risks has a failure."""
    failures = rows.possible_failures()
    owns = np.zeros((layout.size, *failures.shape[1:]), bool)
    for index, risks in layout.scaled_risks.items():
        for line, cause in risks:
            owns[index, line, cause] = True
    return owns.any((1, 2)) & ~(owns & (failures[:, None] > 0)).any((2, 3))
