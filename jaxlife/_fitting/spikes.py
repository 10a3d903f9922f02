"""A point at which a user's own family has put a narrow spike of density on a few failures."""

from collections.abc import Iterator

import numpy as np
from jax import Array

from jaxlife._fitting.solution import Solution
from jaxlife._model import hazards
from jaxlife._model.form import Form
from jaxlife._model.layout import Layout, Theta
from jaxlife._model.prepared import Prepared, prepare
from jaxlife._numerics import special
from jaxlife._numerics.newton import Code
from jaxlife._runtime.programs import run
from jaxlife._sample.records import Records
from jaxlife._sample.rows import Rows

_FEW = 4  # failures
_WINDOW = 0.1  # on each side of a failure, in standard deviations of the failures' log times
_HEIGHT = np.log(3)  # of the density, over that at both ends of the window


def _heights(layout: Layout, theta: Theta, rows: Rows, step: Array) -> list[Array]:
    """For each stack, by how much the log density of log time stands out at each exact row."""

    def of(form: Form, local: Array, constants: Array, rows: Prepared) -> Array:
        life, x = form.life(local, constants, rows.exact.covariates), rows.exact.log_time
        x = x + step * np.array([[-1.0], [0.0], [1.0]])
        found = special.log_sum_exp(hazards.log_hazards(life, x)) + x
        before, at, after = found - hazards.cumulative_hazard(life, x)
        return at - (before + after + abs(before - after)) / 2

    return [
        layout.each_contribution(stack, lambda *x, f=stack.form: of(f, *x), prepare(rows), theta)
        for stack in layout.stacks(True)
    ]


def _spread(layout: Layout, records: Records) -> tuple[float, int] | None:
    """The spread of the log times of the failures, and their number, if a spike is possible."""
    own = (x for row in layout.families for x in row if not (x.built_in or x.combination))
    if layout.objective or all(len(family.ranges) < 3 for family in own):
        return None
    failed = (records.outcome >= 0) & ~records.is_interval()
    return (np.log(records.time[failed]).std(), failed.sum()) if failed.sum() > _FEW else None


def _found(
    layout: Layout, theta: Theta, rows: Rows, spread: float
) -> Iterator[tuple[np.ndarray, float, float]]:
    """For each spike, its line's entries of theta, the failures under it, and its time."""
    time, failures = np.asarray(rows.exact.time), np.asarray(rows.exact.failures).sum(-2)
    found = run(_heights, layout, theta, rows, _WINDOW * spread)
    for stack, heights in zip(layout.stacks(True), found, strict=True):
        for line, row in zip(
            *np.nonzero((heights > _HEIGHT) & (failures[stack.lines] > 0)), strict=True
        ):
            times, counts = time[stack.lines[line]], failures[stack.lines[line]]
            close = abs(times / times[row] - 1) < _WINDOW * spread
            if counts[close].sum() <= _FEW:
                yield stack.index[line], counts[close].sum(), times[row]


def spikes(layout: Layout, solution: Solution, rows: Rows, records: Records) -> list[str]:
    """The warning, if there is one. It is looked for only where an estimate is oddly precise."""
    if not solution.converged() or (seen := _spread(layout, records)) is None:
        return []
    spread, count = seen
    if not np.linalg.eigvalsh(solution.covariance)[0] < spread**2 * min(1 / 400, 0.25 / count):
        return []
    for _, failures, time in _found(layout, solution.theta, rows, spread):
        return [
            f"The fitted density has a narrow spike on {failures:g} failure(s) near time "
            f"{time:g}, so this peak is probably spurious. That is common for a mixture. Use "
            "jl.families.mixture, which rejects such peaks, or fix or share the shapes."
        ]
    return []


def stalled_on_spikes(layout: Layout, solution: Solution, rows: Rows, records: Records) -> Solution:
    """A formula can overflow on the way up a spike, before the search itself can tell one."""
    stalled = solution.code == Code.STALLED
    if not stalled.any() or (seen := _spread(layout, records)) is None:
        return solution
    spiked = np.zeros(layout.size, bool)
    for index, _, _ in _found(layout, solution.theta, rows, seen[0]):
        spiked[index if layout.is_separate(rows.coupled()) else slice(None)] = True
    return solution._replace(code=np.where(stalled & spiked, Code.UNBOUNDED, solution.code))
