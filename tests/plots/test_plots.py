"""What the plots draw is read back from their axes, and compared with SciPy and closed forms."""

import functools
import io

import jax.numpy as jnp
import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import integrate, optimize, stats

import jaxlife as jl
from jaxlife._plots.empirical import thinned
from tests.support import example_fit, reference

matplotlib.use("agg")
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

ODD = ["$x_{ $", "<b>A", "_a"]
LIFE = np.sort(10 * np.random.default_rng(0).weibull(2, 60))
WEIBULL = jl.Model("weibull")


def axes():
    return Figure().subplots()


def fit_of(model=WEIBULL, covariates=(), **columns):
    return jl.fit(model, jl.read(pd.DataFrame(columns), covariates=covariates))


@functools.cache
def complete_fit():
    return fit_of(time=LIFE)


@functools.cache
def odd_fit():
    """Three lines with awkward labels, the last without failures."""
    line = np.tile(ODD, 20)
    with pytest.warns(jl.InferenceWarning, match="no failures"):
        return fit_of(time=LIFE, line=line, status=1 * (line != "_a"))


@functools.cache
def small_study():
    plans = [jl.plans.type_ii(20, failures) for failures in (8, 15)]
    methods = [{"method": "mle", "label": ODD[0]}]
    return jl.study(jl.Model("exponential"), [{"rate": 1}, {"rate": 3}], plans, methods, 200)


@functools.cache
def exact_posterior():
    return jl.posterior(jl.Model("exponential"), complete_fit().sample, "gamma(2,1)", draws=8000)


def weibull(fit, line=0, cause=0):
    shape, scale = (fit.params[name][line, cause] for name in ("shape", "scale"))
    return stats.weibull_min(shape, scale=scale)


def dashed(ax):
    return [line.get_xydata().T for line in ax.lines if line.get_linestyle() == "--"]


def steps(ax):
    return [line.get_xydata().T for line in ax.lines if line.get_drawstyle() == "steps-post"]


def points(ax):
    return [line.get_xydata().T for line in ax.lines if line.get_marker() == "o"]


def legend(ax):
    return [text.get_text() for text in (ax.get_legend() or ax.figure.legends[0]).get_texts()]


def drawn_text(ax):
    image = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(image, format="svg")
    return image.getvalue().replace("&lt;", "<").replace("&gt;", ">")


def test_survival_draws_the_empirical_and_the_fitted_curve():
    ax = axes()
    assert jl.plots.survival(complete_fit(), ax=ax) is ax
    ((time, fitted),), ((jumps, seen),) = dashed(ax), steps(ax)
    np.testing.assert_allclose(fitted, weibull(complete_fit()).sf(time), rtol=1e-9)
    np.testing.assert_allclose(jumps, [0, *LIFE])
    np.testing.assert_allclose(seen, np.linspace(1, 0, 61), atol=1e-12)
    assert len(ax.collections) == 1
    alone = jl.plots.survival(complete_fit().sample, level=None, ax=axes())
    assert legend(alone) == ["Kaplan-Meier"] and not alone.collections


def test_curves_under_groups_are_those_of_one_unit():
    fit = example_fit("first_failure")
    ax = jl.plots.survival(fit, ax=axes())
    ((time, fitted),), ((_, seen),) = dashed(ax), steps(ax)
    np.testing.assert_allclose(fitted, (1 + time ** fit.params["c"][0]) ** -fit.params["k"].sum())
    assert seen[1] == pytest.approx(1 - 1 / 68)


def test_incidence_and_hazard_of_causes_that_are_not_proportional():
    fit = jl.fit(WEIBULL, jl.datasets.hoel_mice())
    laws = [weibull(fit, 1, cause) for cause in range(3)]

    def rate(t, law):
        return law.pdf(t) / law.sf(t)

    def density(t, law):
        return rate(t, law) * np.prod([other.sf(t) for other in laws])

    ax = jl.plots.incidence(fit, line="germ-free", ax=axes())
    for law, (time, value), (_, seen), count in zip(
        laws, dashed(ax), steps(ax), fit.sample.failures[1], strict=True
    ):
        for index in (300, -1):
            exact = integrate.quad(density, 0, time[index], (law,))[0]
            assert value[index] == pytest.approx(exact, abs=1e-5)  # a hundredth of a pixel
        assert seen[-1] == pytest.approx(count / 82)
    time, total = jl.plots.hazard(fit, line="germ-free", ax=axes()).lines[0].get_xydata().T
    np.testing.assert_allclose(total, sum(rate(time, law) for law in laws), rtol=1e-8)
    ax = jl.plots.probability(fit, line="germ-free", cause="thymic lymphoma", ax=axes())
    time, share = ax.lines[1].get_xydata().T
    np.testing.assert_allclose(share, laws[2].cdf(time), rtol=1e-8)
    assert len(points(ax)[0][0]) <= fit.sample.failures[1, 2]


