"""Find the posteriors that do not integrate, before any sampler hides that behind numbers."""

import numpy as np

from jaxlife._bayes import mode
from jaxlife._bayes.density import Density, Given
from jaxlife._bayes.mode import Laplace
from jaxlife._model.layout import Layout
from jaxlife._numerics.newton import Code
from jaxlife._sample.rows import Rows

_FAR = 15.0  # on the unconstrained scale; or in standard deviations, if that is farther


def without_failures(layout: Layout, rows: Rows) -> np.ndarray:
    """(W, P): the parameters of whose lines and causes no unit is known to have failed.

    A masked failure counts only for a parameter of every cause, since any other could explain it.
    """
    known = sum(np.asarray(arrays.failures).sum(-1) for arrays in rows.kinds())
    masked = [
        np.asarray(arrays.masked).sum(-1) for arrays in rows.kinds() if arrays.masked is not None
    ]
    lines = np.array([[own.line in (None, x) for x in layout.lines] for own in layout.labels])
    causes = np.array([[own.cause in (None, x) for x in layout.causes] for own in layout.labels])
    count = np.einsum("wlc,pl,pc->wp", known, lines, causes)
    for each in masked:
        count += each @ lines.T * causes.all(1)
    return count == 0


def without_decay(
    density: Density, given: Given, laplace: Laplace, suspects: np.ndarray, quick: bool
) -> np.ndarray:
    """(W, P): the suspects in which the posterior's mass does not fall away, far from the mode.

    The marginal density is taken by Laplace's method at two far points on each side. A ridge that
    runs to another family, or a plateau where a hazard vanishes, has as much at the farther one.
    """
    size = density.layout.size
    found = np.zeros(laplace.mode.shape, bool)
    for index in np.flatnonzero(suspects):
        free = np.arange(size) != index
        unit = np.maximum(1, np.sqrt(laplace.covariance[:, index, index]))
        for sign in (-1, 1):
            point, masses = laplace.mode, []
            for distance in (_FAR / 8, _FAR / 3, _FAR * 2 / 3, _FAR):
                at = laplace.mode[:, index] + sign * distance * unit
                best = mode.maximise(
                    density, given, np.where(free, point, at[:, None]), free, quick
                )
                settled = best.code == Code.CONVERGED
                point = np.where(settled[:, None], best.x, point)
                spread = np.where(settled[:, None, None], best.covariance, np.eye(size))
                log_volume = np.linalg.slogdet(spread[:, free][:, :, free])[1] / 2
                masses.append(np.where(settled, best.value + log_volume, np.nan))
            found[:, index] |= masses[-1] > masses[-2] - 0.02
    return found
