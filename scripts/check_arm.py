"""Runs gnssrx as an emulated Raspberry Pi 4 would: the kernels' tests, and a recording beside the native run.

    python -m scripts.check_arm [FOLDER]

It needs micromamba, and Debian's qemu-user-static and libc6-arm64-cross. An aarch64 Python and its compiled packages
are installed in FOLDER and kept, or else in a temporary one. Emulated times mean nothing, so none is judged.
"""

import compileall
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from importlib.metadata import version
from pathlib import Path

import numpy as np

from gnssrx.core.frames import geodetic_to_ecef
from scripts.peers import SHARED

ROOT = Path(__file__).parents[1]
PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"
COMPILED_PACKAGES = "numba", "llvmlite", "numpy", "scipy", "pyfftw"
EMULATOR = "qemu-aarch64-static", "-cpu", "cortex-a72", "-L", "/usr/aarch64-linux-gnu"
# Emulated compiling is nine times as slow, so these are the tests that hold a kernel directly against plain code.
KERNEL_TESTS = (
    "tests/correlation",
    "tests/acquisition/test_parallel_code.py::test_the_powers_are_added_as_numpy_would",
    "tests/sdr/test_conditioning.py::test_the_decimator_filters_and_mixes_as_plain_numpy_would",
)
MOST_INSTRUCTIONS, LEAST_ON_VECTORS = 72, 48
MOST_APART_M = 0.001

_GENERATED = SHARED / "recordings/generated"
RUN = (
    *("run", _GENERATED / "circle-drive.ci1", "--format", "ci1", "--rate", "2.6M", "--duration", "10"),
    *("--nav", _GENERATED / "brdc0010.22n", "--signals", "gps-l1ca", "--threads", "2", "--no-report"),
    *(
        "--pvt",
        "ls",
    ),  # the default filter has no code of its own for ARM, and would double the emulated compiling
)
COUNT_AND_TEST = f"""
import sys, pytest
from scripts.inner_loop import describe, inner_loop, instruction_set
print(describe(*(loop := inner_loop())))
assert instruction_set().name == "NEON" and loop[0] <= {MOST_INSTRUCTIONS} and loop[1] >= {LEAST_ON_VECTORS}
sys.exit(pytest.main(["-q", "--noconftest", "-p", "no:cacheprovider", *{KERNEL_TESTS}]))
"""
WITHOUT_NUMBA = "import sys; sys.modules['numba.core'] = None; from gnssrx.cli import main; main()"


def run(*command: object, **environment: str) -> None:
    if subprocess.run(list(map(str, command)), cwd=ROOT, env=os.environ | environment).returncode:
        raise SystemExit(f"This failed: {' '.join(map(str, command))}")


def install(folder: Path) -> None:
    """In the releases that this Python has."""
    create = "create", "--yes", "--quiet", "--prefix", folder / "python", "--platform", "linux-aarch64"
    channel = "--override-channels", "--channel", "conda-forge"
    run("micromamba", *create, *channel, f"python={PYTHON}", CONDA_OVERRIDE_GLIBC="2.28")
    pip = sys.executable, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--no-compile"
    wheels = (
        "--no-deps",
        "--only-binary=:all:",
        *(f"--platform=manylinux_2_{n}_aarch64" for n in (17, 27, 28)),
    )
    releases = (f"{name}=={version(name)}" for name in COMPILED_PACKAGES)
    run(*pip, *wheels, "--target", folder / "packages", *releases)
    # Byte code is the same on every processor, and is made far sooner here.
    library = folder / f"python/lib/python{PYTHON}"
    for each in (library, *(folder / "packages" / name for name in ("numba", "llvmlite", "numpy"))):
        compileall.compile_dir(each, quiet=2, rx=re.compile("/(tests?|cuda|site-packages|idlelib)/"))


def emulate(folder: Path, *arguments: object) -> None:
    """Packages in plain Python are this environment's own."""
    paths = os.pathsep.join(map(str, (folder / "packages", sysconfig.get_path("purelib"))))
    python = folder / f"python/bin/python{PYTHON}"
    run(*EMULATOR, python, *arguments, PYTHONPATH=paths, PYTEST_DISABLE_PLUGIN_AUTOLOAD="1")


def read_fixes(folder: Path) -> tuple[list[float], np.ndarray]:
    rows = np.loadtxt(folder / "fixes.csv", delimiter=",", skiprows=1, usecols=range(1, 5), ndmin=2)
    return rows[:, 0].tolist(), np.array([geodetic_to_ecef(*row[1:]) for row in rows])


def check(folder: Path, results: Path) -> None:
    emulate(folder, "-c", COUNT_AND_TEST)
    emulate(folder, "-m", "gnssrx", *RUN, "--out", results / "compiled")
    emulate(folder, "-c", WITHOUT_NUMBA, *RUN, "--out", results / "stored")
    run(sys.executable, "-m", "gnssrx", *RUN, "--out", results / "native")
    times_s, native_m = read_fixes(results / "native")
    for name in ("compiled", "stored"):
        own_s, own_m = read_fixes(results / name)
        if own_s != times_s or len(own_s) < 5:
            raise SystemExit(f"On ARM the fixes are at {own_s}, and natively at {times_s}.")
        apart_m = np.linalg.norm(own_m - native_m, axis=1).max()
        print(
            f"{len(own_s)} fixes from {name} ARM code are at most {apart_m * 1e3:.1f} mm from the native ones."
        )
        if not apart_m <= MOST_APART_M:
            raise SystemExit(f"That is more than {MOST_APART_M * 1e3:g} mm.")


if __name__ == "__main__":
    if absent := [name for name in ("micromamba", EMULATOR[0]) if not shutil.which(name)]:
        raise SystemExit(f"The check on ARM needs {' and '.join(absent)}. See scripts/check_arm.py.")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(sys.argv[1] if sys.argv[1:] else scratch).resolve()
        if not (folder / "packages").exists():
            install(folder)
        check(folder, Path(scratch))
