"""The spectrogram of a jammer, before and after its removal."""

from __future__ import annotations

import math

import numpy as np

from gnssrx.core.arrays import Complexes, Floats
from gnssrx.report.drawing.plot import Axis, Layer, Panel, Plot
from gnssrx.sdr.conditioning.jammers import Excerpt
from gnssrx.sdr.conditioning.signatures import centred

_PERIODS, _LEAST_SAMPLES, _WITHOUT_PERIOD = 4, 128, 8192
_COLUMNS, _BINS = 400, 128
_LEAST_RANGE_DB = 20.0


def spectrogram_plot(excerpt: Excerpt, rate_hz: float, center_hz: float) -> Plot:
    """A few of the jammer's periods."""
    period_s = excerpt.jammer.period_s
    count = _WITHOUT_PERIOD if period_s is None else max(round(_PERIODS * period_s * rate_hz), _LEAST_SAMPLES)
    count = min(count, len(excerpt.before))
    # A sweep across the band in n samples is sharpest in segments of about the root of 2n.
    length = min(max(round(math.sqrt(2 * count / _PERIODS)), 6), _BINS)
    before, after = (_powers_db(centred(each)[:count], length) for each in (excerpt.before, excerpt.after))
    # Each has a gain of its own, so both count from their quiet cells.
    before, after = before - np.percentile(before, 25), after - np.percentile(after, 25)
    scale, unit = (1e6, "µs") if count < 2e-3 * rate_hz else (1e3, "ms")
    times = (np.arange(len(before)) + 0.5) / len(before) * count / rate_hz * scale
    frequencies_mhz = np.fft.fftshift(np.fft.fftfreq(_BINS, 1e6 / rate_hz))
    panels = [
        Panel(
            Axis(f"Time ({unit} from {excerpt.time_s:.3f} s)"),
            Axis(f"MHz from {center_hz / 1e6:.7g} MHz"),
            [Layer("image", times, frequencies_mhz, z=powers_db.T.astype(np.float32))],
            title,
            z=Axis("dB over the quiet cells", (0, max(float(before.max()), _LEAST_RANGE_DB))),
        )
        for title, powers_db in (("As received", before), ("As correlated", after))
    ]
    return Plot(panels, heights_px=(340,))


def _powers_db(samples: Complexes, length: int) -> Floats:
    values = np.pad(samples, length // 2, mode="reflect")
    starts = np.linspace(0, len(values) - length, min(_COLUMNS, len(samples))).astype(int)
    spectra = np.fft.fft(values[starts[:, None] + np.arange(length)] * np.hanning(length + 2)[1:-1], _BINS)
    return 10 * np.log10(np.abs(np.fft.fftshift(spectra, axes=1)) ** 2 + 1e-20)
