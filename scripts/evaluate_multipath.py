"""The figures of docs/results/multipath.md: python -m scripts.evaluate_multipath [envelope] [sky] [clean]

`envelope` gives one satellite after another an echo at half the amplitude, in phase and against it.
`sky` gives a third of the satellites random echoes that move. `clean` has none, behind many front ends.
"""

import argparse
from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from gnssrx.core.arrays import Floats
from gnssrx.core.constants import L1_HZ, SPEED_OF_LIGHT_MPS
from gnssrx.core.fix import Fix
from gnssrx.receiver import Receiver, ReceiverSettings
from gnssrx.sdr import ArraySource
from gnssrx.simulation import Echo, FrontEnd, Motion, Scene, Simulation, Sky, simulated_source

_WAVELENGTH_M = SPEED_OF_LIGHT_MPS / L1_HZ
_DELAYS_M = 5, 7, 10, 13, 16, 20, 30, 60, 150, 220, 290, 330
_SETTLED_EPOCHS = 3
_PLAIN, _DEFAULT = ReceiverSettings(multipath=False), ReceiverSettings()


class Outcome(NamedTuple):
    errors_m: dict[str, Floats]
    """Of each satellite's pseudoranges, against the mean of those without an echo."""
    sigmas_m: dict[str, Floats]
    fixes: list[Fix]


def receive(scene: Scene, choices: Sequence[ReceiverSettings] = (_PLAIN, _DEFAULT)) -> list[Outcome]:
    """The same samples with each of the settings."""
    simulation, outcomes = Simulation(scene), []
    source, echoed = simulated_source(simulation), {each.satellite for each in scene.echoes}
    samples = np.concatenate([block.samples.copy() for block in source.blocks()])
    for choice in choices:
        settings = replace(choice, signals=scene.signals)
        array = ArraySource(samples, source.info.rate_hz)
        array.info = source.info
        updates = list(Receiver(array, settings, simulation.navigation).updates())
        errors_m: dict[str, list[float]] = {}
        sigmas_m: dict[str, list[float]] = {}
        for epoch in [epoch for update in updates for epoch in update.observations][_SETTLED_EPOCHS:]:
            truth, names = simulation.true_epoch(epoch.time), epoch.satellites.tolist()
            true_m = dict(zip(truth.satellites.tolist(), truth.pseudorange_m, strict=True))
            misses_m = epoch.pseudorange_m - [true_m[name] for name in names]
            misses_m -= misses_m[[name not in echoed for name in names]].mean()
            for row, name in enumerate(names):
                errors_m.setdefault(name, []).append(misses_m[row])
                sigma_m = 0.0 if epoch.multipath_sigma_m is None else epoch.multipath_sigma_m[row]
                sigmas_m.setdefault(name, []).append(sigma_m)
        arrays = ({name: np.array(own) for name, own in each.items()} for each in (errors_m, sigmas_m))
        outcomes.append(
            Outcome(next(arrays), next(arrays), [fix for update in updates for fix in update.fixes])
        )
    return outcomes


def envelope(rate_hz: float, full_band: bool, seed: int) -> None:
    choices = _PLAIN, replace(_PLAIN, full_band=True), replace(_DEFAULT, full_band=full_band)
    scene = Scene(duration_s=9, sky=Sky(cn0_dbhz=45, horizon_loss_db=0), front_end=FrontEnd(rate_hz=rate_hz))
    names, cases = Simulation(scene).satellites, list(product(_DELAYS_M, (0.0, 0.5)))
    at_once, errors_m = len(names) // 3 + 1, []
    for first in range(0, len(cases), at_once):
        echoes = tuple(
            Echo(
                satellite=name,
                delay_m=(round(delay_m / _WAVELENGTH_M) + cycles) * _WAVELENGTH_M,
                loss_db=6.02,
            )
            for name, (delay_m, cycles) in zip(names, cases[first : first + at_once], strict=False)
        )
        outcomes = receive(replace(scene, echoes=echoes, seed=seed + first), choices)
        errors_m += [[each.errors_m[echo.satellite].mean() for each in outcomes] for echo in echoes]
    sizes_m = np.abs(np.reshape(errors_m, (len(_DELAYS_M), 2, len(choices))))
    print(f"{rate_hz / 1e6:g} Msps, the worse phase: delay, plain, plain with the full band, corrected (m)")
    means_m = np.trapezoid(sizes_m.mean(axis=1), _DELAYS_M, axis=0) / (_DELAYS_M[-1] - _DELAYS_M[0])
    rows = [*zip(_DELAYS_M, sizes_m.max(axis=1), strict=True), ("Largest", sizes_m.max(axis=(0, 1)))]
    for label, row in [*rows, ("Mean", means_m)]:
        print(f"{label:>7}", *(f"{each:6.1f}" for each in row))


