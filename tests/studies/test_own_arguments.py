"""A user's estimator that asks for the ordered failures or the MLE."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxlife as jl
from jaxlife._model.ordered import in_order
from jaxlife._studies.own_method import _extras

MODEL, TRUTH = jl.Model("exponential"), {"rate": 2}


def from_spacings(sample, ordered):
    gaps = jnp.diff(ordered.time, prepend=0)
    return {"rate": (ordered.at_risk > 0).sum() / (ordered.at_risk * gaps).sum()}


def halved(sample, mle, ordered=None):
    return {"rate": mle["rate"] / (2 if ordered is None else 3)}


@pytest.mark.slow
def test_both_agree_with_the_mle():
    plan = jl.plans.progressive_ii(12, [3, 0, 0, 2, 2])
    found = jl.study(MODEL, TRUTH, plan, ["mle", from_spacings, halved], 20).estimates()
    mle, spaced, half = found.query("estimator == 'estimate'")["estimate"].to_numpy().reshape(3, -1)
    assert spaced == pytest.approx(mle)
    assert half == pytest.approx(mle / 2)


def test_a_decorator_may_supply_arguments_of_its_own():
    def weighed(sample, weight, mle):
        return TRUTH

    named = functools.wraps(weighed)(lambda sample: weighed(sample, 1, TRUTH))
    starred = functools.wraps(weighed)(lambda *given, **more: weighed(*given, 1, **more))
    assert (_extras(named), _extras(starred), _extras(jax.jit(halved))) == ([], ["mle"], ["mle"])


def test_what_cannot_be_given_is_refused():
    with pytest.raises(jl.InputError, match="ordered"):
        jl.study(MODEL, TRUTH, jl.plans.type_ii(9, 5), [lambda sample, order: TRUTH])
    with pytest.raises(jl.InputError, match="have no order"):
        jl.study(MODEL, TRUTH, jl.plans.type_ii(9, 5, untimed=(1, 2)), [from_spacings])


@given(st.lists(st.tuples(*[st.integers(0, 2)] * 3), min_size=5, max_size=5))
def test_the_order_is_that_of_a_walk_through_the_units(rows):
    units = sorted((t, k) for t, *counts in rows for k in (0, 1) for _ in range(counts[k]))
    expected = [(t, len(units) - i) for i, (t, withdrawn) in enumerate(units) if not withdrawn]
    expected += [(expected[-1][0] if expected else 1, 0)] * (10 - len(expected))
    assert np.array_equal(np.transpose(in_order(*jnp.array(rows, float).T, 10)), expected)
