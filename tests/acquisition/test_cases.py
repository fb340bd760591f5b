"""The jammed, clipped and noise-free inputs of ../shared/cases, made by its own script."""

import importlib
import json
import lzma

import numpy as np
import pytest

from gnssrx.acquisition import acquire
from gnssrx.receiver.output.diagnosis import level_advice
from gnssrx.sdr import ArraySource
from tests.recordings import NO_TROPOSPHERE, dongle_static, receive

RATE = ("--rate", "2.048M")
IN_VIEW = {f"G{prn:02}" for prn in (2, 5, 7, 9, 11, 13, 14, 15, 18, 20, 28, 30)}


@pytest.fixture
def case(shared, monkeypatch, tmp_path):
    """Writes a case from the recording's first seconds, and gives its path."""
    monkeypatch.syspath_prepend(shared / "cases")
    monkeypatch.setattr("sys.dont_write_bytecode", True)

    def write(name):
        pairs = dongle_static(shared).pairs(1.01 if name == "clipped" else 0.5)
        dithered = (20 * pairs + np.random.default_rng(0).normal(0, 5, pairs.shape).round()).astype(np.int8)
        parts = getattr(importlib.import_module("make"), name)(dithered)
        (tmp_path / name).write_bytes(b"".join(part.tobytes() for part in parts))
        return tmp_path / name

    return write


@pytest.mark.slow
def test_a_jammer_alone_gives_no_satellite_and_is_named(case, cli):
    result = cli("acquire", case("jammer_alone"), "--format", "ci16", *RATE, "--json")
    assert result.status and not json.loads(result.stdout)["satellites"]
    assert "(chirp) jammer with a period of 125 µs" in result.stderr and "raise" not in result.stderr


def test_a_run_on_a_jammed_recording_names_the_jammer_and_sees_through_it(case):
    samples = np.fromfile(case("jammed"), np.int8).reshape(-1, 2)
    summary = receive(ArraySource(samples, 2.048e6), NO_TROPOSPHERE).summary
    assert [each.kind for each in summary.events] == ["interference"] and len(summary.satellites) >= 11
    assert "(chirp) jammer with a period of 51.3 µs" in summary.no_fix_reason
    assert "It was removed" in summary.events[0].message
    assert "raise" not in summary.no_fix_reason


def test_a_noise_free_simulator_file_holds_its_three_satellites(shared):
    raw = lzma.decompress((shared / "cases/samples/noise-free.ci16.xz").read_bytes())
    result = acquire(ArraySource(np.frombuffer(raw, "<i2").reshape(-1, 2), 2.6e6))
    assert [each.satellite for each in result.detections] == ["G09", "G21", "G26"]
    assert level_advice(result.levels) is None


def test_a_clipped_recording_shows_its_satellites_and_is_told_to_lower_the_gain(case, cli):
    result = cli("acquire", case("clipped"), "--format", "ci8", *RATE, "--signals", "gps-l1ca", "--json")
    found = {each["satellite"] for each in json.loads(result.stdout)["satellites"]}
    assert len(found) >= 10 and found <= IN_VIEW
    assert "of the samples are clipped: lower the gain" in result.stderr and "raise" not in result.stderr
