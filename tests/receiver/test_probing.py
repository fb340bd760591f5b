"""Working out what a file holds: on the recordings that once misled it, and on others of each kind."""

import importlib.util
import json
import shlex
import sys
from functools import cache

import numpy as np
import pytest

from gnssrx.core import DataWarning
from gnssrx.receiver import probe
from gnssrx.receiver.probing.probe import open_working_out
from gnssrx.sdr import SourceOptions, parse_format
from gnssrx.signals.catalogue import SIGNALS
from gnssrx.simulation import Chirp, Emitter, FrontEnd, Scene, Simulation, simulated_source, synthesize
from scripts import evaluate_probe
from tests.sdr import containers

SKY = {"G02", "G05", "G07", "G09", "G11", "G13", "G14", "G15", "G18", "G20", "G28", "G30"}


@pytest.fixture(scope="module")
def case(shared, tmp_path_factory):
    """Makes a named recording with the script that lies beside the outside data."""
    folder = tmp_path_factory.mktemp("cases")
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(shared / "cases")
        patch.setattr(sys, "dont_write_bytecode", True)
        spec = importlib.util.spec_from_file_location("make", shared / "cases/make.py")
        spec.loader.exec_module(maker := importlib.util.module_from_spec(spec))
    clean = maker.clean()[: 2 * maker.RATE].copy()

    @cache
    def make(name):
        parts = getattr(maker, name)(clean.copy())
        (folder / name).write_bytes(b"".join(np.ascontiguousarray(part).tobytes() for part in parts))
        return folder / name

    return make


@pytest.fixture
def probed(cli):
    def run(*arguments):
        result = cli("probe", *arguments, "--json")
        assert result.status == 0, result.stderr
        return json.loads(result.stdout)

    return run


def reading(found):
    return found["format"], found["rate_hz"], found["if_hz"]


def assert_whole_sky(found):
    """A wrong reading loses the weak satellites, and 5 dB of the strongest."""
    assert {each["satellite"] for each in found["satellites"]} == SKY
    assert max(each["cn0_dbhz"] for each in found["satellites"]) > 42.5


@cache
def sky(rate_hz=2.6e6, if_hz=0.0, seed=0, weaker_db=0.0, turn=0.0):
    gps = SIGNALS["gps-l1ca"]
    emitters = [
        Emitter(gps.transmission(prn), cn0 - weaker_db, hz, chips, turn * prn, symbols=np.array([1, -1, -1]))
        for prn, cn0, hz, chips in evaluate_probe.SKY
    ]
    return synthesize(emitters, rate_hz, 0.3, if_hz=if_hz, seed=seed).view(np.float32).reshape(-1, 2)


@pytest.fixture
def stored(tmp_path):
    def write(rows, name="ci8", before=b""):
        (tmp_path / "x.bin").write_bytes(before + parse_format(name).encode(rows))
        return tmp_path / "x.bin"

    return write


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("silent_start", (), ("ci16_le", 2.048e6, 0)),
        ("silent_start", ("--skip", 1), ("ci16_le", 2.048e6, 0)),
        ("real_two_bit", (), ("ri2:lsb:sign-magnitude", 16.368e6, 4.092e6)),
        ("off_centre", ("--format", "ci8", "--rate", "4M"), ("ci8", 4e6, 5e5)),
    ],
)
def test_the_best_reading_is_taken(case, probed, name, options, expected):
    found = probed(case(name), *options)
    assert reading(found) == expected and found["sure"]
    assert_whole_sky(found)


def test_sdrangels_file_is_named(case, probed):
    found = probed(case("sdrangel"))
    assert reading(found) == ("ci32_le", 2.048e6, 0) and found["container"] == ["SDRangel .sdriq"]
    assert found["tones"] == found["assumed"] == []
    assert_whole_sky(found)


