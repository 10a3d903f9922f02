"""A user's own estimator: a JAX function of one sample."""

import copy
import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlife._base import checks
from jaxlife._base.errors import InputError
from jaxlife._model.layout import Layout, Theta
from jaxlife._model.ordered import OrderedFailures, in_order
from jaxlife._runtime import batches
from jaxlife._runtime.traced import Traced
from jaxlife._sample.rows import Rows
from jaxlife._sample.sample import Observed, Sample
from jaxlife._simulation.simulator import simulate_batch
from jaxlife._studies.cell import Cell, Method, Outcome, Replications, Status

_WITH_INTERVAL = ("estimate", "lower", "upper")
_EXTRAS = ("ordered", "mle")
_STARRED = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)


def _extras(function: Callable) -> list[str]:
    """The arguments after the sample that have no default, and that no decorator supplies."""
    outermost = inspect.unwrap(function, stop=_names_its_arguments)
    parameters = list(inspect.signature(outermost, follow_wrapped=False).parameters.values())[1:]
    needed = [x.name for x in parameters if x.default is x.empty and x.kind not in _STARRED]
    if outermost is not function:
        return [name for name in needed if name in _EXTRAS]
    return [checks.choice("argument of an estimator,", name, _EXTRAS) for name in needed]


def _names_its_arguments(wrapper: Callable) -> bool:
    try:
        parameters = inspect.signature(wrapper, follow_wrapped=False).parameters.values()
    except ValueError:
        return False
    return not any(x.kind in _STARRED for x in parameters)


def _ordered(rows: Rows, size: int) -> OrderedFailures:
    if rows.interval is not None:
        raise InputError("Failures that are known only to lie in an interval have no order.")
    exact = rows.exact
    each = jax.vmap(functools.partial(in_order, size=size))
    return each(exact.time, exact.leaving() - exact.withdrawn, exact.withdrawn)


def _estimate(
    function: Callable, layout: Layout, context: tuple, size: int, rows: Rows, *mle: Theta
) -> Array:
    """(1, P) or (3, P): the estimate, and any lower and upper limits."""
    extras = {"mle": layout.params(*mle)} if mle else {}
    if "ordered" in _extras(function):
        extras["ordered"] = _ordered(rows, size)
    found = function(Sample(Observed(rows), *context), **extras)
    several = isinstance(found, Mapping) and set(found) == set(_WITH_INTERVAL)
    parts = [found[name] for name in _WITH_INTERVAL] if several else [found]
    try:
        return jnp.stack([layout.flatten(part) for part in parts])
    except InputError as error:
        raise InputError(
            "An estimator returns the model's parameters, or a dict of three such sets under "
            f"'estimate', 'lower' and 'upper'. {error}"
        ) from None


def example_sample(cell: Cell) -> tuple[tuple, Rows]:
    """What a user's function is traced with: the labels and plan, and the shapes of the rows."""
    batch = jax.eval_shape(simulate_batch, cell.source, cell.schedule, cell.theta, cell.seed[None])
    rows = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[1:], x.dtype), batch)
    return (cell.layout.lines, cell.layout.causes, cell.plan, cell.layout.factors), rows


class OwnMethod(Method):
    points = ("estimate",)
    intervals: tuple[str, ...] = ()

    def __init__(self, function: Callable, label: str | None = None) -> None:
        self.name = getattr(function, "__name__", type(function).__name__)
        self.label = self.name.replace("<lambda>", "estimator") if label is None else label
        self.function, self.takes_mle = function, "mle" in _extras(function)

    def settings(self) -> dict[str, Any]:
        return {"method": "own", "function": self.name}

    def for_cell(self, cell: Cell) -> Method:
        context, rows = example_sample(cell)
        given = self.function, cell.layout, context, int(cell.schedule.units.max())
        examples = rows, *[np.zeros(cell.layout.size)] * self.takes_mle
        try:
            code = Traced(functools.partial(_estimate, *given), *examples)
        except jax.errors.JAXTypeError as error:
            raise InputError(
                "An estimator runs under jax.jit and jax.vmap, so it must use jax.numpy and no "
                f"Python branch on the data. {str(error).splitlines()[0]}"
            ) from error
        method = copy.copy(self)
        method.code, method.intervals = code, ("interval",) if code.result.shape[0] > 1 else ()
        return method

    def work(self, cell: Cell) -> float:
        return 100

    def run(self, shared: Replications) -> Outcome:
        numbers = max(shared.rows.numbers(), shared.cell.layout.size**2)
        over: tuple = (shared.rows,)
        if self.takes_mle:
            over += (shared.theta(),)
        values = batches.each(self.code, over=over, numbers=numbers, quick=False)
        missing = np.isnan(values[:, 0]).any(1)
        status = np.where(missing, Status.NO_ESTIMATE, Status.USED).astype(np.int8)
        outcome = shared.blank(self, status)
        for target, at in shared.columns():
            if target.items is not None:  # plugged in; limits cannot be
                theta = target.layout.unconstrained(values[:, 0])
                outcome.points[:, 0, at] = target.natural(target.values(theta))
                continue
            outcome.points[:, 0, at] = values[:, 0]
            if self.intervals:
                outcome.limits[:, 0, :, at] = values[:, 1:]
        return outcome

    def probe(self, shared: Replications) -> np.ndarray:
        outcome = self.run(shared)
        return np.hstack([x.reshape(shared.count, -1) for x in (outcome.points, outcome.limits)])
