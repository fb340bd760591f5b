"""The simulator's spoofers."""

from dataclasses import replace

import numpy as np
import pytest

from gnssrx.core.errors import InputError
from gnssrx.core.frames import ecef_to_geodetic, enu_rotation_at, geodetic_to_ecef
from gnssrx.simulation import FrontEnd, Motion, Outage, Scene, Simulation, Sky, Spoofer, load_scene
from gnssrx.simulation.second_sky import false_antenna, false_delay_s, relative_amplitude
from gnssrx.simulation.trajectory import Trajectory

PLAIN = Scene(duration_s=0.02, sky=Sky(cn0_dbhz=60), front_end=FrontEnd(rate_hz=2.048e6, format="cf32"))
ONE = replace(PLAIN, sky=replace(PLAIN.sky, satellites=Simulation(PLAIN).satellites[:1]))


def signal_of(scene):
    """Without the noise, which depends on the seed alone."""
    silent = replace(scene, outages=(Outage(loss_db=400),), spoofers=())
    with_signal, noise = (
        np.frombuffer(b"".join(Simulation(each).chunks()), "c8") for each in (scene, silent)
    )
    return with_signal - noise


@pytest.mark.parametrize("delay_s", [0.0, 2.5])
def test_a_false_signal_is_the_true_one_of_another_place_and_time(delay_s):
    offset_m, origin_m = (1500.0, -900.0, 40.0), geodetic_to_ecef(*ONE.place)
    spoofer = Spoofer(gain_db=6, offset_enu_m=offset_m, delay_s=delay_s)
    false = signal_of(replace(ONE, outages=(Outage(loss_db=400),), spoofers=(spoofer,)))
    place = tuple(ecef_to_geodetic(origin_m + offset_m @ enu_rotation_at(origin_m)))
    start = ONE.start_gps.replace(second=54, microsecond=500_000) if delay_s else ONE.start_gps
    true = signal_of(replace(ONE, place=place, start_gps=start))
    assert abs(np.vdot(true, false)) / np.vdot(true, true).real == pytest.approx(2.0, rel=0.02)


def test_a_pull_gathers_speed_and_the_power_ramps():
    spoofer = Spoofer(
        start_s=5, ramp_s=2, gain_db=20, pull_after_s=3, pull_enu_mps=(10, 0, 0), pull_clock_mps=299.792458
    )
    times_s, path = (
        np.array([5.0, 6, 10, 12, 20]),
        Trajectory(PLAIN.place, Motion(velocity_enu_mps=(0, 7, 0))),
    )
    claimed = false_antenna(spoofer, path.at(times_s), path.origin_m, times_s)
    east_m, north_m, _ = enu_rotation_at(path.origin_m) @ (claimed.position_m - path.origin_m).T
    assert east_m == pytest.approx([0, 0, 5, 20, 100], abs=1e-6)
    assert north_m == pytest.approx(7 * times_s)
    assert false_delay_s(spoofer, times_s) == pytest.approx([0, 0, 0.5e-6, 2e-6, 10e-6])
    assert relative_amplitude(spoofer, times_s) == pytest.approx([0, 5, 10, 10, 10])


def test_a_scene_lists_spoofers_and_a_wrong_one_is_named(tmp_path):
    (path := tmp_path / "scene.toml").write_text("[[spoofers]]\nstart_s = 9\noffset_enu_m = [2000, 0, 0]\n")
    assert load_scene(path).spoofers == (Spoofer(start_s=9, offset_enu_m=(2000, 0, 0)),)
    with pytest.raises(InputError, match="offset_enu_m"):
        Spoofer(offset_enu_m=(0, -1e6, 0))
    with pytest.raises(InputError, match="A spoofer names gps-l5"):
        Scene(spoofers=(Spoofer(signals=("gps-l5",)),))
    with pytest.raises(InputError, match="E01: not in view"):
        Simulation(Scene(spoofers=(Spoofer(satellites=("E01",)),)))
