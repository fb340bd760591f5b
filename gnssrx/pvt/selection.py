"""Which of an epoch's signals can be used, and with which orbit."""

import math
from typing import Literal, NamedTuple

import numpy as np

from gnssrx.core.arrays import Floats, Ints
from gnssrx.core.constants import L1_HZ, SPEED_OF_LIGHT_MPS
from gnssrx.core.observations import ObservationEpoch
from gnssrx.core.satellites import SYSTEM_NAMES
from gnssrx.navigation.data import NavigationData
from gnssrx.pvt.measurements import Signals
from gnssrx.pvt.orbit_source import Orbit, OrbitSource, OrbitTable
from gnssrx.pvt.settings import PvtSettings
from gnssrx.pvt.weighting import GLONASS_CODE_VARIANCE_FACTOR

Choice = Literal["all", "band", "satellite"]

MAX_SIGNALS = 4096
"""Signal ids stay below this. Five full constellations with ten signals a satellite come to half of it."""

# Best first: the band that the broadcast clock and ionosphere serve, then by how far the others are from it.
_BANDS = {"G": "125", "J": "1256", "E": "15786", "R": "12346", "C": "267518"}
_ATTRIBUTES = "CIQXLSBPWYZDAMNE"


class Selection(NamedTuple):
    signals: Signals
    partners: Ints | None
    """For the ionosphere-free combination, each signal's second row in the epoch."""
    table: OrbitTable
    timing_rows: Ints
    """For each satellite, the row of the epoch whose pseudorange dates the transmission."""
    satellite_index: Ints


class _Signal(NamedTuple):
    rank: int
    code: str
    identity: int
    carrier_hz: float
    group_delay_m: float


