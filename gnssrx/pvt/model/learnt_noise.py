"""The errors of this receiver in this place, learnt while it runs.

Each kind of measurement has a fixed ladder of Gaussians, from the best receiver's noise to a blunder. The
pseudorange's ladder has a late side too, since a reflection is never shorter than the direct path. What is learnt
is how often each rung occurs in each class of signal, by expectation maximisation under a Dirichlet prior.
"""

import bisect
import math

import numpy as np

from gnssrx.core.arrays import Bools, Floats, Ints
from gnssrx.core.jit import small_kernel
from gnssrx.pvt.estimation.mixture import Mixtures
from gnssrx.pvt.model.variance_laws import RANGE_RATE_VARIANCE, VarianceLaw, VarianceModel

CODE, RATE, PHASE_CHANGE, CLIMB, STATED = range(5)
"""The kinds of row. `CLIMB` says that the vertical speed is zero, and `STATED` brings its own variance."""

_SPEEDS_MPS = [0.01, 0.025, 0.06, 0.15, 0.4, 1.0, 2.5, 6.0, 20.0, 200.0]
_SIGMAS = np.array(
    [
        [0.5, 1.2, 3.0, 8.0, 25.0, 100.0, 3.0, 7.0, 18.0, 55.0],
        _SPEEDS_MPS,
        [0.003, 0.008, 0.02, 0.05, 0.12, 0.3, 0.8, 3.0, 20.0, 1000.0],
        _SPEEDS_MPS,
        [0.0] * 10,
    ]
)
_MEANS = np.zeros_like(_SIGMAS)
_MEANS[CODE, 6:] = 4.0, 12.0, 35.0, 100.0
_PHASE_CHANGE_VARIANCE = VarianceLaw(constant=0.004**2, cn0=0.5)
SHORT_DETOURS = 1.0 * (np.hypot(_MEANS[CODE], _SIGMAS[CODE]) < 20)
"""1 for the rungs on which a pseudorange counts as used."""
_REFLECTED_MPS = 0.2

_LOWEST_DBHZ, _BIN_DB, _BINS = 10.0, 3.0, 17
# A reflection's Doppler is off by up to twice the speed, so standing, creeping and driving are learnt apart.
_PACES_MPS = (0.5, 4.0)
_SHAPE = (len(_SIGMAS), len(_PACES_MPS) + 1, 2, _BINS)
_PRIOR_COUNT, _CLIMB_PRIOR_COUNT = 30.0, 10.0


def _prior_counts(code_variance: VarianceModel, rate_variance: VarianceModel) -> Floats:
    """By kind, level and rung: noise near the weighting model's, and more and longer detours on weaker signals."""
    cn0_dbhz = _LOWEST_DBHZ + _BIN_DB * (np.arange(_BINS)[:, None] + 0.5)
    outlier_share = 0.02 + 0.8 / (1 + np.exp((cn0_dbhz - 30) / 3))
    counts = np.full((len(_SIGMAS), _BINS, _SIGMAS.shape[1]), _CLIMB_PRIOR_COUNT / _SIGMAS.shape[1])
    laws: list[VarianceModel] = [code_variance, rate_variance, _PHASE_CHANGE_VARIANCE]
    for kind, law in enumerate(laws):
        nominal = np.sqrt(law(np.full(_BINS, np.pi / 4), cn0_dbhz[:, 0]))[:, None]
        late, octaves = _MEANS[kind] > 0, np.log2(_SIGMAS[kind] / nominal)
        noise = np.exp(-0.5 * octaves**2) * ~late + 1e-9
        outliers = (octaves > 0) * (0.05 if late.any() else 1.0) + 1e-9
        outliers[:, late] = (_MEANS[kind, late] / 15) ** ((30 - np.minimum(cn0_dbhz, 35)) / 10)
        noise, outliers = (part / part.sum(axis=1, keepdims=True) for part in (noise, outliers))
        counts[kind] = _PRIOR_COUNT * ((1 - outlier_share) * noise + outlier_share * outliers)
    return counts


def class_of(kind: int, speed_mps: float = 0.0) -> int:
    """The first class of this kind and pace, which is the only one for a row that is of no signal."""
    return (kind * _SHAPE[1] + bisect.bisect(_PACES_MPS, speed_mps)) * _SHAPE[2] * _SHAPE[3]


