"""The posterior's mode and its curvature there, which place and scale every sampler."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from jaxlife._bayes import either
from jaxlife._bayes.density import Density, Given, Stretch
from jaxlife._bayes.starts import exchanges, scattered, silenced
from jaxlife._model.layout import Theta
from jaxlife._model.prepared import prepare
from jaxlife._numerics import derivatives, newton
from jaxlife._numerics.arrays import Either, namespace, take
from jaxlife._numerics.newton import Code, Maximum, Point, Rules
from jaxlife._runtime import batches
from jaxlife._runtime.programs import fetch, run
from jaxlife._sample.rows import Rows

_MARGIN = 10.0  # of log mass, by which an unfinished search must beat a finished one


class Outset(NamedTuple):
    """What is known before any search. On the host each has a leading axis of samples."""

    given: Given
    starts: Float[Either, "starts parameters"]
    shape: Theta  # of each conjugate parameter's gamma law
    log_rate: Theta  # of the same, at the first start


class Effort(NamedTuple):
    """How hard to search. Both are data, so that every search shares one program."""

    tolerance: np.float64 = np.float64(1e-8)
    evaluations: np.float64 = np.float64(newton.PATIENCE)


_FULLY = Effort()


class Peaks(NamedTuple):
    """Where the search from each start ended."""

    x: Float[Either, "samples starts parameters"]
    covariance: Float[Either, "samples starts parameters parameters"]
    converged: Bool[Either, "samples starts"]


class Laplace(NamedTuple):
    """A normal approximation in z, for each of a few samples."""

    mode: Float[Either, "samples parameters"]
    covariance: Float[Either, "samples parameters parameters"]  # even where no mode was found
    value: Float[Either, " samples"]  # the log density there
    code: Int[Either, " samples"]
    peaks: Peaks


def outset(
    density: Density,
    rows: Rows,
    numbers: Float[Array, "2 parameters"],
    stretched: Bool[Array, " parameters"] | None,
) -> Outset:
    layout, prepared = density.layout, prepare(rows)
    starts = layout.starts(prepared)
    failures, exposure = layout.exposure(starts[0], prepared)
    rate = numbers[1] + jnp.where(layout.is_multiplier, exposure, 0)
    given = Given(prepared, numbers, None)
    starts = density.placed(starts, given)
    if stretched is not None:
        strength = jnp.where(stretched, 1 / numbers[0], 0)
        shift = jnp.where(stretched, -jnp.log(rate * strength), 0)
        past_cliff = starts + jnp.log(rate)
        near = jnp.where(past_cliff > 0, past_cliff, -jnp.log1p(jnp.abs(past_cliff)))
        starts = jnp.where(stretched, jnp.log(strength) + near, starts)
        given = given._replace(stretch=Stretch(shift, strength))
    starts = jnp.where(jnp.isfinite(starts), starts, 0)
    return Outset(given, starts, numbers[0] + failures, jnp.log(rate))


def _point(density: Density, given: Given, solved: Array, z: Theta) -> Point:
    theta = density.transformed(z, given)[0]
    if density.conjugate.any():
        shape, log_rate = density.conditional(theta, given)
        z, theta = (jnp.where(solved, jnp.log(shape) - log_rate, x) for x in (z, theta))
    value, score, hessian = density.layout.second_order(theta, given.rows)

    # The likelihood's own expansion stands in for it, so that no row is differentiated in z.
    def expansion(x: Any) -> Array:
        moved, log_prior = density.transformed(jnp.asarray(x), given)
        step = moved - theta
        return value + (step * (score + (hessian * step).sum(1) / 2) + log_prior).sum()

    differentiate = derivatives.dense if len(z) <= 12 else derivatives.second_order
    return Point(z, *differentiate(expansion, z))


def approximate(
    density: Density, effort: Effort, given: Given, start: Theta, free: Array
) -> Maximum:
    """Maximise the log density of z where `free` holds: in a kernel, or from the host."""
    solved = density.conjugate & free & (given.stretch is None or given.stretch.strength == 0)
    point = functools.partial(run, _point) if namespace(start) is np else _point
    rules = Rules(free, solved, effort.tolerance)
    state = newton.begin(start, effort.evaluations)
    state = newton.search(lambda z, _: point(density, given, solved, z), rules, state)
    return newton.conclude(state, start, rules)


def find_modes(
    density: Density,
    given: Given,
    start: Float[Either, "samples parameters"],
    free: Any,
    quick: bool,
    effort: Effort = _FULLY,
) -> Maximum:
    """The same for each of a few samples. A `quick` request is of one."""
    items = given, start, namespace(start).broadcast_to(free, start.shape)
    if quick:
        return take(approximate(density, effort, *take(items, 0)), None)
    return fetch(batches.together(approximate, density, effort, over=items, quick=False))


def laplace(density: Density, found: Outset, stretched: Either, quick: bool) -> Laplace:
    """The mode with the most mass, among those that the starts lead to."""
    xp, starts = namespace(found.starts), list(found.starts.swapaxes(0, 1))
    starts += silenced(density.layout, found.given.rows, starts[0], stretched)
    starts += scattered(density, found.given.rows, starts[0])
    search = functools.partial(find_modes, density, found.given, free=True, quick=quick)
    tries = either.each(xp, search, xp.stack(starts))
    if exchanged := exchanges(density.layout, found.given.rows):
        more = either.each(xp, search, _best(tries).mode[:, np.array(exchanged)].swapaxes(0, 1))
        tries = jax.tree.map(lambda *both: xp.concatenate(both), tries, more)
    return _best(tries)


def _best(tries: Maximum) -> Laplace:
    """From searches with leading axes of starts and samples."""
    xp, (x, value, covariance, code, _) = namespace(tries.x), (x.swapaxes(0, 1) for x in tries)
    x, converged = xp.nan_to_num(x), code == Code.CONVERGED
    covariance = usable(covariance, converged)
    mass = xp.where(xp.isfinite(value), value + xp.linalg.slogdet(covariance)[1] / 2, -np.inf)
    # An unfinished search wins only by a clear margin: its curvature says little of its mass.
    best = np.arange(len(x)), xp.where(converged, mass, mass - _MARGIN).argmax(1)
    peaks = Peaks(x, covariance, converged)
    return Laplace(x[best], covariance[best], value[best], code[best], peaks)


def usable(covariance: Either, converged: Either) -> Either:
    """Where no mode was found, keep the directions and bound the variances."""
    xp, covariance = namespace(covariance), (covariance + covariance.swapaxes(-1, -2)) / 2
    if xp is np and converged.all():
        return covariance
    values, vectors = xp.linalg.eigh(xp.nan_to_num(covariance, posinf=0, neginf=0))
    values = xp.where(values > 0, xp.clip(values, 1e-10, 1), 1)
    bounded = (vectors * values[..., None, :]) @ vectors.swapaxes(-1, -2)
    return xp.where(converged[..., None, None], covariance, bounded)