def test_two_antennas_are_named_and_an_option_picks_one(case, cli, probed):
    text = cli("probe", case("two_channels")).stdout
    assert "two interleaved" in text and "--format ci16_le --antenna 1 --rate 2.048M" in text
    second = probed(case("two_channels"), "--antenna", 2)
    assert (reading(second), second["antennas"], second["antenna"]) == (("ci16_le", 2.048e6, 0), 2, 2)
    assert_whole_sky(second)


def test_plain_bytes_that_fill_their_range(shared, probed):
    found = probed(shared / "cases/samples/misjudged.bin")
    assert reading(found) == ("ci8", 2.4e6, 0) and len(found["satellites"]) == 10 and found["sure"]


def test_a_clipped_recording_keeps_its_stated_format(case, cli):
    result = cli(
        "acquire", case("clipped"), "--format", "ci8", "--rate", "2.048M", "--signals", "gps-l1ca", "--json"
    )
    assert "cu8" not in result.stderr
    assert_whole_sky(json.loads(result.stdout))


def test_a_compressed_file_without_noise(shared):
    opened, _, note = open_working_out(shared / "cases/samples/noise-free.ci16.xz", SourceOptions())
    assert (opened.codec.name, opened.info.rate_hz) == ("ci16_le", 2.6e6) and "--rate 2.6M" in note


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"rate_hz": 2.048e6}, "--rate 4M works"),
        ({"rate_hz": 4.004e6}, "--rate 4M works"),
        ({"if_hz": -6e5}, r"wrong sign in --if -0\.6M\. --if 0\.6M works"),
        ({"if_hz": 1e6}, r"--if 0\.6M works"),
        ({"format": "cu8"}, "are signed: .* than as cu8"),
        ({"format": "ci16"}, "are not ci16_le"),
    ],
)
def test_a_wrong_setting_gives_way_to_the_one_that_works(stored, options, said):
    told = SourceOptions(**{"format": "ci8", "rate_hz": 4e6, "if_hz": 6e5} | options)
    with pytest.warns(DataWarning, match=said):
        opened = open_working_out(stored(sky(4e6, 6e5)), told)[0]
    assert (opened.codec.name, opened.info.rate_hz, opened.info.center_hz) == ("ci8", 4e6, 1574.82e6)


def test_swapped_i_and_q_are_not_taken_for_an_if_of_the_wrong_sign(stored):
    found = probe(stored(sky(4e6, 6e5)[:, ::-1]), SourceOptions(format="ci8", rate_hz=4e6, if_hz=6e5))
    assert (found.if_hz, found.inverted, found.corrections) == (6e5, True, ())


@pytest.mark.parametrize("sigma", [100, 300, 3000, 30_000])
def test_without_satellites_a_sign_gives_way_to_the_histogram_but_not_to_clipping(stored, tmp_path, sigma):
    told = SourceOptions(format="ci8", rate_hz=2e6, center_hz=1602e6)
    noise = np.random.default_rng(0).standard_normal((40_000, 2))
    with pytest.warns(DataWarning, match="are unsigned: their histogram"):
        assert open_working_out(stored(noise, "cu8"), told)[0].codec.name == "cu8"
    (sigma * noise).clip(-128, 127).astype(np.int8).tofile(tmp_path / "clipped")
    assert open_working_out(tmp_path / "clipped", told)[0].codec.name == "ci8"


def test_a_noisy_start_is_looked_past(stored):
    path = stored(sky(), "cu8", np.random.default_rng(0).bytes(700_000))
    found = probe(path)
    assert (found.format, found.rate_hz, found.doubts) == ("cu8", 2.6e6, ()) and found.start_s > 0.13
    assert open_working_out(path, SourceOptions())[0].info.sample_count == path.stat().st_size // 2
    assert "read from 0." in open_working_out(path, SourceOptions(), past_dead_start=True)[2]


def test_a_header_and_then_silence(stored):
    found = probe(stored(sky(), "ci16", np.random.default_rng(0).bytes(200) + bytes(700_000)))
    assert (found.format, found.rate_hz, found.doubts) == ("ci16_le", 2.6e6, ())


