"""Simulate one test of any model under any plan, without a sort.

There are two ways. Drawing every unit's life is the faster, since it is all elementwise. Walking
from failure to failure uses the Markov property instead, and suits plans that withdraw at failures
or see few of them. Withdrawals never depend on the stop, so both ignore it until the end.

A cured unit is simulated as one that fails after all others, and recorded as a survivor.
"""

import functools
import itertools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from jaxlife._families.law import Time
from jaxlife._model.form import Unit
from jaxlife._model.hazards import Life, may_be_cured
from jaxlife._model.layout import Layout, Theta
from jaxlife._numerics import random, special
from jaxlife._numerics.arrays import take
from jaxlife._numerics.random import Seed, Seeds
from jaxlife._numerics.roots import kth_smallest
from jaxlife._plans.withdrawal import censoring_times, share_of
from jaxlife._sample.rows import ByRow, Rows
from jaxlife._simulation.lives import NEVER, Tables, first_failure, first_log_failure
from jaxlife._simulation.recording import line_uniforms, recorded, side_by_side
from jaxlife._simulation.schedule import Schedule

_LIVES, _WITHDRAWALS, _BINOMIAL, _MASKING, _LINES = range(5)  # streams of one test's seed
_FATES = 64  # a power of two above the most causes

# each_line(function, covariates, *by_line), as `Layout.each_line`, for the lines of one schedule
EachLine = Callable[..., Any]


def simulate_batch(layout: Layout, schedule: Schedule, theta: Theta, seeds: Seeds) -> Rows:
    """One test for each seed."""
    return simulate_tests(layout, schedule, theta, seeds)[0]


def simulate_tests(
    layout: Layout, schedule: Schedule, theta: Theta, seeds: Seeds, tables: Tables | None = None
) -> tuple[Rows, Array | None]:
    """The same, and whether each test waited for a failure that never came, where one could."""
    each_line = functools.partial(_all, layout, theta)
    tests = functools.partial(_tests, len(layout.causes), _may_never_fail(each_line, schedule))
    if not schedule.parts:
        return tests(each_line, schedule, tables, seeds)
    found = [
        tests(
            functools.partial(_one, layout.unit(line), theta),
            part,
            take(tables, slice(line, line + 1)),
            random.fold(random.fold(seeds, _LINES), line),
        )
        for line, part in enumerate(schedule.parts)
    ]
    rows, endless = zip(*found, strict=True)
    waited = None if endless[0] is None else jnp.array(endless).any(0)
    return side_by_side(rows).grouped(schedule.group_size), waited


def _all(layout: Layout, theta: Theta, function: Callable, *by_line: Any) -> Any:
    return layout.each_line(function, theta, *by_line)


def _one(unit: Unit, theta: Theta, function: Callable, *by_line: Any) -> Any:
    covariates, *rest = take(by_line, 0)
    life = unit._replace(covariates=covariates or {}).life(theta)
    return take(function(life, jnp.array(0), *rest), None)


def _may_never_fail(each_line: EachLine, schedule: Schedule) -> bool:
    """For the units of any line. The kinds of law tell that, so none of their numbers is used."""
    answers: list[bool] = []
    each_line(lambda life, line: answers.append(may_be_cured(life)), schedule.covariates)
    return any(answers)


def _tests(
    causes: int,
    may_never_fail: bool,
    each_line: EachLine,
    schedule: Schedule,
    tables: Tables | None,
    seeds: Seeds,
) -> tuple[Rows, Array | None]:
    if schedule.walk:
        exits = _walk(each_line, schedule, tables, seeds)
    else:
        exits = jax.vmap(functools.partial(_draw_lives, each_line, schedule, tables))(seeds)
    endless = None
    if may_never_fail:
        exits, endless = jax.vmap(functools.partial(_ended, schedule))(*exits)
    record = functools.partial(recorded, causes, schedule)
    return jax.vmap(record)(random.fold(seeds, _MASKING), *exits), endless


