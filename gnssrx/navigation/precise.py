"""Precise orbits, clocks and signal biases, such as those of SP3, CLK and Bias-SINEX files."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from gnssrx.core.arrays import Floats, Ints
from gnssrx.core.jit import kernel
from gnssrx.core.systems import SYSTEMS
from gnssrx.core.time import GpsTime
from gnssrx.navigation.orbits import SatelliteState
from gnssrx.navigation.products.biases import SignalBiases
from gnssrx.navigation.products.clock_table import ClockTable, clock_at, clock_variance_m2, make_clock_table
from gnssrx.navigation.products.files import (
    ProductFile,
    coverage_complaints,
    foreign_phase_biases,
    mismatch_complaints,
)
from gnssrx.navigation.products.nodes import find_node, usual_step_s
from gnssrx.navigation.products.orbit_table import (
    OrbitTable,
    extrapolation_variance_m2,
    make_orbit_table,
    orbit_at,
)


class PreciseOrbits:
    """Centres of mass, and clocks of the ionosphere-free signal. No antenna offset is applied.

    `tables` has, for each satellite, rows of seconds from `origin`, ECEF metres and clock seconds (or NaN).
    `clocks` has rows of seconds and clock seconds. They replace the clocks in `tables` for each system that they
    hold, since the two may keep different time. `files` tells where all this came from.
    """

    def __init__(
        self,
        origin: GpsTime,
        tables: Mapping[str, Floats],
        clocks: Mapping[str, Floats] | None = None,
        biases: SignalBiases | None = None,
        files: Sequence[ProductFile] = (),
    ) -> None:
        self.origin, self.tables, self.biases, self.files = origin, dict(tables), biases, tuple(files)
        orbit_files, clock_files = (
            [file for file in files if file.kind == kind] for kind in ("orbits", "clocks")
        )
        self.agency = next((file.agency for file in orbit_files), "")
        self.clock_agency = next((file.agency for file in clock_files), "")
        self.frame = next((file.frame for file in orbit_files + clock_files if file.frame), "")
        self.antenna_model = next(
            (file.antenna_model for file in clock_files + orbit_files if file.antenna_model), ""
        )
        self.clock_restarts = sorted({file.first for file in clock_files})[1:]
        """Where one CLK file takes over from another, and each satellite's clock may step."""

        orbits = {name: np.asarray(table, float) for name, table in self.tables.items() if len(table)}
        clocks = {name: np.asarray(table, float) for name, table in (clocks or {}).items() if len(table)}
        self._clock_systems = {name[0] for name in clocks}
        coarse = {
            name: rows
            for name, table in orbits.items()
            if name[0] not in self._clock_systems and len(rows := table[~np.isnan(table[:, 4])][:, [0, 4]])
        }
        fine = {name: table for name, table in clocks.items() if name in orbits}
        self._indices = {name: index for index, name in enumerate([*fine, *coarse])}
        self.clock_interval_s = usual_step_s(*(table[:, 0] for table in (fine or coarse).values()))
        """Of the CLK files, or else of the SP3 files."""
        orbit_ends_s, clock_ends_s = self._ends_s(orbit_files, orbits), self._ends_s(clock_files, clocks)
        self._orbits = make_orbit_table([orbits[name] for name in self._indices], orbit_ends_s)
        restarts_s = [time - origin for time in self.clock_restarts]
        # A file that also has the next one's first epoch gives that up, and so ends an interval sooner.
        clock_ends_s += [restart_s - file.interval_s for restart_s in restarts_s for file in clock_files]
        self._clocks = make_clock_table(
            [*fine.values(), *coarse.values()],
            orbit_ends_s + clock_ends_s,
            [restarts_s] * len(fine) + [[]] * len(coarse),
        )

    def _ends_s(self, files: list[ProductFile], tables: Mapping[str, Floats]) -> list[float]:
        last_s = max((table[-1, 0] for table in tables.values()), default=math.nan)
        return [last_s, *(file.last - self.origin for file in files)]

    def indices(self, satellites: Sequence[str]) -> Ints:
        """What `states` and `range_sigma_m` take in place of names, to save looking them up at each epoch."""
        return np.array([self._indices.get(name, -1) for name in satellites], dtype=np.intp)

    def states(
        self, satellites: Sequence[str] | Ints, time: GpsTime, earlier_s: Floats | None = None
    ) -> Floats:
        """Rows of ECEF position, velocity, clock seconds and drift, each `earlier_s` before `time`; NaN for none.

        The clock includes the relativistic effect of the orbit's eccentricity.
        """
        indices = self._as_indices(satellites)
        times_s = np.full(len(indices), time - self.origin)
        states = np.full((len(indices), 8), np.nan)
        _states(
            self._orbits, self._clocks, indices, times_s if earlier_s is None else times_s - earlier_s, states
        )
        return states

    def state(self, satellite: str, time: GpsTime) -> SatelliteState | None:
        """None outside the table, across a gap in it, or where the clock is missing."""
        [row] = self.states([satellite], time)
        return None if math.isnan(row[0]) else SatelliteState(row[:3], row[3:6], float(row[6]), float(row[7]))

    def range_sigma_m(self, satellites: Sequence[str] | Ints, time: GpsTime) -> Floats:
        """The error that interpolating each clock and extrapolating each orbit adds; NaN where there is no state."""
        indices = self._as_indices(satellites)
        sigmas_m = np.full(len(indices), np.nan)
        _range_sigmas(self._orbits, self._clocks, indices, float(time - self.origin), sigmas_m)
        return sigmas_m

    def _as_indices(self, satellites: Sequence[str] | Ints) -> Ints:
        if isinstance(satellites, np.ndarray) and satellites.dtype.kind == "i":
            return satellites
        return self.indices(list(satellites))

    @property
    def phase_biases_fit(self) -> bool:
        """Whether there are phase biases, and of the agency that made the clocks. Only those give integers."""
        return self.biases is not None and self.biases.has_phase and not foreign_phase_biases(self.files)

    def complaints(self, first: GpsTime, last: GpsTime, uses_phase_biases: bool = True) -> list[str]:
        """The products that do not cover that time or do not belong together, each with a next step."""
        return [
            *coverage_complaints(self.files, first, last),
            *mismatch_complaints(self.files),
            *(foreign_phase_biases(self.files) if uses_phase_biases else ()),
            *self._clock_complaints(),
        ]

    def _clock_complaints(self) -> list[str]:
        name = next((file.name for file in self.files if file.kind == "clocks"), None)
        coarse = sorted({each[0] for each in self._indices if each[0] in SYSTEMS} - self._clock_systems)
        if name is None or not coarse:
            return []
        systems = " or ".join(SYSTEMS[system].name for system in coarse)
        return [
            f"{name} has no clocks of {systems}, so those come from the SP3 file, and are less accurate between its "
            "epochs. Give the CLK file of the same product as the orbits."
        ]


@kernel
def _states(orbits: OrbitTable, clocks: ClockTable, indices: Ints, times_s: Floats, states: Floats) -> None:
    for i in range(len(indices)):
        orbit_node = find_node(orbits.nodes, indices[i], times_s[i])
        clock_node = find_node(clocks.nodes, indices[i], times_s[i])
        if orbit_node >= 0 and clock_node >= 0:
            orbit_at(orbits, orbit_node, times_s[i], states[i])
            clock_s, drift_sps = clock_at(clocks, clock_node, times_s[i])
            states[i, 6] += clock_s
            states[i, 7] += drift_sps


@kernel
def _range_sigmas(
    orbits: OrbitTable, clocks: ClockTable, indices: Ints, time_s: float, sigmas_m: Floats
) -> None:
    for i in range(len(indices)):
        orbit_node = find_node(orbits.nodes, indices[i], time_s)
        clock_node = find_node(clocks.nodes, indices[i], time_s)
        if orbit_node >= 0 and clock_node >= 0:
            variance_m2 = clock_variance_m2(clocks, indices[i], clock_node, time_s)
            sigmas_m[i] = math.sqrt(variance_m2 + extrapolation_variance_m2(orbits, orbit_node, time_s))
