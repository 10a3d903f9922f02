"""Two simulated lines under a joint generalized Type-I hybrid test: Burr XII.

The example of Ragab et al. (2021). The test stops at failure 25, where the paper's table goes on
to 35: see docs/papers.md. Their study is joint_generalized_hybrid.toml.
"""

import os

import jaxlife as jl
from jaxlife.priors import Gamma

draws = 800 if os.environ.get("JAXLIFE_EXAMPLE_SMALL") else 40_000

plan = jl.plans.generalized_hybrid_i(units=(30, 30), min_failures=25, failures=35, time=0.5)
sample = plan.censor(jl.datasets.two_burr_lines())
model = jl.Model(jl.families.BurrXII)
fit = jl.fit(model, sample)
print(sample, fit, fit.interval("wald"), sep="\n\n", end="\n\n")

prior = {"c": [Gamma(2, 2), Gamma(4, 2)], "k": [Gamma(3, 2.5), Gamma(2, 2)]}
post = jl.posterior(model, sample, prior=prior, sampler="gibbs", draws=draws, key=0)
print(post, post.interval("equal_tail"), sep="\n\n")