def _ended(schedule: Schedule, time: ByRow, cause: ByRow, withdrawn: ByRow) -> tuple[tuple, Array]:
    """End an endless test at its last exit, or at the time that it had to last in any case."""
    cured, least = (time > NEVER) & (time < jnp.inf), schedule.stop.time_of(lambda r: 0.0)
    end = jnp.where(time < NEVER, time, jnp.where(least < jnp.inf, least, 0.0)).max()
    withdrawn = withdrawn + 1.0 * (cured & (cause >= 0))
    exits = jnp.where(cured, end, time), jnp.where(cured, -1, cause), withdrawn
    return exits, (cured & (withdrawn > 0)).any()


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
    each_line: EachLine, schedule: Schedule, tables: Tables | None, seed: Seed
) -> tuple[Array, ...]:
    index, lives = jnp.arange(schedule.size), random.fold(seed, _LIVES)

    def draw(life: Life, line: Array, mine: Tables | None) -> tuple[Array, Array]:
        return first_failure(life, random.fold(lives, line), index, schedule.group_size, None, mine)

    life, cause = each_line(draw, schedule.covariates, tables)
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
    if all(
        x is None for x in (schedule.times, schedule.removals, schedule.censoring, schedule.rule)
    ):
        return None
    priority = line_uniforms(random.fold(seed, _WITHDRAWALS), *life.shape)
    if schedule.censoring is not None:
        own = censoring_times(*schedule.censoring, -special.log(priority))
        return jnp.where(own < life, own, jnp.inf)

    def is_alive(taken: Array, time: Array) -> Array:
        return (life > time) & (life < jnp.inf) & (taken == jnp.inf)

    def withdraw(taken: Array, time: Array, count: Array) -> Array:
        alive = is_alive(taken, time)
        queue = jnp.where(alive, priority, jnp.inf)
        cut = (
            jax.vmap(kth_smallest)(queue, count)[:, None]
            if count.ndim
            else kth_smallest(queue, count)
        )
        return jnp.where(alive & (queue <= cut), time, taken)

    nobody = jnp.full(life.shape, jnp.inf)
    if schedule.shares is not None:

        def thin(taken: Array, event: tuple) -> tuple[Array, None]:
            (time, share, number), alive = event, is_alive(taken, event[0])
            if not schedule.drawn:
                return withdraw(taken, time, share_of(share, alive.sum())), None
            draws = line_uniforms(random.fold(random.fold(seed, _BINOMIAL), number), *life.shape)
            return jnp.where(alive & (draws < share), time, taken), None

        numbers = jnp.arange(len(schedule.shares))
        return lax.scan(thin, nobody, (schedule.times, schedule.shares, numbers))[0]
    if schedule.times is not None:
        events: Any = (schedule.times, schedule.timed_removals)
        return lax.scan(lambda taken, event: (withdraw(taken, *event), None), nobody, events)[0]

    removals = None if schedule.rule else _removals(schedule, seed)

    def at_failure(number: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        taken, previous = state
        earliest = jnp.where((life > previous) & (taken == jnp.inf), life, jnp.inf).min(1)
        time = earliest.min()
        if removals is None:
            key = random.fold(random.fold(seed, _BINOMIAL), number)
            count = schedule.rule(number + 1, time, is_alive(taken, time).sum(), key)
            broken = jnp.isnan(count) & (time < jnp.inf)
            return jnp.where(broken, jnp.nan, withdraw(taken, time, jnp.nan_to_num(count))), time
        count = jnp.where(time <= schedule.until, removals[number], 0)
        return withdraw(
            taken, time, count + (earliest > time) if schedule.balanced else count
        ), time

    return lax.fori_loop(0, schedule.planned, at_failure, (nobody, jnp.zeros(())))[0]


def _walk(
    each_line: EachLine, schedule: Schedule, tables: Tables | None, seeds: Seeds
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

        times, causes, levels = each_line(draw, None, lives, alive, tables)
        times = jnp.where((alive > 0) & (number < schedule.steps), times, jnp.inf)
        first = times.min(0)
        winner = jnp.where((times == first) & (first < jnp.inf), lines, len(lines)).min(0)
        fails, time = lines == winner, jnp.maximum(first, now)
        alive, gone = alive - fails, jnp.zeros_like(alive)
        broken = None
        if schedule.rule is not None:
            keys, left = (
                random.fold(random.fold(seeds, _BINOMIAL), number),
                alive.sum(0).astype(int),
            )
            ask = functools.partial(schedule.rule, number.astype(int) + 1)
            count = jnp.where(time < jnp.inf, jax.vmap(ask)(jnp.exp(time), left, keys), 0.0)
            broken, count = jnp.isnan(count), jnp.nan_to_num(count).astype(int)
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
        return state, (time, fate, place, broken)

    alive = schedule.units[:, None] + jnp.zeros(len(seeds))
    level = jnp.zeros(len(seeds)) if len(lines) == 1 else None  # which a lone line carries on
    start = jnp.full(len(seeds), -jnp.inf), alive, jnp.zeros(alive.shape, jnp.int32), level
    numbers = jnp.arange(schedule.length, dtype=jnp.int32)
    log_times, fates, places, broken = lax.scan(step, start, (numbers, removals))[1]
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
    if broken is not None:
        stop = jnp.where(broken.any(0), jnp.nan, stop)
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