def test_the_hazard_band_of_an_exponential_is_its_closed_form():
    ax = jl.plots.hazard(fit_of(jl.Model("exponential"), time=LIFE), level=0.9, ax=axes())
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    limits = np.exp(stats.norm.ppf([0.05, 0.95]) / np.sqrt(60)) / LIFE.mean()
    np.testing.assert_allclose([band.min(), band.max()], limits, rtol=1e-6)


@pytest.mark.parametrize(
    ("paper", "law"),
    [
        ("weibull", stats.weibull_min(2)),
        ("lognormal", stats.lognorm(0.5)),
        ("loglogistic", stats.fisk(3)),
        ("inverse_weibull", stats.invweibull(2)),
    ],
)
def test_each_paper_makes_its_family_straight(paper, law):
    ax = jl.plots.probability(complete_fit(), paper=paper, ax=axes())
    np.testing.assert_allclose(points(ax)[0], [LIFE, (np.arange(60) + 0.5) / 60])
    time = np.geomspace(0.5, 2, 5)
    x, y = ax.transData.transform(np.c_[time, law.cdf(time)]).T
    np.testing.assert_allclose(np.diff(y) / np.diff(x), (y[-1] - y[0]) / (x[-1] - x[0]))
    assert ">50<" in drawn_text(ax)


def test_the_default_paper_is_the_straightest():
    assert "Weibull paper" in jl.plots.probability(complete_fit(), ax=axes()).get_ylabel()
    fit = fit_of(jl.Model("lognormal"), time=LIFE)
    assert "lognormal paper" in jl.plots.probability(fit, ax=axes()).get_ylabel()


def test_the_profile_is_that_of_scipy():
    fit = complete_fit()
    ax = jl.plots.profile(fit, parameter="shape", ax=axes())
    shapes, heights = ax.lines[0].get_xydata()[::20].T
    scales = [np.mean(LIFE**shape) ** (1 / shape) for shape in shapes]
    exact = stats.weibull_min.logpdf(LIFE[:, None], shapes, scale=scales).sum(0)
    np.testing.assert_allclose(heights, exact - weibull(fit).logpdf(LIFE).sum(), atol=2e-3)


def test_a_profile_limit_that_is_out_of_sight_is_marked():
    ax = jl.plots.profile(
        fit_of(time=[3, 5], status=[1, 0], count=[1, 30]), parameter="scale", ax=axes()
    )
    assert (ax.get_title("left"), ax.get_title("right")) == ("", "limit \u2192")


def test_the_shaded_intervals_are_the_reference_ones():
    panels = jl.plots.profile(example_fit("first_failure"), ax=Figure().subplots(1, 3))
    for ax, expected in zip(
        panels, reference("examples")["first_failure"]["parameters"], strict=True
    ):
        shaded = ax.collections[0].get_paths()[0].vertices[:, 0]
        np.testing.assert_allclose([shaded.min(), shaded.max()], expected["profile"], rtol=0.015)


@pytest.mark.slow
def test_the_profile_of_a_quantity():
    ax = jl.plots.profile(complete_fit(), of=jl.quantities.quantile(0.1), ax=axes())
    top = weibull(complete_fit()).logpdf(LIFE).sum()
    for b10, height in ax.lines[0].get_xydata()[::80]:

        def loss(shape, b10=b10):
            scale = b10 / (-np.log(0.9)) ** (1 / shape)
            return -stats.weibull_min.logpdf(LIFE, shape, scale=scale).sum()

        best = optimize.minimize_scalar(loss, bounds=(0.5, 6))
        assert height == pytest.approx(-best.fun - top, abs=2e-3)


