"""From two recordings to centimetres."""

from dataclasses import replace

import numpy as np
import pytest

from gnssrx.cli._main import execute
from gnssrx.formats import compare_tracks, read_track
from gnssrx.simulation import FrontEnd, Motion, Scene, Simulation, write_recording
from scripts.peers import rnx2rtkp

BASE = Scene(
    duration_s=13, signals=("gps-l1ca", "galileo-e1"), front_end=FrontEnd(rate_hz=2.6e6, clock_ppm=1.5)
)
ROVER = replace(
    BASE,
    seed=1,
    place=(48.0064, 11.0094, 560.0),  # 1 km away
    motion=Motion(circle_radius_m=40, circle_speed_mps=5),
    front_end=FrontEnd(rate_hz=2.4e6, format="cu8", clock_ppm=-23, tuner_offset_hz=-180),
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rtk")
    base_m = ",".join(map(str, Simulation(BASE).truth()[0].position_m))
    with_base = ("--base", folder / "base/observations.rnx", f"--base-ecef={base_m}")
    as_base = ("--rtcm", folder / "base.rtcm3", f"--rtcm-ecef={base_m}")
    orbits = folder / "base.nav.rnx"
    for name, scene, more in (("base", BASE, as_base), ("rover", ROVER, with_base)):
        samples = write_recording(Simulation(scene), folder / name).samples
        options = ("--nav", orbits, "--near", "48,11", "--no-report", "--out", folder / name, *more)
        assert execute(["run", str(samples), *map(str, options)]) == 0
        samples.unlink()
    return folder


def assert_centimetres(path, folder):
    track = read_track(path)
    errors = compare_tracks(track, read_track(folder / "rover.truth.csv"))
    fixed_m = errors.errors_enu_m[track.quality == "fixed"]
    assert len(fixed_m) >= 10 and np.sqrt(np.mean(np.sum(fixed_m**2, axis=1))) < 0.03


def test_our_engine_fixes(folder):
    assert_centimetres(folder / "rover/fixes.csv", folder)


def test_our_rtcm_serves_as_the_base(folder, cli):
    files = (
        folder / "rover/observations.rnx",
        "--nav",
        folder / "base.nav.rnx",
        "--base",
        folder / "base.rtcm3",
    )
    assert cli("solve", *files, "--no-report", "--out", folder / "rtcm").status == 0
    assert_centimetres(folder / "rtcm/fixes.csv", folder)


def test_rtklib_fixes_on_our_rinex(folder, peer):
    peer("rnx2rtkp")
    position = {f"ant2_pos{axis + 1}": value for axis, value in enumerate(BASE.place)}
    files = [
        folder / name for name in ("rover/observations.rnx", "base/observations.rnx", "base/navigation.rnx")
    ]
    settings = {"pos1_posmode": "kinematic", "pos1_frequency": "l1", "pos1_navsys": 9, "pos1_elmask": 10}
    models = {"pos1_ionoopt": "brdc", "pos1_tropopt": "saas", "ant2_postype": "llh"}
    assert_centimetres(rnx2rtkp(folder / "peer.pos", files, **settings, **models, **position), folder)
