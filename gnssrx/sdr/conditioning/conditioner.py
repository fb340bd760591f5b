"""From any source to what the correlators take: clean, complex, 8-bit samples at one level and a moderate rate."""

import warnings
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from gnssrx.core.errors import DataWarning, InputError
from gnssrx.core.threads import thread_count
from gnssrx.sdr.conditioning.cleaning import Cleaner
from gnssrx.sdr.conditioning.decimation import Decimator, SideLobes, choose_factor, with_side_lobes
from gnssrx.sdr.conditioning.dropouts import DropoutFinder
from gnssrx.sdr.conditioning.findings import Finding
from gnssrx.sdr.conditioning.frames import cut, with_neighbours
from gnssrx.sdr.conditioning.interference import Spur
from gnssrx.sdr.conditioning.jammers import Excerpt, Jammer
from gnssrx.sdr.conditioning.levelling import Leveller
from gnssrx.sdr.conditioning.monitor import Monitor
from gnssrx.sdr.conditioning.powers import cell_samples
from gnssrx.sdr.formats import Decoded
from gnssrx.sdr.stream import SampleBlock, SampleSource

# A frame is about 60 ms. In a fast stream it is half that, so that more of it stays in the cache.
_FRAME_CELLS = 128
_LARGE_FRAME = 1 << 18
# No converter gives this; it is a damaged value, and its square would overflow.
_LARGEST_VALUE = 1e12


@dataclass(frozen=True)
class ConditioningReport:
    rms: float
    """This and the next two are of the first samples that were not all alike."""
    dc: tuple[float, ...]
    clipping_share: float
    tones: tuple[Spur, ...]
    blanked_share: float
    invalid_values: int
    decimation: int
    jammers: tuple[Jammer, ...] = ()
    """Wideband interference, and how much of each was removed."""
    highest_clipping_share: float = 0.0
    """At any time of the run."""
    is_too_low: bool = False
    """The noise was smaller than the converter's step whenever it was measured."""
    dropout_share: float = 0.0
    """Of the time, in which the samples were zero or constant."""
    repeats_like_a_code: bool = False
    """The samples repeat in whole milliseconds: very strong satellites, or else a jammer."""


