"""Finds where samples were lost without notice: whatever that does, it does to all channels at once."""

import math
import operator
from collections.abc import Sequence

from gnssrx.core.constants import SPEED_OF_LIGHT_MPS
from gnssrx.tracking.tracker import Channel, ChannelOutput

SPREAD_S = 0.05
"""How far apart the channels' loop updates may notice one gap."""

_SHARE_OF_CHANNELS = 0.4
_LEAST_CODE_JUMP_M = 8.0
_CODE_FIELDS = ("code_error_chips", "memory_s", "memory_cycles")


class GapDetector:
    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._spread = SPREAD_S * rate_hz
        self._upsets: list[tuple[int, int]] = []
        """Sample and channel slot."""
        self._code_means: dict[Channel, list[float]] = {}
        self._last_start = 0

    def find(
        self, outputs: Sequence[ChannelOutput], start: int, end: int, tuner_offset_hz: float
    ) -> int | None:
        """The last sample that is surely before a gap in this step, if there is one."""
        outputs = [output for output in outputs if len(output.log)]
        gap = self._common_upset(outputs, end)
        if self._has_code_jumped(outputs, (end - start) / self._rate_hz, tuner_offset_hz) and gap is None:
            gap = self._last_start
        self._last_start = start
        return gap

    def _common_upset(self, outputs: Sequence[ChannelOutput], end: int) -> int | None:
        """A jump in phase or a drop in power. It shows even a loss of whole code periods."""
        for output in outputs:
            if (is_upset := output.log["is_upset"]).any():
                self._upsets += [
                    (int(sample), output.channel.slot) for sample in output.log["sample"][is_upset]
                ]
        self._upsets.sort()
        for first, _ in self._upsets:
            upset = len({slot for sample, slot in self._upsets if first <= sample <= first + self._spread})
            if upset >= 2 and _is_many(upset, sum(_was_steady(output, first) for output in outputs)):
                self._upsets = []
                return round(first - self._spread)
        self._upsets = [each for each in self._upsets if each[0] > end - self._spread]
        return None

    def _has_code_jumped(self, outputs: Sequence[ChannelOutput], duration_s: float, offset_hz: float) -> bool:
        """One or two lost samples may leave the carrier alone, but they move every code the same way."""
        means, signs = {}, []
        for output in outputs:
            log, sent = output.log, output.channel.transmission
            if log["is_steady"][0]:
                now = means[output.channel] = [float(log[name].sum()) / len(log) for name in _CODE_FIELDS]
                if before := self._code_means.get(output.channel):
                    chips, memory_s, memory_cycles = map(operator.sub, now, before)
                    chip_m = SPEED_OF_LIGHT_MPS / sent.signal.chip_rate_hz
                    # A loop that is catching up with the tuner's offset has not jumped.
                    lead_m = (offset_hz * memory_s - memory_cycles) * SPEED_OF_LIGHT_MPS / sent.carrier_hz
                    jump_m = chips * chip_m + lead_m
                    sigma_m = chip_m * math.sqrt(0.5 / (10 ** (float(log["cn0_dbhz"][0]) / 10) * duration_s))
                    signs.append(math.copysign(abs(jump_m) > max(_LEAST_CODE_JUMP_M, 4 * sigma_m), jump_m))
        self._code_means = means
        return _is_many(abs(sum(signs)), len(signs))


def _is_many(count: float, channels: int) -> bool:
    return count >= max(2, _SHARE_OF_CHANNELS * channels)


def _was_steady(output: ChannelOutput, sample: int) -> bool:
    return bool(output.log["is_steady"][max(0, int(output.log["sample"].searchsorted(sample)) - 1)])