def test_the_bootstrap_histogram_counts_every_resample():
    boot = jl.bootstrap(example_fit("first_failure"), 1000)
    ax = jl.plots.bootstrap(boot, parameter="k[2]", level=0.9, ax=axes())
    counts, edges, _ = ax.patches[0].get_data()
    draws = boot.estimates["k"][:, 0, 1]
    np.testing.assert_array_equal(counts, np.histogram(draws, edges)[0])
    hidden = int(ax.get_title("right").split()[0]) if ax.get_title("right") else 0
    assert counts.sum() + hidden == boot.used and hidden <= 4
    np.testing.assert_allclose([x[0] for x, _ in dashed(ax)], np.quantile(draws, [0.05, 0.95]))


def test_traces_keep_the_extremes_of_every_chain():
    post = exact_posterior()
    ((left, right),) = jl.plots.traces(post, ax=Figure().subplots(1, 2))
    for line, chain in zip(left.lines, post.draws()["rate"][..., 0, 0], strict=True):
        x, y = line.get_xydata().T
        np.testing.assert_array_equal(y, chain[x.astype(int) - 1])
        assert (y.min(), y.max()) == (chain.min(), chain.max()) and len(y) <= 1000
    exact = stats.gamma(62, scale=1 / (1 + LIFE.sum())).ppf([0.025, 0.975])
    # A tail quantile of 8,000 draws has an error of 0.03 standard deviations, or 0.4%.
    np.testing.assert_allclose([x[0] for x, _ in dashed(right)], exact, rtol=0.016)


@pytest.mark.parametrize(("measure", "estimator"), [("bias", "estimate"), ("coverage", "wald")])
def test_study_plots_show_the_table(measure, estimator):
    ax = getattr(jl.plots, measure)(small_study(), estimator=estimator, ax=axes())
    rows = small_study().table().query("measure == @measure and estimator == @estimator")
    x, y = np.concatenate([marks.lines[0].get_xydata() for marks in ax.containers]).T
    bars = np.concatenate([marks.lines[2][0].get_segments() for marks in ax.containers])
    np.testing.assert_allclose(y[np.argsort(x)], rows["value"])
    np.testing.assert_allclose(np.ptp(bars[np.argsort(x), :, 1], axis=1), 4 * rows["mc_se"])
    assert [label.get_text() for label in ax.get_xticklabels()] == ["1/1", "1/2", "2/1", "2/2"]
    assert f">{ODD[0]}: {estimator}<" in drawn_text(ax)


def test_the_timeline_shows_each_failure_and_withdrawal():
    ax = jl.plots.timeline(jl.datasets.insulating_fluid_progressive(), ax=axes())
    failed, withdrawn = (marks.get_offsets()[:, 0] for marks in ax.collections)
    np.testing.assert_allclose(failed, [0.19, 0.78, 0.96, 1.31, 2.78, 4.85, 6.5, 7.35])
    np.testing.assert_allclose(withdrawn, [0.96, 2.78, 7.35])
    assert {text.xy[0]: text.get_text() for text in ax.texts} == {0.96: "3", 2.78: "3", 7.35: "5"}
    assert [text.get_text() for text in ax.get_yticklabels()] == ["failed (8)", "withdrawn (11)"]


@pytest.mark.parametrize("name", ["survival", "incidence", "probability", "hazard", "residuals"])
def test_labels_show_as_typed_and_a_line_without_an_estimate_says_so(name):
    text = drawn_text(getattr(jl.plots, name)(odd_fit(), ax=axes()))
    assert all(f">{label}<" in text for label in (*ODD[:2], "_a (no estimate)"))


def test_labels_show_as_typed_on_ticks_and_panels():
    text = drawn_text(jl.plots.timeline(odd_fit().sample, ax=axes()))
    assert all(f">{label}: failed" in text for label in ODD)
    panels = jl.plots.profile(odd_fit(), parameter="shape", ax=Figure().subplots(2))
    assert all(f">shape[{label}]<" in drawn_text(panels[0]) for label in ODD[:2])


def test_a_cause_without_failures_leaves_the_others_in_place():
    sample = jl.read(pd.DataFrame({"time": LIFE, "cause": "wear"}), causes=["rust", "wear"])
    with pytest.warns(jl.InferenceWarning):
        fit = jl.fit(WEIBULL, sample)
    (_, rust), (time, wear) = dashed(jl.plots.incidence(fit, ax=axes()))
    assert not rust.any()
    np.testing.assert_allclose(wear, weibull(complete_fit()).cdf(time), atol=1e-7)
    shown = legend(jl.plots.hazard(fit, cause=["rust", "wear"], ax=axes()))
    assert shown[:2] == ["rust (no estimate)", "wear"]


