"""Users' studies. Each function runs one into a folder, or extends the one that is there."""

import jax.numpy as jnp

import jaxlife as jl
from tests.promises.terminal import run

STORED, EXTENDED = 6, 20  # replications; the second is beyond the 16 that resuming compares

_FILE = """
family = "exponential"
seed = 3
truth = [{ rate = 0.08 }, { rate = 1 }]
plans = [{ plan = "type_i", units = 12, time = 1 }]
methods = [
  { method = "mle", intervals = ["wald", "wald_log", "profile"] },
  { method = "bootstrap", replications = 60 },
  { method = "bayes", prior = "gamma(2,1)", sampler = "exact", linex = [1], entropy = [1] },
]
"""


def from_file(out, replications):
    """Through the command line. Under the first truth many tests see no failure."""
    file = out.with_suffix(".toml")
    file.write_text(_FILE, "utf-8")
    run(f"study {{}} --out {{}} --replications {replications} --estimates", file, out)
    file.unlink()


def two_lines_two_causes(out, replications):
    """Under a plan that draws every unit, and one that walks from failure to failure."""
    jl.study(
        jl.Model("weibull_rate", by={"shape": "none"}),
        {"shape": 1.5, "rate": [[1.0, 0.5], [0.7, 1.2]]},
        [jl.plans.type_i((12, 12), time=0.7), jl.plans.progressive_ii((12, 12), "4,0*14,4")],
        [
            {"method": "mle", "intervals": ["profile"]},
            {"method": "bootstrap", "replications": 60, "intervals": ["bca"]},
            {
                "method": "bayes",
                "prior": "gamma(2,2)",
                "sampler": "independence",
                "draws": 2000,
                "intervals": ["hpd"],
            },
        ],
        replications,
        key=11,
        causes=["wear", "shock"],
        level=0.9,
        out=out,
    )


class InvertedExponential(jl.Family):
    parameters = {"alpha": "positive", "lam": "positive"}

    def cumulative_hazard(self, t, alpha, lam):
        return -alpha * jnp.log(-jnp.expm1(-lam / t))


def unbiased(sample):
    rows = sample.rows
    units = rows.failures.sum(1) + rows.withdrawn
    exposure = jnp.where(units > 0, -units * jnp.log(-jnp.expm1(-2 / rows.time)), 0).sum()
    return {"alpha": (sample.failures.sum() - 1) / exposure, "lam": 2.0}


def own_code(out, replications):
    """A user's family and estimator, with a fixed parameter and a quantity."""
    jl.study(
        jl.Model(InvertedExponential, fixed={"lam": 2}),
        {"alpha": 1.5, "lam": 2},
        jl.plans.progressive_ii(12, "2,0*6,2"),
        ["mle", unbiased],
        replications,
        key=5,
        of=["parameters", jl.quantities.reliability(1.5)],
        out=out,
    )


def other_plans(out, replications):
    """The other ways in which a plan spends random numbers, with a model that is wrong."""
    plans = [
        jl.plans.type_ii((8, 8), 10),
        jl.plans.progressive_ii((8, 8), "2,0*10,2", group_size=3),
        jl.plans.binomial_progressive((8, 8), 10, 0.2),
        jl.Plan((8, 8), jl.plans.at_failure(5), jl.plans.withdraw_balanced([1, 0, 0, 0])),
        jl.Plan((8, 8), jl.plans.at_failure(10), jl.plans.withdraw_at_failures([1] * 5, until=0.3)),
        jl.Plan((8, 8), jl.plans.at_time(1), jl.plans.withdraw_at_times([0.5], [3])),
        jl.Plan(
            (8, 8),
            jl.plans.at_time(1),
            jl.plans.withdraw_at_times([0.5], [3]),
            inspections=[0.5, 1],
        ),
    ]
    jl.study(
        jl.Model("exponential"),
        {"shape": 1.3, "scale": [[1.0], [1.5]]},
        plans,
        {"method": "mle", "intervals": []},
        replications,
        key=2**40 + 1,
        true_model=jl.Model("weibull", by={"shape": "none"}),
        out=out,
    )


def covariates(out, replications):
    jl.study(
        jl.Model("exponential", log_linear={"rate": "log(volts)"}),
        {"rate": 0.5, "rate:log(volts)": 1.0},
        jl.plans.type_i(12, time=1.5),
        replications=replications,
        of=["parameters", jl.quantities.quantile(0.1, covariates={"volts": 1})],
        covariates={"volts": [1, 2, 4] * 4},
        out=out,
    )


STUDIES = {
    study.__name__: study
    for study in (from_file, two_lines_two_causes, own_code, other_plans, covariates)
}
