"""Checks on the numbers that the bounds take, so that none of them ends as NaN."""

import numpy as np
from numpy.typing import ArrayLike

from gnssrx.core.errors import InputError

_SNR_RANGE_DB = (-100.0, 200.0)
_MAX_STORED = 30_000_000


def check_positive(values: ArrayLike, name: str, least: float = 1e-12, most: float = 1e15) -> None:
    array = np.asarray(values, dtype=float)
    if not np.all((array >= least) & (array <= most)):
        raise InputError(f"The {name} must be a positive number from {least:g} to {most:g}, not {array}.")


def linear_snr(snr_db: float) -> float:
    low, high = _SNR_RANGE_DB
    if not low <= snr_db <= high:
        raise InputError(f"The SNR must lie from {low:g} to {high:g} dB, not {snr_db:g}. 25 dB is usual.")
    return 10 ** (snr_db / 10)


def check_runs(runs: int, numbers_per_run: int) -> None:
    most = min(1_000_000, _MAX_STORED // max(numbers_per_run, 1))
    if not 1 <= runs <= most:
        raise InputError(f"Ask for 1 to {most} Monte Carlo runs of this problem, not {runs}.")
