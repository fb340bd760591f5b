"""The measurement model at any place and time, for a receiver that knows neither well."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gnssrx.core.arrays import Floats
from gnssrx.core.observations import ObservationEpoch
from gnssrx.core.time import GpsTime
from gnssrx.navigation.data import NavigationData
from gnssrx.pvt.model.measurement_model import MeasurementModel
from gnssrx.pvt.model.measurements import Geometry
from gnssrx.pvt.settings import PvtSettings

_USUAL_RANGE_M = 23e6


class SkyPrediction(NamedTuple):
    """What a receiver at rest with a perfect clock would measure, one row for each satellite."""

    time: GpsTime
    pseudorange_m: Floats
    rate_mps: Floats
    geometry: Geometry


class SnapshotSky:
    """Those of the given satellites that are healthy and have an orbit near `time`. `codes` are RINEX's."""

    def __init__(
        self,
        navigation: NavigationData,
        satellites: Sequence[str],
        codes: Sequence[str],
        time: GpsTime,
        settings: PvtSettings | None = None,
    ) -> None:
        settings = settings or PvtSettings()
        if settings.ionosphere in ("auto", "broadcast"):  # NeQuick G is slow at each new place
            settings = replace(settings, ionosphere="klobuchar")
        self.model, self.time = MeasurementModel(settings), time
        zeros = np.zeros(len(satellites))
        epoch = ObservationEpoch(
            time,
            np.array(satellites, dtype="U3"),
            np.array(codes, dtype="U2"),
            carrier_hz=zeros + np.nan,
            pseudorange_m=zeros + _USUAL_RANGE_M,
            phase_cycles=zeros + np.nan,
            doppler_hz=zeros,
            cn0_dbhz=zeros + np.nan,
            lli=zeros.astype(int),
        )
        self._prepared = self.model.prepare(epoch, navigation, "satellite")
        self.signals = self._prepared.signals

    def __len__(self) -> int:
        return len(self.signals)

    def states(self, time: GpsTime) -> Floats:
        """Rows of position, velocity, clock bias and drift, in metres, a usual flight time before `time`."""
        return self.model.satellite_states(time, self._prepared.pseudorange_m)

    def view(self, position_m: Floats, time: GpsTime) -> SkyPrediction:
        states = self.states(time)
        flight_m = np.linalg.norm(states[:, :3] - position_m, axis=1) - states[:, 6]
        states = self.model.satellite_states(time, flight_m)
        measurements = replace(self._prepared, time=time, pseudorange_m=flight_m, satellite_states=states)
        geometry = self.model.linearise(measurements, position_m)
        return SkyPrediction(time, flight_m - geometry.code_m, -geometry.rate_mps, geometry)
