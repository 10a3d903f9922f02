"""Warm times beside those of another release. The two take turns, and the least time counts.

python -m benchmarks.release CHECKOUT [--rounds N]
"""

import argparse
import tempfile
from pathlib import Path

from benchmarks.speed import duration
from benchmarks.timing import HERE, job

WORK = [("burr", 1), ("burr", 2), ("variants", 1), ("weibull", 1), ("new_sizes", 1)]
WORK += [("million", 1), ("growth", 1)]


def seconds(found):
    """Each time in a job's result, by its name."""
    if "seconds" in found:
        return {"": found["seconds"]}
    if "units" in found:
        units = {f"{size} units": x for size, x in found["units"].items()}
        return units | {f"{count} resamples": x[0] for count, x in found["resamples"].items()}
    return {name: x["seconds"] for name, x in found.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=Path)
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    print("| Work | Now | The release | Ratio |\n|---|--:|--:|--:|")
    for name, cores in WORK:
        with tempfile.TemporaryDirectory() as folder:
            rounds = [
                [
                    seconds(job("ours", name, folder, cores, checkout=checkout))
                    for checkout in (HERE.parent, arguments.checkout)
                ]
                for _ in range(arguments.rounds)
            ]
        for part in rounds[0][0]:
            now, then = (min(turn[who][part] for turn in rounds) for who in (0, 1))
            work = " ".join(filter(None, [name, part, "on two cores" * (cores > 1)]))
            print(f"| {work} | {duration(now)} | {duration(then)} | {now / then:.2f} |", flush=True)


if __name__ == "__main__":
    main()
