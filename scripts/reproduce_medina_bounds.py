"""Reproduce the tables of chapter 1 of Medina (2022) and his RTK thresholds, ours beside his.

    python -m scripts.reproduce_medina_bounds [--runs 1000]

His figures are Monte Carlo errors on a sky that he shows only as a picture; ours are the bound and the error
of our estimator, on the example sky. Exits with 1 if at 25 dB an error is over 10 % from its bound.
"""

import argparse
import time

import numpy as np

from gnssrx.bounds import EXAMPLE_SKY, signal_bound, sweep_snr, waveform_named

SNRS_DB = range(14, 28)

# Signal, rate in MHz; then his range (m), carrier (mm) and position (m) errors at 25 dB, and the SNRs (dB)
# at which his delay estimator and his RTK fix reach their bounds. None where he gives no figure.
THESIS = (
    ("gps-l1ca", 10, 2.20, 1.2, 3.30, 15, 26),
    ("gps-l1ca", 24, 1.57, 1.2, 2.36, 15, 23),
    ("gps-l5", 10, 0.51, 1.6, 1.00, 15, 19),
    ("gps-l5", 30, 0.41, 1.6, 0.63, 15, 18),
    ("galileo-e5", 60, 0.12, 1.6, 0.19, 16, 16),
    ("gps-l5+l2c", 75, 0.075, 1.7, 0.11, 21, None),
    ("galileo-e5a+e6b", 120, 0.042, 1.6, 0.055, None, None),
    ("galileo-e5+e6b", 132, 0.046, 1.7, 0.07, 24, None),
    ("beidou-b2a+b3a", 120, 0.054, 1.5, 0.065, None, None),
    ("beidou-b2+b3a", 125, 0.037, 1.6, 0.08, None, None),
)
TABLE_1_2_US = {"gps-l1ca": 1.023, "gps-l5": 0.1023, "galileo-e5": 0.0174}
TABLE_1_4_MM = {
    "gps-l1ca": (3.8, 2.7, 1.9, 1.2, 0.85),
    "gps-l5": (5.1, 3.6, 2.6, 1.6, 1.1),
    "galileo-e5": (5.0, 3.6, 2.5, 1.6, 1.1),
}


def first_zero_us(name):
    """Where the straight flank of the autocorrelation, just above zero, meets it."""
    replica = waveform_named(name).replica(491.04e6)
    correlation = np.fft.ifft(np.abs(np.fft.fft(replica.samples)) ** 2).real
    lag = np.argmax(correlation < 0.05 * correlation[0]) - 1
    return 1e6 * (lag + correlation[lag] / (correlation[lag - 1] - correlation[lag])) / replica.rate_hz


def threshold_db(ratios):
    """The SNR from which the error stays within 1.5 times its bound."""
    return SNRS_DB[0] + 1 + max((i for i, ratio in enumerate(ratios) if ratio > 1.5), default=-1)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    runs, start = parser.parse_args().runs, time.process_time()

    print("Table 1.2: first zero of the autocorrelation in microseconds, ours (his, which misprints 1/1.023)")
    for name, his in TABLE_1_2_US.items():
        print(f"{name:12}{first_zero_us(name):8.4f} ({his})")

    print("\nTable 1.4: carrier bound in mm at 15, 18, 21, 25 and 28 dB, ours (his)")
    for name, row in TABLE_1_4_MM.items():
        replica = waveform_named(name).replica(60e6)
        ours = (1e3 * signal_bound(replica, snr_db).carrier_sigma_m for snr_db in (15, 18, 21, 25, 28))
        print(f"{name:12}" + "".join(f"{a:7.2f} ({b:4})" for a, b in zip(ours, row, strict=True)))

    print(
        f"\nTables 1.3, 1.5 and 1.6 at 25 dB: our bound, our error in {runs} runs (his); thresholds, ours (his)"
    )
    print(
        f"{'':16}{'MHz':>4}{'range, m':>24}{'carrier, mm':>19}{'position, m':>22}{'delay, dB':>11}{'RTK, dB':>10}"
    )
    worst = 0.0
    for name, rate_mhz, range_m, carrier_mm, position_m, delay_db, rtk_db in THESIS:
        replica = waveform_named(name).replica(rate_mhz * 1e6)
        points = sweep_snr(replica, SNRS_DB, sky=EXAMPLE_SKY, rtk=True, runs=runs)
        at = points[SNRS_DB.index(25)]
        delay = threshold_db([point.range_rmse_m / point.range_sigma_m for point in points])
        rtk = threshold_db([point.rtk_errors.fixed_rmse_m / point.rtk.mixed_sigma_m for point in points])
        print(
            f"{name:16}{rate_mhz:4}{at.range_sigma_m:9.4f}{at.range_rmse_m:7.4f} ({range_m:5.3f})"
            f"{1e3 * at.carrier_sigma_m:8.2f}{1e3 * at.carrier_rmse_m:5.2f} ({carrier_mm})"
            f"{at.position_sigma_m:8.3f}{at.position_rmse_m:6.3f} ({position_m:5.3f})"
            f"{delay:6} ({delay_db or '-':>2}){rtk:5} ({rtk_db or '-':>2})",
            flush=True,
        )
        ratios = at.range_rmse_m / at.range_sigma_m, at.carrier_rmse_m / at.carrier_sigma_m
        worst = max(worst, *(abs(ratio - 1) for ratio in ratios))
    print(
        f"\nAt 25 dB the estimator is within {worst:.1%} of the bound. CPU time {time.process_time() - start:.0f} s."
    )
    return int(worst > 0.1)


if __name__ == "__main__":
    raise SystemExit(main())
