"""Names the processor for the benchmarks, and holds one with wider vectors to AVX2, which the targets are for."""

import platform
import re
from pathlib import Path

import llvmlite.binding as llvm
import numpy as np

from gnssrx.core.machine_code import processor_features
from gnssrx.core.threads import thread_count
from gnssrx.correlation.vectors import vector_bytes


def describe() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text() if info.exists() else "")
    is_held = "+avx512f" in llvm.get_host_cpu_features().flatten() and vector_bytes() == 32
    return (
        f"{model[1] if model else platform.machine()} ({llvm.get_host_cpu_name()}), {thread_count()} cores, "
        f"{8 * vector_bytes()}-bit vectors" + ", held to AVX2" * is_held
    )


def held_to_avx2() -> dict[str, str]:
    """The environment in which numba and numpy leave AVX-512 alone. It is empty if they do already."""
    if "+avx512f" not in (features := processor_features()):
        return {}
    found = np.show_config(mode="dicts")["SIMD Extensions"]["found"]
    return {
        "NUMBA_CPU_FEATURES": re.sub(r"\+(avx512|avx10|evex512|amx)", r"-\1", features),
        "NPY_DISABLE_CPU_FEATURES": " ".join(each for each in found if "512" in each or each == "X86_V4"),
    }
