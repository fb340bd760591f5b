import os
import subprocess
import sys

import numpy as np
import pytest

from gnssrx.core.machine_code import processor_features
from gnssrx.correlation import correlator
from gnssrx.correlation.instructions import instruction_set
from gnssrx.correlation.open_loop import correlate_periods
from gnssrx.correlation.records import aligned_records
from gnssrx.correlation.replica import (
    CARRIER,
    CARRIER_AMPLITUDE,
    CODE,
    ChipStore,
    load_code,
    tune_carrier,
)
from gnssrx.signals.catalogue import BEIDOU_B1I, GALILEO_E1, GPS_L1CA


def replica(transmission, rate_hz, start, count, early_chips=0.0):
    signal, chips = transmission.signal, transmission.shaped(transmission.code)
    phase = (np.arange(count) - start) / rate_hz * signal.chip_rate_hz + early_chips
    return chips[np.floor(phase * len(signal.subcarrier)).astype(int) % len(chips)]


def as_int8(values):
    return np.stack([values.real, values.imag], axis=1).round().astype(np.int8)


@pytest.mark.parametrize(
    ("signal", "rate_hz"),
    [(GPS_L1CA, 2.048e6), (GPS_L1CA, 38.192e6), (GALILEO_E1, 2.048e6), (BEIDOU_B1I, 5e6)],
)
def test_sums_equal_the_numpy_twin(signal, rate_hz):
    transmission, start, frequency_hz = signal.transmission(7), 160.3, -0.31 * rate_hz
    period = round(rate_hz * signal.period_s)
    count = period + 400
    carrier = np.exp(2j * np.pi * frequency_hz / rate_hz * np.arange(count))
    samples = as_int8(
        120
        * np.exp(0.7j)
        * carrier
        * replica(transmission, rate_hz, start + 0.1 * rate_hz / signal.chip_rate_hz, count)
    )

    sums = correlate_periods(
        samples, rate_hz, transmission, frequency_hz=frequency_hz, code_start_samples=start
    )

    wiped = (samples[:, 0] + 1j * samples[:, 1]) * carrier.conj()
    twin = [
        (wiped * replica(transmission, rate_hz, start, count, tap))[160 : 160 + period].sum()
        for tap in (0.25, 0, -0.25)
    ]
    np.testing.assert_allclose(sums[0, 0] / CARRIER_AMPLITUDE, twin, atol=0.012 * 120 * period)


@pytest.mark.parametrize("groups", [1, 299, 300])
@pytest.mark.parametrize("chips_per_sample", [0.25, 0.76, 0.77, 1.2])  # one window of chips, and two
@pytest.mark.parametrize("extreme", [False, True])
def test_vector_and_portable_code_agree_to_the_bit(extreme, chips_per_sample, groups):
    rng = np.random.default_rng(1)
    samples = rng.integers(-128, 128, (16 * 300, 2), dtype=np.int8)
    chips = GALILEO_E1.transmission(1).shaped(GALILEO_E1.transmission(1).code)
    chips[rng.random(len(chips)) < 0.2] = 0  # as in a code that shares its time with another
    frequency = 0.123
    if extreme:  # every product at its largest, all of one sign
        samples[:], chips, frequency = -128, np.ones_like(chips), 0.0
    carrier, code = aligned_records(1, CARRIER)[0], aligned_records(1, CODE)[0]
    store = ChipStore()
    load_code(code, store.add(1, chips), len(chips), chips_per_sample, 1.5)
    tune_carrier(carrier, frequency)
    phases = correlator.oscillators(code, 0.125, frequency, -9.5, chips_per_sample + 1e-4)

    taps = correlator.correlate(samples, 0, groups, carrier, store.chips, code, phases, 0)
    with_data = correlator.correlate(samples, 0, groups, carrier, store.chips, code, phases, 0, 1001)

    plain = correlator.sum_groups_portable(
        samples, 0, groups, carrier, *phases[:2], store.chips, code, *phases[2:], 1001
    )
    assert [part for tap in with_data for part in (tap.real, tap.imag)] == list(plain)
    assert taps == (*with_data[:3], 0j)
    moved = (*phases[:2], phases[2] + (1001 << 32), phases[3])
    assert with_data[3] == correlator.correlate(samples, 0, groups, carrier, store.chips, code, moved, 0)[1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "processor", "feature"),
    [("SSE2", "generic", "+sse2"), ("SSSE3", "core2", "+ssse3"), ("AVX2", "haswell", "+avx2")],
)
def test_older_processors_get_their_own_vectors_which_agree_too(name, processor, feature):
    if feature not in processor_features().split(",") or instruction_set().name == name:
        pytest.skip("this processor cannot stand in for that one, or is that one")
    older = {
        "NUMBA_CPU_NAME": processor,
        "NUMBA_CPU_FEATURES": feature,
        "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1",
    }
    program = (
        "import sys, pytest; from gnssrx.correlation.instructions import instruction_set;"
        f"assert instruction_set().name == {name!r}; sys.exit(pytest.main(sys.argv[1:]))"
    )
    command = [sys.executable, "-c", program, "-q", "--noconftest", __file__, "-k", "to_the_bit"]
    result = subprocess.run(command, env=os.environ | older, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


def test_code_phase_is_not_rounded_to_samples():
    transmission, rate_hz = GPS_L1CA.transmission(3), 2.6e6
    samples = as_int8(100.0 * replica(transmission, rate_hz, 50.0, 30_000) + 0j)
    starts = 50 + np.linspace(-0.4, 0.4, 9)
    sums = np.array(
        [
            correlate_periods(samples, rate_hz, transmission, frequency_hz=0, code_start_samples=start).sum(
                axis=(0, 1)
            )
            for start in starts
        ]
    )
    peak = sums[4, 1].real
    np.testing.assert_allclose(
        (sums[:, 0] - sums[:, 2]).real / peak / 2, (starts - 50) * 1.023e6 / rate_hz, atol=0.005
    )
