"""Cold starts on signals that the quick search cannot find."""

import sys

import numpy as np
import pytest

from gnssrx.acquisition import AcquisitionSettings
from gnssrx.acquisition.cold_start import Prediction
from gnssrx.acquisition.grid import Integration, Peak
from gnssrx.acquisition.long_dwell import LongDwell
from gnssrx.acquisition.searcher import Searcher
from gnssrx.acquisition.window import Window
from gnssrx.receiver import ReceiverSettings
from gnssrx.receiver.search.weak_search import WeakSearch
from gnssrx.sdr import ArraySource
from gnssrx.signals.catalogue import GPS_L1CA
from gnssrx.simulation import Emitter, FrontEnd, Scene, Simulation, Sky, simulated_sources
from gnssrx.tracking.synchronisation import find_symbol_start
from scripts.impairments import Impaired, Trouble
from tests.receiver.test_vector import assert_covered
from tests.recordings import NO_TROPOSPHERE, dongle_static, receive
from tests.synthetic import code_start_samples, detection_of, quantised

RATE_HZ = 2.048e6
FAMILY = [GPS_L1CA.transmission(number) for number in (3, 7, 19)]


def window_of(*emitters, seed=0):
    return Window(quantised(emitters, RATE_HZ, 0.5, seed=seed), RATE_HZ, GPS_L1CA.carrier_hz)


def emitter(place, cn0_dbhz, doppler_hz, **more):
    return Emitter(FAMILY[place], cn0_dbhz=cn0_dbhz, doppler_hz=doppler_hz, code_phase_chips=321.4, **more)


def nothing_known(_found):
    return Prediction()


def search_of(max_clock_ppm=0, is_live=False):
    return WeakSearch(Searcher(AcquisitionSettings(max_clock_ppm=max_clock_ppm), 1), FAMILY, 0.0, is_live)


def test_a_long_dwell_measures_an_accelerating_signal_from_a_coarse_cell():
    sent = emitter(0, 26, 2210, doppler_rate_hzps=-15)
    window, start = window_of(sent), code_start_samples(sent, RATE_HZ)

    def dwell(samples_off):
        cell = Peak(FAMILY[0], Integration(10, 6), 2250.0, (start + samples_off) / 2048, 4.0, 4.0)
        return LongDwell(window, cell, 2250.0, 2250.0)

    assert dwell(0.5).passes(1e-6, 1e4) and not dwell(40).passes(1e-6, 1e4)
    found, _ = dwell(0.5).refined()
    assert found.doppler_hz == pytest.approx(2210, abs=1.5)
    assert found.code_phase_samples == pytest.approx(start, abs=0.25)
    assert found.cn0_dbhz == pytest.approx(25, abs=1.5)


@pytest.mark.parametrize("is_inverted", [False, True])
def test_weak_satellites_are_found_either_way_up(is_inverted):
    window = window_of(emitter(0, 27, 2900), emitter(2, 27, -1300))
    found = search_of().step(
        window.mirrored_at(window.center_hz) if is_inverted else window, 1.0, [], nothing_known
    )
    assert found.inverted == is_inverted
    dopplers_hz = {each.satellite: each.doppler_hz for each in found.detections}
    assert dopplers_hz == pytest.approx({"G03": 2900, "G19": -1300}, abs=2)


def test_the_cross_correlations_of_a_strong_satellite_are_not_taken_for_weak_ones():
    strong = emitter(1, 55, 1000)
    window, search = window_of(strong), search_of()
    assert not search_of().step(window, 1.0, [detection_of(strong, RATE_HZ)], nothing_known).detections
    search._family = [FAMILY[0], FAMILY[2]]  # now the strong one is not even known
    assert not search.step(window, 1.0, [], nothing_known).detections


def test_a_window_that_is_mostly_a_dropout_raises_no_false_alarm():
    window = window_of(emitter(0, 0, 0))
    window.samples[len(window.samples) // 8 :] = 0
    cells = [Peak(FAMILY[0], Integration(10, 6), 0.0, start, 4.0, 4.0) for start in np.arange(0, 1, 0.05)]
    assert not any(LongDwell(window, cell, 0.0, 0.0).passes(1e-3, 1e4) for cell in cells)


def test_noise_gives_nothing_and_a_live_stream_only_a_little_work_at_each_step():
    window, search, spent = window_of(emitter(0, 0, 0)), search_of(max_clock_ppm=20, is_live=True), []
    for step in range(20):
        before = search._grid.points
        assert not search.step(window, step / 2, [], nothing_known).detections
        spent.append(search._grid.points - before)
    assert 50e6 < max(spent) < 125e6 and spent[2] > 0 and not any(spent[10:])


def test_a_weak_signal_that_was_lost_is_sought_again_between_the_rounds():
    sent, search = emitter(0, 26, 2900), search_of()
    window = window_of(sent)
    search._round_due_s, search._searcher.span_hz = 100.0, (-5e3, 5e3)
    assert not search.step(window, 1.0, [detection_of(sent, RATE_HZ)], nothing_known).detections
    assert [each.satellite for each in search.step(window, 3.0, [], nothing_known).detections] == ["G03"]
    assert not search.step(window, 40.0, [], nothing_known).detections


def test_bit_edges_show_in_a_weak_message_with_few_changes_of_sign():
    rng, found = np.random.default_rng(1), []
    for changes in (16, 0):
        for _ in range(20):
            bits = np.cumprod(np.where(rng.permutation(200) < changes, -1, 1))
            noise = rng.standard_normal((4000, 2)) @ [1, 1j] / 2**0.5
            prompts = np.roll(np.repeat(bits, 20), 7)[10:] * 0.45**0.5 * 1j + noise[10:]
            found.append(find_symbol_start(prompts, np.ones(20, dtype=np.int8), 1.0))
    assert found[:20].count(17) >= 16 and set(found[:20]) <= {17, None} and found[20:] == [None] * 20


def test_a_clear_sky_does_not_even_load_the_weak_search(shared, monkeypatch):
    monkeypatch.setitem(sys.modules, "gnssrx.receiver.search.weak_search", None)
    dongle = dongle_static(shared)
    assert len(dongle.receive(ArraySource(dongle.pairs(2.0), dongle.rate_hz)).cn0_dbhz) >= 10


@pytest.mark.slow
def test_a_cold_start_at_27_dbhz_reads_the_ephemerides_with_default_settings():
    sky = Sky(cn0_dbhz=27, horizon_loss_db=0, elevation_mask_deg=10)
    simulation = Simulation(Scene(duration_s=23, sky=sky, front_end=FrontEnd(rate_hz=RATE_HZ, clock_ppm=1)))
    run = receive(simulated_sources(simulation), ReceiverSettings())
    assert set(run.cn0_dbhz) == set(simulation.satellites) and len(run.fixes) >= 19
    assert_covered(run, simulation.truth(), 100)


@pytest.mark.slow
def test_a_dongle_under_added_noise_starts_cold(shared):
    """Its crystal is 24 ppm off, and its satellites are left with 19 to 29 dB-Hz."""
    dongle = dongle_static(shared)
    source = Impaired(ArraySource(dongle.pairs(26), dongle.rate_hz), [Trouble("fade", 0, 16.5, 26)])
    run = receive(source, NO_TROPOSPHERE)
    assert max(run.cn0_dbhz.values()) < 30 and len(run.fixes) >= 20
    assert_covered(run, dongle.truth, 150)
    assert np.linalg.norm(run.errors_m(dongle.truth)[-1]) < 20
