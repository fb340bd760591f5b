"""A scene as streams of samples, and its truth."""

import math
from collections.abc import Iterator

import numpy as np

from gnssrx.core.constants import SPEED_OF_LIGHT_MPS
from gnssrx.core.errors import InputError, unknown_name
from gnssrx.core.fix import Fix
from gnssrx.core.observations import ObservationEpoch
from gnssrx.core.time import GpsTime
from gnssrx.simulation.broadcasts import sbas_messages, scene_broadcasts
from gnssrx.simulation.sampler import Sampler
from gnssrx.simulation.satellites import Satellite
from gnssrx.simulation.scene import Scene
from gnssrx.simulation.streams import scene_streams
from gnssrx.simulation.trajectory import Trajectory

_DOPPLER_STEP_S = 0.01


class Simulation:
    """`chunks()` gives the bytes of a recording. The satellites' truth is `navigation`, the antenna's `truth()`."""

    def __init__(self, scene: Scene) -> None:
        self.scene = scene
        self.streams = scene_streams(scene)
        """The scene's own, or those that were chosen for it. Each has a name."""
        self.trajectory = Trajectory(scene.place, scene.motion)
        middle_m = self.trajectory.at(scene.duration_s / 2).position_m[0]
        in_view, self.navigation = scene_broadcasts(scene, middle_m)
        sbas = sbas_messages(scene, in_view, self.navigation, middle_m)
        self.satellites = tuple(ephemeris.satellite for ephemeris in in_view)
        self._origin = GpsTime(scene.start.whole_s - 1)
        self._satellites = [Satellite(scene, each, self.navigation, self._origin, sbas) for each in in_view]
        start_s = scene.start - self._origin
        self._samplers = {
            stream.name: Sampler(scene, stream, index, self._satellites, self.trajectory, start_s)
            for index, stream in enumerate(self.streams)
        }
        self.format = self._samplers[self.streams[0].name].format
        """Of the first stream."""
        self._require_a_stream_for_each_signal()

    def _require_a_stream_for_each_signal(self) -> None:
        held = {transmission for sampler in self._samplers.values() for _, transmission in sampler.held}
        for satellite in self._satellites:
            for transmission in satellite.transmissions:
                if transmission not in held:
                    raise InputError(
                        f"{transmission.signal.name} of {satellite.name} at {transmission.carrier_hz / 1e6:g} MHz "
                        "is outside the sampled band. Change rate_hz, if_hz or center_hz, add it to [[streams]], "
                        "or leave that signal out. Without those keys, streams are chosen for you."
                    )

    def chunks(self, stream: str = "") -> Iterator[bytes]:
        """Of the stream with this name, or of the first. A packed format's last byte is left out unless it is full."""
        if (name := stream or self.streams[0].name) not in self._samplers:
            raise unknown_name("stream", name, self._samplers)
        return self._samplers[name].chunks()

    def truth(self, rate_hz: float = 10.0) -> list[Fix]:
        """The antenna on a grid of GPS time that covers the scene."""
        first = GpsTime(self.scene.start.whole_s)
        times = [
            first + step / rate_hz for step in range(math.ceil((self.scene.duration_s + 1) * rate_hz) + 1)
        ]
        states = self.trajectory.at([time - self.scene.start for time in times])
        return [
            Fix(time, position_m, velocity_mps, np.zeros((3, 3)), 0.0, 0.0, len(self._satellites), "fixed")
            for time, position_m, velocity_mps in zip(
                times, states.position_m, states.velocity_mps, strict=True
            )
        ]

    def true_epoch(self, time: GpsTime) -> ObservationEpoch:
        """Every direct signal at the antenna: with no noise, receiver clock, stream's delay, outage or ambiguity."""
        steps_s = np.array([-_DOPPLER_STEP_S, 0.0, _DOPPLER_STEP_S])
        antenna = self.trajectory.at((time - self.scene.start) + steps_s)
        names, codes, rows = [], [], []
        for satellite in self._satellites:
            ray = satellite.ray((time - self._origin) + steps_s, antenna)
            for transmission in satellite.transmissions:
                code_m, phase_m = satellite.code_and_phase_m(transmission, ray)
                before, now, after = phase_m * transmission.carrier_hz / SPEED_OF_LIGHT_MPS
                doppler_hz = (before - after) / (2 * _DOPPLER_STEP_S)
                names.append(satellite.name)
                codes.append(transmission.signal.rinex_code)
                rows.append(
                    (
                        transmission.carrier_hz,
                        code_m[1],
                        now,
                        doppler_hz,
                        satellite.cn0_dbhz(ray.elevation_deg),
                    )
                )
        columns = np.array(rows).reshape(-1, 5).T.copy()
        return ObservationEpoch(
            time=time,
            satellites=np.array(names, dtype="U3"),
            codes=np.array(codes, dtype="U2"),
            carrier_hz=columns[0],
            pseudorange_m=columns[1],
            phase_cycles=columns[2],
            doppler_hz=columns[3],
            cn0_dbhz=columns[4],
            lli=np.zeros(len(rows), dtype=int),
        )
