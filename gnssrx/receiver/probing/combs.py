"""Finds every strong satellite's carrier anywhere in the band at once, given the rate within about 100 ppm.

A code's spectrum is a comb of lines 1 kHz apart. Its phase turns each line a little further than the last, so the
product of a line with its neighbour's conjugate no longer depends on it, nor on the carrier's phase or the data.
Those products add up over any time, and what is left to search is the carrier alone: one correlation along the
frequency axis for each code. A quarter of a second finds about 37 dB-Hz.
"""

import math
from functools import cache

import numpy as np

from gnssrx.acquisition.fft import fast_size, forward_plan, inverse_plan, single_fft
from gnssrx.acquisition.window import code_lines
from gnssrx.core.arrays import Complexes
from gnssrx.receiver.probing.periodicity import power_of, stretch_medians
from gnssrx.receiver.probing.sighting import GPS
from gnssrx.sdr.formats import Decoded

_SEGMENT_PERIODS = 10
_SPACING_HZ = 1 / GPS.period_s
_OFFSETS = 2 * _SEGMENT_PERIODS
"""Carriers tried between one line and the next."""
_HALF_LINES = 640


def likely_carriers_hz(
    samples: Decoded, rate_hz: float, span_hz: tuple[float, float], most: int = 6
) -> list[float]:
    """Of different satellites within the span, the strongest first. It stops once `most` are plain."""
    if (products := _neighbour_products(samples, rate_hz)) is None:
        return []
    carriers = math.ceil((span_hz[1] - span_hz[0]) / _SPACING_HZ)
    size = fast_size(carriers + 2 * _HALF_LINES)
    lines_hz = (
        span_hz[0] + (np.arange(size) - _HALF_LINES + np.arange(_OFFSETS)[:, None] / _OFFSETS) * _SPACING_HZ
    )
    spectra = single_fft(
        products.take(np.rint(lines_hz * (len(products) / rate_hz)).astype(int), mode="wrap")
    )
    plan, found = inverse_plan(_OFFSETS, size), []
    threshold = math.log(len(GPS.numbers) * _OFFSETS * carriers) + 1
    for number in GPS.numbers:
        np.multiply(spectra, single_fft(_code_products(number), size).conj(), out=plan.input_array)
        plan.execute()
        powers = power_of(plan.output_array[:, :carriers])
        offset, line = divmod(int(powers.argmax()), carriers)
        level = float(powers[offset, line]) / max(float(np.mean(powers[::4])), 1e-30)
        found.append((level, span_hz[0] + (line + offset / _OFFSETS) * _SPACING_HZ))
        if sum(level > 2 * threshold for level, _ in found) == most:
            break
    return [carrier_hz for level, carrier_hz in sorted(found, reverse=True)[:most] if level > threshold]


def _neighbour_products(samples: Decoded, rate_hz: float) -> Complexes | None:
    """For each bin of a fine spectrum, summed over segments that all start at one phase of the codes."""
    period = rate_hz * GPS.period_s
    periods = min(_SEGMENT_PERIODS, int(len(samples) / period))
    if periods < 2:
        return None
    length, plan = int(periods * period), forward_plan(fast_size(math.ceil(_OFFSETS * period)))
    spectrum, padded = plan.output_array, plan.input_array.view(np.float32).reshape(-1, 2)
    step = round(len(spectrum) / period)
    products, power = np.zeros_like(spectrum), np.zeros(len(spectrum), dtype=np.float32)
    starts = np.rint(np.arange(0, len(samples) - length + 0.25, periods * period)).astype(int)
    for start in starts:
        padded[:length], padded[length:] = samples[start : start + length], 0
        plan.execute()
        conjugate = spectrum.conj()
        products[:-step] += spectrum[:-step] * conjugate[step:]
        products[-step:] += spectrum[-step:] * conjugate[:step]
        power += (spectrum * conjugate).real
    # Tones and the lines of a periodic jammer count for no more than noise, and a filter's stop band for less.
    floor = stretch_medians(power)
    usual = np.maximum(floor, np.float32(0.1) * floor.max())
    weights = 1 / np.sqrt(np.maximum(power.reshape(len(floor), -1) / 2, usual)).ravel()
    return products * (weights * np.roll(weights, -step))


@cache
def _code_products(number: int) -> Complexes:
    """The same products of a code's own lines, from the lowest line up."""
    lines = code_lines(GPS, number)[np.arange(-_HALF_LINES, _HALF_LINES + 1)].conj()
    return lines[:-1] * lines[1:].conj()
