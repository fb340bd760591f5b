"""One channel's recent past, kept until its epochs are formed, and what its message has told of time."""

import math
from bisect import bisect_right
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gnssrx.core.time import GpsTime
from gnssrx.navigation.messages.message import TimeMark
from gnssrx.observables.count import BandCount
from gnssrx.observables.echoes import EchoLog
from gnssrx.signals.signal import Transmission

# Half a second of any signal that is heard at all gives its Doppler to about 0.2 Hz. A jerk adds to that.
_GLIMPSE_SIGMA_HZ = 0.5


class Reading(NamedTuple):
    """The replica at one instant. Phase and Doppler include the tuner's offset."""

    code_periods: float
    carrier_cycles: float
    doppler_hz: float
    cn0_dbhz: float
    arc: int
    """The same for as long as the carrier's count is unbroken."""
    doppler_sigma_hz: float = 0.0
    """Zero for that of a closed loop."""


class Glimpse(NamedTuple):
    """A signal that was measured without phase lock. It holds from `first` to `last`, by its band's count."""

    first: float
    last: float
    sample: float
    code_periods: float
    periods_per_sample: float
    doppler_hz: float
    hz_per_sample: float
    cn0_dbhz: float


@dataclass(frozen=True)
class Anchor:
    """The satellite clock's reading at the start of one code period."""

    period: int
    time: GpsTime


