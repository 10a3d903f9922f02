"""jaxlife's likelihood inside your own BlackJAX sampler, under a prior of your own."""

import os

import blackjax
import jax
import jax.numpy as jnp
import numpy as np

import jaxlife as jl

count = 500 if os.environ.get("JAXLIFE_EXAMPLE_SMALL") else 10_000
sample = jl.datasets.insulating_fluid_progressive()
model = jl.Model(jl.families.Weibull)


def log_density(logs):
    """Of the logs of shape and scale. The prior is stated for the logs, so it needs no Jacobian."""
    log_prior = -((logs[0] / 0.5) ** 2) / 2 - ((logs[1] - jnp.log(10.0)) / 2) ** 2 / 2
    params = {"shape": jnp.exp(logs[0]), "scale": jnp.exp(logs[1])}
    return model.log_likelihood(params, sample) + log_prior


sampler = blackjax.nuts(log_density, step_size=0.4, inverse_mass_matrix=np.array([0.06, 0.15]))


@jax.jit
def run(key, start):
    def step(state, key):
        state, info = sampler.step(key, state)
        return state, (state.position, info.is_divergent)

    return jax.lax.scan(step, sampler.init(start), jax.random.split(key, 100 + count))[1]


logs, divergent = (np.asarray(x)[100:] for x in run(jax.random.key(0), np.log([1.0, 10.0])))
print(f"{count:,} draws, {divergent.sum()} divergent")
for name, draws in zip(("shape", "scale"), np.exp(logs).T, strict=True):
    lower, median, upper = np.quantile(draws, [0.025, 0.5, 0.975])
    print(f"{name}: median {median:.3g}, 95% interval {lower:.3g} to {upper:.3g}")
