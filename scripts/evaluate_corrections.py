"""Fits real stations' carrier phases with each correction of PPP left out or reversed, and prints what that costs.

The fit is plain least squares on GPS's ionosphere-free phase. It excludes nothing, so that no error can hide.
"""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
from scipy import sparse

from gnssrx.core import SPEED_OF_LIGHT_MPS, GpsTime
from gnssrx.core.arrays import Floats
from gnssrx.formats import AntexFile, read_observations
from gnssrx.formats.orbit_files import read_orbit_files
from gnssrx.navigation.antenna import Antenna, SatelliteAntenna
from gnssrx.pvt import PvtSettings, solve
from gnssrx.pvt.model.measurement_model import MeasurementModel
from gnssrx.pvt.model.measurements import Geometry
from gnssrx.pvt.ppp import PppEstimator, PppSettings
from gnssrx.pvt.ppp.corrections import Corrected, Corrections
from scripts.evaluate_ppp import DATA, ESBC, Station
from scripts.evaluate_ppp import STATIONS as SURVEYED

WAVELENGTHS_M = SPEED_OF_LIGHT_MPS / np.array([1575.42e6, 1227.6e6])
IONOSPHERE_FREE = np.array([1, -1]) * WAVELENGTHS_M[::-1] ** 2 / np.diff(WAVELENGTHS_M**2)
PARTS = (
    "Solid tide", "Wind-up", "Satellites' offsets", "Satellites' variations", "Receiver's offset",
    "Receiver's variations", "Yaw laws",
)  # fmt: skip
IN_CODE = ("Solid tide", "Satellites' offsets", "Receiver's offset")


STATIONS = {"ZIM2": SURVEYED["ZIM2"], "PASA": SURVEYED["PASA"], "ESBC": ESBC}


class NominalYaw(NamedTuple):
    """The same antennas, on satellites of no known block."""

    antex: AntexFile

    def satellite(self, name: str, time: GpsTime) -> SatelliteAntenna | None:
        found = self.antex.satellite(name, time)
        return found and found._replace(block="")


class Parted(Corrections):
    """Finds each of `PARTS` as the difference of results with and without it, and can leave one out."""

    def __init__(self, antex: AntexFile, left_out: str = "") -> None:
        super().__init__(antex)
        self._bare, self._nominal = Corrections(None), [Corrections(NominalYaw(antex)) for _ in range(2)]
        self._is_left_out = np.array(PARTS) == left_out

    def split(self, geometry: Geometry, receiver: Antenna | None) -> tuple[Corrected, Floats]:
        none, full = self._bare.at(geometry, None), super().at(geometry, receiver)
        sending, both = self._nominal[0].at(geometry, None), self._nominal[1].at(geometry, receiver)
        wind_up_m, with_variation_m = none.phase_m - none.code_m, sending.phase_m - sending.code_m
        return full, np.array([
            none.code_m, wind_up_m, sending.code_m - none.code_m, with_variation_m - wind_up_m,
            both.code_m - sending.code_m, both.phase_m - both.code_m - with_variation_m, full.phase_m - both.phase_m,
        ])  # fmt: skip

    def at(self, geometry: Geometry, receiver: Antenna | None) -> Corrected:
        full, parts_m = self.split(geometry, receiver)
        code_m = full.code_m - (self._is_left_out & np.isin(PARTS, IN_CODE)) @ parts_m
        return full._replace(code_m=code_m, phase_m=full.phase_m - self._is_left_out @ parts_m)


def paths(pattern: str) -> list[Path]:
    return sorted(DATA.glob(pattern))


def rows(station: Station) -> Iterator[dict]:
    """One for each epoch and satellite."""
    observations, antex = read_observations(*paths(station.observations)), AntexFile(*paths(station.antex))
    navigation, orbits = read_orbit_files(station.product_paths())
    model = MeasurementModel(PvtSettings(precise_orbits=orbits, systems="G", elevation_mask_deg=10))
    antenna = antex.find(observations.header.antenna)
    corrections, arcs, last = Parted(antex), {}, {}
    for number, epoch in enumerate(observations):
        geometry = model.linearise(model.prepare(epoch, navigation, "band"), station.position_m)
        signals = geometry.measurements.signals
        full, parts_m = corrections.split(geometry, antenna)
        phase_m = geometry.phase_m + geometry.troposphere_m - full.troposphere_m - full.phase_m
        for name in set(signals.satellites[geometry.visible & np.isfinite(phase_m)]):
            own = (signals.satellites == name) & np.isfinite(phase_m)
            pair = np.concatenate(
                [np.flatnonzero(own & np.isclose(signals.wavelength_m, each))[:1] for each in WAVELENGTHS_M]
            )
            if len(pair) < 2:
                continue
            now = number, np.diff(phase_m[pair])[0], signals.ids[pair].tolist()
            before, last[name], i = last.get(name, (-2, 0, [])), now, pair[0]
            if before[0] != number - 1 or abs(now[1] - before[1]) > 0.05 or before[2] != now[2]:
                arcs[name] = f"{name} {number}"
            yield {
                "epoch": number, "arc": arcs[name], "phase_m": IONOSPHERE_FREE @ phase_m[pair],
                "design": [*-geometry.line_of_sight[i], *full.gradient_mapping[i]], "wet": full.wet_mapping[i],
                "weight": np.sin(geometry.elevation_rad[i]),
                "parts_m": parts_m[:, pair] @ IONOSPHERE_FREE,
            }  # fmt: skip


