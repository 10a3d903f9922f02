"""How often the 95% intervals of a threshold miss on each side.

    python -m benchmarks.thresholds [CELL ...] [--samples 2000] [--replications 79] [--study]

As in `benchmarks.coverage`, only the true value is tested, in every sample. With --study,
`jl.study` finds the calibrated limits themselves.
"""

import argparse
import time
import warnings

import numpy as np

import jaxlife as jl
from benchmarks.coverage import Cell, beyond, rejections, report
from jaxlife._base.wrapper import unwrap
from jaxlife._intervals.calibrated import Calibration
from jaxlife._intervals.inversion import Inversion
from jaxlife._intervals.resampling import planned_tests
from jaxlife._numerics import random
from jaxlife._numerics.arrays import take
from jaxlife._quantities.target import Target
from jaxlife._sample.sample import rows_of
from jaxlife._simulation.schedule import schedule_of

THRESHOLD = 2.0


def _weibull(shape):
    return Cell(
        jl.Model("threshold(weibull)"),
        {"shape": shape, "scale": 1, "threshold": THRESHOLD},
        jl.plans.type_ii(30, 24),
    )


CELLS = {
    **{f"shape-{shape}": _weibull(shape) for shape in (0.8, 1.5, 3)},
    "exponential": Cell(
        jl.Model("threshold(exponential)"),
        {"rate": 1, "threshold": THRESHOLD},
        jl.plans.progressive_ii(20, [1] * 10),
    ),
}


def tested(cell, batch, replications):
    """(samples, 2): whether the true threshold is rejected as too low, and as too high."""
    fits = unwrap(jl.fit(cell.model, batch, objective="spacings"))
    target, tests = Target.of(fits.layout), planned_tests(fits.layout, schedule_of(cell.plan))
    true, misses = np.log(THRESHOLD), np.full((batch.replications, 2), np.nan)
    for index in range(batch.replications):
        inversion = Inversion(
            target, *take((rows_of(batch), fits.solution), index), lambda _: tests
        )
        if inversion.finite.all():
            roots = Calibration(inversion, fits.layout.size - 1)
            seeds = random.fold(random.fold(random.seed_of(2), index), range(replications))
            misses[index] = rejections(
                roots.gap, float(roots.observed(true).root), roots.replayed(true, seeds)
            )
    return misses


def studied(cell, samples, replications):
    method = {"method": "spacings", "intervals": ["calibrated"], "replications": replications}
    study = jl.study(cell.model, cell.truth, cell.plan, [method], samples, key=1, progress=False)
    rows = study.estimates().query("parameter == 'threshold' and estimator == 'calibrated'")
    return beyond(rows.lower.to_numpy(), rows.upper.to_numpy(), THRESHOLD)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cells", nargs="*", help=f"among {', '.join(CELLS)}; default: all")
    parser.add_argument("--samples", type=int, default=2000)
    parser.add_argument("--replications", type=int, default=79)
    parser.add_argument("--study", action="store_true")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", jl.InferenceWarning)
    print("Percent with the truth below the lower limit, above the upper, and the samples")
    for name in arguments.cells or CELLS:
        cell, start = CELLS[name], time.process_time()
        if arguments.study:
            misses = studied(cell, arguments.samples, arguments.replications)
        else:
            batch = jl.simulate(*cell[:3], replications=arguments.samples, key=1)
            wald = jl.fit(cell.model, batch).interval("wald")
            report(name, "", "wald", beyond(*unwrap(wald).limits[..., -1], THRESHOLD))
            misses = tested(cell, batch, arguments.replications)
        report(name, "", "calibrated", misses)
        print(f"{name}: {time.process_time() - start:.0f} CPU seconds", flush=True)


if __name__ == "__main__":
    main()
