"""The search for the maximum likelihood. One fit, a profile, a bootstrap and a study all run it."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from jaxlife._fitting.drivers import OnDevice, OnHost
from jaxlife._fitting.problems import is_read, problems_of, without_failures
from jaxlife._fitting.solution import ByParameter, Solution, assemble
from jaxlife._fitting.starts import Masks, Search, best_of_starts
from jaxlife._model.layout import Layout, Theta
from jaxlife._model.prepared import prepare
from jaxlife._numerics.arrays import Either, namespace, take
from jaxlife._numerics.newton import Code
from jaxlife._numerics.random import Seeds
from jaxlife._numerics.transforms import REAL
from jaxlife._runtime import batches
from jaxlife._runtime.programs import launch, run
from jaxlife._sample.rows import Rows
from jaxlife._simulation.schedule import Schedule
from jaxlife._simulation.simulate import check_lifetimes, simulate_launch, simulate_many

FROM_GIVEN = Search(np.True_, np.False_)
# A decrement of 1e-9 is 3e-5 standard errors, and the last Newton step squares that.
_FROM_TRUTH = Search(np.True_, trusted=10.0, tolerance=1e-9, score=np.True_)


def maximise(
    layout: Layout,
    search: Search,
    rows: Rows,
    start: ByParameter,
    free: Bool[Either, "batch parameters"],
    count: Any,
) -> Solution:
    """The first `count` samples of a batch: in a kernel on the device, or else from the host."""
    xp, prepared, read = namespace(start), prepare(rows), is_read(layout)
    free = free & read
    solved = free & layout.is_multiplier & (not rows.coupled())
    # In a family that has limits, any parameter but the multiplier runs off on its way to one.
    blocking = layout.is_multiplier | (not layout.multimodal)
    bounded, every = np.array([kind != REAL for kind in layout.ranges]), np.ones(free.shape, bool)
    hopeless = free & without_failures(layout, prepared)
    masks = start, free, solved, hopeless, every & bounded, every & blocking
    rivals = layout.has_rival_causes(prepared)
    search = search._replace(trusted=search.trusted * (not (layout.multimodal or rivals)))
    scatter = rivals or layout.needs_scatter(prepared)
    forms, found = problems_of(layout, prepared), []
    for problems in forms:
        driver = OnHost(problems) if xp is np else OnDevice(problems)
        used = np.arange(len(start) * len(problems.index)) < count * len(problems.index)
        first, *mine = map(problems.arranged, masks)
        found.append(best_of_starts(driver, search, scatter, used, first, Masks(*mine)))
    solution = assemble(layout.size, [problems.index for problems in forms], found)
    return solution._replace(code=xp.where(read, solution.code, Code.NO_FAILURES))


def _launch_size(layout: Layout, numbers: int) -> int:
    return batches.launch_size(max(numbers, layout.size**2))


def search_batch(
    layout: Layout, rows: Rows, search: Search, start: Any, free: Any, quick: bool
) -> Solution:
    """The start and the mask of free parameters are one for each sample, or one for all."""
    shape = len(rows.group_size), layout.size
    start, free = np.zeros(shape) + (0.0 if start is None else start), np.ones(shape, bool) & free
    if quick:
        return maximise(layout, search, jax.device_get(rows), start, free, shape[0])

    def begin(items: tuple, count: Any) -> Solution:
        return launch(maximise, layout, search, *items, count)

    return batches.sweep(begin, (rows, start, free), _launch_size(layout, rows.numbers()))


def _maximise_one(layout: Layout, search: Search, rows: Rows, given: Any) -> Float[Array, "_ n"]:
    """Each array that crosses to the device or back costs as much as a step, so they are packed."""
    start, free = given[None, 0], given[None, 1] > 0
    found = take(maximise(layout, search, take(rows, None), start, free, 1), 0)
    return jnp.concatenate([jnp.atleast_2d(field) for field in found])


def fit_one(
    layout: Layout,
    rows: Rows,
    search: Search,
    start: Any = 0.0,
    free: Any = True,
    once: bool = False,
) -> Solution:
    """A model that is fitted only `once` is not worth a program for the whole search."""
    given, quick = np.empty((2, layout.size)), batches.is_small_sample(rows.numbers())
    given[0], given[1] = start, free
    if once and quick:
        return take(search_batch(layout, take(rows, None), search, start, free, quick), 0)
    theta, *rest = packed = run(_maximise_one, layout, search, rows, given, quick=quick)
    return Solution(theta, packed[1:-5], rest[-5].astype(int), *rest[-4:])


def fit_batch(layout: Layout, rows: Rows, start: Theta | None, quick: bool) -> Solution:
    """Fit each sample of a batch: from `start` first, or from the model's own starts."""
    return search_batch(
        layout, rows, Search() if start is None else _FROM_TRUTH, start, True, quick
    )


class Replay(NamedTuple):
    """Tests that are simulated from `source`, and fitted by `layout`.

    Where the two are the same, the search starts from the truth, and reports the score there.
    """

    source: Layout
    layout: Layout
    schedule: Schedule

    def launch(self, truth: Theta, seeds: Seeds, count: Any) -> tuple[Solution, Any]:
        """The samples stay on the device."""
        rows, broken = launch(simulate_launch, self.source, self.schedule, truth, seeds, count)
        same, shape = self.source == self.layout, (len(seeds), self.layout.size)
        start = np.zeros(shape) + (truth if same else 0.0)
        search = _FROM_TRUTH if same else Search()
        return launch(
            maximise, self.layout, search, rows, start, np.ones(shape, bool), count
        ), broken

    def fits(self, truth: Theta, seeds: Seeds, quick: bool = False) -> Solution:
        if quick:
            rows = simulate_many(self.source, self.schedule, truth, seeds, quick)
            return fit_batch(
                self.layout, rows, truth if self.source == self.layout else None, quick
            )
        size = _launch_size(self.layout, self.schedule.numbers())
        solution, broken = batches.sweep(functools.partial(self.launch, truth), seeds, size)
        check_lifetimes(broken)
        return solution
