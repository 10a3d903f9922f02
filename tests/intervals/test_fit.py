"""Maximum likelihood: the five papers' analyses, closed forms, and the shape of results."""

import jax
import numpy as np
import pytest
from scipy import optimize, stats

import jaxlife as jl
from tests.support import example, example_fit, reference

EXAMPLES = reference("examples")


@pytest.mark.parametrize("name", EXAMPLES)
def test_each_papers_analysis(name):
    fit, expected = example_fit(name), EXAMPLES[name]["parameters"]
    assert (fit.status, fit.message) == ("converged", None)
    assert fit.log_likelihood == pytest.approx(EXAMPLES[name]["log_likelihood"], rel=1e-6)
    table = fit.table().astype(object).where(lambda frame: frame.notna(), None)
    for key, column in (("name", "parameter"), ("line", "line"), ("cause", "cause")):
        assert list(table[column]) == [row[key] for row in expected]
    for column in ("estimate", "se"):
        np.testing.assert_allclose(fit.table()[column], [row[column] for row in expected], 1e-5)
    for method in {"wald", "profile"} & set(expected[0]):
        limits = fit.interval(method).table()[["lower", "upper"]]
        np.testing.assert_allclose(limits, [row[method] for row in expected], 1e-5)


def test_rayleigh_closed_forms():
    fit = example_fit("joint_type_ii")
    failures, rate, z = fit.sample.failures, fit.params["rate"], stats.norm.ppf(0.95)
    np.testing.assert_allclose(fit.information, np.diag((failures / rate**2).ravel()), atol=1e-6)
    np.testing.assert_allclose(fit.covariance @ fit.information, np.eye(4), atol=1e-12)
    np.testing.assert_allclose(
        fit.interval("wald_log", 0.9).upper["rate"], rate * np.exp(z / np.sqrt(failures))
    )
    assert fit.aic == pytest.approx(8 + 2 * 290.36724)
    assert fit.bic == pytest.approx(4 * np.log(181) + 2 * 290.36724)
    # The deviance of a rate with d failures is 2 d (r - 1 - log r), at r times the estimate.
    ratio = optimize.brentq(lambda r: 2 * 5 * (r - 1 - np.log(r)) - z**2, 1, 9)
    assert fit.interval("profile", 0.9)["rate"][1, 1, 1] == pytest.approx(rate[1, 1] * ratio)


def test_bic_counts_the_units_inside_groups():
    assert example_fit("first_failure").bic == pytest.approx(3 * np.log(68) + 2 * 23.937404)


def test_the_log_likelihood_works_under_jit_vmap_and_grad():
    (model, sample), fit = example("joint_type_i"), example_fit("joint_type_i")
    assert {name: x.shape for name, x in fit.params.items()} == {"c": (2,), "k": (2, 2)}
    value, slope = jax.jit(jax.value_and_grad(model.log_likelihood))(fit.params, sample)
    assert value == pytest.approx(-106.0792)
    assert max(np.abs(x).max() for x in slope.values()) < 1e-9

    batch = jl.simulate(model, fit.params, sample.plan, replications=3)
    found = jax.jit(jax.vmap(model.log_likelihood, (None, 0)))(fit.params, batch)
    for one, value in zip(batch, found, strict=True):
        expected = 0.0
        for row in one.table().itertuples():
            laws = [
                stats.burr12(fit.params["c"][row.line - 1], k)
                for k in fit.params["k"][row.line - 1]
            ]
            expected += row.count * sum(law.logsf(row.time) for law in laws)
            if row.status:
                expected += laws[row.cause - 1].logpdf(row.time) - laws[row.cause - 1].logsf(
                    row.time
                )
        assert value == pytest.approx(expected, rel=1e-11)


def test_a_batch_fits_as_its_samples_do_alone():
    model, sample = example("joint_type_i")
    truth = {"c": [2, 1.2], "k": [[1.3, 1.8], [2, 2]]}
    batch = jl.simulate(model, truth, jl.plans.type_i(sample.plan.units, 0.1), replications=40)
    with pytest.warns(jl.InferenceWarning, match="have no MLE"):
        fits = jl.fit(model, batch)
    np.testing.assert_array_equal(fits.status == "no_mle", (batch.failures == 0).any((1, 2)))
    profiles = fits.interval("profile")
    for index in np.flatnonzero(fits.status == "converged")[:4]:
        alone = jl.fit(model, batch[index])
        np.testing.assert_allclose(fits.params["k"][index], alone.params["k"], 1e-9)
        np.testing.assert_allclose(fits.se["c"][index], alone.se["c"], 1e-7)
        np.testing.assert_allclose(profiles["c"][index], alone.interval("profile")["c"], 1e-7)


@pytest.mark.parametrize(
    ("options", "unpack"),
    [
        ({"by": {"shape": "none"}}, lambda x: ([x[0]] * 2, x[1:3])),
        ({"fixed": {"shape": [4, np.nan]}}, lambda x: ([4, x[0]], x[1:3])),
    ],
    ids=["shared", "fixed"],
)
def test_shared_and_fixed_parameters_match_scipy(options, unpack):
    sample = jl.datasets.relief_two_lines()
    lines = [np.repeat(part.time, part["count"]) for _, part in sample.table().groupby("line")]

    def loss(x):
        return -sum(
            stats.weibull_min.logpdf(t, c, scale=s).sum()
            for t, c, s in zip(lines, *unpack(x), strict=True)
        )

    best = optimize.minimize(loss, [4, 0.6, 0.6], method="Nelder-Mead", tol=1e-9)
    fit = jl.fit(jl.Model("weibull", **options), sample)
    assert fit.log_likelihood == pytest.approx(-best.fun)
    assert fit.aic == pytest.approx(6 + 2 * best.fun)
    for line, shape, scale in zip("XY", *unpack(best.x), strict=True):
        assert fit.distribution(line).params == pytest.approx(
            {"shape": shape, "scale": scale}, 1e-5
        )


