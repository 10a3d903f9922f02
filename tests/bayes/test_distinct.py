"""The density that goes row by row, against closed forms."""

import jax
import numpy as np
import pytest
from scipy import stats

import jaxlife as jl
from jaxlife._base.wrapper import unwrap
from jaxlife._bayes import distinct
from jaxlife._bayes.density import Density
from jaxlife._numerics.arrays import take
from jaxlife._priors.bind import bind
from jaxlife._sample.sample import rows_of

MODEL = jl.Model("weibull_rate")
TRUTH = {"shape": [[1.5], [0.7]], "rate": [[1.0], [0.2]]}
SHAPES = np.array([0.3, 1.0, 2.5, 40.0])


def marginal(frame, shape):
    """Of one line's log shape under gamma(2, 1) priors, up to a constant."""
    time, count, failed = (frame[name].to_numpy() for name in ("time", "count", "status"))
    failures, exposure = count @ failed, count @ time**shape
    value = failures * np.log(shape) + (shape - 1) * (count * failed) @ np.log(time)
    prior = stats.gamma.logpdf(shape, 2) + np.log(shape)
    return value + prior - (2 + failures) * np.log(1 + exposure)


@pytest.mark.parametrize(
    "plan",
    [jl.plans.type_i([9, 30], 0.6), jl.plans.progressive_i([9, 30], [0.2, 0.6], [7])],
    ids=["stopped", "withdrawn"],
)
def test_padding_and_tied_survivors_change_no_density(plan):
    batch = jl.simulate(MODEL, TRUTH, plan, key=3, replications=3)
    layout = unwrap(MODEL).for_truth(TRUTH, 2)[0]
    prior = bind("gamma(2,1)", layout)
    density = Density(layout, prior.static, False, collapse=True)
    z = np.log(SHAPES)[:, None] * np.ones(layout.size)

    def evaluate(rows):
        given = distinct.outset(density, rows, prior.numbers, None).given
        return distinct.densities(density, given, z).log_density, given.distinct.counts

    rows = distinct.padded(take(rows_of(batch), ...), 1)
    found, counts = jax.jit(jax.vmap(evaluate))(rows)
    table = batch.table().query("count > 0")
    lines = [frame for _, frame in table.groupby(["replication", "line"])]
    expected = np.array([[marginal(frame, shape) for shape in SHAPES] for frame in lines])
    found = np.swapaxes(found, 1, 2).reshape(expected.shape)
    np.testing.assert_allclose(found - found[:, :1], expected - expected[:, :1], atol=1e-9)
    assert np.ravel(counts).max() < 20  # of 30 units, most are tied survivors


@pytest.mark.slow
def test_spacings_keep_their_neighbours_in_a_batch():
    model = jl.Model("exponential")
    batch = jl.simulate(model, {"rate": 1}, jl.plans.type_ii(8, 6), key=1, replications=2)
    found = jl.posterior(model, batch, "gamma(2,1)", objective="spacings").mean()["rate"]
    rates = np.linspace(0.001, 10, 4000)
    failures = batch.table().query("status == 1").groupby("replication")["time"]
    for mean, (_, times) in zip(np.ravel(found), failures, strict=True):
        survival = np.exp(-np.outer(rates, [0, *sorted(times)]))
        weights = (-np.diff(survival)).prod(1) * survival[:, -1] ** 3 * stats.gamma.pdf(rates, 2)
        assert mean == pytest.approx(np.average(rates, weights=weights), rel=0.03)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxlife.InferenceWarning")
def test_studies_of_several_sizes_share_their_posteriors_programs(monkeypatch):
    traced, outset = [], distinct.outset
    monkeypatch.setattr(distinct, "outset", lambda *x: traced.append(1) or outset(*x))
    plans = [jl.plans.type_i(units, 0.8) for units in (12, 40, 100)]
    method = {"method": "bayes", "prior": "gamma(2,1)", "draws": 408}
    jl.study(MODEL, {"shape": 2, "rate": 1}, plans, [method], replications=2)
    assert len(traced) == 1
