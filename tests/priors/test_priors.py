"""Prior objects, their text, and which parameter gets which."""

import contextlib
import pickle

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import jaxlife as jl
from jaxlife._base import limits
from jaxlife._base.wrapper import unwrap
from jaxlife._numerics.transforms import Range
from jaxlife._priors.bind import bind
from jaxlife._priors.text import parse_prior, parse_rule
from jaxlife.priors import Flat, Gamma, Joint, LogDensity, LogFlat, LogNormal, Normal, Uniform

BURR = unwrap(jl.Model("burr12", by={"c": "line"})).layout(("a", "b"), ("x", "y"), ())
LOGNORMAL = unwrap(jl.Model("lognormal")).layout((None,), (None,), ())
A, B, C, D = (Gamma(shape, 1) for shape in (1, 2, 3, 4))


def assigned(spec, layout=BURR):
    return dict(zip(map(str, layout.labels), bind(spec, layout).priors, strict=True))


@pytest.mark.parametrize(
    ("prior", "expected"),
    [
        (Gamma(2.5, 0.3), stats.gamma(2.5, scale=1 / 0.3).logpdf),
        (LogNormal(0.4, 1.7), stats.lognorm(1.7, scale=np.exp(0.4)).logpdf),
        (Normal(-1, 2), stats.norm(-1, 2).logpdf),
        (Uniform(0, 9), stats.uniform(0, 9).logpdf),
        (LogFlat(), stats.loguniform(0.01, 10).logpdf),
        (Flat(), np.zeros_like),
        (LogDensity(lambda x: -jnp.log1p(x**2)), stats.cauchy.logpdf),
    ],
    ids=["gamma", "lognormal", "normal", "uniform", "log_flat", "flat", "own"],
)
def test_densities_match_scipy_up_to_a_constant(prior, expected):
    x = np.array([0.1, 1.3, 7.0])
    gap = prior._formula()(x, np.log(x), *(prior._numbers() or (0, 0))) - expected(x)
    assert np.ptp(np.asarray(gap)) < 1e-13


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Gamma(0, 1), "shape of a gamma prior must be above 0"),
        (lambda: Gamma(1, np.nan), "rate of a gamma prior must be a finite"),
        (lambda: Gamma("1", 1), "finite number"),
        (lambda: Normal(0, -1), "sigma of a normal"),
        (lambda: LogNormal(np.inf, 1), "mu of a lognormal"),
        (lambda: Uniform(2, 2), "lower limit below"),
        (lambda: Joint(3), "takes a function"),
    ],
)
def test_bad_numbers_are_refused(make, message):
    with pytest.raises(jl.InputError, match=message):
        make()


def test_text_gives_the_same_priors():
    assert parse_rule(" Gamma( 1e-4 , .5 ) ") == ("*", Gamma(0.0001, 0.5))
    assert parse_rule("k[germ-free,a=b] = normal(-1,+2.)") == ("k[germ-free,a=b]", Normal(-1, 2))
    assert parse_prior("log_flat") == parse_prior("log_flat()") == LogFlat()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("gama(1,1)", "Did you mean 'gamma'"),
        ("gamma", r"Write gamma\(shape,rate\)"),
        ("gamma(1)", "Cannot read"),
        ("gamma(1,2,3)", "Cannot read"),
        ("gamma(1,2", "Cannot read"),
        ("gamma(1,2)x", "Cannot read"),
        ("gamma(1+1,2)", "Cannot read"),
        ("gamma(nan,2)", "Cannot read"),
        ("gamma(1e999,2)", "finite"),
        ("gamma(shape=1,rate=2)", "unnamed"),
        ("=gamma(1,2)", "Cannot read"),
        ("flat(1)", "Write flat"),
        ("", "Unknown prior"),
        pytest.param("gamma(" + "1" * (limits.TEXT - 20) + "x,1)", "Cannot read", id="long"),
        pytest.param(" " * limits.TEXT + "flat", "past the limit", id="too long"),
    ],
)
def test_bad_text_is_refused(text, message):
    with pytest.raises(jl.InputError, match=message):
        parse_rule(text)


positive = st.floats(1e-300, 1e300)


@given(st.sampled_from([Gamma, Normal, LogNormal]), positive, positive)
def test_a_prior_reads_back_from_its_text(kind, first, second):
    assert parse_prior(str(kind(first, second))) == kind(first, second)


PIECES = ["gamma", "uniform", "flat", "gamma(1,2)", "k[a,x]", "1e400", *"ck*=(),[]-+.e012 \0٣"]


