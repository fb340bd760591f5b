"""KML and GeoJSON, and the heights in every track."""

import csv
import json
import subprocess
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pynmeagps import NMEAReader

from gnssrx.formats import GeoJsonWriter, KmlWriter
from gnssrx.formats.growing_file import GrowingFile
from gnssrx.formats.tracks import map_track
from gnssrx.formats.tracks.outputs import FixOutputs
from tests.formats.test_outputs import fix_at

NAME = "<b>R&D \"Zürich\" ]]> 'x'.bin"
EVEREST, ITS_GEOID_M = (27.988, 86.925), -28.428


def features(path):
    return json.loads(path.read_text())["features"]


def shapes(path):
    return [
        (each["properties"]["quality"], np.size(each["geometry"]["coordinates"]) // 3)
        for each in features(path)
    ]


def test_each_file_has_the_height_that_its_format_prescribes(tmp_path):
    with FixOutputs(tmp_path) as outputs:
        outputs.write(fix_at(0, *EVEREST))
    [row] = csv.DictReader((tmp_path / "fixes.csv").read_text().splitlines())
    gga = NMEAReader.parse((tmp_path / "fixes.nmea").read_text().split()[1] + "\r\n")
    gpx, kml = (ElementTree.parse(tmp_path / f"track.{kind}") for kind in ("gpx", "kml"))
    above_sea = [
        row["height_msl_m"],
        gga.alt,
        gpx.findtext(".//{*}ele"),
        kml.findtext(".//{*}coordinates").split(",")[2],
    ]
    assert list(map(float, above_sea)) == pytest.approx([500 - ITS_GEOID_M] * 4, abs=0.011)
    assert [gga.sep, float(gpx.findtext(".//{*}geoidheight"))] == pytest.approx([ITS_GEOID_M] * 2, abs=0.011)
    assert features(tmp_path / "track.geojson")[0]["geometry"]["coordinates"] == [86.925, 27.988, 500]


def test_lines_end_at_a_change_of_quality_an_alert_a_pause_and_the_date_line(tmp_path):
    fixes = [
        fix_at(0),
        fix_at(1),
        fix_at(2, quality="float"),
        replace(fix_at(3, quality="float"), alerts=("jamming",)),
    ]
    fixes += [fix_at(100, 0, 179.99), fix_at(101, 0, -179.99), fix_at(102, 0, -179.98)]
    with FixOutputs(tmp_path) as outputs:
        for fix in fixes:  # both are whole after every write
            outputs.write(fix)
            placemarks = ElementTree.parse(tmp_path / "track.kml").findall(".//{*}Placemark")
            counts = [len(each.findtext(".//{*}coordinates").split()) for each in placemarks]
            assert counts == [count for _, count in shapes(tmp_path / "track.geojson")]
    assert shapes(tmp_path / "track.geojson") == [
        ("single", 2),
        ("float", 2),
        ("float", 2),
        ("single", 1),
        ("single", 2),
    ]
    assert placemarks[2].findtext("{*}name") == "2024-02-04T01:00:03.000Z float, jamming"
    assert features(tmp_path / "track.geojson")[0]["properties"] == {
        "quality": "single",
        "alerts": "",
        "start_utc": "2024-02-04T01:00:00.000Z",
        "end_utc": "2024-02-04T01:00:01.000Z",
    }


def test_a_long_line_is_cut_without_a_hole(tmp_path, monkeypatch):
    monkeypatch.setattr(map_track, "_MOST_POINTS", 3)
    with GeoJsonWriter(tmp_path / "track") as writer:
        writer.write(*map(fix_at, range(6)))
    assert [count for _, count in shapes(tmp_path / "track")] == [3, 3, 2]


@pytest.mark.parametrize("name", ["track.kml", "track.geojson"])
def test_gdal_reads_it(peer, tmp_path, name):
    with FixOutputs(tmp_path, source=f"folder/{NAME}") as outputs:
        outputs.write(fix_at(0), fix_at(1, 48.001), fix_at(100, -33.5, -70.25))
    command = [peer("ogr2ogr"), "-f", "GeoJSON", "/vsistdout/", tmp_path / name]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    read = json.loads(result.stdout)
    line, point = (each["geometry"] for each in read["features"])
    assert (read["name"], result.stderr) == (NAME, "")
    assert (line["type"], [each[:2] for each in line["coordinates"]]) == (
        "LineString",
        [[11, 48], [11, 48.001]],
    )
    assert (point["type"], point["coordinates"][:2]) == ("Point", [-70.25, -33.5])


@given(st.text(st.characters() | st.sampled_from('<&"\\\0\udcff')))
def test_any_name_stays_text(tmp_path_factory, name):
    path = tmp_path_factory.getbasetemp() / "named"
    KmlWriter(path, name).close()
    in_kml = ElementTree.parse(path).findtext("{*}Document/{*}name")
    GeoJsonWriter(path, name).close()
    assert in_kml == json.loads(path.read_text())["name"]
    assert all(ours in (given, "\ufffd") for ours, given in zip(in_kml, name, strict=True))


def test_a_shorter_trailer_leaves_nothing_of_the_longer_one(tmp_path):
    with GrowingFile(tmp_path / "file", "[", "12345]") as file:
        file.append("1", "]")
    assert json.loads((tmp_path / "file").read_text()) == [1]
