"""The real libSoapySDR, with a stand-in for a radio's driver."""

import ctypes
import json
import subprocess
from pathlib import Path

import numpy as np
import pytest

from gnssrx.core import InputError
from gnssrx.formats import compare_tracks, read_track
from gnssrx.sdr import SourceOptions, open_source, open_sources
from gnssrx.sdr.devices import channels, soapy, soapy_library
from tests.recordings import dongle_static

pytestmark = pytest.mark.filterwarnings("ignore::gnssrx.core.Note")
NOISE = np.random.default_rng(0).integers(-100, 100, (2, 300_000, 2), dtype=np.int8)


@pytest.fixture(scope="module")
def driver(peer, missing, tmp_path_factory):
    """The library is pointed at this folder alone, since real drivers may search the network."""
    folder = tmp_path_factory.mktemp("soapy")
    source, module = Path(__file__).with_name("stand_in_radio.cpp"), folder / "libstandin.so"
    if subprocess.run([peer("g++"), "-shared", "-fPIC", source, "-o", module, "-lSoapySDR"]).returncode:
        missing("libsoapysdr-dev is not installed")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SOAPY_SDR_ROOT", str(folder))
        patch.setenv("SOAPY_SDR_PLUGIN_PATH", str(folder))
        count = ctypes.c_size_t()
        assert soapy_library._library().SoapySDR_listModules(count)[: count.value] == [bytes(module)]
        for number, samples in enumerate(NOISE):
            samples.tofile(folder / f"noise{number}")
        yield folder


@pytest.fixture
def radio(driver, tmp_path):
    """Gives the name of a stand-in with these device arguments."""

    def named(two=False, **arguments):
        usual = {f"file{number}": driver / f"noise{number}" for number in range(1 + two)} | {
            "log": tmp_path / "log"
        }
        return "soapy:standin," + ",".join(f"{key}={value}" for key, value in (usual | arguments).items())

    return named


def calls(folder):
    return (folder / "log").read_text().splitlines()


def recorded(path, kind=np.int8):
    return np.fromfile(path.with_suffix(".sigmf-data"), kind).reshape(-1, 2)


@pytest.mark.slow
@pytest.mark.parametrize("stamps", [{"stamped": 1}, {}])
def test_dongle_static_gives_its_fixes_through_an_overflow(cli, radio, shared, tmp_path, stamps):
    dongle = dongle_static(shared)
    (20 * dongle.pairs(11.0)).tofile(tmp_path / "sky")
    source = radio(file0=tmp_path / "sky", overflow_at=18_000_000, lost=12_345, **stamps)
    options = (
        "--nav",
        dongle.navigation_path,
        "--troposphere",
        "off",
        "--signals",
        "gps-l1ca",
        "--no-report",
    )
    result = cli("run", source, "--out", tmp_path / "out", *options)
    assert result.status == 0 and "stopped sending (STREAM_ERROR)" in result.stderr
    fixes = read_track(tmp_path / "out/fixes.csv")
    assert len(fixes) >= 3 and set(np.diff(fixes.time_s).round()) == {1}
    assert compare_tracks(fixes, dongle.truth).horizontal.max_m < 6
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    [gap] = [event for event in summary["events"] if event["kind"] in ("gap", "dropout")]
    assert (gap["measured"]["samples"], gap["time_s"]) == (12_345, pytest.approx(8.79, abs=0.02))
    losses = summary["input"]["losses"]
    assert (losses["overflows"], losses["samples"]) == (1, 12_345 if stamps else 0)


def test_the_defaults_suit_satellites(cli, radio, tmp_path):
    result = cli("record", radio(), tmp_path / "kept", "--duration", 0.1)
    assert result.status == 0 and "1575.42 MHz, 2.048 Msps, gain 57 dB" in result.stderr
    settings = [
        "rate 0 2048000",
        "bandwidth 0 1750000",
        "frequency 0 1575420000",
        "automatic 0 0",
        "gain 0 57",
    ]
    assert calls(tmp_path) == [*settings, "unmake"]
    assert np.array_equal(recorded(tmp_path / "kept"), NOISE[0, :204_800])


@pytest.mark.parametrize("key", ["biastee", "bias_tx", "biastee_rx"])
def test_gain_antenna_format_and_bias_tee(cli, radio, tmp_path, key):
    options = ("--gain", 70, "--antenna", "tx/rx", "--bias-tee", "--format", "ci16", "--rate", "16M")
    assert cli("record", radio(bias=key), tmp_path / "kept", *options).status == 0
    assert {"gain 0 70", "antenna 0 TX/RX", "rate 0 16000000", "bandwidth 0 16000000"} <= set(calls(tmp_path))
    assert calls(tmp_path)[-3:] == [f"{key} true", f"{key} false", "unmake"]
    assert np.array_equal(recorded(tmp_path / "kept", np.int16), NOISE[0])


