import csv
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from gnssrx.core import InputError
from gnssrx.formats import read_track
from gnssrx.simulation import load_array_scene, write_array_scene

EXAMPLE = Path(__file__).resolve().parents[2] / "data/boat-array.toml"


def table(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def angles(rows, *names):
    return np.array([[float(row[f"{name}_deg"]) for name in names] for row in rows])


@pytest.fixture(scope="module")
def boat(tmp_path_factory):
    folder = tmp_path_factory.mktemp("boat")
    (folder / "scene.toml").write_text(EXAMPLE.read_text().replace("duration_s = 120", "duration_s = 25"))
    return write_array_scene(folder / "scene.toml", folder)


def test_the_example_scene_gives_attitude_and_position(cli, boat, tmp_path):
    files = [part for name in ("array", "imu", "base") for part in (f"--{name}", boat[name])]
    antennas = [boat[f"antenna{number}"] for number in (1, 2, 3)]
    outcome = cli(
        "attitude",
        *antennas,
        "--nav",
        boat["navigation"],
        *files,
        "--lever-arm",
        "0.3,0,-1.5",
        "--out",
        tmp_path,
    )
    assert outcome.status == 0 and "25 attitudes: 25 fixed" in outcome.stdout
    ours, true = (
        angles(table(path), "heading", "pitch", "roll")
        for path in (tmp_path / "attitude.csv", boat["truth_attitude"])
    )
    assert np.abs((ours - true + 180) % 360 - 180).max() < 1
    assert read_track(tmp_path / "fixes.csv").position_m[-1] == pytest.approx(
        read_track(boat["truth"]).position_m[-1], abs=0.06
    )


def test_a_static_metre_in_nagoya(cli, shared, tmp_path):
    folder = shared / "observations/static-nagoya-1m"
    outcome = cli(
        "attitude",
        folder / "base.obs.gz",
        folder / "rover.obs.gz",
        "--nav",
        folder / "base.nav",
        "--length",
        0.99,
        "--out",
        tmp_path,
    )
    rows = table(tmp_path / "attitude.csv")
    assert (outcome.status, outcome.stderr) == (0, "")
    assert [(row["quality"], row["roll_deg"]) for row in rows] == [("fixed", "")] * 301
    # From the two published positions.
    assert (
        np.sqrt(np.mean((angles(rows, "heading", "pitch") - (193.03, 0.56)) ** 2, axis=0)) < (0.15, 0.5)
    ).all()


@pytest.mark.slow
def test_a_car_among_the_towers_of_hong_kong(cli, shared, tmp_path):
    folder = shared / "observations/urban-hk-tst-2021"
    navigation = [part for path in folder.glob("hkqt*") for part in ("--nav", path)]
    antennas = folder / "ublox.f9p.splitter.obs.gz", folder / "ublox.f9p.obs.gz"
    assert cli("attitude", *antennas, *navigation, "--length", 1.48, "--out", tmp_path).status == 0
    fixed = [row for row in table(tmp_path / "attitude.csv") if row["quality"] == "fixed"]
    truth = {float(row["gps_tow"]): row for row in table(folder / "truth_attitude.csv")}
    turns = angles([truth[round(float(row["gps_tow_s"]))] for row in fixed], "heading", "pitch", "roll")
    ours_m = Rotation.from_euler("ZY", angles(fixed, "heading", "pitch"), degrees=True).apply([1.48, 0, 0])
    misses_m = np.linalg.norm(
        ours_m - Rotation.from_euler("ZYX", turns, degrees=True).apply([1.47, 0.06, 0.175]), axis=1
    )
    assert np.count_nonzero(misses_m < 0.3) >= 3 * 18  # RTKLIB has 18
    assert np.mean(misses_m >= 0.3) < 0.05


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("antenna1 antenna2 --length 2", "navigation file"),
        ("antenna1 antenna2 --nav navigation", "either --length"),
        ("antenna1 antenna2 --nav navigation --length nan", "length in metres is nan"),
        ("antenna1 antenna2 antenna3 --nav navigation --length 2", "there are 3"),
        ("antenna1 antenna2 --nav navigation --array array", "3 antennas"),
        ("antenna1 antenna1 --nav navigation --length 2", "given twice"),
        ("antenna1 antenna2 --nav navigation --length 2 --imu-axes FLU", "needs --imu"),
        ("antenna1 antenna2 --nav navigation --length 2 --lever-arm 0,0,1", "--imu and --base"),
        ("antenna1 antenna2 --nav navigation --length 2 --filter tuky", "Did you mean 'tukey'"),
    ],
)
def test_bad_usage_gets_one_message_and_writes_nothing(cli, boat, tmp_path, words, message):
    outcome = cli("attitude", *(boat.get(word, word) for word in words.split()), "--out", tmp_path / "out")
    assert outcome.status == 2 and message in outcome.stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("clock_offsets_ms = [1]", "one value for each antenna"),
        ("interval_s = 0", "interval_s"),
        ("codes = { X = ['1C'] }", "Unknown system"),
        ("duration_s = 1800\ninterval_s = 0.01", "number of epochs"),
    ],
)
def test_a_bad_scene_is_refused(tmp_path, line, message):
    (path := tmp_path / "scene.toml").write_text(f"antennas = [[0, 0, 0], [1, 0, 0]]\n{line}\n")
    with pytest.raises(InputError, match=message):
        load_array_scene(path)
