"""The search on every band, and at the edges of symbols and overlays."""

from dataclasses import replace

import numpy as np
import pytest

from gnssrx.acquisition import AcquisitionSettings, Detection, Prediction, acquire, textbook_search
from gnssrx.acquisition.choice import blind_cost, searched_signals
from gnssrx.acquisition.double_dwell import search_twice
from gnssrx.acquisition.grid import Integration, power_grid, steady_periods
from gnssrx.acquisition.searcher import Searcher, is_ghost
from gnssrx.acquisition.sift import sift_for, sifted_grid
from gnssrx.acquisition.window import Window
from gnssrx.core import InputError
from gnssrx.receiver.search.scheduler import Scheduler
from gnssrx.sdr import ArraySource
from gnssrx.signals.catalogue import defined_names, defined_signal
from gnssrx.simulation import Emitter, synthesize
from tests.synthetic import code_start_samples

L1_HZ, L5_HZ = 1575.42e6, 1176.45e6


def sent(name, number):
    return defined_signal(name).transmission(number)


def last_of(name):
    return sent(name, defined_signal(name).numbers[-7])


def rate_for(transmission):
    return (
        4.1e6
        if transmission.primary.subcarrier.is_boc
        else max(2.4e6, 1.21 * transmission.signal.half_bandwidth_hz)
    )


def window_of(samples, rate_hz, center_hz):
    pairs = 25 * np.c_[samples.real, samples.imag]
    return Window(pairs.round().clip(-127, 127).astype(np.int8), rate_hz, center_hz)


def assert_is(found, emitter, rate_hz, offset_hz=0.0):
    assert found.transmission is emitter.transmission
    assert found.doppler_hz == pytest.approx(emitter.doppler_hz + offset_hz, abs=5)
    chip_samples = rate_hz / emitter.transmission.signal.chip_rate_hz
    assert found.code_phase_samples == pytest.approx(
        code_start_samples(emitter, rate_hz), abs=0.15 * chip_samples
    )


@pytest.mark.parametrize("name", defined_names())
def test_every_signal_is_found_and_its_neighbour_is_not(name):
    transmission, signal = last_of(name), defined_signal(name)
    rate_hz, emitter = rate_for(transmission), Emitter(transmission, 45, 1234.0, 23_456.7)
    samples = synthesize(
        [emitter], rate_hz, max(0.03, 5 * signal.period_s), center_hz=transmission.carrier_hz
    )
    window, searcher = window_of(samples, rate_hz, transmission.carrier_hz), Searcher(AcquisitionSettings())
    wanted = [transmission, signal.transmission(transmission.number - 1)]
    [found] = searcher.confirm(window, searcher.peaks(window, wanted, (500, 2500), 0.02))
    assert_is(found, emitter, rate_hz)
    assert found.cn0_dbhz == pytest.approx(43.5, abs=2)  # these rates lose up to 2.5 dB


def flipping(transmission, start_periods):
    """A signal with one code, whose sign changes at every period, the worst that symbols or an overlay can do."""
    signal, rate_hz = transmission.signal, rate_for(transmission)
    steps = transmission.primary.shaped()
    periods = np.arange(round(5 * signal.period_s * rate_hz)) / (rate_hz * signal.period_s) - start_periods
    chips = steps[(periods % 1 * len(steps)).astype(int)] * (-1) ** (np.floor(periods) % 2)
    noise = np.random.default_rng(0).normal(0, 0.7, (len(chips), 2)) @ [1, 1j]
    return window_of(
        chips * np.sqrt(3000 / (rate_hz * signal.period_s)) + noise, rate_hz, transmission.carrier_hz
    )