@small_kernel
def _levels(
    primary: Bools, cn0_dbhz: Floats, elevation_rad: Floats, code_gain_db: Floats, code: Ints, rate: Ints
) -> None:
    """Walls hide low satellites first, so the level is the C/N0 times a power of the sine of the elevation."""
    for i in range(len(primary)):
        sine = math.sin(elevation_rad[i])
        slant_db = 10 * math.log10((sine if sine > 0.1 else 0.1) / math.sqrt(0.5))
        own = (cn0_dbhz[i] - _LOWEST_DBHZ + 2 * slant_db + code_gain_db[i]) / _BIN_DB
        other = (cn0_dbhz[i] - _LOWEST_DBHZ + slant_db) / _BIN_DB
        code[i] = _BINS * primary[i] + (_BINS - 1 if own >= _BINS else int(own) if own > 0 else 0)
        rate[i] = _BINS * primary[i] + (_BINS - 1 if other >= _BINS else int(other) if other > 0 else 0)


@small_kernel
def _count(
    counts: Floats, prior: Floats, kept: float, classes: Ints, memberships: Floats, worth: float
) -> None:
    """The tables come flat, so that the forgetting is one long loop."""
    rungs = memberships.shape[1]
    for place in range(len(counts)):
        counts[place] += (1 - kept) * (prior[place] - counts[place])
    for row in range(len(classes)):
        for rung in range(rungs):
            counts[classes[row] * rungs + rung] += worth * memberships[row, rung]


@small_kernel
def _share_of(counts: Floats, rungs: Bools, classes: Ints, shares: Floats) -> None:
    for row in range(len(classes)):
        part = total = 0.0
        for rung in range(len(rungs)):
            part, total = part + counts[classes[row], rung] * rungs[rung], total + counts[classes[row], rung]
        shares[row] = part / total


class LearntNoise:
    """Counts of the rungs in each class: by kind, the receiver's pace, whether on L1 or its like, and level."""

    def __init__(
        self, code_variance: VarianceModel, rate_variance: VarianceModel = RANGE_RATE_VARIANCE
    ) -> None:
        kinds, _, _, levels = np.indices(_SHAPE).reshape(len(_SHAPE), -1)
        self._prior = _prior_counts(code_variance, rate_variance)[kinds, levels]
        self._means, self._variances = _MEANS[kinds], _SIGMAS[kinds] ** 2
        self._counts = self._prior.copy()
        least_mps = math.sqrt(rate_variance(np.array([math.pi / 2]), np.array([50.0]))[0])
        self._is_reflected = _SIGMAS[RATE] > max(_REFLECTED_MPS, 3 * least_mps)

    @staticmethod
    def signal_classes(
        primary: Bools,
        cn0_dbhz: Floats,
        elevation_rad: Floats,
        speed_mps: float,
        code_gain_db: Floats | None = None,
    ) -> tuple[Ints, Ints, Ints]:
        """Of each signal's pseudorange, Doppler and phase change."""
        code, rate = np.empty(len(primary), dtype=np.intp), np.empty(len(primary), dtype=np.intp)
        gain_db = np.zeros(len(primary)) if code_gain_db is None else code_gain_db
        _levels(primary, cn0_dbhz, elevation_rad, gain_db, code, rate)
        return code, rate + class_of(RATE, speed_mps), rate + class_of(PHASE_CHANGE, speed_mps)

    def mixtures(self, classes: Ints, added_variance: Floats) -> Mixtures:
        """The shares need no normalising: only their ratios count."""
        variances = self._variances.take(classes, axis=0) + added_variance[:, None]
        return Mixtures(self._counts.take(classes, axis=0), self._means.take(classes, axis=0), variances)

    def reflected_share(self, rate_classes: Ints) -> Floats:
        """How often such Dopplers are off by more than a receiver's own noise."""
        shares = np.empty(len(rate_classes))
        _share_of(self._counts, self._is_reflected, rate_classes, shares)
        return shares

    def learn(self, classes: Ints, memberships: Floats, kept: float, worth: float = 1.0) -> None:
        """Keep this part of the old counts, and add the new, each of which is `worth` so much."""
        _count(self._counts.ravel(), self._prior.ravel(), float(kept), classes, memberships, worth)