def test_the_standard_progressive_sample():
    fit = jl.fit(jl.Model(jl.families.Weibull), jl.datasets.insulating_fluid_progressive())
    assert fit.distribution().params == pytest.approx({"shape": 0.974323, "scale": 9.225424})
    assert fit.log_likelihood == pytest.approx(-25.650320)


def test_mice_in_days_name_the_time_unit():
    with pytest.warns(jl.InferenceWarning, match="--time-unit.*burr12_scaled"):
        fit = jl.fit(example("joint_type_i")[0], jl.datasets.hoel_mice_two_causes())
    assert fit.status == "no_mle"


def test_labels_stay_text_in_a_notebook():
    sample = jl.read({"time": [1, 2, 3], "line": ["<b>A"] * 3})
    for result in (sample, fit := jl.fit(jl.Model("rayleigh"), sample), fit.interval("wald")):
        assert "&lt;b&gt;A" in result._repr_html_()
        assert "<b>A" in repr(result)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jl.Model("weibul"), "Did you mean 'weibull'"),
        (lambda: jl.Model("weibull", by={"c": "line"}), "shape, scale"),
        (lambda: jl.Model("weibull", by={"shape": "group"}), "both, line, cause, none"),
        (
            lambda: jl.fit(jl.Model("weibull", fixed={"shape": -1}), example("first_failure")[1]),
            "above 0",
        ),
        (lambda: jl.fit(jl.Model("weibull"), [1, 2]), "jl.read"),
        (lambda: jl.fit("weibull", example("first_failure")[1]), "jl.Model"),
        (lambda: example_fit("joint_type_ii").interval("wald", 95), "give 0.95"),
        (lambda: example_fit("joint_type_ii").interval("bca"), "wald, wald_log, profile"),
        (lambda: example_fit("joint_type_ii").distribution(), "Say which line"),
        (
            lambda: jl.simulate(
                jl.Model("rayleigh"), {"rate": [1, 2, 3]}, jl.plans.complete((4, 4))
            ),
            "shape",
        ),
        (lambda: jl.simulate(jl.Model("rayleigh"), {"rate": 0}, jl.plans.complete(4)), "above 0"),
        (
            lambda: jl.simulate(jl.Model("rayleigh"), {"rate": 1}, jl.plans.complete(4), key=0.5),
            "key",
        ),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(jl.InputError, match=message):
        call()


@pytest.mark.slow
def test_a_profile_of_a_batch_survives_points_without_a_peak():
    model = jl.Model("gompertz")
    batch = jl.simulate(model, {"shape": 0.01, "rate": 1}, jl.plans.complete(15), replications=20)
    with pytest.warns(jl.InferenceWarning, match="no MLE"):
        fits = jl.fit(model, batch)
    # The score in the shape at 0 is positive only if the times vary less than an exponential's.
    spread = batch.table().groupby("replication").time.agg(stats.variation)
    np.testing.assert_array_equal(fits.status == "no_mle", spread > 1)
    index = np.flatnonzero(fits.status == "converged")[0]
    alone = jl.fit(model, batch[index]).interval()
    np.testing.assert_allclose(fits.interval()["rate"][index], alone["rate"], 1e-6)
    assert np.isfinite(batch.rows.time).all()
    # Where there is no estimate there is no quantity either, whatever a search makes of NaN.
    mean = fits.estimate(jl.quantities.mean_life()).estimate[:, 0]
    np.testing.assert_array_equal(np.isnan(mean), fits.status != "converged")


def test_what_a_user_changes_between_calls_takes_effect():
    class Shifted(jl.Family):
        parameters = {"rate": "positive"}
        power = 1.0

        def cumulative_hazard(self, t, rate):
            return rate * t**self.power

    def scaled(params):
        return params["rate"][0, 0] * Shifted.power

    fit, model = example_fit("joint_type_ii"), jl.Model("weibull", fixed={"shape": 1})
    sample = jl.read({"time": [2.0]})
    for power in (1.0, 2.0):
        Shifted.power = model.fixed["shape"] = power
        assert jl.Distribution(Shifted, rate=1).cumulative_hazard(3) == pytest.approx(3**power)
        found = fit.estimate(jl.quantities.function(scaled)).estimate
        assert found == pytest.approx(0.015324683 * power)
        expected = stats.weibull_min(power).logpdf(2)
        assert model.log_likelihood({"scale": 1}, sample) == pytest.approx(expected)


class WithAnAtom(jl.Family):
    parameters = {"rate": "positive"}

    def cumulative_hazard(self, t, rate):
        return rate * jax.numpy.exp(t)


def test_input_that_would_be_ignored_or_misread_is_refused():
    fit, plan = example_fit("joint_type_ii"), jl.plans.complete(4)
    with pytest.raises(jl.InputError, match="true_model"):
        jl.simulate(jl.Model("weibull", fixed={"shape": 1}), {"shape": 3, "scale": 1}, plan)
    with pytest.raises(jl.InputError, match="does not depend on the covariate 'volts'"):
        fit.estimate(jl.quantities.quantile(0.1, covariates={"volts": 5}))
    with pytest.raises(jl.InputError, match="name="):
        fit.estimate([jl.quantities.function(lambda p: p["rate"].sum()) for _ in range(2)])
    with pytest.raises(jl.InputError, match="start from 0"):
        jl.Model(WithAnAtom)
    with pytest.raises(jl.InputError, match=r"jax\.numpy"):
        jl.simulate(jl.Regression("rayleigh", lambda p, _: {"rate": np.exp(p)}, 0.0), 0.0, plan)
