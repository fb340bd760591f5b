"""Several bands on one clock, and what goes wrong between them."""

import threading
from dataclasses import replace
from datetime import timedelta
from types import SimpleNamespace

import numpy as np
import pytest

from gnssrx.acquisition import AcquisitionSettings, fft, grid, searcher
from gnssrx.core.errors import DataWarning
from gnssrx.receiver import Receiver, ReceiverSettings
from gnssrx.sdr import ArraySource
from gnssrx.simulation import FrontEnd, Outage, Scene, Simulation, Sky, Stream, simulated_sources
from tests.recordings import Edited, receive, wuhan

L2_HZ, RATE_HZ = 1227.6e6, 2.048e6
SCENE = Scene(
    signals=("gps-l1ca", "gps-l2c"),
    duration_s=11,
    sky=Sky(elevation_mask_deg=15),
    front_end=FrontEnd(clock_ppm=3),
    streams=(
        Stream(rate_hz=RATE_HZ, tuner_offset_hz=-150),
        Stream(center_hz=L2_HZ, rate_hz=RATE_HZ, delay_s=1.3e-6, tuner_offset_hz=220),
    ),
    outages=(Outage(start_s=6, signals=("gps-l2c",), loss_db=17),),
)


class Stored(ArraySource):
    def __init__(self, source):
        super().__init__(np.concatenate([block.samples for block in source.blocks()]), source.info.rate_hz)
        self.info = replace(source.info, start_utc=None)


@pytest.fixture(scope="module")
def sky():
    simulation = Simulation(SCENE)
    return simulation, *map(Stored, simulated_sources(simulation))


def run_bands(simulation, *sources):
    settings = ReceiverSettings(signals=SCENE.signals, acquisition=AcquisitionSettings(max_clock_ppm=4))
    return receive(sources, settings, simulation.navigation)


def counts(run, band):
    return [sum(code[0] == band for code in epoch.codes) for epoch in run.epochs]


def code_errors_m(run, simulation):
    """Against the truth, less the median of the first band."""
    errors_m = {"1": [], "2": []}
    for epoch in run.epochs:
        truth = simulation.true_epoch(epoch.time)
        true_m = dict(zip(zip(truth.satellites, truth.codes, strict=True), truth.pseudorange_m, strict=True))
        misses_m = epoch.pseudorange_m - [
            true_m[key] for key in zip(epoch.satellites, epoch.codes, strict=True)
        ]
        clock_m = np.median(misses_m[epoch.codes == "1C"])
        for code, miss_m in zip(epoch.codes, misses_m - clock_m, strict=True):
            errors_m[code[0]].append(miss_m)
    return errors_m


def test_each_band_has_its_own_tuner_and_delay_and_a_faded_one_is_carried_by_the_other(sky):
    simulation = sky[0]
    run = run_bands(*sky)
    first, second = run.summary.bands
    assert (first.name, second.name, first.delay_ns) == ("L1", "L2", None)
    assert first.tuner_offset_hz == pytest.approx(-150, abs=2) and second.tuner_offset_hz == pytest.approx(
        220, abs=2
    )
    assert second.delay_ns == pytest.approx(1300, abs=25)  # the ionosphere adds about 10 ns
    assert np.median(code_errors_m(run, simulation)["2"]) == pytest.approx(1.3e-6 * 3e8, abs=1.5)
    assert len(run.fixes) == 10 and np.abs(run.errors_m(simulation.truth())).max() < 4
    satellites = counts(run, "1")[-1]
    assert counts(run, "2")[1:5] == [satellites] * 4 and len(run.summary.satellites) == 2 * satellites
    # At 23 to 30 dB-Hz the carriers of L2 are soon in lock again: against L1's they move by millimetres.
    before, after = (
        {
            name: np.subtract(*(epoch.phase_cycles / epoch.carrier_hz)[epoch.satellites == name]) * 3e8
            for name in epoch.satellites[epoch.codes == "2L"]
        }
        for epoch in (run.epochs[-3], run.epochs[-1])
    )
    assert len(before) == satellites and max(abs(after[name] - before[name]) for name in after) < 0.03


@pytest.mark.filterwarnings("ignore:Band L2")
def test_streams_with_two_crystals_are_named_and_the_first_still_gives_its_fixes(sky):
    simulation, l1, _ = sky
    other = Simulation(replace(SCENE, duration_s=5, front_end=FrontEnd(clock_ppm=3.2)))
    with pytest.warns(
        DataWarning, match=r"does not share a clock with L1: its crystal is 0\.(19\d|2\d*) ppm faster"
    ):
        run = run_bands(simulation, l1, simulated_sources(other)[1])
    assert len(run.fixes) == 10 and not any(counts(run, "2"))
    assert "does not share a clock" in run.summary.bands[1].note and "band" in run.events


@pytest.mark.filterwarnings("ignore:Band L2")
def test_a_band_that_is_set_aside_lets_go_of_its_source_while_the_other_goes_on(sky):
    simulation, l1, _ = sky
    l2, closed = simulated_sources(Simulation(replace(SCENE, front_end=FrontEnd(clock_ppm=3.2))))[1], []
    l2.close = lambda: closed.append(True)
    settings = ReceiverSettings(signals=SCENE.signals, acquisition=AcquisitionSettings(max_clock_ppm=4))
    updates = Receiver([l1, l2], settings, simulation.navigation).updates()
    assert next(update.time_s for update in updates if closed) < 6