class Fit:
    """Position, a clock for each epoch, an ambiguity for each arc, and the wet delay at each hour."""

    def __init__(self, table: dict[str, np.ndarray]) -> None:
        def marks(labels: np.ndarray) -> sparse.csr_array:
            columns = np.unique(labels, return_inverse=True)[1]
            return sparse.csr_array((np.ones(len(labels)), (np.arange(len(labels)), columns)))

        hours, self._weight = table["epoch"] / 120, table["weight"]
        wet = table["wet"][:, None] * np.maximum(1 - abs(hours[:, None] - np.arange(hours.max() + 1)), 0)
        self._clocks = marks(table["epoch"])
        self._design = self._less_clocks(np.hstack([table["design"], wet, marks(table["arc"]).toarray()]))
        weighted = self._design.T * self._weight**2
        # A phase has a sigma of 5 mm at the zenith, a gradient 1 mm, and all else is free.
        prior = np.r_[np.zeros(3), 25, 25, np.full(len(weighted) - 5, 1e-9)]
        self._gain = np.linalg.solve(weighted @ self._design + np.diag(prior), weighted)

    def _less_clocks(self, values: Floats) -> Floats:
        weights = self._clocks.T * self._weight**2
        return values - self._clocks @ (weights @ values / weights.sum(axis=1)[:, None])

    def __call__(self, phase_m: Floats) -> tuple[Floats, Floats]:
        """The step in position, and the residuals."""
        phase_m = self._less_clocks(phase_m[:, None])[:, 0]
        unknowns = self._gain @ phase_m
        return unknowns[:3], phase_m - self._design @ unknowns


def rms_mm(values_m: Floats) -> float:
    return float(1e3 * np.sqrt(np.mean(values_m**2)))


class Outcome(NamedTuple):
    residual_m: Floats
    error_mm: float
    """In 3D, from the surveyed position, or else from the one with all corrections."""


def evaluate(station: Station) -> tuple[Outcome, dict[str, list[Outcome]], dict[str, np.ndarray]]:
    """With all corrections; with each left out and reversed; and which phases belong to each arc's turn."""
    found = list(rows(station))
    table = {key: np.array([row[key] for row in found]) for key in found[0]}
    _, first, index = np.unique(table["arc"], return_index=True, return_inverse=True)
    fit, phase_m = Fit(table), table["phase_m"] - table["phase_m"][first][index]
    reference_m = 0 if station is not ESBC else fit(phase_m)[0]

    def outcome(added_m: Floats | float) -> Outcome:
        step_m, residual_m = fit(phase_m + added_m)
        return Outcome(residual_m, float(1e3 * np.linalg.norm(step_m - reference_m)))

    parts_m = dict(zip(PARTS, table["parts_m"].T, strict=True))
    changed = {
        label: [outcome(part_m), outcome(2 * part_m)] for label, part_m in parts_m.items() if part_m.any()
    }
    is_turning = np.abs(parts_m["Yaw laws"]) > 0.005
    return (
        outcome(0),
        changed,
        {arc: is_turning & (table["arc"] == arc) for arc in np.unique(table["arc"][is_turning])},
    )


def ppp_positions_m(station: Station, left_out: str, static: bool) -> Floats:
    """Of `--ppp` with GPS, forward."""
    antex, (navigation, orbits) = AntexFile(*paths(station.antex)), read_orbit_files(station.product_paths())
    with mock.patch("gnssrx.pvt.ppp.observations.Corrections", lambda _: Parted(antex, left_out)):
        settings = PvtSettings(precise_orbits=orbits, systems="G")
        estimator = PppEstimator(settings, PppSettings(static=static, antennas=antex))
    fixes = solve(
        read_observations(*paths(station.observations)), navigation, estimator, settings, smooth=False
    )
    return np.array([fix.position_m for fix in fixes])


def main() -> None:
    warnings.simplefilter("ignore")
    for name, station in STATIONS.items():
        full, changed, turns = evaluate(station)
        print(
            f"{name}: {len(full.residual_m)} phases, RMS {rms_mm(full.residual_m):.1f} mm, off {full.error_mm:.0f} mm"
        )
        for label, outcomes in changed.items():
            cells = [f"{rms_mm(each.residual_m):.1f}" for each in outcomes] + [
                f"{each.error_mm:.0f}" for each in outcomes
            ]
            print(f"| {label} | {' | '.join(cells)} |")
        for arc, turn in turns.items():
            with_law, nominal = (rms_mm(each.residual_m[turn]) for each in (full, changed["Yaw laws"][0]))
            print(
                f"Turn in the arc {arc}: {turn.sum()} epochs, {with_law:.1f} mm; {nominal:.1f} mm with nominal yaw"
            )
    print("With --ppp: ZIM2's last static error, and ESBC's kinematic scatter after two hours, in 3D")
    for left_out in ("Nothing", *PARTS):
        error_m = ppp_positions_m(STATIONS["ZIM2"], left_out, True)[-1] - STATIONS["ZIM2"].position_m
        scatter_m = ppp_positions_m(STATIONS["ESBC"], left_out, False)[240:].std(axis=0)
        print(f"| {left_out} | {1e3 * np.linalg.norm(error_m):.0f} | {1e3 * np.linalg.norm(scatter_m):.0f} |")


if __name__ == "__main__":
    main()
