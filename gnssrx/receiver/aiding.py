"""A satellite's carrier on one band steers its loop on another, where the signal is too weak to do so alone."""

from collections.abc import Sequence

import numpy as np

from gnssrx.receiver.band import Band
from gnssrx.receiver.channels import WorkingChannel

# The aid brings its own noise along, so it must come from a signal that is this much stronger.
_STRONGER_DB = 3.0
# The power shows a fade sooner than the lock detector does.
_FADED_SHARE = 0.3


def aid_carriers(band: Band, others: Sequence[Band]) -> list[WorkingChannel]:
    """For the step that `band` is about to track, from the bands that have tracked it already. Returns the aided."""
    aided: list[WorkingChannel] = []
    if band.count.place == "unknown" or not (weak := [each for each in band.channels if each.needs_aid]):
        return aided
    strongest: dict[str, WorkingChannel] = {}
    ahead = [
        each
        for other in others
        if other.now > band.now and other.count.place != "unknown"
        for each in other.channels
    ]
    for each in sorted(ahead, key=lambda each: each.cn0_dbhz):
        if each.is_locked:
            strongest[each.channel.transmission.label] = each
    for working in weak:
        sent = working.channel.transmission
        if (source := strongest.get(sent.label)) is None or source.cn0_dbhz < working.cn0_dbhz + _STRONGER_DB:
            continue
        count = source.history.count
        log = source.history.recent(count.to_band(band.now) - 1)
        samples = count.to_receiver(log["sample"])
        elapsed_s = (samples - samples[0]) / band.clock_rate_hz
        cycles = (
            np.where(log["is_locked"] & (log["level"] > _FADED_SHARE), log["carrier_cycles"], np.nan)
            - count.tuner.offset_hz * elapsed_s
        )
        cycles = cycles * sent.carrier_hz / source.channel.transmission.carrier_hz
        band.tracker.aid(
            working.channel, band.count.to_band(samples), cycles + band.count.tuner.offset_hz * elapsed_s
        )
        aided.append(working)
    return aided
