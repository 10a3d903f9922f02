"""What a program computes, as text that is the same in every process."""

import dataclasses
import hashlib
import os
import re
import uuid
from collections.abc import Hashable
from typing import Any

import jax
import numpy as np
from jax.extend import core

_UNIQUE = re.compile("~[0-9a-f]{32}")
_PINNED = tuple(os.path.dirname(x) + os.sep for x in (jax.__file__, os.path.dirname(__file__)))


def opaque() -> str:
    """The key of something that cannot be described. It equals no other, and is never stored."""
    return "~" + uuid.uuid4().hex


def is_opaque(key: str) -> bool:
    return bool(_UNIQUE.search(key))


def visible(key: str) -> str:
    """What an opaque key still tells: all but the parts that could not be described."""
    return _UNIQUE.sub("", key)


def digest(*parts: Any) -> str:
    """A short key, which is equal only for parts that describe alike."""
    text = describe(parts)
    key = hashlib.sha256(visible(text).encode()).hexdigest()[:40]
    return f"{key}~{hashlib.sha256(text.encode()).hexdigest()[:32]}" if is_opaque(text) else key


def describe(value: Any) -> str:
    if isinstance(value, str | int | float | bytes | np.dtype | None):
        return repr(value)
    if isinstance(value, tuple | list):
        return f"({','.join(map(describe, value))})"
    if isinstance(value, dict):
        return describe(list(value.items()))
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        return _describe_array(value)
    if isinstance(value, jax.tree_util.PyTreeDef):
        return describe((value.node_data(), value.children()))
    if isinstance(getattr(value, "key", None), str):
        return value.key
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        fields = [getattr(value, f.name) for f in dataclasses.fields(value) if f.compare]
        return describe((type(value), fields))
    # The name of a function or a class says what it does only where a version pins its source.
    name = f"{getattr(value, '__module__', '')}.{getattr(value, '__qualname__', '<>')}"
    pinned = name.partition(".")[0] in ("jaxlife", "jax", "blackjax", "builtins")
    return name if pinned and "<" not in name and not hasattr(value, "__self__") else opaque()


def _describe_array(array: Any) -> str:
    if isinstance(array, jax.core.Tracer):
        return opaque()
    if jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key):
        return f"{array.dtype}{_describe_array(jax.random.key_data(array))}"
    return f"{array.dtype}{array.shape}{hashlib.sha256(np.asarray(array).tobytes()).hexdigest()}"


def describe_formula(formula: Any, rules: set[str]) -> str:
    """A jaxpr with all its constants. `rules` gains the calls that have a user's derivative."""
    jaxpr, names = getattr(formula, "jaxpr", formula), dict[Hashable, int]()

    def atom(x: Any) -> str:
        if isinstance(x, core.Literal):
            return describe(x.val if isinstance(x.val, jax.Array) else np.asarray(x.val))
        return f"{names.setdefault(x, len(names))}:{x.aval.str_short()}"

    def parameter(x: Any) -> str:
        if isinstance(x, core.Jaxpr | core.ClosedJaxpr):
            return describe_formula(x, rules)
        if type(x).__name__ == "PRNGImpl":
            return x.name
        if isinstance(x, tuple | list):
            return str(list(map(parameter, x)))
        if isinstance(x, np.ndarray):
            return describe(x)
        if isinstance(x, jax.sharding.Mesh | jax.sharding.AbstractMesh):  # which can be called
            return repr(x)
        if type(x).__module__ == "jax._src.numpy.hijax":  # a primitive, which prints its settings
            return repr(x)
        return opaque() if callable(x) or " at 0x" in repr(x) else repr(x)

    constants = [
        x if hasattr(x, "dtype") else np.asarray(x) for x in getattr(formula, "consts", ())
    ]
    parts = [describe(constants), *map(atom, (*jaxpr.constvars, *jaxpr.invars))]
    for equation in jaxpr.eqns:
        name, params = equation.primitive.name, equation.params
        if name in ("custom_jvp_call", "custom_vjp_call"):
            params = {"call": params["call_jaxpr"]}
            source = str(getattr(params["call"].jaxpr.debug_info, "func_filename", None))
            if not source.startswith(_PINNED):
                rules.add(parameter(params["call"]))
                parts += [opaque()] * (name == "custom_vjp_call")  # forward mode cannot see it
        parts += [name, *(f"{k}={parameter(x)}" for k, x in sorted(params.items()) if k != "name")]
        parts += map(atom, (*equation.invars, *equation.outvars))
    return " ".join([*parts, *map(atom, jaxpr.outvars)])
