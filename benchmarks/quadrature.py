"""Marginal posteriors of one or two unconstrained parameters, in NumPy: no JAX, no jaxlife."""

import numpy as np

# Under gamma(0.0001, 0.0001) a log can be anywhere down to -100,000.
_FIRST = np.sinh(np.linspace(-13.5, 13.5, 55))


def _log_cells(x, logs):
    """The log mass between nodes, by the trapezoid rule."""
    return np.logaddexp(logs[..., 1:], logs[..., :-1]) + np.log(np.diff(x) / 2)


def refined(log_density, shape, passes, added):
    """Nodes along a last axis and the log density there. Each pass halves the roughest cells."""
    x = np.broadcast_to(_FIRST, (*shape, len(_FIRST)))
    logs = np.nan_to_num(log_density(x), nan=-np.inf, posinf=-np.inf, neginf=-np.inf)
    for _ in range(passes):
        change = np.clip(np.nan_to_num(np.abs(np.diff(logs))), 0.03, 1)
        worst = np.argsort(-(_log_cells(x, logs) + 2 * np.log(change)))[..., :added]
        new = np.take_along_axis(x[..., 1:] + x[..., :-1], worst, -1) / 2
        found = np.nan_to_num(log_density(new), nan=-np.inf, posinf=-np.inf, neginf=-np.inf)
        x, logs = np.concatenate([x, new], -1), np.concatenate([logs, found], -1)
        order = np.argsort(x)
        x, logs = (np.take_along_axis(each, order, -1) for each in (x, logs))
    return x, logs


@np.errstate(all="ignore")
def marginal(log_density, size, index):
    """Nodes, and the distribution function there, for one argument of log_density(*theta)."""

    def integrated(outer):
        def along(inner):
            return log_density(
                *((outer[:, None], inner) if index == 0 else (inner, outer[:, None]))
            )

        return np.logaddexp.reduce(_log_cells(*refined(along, outer.shape, 20, 7)), -1)

    x, logs = refined(log_density if size == 1 else integrated, (), 16, 14)
    cells = _log_cells(x, logs)
    mass = np.r_[0, np.exp(cells - cells.max()).cumsum()]
    return x, mass / mass[-1]
