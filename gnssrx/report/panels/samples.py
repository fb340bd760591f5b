"""The spectrum and the histogram of samples."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from gnssrx.core.arrays import Floats
from gnssrx.core.errors import InputError
from gnssrx.report.drawing.plot import Axis, Layer, Panel, Plot
from gnssrx.report.style import COLOURS, INK
from gnssrx.sdr.stream import StreamInfo

_SPECTRUM_BINS = 512
_FEW_LEVELS, _MOST_LEVELS = 8, 256


def samples_plot(samples: ArrayLike, info: StreamInfo) -> Plot:
    """Of samples that are complex, real, or the two columns of a `SampleBlock`."""
    values = np.asarray(samples)
    values = np.c_[values.real, values.imag] if values.dtype.kind == "c" else values.reshape(len(values), -1)
    if len(values) < 16:
        raise InputError(f"{len(values)} samples are too few for a spectrum. Give at least 16.")
    values = np.nan_to_num(values.astype(float), posinf=0.0, neginf=0.0)
    return Plot([spectrum_panel(values, info), _histogram_panel(values)], widths=(3, 2))


def spectrum_panel(values: Floats, info: StreamInfo) -> Panel:
    frequency_hz, level_db = power_spectrum_db(values, info.rate_hz)
    limits_db = max(min(level_db.min(), -6), -50) - 1, max(level_db.max(), 6) + 1
    return Panel(
        Axis(f"Frequency (MHz from {info.center_hz / 1e6:.7g} MHz)"),
        Axis("Power (dB over the median)", limits_db),
        [Layer("line", frequency_hz / 1e6, level_db, size=1.2)],
    )


def power_spectrum_db(values: Floats, rate_hz: float) -> tuple[Floats, Floats]:
    """Averaged periodograms of one column (real) or two (I and Q), relative to their median."""
    size = min(_SPECTRUM_BINS, len(values))
    signal = values[:, 0] + 1j * values[:, 1] if values.shape[1] == 2 else values[:, 0]
    pieces = signal[: len(signal) // size * size].reshape(-1, size) * np.hanning(size)
    power = np.fft.fftshift(np.mean(np.abs(np.fft.fft(pieces)) ** 2, axis=0)) + 1e-30
    frequency_hz = np.fft.fftshift(np.fft.fftfreq(size, 1 / rate_hz))
    shown = slice(0 if values.shape[1] == 2 else size // 2, None)
    return frequency_hz[shown], 10 * np.log10(power[shown] / np.median(power))


def _histogram_panel(values: Floats) -> Panel:
    levels = np.unique(values)
    columns = dict(zip(("I", "Q") if values.shape[1] == 2 else ("samples",), values.T, strict=True))
    layers = (_level_bars if len(levels) <= _FEW_LEVELS else _bins_and_bell)(columns, levels)
    return Panel(Axis("Sample value"), Axis("Share of samples (%)", from_zero=True), layers)


def _level_bars(columns: dict[str, Floats], levels: Floats) -> list[Layer]:
    """Samples of one to three bits: a bar for each value."""
    width, layers = 0.25 * (np.diff(levels).min() if len(levels) > 1 else 1.0), []
    for place, (name, column) in enumerate(columns.items()):
        shares = [100 * np.mean(column == level) for level in levels]
        beside = width * (place - (len(columns) - 1) / 2)
        layers.append(Layer("bars", levels + beside, shares, name, COLOURS[place], size=width))
    return layers


def _bins_and_bell(columns: dict[str, Floats], levels: Floats) -> list[Layer]:
    if len(levels) > _MOST_LEVELS:
        step = float(np.ptp(levels)) / 80
        if (quantum := np.diff(levels).min()) > step / 20:  # else bins would hold unequal numbers of levels
            step = quantum * np.ceil(step / quantum)
    else:
        step = max(float(np.diff(levels).min()), float(np.ptp(levels)) / _MOST_LEVELS)
    # An empty bin at each end gives the outermost, which show clipping, their full width.
    middles = levels[0] + step * np.arange(-1, round(np.ptp(levels) / step) + 2)
    span, layers = (middles[0] - step / 2, middles[-1] + step / 2), []
    for place, (name, column) in enumerate(columns.items()):
        shares = 100 * np.histogram(column, len(middles), span)[0] / len(column)
        layers.append(Layer("steps" if place else "blocks", middles, shares, name, COLOURS[place]))
    values, across = np.array(list(columns.values())), np.linspace(*span, 120)
    bell = np.exp(-0.5 * ((across - values.mean()) / values.std()) ** 2) / (values.std() * np.sqrt(2 * np.pi))
    return [*layers, Layer("line", across, 100 * step * bell, "Gaussian", INK, size=1, is_dashed=True)]
