"""The correlator, conditioning, the tracking loop and the search by themselves. Part of `scripts.benchmark`.

`python -m scripts.benchmark_kernels` gives only what depends on the width of the vectors. Put NUMBA_CPU_NAME=generic
before it for SSE2, and NUMBA_CPU_NAME=core2 NUMBA_CPU_FEATURES=+ssse3 for SSSE3.
"""

import time
from collections import deque
from collections.abc import Callable
from functools import lru_cache, partial
from pathlib import Path

import numba
import numpy as np

from gnssrx.acquisition import Detection
from gnssrx.acquisition.fft import fast_long_size, forward_plan, inverse_plan
from gnssrx.acquisition.grid import doppler_bins_hz, integration_for, search
from gnssrx.acquisition.window import Window, code_lanes
from gnssrx.core.constants import L1_HZ
from gnssrx.core.jit import kernel
from gnssrx.core.threads import share_out
from gnssrx.correlation.comb import Comb, with_margins
from gnssrx.correlation.correlator import correlate, oscillators
from gnssrx.correlation.records import aligned_records
from gnssrx.correlation.replica import CARRIER, CODE, GROUP, ChipStore, load_code, tune_carrier
from gnssrx.correlation.vectors import vector_bytes
from gnssrx.sdr import ArraySource, Conditioner
from gnssrx.sdr.formats import parse_format
from gnssrx.signals import GPS_L1CA
from gnssrx.signals.catalogue import defined_signal
from gnssrx.simulation import Emitter, synthesize
from gnssrx.tracking import TrackingSettings
from gnssrx.tracking.tracker import Tracker
from scripts.inner_loop import describe, inner_loop

PERIOD, REPEATS = 4000, 200


def best_s(work: Callable[[], object], runs: int = 7, threads: int = 1) -> float:
    """CPU time for one thread, which other programs disturb less, and wall time for more."""
    clock, times_s = time.thread_time if threads == 1 else time.perf_counter, []
    for _ in range(runs):
        start_s = clock()
        work()
        times_s.append(clock() - start_s)
    return min(times_s)


@numba.njit(fastmath=True)
def float32_loop(i, q, cosines, sines, code):
    """The plain vectorised way, at its best: the carrier and code tables are ready, and never refreshed."""
    total = np.float32(0)
    for _ in range(REPEATS):
        early_i = early_q = prompt_i = prompt_q = late_i = late_q = total * np.float32(1e-30)
        for k in range(len(i)):
            wiped_i, wiped_q = i[k] * cosines[k] + q[k] * sines[k], q[k] * cosines[k] - i[k] * sines[k]
            early_i, early_q = early_i + wiped_i * code[k + 2], early_q + wiped_q * code[k + 2]
            prompt_i, prompt_q = prompt_i + wiped_i * code[k + 1], prompt_q + wiped_q * code[k + 1]
            late_i, late_q = late_i + wiped_i * code[k], late_q + wiped_q * code[k]
        total = early_i + early_q + prompt_i + prompt_q + late_i + late_q
    return total


@kernel
def our_loop(samples, carriers, chips, codes):
    total = 0j
    for repeat in range(REPEATS):
        phases = oscillators(codes[0], repeat * 0.37, 1e-3, 0.1, codes[0].chips_per_sample)
        early, prompt, late, _ = correlate(
            samples, 0, len(samples) // GROUP, carriers[0], chips, codes[0], phases, 0
        )
        total += early + prompt + late
    return total


def bare_correlator() -> Callable[[], object]:
    samples = np.random.default_rng(0).integers(-60, 60, (PERIOD, 2), dtype=np.int8)
    carriers, codes = aligned_records(1, CARRIER), aligned_records(1, CODE)
    store = ChipStore()
    load_code(codes[0], store.add(1, GPS_L1CA.transmission(1).code), 1023, 1023 / PERIOD, 0.125)
    tune_carrier(carriers[0], 1e-3)
    return lambda: our_loop(samples, carriers, store.chips, codes)


def correlator() -> None:
    rng = np.random.default_rng(0)
    tables = [rng.standard_normal(PERIOD + 2 * (place == 4), np.float32) for place in range(5)]
    works = lambda: float32_loop(*tables), bare_correlator()
    plain_ns, our_ns = (
        np.min([list(map(best_s, works)) for _ in range(100)], axis=0) / (PERIOD * REPEATS) * 1e9
    )
    print(
        f"\nThree correlators, ns a sample: float32 {plain_ns:.3f}, ours {our_ns:.3f}, ratio {our_ns / plain_ns:.2f}"
    )
    print(describe(*inner_loop()))
    if (size := vector_bytes()) >= 32:
        # 16 samples need at least 8 multiplications of 32 bytes, and a core starts two of its vectors' size a cycle.
        cycles = 8 * 32 / size / 2 / GROUP
        print(
            f"The limit of {size}-byte vectors is {cycles} cycle a sample: "
            f"{cycles / clock_ghz():.3f} ns at {clock_ghz():.1f} GHz"
        )


def clock_ghz() -> float:
    rates = [line for line in Path("/proc/cpuinfo").read_text().splitlines() if line.startswith("cpu MHz")]
    return float(rates[0].partition(":")[2]) / 1e3


