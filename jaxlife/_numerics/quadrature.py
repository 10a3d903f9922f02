"""Double-exponential rules, which stay accurate when an integrand is singular at an end."""

import numpy as np


def unit_rule(nodes: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Points p in (0, 1), their complements 1 - p, and weights that sum to 1 (tanh-sinh)."""
    grid = np.linspace(-3.1, 3.1, nodes)
    odds = np.exp(np.pi * np.sinh(grid))
    points, complements = odds / (1 + odds), 1 / (1 + odds)
    weights = np.cosh(grid) * points * complements
    return points, complements, weights / weights.sum()


def exponential_rule(nodes: int = 481) -> tuple[np.ndarray, np.ndarray]:
    """Points v and log weights for the mean of g(V), where V is a unit exponential.

    The points reach 1e4, for a g that grows almost as fast as exp(v): a moment that barely exists.
    """
    grid, step = np.linspace(-3.8, 9.2, nodes, retstep=True)
    log_points = grid - np.exp(-grid)
    points = np.exp(log_points)
    return points, np.log(step * (1 + np.exp(-grid))) + log_points - points
