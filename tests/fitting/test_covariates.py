"""The origin and the unit of a covariate change nothing but the reported coefficients."""

import numpy as np
import pytest
from scipy import optimize, stats

import jaxlife as jl

q = jl.quantities
X = np.repeat([-1.0, 0, 1, 2], 10)
T = 100 * np.exp(0.5 * (X + 1)) * np.random.default_rng(0).weibull(2, 40)
MODEL = jl.Model("weibull", log_linear={"scale": "x"})
pytestmark = pytest.mark.filterwarnings("ignore:Where every covariate is 0")


def one(value):
    return float(np.ravel(value)[0])


def fit(x, model=MODEL, **more):
    columns = {"x": x, **{name: more[name] for name in more.keys() - {"line"}}}
    return jl.fit(model, jl.read({"time": T, **columns, **more}, covariates=list(columns)))


def loss(shape, intercept, slope):
    z = shape * (np.log(T) - intercept - slope * X)
    return (np.exp(z) - z - np.log(shape / T)).sum()


def test_a_calendar_year_is_an_ordinary_covariate():
    with pytest.warns(jl.InferenceWarning, match="scale is beyond the range"):
        raw = fit(X + 2020)
    assert raw.status == "converged"
    limits = [
        found.interval("profile", of=q.quantile(0.1, covariates={"x": x})).lower
        for found, x in ((raw, 2022), (fit(X), 2))
    ]
    assert limits[0] == pytest.approx(limits[1], rel=1e-5)


@pytest.mark.parametrize(("origin", "unit"), [(2020, 1), (0, 1e-12), (1e9, 1), (-3e15, 1e14)])
def test_origin_and_unit_change_nothing(origin, unit):
    def figures(origin, unit):
        found, life = fit(origin + unit * X), q.quantile(0.1, covariates={"x": origin + 3 * unit})
        limits, boot = found.interval("profile"), jl.bootstrap(found, 200)
        slopes = [unit * x["scale:x"] for x in (found.params, found.se, limits)]
        errors = [found.estimate(life).se, jl.sandwich(found, of=life).se]
        ends = [limits["shape"], boot.interval("studentized", of=life).lower]
        return np.concatenate([found.log_likelihood, *slopes, *errors, *ends], None)

    np.testing.assert_allclose(figures(origin, unit), figures(0, 1), rtol=1e-6)


def test_the_reported_coefficients_are_those_of_the_covariate_as_given():
    found = fit(X)
    best = optimize.minimize(lambda z: loss(*z), [2, 5, 0.5], method="Nelder-Mead", tol=1e-12)
    shape, scale, slope = estimate = np.array([one(x) for x in found.params.values()])
    np.testing.assert_allclose([shape, np.log(scale), slope], best.x, rtol=1e-6)

    def natural(x):
        return loss(x[0], np.log(x[1]), x[2])

    steps = np.diag(1e-4 * estimate)
    information = np.array(
        [
            [
                sum(i * j * natural(estimate + i * a + j * b) for i in (-1, 1) for j in (-1, 1))
                / (4 * a.sum() * b.sum())
                for a in steps
            ]
            for b in steps
        ]
    )
    np.testing.assert_allclose(found.information, information, rtol=1e-4)
    np.testing.assert_allclose(found.covariance, np.linalg.inv(information), rtol=1e-4)
    np.testing.assert_allclose(found.table()["se"] ** 2, found.covariance.diagonal())
    for end in np.log(found.interval("profile")["scale"]).ravel():
        held = optimize.minimize(lambda z, end=end: loss(z[0], end, z[1]), [2, 0.5])
        assert held.fun - best.fun == pytest.approx(1.959964**2 / 2, abs=1e-5)
    ratio = found.estimate(q.function(lambda p: p["scale"] / p["scale:x"]))
    assert one(ratio.estimate) == pytest.approx(scale / slope)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "free"),
    [
        ({"fixed": {"scale:x": 0.5}}, lambda z: (z[0], z[1], 0.5)),
        ({"fixed": {"scale": 150}}, lambda z: (z[0], np.log(150), z[1])),
        ({"by": {"scale:x": "line"}}, lambda z: (z[0], z[1], np.tile(z[2:], 20))),
        ({"by": {"scale": "line", "scale:x": "none"}}, lambda z: (z[0], np.tile(z[1:3], 20), z[3])),
    ],
)
def test_fixed_and_shared_coefficients(options, free):
    by = {"shape": "none", "scale": "none"} | options.get("by", {})
    model = jl.Model("weibull", log_linear={"scale": "x"}, **{**options, "by": by})
    found = fit(X, model, line=["a", "b"] * 20)
    start = [2, *[5 if x == "scale" else 0.5 for x in sorted(found.table()["parameter"])[:-1]]]
    best = optimize.minimize(lambda z: loss(*free(z)), start)
    assert found.log_likelihood == pytest.approx(-best.fun, abs=1e-6)
    assert model.log_likelihood(found.params, found.sample) == pytest.approx(-best.fun, abs=1e-6)


