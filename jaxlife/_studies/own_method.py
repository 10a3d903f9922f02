"""A user's own estimator: a JAX function of one sample."""

import copy
import functools
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlife._base.errors import InputError
from jaxlife._inference import many
from jaxlife._model.engine import simulate_rows
from jaxlife._model.layout import Layout
from jaxlife._numerics import batching
from jaxlife._plans.plan import Plan
from jaxlife._sample.rows import Rows
from jaxlife._sample.sample import Sample
from jaxlife._studies.cell import Batch, Cell, Method, Outcome, Status

_WITH_INTERVAL = ("estimate", "lower", "upper")


def _estimate(function: Callable, layout: Layout, context: tuple, rows: Rows) -> Array:
    """(1, P) or (3, P): the estimate, and any lower and upper limits."""
    found = function(Sample(rows, *context))
    several = isinstance(found, Mapping) and set(found) == set(_WITH_INTERVAL)
    parts = [found[name] for name in _WITH_INTERVAL] if several else [found]
    try:
        return jnp.stack([layout.flatten(part) for part in parts])
    except InputError as error:
        raise InputError(
            "An estimator returns the model's parameters, or a dict of three such sets under "
            f"'estimate', 'lower' and 'upper'. {error}"
        ) from None


def _estimate_chunk(
    function: Callable, layout: Layout, context: tuple, rows: Rows, batches: Array
) -> Array:
    one = functools.partial(_estimate, function, layout, context)
    return batching.map_batches(one, rows, batches)


_estimates = batching.compiled(_estimate_chunk, static=3)


def _context(cell: Cell) -> tuple[Any, Any, Plan]:
    return cell.layout.lines, cell.layout.causes, cell.plan


class OwnMethod(Method):
    points = ("estimate",)
    intervals: tuple[str, ...] = ()

    def __init__(self, function: Callable, label: str | None = None) -> None:
        self.name = getattr(function, "__name__", type(function).__name__)
        self.label = self.name.replace("<lambda>", "estimator") if label is None else label
        # A static argument must be hashable, and a callable object need not be.
        self.function = function if hasattr(function, "__name__") else functools.partial(function)

    def settings(self) -> dict[str, Any]:
        return {"method": "own", "function": self.name}

    def for_cell(self, cell: Cell) -> Method:
        def one(seed: Array) -> Array:
            schedule, theta = jax.tree.map(jnp.asarray, (cell.schedule, cell.theta))
            rows = simulate_rows(cell.source, schedule, theta, seed)
            return _estimate(self.function, cell.layout, _context(cell), rows)

        try:
            shape = jax.eval_shape(one, cell.seed).shape
        except jax.errors.JAXTypeError as error:
            raise InputError(
                "An estimator runs under jax.jit and jax.vmap, so it must use jax.numpy and no "
                f"Python branch on the data. {str(error).splitlines()[0]}"
            ) from error
        method = copy.copy(self)
        method.intervals = ("interval",) if shape[0] > 1 else ()
        return method

    def work(self, cell: Cell) -> float:
        return 100

    def _values(self, batch: Batch) -> np.ndarray:
        cell = batch.cell
        batches, width = many.chunk_shape(cell.layout, many.row_count(batch.rows))
        shape = min(batches, 4), width
        kernel: Any = functools.partial(_estimates, self.function, cell.layout, _context(cell))
        return batching.concatenate(
            batching.call_chunk(kernel, many.take(batch.rows, index), shape)
            for index in batching.chunks(batch.count, shape[0] * shape[1])
        )

    def run(self, batch: Batch) -> Outcome:
        values = self._values(batch)
        missing = np.isnan(values[:, 0]).any(1)
        status = np.where(missing, Status.NO_ESTIMATE, Status.USED).astype(np.int8)
        outcome = batch.blank(self, status)
        for target, at in batch.columns():
            if target.quantities is not None:  # plugged in; limits cannot be
                theta = target.layout.unconstrained(values[:, 0])
                outcome.points[:, 0, at] = target.natural(target.values(theta))
                continue
            outcome.points[:, 0, at] = values[:, 0]
            if self.intervals:
                outcome.limits[:, 0, :, at] = values[:, 1:]
        return outcome

    def probe(self, batch: Batch) -> np.ndarray:
        outcome = self.run(batch)
        return np.hstack([x.reshape(batch.count, -1) for x in (outcome.points, outcome.limits)])
