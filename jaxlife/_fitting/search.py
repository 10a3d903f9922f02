"""The search for the maximum likelihood. One fit, a profile, a bootstrap and a study all run it."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from jaxlife._fitting.drivers import OnDevice, OnHost
from jaxlife._fitting.irregular import best_estimate
from jaxlife._fitting.ordering import ordered
from jaxlife._fitting.problems import problems_of, without_failures
from jaxlife._fitting.solution import ByParameter, Solution, assemble
from jaxlife._fitting.starts import Masks, Search, best_of_starts
from jaxlife._model.layout import Layout, Theta
from jaxlife._model.objectives import Own
from jaxlife._model.prepared import prepare, with_survivors
from jaxlife._numerics.arrays import Either, namespace, take
from jaxlife._numerics.newton import Code
from jaxlife._numerics.transforms import REAL
from jaxlife._runtime import batches
from jaxlife._runtime.programs import launch, run
from jaxlife._sample.rows import Rows

FROM_GIVEN = Search(np.True_, np.False_)
# A decrement of 1e-9 is 3e-5 standard errors, and the last Newton step squares that.
FROM_TRUTH = Search(np.True_, trusted=10.0, tolerance=1e-9, score=np.True_)


def maximise(
    layout: Layout,
    search: Search,
    rows: Rows,
    start: ByParameter,
    free: Bool[Either, "batch parameters"],
    count: Any,
    survivors: int = 0,
) -> Solution:
    """The first `count` samples of a batch, or those of a mask: in a kernel, or from the host.

    `survivors` is the size for `with_survivors`, where that may be used.
    """
    real = count if np.ndim(count) else np.arange(len(start)) < count
    xp, prepared, read = namespace(start), prepare(rows), layout.is_read()
    prepared = with_survivors(prepared, survivors) if survivors else prepared
    prepared = prepared._replace(raw=rows) if isinstance(layout.objective, Own) else prepared
    free = free & read
    solved = free & layout.is_multiplier & (not rows.coupled())
    # In a family that has limits, any parameter but the multiplier runs off on its way to one.
    blocking = layout.is_multiplier | (not layout.multimodal)
    bounded, every = np.array([kind != REAL for kind in layout.ranges]), np.ones(free.shape, bool)
    hopeless = free & without_failures(layout, prepared)
    masks = start, free, solved, hopeless, every & bounded, every & blocking
    rivals = layout.has_rival_causes(prepared)
    near = xp.asarray(search.trusted > 0) if layout.has_thresholds or layout.has_mixtures else None
    search = search._replace(trusted=search.trusted * (not (layout.multimodal or rivals)))
    scatter = rivals or layout.needs_scatter(prepared)
    forms, found = problems_of(layout, prepared), []
    driven = OnHost if xp is np else OnDevice
    for problems in forms:
        used = real.repeat(len(problems.index))
        first, *mine = map(problems.arranged, masks)
        task = search, scatter, used, first, Masks(*mine)
        if near is not None:
            found.append(best_estimate(layout, problems, driven, near, *task))
        else:
            found.append(best_of_starts(driven(problems), *task))
    solution = assemble(layout.size, [problems.index for problems in forms], found)
    if layout.objective and not layout.objective.has_information:
        solution = solution._replace(covariance=solution.covariance * np.nan)
    if layout.exchanges():
        solution = ordered(layout, solution, free)
    return solution._replace(code=xp.where(read, solution.code, Code.NO_FAILURES))


def log_likelihood(layout: Layout, theta: Theta, rows: Rows) -> Array:
    return layout.log_likelihood(theta, prepare(rows))


def _evaluated(layout: Layout, rows: Rows, quick: bool) -> Solution:
    """A model without free parameters has nothing to search. Its one problem has no entries."""
    value = batches.each(
        log_likelihood, layout, np.zeros(0), over=(rows,), numbers=rows.numbers(), quick=quick
    )
    none, value = np.zeros((len(value), 0)), value[:, None]
    ones = np.ones(value.shape)
    return Solution(
        none, none[..., None] * none[:, None], none.astype(int), value, none, none, ones
    )


def search_batch(
    layout: Layout, rows: Rows, search: Search, start: Any, free: Any, quick: bool
) -> Solution:
    """The start and the mask of free parameters are one for each sample, or one for all."""
    if not layout.size:
        return _evaluated(layout, rows, quick)
    shape = len(rows.group_size), layout.size
    start, free = np.zeros(shape) + (0.0 if start is None else start), np.ones(shape, bool) & free
    if quick:
        return maximise(layout, search, jax.device_get(rows), start, free, shape[0])

    def begin(items: tuple, count: Any) -> Solution:
        return launch(maximise, layout, search, *items, count)

    size = batches.launch_size(max(rows.numbers(), layout.size**2))
    return batches.sweep(begin, (rows, start, free), size)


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
    if (once and quick) or not layout.size:
        return take(search_batch(layout, take(rows, None), search, start, free, quick), 0)
    theta, *rest = packed = run(_maximise_one, layout, search, rows, given, quick=quick)
    return Solution(theta, packed[1:-5], rest[-5].astype(int), *rest[-4:])


def fit_batch(layout: Layout, rows: Rows, start: Theta | None, quick: bool) -> Solution:
    """Fit each sample of a batch: from `start` first, or from the model's own starts."""
    return search_batch(layout, rows, Search() if start is None else FROM_TRUTH, start, True, quick)
