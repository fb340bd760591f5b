import math

import numpy as np
import pytest

from gnssrx.core import InputError
from gnssrx.signals import GALILEO_E1, GPS_L1CA
from gnssrx.simulation import Emitter
from gnssrx.tracking import TrackingSettings, track
from gnssrx.tracking.tracker import Tracker
from tests.synthetic import detection_of, errors, quantised, source_of

RATE_HZ = 4e6
ACCELERATING = Emitter(GPS_L1CA.transmission(4), 48, 1000.0, 10.0, doppler_rate_hzps=30.0)


def second_order(phase, frequency, error, bandwidth_hz, interval_s):
    natural = bandwidth_hz / 0.53
    frequency += natural**2 * interval_s * error
    return phase + (math.sqrt(2) * natural * error + frequency) * interval_s, frequency


def third_order(phase, frequency, error, bandwidth_hz, interval_s, rate=0.0):
    natural = bandwidth_hz / 0.7845
    rate += natural**3 * interval_s * error
    frequency += (1.1 * natural**2 * error + rate) * interval_s
    return phase + (2.4 * natural * error + frequency) * interval_s, frequency, rate


def follow(emitters, duration_s, start_errors=(0.0, 0.0), **settings):
    detections = [detection_of(each, RATE_HZ, *start_errors) for each in emitters]
    source = source_of(emitters, RATE_HZ, duration_s, seed=5)
    return list(track(source, settings=TrackingSettings(**settings), detections=detections).values())


def test_a_second_order_filter_lags_as_the_textbook_says():
    [trace] = follow([ACCELERATING], 2.0, (20.0, 0.1), carrier_filter=second_order, adaptive=False)
    lag_cycles = trace.phase_error_cycles[trace.time_s > 1.2].mean()
    assert lag_cycles == pytest.approx(30.0 / (15.0 / 0.53) ** 2, rel=0.03)


def test_each_channel_keeps_its_own_further_values():
    emitters = [ACCELERATING, Emitter(GPS_L1CA.transmission(9), 48, -700.0, 300.0, doppler_rate_hzps=-30.0)]
    traces = follow(emitters, 2.0, carrier_filter=third_order, adaptive=False)
    for trace, emitter in zip(traces, emitters, strict=True):
        assert abs(errors(trace, emitter, after_s=1.4)[1].mean()) < 0.005


@pytest.mark.parametrize("signal", [GPS_L1CA, GALILEO_E1], ids=lambda signal: signal.name)
def test_a_code_filter_works_in_chips(signal):
    def biased(chips, rate, error_chips, bandwidth_hz, interval_s):
        return chips + 4 * bandwidth_hz * interval_s * (error_chips + 0.03), rate

    emitter = Emitter(signal.transmission(4), 48, 1000.0, 10.0)
    [trace] = follow([emitter], 1.0, code_filter=biased, dll_bandwidth_hz=2.0)
    assert errors(trace, emitter, after_s=0.5)[0].mean() == pytest.approx(0.03, abs=0.01)


def test_going_back_takes_the_filters_memory_back():
    tracker = Tracker(
        RATE_HZ, ACCELERATING.transmission.carrier_hz, TrackingSettings(carrier_filter=third_order)
    )
    tracker.start(detection_of(ACCELERATING, RATE_HZ))
    first, second = np.split(quantised([ACCELERATING], RATE_HZ, 0.256), 2)
    tracker.process(first)
    saved, [once] = tracker.save(), tracker.process(second)
    tracker.restore(saved)
    [again] = tracker.process(second)
    assert once.log["doppler_hz"].tolist() == again.log["doppler_hz"].tolist()


@pytest.mark.parametrize(
    ("function", "error", "words"),
    [
        (lambda *_: 1 / 0, ZeroDivisionError, "zero"),
        (lambda *_: None, InputError, "returned None"),
        (lambda phase, *_: (phase,), InputError, "next phase and the next frequency"),
        (lambda phase, *_: (phase, math.nan), InputError, "Check its units"),
        (lambda phase, frequency, *_: (phase, 2 * frequency), InputError, "Check its units"),
    ],
)
def test_a_fault_in_the_filter_reaches_its_author(function, error, words):
    with pytest.raises(error, match=words):
        follow([ACCELERATING], 0.1, carrier_filter=function)
