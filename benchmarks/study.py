"""The whole study of examples/joint_type_i.toml against a SciPy loop, and a study's peak memory.

Each study runs in a new process without a compilation cache, so its time includes starting Python
and compiling. The SciPy loop is timed on some samples of each cell, and extrapolated.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from scipy import optimize

import jaxlife as jl
from jaxlife._io.study_file import read_study
from jaxlife._runtime.machine import core_count

ROOT = Path(__file__).parent.parent
FILE = ROOT / "examples" / "joint_type_i.toml"
RESAMPLES = 1000


def burr_samples(truth, units, stop, count, rng):
    """Type-I tests in which every line and cause has a failure, drawn without jaxlife.

    A sample has, for each line: its failure times, the failures of each cause, its survivors.
    """
    samples = []
    while len(samples) < count:
        lines = []
        for c, k, n in zip(truth["c"], truth["k"], units, strict=True):
            lives = np.expm1(rng.exponential(size=(n, len(k))) / k) ** (1 / c)
            failed = lives.min(1) <= stop
            causes = np.bincount(lives.argmin(1)[failed], minlength=len(k))
            lines.append((lives.min(1)[failed], causes, n - failed.sum()))
        if all(causes.all() for _, causes, _ in lines):
            samples.append(lines)
    return samples


def minus_log_likelihood(logs, log_time, causes, survivors, stop):
    c, k = np.exp(logs[0]), np.exp(logs[1:])
    hazard = np.log1p(np.exp(c * log_time)).sum()
    density = len(log_time) * logs[0] + causes @ logs[1:] + (c - 1) * log_time.sum() - hazard
    return k.sum() * (hazard + survivors * np.log1p(stop**c)) - density


def scipy_loop_seconds(samples, truth, stop):
    """For one sample: a hand-written likelihood and BFGS from the true values, once a line."""
    starts = [np.log([c, *k]) for c, k in zip(truth["c"], truth["k"], strict=True)]
    began = time.perf_counter()
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        for lines in samples:
            for start, (times, *counts) in zip(starts, lines, strict=True):
                data = (np.log(times), *counts, stop)
                optimize.minimize(minus_log_likelihood, start, data, method="BFGS")
    return (time.perf_counter() - began) / len(samples)


def in_new_process(changes, checkout=ROOT):
    """The wall time and the peak memory, in bytes, of the study with these arguments changed."""
    script = f"""
import json, resource, sys, jaxlife as jl
from jaxlife._io.study_file import read_study
jl.study(**{{**read_study({str(FILE)!r}), **json.loads(sys.argv[1])}})
unit = 1 if sys.platform == "darwin" else 1024
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit)
"""
    environment = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
    environment |= {"JAXLIFE_NO_CACHE": "1", "PYTHONPATH": str(checkout)}
    words = [sys.executable, "-W", "ignore", "-c", script, json.dumps(changes)]
    began = time.perf_counter()
    done = subprocess.run(words, env=environment, stdout=subprocess.PIPE, check=True, cwd=checkout)
    return time.perf_counter() - began, int(done.stdout)


def speed(given, plans, replications, timed, folder, release):
    seconds, peak = in_new_process({"plans": plans, "replications": replications, "out": folder})
    if release is not None:
        then, held = in_new_process({"plans": plans, "replications": replications}, release)
        print(f"The other release: {then:.1f} s, {held / 2**20:,.0f} MiB: {then / seconds:.2f} x")
    found = jl.load_study(folder).diagnostics().set_index(["plan", "method", "measure"])["value"]
    rng, each, bootstrapped = np.random.default_rng(0), [], []
    for number, plan in enumerate(plans, 1):
        truth = given["truth"][plan["truth"] - 1]
        samples = burr_samples(truth, plan["units"], plan["time"], timed, rng)
        each.append(scipy_loop_seconds(samples, truth, plan["time"]))
        bootstrapped.append(found[number, "bootstrap", "used"])
    loop = RESAMPLES * np.dot(each, bootstrapped)
    nominal = RESAMPLES * replications * sum(each)
    print(f"{len(plans)} cells of {replications:,} replications on {core_count()} cores")
    print(f"jaxlife, everything: {seconds:.1f} s, {peak / 2**20:,.0f} MiB")
    print(f"SciPy loop: {1e3 * np.mean(each):.2f} ms a fit")
    print(
        f"  the resamples of replications with an MLE: {loop / 3600:.3g} h, {loop / seconds:.0f} x"
    )
    print(f"  those of every replication: {nominal / 3600:.3g} h, {nominal / seconds:.0f} x")
    least = found.xs("median_ess", level="measure").min()
    failed = found.xs("failed_diagnostics", level="measure").sum()
    print(f"Least median effective draws in a cell: {least:,.0f}")
    print(f"Posteriors that failed their diagnostics: {failed:,.0f}")


def memory(given, plan, replications):
    changes = {"truth": given["truth"][:1], "plans": [plan], "methods": given["methods"][:2]}
    peaks = []
    for count in (replications, 10 * replications):
        peaks.append(in_new_process({**changes, "replications": count})[1])
        print(f"{count:,} replications of {RESAMPLES:,} resamples: {peaks[-1] / 2**20:,.0f} MiB")
    print(f"Ratio of the peaks: {peaks[1] / peaks[0]:.2f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["speed", "memory"])
    parser.add_argument("--replications", type=int, default=1000)
    parser.add_argument("--timed", type=int, default=100, help="SciPy fits in each cell")
    parser.add_argument("--small", action="store_true", help="only the cells of 30 + 30 units")
    parser.add_argument("--out", help="a new folder in which to keep the study")
    parser.add_argument("--release", type=os.path.abspath, help="another release's checkout")
    arguments, given = parser.parse_args(), read_study(FILE)
    if arguments.out and Path(arguments.out).exists():
        parser.error("--out must not exist yet, or the study would resume and seem fast")
    plans = given["plans"][:: 4 if arguments.small else 1]
    if arguments.only != "memory":
        with tempfile.TemporaryDirectory() as temporary:
            folder = str(Path(arguments.out or temporary).absolute())
            speed(given, plans, arguments.replications, arguments.timed, folder, arguments.release)
    if arguments.only != "speed":
        memory(given, given["plans"][4 if arguments.small else 7], arguments.replications)


if __name__ == "__main__":
    main()
