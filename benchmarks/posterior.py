"""Effective draws a second of each sampler, beside NumPyro's NUTS and a NumPy loop.

    python -m benchmarks.posterior [--samples 64] [--draws 4000]

Every sampler gets the same posteriors: two Burr XII lines of 80 units with two causes, stopped at
time 0.8, under gamma(0.0001, 0.0001) priors. A posterior's effective draws are the least bulk
effective sample size of its six parameters. Times are CPU seconds. They include the warm-up and
exclude compilation, and jaxlife's also include the search for the mode and the diagnostics.
"""

import argparse
import time
import warnings

import jax
import jax.numpy as jnp
import numpy as np

import jaxlife as jl
from jaxlife._bayes.diagnostics import mixing

MODEL = jl.Model(jl.families.BurrXII, by={"c": "line"})
TRUTH = {"c": [2, 1.2], "k": [[1.3, 1.8], [2, 2]]}
PLAN = jl.plans.type_i(units=(80, 80), time=0.8)
SHAPE = RATE = 1e-4
CHAINS, WARM_UP = 4, 500


def simulated(count):
    return jl.simulate(MODEL, TRUTH, PLAN, replications=count, key=0)


def plain_data(sample):
    """For each line and unit, the log time and whether it failed; and the failures by cause."""
    table = sample.table()
    table = table.loc[table.index.repeat(table["count"])].sort_values("line")
    log_time, failed = np.log(table["time"].to_numpy()), table["status"].to_numpy(float)
    return log_time.reshape(2, -1), failed.reshape(2, -1), sample.failures.astype(float)


def with_jaxlife(sampler, batch, draws):
    def run():
        post = jl.posterior(
            MODEL, batch, jl.priors.Gamma(SHAPE, RATE), sampler=sampler, draws=draws
        )
        return post._chains()

    return run


def with_numpy(batch, draws):
    """Metropolis-within-Gibbs as papers write it, with lines and chains vectorised."""
    data, generator = [plain_data(sample) for sample in batch], np.random.default_rng(0)

    def one(log_time, failed, failures):
        count = failures.sum(1)

        def parts(log_c):
            z = np.exp(log_c)[..., None] * log_time
            softplus = np.log1p(np.exp(z))
            free = (SHAPE + count) * log_c - RATE * np.exp(log_c) + np.vecdot(z - softplus, failed)
            return free, softplus.sum(-1)

        log_c = np.tile(np.log(TRUTH["c"]), (CHAINS, 1))
        (free, exposure), kept = parts(log_c), []
        for _ in range(WARM_UP // 5 + draws // CHAINS):  # it starts at the truth
            k = generator.gamma(SHAPE + failures, 1 / (RATE + exposure[..., None]))
            proposed = log_c + 1.8 / np.sqrt(count) * generator.standard_normal(log_c.shape)
            new_free, new_exposure = parts(proposed)
            gain = new_free - free - k.sum(-1) * (new_exposure - exposure)
            accept = gain > -generator.standard_exponential(log_c.shape)
            log_c, free = np.where(accept, proposed, log_c), np.where(accept, new_free, free)
            exposure = np.where(accept, new_exposure, exposure)
            kept.append(np.concatenate([np.exp(log_c)[..., None], k], -1))
        return np.stack(kept[WARM_UP // 5 :], 1).reshape(CHAINS, -1, 6)

    return lambda: np.stack([one(*each) for each in data])


def with_numpyro(batch, draws):
    """Its NUTS kernel with a dense mass matrix, compiled once for the whole batch."""
    import numpyro
    from numpyro import distributions
    from numpyro.infer.hmc import hmc
    from numpyro.infer.util import potential_energy

    def model(log_time, failed, failures):
        prior = distributions.Gamma(SHAPE, RATE)
        c, k = numpyro.sample("c", prior.expand([2])), numpyro.sample("k", prior.expand([2, 2]))
        z = c[:, None] * log_time
        softplus = jax.nn.softplus(z)
        hazards = (failures * jnp.log(c[:, None] * k)).sum() + (failed * (z - softplus)).sum()
        numpyro.factor("likelihood", hazards - k.sum(1) @ softplus.sum(1))

    def chain(data, key):
        start, step = hmc(lambda free: potential_energy(model, data, {}, free), algo="NUTS")
        truth = {name: jnp.log(jnp.array(value, float)) for name, value in TRUTH.items()}
        state = start(truth, WARM_UP, dense_mass=True, rng_key=key)

        def advance(state, _):
            state = step(state)
            return state, jnp.exp(jnp.c_[state.z["c"], state.z["k"]]).ravel()

        return jax.lax.scan(advance, state, length=WARM_UP + draws // CHAINS)[1][WARM_UP:]

    # On a CPU its chains are faster one after another than under vmap.
    one = jax.jit(lambda data, keys: jax.lax.map(lambda key: chain(data, key), keys))
    data = [plain_data(sample) for sample in batch]
    keys = jax.random.split(jax.random.key(0), (len(data), CHAINS))
    return lambda: np.stack([one(*each) for each in zip(data, keys, strict=True)])


def measure(run):
    """Effective draws a second, and the (samples, 6) posterior means with their errors."""
    run()
    start = time.process_time()
    draws = np.moveaxis(run(), -1, 1)
    seconds = time.process_time() - start
    effective = mixing(draws).ess_bulk
    errors = draws.std((2, 3)) / np.sqrt(effective)
    return effective.min(1).sum() / seconds, draws.mean((2, 3)), errors


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--samples", type=int, default=64, help="the slow samplers get an eighth")
    parser.add_argument("--draws", type=int, default=4000)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", jl.InferenceWarning)
    many, few = simulated(arguments.samples), simulated(max(1, arguments.samples // 8))
    peers = {
        "NumPy Metropolis-within-Gibbs": with_numpy(few, arguments.draws),
        "NumPyro NUTS": with_numpyro(few, arguments.draws),
    }
    own = {
        f"jaxlife {name}": with_jaxlife(name, few if name == "nuts" else many, arguments.draws)
        for name in ("independence", "gibbs", "metropolis", "nuts")
    }
    results = {name: measure(run) for name, run in {**peers, **own}.items()}
    baseline = max(results[name][0] for name in peers)
    _, reference, reference_errors = results["NumPyro NUTS"]
    print(f"{'sampler':32}{'effective draws/s':>18}{'x faster peer':>15}{'largest z':>11}")
    for name, (speed, means, errors) in results.items():
        count = len(reference)
        z = np.abs(means[:count] - reference) / np.hypot(errors[:count], reference_errors)
        print(f"{name:32}{speed:18,.0f}{speed / baseline:15.1f}{z.max():11.1f}")
    print("z is a posterior mean's distance from NumPyro's, in Monte Carlo errors.")


if __name__ == "__main__":
    main()
