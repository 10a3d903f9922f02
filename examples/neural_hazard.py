"""A Weibull hazard whose scale is a small neural network of a covariate, trained with optax."""

import os

import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxlife as jl

steps = 300 if os.environ.get("JAXLIFE_EXAMPLE_SMALL") else 2000
rng = np.random.default_rng(0)

# Life is longest at a middling load, which no log-linear model can say. The test stops at time 3.
load = rng.uniform(-2, 2, 1000)
life = np.exp(1 - load**2 / 2) * rng.weibull(2.0, len(load))
sample = jl.read(
    {"time": np.minimum(life, 3), "status": life < 3, "load": load}, covariates=["load"]
)


def network(params, unit):
    hidden = jnp.tanh(params["inner"] * unit["load"] + params["bias"])
    log_scale = hidden @ params["outer"] + params["level"]
    return {"shape": jnp.exp(params["log_shape"]), "scale": jnp.exp(log_scale)}


inner, bias = rng.normal(size=(2, 8))
start = {"inner": inner, "bias": bias, "outer": np.zeros(8), "level": 0.0, "log_shape": 0.0}
model = jl.Regression(jl.families.Weibull, network, start)
optimizer = optax.adam(0.03)


def step(state, _):
    params, memory = state
    loss, gradient = jax.value_and_grad(lambda p: -model.log_likelihood(p, sample))(params)
    change, memory = optimizer.update(gradient, memory)
    return (optax.apply_updates(params, change), memory), loss


@jax.jit
def train(params):
    (params, _), losses = jax.lax.scan(step, (params, optimizer.init(params)), length=steps)
    return params, losses


params, losses = train(model.start)
print(f"log-likelihood {-losses[0]:.1f} at the start, {-losses[-1]:.1f} after {steps} steps")
print("load  fitted scale  true scale  fitted shape (true: 2)")
for x in (-1.5, -0.75, 0.0, 0.75, 1.5):
    fitted = jax.jit(network)(params, {"load": x})
    print(f"{x:5}  {fitted['scale']:11.2f}  {np.exp(1 - x**2 / 2):10.2f}  {fitted['shape']:12.2f}")