def test_two_channels_are_two_bands_that_lose_the_same_samples(cli, radio, tmp_path):
    source = radio(two=True, overflow_at=70_000, lost=999, stamped=1)
    bands = ("--center", "1575.42M", "--center", "1176.45M", "--gain", 30, "--gain", 40)
    result = cli("record", source, source, tmp_path / "kept", *bands)
    assert result.status == 0 and "999 samples lost, 1 overflows" in result.stdout
    assert {"rate 0 12000000", "frequency 1 1176450000", "gain 0 30", "gain 1 40"} <= set(calls(tmp_path))
    expected = NOISE.copy()
    expected[:, 70_000:70_999] = 0
    assert np.array_equal([recorded(tmp_path / "kept-L1"), recorded(tmp_path / "kept-L5")], expected)
    assert calls(tmp_path).count("unmake") == 1


@pytest.mark.slow
def test_probe_prints_a_command_with_what_it_was_given(cli, radio):
    given = "--rate 10M --gain 20 --antenna RX2 --bias-tee"
    result = cli("probe", radio(bias="biastee"), *given.split(), "--json")
    assert json.loads(result.stdout)["command"].endswith(f"=biastee {given} --out results")


def test_the_second_channel_alone(cli, radio, tmp_path):
    assert cli("record", radio(two=True, channel=1), tmp_path / "kept").status == 0
    assert np.array_equal(recorded(tmp_path / "kept"), NOISE[1])


@pytest.mark.filterwarnings("ignore:.*stopped sending")
def test_a_channel_that_is_not_read_does_not_pile_up(radio, monkeypatch):
    monkeypatch.setattr(channels, "_MOST_BACKLOG_S", 0.001)
    first, second = open_sources([radio(two=True)] * 2)
    counts = [sum(len(block.samples) for block in each.blocks()) for each in (first, second)]
    first.close(), second.close()
    assert counts == [300_000, 50_000]


def test_a_radio_that_falls_silent_ends_the_recording(cli, radio, tmp_path, monkeypatch):
    monkeypatch.setattr(soapy, "SILENCE_S", 0.5)
    result = cli("record", radio(stalls=1, bias="biastee"), tmp_path / "kept", "--bias-tee")
    assert result.status == 0 and result.stderr.count("has sent nothing") == 1
    assert len(recorded(tmp_path / "kept")) == 300_000 and calls(tmp_path)[-2:] == ["biastee false", "unmake"]


@pytest.mark.parametrize(
    ("arguments", "copies", "options", "message"),
    [
        ({"top_hz": 1e9}, 1, "", "cannot tune to 1575.42 MHz: it covers 70 to 1000 MHz"),
        ({}, 1, "--rate 4M", "one of: 2.048, 10 to 20 Msps"),
        ({}, 1, "--gain 80", "--gain from 0 to 76"),
        ({}, 1, "--antenna LNAW", "one of: TX/RX, RX2"),
        ({}, 1, "--bias-tee", "has no bias tee"),
        ({}, 1, "--format cf32", "sends ci16, ci8"),
        ({}, 2, "", "has 1 receiving channel,"),
        ({"two": True, "channel": 1}, 2, "", "cannot give 1 and 1"),
        ({"two": True}, 2, "--rate 10M --rate 12M", "share their rate"),
        (
            {"two": True, "one_oscillator": 1},
            2,
            "--center 1575.42M --center 1176.45M",
            "share one oscillator",
        ),
        ({"channel": "A"}, 1, "", "Cannot read the channel"),
        ({"top_hz": "high"}, 1, "", "refused its settings: stod"),
        ({"busy": 1}, 1, "", "cannot open the radio: resource busy"),
        ({"radios": 2}, 1, "", "soapy:driver=standin,serial=2 or soapy:driver=standin,serial=1"),
        (
            {"driver": "lime"},
            1,
            "",
            "no driver named lime; it has standin. Install the package soapysdr-module-lms7",
        ),
    ],
)
def test_what_the_radio_cannot_do_gets_one_message(cli, radio, tmp_path, arguments, copies, options, message):
    result = cli("record", *[radio(**arguments)] * copies, tmp_path / "kept", *options.split())
    assert result.status == 2 and message in result.stderr and len(result.stderr.splitlines()) == 1
    assert not list(tmp_path.glob("kept*"))
    assert not (tmp_path / "log").exists() or calls(tmp_path)[-1] == "unmake"


def test_no_radio_two_radios_and_no_library(radio, monkeypatch):
    with pytest.raises(InputError, match=r"finds no radio with its drivers \(standin\)"):
        open_source("soapy:radios=0")
    with pytest.raises(InputError, match="do not share a clock"):
        open_sources([radio(serial=1), radio(serial=2)])
    with pytest.raises(InputError, match="one channel of a radio at a time"):
        open_source([radio(two=True)] * 2)
    monkeypatch.setattr(soapy_library, "_places", lambda: ["libNoSuchLibrary.so"])
    monkeypatch.setattr(soapy_library, "_library", soapy_library._library.__wrapped__)
    with pytest.raises(InputError, match=r"SoapySDR is not installed\. Run: sudo apt install"):
        open_source("soapy")


def test_a_connectors_name_is_refused_for_a_file_and_a_dongle(driver):
    for source, message in ((driver / "noise0", "names a radio's connector"), ("rtlsdr", "has one antenna")):
        with pytest.raises(InputError, match=message):
            open_source(source, SourceOptions(antenna_port="RX2"))
