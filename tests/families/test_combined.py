"""Families that are made from others, as distributions and as text."""

import pickle

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import jaxlife as jl
from jaxlife._families.registry import as_family, split_families, traced_family
from jaxlife.families import cure, mixture, scaled, threshold
from tests.families.test_families import differences, law_of, unconstrained

# Each family's survival function, and values of its parameters.
SURVIVALS = {
    "scaled(chen)": (lambda t, a, r, s: mp.exp(-r * mp.expm1((t / s) ** a)), (0.8, 0.3, 4)),
    "cure(weibull)": (lambda t, a, s, c: c + (1 - c) * mp.exp(-((t / s) ** a)), (1.7, 3, 0.2)),
    "threshold(weibull)": (lambda t, a, s, g: mp.exp(-(((t - g) / s) ** a)), (1.7, 3, 1e-9)),
    "pareto": (lambda t, a, g: (g / t) ** a, (1.7, 1e-9)),
    "mixture(exponential, loglogistic)": (
        lambda t, r, a, s, w: w * mp.exp(-r * t) + (1 - w) / (1 + (t / s) ** a),
        (2, 3, 5, 0.3),
    ),
    "cure(mixture(rayleigh, exponential))": (
        lambda t, a, b, w, c: c + (1 - c) * (w * mp.exp(-a * t * t) + (1 - w) * mp.exp(-b * t)),
        (0.01, 0.5, 0.6, 1e-6),
    ),
}


@pytest.mark.parametrize(
    "name", [x if "cure(m" not in x else pytest.param(x, marks=pytest.mark.slow) for x in SURVIVALS]
)
def test_value_gradient_and_hessian_hold_in_both_tails(name):
    formula, values = SURVIVALS[name]
    theta, rules = unconstrained(name, values), as_family(name).parameters.values()

    def true(x, point):
        pairs = zip(rules, point, strict=True)
        values = [1 / (1 + mp.exp(-y)) if rule == "unit" else mp.exp(y) for rule, y in pairs]
        step = mp.mpf(10) ** -40
        early, late = (-mp.log(formula(mp.exp(x + sign * step), *values)) for sign in (-1, 1))
        return np.array([(early + late) / 2, mp.log((late - early) / (2 * step)) - x])

    def ours(theta, x):
        law = law_of(name, theta)
        return jnp.stack([law.cumulative_hazard(x), law.log_hazard(x)])

    slope = jax.jacfwd(ours)
    kernel = jax.jit(lambda *x: (ours(*x), slope(*x).T, jax.jacfwd(slope)(*x).T))
    for x in np.log([2e-9, 1e-3, 1, 6, 50]):
        with mp.workdps(200):
            truth = differences(lambda point, x=x: true(mp.mpf(x), point), theta)
        for found, value in zip(kernel(theta, x), truth, strict=True):
            size = np.abs(value).reshape(-1, 2).max(0) + np.array([truth[0][0], 1.0])
            assert (np.abs(found - value) <= 1e-10 * size).all(), (x, found, value)


def test_a_threshold_shifts_the_distribution():
    ours = jl.Distribution(threshold("weibull"), shape=1.5, scale=2, threshold=10)
    theirs, times = stats.weibull_min(1.5, 10, 2), [0, 3, 10, 10.001, 12, 30]
    np.testing.assert_allclose(ours.cdf(times), theirs.cdf(times), rtol=1e-10)
    np.testing.assert_allclose(ours.density(times), theirs.pdf(times), rtol=1e-10, atol=1e-40)
    np.testing.assert_allclose(ours.quantile([1e-9, 0.5]), theirs.ppf([1e-9, 0.5]), rtol=1e-13)
    assert ours.mean() == pytest.approx(theirs.mean(), rel=1e-10)


def test_the_pareto_is_scipys():
    ours, theirs = jl.Distribution("pareto", shape=2.5, threshold=3), stats.pareto(2.5, scale=3)
    times = [0, 2, 3, 4, 1e9]
    np.testing.assert_allclose(ours.density(times), theirs.pdf(times), rtol=1e-12)
    np.testing.assert_allclose(ours.quantile([1e-9, 0.5]), theirs.ppf([1e-9, 0.5]), rtol=1e-13)
    assert [ours.mean(), ours.moment(3)] == [pytest.approx(theirs.mean(), rel=1e-10), np.inf]


