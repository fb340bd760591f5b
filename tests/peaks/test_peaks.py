"""Shapes and fits on bare signals, and the whole receiver on echoes that another generator made."""

from dataclasses import replace

import numpy as np
import pytest

from gnssrx.acquisition import acquire
from gnssrx.acquisition.feed import SampleFeed
from gnssrx.core.constants import L1_HZ, SPEED_OF_LIGHT_MPS
from gnssrx.formats import read_track
from gnssrx.observables import CarrierSmoother
from gnssrx.observables.echoes import EchoLog
from gnssrx.peaks.monitor import View
from gnssrx.peaks.paths import fit_paths
from gnssrx.peaks.reference import FilterModel, Sky
from gnssrx.peaks.screen import Screen
from gnssrx.peaks.shapes import FINE, Block, Code, Peak, Taps
from gnssrx.receiver import Receiver
from gnssrx.report import RunLog
from gnssrx.report.page import Page
from gnssrx.report.run_page import fill_run_page
from gnssrx.sdr import ArraySource, SourceOptions, open_source
from gnssrx.signals.catalogue import GPS_L1CA, defined_signal
from gnssrx.simulation import Echo, FrontEnd, Scene, Simulation, simulated_source
from gnssrx.simulation import Sky as SimulatedSky
from gnssrx.tracking import TrackingSettings
from gnssrx.tracking.tracker import Channel, Tracker
from tests.recordings import NO_TROPOSPHERE, Run, dongle_static

# Codes 7, 8 and 22 are those with a sidelobe one chip from the peak.
NUMBERS = 1, 2, 7, 8, 3, 4, 22


def made_up_peak(sent, taps, rng, echo=0.0, delay_steps=0.0, noise=0.003):
    """From the code's whole spectrum, behind a filter with a sloping gain and a curved phase."""
    code = np.repeat(sent.primary.shaped(), 16).astype(float)
    frequency = np.fft.fftfreq(len(code), 1 / 16)
    edge = frequency * taps.steps_per_sample / 0.42
    response = np.exp(0.5j * edge**2 + 0.1 * edge.clip(-2, 2)) / np.sqrt(1 + edge**12)
    spectrum = (
        np.abs(np.fft.fft(code)) ** 2 * response * (1 + echo * np.exp(-2j * np.pi * frequency * delay_steps))
    )
    near = np.abs(edge) < 2
    values = np.exp(2j * np.pi * np.outer(taps.places / FINE, frequency[near])) @ spectrum[near]
    values /= values[taps.prompt]
    white = rng.normal(0, noise / np.sqrt(2), (len(values), 2)) @ [1, 1j]
    values += np.linalg.cholesky(taps.noise_covariance + 1e-9 * np.eye(len(values))) @ white
    return Peak(values / values[taps.prompt], noise**2, 45.0, 0, 1)


def views_of(signal, rate_hz, echoes):
    """The first satellites have these echoes. Every replica lies on the direct path."""
    rng, sent = np.random.default_rng(0), [signal.transmission(number) for number in NUMBERS]
    taps, codes = Taps(sent[0], rate_hz), [Code(each) for each in sent]
    echoes = [*echoes, *[()] * len(sent)]
    peaks = [made_up_peak(each, taps, rng, *echo) for each, echo in zip(sent, echoes, strict=False)]
    sky = Sky(FilterModel(taps), codes, peaks)
    reference = sky.learn(None)
    nats = np.zeros(len(peaks)) if reference is None else sky.distortion_nats(reference)
    return [
        View(None, code, taps, peak, reference, own, 45.0, 45.0)
        for code, peak, own in zip(codes, peaks, nats, strict=True)
    ]


@pytest.mark.parametrize(("name", "rate_hz"), [("gps-l1ca", 2.4e6), ("gps-l1ca", 10e6), ("galileo-e1", 6e6)])
def test_behind_an_unknown_filter_only_the_peaks_with_echoes_are_distorted(name, rate_hz):
    views = views_of(defined_signal(name), rate_hz, [(0.5, 0.5), (-0.5, 0.2), (0.3j, 0.8)])
    assert views[0].reference.witnesses == 4
    assert all(view.distortion_nats > 20 for view in views[:3])
    assert all(view.distortion_nats < 1.5 for view in views[3:])
    for view, delay_steps in zip(views, (0.5, 0.2, 0.8), strict=False):
        paths = fit_paths(view)
        assert abs(paths.direct_m) < 3 * paths.sigma_m < 30
        assert paths.echo_m == pytest.approx(delay_steps * view.taps.step_m, abs=25)


