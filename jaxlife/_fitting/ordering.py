"""Estimates and draws of a mixture, with its like components in the order of their medians."""

import functools
from typing import Any

import jax
import numpy as np

from jaxlife._fitting.solution import ByParameter, Solution
from jaxlife._model.layout import Layout, disordered
from jaxlife._numerics.arrays import namespace
from jaxlife._runtime import batches


def disorder(layout: Layout, theta: ByParameter) -> list[Any]:
    """For each of the layout's exchanges, and each of a batch, the sets that are out of order."""
    if namespace(theta) is np:
        return batches.each(disordered, layout, over=(theta,), numbers=64, quick=True)
    return jax.vmap(functools.partial(disordered, layout))(theta)


def ordered_draws(layout: Layout, theta: ByParameter) -> ByParameter:
    """Draws with the parameters along the last axis: on the host, or in a kernel."""
    if not layout.exchanges():
        return theta
    xp, flat = namespace(theta), theta.reshape(-1, layout.size)
    for exchange, wanted in zip(layout.exchanges(), disorder(layout, flat), strict=True):
        source, sign = exchange.moves(wanted)
        flat = sign * xp.take_along_axis(flat, source, 1)
    return flat.reshape(theta.shape)


def ordered(layout: Layout, found: Solution, free: Any) -> Solution:
    """Components of which a parameter was held stay where they are."""
    xp = namespace(found.theta)
    for exchange, wanted in zip(layout.exchanges(), disorder(layout, found.theta), strict=True):
        source, sign = exchange.moves(wanted & ~(~free[:, None] & exchange.member).any(2))
        covariance = xp.take_along_axis(found.covariance, source[:, None], 2) * sign[:, None]
        travel = xp.take_along_axis(found.travel, source, 1)
        found = found._replace(
            theta=sign * xp.take_along_axis(found.theta, source, 1),
            covariance=xp.take_along_axis(covariance, source[:, :, None], 1) * sign[:, :, None],
            travel=xp.where(xp.isinf(travel), travel, sign * travel),
        )
    return found
