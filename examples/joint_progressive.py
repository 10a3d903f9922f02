"""Times to pain relief in two lines, under a joint progressive Type-II test: Burr XII.

The data analysis of Salem, Abo-Kasem and Dahshan (2023). They print no censored sample, so this is
one draw of their scheme I: see docs/papers.md. Their study is joint_progressive.toml.
"""

import os

import jaxlife as jl

size = 200 if os.environ.get("JAXLIFE_EXAMPLE_SMALL") else 10_000
model = jl.Model(jl.families.BurrXII)

complete = jl.fit(model, jl.plans.complete(units=(15, 15)).censor(jl.datasets.relief_two_lines()))
print(complete, jl.goodness_of_fit(complete, size, key=0), sep="\n\n", end="\n\n")

sample = jl.datasets.relief_joint_progressive()
fit = jl.fit(model, sample)
print(sample, fit, fit.interval("wald"), sep="\n\n", end="\n\n")

# Twelve failures say little about k, so these priors are mildly informative.
prior = {"c": jl.priors.Gamma(2, 0.5), "k": jl.priors.Gamma(1, 0.1)}
post = jl.posterior(model, sample, prior=prior, sampler="metropolis", draws=4 * size, key=0)
# With a = -2 the LINEX estimate may be infinite, which an average over draws hides: jaxlife warns.
print(post, post.linex(2), post.linex(-2), post.interval("hpd"), sep="\n\n")
