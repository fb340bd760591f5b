"""What the page is told as a run goes on."""

import base64
import json
from dataclasses import replace

import numpy as np
import pytest

from gnssrx.receiver import ChannelStatus, Event, Receiver
from gnssrx.report.live.state import Ending, state_json
from gnssrx.report.live.taps import MovingTap
from gnssrx.report.live.waiting import waiting_for
from gnssrx.report.live.watch import RunWatch
from gnssrx.sdr import ArraySource, SampleBlock, SourceOptions, open_source
from tests.recordings import NO_TROPOSPHERE, dongle_static, wuhan


def moments_of(sources, settings=None, navigation=None, is_watched=True):
    taps = [MovingTap(each) for each in sources]
    receiver = Receiver(taps, settings, navigation)
    watch = RunWatch(receiver, taps, lambda: is_watched)
    return [watch.add(update) for update in receiver.updates()]


def state(moment, ending=None):
    return json.loads(state_json(["name"], moment, 0.0, ending))


def numbers(packed):
    [(kind, text)] = packed.items()
    return np.frombuffer(base64.b64decode(text), kind)


def dongle(shared, duration_s):
    recording = dongle_static(shared)
    return open_source(
        recording.path, SourceOptions(format="ci1", rate_hz=recording.rate_hz, duration_s=duration_s)
    )


@pytest.fixture(scope="module")
def moments(shared):
    return moments_of([dongle(shared, 9)], NO_TROPOSPHERE, dongle_static(shared).navigation)


def test_satellites_come_first_and_then_the_position(moments, shared):
    early, last = state(moments[0]), state(moments[-1])
    assert early["headline"].startswith("Waiting for") and early["panels"]["track"] is None
    assert len(early["channels"]) >= 8 and not early["alerts"]
    truth = np.genfromtxt(dongle_static(shared).truth_path, delimiter=",", names=True)[0]
    shown = [float(each) for each in last["headline"].replace("°", "").split(",")]
    assert shown == pytest.approx([truth["lat_deg"], truth["lon_deg"]], abs=5e-5)
    assert all(last["panels"].values()) and last["has_position"]
    assert sum(row["cells"][-1] == "yes" for row in last["channels"]) == moments[-1].fixes[-1].satellite_count


def test_each_channels_peak_is_measured_only_while_someone_looks(moments, shared):
    shown = state(moments[6])
    taps = [each for each in shown["panels"]["peaks"]["layers"] if each["mark"] == "dots"]
    assert [each["cell"] for each in taps] == [row["cells"][0] for row in shown["channels"]]
    for each in taps:
        chips, levels = numbers(each["x"]), numbers(each["y"])
        assert chips[levels.argmax()] == 0 and np.abs(levels[np.abs(chips) > 1.1]).max() < 0.3
    unseen = moments_of([dongle(shared, 3.5)], NO_TROPOSPHERE, is_watched=False)
    assert not any(each.peaks or each.summary for each in unseen)


def test_an_alert_and_an_old_fix_are_told(moments):
    last = moments[-1]
    shown = state(last._replace(fixes=[replace(last.fixes[-1], alerts=("spoofing",))], unfixed_s=12.0))
    assert shown["alerts"][0].startswith("Spoofing: ")
    assert "from 12 s ago" in shown["detail"] and not shown["has_position"]


def test_before_the_first_fix_an_event_raises_the_alert(moments):
    events = [
        Event(-90.0, "jamming", "Long ago."),
        Event(0.2, "spoofing", "Two skies."),
        Event(0.3, "gap", "A gap."),
    ]
    assert state(moments[0]._replace(events=events))["alerts"] == ["Two skies."]


@pytest.mark.slow
def test_noise_is_explained_once_a_search_should_have_found_something():
    noise = np.random.default_rng(0).normal(0, 20, (200_000, 2)).astype(np.int8)
    moment = moments_of([ArraySource(noise, 2.048e6)], NO_TROPOSPHERE)[0]
    assert state(moment)["headline"] == "Searching for satellites: 0 of 4" and not state(moment)["alerts"]
    later = moment._replace(summary=replace(moment.summary, duration_s=6.0))
    for shown in (state(later), state(moment, Ending("Finished", ""))):
        assert "look like noise alone" in shown["alerts"][0] and len(shown["spectra"]) == 1


@pytest.mark.slow
def test_two_bands_have_a_spectrum_each_and_name_their_signals(shared):
    shown = state(moments_of([wuhan(shared).open(band, duration_s=2.5) for band in ("l1", "l5")])[-1])
    assert [each["band"] for each in shown["spectra"]] == ["L1", "L5"]
    for name in ("prompts", "peaks"):
        assert {"1C", "5Q"} <= {layer["cell"].split()[1] for layer in shown["panels"][name]["layers"]}


@pytest.mark.parametrize(
    ("states", "is_patient", "words"),
    [
        (["ephemeris"] * 3, False, "Searching for satellites: 3 of 4"),
        (["locked"] * 2 + ["pull-in"] * 3, False, "phase lock: 2 of 4"),
        (["ephemeris"] * 3 + ["unhealthy"], False, "ephemerides: 3 of 4"),
        (["ephemeris"] * 4 + ["time"], True, "other satellites"),
        (["ephemeris"] * 4, False, "Solving"),
    ],
)
def test_it_waits_for_the_first_stage_that_too_few_have_reached(states, is_patient, words):
    channels = [
        ChannelStatus(f"G0{n}", f"G0{n}", "gps-l1ca", each, 40, 0) for n, each in enumerate(states, 1)
    ]
    channels += [replace(channels[0], signal="gps-l5"), replace(channels[0], satellite="S23")]
    assert words in waiting_for(channels, is_patient).what


def test_the_spectrums_samples_are_recent_and_in_one_piece_however_small_the_blocks():
    source = ArraySource(np.zeros((10, 2), np.float32), 1e6)
    counts = np.arange(700_000, dtype=np.float32).repeat(2).reshape(-1, 2)
    source.blocks = lambda: map(SampleBlock, np.split(counts, 1000))
    tap = MovingTap(source)
    assert sum(len(each.samples) for each in tap.blocks()) == len(counts)
    assert tap.latest[0, 0] > 300_000 and (np.diff(tap.latest[:, 0]) == 1).all()
