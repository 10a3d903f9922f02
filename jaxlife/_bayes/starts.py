"""More starts, for posteriors whose parts can take each other's place.

Where causes are masked, one cause can explain the early failures and another the late ones, or the
other way about. So can the parts of a family with many parameters, such as a mixture.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from jaxlife._bayes.density import Density
from jaxlife._model.layout import Layout
from jaxlife._model.prepared import Prepared
from jaxlife._numerics.arrays import Either, namespace

_PAIRS = 4  # of opposite starts
_MOST_EXCHANGES = 15


def _is_masked(layout: Layout, rows: Prepared) -> bool:
    return len(layout.causes) > 1 and any(x.masked is not None for x in rows.kinds())


def _is_large(layout: Layout) -> bool:
    return any(len(family.ranges) > 3 for row in layout.families for family in row)


def scattered(density: Density, rows: Prepared, start: Either) -> list[Either]:
    """Starts around (samples, P) `start`, in fixed directions. A slope has no unit to move by."""
    layout = density.layout
    # Causes that differ only in their multipliers have a likelihood with one peak.
    if layout.is_multiplier.all() or not (_is_masked(layout, rows) or _is_large(layout)):
        return []
    steps = np.random.default_rng(0).uniform(-1.5, 1.5, (_PAIRS, layout.size))
    steps *= ~density.is_real
    return [start + step for step in (*steps, *-steps)]


def silenced(layout: Layout, rows: Prepared, start: Either, stretched: Either) -> list[Either]:
    """Starts at the far end of long tails, which can be a mode: of all, and of each cause's."""
    own = [[label.cause == cause for label in layout.labels] for cause in layout.causes]
    chosen = [stretched, *(stretched & np.array(mine) for mine in own if _is_masked(layout, rows))]
    xp = namespace(start)
    return [xp.where(x, 0.0, start) for x in chosen if xp is not np or x.any()]


def exchanges(layout: Layout, rows: Prepared) -> list[np.ndarray]:
    """Orders of theta in which two masked causes, or two parts of a family, change places.

    Parts are told by the numbers that end their parameters' names, as in shape_1 and shape_2.
    """
    labels: list[tuple] = [tuple(label) for label in layout.labels]
    renamed: list[list[tuple]] = []
    if _is_masked(layout, rows) and not layout.is_multiplier.all():
        for other in _renamings(layout.causes):
            renamed.append([(name, line, other.get(cause, cause)) for name, line, cause in labels])
    stems = [name.rstrip("0123456789") for name, _, _ in labels]
    numbers = [label[0].removeprefix(stem) for label, stem in zip(labels, stems, strict=True)]
    for other in _renamings(sorted(set(numbers) - {""})) if _is_large(layout) else ():
        parts = zip(stems, numbers, labels, strict=True)
        renamed.append([(stem + other.get(n, n), *label[1:]) for stem, n, label in parts])
    place = {label: index for index, label in enumerate(labels)}
    orders = {tuple(place.get(x, index) for index, x in enumerate(each)) for each in renamed}
    return [np.array(order) for order in sorted(orders - {tuple(range(layout.size))})]


def _renamings(names: Sequence) -> list[dict]:
    """Every order of up to three names; of more, exchanges of two."""
    if len(names) <= 3:
        return [dict(zip(names, order, strict=True)) for order in itertools.permutations(names)]
    pairs = itertools.islice(itertools.combinations(names, 2), _MOST_EXCHANGES)
    return [{a: b, b: a} for a, b in pairs]
