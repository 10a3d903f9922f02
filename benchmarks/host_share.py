"""The share of a warm study's CPU time that is the host's, which no GPU could speed up.

    python -m benchmarks.host_share

XLA runs programs on threads of its own, and all other time counts as the host's. The sorts that
the runtime hands to NumPy on a CPU, but not on a GPU, are given apart. It needs Linux.
"""

import os
import threading
import time
import warnings

import numpy as np

import jaxlife as jl
from benchmarks.ours import TRUTH, TYPE_I, burr_model
from benchmarks.timing import one_core

STUDIES = {
    "MLE": ("mle", 40_000),
    "Nested bootstrap": ({"method": "bootstrap", "replications": 1000}, 128),
    "Posterior": ({"method": "bayes", "prior": "gamma(1,1)", "linex": [2]}, 256),
}
sorting = [0.0]


def timed_sort(*arguments, sort=np.sort, **options):
    began = time.thread_time()
    result = sort(*arguments, **options)
    sorting[0] += time.thread_time() - began
    return result


def clocks():
    """CPU seconds so far: of the process, of XLA's threads, and in sorts."""
    pythons = {thread.native_id for thread in threading.enumerate()}
    others = {int(name) for name in os.listdir("/proc/self/task")} - pythons
    device = sum(time.clock_gettime(~thread << 3 | 6) for thread in others)  # a thread's clock id
    return np.array([time.process_time(), device, sorting[0]])


def main():
    one_core()
    warnings.simplefilter("ignore")
    np.sort = timed_sort
    print("| Study | µs a replication | Host | Sorts, apart |\n|---|--:|--:|--:|")
    for name, (method, count) in STUDIES.items():
        spent = []
        for key in range(4):
            before = clocks()
            jl.study(burr_model(), TRUTH, TYPE_I, [method], replications=count, key=key).table()
            spent.append(clocks() - before)
        whole, device, sorts = np.mean(spent[1:], 0)
        host = 1 - (device + sorts) / whole
        print(
            f"| {name} | {whole / count * 1e6:,.1f} | {host:.1%} | {sorts / whole:.1%} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
