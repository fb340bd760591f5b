"""Swept jammers are removed at little cost, move no code or phase, and leave clean samples as they are."""

from functools import cache

import numpy as np
import pytest

from gnssrx.sdr import ArraySource, Conditioner
from gnssrx.sdr.conditioning.cancellation import Cancellation
from gnssrx.sdr.conditioning.excision import Excision
from gnssrx.simulation import Chirp
from gnssrx.simulation.chirps import ChirpWave
from tests.sdr.test_jammers import chirp, complex_noise
from tests.sdr.test_levelling import RATE_HZ, as_int8, conditioned

COUNT = 1 << 17
TIME_S = np.arange(COUNT) / RATE_HZ
SHAPE = np.sinc(2 * np.fft.fftfreq(COUNT))


@cache
def signal():
    """With the spectrum of a code, and strong enough to be measured in so short a time."""
    return 0.45 * np.fft.ifft(np.fft.fft(complex_noise(COUNT / RATE_HZ, seed=5)) * SHAPE)


@cache
def clean():
    return signal() + complex_noise(COUNT / RATE_HZ)


def filtered(count=COUNT, middle_hz=31e3, rate_hz=RATE_HZ, **options):
    planes = np.zeros((2, count), dtype=np.float32)
    ChirpWave(Chirp(**options), middle_hz, (-rate_hz / 2, rate_hz / 2)).add(planes, 0, rate_hz)
    return (planes[0] + 1j * planes[1]) * np.float32(0.5**0.5)


def pairs(samples):
    return samples.astype(np.complex64).view(np.float32).reshape(-1, 2)


def joined(samples):
    return samples.astype(np.float32).view(np.complex64)[:, 0]


def measured(samples):
    """The signal's power over the noise's in dB, its phase in radians, and its delay in samples."""
    gain = np.vdot(signal(), samples) / np.vdot(signal(), signal())
    noise = np.mean(np.abs(np.fft.fft(samples - gain * signal()) * SHAPE) ** 2)
    early, prompt, late = (abs(np.vdot(np.roll(signal(), lag), samples)) for lag in (-1, 0, 1))
    return 10 * np.log10(abs(gain) ** 2 / noise), np.angle(gain), (late - early) / prompt


JAMMERS = {
    "across the band": (1.0, lambda: 10 * chirp(TIME_S, 2e6, 51.3e-6)),
    "the fastest": (1.5, lambda: 10 * chirp(TIME_S, 2e6, 5.1e-6)),
    "narrow and fast": (1.5, lambda: 10 * chirp(TIME_S, 0.2e6, 7.3e-6)),
    "pulses of one sample": (1.0, lambda: 10 * chirp(TIME_S, 30e6, 12.3e-6)),
    "on one side": (3.5, lambda: filtered(middle_hz=0.5e6, sweep_hz=0.8e6, period_s=90e-6)),
    "wide and filtered": (3.0, lambda: filtered(sweep_hz=-10e6, period_s=9e-6)),
    "triangle": (3.0, lambda: filtered(sweep_hz=3e6, period_s=60e-6, shape="triangle")),
    "slow and strong": (1.5, lambda: filtered(sweep_hz=1.5e6, period_s=0.05, level_db=40)),
    "in bursts of 20 ms": (
        2.0,
        lambda: filtered(sweep_hz=1.8e6, period_s=3e-5, pulse_s=0.02, pulse_period_s=0.05),
    ),
    "steady, in bursts": (1.5, lambda: 10 * chirp(TIME_S, 1e6, 13e-6) * (TIME_S % 0.045 < 0.025)),
    "with a wandering period": (4.0, lambda: 10 * chirp(TIME_S + 2e-6 * np.sin(900 * TIME_S), 1e6, 13e-6)),
    "two": (5.5, lambda: 10 * (chirp(TIME_S, 2e6, 51.3e-6) + chirp(TIME_S, 1.5e6, 133e-6))),
    "with a tone and DC": (5.5, lambda: 10 * chirp(TIME_S, 2e6, 80e-6) + 10 * np.exp(2e6j * TIME_S) + 1),
}


@pytest.mark.parametrize("name", JAMMERS)
def test_a_jammer_is_removed_at_little_cost_and_moves_neither_phase_nor_code(name):
    most_db, wave = JAMMERS[name]
    result = conditioned(pairs(jammed := clean() + wave()))
    ratio_db, phase, delay = measured(joined(result.samples))
    assert 0 < measured(clean())[0] - ratio_db < most_db
    assert abs(phase) < 0.03 and abs(delay) < 0.03
    [jammer] = result.report.jammers
    assert jammer.removed_db == pytest.approx(ratio_db - measured(jammed)[0], abs=3)
    assert [each.kind for each in result.findings] == ["interference"]


def test_excision_gives_back_what_lies_under_its_threshold():
    samples = clean()[:5000].astype(np.complex64)
    for length in (8, 1024):
        assert Excision(length, 1e9).apply(samples)[1024:-1300] == pytest.approx(
            samples[1024:-1300], abs=1e-4
        )


