"""Vector tracking through fades and tunnels, and the loops and the search at a rocket's speed."""

from dataclasses import replace

import numpy as np
import pytest

from gnssrx.acquisition import AcquisitionSettings
from gnssrx.receiver import ReceiverSettings
from gnssrx.sdr import ArraySource
from gnssrx.simulation import (
    Echo,
    FrontEnd,
    Motion,
    Outage,
    Scene,
    Simulation,
    Sky,
    Stream,
    simulated_sources,
)
from scripts.evaluate_vector import launch, orbit
from scripts.impairments import Impaired, Trouble
from tests.recordings import circle_drive, dongle_static, receive

EVEN = Scene(
    sky=Sky(cn0_dbhz=42, horizon_loss_db=0, elevation_mask_deg=12),
    front_end=FrontEnd(rate_hz=2.048e6, clock_ppm=1),
)


def troubled(recording, duration_s, *troubles, **settings):
    source = ArraySource(recording.pairs(duration_s), recording.rate_hz)
    return recording.receive(Impaired(source, [Trouble(*each) for each in troubles]), **settings)


def simulate(scene, **settings):
    simulation, acquisition = Simulation(scene), AcquisitionSettings(max_clock_ppm=4)
    chosen = ReceiverSettings(**{"signals": scene.signals, "acquisition": acquisition, **settings})
    return simulation, receive(simulated_sources(simulation), chosen, simulation.navigation)


def measured_s(run, start_tow_s):
    return [round(fix.time.tow_s - start_tow_s) for fix in run.fixes if fix.quality != "coasting"]


def assert_covered(run, truth, most_m):
    errors_m = np.linalg.norm(run.errors_m(truth), axis=1)
    sigmas_m = np.sqrt([fix.position_covariance_m2.trace() for fix in run.fixes])
    assert errors_m.max() < most_m and (errors_m < 2 * sigmas_m).all()


def steered_errors(simulation, run):
    """Of the observations without a phase: code in metres and Doppler in hertz, less each epoch's and code's mean."""
    errors = []
    for epoch in run.epochs:
        truth = simulation.true_epoch(epoch.time)
        places = {key: row for row, key in enumerate(zip(truth.satellites, truth.codes, strict=True))}
        true = truth.select(
            np.array([places[key] for key in zip(epoch.satellites, epoch.codes, strict=True)])
        )
        misses = np.array([epoch.pseudorange_m - true.pseudorange_m, epoch.doppler_hz - true.doppler_hz]).T
        for code in set(epoch.codes):
            if len(own := misses[(epoch.codes == code) & np.isnan(misses.sum(1) + epoch.phase_cycles)]) > 2:
                errors += list(own - np.nanmean(own, axis=0))
    return np.array(errors)


def test_a_drive_keeps_measured_fixes_through_a_fade_that_ends_the_scalar_ones(shared):
    drive = circle_drive(shared)
    vector, scalar = (
        troubled(drive, 12.4, ("fade", 8.3, 22, 3), vector=choice, low_latency=True)
        for choice in (None, False)
    )
    assert measured_s(vector, drive.start_tow_s) == [*range(1, 13)]
    assert not {9, 10, 11} & set(measured_s(scalar, drive.start_tow_s))
    assert_covered(vector, drive.truth, 4)
    assert vector.events == ["fade"] and 2.5 <= vector.summary.steered_s <= 4 and not scalar.summary.steered_s
    assert np.isfinite(vector.epochs[-1].phase_cycles).all()


def test_fixes_go_on_at_18_dbhz_stop_in_a_tunnel_and_return_at_once():
    outages = Outage(start_s=9.3, duration_s=4, loss_db=24), Outage(start_s=13.3, duration_s=5.4)
    simulation, run = simulate(replace(EVEN, duration_s=19.4, outages=outages))
    assert measured_s(run, EVEN.start.tow_s) == [*range(1, 14), 19] and "gap" not in run.events
    assert_covered(run, simulation.truth(), 8)
    # Each is a measurement: as noisy as its C/N0 says, and not the filter's prediction.
    code_m, doppler_hz = np.nanstd(steered_errors(simulation, run), axis=0)
    assert 6 < code_m < 20 and doppler_hz < 0.4
    assert np.median(run.epochs[11].cn0_dbhz) == pytest.approx(17.3, abs=1.5)


