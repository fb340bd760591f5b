"""One stream of a scene: from the signals at the antenna to the bytes of a recording."""

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from gnssrx.core.arrays import Floats
from gnssrx.core.constants import SPEED_OF_LIGHT_MPS
from gnssrx.sdr.formats import parse_format
from gnssrx.signals.catalogue import signals_named
from gnssrx.signals.signal import Transmission
from gnssrx.simulation.analogue import BandFilter, add_tone, fill_with_noise, quantise, signal_amplitude
from gnssrx.simulation.carrier import Course
from gnssrx.simulation.chirps import ChirpWave
from gnssrx.simulation.modulator import Modulator
from gnssrx.simulation.satellites import Ray, Satellite
from gnssrx.simulation.scene import Interval, Outage, Scene, Spoofer, Stream
from gnssrx.simulation.second_sky import false_antenna, false_delay_s, relative_amplitude
from gnssrx.simulation.streams import sampled_band_hz
from gnssrx.simulation.trajectory import Trajectory

# Phases are exact at nodes and linear between them, which 1 g of acceleration bends by 0.1 mm.
_NODE_S = 0.01
_GEOMETRY_NODES = 100
_BLOCK_SAMPLES = 1 << 17

_Modulators = dict[Satellite, dict[Transmission, Modulator]]


