"""Shortens a first run: another process compiles the kernels of positioning, while this one compiles the rest."""

import contextlib
import os
import sys
from collections.abc import Iterator

from gnssrx.core import notices
from gnssrx.core.threads import thread_count
from gnssrx.pvt.registry import DEFAULT_ESTIMATOR, make_estimator


@contextlib.contextmanager
def second_compiler(estimator: str = DEFAULT_ESTIMATOR, threads: int | None = None) -> Iterator[None]:
    """It starts only if a kernel has to be compiled. What it has not stored in time, this process compiles itself."""
    with contextlib.ExitStack() as stack:

        def start() -> None:
            import subprocess

            command = sys.executable, "-P", "-m", __name__, estimator
            environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
            quiet = subprocess.DEVNULL
            with contextlib.suppress(OSError):
                process = subprocess.Popen(command, env=environment, stdin=quiet, stdout=quiet, stderr=quiet)
                stack.enter_context(process)
                stack.callback(process.kill)

        if thread_count(threads) > 1:
            notices.before_compiling.append(start)
        try:
            yield
        finally:
            with contextlib.suppress(ValueError):  # it has been called
                notices.before_compiling.remove(start)


if __name__ == "__main__":
    import gc

    from gnssrx.receiver.compiling import compile_positioning
    from gnssrx.signals.catalogue import GPS_L1CA

    gc.disable()
    compile_positioning([GPS_L1CA.transmission(1)], lambda: make_estimator(sys.argv[1]))
