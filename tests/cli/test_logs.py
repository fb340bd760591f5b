"""`solve`, `attitude` and `convert` on receivers' logs."""

import re

import numpy as np
import pytest

from gnssrx.core import geodetic_to_ecef
from gnssrx.core.frames import enu_rotation_at
from gnssrx.formats import compare_tracks, open_observations, read_navigation, read_observations, read_track
from gnssrx.formats.logs.ubx import RXM_RAWX, UbxFramer
from gnssrx.navigation import NavigationData
from scripts.compare_logs import ephemeris_differences, observation_differences
from tests.formats.logged import F9P, RAW, framed, unpacked

GALWAY = "observations/rtk-galway-m8p"


@pytest.fixture
def head(shared, tmp_path):
    """The start of a log, or only some of its messages."""

    def cut(name, size, kinds=None):
        raw = unpacked(shared / name)[:size]
        if kinds:
            raw = b"".join(framed(*each) for each in UbxFramer(kinds).feed(raw))
        (path := tmp_path / f"{name.rpartition('/')[2][:4]}.dat").write_bytes(raw)
        return path

    return cut


@pytest.fixture
def solve(cli, tmp_path):
    return lambda *arguments: cli("solve", *arguments, "--out", tmp_path / "out", "--no-report")


def fixed(outcome):
    return int(re.search(r"(\d+) fixed", outcome.stdout)[1])


def test_a_pair_of_ubx_logs_needs_nothing_else(solve, head, shared, tmp_path):
    """The rover is left without orbits, so they are the base's. So is its position."""
    rover = head(f"{GALWAY}/static/rover.ubx.gz", 260_000, [RXM_RAWX])
    outcome = solve(rover, "--base", shared / GALWAY / "static/base.ubx.gz")
    assert fixed(outcome) > 60 and "metres off" not in outcome.stderr
    truth = read_track(shared / GALWAY / "static/truth.csv")
    assert compare_tracks(read_track(tmp_path / "out/fixes.csv"), truth).horizontal.rms_m < 0.03
    assert "has none. Give a navigation file with --nav. Switch on UBX-RXM-SFRBX" in solve(rover).stderr


def test_a_base_that_states_no_position_is_put_at_its_own_fix_or_refused(solve, head):
    rover, base = head(f"{GALWAY}/static/rover.ubx.gz", 100_000), f"{GALWAY}/static/base.ubx.gz"
    assert "the receiver's own fix" in solve(rover, "--base", head(base, 200_000, [RXM_RAWX, (1, 6)])).stderr
    bare = "--base", head(base, 200_000, [RXM_RAWX])
    assert "does not say where the base is" in solve(rover, *bare).stderr
    assert fixed(solve(rover, *bare, "--base-ecef", "3774089.212,-601661.616,5089321.247")) > 20


def test_attitude_reads_logs(cli, head, shared, tmp_path):
    folder = shared / GALWAY / "static"
    truth_m = read_track(folder / "truth.csv").position_m.mean(axis=0)
    base_m = np.array((folder / "base_ecef.txt").read_text().replace(",", " ").split(), dtype=float)
    east_m, north_m, up_m = enu_rotation_at(base_m) @ (truth_m - base_m)
    logs = head(f"{GALWAY}/static/base.ubx.gz", 200_000), head(f"{GALWAY}/static/rover.ubx.gz", 400_000)
    length = "--length", np.linalg.norm([east_m, north_m, up_m]), "--array-sigma", 0.05
    outcome = cli("attitude", *logs, *length, "--out", tmp_path / "out")
    heading_deg = float(re.search(r"Last fixed: heading ([\d.]+)", outcome.stdout)[1])
    assert heading_deg == pytest.approx(np.degrees(np.arctan2(east_m, north_m)) % 360, abs=1)


def test_an_rtcm_rover_is_fixed_near_its_stated_position(solve, shared, tmp_path):
    assert solve(shared / RAW / "testglo.rtcm3", "--pvt", "wls").stdout.startswith("186 fixes")
    mean_m = read_track(tmp_path / "out/fixes.csv").position_m.mean(axis=0)
    assert np.linalg.norm(mean_m - [-3869297.51, 3436571.33, 3717369.38]) < 15


def test_a_telephones_log_is_fixed_near_its_own_fixes(solve, shared, tmp_path):
    folder = shared / "observations/raw-logs"
    log = next(folder.glob("pseudoranges*"))
    assert solve(log, "--nav", folder / "hour2350.16n.gz").stdout.startswith("200 fixes")
    lines = [line.split(",")[2:5] for line in unpacked(log).decode().splitlines() if line.startswith("Fix")]
    own_m = geodetic_to_ecef(*np.array(lines, dtype=float).mean(axis=0))
    errors_m = (read_track(tmp_path / "out/fixes.csv").position_m - own_m) @ enu_rotation_at(own_m).T
    assert np.median(np.hypot(*errors_m.T[:2])) < 5


@pytest.mark.filterwarnings("ignore:Left out of")
@pytest.mark.parametrize(("name", "size"), [(F9P, 150_000), (f"{RAW}/GMSD7_20121014.rtcm3", 30_000)])
def test_convert_writes_all_that_a_log_holds(cli, head, tmp_path, name, size):
    log, navigation = head(name, size), NavigationData()
    assert cli("convert", log, "--out", tmp_path, "--rinex", 4).status == 0
    opened, written = (
        open_observations(log, navigation=navigation),
        read_observations(tmp_path / "observations.rnx"),
    )
    assert set(observation_differences(list(opened), list(written))) == {"equal"}
    assert written.header.antenna == opened.header.antenna
    orbits = ephemeris_differences(navigation, read_navigation(tmp_path / "navigation.rnx"))
    # RINEX rounds the accuracy of CNAV's.
    newer = sum(
        getattr(each, "message", "") == "CNAV" for own in navigation.ephemerides.values() for each in own
    )
    assert orbits["equal"] and orbits["only ours"] == orbits["only theirs"] <= newer
    assert "is RINEX already" in cli("convert", tmp_path / "observations.rnx", "--out", tmp_path / "b").stderr


@pytest.mark.slow
def test_a_walk_from_ubx_is_fixed_as_often_as_from_rinex(solve, shared, tmp_path):
    folder = shared / GALWAY / "walk"
    assert fixed(solve(folder / "rover.ubx.gz", "--base", folder / "base.ubx.gz")) >= 1120
    comparison = compare_tracks(read_track(tmp_path / "out/fixes.csv"), read_track(folder / "truth.csv"))
    assert comparison.horizontal.rms_m < 0.02