def test_a_narrow_band_leaves_a_wider_sigma():
    narrow, wide = (fit_paths(views_of(GPS_L1CA, rate_hz, [(0.6, 0.2)])[0]) for rate_hz in (2.048e6, 10e6))
    assert wide.sigma_m < 3 < narrow.sigma_m


def test_nothing_is_learnt_where_no_three_peaks_agree():
    echoes = [(0.5 * 1j**turn, 0.3 + 0.15 * turn) for turn in range(5)]
    assert views_of(GPS_L1CA, 4e6, echoes)[0].reference is None


def test_a_real_filter_is_not_taken_for_echoes(shared):
    path = shared / "recordings/off-air/pocketsdr/L1_20211202_084700_4MHz_IQ.bin"
    options = SourceOptions(format="ci8", rate_hz=4e6, invert=True)
    feed = SampleFeed(open_source(path, options), GPS_L1CA.name)
    tracker, samples = Tracker(feed.rate_hz, feed.center_hz, TrackingSettings()), next(feed.steps()).samples
    for detection in acquire(open_source(path, options), GPS_L1CA.name).detections:
        tracker.start(detection)
    outputs, taps = tracker.process(samples), Taps(GPS_L1CA.transmission(1), feed.rate_hz)
    codes, peaks = [], []
    for output in outputs:
        code = Code(output.channel.transmission)
        if (peak := taps.measure(Block(samples, 0, feed.center_hz, 0.0), output, code, 0.3)) is not None:
            codes, peaks = [*codes, code], [*peaks, peak]
    sky = Sky(FilterModel(taps), codes, peaks)
    reference = sky.learn(None)
    assert len(peaks) >= 8 and reference.witnesses >= 4 and sky.distortion_nats(reference).max() < 1.5


