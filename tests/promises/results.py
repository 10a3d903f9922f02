"""Every kind of result that users get, with its members and the columns of its tables.

Results are named by how they are got, since their classes are private. They share one small model,
as it is their form that matters here, and each new model takes seconds to compile.
"""

import tempfile
from pathlib import Path

import jaxlife as jl
from tests.promises import describe, studies

FEW = 100  # replications
MODEL, TRUTH = jl.Model("exponential"), {"rate": 1.0}
PLAN = jl.plans.type_i(units=12, time=1.0)


def _sample():
    return jl.simulate(MODEL, TRUTH, PLAN, key=1)


def estimation():
    sample, b10 = _sample(), jl.quantities.quantile(0.1)
    fit = jl.fit(MODEL, sample)
    boot = jl.bootstrap(fit, FEW)
    post = jl.posterior(MODEL, sample, jl.priors.Gamma(2, 1))
    batch = jl.simulate(MODEL, TRUTH, PLAN, replications=3)
    return {
        "sample": sample,
        "sample.rows": sample.rows,
        "batch": batch,
        "fit": fit,
        "fit(batch)": jl.fit(MODEL, batch),
        "fit.estimate()": fit.estimate(),
        "fit.estimate(of)": fit.estimate(b10),
        "fit.interval()": fit.interval(),
        "fit.interval(of)": fit.interval("wald", of=b10),
        "fit.distribution()": fit.distribution(),
        "bootstrap": boot,
        "bootstrap.interval()": boot.interval(),
        "posterior": post,
        "posterior.mean()": post.mean(),
        "posterior.median()": post.median(),
        "posterior.linex()": post.linex(1),
        "posterior.entropy()": post.entropy(1),
        "posterior.interval()": post.interval(),
        "posterior.diagnostics()": post.diagnostics(),
        "compare": jl.compare(sample, ["exponential"]),
        "kaplan_meier": jl.kaplan_meier(sample),
        "aalen_johansen": jl.aalen_johansen(jl.datasets.hoel_mice()),
    }


def checks():
    sample = _sample()
    fit, null = jl.fit(MODEL, sample), jl.fit(jl.Model("weibull_rate", fixed={"shape": 1}), sample)
    full = jl.fit(jl.Model("weibull_rate"), sample)
    return {
        "goodness_of_fit": jl.goodness_of_fit(fit, FEW),
        "likelihood_ratio_test": jl.likelihood_ratio_test(null, full, FEW),
        "predict_failures": jl.predict_failures(fit, 2.0, replications=FEW),
        "predict_failure_time": jl.predict_failure_time(fit, replications=FEW),
    }


def gradients():
    fit = jl.fit(MODEL, _sample())
    sandwich = jl.sandwich(fit)
    return {
        "estimator": jl.estimator(fit),
        "influence": jl.influence(fit),
        "sandwich": sandwich,
        "sandwich.interval()": sandwich.interval(),
    }


def design():
    return {
        "evaluate_plan": jl.evaluate_plan(MODEL, TRUTH, PLAN, replications=FEW),
        "optimal_plan": jl.optimal_plan(MODEL, TRUTH, units=12, time=[0.5, 1], replications=FEW),
        "minimum_units": jl.minimum_units(MODEL, TRUTH, PLAN, max_se=0.4, replications=FEW),
    }


def facts(make):
    found = {}
    for name, result in make().items():
        found |= describe.members(name, result)
        if hasattr(result, "table"):
            found[f"{name}.table()"] = {"columns": list(result.table())}
    return found


def study_facts():
    with tempfile.TemporaryDirectory() as scratch:
        studies.from_file(Path(scratch) / "study", 4)
        loaded = jl.load_study(Path(scratch) / "study")
        made = {"load_study": loaded, "study": jl.study(MODEL, TRUTH, PLAN, replications=4)}
        return facts(made.copy) | {
            f"{name}.{table}()": {"columns": list(getattr(study, table)())}
            for name, study in made.items()
            for table in ("diagnostics", "estimates")
        }
