"""The posterior's mode and its curvature there, which place and scale every sampler."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlife._bayes.density import Density, Given, Stretch
from jaxlife._model.terms import prepare
from jaxlife._numerics import batching, derivatives, newton, transforms
from jaxlife._numerics.newton import Code, Maximum, Point
from jaxlife._sample.rows import Rows

_RIVAL = 5.0  # another mode matters if its log mass is within this of the highest


class Survey(NamedTuple):
    """What is known before any search. On the host each has a leading axis of samples."""

    given: Given
    starts: Any  # (S, P)
    shape: Any  # (P,): of each conjugate parameter's gamma law
    log_rate: Any  # (P,): of the same, at the first start


class Laplace(NamedTuple):
    """A normal approximation in z, for each of W samples."""

    mode: np.ndarray  # (W, P)
    covariance: np.ndarray  # (W, P, P), positive definite even where no mode was found
    value: np.ndarray  # (W,): the log density there
    code: np.ndarray  # (W,)
    rival: np.ndarray  # (W,): whether another start led to another mode that matters


def survey(density: Density, rows: Rows, numbers: Array, stretched: Array) -> Survey:
    layout, terms = density.layout, prepare(rows)
    starts = layout.starts(terms)
    failures, exposure = layout.exposure(starts[0], terms)
    rate = numbers[1] + jnp.where(layout.is_multiplier, exposure, 0)
    strength = jnp.where(stretched, 1 / numbers[0], 0)
    shift = jnp.where(stretched, -jnp.log(rate * strength), 0)
    if density.prior.ranges != tuple(layout.ranges):
        starts = transforms.each("unconstrain", density.prior.ranges, layout.natural(starts))
    past_cliff = starts + jnp.log(rate)
    near = jnp.where(past_cliff > 0, past_cliff, -jnp.log1p(jnp.abs(past_cliff)))
    starts = jnp.where(stretched, jnp.log(strength) + near, starts)
    given = Given(terms, numbers, Stretch(shift, strength))
    starts = jnp.where(jnp.isfinite(starts), starts, 0)
    return Survey(given, starts, numbers[0] + failures, jnp.log(rate))


def approximate(density: Density, given: Given, start: Array, free: Array) -> Maximum:
    """Climb the log density of z in the coordinates where `free` holds."""
    solved = density.conjugate & free & (given.stretch.strength == 0)

    def evaluate(z: Array) -> Point:
        theta = density.transformed(z, given)[0]
        if density.conjugate.any():
            shape, log_rate = density.conditional(theta, given)
            z, theta = (jnp.where(solved, jnp.log(shape) - log_rate, x) for x in (z, theta))
        value, score, hessian = density.layout.second_order(theta, given.terms)

        # The likelihood's own expansion stands in for it, so that no row is differentiated in z.
        def expansion(x: Any) -> Array:
            moved, log_prior = density.transformed(jnp.asarray(x), given)
            step = moved - theta
            return value + (step * (score + (hessian * step).sum(1) / 2) + log_prior).sum()

        differentiate = derivatives.dense if len(z) <= 12 else derivatives.second_order
        return Point(z, *differentiate(expansion, z))

    return newton.maximise(
        evaluate,
        start,
        free=free,
        solved=solved,
        tolerance=jnp.array(1e-8),
        iterations=jnp.array(newton.PATIENCE),
        code=jnp.array(Code.UNFINISHED),
    )


def over_samples(kernel: Any) -> Any:
    """Compile kernel(static, *arrays) for arrays with a leading axis of samples."""

    @functools.wraps(kernel)
    def batched(static: Any, *arrays: Any) -> Any:
        return jax.vmap(functools.partial(kernel, static))(*arrays)

    return batching.compiled(batched, static=1)


survey_each, _approximate = over_samples(survey), over_samples(approximate)


def climb(density: Density, given: Given, start: np.ndarray, free: Any = True) -> Maximum:
    found = _approximate(density, given, start, np.broadcast_to(free, start.shape))
    return jax.tree.map(np.asarray, found)


def laplace(density: Density, found: Survey, stretched: np.ndarray) -> Laplace:
    """The mode with the most mass, among those that the model's starts lead to."""
    starts = list(np.asarray(found.starts).swapaxes(0, 1))
    if stretched.any():  # the far end of a long tail can be a mode of its own
        starts.append(np.where(stretched, 0.0, starts[0]))
    tries = [climb(density, found.given, start) for start in starts]
    x, value, covariance, code, _ = jax.tree.map(lambda *each: np.stack(each), *tries)
    converged = code == Code.CONVERGED
    covariance = _usable(covariance, converged)
    mass = np.where(np.isfinite(value), value + np.linalg.slogdet(covariance)[1] / 2, -np.inf)
    # An unfinished search wins only by a clear margin: its curvature says little of its mass.
    merit = np.where(converged, mass, mass - 2 * _RIVAL)
    best = merit.argmax(0), np.arange(x.shape[1])
    gap = np.nan_to_num(x - x[best])
    distance = (gap * np.linalg.solve(covariance[best], gap[..., None])[..., 0]).sum(-1)
    rival = (converged & (distance > 25) & (mass > mass[best] - _RIVAL)).any(0)
    return Laplace(np.nan_to_num(x[best]), covariance[best], value[best], code[best], rival)


def _usable(covariance: np.ndarray, converged: np.ndarray) -> np.ndarray:
    """Where no mode was found, keep the directions and bound the variances."""
    covariance = (covariance + covariance.swapaxes(-1, -2)) / 2
    if not converged.all():
        rough = np.nan_to_num(covariance[~converged], posinf=0, neginf=0)
        values, vectors = np.linalg.eigh(rough)
        values = np.where(values > 0, np.clip(values, 1e-10, 1), 1)
        covariance[~converged] = (vectors * values[:, None]) @ vectors.swapaxes(-1, -2)
    return covariance
