"""The search where the highest point is no estimate, or is no peak.

The likelihood of a mixture has spikes and spurious peaks. That of a threshold ends at the first
failure, its *edge*. There it is highest if the hazard sets in abruptly, and may otherwise have no
bound. Points that are no estimates get the code UNBOUNDED, which any true peak beats.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from jaxlife._families import mixture
from jaxlife._fitting.drivers import OnDevice, OnHost
from jaxlife._fitting.problems import Objective, OfContribution, Problems, Starts
from jaxlife._fitting.starts import Masks, Review, Search, best_of_starts
from jaxlife._model.form import Form
from jaxlife._model.layout import Layout
from jaxlife._model.prepared import Prepared, prepare, roughly_exact
from jaxlife._numerics import derivatives
from jaxlife._numerics.arrays import namespace
from jaxlife._numerics.newton import Code, Maximum
from jaxlife._runtime import batches
from jaxlife._sample.rows import Rows

Vector = Float[Array, " n"]
_INSIDE = 1e-7  # a step back from an edge, in log time


class _Signs(NamedTuple):
    """What a point's hazards show."""

    few: Bool[Array, ""]  # a component accounts for too few failures
    narrow: Bool[Array, ""]
    disordered: Bool[Array, ""]
    gradual: Bool[Array, ""]  # a hazard is 0 or infinite at its threshold


def _signs(form: Form, local: Vector, constants: Any, rows: Prepared) -> _Signs:
    rough = roughly_exact(rows)
    few = narrow = disordered = gradual = jnp.zeros((), bool)
    for law, causes, _ in form.life(local, constants, rough.covariates):
        failures = sum(rough.failures[cause] for cause in causes)
        for family, own, shares in mixture.accounts(law, rough.at("time"), failures):
            few |= jnp.minimum(*(x.sum() for x in shares)) <= mixture.FEWEST_FAILURES
            narrow |= (family.is_narrow(own) & (failures > 0)).any()
            if family.is_alike:
                disordered |= (family.is_disordered(own) | (failures == 0)).all()
        if name := law.family.traits.threshold:
            at, after = (law.log_hazard(law.values[name] + x) for x in (0.0, 1e-11))
            gradual |= (~(jnp.abs(after - at) < 1e-3) & (failures > 0)).any()
    return _Signs(few, narrow, disordered, gradual)


def _own_edges(form: Form, local: Vector, constants: Any, rows: Prepared) -> Vector:
    exact, edges = rows.exact, [jnp.array(jnp.inf)] * len(local)
    for slot, causes in form.thresholds().items():
        failures = sum(exact.failures[cause] for cause in causes)
        if exact.masked is not None and len(causes) == len(exact.failures):
            failures += exact.masked
        edges[slot] = jnp.where(failures > 0, exact.log_time, jnp.inf).min()
    return jnp.stack(edges)


def edges_of(layout: Layout, rows: Prepared) -> Vector:
    """The log of the first exact failure that each threshold governs; infinity for the rest."""
    edges = jnp.full(layout.size, jnp.inf)
    for stack in layout.stacks(rows.coupled()):
        if stack.form.thresholds():
            own = functools.partial(_own_edges, stack.form)
            edges = edges.at[stack.index].min(layout.each_contribution(stack, own, rows, edges))
    return edges


def _rows_edges(layout: Layout, rows: Rows) -> Vector:
    return edges_of(layout, prepare(rows))


def sample_edges(layout: Layout, rows: Rows) -> Float[np.ndarray, "batch n"]:
    """The same for a batch, on the host."""
    found = batches.each(_rows_edges, layout, over=(rows,), numbers=rows.numbers(), quick=True)
    return np.asarray(found)


def _edges(objective: Objective, data: Any, x: Vector) -> Vector:
    if isinstance(objective, OfContribution):
        return _own_edges(objective.form, x, *data)
    return edges_of(objective.layout, data)


def _all_signs(objective: Objective, data: Any, x: Vector) -> _Signs:
    """Components that lines share may take their failures from any one of them."""
    if isinstance(objective, OfContribution):
        return _signs(objective.form, x, *data)
    layout = objective.layout
    found = [
        layout.each_contribution(stack, functools.partial(_signs, stack.form), data, x)
        for stack in layout.stacks(data.coupled())
    ]
    few, narrow, disordered, gradual = jax.tree.map(lambda *x: jnp.concatenate(x), *found)
    return _Signs(few.all(), narrow.any(), disordered.all(), gradual.any())


