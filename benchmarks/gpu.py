"""Check a GPU's results against the CPU's, and measure its gain over all the CPU's cores.

    python -m benchmarks.gpu [--scale N] [--rehearse]

`--rehearse` needs no GPU: it gives the CPU an accelerator's shapes, so its times mean nothing.
"""

import argparse
import sys
import warnings

import jax
import numpy as np

import jaxlife as jl
from benchmarks.ours import PROGRESSIVE, TRUTH, TYPE_I, burr_model
from benchmarks.timing import fastest
from jaxlife._runtime import machine

GAMMA = jl.Model("gamma"), {"shape": 2.0, "rate": 1.0}, jl.plans.type_i(80, 2.7)
BURR = burr_model(), TRUTH, TYPE_I
STUDIES = {
    "MLE": (BURR, "mle", 20_000),
    "MLE, progressive": ((*BURR[:2], PROGRESSIVE), "mle", 20_000),
    "MLE, gamma": (GAMMA, "mle", 20_000),
    "Nested bootstrap": (BURR, {"method": "bootstrap", "replications": 1000}, 100),
    "Posterior": (BURR, {"method": "bayes", "prior": "gamma(1,1)"}, 200),
}


def run(device, cell, method, count):
    """The warm time, and every estimate and limit."""
    with jax.default_device(device):
        seconds, study = fastest(lambda: jl.study(*cell, [method], count, progress=False), 3)
        return seconds, study.estimates()[["estimate", "lower", "upper"]].to_numpy()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=5, help="multiplies the replications")
    parser.add_argument("--rehearse", action="store_true")
    arguments, cpu, device = parser.parse_args(), jax.devices("cpu")[0], jax.devices()[0]
    if device.platform == "cpu" and not arguments.rehearse:
        parser.error("JAX sees no GPU. Install its CUDA build, or give --rehearse.")
    warnings.simplefilter("ignore")
    print(f"JAX {jax.__version__}, {device.device_kind} against {machine.core_count()} cores\n")
    print("| Study | CPU, s | Device, s | Gain | Numbers within 1e-6 |\n|---|--:|--:|--:|--:|")
    usual, least = machine.CPU, 1.0
    for name, (cell, method, count) in STUDIES.items():
        count = max(2, int(count * arguments.scale))
        machine.CPU = usual
        before, expected = run(cpu, cell, method, count)
        machine.CPU = machine.ACCELERATOR
        after, found = run(device, cell, method, count)
        same = np.isclose(found, expected, rtol=1e-6, atol=0, equal_nan=True).mean()
        print(f"| {name} | {before:.2f} | {after:.2f} | {before / after:.1f} | {same:.2%} |")
        least = min(least, same)
    if least < 0.99:  # rounding may turn a chain, or a sample at the edge of having no MLE
        sys.exit("The device disagrees with the CPU. Please report this table.")


if __name__ == "__main__":
    main()
