"""Attacks on the whole receiver, and hard skies that are none."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import resample_poly

from gnssrx.receiver import ReceiverSettings
from gnssrx.sdr import ArraySource
from gnssrx.simulation import Echo, FrontEnd, Outage, Scene, Simulation, Sky, Spoofer, simulated_source
from tests.recordings import circle_drive, dongle_static, receive

SCENE = Scene(duration_s=14.0, sky=Sky(elevation_mask_deg=15), front_end=FrontEnd(rate_hz=2.048e6))


class Attack:
    def __init__(self, *spoofers, navigation=None, **scene):
        simulation = Simulation(replace(SCENE, spoofers=spoofers, **scene))
        known = navigation(simulation.navigation) if navigation else simulation.navigation
        self.run = run = receive(simulated_source(simulation), ReceiverSettings(signals=SCENE.signals), known)
        self.seconds = np.array([round(fix.time - SCENE.start) for fix in run.fixes])
        self.errors_m = np.linalg.norm(run.errors_m(simulation.truth()), axis=1)
        self.is_alerted = np.array(["spoofing" in fix.alerts for fix in run.fixes])
        self.told = told(run)

    def is_caught(self, start_s):
        is_off = self.errors_m > 50
        return (
            is_off.any()
            and self.is_alerted[is_off].all()
            and not self.is_alerted[self.seconds < start_s - 1].any()
        )


def told(run):
    return " ".join(event.message for event in run.summary.events if event.kind == "spoofing")


def alerted_seconds(run, recording):
    return [round(fix.time.tow_s - recording.start_tow_s) for fix in run.fixes if "spoofing" in fix.alerts]


def test_a_repeater_is_not_taken_for_lost_samples(shared):
    recording = dongle_static(shared)
    samples, first = 6 * recording.pairs(10.5), round(6.3 * recording.rate_hz)
    samples[first:] += 2 * np.roll(samples, 100, axis=0)[first:]
    run = recording.receive(ArraySource(samples, recording.rate_hz))
    assert alerted_seconds(run, recording) == [7, 8, 9, 10] and "gap" not in run.events
    assert "each there twice" in told(run) and "14.6 km" in told(run)
    assert run.horizontal_rms_m(recording.truth) < 3


@pytest.mark.slow
def test_the_receiver_stays_on_the_earlier_sky_places_the_other_and_ends_the_alert():
    spoofer = Spoofer(start_s=5.2, duration_s=3, gain_db=6, offset_enu_m=(1500, -2000, 0), delay_s=1e-4)
    attack = Attack(spoofer, duration_s=17.0)
    assert attack.errors_m.max() < 10 and attack.run.summary.gaps == 0
    assert attack.seconds[attack.is_alerted].tolist()[:3] == [6, 7, 8] and not attack.is_alerted[-2:].any()
    [place] = [each.measured for each in attack.run.summary.events if "east_m" in each.measured]
    assert (place["east_m"], place["north_m"]) == pytest.approx((1500, -2000), abs=100)
    assert attack.told.endswith("the alert ends.")


@pytest.mark.slow
@pytest.mark.parametrize(("keeps_doppler", "sign"), [(False, "beat"), (True, "left their carriers")])
def test_a_slow_pull_is_caught(keeps_doppler, sign):
    spoofer = Spoofer(
        start_s=5, gain_db=8, pull_after_s=1, pull_enu_mps=(12, 9, 0), keeps_doppler=keeps_doppler
    )
    attack = Attack(spoofer, duration_s=16.5 if keeps_doppler else 14.0)
    assert attack.is_alerted[-2:].all() and attack.errors_m[~attack.is_alerted].max() < 20
    assert not attack.is_alerted[:3].any() and sign in attack.told


@pytest.mark.slow
@pytest.mark.parametrize(("north_m", "sign"), [(900, "came back about"), (9000, "position jumped by 9.0 km")])
def test_a_sky_that_replaces_the_true_one_at_the_same_power_is_caught(north_m, sign):
    spoofer = Spoofer(start_s=7.4, gain_db=0, offset_enu_m=(0, north_m, 0))
    attack = Attack(spoofer, outages=(Outage(start_s=6.4),))
    assert attack.is_caught(7) and sign in attack.told


@pytest.mark.slow
def test_two_skies_from_the_first_sample_mark_every_fix():
    attack = Attack(Spoofer(gain_db=5, offset_enu_m=(2000, 0, 0)), duration_s=10.5)
    assert attack.is_alerted.all() and attack.is_caught(0)


@pytest.mark.slow
def test_an_ephemeris_that_contradicts_the_file_is_named():
    def with_another_clock(navigation):
        first = min(navigation.ephemerides)
        return [
            replace(each, af0_s=each.af0_s + 1e-6) if getattr(each, "satellite", "") == first else each
            for each in navigation
        ]

    attack = Attack(navigation=with_another_clock, duration_s=22.5)
    assert "sends is 300 m from the one that was known" in attack.told and attack.is_alerted[-1]


@pytest.mark.slow
def test_a_recording_of_another_day_and_crystal_is_found_and_left_out(shared):
    recording = dongle_static(shared)
    samples, first = recording.samples(15.5), round(4.3 * recording.rate_hz)
    samples[first:] += 1.5 * resample_poly(circle_drive(shared).samples(15.6), 256, 325)[first : len(samples)]
    run = recording.receive(ArraySource(samples, recording.rate_hz))
    assert "tell a time that is 26370.000 s behind" in told(run)
    assert alerted_seconds(run, recording)[-9:] == list(range(7, 16))
    assert run.horizontal_rms_m(recording.truth) < 3


@pytest.mark.slow
def test_echoes_that_begin_on_most_satellites_are_no_attack():
    echoes = tuple(
        Echo(start_s=5, satellite=name, delay_m=60 + 70 * place, loss_db=3, fading_hz=3 + 2 * place)
        for place, name in enumerate(Simulation(SCENE).satellites[1:])
    )
    attack = Attack(echoes=echoes, duration_s=11.0)
    assert attack.told == "" and any("multipath" in fix.alerts for fix in attack.run.fixes)
