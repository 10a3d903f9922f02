"""One plan of every name, and a plain walk through a test that shares no code with the package."""

import collections

import numpy as np

from jaxlife._sample.sample import records_of

REMOVALS = [3, 0, 2, 0, 0, 2, 0, 0, 8]


def plan_specs(early=0.275, middle=0.55, late=0.7):
    """Arguments for 12 + 12 units, such that every branch of every rule is often taken."""
    timed = {"times": [early, middle, late], "removals": [4, 3]}
    hybrid, progressive = {"failures": 10, "time": middle}, {"removals": REMOVALS}
    specs = {
        "complete": {},
        "type_i": {"time": middle},
        "type_ii": {"failures": 10},
        "hybrid_i": hybrid,
        "hybrid_ii": hybrid,
        "generalized_hybrid_i": {**hybrid, "min_failures": 8},
        "generalized_hybrid_ii": {"failures": 13, "time": middle, "max_time": late},
        "unified_hybrid": {"min_failures": 13, "failures": 14, "time": middle, "max_time": late},
        "progressive_ii": {**progressive, "group_size": 3},
        "progressive_hybrid_i": {**progressive, "time": middle},
        "progressive_hybrid_ii": {**progressive, "time": middle},
        "generalized_progressive_hybrid": {**progressive, "min_failures": 7, "time": middle},
        "adaptive_progressive": {**progressive, "time": early},
        "improved_adaptive_progressive": {**progressive, "time": early, "max_time": middle},
        "binomial_progressive": {"failures": 9, "probability": 0.2},
        "balanced_joint_progressive": {"removals": [1, 0, 0, 1, 0, 0, 0, 0]},
        "progressive_i": timed,
        "progressive_interval": timed,
    }
    return {name: {"plan": name, "units": [12, 12], **spec} for name, spec in specs.items()}


def walk(lives, rng, stops, at_failure=None, timed=(), clock=()):
    """Run a test on units given as (life, line, cause); each leaves as (time, line, cause or None).

    `stops(time, failures)` is asked at every failure and at each time of `clock`.
    `at_failure(number, time, line, alive)` gives the units to withdraw. `timed` has (time, count).
    """
    alive, left, timed = sorted(lives), [], dict(timed)
    alarms, failures = sorted({*clock, *timed}), 0
    while alive:
        if alarms and alarms[0] < alive[0][0]:
            now = alarms.pop(0)
            gone = pick(alive, timed.get(now, 0), rng)
        else:
            now, line, _ = failed = alive.pop(0)
            left.append(failed)
            failures += 1
            gone = at_failure(failures, now, line, alive) if at_failure else []
        for unit in list(alive) if stops(now, failures) else gone:
            alive.remove(unit)
            left.append((now, unit[1], None))
    return left


def pick(alive, count, rng):
    return rng.sample(alive, min(count, len(alive)))


def weibull_lives(truth, units, rng, group_size=1, factors=None):
    """Each unit's, or group's, first failure. `factors` stretch the lives unit by unit."""
    lines = [line for line, count in enumerate(units) for _ in range(count)]
    return [
        min(
            (factor * rng.weibullvariate(scale, shape), line, cause)
            for cause, (shape, scale) in enumerate(
                zip(truth["shape"][line], truth["scale"][line], strict=True)
            )
            for _ in range(group_size)
        )
        for line, factor in zip(lines, factors or [1] * len(lines), strict=True)
    ]


def statistics(time, line, cause, count, test):
    """The statistics of tests/reference/plans.json, and one more, for each test of a table."""
    duration = np.zeros(test.max() + 1)
    np.maximum.at(duration, test, time)
    return {
        "duration": duration,
        "failures": np.bincount(test, count * (cause >= 0)),
        "failures_line1_cause1": np.bincount(test, count * (line == 0) * (cause == 0)),
        "sum_of_exit_times_line1": np.bincount(test, count * time * (line == 0)),
        "sum_of_withdrawal_times_line2": np.bincount(
            test, count * time * (line == 1) * (cause < 0)
        ),
    }


def statistics_of(samples):
    """The same from a batch or a list of samples. A failure in an interval counts at its end."""
    columns = collections.defaultdict(list)
    for number, sample in enumerate(samples if isinstance(samples, list) else [samples]):
        rows = records_of(sample)
        test = np.full(len(rows.time), number) if rows.replication is None else rows.replication
        time = rows.time if rows.upper is None else np.fmax(rows.time, rows.upper)
        for index, column in enumerate((time, rows.line, rows.outcome, rows.count, test)):
            columns[index].append(column)
    return statistics(*map(np.concatenate, columns.values()))


def walked(tests):
    """[mean, standard error] of each statistic, over results of `walk`."""
    rows = [(t, g, -1 if c is None else c, 1, i) for i, x in enumerate(tests) for t, g, c in x]
    found = statistics(*map(np.array, zip(*rows, strict=True)))
    return {name: (x.mean(), x.std() / np.sqrt(len(x))) for name, x in found.items()}


def assert_agree(found, expected):
    """Within four combined standard errors."""
    for name, (mean, error) in expected.items():
        values = found[name]
        allowed = 4 * np.hypot(error, values.std() / np.sqrt(len(values))) + 1e-12
        assert abs(values.mean() - mean) <= allowed, (name, values.mean(), mean, allowed)
