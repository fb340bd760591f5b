"""Keeps what numba has compiled on disk, and loads it again without importing numba.

That import and numba's own cache take longer than receiving a short recording. Finished code needs only LLVM's
loader and numba's three small C modules. This relies on numba's internals, so it is done only for the releases and
the platforms on which it was tried; everywhere else `jit` uses numba's public cache.
"""

import builtins
import contextlib
import ctypes
import importlib.util
import os
import pickle
import sys
import zlib
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gnssrx.core.cache import cache_path, write_whole
from gnssrx.core.extensions import import_extension

_TRIED_RELEASES = ((0, 61), (0, 68))
_IS_TRIED_PLATFORM = sys.platform == "linux" and os.uname().machine in ("x86_64", "aarch64")
_ENVIRONMENT_PREFIX = "_ZN08NumbaEnv"


class _Stored(NamedTuple):
    purpose: str
    sources: dict[str, int]
    """Path and checksum."""
    code: bytes
    wrapper: str
    environment: str
    constants: dict[str, list[object]]
    """Of the environment of the kernel, and of each kernel that it calls."""


def can_store() -> bool:
    import numba

    return _IS_TRIED_PLATFORM and _TRIED_RELEASES[0] <= numba.version_info.short <= _TRIED_RELEASES[1]


@cache
def processor_family() -> str:
    """Such as "x86_64" or "aarch64". It is this Python's, which may run on another by emulation."""
    import llvmlite.binding as llvm

    family: str = llvm.get_process_triple().partition("-")[0]
    return "aarch64" if family == "arm64" else family


@cache
def processor_features() -> str:
    """Those that numba compiles for, such as "+avx2,-avx512f"."""
    import llvmlite.binding as llvm

    if os.environ.get("NUMBA_CPU_NAME", "").lower() == "generic" or os.environ.get("NUMBA_ENABLE_AVX") == "0":
        return ""
    with contextlib.suppress(RuntimeError):
        return os.environ.get("NUMBA_CPU_FEATURES", llvm.get_host_cpu_features().flatten())
    return ""


def store(function: Callable[..., Any], kinds: object, compiled: Any, sources: Iterable[str]) -> None:
    """Beside the source, or else in the user's cache. If neither can be written, it is compiled again next time."""
    from numba.core.environment import lookup_environment

    if compiled.library.has_dynamic_globals:  # addresses that hold in this process alone
        return
    names = [each.name for each in compiled.library._final_module.global_variables]
    environments = {name: lookup_environment(name) for name in names if name.startswith(_ENVIRONMENT_PREFIX)}
    purpose = _purpose(function, kinds)
    with contextlib.suppress(OSError):
        stored = _Stored(
            purpose,
            {path: _checksum(path) for path in sources},
            compiled.library._get_compiled_object(),
            compiled.fndesc.llvm_cpython_wrapper_name,
            compiled.fndesc.env_name,
            {name: list(getattr(each, "consts", ())) for name, each in environments.items()},
        )
        content = pickle.dumps(stored)
        any(
            write_whole(path, zlib.crc32(content).to_bytes(4) + content)
            for path in _places(function, purpose)
        )


def load(function: Callable[..., Any], kinds: object) -> Callable[..., Any] | None:
    """None if there is no code for these kinds of argument, or it is stale or damaged."""
    if not _IS_TRIED_PLATFORM:
        return None
    purpose = _purpose(function, kinds)
    for path in _places(function, purpose):
        with contextlib.suppress(Exception):  # whatever is wrong with the file, compiling mends it
            raw = path.read_bytes()
            if zlib.crc32(raw[4:]).to_bytes(4) == raw[:4]:
                stored = pickle.loads(raw[4:])
                if stored.purpose == purpose and all(
                    _checksum(each) == crc for each, crc in stored.sources.items()
                ):
                    return _link(function, stored)
    return None


def _places(function: Callable[..., Any], purpose: str) -> Iterable[Path]:
    source = Path(function.__code__.co_filename)
    name = f"{source.stem}.{function.__name__}.{zlib.crc32(purpose.encode()):08x}.kernel"
    yield source.parent / "__pycache__" / name
    with contextlib.suppress(RuntimeError):  # no home folder
        yield cache_path("kernels") / name


def _purpose(function: Callable[..., Any], kinds: object) -> str:
    return f"{function.__code__.co_filename} {function.__qualname__} {kinds!r} {_toolchain()}"


@cache
def _toolchain() -> str:
    """All else that the code depends on."""
    import llvmlite.binding as llvm

    settings = sorted(item for item in os.environ.items() if item[0].startswith("NUMBA_"))
    versions = sys.version, np.__version__, llvm.llvm_version_info, _numba_release()
    return f"{versions} {llvm.get_host_cpu_name()} {processor_features()} {settings}"


def _numba_release() -> object:
    """It differs between releases. Nothing of numba is loaded for it, since this may be one that was not tried."""
    with contextlib.suppress(OSError):
        origin = getattr(importlib.util.find_spec("numba"), "origin", None) or ""
        return _checksum(str(Path(origin).parent / "_version.py"))
    import numba

    return numba.__version__


@cache
def _checksum(path: str) -> int:
    return zlib.crc32(Path(path).read_bytes())


def _link(function: Callable[..., Any], stored: _Stored) -> Callable[..., Any]:
    llvm, functions = _loader(), import_extension("numba._dynfunc")
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(jit=True)
    engine = llvm.create_mcjit_compiler(empty := llvm.parse_assembly(""), machine)
    engine.remove_module(empty)  # or it would be compiled, which takes longer than all the rest
    engine.add_object_file(llvm.ObjectFileRef.from_data(stored.code))
    engine.finalize_object()
    environments = {}
    for name, constants in stored.constants.items():
        environment = environments[name] = functions.Environment(function.__globals__)
        environment.consts[:] = constants
        if address := engine.get_global_value_address(name):
            ctypes.c_void_p.from_address(address).value = id(environment)
    if not (address := engine.get_function_address(stored.wrapper)):
        raise KeyError(stored.wrapper)
    entry: Callable[..., Any] = functions.make_function(
        sys.modules[function.__module__],
        function.__name__,
        "",
        address,
        environments[stored.environment],
        (engine, environments),  # kept alive with it
    )
    return entry


@cache
def _loader() -> Any:
    """llvmlite, told where the C functions are that numba's code calls."""
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    runtime = import_extension("numba.core.runtime._nrt_python")
    runtime.memsys_use_cpython_allocator()
    symbols = {name if name[0] == "_" else f"NRT_{name}": at for name, at in runtime.c_helpers.items()}
    for module in ("numba._helperlib", "numba._dynfunc"):
        symbols |= {f"numba_{name}": at for name, at in import_extension(module).c_helpers.items()}
    for name, value in vars(builtins).items():
        if isinstance(value, type) and issubclass(value, BaseException):
            symbols[f"PyExc_{name}"] = id(value)
    symbols |= {"_Py_NoneStruct": id(None), "numba_unpickle": ctypes.cast(_unpickle, ctypes.c_void_p).value}
    for name, address in symbols.items():
        llvm.add_symbol(name, address)
    return llvm


@ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p)
def _unpickle(address: int, size: int, _hash: int) -> object:
    """Code holds the classes of what it returns or raises as pickles. numba's own reader would import it."""
    return _unpickled(ctypes.string_at(address, size))


_unpickled = cache(pickle.loads)