def test_late_entry_compares_like_with_like():
    late = LIFE[LIFE > 5]
    fit = fit_of(time=late, entry=5.0)
    law = weibull(fit)
    ((time, fitted),) = dashed(jl.plots.survival(fit, ax=axes()))
    np.testing.assert_allclose(fitted, law.sf(time) / law.sf(5), rtol=1e-7)
    middles = (np.arange(len(late)) + 0.5) / len(late)
    ((_, shares),) = points(jl.plots.probability(fit, ax=axes()))
    np.testing.assert_allclose(shares, law.cdf(5) + law.sf(5) * middles)
    ((residuals, seen),) = points(jl.plots.residuals(fit, ax=axes()))
    np.testing.assert_allclose(
        [residuals, seen], [law.logsf(5) - law.logsf(late), -np.log1p(-middles)]
    )


@pytest.mark.slow
def test_interval_rows_are_points_or_refused():
    lower = 5 * np.floor(LIFE / 5)
    fit = fit_of(time=lower, time_upper=lower + 5)
    ax = jl.plots.survival(fit, ax=axes())
    ((time, seen),) = points(ax)
    np.testing.assert_allclose(seen, (LIFE[:, None] > time).mean(0), atol=1e-12)
    assert not steps(ax)
    with pytest.raises(jl.InputError, match="exact times"):
        jl.plots.residuals(fit)


def test_overlapping_intervals_are_drawn_as_turnbulls_estimate():
    fit = fit_of(time=[0, 1, 4, 5], time_upper=[2, 3, None, None], status=[1, 1, 1, 0])
    ax = jl.plots.survival(fit, ax=axes())
    assert legend(ax) == ["Turnbull, falling within each box", "fitted"]
    corners = [[0, 1], [1, 1], [2, 0.5], [4, 0.5], [4, 0.25], [5, 0.25], [5, 0.25]]
    np.testing.assert_allclose(ax.lines[1].get_xydata(), corners)
    (drawn,) = points(jl.plots.probability(fit, ax=axes()))
    np.testing.assert_allclose(drawn, [[2, 4], [0.5, 0.625]])
    with pytest.raises(jl.InputError, match="order is unknown"):
        jl.plots.incidence(fit.sample)


@pytest.mark.slow
def test_masked_causes_are_not_taken_for_withdrawals():
    fit = fit_of(jl.Model("exponential"), time=LIFE, status=1, cause=["a", "b", None] * 20)
    with pytest.raises(jl.InputError, match="masked"):
        jl.plots.probability(fit, cause="a")
    with pytest.warns(jl.InferenceWarning, match="masked"):
        assert not steps(jl.plots.incidence(fit, ax=axes()))
    assert len(points(jl.plots.probability(fit, ax=axes()))[0][0]) == 60


def test_each_setting_of_the_covariates_that_matter_has_a_curve():
    volts, model = np.tile([20, 40], 30), jl.Model("weibull", log_linear={"scale": "log(volts)"})
    fit = fit_of(model, ["volts", "serial"], time=LIFE / volts**2, volts=volts, serial=range(60))
    shape, scale, slope = (fit.params[n].item() for n in ("shape", "scale", "scale:log(volts)"))
    tested = jl.plots.survival(fit, ax=axes())
    in_use = jl.plots.survival(fit, covariates={"volts": 5}, ax=axes())
    assert legend(tested)[:2] == ["volts = 20", "volts = 40"] and not steps(in_use)
    for x, (time, value) in zip((20, 40, 5), dashed(tested) + dashed(in_use), strict=True):
        np.testing.assert_allclose(value, np.exp(-((time / scale / x**slope) ** shape)), atol=1e-9)
    assert 0.05 < dashed(in_use)[0][1][-1] <= 0.1
    with pytest.raises(jl.InputError, match="Did you mean 'volts'"):
        jl.plots.hazard(fit, covariates={"volt": 5})


