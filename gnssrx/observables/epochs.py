"""Pseudorange, carrier phase, Doppler and C/N0 of all channels at one instant of the receiver's clock."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from gnssrx.core.constants import SPEED_OF_LIGHT_MPS
from gnssrx.core.observations import LLI_HALF_CYCLE, LLI_SLIP, ObservationEpoch
from gnssrx.core.time import GpsTime
from gnssrx.observables.clock import ReceiverClock
from gnssrx.observables.history import ChannelHistory, Reading

SETTLED_S = 0.4
"""A new channel's code loop has pulled in by then."""

# From a low orbit overhead to a geostationary satellite on the horizon, with room for both clocks' errors.
_TRAVEL_TIME_S = (0.03, 0.2)
# One satellite's signals that are further apart than this differ by whole code periods.
_MISCOUNT_S = 2e-4


def _readings(
    histories: Sequence[ChannelHistory], sample: float, time: GpsTime, rate_hz: float
) -> Iterator[tuple[ChannelHistory, Reading, float]]:
    """Of the channels that can be trusted at this instant, with their signals' travel times."""
    surest_s: dict[str, float] = {}
    # A pilot's overlay gives its edges surely. The edges of bare data bits can be mistaken by a period.
    for history in sorted(histories, key=lambda each: each.transmission.pilot is None):
        if (
            history.anchor is None
            or history.satellite is None
            or history.count.place == "unknown"
            or sample - history.start < SETTLED_S * rate_hz
            or (reading := history.read(sample) or history.read_glimpse(sample)) is None
        ):
            continue
        travel_s = time - history.transmit_time(reading.code_periods)
        if not _TRAVEL_TIME_S[0] < travel_s < _TRAVEL_TIME_S[1]:
            continue
        if abs(travel_s - surest_s.setdefault(history.satellite, travel_s)) < _MISCOUNT_S:
            yield history, reading, travel_s


def form_epoch(
    histories: Sequence[ChannelHistory], clock: ReceiverClock, time: GpsTime, *, is_trial: bool = False
) -> ObservationEpoch:
    """Advance the clock to `time` and read every channel there. A trial leaves the channels' phase arcs alone."""
    counts = {history.count for history in histories}
    sample = clock.advance(time, counts)
    if not is_trial and (doubtful := [count for count in counts if count.is_doubtful(sample)]):
        histories = [history for history in histories if history.count not in doubtful]
    rows = {}
    for history, reading, travel_s in _readings(histories, sample, time, clock.rate_hz):
        assert history.satellite is not None
        carrier_hz, count = history.transmission.carrier_hz, history.count
        lead_s = clock.lead_s + count.origin / clock.rate_hz % 1.0

        # A band's channels share the clock's and the tuner's terms, so double differences are whole cycles.
        inverted = history.inverted_by_arc.get(reading.arc)
        phase_cycles = (
            carrier_hz * lead_s - reading.carrier_cycles + clock.tuner_cycles[count] + 0.5 * bool(inverted)
        )
        lli = LLI_HALF_CYCLE if inverted is None else 0
        start = history.phase_start
        if math.isnan(phase_cycles):
            start, lli = (reading.arc, 0), 0
        elif start is None or start[0] != reading.arc:
            start = reading.arc, round(travel_s * carrier_hz - phase_cycles)
            lli |= LLI_SLIP
            if not is_trial:
                history.phase_start = start

        doppler_hz = (
            reading.doppler_hz - count.tuner.offset_hz - carrier_hz * (clock.speed - 1)
        ) / clock.speed
        echo_m, echo_sigma_m = history.echoes.at(count.to_band(sample))
        values = (
            carrier_hz,
            travel_s * SPEED_OF_LIGHT_MPS - echo_m,
            phase_cycles + start[1],
            doppler_hz,
            reading.cn0_dbhz,
            lli,
            echo_sigma_m,
            reading.doppler_sigma_hz,
        )
        rows[history.satellite, history.transmission.signal.rinex_code] = values

    names = sorted(rows)
    table = np.array([rows[name] for name in names], dtype=float).reshape(-1, 8).T.copy()
    satellites = np.array([satellite for satellite, _ in names], dtype="U3")
    codes = np.array([code for _, code in names], dtype="U2")
    carriers, ranges, phases, dopplers, cn0s, flags, *sigmas = table
    columns = carriers, ranges, phases, dopplers, cn0s, flags.astype(np.uint8)
    return ObservationEpoch(
        time, satellites, codes, *columns, None, *(each if each.any() else None for each in sigmas)
    )
