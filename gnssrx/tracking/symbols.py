"""Forms a channel's symbols from its prompts, once it is known where they begin."""

import numpy as np

from gnssrx.core.arrays import Complexes, Floats
from gnssrx.signals.signal import Transmission
from gnssrx.tracking.synchronisation import (
    clear_winner,
    find_overlay_start,
    find_symbol_start,
    is_coherent,
    pilot_offset_hz,
)

_SEARCHED_S, _KEPT_PERIODS = 4.0, 10_000
# Symbol 0 waits for the start of an overlay that is no longer than this.
_SHORT_OVERLAY_S = 0.101


class SymbolStream:
    """Keeps a channel's prompts until the edges are found, so that even its first symbols are not lost."""

    def __init__(self, transmission: Transmission) -> None:
        data, primary = transmission.data, transmission.primary
        self._period_s, self._is_pilot = primary.period_s, primary.is_pilot
        self._pattern = np.resize(data.overlay, data.symbol_periods).astype(np.float32)
        """The signs of the data component's periods within one symbol."""
        self._overlay = primary.overlay if primary.is_pilot else self._pattern.astype(np.int8)
        self._waiting = np.empty((0, 2), dtype=np.complex64)
        self._unused = np.empty(0, dtype=np.float32)
        """Once the edges are known: the data arm of a symbol that has only begun."""
        self._periods = 0
        self._is_turned = False
        """The data lies a quarter cycle from where the ICD puts it, as some generators send it."""
        self._part_energy: Floats | float = 0.0
        self.has_long_pilot = transmission.pilot is not None and not primary.is_pilot
        """The pilot's code lasts for many periods, and `weigh_parts` must find the place in it."""
        self.first_period: int | None = None
        """The code period at which symbol 0 starts."""
        self.overlay_start: int | None = None
        """A code period, perhaps still to come, at which the tracked component's overlay or long code starts."""
        self.suspected_move = 0
        """By how many periods the edges seemed to have moved when they were last checked."""

    def feed(self, prompts: Complexes, noise_power: float) -> Floats:
        """Take the (tracked, data) prompts of the next periods, and return the symbols that they complete."""
        self._periods += len(prompts)
        if self.first_period is None:
            prompts = self._from_first_edge(prompts, noise_power)
        values = np.concatenate([self._unused, prompts[:, 1].imag if self._is_turned else prompts[:, 1].real])
        whole = len(values) // len(self._pattern) * len(self._pattern)
        self._unused = values[whole:]
        symbols: Floats = values[:whole].reshape(-1, len(self._pattern)).dot(self._pattern)
        return symbols

    def weigh_parts(self, first_period: int, snr: Floats) -> None:
        """Take the energy for each part of the pilot's long code that may have been on in `first_period`."""
        self._part_energy = energy = self._part_energy + np.roll(snr, -first_period)
        if (part := clear_winner(energy)) is not None:
            self.overlay_start = -part % len(energy)

    def contradicts(self, prompts: Complexes, noise_power: float) -> bool:
        """Whether the prompts last fed put the edges elsewhere, as they do after a loss of whole code periods.

        It takes two blocks that agree, since a half-cycle slip within a symbol looks like an edge too.
        """
        if self.overlay_start is None or len(self._overlay) == 1:
            return False
        tracked, elapsed = prompts[:, 0], self._periods - len(prompts) - self.overlay_start
        if self._is_pilot and is_coherent(self._wiped(tracked), self._period_s):
            self.suspected_move = 0
            return False
        if (start := self._find_start(tracked, noise_power)) is None:
            return False
        moved = (elapsed + start) % len(self._overlay)
        before, self.suspected_move = self.suspected_move, moved
        return moved == before != 0

    def offset_hz(self, prompts: Complexes) -> float:
        """By how much the prompts last fed show the replica's Doppler to be too low. Only a pilot tells."""
        return (
            pilot_offset_hz(self._wiped(prompts[:, 0]), self._period_s)
            if self._is_pilot and len(prompts)
            else 0.0
        )

    def _wiped(self, tracked: Complexes) -> Complexes:
        """The tracked prompts last fed, without their overlay."""
        assert self.overlay_start is not None
        places = np.arange(self._periods - len(tracked), self._periods) - self.overlay_start
        return tracked * self._overlay[places % len(self._overlay)]

    def _find_start(self, tracked: Complexes, noise_power: float) -> int | None:
        if self._is_pilot:
            return find_overlay_start(tracked, self._overlay, self._period_s)
        return find_symbol_start(tracked, self._overlay, noise_power)

    def _from_first_edge(self, prompts: Complexes, noise_power: float) -> Complexes:
        """All prompts since then, or none while the edges are not clear."""
        self._waiting = np.concatenate([self._waiting, prompts])[-_KEPT_PERIODS:]
        recent = self._waiting[-round(_SEARCHED_S / self._period_s) :, 0]
        if (start := self._find_start(recent, noise_power)) is None:
            return prompts[:0]
        is_short = len(self._overlay) * self._period_s < _SHORT_OVERLAY_S
        first = (len(self._waiting) - len(recent) + start) % len(self._overlay if is_short else self._pattern)
        if first > len(self._waiting):
            return prompts[:0]
        self.first_period = self._periods - len(self._waiting) + first
        if not self.has_long_pilot:
            self.overlay_start = self._periods - len(recent) + start
        self._is_turned = self._is_pilot and _is_in_quadrature(self._waiting)
        prompts, self._waiting = self._waiting[first:], prompts[:0].copy()
        return prompts


def _is_in_quadrature(prompts: Complexes) -> bool:
    """Of the two columns. Squaring removes symbols and overlays, and the product the carrier's phase."""
    squares = np.square(prompts[:, 0].astype(complex) * prompts[:, 1].conj()).real
    return bool(-squares.sum() > 4 * np.sqrt(np.square(squares).sum()))