class ChannelHistory:
    """Its log is by its band's count of samples. `start`, `end`, `read` and `forget_before` use the receiver's."""

    def __init__(self, transmission: Transmission, count: BandCount, first_sample: int) -> None:
        self.transmission = transmission
        self.count = count
        self.first_sample = first_sample
        self.satellite: str | None = None
        self.is_open = True
        self.anchor: Anchor | None = None
        self.mark: tuple[int, TimeMark] | None = None
        """The latest time mark and its code period. Until the date is known, it makes no anchor."""
        self.overlay_start: int | None = None
        """A code period at which the pilot's overlay starts, or without a pilot a symbol."""
        self.last_marked = first_sample
        """The sample of the latest mark that agreed with those before it."""
        self.inverted_by_arc: dict[int, bool] = {}
        self.phase_start: tuple[int, int] | None = None
        """The arc whose phase has been output, and the whole cycles that brought it near the pseudorange."""
        self.echoes = EchoLog()
        self.glimpses: list[Glimpse] = []
        """From vector tracking, in order of time."""
        self._has_pilot_sign = False
        """The pilot tells the half cycle, so the message need not."""
        self._logs: list[NDArray[np.void]] = []
        self._starts: list[int] = []
        self._cuts: list[int] = []
        """Samples at which an arc ends though the loops saw no slip."""

    @property
    def last_sample(self) -> int:
        return int(self._logs[-1]["sample"][-1]) if self._logs else self.first_sample

    @property
    def start(self) -> float:
        return self.count.to_receiver(self.first_sample)

    @property
    def end(self) -> float:
        return self.count.to_receiver(self.last_sample)

    @property
    def has_own_time(self) -> bool:
        """Its anchor comes from its message, not from a fix or another signal."""
        return self.anchor is not None and self.mark is not None and self.anchor.period == self.mark[0]

    def extend(self, log: NDArray[np.void]) -> None:
        if len(log):
            self._logs.append(log)
            self._starts.append(int(log["sample"][0]))
            if self.transmission.pilot is not None and (row := log[-1])["polarity"]:
                self._has_pilot_sign, arc = True, self._arc(int(row["sample"]), int(row["slips"]))
                self.inverted_by_arc[arc] = bool(row["polarity"] < 0)

    def recent(self, since_sample: float) -> NDArray[np.void]:
        """The log from the block that holds this sample on."""
        return np.concatenate(self._logs[max(0, bisect_right(self._starts, since_sample) - 1) :])

    def forget_before(self, sample: float) -> None:
        stale = max(0, bisect_right(self._starts, self.count.to_band(sample)) - 1)
        del self._logs[:stale], self._starts[:stale]
        self.echoes.forget_before(self.count.to_band(sample))
        if self.glimpses:
            self.glimpses = [each for each in self.glimpses if each.last >= self.count.to_band(sample)]

    def discard(self) -> None:
        """What has not been output yet is in doubt."""
        self._logs, self._starts, self.glimpses = [], [], []

    def add_mark(self, period: int, mark: TimeMark) -> bool:
        """Note a time mark. False if it contradicts an earlier one: code periods were lost unseen."""
        if self.mark is not None:
            elapsed_s = (period - self.mark[0]) * self.transmission.signal.period_s
            modulus_s = min(mark.period_s, self.mark[1].period_s)
            excess_s = (
                mark.phase_s - self.mark[1].phase_s - elapsed_s + modulus_s / 2
            ) % modulus_s - modulus_s / 2
            if abs(excess_s) > 1e-4:
                return False
        if self.mark is None or mark.time is not None or mark.period_s >= self.mark[1].period_s:
            self.mark = period, mark
        for log in reversed(self._logs):
            if log["code_periods"][0] <= period:
                row = log[min(int(log["code_periods"].searchsorted(period)), len(log) - 1)]
                if row["is_locked"]:
                    self._note_polarity(int(row["sample"]), int(row["slips"]), mark.inverted)
                break
        return True

    def _note_polarity(self, sample: int, slips: int, inverted: bool) -> None:
        arc = self._arc(sample, slips)
        if not self._has_pilot_sign and self.inverted_by_arc.setdefault(arc, inverted) != inverted:
            # A half cycle was lost somewhere since the last mark, so the stretch between is an arc of its own.
            if sample <= self.last_marked:
                return
            self._cuts += [self.last_marked + 1, sample]
            self.inverted_by_arc[self._arc(sample, slips)] = inverted
        self.last_marked = max(self.last_marked, sample)

    def _arc(self, sample: float, slips: int) -> int:
        return slips + bisect_right(self._cuts, sample)

    def read(self, sample: float) -> Reading | None:
        """Interpolated between loop updates; None unless the channel was locked at both.

        The code loop's lag from having assumed another tuner offset is taken out.
        """
        sample = self.count.to_band(sample)
        block = bisect_right(self._starts, sample) - 1
        if block < 0:
            return None
        log = self._logs[block]
        index = int(log["sample"].searchsorted(int(sample), side="right"))
        if index == len(log) and block + 1 == len(self._logs):
            return None
        before = log[index - 1].item()
        after = (log[index] if index < len(log) else self._logs[block + 1][0]).item()
        sample_0, code_0, carrier_0, doppler_0, _, cn0_dbhz, _, _, memory_s, cycles, _, locked_0, *_ = before
        sample_1, code_1, carrier_1, doppler_1, _, _, _, _, _, _, slips, locked_1, *_ = after
        if not (locked_0 and locked_1):
            return None
        part = (sample - sample_0) / (sample_1 - sample_0)
        lead_cycles = self.count.tuner.offset_hz * memory_s - cycles
        lead_periods = lead_cycles / self.transmission.carrier_hz / self.transmission.signal.period_s
        return Reading(
            code_0 + part * (code_1 - code_0) - lead_periods,
            carrier_0 + part * (carrier_1 - carrier_0),
            doppler_0 + part * (doppler_1 - doppler_0),
            cn0_dbhz,
            self._arc(sample, slips),
        )

    def read_glimpse(self, sample: float) -> Reading | None:
        """Code and Doppler, with a phase that is NaN; None unless vector tracking heard the signal then."""
        sample = self.count.to_band(sample)
        index = bisect_right(self.glimpses, sample, key=lambda each: each.first) - 1
        if index < 0 or sample > (seen := self.glimpses[index]).last:
            return None
        ahead, sent = sample - seen.sample, self.transmission
        change_hz = seen.hz_per_sample * ahead
        periods = seen.periods_per_sample * ahead * (1 + change_hz / 2 / sent.carrier_hz)
        code_periods, doppler_hz = seen.code_periods + periods, seen.doppler_hz + change_hz
        return Reading(code_periods, math.nan, doppler_hz, seen.cn0_dbhz, -1, _GLIMPSE_SIGMA_HZ)

    def transmit_time(self, code_periods: float) -> GpsTime:
        assert self.anchor is not None
        return self.anchor.time + (code_periods - self.anchor.period) * self.transmission.signal.period_s

    def take_time(self, code_periods: float, sent: GpsTime, tolerance_s: float) -> None:
        """Number the code periods from a transmit time that is known roughly, if that fits the code's phase."""
        period_s = self.transmission.signal.period_s
        start = sent - code_periods * period_s
        periods = round(start.fraction_s / period_s)
        if abs(start.fraction_s - periods * period_s) < tolerance_s:
            self.anchor = Anchor(0, GpsTime(start.whole_s) + periods * period_s)
