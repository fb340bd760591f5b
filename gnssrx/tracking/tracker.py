"""Runs all channels over blocks of samples, on several threads."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gnssrx.acquisition.detection import Detection
from gnssrx.acquisition.feed import STEP_S, step_samples
from gnssrx.core.arrays import Complexes, Floats, Ints
from gnssrx.core.constants import L1_HZ
from gnssrx.core.errors import InputError
from gnssrx.core.jit import bound_to_types
from gnssrx.core.threads import start_sharing, thread_count
from gnssrx.correlation.correlator import Samples
from gnssrx.correlation.open_loop import correlate_parts
from gnssrx.correlation.records import aligned_records
from gnssrx.correlation.replica import GROUP, ChipStore
from gnssrx.signals.signal import Transmission
from gnssrx.tracking import evidence, oscillator
from gnssrx.tracking.aiding import add_aid
from gnssrx.tracking.engine import TRACKED, track_portions
from gnssrx.tracking.hooks import Hook, discriminator_hook, filter_hook
from gnssrx.tracking.preparation import prepare_channel
from gnssrx.tracking.settings import TrackingSettings
from gnssrx.tracking.state import LOG
from gnssrx.tracking.steering import Course, set_course
from gnssrx.tracking.symbols import SymbolStream
from gnssrx.tracking.tables import LONGEST_BLOCK_S, Tables

MOST_CHANNELS = 512
"""Every signal of a full sky on all bands makes about 250. The tables grow as channels are opened."""

_FIRST_SLOTS = 32
# Each block adds this many periods to the search for the place in a pilot's long code.
_LONG_PILOT_PERIODS = 5
_EDGE_CHECK_S = 4.0
# Below this many sample-channels, waking a thread takes longer than its share of the work.
_WORK_PER_THREAD = 1_000_000


class Channel:
    """One signal of one satellite, from its detection until it is lost."""

    def __init__(self, transmission: Transmission, slot: int) -> None:
        self.transmission = transmission
        self.slot = slot
        self.symbols = SymbolStream(transmission)
        self.is_inverted: bool | None = None
        """Whether the logged phase is half a cycle off, as the pilot shows. None without one, or until it does.

        It holds for every row in lock from the first whose `polarity` is set, and for the rest of that row's arc.
        """


@dataclass(frozen=True, eq=False, slots=True)
class ChannelOutput:
    """What one channel produced from one block."""

    channel: Channel
    log: NDArray[np.void]
    """Rows of `state.LOG`."""
    symbols: Floats
    is_lost: bool
    has_moved_edges: bool = False
    """Its symbols no longer start where they did, so its count of code periods is wrong."""

    @classmethod
    def joined(cls, parts: Sequence["ChannelOutput"]) -> "ChannelOutput":
        """One channel's outputs of successive blocks."""
        if len(parts) == 1:
            return parts[0]
        # numpy would join the records field by field, which takes ten times as long.
        log = np.frombuffer(bytearray().join([each.log.tobytes() for each in parts]), parts[0].log.dtype)
        symbols = np.concatenate([each.symbols for each in parts])
        return replace(parts[-1], log=log, symbols=symbols)


