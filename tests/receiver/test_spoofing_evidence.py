"""Each kind of evidence for spoofing, and the innocent things that look like it."""

from dataclasses import replace

import numpy as np
import pytest

from gnssrx.acquisition.window import Window
from gnssrx.core.fix import Fix
from gnssrx.core.time import GpsTime
from gnssrx.navigation import NavigationData
from gnssrx.receiver.alerts import Alerts
from gnssrx.receiver.output.status import Event
from gnssrx.receiver.spoofing.beats import find_beat
from gnssrx.receiver.spoofing.jumps import JumpWatch
from gnssrx.receiver.spoofing.messages import OrbitWatch
from gnssrx.receiver.spoofing.power import PowerWatch, Rise
from gnssrx.receiver.spoofing.replicas import Expected
from gnssrx.receiver.spoofing.second_peaks import find_second_peak
from gnssrx.signals import SIGNALS
from gnssrx.simulation import Emitter, nominal_navigation, synthesize

CA, START = SIGNALS["gps-l1ca"], GpsTime.from_week(2300, 7200)
BITS = np.random.default_rng(0).choice([-1, 1], 50)


def heard(*others, seconds=0.03, signal=CA, cn0_dbhz=47):
    """Satellite 1 and where it is expected. `others` are numbers, C/N0, delays in chips and Doppler offsets."""
    rate_hz = 2.048e6 * len(signal.subcarrier)
    emitters = [
        Emitter(signal.transmission(number), cn0, 1200 + offset_hz, -300 - late, symbols=BITS)
        for number, cn0, late, offset_hz in [(1, cn0_dbhz, 0, 0), *others]
    ]
    samples = synthesize(emitters, rate_hz, seconds)
    pairs = np.rint(20 * np.column_stack([samples.real, samples.imag])).astype(np.int8)
    own = Expected(signal.transmission(1), -300 / signal.code_length, 1200.0, 1200.0, 0.0)
    return Window(pairs, rate_hz, signal.carrier_hz), own


@pytest.mark.parametrize(
    ("cn0_dbhz", "late_chips", "offset_hz", "may_be_echo"),
    [(52, 6.3, 0, False), (41, -400.2, 700, False), (42, 2.2, 0, True), (42, 2.2, 600, False)],
)
def test_a_second_peak_is_found_and_measured(cn0_dbhz, late_chips, offset_hz, may_be_echo):
    peak = find_second_peak(*heard((1, cn0_dbhz, late_chips, offset_hz)), 0.0, 1000.0, 0.0)
    assert peak.late_m == pytest.approx(293.05 * late_chips, abs=50)
    assert peak.offset_hz == pytest.approx(offset_hz, abs=50)
    assert peak.gain_db == pytest.approx(cn0_dbhz - 47, abs=2.5)
    assert peak.may_be_echo is may_be_echo


def test_a_second_peak_of_galileo_is_found_but_not_its_side_peaks():
    e1 = SIGNALS["galileo-e1"]
    assert find_second_peak(*heard(signal=e1, cn0_dbhz=55), 0.0, 200.0, 0.0) is None
    peak = find_second_peak(*heard((1, 50, 20, 0), signal=e1), 0.0, 200.0, 0.0)
    assert peak.late_m == pytest.approx(20 * 293.05, abs=50)


def test_side_lobes_other_satellites_and_close_echoes_are_no_second_peaks():
    assert find_second_peak(*heard(cn0_dbhz=62), 0.0, 2000.0, 0.0) is None
    assert find_second_peak(*heard((2, 62, 77, 1000), cn0_dbhz=42), 0.0, 2000.0, 62.0) is None
    assert find_second_peak(*heard((1, 45, 0.7, 0)), 0.0, 2000.0, 0.0) is None


def test_a_signal_that_comes_back_elsewhere_counts_unless_the_antenna_can_have_gone_so_far():
    window, own = heard()
    away = own._replace(code_periods=own.code_periods + 3 / 1023)
    assert find_second_peak(window, away._replace(unlocked_s=2.0), 0.0, 100.0, 0.0).is_alone
    assert find_second_peak(window, away._replace(unlocked_s=20.0), 0.0, 100.0, 0.0) is None


@pytest.mark.parametrize("late_chips", [-0.3, 0.3])
def test_a_beat_tells_its_rate_and_which_signal_is_first(late_chips):
    beat = find_beat(*heard((1, 43, late_chips, 37), seconds=0.3, cn0_dbhz=50), 0.3)
    assert beat.rate_hz == pytest.approx(37, abs=1) and beat.is_weaker_first is (late_chips < 0)


def test_a_beat_that_gathers_speed_is_found():
    window, own = heard(seconds=0.5)
    pulling = synthesize(
        [Emitter(own.sent, 43, 1230, -300, doppler_rate_hzps=-40, symbols=BITS)], 2.048e6, 0.5, noise=False
    )
    window.samples += np.rint(20 * np.column_stack([pulling.real, pulling.imag])).astype(np.int8)
    assert 10 < find_beat(window, own, 0.5).rate_hz < 30


def test_a_lone_signal_and_scattered_echoes_do_not_beat():
    assert find_beat(*heard(seconds=0.2), 0.2) is None
    scattered = [(1, 36, 0.0, offset_hz) for offset_hz in (-31, -18, 9, 24, 47, 66)]
    assert find_beat(*heard(*scattered, seconds=0.3), 0.3) is None


