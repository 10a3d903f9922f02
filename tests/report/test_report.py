"""The HTML report, read as a browser would read it."""

import base64
import html.parser
import json
import os
import re
import shlex
import subprocess
import sys
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import jaxlife as jl
from jaxlife._checks.goodness_of_fit import TESTS
from jaxlife._intervals.confidence import Confidence
from jaxlife._plans.text import plan_in_words
from jaxlife._report.fit_findings import _tests_of_fit, fit_findings
from jaxlife._report.fit_plots import FitPlots
from jaxlife._report.page import Page
from jaxlife._report.report import _same
from jaxlife._report.subject import Subject
from tests.plots.test_plots import (
    LIFE,
    ODD,
    complete_fit,
    exact_posterior,
    fit_of,
    odd_fit,
    small_study,
)
from tests.support import example_fit, reference

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


class Document(html.parser.HTMLParser):
    """Each section's text, the rows of all tables, and the texts of each picture."""

    def __init__(self, path):
        super().__init__()
        self.sections, self.rows, self.pictures, self.tags = {"": ""}, [], [], set()
        self.tag, self.phone_widths = None, []
        self.feed(re.sub('</?span( class="whole")?>', "", path.read_text("utf-8")))

    def handle_starttag(self, tag, attributes):
        self.tag, given = tag, dict(attributes)
        self.tags.add(tag)
        assert all(given.get(name, "#").startswith(("#", "data:")) for name in ("src", "href"))
        if tag == "source":
            narrow = ElementTree.fromstring(base64.b64decode(given["srcset"].split(",")[1]))
            self.phone_widths.append(float(narrow.get("width").removesuffix("pt")))
        if tag == "tr":
            self.rows.append([])
        if tag == "img":
            picture = ElementTree.fromstring(base64.b64decode(given["src"].split(",")[1]))
            self.pictures.append([text.text for text in picture.findall(".//{*}text")])

    def handle_endtag(self, tag):
        self.tag = None

    def handle_data(self, data):
        if self.tag == "h2":
            self.sections[data] = ""
            return
        self.sections[list(self.sections)[-1]] += data
        if self.tag == "td":
            self.rows[-1].append(data)

    def shows(self, words):
        return any(words in text for picture in self.pictures for text in picture)


@pytest.fixture
def written(tmp_path):
    return lambda result, **options: Document(jl.report(result, tmp_path / "out.html", **options))


def test_a_fit_has_its_data_plan_tables_and_plots(written, tmp_path):
    fit, settings = example_fit("first_failure"), dict.copy(matplotlib.rcParams)
    page = written(fit, bootstrap=jl.bootstrap(fit, 1000))
    order = ["Warnings", "Data", "Plan", "Estimates", "Plots", "Bootstrap", "Reproduction"]
    assert list(page.sections)[1:] == order
    assert (
        "17 groups of 4" in page.sections["Data"] and "stop at failure 13" in page.sections["Plan"]
    )
    expected = reference("examples")["first_failure"]["parameters"][0]
    row = next(row for row in page.rows if row[:1] == ["c"])
    numbers = [float(x) for cell in (*row[1:4], row[5]) for x in cell.split(" to ")]
    wanted = [expected[name] for name in ("estimate", "se", "profile", "wald")]
    np.testing.assert_allclose(numbers, np.hstack(wanted), rtol=5e-4)
    for words in ("Kaplan", "Aalen", "paper", "Hazard", "log-likelihood", "Resamples", "withdrawn"):
        assert page.shows(words)
    assert "Left out" not in "".join(page.sections.values())
    assert "url(" not in page.sections[""] and not page.tags & {"script", "iframe", "object"}
    assert dict.copy(matplotlib.rcParams) == settings and os.listdir(tmp_path) == ["out.html"]


def test_a_number_is_never_broken_at_its_exponent():
    page = Page("Seals", None)
    page.findings.append("It is 2.5e-07.")
    page.table({"rate": [1.5e-6]})
    assert re.findall('"whole">(.*?)<', page.html()) == ["2.5e-07", "1.5e-06"]