class Conditioner:
    """`band_hz` is the radio band to keep. Output sample k lies at the instant of input sample k * `decimation`.

    `side_lobes` says how much more of a wide stream is kept, so that the correlation peaks stay sharp.
    """

    def __init__(
        self,
        source: SampleSource,
        band_hz: tuple[float, float],
        threads: int | None = None,
        *,
        least_rate_hz: float = 0.0,
        side_lobes: SideLobes = "none",
    ) -> None:
        self._source, info = source, source.info
        kept_hz = with_side_lobes(info, band_hz, side_lobes)
        self.decimation = choose_factor(info, kept_hz, least_rate_hz)
        self._decimator = (
            Decimator(info, band_hz, self.decimation, thread_count(threads)) if self.decimation > 1 else None
        )
        self.info = replace(
            info,
            rate_hz=info.rate_hz / self.decimation,
            center_hz=self._decimator.center_hz if self._decimator else info.center_hz,
            is_complex=True,
            sample_count=info.sample_count and -(-info.sample_count // self.decimation),
        )
        self._frame = _FRAME_CELLS * cell_samples(self.info.rate_hz)
        self._frame //= 2 if self._frame > _LARGE_FRAME else 1
        self._findings: list[Finding] = []
        self._delivered = 0
        self._dropouts = DropoutFinder(
            info.rate_hz, self.decimation, self._frame * self.decimation, self._findings
        )
        low, high = (
            min(max((edge_hz - self.info.center_hz) / self.info.rate_hz, -0.5), 0.5) for edge_hz in band_hz
        )
        self._cleaner = Cleaner(self.info.rate_hz, self._dropouts, (low, high) if low < high else (-0.5, 0.5))
        self._leveller = Leveller(self.info.rate_hz)
        self._monitor = Monitor(self.info.rate_hz, self._findings, self.info.center_hz)
        self._originals: deque[Decoded] = deque()
        self._invalid = 0
        self._output = self._condition()
        self._ahead: deque[SampleBlock | InputError] = deque()

    def blocks(self) -> Iterator[SampleBlock]:
        while self._ahead or self.work_ahead():
            if isinstance(block := self._ahead.popleft(), InputError):
                raise block
            self._delivered += len(block.samples)
            yield block

    def work_ahead(self) -> bool:
        """Conditions one more block, and keeps it for `blocks`. False at the end."""
        try:
            self._ahead.append(next(self._output))
        except InputError as error:
            self._ahead.append(error)
        except StopIteration:
            return False
        return True

    def _condition(self) -> Iterator[SampleBlock]:
        blocks = self._checked(cut(self._source.blocks(), self._frame * self.decimation))
        if (decimator := self._decimator) is not None:
            blocks = (
                SampleBlock(decimator.apply(frame), frame.gap_before) for frame in with_neighbours(blocks)
            )
        elif not self._source.info.is_complex:
            blocks = (SampleBlock(np.pad(each.samples, ((0, 0), (0, 1))), each.gap_before) for each in blocks)
        for levelled in self._leveller.level(map(self._cleaner.apply, with_neighbours(blocks))):
            self._monitor.watch(levelled, self._originals.popleft())
            if not self._originals:  # the last frame
                self._monitor.jammers.end_if_gone(0.2)
            yield SampleBlock(levelled.samples, levelled.frame.source.gap_before)

    def take_findings(self) -> list[Finding]:
        """What has happened to the samples delivered so far, and has not been taken yet, earliest first."""
        if not self._findings:
            return []
        # The stages read ahead by different amounts, so what lies beyond the output would not be in order yet.
        now_s = self._delivered / self.info.rate_hz
        due = sorted((each for each in self._findings if each.time_s <= now_s), key=lambda each: each.time_s)
        self._findings[:] = [each for each in self._findings if each.time_s > now_s]
        return due

    def take_jammed_spans(self) -> list[tuple[float, float]]:
        """The starts and ends, in seconds, of what a jammer has harmed since this was last called."""
        spans = self._monitor.jammers.harmed_spans
        return [spans.popleft() for _ in range(len(spans))]

    @property
    def excerpts(self) -> list[Excerpt]:
        """Of the first few jammers, for plots."""
        return self._monitor.jammers.excerpts

    def report(self) -> ConditioningReport:
        cleaner, monitor = self._cleaner, self._monitor
        levels, count = monitor.first_levels, max(cleaner.samples, 1)
        return ConditioningReport(
            levels.rms,
            levels.dc,
            levels.clipping_share,
            tuple(cleaner.tones.values()),
            cleaner.blanked / count,
            self._invalid,
            self.decimation,
            tuple(monitor.jammers.found),
            monitor.highest_clipping_share,
            monitor.is_too_low,
            cleaner.dropped / count,
            monitor.jammers.repeats_like_a_code,
        )

    def _checked(self, blocks: Iterable[SampleBlock]) -> Iterator[SampleBlock]:
        for block in blocks:
            samples = block.samples
            if not samples.flags.carray:  # each other layout would need kernels of its own
                block = SampleBlock(samples := samples.copy(), block.gap_before)
            if (
                samples.dtype != np.int8
                and not -_LARGEST_VALUE < samples.min() <= samples.max() < _LARGEST_VALUE
            ):
                is_valid = np.abs(samples) < _LARGEST_VALUE
                if not self._invalid:
                    message = f"{self.info.name} holds NaN or infinite values, taken as zeros. If many, check --format."
                    warnings.warn(message, DataWarning, 2)
                self._invalid += is_valid.size - int(np.count_nonzero(is_valid))
                block = SampleBlock(np.where(is_valid, samples, np.float32(0)), block.gap_before)
            self._originals.append(block.samples)
            self._dropouts.read(block.samples)
            yield block
        self._dropouts.finish()