@pytest.mark.slow
def test_a_continuous_covariate_is_checked_by_residuals():
    def rate(params, unit):
        return {"rate": jnp.exp(params["a"] + params["b"] * unit["x"])}

    x, model = np.linspace(0, 1, 60), jl.Regression("exponential", rate, {"a": 0.0, "b": 0.0})
    fit = fit_of(model, ["x"], time=LIFE, x=x)
    with pytest.raises(jl.InputError, match=r"jl\.plots\.residuals"):
        jl.plots.survival(fit)
    expected = np.sort(LIFE * np.exp(fit.params["a"] + fit.params["b"] * x))
    np.testing.assert_allclose(points(jl.plots.residuals(fit, ax=axes()))[0][0], expected)


@pytest.mark.slow
def test_the_residuals_of_many_lines_are_pooled():
    line = np.arange(60) % 30
    ax = jl.plots.residuals(fit_of(jl.Model("exponential"), time=LIFE, line=line), ax=axes())
    expected = np.sort(LIFE / (np.bincount(line, LIFE) / 2)[line])
    np.testing.assert_allclose(points(ax)[0][0], expected, rtol=1e-6)
    assert legend(ax)[0] == "30 lines"


def test_a_large_sample_is_drawn_with_few_points():
    time = np.random.default_rng(1).exponential(size=200_000)
    sample = jl.read(pd.DataFrame({"time": time}))
    ((x, y),) = steps(jl.plots.survival(sample, ax=axes()))
    np.testing.assert_allclose(y, stats.ecdf(time).sf.evaluate(x), atol=1e-9)
    assert len(x) < 2500 and np.abs(np.diff(y)).max() < 0.002
    assert len(jl.plots.timeline(sample, ax=axes()).collections[0].get_offsets()) <= 501


@given(st.lists(st.floats(0, 1e6), min_size=1, max_size=200), st.integers(1, 20))
def test_thinning_moves_no_point_by_more_than_a_cell(values, cells):
    values = np.sort(values)
    kept = thinned(values, squares=cells)
    before = kept[np.searchsorted(kept, np.arange(len(values)), "right") - 1]
    assert (kept[0], kept[-1]) == (0, len(values) - 1)
    assert (values - values[before] <= np.ptp(values) / cells * (1 + 1e-9)).all()


def test_new_figures_change_no_setting():
    plt.close(plt.figure())  # pyplot settles its backend at first use
    settings = dict(matplotlib.rcParams)
    assert jl.plots.survival(complete_fit()).figure is plt.gcf()
    assert jl.plots.profile(complete_fit()).shape == (2,)
    assert dict(matplotlib.rcParams) == settings
    plt.close("all")


def test_plots_can_be_laid_over_each_other():
    ax = axes()
    for line in ODD[:2]:
        jl.plots.survival(odd_fit(), line=line, ax=ax)
    assert set(ODD[:2]) < set(legend(ax)) and legend(ax).count("fitted") == 1
    assert len({line.get_color() for line in ax.lines}) == 2


def test_bad_arguments_are_refused_before_a_figure_is_made():
    fit, plots = complete_fit(), jl.plots
    crowd = jl.read(pd.DataFrame({"time": LIFE, "line": np.arange(60) % 12}))
    for call, message in [
        (lambda: plots.survival("file.csv"), "a fit or a sample"),
        (lambda: plots.survival(crowd), "Choose some with line="),
        (lambda: plots.survival(odd_fit(), line="B"), "Unknown line"),
        (lambda: plots.survival(fit, level=95), "give 0.95"),
        (lambda: plots.survival(fit, ax="left"), "matplotlib axes"),
        (lambda: plots.hazard(fit.sample), "jl.fit"),
        (lambda: plots.probability(fit, paper="weibul"), "Did you mean"),
        (lambda: plots.profile(fit, ax=axes()), "needs 2 axes.*parameter="),
        (lambda: plots.profile(fit, parameter="rate"), "Unknown parameter"),
        (lambda: plots.bootstrap(fit), "jl.bootstrap"),
        (lambda: plots.traces(fit), "jl.posterior"),
        (lambda: plots.bias(fit), "jl.study"),
        (lambda: plots.coverage(small_study(), method="bayes"), "Unknown method"),
    ]:
        with pytest.raises(jl.InputError, match=message):
            call()
    for plot in (plots.hazard, plots.residuals):
        with pytest.raises(jl.NoMLEError, match="no failures"):
            plot(odd_fit(), line="_a")
    assert not plt.get_fignums()
