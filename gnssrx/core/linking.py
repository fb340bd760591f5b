"""Spares numba from optimising, and making machine code of, functions that only other compiled functions call.

numba does both for every function, and then again inside each of its callers. Here they are done once, for the kernel
that Python calls. This relies on numba's internals, so `jit` uses it only with the releases that were tried.
"""

import contextlib
from collections.abc import Iterator
from functools import cache
from typing import Any


@contextlib.contextmanager
def callees_only_linked() -> Iterator[None]:
    """It holds numba's lock, so that what another thread compiles is left alone."""
    from numba.core.compiler_lock import global_compiler_lock
    from numba.core.registry import cpu_target

    generator = cpu_target.target_context.codegen()

    def set_environment(name: str, environment: Any) -> None:
        if generator._engine.is_symbol_defined(name):  # else there is no machine code to tell of it
            type(generator).set_env(generator, name, environment)

    with global_compiler_lock:
        generator._library_class, generator.set_env = _library_class(), set_environment
        try:
            yield
        finally:
            del generator._library_class, generator.set_env


@cache
def _library_class() -> type:
    from numba.core.codegen import JITCodeLibrary

    class Library(JITCodeLibrary):
        """It stays in LLVM's own language until the address of one of its functions is wanted."""

        has_code = False

        def _optimize_final_module(self) -> None:
            """Put off."""

        def _finalize_final_module(self) -> None:
            self._finalized = True

        def get_pointer_to_function(self, name: str) -> Any:
            self._ensure_finalized()
            if not self.has_code:
                if all(each.name != name for each in self.get_defined_functions()):
                    return 0
                super()._optimize_final_module()
                super()._finalize_final_module()
                self.has_code = True
            return super().get_pointer_to_function(name)

    return Library
