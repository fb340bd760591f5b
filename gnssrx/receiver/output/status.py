"""What the receiver tells its user while it runs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

from gnssrx.core.fix import Fix
from gnssrx.core.observations import ObservationEpoch
from gnssrx.navigation.ephemeris import NavigationRecord
from gnssrx.signals.signal import Transmission
from gnssrx.tracking.standalone import ChannelTrace, trace_from_log
from gnssrx.tracking.tracker import Channel, ChannelOutput

ChannelState = Literal["pull-in", "locked", "symbols", "time", "ephemeris", "unhealthy"]
"""How far a channel has come: each state includes the ones before it."""


@dataclass(frozen=True)
class ChannelStatus:
    satellite: str
    label: str
    """The same, but for GLONASS always the frequency channel."""
    signal: str
    state: ChannelState
    cn0_dbhz: float
    doppler_hz: float


@dataclass(frozen=True)
class Event:
    """Something that the user should know of: a gap, a fade, an inversion, a wrong date."""

    time_s: float
    """From the first sample."""
    kind: str
    message: str
    measured: dict[str, float] = field(default_factory=dict, hash=False)
    """The numbers in the message, such as `samples`, `length_s`, `change_db` and `change_hz`."""
    band: str = ""
    """Where several are received, the one that it struck. The message then begins with its name."""


@dataclass(frozen=True, eq=False)
class Update:
    """What one step of half a second has brought. Observations and fixes may be of much earlier steps."""

    time_s: float
    """Signal time processed so far."""
    observations: tuple[ObservationEpoch, ...]
    fixes: tuple[Fix, ...]
    records: tuple[NavigationRecord, ...]
    """Newly decoded."""
    channels: tuple[ChannelStatus, ...]
    events: tuple[Event, ...]
    _outputs: Sequence[ChannelOutput] = field(repr=False)
    _rate_hz: float = field(repr=False)
    _streams: Mapping[Transmission, tuple[float, float]] = field(default_factory=dict, repr=False)
    """The rate and the start of each signal's band, where it is not the first."""

    @property
    def traces(self) -> list[ChannelTrace]:
        """Every loop update of this step, by channel."""
        return [self._trace_of(each) for each in self._outputs]

    def _trace_of(self, output: ChannelOutput) -> ChannelTrace:
        rate_hz, start_s = self._stream_of(output.channel.transmission)
        trace = trace_from_log(output.channel.transmission, output.log, rate_hz, output.symbols)
        return replace(trace, time_s=trace.time_s + start_s) if start_s else trace

    def _stream_of(self, transmission: Transmission) -> tuple[float, float]:
        return self._streams.get(transmission, (self._rate_hz, 0.0))


def joined_traces(updates: Sequence[Update]) -> list[ChannelTrace]:
    """One trace for each channel of consecutive updates."""
    parts: dict[Channel, list[ChannelOutput]] = {}
    for update in updates:
        for output in update._outputs:
            parts.setdefault(output.channel, []).append(output)
    return [updates[0]._trace_of(ChannelOutput.joined(each)) for each in parts.values()]