class Saved(NamedTuple):
    """All that `Tracker.process` changes."""

    sample: int
    states: NDArray[np.uint8]
    crystal: NDArray[np.uint8]
    symbol_streams: dict[Channel, dict[str, Any]]
    filter_memory: dict[tuple[int, str], list[Any]]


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
        self.clock_lag_samples = 0.0
        """What the count lacks of the time, after losses that were no whole number of samples."""
        self.is_coupled = False
        """The channels share a loop for the crystal. They then go in step, on one thread."""
        self.channels: list[Channel] = []
        self._crystal = aligned_records(1, oscillator.OSCILLATOR)
        self._crystal_bytes = self._crystal.view(np.uint8)
        self._crystal_hz = np.zeros(int(LONGEST_BLOCK_S / oscillator.INTERVAL_S))
        self._slots = np.empty(0, dtype=np.int64)
        self._tables, self._store = Tables(_FIRST_SLOTS), ChipStore()
        self._hooks: dict[str, Hook] = {}
        if (phase := settings.phase_discriminator) is not None:
            self._hooks["phase_hook"] = discriminator_hook(lambda _early, prompt, _late: phase(prompt))
        if settings.code_discriminator is not None:
            self._hooks["code_hook"] = discriminator_hook(settings.code_discriminator)
        self._filter_memory: dict[tuple[int, str], list[Any]] = {}
        for name in ("carrier_filter", "code_filter"):
            if (function := getattr(settings, name)) is not None:
                self._hooks[f"{name}_hook"] = filter_hook(function, name, self._filter_memory)

    def start(self, detection: Detection) -> Channel | None:
        """Open a channel, if one is free. The detection's code phase counts from the next block's start."""
        if not (abs(detection.doppler_hz) < 2e6 and 0 <= detection.code_phase_samples < self.rate_hz):
            raise InputError(
                f"The Doppler or code phase of {detection.satellite} is impossible. Acquire it again."
            )
        taken = {channel.slot for channel in self.channels}
        if (slot := next(each for each in count() if each not in taken)) == MOST_CHANNELS:
            return None
        if slot == len(self._tables.states):
            self._tables = self._tables.doubled()
        tables = self._tables
        tables.state_bytes[slot], tables.carriers["is_tuned"][slot], tables.aids["count"][slot] = 0, False, 0
        state, place = tables.state(slot), (self.sample, self.rate_hz, self.center_hz)
        prepare_channel(state, tables.codes[slot], self._store, detection, *place, self.settings)
        for field, hook in self._hooks.items():
            setattr(state.tuning, field, hook.address)
            self._filter_memory.pop((slot, field.removesuffix("_hook")), None)
        state.tuning.slot = slot
        self.channels.append(Channel(detection.transmission, slot))
        return self.channels[-1]

    def stop(self, channel: Channel) -> None:
        self.channels = [each for each in self.channels if each is not channel]

    def aid(self, channel: Channel, samples: Floats, cycles: Floats) -> None:
        """Give the carrier phase that is expected at these sample counts, as from the satellite's other signal.

        It is the integral of Doppler, in this channel's cycles, up to a constant and a small error of frequency.
        It holds from the first count to the last, but not beside a NaN, and `restore` leaves it in place.
        """
        if channel in self.channels:  # the slot of one that was lost may be another's by now
            add_aid(self._tables.aids, channel.slot, samples, cycles, self.sample - 2 * STEP_S * self.rate_hz)

    def steer(self, channel: Channel, course: Course) -> None:
        """Set the replica for the next block. The channel is then kept, in lock or not, until it is released."""
        state = self._tables.state(channel.slot)
        state.front_end.tuner_offset_hz = self.tuner_offset_hz
        state.front_end.clock_lag_samples = self.clock_lag_samples
        set_course(state, course)

    def release(self, channel: Channel) -> None:
        """Leave a channel that was steered to its own loops."""
        steering = self._tables.state(channel.slot).steering
        steering.is_held = steering.is_open = False

    @property
    def is_steered(self) -> bool:
        return any(self._tables.state(channel.slot).steering.is_held for channel in self.channels)

    def save(self) -> Saved:
        used = 1 + max((channel.slot for channel in self.channels), default=0)
        states, crystal = self._tables.state_bytes[:used].copy(), self._crystal_bytes.copy()
        # A stream replaces its arrays and never changes them, so a shallow copy does.
        streams = {each: vars(each.symbols).copy() for each in self.channels}
        return Saved(self.sample, states, crystal, streams, self._filter_memory.copy())

    def restore(self, saved: Saved) -> None:
        """Go back, to track the same samples in another way."""
        self.sample, self.channels = saved.sample, list(saved.symbol_streams)
        self._tables.state_bytes[: len(saved.states)] = saved.states
        self._crystal_bytes[:] = saved.crystal
        self._filter_memory.clear()
        self._filter_memory.update(saved.filter_memory)
        for channel, stream in saved.symbol_streams.items():
            vars(channel.symbols).update(stream)

    def slip(self, fraction_samples: float) -> None:
        """Samples were lost here. Zeros will stand in for the whole ones, and every replica moves on by the rest."""
        for state in self._tables.opened():
            state.code.chips += fraction_samples * state.code.chips_per_sample
            state.carrier.cycles += fraction_samples * state.layout.if_cycles_per_sample
            state.lock.slips += 1
            state.aid.is_on = state.aid.is_narrow = False
        self.clock_lag_samples += fraction_samples

    def retune(self, step_hz: float) -> None:
        """Follow a step of the crystal, given as at L1, that is too large for any loop."""
        for state in self._tables.opened():
            state.carrier.doppler_hz += step_hz / L1_HZ * state.layout.carrier_hz
        self._crystal["frequency_hz"] += step_hz

    def shared_evidence(self, first_sample: int, usual_error_m: float, jump_m: float) -> NDArray[np.void]:
        """Rows of `evidence.EVIDENCE` for the last block, which began at `first_sample`."""
        bin_count = max(1, round((self.sample - first_sample) / self.rate_hz / evidence.BIN_S))
        bins = np.zeros(bin_count, evidence.EVIDENCE)
        evidence.gather_evidence(
            self._tables.states, self._tables.logs, self._slots, first_sample, usual_error_m, jump_m, bins
        )
        return bins

    def lock_counts(self) -> tuple[int, int]:
        """Of the last block's channels, how many are in lock, and how many ever were."""
        is_locked, usual_hz = self._tables.is_locked[self._slots], self._tables.usual_cn0_hz[self._slots]
        return int(np.count_nonzero(is_locked)), int(np.count_nonzero(usual_hz))

    def usual_cn0_hz(self, channel: Channel) -> float:
        """Zero unless it has been in lock."""
        return float(self._tables.usual_cn0_hz[channel.slot])

    def flanks(self) -> Complexes:
        """The sums of `state.Flanks`, with a row for each slot."""
        return np.frombuffer(self._tables.states["flanks"].tobytes(), np.complex128).reshape(-1, 3)

    def crystal_hz(self) -> Floats:
        """What the shared loop has added to every carrier so far, at each of its intervals in the last block."""
        return self._crystal_hz[: self._crystal["intervals_logged"][0]].copy()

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
        # A pilot's channel costs more, so those are dealt out first.
        dealt = sorted(self.channels, key=lambda channel: channel.transmission.pilot is None)
        self._slots = slots = np.array([channel.slot for channel in dealt], dtype=np.int64)
        self._tables.begin_block(self.tuner_offset_hz, self.clock_lag_samples)
        self._crystal["intervals_logged"] = 0
        if not self.is_coupled:
            self._crystal["recent_hz"] = 0.0
        # All channels check their edges in the same block, so that a move that they share shows as one.
        check_samples = _EDGE_CHECK_S * self.rate_hz
        checks_edges = (self.sample + len(samples)) // check_samples > self.sample // check_samples
        threads = max(1, min(self.threads, len(slots), 1 + len(slots) * len(samples) // _WORK_PER_THREAD))
        bounds = _portion_bounds(len(slots), 1 if self.is_coupled else threads)
        portions = slots, bounds, np.zeros(len(bounds), dtype=np.int64)
        records = self._store.chips, *self._tables.arrays
        crystal = self._crystal, self._crystal_hz[: None if self.is_coupled else 0]
        arguments = samples, self.sample // GROUP, *portions, *records, *crystal
        work = bound_to_types(track_portions, 0, *arguments)
        join = start_sharing(lambda _share, _shares: work(0, *arguments), threads)

        block = samples, self.sample, checks_edges

        def finish() -> list[ChannelOutput]:
            try:  # the first channels are collected while the other threads track the last
                done = dealt[: work(2 * (threads - 1), *arguments)]
                early = {each: self._collect(each, *block) for each in done}
            finally:
                join()
            self.sample += len(samples) // GROUP * GROUP
            for hook in self._hooks.values():
                hook.raise_any_error()
            outputs = [early.get(channel) or self._collect(channel, *block) for channel in self.channels]
            self.channels = [output.channel for output in outputs if not output.is_lost]
            return outputs

        return finish

    def _collect(
        self, channel: Channel, samples: Samples, first_sample: int, checks_edges: bool
    ) -> ChannelOutput:
        tables, slot, stream = self._tables, channel.slot, channel.symbols
        prompts = tables.prompts[slot, : tables.periods_logged[slot]]
        noise_power = max(tables.noise_power[slot], 1.0) * tables.period_segments.item(slot)
        symbols = stream.feed(prompts, noise_power)
        has_moved = False
        if tables.is_found[slot]:
            is_due = checks_edges or stream.suspected_move != 0
            has_moved = is_due and stream.contradicts(prompts, noise_power)
        else:
            if stream.has_long_pilot:
                first_period, energy = self._try_parts(slot, samples, first_sample)
                stream.weigh_parts(first_period, energy / noise_power)
            if stream.overlay_start is not None:
                state = tables.state(slot)
                state.sync.is_found, state.sync.overlay_start = True, stream.overlay_start
                if not state.lock.is_locked:  # the spans will now grow, and bear less error of frequency
                    state.carrier.doppler_hz += (offset_hz := stream.offset_hz(prompts))
                    state.aid.offset_hz += offset_hz
        # numpy would copy the records field by field, which takes ten times as long.
        log = np.frombuffer(tables.logs[slot, : tables.updates_logged[slot]].tobytes(), LOG)
        if channel.transmission.pilot and len(log):  # each time, since `restore` may have gone back
            channel.is_inverted = {1: False, -1: True, 0: None}[int(log["polarity"][-1])]
        return ChannelOutput(channel, log, symbols, has_moved or not tables.is_active[slot], has_moved)

    def _try_parts(self, slot: int, samples: Samples, first_sample: int) -> tuple[int, Floats]:
        """The block's last periods against each part of the pilot's code: the first of them, and the energies."""
        state = self._tables.state(slot)
        layout, code, codes = state.layout, state.code, self._tables.codes[slot]
        period_chips = int(layout.segment_chips * layout.period_segments)
        chips_per_sample = float(code.chips_per_sample or codes["chips_per_sample"][TRACKED])
        first = max(0, len(samples) - round((_LONG_PILOT_PERIODS + 1) * period_chips / chips_per_sample))
        ahead_samples = state.half.first_group * GROUP - first_sample - first
        chips = code.segment * layout.segment_chips + code.chips - ahead_samples * chips_per_sample
        period, start_chips = divmod(-float(chips), period_chips)
        cycles_per_sample = float(layout.if_cycles_per_sample + state.carrier.doppler_hz * layout.sample_s)
        rates = cycles_per_sample, chips_per_sample
        sums = correlate_parts(
            samples[first:], self._store.chips, codes, period_chips, *rates, start_chips / chips_per_sample
        )
        return -int(period), np.square(np.abs(sums[:, :, 0, 1])).sum(axis=1)


def _portion_bounds(channels: int, threads: int) -> Ints:
    """Large portions first, which share the samples in the cache; small ones last, so that all end together."""
    bounds = [0]
    while (left := channels - bounds[-1]) > 0:
        bounds.append(bounds[-1] + max(1, left // (2 * threads - 1)))
    return np.array(bounds, dtype=np.int64)
