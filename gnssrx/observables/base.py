"""Where the base station's observations come from."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from gnssrx.core.arrays import Floats, Ints
from gnssrx.core.observations import LLI_HALF_CYCLE, LLI_SLIP, ObservationEpoch, Site
from gnssrx.core.time import GpsTime
from gnssrx.navigation.antenna import Antenna
from gnssrx.observables.base_site import BaseSite

MAX_AGE_S = 30.0


class BaseStation(Protocol):
    """A file or a live stream. Its position and antenna are read anew at each epoch."""

    @property
    def position_m(self) -> Floats | None:
        """The antenna reference point in ECEF; None while it is unknown."""
        ...

    @property
    def antenna(self) -> Antenna | None: ...

    def epoch_near(self, time: GpsTime) -> ObservationEpoch | None:
        """The epoch nearest to this time, however far; None if there is none. Times come in order.

        The slips of any epochs that were passed over must be flagged in it, as `with_slips_of` does.
        """
        ...


def with_slips_of(skipped: ObservationEpoch, epoch: ObservationEpoch) -> ObservationEpoch:
    """`epoch`, with a slip flagged on each signal that slipped, or was missing, in the skipped one before it."""
    flags = np.where(np.isfinite(skipped.phase_cycles), skipped.lli, LLI_SLIP)
    if not (
        np.array_equal(skipped.satellites, epoch.satellites) and np.array_equal(skipped.codes, epoch.codes)
    ):
        known = dict(
            zip(
                zip(skipped.satellites.tolist(), skipped.codes.tolist(), strict=True),
                flags.tolist(),
                strict=True,
            )
        )
        names = zip(epoch.satellites.tolist(), epoch.codes.tolist(), strict=True)
        flags = np.array([known.get(name, LLI_SLIP) for name in names], dtype=epoch.lli.dtype)
    slipped = ((flags & LLI_SLIP) | ((flags ^ epoch.lli) & LLI_HALF_CYCLE)) != 0
    return replace(epoch, lli=epoch.lli | (slipped * LLI_SLIP).astype(epoch.lli.dtype))


class Bridge:
    """Passes over epochs that lack a system or a band, as after a lost message, if it comes back soon.

    Differences model the base at one instant, so an older whole epoch serves better than a new part of one: it keeps
    the ambiguities. The more signals are missing, the longer they are waited for, up to `longest_s`.
    """

    def __init__(self, longest_s: float) -> None:
        self._longest_s = longest_s
        self._last: tuple[ObservationEpoch, Ints] | None = None
        self._held: list[ObservationEpoch] = []
        self._patience_s = 0.0

    def add(self, epoch: ObservationEpoch) -> list[ObservationEpoch]:
        """The epochs that are now ready, in order."""
        ready, waiting = [], deque([epoch])
        while waiting:
            counts = _phases_by_band(epoch := waiting.popleft())
            last, last_counts = self._last or (epoch, counts)
            lost = last_counts - counts
            if np.count_nonzero(lost):  # all of a band, or as much of it as one of two messages holds
                lost *= ((lost >= 2) & (counts == 0)) | ((lost >= 4) & (2 * lost >= counts))
            if is_short := np.count_nonzero(lost):
                share = max(2 * lost.sum() / last_counts.sum(), 1 / 6)
                self._patience_s = max(self._patience_s, min(share, 1) * self._longest_s)
            is_in_time = 0 < epoch.time - last.time <= self._patience_s and _station(epoch) == _station(last)
            if is_short and is_in_time:
                self._held.append(epoch)
                continue
            if self._held and not is_in_time:  # it is gone for good, so the rest is not held back
                waiting.extendleft([epoch, *self._held[:0:-1]])
                counts = _phases_by_band(epoch := self._held[0])
            else:
                for poor in self._held:  # what it lacks has not slipped for that
                    epoch = with_slips_of(epoch.joined(poor.select(np.isfinite(poor.phase_cycles))), epoch)
            self._last, self._held, self._patience_s = (epoch, counts), [], 0.0
            ready.append(epoch)
        return ready

    def over(self, epochs: Iterable[ObservationEpoch]) -> Iterator[ObservationEpoch]:
        for epoch in epochs:
            yield from self.add(epoch)
        yield from self._held


def _phases_by_band(epoch: ObservationEpoch) -> Ints:
    systems, bands = epoch.satellites.astype("U1"), epoch.codes.astype("U1")
    return _count_phases(systems.tobytes(), bands.tobytes(), np.isfinite(epoch.phase_cycles).tobytes())


@lru_cache(maxsize=4)
def _count_phases(systems: bytes, bands: bytes, has_phase: bytes) -> Ints:
    """Consecutive epochs mostly hold the same signals."""
    system, band = np.frombuffer(systems, np.uint32), np.frombuffer(bands, np.uint32)
    return np.bincount((system % 32 * 16 + band % 16)[np.frombuffer(has_phase, bool)], minlength=512)


def _station(epoch: ObservationEpoch) -> object:
    return epoch.site and epoch.site.station


class RecordedBase:
    """A `BaseStation` over epochs in order of time, such as a RINEX file's.

    `position_m` and `antenna` are those of its first site; if the epochs tell of another, that is followed. Epochs
    that lack a system are passed over while whole ones lie within `max_age_s`. Without a position it does neither,
    as befits a moving base, unless a `site` finds the position.
    """

    def __init__(
        self,
        epochs: Iterable[ObservationEpoch],
        position_m: ArrayLike | None,
        antenna: Antenna | None = None,
        *,
        max_age_s: float = MAX_AGE_S,
        site: BaseSite | None = None,
    ) -> None:
        self.position_m = None if position_m is None else np.array(position_m, dtype=float)
        self.antenna = antenna
        if site is None and position_m is not None:
            antennas: dict[str, Antenna | None] = {}
            site = BaseSite(
                position_m,
                lambda name: antennas.setdefault(name, None if antennas else antenna) if name else antenna,
            )
        self._site = site
        self._stated: Site | None = None
        self._epochs = iter(epochs) if site is None else Bridge(2 * max_age_s).over(epochs)
        self._current, self._next = next(self._epochs, None), next(self._epochs, None)
        self._was_given = True  # nothing can have slipped before the first epoch

    def epoch_near(self, time: GpsTime) -> ObservationEpoch | None:
        while self._current is not None and self._next is not None:
            if self._next.time > self._current.time:
                if self._next.time - time >= time - self._current.time:
                    break
                self._current = self._next if self._was_given else with_slips_of(self._current, self._next)
                self._was_given = False
            self._next = next(self._epochs, None)
        self._was_given = True
        if self._site is not None and self._current is not None and self._current.site != self._stated:
            self._current, self._stated = self._site.follow(self._current), self._current.site
            self.position_m, self.antenna = self._site.position_m, self._site.antenna
        return self._current
