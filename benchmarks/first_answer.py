"""How long a new process, with an empty cache, takes to give its first answers.

    python -m benchmarks.first_answer [--release DIR] [--rounds 3]

Sixty units. The analysis is a Weibull fit, profile limits of its parameters, of B10, of B5 and of
one reliability, and five more families ranked. It is timed as a whole process: with an empty cache,
then again with the cache that this left, and in surpyval. The first bootstrap and the first
posterior, each with its intervals, are timed from the end of a Weibull fit, in a process of their
own with an empty cache. Everything takes turns, against drift, and the least time counts.
"""

import argparse
import compileall
import importlib.util
import json
import os
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import numpy as np

from benchmarks.timing import HERE, run

RUN_TARGETS = {"first run": 5, "second run": 2.5}  # times surpyval's time
RELEASE_TARGET = 0.5  # times the other release's, for each of STEPS

DATA = """
import json, time
import numpy as np
life = np.random.default_rng(0).weibull(1.8, 60) * 100
"""
FIT = """
import jaxlife as jl
sample = jl.read({{"time": np.minimum(life, 120), "status": life <= 120}}, plan={plan})
model = jl.Model("weibull")
fit = jl.fit(model, sample)
def limits(interval):
    return np.stack([np.ravel(interval[name]) for name in sorted(interval)]).ravel().tolist()
"""
OURS = """
q = jl.quantities
found = [fit.interval("profile")]
for wanted in (q.quantile(0.1), q.quantile(0.05), q.reliability(50)):
    found.append(fit.interval("profile", of=wanted))
families = ["lognormal", "loglogistic", "gamma", "exponential", "exponentiated_weibull"]
ranking = jl.compare(sample, families)
print(*found, ranking)
aic = [float(ranking.fits[name].aic) for name in families]
print(json.dumps({"answer": sum(map(limits, found), []) + aic, "from": jl.__file__}))
"""
THEIRS = """
import surpyval as sp
data = dict(x=np.minimum(life, 120), c=(life > 120) * 1)
fit = sp.Weibull.fit(**data)
found = [fit.param_cb(name, method="lr") for name in ("alpha", "beta")]
found += [fit.quantile_cb(share, method="lr") for share in (0.1, 0.05)]
found.append(fit.cb([50], method="lr"))
families = (sp.LogNormal, sp.LogLogistic, sp.Gamma, sp.Exponential, sp.ExpoWeibull)
aic = [float(family.fit(**data).aic()) for family in families]
print(json.dumps({"answer": [float(x) for pair in found for x in np.sort(pair, None)] + aic}))
"""
STEP = """
start = time.perf_counter()
answer = limits({call}.interval())
print(json.dumps({{"seconds": time.perf_counter() - start, "answer": answer, "from": jl.__file__}}))
"""
STEPS = {  # each with the sample's plan, and the call
    "first bootstrap, no plan": (None, "jl.bootstrap(fit, 2000)"),
    "first bootstrap, with a plan": ("jl.plans.type_i(60, time=120)", "jl.bootstrap(fit, 2000)"),
    "first posterior": (None, "jl.posterior(model, sample, jl.priors.Gamma(1, 0.01))"),
}


def process(script, checkout, cache):
    """A script's answer and its seconds: those that it reports, or else its whole process's."""
    start = time.perf_counter()
    printed = run(
        [sys.executable, "-P", "-c", DATA + script],  # -P: the working folder is not on the path
        cores=None,
        PYTHONPATH=str(checkout),
        JAXLIFE_CACHE_DIR=cache,
    )
    result = {"seconds": time.perf_counter() - start} | json.loads(printed.splitlines()[-1])
    if "from" in result and Path(result["from"]).parent != checkout / "jaxlife":
        sys.exit(f"jaxlife was imported from {result['from']}, not from {checkout}.")
    return result


def one_round(checkouts, peer):
    """Yields the work, who did it, and the result."""
    for who, checkout in checkouts.items():
        with tempfile.TemporaryDirectory() as cache:
            for work in RUN_TARGETS:
                yield work, who, process(FIT.format(plan=None) + OURS, checkout, cache)
                if peer:
                    yield work, "surpyval", process(THEIRS, checkout, cache)
    for work, (plan, call) in STEPS.items():
        script = FIT.format(plan=plan) + STEP.format(call=call)
        for who, checkout in checkouts.items():
            with tempfile.TemporaryDirectory() as cache:
                yield work, who, process(script, checkout, cache)


def measure(checkouts, peer, rounds):
    """The least seconds, by work and by who did it, once all have given the same answers."""
    seconds, answers = defaultdict(dict), {}
    for _ in range(rounds):
        for work, who, result in one_round(checkouts, peer):
            np.testing.assert_allclose(
                result["answer"],
                answers.setdefault("analysis" if work in RUN_TARGETS else work, result["answer"]),
                rtol=1e-3 if work in RUN_TARGETS else 0.05,  # simulated limits have their errors
                equal_nan=False,
                err_msg=f"{work}: {who} gives other answers",
            )
            seconds[work][who] = min(result["seconds"], seconds[work].get(who, np.inf))
    return seconds


def show(work, seconds):
    targets = {"surpyval": RUN_TARGETS[work]} if work in RUN_TARGETS else {}
    targets |= {"the release": RELEASE_TARGET} if work in STEPS else {}
    ours = seconds["jaxlife"]
    line = f"{work:29}{ours:6.2f} s"
    for who in ("surpyval", "the release"):
        if who in seconds:
            ratio = ours / seconds[who]
            line += f"; {ratio:.2f} times {who}'s {seconds[who]:.2f} s"
            if who in targets:
                line += f" (at most {targets[who]}: {'met' if ratio <= targets[who] else 'missed'})"
    print(line)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--release", type=Path, metavar="DIR", help="another release's checkout")
    parser.add_argument("--rounds", type=int, default=3, help="default: 3")
    arguments = parser.parse_args()
    if arguments.rounds < 1:
        parser.error("--rounds must be at least 1.")
    checkouts = {"jaxlife": HERE.parent.resolve()}
    if arguments.release is not None:
        if not (arguments.release / "jaxlife" / "__init__.py").is_file():
            parser.error(f"{arguments.release} is not a checkout of jaxlife.")
        checkouts["the release"] = arguments.release.resolve()
    if not (peer := importlib.util.find_spec("surpyval") is not None):
        print("skipped surpyval: it is not installed", file=sys.stderr)

    for name in [name for name in os.environ if name.startswith("JAX")]:
        del os.environ[name]  # a user with no set-up has none of these
    for checkout in checkouts.values():
        compileall.compile_dir(checkout / "jaxlife", quiet=1)  # as installing it does
    for work, seconds in measure(checkouts, peer, arguments.rounds).items():
        show(work, seconds)


if __name__ == "__main__":
    main()