def sky(rate_hz: float, trials: int = 4) -> None:
    rng, scene = np.random.default_rng(1), Scene(duration_s=16, front_end=FrontEnd(rate_hz=rate_hz))
    names = Simulation(scene).satellites
    for speed_mps, fading_hz in (0, 0.03), (0, 0.3), (0, 5.0), (15, 30.0):
        scene = replace(scene, motion=Motion(circle_radius_m=100, circle_speed_mps=speed_mps))
        truth = {round(each.time - scene.start): each.position_m for each in Simulation(scene).truth(1.0)}
        ranges_m, sigmas_m, fixes_m, covered, alerts = [[], []], [], [[], []], [], []  # type: ignore[var-annotated]
        for trial in range(trials):
            echoes = tuple(
                Echo(
                    satellite=str(name),
                    delay_m=rng.uniform(20, 250),
                    loss_db=rng.uniform(3, 9),
                    delay_rate_mps=rng.uniform(0.5, 1.5) * fading_hz * _WAVELENGTH_M,
                )
                for name in rng.choice(names, len(names) // 3 + 1, replace=False)
            )
            outcomes = receive(replace(scene, echoes=echoes, seed=trial))
            for place, outcome in enumerate(outcomes):
                ranges_m[place] += [
                    each for echo in echoes for each in outcome.errors_m.get(echo.satellite, ())
                ]
                misses_m = [
                    np.linalg.norm(fix.position_m - truth[round(fix.time - scene.start)])
                    for fix in outcome.fixes
                ]
                fixes_m[place] += misses_m
            sigmas_m += [each for echo in echoes for each in outcome.sigmas_m.get(echo.satellite, ())]
            alerts += ["multipath" in fix.alerts for fix in outcome.fixes]
            covered += [
                miss_m**2 < 4 * fix.position_covariance_m2.trace()
                for miss_m, fix in zip(misses_m, outcome.fixes, strict=True)
            ]
        within = np.mean(np.abs(ranges_m[1]) < 3 * np.hypot(sigmas_m, 1.5))
        print(
            f"{rate_hz / 1e6:g} Msps, {speed_mps} m/s, turning at {fading_hz:g} Hz: ranges {_rms(ranges_m[0]):.1f} -> "
            f"{_rms(ranges_m[1]):.1f} m, {within:.0%} within 3 sigma; fixes {_rms(fixes_m[0]):.1f} -> "
            f"{_rms(fixes_m[1]):.1f} m, {np.mean(covered):.0%} within 2 sigma, {np.mean(alerts):.0%} with the alert"
        )


def clean() -> None:
    gps, strong = ("gps-l1ca",), Sky(cn0_dbhz=54, horizon_loss_db=20)
    for signals, front_end, own_sky in (
        (gps, FrontEnd(rate_hz=2.046e6), Sky()),
        (gps, FrontEnd(rate_hz=4.092e6, bits=1), strong),
        (gps, FrontEnd(rate_hz=2.4e6, bandwidth_hz=1.5e6, clock_ppm=30), strong),
        (gps, FrontEnd(rate_hz=4e6, bandwidth_hz=2.5e6, if_hz=6e5, tuner_offset_hz=200), Sky()),
        (gps, FrontEnd(rate_hz=10e6, bandwidth_hz=2.5e6), strong),
        (("galileo-e1",), FrontEnd(rate_hz=6e6), strong),
    ):
        [outcome] = receive(
            Scene(signals=signals, duration_s=12, sky=own_sky, front_end=front_end), [_DEFAULT]
        )
        sigmas_m = np.concatenate(list(outcome.sigmas_m.values()))
        alerts = sum("multipath" in fix.alerts for fix in outcome.fixes)
        print(
            f"{signals[0]}, {front_end.rate_hz / 1e6:g} Msps, filter {front_end.bandwidth_hz}: "
            f"{np.count_nonzero(sigmas_m)} of {len(sigmas_m)} ranges doubted, {alerts} alerts"
        )


def _rms(values: list[float]) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["envelope", "sky", "clean"])
    parser.add_argument(
        "--rate", type=float, help="in Hz; by default 10e6 for the envelope and 2.048e6 for the sky"
    )
    parser.add_argument("--full-band", action="store_true", help="for the envelope's last column")
    parser.add_argument("--seed", type=int, default=100, help="for the envelope")
    arguments = parser.parse_args()
    if "envelope" in arguments.parts:
        envelope(arguments.rate or 10e6, arguments.full_band, arguments.seed)
    if "sky" in arguments.parts:
        sky(arguments.rate or 2.048e6)
    if "clean" in arguments.parts:
        clean()
