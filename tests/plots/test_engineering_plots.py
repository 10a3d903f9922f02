"""Bands, regions, forecasts and lives against stress, read back from their axes."""

import itertools

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import jaxlife as jl
from jaxlife._plots.canvas import Sheet

matplotlib.use("agg")
pytestmark = pytest.mark.filterwarnings("ignore::jaxlife.InferenceWarning")

VOLTS = np.repeat([20.0, 30, 40], 10)
LOGS = 9 - 0.1 * VOLTS + 0.5 * np.random.default_rng(0).normal(size=30)
DESIGN = np.c_[np.ones(30), VOLTS]
BETA = np.linalg.lstsq(DESIGN, LOGS)[0]
SIGMA = (LOGS - DESIGN @ BETA).std()


def axes(width=6):
    return Figure((width, 4)).subplots()


@pytest.fixture(scope="module")
def regression():
    sample = jl.read({"time": np.exp(LOGS), "volts": VOLTS}, covariates=["volts"])
    return jl.fit(jl.Model("lognormal", log_linear={"mu": "volts"}), sample)


@pytest.fixture(scope="module")
def exponential():
    return jl.fit(jl.Model("exponential"), jl.read([1.0, 2, 4, 9]))


def test_the_band_of_an_exponential_and_its_reach(exponential):
    ax = jl.plots.probability(exponential, p=[0.001, 0.999], ax=axes())
    time, share = ax.collections[0].get_paths()[0].vertices.T
    assert abs(np.log(-np.log1p(-share[time < 9]) / time[time < 9] * 4)) == pytest.approx(
        0.97998, 1e-5
    )
    shares = ax.lines[1].get_ydata()
    assert max(shares.min(), ax.get_ylim()[0]) < 0.001 < 0.999 < min(shares.max(), ax.get_ylim()[1])
    assert ax.get_title("right") == "rate = 0.25"


def test_a_band_goes_past_the_limits_of_the_quantile_asked_for(exponential):
    ax = jl.plots.probability(exponential, p=[0.001, 0.999], ax=axes())
    time = ax.collections[0].get_paths()[0].vertices[:, 0]
    first, last = stats.expon(scale=4).ppf([0.001, 0.999]) * np.exp([-0.98, 0.98])
    assert first / 5 < time.min() < first and last < time.max() < 5 * last
    time = jl.plots.probability(exponential, p=0.9, ax=axes()).lines[1].get_xdata()
    assert time.max() > 4 * np.log(10) * np.exp(0.98)


@pytest.mark.slow
def test_the_legend_of_many_lines_covers_none(regression):
    ax = jl.plots.probability(regression, at={"volts": 5}, ax=Sheet())
    ax.figure.draw_without_rendering()
    box = ax.get_legend().get_window_extent()
    assert ax.bbox.x1 <= box.x0 and box.x1 <= ax.figure.bbox.x1


@pytest.mark.slow
def test_the_line_in_use_is_in_sight(regression):
    ax = jl.plots.probability(regression, at={"volts": 5}, p=0.1, ax=axes())
    time, share = ax.lines[7].get_data()
    life = stats.lognorm(SIGMA, scale=np.exp(BETA @ [1, 5]))
    assert share == pytest.approx(life.cdf(time), rel=1e-6)
    assert time[0] < life.ppf(0.1) < time[-1] <= ax.get_xlim()[1]
    assert len(ax.collections) == 1


@pytest.mark.slow
def test_life_against_stress_is_the_least_squares_line(regression):
    ax = jl.plots.life_stress(regression, p=0.5, at=5, ax=axes())
    volts, life = ax.lines[0].get_data()
    assert volts[[0, -1]].tolist() == [5, 40]
    assert np.log(life) == pytest.approx(BETA[0] + BETA[1] * volts)
    volts, limit = ax.collections[0].get_paths()[0].vertices.T
    se = SIGMA * np.sqrt(1 / 30 + (volts - 30) ** 2 / (30 * VOLTS.var()))
    assert abs(np.log(limit) - BETA[0] - BETA[1] * volts) == pytest.approx(1.959964 * se, 1e-5)
    with pytest.raises(jl.InputError, match="volts"):
        jl.plots.life_stress(regression, "amps")


