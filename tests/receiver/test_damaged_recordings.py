"""The failing cases of ../shared/cases that strike a running receiver, through the command that a user types."""

import importlib
import json
from itertools import pairwise

import numpy as np
import pytest

from gnssrx.formats import compare_tracks, read_observations, read_track
from tests.recordings import dongle_static

CI8 = "--format", "ci8", "--rate", "2.048M"
ALL_FIXES = 39


@pytest.fixture(scope="module")
def make(shared):
    """The cases' own script, with their clean recording as `make.pairs`."""
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(shared / "cases")
        patch.setattr("sys.dont_write_bytecode", True)
        module = importlib.import_module("make")
        patch.setattr(module, "pairs", module.clean(), raising=False)
        yield module


class Results:
    def __init__(self, cli, source, out, truth_path, *options):
        self.outcome = cli("run", source, *options, "--troposphere", "off", "--out", out)
        assert self.outcome.status == 0, self.outcome.stderr
        self.summary = json.loads((out / "summary.json").read_text())
        self.track = read_track(out / "fixes.csv")
        self.errors = compare_tracks(self.track, read_track(truth_path))
        self.kinds = [event["kind"] for event in self.summary["events"]]
        self.times_s = [event["time_s"] for event in self.summary["events"]]

    def measured(self, name):
        return [event["measured"][name] for event in self.summary["events"]]


@pytest.fixture
def run_case(shared, cli, tmp_path, make):
    def run(name):
        path, truth = tmp_path / f"{name}.bin", dongle_static(shared).truth_path
        with path.open("wb") as file:
            for part in getattr(make, name)(make.pairs.copy()):
                file.write(np.ascontiguousarray(part).data)
        results = Results(cli, path, tmp_path / "out", truth, *CI8, "--no-report")
        path.unlink()
        assert results.summary["fixes"] == ALL_FIXES
        assert results.errors.horizontal.rms_m < 0.8 and results.errors.three_d.max_m < 4
        assert sum(each["fixes"] > 0 for each in results.summary["satellites"]) == 8
        return results

    return run


@pytest.mark.parametrize(
    ("name", "kind", "times_s", "quantity", "sizes"),
    [
        ("gain_step", "gain", [14.3], "change_db", [-6]),
        ("gain_hunting", "gain", [5, 12, 17, 21, 28, 33], "change_db", [6, -16, 10, 8, -22, 14]),
        ("shadows", "fade", [11, 21], "change_db", [-6, -6]),
        ("zeros", "dropout", [14.3], "length_s", [0.02]),
        ("clock_steps", "crystal", [11, 21], "change_hz", [-10, -10]),
    ],
)
@pytest.mark.slow
def test_trouble_that_moves_no_code_is_named_and_is_no_gap(run_case, name, kind, times_s, quantity, sizes):
    results = run_case(name)
    assert results.kinds == [kind] * len(times_s) and results.summary["gaps"] == 0
    assert results.times_s == pytest.approx(times_s, abs=0.06)
    assert results.measured(quantity) == pytest.approx(sizes, rel=0.15)
    assert f"at {times_s[0]:.1f} s" in results.outcome.stdout


@pytest.mark.parametrize(
    ("name", "time_s", "lost"), [("one_sample_lost", 20.3, 1), ("buffer_lost", 15.1, 20000)]
)
def test_a_loss_is_counted_and_flagged_as_a_slip(run_case, tmp_path, name, time_s, lost):
    results = run_case(name)
    assert results.summary["gaps"] == 1 and results.measured("samples") == [lost]
    assert results.times_s == pytest.approx([time_s], abs=0.005)
    slipped = [bool((epoch.lli & 1).all()) for epoch in read_observations(tmp_path / "out/observations.rnx")]
    assert np.flatnonzero(slipped).tolist() == [0, int(time_s)]


@pytest.mark.slow
def test_a_noisy_crystal_breaks_no_loop(run_case):
    results = run_case("noisy_crystal")
    assert results.kinds == ["crystal"] and "an unsteady crystal" in results.outcome.stdout


def test_a_file_that_starts_again_is_called_that_and_repeats_no_epoch(run_case, tmp_path):
    results = run_case("looped")
    assert results.kinds == ["restart"] and results.summary["gaps"] == 0
    assert results.measured("length_s") == pytest.approx([-40], abs=0.002)
    assert "starts again" in results.outcome.stdout
    epochs = list(read_observations(tmp_path / "out/observations.rnx"))
    assert [b.time - a.time for a, b in pairwise(epochs)] == [1.0] * (ALL_FIXES - 1)
    assert np.diff(results.track.time_s) == pytest.approx(1.0)


def test_rice_fading_is_no_gap(shared, cli, tmp_path):
    folder = shared / "cases/samples"
    options = "--format", "ci1", "--rate", "2.048M", "--no-report"
    results = Results(cli, folder / "fading.ci1", tmp_path, folder / "fading.truth.csv", *options)
    assert results.summary["fixes"] == 22 and results.errors.horizontal.rms_m < 1.3 and not results.kinds


def test_three_troubles_at_once_in_a_file_that_says_nothing_of_itself(shared, cli, tmp_path, make):
    """They are made with the cases' own tools, and stored as a dongle would."""
    impair, path, at = make.impair, tmp_path / "capture.bin", int(15.1 * make.RATE)
    clock = impair.clock_error(40, ppm_per_min=0.5, h0=2e-19, h_2=2e-17, seed=3)
    blocks = impair.crystal(make.blocks(make.pairs), make.RATE, clock)
    pairs = np.concatenate(make.through(blocks, impair.gain_steps([(9.7, -6)]))).reshape(-1, 2)
    (np.delete(pairs, np.s_[at : at + 16384], axis=0).view(np.uint8) ^ 128).tofile(path)
    results = Results(cli, path, tmp_path / "out", dongle_static(shared).truth_path)
    path.unlink()
    assert results.summary["fixes"] == ALL_FIXES and results.errors.horizontal.rms_m < 1.0
    for words in ("an unsteady crystal", "a gain step of -6 dB at 9.7 s", "16384 samples lost at 15.1 s"):
        assert words in results.outcome.stdout
    page = (tmp_path / "out/report.html").read_text()
    assert all(event["message"].split(":")[0] in page for event in results.summary["events"])
