"""A step-stress test: the stress rises at a set time, and units then age faster.

Under Nelson's cumulative exposure model a unit's age is the sum of its times at each stress, each
over that stress's scale. That is one cumulative hazard, and so a family like any other.
"""

import os

import jax.numpy as jnp

import jaxlife as jl

small = bool(os.environ.get("JAXLIFE_EXAMPLE_SMALL"))
STEP = 5.0  # the time at which the stress rises


class StepStress(jl.Family):
    parameters = {"shape": "positive", "low_scale": "positive", "high_scale": "positive"}

    def cumulative_hazard(self, t, shape, low_scale, high_scale):
        age = jnp.minimum(t, STEP) / low_scale + jnp.maximum(t - STEP, 0.0) / high_scale
        return age**shape

    def start(self, time):
        return {"shape": 1.0, "low_scale": time, "high_scale": time}


model = jl.Model(StepStress)
truth = {"shape": 1.5, "low_scale": 10.0, "high_scale": 2.0}
plan = jl.plans.type_i(units=200, time=8.0)

print(jl.fit(model, jl.simulate(model, truth, plan, key=0)))
if not small:
    print("", jl.evaluate_plan(model, truth, plan), sep="\n")  # the standard errors to expect
