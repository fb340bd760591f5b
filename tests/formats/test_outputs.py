import csv
import errno
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pynmeagps import NMEAReader

from gnssrx.core import DataWarning, Fix, GpsTime, InputError, NoResultError, enu_rotation, geodetic_to_ecef
from gnssrx.formats import Track, compare_tracks, nmea_sentences, read_track
from gnssrx.formats.growing_file import GrowingFile
from gnssrx.formats.tracks.outputs import FixOutputs
from gnssrx.pvt import solve
from tests.pvt.scenes import BOTH_SYSTEMS, drive, navigation

START = GpsTime.from_week(2300, 3618)  # 2024-02-04 01:00:00 UTC


def fix_at(second=0.0, lat_deg=48.0, lon_deg=11.0, offset_enu_m=(0, 0, 0), quality="single"):
    to_ecef = enu_rotation(lat_deg, lon_deg).T
    position_m = geodetic_to_ecef(lat_deg, lon_deg, 500.0) + to_ecef @ offset_enu_m
    return Fix(START + second, position_m, to_ecef @ [3.0, 4.0, 0.0], np.eye(3), 0.0, 0.0, 7, quality)


@given(st.floats(-89.9, 89.9), st.floats(-179.9, 179.9))
def test_an_independent_parser_reads_the_nmea(lat_deg, lon_deg):
    parsed = [NMEAReader.parse(line + "\r\n") for line in nmea_sentences(fix_at(0, lat_deg, lon_deg)).split()]
    rmc, gga = parsed[:2]
    assert (gga.lat, gga.lon) == pytest.approx((lat_deg, lon_deg), abs=2e-8)
    assert gga.alt + gga.sep == pytest.approx(500.0) and gga.numSV == 7
    assert f"{rmc.date} {rmc.time}" == "2024-02-04 01:00:00"
    assert (rmc.spd, rmc.cog) == pytest.approx((9.72, 36.9))


def test_the_files_hold_the_fixes(tmp_path):
    with FixOutputs(tmp_path) as outputs:
        for second in range(3):
            outputs.write(fix_at(second))
            assert len(ElementTree.parse(tmp_path / "track.gpx").findall(".//{*}trkpt")) == second + 1
    rows = list(csv.DictReader((tmp_path / "fixes.csv").read_text().splitlines()))
    assert [float(row["gps_tow_s"]) for row in rows] == [3618, 3619, 3620]
    assert (rows[0]["gps_week"], float(rows[0]["vel_north_mps"]), rows[0]["quality"]) == ("2300", 4, "single")
    assert read_track(tmp_path / "fixes.csv").position_m[0] == pytest.approx(fix_at().position_m, abs=1e-3)


def test_an_input_is_never_overwritten(tmp_path):
    (tmp_path / "fixes.csv").write_text("mine")
    with pytest.raises(InputError, match="fixes"):
        FixOutputs(tmp_path, [tmp_path / "fixes.csv"])
    assert (tmp_path / "fixes.csv").read_text() == "mine"


def test_a_full_disk_leaves_whole_records_and_the_trailer(tmp_path, monkeypatch):
    put = GrowingFile._put

    def put_within_20_bytes(self, place, content):
        put(self, place, content[: 20 - place])
        if place + len(content) > 20:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(GrowingFile, "_put", put_within_20_bytes)
    with GrowingFile(tmp_path / "file", "<a>", "</a>") as file, pytest.raises(OSError, match="No space"):
        for _ in range(9):
            file.append("<b/>")
    assert (tmp_path / "file").read_text() == "<a><b/><b/><b/></a>"


def test_errors_against_truth():
    truth = Track.from_fixes(fix_at(second) for second in range(10))
    solution = Track.from_fixes(
        fix_at(second, offset_enu_m=(3, 4, -2), quality="fixed") for second in range(5)
    )
    result = compare_tracks(solution, truth)
    assert (result.horizontal.rms_m, result.vertical.median_m) == pytest.approx((5, 2))
    assert (result.availability, result.wrong_fixes, result.within_3_sigma) == (0.5, 5, 0)
    with pytest.raises(NoResultError, match="share no epoch"):
        compare_tracks(Track.from_fixes([fix_at(100)]), truth)


@pytest.mark.parametrize(("separator", "decimal", "encoding"), [(";", ",", "cp1252"), ("\t", ".", "utf-16")])
def test_a_truth_file_from_a_spreadsheet_reads(tmp_path, separator, decimal, encoding):
    text = "gps_week|gps_tow|lat_deg|lon_deg|height_m\r\n2300|3618.5|48.0|11.0|500.0\r\n"
    (tmp_path / "truth.csv").write_bytes(text.replace(".", decimal).replace("|", separator).encode(encoding))
    assert read_track(tmp_path / "truth.csv").position_m[0] == pytest.approx(fix_at().position_m)


def test_truth_rows_without_a_position_are_left_out_and_counted(tmp_path):
    rows = (
        "gps_week,gps_tow,lat_deg,lon_deg,height_m",
        "2300,1,48,11,500",
        "2300,2,,11,500",
        "2300,3,48,NaN,500",
    )
    (tmp_path / "truth.csv").write_text("\n".join(rows))
    with pytest.warns(DataWarning, match="line 3: .* 2 of 3"):
        assert len(read_track(tmp_path / "truth.csv")) == 1


def test_a_batch_gives_the_bytes_of_its_fixes_one_by_one(tmp_path):
    epochs, _ = drive(4, codes=BOTH_SYSTEMS)
    solved = list(solve([epochs[0].select(np.arange(5)), *epochs[1:]], navigation(), "ls"))
    unknown = replace(fix_at(), velocity_mps=np.full(3, np.nan), clock_drift_mps=-np.inf)
    fixes = [*solved[:2], unknown, *solved[2:]]
    with FixOutputs(tmp_path / "batch") as batch, FixOutputs(tmp_path / "single") as single:
        batch.write(*fixes)
        batch.write()
        for fix in fixes:
            single.write(fix)
    for name in ("fixes.csv", "fixes.nmea", "track.gpx", "track.kml", "track.geojson"):
        assert (tmp_path / "batch" / name).read_bytes() == (tmp_path / "single" / name).read_bytes()
    row = list(csv.DictReader((tmp_path / "batch/fixes.csv").read_text().splitlines()))[2]
    assert row["vel_east_mps"] == row["clock_drift_mps"] == row["hdop"] == ""