def test_skip_is_honoured_though_the_rate_is_unknown(stored):
    found = probe(stored(np.vstack([sky(4e6), sky(4e6, 6e5)])), SourceOptions(skip_s=0.3))
    assert (found.rate_hz, found.if_hz, found.start_s) == (4e6, 6e5, 0.3) and "--skip 0.3" in found.command


@pytest.mark.parametrize(
    "trouble", ["gain step", "lost samples", "tone", "pulses", "jammer at first", "weak"]
)
def test_trouble_at_the_start_misleads_no_plain_run(stored, trouble):
    rows = np.tile(sky(weaker_db=8.0 * (trouble == "weak")), (2, 1))
    values, index = rows.view(np.complex64)[:, 0], np.arange(len(rows))
    if trouble == "gain step":
        rows[20_000:] /= 4
    elif trouble == "lost samples":
        rows = np.delete(rows, np.r_[70_000, 300_000:309_001], axis=0)
    elif trouble == "tone":
        values += 3 * np.exp(0.3j * index)
    elif trouble == "pulses":
        rows[index % 12_000 < 1000] *= 8
    elif trouble == "jammer at first":
        values[:700_000] += 5 * np.exp(1j * np.pi * (index[:700_000] % 260) ** 2 / 260)
    note = open_working_out(stored(rows, "cu8"), SourceOptions())[2]
    assert note == "Assuming --format cu8 --rate 2.6M, with which satellites appear."


@pytest.mark.slow
def test_an_unusual_rate_is_found_under_a_chirp(tmp_path):
    chirp = Chirp(sweep_hz=3e6, period_s=20e-6, level_db=15)
    source = simulated_source(
        Simulation(Scene(duration_s=1, front_end=FrontEnd(rate_hz=3.3e6), chirps=(chirp,)))
    )
    np.concatenate([block.samples.copy() for block in source.blocks()]).tofile(tmp_path / "jammed")
    note = open_working_out(tmp_path / "jammed", SourceOptions())[2]
    assert note == "Assuming --format ci8 --rate 3.3M, with which satellites appear."


@pytest.mark.parametrize("second", ["live", "first is dead"])
def test_antennas_with_noise_of_their_own(stored, second):
    noise = np.random.default_rng(0).standard_normal(sky().shape, np.float32) * sky().std()
    path = stored(np.hstack([sky() if second == "live" else noise, sky(seed=1, turn=0.13)]), "ci16")
    opened, _, note = open_working_out(path, SourceOptions())
    assert opened.info.rate_hz == 2.6e6 and f"--antenna {1 if second == 'live' else 2} " in note


def test_parts_on_the_command_line_and_the_command_that_probe_prints(cli, probed, tmp_path):
    raw = parse_format("ci16").encode(sky())
    (tmp_path / "a 1").write_bytes(raw[:100_001])
    (tmp_path / "a 2").write_bytes(raw[100_001:])
    words = shlex.split(probed(tmp_path / "a 1", tmp_path / "a 2")["command"])[2:-2]
    assert cli("record", *words, tmp_path / "whole").status == 0
    assert (tmp_path / "whole.sigmf-data").read_bytes() == raw


def test_a_real_matlab_vector_may_be_i_and_q_in_turn(tmp_path):
    (tmp_path / "x.mat").write_bytes(containers.matlab({"x": sky().ravel(), "fs": 2.6e6}))
    opened, _, note = open_working_out(tmp_path / "x.mat", SourceOptions())
    assert opened.info.is_complex and "--format cf32_le" in note


def test_it_says_when_it_is_unsure(cli, stored):
    text = cli("probe", stored(sky(2_718_282.0))).stdout
    assert "Unsure       The rate is an unusual one" in text and "Rate         2.71828" in text


@pytest.mark.parametrize("number", [29, 57])
def test_trials_of_the_campaign(number):
    assert evaluate_probe.run_trial(number, 0, verbose=False)[0] == "right, sure"