@pytest.mark.parametrize("name", [name for name in defined_names() if steady_periods(last_of(name)) == 1])
def test_an_edge_in_the_middle_of_every_segment_costs_nothing(name):
    transmission = last_of(name)
    signal, sift = transmission.signal, sift_for(transmission.signal, 2 * transmission.signal.period_s)
    dopplers_hz = np.array([-0.5, 0, 0.5]) / signal.period_s
    windows = [flipping(transmission, start) for start in (0.0, 0.5)]
    best, worst = (sifted_grid(window, transmission, dopplers_hz, sift) for window in windows)
    assert np.unravel_index(worst.argmax(), worst.shape) == (1, worst.shape[1] // 2)
    assert 10 * np.log10(worst.max() / best.max()) > -0.7

    [best], [worst] = (
        search_twice(window, [transmission], (-1.0, 1.0), 4 * signal.period_s, false_alarm=1e-6)
        for window in windows
    )
    assert 10 * np.log10(worst.level / best.level) > -1
    assert abs(worst.doppler_hz) < 0.05 / signal.period_s
    assert worst.code_start_periods * signal.code_length == pytest.approx(signal.code_length / 2, abs=0.1)


def test_the_circular_textbook_search_loses_that_signal_and_the_padded_one_does_not():
    transmission = sent("sbas-l1", 36)
    window = flipping(transmission, 0.5)
    circular, padded = (
        textbook_search(
            window.samples @ [1, 1j], window.rate_hz, transmission, np.zeros(1), 4, zero_padded=each
        )[0]
        for each in (False, True)
    )
    assert padded.argmax() == len(padded) // 2 and circular[len(padded) // 2] < 0.01 * padded.max()
    with pytest.raises(InputError, match="fewer sums"):
        textbook_search(np.zeros(100, dtype=complex), window.rate_hz, transmission, np.zeros(1))


@pytest.mark.parametrize(
    ("name", "band_hz"),
    [
        ("gps-l1ca", (-1.024e6, 1.024e6)),
        ("sbas-l1", (-0.512e6, 0.512e6)),
        ("galileo-e1", (0.2653e6, 1.2893e6)),
    ],
)
def test_the_fast_searches_equal_the_textbook_one(name, band_hz):
    """Cell by cell, on samples that hold only the part of the spectrum that the fast one uses."""
    transmission, rate_hz, dopplers_hz = last_of(name), 10.24e6, np.array([900.0, 1000.0])
    duration_s = 4 * transmission.signal.period_s
    spectrum = np.fft.fft(synthesize([Emitter(transmission, 50, 1000.0, 300.4)], rate_hz, duration_s))
    frequencies_hz = np.fft.fftfreq(len(spectrum), 1 / rate_hz)
    window = window_of(
        np.fft.ifft(spectrum * (band_hz[0] < frequencies_hz) * (frequencies_hz < band_hz[1])), rate_hz, L1_HZ
    )
    if is_sifted := steady_periods(transmission) == 1:
        fast = sifted_grid(
            window, transmission, dopplers_hz, sift_for(transmission.signal, 0.75 * duration_s)
        )
    else:
        fast = power_grid(window, transmission, dopplers_hz, Integration(1, 3))
    plain = textbook_search(
        window.samples @ [1, 1j], rate_hz, transmission, dopplers_hz, 3, zero_padded=is_sifted
    )
    plain = plain[:, :: plain.shape[1] // fast.shape[1]] / plain.mean()
    assert fast.argmax() == plain.argmax() and fast.max() == pytest.approx(plain.max(), rel=0.1)
    is_noise = plain < 6
    assert np.corrcoef(fast[is_noise], plain[is_noise])[0, 1] > 0.95


def l5_sky(offset_hz=0.0, is_inverted=False, clock_hz=0.0):
    emitters = [
        Emitter(sent("qzss-l5", number), 46, clock_hz + hz, 777.7 * number)
        for number, hz in ((2, -1500), (3, 2100))
    ]
    samples = synthesize(emitters, 10.4e6, 0.15, center_hz=L5_HZ - offset_hz)
    return emitters, samples.conj() if is_inverted else samples


@pytest.mark.parametrize(("offset_hz", "is_inverted"), [(300, True), (-3000, False)])
def test_l5_alone_shows_an_inversion_and_the_tuners_offset(offset_hz, is_inverted):
    emitters, samples = l5_sky(offset_hz, is_inverted)
    result = acquire(
        ArraySource(samples, 10.4e6, center_hz=L5_HZ), "qzss-l5", AcquisitionSettings(total_s=0.02)
    )
    assert result.inverted == is_inverted and result.tuner_offset_hz == pytest.approx(offset_hz, abs=60)
    for found, emitter in zip(result.detections, emitters, strict=True):
        assert_is(found, emitter, 10.4e6, offset_hz)


def test_one_satellites_two_signals_are_no_ghosts_of_each_other():
    strong = Detection(sent("gps-l1ca", 4), 1000.0, 0.0, 55.0)
    assert is_ghost(Detection(sent("gps-l1c", 5), 1000.0, 0.0, 30.0), strong)
    assert not is_ghost(Detection(sent("gps-l1c", 4), 1000.0, 0.0, 30.0), strong)


def test_each_system_is_searched_by_its_cheapest_signal():
    names = ["gps-l1c", "gps-l1ca", "beidou-b1c", "beidou-b1i", "qzss-l1c"]
    searched = [signal.name for signal in searched_signals(map(last_of, names))]
    assert searched == ["gps-l1ca", "beidou-b1i", "beidou-b1c", "qzss-l1c"]
    for order in (
        ["gps-l1ca", "gps-l2c", "gps-l5"],
        ["galileo-e1", "galileo-e6", "galileo-e5a"],
        ["beidou-b1c", "beidou-b2a"],
    ):
        assert np.all(np.diff([blind_cost(defined_signal(name)) for name in order]) > 0)


def follow(samples, emitters):
    """An L5 band's searches in its first 12 s, while L1 has the same satellites: the time, the result, the cost."""
    family = [sent(name, number) for name in ("gps-l5", "qzss-l5") for number in defined_signal(name).numbers]
    scheduler = Scheduler(
        Searcher(AcquisitionSettings()), family, left_to_others={each.signal for each in family}
    )
    on_l1 = [
        Detection(sent("qzss-l1ca", each.transmission.number), each.doppler_hz * L1_HZ / L5_HZ, 0.0, 45.0)
        for each in emitters
    ]
    window = window_of(samples, 10.4e6, L5_HZ)
    whole_step = Window(np.resize(window.samples, (5_200_000, 2)), 10.4e6, L5_HZ)
    assert not scheduler.search(
        whole_step, 0.0, [], lambda _: Prediction()
    ).detections  # it waits for L1's loops
    for now_s in np.arange(0.5, 12, 0.5):
        if (found := scheduler.search(window, now_s, [], Prediction, on_l1)).detections:
            break
    return now_s, found, scheduler.searcher


@pytest.mark.parametrize(("offset_hz", "is_inverted"), [(2000, False), (0, True)])
def test_a_band_starts_from_the_satellites_of_another(offset_hz, is_inverted):
    emitters, samples = l5_sky(offset_hz, is_inverted)
    now_s, found, searcher = follow(samples, emitters)
    assert now_s == 0.5 and found.inverted == is_inverted and searcher.points < 60e6
    assert searcher.tuner_offset_hz == pytest.approx(offset_hz, abs=60)
    for each in found.detections:
        assert_is(each, emitters[each.transmission.number - 2], 10.4e6, offset_hz)


def test_a_band_with_a_clock_of_its_own_is_found_later():
    emitters, samples = l5_sky(clock_hz=30e3)
    now_s, found, _ = follow(samples, [replace(each, doppler_hz=each.doppler_hz - 30e3) for each in emitters])
    assert 2 < now_s < 6
    assert_is(found.detections[0], emitters[0], 10.4e6)


def test_an_empty_band_costs_less_than_one_search_of_its_gps():
    _, found, searcher = follow(synthesize([], 10.4e6, 0.07), l5_sky()[0])
    gps = [sent("gps-l5", number) for number in range(1, 33)]
    assert not found.detections and searcher.points < searcher.points_for(gps, (-5000, 5000), 0.06)


def test_noise_passes_no_more_often_than_is_allowed():
    alarms = []
    for signal in map(defined_signal, ("gps-l5", "beidou-b1c", "gps-l2c")):
        family, rate_hz = (
            [signal.transmission(number) for number in signal.numbers[:25]],
            rate_for(last_of(signal.name)),
        )
        span_hz, found = (-1 / signal.period_s, 1 / signal.period_s), 0
        for seed in range(2):
            window = window_of(
                synthesize([], rate_hz, 4 * signal.period_s, seed=seed), rate_hz, signal.carrier_hz
            )
            peaks = search_twice(window, family, span_hz, 2 * signal.period_s, false_alarm=0.4)
            found += sum(peak.is_detection for peak in peaks)
        alarms.append(found)
    assert 0 < max(alarms) <= 0.4 * 50


def test_an_empty_l1_gives_the_other_bands_time_before_it_searches_far():
    family, window = [sent("gps-l1ca", 1)], window_of(synthesize([], 2.048e6, 0.5), 2.048e6, L1_HZ)
    scheduler, points = Scheduler(Searcher(AcquisitionSettings()), family, has_other_bands=True), []
    for now_s in (0.0, 0.5, 1.0, 1.5, 2.0):
        scheduler.search(window, now_s, [], lambda _: Prediction())
        points.append(scheduler.searcher.points)
    assert 0 < points[0] == points[3] < points[4] / 20


@pytest.mark.parametrize(("is_sure", "swept"), [(False, {2, 3, 4}), (True, {2, 4})])
def test_from_the_first_fix_no_sweep_is_for_a_satellite_below_the_horizon(is_sure, swept):
    tracked, visible, hidden, _ = family = [sent("gps-l1ca", number) for number in (1, 2, 3, 4)]
    prediction = Prediction({tracked: 0.0, visible: 900.0}, frozenset([hidden]), is_sure=is_sure)
    searcher, known = Searcher(AcquisitionSettings()), [Detection(tracked, 0.0, 0.0, 38.0)]
    scheduler, window, asked = (
        Scheduler(searcher, family),
        window_of(np.zeros(200_000, complex), 2.048e6, L1_HZ),
        set(),
    )
    searcher.narrow([0.0])
    scheduler.start_with(known, 0.0, prediction)
    searcher.peaks = lambda _window, wanted, *_: asked.update(each.number for each in wanted) or []
    for now_s in range(10, 70, 10):
        scheduler.search(window, now_s, known, lambda _: prediction)
    assert asked == swept
