"""Runs all channels over blocks of samples, on several threads."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gnssrx.acquisition.detection import Detection
from gnssrx.acquisition.feed import STEP_S, step_samples
from gnssrx.core.arrays import Floats, Ints
from gnssrx.core.errors import InputError
from gnssrx.core.jit import bound_to_types
from gnssrx.core.threads import start_sharing, thread_count
from gnssrx.correlation.correlator import Samples
from gnssrx.correlation.replica import CARRIER, CODE, GROUP, aligned_records
from gnssrx.signals.signal import Transmission
from gnssrx.tracking.engine import SHORTEST_UPDATE_S, track_portions
from gnssrx.tracking.hooks import Hook
from gnssrx.tracking.preparation import prepare_channel
from gnssrx.tracking.settings import TrackingSettings
from gnssrx.tracking.state import CHANNEL, LOG
from gnssrx.tracking.symbols import SymbolStream

MOST_CHANNELS = 96

_SHORTEST_PERIOD_S = 0.001
_EDGE_CHECK_STEPS = 8
# Below this many sample-channels, waking a thread takes longer than its share of the work.
_WORK_PER_THREAD = 1_000_000


class Channel:
    """One satellite, from its detection until it is lost."""

    def __init__(self, transmission: Transmission, slot: int) -> None:
        self.transmission = transmission
        self.slot = slot
        self.symbols = SymbolStream(transmission)
        self.steps = 0


@dataclass(frozen=True, eq=False, slots=True)
class ChannelOutput:
    """What one channel produced from one block."""

    channel: Channel
    log: NDArray[np.void]
    """Rows of `state.LOG`."""
    symbols: Floats
    is_lost: bool


class Tracker:
    """Start channels with `start`, then give `process` the samples, from the block in which they were found."""

    def __init__(
        self, rate_hz: float, center_hz: float, settings: TrackingSettings, threads: int | None = None
    ) -> None:
        self.rate_hz, self.center_hz, self.settings = rate_hz, center_hz, settings
        self.threads = thread_count(threads)
        self.sample = 0
        """The count of samples so far: the receiver's clock."""
        self.tuner_offset_hz = 0.0
        self.channels: list[Channel] = []
        self._states = aligned_records(MOST_CHANNELS, CHANNEL)
        self._carriers = aligned_records(MOST_CHANNELS, CARRIER)
        self._codes = aligned_records(2 * MOST_CHANNELS, CODE).reshape(MOST_CHANNELS, 2)
        # A tenth to spare, for a clock that runs fast.
        self._logs = np.zeros((MOST_CHANNELS, int(1.1 * STEP_S / SHORTEST_UPDATE_S)), dtype=LOG)
        self._prompts = np.zeros(
            (MOST_CHANNELS, int(1.1 * STEP_S / _SHORTEST_PERIOD_S), 2), dtype=np.complex64
        )
        self._hooks: dict[str, Hook] = {}
        if (phase := settings.phase_discriminator) is not None:
            self._hooks["phase_hook"] = Hook(lambda _early, prompt, _late: phase(prompt))
        if settings.code_discriminator is not None:
            self._hooks["code_hook"] = Hook(settings.code_discriminator)

    def start(self, detection: Detection) -> Channel | None:
        """Open a channel, if one is free. The detection's code phase counts from the next block's start."""
        if not (abs(detection.doppler_hz) < 2e6 and 0 <= detection.code_phase_samples < self.rate_hz):
            raise InputError(
                f"The Doppler or code phase of {detection.satellite} is impossible. Acquire it again."
            )
        slot = min(set(range(MOST_CHANNELS + 1)) - {channel.slot for channel in self.channels})
        if slot == MOST_CHANNELS:
            return None
        self._states[slot : slot + 1].view(np.uint8)[:] = 0
        state = self._states[slot]
        prepare_channel(
            state, self._codes[slot], detection, self.sample, self.rate_hz, self.center_hz, self.settings
        )
        self._carriers["is_tuned"][slot] = False
        for field, hook in self._hooks.items():
            state[field] = hook.address
        self.channels.append(Channel(detection.transmission, slot))
        return self.channels[-1]

    def stop(self, channel: Channel) -> None:
        self.channels = [each for each in self.channels if each is not channel]

    def process(self, samples: Samples) -> list[ChannelOutput]:
        """Track through at most `step_samples`. Only the last block may be cut short."""
        return self.begin(samples)()

    def begin(self, samples: Samples) -> Callable[[], list[ChannelOutput]]:
        """`process` in two parts: the other threads start now, and this one joins them when it calls the result.

        Until then the samples and the channels must be left alone.
        """
        if len(samples) > step_samples(self.rate_hz):
            raise InputError(f"A block may hold at most {STEP_S} s. Cut it into pieces.")
        samples = np.require(samples, np.int8, ["C", "W"])
        # A pilot's channel costs two, so those are dealt out first.
        dealt = sorted(self.channels, key=lambda channel: channel.transmission.data_code is None)
        slots = np.array([channel.slot for channel in dealt], dtype=np.int64)
        self._states["updates_logged"] = self._states["periods_logged"] = 0
        self._states["tuner_offset_hz"] = self.tuner_offset_hz
        threads = max(1, min(self.threads, len(slots), 1 + len(slots) * len(samples) // _WORK_PER_THREAD))
        bounds = _portion_bounds(len(slots), threads)
        portions = slots, bounds, np.zeros(len(bounds), dtype=np.int64)
        records = self._states, self._carriers, self._codes, self._logs, self._prompts
        arguments = samples, self.sample // GROUP, *portions, *records
        work = bound_to_types(track_portions, 0, *arguments)
        join = start_sharing(lambda _share, _shares: work(0, *arguments), threads)

        def finish() -> list[ChannelOutput]:
            try:  # the first channels are collected while the other threads track the last
                early = {each: self._collect(each) for each in dealt[: work(2 * (threads - 1), *arguments)]}
            finally:
                join()
            self.sample += len(samples) // GROUP * GROUP
            for hook in self._hooks.values():
                hook.raise_any_error()
            outputs = [early.get(channel) or self._collect(channel) for channel in self.channels]
            self.channels = [output.channel for output in outputs if not output.is_lost]
            return outputs

        return finish

    def _collect(self, channel: Channel) -> ChannelOutput:
        state = self._states[channel.slot]
        prompts, noise_power = (
            self._prompts[channel.slot, : state["periods_logged"]],
            max(state["noise_power"], 1.0),
        )
        symbols = channel.symbols.feed(prompts, noise_power)
        is_lost = not state["is_active"]
        if state["is_synchronised"]:
            channel.steps += 1
            if channel.steps % _EDGE_CHECK_STEPS == 1:
                is_lost |= channel.symbols.contradicts(prompts, noise_power)
        elif channel.symbols.first_period is not None:
            state["is_synchronised"], state["overlay_start"] = True, channel.symbols.first_period
            if state["has_pilot"]:  # keeps the half cycle that the Costas loop had settled on
                state["overlay"] *= channel.symbols.overlay_sign
        # numpy would copy the records field by field, which takes ten times as long.
        log = np.frombuffer(self._logs[channel.slot, : state["updates_logged"]].tobytes(), LOG)
        return ChannelOutput(channel, log, symbols, is_lost)


def _portion_bounds(channels: int, threads: int) -> Ints:
    """Large portions first, which share the samples in the cache; small ones last, so that all end together."""
    bounds = [0]
    while (left := channels - bounds[-1]) > 0:
        bounds.append(bounds[-1] + max(1, left // (2 * threads - 1)))
    return np.array(bounds, dtype=np.int64)
