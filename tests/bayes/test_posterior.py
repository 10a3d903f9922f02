"""Posteriors against quadrature and closed forms, and what users are told about them."""

import argparse
import functools
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import jaxlife as jl
from jaxlife._base.wrapper import unwrap
from jaxlife._bayes.batch import Request, summarise
from jaxlife._cli import bayes_options
from jaxlife._numerics import random
from jaxlife._numerics.arrays import take
from jaxlife._sample.sample import rows_of
from tests.support import example, reference

QUIET = pytest.mark.filterwarnings("error::jaxlife.InferenceWarning")
VAGUE = jl.priors.Gamma(1e-4, 1e-4)
EXPONENTIAL = jl.Model("exponential")


def priors_of(name):
    def subject(row):
        inside = ",".join(row[axis] for axis in ("line", "cause") if row[axis])
        return f"{row['name']}[{inside}]" if inside else row["name"]

    rows = reference("examples")[name]["parameters"]
    return {subject(row): jl.priors.Gamma(**row["gamma_prior"]) for row in rows}


@functools.cache
def posterior_of(name, sampler=None):
    return jl.posterior(*example(name), priors_of(name), sampler=sampler, draws=20_000, key=1)


def reference_cases():
    for name in reference("examples"):
        for sampler in ("independence", "gibbs", "metropolis", "nuts"):
            marks = [pytest.mark.exhaustive]
            if name == "joint_progressive":
                marks = [pytest.mark.slow] * (sampler == "nuts")
            elif sampler == "independence" or (name, sampler) == ("joint_type_ii", "gibbs"):
                marks = [pytest.mark.slow] * (name in ("first_failure", "joint_type_i"))
            yield pytest.param(name, sampler, marks=marks)
    yield "joint_type_ii", "exact"


@pytest.mark.filterwarnings("ignore:LINEX estimates")
@pytest.mark.parametrize(("name", "sampler"), list(reference_cases()))
def test_every_sampler_matches_the_reference(name, sampler):
    post = posterior_of(name, sampler)
    rows = [row["posterior"] for row in reference("examples")[name]["parameters"]]
    expected = {field: np.array([row[field] for row in rows]) for field in rows[0]}

    def check(values, errors, truth):
        assert np.all(np.abs(values - truth) <= 4 * errors + 1e-6 * np.abs(truth))
        assert np.all(errors < 0.15 * expected["sd"])

    for field, estimates in (("mean", post.mean()), ("linex_a=2", post.linex(2))):
        check(estimates.table()["estimate"], estimates.table()["mc_se"], expected[field])
    for method in ("equal_tail", "hpd"):
        table = post.interval(method).table()
        for end, truth in zip(("lower", "upper"), expected[method].T, strict=True):
            check(table[end], table[f"{end}_mc_se"], truth)
    table, draws = post.table(), post._chains().reshape(-1, len(rows))
    error = np.sqrt((stats.kurtosis(draws) + 2) / (4 * table[["ess_bulk", "ess_tail"]].min(axis=1)))
    check(table["sd"], error * table["sd"], expected["sd"])
    assert post.trusted
    assert post.sampler == sampler


def test_the_default_sampler_is_named():
    assert "Sampler: independence, chosen by default" in repr(posterior_of("joint_progressive"))
    assert posterior_of("joint_type_ii").sampler == "exact"
    assert "<table>" in posterior_of("joint_type_ii")._repr_html_()


@pytest.mark.slow
def test_the_default_turns_to_nuts_from_a_poor_proposal(monkeypatch):
    monkeypatch.setattr("jaxlife._bayes.moving.HEAVY_TAIL", 0.0)
    arguments = (*example("joint_progressive"), priors_of("joint_progressive"))
    post = jl.posterior(*arguments)
    assert "Sampler: nuts, chosen by default because" in repr(post)
    assert post.trusted
    with pytest.warns(jl.InferenceWarning, match="reaches much farther"):
        assert jl.posterior(*arguments, sampler="independence").sampler == "independence"


def test_draws_depend_on_the_key_alone():
    def draws(key, count):
        arguments = (*example("joint_progressive"), priors_of("joint_progressive"))
        return jl.posterior(*arguments, key=key, draws=count).draws()["c"]

    short = draws(3, 3998)
    assert short.shape == (4, 1000, 2, 1)
    np.testing.assert_array_equal(short, draws(3, 8000)[:, :1000])
    assert not np.isin(short, draws(4, 4000)).any()
    assert not np.isin(short[0], short[1]).any()