class Sampler:
    """It holds each signal whose carrier is in its band. The first sample is `start_s` after the satellites' origin."""

    def __init__(
        self,
        scene: Scene,
        stream: Stream,
        index: int,
        satellites: Sequence[Satellite],
        trajectory: Trajectory,
        start_s: float,
    ) -> None:
        self._scene, self._stream, self._index = scene, stream, index
        self._trajectory, self._start_s = trajectory, start_s
        self.format = parse_format(stream.format)
        sent = [(satellite, each) for satellite in satellites for each in satellite.transmissions]
        self._band_hz = low_hz, high_hz = sampled_band_hz(stream, [each.carrier_hz for _, each in sent])
        self.held = [pair for pair in sent if low_hz < pair[1].carrier_hz - stream.zero_hz < high_hz]
        names = (stream.name, "") if index == 0 else (stream.name,)
        self._tones = [tone for tone in scene.tones if tone.stream in names]
        self._chirps = [chirp for chirp in scene.chirps if chirp.stream in names]
        self._gaps = [gap for gap in scene.gaps if gap.stream in names]

    def chunks(self) -> Iterator[bytes]:
        stream, sample = self._stream, 0
        generated = round(self._scene.duration_s * stream.rate_hz)
        gaps = [(round(gap.start_s * stream.rate_hz), gap.samples) for gap in self._gaps]
        waiting = np.empty((0, 1 + self.format.is_complex), dtype=np.float32)
        for planes in self._filtered():
            planes = planes[:, : generated - sample]
            keep = np.ones(planes.shape[1], dtype=bool)
            for start, count in gaps:
                keep[max(0, start - sample) : max(0, start + count - sample)] = False
            sample += len(keep)
            planes = (planes if keep.all() else planes[:, keep]) + np.float32(stream.dc)
            if stream.inverted and self.format.is_complex:
                planes[1] *= -1
            if stream.bits is not None:
                planes = quantise(planes / self._level(), stream.bits)
            elif (level := self._level()) != 1:
                planes /= level
            values = np.empty((len(waiting) + planes.shape[1], len(planes)), dtype=np.float32)
            values[: len(waiting)] = waiting
            for column, plane in enumerate(planes):  # far faster than a transposed copy
                values[len(waiting) :, column] = plane
            whole = len(values) // 8 * 8
            yield self.format.encode(values[:whole])
            waiting = values[whole:]
            if sample == generated:
                return

    def _level(self) -> np.float32:
        """The gain is set once, so that lasting tones and chirps do not clip."""
        levels_db = [tone.level_db for tone in self._tones if not tone.pulse_period_s]
        levels_db += [chirp.level_db for chirp in self._chirps]
        return np.float32(math.sqrt(1 + sum(10 ** (level_db / 10) for level_db in levels_db)))

    def _filtered(self) -> Iterator[Floats]:
        stream, planes = self._stream, 1 + self.format.is_complex
        band_filter = None
        if stream.bandwidth_hz is not None and stream.bandwidth_hz < self._band_hz[1] - self._band_hz[0]:
            middle_hz = sum(self._band_hz) / 2
            if self.held and not self.format.is_complex:
                middle_hz = self.held[0][1].carrier_hz - stream.zero_hz
            band_filter = BandFilter(stream.bandwidth_hz / stream.rate_hz, middle_hz / stream.rate_hz)
        for block in self._analogue():
            yield band_filter.apply(block[:planes]) if band_filter else block[:planes]

    def _analogue(self) -> Iterator[Floats]:
        """Endless blocks of I and Q, with noise of unit variance in each that is used."""
        rate_hz, modulators = self._stream.rate_hz, self._modulators()
        rng = np.random.default_rng(np.random.SeedSequence(self._scene.seed, spawn_key=(0,) * self._index))
        # A seed gives the samples that it gave when scenes had one stream, and that about L1.
        keeps_released_noise = self._index == 0 and all(each.carrier_hz > 1.5e9 for _, each in self.held)
        usual_hz = self.held[0][1].carrier_hz - self._stream.zero_hz if self.held else sum(self._band_hz) / 2
        chirps = [
            ChirpWave(each, usual_hz if each.frequency_hz is None else each.frequency_hz, self._band_hz)
            for each in self._chirps
        ]
        step = round(rate_hz * _NODE_S)
        nodes = max(1, _BLOCK_SAMPLES // step)
        for first_node in itertools.count(0, _GEOMETRY_NODES):
            courses = list(
                self._courses(modulators, (first_node + np.arange(_GEOMETRY_NODES + 1)) * step / rate_hz)
            )
            for node in range(0, _GEOMETRY_NODES, nodes):
                last = min(node + nodes, _GEOMETRY_NODES)
                planes = np.zeros((2, (last - node) * step), dtype=np.float32)
                if keeps_released_noise:
                    rng.standard_normal(dtype=np.float32, out=planes[: 1 + self.format.is_complex])
                else:
                    fill_with_noise(planes[: 1 + self.format.is_complex], rng)
                for modulator, course in courses:
                    modulator.add(planes, step, Course(*(each[node : last + 1] for each in course)))
                for tone in self._tones:
                    add_tone(planes, tone, (first_node + node) * step, rate_hz)
                for chirp in chirps:
                    chirp.add(planes, (first_node + node) * step, rate_hz)
                yield planes

    def _modulators(self) -> _Modulators:
        modulators: _Modulators = {}
        for satellite, transmission in self.held:
            offset_hz = transmission.carrier_hz - self._stream.zero_hz
            modulators.setdefault(satellite, {})[transmission] = Modulator(
                transmission,
                self._stream.rate_hz,
                (self._band_hz[0] - offset_hz, self._band_hz[1] - offset_hz),
                partial(satellite.symbols, transmission),
                satellite.since_week_s,
            )
        return modulators

    def _courses(self, modulators: _Modulators, nominal_s: Floats) -> Iterator[tuple[Modulator, Course]]:
        """Each direct signal, echo and false signal, at the instants when the sample clock reads `nominal_s`."""
        scene, stream, crystal = self._scene, self._stream, self._scene.front_end
        behind_s = (
            nominal_s * (1 / (1 + crystal.clock_ppm * 1e-6) - 1)
            - crystal.clock_drift_ppm_per_s * 1e-6 * nominal_s**2 / 2
            - stream.delay_s
        )
        elapsed_s, start_s = nominal_s + behind_s, self._start_s
        antenna = self._trajectory.at(elapsed_s)
        # Taking the real part leaves a quarter of the power in the positive frequencies.
        noise_power = 2.0 if self.format.is_complex else 4.0

        def during(interval: Interval) -> Floats:
            since_s = elapsed_s + stream.delay_s
            return 1.0 * ((since_s >= interval.start_s) & (since_s < interval.start_s + interval.duration_s))

        def phases(
            satellite: Satellite, sent: Transmission, ray: Ray, late_s: Floats | float = 0.0
        ) -> tuple[Floats, Floats]:
            """Code periods and carrier cycles."""
            code_m, phase_m = satellite.code_and_phase_m(sent, ray)
            cycles = (sent.carrier_hz - stream.zero_hz + stream.tuner_offset_hz) * nominal_s
            cycles += sent.carrier_hz * (start_s + behind_s - late_s - phase_m / SPEED_OF_LIGHT_MPS)
            return (start_s + elapsed_s - late_s - code_m / SPEED_OF_LIGHT_MPS) / sent.signal.period_s, cycles

        false_skies = [
            (each, false_antenna(each, antenna, self._trajectory.origin_m, elapsed_s))
            for each in scene.spoofers
            if during(each).any()
        ]
        for satellite, own in modulators.items():
            ray = satellite.ray(start_s + elapsed_s, antenna)
            clear = signal_amplitude(satellite.cn0_dbhz(ray.elevation_deg), stream.rate_hz, noise_power)
            for transmission, modulator in own.items():
                carrier_hz, period_s = transmission.carrier_hz, transmission.signal.period_s
                periods, cycles = phases(satellite, transmission, ray)
                loss_db = np.zeros(len(nominal_s))
                for outage in scene.outages:
                    if _touches(outage, satellite, transmission):
                        loss_db += outage.loss_db * during(outage)
                yield modulator, Course(periods, cycles, clear * 10 ** (-loss_db / 20))
                for echo in scene.echoes:
                    if echo.satellite == satellite.name:
                        delay_m = echo.delay_m + echo.delay_rate_mps * (elapsed_s - echo.start_s)
                        delay_s = delay_m / SPEED_OF_LIGHT_MPS
                        echo_cycles = cycles - carrier_hz * delay_s + echo.fading_hz * elapsed_s
                        amplitudes = clear * 10 ** (-echo.loss_db / 20) * during(echo) * (delay_m >= 0)
                        yield modulator, Course(periods - delay_s / period_s, echo_cycles, amplitudes)
                for spoofer, claimed in false_skies:
                    if _touches(spoofer, satellite, transmission):
                        late_s = false_delay_s(spoofer, elapsed_s)
                        false_ray = satellite.ray(start_s + elapsed_s - late_s, claimed)
                        false_periods, false_cycles = phases(satellite, transmission, false_ray, late_s)
                        # No spoofer knows its way to the antenna to a fraction of a wavelength.
                        turn = np.random.default_rng([scene.seed, *satellite.name.encode()]).random()
                        false_cycles = turn + (cycles if spoofer.keeps_doppler else false_cycles)
                        amplitudes = clear * relative_amplitude(spoofer, elapsed_s) * during(spoofer)
                        yield modulator, Course(false_periods, false_cycles, amplitudes)


def _touches(table: Outage | Spoofer, satellite: Satellite, sent: Transmission) -> bool:
    return (not table.satellites or satellite.name in table.satellites) and (
        not table.signals or sent.signal in signals_named(table.signals)
    )
