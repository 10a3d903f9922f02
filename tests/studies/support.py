"""One small study, whose every figure has a closed form, so that the tests share its programs."""

import numpy as np

import jaxlife as jl

MODEL = jl.Model("exponential")
RATE, FAILURES = 2.0, 10
PLAN = jl.plans.type_ii(units=20, failures=FAILURES)
METHODS = [
    "mle",
    {"method": "bootstrap", "replications": 99},
    {"method": "bayes", "prior": "gamma(3,2)", "linex": 2},
]
TOML = """
family = "exponential"
replications = 24
seed = 5
truth = [{ rate = 2.0 }]
plans = [{ plan = "type_ii", units = 20, failures = 10 }]
methods = [
  { method = "mle" },
  { method = "bootstrap", replications = 99 },
  { method = "bayes", prior = "gamma(3,2)", linex = 2 },
]
"""


def run(methods="mle", replications=24, **changes):
    given = {"model": MODEL, "truth": {"rate": RATE}, "plans": PLAN, "key": 5, **changes}
    return jl.study(methods=methods, replications=replications, **given)


def rows(table, **where):
    for column, value in where.items():
        table = table[table[column] == value]
    return table


def figure(result, **where):
    (found,) = rows(result.table(), **where).itertuples()
    return found


def time_on_test(replications, key=5):
    """Of the samples that `run` sees, from their data files."""
    table = jl.simulate(MODEL, {"rate": RATE}, PLAN, key=key, replications=replications).table()
    return (table["time"] * table["count"]).groupby(table["replication"]).sum().to_numpy()


def unbiased(sample):
    """One less than the failures, over the time on test."""
    block = sample.rows
    total = (block.time * (block.failures.sum(1) + block.withdrawn)).sum()
    return {"rate": (sample.failures.sum() - 1) / total}


def assert_same(first, second, rtol=1e-9):
    first, second = first.estimates(), second.estimates()
    numbers = ["estimate", "lower", "upper"]
    assert first.drop(columns=numbers).equals(second.drop(columns=numbers))
    np.testing.assert_allclose(first[numbers], second[numbers], rtol=rtol)
