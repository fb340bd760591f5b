"""Where the direct path lies in a distorted peak: the posterior of a model with one echo.

Every pair of delays on a grid is weighed by how well the two paths fit, with their amplitudes integrated out. A wide
band leaves one pair, as the multipath-estimating delay lock loop would find it. A narrow band leaves a ridge of pairs
that fit equally well. The mean and the spread of the direct path's delay are right in both cases.
"""

import math
from typing import NamedTuple

import numpy as np

from gnssrx.core.arrays import Complexes, Floats
from gnssrx.core.jit import kernel
from gnssrx.peaks.monitor import View
from gnssrx.peaks.shapes import FINE

_EARLIEST, _LATEST_DIRECT, _LATEST_ECHO = -3 * FINE // 4, FINE // 2, 9 * FINE // 4
_DELAYS = np.arange(_EARLIEST, _LATEST_ECHO + 1)
# An echo is seldom nearly as strong as the direct path, but a stronger one is believed if the peak insists.
_USUAL_RATIO, _RATIO_SIGMA, _STRONGER_NATS = 0.8, 0.1, 6.0
_NEGLIGIBLE_NATS = 25.0
# Beyond a tenth of a step, all delays are equally likely on a scale of logarithms.
_USUAL_ODDS = 1 / (np.arange(len(_DELAYS)) + 0.1 * FINE)
_USUAL_ODDS /= _USUAL_ODDS.sum()
# When a peak changes, its echo has mostly turned in phase and kept its delay.
_SAME_ECHO, _DRIFT_POINTS = 0.9, 4


class Paths(NamedTuple):
    direct_m: float
    """Behind the replica, so the pseudorange is short by this much."""
    sigma_m: float
    echo_m: float
    """Behind the direct path. The verdict makes this and the ratio NaN where the shape does not show them."""
    echo_ratio: float
    """Of the amplitudes."""
    delay_odds: Floats
    """The probability of each delay of the echo, in points of the fine grid."""


def fit_paths(view: View, earlier: Paths | None = None) -> Paths:
    """`earlier` is the fit to this channel's peak before it last changed its shape."""
    peak, reference = view.peak, view.reference
    assert reference is not None
    model = reference.model
    whitened, paths = model.whitening @ peak.values, reference.paths(view.code.autocorrelation, _DELAYS)
    odds = _USUAL_ODDS.copy()
    if earlier is not None:
        drift = np.bartlett(4 * _DRIFT_POINTS + 1)
        odds += _SAME_ECHO * (np.convolve(earlier.delay_odds, drift / drift.sum(), "same") - odds)
    total = float(np.vdot(whitened, whitened).real)
    # Plain floats, as in `load_kernel`: one of numpy's would have a live run compile the kernel again.
    variance = float(peak.variance + model.floor_variance + reference.variance)
    fade = max(10 ** (float(view.highest_cn0_dbhz - peak.cn0_dbhz) / 20), 1.0)
    direct, square, ratio, unexplained = _weigh_pairs(
        paths.conj() @ whitened,
        np.sum(paths.real**2 + paths.imag**2, axis=1),
        paths[: _LATEST_DIRECT - _EARLIEST].conj() @ paths.T,
        total,
        variance,
        len(whitened) - 3,
        fade,
        odds,
    )
    # What one echo cannot explain is further ones, which move the peak by about their share of a step.
    spread = max(square - direct**2, 0.0) + 0.5**2 + unexplained * FINE**2
    point_m, echo = model.taps.step_m / FINE, float(odds @ np.arange(len(odds)))
    return Paths((direct + _EARLIEST) * point_m, math.sqrt(spread) * point_m, echo * point_m, ratio, odds)


def load_kernel() -> None:
    ones = np.ones(2, dtype=complex)
    _weigh_pairs(ones, np.ones(2), np.zeros((1, 2), dtype=complex), 2.0, 1.0, 1, 1.0, np.ones(2))


@kernel
def _fit_pair(
    matches: Complexes, energies: Floats, overlap: complex, direct: int, echo: int, ridge: float
) -> tuple[float, complex, complex, float]:
    """The energy that two paths explain, their amplitudes, and the energy of the echo's part that is its own."""
    share = overlap * (1 / energies[direct])
    own = energies[echo] - (overlap.conjugate() * share).real + ridge
    match = matches[echo] - share.conjugate() * matches[direct]
    alone, second = matches[direct] * (1 / energies[direct]), match * (1 / own)
    explained = (alone.conjugate() * matches[direct]).real + (second.conjugate() * match).real
    return explained, alone - share * second, second, own


@kernel
def _weigh_pairs(
    matches: Complexes,
    energies: Floats,
    overlaps: Complexes,
    total: float,
    variance: float,
    freedom: int,
    fade: float,
    odds: Floats,
) -> tuple[float, float, float, float]:
    """Means of the direct path's place, of its square and of the echo's ratio; and the energy that is unexplained.

    `odds` of the echo's delay go in as the prior and come out as the posterior. Two paths that cancel are unlikely,
    but not where the amplitude has been higher by the factor `fade`.
    """
    explained, ridge = np.zeros(overlaps.shape), variance / (2 * fade) ** 2
    for direct in range(len(overlaps)):
        for echo in range(direct + 1, len(matches)):
            explained[direct, echo] = _fit_pair(
                matches, energies, overlaps[direct, echo], direct, echo, ridge
            )[0]
    best = explained.max()
    doubt = max(variance, (total - best) / freedom)

    posterior, places, squares, ratios = np.zeros(len(odds)), 0.0, 0.0, 0.0
    for direct in range(len(overlaps)):
        for echo in range(direct + 1, len(matches)):
            nats = (explained[direct, echo] - best) / doubt
            if nats < -_NEGLIGIBLE_NATS:
                continue
            _, first, second, own = _fit_pair(matches, energies, overlaps[direct, echo], direct, echo, ridge)
            size = max(abs(first), 0.1)
            ratio = abs(second) / size
            nats -= min(0.5 * (max(ratio - _USUAL_RATIO, 0.0) / _RATIO_SIGMA) ** 2, _STRONGER_NATS)
            # Densities in the planes of the two amplitudes, for a uniform ratio and a size of any scale.
            density = 1 / ((ratio + 0.1) * max(size / fade, min(size, 1.0)) ** 4)
            weight = math.exp(nats) * density * odds[echo - direct] / own
            posterior[echo - direct] += weight
            places += weight * direct
            squares += weight * direct**2
            ratios += weight * ratio
    weights = posterior.sum()
    for delay in range(len(odds)):
        odds[delay] = posterior[delay] / weights
    return (
        places / weights,
        squares / weights,
        ratios / weights,
        max(total - best - 2 * freedom * variance, 0.0),
    )
