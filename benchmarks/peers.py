"""The peers' side of the speed benchmark, on the samples that `ours` left. No jaxlife here."""

import ctypes
import json
import subprocess

import numpy as np
import pandas as pd
from scipy import optimize, stats

from benchmarks.timing import HERE, fastest, serve


def burr_lines(folder):
    """Each sample's two lines in turn, as (times, causes, true c and k's)."""
    params = json.loads((folder / "burr.json").read_text())
    truth = np.column_stack([params["c"], params["k"]])
    lines = pd.read_csv(folder / "burr.csv").groupby(["sample", "line"])
    return [(x.time.to_numpy(), x.cause.to_numpy(), truth[line - 1]) for (_, line), x in lines]


def scipy_fit(time, cause, start):
    """A hand-written log-likelihood and BFGS, as a user writes it today."""
    failed, log_time = cause > 0, np.log(time)
    counts = np.bincount(cause, minlength=3)[1:]

    def loss(logs):
        c, k = np.exp(logs[0]), np.exp(logs[1:])
        base = np.log1p(time**c)
        density = (logs[0] + (c - 1) * log_time[failed] - base[failed]).sum()
        return k.sum() * base.sum() - density - counts @ logs[1:]

    return np.exp(optimize.minimize(loss, np.log(start), method="BFGS").x)


def scipy_loop(folder):
    lines = burr_lines(folder)
    seconds, estimates = fastest(lambda: [scipy_fit(*line) for line in lines])
    return {"seconds": 2 * seconds / len(lines), "estimates": estimates}


def scipy_stats(folder):
    def fit(time, cause, start):
        data = stats.CensoredData.right_censored(time, cause == 0)
        c, k, *_ = stats.burr12.fit(data, start[0], start[1:].sum(), floc=0, fscale=1)
        return [c, *(k * np.bincount(cause, minlength=3)[1:] / np.count_nonzero(cause))]

    lines = burr_lines(folder)[:40]
    seconds, estimates = fastest(lambda: [fit(*line) for line in lines], 2)
    return {"seconds": 2 * seconds / len(lines), "estimates": estimates}


def c(folder):
    flags = [
        "-O3",
        "-march=native",
        "-ffast-math",
        "-mprefer-vector-width=512",
        "-fno-semantic-interposition",
        "-shared",
        "-fPIC",
    ]
    subprocess.run(["cc", *flags, HERE / "burr.c", "-o", folder / "burr.so", "-lm"], check=True)
    library, array = ctypes.CDLL(folder / "burr.so"), np.ctypeslib.ndpointer(float, flags="C")
    library.fit.argtypes = [array, array, ctypes.c_double, array]
    library.simulate_and_fit.argtypes = [array, ctypes.c_double, ctypes.c_long, array]
    lines = burr_lines(folder)
    estimates = np.empty((len(lines), 3))
    for (time, cause, start), estimate in zip(lines, estimates, strict=True):
        library.fit(np.log(time), cause.astype(float), start[0], estimate)
    truth, own = np.array([lines[0][2], lines[1][2]]), np.empty((100_000, 2, 3))
    seconds, _ = fastest(lambda: library.simulate_and_fit(truth, 0.8, len(own), own))
    np.testing.assert_allclose(np.median(own, 0), truth, rtol=0.02)
    return {"seconds": seconds / len(own), "estimates": estimates}


def each_size(folder, fit):
    samples = [
        (x.time.to_numpy(), x.status.to_numpy())
        for _, x in pd.read_csv(folder / "sizes.csv").groupby("sample")
    ]
    timed = [fastest(lambda sample=sample: fit(*sample), 1) for sample in samples]
    return {"seconds": np.mean([t for t, _ in timed[1:]]), "estimates": [x for _, x in timed]}


def surpyval(folder):
    from surpyval import Weibull

    return each_size(folder, lambda time, status: Weibull.fit(time, 1 - status).params[::-1])


def lifelines(folder):
    from lifelines import WeibullFitter

    return each_size(folder, lambda *sample: WeibullFitter().fit(*sample).params_.to_numpy()[::-1])


def r(path, function):
    words = ["Rscript", HERE / "survreg.R", path, function]
    seconds, *estimates = map(float, subprocess.check_output(words, text=True).split())
    return {"seconds": seconds, "estimates": estimates}


if __name__ == "__main__":
    serve(
        {
            **{job.__name__: job for job in (scipy_loop, scipy_stats, c, surpyval, lifelines)},
            "survreg_fit": lambda folder: r(folder / "weibull.csv", "survreg.fit"),
            "survreg": lambda folder: r(folder / "million.csv", "survreg"),
        }
    )
