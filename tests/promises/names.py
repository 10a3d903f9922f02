"""The public names, with their signatures, and an object of each public class."""

import inspect

import jaxlife as jl
from tests.promises import describe

_FAMILY_CONSTANTS = ("name", "parameters", "multiplier", "max_time")


def public(module=jl, prefix="jl"):
    """Everything in `__all__`, and in that of the modules there."""
    found = {}
    for name in module.__all__:
        item = found[f"{prefix}.{name}"] = getattr(module, name)
        if inspect.ismodule(item):
            found |= public(item, f"{prefix}.{name}")
    return found


def _examples():
    """Objects of the classes whose constructors need arguments."""
    made = [
        jl.Distribution("weibull", shape=2, scale=10),
        jl.Model("weibull", by={"shape": "line"}, fixed={"scale": 2}),
        jl.Plan(10, jl.plans.at_failure(5), jl.plans.withdraw_at_failures([1, 1])),
        jl.Regression("exponential", lambda params, unit: params, {"rate": 1.0}),
        jl.datasets.relief_two_lines(),
        jl.priors.Gamma(2, 1),
        jl.priors.Joint(lambda params: 0.0),
        jl.priors.LogDensity(lambda x: -x),
        jl.priors.LogNormal(0, 1),
        jl.priors.Normal(0, 1),
        jl.priors.Uniform(0, 1),
    ]
    return {type(example): example for example in made}


def _class(name, kind, names, examples):
    bases = [other for other, base in names.items() if base in kind.__mro__[1:]]
    bases += [base.__name__ for base in kind.__mro__[1:-1] if base.__module__ == "builtins"]
    fact = {"bases": bases}
    if issubclass(kind, BaseException):
        return {name: fact}
    if kind is not jl.Sample:  # whose constructor is documented as private
        fact["signature"] = describe.signature(kind)
    if issubclass(kind, jl.Family):
        constants = {word: getattr(kind, word) for word in _FAMILY_CONSTANTS}
        constants["parameters"] = dict(kind.parameters)
        fact |= {word: repr(constant) for word, constant in constants.items()}
    example = examples[kind] if kind in examples else kind()
    return {name: fact} | describe.members(f"{name}()", example)


def facts():
    names, examples = public(), _examples()
    found = {"jl.__version__": describe.value(jl.__version__)}
    for name, item in names.items():
        if inspect.isclass(item):
            found |= _class(name, item, names, examples)
        else:
            found[name] = {"signature": describe.signature(item)} if callable(item) else {}
    return found
