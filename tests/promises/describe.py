"""Functions, objects, parsers and documents as facts: each a name with a dict of its aspects.

A fact says only what a user's program can rely on. It does not say where a class lives, whether an
attribute is a property, or whether an array is NumPy's or JAX's.
"""

import argparse
import inspect
import numbers
from collections.abc import Hashable, Mapping

import numpy as np

_PROTOCOLS = ("__call__", "__contains__", "__getitem__", "__iter__", "__len__", "_repr_html_")


def signature(function):
    """[name, kind, default] of each parameter. The default is its repr, or None if it has none."""
    return [
        [p.name, p.kind.name.lower(), None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def value(found):
    """None promises only that the name exists."""
    if inspect.isroutine(found):
        return {"signature": signature(found)}
    if isinstance(found, Mapping):
        return {"kind": "mapping", "keys": sorted(map(str, found))}
    if isinstance(found, str):
        return {"kind": "text"}
    if isinstance(found, list | tuple) and not hasattr(found, "_fields"):
        return {"kind": "sequence"}
    if isinstance(found, numbers.Number) or hasattr(found, "__array__"):
        return {"kind": "array" if np.ndim(found) else "number"}
    return {}


def members(name, found):
    """An object with its public methods and attributes, each of which is read."""
    protocols = [word for word in _PROTOCOLS if word in dir(type(found))]
    facts = {name: value(found) | {"supports": protocols + ["hash"] * isinstance(found, Hashable)}}
    inherited = dir(tuple) if isinstance(found, tuple) else ()
    for member in dir(found):
        if not member.startswith("_") and member not in inherited:
            facts[f"{name}.{member}"] = value(getattr(found, member))
    if callable(found):
        facts[name]["signature"] = signature(found)
    return facts


def flags(name, parser):
    """A command with its arguments and subcommands, which argparse lists only in `_actions`."""
    facts, required, positional = {}, [], []
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for word, command in action.choices.items():
                facts |= flags(f"{name} {word}", command)
            continue
        words = action.option_strings
        if not words:
            positional.append(action)
            words = [f"<argument {len(positional)}>"]
        if action.required:
            required.append(words)
        for word in words:
            facts[f"{name} {word}"] = {
                "default": repr(action.default),
                "nargs": action.nargs,
                "choices": None if action.choices is None else list(action.choices),
                "repeats": isinstance(action, argparse._AppendAction),
            }
    return facts | {name: {"required": required}}


def keys(name, document):
    """Every key of a JSON document, at any depth. The items of a list share the name `[]`."""
    facts = {name: {} if document is None else {"kind": value(document)["kind"]}}
    if isinstance(document, dict):
        parts = [(f"{name}.{key}", item) for key, item in document.items()]
    else:
        parts = [(f"{name}[]", item) for item in document] if isinstance(document, list) else []
    for part in parts:
        for key, fact in keys(*part).items():
            facts[key] = facts.get(key) or fact
    return facts
