"""Correlation at a fixed Doppler, period by period."""

import numpy as np

from gnssrx.core.arrays import Complexes
from gnssrx.core.jit import kernel
from gnssrx.correlation.correlator import Samples, correlate, oscillators
from gnssrx.correlation.replica import (
    CARRIER,
    CODE,
    GROUP,
    TAPS,
    Record,
    aligned_records,
    load_code,
    tune_carrier,
)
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
    signal = transmission.signal
    chips = transmission.shaped(transmission.code)
    nominal = len(chips) / signal.period_s / rate_hz
    actual = nominal * (1 + code_doppler_hz / transmission.carrier_hz)
    carrier, code = aligned_records(1, CARRIER), aligned_records(1, CODE)
    load_code(code[0], chips, nominal, min(spacing_chips, 1.5) / 2 * len(signal.subcarrier))
    period_samples = len(chips) / actual
    start = code_start_samples % period_samples
    periods = max(0, int((len(samples) - GROUP - start) / period_samples))
    sums = np.empty((periods, pieces, TAPS), dtype=np.complex128)
    _correlate_pieces(
        np.require(samples, np.int8, ["C", "W"]), carrier, code, frequency_hz / rate_hz, actual, start, sums
    )
    return sums


@kernel
def _correlate_pieces(
    samples: Samples,
    carriers: Record,
    codes: Record,
    cycles_per_sample: float,
    chips_per_sample: float,
    start: float,
    sums: Complexes,
) -> None:
    carrier, code = carriers[0], codes[0]
    tune_carrier(carrier, cycles_per_sample)
    periods, pieces, _ = sums.shape
    period_samples = code.length / chips_per_sample
    for period in range(periods):
        period_start = start + period * period_samples
        for piece in range(pieces):
            first = round((period_start + piece / pieces * period_samples) / GROUP)
            end = round((period_start + (piece + 1) / pieces * period_samples) / GROUP)
            chips = (first * GROUP - period_start) * chips_per_sample
            phases = oscillators(
                code, first * GROUP * cycles_per_sample, cycles_per_sample, chips, chips_per_sample
            )
            taps = correlate(samples, first, end - first, carrier, code, phases, 0)
            for tap in range(TAPS):
                sums[period, piece, tap] = taps[tap]
