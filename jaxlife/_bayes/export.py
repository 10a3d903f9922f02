"""Draws in ArviZ's containers."""

from typing import Any

import numpy as np

from jaxlife._model.layout import Layout


def to_arviz(layout: Layout, values: np.ndarray, divergent: np.ndarray) -> Any:
    """From (chains, draws, P) natural values. A fixed element of a free parameter is NaN."""
    try:
        import arviz
    except ImportError:
        raise ImportError("to_arviz needs ArviZ: pip install arviz.") from None

    axes = {"line": layout.lines, "cause": layout.causes}
    variables: dict[str, np.ndarray] = {}
    dims: dict[str, list[str]] = {}
    for index, label in enumerate(layout.labels):
        places = {axis: at for axis, at in zip(axes, label[1:], strict=True) if at is not None}
        if label.name not in variables:
            shape = (*values.shape[:2], *(len(axes[axis]) for axis in places))
            variables[label.name], dims[label.name] = np.full(shape, np.nan), list(places)
        at: Any = tuple(axes[axis].index(place) for axis, place in places.items())
        variables[label.name][:, :, *at] = values[..., index]
    coords = {axis: list(labels) for axis, labels in axes.items() if None not in labels}
    groups: dict[str, Any] = {"posterior": variables, "sample_stats": {"diverging": divergent}}
    # Version 0 takes the form of version 1 without a word, and makes nonsense of it.
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(**groups, coords=coords, dims=dims)
    return arviz.from_dict(groups, coords=coords, dims=dims)
