"""Turns one satellite's code phase, carrier phase and amplitude into samples.

Square chips sampled directly would alias, and their phase would be rounded to whole samples. So one period is
first cut to the sampled band, and tabulated at many fractions of a sample.
"""

import math
from collections.abc import Callable

import numpy as np

from gnssrx.core.arrays import Complexes, Floats, Ints
from gnssrx.core.jit import fast_kernel
from gnssrx.signals.codes import Chips
from gnssrx.signals.signal import Transmission

# Code Doppler is taken as constant within a run: at 100 ppm that is off by 0.01 sample at its ends.
_RUN = 256
_TABLE_STEPS_PER_CYCLE = 24
_WIDEST_CHIP_RATES = 10
# Galileo's chips are CBOC(6,1,1/11): a tenth part of BOC(6,1), added on the data component and taken from the pilot.
_CBOC_WEIGHTS = math.sqrt(10 / 11), math.sqrt(1 / 11)


def _chip_shape(transmission: Transmission, is_data: bool) -> Floats:
    subcarrier = np.array(transmission.signal.subcarrier, dtype=float)
    if transmission.signal.name != "galileo-e1":
        return subcarrier
    return _CBOC_WEIGHTS[0] * np.repeat(subcarrier, 6) + (1 if is_data else -1) * _CBOC_WEIGHTS[1] * np.tile(
        (1, -1), 6
    )


def _tabulate(code: Chips, shape: Floats, period_samples: float, band: tuple[float, float]) -> Floats:
    """Real and imaginary part of the band-limited period: row p, column k is at sample k + p / (rows - 1).

    `band` is in cycles per sample from the carrier.
    """
    widest = _WIDEST_CHIP_RATES * len(code)
    low, high = (max(-widest, min(widest, round(edge * period_samples))) for edge in band)
    line, pieces = np.arange(low + 1, high), len(code) * len(shape)
    lines = np.fft.fft(np.outer(code, shape).ravel())[line % pieces] / pieces
    lines *= np.sinc(line / pieces) * np.exp(-1j * np.pi * line / pieces)
    size = 1 << math.ceil(math.log2(_TABLE_STEPS_PER_CYCLE * max(abs(low), abs(high), 1)))
    spectrum = np.zeros(size, dtype=np.complex64)
    spectrum[line] = lines
    fine = np.fft.ifft(spectrum, norm="forward")
    rows = math.ceil(_TABLE_STEPS_PER_CYCLE * max(abs(low), abs(high), 1) / period_samples)
    place = (np.arange(math.ceil(period_samples) + _RUN + 3) - 1 + np.arange(rows + 1)[:, None] / rows) * (
        size / period_samples
    )
    index = np.floor(place).astype(int)
    before, after = fine[index % size], fine[(index + 1) % size]
    table = before + (after - before) * (place - index).astype(np.float32)
    return np.stack([table.real, table.imag] if low != -high else [table.real])


class Modulator:
    """`symbols(first, count)` gives the message; symbol 0 and the overlay start at code period 0."""

    def __init__(
        self,
        transmission: Transmission,
        rate_hz: float,
        band_hz: tuple[float, float],
        symbols: Callable[[int, int], Ints],
    ) -> None:
        self._transmission, self._symbols = transmission, symbols
        self._period_samples = rate_hz * transmission.signal.period_s
        band = band_hz[0] / rate_hz, band_hz[1] / rate_hz
        codes = [transmission.code] + ([] if transmission.data_code is None else [transmission.data_code])
        self._tables = [
            _tabulate(code, _chip_shape(transmission, is_data=place == 1), self._period_samples, band)
            for place, code in enumerate(codes)
        ]

    def add(
        self, out: Floats, step: int, code_periods: Floats, carrier_cycles: Floats, amplitudes: Floats
    ) -> None:
        """Add to the rows I and Q of `out`. The three arrays hold values every `step` samples, and one past the end."""
        transmission = self._transmission
        first = math.floor(code_periods[0])
        periods = np.arange(first, math.floor(code_periods[-1]) + 2)
        symbol_index = periods // transmission.symbol_periods
        symbols = self._symbols(int(symbol_index[0]), int(symbol_index[-1] - symbol_index[0]) + 1)
        data, overlay = (
            symbols[symbol_index - symbol_index[0]],
            transmission.overlay[periods % len(transmission.overlay)],
        )
        components = [data * overlay] if transmission.data_code is None else [overlay, data]
        scale = math.sqrt(transmission.tracked_power_share)
        for table, signs in zip(self._tables, components, strict=True):
            _modulate(
                out,
                step,
                table,
                self._period_samples,
                signs * scale,
                code_periods - first,
                carrier_cycles,
                amplitudes,
            )


@fast_kernel
def _modulate(
    out: Floats,
    step: int,
    table: Floats,
    period_samples: float,
    signs: Floats,
    code_periods: Floats,
    carrier_cycles: Floats,
    amplitudes: Floats,
) -> None:
    cosines, sines = np.empty(_RUN, dtype=np.float32), np.empty(_RUN, dtype=np.float32)
    for node in range(len(code_periods) - 1):
        cycles_per_sample = (carrier_cycles[node + 1] - carrier_cycles[node]) / step
        periods_per_sample = (code_periods[node + 1] - code_periods[node]) / step
        turn, value = _phasor(cycles_per_sample), 1 + 0j
        for k in range(_RUN):
            cosines[k], sines[k] = value.real, value.imag
            value *= turn
        done = 0
        while done < step and amplitudes[node] > 0:
            phase = code_periods[node] + done * periods_per_sample
            period = int(phase)
            count = max(1, min(_RUN, step - done, math.ceil((period + 1 - phase) / periods_per_sample)))
            place = (
                1
                + (phase - period) * period_samples
                + (count - 1) / 2 * (periods_per_sample * period_samples - 1)
            )
            column = int(place)
            row_place = (place - column) * (table.shape[1] - 1)
            row, part = int(row_place), np.float32(row_place % 1.0)
            start = (
                amplitudes[node] * signs[period] * _phasor(carrier_cycles[node] + done * cycles_per_sample)
            )
            first = node * step + done
            in_phase, quadrature = out[0, first : first + count], out[1, first : first + count]
            for plane in range(len(table)):
                start_i, start_q = np.float32(start.real), np.float32(start.imag)
                before, after = table[plane, row, column:], table[plane, row + 1, column:]
                for k in range(count):
                    chip = before[k] + part * (after[k] - before[k])
                    in_phase[k] += chip * (start_i * cosines[k] - start_q * sines[k])
                    quadrature[k] += chip * (start_i * sines[k] + start_q * cosines[k])
                start *= 1j
            done += count


@fast_kernel
def _phasor(cycles: float) -> complex:
    angle = 2 * math.pi * (cycles % 1.0)
    return complex(math.cos(angle), math.sin(angle))


def as_complex(planes: Floats) -> Complexes:
    return np.ascontiguousarray(planes.T).view(np.complex64)[:, 0]