def test_the_loop_s_own_taps_single_out_an_echo_whatever_the_code_s_sidelobes():
    views = views_of(GPS_L1CA, 2.4e6, [])
    taps, reference = views[0].taps, views[0].reference
    codes = {Channel(GPS_L1CA.transmission(1), slot): view.code for slot, view in enumerate(views)}
    places = round(taps.spacing_steps / 2 * FINE) * np.array([-1, 0, 1])
    clean = np.array([reference.shape(code.autocorrelation, places) for code in codes.values()])
    echoed = clean.copy()
    echoed[1] += 0.2j * reference.shape(views[1].code.autocorrelation, places - FINE // 4)
    screen, flanks, found = Screen(taps), np.zeros_like(clean), []
    for shapes in [clean] * 18 + [echoed]:
        flanks = flanks + 1e5 * shapes / shapes[:, 1:2]
        found.append([each.slot for each in screen.check(flanks, codes, reference)])
    assert found == [[]] * 18 + [[1]]


def test_a_clean_sky_gets_one_glance(shared, monkeypatch):
    measure, looks = Taps.measure, []
    monkeypatch.setattr(Taps, "measure", lambda *arguments: looks.append(1) or measure(*arguments))
    recording = dongle_static(shared)
    run = recording.receive(ArraySource(recording.pairs(10), recording.rate_hz))
    assert len(looks) == 12 and "multipath" not in run.events


@pytest.mark.parametrize(
    ("rate_hz", "is_complex", "factors"),
    [(10e6, True, [2, 1, 1]), (20e6, True, [5, 2, 1]), (50e6, True, [12, 12, 2]), (12e6, False, [3, 3, 2])],
)
def test_side_lobes_are_kept_where_they_cost_little(rate_hz, is_complex, factors):
    source = ArraySource(np.zeros((16, 1 + is_complex)), rate_hz, center_hz=L1_HZ - 3e6 * (not is_complex))
    feeds = [SampleFeed(source, GPS_L1CA.name, side_lobes=each) for each in ("none", "near", "all")]
    assert [each.conditioner.decimation for each in feeds] == factors


@pytest.mark.slow
def test_at_10_msps_the_shortest_harmful_echoes_are_corrected():
    """Uncorrected, they cost 8 and 6 m. A third of the plain envelope is 6.7 m."""
    sky = SimulatedSky(cn0_dbhz=45, horizon_loss_db=0)
    scene = Scene(duration_s=8, sky=sky, front_end=FrontEnd(rate_hz=10e6), seed=5)
    echoes = tuple(
        Echo(satellite=name, delay_m=cycles * SPEED_OF_LIGHT_MPS / L1_HZ, loss_db=6)
        for name, cycles in zip(Simulation(scene).satellites, (47.5, 95), strict=False)
    )
    simulation = Simulation(replace(scene, echoes=echoes))
    last = Run(Receiver(simulated_source(simulation), navigation=simulation.navigation)).epochs[-1]
    truth = simulation.true_epoch(last.time)
    errors_m = last.pseudorange_m - truth.pseudorange_m[np.isin(truth.satellites, last.satellites)]
    assert last.satellites[last.multipath_sigma_m > 0].tolist() == [each.satellite for each in echoes]
    assert np.abs(errors_m - np.median(errors_m)).max() < 4


def test_a_later_note_replaces_what_it_covers():
    log = EchoLog()
    for since, bias_m in (10, 1.0), (20, 2.0), (30, 3.0), (20, 4.0):
        log.note(since, bias_m, 5.0)
    assert [log.at(sample)[0] for sample in (5, 15, 25, 35)] == [0, 1, 4, 4]
    log.forget_before(25)
    assert log.at(25) == (4.0, 5.0)


@pytest.fixture(scope="module")
def echoes(shared):
    source = open_source(shared / "cases/samples/echoes.ci1", SourceOptions(format="ci1", rate_hz=2.048e6))
    receiver = Receiver(source, NO_TROPOSPHERE, dongle_static(shared).navigation)
    return receiver, Run(receiver)


def test_echoes_in_a_narrow_band_are_corrected_covered_and_alerted(shared, echoes):
    _, run = echoes
    errors_m = np.linalg.norm(run.errors_m(read_track(shared / "cases/samples/echoes.truth.csv")), axis=1)
    assert len(errors_m) == 22 and np.sqrt(np.mean(errors_m**2)) < 63 / 3
    assert all(errors_m < [2 * np.sqrt(fix.position_covariance_m2.trace()) for fix in run.fixes])
    assert all("multipath" in fix.alerts for fix in run.fixes) and "multipath" in run.events
    last = run.epochs[-1]
    assert last.satellites[last.multipath_sigma_m > 0].tolist() == ["G03", "G10", "G14", "G27", "G32"]


def test_the_report_draws_the_peaks_and_lists_the_echoes(echoes):
    receiver, run = echoes
    log, page = RunLog(receiver), Page("")
    for update in run.updates:
        log.add(update)
    fill_run_page(page, log)
    peaks, table = page.sections["Tracking"][-2:]
    assert len({layer.cell for layer in peaks.plot.panels[0].layers}) == 11
    assert [row[0] for row in table.rows[1:]] == ["G03", "G10", "G14", "G27", "G32"]


def test_smoothing_forgets_an_echo_that_had_not_been_noticed_and_keeps_its_sigma(echoes):
    first = replace(echoes[1].epochs[5], multipath_sigma_m=None)
    sigma_m, smoother = np.eye(len(first))[0], CarrierSmoother()
    smoother.smooth(first)
    for second, (change_m, own_m) in enumerate([(-20, 8), (-20, 4)], 1):
        epoch = replace(
            first,
            time=first.time + second,
            pseudorange_m=first.pseudorange_m + change_m * sigma_m,
            multipath_sigma_m=own_m * sigma_m,
        )
        smoothed = smoother.smooth(epoch)
    assert smoothed.pseudorange_m == pytest.approx(epoch.pseudorange_m, abs=1e-6)
    assert smoothed.multipath_sigma_m == pytest.approx(6 * sigma_m)
    assert first.joined(smoothed.select([0])).multipath_sigma_m.tolist() == [0] * len(first) + [6]


def test_an_echo_that_comes_moves_and_goes_is_followed():
    scene = Scene(duration_s=15, sky=SimulatedSky(elevation_mask_deg=25), front_end=FrontEnd(rate_hz=2.4e6))
    name = Simulation(scene).satellites[0]
    echo = Echo(satellite=name, start_s=3, duration_s=6, delay_m=150, delay_rate_mps=-4)
    simulation = Simulation(replace(scene, echoes=(echo,)))
    receiver = Receiver(simulated_source(simulation), navigation=simulation.navigation)
    run = Run(receiver)
    doubted = [epoch.time - scene.start for epoch in run.epochs if epoch.multipath_sigma_m is not None]
    assert doubted[0] < 5.5 and 8.5 < doubted[-1] < 13.5
    [paths] = [each.paths for each in receiver._peaks.values() if each.paths]
    assert paths.sigma_m > 5 and np.isnan(paths.echo_m)  # it turns at 21 Hz, so only its flutter shows
