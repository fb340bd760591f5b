import pickle
from dataclasses import replace

import numpy as np
import pytest

from gnssrx.bounds import tracking_bound
from gnssrx.core import L1_HZ, LLI_SLIP, SPEED_OF_LIGHT_MPS, GpsTime, ObservationEpoch, SkyView
from gnssrx.pvt import design_matrix, line_of_sight_enu
from gnssrx.report import ChannelLog
from gnssrx.report.noise import CodeNoiseMeter
from gnssrx.signals import GPS_L1CA
from gnssrx.tracking import ChannelTrace

NAMES = np.array(["G01", "G02", "G03", "G04", "G05", "G06"])
AZIMUTH_DEG, ELEVATION_DEG = np.array([0, 0, 70, 150, 220, 290.0]), np.array([85, 20, 45, 15, 50, 25.0])


def test_known_code_noise_is_measured_through_motion_ionosphere_and_slips():
    rng, cn0_dbhz = np.random.default_rng(1), np.full(6, 42.0)
    bound_m = tracking_bound(GPS_L1CA, 42.0, 2e6, 2.0)[0]
    meter = CodeNoiseMeter([GPS_L1CA], 0.25)
    meter.bandwidth_hz = 2e6
    meter.sky = SkyView(NAMES, AZIMUTH_DEG, ELEVATION_DEG, cn0_dbhz, np.zeros(6), np.ones(6, bool))
    sizes = []
    for second in range(0, 3000, 2):
        range_m, ionosphere_m = 2e7 + 500 * np.sin(second / 9 + np.arange(6)), 0.02 * second
        cycles = (range_m - ionosphere_m) * L1_HZ / SPEED_OF_LIGHT_MPS + 1000 * (second // 170)
        code_m = range_m + ionosphere_m + rng.normal(0, 1.5 * bound_m, 6)
        lli = np.full(6, LLI_SLIP * (second % 170 == 0))
        codes, carriers_hz = np.full(6, "1C"), np.full(6, L1_HZ)
        meter.add(
            ObservationEpoch(
                GpsTime(10**9 + second), NAMES, codes, carriers_hz, code_m, cycles, np.zeros(6), cn0_dbhz, lli
            )
        )
        sizes.append(len(meter._epochs))
    satellites, position = meter.results()
    assert [each.ratio for each in satellites.values()] == pytest.approx([1.5] * 6, rel=0.06)
    design = design_matrix(line_of_sight_enu(AZIMUTH_DEG, ELEVATION_DEG))
    axes = position.east, position.north, position.up
    dilution = np.sqrt(np.diag(np.linalg.inv(design.T @ design))[:3])
    assert [axis.bound_m for axis in axes] == pytest.approx(bound_m * dilution, rel=1e-3)
    assert [axis.ratio for axis in axes] == pytest.approx([1.5] * 3, rel=0.06)
    assert max(sizes) <= 61


def trace_of(start_s, duration_s, rng):
    count = round(duration_s * 100)
    zeros, ones = np.zeros(count), np.ones(count)
    phase, code = rng.normal(0, 0.01, count), rng.normal(0, 0.03, count)
    time_s = start_s + np.arange(count) / 100
    return ChannelTrace(
        GPS_L1CA.transmission(1),
        time_s,
        zeros,
        zeros,
        zeros,
        ones + 0j,
        40 * ones,
        phase,
        code,
        ones > 0,
        zeros,
    )


def test_pull_in_is_left_out_of_the_discriminators_noise():
    trace = trace_of(0, 60, np.random.default_rng(0))
    wild = trace.time_s < 5
    trace = replace(
        trace, is_locked=trace.time_s > 3, phase_error_cycles=trace.phase_error_cycles + 0.2 * wild
    )
    log = ChannelLog(trace.transmission)
    log.add(trace)
    noise = log.noise
    assert (noise.phase_cycles, noise.code_chips) == pytest.approx((0.01, 0.03), rel=0.03)
    assert (noise.cn0_dbhz, noise.interval_s) == pytest.approx((40, 0.01))


def test_a_brief_trace_still_gives_a_curve():
    log = ChannelLog(GPS_L1CA.transmission(1))
    log.add(trace_of(0.001, 0.2, np.random.default_rng(0)))
    assert len(log.rows) == 10


def test_a_channels_log_does_not_grow():
    rng, log, sizes = np.random.default_rng(0), ChannelLog(GPS_L1CA.transmission(1)), []
    for start_s in range(0, 7200, 100):
        log.add(trace_of(start_s, 100, rng))
        sizes.append(len(pickle.dumps({**vars(log), "transmission": None})))
    assert max(sizes) < 1.1 * sizes[0]
    assert log.rows[-1, 0] > 7150
