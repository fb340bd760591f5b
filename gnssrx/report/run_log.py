"""Listens to a receiver's updates."""

from dataclasses import replace

import numpy as np

from gnssrx.acquisition.standalone import SearchGrid, search_grid
from gnssrx.core.constants import SPEED_OF_LIGHT_MPS
from gnssrx.core.time import GpsTime
from gnssrx.receiver.output.status import ChannelStatus, Update, joined_traces
from gnssrx.receiver.pipeline import Receiver
from gnssrx.report.channel_log import ChannelLog
from gnssrx.report.logs import FixLog
from gnssrx.report.noise import ChannelNoise, CodeNoiseMeter, Measured, PositionNoise, bounds_m
from gnssrx.signals.signal import Transmission

_STEPS_A_BATCH = 40
_SHORT_CODE_CHIPS = 1023


class RunLog:
    """Give it every update of `receiver`.

    For the spectra and histograms, the receiver's sources are each a `SampleTap`; for the search grid, it is
    made with `keep_first_window=True`. The report leaves out what it was not given.
    """

    def __init__(self, receiver: Receiver) -> None:
        self.receiver = receiver
        self.positions = FixLog()
        self.first_channels: tuple[ChannelStatus, ...] | None = None
        """Those that the first half second opened."""
        self.start: GpsTime | None = None
        """The time of the first sample, as the receiver's clock had it at the first fix."""
        self._channels: dict[Transmission, ChannelLog] = {}
        self._waiting: list[Update] = []
        self._satellites: dict[str, str] = {}
        self._measured: tuple[dict[str, Measured], PositionNoise | None] | None = None
        self._meter = CodeNoiseMeter(receiver.signals, receiver.settings.tracking.dll_bandwidth_hz)
        self._meter.bandwidth_hz = receiver.source.info.rate_hz

    @property
    def bandwidth_hz(self) -> float:
        """The two-sided width that the bounds assume: the sample rate at the first band's correlators."""
        return self._meter.bandwidth_hz

    def add(self, update: Update) -> None:
        self._meter.bandwidth_hz, self._measured = update._rate_hz, None
        if self.first_channels is None:
            self.first_channels = update.channels
            self._meter.bandwidths_hz = {
                sent.signal: rate_hz for sent, (rate_hz, _) in update._streams.items()
            }
        if update.fixes and self.start is None:
            first = update.fixes[0].time
            self.start = first - (self.receiver.alerts.signal_time_s(first) or 0.0)
        for fix in update.fixes:
            self.positions.add(fix)
            self._meter.sky = fix.sky or self._meter.sky
        for epoch in update.observations:
            self._meter.add(epoch)
        # Coasting through a gap, and the loops' jolt after it, are not noise.
        if has_gap := any(event.kind in ("gap", "dropout") for event in update.events):
            self._condense()
        self._waiting.append(update)
        if has_gap or len(self._waiting) == _STEPS_A_BATCH:
            self._condense(has_gap)

    @property
    def channels(self) -> dict[str, ChannelLog]:
        """By satellite, as "G05", and its further signals with their RINEX codes, as "G05 5Q".

        GLONASS goes by frequency channel until the message has told the slot.
        """
        self._condense()
        order, named = self.receiver.signals.index, {}
        for sent in sorted(self._channels, key=lambda sent: (self.satellite_of(sent), order(sent.signal))):
            if len(self._channels[sent].rows):
                name = self.satellite_of(sent)
                named[f"{name} {sent.signal.rinex_code}" if name in named else name] = self._channels[sent]
        return named

    def satellite_of(self, sent: Transmission) -> str:
        return self._satellites.get(sent.label, sent.label)

    def channel_noise(self) -> list[ChannelNoise]:
        """For each channel that stayed locked for some seconds."""
        pseudoranges, rows = self._code_noise()[0], []
        for log in self.channels.values():
            if (noise := log.noise) is not None:
                sent, satellite = log.transmission, self.satellite_of(log.transmission)
                bandwidth_hz = self._meter.bandwidth_for(sent.signal)
                code_m, phase_m = bounds_m(sent, noise.cn0_dbhz, bandwidth_hz, noise.interval_s)
                phase_m *= sent.signal.carrier_hz / sent.carrier_hz
                rows.append(
                    ChannelNoise(
                        satellite,
                        sent.signal.name,
                        noise.cn0_dbhz,
                        noise.interval_s,
                        Measured(noise.code_chips * SPEED_OF_LIGHT_MPS / sent.signal.chip_rate_hz, code_m),
                        Measured(noise.phase_cycles * SPEED_OF_LIGHT_MPS / sent.carrier_hz, phase_m),
                        pseudoranges.get(f"{satellite} {sent.signal.rinex_code}"),
                    )
                )
        return rows

    def position_noise(self) -> PositionNoise | None:
        """None unless four satellites of a fix had unbroken arcs of seven code loop averaging times."""
        return self._code_noise()[1]

    def search_grid(self) -> SearchGrid | None:
        """Of the strongest satellite in the first half second; with none, of the first that was searched.

        Short codes come first: the grid of a long one takes several times as long, and shows no more.
        """
        self._condense()
        windows = self.receiver.first_windows
        bands = {name: band.name for band in self.receiver.summary().bands for name in band.signals}
        sent = {(each.label, each.signal.name): each for each in self._channels}
        found = [
            (sent[each.label, each.signal], each)
            for each in self.first_channels or ()
            if (each.label, each.signal) in sent and bands[each.signal] in windows
        ]
        if not found:
            signal = next((each for each in self.receiver.signals if bands[each.name] in windows), None)
            if signal is None:
                return None
            return search_grid(windows[bands[signal.name]], signal.transmission(signal.numbers[0]), 0.0)
        strongest, status = max(
            found, key=lambda each: (-max(each[0].signal.code_length, _SHORT_CODE_CHIPS), each[1].cn0_dbhz)
        )
        # Centred on a round number, as a search that does not know the answer would be.
        return search_grid(windows[bands[status.signal]], strongest, round(status.doppler_hz / 5000) * 5000.0)

    def _code_noise(self) -> tuple[dict[str, Measured], PositionNoise | None]:
        self._measured = self._measured or self._meter.results()
        return self._measured

    def _condense(self, has_gap: bool = False) -> None:
        """Many steps at once cost hardly more than one."""
        updates, self._waiting = self._waiting, []
        for update in updates:
            self._satellites.update(
                (each.label, each.satellite) for each in update.channels if each.label != each.satellite
            )
        for trace in joined_traces(updates):
            if (sent := trace.transmission) not in self._channels:
                self._channels[sent] = ChannelLog(sent)
            self._channels[sent].add(
                replace(trace, is_locked=np.zeros_like(trace.is_locked)) if has_gap else trace
            )
