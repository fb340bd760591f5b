"""The README's figures of accuracy, from the commands that a user would type. Each bound is close to its figure."""

import numpy as np
import pytest

from gnssrx.formats import compare_tracks, read_observations, read_track
from scripts.evaluate_positioning import rtklib_track
from tests.pvt.real_sets import MONGKOK, URBAN
from tests.pvt.rtk.real_baselines import BASELINES
from tests.recordings import circle_drive, dongle_static, wuhan


@pytest.fixture
def errors(cli, tmp_path):
    def run(truth_path, *arguments):
        assert cli(*arguments, "--no-report", "--out", tmp_path).status == 0
        return compare_tracks(read_track(tmp_path / "fixes.csv"), read_track(truth_path))

    return run


@pytest.mark.parametrize(("make", "limit_m"), [(circle_drive, 0.42), (dongle_static, 0.7)])
def test_from_samples(shared, errors, make, limit_m):
    recording = make(shared)
    options = ("--format", "ci1", "--rate", recording.rate_hz, "--troposphere", "off")
    result = errors(recording.truth_path, "run", recording.path, *options)
    assert result.horizontal.rms_m < limit_m and result.availability > 0.95


@pytest.mark.parametrize(
    ("title", "p95_m"),
    [("F9P splitter", 3.3), ("Mi 8", 15.8), ("Mongkok, M8T GC", 24.5)],
)
@pytest.mark.filterwarnings("ignore:The filter restarted")
@pytest.mark.slow
def test_the_best_and_the_worst_receivers_in_hong_kong(shared, errors, title, p95_m):
    data = (URBAN | MONGKOK)[title]
    folder = shared / "observations" / data.folder
    orbits = [f"--nav={each}" for each in sorted(folder.glob(data.navigation))]
    result = errors(folder / "truth.csv", "solve", folder / data.rover, *orbits, "--forward-only")
    assert result.horizontal.p95_m < 1.05 * p95_m and result.availability > 0.9


def test_rtk_over_22_km_beside_rtklib(shared, errors, peer):
    data, folder = BASELINES["static-pasaia-22km"], shared / "observations/static-pasaia-22km"
    rover, base, orbits, antennas = (folder / each for each in (*data[:3], data.antex))
    options = ("--base", base, "--base-ecef", ",".join(map(str, data.base_m)), "--antex", antennas)
    result = errors(folder / "truth.csv", "solve", rover, "--nav", orbits, *options)
    assert (result.epochs, result.wrong_fixes) == (240, 0) and result.fixed >= 238

    peer("rnx2rtkp")
    for changes, fixed in (({}, 216), ({"pos2-armode": "fix-and-hold", "pos2-arelmask": 30}, 230)):
        changes["file-rcvantfile"] = antennas
        theirs = rtklib_track(folder / "rtk-continuous-mask.conf", [rover, base, orbits], changes)
        assert (theirs.quality == "fixed").sum() == pytest.approx(fixed, abs=2)


def test_two_bands_from_another_generator(shared, errors, tmp_path):
    folder = wuhan(shared).folder
    sources = folder / "l1.sigmf-meta", folder / "l5.sigmf-meta"
    result = errors(folder / "truth.csv", "run", *sources, "--nav", folder / "brdc.rnx")
    assert result.epochs == 20 and result.horizontal.rms_m < 0.1 and result.vertical.rms_m < 0.22

    def band_5_m(epoch):
        rows = zip(epoch.satellites, epoch.codes, epoch.pseudorange_m, strict=True)
        return {name: range_m for name, code, range_m in rows if code[0] == "5"}

    true_m = {epoch.time.whole_s: band_5_m(epoch) for epoch in read_observations(folder / "truth.obs")}
    misses_m = []
    for epoch in read_observations(tmp_path / "observations.rnx"):
        own_m = [range_m - true_m[epoch.time.whole_s][name] for name, range_m in band_5_m(epoch).items()]
        misses_m += list(own_m - np.mean(own_m))
    assert len(own_m) == 21 and len(epoch) == 49 and np.std(misses_m) < 0.2


@pytest.mark.parametrize(
    ("bands", "has_orbits", "vertical_m"), [(["l5"], True, 0.3), (["l1", "l5"], False, 1.2)]
)
def test_l5_alone_and_two_bands_without_a_navigation_file(shared, errors, bands, has_orbits, vertical_m):
    folder = wuhan(shared).folder
    options = [folder / f"{band}.sigmf-meta" for band in bands] + ["--nav", folder / "brdc.rnx"] * has_orbits
    result = errors(folder / "truth.csv", "run", *options)
    assert result.epochs == 20 and result.vertical.rms_m < vertical_m and result.horizontal.rms_m < 0.6
