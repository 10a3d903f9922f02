"""A study file: TOML that is parsed and checked, and never evaluated."""

import os
import tomllib
from typing import Any

from jaxlife._base import limits
from jaxlife._base.errors import InputError, quoted
from jaxlife._io.encoding import decode
from jaxlife._model.model import Model
from jaxlife._studies.entries import known_keys, within

_MODEL = ("family", "by", "fixed", "log_linear", "stress_model")
_PASSED_ON = ("truth", "plans", "methods", "replications", "of", "level", "causes", "covariates")
_DEEPEST = 12


def _model(table: dict[str, Any]) -> Model:
    return Model(table["family"], **{key: table[key] for key in _MODEL[1:] if key in table})


def _too_deep(node: Any, depth: int = 0) -> bool:
    inner = node.values() if isinstance(node, dict) else node if isinstance(node, list) else ()
    return depth > _DEEPEST or any(_too_deep(item, depth + 1) for item in inner)


def _document(path: str | os.PathLike) -> dict[str, Any]:
    with open(path, "rb") as file:
        data = file.read(limits.TEXT + 1)
    if len(data) > limits.TEXT:
        raise InputError(f"{path} is longer than the limit of {limits.TEXT:,} bytes.")
    text = decode(data, str(path))
    try:
        document = tomllib.loads(text)
        if _too_deep(document):
            raise RecursionError
    except RecursionError:
        raise InputError(f"{path} nests its lists or tables too deeply.") from None
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None
    return document


def read_study(path: str | os.PathLike) -> dict[str, Any]:
    """The arguments of `jl.study`, which checks the truths, plans and methods in its turn."""
    document = _document(path)
    keys = (*_MODEL, *_PASSED_ON, "seed", "true_model")
    known_keys("the study file", document, keys, ("family", "truth", "plans"))
    arguments = {key: document[key] for key in _PASSED_ON if key in document}
    arguments["model"] = _model(document)
    if "true_model" in document:
        known_keys("true_model", document["true_model"], _MODEL, ("family",))
        with within("true_model"):
            arguments["true_model"] = _model(document["true_model"])
    seed = document.get("seed", 0)
    if type(seed) is not int or not -(2**63) <= seed < 2**64:
        raise InputError(f"seed must be a 64-bit whole number, not {quoted(seed)}.")
    return {**arguments, "key": seed}
