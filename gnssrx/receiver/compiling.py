"""Runs every kernel once on made-up data, so that a live capture never waits for the compiler."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from gnssrx.acquisition.detection import Detection
from gnssrx.acquisition.feed import SampleFeed
from gnssrx.acquisition.grid import Integration, search
from gnssrx.acquisition.refine import refine
from gnssrx.acquisition.searcher import Searcher
from gnssrx.acquisition.settings import AcquisitionSettings
from gnssrx.acquisition.window import Window
from gnssrx.core.frames import geodetic_to_ecef
from gnssrx.core.time import GpsTime
from gnssrx.correlation.comb import Comb, with_margins
from gnssrx.correlation.replica import GROUP
from gnssrx.navigation.antenna import IDEAL_CENTRE, Antenna
from gnssrx.navigation.messages.codecs import load_decoder_kernels
from gnssrx.navigation.orbits import satellite_states
from gnssrx.observables.base import BaseStation, RecordedBase
from gnssrx.peaks import paths
from gnssrx.pvt.estimator import Estimator
from gnssrx.pvt.registry import make_estimator
from gnssrx.pvt.settings import PvtSettings
from gnssrx.receiver.gaps.continuity import Continuity
from gnssrx.receiver.search.assistance import predict_sky
from gnssrx.sdr.sources import ArraySource
from gnssrx.signals.catalogue import GPS_L1CA
from gnssrx.signals.signal import Transmission
from gnssrx.tracking.settings import TrackingSettings
from gnssrx.tracking.tracker import Tracker

_RATE_HZ, _PERIODS = 2.048e6, 8
_TIME, _PLACE = GpsTime.from_week(2300, 0), (45, 0, 0)


def made_up_base() -> BaseStation:
    """It goes with the epochs that `compile_kernels` gives to an estimator."""
    from gnssrx.simulation.constellations import nominal_navigation
    from gnssrx.simulation.observations import ObservationSimulator

    simulator, place_m = (
        ObservationSimulator(nominal_navigation(_TIME, "GE"), seed=1),
        geodetic_to_ecef(*_PLACE),
    )
    epochs = [simulator.observe(_TIME + second, place_m).epoch for second in range(3)]
    return RecordedBase(epochs, place_m, Antenna("", {GPS_L1CA.carrier_hz: IDEAL_CENTRE}))


def with_made_up_orbits(settings: PvtSettings) -> PvtSettings:
    """Precise orbits of another day would leave the estimator no satellite, and its kernels unused."""
    if settings.precise_orbits is None:
        return settings
    from gnssrx.navigation.precise import PreciseOrbits
    from gnssrx.simulation.constellations import nominal_navigation

    times_s = np.arange(-3600.0, 3601.0, 900.0)
    tables = {
        name: np.column_stack([times_s, satellite_states(records[0], _TIME, times_s)[:, [0, 1, 2, 6]]])
        for name, records in nominal_navigation(_TIME, "GE").ephemerides.items()
    }
    return replace(settings, precise_orbits=PreciseOrbits(_TIME, tables))


def _search_and_track(window: Window, sent: Transmission) -> None:
    [peak] = search(window, [sent], (0.0, 0.0), Integration(1, 2), false_alarm=0.1)
    refine(window, peak)
    Searcher(AcquisitionSettings(false_alarm=0.5), threads=1).peaks(
        window, [sent], (0.0, 0.0), window.duration_s
    )
    tracker = Tracker(window.rate_hz, window.center_hz, TrackingSettings())
    if (channel := tracker.start(Detection(sent, 0.0, 0.0, 40.0))) is not None:
        tracker.aid(channel, np.arange(2.0), np.zeros(2))
    Continuity(tracker, decimation=1).begin(window.samples)()


def compile_kernels(transmissions: Sequence[Transmission], make_chosen: Callable[[], Estimator]) -> None:
    from gnssrx.receiver.vector.filter import SteeringFilter
    from gnssrx.sdr.conditioning.remedies import load_remedy_kernels

    load_remedy_kernels()
    noise = np.random.default_rng(0).normal(3, 10, (20_000, 2))
    for values in (noise, noise.astype(np.int8)):
        feed = SampleFeed(ArraySource(values, _RATE_HZ), GPS_L1CA.name)
        window = Window(next(feed.steps()).samples, feed.rate_hz, feed.center_hz)
    _search_and_track(window, feed.transmissions[0])
    for sent in {each.signal: each for each in transmissions if each.signal is not GPS_L1CA}.values():
        rate_hz = max(_RATE_HZ, 1.1 * sent.signal.half_bandwidth_hz)
        count = round(_PERIODS * sent.signal.period_s * rate_hz) // GROUP * GROUP
        _search_and_track(Window(np.resize(window.samples, (count, 2)), rate_hz, sent.carrier_hz), sent)
    load_decoder_kernels(transmissions)
    ones = np.ones(1000, dtype=np.int8)
    Comb(np.arange(3.0), len(ones), 0.5).correlate(
        window.samples, with_margins(ones), np.array([0.0, 2000.0]), np.zeros(2), ones[:1], 1
    )
    paths.load_kernel()
    compile_positioning(transmissions, make_chosen)
    SteeringFilter(_TIME, 0.0, geodetic_to_ecef(*_PLACE), np.zeros(4)).advance(1.0, is_blind=False)


def compile_positioning(transmissions: Sequence[Transmission], make_chosen: Callable[[], Estimator]) -> None:
    from gnssrx.simulation.constellations import nominal_navigation
    from gnssrx.simulation.observations import ObservationSimulator

    time, navigation = _TIME, nominal_navigation(_TIME, "GE")
    satellite_states(navigation.ephemerides["G01"][0], time, np.zeros(1))
    place_m = geodetic_to_ecef(*_PLACE)
    predict_sky(navigation, [GPS_L1CA.transmission(1)], time, place_m)
    simulator = ObservationSimulator(navigation)
    signals = {each.signal for each in transmissions}
    if any(each.system == "C" for each in signals):
        navigation.add(replace(navigation.klobuchar["G"], system="C"))
    if (
        len({each.system for each in signals}) < len(signals)
        or min(each.carrier_hz for each in signals) < 1.5e9
    ):
        simulator = ObservationSimulator(navigation, codes=dict.fromkeys("GE", ("1C", "5Q")))
    estimators = (make_estimator("ls"), make_chosen())
    for second in range(3):
        epoch = simulator.observe(time + second, place_m).epoch
        for estimator in estimators:
            estimator.update(epoch, navigation)