def test_text_stays_text(written):
    command = ["jaxlife", "fit", "my file's <i>.csv", "--plan", "type_i time=5; $HOME"]
    names = {"title": "<b>Seals</b>", "time_name": "<i>$h$"}
    page = written(odd_fit(), command=command, warnings=["<script>alert(1)</script>"], **names)
    assert names["title"] in page.sections[""] and page.shows("Time (<i>$h$)")
    assert not page.tags & {"b", "i", "script"}
    assert odd_fit().message in page.sections["Warnings"]
    assert "<script>alert(1)</script>" in page.sections["Warnings"]
    assert all(label in page.sections["Data"] and page.shows(label) for label in ODD)
    assert shlex.split(page.sections["Reproduction"].strip().splitlines()[0]) == command


@pytest.mark.slow
def test_labels_in_any_script_give_a_valid_page_and_no_warning(written, recwarn):
    line = np.tile(["\u8ef8\u53d7", "a\x01b", "x" * 500], 20)
    page = written(fit_of(time=LIFE, line=line))
    assert page.shows("\u8ef8\u53d7") and page.shows("a\\x01b") and not recwarn.list


@pytest.mark.slow
def test_a_report_opens_with_its_findings(written):
    """The exponential's profile limits solve n (x - 1 - log x) = z^2 / 2, for x = mean / limit."""
    fit = fit_of(jl.Model("exponential"), time=np.arange(1.0, 21) * 1000)
    page = written(fit, time_name="hours", goodness_of_fit=jl.goodness_of_fit(fit, 50))
    ratios = (-special.lambertw(-np.exp(-1 - 1.959964**2 / 40), k).real for k in (-1, 0))
    b10 = -np.log(0.9) * 10_500
    lower, upper = (f"{float(f'{b10 / x:.3g}'):,.0f}" for x in ratios)
    opening = page.sections[""]
    assert "Of 20 units on test, 20 failed. The longest time on test was 20,000 hours." in opening
    assert f"1,110 hours. With 95% confidence it is between {lower} and {upper} hours" in opening
    assert "Anderson-Darling" in opening and "anderson_darling" in page.sections["Tests of fit"]
    assert "exponential distribution: S(t) = exp(-rate t)." in page.sections["Estimates"]
    assert "Model(" not in "".join(page.sections.values())
    assert page.phone_widths == [288] * len(page.pictures)


@pytest.mark.slow
def test_the_command_draws_every_setting_that_it_reports(command, tmp_path):
    """The rate is 1/100 at 10 volts and 1/25 at 20, so it halves with every 5 volts less."""
    rows = {"time": [90, 110, 20, 30], "volts": [10, 10, 20, 20]}
    pd.DataFrame(rows).to_csv(data := tmp_path / "volts.csv", index=False)
    words = "--family", "exponential", "--log-linear", "rate=volts", "--quantiles", "0.001"
    words += "--at", "volts=0,5", "--at", "volts=5", "--goodness-of-fit", "20", "--json"
    status, out, _ = command("fit", data, *words, "--report", tmp_path / "a.html", "--title", "V")
    found, page = json.loads(out), Document(tmp_path / "a.html")
    lives = [x["estimate"] for x in found["quantities"]]
    assert status == 0 and lives == pytest.approx(-np.log(0.999) * np.array([400, 200]))
    assert found["goodness_of_fit"]["replications"] == 20
    assert page.shows("volts = 0") and page.shows("volts = 5") and page.shows("0.1% failed")
    assert "B0.1 life for volts = 5" in page.sections[""]
    assert "log(rate) = log(a) + b * volts" in page.sections["Estimates"]
    assert command("fit", data, "--family", "exponential", "--title", "V")[0] == 2


def test_a_fit_without_an_mle_says_why(written):
    sample = jl.read(pd.DataFrame({"time": LIFE, "status": 0}))
    model = jl.Model("exponential")
    with pytest.warns(jl.InferenceWarning):
        fit = jl.fit(model, sample)
    page = written(fit)
    assert "no failures" in page.sections["Warnings"]
    assert "no maximum likelihood estimates" in page.sections["Estimates"]
    assert "Left out. Probability paper needs failures" in page.sections["Plots"]

    posterior = jl.posterior(model, sample, "gamma(2,1)", draws=8000)
    page = written(fit, posterior=posterior, of=jl.quantities.reliability(1))
    assert page.shows("chain 4") and page.shows("reliability(1)")
    mean = float(next(row for row in page.rows if row[:1] == ["rate"])[1])
    assert mean == pytest.approx(2 / (1 + LIFE.sum()), rel=4 / np.sqrt(2 * 8000))


