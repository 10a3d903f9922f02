"""jaxlife beside its peers, on the same work in the same run. It needs Linux, to pin cores.

    python -m benchmarks.speed [--peers PYTHON] [--quick] [--plot FILE]

Answers are compared before times are. A peer that is not installed is listed as skipped.
"""

import argparse
import importlib.metadata
import json
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.timing import HERE, fastest, job, run

LIFELINES_SCRIPT = """
import sys, lifelines, pandas
fit = lifelines.WeibullFitter().fit(pandas.read_csv(sys.argv[1]).time)
print(fit.rho_, fit.lambda_, fit.summary)
"""


def flat(found):
    """Estimates in one order: for each sample and line, the shape and then the rest."""
    estimates = found["estimates"]
    if isinstance(estimates, dict):
        first, rest = map(np.array, estimates.values())
        estimates = np.concatenate([first.reshape(*rest.shape[:2], 1), rest], -1)
    return np.ravel(estimates)


def show(work, ours, against, theirs, target=None, agree=1e-3):
    """Print a row. `target` is the least ratio of their time to ours."""
    if theirs is None:
        print(f"| {work} | {duration(ours['seconds'])} | {against} | skipped | | |")
        return
    if agree:
        count = min(len(flat(ours)), len(flat(theirs)))
        np.testing.assert_allclose(flat(ours)[:count], flat(theirs)[:count], agree, err_msg=against)
    ratio = theirs["seconds"] / ours["seconds"]
    verdict = "" if target is None else f"{target:g}: {'met' if ratio >= target else 'missed'}"
    times = [duration(found["seconds"]) for found in (ours, theirs)]
    factor = f"{ratio:.3g}" if ratio < 100 else f"{ratio:,.0f}"
    print(f"| {work} | {times[0]} | {against} | {times[1]} | {factor} | {verdict} |")


def duration(seconds):
    unit, size = next(pair for pair in (("s", 1), ("ms", 1e-3), ("µs", 0)) if seconds >= pair[1])
    return f"{seconds / (size or 1e-6):.3g} {unit}"


def whole_process(folder, peers, has_lifelines):
    data = HERE.parent / "jaxlife" / "datasets" / "relief_times.csv"

    def ours(cache):
        words = [sys.executable, "-m", "jaxlife", "fit", data, "--family", "weibull", "--json"]
        found = json.loads(run(words, JAXLIFE_CACHE_DIR=str(folder / cache)))
        return [row["estimate"] for row in found["parameters"]]

    def theirs():
        return list(map(float, run([peers, "-c", LIFELINES_SCRIPT, data]).split()[:2]))

    def timed(work):
        return dict(zip(("seconds", "estimates"), fastest(work), strict=True))

    caches = iter("abcde")
    script = timed(theirs) if has_lifelines else None
    show(
        "`jaxlife fit`, first run",
        timed(lambda: ours(next(caches))),
        "lifelines script",
        script,
        0.5,
    )
    show("`jaxlife fit`, second run", timed(lambda: ours("a")), "lifelines script", script, 1)


def plot(bars, path):
    from matplotlib.figure import Figure

    bars = {name: found["seconds"] * 1e6 for name, found in bars.items() if found}
    figure = Figure(figsize=(6.5, 2.3), layout="constrained")
    axes = figure.subplots()
    colours = ["#D55E00" if name == "jaxlife" else "#999999" for name in bars]
    drawn = axes.barh(list(bars), list(bars.values()), color=colours, log=True)
    axes.bar_label(drawn, [duration(x / 1e6) for x in bars.values()], padding=3)
    axes.set(xlabel="microseconds a replication, one core", xlim=(1, 6 * max(bars.values())))
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peers", default=sys.executable, help="a Python that has the peers")
    parser.add_argument("--quick", action="store_true", help="leave out the longer benchmarks")
    parser.add_argument("--plot", help="save a plot of the Burr XII cell here")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        compare(Path(name), arguments)
    for module, cores in (
        () if arguments.quick else (("posterior", 1), ("design", 1), ("rows", 1), ("study", 2))
    ):
        print(f"\n{module}:\n{run([sys.executable, '-m', f'benchmarks.{module}'], cores)}")


def compare(folder, arguments):
    def ours(name, cores=1):
        return job("ours", name, folder, cores)

    def peer(name):
        return job("peers", name, folder, python=arguments.peers)

    print(f"Python {sys.version.split()[0]}, JAX {importlib.metadata.version('jax')}\n")
    print("| Work | jaxlife | Against | Its time | Ratio | Target |\n|---|---|---|---|---|---|")
    burr = ours("burr")
    (folder / "burr.json").write_text(json.dumps(burr["params"]))
    bars = {
        "vectorised C": peer("c"),
        "jaxlife": burr,
        "SciPy loop": peer("scipy_loop"),
        "scipy.stats": peer("scipy_stats"),
    }
    for against, target in (("SciPy loop", 250), ("scipy.stats", None), ("vectorised C", 0.5)):
        show("Burr XII cell", burr, against, bars[against], target)
    show("Burr XII, two cores", ours("burr", 2), "one core", burr, 1.8, 1e-9)
    variants = ours("variants")
    plain = variants.pop("Type-I")
    for name, found in variants.items():
        agree = 1e-6 if name == "user's family" else None
        show(f"Burr XII, {name}", found, "built-in, Type-I", plain, 0.5, agree)
    show("Weibull cell", ours("weibull"), "`survreg.fit`", peer("survreg_fit"), 20)
    sizes, lifelines = ours("new_sizes"), peer("lifelines")
    show("One fit, new size", sizes, "surpyval", peer("surpyval"), 10)
    show("One fit, new size", sizes, "lifelines", lifelines)
    whole_process(folder, arguments.peers, lifelines is not None)
    show("One fit, 1,000,000 rows", ours("million"), "`survreg`", peer("survreg"), 3)
    print(f"\nCompilation, seconds: {ours('compilation')}\nGrowth: {ours('growth')}")
    if arguments.plot:
        plot(bars, arguments.plot)


if __name__ == "__main__":
    main()