def rises(before_dbhz, *changes_db, is_in_doubt=False):
    """For each row of changes, which holds for 5 s after 10 s without any."""
    watch, found, step = PowerWatch(), [], 0
    watch.is_in_doubt = is_in_doubt
    for change_db in (0, 0, *changes_db):
        for _ in range(10):
            levels = zip(range(1, 7), before_dbhz + np.zeros(6) + change_db, strict=True)
            watch.update({CA.transmission(number): each for number, each in levels}, (step := step + 1) / 2)
        found.append(watch.rise)
    return found[2:]


def test_a_rise_stands_until_the_power_is_back_and_spans_a_blockage():
    blocked, risen, still, back = rises(43, -40, 4, 4, 0)
    assert blocked is back is None and risen == still == pytest.approx(Rise(10.0, 15.5, 4.0), abs=0.1)
    assert rises(43, 0.5, 1, 1.5, 2, 2.5)[-1] is not None


def test_a_rise_becomes_the_usual_power_only_while_there_is_no_alert():
    assert rises(43, *[4] * 50)[-1] is None and rises(43, *[4] * 50, is_in_doubt=True)[-1] is not None


def test_the_end_of_a_fade_one_bright_satellite_and_the_open_sky_are_no_rise():
    assert rises(43, -15, -15, 0) == [None] * 3
    assert rises(43, [20, 0, 0, 0, 0, 0]) == [None]
    assert rises(32, 14) == [None] and rises(32, 22) != [None]


def fix_at(time_s, east_m, speed_mps=0.0, sigma_m=1.0, **fields):
    position_m, velocity_mps = np.array([6.4e6, east_m, 0]), np.array([0, speed_mps, 0.0])
    return replace(Fix(START + time_s, position_m, velocity_mps, sigma_m**2 * np.eye(3), 0, 0, 8), **fields)


def jumps(*fixes, was_broken=True):
    watch = JumpWatch()
    return watch, [
        each for fix in fixes for each in watch.check_fix(fix, fix.time - START, lambda *_: was_broken)
    ]


def test_a_jump_of_the_position_stands_until_it_is_undone():
    watch, [found] = jumps(fix_at(1, 0), fix_at(2, 2000), fix_at(3, 2000))
    assert "jumped by 2.0 km" in found.reason and 1 < found.since_s < 2 and watch.has_doubt
    watch, [_] = jumps(fix_at(1, 0), fix_at(2, 2000), fix_at(9, 10))
    assert not watch.has_doubt


@pytest.mark.parametrize(
    "fixes",
    [
        (fix_at(1, 0, 7500), fix_at(2, 7500, 7500)),
        (fix_at(0, 0), fix_at(10, 7350, 1470)),
        (fix_at(0, 0, 30), fix_at(40, 0, 30)),
        (fix_at(1, 0), fix_at(2, 400, sigma_m=60)),
        (fix_at(1, 0), fix_at(2, 900, alerts=("inconsistent",)), fix_at(3, 0)),
        (fix_at(1, 0), fix_at(2, 900, satellite_count=4), fix_at(3, 0)),
    ],
    ids=["orbit", "launch", "a loop in a tunnel", "poor fix", "inconsistent", "unchecked"],
)
def test_what_the_motion_or_the_sigmas_explain_is_no_jump(fixes):
    assert jumps(*fixes)[1] == []


def test_no_sky_takes_over_while_tracking_is_unbroken():
    assert jumps(fix_at(1, 0), fix_at(2, 2000), was_broken=False)[1] == []


def test_a_small_jump_or_lost_samples_count_only_with_a_rise():
    watch, found = jumps(fix_at(9, 0), fix_at(10, 80))
    assert found == watch.check_events([Event(30.0, "gap", "", {"length_s": 0.002})]) == []
    assert watch.check_rises([Rise(19.0, 20.0, 5.0)]) == [] and not watch.has_doubt
    assert "ahead by 2 ms" in watch.check_rises([Rise(29.5, 31.0, 5.0)])[0].reason and watch.has_doubt
    assert "jumped by 80 m" in watch.check_rises([Rise(9.5, 10.5, 5.0)])[0].reason
    assert watch.check_rises([]) == [] and not watch.has_doubt


def test_a_looped_file_is_no_jump_of_time_but_another_day_is():
    watch = JumpWatch()
    assert watch.check_events([Event(900.0, "restart", "", {"length_s": -900.0})]) == []
    assert "back by" in watch.check_events([Event(20.0, "restart", "", {"length_s": -900.0})])[0].reason
    assert watch.has_doubt


def test_an_ephemeris_that_contradicts_a_known_one_is_doubted_until_one_agrees():
    true = nominal_navigation(START, "G").ephemerides["G01"][0]
    watch, forged = (
        OrbitWatch(navigation := NavigationData([true])),
        replace(true, iode=9, af0_s=true.af0_s + 1e-6),
    )
    assert watch.check([replace(true, iode=8, crs_m=true.crs_m + 3), replace(forged, health=63)], 0.0) == []
    assert "G01 sends is 300 m" in watch.check([forged], 0.0)[0].reason
    navigation.add(forged)
    assert watch.check([forged], 30.0) and watch.has_doubt
    assert watch.check([true], 60.0) == [] and not watch.has_doubt
    watch.check([replace(forged, m0_rad=forged.m0_rad + 1e-4)], 90.0)
    watch.keep_to({"G02"})
    assert not watch.has_doubt


def test_a_brief_hold_lets_late_evidence_mark_a_fix_and_loses_none():
    alerts = Alerts()
    alerts.advance(5.0, START + 5)
    alerts.brief_hold_s = 3.0
    assert len(alerts.release([fix_at(1, 0), fix_at(4, 0)], is_final=False)) == 1
    alerts.brief_hold_s = 0.0
    assert [fix.time for fix in alerts.release([fix_at(5, 0)], is_final=False)] == [START + 4, START + 5]
