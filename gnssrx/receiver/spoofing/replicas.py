"""Where a channel expects its signal in a window that is still to be tracked."""

from typing import NamedTuple

import numpy as np

from gnssrx.acquisition.window import Window
from gnssrx.receiver.channels import WorkingChannel
from gnssrx.signals.signal import Transmission


class Step(NamedTuple):
    """A band's samples that are still to be tracked."""

    window: Window
    band_sample: float
    """The band's count at their start."""
    now_s: float
    clock_rate_hz: float
    """Of the receiver's count."""


class Expected(NamedTuple):
    sent: Transmission
    code_periods: float
    """The channel's count of them, at the window's first sample."""
    doppler_hz: float
    code_doppler_hz: float
    unlocked_s: float

    @property
    def start_periods(self) -> float:
        """From the window's first sample to the first start of the code."""
        return -self.code_periods % 1.0


def last_row(working: WorkingChannel) -> np.void:
    """Of a channel that has been in lock."""
    row: np.void = working.history.recent(working.history.last_sample)[-1]
    return row


def expect(step: Step, working: WorkingChannel) -> Expected:
    sent, row = working.channel.transmission, last_row(working)
    doppler_hz = float(row["doppler_hz"])
    code_doppler_hz = doppler_hz - working.history.count.tuner.offset_hz
    ahead_s = (
        (step.band_sample - int(row["sample"]))
        / step.window.rate_hz
        * (1 + code_doppler_hz / sent.carrier_hz)
    )
    periods = float(row["code_periods"]) + ahead_s / sent.signal.period_s
    return Expected(sent, periods, doppler_hz, code_doppler_hz, float(row["unlocked_s"]))
