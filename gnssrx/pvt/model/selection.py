"""Which of an epoch's signals can be used, and with which orbit."""

from __future__ import annotations

import math
import operator
from collections.abc import Sequence
from itertools import compress, pairwise
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from gnssrx.core.arrays import Bools, Floats, Ints
from gnssrx.core.constants import L1_HZ, SPEED_OF_LIGHT_MPS
from gnssrx.core.jit import small_kernel
from gnssrx.core.observations import ObservationEpoch
from gnssrx.core.systems import SYSTEMS
from gnssrx.core.time import GpsTime
from gnssrx.navigation.data import NavigationData
from gnssrx.navigation.orbit_source import Orbit, OrbitSource, OrbitTable
from gnssrx.pvt.model.measurements import UPPER_BANDS_HZ, Bands, Signals
from gnssrx.pvt.model.variance_laws import GLONASS_CODE_VARIANCE_FACTOR
from gnssrx.pvt.settings import PvtSettings

if TYPE_CHECKING:
    from gnssrx.pvt.bands.table import BandTable

Choice = Literal["all", "band", "satellite"]

MAX_SIGNALS = 4096
"""Signal ids stay below this. Five full constellations with ten signals a satellite come to half of it."""

_MOST_KNOWN = 2000
_L1C_CODES = ("1S", "1L", "1X")
_ATTRIBUTES = "CIQXLSBPWYZDAMNE"


_Key = tuple[str, bytes, bytes, Choice, bool]
"""A satellite, its signals' codes, which have a pseudorange and a carrier, and what is asked for."""


class Selection(NamedTuple):
    signals: Signals
    partners: Ints | None
    """For the ionosphere-free combination, each signal's second row in the epoch."""
    partner_wavelength_m: Floats
    table: OrbitTable
    satellite_index: Ints
    bands: Bands | None


class _Entry(NamedTuple):
    """One row of `Signals`. Offsets count from the satellite's first row."""

    offset: int
    partner_offset: int
    identity: int
    group: int
    orbit: int
    primary: bool
    wavelength_m: float
    ionosphere_factor: float
    noise_factor: float
    group_delay_m: float
    orbit_variance_m2: float
    partner_wavelength_m: float


class _Chosen(NamedTuple):
    """Of one satellite. Its tables are kept as bytes, which join many times faster than arrays."""

    entries: bytes = b""
    """Rows of `_Entry`."""
    bands: bytes = b""
    """Rows of the `BandTable`."""
    omission: str = ""
    """Why it has none."""
    orbit: Orbit | str = ""


@small_kernel
def _for_each_signal(
    satellites: Floats, ranges_m: Floats, satellite_of: Ints, pseudorange_m: Floats, states: Floats
) -> None:
    """Another signal left earlier by as much as it is longer. A front end can make that 100 microseconds."""
    for row in range(len(states)):
        own = satellite_of[row]
        earlier_s = (
            (pseudorange_m[row] - ranges_m[own]) / SPEED_OF_LIGHT_MPS if pseudorange_m[row] > 0 else 0.0
        )
        earlier_s = 1.0 if earlier_s > 1.0 else -1.0 if earlier_s < -1.0 else earlier_s
        for column in range(8):
            states[row, column] = satellites[own, column]
        for axis in range(3):
            states[row, axis] -= earlier_s * satellites[own, 3 + axis]


def group_system(system: str) -> str:
    """QZSS keeps GPS's time and sends its signals, so a receiver delays both alike."""
    return "G" if system == "J" else system


