"""Time the integer search on single-epoch RTK models, beside a plain numpy factorisation of the same matrix.

    python -m scripts.benchmark_search [--rtklib LIBRARY.so]

Every time includes the input checks and the decorrelation. Given a shared library that exports RTKLIB's
`lambda`, such as the one in the pyrtklib wheel, it is timed on the same problems and its answers compared.
"""

import argparse
import ctypes
import time

import numpy as np

from gnssrx.bounds import Sky, rtk_model
from gnssrx.core.constants import SPEED_OF_LIGHT_MPS
from gnssrx.pvt.ambiguity import best_candidates, resolve

WAVELENGTHS_M = SPEED_OF_LIGHT_MPS / (10.23e6 * np.array([154, 120, 115]))
TARGET_MS = 2.0


def problems(satellites, frequencies, count=200):
    """Each has its own sky, 30 cm code and 3 mm phase."""
    generator = np.random.default_rng(0)
    for _ in range(count):
        sky = Sky(generator.uniform(0, 360, satellites), generator.uniform(10, 90, satellites))
        covariance = rtk_model(sky, WAVELENGTHS_M[:frequencies], 0.3, 0.003).float_bound[3:, 3:].copy()
        yield np.linalg.cholesky(covariance) @ generator.standard_normal(len(covariance)), covariance


def mean_ms(solve, cases):
    solve(*cases[0])
    start = time.process_time()
    for case in cases:
        solve(*case)
    return 1e3 * (time.process_time() - start) / len(cases)


def rtklib_search(path):
    function = getattr(ctypes.CDLL(path), "lambda")

    def search(floats, covariance):
        integers, distances = np.empty((2, len(floats))), np.empty(2)
        function(len(floats), 2, *(array.ctypes for array in (floats, covariance, integers, distances)))
        return np.rint(integers)

    return search


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rtklib")
    library = parser.parse_args().rtklib
    solvers = {"best two": best_candidates, "resolve": resolve, "numpy eigh": lambda _, q: np.linalg.eigh(q)}
    if library:
        solvers["RTKLIB"] = rtklib_search(library)
    print("CPU ms for one problem\n" + f"{'ambiguities':>12}" + "".join(f"{name:>12}" for name in solvers))
    times = {}
    for satellites, frequencies in ((6, 2), (11, 2), (21, 2), (21, 3), (34, 3)):
        cases, size = list(problems(satellites, frequencies)), (satellites - 1) * frequencies
        times[size] = {name: mean_ms(solve, cases) for name, solve in solvers.items()}
        print(f"{size:12}" + "".join(f"{ms:12.3f}" for ms in times[size].values()))
        if library:
            same = sum(np.array_equal(solvers["RTKLIB"](*c), best_candidates(*c).integers) for c in cases)
            print(f"{'':12}  the same two vectors as RTKLIB in {same} of {len(cases)}")
    print(f"40 ambiguities: {times[40]['best two']:.2f} ms, against a target of {TARGET_MS:g} ms")
    return int(times[40]["best two"] > TARGET_MS)


if __name__ == "__main__":
    raise SystemExit(main())
