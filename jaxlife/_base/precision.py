"""JAX's 64-bit mode, turned on as soon as JAX is loaded, without loading it.

An array that is made before then holds 32-bit floats for good. JAX's environment variable would do
the same, but every child process would inherit it.
"""

import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


def _turn_on(jax: ModuleType) -> None:
    jax.config.update("jax_enable_x64", True)


class _AfterJax:
    """Leaves the search for JAX to the other finders, and adds a step to its loading."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name != "jax":
            return None
        later = sys.meta_path[sys.meta_path.index(self) + 1 :]
        specs = (x.find_spec(name, path, target) for x in later if hasattr(x, "find_spec"))
        spec = next(filter(None, specs), None)
        if spec is None or spec.loader is None:
            return spec
        load = spec.loader.exec_module

        def exec_module(module: ModuleType) -> None:
            load(module)
            if module.__name__ == name:  # an archive has one loader for all its modules
                _turn_on(module)

        spec.loader.exec_module = exec_module  # type: ignore[method-assign]
        return spec


def use_64_bits() -> None:
    if (jax := sys.modules.get("jax")) is not None:
        _turn_on(jax)
    else:
        sys.meta_path.insert(0, _AfterJax())
