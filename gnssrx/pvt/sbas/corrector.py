"""Chooses an SBAS satellite, and brings its corrections into the measurement model.

They change only the pseudoranges. They move in steps of 12.5 cm, which would spoil the time-differenced phase.
"""

import math
import statistics
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gnssrx.core.arrays import Bools, Floats
from gnssrx.core.fix import SbasStatus
from gnssrx.core.systems import SYSTEMS
from gnssrx.core.time import GpsTime
from gnssrx.navigation.data import NavigationData
from gnssrx.navigation.ionosphere.model import Paths
from gnssrx.navigation.orbit_source import Orbit
from gnssrx.navigation.sbas.service import Service, ServiceReader
from gnssrx.pvt.model.measurements import Geometry, Signals
from gnssrx.pvt.sbas.offer import Offer, make_offer
from gnssrx.pvt.settings import PvtSettings

FOR_A_FIX = 4
# DO-229's sigmas must bound the rarest errors. Weights want the usual ones, which are about a third of them.
_USUAL_SHARE = 1 / 9
_COMPARING_S, _BETTER_BY = 10, 1.5
_SAME_PLACE_RAD = 1e-4
_UNSAFE_SIGMA_M = 30.0


class SbasEpoch(NamedTuple):
    """What had been received by an epoch."""

    services: Mapping[str, Service]
    orbits: Mapping[str, Orbit]
    navigation: NavigationData


class Applied(NamedTuple):
    """What SBAS changes in the model, with one row for each signal."""

    status: SbasStatus
    range_m: Floats
    range_variance_m2: Floats
    """Zero or negative."""
    l1_m: Floats
    l1_variance_m2: Floats
    """Infinite where the other model's stands."""
    is_unsafe: Bools
    sources: tuple[object, ...] = ()
    """While these stay the same, the corrections change smoothly."""

    def correct_ionosphere(self, l1_m: Floats, variance_m2: Floats) -> None:
        l1_m += self.l1_m
        np.minimum(variance_m2, self.l1_variance_m2, out=variance_m2)

    def correct(self, geometry: Geometry, model_errors: bool) -> None:
        """In place, of a geometry that was made with the corrected ionosphere."""
        signals, variance_m2 = geometry.measurements.signals, geometry.model_variance_m2
        geometry.code_m[:] -= self.range_m
        geometry.phase_m[:] -= signals.ionosphere_factor * self.l1_m
        variance_m2 += model_errors * self.range_variance_m2
        if self.status.unsafe:
            others = signals.groups[geometry.visible & signals.primary & ~self.is_unsafe].tolist()
            if len(others) >= max(len(set(others)), 1) + 3:
                geometry.visible[self.is_unsafe] = False
            else:  # there would be no fix without it
                variance_m2[self.is_unsafe] += _UNSAFE_SIGMA_M**2

    def status_of(self, used: list[str]) -> SbasStatus:
        """For a fix from these satellites."""
        corrected, reason = tuple(name for name in self.status.corrected if name in used), self.status.reason
        if len(corrected) < FOR_A_FIX:
            reason = reason or "the fix rested on fewer than four corrected satellites"
        return replace(self.status, corrected=corrected, reason=reason)


