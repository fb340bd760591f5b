"""A scene as a stream of samples."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from gnssrx.core.arrays import Floats
from gnssrx.core.constants import L1_HZ, SPEED_OF_LIGHT_MPS
from gnssrx.core.errors import InputError
from gnssrx.core.fix import Fix
from gnssrx.core.time import GpsTime
from gnssrx.sdr.formats import parse_format
from gnssrx.simulation.analogue import BandFilter, add_tone, quantise, signal_amplitude
from gnssrx.simulation.modulator import Modulator
from gnssrx.simulation.satellites import Satellite, scene_navigation
from gnssrx.simulation.scene import Interval, Scene
from gnssrx.simulation.trajectory import Trajectory

# Phases are exact at nodes and linear between them, which 1 g of acceleration bends by 0.1 mm.
_NODE_S = 0.01
_GEOMETRY_NODES = 100
_BLOCK_SAMPLES = 1 << 17

_Path = tuple[Modulator, Floats, Floats, Floats]
"""Code periods, carrier cycles and amplitude at each node."""


class Simulation:
    """`chunks()` gives the bytes of the recording. The satellites' truth is `navigation`, the antenna's `truth()`."""

    def __init__(self, scene: Scene) -> None:
        self.scene, front_end = scene, scene.front_end
        self.format = parse_format(front_end.format)
        self.trajectory = Trajectory(scene.place, scene.motion)
        self.navigation = scene_navigation(scene, self.trajectory.at(scene.duration_s / 2).position_m[0])
        self._origin = GpsTime(scene.start.whole_s - 1)
        self._satellites = [
            Satellite(scene, ephemeris, self.navigation, self._origin)
            for [ephemeris] in self.navigation.ephemerides.values()
        ]
        self._generated = round(scene.duration_s * front_end.rate_hz)
        self._gaps = sorted((round(gap.start_s * front_end.rate_hz), gap.samples) for gap in scene.gaps)

        # Real samples hold one Nyquist zone: the one with the first signal in it.
        rate_hz = front_end.rate_hz
        carriers_hz = [each.transmission.carrier_hz - front_end.zero_hz for each in self._satellites]
        self._middle_hz = carriers_hz[0] if carriers_hz else L1_HZ - front_end.zero_hz
        low_hz = -rate_hz / 2 if self.format.is_complex else self._middle_hz // (rate_hz / 2) * rate_hz / 2
        self._band_hz = low_hz, low_hz + (rate_hz if self.format.is_complex else rate_hz / 2)
        for satellite, offset_hz in zip(self._satellites, carriers_hz, strict=True):
            if not self._band_hz[0] < offset_hz < self._band_hz[1]:
                raise InputError(
                    f"{satellite.name} at {satellite.transmission.carrier_hz / 1e6:g} MHz is outside the sampled band. "
                    "Change rate_hz, if_hz or center_hz, or leave that signal out."
                )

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

    def chunks(self) -> Iterator[bytes]:
        """A packed format's last byte is left out unless it is full."""
        front_end, sample = self.scene.front_end, 0
        waiting = np.empty((0, 1 + self.format.is_complex), dtype=np.float32)
        for planes in self._filtered():
            planes = planes[:, : self._generated - sample]
            keep = np.ones(planes.shape[1], dtype=bool)
            for start, count in self._gaps:
                keep[max(0, start - sample) : max(0, start + count - sample)] = False
            sample += len(keep)
            planes = (planes if keep.all() else planes[:, keep]) + np.float32(front_end.dc)
            if front_end.inverted and self.format.is_complex:
                planes[1] *= -1
            if front_end.bits is not None:
                planes = quantise(planes / self._level(), front_end.bits)
            elif (level := self._level()) != 1:
                planes /= level
            values = np.concatenate([waiting, planes.T])
            whole = len(values) // 8 * 8
            yield self.format.encode(values[:whole])
            waiting = values[whole:]
            if sample == self._generated:
                return

    def _level(self) -> np.float32:
        """The gain is set once, so that lasting tones do not clip."""
        steady = [tone for tone in self.scene.tones if not tone.pulse_period_s]
        return np.float32(math.sqrt(1 + sum(10 ** (tone.level_db / 10) for tone in steady)))

    def _filtered(self) -> Iterator[Floats]:
        front_end, planes = self.scene.front_end, 1 + self.format.is_complex
        width_hz = self._band_hz[1] - self._band_hz[0]
        band_filter = None
        if front_end.bandwidth_hz is not None and front_end.bandwidth_hz < width_hz:
            middle_hz = 0.0 if self.format.is_complex else self._middle_hz
            band_filter = BandFilter(
                front_end.bandwidth_hz / front_end.rate_hz, middle_hz / front_end.rate_hz
            )
        for block in self._analogue():
            yield band_filter.apply(block[:planes]) if band_filter else block[:planes]

    def _analogue(self) -> Iterator[Floats]:
        """Endless blocks of I and Q, with noise of unit variance in each that is used."""
        rate_hz, rng = self.scene.front_end.rate_hz, np.random.default_rng(self.scene.seed)
        step = round(rate_hz * _NODE_S)
        nodes = max(1, _BLOCK_SAMPLES // step)
        modulators = []
        for satellite in self._satellites:
            offset_hz = satellite.transmission.carrier_hz - self.scene.front_end.zero_hz
            band_hz = self._band_hz[0] - offset_hz, self._band_hz[1] - offset_hz
            modulators.append(Modulator(satellite.transmission, rate_hz, band_hz, satellite.symbols))
        for first_node in itertools.count(0, _GEOMETRY_NODES):
            paths = list(
                self._paths(modulators, (first_node + np.arange(_GEOMETRY_NODES + 1)) * step / rate_hz)
            )
            for node in range(0, _GEOMETRY_NODES, nodes):
                last = min(node + nodes, _GEOMETRY_NODES)
                planes = np.zeros((2, (last - node) * step), dtype=np.float32)
                rng.standard_normal(dtype=np.float32, out=planes[: 1 + self.format.is_complex])
                for modulator, periods, cycles, amplitudes in paths:
                    modulator.add(
                        planes, step, *(each[node : last + 1] for each in (periods, cycles, amplitudes))
                    )
                for tone in self.scene.tones:
                    add_tone(planes, tone, (first_node + node) * step, rate_hz)
                yield planes

    def _paths(self, modulators: list[Modulator], nominal_s: Floats) -> Iterator[_Path]:
        """Each direct signal and echo, at the instants when the sample clock reads `nominal_s`."""
        scene, front_end = self.scene, self.scene.front_end
        behind_s = (
            nominal_s * (1 / (1 + front_end.clock_ppm * 1e-6) - 1)
            - front_end.clock_drift_ppm_per_s * 1e-6 * nominal_s**2 / 2
        )
        elapsed_s, start_s = nominal_s + behind_s, scene.start - self._origin
        antenna = self.trajectory.at(elapsed_s)
        # Taking the real part leaves a quarter of the power in the positive frequencies.
        noise_power = 2.0 if self.format.is_complex else 4.0

        def during(interval: Interval) -> Floats:
            return 1.0 * (
                (elapsed_s >= interval.start_s) & (elapsed_s < interval.start_s + interval.duration_s)
            )

        for satellite, modulator in zip(self._satellites, modulators, strict=True):
            carrier_hz, period_s = satellite.transmission.carrier_hz, satellite.transmission.signal.period_s
            arrival = satellite.arrival(start_s + elapsed_s, antenna)
            periods = (start_s + elapsed_s - arrival.code_m / SPEED_OF_LIGHT_MPS) / period_s
            cycles = (carrier_hz - front_end.zero_hz + front_end.tuner_offset_hz) * nominal_s
            cycles += carrier_hz * (start_s + behind_s - arrival.phase_m / SPEED_OF_LIGHT_MPS)
            clear = signal_amplitude(
                satellite.cn0_dbhz(arrival.elevation_deg), front_end.rate_hz, noise_power
            )
            loss_db = np.zeros(len(nominal_s))
            for outage in scene.outages:
                if not outage.satellites or satellite.name in outage.satellites:
                    loss_db += outage.loss_db * during(outage)
            yield modulator, periods, cycles, clear * 10 ** (-loss_db / 20)
            for echo in scene.echoes:
                if echo.satellite == satellite.name:
                    delay_s = echo.delay_m / SPEED_OF_LIGHT_MPS
                    echo_cycles = cycles - carrier_hz * delay_s + echo.fading_hz * elapsed_s
                    yield (
                        modulator,
                        periods - delay_s / period_s,
                        echo_cycles,
                        clear * 10 ** (-echo.loss_db / 20) * during(echo),
                    )
