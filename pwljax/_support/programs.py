"""Programs that run eagerly on the host: compiled once for each shape, and kept in the store."""

import contextlib
import functools
import io
import os
import pickle
import re
import sys
import threading
import types
import uuid
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import equinox
import jax
import jaxlib
import numpy as np
from jax.experimental import serialize_executable

from . import store
from .precision import float64
from .progress import notice_of_compiling
from .sources import PACKAGE, source_digest

Options = Mapping[str, Any]

# For programs whose callers' threads already fill the cores, or that are too small to share.
ONE_THREAD: Options = {
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
    "xla_cpu_multi_thread_eigen": False,
}
# Code from elsewhere can change under the same name, so a program that holds any is not stored.
_VERSIONED = {"builtins", "equinox", "jax", "jaxlib", "numpy", PACKAGE}
# These settings of JAX choose devices, caches and diagnostics, and leave a CPU program as it is.
# Every other setting is part of a program's key, including any that a later release adds.
_NEUTRAL_SETTINGS = re.compile(
    r"jax_(platforms|platform_name|default_device|num_cpu_devices|\w+_visible_devices"
    r"|\w*(compilation|persistent)_cache\w*|explain_cache_misses"
    r"|log_compiles|logging_level|debug_log_modules|traceback_filtering|pprint_use_color)"
)
# Tracing holds the interpreter. If threads take turns at it, one compiles while the next traces.
_tracing = threading.Lock()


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
    """Pickles the parts of a key, and notes which of our modules define them."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.fast = True  # or equal keys would differ in which of their parts are shared
        self.modules: set[str] = set()

    def reducer_override(self, value: Any) -> Any:
        is_code = isinstance(value, type | types.FunctionType)
        if is_code and not _is_versioned(value):
            raise pickle.PicklingError(f"{value!r} has no version")
        if (module := str(getattr(value, "__module__", ""))).partition(".")[0] == PACKAGE:
            self.modules.add(module)
        return NotImplemented


def _key(function: Callable[..., Any], *parts: Any) -> bytes | None:
    """All that a program is made from, or None if that cannot be told."""
    if not _is_versioned(function):
        return None
    versions = sys.version, [library.__version__ for library in (equinox, jax, jaxlib, np)]
    settings = {k: v for k, v in jax.config.values.items() if not _NEUTRAL_SETTINGS.fullmatch(k)}
    flags = repr(sorted(settings.items())), os.environ.get("XLA_FLAGS")
    pickler = _KeyPickler(buffer := io.BytesIO())
    try:
        pickler.dump((function.__module__, function.__qualname__, versions, flags, parts))
        source = source_digest(frozenset({__name__, function.__module__, *pickler.modules}))
    except Exception:
        return None
    return buffer.getvalue() + source.encode()


def _without_a_copy_in_jax_cache() -> contextlib.AbstractContextManager:
    """JAX has no public way to leave one program out of its cache, so this may find none."""
    config = sys.modules.get("jax._src.config")
    least_seconds = getattr(config, "persistent_cache_min_compile_time_secs", None)
    return contextlib.nullcontext() if least_seconds is None else least_seconds(sys.float_info.max)


class HostProgram:
    """Like `jax.jit` in float64, for concrete arguments. Keyword arguments are static.

    The function must depend on its arguments alone. Results are JAX arrays on `host_device()`.
    """

    def __init__(self, function: Callable[..., Any], options: Options = ONE_THREAD) -> None:
        self._function, self._options = function, options
        self._compiled: dict[Hashable, Callable[..., Any]] = {}
        self._locks: dict[Hashable, threading.Lock] = {}

    def __call__(self, *arguments: Any, **static: Hashable) -> Any:
        leaves, structure = jax.tree.flatten(arguments)
        leaves = [leaf if hasattr(leaf, "dtype") else np.asarray(leaf) for leaf in leaves]
        shapes = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
        signature = structure, shapes, tuple(static.items())
        with float64():
            if signature not in self._compiled:
                # Threads that need one shape wait for one compilation, while others compile theirs.
                with self._locks.setdefault(signature, threading.Lock()):
                    if signature not in self._compiled:
                        return self._first_call(signature, leaves)
            return self._compiled[signature](*leaves)

    def _first_call(self, signature: tuple, leaves: list[Any]) -> Any:
        device, key = host_device(), None
        if device.platform == "cpu":
            key = _key(self._function, dict(self._options), signature, device.id)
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
        with notice_of_compiling():
            self._compiled[signature] = compiled = self._compile(signature, device)
        if key:
            with contextlib.suppress(Exception):
                store.write(key, pickle.dumps(serialize_executable.serialize(compiled)))
        return compiled(*leaves)

    def _compile(self, signature: tuple, device: jax.Device) -> jax.stages.Compiled:
        structure, shapes, static = signature

        def flat(*leaves: jax.Array) -> Any:
            return self._function(*jax.tree.unflatten(structure, leaves), **dict(static))

        sharding = jax.sharding.make_single_device_sharding(device)
        inputs = (jax.ShapeDtypeStruct(*shape, sharding=sharding) for shape in shapes)
        flat.__name__ = self._function.__name__
        with jax.set_mesh(None):  # the caller's mesh is not ours
            if device.platform != "cpu":
                return jax.jit(flat).lower(*inputs).compile()
            # A new name misses JAX's own cache, whose programs cannot be serialized a second time.
            flat.__name__ += f"_{uuid.uuid4().hex}"
            with _tracing:
                lowered, options = jax.jit(flat).lower(*inputs), cpu_options(self._options)
            with _without_a_copy_in_jax_cache():
                return lowered.compile(options)