class SbasCorrector:
    def __init__(self, settings: PvtSettings) -> None:
        self._settings = settings
        self._reader: ServiceReader | None = None
        self._chosen, self._compared_s = "", -math.inf
        self._last: tuple[Signals, Paths, Applied] | None = None

    def receive(self, time: GpsTime, orbits: Mapping[str, Orbit], navigation: NavigationData) -> SbasEpoch:
        assert navigation.sbas is not None
        if self._reader is None or self._reader.archive is not navigation.sbas:
            self._reader = ServiceReader(navigation.sbas)
        return SbasEpoch(self._reader.at(time.whole_s + time.fraction_s), orbits, navigation)

    def applied(
        self, epoch: SbasEpoch, signals: Signals, paths: Paths, line_of_sight: Floats, l1_m: Floats
    ) -> Applied:
        """`l1_m` is the ionosphere by the other models. Messages come once a second, so no more is worked out."""
        if self._last is not None:
            last_signals, last, applied = self._last
            moved_rad = abs(paths.lat_rad - last.lat_rad) + abs(paths.lon_rad - last.lon_rad)
            if last_signals is signals and 0 <= paths.time - last.time < 0.9 and moved_rad < _SAME_PLACE_RAD:
                return applied
        self._last = signals, paths, self._work_out(epoch, signals, paths, line_of_sight, l1_m)
        return self._last[2]

    def _work_out(
        self, epoch: SbasEpoch, signals: Signals, paths: Paths, line_of_sight: Floats, l1_m: Floats
    ) -> Applied:
        now_s, mask_rad = (
            paths.time.whole_s + paths.time.fraction_s,
            math.radians(self._settings.elevation_mask_deg),
        )
        rows = np.flatnonzero(signals.primary & (paths.elevation_rad >= max(mask_rad, 0.0)))
        names = signals.satellites[rows]
        high = paths._replace(
            satellites=names, azimuth_rad=paths.azimuth_rad[rows], elevation_rad=paths.elevation_rad[rows]
        )
        services = {name: each for name, each in epoch.services.items() if not each.is_barred(now_s)}
        offers: list[Offer] = []
        for name in sorted(services, key=lambda name: name != self._chosen):
            offers.append(
                make_offer(services[name], high, line_of_sight[rows], epoch.orbits, epoch.navigation)
            )
            if name == self._chosen and _serves(offers[0]) and 0 <= now_s - self._compared_s < _COMPARING_S:
                break
        else:
            self._compared_s = now_s
        offer = max(filter(_serves, offers), key=self._merit, default=None)
        self._chosen = offer.service.satellite if offer else ""

        watching = [offer.service] if offer else services.values()
        unsafe = tuple(
            name for name in epoch.orbits if any(each.satellites.is_unsafe(name, now_s) for each in watching)
        )
        is_unsafe = np.isin(signals.satellites, unsafe) if unsafe else np.zeros(len(signals), dtype=bool)
        table = np.zeros((4, len(signals)))
        table[3] = np.inf
        if offer is None:
            status = SbasStatus(unsafe=unsafe, reason=_why_none(epoch.services, offers, now_s))
            return Applied(status, table[0], table[1], table[2], table[3], is_unsafe)
        table[:2, rows] = _range_terms(offer)
        if self._settings.ionosphere == "broadcast":
            table[2:, rows] = _ionosphere_terms(offer, l1_m[rows])
        # A satellite's rows are adjacent, its primary one first.
        table = table[:, np.flatnonzero(signals.primary)[signals.primary.cumsum() - 1]]
        ranged, gridded, whole = (
            tuple(names[each].tolist())
            for each in (np.isfinite(offer.range_m), np.isfinite(offer.ionosphere_m), offer.is_whole)
        )
        status = SbasStatus(self._chosen, offer.service.provider, whole, unsafe)
        return Applied(
            status, table[0], table[1], table[2], table[3], is_unsafe, (self._chosen, ranged, gridded)
        )

    def _merit(self, offer: Offer) -> float:
        return offer.information_per_m2 * (_BETTER_BY if offer.service.satellite == self._chosen else 1.0)


def _serves(offer: Offer) -> bool:
    return np.count_nonzero(offer.is_whole) >= FOR_A_FIX


def _range_terms(offer: Offer) -> Floats:
    """What all corrections share is the provider's own time scale. Without it they mix with uncorrected satellites."""
    is_known = np.isfinite(offer.range_m)
    range_m = offer.range_m - statistics.median(offer.range_m[is_known].tolist())
    gained_m2 = np.minimum(_USUAL_SHARE * offer.range_variance_m2 - SYSTEMS["G"].range_error_m ** 2, 0.0)
    return np.where(is_known, [range_m, gained_m2], 0.0)


def _ionosphere_terms(offer: Offer, model_m: Floats) -> Floats:
    """A path beyond the grid keeps its model, which is moved up or down as the grid moves the others."""
    is_known, change_m = np.isfinite(offer.ionosphere_m), offer.ionosphere_m - model_m
    beyond_m = np.maximum(offer.obliquity * np.mean((change_m / offer.obliquity)[is_known]), -model_m)
    return np.array(
        [
            np.where(is_known, change_m, beyond_m),
            np.where(is_known, _USUAL_SHARE * offer.ionosphere_variance_m2, np.inf),
        ]
    )


def _why_none(services: Mapping[str, Service], offers: list[Offer], now_s: float) -> str:
    if not services:
        return "there were no recent messages"
    if not offers:
        return "it sent message type 0, 'do not use'"
    if not any(each.service.satellites.has_mask(now_s) for each in offers):
        return "there was no PRN mask, which can take 2 minutes"
    if all(np.count_nonzero(np.isfinite(each.range_m)) < FOR_A_FIX for each in offers):
        return "fewer than four GPS satellites had valid corrections"
    return "the ionosphere grid, which can take 5 minutes, covered fewer than four corrected satellites"
