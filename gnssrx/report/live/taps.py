"""What the live page takes from the samples themselves: a piece for the spectrum, and the correlation peaks."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gnssrx.peaks.shapes import Block, Code, Peak, Taps
from gnssrx.report.logs import SampleTap
from gnssrx.sdr.stream import SampleBlock, SampleSource
from gnssrx.signals.signal import Signal, Transmission
from gnssrx.tracking.tracker import ChannelOutput

_PIECE_SAMPLES, _BETWEEN_PIECES_S = 1 << 16, 0.25
_GLANCE_S = 0.16
# A peak stays for this long once it cannot be measured, as in the short step that ends a file.
_KEPT_S = 2.0
# In each step of a band: the channels, and samples times taps. Either is some 5 ms of work.
_MOST_GLANCES, _MOST_WORK = 12, 6e7


class MovingTap(SampleTap):
    """A source that keeps a copy of a recent piece of its samples, as they are before conditioning."""

    def __init__(self, source: SampleSource) -> None:
        super().__init__(source)
        self.latest: NDArray[Any] | None = None

    def blocks(self) -> Iterator[SampleBlock]:
        parts: list[NDArray[Any]] = []
        wanted, unwanted = _PIECE_SAMPLES, 0
        for block in self._source.blocks():
            if unwanted > 0:
                unwanted -= len(block.samples)
            else:
                parts.append(block.samples[:wanted].copy())
                wanted -= len(parts[-1])
                if not wanted:
                    self.latest, parts, wanted = np.concatenate(parts), [], _PIECE_SAMPLES
                    unwanted = round(_BETWEEN_PIECES_S * self.info.rate_hz) - len(block.samples)
            yield block


class PeakTap:
    """Measures one band's peaks while `is_wanted`. If they are too many for one step, they take turns."""

    def __init__(self, rate_hz: float, is_wanted: Callable[[], bool]) -> None:
        self.peaks: dict[Transmission, tuple[Taps, Peak]] = {}
        self._rate_hz, self._is_wanted = rate_hz, is_wanted
        self._taps: dict[Signal, Taps] = {}
        self._codes: dict[Transmission, Code] = {}
        self._turn = 0

    def __call__(self, block: Block, outputs: Sequence[ChannelOutput]) -> None:
        if not self._is_wanted():
            self.peaks = {}
            return
        open_now = {each.channel.transmission for each in outputs}
        peaks, work = {sent: each for sent, each in self.peaks.items() if sent in open_now}, 0.0
        for _ in range(min(len(outputs), _MOST_GLANCES)):
            self._turn += 1
            output = outputs[self._turn % len(outputs)]
            sent = output.channel.transmission
            if sent not in self._codes:
                self._codes[sent] = Code(sent)
            if sent.signal not in self._taps:
                self._taps[sent.signal] = Taps(sent, self._rate_hz)
            taps = self._taps[sent.signal]
            if (peak := taps.measure(block, output, self._codes[sent], _GLANCE_S)) is None:
                if (
                    sent in peaks
                    and peaks[sent][1].last_sample < block.first_sample - _KEPT_S * self._rate_hz
                ):
                    del peaks[sent]
                continue
            peaks[sent] = taps, peak
            work += _GLANCE_S * self._rate_hz * len(taps.places)
            if work > _MOST_WORK:
                break
        self.peaks = peaks
