"""Every public function has an example in its docstring, and the example is true."""

import doctest
import inspect

import matplotlib
import matplotlib.pyplot as plt
import pytest

import jaxlife as jl

MODULES = [jl, *(x for name in jl.__all__ if inspect.ismodule(x := getattr(jl, name)))]
PUBLIC = {f"{m.__name__}.{name}": getattr(m, name) for m in MODULES for name in m.__all__}
SHOWN = {
    name: x
    for name, x in PUBLIC.items()
    if inspect.isfunction(x) or (inspect.isclass(x) and ">>>" in (x.__doc__ or ""))
}


def test_every_function_has_an_example():
    assert {"jaxlife.fit", "jaxlife.plans.type_i"} < set(SHOWN)
    assert [name for name, x in SHOWN.items() if ">>>" not in x.__doc__] == []


@pytest.mark.slow
@pytest.mark.filterwarnings("error::jaxlife.InferenceWarning")
@pytest.mark.parametrize("name", SHOWN)
def test_an_example_runs(name, tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    test = doctest.DocTestParser().get_doctest(SHOWN[name].__doc__, {"jl": jl}, name, None, 0)
    assert doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(test).failed == 0
    plt.close("all")