class SignalSelector:
    """Chooses signals and orbits. Consecutive epochs mostly hold the same ones, so the last choice is kept."""

    def __init__(self, settings: PvtSettings) -> None:
        self._settings = settings
        self._orbits = OrbitSource(settings.precise_orbits)
        self.groups: list[str] = []
        self._ids: dict[tuple[str, str], int] = {}
        self._known: dict[_Key, _Chosen] = {}
        """For each set of signals with which a satellite has come."""
        self._band_table: BandTable | None = None
        self._omitted: tuple[Sequence[str], Sequence[str]] = (), ()
        """The satellites of the last choice, and why each was left out, if it was."""
        self._preferred_groups: list[tuple[str, int]] = []
        self._last: tuple[object, Selection] | None = None
        self._table: OrbitTable | None = None

    def select(
        self, epoch: ObservationEpoch, navigation: NavigationData, choice: Choice, combine: bool
    ) -> Selection:
        if self._orbits.refresh(epoch.time, navigation):
            self._last = self._table = None
            names = set(epoch.satellites.tolist())
            self._known = {
                key: known
                for key, known in self._known.items()
                if key[0] in names and known.orbit is self._orbits.find(key[0])
            }
        ranged = (epoch.pseudorange_m > 0) & (epoch.pseudorange_m < math.inf)
        key = (epoch.satellites.tobytes(), epoch.codes.tobytes(), ranged.tobytes(), choice, combine)
        if self._last is None or self._last[0] != key:
            self._last = key, self._choose(epoch, ranged, choice, combine)
        return self._last[1]

    def states(self, time: GpsTime, pseudorange_m: Floats) -> Floats:
        """For each signal of the last choice, its satellite at transmission."""
        assert self._last is not None
        selection = self._last[1]
        ranges_m = pseudorange_m[selection.signals.primary]
        states = self._orbits.states(selection.table, time, ranges_m)
        if len(states) < len(pseudorange_m):
            satellites, states = states, np.empty((len(pseudorange_m), 8))
            _for_each_signal(satellites, ranges_m, selection.satellite_index, pseudorange_m, states)
        return states

    def orbits(self, system: str) -> dict[str, Orbit]:
        """Of one system's satellites in the last choice."""
        assert self._last is not None
        found = (self._orbits.find(name) for name in self._last[1].table.satellites if name[0] == system)
        return {orbit.satellite: orbit for orbit in found if isinstance(orbit, Orbit)}

    def omissions(self) -> list[str]:
        """The satellites that the last choice left out, by cause."""
        causes: dict[str, list[str]] = {}
        for satellite, cause in zip(*self._omitted, strict=True):
            causes.setdefault(cause, []).append(satellite)
        return [f"{cause}: {' '.join(names)}" for cause, names in causes.items() if cause]

    def system_clocks_m(self, clocks_m: Floats) -> dict[str, float]:
        """From one clock term for each group, that of each system's best band. GPS comes first."""
        values = clocks_m.tolist()
        result: dict[str, float] = {}
        for system, group in self._preferred_groups:
            if system not in result and group < len(values) and not math.isnan(values[group]):
                result[system] = values[group]
        return result

    def _choose(self, epoch: ObservationEpoch, ranged: Bools, choice: Choice, combine: bool) -> Selection:
        order = epoch.satellites.argsort(kind="stable")
        satellites, codes = epoch.satellites[order], epoch.codes[order]
        names = satellites.tolist()
        edges = [*compress(range(len(names)), map(operator.ne, names, [None, *names])), len(names)]
        # A lower band alone has nothing to be combined with, but its group delays and ionosphere are as much in doubt.
        combine = combine and self._settings.ionosphere != "dual"
        combine = combine and (len(edges) <= len(names) or bool((epoch.carrier_hz < UPPER_BANDS_HZ).any()))
        text, width = codes.tobytes(), codes.itemsize
        flags = (ranged + 2 * (epoch.carrier_hz > 0).view(np.int8))[order].tobytes()
        keys: list[_Key] = [
            (names[start], text[start * width : stop * width], flags[start:stop], choice, combine)
            for start, stop in pairwise(edges)
        ]
        known = [
            self._known.get(key) or self._meet(key, epoch, order[edges[place] : edges[place + 1]], ranged)
            for place, key in enumerate(keys)
        ]
        entries, bands, causes, _ = zip(*known, strict=True) if known else ((),) * 4
        present = list(map(names.__getitem__, edges[:-1]))
        chosen, starts = list(compress(present, entries)), list(compress(edges, entries))
        self._omitted = present, causes

        if self._table is None or self._table.satellites != chosen:
            self._table = self._orbits.table(chosen)
        table = np.frombuffer(b"".join(entries)).reshape(-1, len(_Entry._fields)).T.copy()
        offsets, partners, ids, groups, serials, primary = table[:6].astype(np.intp)
        firsts, satellite_index = np.array(starts, dtype=np.intp), primary.cumsum() - 1
        first, is_primary = firsts[satellite_index], primary.astype(bool)
        rows = order[first + offsets]
        wavelength_m, ionosphere_factor, noise_factor, group_delay_m, variance_m2, partner_m = table[6:]
        signals = Signals(
            rows, epoch.satellites[rows], ids, groups, is_primary,
            wavelength_m, ionosphere_factor, noise_factor, group_delay_m, variance_m2, serials,
        )  # fmt: skip
        partner_rows = order[first + partners] if self._settings.ionosphere == "dual" else None
        combined = self._bands().join(bands, firsts, order) if combine and chosen else None
        return Selection(signals, partner_rows, partner_m, self._table, satellite_index, combined)

    def _meet(self, key: _Key, epoch: ObservationEpoch, rows: Ints, ranged: Bools) -> _Chosen:
        """A satellite with signals that it has not had before, in these rows of the epoch."""
        satellite, _, _, choice, combine = key
        if not satellite or satellite[0] not in self._settings.systems:
            return _Chosen()
        if isinstance(orbit := self._orbits.find(satellite), str):
            found: _Chosen | str = orbit
        else:
            codes, flags, carriers_hz = (
                each[rows].tolist() for each in (epoch.codes, ranged, epoch.carrier_hz)
            )
            found = self._entries(orbit, codes, flags, choice, combine, carriers_hz)
        if len(self._known) >= _MOST_KNOWN:
            self._known.clear()
        known = self._known[key] = (_Chosen(omission=found) if isinstance(found, str) else found)._replace(
            orbit=orbit
        )
        return known

    def _bands(self) -> BandTable:
        if self._band_table is None:
            from gnssrx.pvt.bands.table import BandTable

            self._band_table = BandTable(self._settings.models_ionosphere)
        return self._band_table

    def _entries(
        self,
        orbit: Orbit,
        codes: list[str],
        ranged: list[bool],
        choice: Choice,
        combine: bool,
        carriers_hz: list[float],
    ) -> _Chosen | str:
        """One satellite's chosen signals, the best first, or why it has none."""
        satellite, bands = orbit.satellite, SYSTEMS[orbit.satellite[0]].bands
        ranked = []
        for offset, code in enumerate(codes):
            if code and code[0] in bands:
                carrier_hz = carriers_hz[offset] if carriers_hz[offset] > 0 else orbit.carrier_hz(code)
                if carrier_hz > 0:
                    is_lower, attribute = (
                        carrier_hz < UPPER_BANDS_HZ,
                        _ATTRIBUTES.find(code[1:2] or "?") % 99,
                    )
                    rank = not ranged[offset], is_lower, bands.index(code[0]), attribute
                    ranked.append((rank, offset, code, carrier_hz))
        ranked.sort()
        if not ranked or not ranged[ranked[0][1]]:
            return "no pseudorange on a known carrier"
        if orbit.broadcast is not None and orbit.broadcast.has_flags:
            ranked = [each for each in ranked if orbit.broadcast.is_healthy(each[2])]
            if not ranked or not ranged[ranked[0][1]]:
                return "unhealthy"

        dual, entries, seen = self._settings.ionosphere == "dual", list[_Entry](), set[str]()
        for _, offset, code, carrier_hz in ranked[:1] if dual or choice == "satellite" else ranked:
            if (name := code[0] if choice == "band" else code) in seen:
                continue
            noise = GLONASS_CODE_VARIANCE_FACTOR if satellite[0] == "R" else 1.0
            ionosphere = (L1_HZ / carrier_hz) ** 2 if self._settings.models_ionosphere else 0.0
            group, partner, other_hz = code[0], offset, carrier_hz
            if group_system(satellite[0]) == "G" and code in _L1C_CODES and not dual:
                group = "1L"  # a receiver may delay it by metres against C/A
            delay_m, sigma_m = orbit.group_delay_m(code)
            if dual:
                others = [other for other in ranked if other[2][0] != code[0] and ranged[other[1]]]
                if not others:
                    return "one band only"
                _, partner, other_code, other_hz = min(others, key=lambda other: other[3] > UPPER_BANDS_HZ)
                gain = other_hz**2 / (carrier_hz**2 - other_hz**2)
                group, code = group + other_code[0], code + other_code
                other_m, other_sigma_m = orbit.group_delay_m(other_code)
                delay_m += gain * (delay_m - other_m)
                sigma_m = math.hypot((1 + gain) * sigma_m, gain * other_sigma_m)
                noise *= (1 + gain) ** 2 + gain**2
            identity = self._ids.setdefault((satellite, code), len(self._ids) % MAX_SIGNALS)
            number = entries[0].group if combine and entries else self._group(satellite[0], group)
            numbers = offset, partner, identity, number, orbit.serial, not seen
            wavelength_m, partner_m = SPEED_OF_LIGHT_MPS / carrier_hz, SPEED_OF_LIGHT_MPS / other_hz
            variance_m2 = orbit.variance_m2 + sigma_m**2
            entries.append(_Entry(*numbers, wavelength_m, ionosphere, noise, delay_m, variance_m2, partner_m))
            seen.add(name)
        signals = [each[1:] for each in ranked if ranged[each[1]]]
        return _Chosen(
            np.array(entries, dtype=float).tobytes(), self._bands().rows(orbit, signals) if combine else b""
        )

    def _group(self, system: str, bands: str) -> int:
        name = group_system(system) + bands
        if name not in self.groups:
            self.groups.append(name)
            systems = list(SYSTEMS)
            order = sorted(
                self.groups,
                key=lambda group: (
                    systems.index(group[0]),
                    SYSTEMS[group[0]].bands.find(group[1]) % 9,
                    group[2:] == "L",
                ),
            )
            self._preferred_groups = [(group[0], self.groups.index(group)) for group in order]
        return self.groups.index(name)
