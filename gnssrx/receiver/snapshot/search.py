"""Finds a snapshot's satellites and its position in turn: each one found narrows the search for the next."""

import math
from collections.abc import Iterator, Mapping
from itertools import islice
from typing import NamedTuple

import numpy as np

from gnssrx.acquisition.window import Window
from gnssrx.core.arrays import Floats
from gnssrx.core.constants import SPEED_OF_LIGHT_MPS
from gnssrx.pvt.snapshot.coarse_time import (
    MILLISECOND_M,
    CodePhases,
    Prior,
    Solution,
    solve_coarse_time,
    starting_states,
    wrapped_m,
)
from gnssrx.pvt.snapshot.doppler import VelocityFit, fit_velocity
from gnssrx.pvt.snapshot.sky import SkyPrediction, SnapshotSky
from gnssrx.pvt.snapshot.verification import OUTLIER_SIGMAS, Candidate, outlier_scores
from gnssrx.receiver.snapshot.correlation import Correlation, Look, doppler_reach_hz
from gnssrx.signals.signal import Transmission

# How often noise may pass for a satellite: in a search of every code phase, and in a gate.
_SURE, _LIKELY = 1e-3, 0.05
_SIGMAS = 3.0

# Range rates that the clock and the satellites' models leave unexplained.
_RATE_FLOOR_MPS = 0.3
_MOST_DOPPLER_BINS = 7
_MOST_STARTS = 6
# Reflections lengthen a range whatever the signal's strength, and most at low elevations.
_MULTIPATH_M = 4.0
_GLONASS_CHANNEL_M = 8.0
_ENOUGH_FOR_GATES = 6


class FrontEnd(NamedTuple):
    """What is known of the samples' spectrum."""

    is_folded: bool
    """Real samples with the carrier at 0 Hz, which show only the size of a Doppler."""
    mirrored_about_hz: float | None = None
    """The carrier about which the spectrum must be reversed, if it must."""
    tuner_offset_hz: float = 0.0

    def upright(self, window: Window) -> Window:
        return window if self.mirrored_about_hz is None else window.mirrored_at(self.mirrored_about_hz)


