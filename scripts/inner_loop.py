"""Counts the instructions of the correlator's inner loop, as it is compiled for this processor."""

import re
from collections import Counter

import numba
import numpy as np

from gnssrx.correlation.correlator import correlate
from gnssrx.correlation.instructions import instruction_set
from gnssrx.correlation.replica import CARRIER, CODE, GROUP, TAPS

_LOOP = re.compile(r"^(\.?LBB\w+):\n((?:\t.*\n)*?\t\S+\t(?:.*, )?\1\n)", re.MULTILINE)
_VECTOR_REGISTER = re.compile(r"%[xyz]mm\d|\bv\d+\.\d*[bhsd]\b|\bq\d+\b")
# The instructions that multiply an arm by a tap's chips, in x86 and in NEON.
_SUMMING = re.compile(r"pmaddwd|vpdpwssd|smlal2?(\.4s|\tv\d+\.4s)")


def inner_loop() -> tuple[float, float, Counter[str]]:
    """For each group of samples: all instructions, those on vectors, and the latter's names in one round."""
    plain = numba.njit(correlate.__wrapped__)
    carrier, code = (np.zeros(1, kind)[0] for kind in (CARRIER, CODE))
    samples, chips = np.zeros((GROUP, 2), np.int8), np.zeros(1, np.int8)
    plain.compile(tuple(map(numba.typeof, (samples, 0, 0, carrier, chips, code, (0, 0, 0, 0), 0, None))))
    [assembly], chosen = plain.inspect_asm().values(), instruction_set()
    products = chosen.vector_bytes // (4 if chosen.name == "NEON" else 2)
    loops = []
    for _, body in _LOOP.findall(assembly):
        lines = [line for line in body.splitlines() if not line.startswith("\t.")]
        if groups := len(_SUMMING.findall(body)) * products / (2 * TAPS * GROUP):
            names = Counter(line.split()[0] for line in lines if _VECTOR_REGISTER.search(line))
            loops.append((len(lines) / groups, names.total() / groups, names))
    if not loops:
        raise SystemExit(f"No loop of the correlator sums in {chosen.name} vectors.")
    return min(loops, key=lambda loop: loop[0])  # the others are for very low rates


def describe(total: float, on_vectors: float, names: Counter[str]) -> str:
    return (
        f"{instruction_set().name}: {total:g} instructions for {GROUP} samples, {on_vectors:g} of them on vectors "
        f"({', '.join(name for name, _ in names.most_common())})"
    )


if __name__ == "__main__":
    print(describe(*inner_loop()))
