"""Time and peak memory of reading and fitting, at two numbers of rows.

    python -m benchmarks.rows [--rows 100000 1000000]

Each step and size runs in a process of its own. Its memory is how far the step raises the peak
resident size over that of the same step on a small sample, and its time is the best of three
further runs, so without compilation. Linear growth gives ratios near that of the rows. The
memory of a fit includes one compilation, which does not grow, so its ratio is lower.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import timeit
from pathlib import Path

import numpy as np

STEPS = ("read CSV", "read arrays", "fit")


def columns(rows):
    """Two Weibull lines, a third censored, with no two times equal, so that no rows merge."""
    rng = np.random.default_rng(0)
    life, end = rng.weibull(1.5, rows), rng.weibull(1.5, rows) * 1.6
    return {"time": np.minimum(life, end), "status": life < end, "line": np.arange(rows) % 2}


def peak_megabytes():
    # Linux hands a parent's ru_maxrss down to its child, but not its VmHWM.
    if sys.platform == "linux":
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def measure(step, rows, folder):
    import jaxlife as jl

    def prepared(rows):
        if step == "read CSV":
            return lambda: jl.read(Path(folder) / f"{rows}.csv")
        if step == "read arrays":
            data = columns(rows)
            return lambda: jl.read(data)
        sample = jl.read(columns(rows))

        def fit():
            assert jl.fit(jl.Model("weibull"), sample).status == "converged"

        return fit

    prepared(100)()
    before = peak_megabytes()
    run = prepared(rows)
    run()
    megabytes = peak_megabytes() - before
    return {"seconds": min(timeit.repeat(run, number=1, repeat=3)), "megabytes": megabytes}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, nargs=2, default=[100_000, 1_000_000])
    parser.add_argument("--measure", nargs=3, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.measure:
        step, rows, folder = arguments.measure
        print(json.dumps(measure(step, int(rows), folder)))
        return

    import jaxlife as jl

    few, many = arguments.rows
    print(f"{few:,} and {many:,} rows: a ratio of {many / few:.1f}")
    with tempfile.TemporaryDirectory() as folder:
        for rows in (100, few, many):
            jl.read(columns(rows)).to_csv(Path(folder) / f"{rows}.csv")
        for step in STEPS:
            command = [sys.executable, __file__, "--measure", step]
            a, b = (
                json.loads(subprocess.check_output([*command, str(rows), folder]))
                for rows in (few, many)
            )
            parts = [
                f"{a[unit]:8.3f} and {b[unit]:8.3f} {unit}, "
                f"ratio {b[unit] / a[unit] if a[unit] else float('nan'):4.1f}"
                for unit in a
            ]
            print(f"{step:12}", "; ".join(parts), flush=True)


if __name__ == "__main__":
    main()
