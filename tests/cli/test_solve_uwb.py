import re
from pathlib import Path

import pytest

from gnssrx.formats import compare_tracks, read_track
from gnssrx.simulation import write_uwb_scene

SCENE = Path(__file__).parents[2] / "data/uwb.toml"


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """The example scene, at a fifth of its rate."""
    folder = tmp_path_factory.mktemp("uwb")
    (folder / "scene.toml").write_text(SCENE.read_text().replace("interval_s = 0.1", "interval_s = 0.5"))
    return write_uwb_scene(folder / "scene.toml", folder)


@pytest.fixture
def solve(cli, files, tmp_path):
    def run(*options, ranges=files["ranges"]):
        uwb = ("--uwb", ranges, "--uwb-anchors", files["anchors"]) if ranges else ()
        common = files["rover"], "--nav", files["navigation"], "--out", tmp_path, "--no-report"
        return cli("solve", *common, *uwb, *options)

    return run


def test_the_example_scene(solve, files, tmp_path):
    outcome = solve()
    assert (outcome.status, outcome.stderr) == (0, "")
    assert float(re.search(r"offset is (\S+) ms", outcome.stdout)[1]) == pytest.approx(100, abs=5)
    assert (
        compare_tracks(read_track(tmp_path / "fixes.csv"), read_track(files["truth"])).horizontal.rms_m < 0.06
    )


def test_the_tags_height_lowers_the_antenna(solve):
    level_m, lowered_m = (
        float(re.search(r"height (\S+)", solve("--uwb-tag-height", above_m).stdout)[1]) for above_m in (0, 1)
    )
    assert level_m - lowered_m == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--pvt", "ls"), "need a filter"),
        (("--pvt", "pf", "--smooth"), "'pf' cannot smooth"),
        (("--uwb-delay", 3600), "do not overlap in time: the ranges run from 2025-06-04 11:00:00"),
        (("--uwb-origin", "48,11"), "three numbers"),
        (("--uwb-axes", "ned"), "--uwb-origin"),
        (("--uwb-axes", "NNE"), "as in ENU"),
        (("--uwb-unit", "km"), "Choose from"),
        (("--uwb-sigma", "nan"), "sigma"),
    ],
)
def test_bad_options(solve, options, message):
    outcome = solve(*options)
    assert (outcome.status, outcome.stdout) == (2, "")
    assert message in outcome.stderr


def test_an_option_without_ranges(solve):
    assert "--uwb-unit needs UWB ranges" in solve("--uwb-unit", "cm", ranges=None).stderr


def test_ranges_in_another_unit_are_named(solve, files, tmp_path):
    assert "contradict the track" in solve("--uwb-unit", "ft").stderr
    # Few enough to pass for metres, until they are held against the distances.
    rows = [line.rsplit(",", 1) for line in files["ranges"].read_text().splitlines()[1:]]
    lines = [f"{start},{100 * float(range_m)}" for start, range_m in rows if float(range_m) < 25]
    (tmp_path / "cm.csv").write_text("\n".join(["week,tow,anchor,range", *lines]))
    outcome = solve(ranges=tmp_path / "cm.csv")
    assert (outcome.status, "--uwb-unit" in outcome.stderr) == (2, True)
