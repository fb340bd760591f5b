"""Time and memory of a whole process, for the benchmarks."""

import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

# A child inherits its parent's peak memory, so the parent of what is measured must be a small process.
_PARENT = """
import os, subprocess, sys, time
start = time.perf_counter()
quiet = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
_, status, usage = os.wait4(subprocess.Popen(sys.argv[1:], **quiet).pid, 0)
print(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)
sys.exit(status != 0)
"""


class Cost(NamedTuple):
    wall_s: float
    cpu_s: float
    peak_mb: float


def measure(*command: object, runs: int = 3, cwd: Path | None = None) -> Cost:
    """The quickest of some runs. The command must succeed."""
    line = [sys.executable, "-c", _PARENT, *map(str, command)]
    return min(Cost(*map(float, subprocess.check_output(line, cwd=cwd).split())) for _ in range(runs))