@pytest.mark.parametrize(
    ("terms", "columns", "named"),
    [
        (["x", "y"], {"y": 32 + 1.8 * X}, "y"),
        (["y", "x"], {"y": np.full(40, 0.1)}, "y"),
        (["x", "y", "z"], {"y": X**2, "z": X**2 - X / 3}, "z"),
        (["y", "x"], {"y": np.where(X > 0, "new", "old"), "line": X}, "y=old"),
    ],
)
def test_a_redundant_covariate_is_named(terms, columns, named):
    model = jl.Model("weibull", log_linear={"scale": terms})
    with pytest.warns(jl.InferenceWarning, match=f"the term {named} is redundant"):
        assert fit(X, model, **columns).status == "no_mle"


@pytest.mark.slow
def test_a_study_of_calendar_years_keeps_every_replication():
    """In some of them the scale in the year 0 is beyond the range of floats."""

    def table(origin):
        truth = {"shape": 2, "scale": np.exp(-0.3 * origin), "scale:x": 0.3}
        methods = ["mle", {"method": "bootstrap", "replications": 100, "intervals": ["bca"]}]
        life = q.quantile(0.1, covariates={"x": origin + 3})
        plan, units = jl.plans.complete(40), {"x": origin + X}
        return jl.study(MODEL, truth, plan, methods, 20, of=life, covariates=units).table()

    raw, centred = table(2020), table(0)
    assert (raw.used == 20).all()
    np.testing.assert_allclose(raw.value, centred.value, rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "names", "law"),
    [
        ("lognormal", ["sigma", "mu"], stats.lognorm),
        ("inverse_weibull", ["shape", "scale"], stats.invweibull),
        ("birnbaum_saunders", ["shape", "scale"], stats.fatiguelife),
    ],
)
def test_inspected_lines_that_are_tight_and_far_apart(family, names, law):
    line = np.repeat([0, 1], 10)
    lower = np.floor(100 + 4 * np.random.default_rng(1).normal(size=20)) * 1000.0**line
    upper = lower + 1000.0**line

    def loss(x):
        life = law(np.exp(x[0]), scale=np.exp(x[1] + x[2] * line))
        return -np.log(life.cdf(upper) - life.cdf(lower) + 1e-300).sum()

    tight = 3 if family == "inverse_weibull" else -3
    best = optimize.minimize(
        loss, [tight, 4.6, 6.9], method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-10}
    )
    by = dict.fromkeys([*names, f"{names[1]}:x"], "none")
    sample = jl.read(
        {"time": lower, "time_upper": upper, "line": line, "x": line}, covariates=["x"]
    )
    fit = jl.fit(jl.Model(family, log_linear={names[1]: "x"}, by=by), sample)
    assert fit.status == "converged" and fit.log_likelihood == pytest.approx(-best.fun, abs=1e-7)
