"""Every result can be sent to another process."""

import functools
import importlib
import pickle
import pkgutil
import subprocess
import sys

import numpy as np
import pytest

import jaxlife as jl
from jaxlife._base.display import Result
from tests.studies.support import MODEL, PLAN, run

pytestmark = pytest.mark.filterwarnings("ignore::jaxlife.InferenceWarning")


def test_a_bootstrap_can_be_sent_to_another_process():
    boot = jl.bootstrap(jl.fit(jl.Model("exponential"), jl.read([1.0, 2, 4])), 200)
    assert pickle.loads(pickle.dumps(boot)).table().equals(boot.table())


@functools.cache
def results():
    """Finished figures need no code, so a quantity may be a lambda, which pickle refuses."""
    sample, truth = jl.read([1.0, 2, 4]), {"rate": 1}
    own = jl.quantities.function(lambda p: 1 / p["rate"].sum(), constraint="positive")
    fit, null = jl.fit(jl.Model("weibull"), sample), jl.fit(MODEL, sample)
    boot, post = jl.bootstrap(null, 200), jl.posterior(MODEL, sample, "gamma(1,1)")
    design = {"of": own, "check_mle": False}
    return [
        *(sample, fit, null, boot, post, run(of=own)),
        *(null.estimate(own), null.interval(of=own), boot.interval(of=own)),
        *(post.mean(of=own), post.diagnostics(of=own)),
        *(jl.sandwich(null, of=own), jl.influence(null, of=own)),
        *(jl.kaplan_meier(sample), jl.compare(sample, ["exponential"])),
        *(jl.goodness_of_fit(null, 50), jl.likelihood_ratio_test(null, fit, 0)),
        jl.predict_failure_time(null, age=0, replications=50),
        jl.evaluate_plan(MODEL, truth, PLAN, **design),
        jl.optimal_plan(MODEL, truth, plan=[PLAN], **design),
        jl.minimum_units(MODEL, truth, PLAN, max_se=0.3, **design),
        jl.demonstration_test(0.9, 0.9),
        jl.posterior(MODEL, sample, "gamma(1,1)", approximation="lindley"),
    ]


@pytest.mark.slow
def test_every_kind_of_result_is_tried():
    def leaves(kind):
        below = [x for x in kind.__subclasses__() if x.__module__.startswith("jaxlife.")]
        return {leaf for x in below for leaf in leaves(x)} or {kind}

    for module in pkgutil.walk_packages(jl.__path__, "jaxlife."):
        if module.name != "jaxlife.__main__":
            importlib.import_module(module.name)
    assert not leaves(Result) - set(map(type, results()))


@pytest.mark.slow
def test_every_result_is_the_same_in_a_new_process():
    script = """
import pickle, sys
results, fit, boot, post, estimator = pickle.load(sys.stdin.buffer)
further = fit.interval(), boot.interval("bca"), post.interval("hpd"), fit.distribution()
texts = [(repr(x), x.table().to_csv()) for x in results], list(map(repr, further))
pickle.dump((texts, float(estimator()["rate"].sum())), sys.stdout.buffer)
"""
    fit, boot, post = results()[2:5]
    sent = pickle.dumps((results(), fit, boot, post, jl.estimator(fit)))
    done = subprocess.run([sys.executable, "-c", script], input=sent, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    (texts, further), rate = pickle.loads(done.stdout)
    assert texts == [(repr(x), x.table().to_csv()) for x in results()]
    here = fit.interval(), boot.interval("bca"), post.interval("hpd"), fit.distribution()
    assert further == list(map(repr, here))
    assert rate == pytest.approx(3 / 7)
    assert pickle.loads(pickle.dumps(here[-1])).survival(7) == pytest.approx(np.exp(-3))
