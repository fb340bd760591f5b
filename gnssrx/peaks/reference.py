"""The shape of an undistorted peak, learnt from the satellites that agree on one, and how far a peak is from it.

    peak(delay) = sum over k of a[k] h(delay - k),    h = triangle * front end's filter

a is the autocorrelation of the satellite's own code. The filter is the same for all satellites of one carrier, and is
fitted as a sum of shifted pulses. Echoes differ from one satellite to the next, so the largest group of peaks that are
alike is taken to be clean. All sums are over whitened taps, in which the noise is independent.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gnssrx.core.arrays import Bools, Complexes, Floats, Ints
from gnssrx.peaks.shapes import FINE, LAGS, Code, Peak, Taps

LEAST_WITNESSES = 3

_POINTS = 32 * FINE
# Satellites' own shapes, and what is left of each other's codes, differ by this share however long one looks.
_FLOOR = 0.0025
# At a rate in a simple ratio to the chip rate, aliasing shapes each peak by where its code lies between the samples.
_FLOOR_PER_DITHER_STEP = 0.06
_MOST_PULSES_A_SIDE = 24
# The taps hardly measure aliases, and noise in their weights would pass for the marks of a short echo. So a filter is
# taken to stop them, unless the peaks show otherwise.
_ALIAS_SIGMAS, _ALIAS_NATS = (0.04, 0.7), (0.0, -3.0)
_AGREEING_NATS = 1.0


class _Family(NamedTuple):
    """Echoes that are looked for, by their delays on the fine grid and their powers."""

    places: Ints
    powers: tuple[float, ...]
    modes: int


_ALL = _Family(np.round(np.geomspace(0.03, 1.6, 14) * FINE).astype(int), (0.2, 0.02, 0.002), 20)
# Short echoes all bend the tip in much the same way. Asking for just that finds them in half the time.
_SHORT = _Family(np.array([2, 3, 5, 8]), (1.0, 0.1), 6)


class FilterModel:
    """The pulses whose weights make h, for one set of taps."""

    def __init__(self, taps: Taps) -> None:
        self.taps = taps
        covariance = taps.noise_covariance + 0.003 * np.eye(len(taps.places))
        self.whitening: Floats = np.linalg.inv(np.linalg.cholesky(covariance))
        self.floor_variance = _FLOOR**2 + (_FLOOR_PER_DITHER_STEP * taps.dither_steps) ** 2

        # The sampled band, and three shells beyond it for filters that let some aliases through, or all.
        frequency = np.fft.rfftfreq(_POINTS, 1 / FINE)
        in_rates = frequency * taps.steps_per_sample
        below = [np.clip((edge - in_rates) / (0.4 * edge) + 0.5, 0, 1) for edge in (0.5, 0.75, 1.25)]
        shells = np.diff(
            [0 * frequency, *np.sin(np.pi / 2 * np.array(below)) ** 2, 1 + 0 * frequency], axis=0
        )
        spectrum = (np.sinc(frequency) / np.sinc(frequency / FINE)) ** 2 * np.sinc(
            frequency * taps.dither_steps
        )
        self._shells: Floats = np.fft.irfft(FINE * spectrum * shells)

        pitch = max(1, round(0.8 * taps.steps_per_sample * FINE))
        reach = min(max(4, 2 * FINE // pitch), _MOST_PULSES_A_SIDE)
        counts = np.arange(-reach, reach + 1)
        self._shell_of = np.concatenate([0 * counts, [1, 2, 3]])
        self._shifts = np.concatenate([pitch * counts, [0, 0, 0]])
        self._prior_mean = np.concatenate([counts == 0, [0.0, 0.0, 0.0]])
        in_band = (1 + np.abs(counts) / 2) / 0.4
        self._priors = [np.concatenate([in_band, [1 / sigma] * 3]) ** 2 for sigma in _ALIAS_SIGMAS]
        self._by_lag = self.whitening @ self._pulses(taps.places - FINE * LAGS[:, None])

    def _pulses(self, places: Ints) -> Floats:
        return self._shells[self._shell_of, (places[..., None] - self._shifts) % _POINTS]

    def designs(self, codes: Sequence[Code]) -> Floats:
        """For each code, the whitened taps of each pulse."""
        return np.tensordot([each.autocorrelation for each in codes], self._by_lag, 1)

    def fit(self, designs: Floats, whitened: Complexes, variances: Floats) -> Complexes:
        """The pulses' weights, by least squares with whichever prior makes the peaks likelier."""
        scale = variances**-0.5
        rows = (designs * scale[:, None, None]).reshape(-1, designs.shape[2])
        products, matches = rows.T @ rows, rows.T @ (whitened * scale[:, None]).ravel()
        fits = []
        for prior, prior_nats in zip(self._priors, _ALIAS_NATS, strict=True):
            normal, sums = products + np.diag(prior), matches + prior * self._prior_mean
            weights = np.linalg.solve(normal, sums)
            nats = np.vdot(sums, weights).real + np.log(prior).sum() - np.linalg.slogdet(normal)[1]
            fits.append((nats + prior_nats, weights))
        return np.asarray(max(fits, key=lambda each: each[0])[1])

    def curve(self, weights: Complexes) -> Complexes:
        """h on the fine grid, with negative delays at the end."""
        curve = np.zeros(_POINTS, dtype=complex)
        for weight, shell, shift in zip(weights, self._shell_of, self._shifts.tolist(), strict=True):
            curve[shift:] += weight * self._shells[shell, : -shift or None]
            if shift:
                curve[:shift] += weight * self._shells[shell, -shift:]
        return curve


