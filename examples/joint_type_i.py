"""Hoel's mice under a joint Type-I test: two lines, two causes, Burr XII.

The data analysis of Abushal, Soliman and Abd-Elmougod (2021), which was retracted in 2024. The
figures differ from the printed ones: see docs/papers.md. Its study is joint_type_i.toml.
"""

import os

import matplotlib.pyplot as plt

import jaxlife as jl

size = 200 if os.environ.get("JAXLIFE_EXAMPLE_SMALL") else 10_000

mice = jl.datasets.hoel_mice_two_causes(time_unit=1000)
sample = jl.plans.type_i(units=(99, 82), time=0.5).censor(mice)
model = jl.Model(jl.families.BurrXII, by={"c": "line"})
fit = jl.fit(model, sample)
print(sample, fit, fit.interval("wald"), fit.interval("profile"), sep="\n\n", end="\n\n")

boot = jl.bootstrap(fit, replications=size, key=0)
print(boot, boot.interval("percentile"), boot.interval("studentized"), sep="\n\n", end="\n\n")

prior = jl.priors.Gamma(1e-4, 1e-4)
post = jl.posterior(model, sample, prior=prior, sampler="gibbs", draws=4 * size, key=0)
print(post, post.interval("equal_tail"), sep="\n\n")

jl.plots.profile(fit, parameter="c")
plt.savefig("joint_type_i_profile.png")
jl.plots.traces(post)
plt.savefig("joint_type_i_traces.png")
