"""When Newton's method gives a search up."""

import numpy as np

from jaxlife._numerics import newton


def test_only_a_search_below_its_floor_stops_short_of_a_limit():
    """-1/x rises to 0, and each step takes it only a third of the way."""

    def objective(x, count):
        return newton.Point(x, -1 / x[0], x**-2.0, -2 * x[None] ** -3.0)

    rules = newton.Rules(np.ones((1, 2), bool), np.zeros((1, 2), bool), 1e-16)
    state = newton.begin(np.ones((1, 2)), floor=np.array([1.0, -0.5]))
    found = newton.conclude(newton.search(objective, rules, state), 1.0 + np.zeros((1, 2)), rules)
    assert -1e-2 < found.value[0] < -1e-5 and -1e-9 < found.value[1] < 0
    assert (found.code == newton.Code.FLAT).all()
