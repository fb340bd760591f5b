"""Chooses an SBAS satellite, and brings its corrections into the measurement model.

They change only the pseudoranges. They move in steps of 12.5 cm, which would spoil the time-differenced phase.
"""

import math
import statistics
from collections.abc import Callable, Mapping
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
from gnssrx.pvt.sbas.offer import FOR_A_FIX, Offer, make_offer
from gnssrx.pvt.settings import PvtSettings

# DO-229's sigmas must bound the rarest errors. Weights want the usual ones, which are about a third of them.
_USUAL_SHARE = 1 / 9
_COMPARING_S, _BETTER_BY = 10, 1.5
_SHARED_S, _SAME_MODEL = 0.9, 0.005
_LEAST_DELAY_M = 1.0
_UNSAFE_SIGMA_M = 30.0


class SbasEpoch(NamedTuple):
    """What had been received by an epoch."""

    services: Mapping[str, Service]
    orbits: Mapping[str, Orbit]
    navigation: NavigationData
    corrects: bool = True
    """If not, only "do not use" counts."""


class Applied(NamedTuple):
    """What SBAS adds to the model and to its variances, with one row for each signal."""

    status: SbasStatus
    range_m: Floats
    range_variance_m2: Floats
    l1_m: Floats
    l1_variance_m2: Floats
    is_unsafe: Bools
    sources: tuple[tuple[str, ...], tuple[str, ...]]
    """Of the ranges' corrections and of the grid: who gives it and who gets it. The model steps when these change."""

    def correct_ionosphere(self, l1_m: Floats, variance_m2: Floats) -> None:
        l1_m += self.l1_m
        variance_m2 += self.l1_variance_m2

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
        self._last: tuple[Signals, GpsTime, Floats, Applied] | None = None

    def receive(self, time: GpsTime, orbits: Mapping[str, Orbit], navigation: NavigationData) -> SbasEpoch:
        assert navigation.sbas is not None
        if self._reader is None or self._reader.archive is not navigation.sbas:
            self._reader = ServiceReader(navigation.sbas)
        return SbasEpoch(self._reader.at(time.whole_s + time.fraction_s), orbits, navigation)

    def applied(
        self, epoch: SbasEpoch, signals: Signals, paths: Paths, line_of_sight: Floats, model: Floats
    ) -> Applied:
        """`model` has the rows of the other ionosphere models' delays and variances.

        Messages come once a second, so faster epochs share what is worked out. Another model, or another place,
        shows in `model`.
        """
        if self._last is not None and epoch.corrects:
            last_signals, last_time, last_model, applied = self._last
            is_recent = last_signals is signals and 0 <= paths.time - last_time < _SHARED_S
            if is_recent and np.abs(model - last_model).max(initial=0.0) < _SAME_MODEL:
                return applied
        applied = self._work_out(epoch, signals, paths, line_of_sight, model)
        self._last = (signals, paths.time, model, applied) if epoch.corrects else None
        return applied

    def _work_out(
        self, epoch: SbasEpoch, signals: Signals, paths: Paths, line_of_sight: Floats, model: Floats
    ) -> Applied:
        now_s = paths.time.whole_s + paths.time.fraction_s
        mask_rad = math.radians(max(self._settings.elevation_mask_deg, 0.0))
        rows = np.flatnonzero(signals.primary & (paths.elevation_rad > mask_rad))
        names = signals.satellites[rows]
        high = paths._replace(
            satellites=names, azimuth_rad=paths.azimuth_rad[rows], elevation_rad=paths.elevation_rad[rows]
        )
        services = {name: each for name, each in epoch.services.items() if not each.is_barred(now_s)}
        offer = self._choose(
            services,
            now_s,
            lambda service: make_offer(service, high, line_of_sight[rows], epoch.orbits, epoch.navigation),
        )
        table, status = np.zeros((4, len(signals))), SbasStatus()
        ranged: tuple[str, ...] = ()
        gridded: tuple[str, ...] = ()
        if offer is not None and offer.serves and epoch.corrects:
            if self._settings.ionosphere in ("auto", "broadcast"):
                table[2:, rows] = _ionosphere_terms(offer, *model[:, rows])
                gridded = self._chosen, *names[np.isfinite(offer.ionosphere_m)].tolist()
            if offer.is_differential:
                table[:2, rows] = _range_terms(offer)
                ranged = self._chosen, *names[np.isfinite(offer.range_m)].tolist()
                services = {self._chosen: offer.service}  # its word on the satellites is the one that counts
            if ranged or gridded:
                corrected = tuple(names[offer.is_whole].tolist()) * offer.is_differential
                status = SbasStatus(self._chosen, offer.service.provider, corrected)
            # A satellite's rows are adjacent, its primary one first.
            table = table[:, np.flatnonzero(signals.primary)[signals.primary.cumsum() - 1]]
        unsafe = tuple(
            name
            for name in epoch.orbits
            if any(each.satellites.is_unsafe(name, now_s) for each in services.values())
        )
        status = replace(status, unsafe=unsafe, reason=_why_not(offer, epoch, now_s))
        is_unsafe = np.isin(signals.satellites, unsafe) if unsafe else np.zeros(len(signals), dtype=bool)
        return Applied(status, table[0], table[1], table[2], table[3], is_unsafe, (ranged, gridded))

    def _choose(
        self, services: Mapping[str, Service], now_s: float, offer_of: Callable[[Service], Offer]
    ) -> Offer | None:
        """The best, though it may not serve. One that does is kept until another is much better."""
        offers = [offer_of(services[self._chosen])] if self._chosen in services else []
        if not (offers and offers[0].is_differential and 0 <= now_s - self._compared_s < _COMPARING_S):
            offers += [offer_of(each) for name, each in services.items() if name != self._chosen]
            self._compared_s = now_s
        best = max(offers, key=self._merit, default=None)
        self._chosen = best.service.satellite if best else ""
        return best

    def _merit(self, offer: Offer) -> tuple[float, ...]:
        """The grid's variances are least for the provider that watches this place."""
        variance_m2 = offer.ionosphere_variance_m2 + (
            offer.range_variance_m2 if offer.is_differential else 0.0
        )
        favour = _BETTER_BY if offer.service.satellite == self._chosen else 1.0
        ranged = int(np.count_nonzero(np.isfinite(offer.range_m)))
        return offer.is_differential, offer.serves, favour * float(np.nansum(1 / variance_m2)), ranged


