"""Acquisition and tracking against C/N0, in simulation, beside the textbook. About three minutes.

python -m scripts.measure_sensitivity
"""

import numpy as np

from gnssrx.acquisition import AcquisitionSettings, Prediction, acquire
from gnssrx.signals import GPS_L1CA
from gnssrx.simulation import Emitter
from gnssrx.tracking import TrackingSettings, track
from tests.synthetic import detection_of, errors, source_of, textbook_jitter


def sky(cn0_dbhz: float, count: int, seed: int) -> list[Emitter]:
    rng = np.random.default_rng(seed)
    return [
        Emitter(GPS_L1CA.transmission(prn), cn0_dbhz, rng.uniform(-4000, 4000), rng.uniform(0, 20460))
        for prn in range(1, count + 1)
    ]


def found_share(cn0_dbhz: float, is_assisted: bool) -> float:
    """Of 100 satellites, in ten skies at 2.4 Msps. A prediction misses by 700 Hz in common, and 80 Hz more."""
    found = 0
    for seed in range(100, 110):
        emitters = sky(cn0_dbhz, 10, seed)
        truth_hz = {each.transmission: each.doppler_hz for each in emitters}
        expected_hz = {each: hz + 700 + 8 * each.number for each, hz in truth_hz.items()}
        prediction = Prediction(expected_hz, frozenset(map(GPS_L1CA.transmission, range(11, 33))))
        source = source_of(emitters, 2.4e6, 0.5, seed=seed)
        result = acquire(
            source,
            "gps-l1ca",
            AcquisitionSettings(max_clock_ppm=0),
            prediction=prediction if is_assisted else None,
        )
        found += sum(
            abs(each.doppler_hz - truth_hz.get(each.transmission, 1e9)) < 10 for each in result.detections
        )
    return found / 100


def followed(emitters: list[Emitter], duration_s: float, settings: TrackingSettings) -> list:
    detections = [detection_of(each, 4e6) for each in emitters]
    traces = track(source_of(emitters, 4e6, duration_s), settings=settings, detections=detections)
    return [traces[each.transmission.label] for each in emitters]


def jitter(cn0_dbhz: float) -> str:
    settings, emitters = TrackingSettings(dll_bandwidth_hz=4.0, spacing_chips=0.25), sky(cn0_dbhz, 3, 0)
    traces = followed(emitters, 25.0, settings)
    code, phase = np.concatenate(
        [errors(*pair, after_s=2) for pair in zip(traces, emitters, strict=True)], axis=1
    )
    code_chips, phase_cycles = textbook_jitter(cn0_dbhz, settings)
    ratios = np.sqrt(np.mean(code**2)) / code_chips, np.sqrt(np.mean(phase**2)) / phase_cycles
    estimate = np.mean([trace.cn0_dbhz[200:].mean() for trace in traces])
    return f"code {ratios[0]:.2f} and phase {ratios[1]:.2f} times the formula, C/N0 read as {estimate:.1f}"


def held(cn0_dbhz: float) -> int:
    """Of 30 channels, those that are locked within 8 s, and neither lose lock nor slip until 30 s."""
    emitters = sky(cn0_dbhz, 30, 1)
    return sum(
        trace.time_s[-1] > 29.9
        and trace.is_locked[trace.time_s > 8].all()
        and np.abs(errors(trace, emitter, 8)[1]).max() < 0.25
        for trace, emitter in zip(followed(emitters, 30.0, TrackingSettings()), emitters, strict=True)
    )


if __name__ == "__main__":
    for level in (31, 32, 33):
        print(f"{level} dB-Hz, cold: {found_share(level, False):.0%} found", flush=True)
    for level in (25, 26):
        print(f"{level} dB-Hz, assisted: {found_share(level, True):.0%} found", flush=True)
    for level in (35, 40, 45):
        print(f"{level} dB-Hz: {jitter(level)}", flush=True)
    for level in (24, 26):
        print(f"{level} dB-Hz: {held(level)} of 30 channels hold phase lock", flush=True)
