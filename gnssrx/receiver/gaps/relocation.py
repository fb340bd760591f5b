"""Looks for the tracked signals again, with open loops, and says how far each has moved from its replica."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gnssrx.acquisition.grid import Integration
from gnssrx.acquisition.refine import CodePeak, code_peak
from gnssrx.acquisition.threshold import detection_threshold
from gnssrx.acquisition.window import Window, line_count
from gnssrx.core.arrays import Complexes, Floats
from gnssrx.correlation.open_loop import correlate_periods
from gnssrx.signals.signal import Transmission
from gnssrx.tracking.loops import code_variance_chips2
from gnssrx.tracking.preparation import peak_shape

PIECE_S = 0.001

_FALSE_ALARM = 1e-3
_PHASE_S = 0.08
# A peak this far from the highest is not on its flank, and one with this share of its power is no side lobe.
_APART_CHIPS, _LEAST_SHARE = 1.5, 0.025
_LEAST_TO_SHARE, _LEAST_SHARED_HZ = 3, 2.5
# Spectra take 24 bytes a sample, so a fast stream is searched over less time.
_MOST_SEARCHED_SAMPLES = 2_000_000
_SHARED_HZ, _OWN_HZ = np.arange(-120.0, 121.0), np.arange(-20.0, 20.1, 0.5)
# The shared phase is averaged until it is good to about a fiftieth of a cycle.
_WANDER_INFORMATION = 120.0


@dataclass(frozen=True)
class Replica:
    """A channel as it last stood before the doubt. Times count from the first of the samples at hand."""

    transmission: Transmission
    time_s: float
    code_periods: float
    carrier_cycles: float
    """The integral of Doppler, with the IF's phase at time zero."""
    if_hz: float
    doppler_hz: float
    doppler_rate_hzps: float
    tuner_offset_hz: float
    spacing_chips: float
    unlocked_s: float
    first_period: int | None
    """A code period at which a symbol or the overlay starts, if that is known."""

    @property
    def stretch(self) -> float:
        """Seconds of code in one second of samples."""
        return 1 + (self.doppler_hz - self.tuner_offset_hz) / self.transmission.carrier_hz

    def periods_at(self, time_s: float) -> float:
        return self.code_periods + (time_s - self.time_s) * self.stretch / self.transmission.signal.period_s

    def doppler_cycles(self, time_s: Floats | float) -> Floats:
        """What Doppler adds to `carrier_cycles` until then."""
        elapsed_s = np.asarray(time_s) - self.time_s
        return (self.doppler_hz + self.doppler_rate_hzps * elapsed_s / 2) * elapsed_s


@dataclass(frozen=True, eq=False)
class Sighting:
    """A signal found again in a window."""

    replica: Replica
    ahead_s: float
    """How far its code is ahead of the replica, within half a period."""
    sigma_s: float
    start_s: float
    """When its first whole code period in the window begins."""
    phase_time_s: float
    phase_cycles: float
    """At `phase_time_s`, without the IF's share of the window; known up to half cycles."""
    snr: float
    """Of the whole window."""
    prompts: Complexes
    """One for each period, with the carrier stopped, in units of their noise."""


def correlate_pieces(
    window: Window, replica: Replica, start_s: float, code_start_s: float
) -> tuple[Floats, Complexes]:
    """Middle times and early, prompt and late sums, by period and piece, of a window that begins at `start_s`."""
    period_s = replica.transmission.signal.period_s / replica.stretch
    pieces, first_s = max(1, round(period_s / PIECE_S)), (code_start_s - start_s) % period_s
    sums = correlate_periods(
        window.samples,
        window.rate_hz,
        replica.transmission,
        frequency_hz=replica.if_hz + replica.doppler_hz,
        code_start_samples=first_s * window.rate_hz,
        code_doppler_hz=replica.doppler_hz - replica.tuner_offset_hz,
        spacing_chips=replica.spacing_chips,
        pieces=pieces,
    )
    times_s = start_s + first_s + (np.arange(len(sums) * pieces) + 0.5) * period_s / pieces
    return times_s.reshape(-1, pieces), sums


class _Correlated(NamedTuple):
    replica: Replica
    times_s: Floats
    sums: Complexes
    piece_snr: float

    def turned(self, cycles: Floats) -> "_Correlated":
        return self._replace(sums=self.sums * np.exp(-2j * np.pi * cycles)[..., None])

    def tone(self, offsets_hz: Floats) -> Floats:
        """Squaring removes the symbols, and leaves a tone at twice the error of frequency."""
        waves = np.exp(-4j * np.pi * np.outer(offsets_hz, self.times_s.ravel()))
        return np.abs(waves @ self.sums[..., 1].ravel() ** 2)


def relocate(window: Window, start_s: float, replicas: Sequence[Replica]) -> tuple[list[Sighting], float]:
    """The signals that show in a window that begins at `start_s`, and the change of frequency that they share."""
    found = [each for replica in replicas if (each := _find(window, start_s, replica)) is not None]
    if not found:
        return [], 0.0
    middle_s, tones = start_s + window.duration_s / 2, [each.tone(_SHARED_HZ) for each in found]
    shared_hz = float(_SHARED_HZ[np.sum([tone / tone.max() for tone in tones], axis=0).argmax()])
    if len(found) < _LEAST_TO_SHARE or abs(shared_hz) < _LEAST_SHARED_HZ:
        shared_hz = 0.0
    found = [each.turned(shared_hz * (each.times_s - middle_s)) for each in found]
    grid_s = start_s + PIECE_S * np.arange(int(window.duration_s / PIECE_S) + 1)
    wander_cycles = _shared_wander_cycles(found, grid_s)
    found = [each.turned(np.interp(each.times_s - PIECE_S / 2, grid_s, wander_cycles)) for each in found]
    return [_measure(window, start_s, each) for each in found], shared_hz