class SnapshotSearch:
    """One snapshot under one guess at the place and time. `transmissions` go with the sky's rows."""

    def __init__(
        self,
        window: Window,
        sky: SnapshotSky,
        transmissions: list[Transmission],
        prior: Prior,
        front_end: FrontEnd,
    ) -> None:
        self.sky, self.prior, self.front_end = sky, prior, front_end
        self._window, self._transmissions = front_end.upright(window), transmissions
        self._view = sky.view(prior.position_m, sky.time)
        self._wavelength_m = np.array([SPEED_OF_LIGHT_MPS / each.carrier_hz for each in transmissions])
        self._correlations: list[list[Correlation]] = [[] for _ in transmissions]
        self._hidden = 0
        self.sure: dict[int, Look] = {}
        """By row, the satellites that stand out among all code phases."""

    def find_strong(
        self, rates_mps: Mapping[int, float], drift_mps: float, drift_sigma_mps: float, hidden: int = 0
    ) -> None:
        """Search every code phase, given some satellites' rough range rates and the clock's rough drift.

        `hidden` counts satellites that were seen, though they are below this sky's horizon.
        """
        view, self._hidden = self._view, hidden
        expected_mps = view.rate_mps - view.geometry.line_of_sight @ self.prior.velocity_mps + drift_mps
        for row, rate_mps in rates_mps.items():
            self._keep_if_sure(row, self._look(row, rate_mps, 8.0))
        # A short code is the cheapest to search over many Dopplers, and a high satellite is the likeliest.
        periods_s = np.array([each.signal.period_s for each in self._transmissions])
        for row in np.lexsort((-view.geometry.elevation_rad, periods_s)).tolist():
            if len(self.sure) >= _ENOUGH_FOR_GATES:
                return
            if row in self.sure:
                continue
            if self.sure:
                motion = self._motion(view, self.sure)
                self._keep_if_sure(row, self._look(row, motion.rate_mps[row], motion.sigma_mps[row]))
            else:
                self._keep_if_sure(row, self._look(row, expected_mps[row], drift_sigma_mps))

    def candidates(self) -> Iterator[Candidate]:
        """Solutions to be verified, the likeliest first. One of the strong satellites may be false."""
        weakest_first = sorted(self.sure, key=lambda row: -self.sure[row].noise_peaks_per_m)
        for left_out in [None, *weakest_first[: 3 * (len(self.sure) > 3)]]:
            looks = {row: look for row, look in self.sure.items() if row != left_out}
            if len(looks) >= 2:
                for start in islice(starting_states(self.sky, self._phases(looks), self.prior), _MOST_STARTS):
                    yield self._grow(dict(looks), start)

    def _grow(self, looks: dict[int, Look], start: Floats) -> Candidate:
        """Add the satellites that show where the solution expects them, and drop those that contradict it."""
        dropped: set[int] = set()
        gated: dict[int, tuple[Look, float]] = {}
        while True:
            phases = self._phases(looks)
            solution = solve_coarse_time(self.sky, phases, self.prior, start)
            start, motion = solution.state, self._motion(solution.view, looks)
            scores = outlier_scores(solution)
            if scores.max() > OUTLIER_SIGMAS and len(looks) > 2:
                dropped.add(worst := int(phases.rows[scores.argmax()]))
                del looks[worst]
                continue
            wanted = [row for row in range(len(self.sky)) if row not in looks and row not in dropped]
            chances = self._search_gates(solution, motion, wanted, gated)
            # A doubtful satellite is taken alone, since the gates move with it.
            taken = [row for row in chances if chances[row] < _SURE] or [
                row for row in sorted(chances, key=chances.__getitem__)[:1] if chances[row] < _LIKELY
            ]
            if not taken:
                return Candidate(
                    solution,
                    phases,
                    np.array([_noise_peaks_per_m(look) for look in looks.values()]),
                    np.array([look.cn0_dbhz for look in looks.values()]),
                    motion.state_mps,
                    len(dropped | (self.sure.keys() - looks.keys())) + self._hidden,
                )
            looks |= {row: gated[row][0] for row in taken}

    def _search_gates(
        self, solution: Solution, motion: VelocityFit, rows: list[int], gated: dict[int, tuple[Look, float]]
    ) -> dict[int, float]:
        """How likely noise is to give the best peak in each satellite's gate. `gated` keeps peaks and gates."""
        spread_m2 = (solution.design @ solution.covariance * solution.design).sum(axis=1)
        predicted_m, chances = solution.predicted_m, {}
        for row in rows:
            period_m = SPEED_OF_LIGHT_MPS * self._transmissions[row].signal.period_s
            half_m = min(_SIGMAS * math.sqrt(abs(spread_m2[row]) + 25.0**2), MILLISECOND_M / 2)
            look, searched_m = gated.get(row, (None, math.inf))
            # The best of a gate is the best of a narrower one that holds it.
            if look is None or (
                abs(wrapped_m(_range_m(look) - predicted_m[row])) > half_m and half_m < 0.7 * searched_m
            ):
                middles_m = predicted_m[row] + MILLISECOND_M * np.arange(round(period_m / MILLISECOND_M))
                gates = (middles_m / period_m, half_m / period_m)
                look = self._look(row, motion.rate_mps[row], motion.sigma_mps[row], gates)
                gated[row] = look, half_m
            if abs(wrapped_m(_range_m(look) - predicted_m[row])) <= half_m:
                chances[row] = _noise_peaks_per_m(look) * 2 * half_m
        return chances

    def _keep_if_sure(self, row: int, look: Look) -> None:
        if _noise_peaks_per_m(look) * MILLISECOND_M < _SURE:
            self.sure[row] = look

    def _look(
        self, row: int, rate_mps: float, sigma_mps: float, gates: tuple[Floats, float] | None = None
    ) -> Look:
        """The best cell near a range rate. Correlations are kept, and each serves the Dopplers within its reach."""
        transmission, made = self._transmissions[row], self._correlations[row]
        reach_hz, middle_hz = doppler_reach_hz(transmission.signal), -rate_mps / self._wavelength_m[row]
        half_hz = min(_SIGMAS * sigma_mps / self._wavelength_m[row], _MOST_DOPPLER_BINS * reach_hz)
        low_hz = middle_hz - half_hz
        looks: list[Look] = []
        while not looks or low_hz < middle_hz + half_hz:
            serving = [each for each in made if -reach_hz <= low_hz - each.doppler_hz < 0.9 * reach_hz]
            if not serving:
                doppler_hz = min(low_hz + reach_hz, (low_hz + middle_hz + half_hz) / 2)
                made.append(
                    Correlation(
                        self._window, transmission, doppler_hz, doppler_hz - self.front_end.tuner_offset_hz
                    )
                )
            correlation = max(serving or made[-1:], key=lambda each: each.doppler_hz)
            high_hz = min(correlation.doppler_hz + reach_hz, middle_hz + half_hz)
            looks.append(correlation.best((low_hz, high_hz), gates))
            low_hz = high_hz
        best = min(looks, key=lambda look: look.noise_peaks_per_m)
        # Where the search reached the signal's mirror image too, or the two overlap, the Doppler's sign is a guess.
        overlap_hz = 1 / min(self._window.duration_s, 0.02)
        if self.front_end.is_folded and abs(best.doppler_hz + middle_hz) < half_hz + 2 * overlap_hz:
            best = best._replace(sigma_hz=math.hypot(2 * best.doppler_hz, overlap_hz / 2))
        return best._replace(noise_peaks_per_m=best.noise_peaks_per_m * len(looks))

    def _motion(self, view: SkyPrediction, looks: Mapping[int, Look]) -> VelocityFit:
        rows = np.array(list(looks))
        doppler_hz, sigma_hz = np.array([(look.doppler_hz, look.sigma_hz) for look in looks.values()]).T
        wavelength_m = self._wavelength_m[rows]
        sigma_mps = np.hypot(sigma_hz * wavelength_m, _RATE_FLOOR_MPS)
        return fit_velocity(view, rows, -doppler_hz * wavelength_m, sigma_mps, self.prior)

    def _phases(self, looks: Mapping[int, Look]) -> CodePhases:
        rows = np.array(list(looks))
        sines = np.maximum(np.sin(self._view.geometry.elevation_rad[rows]), 0.15)
        own_m = [
            math.hypot(look.sigma_m, _GLONASS_CHANNEL_M * (look.transmission.signal.system == "R"))
            for look in looks.values()
        ]
        ranges_m = np.array([_range_m(look) for look in looks.values()])
        return CodePhases(rows, ranges_m, np.hypot(own_m, _MULTIPATH_M / sines))


def _range_m(look: Look) -> float:
    return SPEED_OF_LIGHT_MPS * look.transmission.signal.period_s * look.start_periods


def _noise_peaks_per_m(look: Look) -> float:
    """A code of 4 ms has four code phases for each range within a millisecond."""
    return look.noise_peaks_per_m * look.transmission.signal.period_s / 1e-3
