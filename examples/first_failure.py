"""Mice in groups of four under a progressive first-failure test: two causes, Burr XII.

The data analysis of Modhesh and Abd-Elmougod (2015). Their study is first_failure.toml.
"""

import os

import matplotlib.pyplot as plt

import jaxlife as jl

size = 200 if os.environ.get("JAXLIFE_EXAMPLE_SMALL") else 10_000

sample = jl.datasets.mice_first_failure()
fit = jl.fit(jl.Model(jl.families.BurrXII, by={"c": "line"}), sample)
print(sample, fit, fit.interval("wald"), fit.interval("profile"), sep="\n\n", end="\n\n")

boot = jl.bootstrap(fit, replications=size, key=0)
print(boot, boot.interval("percentile"), boot.interval("studentized"), sep="\n\n", end="\n\n")
print(jl.goodness_of_fit(fit, size, key=0))

jl.plots.profile(fit, parameter="c")
plt.savefig("first_failure_profile.png")
jl.plots.survival(fit)
plt.savefig("first_failure_survival.png")
