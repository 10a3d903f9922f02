"""Simulate one test of any model under any plan, without a sort.

There are two ways. Drawing every unit's life is the faster, since it is all elementwise. Walking
from failure to failure uses the Markov property instead, and suits plans that withdraw at failures
or see few of them. Withdrawals never depend on the stop, so both ignore it until the end.

A cured unit is simulated as one that fails after all others, and recorded as a survivor.
"""

import functools
import itertools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from jaxlife._families.law import Time
from jaxlife._model.hazards import Life
from jaxlife._model.layout import Layout, Theta
from jaxlife._numerics import random
from jaxlife._numerics.random import Seed, Seeds
from jaxlife._numerics.roots import kth_smallest
from jaxlife._sample.rows import ByRow, RowArrays, Rows
from jaxlife._simulation.lives import NEVER, Tables, first_failure, first_log_failure
from jaxlife._simulation.schedule import Schedule

_LIVES, _WITHDRAWALS, _BINOMIAL, _MASKING = range(4)  # streams of one test's seed
_FATES = 64  # a power of two above the most causes


def simulate_batch(layout: Layout, schedule: Schedule, theta: Theta, seeds: Seeds) -> Rows:
    """One test for each seed."""
    return simulate_tests(layout, schedule, theta, seeds)[0]


def simulate_tests(
    layout: Layout, schedule: Schedule, theta: Theta, seeds: Seeds, tables: Tables | None = None
) -> tuple[Rows, Array | None]:
    """The same, and whether each test waited for a failure that never came, where one could."""
    if schedule.walk:
        exits = _walk(layout, schedule, theta, tables, seeds)
    else:
        exits = jax.vmap(functools.partial(_draw_lives, layout, schedule, theta, tables))(seeds)
    endless = None
    if not layout.built_in:
        exits, endless = jax.vmap(functools.partial(_ended, schedule))(*exits)
    record = functools.partial(_recorded, len(layout.causes), schedule)
    return jax.vmap(record)(seeds, *exits), endless


def _ended(schedule: Schedule, time: ByRow, cause: ByRow, withdrawn: ByRow) -> tuple[tuple, Array]:
    """End an endless test at its last exit, or at the time that it had to last in any case."""
    cured, least = (time > NEVER) & (time < jnp.inf), schedule.stop.time_of(lambda r: 0.0)
    end = jnp.where(time < NEVER, time, jnp.where(least < jnp.inf, least, 0.0)).max()
    withdrawn = withdrawn + 1.0 * (cured & (cause >= 0))
    exits = jnp.where(cured, end, time), jnp.where(cured, -1, cause), withdrawn
    return exits, (cured & (withdrawn > 0)).any()


def _recorded(
    causes: int, schedule: Schedule, seed: Seed, time: ByRow, cause: ByRow, withdrawn: ByRow
) -> Rows:
    """The rows that a test records of its units' exits. The cause -1 is no failure."""
    time = jnp.where(time == jnp.inf, 1.0, time)  # padding, which users weight by a count of 0
    masked = None
    if schedule.masking is not None:
        draws = _line_uniforms(random.fold(seed, _MASKING), *time.shape)
        hidden = (cause >= 0) & (draws < schedule.masking[:, None])
        cause, masked = jnp.where(hidden, -1, cause), hidden.astype(float)
    failures = (cause[:, None] == np.arange(causes)[:, None]).astype(float)
    arrays = RowArrays(
        time, withdrawn.astype(float), failures, masked, covariates=schedule.covariates
    )
    if schedule.inspections is None:
        return Rows(arrays, None, schedule.group_size)
    return Rows(*_inspect(arrays, schedule.inspections), schedule.group_size)


def _line_uniforms(seed: Seed, lines: int, size: int) -> Array:
    return random.uniform(random.fold(seed, jnp.arange(lines))[:, None], jnp.arange(size))


def _removals(schedule: Schedule, seed: Seed) -> Int[Array, " failures"]:
    """The units to withdraw at each failure. They never depend on the lifetimes."""
    if schedule.probability is None:
        return jnp.asarray(schedule.removals)

    # Binomial withdrawals take each spare unit at a geometric failure number.
    def place(unit: Array, counts: Array) -> Array:
        draw = random.exponential(random.fold(seed, _BINOMIAL), unit)
        wait = jnp.floor(draw / jnp.abs(jnp.log1p(-schedule.probability)))
        number = jnp.minimum(wait, len(counts) - 1).astype(int)
        return counts.at[number].add(
            (wait < jnp.minimum(schedule.planned, len(counts))).astype(int)
        )

    spare = schedule.units.sum() - schedule.planned - 1
    return lax.fori_loop(0, spare, place, jnp.zeros_like(jnp.asarray(schedule.removals)))


