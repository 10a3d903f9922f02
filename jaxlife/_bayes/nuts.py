"""BlackJAX's No-U-Turn sampler with window adaptation, in coordinates whitened at the mode."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxlife._bayes import chain
from jaxlife._bayes.chain import CHAINS, Frame, Run, Segment
from jaxlife._bayes.density import Density, Given
from jaxlife._bayes.mode import Laplace
from jaxlife._model.layout import Layout, Theta
from jaxlife._model.prepared import Prepared
from jaxlife._numerics import random
from jaxlife._numerics.arrays import traced_once
from jaxlife._numerics.random import Seed, Seeds

_WARM_UP = 500  # steps
_DENSE = 20  # the most parameters for which so many steps can estimate a full mass matrix
_ACCEPTANCE = 0.9  # above the usual 0.8, since the log of a rate has a steep upper side


class State(NamedTuple):
    """Each with a leading axis of chains."""

    point: Any
    step_size: Any
    inverse_mass_matrix: Any


def _transformed(density: Density, frame: Frame, position: Theta) -> tuple[Theta, Theta]:
    return density.transformed(frame.mode + chain.product(frame.factor, position), frame.given)


@jax.custom_jvp
def _log_likelihood(layout: Layout, theta: Theta, rows: Prepared) -> Array:
    """BlackJAX would use reverse mode, which can take a NaN from a branch not taken."""
    return layout.log_likelihood(theta, rows)


@_log_likelihood.defjvp
def _along_score(at: tuple, change: tuple) -> tuple[Array, Array]:
    layout, theta, rows = at
    return _log_likelihood(*at), (layout.score(theta, rows) * change[1]).sum()


def _log_density(density: Density, frame: Frame) -> Callable[[Array], Array]:
    @traced_once
    def log_density(position: Array) -> Array:
        theta, log_prior = _transformed(density, frame, position)
        value = _log_likelihood(density.layout, theta, frame.given.rows) + log_prior.sum()
        return jnp.where(value < jnp.inf, value, -jnp.inf)

    return log_density


def warm_up(density: Density, frame: Frame) -> State:
    import blackjax
    from blackjax.adaptation.base import get_filter_adapt_info_fn

    log_density, size = _log_density(density, frame), density.layout.size
    adaptation = blackjax.window_adaptation(
        blackjax.nuts,
        log_density,
        is_mass_matrix_diagonal=size > _DENSE,
        target_acceptance_rate=_ACCEPTANCE,
        adaptation_info_fn=get_filter_adapt_info_fn(),
    )

    def one(seed: Seed) -> State:
        position = chain.normals(seed, 0, size)
        position = jnp.where(jnp.isfinite(log_density(position)), position, 0)
        (point, tuned), _ = adaptation.run(random.jax_key(seed), position, _WARM_UP)
        return State(point, tuned["step_size"], tuned["inverse_mass_matrix"])

    return jax.vmap(one)(chain.step_seeds(frame.seed, jnp.array(-1))[0])


def advance(density: Density, frame: Frame, state: State, number: Array) -> tuple[State, Segment]:
    import blackjax

    log_density, kernel = _log_density(density, frame), blackjax.nuts.build_kernel()

    def step(old: State, seed: Seed) -> tuple[State, Segment]:
        point, info = kernel(random.jax_key(seed), old.point, log_density, *old[1:])
        theta = _transformed(density, frame, point.position)[0]
        theta = jnp.where(jnp.isfinite(point.logdensity), theta, jnp.nan)
        return old._replace(point=point), Segment(theta, info.acceptance_rate, info.is_divergent)

    return lax.scan(jax.vmap(step, axis_size=CHAINS), state, chain.step_seeds(frame.seed, number))


def start(density: Density, given: Given, laplace: Laplace, seeds: Seeds, quick: bool) -> Run:
    factor = chain.cholesky_factor(density, laplace.covariance)
    frame = Frame(given, laplace.mode, factor, seeds)
    tune, step = (chain.stepper(kernel, density, frame) for kernel in (warm_up, advance))
    return Run(tune(), step, warm_up=0)
