import base64
import csv
import json

import numpy as np
import pytest


@pytest.fixture
def folder(shared):
    return shared / "recordings/off-air/snappergps-w00"


@pytest.fixture
def entries(folder):
    return json.loads((folder / "snapshots.json").read_text())["snapshots"][:3]


def run(cli, folder, tmp_path, content, *more, encoding="utf-8"):
    path = tmp_path / "walk.json"
    path.write_text(content if isinstance(content, str) else json.dumps({"snapshots": content}), encoding)
    return cli("snapshot", path, "--nav", folder / "ephemeris.nav", "--out", tmp_path / "out", *more)


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_a_track_skips_damage_and_gives_the_reason_for_a_refusal(cli, folder, entries, tmp_path):
    entries[1]["data"] = base64.b64encode(np.random.default_rng(0).bytes(2046)).decode()
    damaged = [{"timestamp": "yesterday", "data": ""}, entries[0] | {"data": "AAAA"}]
    outcome = run(cli, folder, tmp_path, entries + damaged, "--near", "52,-1", encoding="utf-16")
    assert outcome.status == 0
    assert "2 fixes from 3 snapshots" in outcome.stdout
    assert "1 of the 5 snapshots" in outcome.stderr
    assert "too short" in outcome.stderr
    for fix in rows(tmp_path / "out/fixes.csv"):
        assert (float(fix["lat_deg"]), float(fix["lon_deg"])) == pytest.approx((51.76021, -1.25738), abs=4e-4)
    assert [bool(row["refused_because"]) for row in rows(tmp_path / "out/snapshots.csv")] == [
        False,
        True,
        False,
    ]


def test_time_overrides_the_stamps_and_keeps_their_spacing(cli, folder, entries, tmp_path):
    outcome = run(
        cli, folder, tmp_path, entries[:2], "--time", "2021-11-22T13:40:45+01:00", "--near", "52,-1"
    )
    assert outcome.status == 0
    errors_s = [float(row["time_error_s"]) for row in rows(tmp_path / "out/snapshots.csv")]
    assert errors_s == pytest.approx([45, 45], abs=0.3)


def test_navigation_data_of_another_day_is_named(cli, folder, entries, tmp_path):
    outcome = run(cli, folder, tmp_path, entries, "--time", "2021-11-25T12:00:00")
    assert outcome.status == 1
    assert "no healthy satellite" in outcome.stderr
    assert not rows(tmp_path / "out/fixes.csv")


@pytest.mark.parametrize(
    ("content", "more", "message"),
    [
        ('{"snapshots": [', (), "not valid JSON"),
        ('{"snapshots": 3}', (), "no list"),
        ([{"data": 1}], (), "holds no snapshot"),
        (None, ("--near", "100,0"), "latitude"),
        (None, ("--length", "0"), "length"),
        (None, ("--skip", "60"), "none of the snapshots"),
    ],
)
def test_bad_input_gets_one_message(cli, folder, entries, tmp_path, content, more, message):
    outcome = run(cli, folder, tmp_path, content or entries, *more)
    assert outcome.status == 2
    assert message in outcome.stderr
    assert not (tmp_path / "out").exists()


def test_raw_samples_need_a_time(cli, folder, tmp_path):
    source = (folder / "snapshot_000.bin", "--format", "ri1:lsb", "--rate", "4.092M", "--if", "4.092M")
    arguments = ("snapshot", *source, "--nav", folder / "ephemeris.nav", "--out", tmp_path)
    assert "Give --time" in cli(*arguments).stderr
    assert "Fix: 51.760" in cli(*arguments, "--time", "2021-11-22T12:40:20").stdout