@settings(max_examples=400)
@given(st.lists(st.sampled_from(PIECES), max_size=9).map("".join) | st.text(max_size=30))
def test_any_text_gives_a_prior_or_an_input_error(text):
    with contextlib.suppress(jl.InputError):
        assert np.isfinite(bind(["lognormal(0,1)", text], BURR).numbers).all()


def test_the_closest_rule_wins_in_any_order():
    rules = ["gamma(1,1)", "k=gamma(2,1)", "k[*,y]=gamma(3,1)", "k[b, y]=gamma(4,1)"]
    expected = {"c[a]": A, "k[a,x]": B, "k[a,y]": C, "c[b]": A, "k[b,x]": B, "k[b,y]": D}
    assert assigned(rules) == assigned(rules[::-1]) == expected
    assert assigned({"*": A, "k": "gamma(2,1)", "k[*,y]": C, "k[b,y]": D}) == expected
    assert assigned({"c": A, "k": [[B, C], [B, D]]}) == expected


def test_lists_skip_fixed_elements_and_axes_of_length_one():
    layout = unwrap(jl.Model("burr12", fixed={"c": [1, np.nan]})).layout(("a", "b"), (None,), ())
    assert assigned({"c": [A, B], "k": [C, D]}, layout) == {"k[a]": C, "c[b]": B, "k[b]": D}


def test_labels_may_hold_any_character():
    layout = unwrap(jl.Model("exponential")).layout(("a,]", "x=(1"), (None,), ())
    found = assigned(["rate[a,]]=gamma(1,1)", "rate[x=(1]=gamma(2,1)"], layout)
    assert list(found.values()) == [A, B]


def test_a_regressions_arrays_are_named_whole_or_by_element():
    model = jl.Regression("exponential", lambda p, unit: {"rate": 1.0}, {"b": [0.0, 0.0], "s": 0})
    layout = unwrap(model).layout((None,), (None,), ())
    found = assigned({"b": Flat(), "b[1]": Normal(0, 1), "s": A}, layout)
    assert found == {"b[0]": Flat(), "b[1]": Normal(0, 1), "s": A}


@pytest.mark.parametrize(
    ("spec", "layout", "message"),
    [
        ({"c": A}, BURR, r"No prior is given for k\[a,x\]"),
        ([], BURR, "No prior is given"),
        (None, BURR, "Expected a prior"),
        (Gamma, BURR, "Expected a prior"),
        ({"*": A, "kk": B}, BURR, "Did you mean 'k'"),
        ({"*": A, "k[a,z]": B}, BURR, "Unknown free parameter"),
        ({"*": A, 3: B}, BURR, "Unknown free parameter"),
        ([A, B], BURR, "two priors"),
        ({"*": A, "k[a,*]": B, "k[*,x]": C}, BURR, r"k\[a,x\] gets two priors"),
        ({"c": A, "k": [A, B]}, BURR, r"shape \(2, 2\)"),
        ({"*": [A, B]}, BURR, "not a list"),
        ({"*": Joint(sum)}, BURR, "alone, or in a list"),
        (Uniform(-2, 0), BURR, "no mass"),
        (Flat(), BURR, "Use log_flat"),
        (A, LOGNORMAL, "mu can be negative"),
        ({"mu": LogFlat(), "sigma": A}, LOGNORMAL, "mu can be negative"),
        (LogDensity(lambda x: 0.0 if x > 1 else 1.0), BURR, "could not be traced"),
        (Joint(lambda p: p["shape"]), BURR, "could not be traced"),
        (Joint(lambda p: -p["c"]), BURR, "must return one number"),
    ],
)
def test_a_prior_that_does_not_fit_the_model_is_refused(spec, layout, message):
    with pytest.raises(jl.InputError, match=message):
        bind(spec, layout)


def test_a_prior_narrows_a_range_and_never_widens_it():
    bound = bind({"mu": A, "sigma": Uniform(-1, 3)}, LOGNORMAL)
    assert bound.ranges == (Range(0.0), Range(0.0, 3.0))
    assert not bound.improper.any()
    assert bind({"mu": Flat(), "sigma": LogFlat()}, LOGNORMAL).improper.all()


def test_a_bound_prior_travels_and_its_numbers_are_data():
    bound = bind({"c": Normal(1, 2), "k": A, "k[b,y]": B}, BURR)
    assert pickle.loads(pickle.dumps(bound)) == bound == bind(str(bound).split("; "), BURR)
    assert bound.static == bind({"c": Normal(0, 1), "k": LogFlat()}, BURR).static
