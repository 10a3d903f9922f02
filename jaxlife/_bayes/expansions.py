"""Lindley's, and Tierney and Kadane's, approximations to posterior expectations.

Both are defined on the parameters' natural scale, where a third derivative can leave the floats.
So they are computed in a sampler's coordinates z, along paths that are straight on that scale.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from jaxlife._base import checks, limits
from jaxlife._base.errors import InputError
from jaxlife._bayes import mode
from jaxlife._bayes.density import Density, Given
from jaxlife._model.layout import Layout, Theta
from jaxlife._model.prepared import prepare
from jaxlife._numerics import derivatives, newton, transforms
from jaxlife._numerics.arrays import Either
from jaxlife._numerics.newton import Code, Point, Rules
from jaxlife._priors.bind import BoundPrior
from jaxlife._quantities.target import Target
from jaxlife._runtime import batches
from jaxlife._sample.rows import Rows

NAMES = {"lindley": "Lindley's", "tierney_kadane": "Tierney and Kadane's"}
_TO_ROUNDING = 1e-20  # the difference of two maxima is divided by a loss's constant
# A change of log u over a standard deviation, which two maxima would lose to rounding.
_SLIGHT = 1e-4


class Loss(NamedTuple):
    """Its estimate comes from the expectation of exp(-a x) x^-q. At most one constant is not 0."""

    a: float = 0.0
    q: float = 0.0


MEAN = Loss(q=-1.0)


class Centre(NamedTuple):
    """The peak that an expansion is about. It is NaN where there is none."""

    z: Float[Either, "*samples parameters"]
    covariance: Float[Either, "*samples parameters parameters"]
    drift: Float[Either, "*samples parameters"]  # from the peak to the mean, on a straight path


class Approximate(NamedTuple):
    value: Float[np.ndarray, "samples numbers"]  # NaN where the formula gives nothing possible
    strained: Bool[np.ndarray, "samples numbers"]  # the correction is over a standard deviation


def check_model(name: str, layout: Layout) -> None:
    if layout.moves_support:
        raise InputError(
            f"{NAMES[name]} approximation needs a smooth likelihood, but where this model's lives "
            "can lie depends on a parameter. Drop the approximation, to draw from the posterior."
        )
    checks.whole("The number of parameters to approximate", layout.size, 1, limits.APPROXIMATED)


def _log_parts(density: Density, given: Given, z: Theta) -> tuple[Array, Array]:
    """The log-likelihood, and the log prior density on the natural scale."""
    theta, log_prior = density.transformed(z, given)
    log_prior = (log_prior - density.log_jacobian(z)).sum()
    return density.layout.log_likelihood(theta, given.rows), log_prior


def _straightened(density: Density, function: Callable, z: Theta) -> Callable[[Theta], Array]:
    """The function of a step w that, to second order, moves the natural parameters linearly."""
    bend = jax.grad(lambda x: density.log_jacobian(x).sum())(z)
    return lambda w: function(z + w - bend * w**2 / 2)


def _curvature(function: Callable, covariance: Array, w: Theta) -> Array:
    """The sum of the second derivatives, each times its covariance."""

    def along(pair: tuple[Theta, Theta]) -> Array:
        return jax.jvp(lambda x: jax.jvp(function, (x,), pair[:1])[1], (w,), pair[1:])[1]

    return lax.map(along, (jnp.eye(len(w)), covariance)).sum(0)


def _skew(density: Density, function: Callable, z: Theta, covariance: Array) -> Theta:
    """Half the third derivatives at a peak, summed twice over the covariance."""
    curvature = functools.partial(_curvature, _straightened(density, function, z), covariance)
    return jax.jacfwd(curvature)(jnp.zeros_like(z)) / 2


def _about_mle(density: Density, numbers: Array, rows: Rows, theta: Theta, spread: Array) -> Centre:
    given = Given(prepare(rows), numbers, None)
    z, slope = jax.jvp(lambda x: density.placed(x, given), (theta,), (jnp.ones_like(theta),))
    covariance = spread * slope * slope[:, None]
    pull = jax.jacfwd(lambda x: _log_parts(density, given, x)[1])(z)
    skew = _skew(density, lambda x: _log_parts(density, given, x)[0], z, covariance)
    return Centre(z, covariance, covariance @ (pull + skew))


def _peak(function: Callable[[Theta], Array], start: Theta) -> newton.Maximum:
    free = jnp.ones(start.shape, bool)
    found = newton.maximise(
        lambda z, _: Point(z, *derivatives.dense(function, z)),
        start,
        Rules(free, ~free, _TO_ROUNDING),
    )
    spoiled = jnp.where(found.code == Code.CONVERGED, 0.0, jnp.nan)
    return found._replace(x=found.x + spoiled, value=found.value + spoiled)


def _log_mass(density: Density, peak: newton.Maximum) -> Array:
    """Laplace's approximation on the natural scale, up to a constant."""
    width = jnp.linalg.slogdet(peak.covariance)[1] / 2 + density.log_jacobian(peak.x).sum()
    return peak.value + width


def _about_mode(density: Density, numbers: Array, rows: Rows, theta: Theta) -> tuple[Centre, Array]:
    """With the log of its mass. The search starts from the MLE, where the prior allows that."""
    given, starts, *_ = mode.outset(density, rows, numbers, None)

    def log_posterior(z: Theta) -> Array:
        return jnp.add(*_log_parts(density, given, z))

    start = density.placed(theta, given)
    peak = _peak(log_posterior, jnp.where(jnp.isfinite(start).all(), start, starts[0]))
    drift = peak.covariance @ _skew(density, log_posterior, peak.x, peak.covariance)
    return Centre(peak.x, peak.covariance, drift), _log_mass(density, peak)