@pytest.mark.slow
def test_quantities_are_reported_at_the_level_asked(written):
    fit = fit_of(jl.Model("exponential"), time=LIFE)
    page = written(fit, posterior=exact_posterior(), of=jl.quantities.quantile(0.5), level=0.9)
    row = next(row for row in page.rows if row[:1] == ["quantile(0.5)"])
    limits = np.log(2) * LIFE.mean() * np.exp(np.array([-1.6448536, 1.6448536]) / np.sqrt(60))
    np.testing.assert_allclose([float(x) for x in row[4].split(" to ")], limits, rtol=5e-4)
    assert page.shows("90% equal_tail interval") and not page.shows("95%")


@pytest.mark.slow
def test_the_command_reports_the_bounds_that_were_asked_for(command, tmp_path):
    """Twice the rate times the total time is chi-squared, as is the posterior under log_flat."""
    pd.DataFrame({"time": LIFE}).to_csv(data := tmp_path / "lives.csv", index=False)
    words = "--family", "exponential", "--plan", "complete", "--prior", "log_flat"
    words += "--side", "lower", "--interval", "calibrated", "--report", tmp_path / "out.html"
    assert command("fit", data, *words)[0] == 0
    page, exact = Document(tmp_path / "out.html"), stats.gamma.ppf(0.05, 60) / LIFE.sum()
    fitted, calibrated, _, *credible = (row for row in page.rows if row[:1] == ["rate"])
    wald = [(1 - stats.norm.ppf(0.95) / np.sqrt(60)) / LIFE.mean(), np.inf]
    np.testing.assert_allclose([float(x) for x in fitted[5].split(" to ")], wald, rtol=5e-4)
    assert abs(float(calibrated[2]) - exact) < 4 * float(calibrated[4]) < 0.04 * exact
    np.testing.assert_allclose(
        np.array(credible)[:, 2:4].astype(float), [[exact, np.inf]] * 2, 1e-5
    )
    assert "95% lower calibrated bounds" in page.sections["Estimates"]
    assert all("two-sided 95%" in page.sections[name] for name in ("Plots", "Posterior"))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxlife.InferenceWarning")
def test_a_test_without_failures_reports_its_own_bound_and_no_other(written):
    fit, other = (fit_of(jl.Model("exponential"), time=x * LIFE, status=0) for x in (1, 2))
    bound = fit.interval("calibrated", 0.9, side="upper")
    row = next(row for row in written(fit, intervals=bound).rows if row[:1] == ["rate"])
    assert float(row[3]) * LIFE.sum() == pytest.approx(np.log(10), rel=5e-4)  # as it is rounded
    with pytest.raises(jl.InputError, match="on this fit"):
        written(other, intervals=[bound])


@pytest.mark.slow
def test_many_lines_are_drawn_apart_and_the_rest_are_counted(written):
    page = written(fit_of(jl.Model("exponential"), time=LIFE, line=np.arange(60) % 30))
    assert "first 12 of 30 lines" in page.sections["Plots"]
    assert "first 24 of 30" in page.sections["Plots"] and "Left out" not in page.sections["Plots"]
    assert sum("Kaplan-Meier" in picture for picture in page.pictures) == 12


@pytest.mark.slow
def test_overlapping_intervals_get_their_plots(written):
    page = written(fit_of(time=0.8 * LIFE, time_upper=1.5 * LIFE))
    assert page.shows("Turnbull") and page.shows("paper")
    assert "Turnbull's" in page.sections["Plots"] and "Left out" not in page.sections["Plots"]


def test_a_study_has_its_design_plots_and_tables(written):
    page = written(small_study(), command=["jaxlife", "study", "a b.toml"])
    assert list(page.sections)[1:] == ["Warnings", "Design", "Plots", "Tables", "Reproduction"]
    assert "Put 20 units on test; stop at failure 15" in page.sections["Design"]
    assert page.shows("Bias") and page.shows("Coverage") and page.shows(f"{ODD[0]}: wald")
    assert ODD[0] in page.sections["Tables"] and "median" in page.sections["Tables"]
    assert "held the true value in" in page.sections[""]
    assert not any(code in "".join(page.sections.values()) for code in ("Model(", "[["))
    assert "jaxlife study 'a b.toml'" in page.sections["Reproduction"]


