"""Values for the parameters of a line or a cause that has no failures, and so no estimates."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from jaxlife._fitting.problems import without_failures
from jaxlife._model.layout import Layout, Risk, Theta
from jaxlife._model.likelihood import expected_failures
from jaxlife._model.prepared import prepare
from jaxlife._runtime.programs import run
from jaxlife._sample.rows import Rows

NEVER_SEEN = 1e-30  # expected failures, for a hazard that stands for 0
_REACH = 512.0


def empty_scales(layout: Layout, rows: Rows) -> list[int]:
    """The entries of theta that are a rate or a scale none of whose risks has a failure.

    Where a risk has two, as in a gamma, the last stands for it, and the other counts as a shape.
    """
    batch = jax.tree.map(lambda x: np.asarray(x)[None], rows)
    empty = np.flatnonzero(without_failures(layout, prepare(batch))[0]).tolist()
    kept, covered = [], set[Risk]()
    for entry in sorted(empty, key=lambda x: (len(layout.scaled_risks[x]), x), reverse=True):
        if not covered.issuperset(layout.scaled_risks[entry]):
            kept.append(entry)
            covered.update(layout.scaled_risks[entry])
    return sorted(kept)


def unidentified(layout: Layout, scales: list[int]) -> Bool[np.ndarray, " parameters"]:
    """Those scales, with every other parameter that only their risks read."""
    risks = {risk for entry in scales for risk in layout.scaled_risks[entry]}
    if len(risks) == len(layout.lines) * len(layout.causes):
        return np.ones(layout.size, bool)
    return ~layout.without(risks).is_read()


def _expected(layout: Layout, theta: Theta, rows: Rows) -> Float[Array, "lines causes"]:
    def of_line(life: list, _: Array, arrays: tuple) -> Array:
        return jnp.stack(expected_failures(life, arrays))  # type: ignore[arg-type]

    kinds = prepare(rows).kinds()
    return sum(layout.each_line(of_line, theta, x.covariates, x) for x in kinds)  # type: ignore[return-value]


def with_expected(
    layout: Layout, rows: Rows, theta: np.ndarray, scales: list[int], failures: float
) -> np.ndarray:
    """Theta with each of these scales set so that its risks expect so many failures."""
    if not scales:
        return theta
    risks = [tuple(np.transpose(layout.scaled_risks[entry])) for entry in scales]
    theta = theta.copy()

    def expected(values: np.ndarray | float) -> np.ndarray:
        theta[scales] = values
        found = run(_expected, layout, theta, rows)
        return np.array([np.where(np.isnan(found), np.inf, found)[at].sum() for at in risks])

    rising, values = expected(_REACH) > expected(-_REACH), np.zeros(len(scales))
    for step in _REACH / 2 ** np.arange(1, 25):
        values += np.where((expected(values) < failures) == rising, step, -step)
    theta[scales] = values
    return theta
