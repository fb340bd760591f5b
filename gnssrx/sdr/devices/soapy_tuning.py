"""Sets a SoapySDR radio's channels to what was asked for, or to what suits satellite signals."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

from gnssrx.core.constants import L1_HZ
from gnssrx.core.errors import InputError, Note
from gnssrx.sdr.bands import UPPER_BANDS_HZ, band_name
from gnssrx.sdr.devices.soapy_library import RX, Range, call, listed
from gnssrx.sdr.options import RATE_RANGE_HZ, SourceOptions
from gnssrx.sdr.sources import Tuning

# Enough for the main lobes of Galileo E1, and for most of the main lobe of L5.
_UPPER_RATE_HZ, _LOWER_RATE_HZ = 4e6, 12e6
_SHARE_OF_GAIN = 0.75
"""Behind an active antenna, the highest gain would saturate most of these radios."""
_SAME = 1e-3


class Channel:
    """One receiving channel of the radio `name`."""

    def __init__(self, device: int, name: str, number: int, options: SourceOptions) -> None:
        self._device, self._name, self.number, self._options = device, name, number, options
        self.wanted_hz = options.zero_hz or L1_HZ

    def call(self, function: str, *arguments: object) -> Any:
        return call(function, self._device, RX, self.number, *arguments)

    def listed(self, function: str) -> list[Any]:
        return listed(function, self._device, RX, self.number)

    def choose_rate_hz(self, given_hz: float | None, is_upper: bool) -> float:
        ranges = self.listed("getSampleRateRange")
        if given_hz is None:
            return _nearest(ranges, _UPPER_RATE_HZ if is_upper else _LOWER_RATE_HZ)
        if abs(_nearest(ranges, given_hz) / given_hz - 1) > _SAME:
            raise InputError(
                f"{self._name} cannot sample at {given_hz / 1e6:g} Msps. Give --rate one of: {_in_mega(ranges)} Msps."
            )
        return _nearest(ranges, given_hz)

    def set_up(self, rate_hz: float) -> None:
        ranges = self.listed("getFrequencyRange")
        if _nearest(ranges, self.wanted_hz) != self.wanted_hz:
            raise InputError(
                f"{self._name} cannot tune to {self.wanted_hz / 1e6:g} MHz: it covers {_in_mega(ranges)} MHz. "
                "Give --center for a band within that, or use another radio."
            )
        self.call("setSampleRate", rate_hz)
        if ranges := self.listed("getBandwidthRange"):
            self.call("setBandwidth", _nearest(ranges, rate_hz))
        self._set_antenna()
        self.call("setFrequency", self.wanted_hz, None)
        self._set_gain()  # last, since its range may depend on the frequency

    def _set_antenna(self) -> None:
        if (wanted := str(self._options.antenna_port or self._options.antenna or "")) == "":
            return
        names = self.listed("listAntennas")
        if not (fitting := [name for name in names if name.lower() == wanted.lower()]):
            advice = f"Give --antenna one of: {', '.join(names)}." if names else "Leave out --antenna."
            raise InputError(f"{self._name} has no antenna port '{wanted}'. {advice}")
        self.call("setAntenna", fitting[0])

    def _set_gain(self) -> None:
        span, gain_db = self.call("getGainRange"), self._options.gain_db
        if gain_db is None:
            gain_db = round(span.minimum + _SHARE_OF_GAIN * (span.maximum - span.minimum))
        elif not span.minimum <= gain_db <= span.maximum:
            raise InputError(
                f"{self._name} has no gain of {gain_db:g} dB. Give --gain from {span.minimum:g} to {span.maximum:g}."
            )
        if self.call("hasGainMode"):  # automatic gain would step at every burst of interference
            self.call("setGainMode", False)
        self.call("setGain", gain_db)

    def tuning(self) -> Tuning:
        """As the radio reports it, which may be rounded from what was asked for."""
        return Tuning(self.call("getSampleRate"), self.call("getFrequency"), bool(self._options.invert))


def tune(name: str, channels: Sequence[Channel], given_rate_hz: float | None) -> list[Tuning]:
    is_upper = all(band_name([each.wanted_hz]) in UPPER_BANDS_HZ for each in channels)
    rate_hz = channels[0].choose_rate_hz(given_rate_hz, is_upper)
    for channel in channels:
        channel.set_up(rate_hz)
    tunings = [channel.tuning() for channel in channels]
    for channel, tuning in zip(channels, tunings, strict=True):
        if not RATE_RANGE_HZ[0] <= tuning.rate_hz <= RATE_RANGE_HZ[1]:
            raise InputError(
                f"{name} samples at {tuning.rate_hz / 1e6:g} Msps, and satellites need 0.9 to 200. Use another radio."
            )
        if abs(tuning.center_hz - channel.wanted_hz) > tuning.rate_hz / 4:
            is_shared = len(channels) > 1 and tuning.center_hz == tunings[-1].center_hz
            advice = (
                "Its channels share one oscillator: receive one band." if is_shared else "Use another radio."
            )
            raise InputError(
                f"{name} went to {tuning.center_hz / 1e6:g} MHz in place of {channel.wanted_hz / 1e6:g} MHz. {advice}"
            )
        warnings.warn(
            f"{name}, channel {channel.number}: {tuning.center_hz / 1e6:.9g} MHz, {tuning.rate_hz / 1e6:.9g} Msps, "
            f"gain {channel.call('getGain'):g} dB.",
            Note,
            2,
        )
    return tunings


def _nearest(ranges: Sequence[Range], wanted: float) -> float:
    """By ratio. A driver that lists nothing is taken to do everything."""
    offered = [min(max(wanted, each.minimum), each.maximum) for each in ranges if each.maximum > 0]
    return min(offered, key=lambda each: abs(math.log(each / wanted)), default=wanted)


def _in_mega(ranges: Sequence[Range]) -> str:
    return ", ".join(
        " to ".join(dict.fromkeys(f"{edge / 1e6:g}" for edge in (each.minimum, each.maximum)))
        for each in ranges
    )