class SignalSelector:
    """Chooses signals and orbits. Consecutive epochs mostly hold the same ones, so the last choice is kept."""

    def __init__(self, settings: PvtSettings) -> None:
        self._settings = settings
        self._orbits = OrbitSource(settings.precise_orbits)
        self.groups: list[str] = []
        self._ids: dict[tuple[str, str], int] = {}
        self._known: dict[tuple[str, str], _Signal | None] = {}
        self._omitted: dict[str, list[str]] = {}
        self._preferred_groups: list[tuple[str, int]] = []
        self._last: tuple[object, Selection] | None = None

    def select(self, epoch: ObservationEpoch, navigation: NavigationData, choice: Choice) -> Selection:
        if self._orbits.refresh(epoch.time, navigation):
            self._last, self._known = None, {}
        ranged = (epoch.pseudorange_m > 0) & (epoch.pseudorange_m < math.inf)
        key = (epoch.satellites.tobytes(), epoch.codes.tobytes(), ranged.tobytes(), choice)
        if self._last is None or self._last[0] != key:
            self._last = key, self._choose(epoch, ranged.tolist(), choice)
        return self._last[1]

    def states(self, selection: Selection, epoch: ObservationEpoch) -> Floats:
        """Each signal's satellite at transmission."""
        states = self._orbits.states(selection.table, epoch.time, epoch.pseudorange_m[selection.timing_rows])
        return states.take(selection.satellite_index, axis=0)

    def omissions(self) -> list[str]:
        """The satellites that the last choice left out, by cause."""
        return [f"{cause}: {' '.join(names)}" for cause, names in self._omitted.items()]

    def system_clocks_m(self, clocks_m: Floats) -> dict[str, float]:
        """From one clock term for each group, that of each system's best band. GPS comes first."""
        values = clocks_m.tolist()
        result: dict[str, float] = {}
        for system, group in self._preferred_groups:
            if system not in result and group < len(values) and not math.isnan(values[group]):
                result[system] = values[group]
        return result

    def _choose(self, epoch: ObservationEpoch, ranged: list[bool], choice: Choice) -> Selection:
        by_satellite: dict[str, list[tuple[bool, _Signal, int]]] = {}
        for row, name in enumerate(zip(epoch.satellites.tolist(), epoch.codes.tolist(), strict=True)):
            if name not in self._known:
                self._known[name] = self._describe(*name, float(epoch.carrier_hz[row]))
            if (signal := self._known[name]) is not None:
                by_satellite.setdefault(name[0], []).append((not ranged[row], signal, row))

        dual, self._omitted = self._settings.ionosphere == "dual", {}
        orbits: list[Orbit] = []
        integers, reals = [], []
        for satellite, found in by_satellite.items():
            found.sort()
            orbit, (unranged, best, timing_row) = self._orbits.find(satellite), found[0]
            others = (
                [entry for entry in found if entry[1].code[0] != best.code[0] and not entry[0]]
                if dual
                else []
            )
            if isinstance(orbit, str) or unranged or (dual and not others):
                cause = orbit if isinstance(orbit, str) else "no pseudorange" if unranged else "one band only"
                self._omitted.setdefault(cause, []).append(satellite)
                continue
            bands = ""
            for _, signal, row in found[:1] if dual or choice == "satellite" else found:
                if choice == "band" and signal.code[0] in bands:
                    continue
                bands += signal.code[0]
                noise = GLONASS_CODE_VARIANCE_FACTOR if satellite[0] == "R" else 1.0
                ionosphere = (
                    (L1_HZ / signal.carrier_hz) ** 2 if self._settings.ionosphere == "broadcast" else 0.0
                )
                group, identity, delay_m, partner_row = (
                    signal.code[0],
                    signal.identity,
                    signal.group_delay_m,
                    row,
                )
                if dual:
                    _, partner, partner_row = others[0]
                    gain = partner.carrier_hz**2 / (signal.carrier_hz**2 - partner.carrier_hz**2)
                    group, identity = (
                        group + partner.code[0],
                        self._identity(satellite, signal.code + partner.code),
                    )
                    delay_m += gain * (delay_m - partner.group_delay_m)
                    noise *= (1 + gain) ** 2 + gain**2
                group_index = self._group(satellite[0], group)
                integers.append(
                    (row, identity, group_index, orbit.serial, partner_row, timing_row, len(orbits))
                )
                reals.append(
                    (SPEED_OF_LIGHT_MPS / signal.carrier_hz, ionosphere, noise, delay_m, orbit.variance_m2)
                )
            orbits.append(orbit)

        rows, ids, groups, serials, partners, timing_rows, index = (
            np.array(integers, dtype=np.intp).reshape(-1, 7).T.copy()
        )
        primary = rows == timing_rows
        wavelength_m, ionosphere_factor, noise_factor, group_delay_m, variance_m2 = (
            np.array(reals).reshape(-1, 5).T.copy()
        )
        signals = Signals(
            rows, epoch.satellites[rows], ids, groups, primary,
            wavelength_m, ionosphere_factor, noise_factor, group_delay_m, variance_m2, serials,
        )  # fmt: skip
        return Selection(
            signals, partners if dual else None, self._orbits.table(orbits), rows[primary], index
        )

    def _describe(self, satellite: str, code: str, carrier_hz: float) -> _Signal | None:
        system = satellite[:1]
        if not (system and code and system in self._settings.systems and code[0] in _BANDS[system]):
            return None
        if len(self._ids) >= MAX_SIGNALS - 2 and (satellite, code) not in self._ids:
            return None
        orbit = self._orbits.find(satellite)
        delay_m = 0.0
        if not isinstance(orbit, str):
            carrier_hz = orbit.carrier_hz(code) if math.isnan(carrier_hz) else carrier_hz
            delay_m = orbit.group_delay_m(code)
            if not carrier_hz > 0:
                return None
        rank = 100 * _BANDS[system].index(code[0]) + _ATTRIBUTES.find(code[1:2] or "?") % 99
        return _Signal(rank, code, self._identity(satellite, code), carrier_hz, delay_m)

    def _identity(self, satellite: str, code: str) -> int:
        return self._ids.setdefault((satellite, code), len(self._ids) % MAX_SIGNALS)

    def _group(self, system: str, bands: str) -> int:
        name = ("G" if system == "J" else system) + bands
        if name not in self.groups:
            self.groups.append(name)
            systems = list(SYSTEM_NAMES)
            order = sorted(
                self.groups, key=lambda group: (systems.index(group[0]), _BANDS[group[0]].find(group[1]) % 9)
            )
            self._preferred_groups = [(group[0], self.groups.index(group)) for group in order]
        return self.groups.index(name)