@pytest.mark.slow
def test_the_edge_of_a_region_is_at_the_cut_off(regression):
    ax = jl.plots.region(regression, parameter=["mu", "sigma"], level=0.9, ax=axes())
    mu, sigma = ax.collections[1].get_paths()[0].vertices.T[..., None]
    slope = ((LOGS - mu) @ VOLTS / (VOLTS @ VOLTS))[:, None]
    peak = stats.norm.logpdf(LOGS, DESIGN @ BETA, SIGMA).sum()
    drop = peak - stats.norm.logpdf(LOGS, mu + slope * VOLTS, sigma).sum(1)
    assert drop == pytest.approx(stats.chi2.ppf(0.9, 2) / 2, rel=0.01)
    with pytest.raises(jl.InputError, match="two parameters, not 3"):
        jl.plots.region(regression)


@pytest.mark.slow
def test_a_forecast(exponential):
    found = jl.predict_failures(exponential, [2, 1], units=50, replications=100)
    ax = jl.plots.forecast(found, ax=axes())
    assert ax.lines[0].get_ydata() == pytest.approx(-50 * np.expm1([-0.25, -0.5]))
    bars = np.array(ax.collections[1].get_segments())[::-1, :, 1]
    assert bars.T.tolist() == [found.lower.tolist(), found.upper.tolist()]
    with pytest.raises(jl.InputError, match="predict_failures"):
        jl.plots.forecast(exponential)


@pytest.mark.parametrize("width", [1.5, 2.5, 6])
def test_tick_labels_do_not_overprint(width):
    fit = jl.fit(jl.Model("exponential"), jl.read([1e4, 2e4, 4e4, 9e4]))
    ax = jl.plots.probability(fit, ax=axes(width))
    ax.figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in ax.get_xticklabels()]
    assert boxes and all(a.x1 < b.x0 for a, b in itertools.pairwise(boxes))


@pytest.mark.slow
def test_one_wild_cell_does_not_flatten_the_rest():
    plans = [jl.plans.type_ii(20, failures) for failures in (1, 10, 15, 20)]
    study = jl.study(jl.Model("exponential"), {"rate": 1}, plans, replications=300)
    ax = jl.plots.bias(study, ax=axes())
    assert 1 / 9 < ax.get_ylim()[1] < 0.4  # the bias is 1 / (failures - 1)
    assert float(ax.texts[0].get_text()) > 1


@pytest.mark.slow
def test_a_share_that_never_fails_does_not_stretch_the_paper():
    """Half fail, at a mean of 2, so the curve is level to 0.1% by the time 2 log 1000."""
    sample = jl.read({"time": [1, 3, 50, 50], "status": [1, 1, 0, 0]})
    fit = jl.fit(jl.Model(jl.families.cure("exponential")), sample)
    assert 50 < jl.plots.probability(fit, p=0.9, ax=axes()).get_xlim()[1] < 200


@pytest.mark.slow
def test_life_against_stress_has_a_point_at_each_marked_stress(regression):
    volts, life = (
        jl.plots.life_stress(regression, p=0.5, at=[1, 3.3], ax=axes()).lines[0].get_data()
    )
    assert np.log(life[volts == 3.3]) == pytest.approx([BETA @ [1, 3.3]])
    assert volts[1] < 1.2


@pytest.mark.slow
def test_a_lower_bound_does_not_flatten_a_forecast(exponential):
    found = jl.predict_failures(exponential, 0.1, units=1000, side="lower", replications=100)
    assert 1 < jl.plots.forecast(found, ax=axes()).get_ylim()[1] / -np.expm1(-0.025) / 1000 < 2


def test_counts_do_not_overprint_on_a_phone():
    sheet = Sheet()
    rows = {"time": np.arange(1.0, 21), "status": 20 * [0], "count": np.arange(200, 220)}
    ax = jl.plots.timeline(jl.read(rows), ax=sheet)
    sheet.narrow()
    sheet.draw_without_rendering()
    boxes = [text.get_window_extent() for text in ax.texts if text.get_visible()]
    assert len(boxes) > 3 and not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))


@pytest.mark.slow
def test_life_against_stress_draws_the_units_of_a_level_that_is_not_given_as_text():
    rows = {"time": [90, 110, 20, 30], "volts": [10, 10, 20, 20], "coated": ["True", "False"] * 2}
    model = jl.Model("exponential", log_linear={"rate": ["volts", "coated"]})
    fit = jl.fit(model, jl.read(rows, covariates=["volts", "coated"]))
    ax = jl.plots.life_stress(fit, covariates={"coated": True}, ax=axes())
    assert [20, 90] in [sorted(line.get_ydata()) for line in ax.lines]