def _numbers_at(density: Density, given: Given, target: Target, z: Theta) -> Array:
    return target.natural(target.linked(density.transformed(z, given)[0]))


def _moments(density: Density, numbers: Array, target: Target, centre: Centre) -> Array:
    """Each number at the peak, how far its mean lies from that, and its standard deviation."""
    given, origin = Given(None, numbers, None), jnp.zeros_like(centre.z)  # type: ignore[arg-type]
    at = _straightened(density, functools.partial(_numbers_at, density, given, target), centre.z)
    slopes = jax.jacfwd(at)(origin)
    shift = slopes @ centre.drift + _curvature(at, centre.covariance, origin) / 2
    size = jnp.abs(slopes).max(1)  # whose square may leave the floats
    slopes /= jnp.where(size > 0, size, 1.0)[:, None]
    sd = size * jnp.sqrt((slopes @ centre.covariance * slopes).sum(1))
    return jnp.stack([at(origin), shift, sd])


def _tilted_mass(
    density: Density, numbers: Array, target: Target, loss: Array, which: Array, *item: Any
) -> Array:
    """The log of the mass of the posterior times exp(-a x) x^-q, for one of the numbers."""
    (a, q), (rows, z) = loss, item
    given = Given(prepare(rows), numbers, None)

    def tilted(z: Theta) -> Array:
        x = _numbers_at(density, given, target, z)[which]
        base = jnp.where(q, x, 1.0)
        size = lax.stop_gradient(base)  # the log's own second derivative may leave the floats
        log_x = jnp.log(base / size) + jnp.log(size)
        return jnp.add(*_log_parts(density, given, z)) - a * x - q * log_x

    return _log_mass(density, _peak(tilted, z))


@dataclasses.dataclass(eq=False)
class Expansion:
    """One approximation, for each sample of a batch."""

    name: str
    layout: Layout
    prior: BoundPrior
    rows: Rows
    theta: Float[np.ndarray, "samples parameters"]  # the MLE, or NaN
    covariance: Float[np.ndarray, "samples parameters parameters"]
    quick: bool

    def __post_init__(self) -> None:
        if self.name == "lindley":
            self.centre = self._each(_about_mle, over=(self.rows, self.theta, self.covariance))
        else:
            self.centre, self.log_mass = self._each(_about_mode, over=(self.rows, self.theta))

    def _each(self, kernel: Callable, *shared: Any, over: tuple) -> Any:
        density = Density(self.layout, self.prior.static, self.rows.coupled())
        numbers = self.rows.numbers() * self.layout.size
        shared = density, self.prior.numbers, *shared
        return batches.each(kernel, *shared, over=over, numbers=numbers, quick=self.quick)

    def has_centre(self) -> Bool[np.ndarray, " samples"]:
        return np.isfinite(self.centre.drift).all(1)

    def ranges(self, target: Target) -> tuple[transforms.Range, ...]:
        return self.prior.ranges if target.items is None else target.ranges

    @np.errstate(all="ignore")
    def estimates(self, target: Target, losses: list[Loss]) -> list[Approximate]:
        parts = [self._each(_moments, part, over=(self.centre,)) for part in target.parts()]
        peak, shift, sd = moments = np.concatenate(parts, -1).swapaxes(0, 1)
        lower, upper = np.array([(kind.lower, kind.upper) for kind in self.ranges(target)]).T
        found = []
        for loss in losses:
            log_mean = _expanded(loss, *moments)
            if self.name != "lindley":  # which tends to that expansion as u becomes constant
                slight = sd * abs(loss.a or loss.q / peak) < _SLIGHT
                tilted = self._tierney_kadane(target, loss, (lower >= 0) | (loss.q == 0))
                log_mean = np.where(slight, log_mean, tilted)
            value = -log_mean / loss.a if loss.a else np.exp(-log_mean / loss.q)
            if loss.q:  # The slope of log E exp(s x) at 0 is the expansion about the mode.
                value = np.where(lower < 0, peak + shift if loss == MEAN else np.nan, value)
            inside = (lower < value) & (value < upper)
            value = np.where(inside | (value == peak), value, np.nan)  # a share may round to 1
            value = np.where(sd == 0, peak + shift, value)  # no parameter moves it
            found.append(Approximate(value, abs(value - peak) > sd + 1e-12 * abs(peak)))
        return found

    def _tierney_kadane(self, target: Target, loss: Loss, wanted: np.ndarray) -> np.ndarray:
        places = [(part, k) for part in target.parts() for k in range(len(part.ranges))]
        found = np.full((len(self.log_mass), len(places)), np.nan)
        for column in np.flatnonzero(wanted):
            part, which = places[column]
            shared = part, np.array(loss), np.array(which)
            found[:, column] = self._each(_tilted_mass, *shared, over=(self.rows, self.centre.z))
        return found - self.log_mass[:, None]


def _expanded(loss: Loss, peak: np.ndarray, shift: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """The log of u + u' shift + u'' sd^2 / 2, which is NaN where that is negative."""
    a, q = loss
    if a:
        return -a * peak + np.log1p(-a * shift + (a * sd) ** 2 / 2)
    return -q * np.log(peak) + np.log1p(-q * shift / peak + q * (q + 1) * (sd / peak) ** 2 / 2)