class _Within(NamedTuple):
    """An objective whose starts stay inside the edges, and are scattered by their distance."""

    objective: Objective

    def point(self, data: Any, x: Any, solve: Any) -> tuple:
        return self.objective.point(data, x, solve)

    def starts(self, data: Any, shift: Any) -> Starts:
        if shift is None:
            starts, lacking = self.objective.starts(data, None)
            edges, shift = _edges(self.objective, data, starts[0]), 0.0
        else:
            edges = _edges(self.objective, data, shift)
            starts, lacking = self.objective.starts(data, jnp.where(edges < jnp.inf, 0.0, shift))
        distance = jnp.where(starts < edges, edges - starts, 0.05) * jnp.exp(shift)
        return jnp.where(edges < jnp.inf, edges - distance, starts), lacking


def _inner(objective: Any) -> Objective:
    return objective.objective if isinstance(objective, _Within) else objective


def _edges_kernel(objective: Any, data: Any, x: Vector) -> Vector:
    return _edges(_inner(objective), data, x)


def _signs_kernel(objective: Any, data: Any, x: Vector) -> _Signs:
    return _all_signs(_inner(objective), data, x)


def _slopes_kernel(objective: Any, data: Any, x: Vector) -> Vector:
    if isinstance(objective := _inner(objective), OfContribution):
        return derivatives.gradient(lambda y: objective.form.log_likelihood(y, *data), x)
    return objective.layout.score(x, data)


def best_estimate(
    layout: Layout,
    problems: Problems,
    driven: Callable[[Problems], OnDevice | OnHost],
    near: Any,
    search: Search,
    scatter: bool,
    used: Any,
    start: Any,
    masks: Masks,
) -> tuple[Maximum, Any]:
    """As `best_of_starts`. An edge is the estimate if the likelihood rises to a limit there."""
    xp, free = namespace(start), masks.free
    if layout.has_thresholds:
        problems = problems._replace(objective=_Within(problems.objective))  # type: ignore[arg-type]
    driver = driven(problems)
    edges = driver.each(_edges_kernel, used, start.T).T if layout.has_thresholds else np.inf
    # Spacings too may rise to the edge, where failures tie at the first time.
    held = free & (edges < np.inf) & (layout.objective is None or layout.objective.has_information)

    def reviewed(found: Maximum, wanted: Any) -> Any:
        signs = driver.each(_signs_kernel, wanted, found.x.T)
        spurious = signs.few | signs.narrow
        if layout.exchanges():  # a held parameter must not pass to the other component
            spurious |= signs.disordered & ~free.all(0)
        close = xp.where(found.code == Code.CONVERGED, 1e-14, 1e-6)
        spurious |= signs.gradual & (held & (edges - found.x < close)).any(0)
        return xp.where(spurious & (found.code != Code.BAD_START), Code.UNBOUNDED, found.code)

    def inside(wanted: Any) -> tuple[Maximum, Any]:
        return best_of_starts(driver, search, True, wanted, start, masks, Review(reviewed, near))

    # A fixed parameter can make any hazard abrupt, as a Weibull shape of 1 does.
    abrupt = any(family.traits.abrupt for row in layout.families for family in row)
    if layout.objective or not (layout.has_thresholds and (abrupt or len(layout.constants))):
        return inside(used)
    tried, first = used & held.any(0), xp.where(held, edges, start)
    if xp is np and not tried.any():
        return inside(used)
    rest = masks._replace(free=free & ~held)
    at_edge, score = best_of_starts(
        driver, search, scatter, tried, first, rest, Review(reviewed, near)
    )
    slopes = driver.each(_slopes_kernel, tried, (at_edge.x - _INSIDE * held).T).T
    settled = tried & (~held | (slopes > 1e-8)).all(0)
    settled &= (at_edge.code != Code.UNBOUNDED) & (at_edge.code != Code.BAD_START)
    # The distance of such an estimate from the truth is exponential, with the slope as its rate.
    variance = xp.where(held & settled, 1 / xp.where(held & settled, slopes, 1.0) ** 2, 0.0)
    covariance = at_edge.covariance + np.eye(len(start))[..., None] * variance
    edge = at_edge._replace(covariance=covariance), score
    return jax.tree.map(lambda x, y: xp.where(settled, x, y), edge, inside(used & ~settled))
