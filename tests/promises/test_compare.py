"""The comparison finds what would break a program, and lets additions pass."""

import argparse
import types

import pytest

import jaxlife as jl
from tests.promises import describe, names
from tests.promises.compare import breaks


def function(found):
    return {"f": describe.value(found)}


@pytest.mark.parametrize(
    ("changed", "reason"),
    [
        (lambda a, b=2, *, c=2: 0, "b was 1 by default, is 2"),
        (lambda a, b, *, c=2: 0, "b was 1 by default, is required"),
        (lambda a, b=1, *, c=2, d: 0, "now needs d"),
        (lambda a, b=1: 0, "lost c"),
        (lambda a, d=0, b=1, *, c=2: 0, "b has moved"),
        (lambda a, *, b=1, c=2: 0, "b was positional_or_keyword, is keyword_only"),
        (lambda a, /, b=1, *, c=2: 0, "a was positional_or_keyword, is positional_only"),
    ],
)
def test_a_changed_signature_is_found(changed, reason):
    recorded = function(lambda a, b=1, *, c=2: 0)
    assert breaks(recorded, function(changed)) == [f"f: signature: {reason}"]


def test_starred_parameters_may_be_renamed_but_not_lost():
    recorded = function(lambda a, /, *rules, **options: 0)
    assert breaks(recorded, function(lambda x, /, *more, **named: 0)) == []
    assert breaks(recorded, function(lambda a, /, *rules: 0)) == ["f: signature: lost options"]


def test_a_wider_signature_passes():
    def wider(a: int = 0, b: float = 1, c=2, d=3, *, e=4, **more) -> None: ...

    assert breaks(function(lambda a, b=1, *, c=2: 0), function(wider)) == []


def test_a_name_removed_from_the_package_is_found(monkeypatch):
    recorded = names.facts()
    monkeypatch.setattr(jl.plans, "__all__", [n for n in jl.plans.__all__ if n != "type_ii"])
    assert breaks(recorded, names.facts()) == ["jl.plans.type_ii is gone"]


def test_a_lost_or_changed_member_is_found():
    def result(**members):
        return describe.members("fit", types.SimpleNamespace(**members))

    recorded = result(aic=1.0, se={"a": 1})
    assert breaks(recorded, result(aic=2, se={"a": 1, "b": 2}, bic=3)) == []
    assert breaks(recorded, result(se={"b": 1})) == ["fit.aic is gone", "fit.se: keys: lost a"]
    assert breaks(recorded, result(aic=lambda: 1, se={"a": 1})) == ["fit.aic: has no kind any more"]


def command(**flags):
    parser = argparse.ArgumentParser()
    fit = parser.add_subparsers().add_parser("fit")
    for name, options in flags.items():
        fit.add_argument(f"--{name}", **options)
    return describe.flags("jaxlife", parser)


BY = {"choices": ["aic", "bic"], "default": "aic"}


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ({"by": BY | {"choices": ["aic", "bic", "dic"]}, "more": {}}, []),
        ({}, ["jaxlife fit --by is gone"]),
        ({"by": BY | {"default": "bic"}}, ["jaxlife fit --by: default: was 'aic', is 'bic'"]),
        ({"by": BY | {"choices": ["aic"]}}, ["jaxlife fit --by: choices: lost bic"]),
        ({"by": BY | {"nargs": 2}}, ["jaxlife fit --by: nargs: was None, is 2"]),
        ({"by": BY, "more": {"required": True}}, ["jaxlife fit: required: now needs --more"]),
    ],
)
def test_flags(flags, expected):
    assert breaks(command(by=BY), command(**flags)) == expected


@pytest.mark.parametrize(
    ("document", "expected"),
    [
        ({"rows": [{"se": 2, "line": "A", "new": 1}], "new": 1}, []),
        ({"rows": [{"line": None}]}, ["out.rows[].se is gone"]),
        ({"rows": [{"se": "1", "line": None}]}, ["out.rows[].se: kind: was number, is text"]),
    ],
)
def test_json_keys(document, expected):
    recorded = describe.keys("out", {"rows": [{"se": None}, {"se": 0.5, "line": None}]})
    assert breaks(recorded, describe.keys("out", document)) == expected


@pytest.mark.parametrize(("columns", "count"), [("abc", 0), ("a", 1), ("ba", 1)])
def test_columns_may_be_added_but_not_lost_or_swapped(columns, count):
    assert len(breaks({"t": {"columns": ["a", "b"]}}, {"t": {"columns": list(columns)}})) == count
