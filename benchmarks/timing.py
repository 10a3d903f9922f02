"""Run a job in a process of its own, on a given number of cores."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

HERE = Path(__file__).parent


def fastest(work, repeats=5):
    """The least wall time of several runs, and the result of the last."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def one_core():
    """Start this command again on one core, since libraries count the cores when they load."""
    if len(cores := os.sched_getaffinity(0)) > 1:
        os.sched_setaffinity(0, {min(cores)})
        os.execv(sys.executable, sys.orig_argv)


def run(words, cores=1, checkout=HERE.parent, **environment):
    allowed = sorted(os.sched_getaffinity(0))[:cores]
    clean = {name: x for name, x in os.environ.items() if not name.startswith("JAX")}
    clean["JAXLIFE_NO_CACHE"] = "" if "JAXLIFE_CACHE_DIR" in environment else "1"
    clean.pop("PYTHONDONTWRITEBYTECODE", None)
    return subprocess.run(
        list(map(str, words)),
        check=True,
        stdout=subprocess.PIPE,
        text=True,
        cwd=checkout,
        env=clean | environment,
        preexec_fn=lambda: os.sched_setaffinity(0, allowed),
    ).stdout


def job(module, name, folder, cores=1, python=sys.executable, checkout=HERE.parent):
    """What the function `name` of a module returns; None if it needs what is not installed."""
    return json.loads(
        run([python, "-m", f"benchmarks.{module}", name, folder], cores, checkout).splitlines()[-1]
    )


def serve(jobs):
    """The other end of `job`."""
    try:
        result = jobs[sys.argv[1]](Path(sys.argv[2]))
    except (ModuleNotFoundError, FileNotFoundError) as missing:
        print(f"skipped {sys.argv[1]}: {missing}", file=sys.stderr)
        result = None
    print(json.dumps(result, default=lambda array: array.tolist()))