def _draw_lives(
    layout: Layout, schedule: Schedule, theta: Theta, tables: Tables | None, seed: Seed
) -> tuple[Array, ...]:
    index, lives = jnp.arange(schedule.size), random.fold(seed, _LIVES)

    def draw(life: Life, line: Array, mine: Tables | None) -> tuple[Array, Array]:
        return first_failure(life, random.fold(lives, line), index, schedule.group_size, None, mine)

    life, cause = layout.each_line(draw, theta, schedule.covariates, tables)
    present = index < schedule.units[:, None]
    life = jnp.where(present, life, jnp.inf)
    taken = _withdrawal_times(schedule, life, seed)
    if taken is not None:
        life = jnp.where(taken < jnp.inf, jnp.inf, life)
    stop = schedule.stop.time_of(lambda r: kth_smallest(life, r))
    failed = (life <= stop) & (life < jnp.inf)
    time = jnp.minimum(life if taken is None else jnp.minimum(life, taken), stop)
    return time, jnp.where(failed, cause, -1), present & ~failed


def _withdrawal_times(schedule: Schedule, life: ByRow, seed: Seed) -> ByRow | None:
    """When each unit is withdrawn before the stop, or infinity; None if none ever is.

    Each unit has a random priority, and the survivors with the lowest go.
    """
    if schedule.times is None and schedule.removals is None:
        return None
    priority = _line_uniforms(random.fold(seed, _WITHDRAWALS), *life.shape)

    def withdraw(taken: Array, time: Array, count: Array) -> Array:
        alive = (life > time) & (life < jnp.inf) & (taken == jnp.inf)
        queue = jnp.where(alive, priority, jnp.inf)
        cut = (
            jax.vmap(kth_smallest)(queue, count)[:, None]
            if count.ndim
            else kth_smallest(queue, count)
        )
        return jnp.where(alive & (queue <= cut), time, taken)

    nobody = jnp.full(life.shape, jnp.inf)
    if schedule.times is not None:
        events: Any = (schedule.times, schedule.timed_removals)
        return lax.scan(lambda taken, event: (withdraw(taken, *event), None), nobody, events)[0]

    removals = _removals(schedule, seed)

    def at_failure(number: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        taken, previous = state
        earliest = jnp.where((life > previous) & (taken == jnp.inf), life, jnp.inf).min(1)
        time = earliest.min()
        count = jnp.where(time <= schedule.until, removals[number], 0)
        return withdraw(
            taken, time, count + (earliest > time) if schedule.balanced else count
        ), time

    return lax.fori_loop(0, schedule.planned, at_failure, (nobody, jnp.zeros(())))[0]


def _walk(
    layout: Layout, schedule: Schedule, theta: Theta, tables: Tables | None, seeds: Seeds
) -> tuple[ByRow, ...]:
    """The units' exits. The tests go in step along the last axis, which is what vectorises."""
    lines = np.arange(len(schedule.units))[:, None]
    lives = random.fold(random.fold(seeds, _LIVES), jnp.asarray(lines))
    removals = schedule.removals
    if schedule.probability is not None:
        removals = jax.vmap(functools.partial(_removals, schedule), out_axes=1)(seeds)

    def step(state: tuple, inputs: tuple[Array, Any]) -> tuple[tuple, tuple]:
        (now, alive, row, level), (number, count) = state, inputs

        def draw(life: Life, line: Array, seed: Seed, units: Array, mine: Any) -> tuple:
            units = jnp.maximum(units, 1) * schedule.group_size
            return first_log_failure(life, seed, number, units, Time(now), mine, level)

        times, causes, levels = layout.each_line(draw, theta, None, lives, alive, tables)
        times = jnp.where((alive > 0) & (number < schedule.steps), times, jnp.inf)
        first = times.min(0)
        winner = jnp.where((times == first) & (first < jnp.inf), lines, len(lines)).min(0)
        fails, time = lines == winner, jnp.maximum(first, now)
        alive, gone = alive - fails, jnp.zeros_like(alive)
        if count is not None:
            if schedule.balanced:
                gone = jnp.where(number < schedule.planned, count + ~fails, 0.0)
            else:
                gone = _pick_survivors(
                    alive, count, random.fold(random.fold(seeds, _WITHDRAWALS), number)
                )
            gone = jnp.where(time <= jnp.log(schedule.until), gone, 0.0)
        # A line gets a row only where it loses a unit. One number holds the row's two counts.
        fate = gone * _FATES + jnp.where(fails, causes + 1, 0)
        place = jnp.where((fate > 0) & (time < jnp.inf), row, schedule.size)
        state = time, alive - gone, row + (fate > 0), None if level is None else levels[0]
        return state, (time, fate, place)

    alive = schedule.units[:, None] + jnp.zeros(len(seeds))
    level = jnp.zeros(len(seeds)) if len(lines) == 1 else None  # which a lone line carries on
    start = jnp.full(len(seeds), -jnp.inf), alive, jnp.zeros(alive.shape, jnp.int32), level
    numbers = jnp.arange(schedule.length, dtype=jnp.int32)
    log_times, fates, places = lax.scan(step, start, (numbers, removals))[1]
    times = jnp.exp(log_times).T  # (R, steps); the last step is past the last failure
    stop = schedule.stop.time_of(lambda r: times[:, jnp.minimum(r, schedule.length) - 1])

    def of_line(units: Array, fates: Array, places: Array, times: Array, stop: Array) -> tuple:
        steps = jnp.full(schedule.size, numbers[-1]).at[places].set(numbers, mode="drop")
        time, fate = (x.at[steps].get(mode="promise_in_bounds") for x in (times, fates))
        seen = (time <= stop) & (time < jnp.inf)
        gone = jnp.where(seen, jnp.floor(fate / _FATES), 0.0)
        cause = jnp.where(seen, fate - gone * _FATES - 1, -1.0)
        # If any unit survives, the last row is free for it.
        survivors = (units - (gone + (cause >= 0)).sum()) * (np.arange(len(time)) == len(time) - 1)
        return jnp.minimum(time, stop), cause, gone + survivors

    of_test = jax.vmap(of_line, (0, 1, 1, None, None))
    stop = jnp.broadcast_to(stop, len(seeds))
    return jax.vmap(of_test, (None, 2, 2, 0, 0))(schedule.units, fates, places, times, stop)


def _pick_survivors(alive: Float[Array, "lines tests"], count: Array, seeds: Seeds) -> Array:
    """How many of `count` units, picked at random from all survivors, are of each line."""
    if len(alive) == 1:
        return jnp.minimum(alive, count)

    def pick(draw: Array, left: Array) -> Array:
        reached = jnp.stack(list(itertools.accumulate(left))) if len(left) < 7 else left.cumsum(0)
        place = jnp.where(draw < count, random.uniform(seeds, draw) * reached[-1], -1.0)
        return left - ((reached - left <= place) & (place < reached))

    return alive - lax.fori_loop(0, count.max(), pick, alive)


def _inspect(arrays: RowArrays, inspections: Array) -> tuple[RowArrays, RowArrays]:
    """The withdrawals, and the failures as known only between inspections."""
    lower = jnp.concatenate([jnp.zeros(1), inspections[:-1]])
    inside = (arrays.time[..., None] > lower) & (arrays.time[..., None] <= inspections)  # (L, N, K)
    if arrays.covariates is None:  # one row an interval is enough
        counts = (arrays.withdrawn, arrays.failures, arrays.masked)
        pooled = jax.tree.map(lambda x: jnp.einsum("l...n,lnk->l...k", x, inside * 1.0), counts)
        arrays = RowArrays(jnp.broadcast_to(inspections, pooled[0].shape), *pooled)
        start, end = jnp.broadcast_to(lower, arrays.time.shape), arrays.time
    else:
        start, end = (inside * lower).sum(-1), (inside * inspections).sum(-1)
    none = jax.tree.map(jnp.zeros_like, arrays)
    return (
        arrays._replace(failures=none.failures, masked=none.masked),
        arrays._replace(time=start, upper=end, withdrawn=none.withdrawn),
    )