@QUIET
@pytest.mark.slow
def test_monte_carlo_errors_are_the_spread_over_keys():
    arguments = (*example("joint_progressive"), priors_of("joint_progressive"))
    runs = [jl.posterior(*arguments, key=key) for key in range(100)]
    for figure, value, error in [
        (lambda post: post.mean(), "estimate", "mc_se"),
        (lambda post: post.median(), "estimate", "mc_se"),
        (lambda post: post.linex(0.3), "estimate", "mc_se"),
        (lambda post: post.entropy(1), "estimate", "mc_se"),
        (lambda post: post.interval("equal_tail"), "upper", "upper_mc_se"),
        (lambda post: post.interval("hpd"), "upper", "upper_mc_se"),
        (lambda post: post.interval("hpd"), "lower", "lower_mc_se"),
    ]:
        tables = np.array([figure(post).table()[[value, error]] for post in runs])
        ratio = tables[..., 0].std(0, ddof=1) / np.sqrt((tables[..., 1] ** 2).mean(0))
        # An HPD limit's error is scaled down 16-fold by a cube root, where the truth lies between
        # that and a square root.
        slack = np.log(16) / 6 if getattr(figure(runs[0]), "method", None) == "hpd" else 0
        noise = 4 / np.sqrt(2 * 99)
        assert np.all((-noise - slack < np.log(ratio)) & (np.log(ratio) < noise)), (value, ratio)


def test_few_draws_give_a_warning():
    arguments = (*example("joint_progressive"), priors_of("joint_progressive"))
    with pytest.warns(jl.InferenceWarning, match="Do not trust.*effective sample size"):
        post = jl.posterior(*arguments, draws=200)
    assert not post.trusted
    assert post.sampler == "independence"
    assert post.warnings[-1] in repr(post)
    assert post.warnings[-1] in repr(post.median())
    with pytest.warns(jl.InferenceWarning, match="Too few of the 200 draws"):
        post.interval(level=0.999)


def two_causes(failures=3):
    """Ten units of time on test, in which cause b never strikes."""
    time = [1.0, 2.0, 3.0, 4.0]
    frame = pd.DataFrame({"time": time, "status": (np.arange(4) < failures) * 1})
    return jl.read(frame.assign(cause=np.where(frame["status"], "a", None)), causes=["a", "b"])


@QUIET
def test_exact_estimates_are_the_gamma_laws_own():
    post = jl.posterior(EXPONENTIAL, two_causes(), "gamma(2,1)")
    for index, law in enumerate(stats.gamma(shape, scale=1 / 11) for shape in (5, 2)):
        for estimates, truth in [
            (post.mean(), law.mean()),
            (post.median(), law.median()),
            (post.linex(-3), np.log(law.expect(lambda x: np.exp(3 * x), ub=30)) / 3),
            (post.linex(1e-12), law.mean()),
            (post.entropy(1.5), law.expect(lambda x: x**-1.5) ** (-1 / 1.5)),
            (post.entropy(-1), law.mean()),
        ]:
            assert estimates["rate"][0, index] == pytest.approx(truth, rel=1e-7)
            assert estimates.mc_se["rate"][0, index] == 0
        assert post.interval(level=0.9)["rate"][0, index] == pytest.approx(law.interval(0.9))
        assert stats.kstest(post.draws()["rate"][..., 0, index].ravel(), law.cdf).pvalue > 1e-3


@pytest.mark.parametrize("sampler", ["exact", "metropolis"])
@pytest.mark.filterwarnings("ignore:.*A few extreme draws")
def test_an_infinite_expectation_is_decided_exactly(sampler):
    post = jl.posterior(EXPONENTIAL, two_causes(), "gamma(2,1)", sampler=sampler)
    assert np.isfinite(post.linex(-10.99)["rate"]).all()
    with pytest.warns(jl.InferenceWarning, match="expectation is infinite"):
        assert np.isposinf(post.linex(-11.01)["rate"]).all()
    with pytest.warns(jl.InferenceWarning, match=r"infinite for rate\[b\],"):
        assert (post.entropy(2)["rate"] == 0).tolist() == [[False, True]]


@QUIET
def test_linex_warns_where_the_tail_is_heavy():
    post = posterior_of("joint_progressive")
    with pytest.warns(jl.InferenceWarning) as caught:
        assert np.isposinf(post.linex(-2)["k"]).all()
    assert "infinite for k[X], k[Y]" in str(caught[0].message)
    assert "extreme draws dominate the average for c[" in str(caught[1].message)
    assert np.isfinite(post.linex(-0.05)["k"]).all()


