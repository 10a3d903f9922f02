"""From a kernel and its arguments to a compiled program, which is kept by what it computes.

Among the leaves of the arguments, arrays and floats are data. All else is structure: integers,
text, functions, and objects that compare by value. A user's code comes in as a `Traced`.
"""

import threading
import uuid
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import jax
import numpy as np

from jaxlife._base.errors import InputError
from jaxlife._runtime import disk, keys, machine

T = TypeVar("T")

_MOST_PROGRAMS = 128  # each holds up to a few hundred of the 65,530 mappings that Linux allows
_FAST = {"xla_cpu_prefer_vector_width": 512}  # or XLA leaves half of an AVX-512 register idle
_LONG = 2**15  # numbers along a last axis, from which XLA may share one loop among the cores
_QUICK = {"xla_backend_optimization_level": 0}
# Newer versions of JAX refuse the first of these, and then the second does not help.
_QUICKER = {"xla_cpu_use_fusion_emitters": False, "xla_cpu_parallel_codegen_split_count": 1}
_SETTINGS = ("jax_threefry_partitionable", "jax_default_matmul_precision")  # that change results
_DATA = (np.ndarray, np.generic, float, jax.Array)
_refused: list[dict] = []  # the options that this version of JAX does not know


class _Program:
    def __init__(self, key: tuple) -> None:
        self.key, self.lock = key, threading.Lock()
        self._compiled: Callable | None = None
        self._traceable: Callable | None = None

    def _function(self, suffix: str = "") -> Any:
        kernel, tree, structure = self.key[:3]

        def flat(*data: Any) -> Any:
            rest = iter(data)
            return kernel(*tree.unflatten([next(rest) if x is None else x for x in structure]))

        flat.__name__ = getattr(kernel, "__name__", "kernel") + suffix
        return jax.jit(flat)

    def traceable(self) -> Callable:
        self._traceable = self._traceable or self._function()
        return self._traceable

    def compiled(self, device: Any) -> Callable:
        if self._compiled is None and self.lock.locked():
            with machine.waiting(), self.lock:
                pass
        with self.lock:
            self._compiled = self._compiled or self._load_or_compile(device)
        return self._compiled

    def _load_or_compile(self, device: Any) -> Callable:
        key = keys.digest(self.key, device.device_kind, [jax.config.values[x] for x in _SETTINGS])
        if keys.is_opaque(key):
            return self.traceable()
        program = disk.load(key, device)
        if program is None:
            # A program out of JAX's own cache would be stored without its code. A new name misses.
            function = self._function(f"_{uuid.uuid4().hex}" * disk.is_wanted())
            program = _compile(function, self.key[3], self.key[4], device.platform == "cpu")
            disk.store(key, program)
        return program


def _skipped(arguments: tuple) -> str:
    """The first pass would undo `arrays.apart`. The second makes blocks compete for the cores."""
    is_long = any(shape and shape[-1] >= _LONG for shape, _ in arguments)
    return "cse_barrier_expander" + ",cpu-parallel-task-assigner" * (not is_long)


def _compile(function: Any, arguments: tuple, quick: bool, on_cpu: bool) -> Callable:
    lowered = function.lower(*(jax.ShapeDtypeStruct(*argument) for argument in arguments))
    fast = _FAST | {"xla_disable_hlo_passes": _skipped(arguments)} if on_cpu else {}
    for options in [_QUICK | _QUICKER, _QUICK] if quick and on_cpu else [fast]:
        if options in _refused:
            continue
        try:
            return lowered.compile(options)
        except jax.errors.JaxRuntimeError as error:
            if "compile option" not in str(error):
                raise
            _refused.append(options)
    return lowered.compile()


_programs: dict[Hashable, _Program] = {}  # the one that was used longest ago comes first
_lock = threading.Lock()


def _is_foreign(x: Any, device: Any) -> bool:
    """Whether a caller's transformation, or a caller's choice of devices, governs an array."""
    if isinstance(x, np.ndarray | np.generic):
        return False
    return isinstance(x, jax.core.Tracer) or (x.committed and x.sharding.device_set != {device})


def launch(kernel: Callable[..., T], *arguments: Any, quick: bool = False) -> T:
    """Start kernel(*arguments) on the device, and leave its results there.

    A `quick` program is compiled sooner and runs slower. Under a JAX transformation the kernel
    becomes part of the caller's program.
    """
    if not jax.config.jax_enable_x64:  # type: ignore[attr-defined]
        raise InputError(
            "jaxlife needs JAX's 64-bit mode, which has been switched off. Switch it on again with "
            "jax.config.update('jax_enable_x64', True)."
        )
    machine.checkpoint()
    leaves, tree = jax.tree.flatten(arguments)
    data: list = [np.float64(x) if type(x) is float else x for x in leaves if isinstance(x, _DATA)]
    structure = tuple(None if isinstance(x, _DATA) else x for x in leaves)
    device, shapes = machine.device(), tuple((x.shape, x.dtype) for x in data)
    key = (kernel, tree, structure, shapes, quick, machine.shapes(), device.platform, device.id)
    with _lock:
        program = _programs[key] = _programs.pop(key) if key in _programs else _Program(key)
        if len(_programs) > _MOST_PROGRAMS:
            del _programs[next(iter(_programs))]
    if any(_is_foreign(x, device) for x in data) or jax.config.jax_disable_jit:  # type: ignore[attr-defined]
        return program.traceable()(*data)
    return program.compiled(device)(*data)


def _fetched(x: Any) -> Any:
    if isinstance(x, jax.core.Tracer):
        return x
    # NumPy would wait too, but Ctrl-C could not interrupt it.
    return np.asarray(x.block_until_ready() if hasattr(x, "block_until_ready") else x)


def fetch(results: T) -> T:
    """Results in NumPy, once they are ready. Tracers stay as they are."""
    return jax.tree.map(_fetched, results)


def run(kernel: Callable[..., T], *arguments: Any, quick: bool = True) -> T:
    """`launch` and `fetch`, for a small piece of work."""
    return fetch(launch(kernel, *arguments, quick=quick))


def resident(data: T) -> T:
    """Arrays on the device, for data that many launches read."""
    return jax.device_put(data, machine.device())
