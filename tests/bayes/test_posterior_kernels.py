"""Every Bayesian kernel lowers for CUDA without a call back to the host."""

import dataclasses
import functools

import jax
import numpy as np
import pytest

from jaxlife._base.wrapper import unwrap
from jaxlife._bayes import independence, metropolis, mode, nuts
from jaxlife._bayes.chain import CHAINS, SEGMENT, Frame
from jaxlife._bayes.density import Density, Value
from jaxlife._priors.bind import bind
from jaxlife._sample.sample import rows_of
from tests.support import example


def lowered(kernel, density, *arguments):
    """The shapes of the kernel's results, once its CUDA program has been checked."""
    function = jax.jit(functools.partial(kernel, density))
    flat, tree = jax.tree.flatten(arguments)
    plain = jax.jit(lambda *leaves: jax.tree.leaves(function(*jax.tree.unflatten(tree, leaves))))
    assert "callback" not in jax.export.export(plain, platforms=["cuda"])(*flat).mlir_module()
    return function.eval_shape(*arguments)


@pytest.mark.slow
def test_kernels_lower_for_cuda():
    model, sample = example("joint_progressive")
    layout = unwrap(model).for_sample(sample)
    prior = bind("gamma(2,1)", layout)
    whole = Density(layout, prior.structure, coupled=False)
    collapsed = dataclasses.replace(whole, collapse=True)
    point, free, number = np.zeros(4), np.ones(4, bool), np.array(0)
    given = lowered(mode.outset, whole, rows_of(sample), prior.numbers, ~free).given
    lowered(mode.approximate, whole, mode.Effort(), given, point, free)

    z, by_block = np.zeros((CHAINS, 4)), np.zeros((CHAINS, 2))
    frame = Frame(given, point, np.eye(4), np.uint64(0))
    narrow = frame._replace(factor=np.zeros((4, 2)))
    steps = narrow._replace(mode=np.zeros((SEGMENT, CHAINS, 4)))
    lowered(independence.advance, collapsed, steps, independence.State(z, by_block), number)
    for density, own in ((whole, frame), (collapsed, narrow)):
        scales = np.zeros((len(metropolis.moves(density)), CHAINS, 2))
        state = metropolis.State(z, Value(by_block, z), scales)
        lowered(metropolis.advance, density, own, state, number)
    lowered(nuts.advance, whole, frame, lowered(nuts.warm_up, whole, frame), number)