class Reference:
    """The clean shape, as so many `witnesses` show it."""

    def __init__(self, model: FilterModel, weights: Complexes, variance: float, witnesses: int) -> None:
        self.model, self.weights, self.variance, self.witnesses = model, weights, variance, witnesses
        self._curve = model.curve(weights)
        self._modes, self._mode_variances = self._distortions()

    def shape(self, autocorrelation: Floats, places: Ints) -> Complexes:
        """Of one path with this code, at these points of the fine grid."""
        return np.asarray(self._curve[places[..., None] - FINE * LAGS] @ autocorrelation)

    def paths(self, autocorrelation: Floats, delays: Ints) -> Complexes:
        """The whitened taps of one path at each of these delays."""
        places = self.model.taps.places - delays[:, None]
        least = int(places.min())
        shape = self.shape(autocorrelation, np.arange(least, places.max() + 1))
        return shape[places - least] @ self.model.whitening.T

    def _distortions(self) -> tuple[Floats, Floats]:
        """The principal ways in which echoes change a peak, beyond its size, phase and place.

        Their variances have a row for each family and power, with zeros for the other family's ways.
        """
        taps = self.model.taps
        autocorrelation = taps.replica_overlap(LAGS)
        direct, early, late = self.paths(autocorrelation, np.array([0, -1, 1]))
        harmless = np.linalg.qr(_arms(np.array([direct, 1j * direct, early - late])).T)[0]
        all_modes: list[Floats] = []
        rows: list[Floats] = []
        for family in (_ALL, _SHORT):
            shapes = (
                self.shape(autocorrelation, taps.places - family.places[:, None]) @ self.model.whitening.T
            )
            echoes = _arms(np.concatenate([shapes, 1j * shapes]))
            echoes -= echoes @ harmless @ harmless.T
            _, sizes, modes = np.linalg.svd(echoes, full_matrices=False)
            first, row = len(all_modes), np.zeros(_ALL.modes + _SHORT.modes)
            all_modes += list(modes[: family.modes])
            row[first : len(all_modes)] = sizes[: family.modes] ** 2 / len(echoes)
            rows += [power * row for power in family.powers]
        return np.array(all_modes).T, np.array(rows)

    def features(self, whitened: Complexes) -> Floats:
        return _arms(whitened) @ self._modes

    def evidence_nats(self, features: Floats, variances: Floats | float, with_short: bool = False) -> Floats:
        """The log of the odds that a difference with these features comes from an echo, and not from noise alone.

        Only a long look rules out a short echo, so with those no two glances would be found alike.
        """
        noise = np.asarray(variances)[..., None, None] / 2
        ratios = self._mode_variances[: None if with_short else len(_ALL.powers)] / noise
        terms = features[..., None, :] ** 2 / noise * ratios / (1 + ratios) - np.log1p(ratios)
        return np.asarray(np.logaddexp.reduce(terms.sum(axis=-1) / 2, axis=-1) - math.log(ratios.shape[-2]))

    def change_nats(self, earlier: Peak, later: Peak) -> float:
        """The evidence that one channel's peak has changed."""
        features = self.features(self.model.whitening @ (later.values - earlier.values))
        return float(
            self.evidence_nats(features, earlier.variance + later.variance + self.model.floor_variance)
        )