@pytest.mark.filterwarnings("ignore:Posterior means")
@pytest.mark.parametrize("sampler", ["exact", "metropolis"])
def test_a_cause_without_failures_under_a_vague_prior(sampler):
    post = jl.posterior(EXPONENTIAL, two_causes(), VAGUE, sampler=sampler)
    # Below 1e-20, the chance that the rate is under x is (10 x)^0.0001 / Gamma(1.0001).
    chances = np.exp(
        1e-4 * (np.moveaxis(unwrap(post).chains.theta, 1, -1).squeeze()[..., 1] + np.log(10))
        - special.gammaln(1.0001)
    )
    assert stats.kstest(chances[:, ::4].ravel(), "uniform").pvalue > 1e-3
    mean = post.mean()
    assert abs(mean["rate"][0, 0] - 3.0001 / 10.0001) <= 4 * mean.mc_se["rate"][0, 0] + 1e-12
    assert post.trusted


def test_a_flat_prior_needs_failures():
    with pytest.raises(jl.InputError, match=r"improper: the prior of rate\[b\] .*no failure"):
        jl.posterior(EXPONENTIAL, two_causes(), "log_flat")
    post = jl.posterior(EXPONENTIAL, two_causes(), ["log_flat", "rate[b]=gamma(1,1)"])
    assert post.mean()["rate"][0] == pytest.approx([3 / 10, 1 / 11])


def test_a_flat_prior_needs_a_likelihood_that_falls_away():
    model, sample = example("joint_progressive")
    post = jl.posterior(model, sample, ["log_flat", "k=gamma(1,0.1)"])
    assert "The prior is improper" in repr(post)
    late = jl.read(sample.table().assign(time=lambda frame: frame["time"] * 100))
    with pytest.raises(jl.InputError, match=r"improper.*does not fall away"):
        jl.posterior(model, late, "log_flat")


@QUIET
def test_quantities_are_functions_of_the_draws():
    post = posterior_of("joint_type_ii")
    of = jl.quantities.reliability(3.0)
    rates = post.draws()["rate"]
    np.testing.assert_allclose(post.draws(of=of), np.exp(-9 * rates.sum(-1)), rtol=1e-12)
    # E exp(-9 rate) of independent gamma laws is their LINEX estimate in another form.
    truth, found = np.exp(-9 * post.linex(9)["rate"].sum(-1)), post.mean(of=of)
    assert np.all(np.abs(found.estimate - truth) < 4 * found.mc_se)
    assert found.mc_se == pytest.approx(found.se / np.sqrt(20_000), rel=0.1)
    assert post.entropy(-1, of=of).estimate == pytest.approx(found.estimate)
    interval = post.interval("hpd", of=of)
    assert np.all((interval.lower < truth) & (truth < interval.upper))
    assert post.diagnostics(of=of).r_hat.shape == (2,)


@functools.cache
def sparse_batch():
    """Tests so short that causes, and whole lines, have no failure."""
    model, truth = example("joint_type_i")[0], {"c": [2, 1.2], "k": [[1.3, 1.8], [2, 2]]}
    plan = jl.plans.type_i(units=(30, 30), time=0.15)
    return model, jl.simulate(model, truth, plan, replications=43, key=5)


def burr_marginal(frame, shape, rate):
    """The cdf of log c for one line with two causes, with each k integrated out by hand."""
    log_c = np.r_[-np.geomspace(2e5, 12.01, 4000), np.linspace(-12, 13, 8000)]
    c, x, count = (
        np.exp(log_c)[:, None],
        np.log(frame["time"].to_numpy()),
        frame["count"].to_numpy(),
    )
    failed, softplus = count * frame["status"].to_numpy(), np.logaddexp(0, c * x)
    log_density = (shape + failed.sum()) * log_c - rate * c[:, 0] + (c * x - softplus) @ failed
    log_density -= (2 * shape + failed.sum()) * np.log(rate + softplus @ count)
    density = np.exp(log_density - log_density.max())
    mass = np.r_[0, np.cumsum(np.diff(log_c) * (density[1:] + density[:-1]))]
    return functools.partial(np.interp, xp=log_c, fp=mass / mass[-1])