@pytest.mark.parametrize(("rate_hz", "if_hz"), [(16.368e6, 4.092e6), (3e6, 0.75e6)])
def test_a_jammer_is_removed_from_real_samples(rate_hz, if_hz):
    count, rng = 1 << 19, np.random.default_rng(0)
    marker = 0.04 * np.cos(2 * np.pi * (if_hz + 1e3) / rate_hz * np.arange(count))
    jammer = filtered(count, if_hz, rate_hz, sweep_hz=1.2e6, period_s=100e-6).real * 2**0.5

    def marker_db(samples):
        output = joined(conditioned(samples.astype(np.float32)[:, None], rate_hz, if_hz).samples)
        powers = np.abs(np.fft.fft(output)) ** 2
        return 10 * np.log10(np.sort(powers)[-3:].sum() / powers.mean())

    quiet = rng.standard_normal(count) + marker
    assert marker_db(quiet + jammer) == pytest.approx(marker_db(quiet) - 2, abs=2.5)


def test_only_the_time_of_a_jammer_is_touched_and_told_as_jammed():
    samples = complex_noise(0.6)
    samples += filtered(len(samples), start_s=0.15, duration_s=0.2, sweep_hz=1.8e6, period_s=30e-6)
    source = as_int8(8 * pairs(samples))
    conditioner = Conditioner(ArraySource(source, RATE_HZ), (1574.4e6, 1576.44e6))
    output = np.concatenate([block.samples for block in conditioner.blocks()])
    [span] = conditioner.take_jammed_spans()
    assert span == pytest.approx((0.15, 0.35), abs=0.001) and not conditioner.take_jammed_spans()
    assert {each.kind for each in conditioner.take_findings()} == {"interference"}
    for start_s, end_s in ((0.0, 0.14), (0.36, 0.6)):
        part = slice(round(start_s * RATE_HZ), round(end_s * RATE_HZ))
        assert np.abs(output[part] - source[part]).max() <= 1
    [excerpt] = conditioner.excerpts
    assert excerpt.before.std() > 8 * excerpt.after.std()


def test_a_second_jammer_and_a_dropout_are_followed():
    samples = complex_noise(0.4)
    samples += filtered(len(samples), sweep_hz=1.5e6, period_s=20e-6)
    samples += filtered(len(samples), start_s=0.1, sweep_hz=2e6, period_s=170e-6, level_db=25)
    samples[600_000:620_000] = 0
    output = conditioned(pairs(samples)).samples
    assert not output[600_000:620_000].any()
    for part in (slice(300_000, 590_000), slice(630_000, None)):
        after, noise = joined(output[part]), complex_noise(0.4)[part]
        assert abs(np.vdot(noise, after)) / np.linalg.norm(noise) / np.linalg.norm(after) > 0.4


@pytest.mark.parametrize(("period_s", "is_harmful"), [(1e-3, True), (0.02, False)])
def test_pulses_count_as_jamming_only_if_blanking_them_costs_signal(period_s, is_harmful):
    samples = complex_noise(0.3)
    samples += 10 * complex_noise(0.3, seed=1) * (np.arange(len(samples)) / RATE_HZ % period_s < 2e-4)
    conditioner = Conditioner(ArraySource(pairs(samples), RATE_HZ), (1574.4e6, 1576.44e6))
    assert list(conditioner.blocks()) and conditioner.report().jammers[0].removed_db > 2
    assert bool(conditioner.take_jammed_spans()) == is_harmful


def test_noise_that_once_had_one_bit_is_not_taken_for_a_jammer_of_constant_amplitude():
    coarse = 0.7 * np.sign(pairs(clean())) + 0.25 * pairs(complex_noise(COUNT / RATE_HZ, seed=7))
    source = as_int8(28 * coarse)
    assert np.array_equal(conditioned(source).samples, source)
    output = conditioned(coarse + pairs(10 * chirp(TIME_S, 8e6, 12.3e-6))).samples
    assert measured(joined(coarse))[0] - measured(joined(output))[0] < 1.5


def test_a_dropout_does_not_end_the_removal():
    time_s = np.arange(5 * COUNT) / RATE_HZ
    jammed = np.tile(clean(), 5) + 10 * chirp(time_s, 1.5e6, 9e-6)
    jammed[3 * COUNT // 2 : 7 * COUNT // 2] = 0
    result = conditioned(pairs(jammed))
    before, after = (result.samples[first:][: COUNT // 4].std() for first in (COUNT // 2, 7 * COUNT // 2))
    assert after == pytest.approx(before, rel=0.1)
    assert [each.kind for each in result.findings] == ["interference", "dropout"]


def test_bursts_of_noise_are_not_taken_for_a_sweep():
    bursts = clean() * np.where(np.arange(COUNT) % 12_000 < 1000, 8, 1)
    for samples, repeats in ((bursts, False), (clean() + 10 * chirp(TIME_S, 2e6, 51.3e-6), True)):
        samples = samples.astype(np.complex64)
        assert Cancellation.fit(samples, 8).repeats_in(samples) == repeats
