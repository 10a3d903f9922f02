"""The two ways to drive Newton's method over many problems. Both evaluate the one likelihood.

A sweep, or a fit that may be repeated, keeps the whole search on the device. A small request
compiles only the likelihood with its derivatives, and takes its steps in NumPy.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from jaxlife._fitting.problems import Objective, Problems, points, problems_of
from jaxlife._model.layout import Layout, Theta
from jaxlife._model.prepared import prepare
from jaxlife._numerics import derivatives, newton
from jaxlife._numerics.arrays import Either, take
from jaxlife._numerics.newton import Point, Rules, State
from jaxlife._runtime import batches, loops
from jaxlife._runtime.programs import fetch, resident
from jaxlife._sample.rows import Rows


def _solving(rules: Rules, score: Any, count: Any) -> Bool[Either, "n problems"]:
    """For its score, the start is evaluated just as it is."""
    return rules.solved & ((count > 0) | ~score)


def _starts(objective: Objective, shift: Any, data: Any) -> tuple:
    starts, lacking = objective.starts(data, shift)
    return starts, jnp.asarray(lacking)


class OnDevice(NamedTuple):
    problems: Problems

    def starts(self, wanted: Bool[Array, " problems"], shift: Any) -> tuple:
        function = functools.partial(_starts, self.problems.objective, shift)
        return loops.map_wanted(
            function, self.problems.data, wanted, loops.width(self.problems.numbers)
        )

    def each(self, kernel: Any, wanted: Bool[Array, " problems"], x: Any) -> Any:
        """kernel(objective, data, x) for each problem. The results of those not wanted are void."""
        objective, _, data, numbers = self.problems[:4]
        return loops.map_wanted(
            lambda item: kernel(objective, *item), (data, x), wanted, loops.width(numbers)
        )

    def search(self, rules: Rules, score: Any, state: State) -> State:
        def step(data: Any, tile: tuple[State, Array]) -> tuple[State, Array]:
            mine = Rules(tile[1] > 0, tile[1] > 1, rules.tolerance)

            def objective(x: Array, count: Array) -> Point:
                return points(self.problems.objective, data, x, _solving(mine, score, count))

            return newton.iterate(objective, mine, tile[0]), tile[1]

        both = state, 1.0 * rules.free + rules.solved
        width = loops.width(self.problems.numbers, self.problems.uneven)
        return loops.until_done(
            step, lambda x: newton.is_done(x[0]), self.problems.data, both, width
        )[0]


def _packed_point(objective: Objective, data: Any, x: Array, solve: Array) -> Float[Array, " _"]:
    point = objective.point(data, *map(derivatives.coordinates, (x, solve)))
    return jnp.concatenate([jnp.ravel(jnp.asarray(part)) for part in point])


class OnHost:
    def __init__(self, problems: Problems) -> None:
        count = len(jax.tree.leaves(problems.data)[0])
        self.alone = count == len(problems.index)  # of one sample, and so of a shape that is kept
        self.quick = not self.alone or batches.is_small_sample(count * problems.numbers)
        self.problems = problems if self.quick else problems._replace(data=resident(problems.data))

    def _map(self, kernel: Any, *shared: Any, over: tuple) -> Any:
        shared, numbers = (self.problems.objective, *shared), self.problems.numbers
        if self.alone:
            return fetch(batches.together(kernel, *shared, over=over, quick=self.quick))
        return batches.each(kernel, *shared, over=over, numbers=numbers, quick=True)

    def starts(self, wanted: Bool[np.ndarray, " problems"], shift: Any) -> tuple:
        if self.alone:
            return self._map(_starts, shift, over=(self.problems.data,))
        found = self._map(_starts, shift, over=(take(self.problems.data, wanted),))
        return take(found, np.cumsum(wanted) - 1)

    def each(self, kernel: Any, wanted: Bool[np.ndarray, " problems"], x: Any) -> Any:
        return self._map(kernel, over=(self.problems.data, x))

    def point(self, data: Any, x: Float[np.ndarray, "n problems"], solve: np.ndarray) -> Point:
        packed, n = self._map(_packed_point, over=(data, x.T, solve.T)).T, len(x)
        return Point(
            packed[:n], packed[n], packed[n + 1 : 2 * n + 1], packed[-n * n :].reshape(n, n, -1)
        )

    def search(self, rules: Rules, score: Any, state: State) -> State:
        def objective(data: Any, rules: Rules, x: np.ndarray, count: np.ndarray) -> Point:
            return self.point(data, x, _solving(rules, score, count))

        if self.alone:
            return newton.search(
                functools.partial(objective, self.problems.data, rules), rules, state
            )
        while len(at := np.flatnonzero(~newton.is_done(state))):
            mine = Rules(rules.free[:, at], rules.solved[:, at], rules.tolerance)
            evaluate = functools.partial(objective, take(self.problems.data, at), mine)
            part = newton.repeat(  # until half are done, and worth leaving out
                lambda part: 2 * newton.is_done(part).sum() < part.control.shape[1],
                functools.partial(newton.iterate, evaluate, mine),
                State(*(x[:, at] for x in state)),
            )
            for whole, values in zip(state, part, strict=True):
                whole[:, at] = values
        return state


class Likelihood:
    """One sample's log-likelihood with its derivatives, on the host, by the program of its fit."""

    def __init__(self, layout: Layout, rows: Rows) -> None:
        self._drivers = list(map(OnHost, problems_of(layout, prepare(take(rows, None)))))

    def __call__(self, theta: Theta) -> tuple[Any, Theta, np.ndarray]:
        value, score, hessian = 0.0, np.zeros(len(theta)), np.zeros((len(theta),) * 2)
        for driver in self._drivers:
            index = driver.problems.index.T
            point = driver.point(driver.problems.data, theta[index], np.zeros(index.shape, bool))
            value += point.value.sum()
            score[index], hessian[index[:, None], index] = point.gradient, point.hessian
        return value, score, hessian
