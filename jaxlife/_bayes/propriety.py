"""Find the posteriors that do not integrate, before any sampler hides that behind numbers."""

import numpy as np

from jaxlife._bayes import either, mode
from jaxlife._bayes.density import Density, Given
from jaxlife._bayes.mode import Laplace
from jaxlife._model.layout import Layout
from jaxlife._numerics.arrays import Either, namespace
from jaxlife._numerics.newton import Code
from jaxlife._sample.rows import Rows

_FAR = 15.0  # on the unconstrained scale; or in standard deviations, if that is farther


def without_failures(layout: Layout, rows: Rows) -> Either:
    """(W, P): the parameters of whose lines and causes no unit is known to have failed.

    A masked failure counts only for a parameter of every cause, since any other could explain it.
    """
    known = sum(arrays.failures.sum(-1) for arrays in rows.kinds())
    masked = [arrays.masked.sum(-1) for arrays in rows.kinds() if arrays.masked is not None]
    lines = np.array([[own.line in (None, x) for x in layout.lines] for own in layout.labels])
    causes = np.array([[own.cause in (None, x) for x in layout.causes] for own in layout.labels])
    count = namespace(known).einsum("wlc,pl,pc->wp", known, lines, causes)
    for each in masked:
        count += each @ lines.T * causes.all(1)
    return count == 0


def without_decay(
    density: Density, given: Given, laplace: Laplace, suspects: np.ndarray, quick: bool
) -> Either:
    """(W, P): the suspects in which the posterior's mass does not fall away, far from the mode.

    The marginal density is taken by Laplace's method at two far points on each side. A ridge that
    runs to another family, or a plateau where a hazard vanishes, has as much at the farther one.
    """
    xp, size = namespace(laplace.mode), density.layout.size
    unit = xp.maximum(1, xp.sqrt(xp.diagonal(laplace.covariance, 0, 1, 2)))

    def is_level(direction: Either) -> Either:
        free = direction == 0

        def farther(point: Either, distance: Either) -> tuple[Either, Either]:
            start = xp.where(free, point, laplace.mode + direction * distance * unit)
            best = mode.find_modes(density, given, start, free, quick)
            settled = best.code == Code.CONVERGED
            known = settled[:, None, None] & free & free[:, None]
            log_volume = xp.linalg.slogdet(xp.where(known, best.covariance, np.eye(size)))[1] / 2
            mass = xp.where(settled, best.value + log_volume, np.nan)
            return xp.where(settled[:, None], best.x, point), mass

        masses = either.scan(xp, farther, laplace.mode, _FAR * np.array([1 / 8, 1 / 3, 2 / 3, 1]))
        return (masses[-1] > masses[-2] - 0.02)[:, None] & ~free

    axes = np.eye(size)[suspects]
    return either.each(xp, is_level, np.concatenate([-axes, axes])).any(0)