def _find(window: Window, start_s: float, replica: Replica) -> _Correlated | None:
    """Searches every code phase, at the replica's Doppler."""
    sent = replica.transmission
    periods, period_s = sent.unsynchronised_periods, sent.signal.period_s
    searched_s = min(window.duration_s, _MOST_SEARCHED_SAMPLES / window.rate_hz)
    integration = Integration(periods, max(1, int(searched_s / (periods * period_s) - 0.01)))
    peak = code_peak(
        window, sent, integration, replica.doppler_hz, replica.doppler_hz - replica.tuner_offset_hz
    )
    if peak.level <= detection_threshold(_FALSE_ALARM, line_count(sent.signal), integration.sums):
        return None
    peak = _unmoved(window, start_s, replica, peak, integration) or peak
    times_s, sums = correlate_pieces(
        window, replica, start_s, start_s + peak.start_periods * period_s / replica.stretch
    )
    piece_snr = (peak.level - 1) * PIECE_S / (periods * period_s)
    return _Correlated(replica, times_s, sums, piece_snr) if len(sums) >= 4 and sums.any() else None


def _unmoved(
    window: Window, start_s: float, replica: Replica, highest: CodePeak, integration: Integration
) -> CodePeak | None:
    """The signal at its replica, if it is still there: a higher peak elsewhere is then another sky's, and no loss.

    Only the later half counts, since a loss in the earlier one leaves some of the signal in both places.
    """
    sent, expected = replica.transmission, -replica.periods_at(start_s) % 1.0
    if abs(math.remainder(highest.start_periods - expected, 1.0)) * sent.signal.code_length < _APART_CHIPS:
        return None
    half = Integration(integration.periods, max(1, integration.sums // 2))
    later_s = (integration.sums - half.sums) * half.periods * sent.signal.period_s
    code_doppler_hz = replica.doppler_hz - replica.tuner_offset_hz
    own = code_peak(
        window, sent, half, replica.doppler_hz, code_doppler_hz, start_s=later_s, near_periods=expected
    )
    is_there = abs(math.remainder(own.start_periods - expected, 1.0)) * sent.signal.code_length < 0.5
    least = max(detection_threshold(_FALSE_ALARM, 2, half.sums), 1 + _LEAST_SHARE * highest.level)
    return own if is_there and own.level > least else None


def _shared_wander_cycles(found: Sequence[_Correlated], grid_s: Floats) -> Floats:
    """The crystal's phase through the window, about its mean: the part of the squares that all channels share."""
    information = sum(4 * each.piece_snr**2 / (1 + 2 * each.piece_snr) for each in found)
    length = max(5, math.ceil(_WANDER_INFORMATION / information)) | 1
    if len(found) < _LEAST_TO_SHARE or 2 * length > len(grid_s):
        return np.zeros(len(grid_s))
    squares = np.zeros((len(found), len(grid_s)), dtype=complex)
    for row, each in zip(squares, found, strict=True):
        np.add.at(
            row, ((each.times_s.ravel() - grid_s[0]) / PIECE_S).astype(int), each.sums[..., 1].ravel() ** 2
        )
        row[:] = np.convolve(row, np.hanning(length + 2)[1:-1], "same")
    principal = np.linalg.eigh(squares @ squares.conj().T)[1][:, -1]
    cycles = np.unwrap(np.angle(principal.conj() @ squares)) / (4 * np.pi)
    return cycles - cycles.mean()


def _measure(window: Window, start_s: float, found: _Correlated) -> Sighting:
    replica, middle_s = found.replica, start_s + window.duration_s / 2
    signal, own_hz = replica.transmission.signal, _OWN_HZ[found.tone(_OWN_HZ).argmax()]
    early, prompt, late = found.turned(own_hz * (found.times_s - middle_s)).sums.sum(axis=1).T
    power = abs(complex((prompt**2).sum()))
    # What the squares leave of the power is noise.
    noise = max(float((np.abs(prompt) ** 2).sum()) - power, 1e-3 * power) / len(prompt)
    snr = max(power / noise, 1.0)
    slope, _ = peak_shape(signal, window.rate_hz, replica.spacing_chips)
    error_chips = float(((early - late) * prompt.conj()).real.sum()) / (snr * noise * slope)
    first_s = float(found.times_s[0].mean()) - signal.period_s / replica.stretch / 2
    first_s -= min(max(error_chips, -0.2), 0.2) / signal.chip_rate_hz
    sigma_chips = math.sqrt(
        code_variance_chips2(snr, snr / len(prompt), replica.spacing_chips / len(signal.subcarrier))
    )
    # The phase is taken early, where the replica's prediction of it is best.
    opening = prompt[: max(1, round(_PHASE_S / signal.period_s))]
    opening_s = float(found.times_s[: len(opening)].mean())
    cycles = float(np.angle((opening**2).sum())) / (4 * math.pi) + own_hz * (opening_s - middle_s)
    return Sighting(
        replica,
        -math.remainder(replica.periods_at(first_s), 1.0) * signal.period_s,
        sigma_chips / signal.chip_rate_hz,
        first_s,
        opening_s,
        cycles + replica.doppler_hz * (opening_s - start_s),
        snr,
        prompt / math.sqrt(noise),
    )
