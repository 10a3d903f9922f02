"""A step-stress test: choose when the stress should rise, then run the test and fit it."""

import os

import jaxlife as jl

small = bool(os.environ.get("JAXLIFE_EXAMPLE_SMALL"))
model = jl.Model("weibull", log_linear={"scale": "log(volts)"})
truth = {"shape": 1.5, "scale": 40.0, "scale:log(volts)": -2.0}
b10_at_use = jl.quantities.quantile(0.1, covariates={"volts": 1})

choices = [{"volts": jl.stress.steps([2, 4], at=[time])} for time in range(2, 8, 3 if small else 1)]
best = jl.optimal_plan(
    model, truth, units=200, time=8, covariates=choices, criterion=b10_at_use, check_mle=not small
)
print(best)

fit = jl.fit(model, jl.simulate(model, truth, best.plan, covariates=best.covariates, key=0))
print("", fit, "", fit.interval("wald_log", of=b10_at_use), sep="\n")
