"""More starts, for posteriors whose parts can take each other's place.

Where causes are masked, one cause can explain the early failures and another the late ones, or the
other way about. So can the parts of a family with many parameters, such as a mixture.
"""

import itertools

import numpy as np

from jaxlife._bayes.density import Density
from jaxlife._model.layout import Layout
from jaxlife._model.prepared import Prepared
from jaxlife._numerics.transforms import REAL

_PAIRS = 4  # of opposite starts
_MOST_EXCHANGES = 15


def _is_masked(layout: Layout, rows: Prepared) -> bool:
    return len(layout.causes) > 1 and any(x.masked is not None for x in rows.kinds())


def scattered(density: Density, rows: Prepared, start: np.ndarray) -> list[np.ndarray]:
    """Starts around (samples, P) `start`, in fixed directions. A slope has no unit to move by."""
    layout = density.layout
    widest = max(len(family.ranges) for row in layout.families for family in row)
    # Causes that differ only in their multipliers have a likelihood with one peak.
    if layout.is_multiplier.all() or not (_is_masked(layout, rows) or widest > 3):
        return []
    steps = np.random.default_rng(0).uniform(-1.5, 1.5, (_PAIRS, layout.size))
    steps *= [kind != REAL for kind in density.prior.ranges]
    return [start + step for step in (*steps, *-steps)]


def exchanges(layout: Layout, rows: Prepared) -> list[np.ndarray]:
    """Orders of theta that give each cause the parameters of another, where it has their names."""
    if layout.is_multiplier.all() or not _is_masked(layout, rows):
        return []
    place = {tuple(label): index for index, label in enumerate(layout.labels)}
    renamings = [{a: b, b: a} for a, b in itertools.combinations(layout.causes, 2)]
    if len(layout.causes) == 3:
        cycles = (layout.causes[n:] + layout.causes[:n] for n in (1, 2))
        renamings += [dict(zip(layout.causes, cycle, strict=True)) for cycle in cycles]
    orders = {
        tuple(
            place.get((name, line, renaming.get(cause, cause)), index)
            for index, (name, line, cause) in enumerate(layout.labels)
        )
        for renaming in renamings[:_MOST_EXCHANGES]
    }
    return [np.array(order) for order in sorted(orders - {tuple(range(layout.size))})]