@pytest.mark.slow
@pytest.mark.parametrize("lost", [204_800, 1])
def test_a_loss_of_samples_in_a_deep_fade_gives_no_wrong_fix(shared, lost):
    dongle = dongle_static(shared)
    run = troubled(dongle, 12.4, ("fade", 8.3, 24, 5), ("loss", 10.2, lost))
    assert measured_s(run, dongle.start_tow_s) == [*range(1, 11)]
    assert_covered(run, dongle.truth, 4)


@pytest.mark.slow
def test_forcing_it_changes_nothing_under_a_clear_sky(shared):
    forced, scalar = (troubled(dongle_static(shared), 10.4, vector=choice) for choice in (True, False))
    for one, other in zip(forced.epochs, scalar.epochs, strict=True):
        assert np.array_equal(one.phase_cycles, other.phase_cycles)
        assert np.array_equal(one.pseudorange_m, other.pseudorange_m)


@pytest.mark.slow
def test_a_reflection_does_not_pull_the_others_and_a_blocked_satellite_returns_at_once():
    reflected, blocked, *others = Simulation(EVEN).satellites
    scene = replace(
        EVEN,
        duration_s=18.4,
        outages=(
            Outage(start_s=9.3, loss_db=21, satellites=tuple(others)),
            Outage(start_s=9.3, duration_s=6.4, satellites=(blocked,)),
        ),
        echoes=(Echo(satellite=reflected, start_s=10.2, delay_m=120, loss_db=-8, fading_hz=7),),
    )
    simulation, run = simulate(scene)
    heard_s = [round(each.time - scene.start) for each in run.epochs if blocked in each.satellites]
    assert heard_s == [*range(1, 10), 16, 17, 18]
    run.epochs = [each.select(np.isin(each.satellites, others)) for each in run.epochs]
    assert sum(len(others) - len(each) for each in run.epochs) <= 2
    assert (np.nanstd(steered_errors(simulation, run), axis=0) < [14, 0.3]).all()


@pytest.mark.slow
def test_pilots_and_two_bands_are_steered_together():
    scene = Scene(
        signals=("gps-l1ca", "galileo-e1", "gps-l2c"),
        duration_s=15.4,
        sky=Sky(cn0_dbhz=43, horizon_loss_db=0, elevation_mask_deg=28),
        motion=Motion(circle_radius_m=100, circle_speed_mps=12),
        streams=(
            Stream(rate_hz=4e6, tuner_offset_hz=-150),
            Stream(center_hz=1227.6e6, rate_hz=2.048e6, delay_s=1.3e-6, tuner_offset_hz=220),
        ),
        outages=(Outage(start_s=9.3, loss_db=22),),
    )
    simulation, run = simulate(scene)
    assert measured_s(run, scene.start.tow_s) == [*range(1, 16)] and len(run.epochs[-1]) >= 13
    assert_covered(run, simulation.truth(), 6)


@pytest.mark.slow
def test_a_message_that_was_heard_before_is_wiped_off():
    """Subframes 1 to 3 come again from 33 s on."""
    _, run = simulate(replace(EVEN, duration_s=46, outages=(Outage(start_s=33.3, loss_db=27.5),)))
    assert sum(map(len, run.epochs[34:])) > 0.6 * 11 * len(run.epochs[0])


@pytest.mark.slow
def test_a_launch_of_15_g_keeps_its_fixes():
    scene = replace(EVEN, duration_s=10.4, sky=replace(EVEN.sky, cn0_dbhz=38), motion=launch(2.3, 5))
    simulation, run = simulate(scene)
    assert measured_s(run, scene.start.tow_s) == [*range(1, 11)]
    assert_covered(run, simulation.truth(), 25)


@pytest.mark.slow
def test_a_low_orbit_is_found_with_the_default_search():
    sky = Sky(troposphere=False, ionosphere=False)
    scene = replace(EVEN, duration_s=11.4, place=(48.0, 11.0, 5e5), sky=sky, motion=orbit())
    simulation, run = simulate(scene, acquisition=AcquisitionSettings())
    assert measured_s(run, scene.start.tow_s) == [*range(2, 12)]
    assert np.ptp(run.epochs[-1].doppler_hz) > 50e3
    assert_covered(run, simulation.truth(), 8)