@pytest.mark.filterwarnings("ignore:Of 43 posteriors")
@pytest.mark.slow
def test_a_sparse_batch_matches_quadrature():
    model, batch = sparse_batch()
    assert (batch.failures.sum(-1) == 0).any()
    post = jl.posterior(model, batch, VAGUE)
    assert post.trusted.mean() > 0.9
    ess = post.diagnostics().ess_bulk["c"]
    for (replication, line), frame in batch.table().groupby(["replication", "line"]):
        if post.trusted[replication - 1]:
            draws = (
                np.moveaxis(unwrap(post).chains.theta, 1, -1)
                .squeeze()[replication - 1, ..., 3 * (line - 1)]
                .ravel()
            )
            distance = stats.kstest(draws, burr_marginal(frame, 1e-4, 1e-4)).statistic
            assert distance * np.sqrt(ess[replication - 1, line - 1]) < 2.5  # a chance of 1e-5


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxlife.InferenceWarning")
def test_a_studys_summaries_are_those_of_the_posteriors_however_they_are_batched():
    model, batch = sparse_batch()
    post = jl.posterior(model, batch, VAGUE, draws=2000, key=2)
    index, marginals = np.arange(40, 3, -3), unwrap(post)
    request = Request((marginals.target,), linex=(2.0, -2.0), entropy=(-0.5,))
    seeds = random.fold(random.seed_of(2), index)
    found = summarise(marginals.sampling, request, take(rows_of(batch), index), seeds)
    points = post.mean(), post.median(), post.linex(2), post.linex(-2), post.entropy(-0.5)
    for summary, estimates in zip(found.points.swapaxes(0, 1), points, strict=True):
        np.testing.assert_allclose(summary, unwrap(estimates).estimate[index], rtol=1e-6)
    for limits, method in zip(found.limits.swapaxes(0, 1), ("equal_tail", "hpd"), strict=True):
        expected = post.interval(method)._limits[:, index]
        np.testing.assert_allclose(limits.swapaxes(0, 1), expected, rtol=1e-6)
    np.testing.assert_array_equal(found.unreliable, ~post.trusted[index])
    np.testing.assert_allclose(found.least_ess, marginals.mixing.ess_bulk[index].min(1), rtol=1e-6)


@pytest.mark.slow
def test_an_improper_posterior_leaves_its_batch_alone():
    model, batch = sparse_batch()
    with pytest.warns(jl.InferenceWarning, match="are improper, and so NaN"):
        post = jl.posterior(model, batch, {"c": "gamma(4,2)", "k": "log_flat"})
    improper = (batch.failures == 0).any((1, 2))
    assert 0 < improper.sum() < len(improper)
    np.testing.assert_array_equal(np.isnan(post.median()["k"]).any((1, 2)), improper)
    np.testing.assert_array_equal(post.trusted, ~improper)
    assert len(post.table()) == 43 * 6


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sampler": "nut"}, "Did you mean 'nuts'"),
        ({"sampler": "exact"}, r"c\[X\] does more than multiply"),
        ({"draws": 3}, "draws must be a whole number"),
        ({"draws": 10**8}, "past the limit"),
        ({"key": "a"}, "key must be"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(jl.InputError, match=message):
        jl.posterior(*example("joint_progressive"), VAGUE, **options)


def test_bad_requests_are_refused():
    post = posterior_of("joint_type_ii")
    for request in (lambda: post.linex(0), lambda: post.entropy(np.nan), lambda: post.interval("")):
        with pytest.raises(jl.InputError):
            request()
    with pytest.raises(jl.InputError, match="does not have a gamma prior"):
        jl.posterior(EXPONENTIAL, two_causes(), "lognormal(0,1)", sampler="exact")
    with pytest.raises(jl.InputError, match="is fixed"):
        jl.posterior(jl.Model("exponential", fixed={"rate": 1}), two_causes(), VAGUE)


def test_arviz_gets_the_draws_by_line_and_cause(monkeypatch):
    pytest.importorskip("arviz")
    post = posterior_of("joint_type_ii")
    rate = post.to_arviz().posterior["rate"]
    assert rate.dims == ("chain", "draw", "line", "cause")
    chosen = rate.sel(line="germ-free", cause="cancer")
    np.testing.assert_array_equal(chosen, post.draws()["rate"][:, :, 1, 0])
    monkeypatch.setitem(sys.modules, "arviz", None)
    with pytest.raises(ImportError, match="pip install arviz"):
        post.to_arviz()


def test_a_progress_bar_goes_to_stderr(capsys):
    jl.posterior(*example("joint_progressive"), priors_of("joint_progressive"), progress=True)
    out, err = capsys.readouterr()
    assert not out
    assert "independence" in err


def test_command_line_options():
    parser = argparse.ArgumentParser()
    bayes_options.add_bayes_arguments(parser)

    def run(*words):
        arguments = parser.parse_args(words, argparse.Namespace(seed=0, objective="likelihood"))
        return arguments, bayes_options.run_posterior(arguments, EXPONENTIAL, two_causes())

    assert run()[1] is None
    with pytest.raises(jl.InputError, match="--linex needs a prior"):
        run("--linex", "2")
    words = "--prior gamma(2,1) --prior rate[b]=gamma(3,1) --draws 400 --linex -2 --entropy 1"
    arguments, post = run(*words.split())
    assert (arguments.linex, arguments.entropy) == ([-2], [1])
    assert post.draws()["rate"].shape[:2] == (4, 100)
    assert post.entropy(1)["rate"][0] == pytest.approx([4 / 11, 2 / 11])
    assert post.linex(-2)["rate"][0] == pytest.approx(np.log(11 / 9) * np.array([2.5, 1.5]))
