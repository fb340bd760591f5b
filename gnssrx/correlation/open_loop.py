"""Correlation at a fixed Doppler, period by period."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from gnssrx.core.arrays import Complexes
from gnssrx.core.jit import kernel
from gnssrx.correlation.correlator import Samples, correlate, oscillators
from gnssrx.correlation.records import Records, aligned_records
from gnssrx.correlation.replica import (
    CARRIER,
    CODE,
    GROUP,
    TAPS,
    CarrierTable,
    ChipStore,
    CodeTable,
    load_code,
    tune_carrier,
)
from gnssrx.signals.codes import Chips
from gnssrx.signals.signal import Transmission


def correlate_periods(
    samples: Samples,
    rate_hz: float,
    transmission: Transmission,
    *,
    frequency_hz: float,
    code_start_samples: float,
    code_doppler_hz: float = 0.0,
    spacing_chips: float = 0.5,
    pieces: int = 1,
) -> Complexes:
    """Early, prompt and late sums of every whole code period, of shape (periods, pieces, 3).

    `frequency_hz` is IF plus Doppler, and `code_doppler_hz` is the carrier Doppler that the code rate follows.
    Each period is cut into `pieces` equal parts. `spacing_chips` is from early to late, at most 1.5.
    """
    chips, codes = code_tables(transmission, rate_hz, spacing_chips)
    length, nominal = int(codes["length"][0]), float(codes["chips_per_sample"][0])
    actual = nominal * (1 + code_doppler_hz / transmission.carrier_hz)
    sums: Complexes = correlate_parts(
        samples, chips, codes, length, frequency_hz / rate_hz, actual, code_start_samples, pieces
    )[0]
    return sums


@lru_cache(maxsize=32)
def code_tables(
    transmission: Transmission, rate_hz: float, spacing_chips: float
) -> tuple[Chips, NDArray[np.void]]:
    """The stored chips of the primary code, and its one `CODE` record. They are shared, so must not be changed."""
    signal = transmission.signal
    chips, store, codes = transmission.primary.shaped(), ChipStore(), aligned_records(1, CODE)
    offset_chips = min(spacing_chips, 1.5) / 2 * len(signal.subcarrier)
    load_code(
        codes[0], store.add(None, chips), len(chips), len(chips) / signal.period_s / rate_hz, offset_chips
    )
    return store.chips, codes


def correlate_parts(
    samples: Samples,
    chips: Chips,
    codes: NDArray[np.void],
    period_chips: int,
    cycles_per_sample: float,
    chips_per_sample: float,
    start_samples: float,
    pieces: int = 1,
) -> Complexes:
    """The same for `codes[0]`, which may last for many periods: once for each part that the first period may hold.

    The shape is (parts, periods, pieces, 3).
    """
    period_samples = period_chips / chips_per_sample
    start = start_samples % period_samples
    periods = max(0, int((len(samples) - GROUP - start) / period_samples))
    sums = np.empty((codes["length"][0] // period_chips, periods, pieces, TAPS), dtype=np.complex128)
    samples, carriers = np.require(samples, np.int8, ["C", "W"]), aligned_records(1, CARRIER)
    _correlate_pieces(samples, carriers, chips, codes, cycles_per_sample, chips_per_sample, start, sums)
    return sums


@kernel
def _correlate_pieces(
    samples: Samples,
    carriers: Records[CarrierTable],
    chips: Chips,
    codes: Records[CodeTable],
    cycles_per_sample: float,
    chips_per_sample: float,
    start: float,
    sums: Complexes,
) -> None:
    carrier, code = carriers[0], codes[0]
    tune_carrier(carrier, cycles_per_sample)
    parts, periods, pieces, _ = sums.shape
    period_chips = code.length // parts
    period_samples = period_chips / chips_per_sample
    for period in range(periods):
        period_start = start + period * period_samples
        for piece in range(pieces):
            first = round((period_start + piece / pieces * period_samples) / GROUP)
            end = round((period_start + (piece + 1) / pieces * period_samples) / GROUP)
            cycles = first * GROUP * cycles_per_sample
            for part in range(parts):
                code_chips = (first * GROUP - period_start) * chips_per_sample
                code_chips += (part + period) % parts * period_chips
                phases = oscillators(code, cycles, cycles_per_sample, code_chips, chips_per_sample)
                taps = correlate(samples, first, end - first, carrier, chips, code, phases, 0)
                for tap in range(TAPS):
                    sums[part, period, piece, tap] = taps[tap]
