"""Delivers the conditioned samples of each band in equal steps."""

import warnings
from collections.abc import Generator, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gnssrx.acquisition.band_plan import (
    SignalNames,
    band_hz,
    least_rate_hz,
    note_unused,
    share_signals,
    split_into_bands,
)
from gnssrx.acquisition.band_plan import transmissions_in_band as transmissions_in_band
from gnssrx.core.errors import DataWarning, InputError
from gnssrx.correlation.correlator import Samples
from gnssrx.correlation.replica import GROUP
from gnssrx.sdr.bands import BANDS_HZ, band_name, numbered
from gnssrx.sdr.branches import Branch, Trunk
from gnssrx.sdr.clock import require_overlap, starts_s
from gnssrx.sdr.conditioning.conditioner import Conditioner
from gnssrx.sdr.conditioning.decimation import SideLobes
from gnssrx.sdr.sources import mirrored
from gnssrx.sdr.stream import SampleSource
from gnssrx.signals.signal import Transmission

STEP_S = 0.5
"""The receiver decides what to search for and what to output between steps. They are cut from the stream at
fixed counts, so results do not depend on the source's blocks."""

SHORTEST_S = 0.002


class Step(NamedTuple):
    samples: Samples
    gap_before: bool


def step_samples(rate_hz: float) -> int:
    return int(STEP_S * rate_hz) // GROUP * GROUP


def open_feeds(
    sources: Sequence[SampleSource],
    signals: SignalNames = None,
    threads: int | None = None,
    side_lobes: SideLobes = "none",
) -> list["SampleFeed"]:
    """A feed for each band, L1 first. A wide source is read once, so take the steps of its feeds in turn.

    A source that holds no wanted signal is closed.
    """
    if not sources:
        raise InputError("Give at least one source.")
    signals = signals if signals is None or isinstance(signals, str) else tuple(signals)
    infos = [source.info for source in sources]
    shares = share_signals(infos, signals)
    note_unused(infos, shares, signals)
    used = [(source, share) for source, share in zip(sources, shares, strict=True) if share]
    require_overlap(infos := [source.info for source, _ in used])
    for source, share in zip(sources, shares, strict=True):
        if not share:
            source.close()
    feeds = []
    for (source, share), start_s in zip(used, starts_s(infos), strict=True):
        bands, trunk = split_into_bands(source.info, share), Trunk(source)
        for band in bands:
            branch = trunk.branch() if len(bands) > 1 else None
            feeds.append(
                SampleFeed(source, threads=threads, transmissions=band, branch=branch, side_lobes=side_lobes)
            )
            feeds[-1].start_s = start_s
    feeds.sort(key=lambda feed: list(BANDS_HZ).index(feed.name))
    for feed, name in zip(feeds, numbered([each.name for each in feeds]), strict=True):
        feed.name = name
        feed.others = [each for each in feeds if each.source is not feed.source]
    return feeds


class SampleFeed:
    """Sample k of the steps was taken at `start_s + k / rate_hz`, until a gap. Conditioning adds no delay."""

    def __init__(
        self,
        source: SampleSource,
        signals: SignalNames = None,
        threads: int | None = None,
        *,
        transmissions: list[Transmission] | None = None,
        branch: Branch | None = None,
        side_lobes: SideLobes = "none",
    ) -> None:
        self.source, self._branch = source, branch
        self.transmissions = transmissions or transmissions_in_band(source.info, signals)
        carriers_hz = {each.carrier_hz for each in self.transmissions}
        self.name = band_name(carriers_hz)
        self.start_s = 0.0
        """When its first sample was taken, counted from the earliest feed's."""
        self.others: list[SampleFeed] = []
        """The feeds of the other sources. While one of them is sound, a fault in this one only ends its steps."""
        self.has_failed = False
        needed_hz = max(least_rate_hz(each.signal) for each in self.transmissions)
        self.conditioner = Conditioner(
            branch or source,
            band_hz(self.transmissions),
            threads,
            least_rate_hz=needed_hz,
            side_lobes=side_lobes,
        )
        if branch is not None:
            branch.catch_up = self.conditioner.work_ahead
        self.rate_hz = self.conditioner.info.rate_hz
        self.center_hz = self.conditioner.info.center_hz
        self.is_real = not source.info.is_complex and self.rate_hz == source.info.rate_hz
        """The steps' Q is zero."""
        self.is_folded = self.is_real and any(abs(self.center_hz - each) < 1 for each in carriers_hz)
        """Real samples with the carrier at 0 Hz show only the size of a Doppler."""
        self.is_mirrored = False

    def mirror(self, center_hz: float) -> None:
        """Undo an inversion from the next step on; this is then the frequency at 0 Hz."""
        self.is_mirrored, self.center_hz = not self.is_mirrored, center_hz

    def steps(self) -> Generator[Step, None, None]:
        """A step is short only before a gap and at the end. The next but one overwrites its samples."""
        try:
            yield from self._steps()
        except InputError as error:
            self.has_failed = True
            if all(each.has_failed for each in self.others):
                raise
            warnings.warn(f"Band {self.name} ends here, and the others go on. {error}", DataWarning, 2)
        finally:
            self.close()

    def close(self) -> None:
        """No more samples are kept for it. Closing its steps does the same."""
        if self._branch is not None:
            self._branch.close()
        if self.others and (self._branch is None or not self._branch.has_siblings):
            self.source.close()  # else what a pipe brings would pile up while the others are read

    def _steps(self) -> Iterator[Step]:
        total = 0
        for step in self._cut():
            if total == 0 and len(step.samples) < SHORTEST_S * self.rate_hz:
                continue
            total += len(step.samples)
            yield Step(mirrored(step.samples), step.gap_before) if self.is_mirrored else step
        if total == 0:
            raise InputError(
                f"{self.source.info.name or 'The input'} is too short: a search needs at least "
                f"{SHORTEST_S * 1e3:g} ms of samples. Check the file, --rate, --skip and --duration."
            )

    def _cut(self) -> Iterator[Step]:
        buffer, spare = np.empty((2, step_samples(self.rate_hz), 2), dtype=np.int8)
        filled, gap_before = 0, False
        for block in self.conditioner.blocks():
            if block.gap_before:
                if filled:
                    yield Step(buffer[:filled], gap_before)
                    buffer, spare = spare, buffer
                filled, gap_before = 0, True
            rest = block.samples
            while len(rest):
                count = min(len(rest), len(buffer) - filled)
                buffer[filled : filled + count] = rest[:count]
                filled, rest = filled + count, rest[count:]
                if filled == len(buffer):
                    yield Step(buffer, gap_before)
                    buffer, spare, filled, gap_before = spare, buffer, 0, False
        if filled:
            yield Step(buffer[:filled], gap_before)