def by_width() -> None:
    """One thread's time for each sample that comes in."""
    correlator()
    rng, band_hz = np.random.default_rng(0), (L1_HZ - 1.1e6, L1_HZ + 1.1e6)
    noise = rng.normal(0, 20, (1 << 23, 2)).astype(np.int8)
    rows = {
        "Tracking one channel of GPS C/A at 4 Msps": min(
            tracking_ns("gps-l1ca", 4e6, 12, 1) for _ in range(3)
        ),
        "Tracking one channel of Galileo E1 at 4 Msps": min(
            tracking_ns("galileo-e1", 4e6, 12, 1) for _ in range(3)
        ),
        "Tracking one channel of GPS L5 at 12 Msps": min(
            tracking_ns("gps-l5", 12e6, 12, 1) for _ in range(3)
        ),
    }
    chips, edges = with_margins(GPS_L1CA.transmission(1).code), PERIOD * np.arange(21.0)
    comb = partial(
        Comb(np.linspace(-1, 1, 15), 1023, 1023 / PERIOD).correlate, noise, chips, edges, edges / 1e3
    )
    rows["A comb of 15 taps"] = best_s(partial(comb, np.ones(20, np.int8), 20), runs=200) / edges[-1] * 1e9
    for name in ("ci1", "ci4", "cu8", "ci16"):
        unpack = partial(parse_format(name).decode, noise[: 1 << 16].ravel().view(np.uint8))
        rows[f"Unpacking `{name}`"] = best_s(unpack, runs=200) / len(unpack()) * 1e9
    sources = {
        "Conditioning a dongle's samples, with DC": ArraySource(noise + np.int8(5), 2.4e6),
        "Conditioning 20 Msps down to 4": ArraySource(np.tile(noise, (4, 1)), 20e6),
        "Conditioning a real IF at 38.192 Msps": ArraySource(np.tile(noise.ravel(), 4), 38.192e6, 9.548e6),
    }
    for title, source in sources.items():
        time_s = best_s(lambda source=source: deque(Conditioner(source, band_hz, 1).blocks(), maxlen=0))
        rows[title] = time_s / source.info.sample_count * 1e9
    print("\n| One thread | ns a sample |\n|---|---|")
    for title, time_ns in rows.items():
        print(f"| {title} | {time_ns:.2f} |")


@lru_cache(maxsize=1)
def repeatable_samples(name: str, rate_hz: float, satellites: int) -> tuple[list[Emitter], np.ndarray]:
    """Half a second holds whole code periods and overlays."""
    signal = defined_signal(name)
    emitters = [Emitter(signal.transmission(1 + n), 47, 0.0, 0.0) for n in range(satellites)]
    values = synthesize(emitters, rate_hz, 0.5, center_hz=signal.carrier_hz).view(np.float32).reshape(-1, 2)
    return emitters, np.rint(values * (20 / values.std())).astype(np.int8)


def tracking_ns(name: str, rate_hz: float, channels: int, threads: int) -> float:
    """The time for each sample and channel, loops and Python included."""
    emitters, samples = repeatable_samples(name, rate_hz, min(channels, 12))
    tracker = Tracker(rate_hz, emitters[0].transmission.carrier_hz, TrackingSettings(), threads)
    for place in range(channels):
        tracker.start(Detection(emitters[place % len(emitters)].transmission, 0.0, 0.0, 47.0))
    time_s = best_s(lambda: tracker.process(samples), runs=30, threads=threads)
    assert len(tracker.channels) == channels
    return time_s / len(samples) / channels * 1e9


def bare_s(threads: int) -> float:
    """Correlators that share nothing. Their gain from a second thread is all that the computer has to give."""
    loop = bare_correlator()
    return best_s(lambda: share_out(lambda *_: [loop() for _ in range(320 // threads)], threads), 3, threads)


def tracking() -> None:
    print("\n| Tracking, ns a sample and channel | One thread | Two | Gain | Of bare correlators |")
    print("|---|---|---|---|---|")
    cases = [("gps-l1ca", *each) for each in ((2.048e6, 12), (4e6, 4), (4e6, 12), (4e6, 40), (20e6, 12))]
    for name, rate_hz, channels in [*cases, ("galileo-e1", 4e6, 28), ("gps-l5", 12e6, 21)]:
        turns = [[(tracking_ns(name, rate_hz, channels, n), bare_s(n)) for n in (1, 2)] for _ in range(10)]
        (one, bare_one), (two, bare_two) = np.min(turns, axis=0)
        title = f"{channels} {name} channels at {rate_hz / 1e6:g} Msps"
        print(f"| {title} | {one:.3f} | {two:.3f} | {one / two:.2f} | {bare_one / bare_two:.2f} |")


def cold_search() -> None:
    samples = np.random.default_rng(0).integers(-60, 60, (40_000, 2), dtype=np.int8)
    everyone = [GPS_L1CA.transmission(prn) for prn in GPS_L1CA.numbers]
    integration, span_hz = integration_for(everyone[0], 0.01), (-5000.0, 5000.0)

    def whole() -> None:
        code_lanes.cache_clear()
        search(Window(samples, 4e6, GPS_L1CA.carrier_hz), everyone, span_hz, integration, false_alarm=1e-6)

    forward, inverse = forward_plan(fast_long_size(3 * 4000 * integration.periods)), inverse_plan(16, 2048)
    rows = len(everyone) * integration.sums * len(doppler_bins_hz(everyone[0], integration, span_hz))

    def transforms() -> None:
        inverse.input_array[:] = forward.input_array[:] = 0
        for _ in range(integration.sums):
            forward.execute()
        for _ in range(rows // 16):
            inverse.execute()

    whole_s, transforms_s = np.min([[best_s(whole), best_s(transforms)] for _ in range(10)], axis=0)
    print(
        f"\n32 satellites in 10 ms at 4 Msps, one thread: {whole_s * 1e3:.1f} ms, "
        f"the same FFTs alone in FFTW {transforms_s * 1e3:.1f} ms, ratio {whole_s / transforms_s:.2f}\n"
    )


def kernels(_folder: Path | None = None) -> None:
    by_width()
    tracking()
    cold_search()


if __name__ == "__main__":
    by_width()
