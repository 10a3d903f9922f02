"""The highest log-likelihood of each sample, whether or not any estimate attains it."""

import jax
import numpy as np

from jaxlife._fitting.problems import without_failures
from jaxlife._fitting.search import FROM_GIVEN, fit_batch, search_batch
from jaxlife._fitting.solution import Solution
from jaxlife._model.layout import Layout, Theta
from jaxlife._model.prepared import prepare
from jaxlife._numerics.arrays import take
from jaxlife._numerics.newton import Code
from jaxlife._sample.rows import RowArrays, Rows

_TRACE = 1e-14  # of a failure, which moves the supremum by about 30 times as much


def _with_traces(rows: Rows) -> Rows:
    """A risk without failures is not searched. With a trace of one, its hazard falls to near 0."""
    none = sum(arrays.failures.sum(-1, keepdims=True) for arrays in rows.kinds()) == 0

    def traced(arrays: RowArrays) -> RowArrays:
        present = arrays.leaving()[..., None, :] > 0
        return arrays._replace(failures=arrays.failures + _TRACE * none * present)

    return rows._replace(exact=traced(rows.exact), interval=rows.interval and traced(rows.interval))


def supremum(layout: Layout, rows: Rows, start: Theta, quick: bool) -> tuple[np.ndarray, Solution]:
    """For each sample of a batch, with its fit. It is NaN where no search found a finite value."""
    solution = fit_batch(layout, rows, start, quick)
    values = np.array(solution.values)
    # These verdicts come from the data alone, before any search.
    at = np.flatnonzero(np.isin(solution.code, (Code.NO_FAILURES, Code.DEGENERATE)).any(-1))
    if len(at):
        rows = take(jax.device_get(rows), at)
        empty, rows = without_failures(layout, prepare(rows)), _with_traces(rows)
        if empty.any():  # their scales go first, or a shape may run off to a lower plateau
            start = search_batch(layout, rows, FROM_GIVEN, start, empty, quick).theta
        found = search_batch(layout, rows, FROM_GIVEN, start, True, quick)
        values[at] = np.fmax(values[at], found.values)
    highest = solution._replace(values=values).log_likelihood
    return np.where(np.isfinite(highest), highest, np.nan), solution