class Sky:
    """The peaks of all satellites of one signal, side by side. The `doubted` are the last choice as witnesses."""

    def __init__(
        self, model: FilterModel, codes: Sequence[Code], peaks: Sequence[Peak], doubted: Sequence[bool] = ()
    ) -> None:
        self._model, self._designs = model, model.designs(codes)
        self._whitened = np.array([each.values for each in peaks]) @ model.whitening.T
        self._variances = np.array([each.variance for each in peaks]) + model.floor_variance
        self._is_trusted = ~np.array(doubted or [False] * len(peaks))
        self.information = float(np.sum(self._is_trusted / self._variances))

    def distortion_nats(self, reference: Reference) -> Floats:
        """For each peak, the evidence that it is not the clean one."""
        return reference.evidence_nats(
            self._features(reference), self._variances + reference.variance, with_short=True
        )

    def learn(self, known: Reference | None) -> Reference | None:
        """A better reference than the known one, if the peaks give one."""
        if len(self._variances) < LEAST_WITNESSES:
            return known
        rough = known or self._fit(np.ones(len(self._variances), dtype=bool))
        # Glances at weak satellites cannot show that they agree, but neither does one stand out.
        if known is None and self.distortion_nats(rough).max() < _AGREEING_NATS:
            return rough
        alike = self._largest_group(rough)
        # A faint echo passes for alike at first. Its peak is measured the longest, and would become the clean shape.
        if np.count_nonzero(alike & self._is_trusted) >= LEAST_WITNESSES:
            alike &= self._is_trusted
        # Where echoes have come to most satellites, what was learnt under a clearer sky is better.
        if np.count_nonzero(alike) < max(LEAST_WITNESSES, known.witnesses / 2 if known else 0):
            return known
        return self._fit(alike)

    def _features(self, reference: Reference) -> Floats:
        return reference.features(self._whitened - self._designs @ reference.weights)

    def _largest_group(self, rough: Reference) -> Bools:
        features, variances = self._features(rough), self._variances
        agreement = -rough.evidence_nats(features[:, None] - features, variances[:, None] + variances)
        np.fill_diagonal(agreement, 0.0)
        seed = int(np.maximum(agreement, 0.0).sum(axis=1).argmax())
        alike = agreement[seed] > _AGREEING_NATS
        alike[seed] = True
        weights = alike / variances
        variance = 1 / weights.sum()
        return (
            rough.evidence_nats(features - variance * weights @ features, variances + variance)
            < -_AGREEING_NATS
        )

    def _fit(self, chosen: Bools) -> Reference:
        variances = self._variances[chosen]
        weights = self._model.fit(self._designs[chosen], self._whitened[chosen], variances)
        return Reference(self._model, weights, 1 / float(np.sum(1 / variances)), len(variances))


def _arms(values: Complexes) -> Floats:
    return np.concatenate([values.real, values.imag], axis=-1)
