"""Hoel's mice under a joint Type-II test: two lines, two causes, Rayleigh.

The data analysis of the paper on Rayleigh competing risks from two production lines: see
docs/papers.md. Its study is joint_type_ii.toml.
"""

import os

import jaxlife as jl

size = 200 if os.environ.get("JAXLIFE_EXAMPLE_SMALL") else 10_000

mice = jl.datasets.hoel_mice_two_causes(time_unit=100)
sample = jl.plans.type_ii(units=(99, 82), failures=80).censor(mice)
model = jl.Model(jl.families.Rayleigh)
fit = jl.fit(model, sample)
print(sample, fit, fit.interval("wald"), sep="\n\n", end="\n\n")

boot = jl.bootstrap(fit, replications=size, key=0)
print(boot, boot.interval("percentile"), boot.interval("studentized"), sep="\n\n", end="\n\n")

post = jl.posterior(model, sample, prior=jl.priors.Gamma(0.001, 0.001), sampler="exact", key=0)
print(post, post.linex(2), post.linex(-2), sep="\n\n", end="\n\n")
# The paper prints the second of these as its 95% intervals.
print(post.interval("equal_tail"), post.interval("equal_tail", 0.9), sep="\n\n", end="\n\n")

# Its test of fit is on the complete data.
complete = jl.fit(model, jl.plans.complete(units=(99, 82)).censor(mice))
print(jl.goodness_of_fit(complete, size, key=0))