@settings(max_examples=30)
@given(st.floats(1e-6, 1 - 1e-6), st.floats(1e-12, 1 - 1e-6))
def test_a_cured_share_is_never_reached(cured, share):
    law = jl.Distribution(cure("exponential"), rate=2, cured=cured)
    true = -np.log1p(-share) / 2
    assert law.quantile(share * (1 - cured)) == pytest.approx(true, rel=1e-7)
    assert law.quantile(1 - cured * 0.99) == np.inf


@pytest.mark.slow
def test_the_mean_of_components_far_apart():
    values = {"shape_1": 20, "scale_1": 1, "shape_2": 9, "scale_2": 1e3, "weight": 0.7}
    true = 0.7 * special.gamma(1.05) + 300 * special.gamma(1 + 1 / 9)
    law = jl.Distribution("mixture(weibull, weibull)", **values)
    assert law.mean() == pytest.approx(true, rel=1e-10)
    assert law.cdf(law.quantile([0.3, 0.71])) == pytest.approx([0.3, 0.71], rel=1e-12)
    assert jl.Distribution(cure(law.family), **values, cured=0.1).mean() == np.inf


def test_parts_may_be_a_users_own_or_have_a_support_that_ends():
    class Mine(jl.Family):
        parameters = {"rate": "positive"}

        def cdf(self, t, rate):
            return 1 - jnp.exp(-rate * t)

    law = jl.Distribution(mixture(Mine, "kumaraswamy"), rate_1=2, a_2=1, b_2=3, weight=0.25)
    times = np.array([0.5, 1, 200])
    true = 0.5 * np.exp(-2 * times) + 2.25 * np.maximum(1 - times, 0) ** 2
    np.testing.assert_allclose(law.density(times), true, rtol=1e-12)


NAMES = st.recursive(
    st.sampled_from(["weibull", "chen"]),
    lambda part: st.tuples(part, part).map(lambda pair: f"mixture(cure({pair[0]}), {pair[1]})"),
    max_leaves=4,
)


@given(st.lists(NAMES, min_size=1, max_size=3))
def test_a_name_reads_back_as_its_family(names):
    assert split_families(",".join(names)) == names
    assert as_family(names[0].upper().replace(",", " ,")).name == names[0]


def test_text_and_functions_give_the_same_family():
    family = mixture(threshold(jl.families.Weibull), scaled("chen"))
    assert family == as_family("mixture(threshold(weibull),scaled(chen))") != cure("weibull")
    assert list(family.parameters) == [
        *("shape_1", "scale_1", "threshold_1", "shape_2", "rate_2", "scale_2", "weight")
    ]
    assert pickle.loads(pickle.dumps(traced_family(family))) == traced_family(family)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("cure", r"as in 'cure\(weibull\)'"),
        ("cure(weibull", "Cannot read"),
        ("cure(weibull))", "Cannot read"),
        ("cure(weibull,)", "Cannot read"),
        ("mixture(weibull)", r"as in 'mixture\(weibull, weibull\)'"),
        ("cured(weibull)", "Did you mean 'cure'"),
        ("cure(weibul)", "Did you mean 'weibull'"),
        ("cure(" * 500 + "weibull" + ")" * 500, "at most 12 times"),
        ("scaled(weibull)", "two parameters called scale"),
        ("threshold(pareto)", "two parameters called threshold"),
        ("scaled(pareto)", "Scale the family first"),
        ("threshold(kumaraswamy)", "no unit lives to time 1"),
    ],
    ids=lambda x: x[:20],
)
def test_a_combination_that_makes_no_sense_is_refused(text, words):
    with pytest.raises(jl.InputError, match=words):
        jl.Model(text)


@pytest.mark.slow
def test_the_command_line_and_a_study_file_take_the_text(command, tmp_path):
    (data := tmp_path / "data.csv").write_text("time,status,count\n1,1,2\n5,1,2\n500,0,16\n")
    status, output, _ = command("compare", data, "--family", "exponential,cure(exponential)")
    assert status == 0 and output.index("cure(exponential)") < output.index("\nexponential")
    (study := tmp_path / "study.toml").write_text(
        'family = "cure(exponential)"\ntruth = {rate = 1, cured = 0.3}\nreplications = 20\n'
        'plans = ["type_i units=50 time=8"]\n'
    )
    status, output, _ = command("study", study, "--out", tmp_path / "results")
    assert status == 0 and "cured" in (tmp_path / "results" / "results.csv").read_text()
