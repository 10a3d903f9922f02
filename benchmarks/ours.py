"""jaxlife's side of the speed benchmark. Each job leaves its samples in a folder for the peers."""

import resource

import jax.numpy as jnp
import numpy as np
import pandas as pd

import jaxlife as jl
from benchmarks.timing import fastest, serve

TRUTH = {"c": [2, 1.2], "k": [[1.3, 1.8], [2, 2]]}
TYPE_I = jl.plans.type_i((80, 80), 0.8)
# Both see about as many failures as the Type-I test does, 135.
PROGRESSIVE = jl.plans.progressive_ii((80, 80), "1*25,0*110")
HYBRID = jl.plans.generalized_hybrid_i((80, 80), 100, 140, 0.8)
WEIBULL = {"shape": 1.5, "scale": 1.0}
RESAMPLES = 50_000


class OwnBurr(jl.Family):
    parameters = {"c": "positive", "k": "positive"}

    def cumulative_hazard(self, t, c, k):
        return k * jnp.log1p(t**c)

    def inverse_cumulative_hazard(self, h, c, k):
        return jnp.expm1(h / k) ** (1 / c)


def typical_fit(model, truth, plan):
    """The fit nearest to the truth among many, so that its bootstrap simulates about that cell."""
    batch = jl.simulate(model, truth, plan, replications=500, key=1)
    table = jl.fit(model, batch).table().estimate.to_numpy().reshape(500, -1)
    return jl.fit(model, batch[np.argmin(np.sum(np.log(table / np.median(table, 0)) ** 2, 1))])


def units(sample):
    """A row for each unit, with the cause 0 for a survivor."""
    table = sample.table()
    table["cause"] = table.cause.fillna(0).astype(int)
    return table.loc[table.index.repeat(table["count"])].rename(columns={"replication": "sample"})


def bootstrapped(model, truth, plan, save=None, samples=200):
    fit = typical_fit(model, truth, plan)
    seconds, boot = fastest(lambda: jl.bootstrap(fit, RESAMPLES, progress=False), 11)
    assert boot.used == RESAMPLES
    if save:
        batch = jl.simulate(model, fit.params, plan, replications=samples)
        units(batch).to_csv(save, index=False, float_format="%.17g")
    draws = {name: x[:samples] for name, x in boot.estimates.items()}
    return {"seconds": seconds / RESAMPLES, "params": fit.params, "estimates": draws}


def burr_model(family="burr12"):
    return jl.Model(family, by={"c": "line"})


def variants(folder):
    """The Burr XII cell under other plans and as a user's family, timed in turns against drift."""
    cells = {
        "Type-I": (burr_model(), TYPE_I),
        "progressive": (burr_model(), PROGRESSIVE),
        "generalized hybrid": (burr_model(), HYBRID),
        "user's family": (burr_model(OwnBurr), TYPE_I),
    }
    fits = {name: typical_fit(model, TRUTH, plan) for name, (model, plan) in cells.items()}
    found = {name: {"seconds": np.inf} for name in cells}
    for name in list(cells) * 11:
        seconds, boot = fastest(lambda f=fits[name]: jl.bootstrap(f, RESAMPLES, progress=False), 1)
        found[name]["seconds"] = min(found[name]["seconds"], seconds / RESAMPLES)
        found[name]["estimates"] = boot.estimates["k"][:200]
    return found


def compilation(folder):
    sample = jl.simulate(burr_model(), TRUTH, TYPE_I)
    first, fit = fastest(lambda: jl.fit(burr_model(), sample), 1)
    return {"fit": first, "bootstrap": fastest(lambda: jl.bootstrap(fit, 100), 1)[0]}


def new_sizes(folder):
    """Samples of 50 sizes, each read and fitted once, after one fit of yet another size."""
    rng, frames = np.random.default_rng(0), []
    for size in range(55, 106):
        life = rng.weibull(1.5, size)
        frames.append(
            pd.DataFrame(
                {"sample": size, "time": np.minimum(life, 1.2), "status": 1 * (life < 1.2)}
            )
        )
    pd.concat(frames).to_csv(folder / "sizes.csv", index=False, float_format="%.17g")
    arrays = [{"time": x.time.to_numpy(), "status": x.status.to_numpy()} for x in frames]
    return each_fit(arrays)


def each_fit(tables):
    def fit(table):
        return [x.item() for x in jl.fit(jl.Model("weibull"), jl.read(table)).params.values()]

    timed = [fastest(lambda table=table: fit(table), 1) for table in tables]
    return {"seconds": np.mean([t for t, _ in timed[1:]]), "estimates": [x for _, x in timed]}


def million(folder):
    rng = np.random.default_rng(0)
    life, limit = rng.weibull(1.5, 10**6), rng.uniform(0, 3, 10**6)
    table = {"time": np.minimum(life, limit), "status": 1 * (life < limit)}
    pd.DataFrame({"sample": 1, **table}).to_csv(
        folder / "million.csv", index=False, float_format="%.17g"
    )
    found = each_fit([table] * 4)
    return {**found, "estimates": found["estimates"][:1]}


def growth(folder):
    """Seconds a resample by units, and seconds and peak megabytes by resamples."""
    model, by_units, by_resamples = burr_model(), {}, {}
    fit = jl.fit(model, jl.simulate(model, TRUTH, TYPE_I))
    jl.bootstrap(fit, 10**4, progress=False)
    for count in (10**4, 10**5, 10**6):
        seconds = fastest(lambda count=count: jl.bootstrap(fit, count, progress=False), 1)[0]
        by_resamples[count] = seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    for size in (40, 400, 4000):
        fit = jl.fit(model, jl.simulate(model, TRUTH, jl.plans.type_i((size, size), 0.8)))
        count = 2_000_000 // size
        by_units[2 * size] = (
            fastest(lambda f=fit, n=count: jl.bootstrap(f, n, progress=False), 3)[0] / count
        )
    return {"units": by_units, "resamples": by_resamples}


if __name__ == "__main__":
    serve(
        {
            "burr": lambda folder: bootstrapped(burr_model(), TRUTH, TYPE_I, folder / "burr.csv"),
            "weibull": lambda folder: bootstrapped(
                jl.Model("weibull"), WEIBULL, jl.plans.type_i(80, 1.2), folder / "weibull.csv", 2000
            ),
            **{job.__name__: job for job in (variants, compilation, new_sizes, million, growth)},
        }
    )
