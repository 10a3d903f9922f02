"""From a plan's expected information to the precision of parameters or quantities.

A search judges many small matrices at once, so they are held as (P, P, ...), with the plans last.
"""

import contextlib
import copy
from typing import Any

import numpy as np

from jaxlife._base import checks
from jaxlife._base.errors import InputError, warn
from jaxlife._base.labels import numbered
from jaxlife._design.evaluator import Evaluator
from jaxlife._quantities.target import Of, Target

_SINGULAR = 1e-11  # a pivot, as a share of its diagonal entry


def information_of(figures: np.ndarray, size: int) -> np.ndarray:
    """(P, P, ...) from (..., F + 1) figures."""
    place = np.zeros((size, size), int)
    place[np.triu_indices(size)] = np.arange(size * (size + 1) // 2)
    return np.moveaxis(figures, -1, 0)[np.maximum(place, place.T)]


def invert(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The inverse and the log determinant, by sweeps; NaN unless it is positive definite."""
    swept, log_determinant = np.array(matrix), np.zeros(matrix.shape[2:])
    with np.errstate(all="ignore"):
        for k in range(len(matrix)):
            pivot = np.where(swept[k, k] > _SINGULAR * np.abs(matrix[k, k]), swept[k, k], np.nan)
            column = swept[k] / pivot
            swept -= column[:, None] * swept[k]
            swept[k] = swept[:, k] = column
            swept[k, k] = -1 / pivot
            log_determinant += np.log(pivot)
    return -swept, log_determinant


def _target(evaluator: Evaluator, of: Of) -> Target:
    """A quantity may number the lines and causes that a fit or a posterior has named."""
    try:
        return Target.of(layout := evaluator.layout, of)
    except InputError:
        for axes in (["lines"], ["causes"], ["lines", "causes"]) * evaluator.has_lent_labels:
            other = copy.copy(layout)
            vars(other).update({axis: numbered(len(getattr(layout, axis))) for axis in axes})
            with contextlib.suppress(InputError):
                target = Target.of(other, of)
                orders = " and ".join(f"the {x} {list(getattr(layout, x))}" for x in axes)
                warn(f"The quantity is taken to count {orders} from 1. Give it their labels.")
                return target
        raise


class Precision:
    """Each method takes (..., truths, F + 1) figures. What a plan cannot estimate is infinite."""

    def __init__(self, evaluator: Evaluator, of: Of) -> None:
        self.target, self.weights = _target(evaluator, of), evaluator.weights
        self.linked, self.jacobian = self.target.linearised(evaluator.thetas)  # (T, K), (T, K, P)
        known = np.isfinite(self.linked).all(0) & np.isfinite(self.jacobian).all((0, 2))
        if not known.all():
            raise InputError(
                f"{self.target.labels[known.argmin()]} is infinite, or at the end of its range, at "
                "these true values, so it has no standard error. Choose another quantity."
            )
        # Lines that share their parameters each have the same quantity, which counts once in D.
        slopes = zip(self.target.labels, self.jacobian.swapaxes(0, 1), strict=True)
        alike = [(label.name, (x + 0.0).tobytes()) for label, x in slopes]
        self.distinct = np.sort(list({key: n for n, key in enumerate(alike)}.values()))

    def _covariance(self, figures: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return invert(information_of(figures, self.target.layout.size))

    def variances(self, figures: np.ndarray) -> np.ndarray:
        """(..., truths, K), on the linked scale."""
        covariance, jacobian = self._covariance(figures)[0], self.jacobian
        if self.target.items is None:
            values = np.diagonal(covariance)
        else:
            values = np.einsum("tkp,pq...t,tkq->...tk", jacobian, covariance, jacobian)
        return np.where(np.isnan(values), np.inf, values)

    def se(self, figures: np.ndarray) -> np.ndarray:
        """(..., truths, K), on the natural scale."""
        return self.target.natural_se(self.linked, np.sqrt(self.variances(figures)))

    def natural_covariance(self, figures: np.ndarray) -> np.ndarray:
        """(..., truths, K, K)."""
        slopes = self.target.natural_se(self.linked, np.ones_like(self.linked))
        jacobian = self.jacobian * slopes[..., None]
        return np.einsum("tkp,pq...t,tlq->...tkl", jacobian, self._covariance(figures)[0], jacobian)

    def log_trace(self, figures: np.ndarray) -> np.ndarray:
        """(...): the log of the mean, over the truths, of the sum of the variances."""
        with np.errstate(divide="ignore"):
            return np.log(self.variances(figures).sum(-1) @ self.weights)

    def log_determinant(self, figures: np.ndarray) -> np.ndarray:
        """(...): the mean, over the truths, of the log determinant of the covariance."""
        covariance, of_information = self._covariance(figures)
        values = -of_information
        if self.target.items is not None:
            jacobian = self.jacobian[:, self.distinct]
            joint = np.einsum("tkp,pq...t,tlq->kl...t", jacobian, covariance, jacobian)
            values = invert(joint)[1]
        return np.where(np.isnan(values), np.inf, values) @ self.weights

    def allowed_se(self, max_se: Any, max_relative_se: Any) -> np.ndarray | None:
        """(truths, K): the largest standard errors that the user accepts, if any are given."""
        allowed = []
        if max_se is not None:
            allowed.append(self._each("max_se", max_se))
        if max_relative_se is not None:
            sizes = np.abs(self.target.natural(self.linked))
            if not sizes.all():
                raise InputError(
                    f"{self.target.labels[sizes.all(0).argmin()]} is 0, so it has no relative "
                    "standard error. Use max_se."
                )
            allowed.append(self._each("max_relative_se", max_relative_se) * sizes)
        return np.min(allowed, 0) if allowed else None

    def _each(self, name: str, given: Any) -> np.ndarray:
        values = [checks.positive(name, x) for x in np.ravel(np.asarray(given, object))]
        if len(values) not in (1, self.linked.shape[1]):
            names = ", ".join(map(str, self.target.labels[:20]))
            raise InputError(f"{name} takes one number, or one for each of {names}.")
        return np.broadcast_to(values, self.linked.shape)

    def shortfall(self, figures: np.ndarray, allowed: np.ndarray) -> np.ndarray:
        """(...): the largest standard error over its allowance; root mean square over truths."""
        return np.sqrt(self.weights @ (self.se(figures) / allowed) ** 2).max(-1)