def test_a_failed_write_leaves_the_old_report(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    study, path = small_study(), tmp_path / "out.html"
    first = jl.report(study, path).read_bytes()
    assert jl.report(study, path).read_bytes() == first
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(jl.InputError, match="No space left"):
        jl.report(study, path, warnings=["other"])
    assert path.read_bytes() == first and os.listdir(tmp_path) == ["out.html"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxlife.InferenceWarning")
def test_results_are_matched_by_the_model_that_each_was_made_with():
    rows = {"time": [1, 2, 3, 5], "volts": [10, 20, 40, 50], "cause": ["a"] * 4}
    sample = jl.read(rows, covariates=["volts"], causes=["a", "none seen"])
    model = jl.Model("exponential", log_linear={"rate": "volts"}, fixed={"rate:volts": 0.01})
    fit, posterior = jl.fit(model, sample), jl.posterior(model, sample, "gamma(1,1)", draws=200)
    model.fixed["rate:volts"] = np.array(0.02)
    assert _same(posterior, fit) and not _same(posterior, jl.fit(model, sample))


def test_bad_arguments_are_refused(tmp_path):
    fit, path = complete_fit(), tmp_path / "out.html"
    for result, place, options, message in [
        (fit.sample, path, {}, "a fit or a study"),
        (fit, tmp_path, {}, "not a plain file"),
        (fit, tmp_path / "missing" / "out.html", {}, "folder does not exist"),
        (fit, None, {}, "must name a file"),
        (fit, path, {"command": "jaxlife fit"}, "list of words"),
        (fit, path, {"of": "b10"}, "jl.quantities"),
        (fit, path, {"bootstrap": jl.bootstrap(example_fit("first_failure"), 1000)}, "this fit"),
        (fit, path, {"posterior": exact_posterior()}, "model and sample"),
        (small_study(), path, {"of": jl.quantities.mean_life()}, "belong to a fit"),
        (small_study(), path, {"side": "lower"}, "belong to a fit"),
        (fit, path, {"title": 3}, "must be text"),
        (fit, path, {"goodness_of_fit": fit}, "jl.goodness_of_fit"),
        (fit, path, {"side": "left"}, "side"),
        (fit, path, {"intervals": "calibrated"}, "on this fit"),
    ]:
        with pytest.raises(jl.InputError, match=message):
            jl.report(result, place, **options)
    assert not os.listdir(tmp_path)


@pytest.mark.slow
def test_a_report_needs_no_pyplot(tmp_path):
    script = (
        "import sys, jaxlife as jl\n"
        "jl.report(jl.fit(jl.Model('exponential'), jl.datasets.relief_times()), sys.argv[1])\n"
        "sys.exit('matplotlib.pyplot' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, tmp_path / "out.html"], check=True)
    assert Document(tmp_path / "out.html").shows("Kaplan-Meier")


def findings(fit, of=None, posterior=None, level=0.95, side="both"):
    return " ".join(
        fit_findings(Subject(fit, of, Confidence(level, side), None), [], posterior, None)
    )


@pytest.mark.slow
@pytest.mark.parametrize(("side", "words"), [("lower", "least 2.39."), ("upper", "most 5.89.")])
def test_a_bound_is_rounded_to_its_safe_side(side, words):
    """The limits are the mean over x, where 4 (x - 1 - log x) = z^2 / 2."""
    fit, z = fit_of(jl.Model("exponential"), time=[1.0, 2, 4, 9]), stats.norm.ppf(0.9)
    x = -special.lambertw(-np.exp(-1 - z**2 / 8), -1 if side == "lower" else 0).real
    share = -np.expm1(-(2.398 if side == "lower" else 5.882) * x / 4)
    assert words in findings(fit, jl.quantities.quantile(share), level=0.9, side=side)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxlife.InferenceWarning")
def test_a_posterior_is_reported_by_its_median():
    """The rate is gamma(1, 1000), so the mean life has the median 1000 / log 2, and no mean."""
    fit = fit_of(jl.Model("exponential"), time=[999.0], status=0)
    posterior = jl.posterior(fit.model, fit.sample, "gamma(1,1)")
    said = findings(fit, jl.quantities.mean_life(), posterior).split("estimated at ")[1]
    assert float(said.split(".")[0].replace(",", "")) == pytest.approx(1443, abs=4 * 33)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxlife.InferenceWarning")
def test_findings_describe_unusual_data_truly():
    model = jl.Model("exponential")
    late = findings(fit_of(model, time=[101.0, 105], entry=100))
    assert "greatest age in the data is 105" in late and "longest time on test" not in late
    partial = findings(fit_of(model, time=[1.0, 2, 3], status=[1, 1, 0], line=["a", "a", "b"]))
    assert "failure rate of 0" in partial and "no maximum likelihood" not in partial
    fixed = findings(fit_of(jl.Model("exponential", fixed={"rate": 1}), time=[1.0]))
    assert "nothing was estimated" in fixed


@pytest.mark.slow
def test_many_settings_do_not_cost_the_probability_plot():
    rows = {"time": [90, 110, 20, 30], "volts": [10, 10, 20, 20]}
    model = jl.Model("exponential", log_linear={"rate": "volts"})
    fit = jl.fit(model, jl.read(rows, covariates=["volts"]))
    page = Page("", None)
    of = [jl.quantities.quantile(0.1, covariates={"volts": x}) for x in range(9)]
    FitPlots(page, Subject(fit, of, Confidence(0.95), None))._probability()
    assert "<figure" in page.html() and "room for 8 of the 9" in page.html()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxlife.InferenceWarning")
def test_a_bound_has_its_monte_carlo_error_unless_it_is_exact():
    def said(failures):
        rows = {"time": [100, 500], "status": [1, 0], "count": [failures, 22]}
        fit = jl.fit(jl.Model("exponential"), jl.read(rows, plan="type_i time=500"))
        of = jl.quantities.reliability(500)
        bound = fit.interval("calibrated", 0.9, side="lower", of=of)
        subject = Subject(fit, of, Confidence(0.9, "lower"), None)
        return " ".join(fit_findings(subject, [bound], None, None)), bound.table().lower_mc_se[0]

    assert "it is at least 90%. The limits are exact" in said(0)[0]
    words, error = said(1)
    assert f"%, with a Monte Carlo error of {100 * error:.1g}%." in words


@pytest.mark.parametrize(
    ("p_values", "named"),
    [
        ([0.3, 0.2, 0.18], ["Anderson-Darling"]),
        ([0.048, 0.2, 0.18], ["Anderson-Darling", "Kolmogorov-Smirnov"]),
        ([np.nan, 0.2, 0.01], ["Anderson-Darling", "Cramér-von"]),
        ([0.01, 0.01, np.nan], []),
    ],
)
def test_findings_name_a_test_of_fit_that_disagrees(p_values, named):
    said = _tests_of_fit(dict(zip(TESTS, p_values, strict=True)))
    assert [sentence.split()[1] for sentence in said] == named


@pytest.mark.slow
def test_a_stress_beside_a_factor_is_drawn_at_each_level_reported():
    rows = {"time": [90, 110, 20, 30], "volts": [10, 10, 20, 20], "maker": ["a<", "b"] * 2}
    model = jl.Model("exponential", log_linear={"rate": ["volts", "maker"]})
    fit = jl.fit(model, jl.read(rows, covariates=["volts", "maker"]))

    def drawn(of):
        page = Page("", None)
        FitPlots(page, Subject(fit, of, Confidence(0.95), None))._life_stress()
        return page.html()

    settings = [{"volts": volts, "maker": maker} for volts in (3, 5) for maker in ("a<", "b")]
    found = drawn([jl.quantities.quantile(0.1, covariates=x) for x in settings])
    assert found.count("<figure") == 2 and "For maker = a&lt;." in found
    assert "left out, since it needs a level of each factor" in drawn(None)


@pytest.mark.slow
def test_a_study_is_told_as_its_tables_have_it(written):
    plans = [jl.plans.progressive_ii(2 * n, [1] * n) for n in range(3, 12)]
    methods = [{"method": "mle", "intervals": ["wald"]}]
    study = jl.study(jl.Model("exponential"), [{"rate": 1}], plans, methods, 40, level=0.99)
    assert "withdraw 1 (10 times) survivors" in study.to_latex()
    said = plan_in_words(jl.plans.progressive_ii(19, "2,2,0*3,1*3,2,0"))
    assert "withdraw 2,2, then 0 (3 times), then 1 (3 times), then 2 survivors" in said
    page, table = written(study), study.table().query("measure == 'coverage'")
    short = (table.value + 2 * table.mc_se < 0.99).sum()
    assert f"In {short} of 9 cases, they fell short" in page.sections[""]