@pytest.mark.parametrize("empty", [0, 1])
def test_a_band_of_noise_costs_only_itself(sky, empty):
    simulation, *sources = sky
    noise = np.random.default_rng(0).integers(-20, 21, (1 << 21, 2), dtype=np.int8)
    info, sources[empty] = sources[empty].info, ArraySource(np.resize(noise, (int(11 * RATE_HZ), 2)), RATE_HZ)
    sources[empty].info = info
    run = run_bands(simulation, *sources)
    assert run.summary.bands[empty].note.startswith("No satellites found")
    kept = [each for each in run.summary.satellites if each.signal == SCENE.signals[1 - empty]]
    assert len(kept) == len(run.summary.satellites) >= 7 and min(each.locked_s for each in kept) > 4.4
    assert empty == 0 or len(run.fixes) == 10


def drive(shared, l1, l5):
    settings = ReceiverSettings(signals=("gps-l1ca", "gps-l5", "galileo-e1", "galileo-e5a"))
    run = receive([l1, l5], settings, wuhan(shared).navigation)
    assert np.abs(run.errors_m(wuhan(shared).truth)).max() < 6
    for epoch in run.epochs:
        for name in epoch.satellites:
            assert np.ptp(epoch.pseudorange_m[epoch.satellites == name]) < 30
    return run


def test_a_band_that_starts_late_unannounced_is_moved_and_outlasts_the_first(shared):
    # Whole milliseconds, which the code phases alone cannot show.
    l1, l5 = (
        Edited(wuhan(shared).open("l1", duration_s=5)),
        Edited(wuhan(shared).open("l5", duration_s=7.5), (0, 84_000)),
    )
    run = drive(shared, l1, l5)
    [offset] = [each for each in run.summary.events if each.kind == "offset"]
    assert (offset.band, offset.measured["length_s"]) == ("L5", pytest.approx(0.007, abs=1e-9))
    assert counts(run, "1")[4:] == [0] * 3 and min(counts(run, "5")) >= 9 and len(run.fixes) == 7
    assert run.summary.bands[0].note.startswith("It ends after 5.0 s")


def test_a_long_loss_on_one_band_is_measured_to_the_sample_by_the_other(shared):
    lost = 18_000_123
    l1, l5 = (
        Edited(wuhan(shared).open("l1", duration_s=10.3)),
        Edited(wuhan(shared).open("l5", duration_s=10.3), (4.4, lost)),
    )
    run = drive(shared, l1, l5)
    [gap] = [each for each in run.summary.events if each.kind == "gap"]
    assert (gap.band, round(gap.measured["length_s"] * 12e6)) == ("L5", lost)
    assert [each.gaps for each in run.summary.bands] == [0, 1]
    assert len(run.fixes) == 10 and counts(run, "5")[4] == 0 and counts(run, "5")[-1] >= 10
    assert not any(epoch.lli[epoch.codes == "1C"].any() for epoch in run.epochs[-4:])


def test_streams_that_follow_each_other_are_named(shared):
    l1, l5 = (
        Edited(wuhan(shared).open("l1", duration_s=6)),
        Edited(wuhan(shared).open("l5", skip_s=13, duration_s=6)),
    )
    with pytest.warns(
        DataWarning, match=r"does not overlap in time with L1: by the satellites it starts 13 s later"
    ):
        run = drive(shared, l1, l5)
    assert len(run.fixes) == 5 and not any(counts(run, "5"))


def test_the_result_does_not_depend_on_how_the_fft_rounds_or_on_the_threads(shared, monkeypatch):
    def pseudoranges_m(threads):
        monkeypatch.setattr(fft, "_local", threading.local())
        monkeypatch.setattr(searcher, "search", grid.search)  # not the remembered searches
        settings = ReceiverSettings(signals=("gps-l1ca", "galileo-e1"), threads=threads)
        run = receive(wuhan(shared).open("l1", duration_s=4), settings, wuhan(shared).navigation)
        return np.concatenate([epoch.pseudorange_m for epoch in run.epochs])

    usual_m, fftw = pseudoranges_m(2), fft._fftw()
    without_vectors = SimpleNamespace(
        empty_aligned=fftw.empty_aligned,
        FFTW=lambda *arguments: fftw.FFTW(*arguments[:-1], (*arguments[-1], "FFTW_UNALIGNED")),
    )
    monkeypatch.setattr(fft, "_fftw", lambda: without_vectors)
    assert len(usual_m) > 30 and np.abs(pseudoranges_m(1) - usual_m).max() < 1e-4


def test_the_first_systems_dopplers_spare_the_others_a_blind_search(shared):
    def first_step(late_s):
        source = wuhan(shared).open("l1", duration_s=0.5)
        source.info = replace(source.info, start_utc=source.info.start_utc + timedelta(seconds=late_s))
        receiver = Receiver(
            source, ReceiverSettings(signals=("gps-l1ca", "beidou-b1c")), wuhan(shared).navigation
        )
        found = {each.satellite for each in next(receiver.updates()).channels}
        return found, receiver._bands.first.scheduler.searcher.points

    (placed, placed_points), (blind, blind_points) = first_step(0), first_step(3600)
    assert {"C27", "C28", "C37", "C40"} <= blind <= placed and placed_points < 0.9 * blind_points
