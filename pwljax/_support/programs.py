"""Programs that run eagerly on the host: compiled once for each shape, and kept in the store."""

import contextlib
import functools
import io
import os
import pickle
import sys
import threading
import types
import uuid
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import jax
import jaxlib
import numpy as np
from jax.experimental import serialize_executable

from . import store
from .precision import float64

Options = Mapping[str, Any]

# For programs whose callers' threads already fill the cores, or that are too small to share.
ONE_THREAD: Options = {
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
    "xla_cpu_multi_thread_eigen": False,
}
# Code from elsewhere can change under the same name, so a program that holds any is not stored.
_VERSIONED = {"builtins", "equinox", "jax", "jaxlib", "numpy", "pwljax"}


def local_devices(platform: str | None = None) -> list[jax.Device]:
    """This process's devices of a platform, or of the default one; none if it is missing."""
    try:
        usual = jax.local_devices()
    except AssertionError:  # as JAX says that it passed over every platform
        platforms = jax.config.values["jax_platforms"]
        raise OSError(
            f"JAX finds no device for JAX_PLATFORMS={platforms}; unset that to work on the CPU"
        ) from None
    try:
        return usual if platform is None else jax.local_devices(backend=platform)
    except RuntimeError:
        return []


def host_device() -> jax.Device:
    """The CPU, or the default device where `JAX_PLATFORMS` leaves the CPU out."""
    return (local_devices("cpu") or local_devices())[0]


@functools.cache
def _is_known(name: str, value: Any) -> bool:
    try:
        with float64(), jax.default_device(host_device()):
            jax.jit(lambda: (), compiler_options={name: value}).lower().compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True


def cpu_options(wanted: Options) -> dict[str, Any]:
    """Those of the options that this release of XLA has."""
    return {name: value for name, value in wanted.items() if _is_known(name, value)}


def _is_versioned(code: Any) -> bool:
    is_local = "<" in code.__qualname__  # a closure's name does not tell what it holds
    return str(code.__module__).partition(".")[0] in _VERSIONED and not is_local


class _KeyPickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        is_code = isinstance(value, type | types.FunctionType)
        if is_code and not _is_versioned(value):
            raise pickle.PicklingError(f"{value!r} has no version")
        return NotImplemented


def _key(*parts: Any) -> bytes | None:
    """All that a program depends on, beyond what the store knows; None if that cannot be told."""
    versions = sys.version, jax.__version__, jaxlib.__version__, np.__version__
    settings = repr(sorted(jax.config.values.items())), os.environ.get("XLA_FLAGS")
    pickler = _KeyPickler(buffer := io.BytesIO())
    pickler.fast = True  # or equal keys would differ in which of their parts are shared
    try:
        pickler.dump((versions, settings, parts))
    except Exception:
        return None
    return buffer.getvalue()


class HostProgram:
    """Like `jax.jit` in float64, for concrete arguments. Keyword arguments are static.

    The function must depend on its arguments alone. Results are JAX arrays on `host_device()`.
    """

    def __init__(self, function: Callable[..., Any], options: Options = ONE_THREAD) -> None:
        self._function, self._options = function, options
        self._compiled: dict[Hashable, Callable[..., Any]] = {}
        self._lock = threading.Lock()

    def __call__(self, *arguments: Any, **static: Hashable) -> Any:
        leaves, structure = jax.tree.flatten(arguments)
        leaves = [leaf if hasattr(leaf, "dtype") else np.asarray(leaf) for leaf in leaves]
        shapes = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
        signature = structure, shapes, tuple(static.items())
        with float64():
            if signature not in self._compiled:
                # Threads wait for one compilation, and do not each make their own.
                with self._lock:
                    if signature not in self._compiled:
                        return self._first_call(signature, leaves)
            return self._compiled[signature](*leaves)

    def _first_call(self, signature: tuple, leaves: list[Any]) -> Any:
        device, function = host_device(), self._function
        name = function.__module__, function.__qualname__
        is_storable = device.platform == "cpu" and _is_versioned(function)
        key = _key(name, dict(self._options), signature) if is_storable else None
        if key and (content := store.read(key)):
            # A program that loads can still fail when it first runs.
            with contextlib.suppress(Exception):
                payload, inputs, outputs = pickle.loads(content)
                compiled = serialize_executable.deserialize_and_load(
                    payload, inputs, outputs, backend=device.client, execution_devices=[device]
                )
                results = jax.block_until_ready(compiled(*leaves))
                self._compiled[signature] = compiled
                return results
        self._compiled[signature] = compiled = self._compile(signature, device)
        if key:
            with contextlib.suppress(Exception):
                store.write(key, pickle.dumps(serialize_executable.serialize(compiled)))
        return compiled(*leaves)

    def _compile(self, signature: tuple, device: jax.Device) -> jax.stages.Compiled:
        structure, shapes, static = signature

        def flat(*leaves: jax.Array) -> Any:
            return self._function(*jax.tree.unflatten(structure, leaves), **dict(static))

        # A new name misses JAX's own cache, whose programs cannot be serialized a second time.
        flat.__name__ = f"{self._function.__name__}_{uuid.uuid4().hex}"
        sharding = jax.sharding.make_single_device_sharding(device)
        inputs = (jax.ShapeDtypeStruct(*shape, sharding=sharding) for shape in shapes)
        options = cpu_options(self._options) if device.platform == "cpu" else {}
        with jax.set_mesh(None):  # the caller's mesh is not ours
            return jax.jit(flat).lower(*inputs).compile(options)