def _range_terms(offer: Offer) -> Floats:
    """What all corrections share is the provider's own time scale. Without it they mix with uncorrected satellites."""
    is_known = np.isfinite(offer.range_m)
    range_m = offer.range_m - statistics.median(offer.range_m[is_known].tolist())
    gained_m2 = np.minimum(_USUAL_SHARE * offer.range_variance_m2 - SYSTEMS["G"].range_error_m ** 2, 0.0)
    return np.where(is_known, [range_m, gained_m2], 0.0)


def _ionosphere_terms(offer: Offer, model_m: Floats, model_m2: Floats) -> Floats:
    """A path beyond the grid keeps its model, scaled as the grid scales the others.

    It then has the doubt of the worst of those on top of the model's own.
    """
    is_known, variance_m2 = np.isfinite(offer.ionosphere_m), _USUAL_SHARE * offer.ionosphere_variance_m2
    scale = offer.ionosphere_m[is_known].sum() / max(model_m[is_known].sum(), _LEAST_DELAY_M)
    beyond = (scale - 1) * model_m, offer.obliquity**2 * np.nanmax(variance_m2 / offer.obliquity**2)
    return np.where(is_known, [offer.ionosphere_m - model_m, np.minimum(variance_m2 - model_m2, 0.0)], beyond)


def _why_not(offer: Offer | None, epoch: SbasEpoch, now_s: float) -> str:
    if offer is None:
        return "it sent message type 0, 'do not use'" if epoch.services else "there were no recent messages"
    if not offer.service.satellites.has_mask(now_s):
        return "there was no PRN mask, which can take 2 minutes"
    if np.count_nonzero(np.isfinite(offer.range_m)) < FOR_A_FIX:
        return "fewer than four GPS satellites had valid corrections"
    if not offer.is_differential:
        return "the ionosphere grid, which can take 5 minutes, did not cover the sky"
    return "" if epoch.corrects else "the corrected pseudoranges disagreed"
