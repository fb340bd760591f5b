"""Particle filters for positioning (Zocca 2024, ch. 4 and 5). The same seed gives the same track."""

import numpy as np

from gnssrx.core.arrays import Bools, Floats
from gnssrx.pvt.filtering import Filter, Rows
from gnssrx.pvt.kalman import Posterior, ScreenedUpdate
from gnssrx.pvt.measurements import Geometry
from gnssrx.pvt.motion import KINEMATIC_STATES, POSITION, VELOCITY
from gnssrx.pvt.particles import ParticleCloud, gaussian_log_likelihood, soft_log_likelihood
from gnssrx.pvt.prediction import Prediction
from gnssrx.pvt.settings import PvtSettings

_KINEMATIC = slice(0, KINEMATIC_STATES)
_PLACE, _RATES = slice(0, 4), slice(4, KINEMATIC_STATES)
# No affordable cloud covers a prediction this vague, in m or m/s, as after 30 s without an epoch.
_MAX_SPREAD = 15.0
_FAULT_M = 5.0


class ParticleFilter(Filter):
    """`pf`: sampling importance resampling on position, clock, velocity and drift.

    Particles are offsets from the predicted state. The receiver's delays barely move, so they are estimated
    beside the cloud. A Kalman update with fault exclusion draws the first cloud, and a new one after a gap.
    """

    _blocks: tuple[slice, ...] = (_KINEMATIC,)

    def __init__(self, settings: PvtSettings | None = None) -> None:
        super().__init__(settings)
        self._rng = np.random.default_rng(self.settings.seed)
        self._screened = ScreenedUpdate(self.settings.false_alarm)

    def _correct(
        self, geometry: Geometry, prediction: Prediction, covariance: Floats, rows: Rows
    ) -> Posterior:
        innovation = rows.values - rows.jacobian @ prediction.state
        vague = max(covariance[axes, axes].trace() for axes in (POSITION, VELOCITY)) > _MAX_SPREAD**2
        if prediction.interval_s == 0 or vague:
            posterior = self._screened(covariance, rows.jacobian, innovation, rows.variance)
            spread = posterior.covariance[_KINEMATIC, _KINEMATIC]
            self._cloud = ParticleCloud.from_gaussian(
                spread, self.settings.particles, self._rng, self._blocks
            )
            return posterior

        delays = rows.jacobian[:, KINEMATIC_STATES:]
        delay_variance = covariance.diagonal()[KINEMATIC_STATES:]
        # What all signals of a system share is its delay's error; the cloud must not see that as motion.
        local = rows._replace(
            jacobian=np.ascontiguousarray(rows.jacobian[:, _KINEMATIC]),
            values=innovation,
            variance=rows.variance + delays @ delay_variance,
        )
        trusted = self._move(prediction, covariance[_KINEMATIC, _KINEMATIC], local)
        mean, updated = self._cloud.mean(), np.zeros_like(covariance)
        updated[_KINEMATIC, _KINEMATIC] = self._cloud.covariance()
        self._cloud.resample()
        self._cloud.particles -= mean[:, None]

        weight = trusted / (rows.variance + updated[POSITION, POSITION].trace())
        delay_variance = 1 / (1 / delay_variance + weight @ delays)
        updated[KINEMATIC_STATES:, KINEMATIC_STATES:] = np.diag(delay_variance)
        delay_m = delay_variance * ((weight * (innovation - local.jacobian @ mean)) @ delays)
        return Posterior(np.concatenate([mean, delay_m]), updated, trusted.astype(float))

    def _move(self, prediction: Prediction, covariance: Floats, rows: Rows) -> Bools:
        """Propagate and weigh the cloud, and return the rows that were believed."""
        self._cloud.propagate(
            prediction.transition[_KINEMATIC, _KINEMATIC], prediction.noise[_KINEMATIC, _KINEMATIC]
        )
        ranging, least = len(rows.codes), 2 * self.settings.particles**0.5
        self._cloud.weigh(self._likelihood(rows, slice(ranging, None)), len(self._blocks) - 1, least)
        self._cloud.weigh(self._likelihood(rows, slice(ranging)), 0, least / 2)
        return np.ones(len(rows.values), dtype=bool)

    def _likelihood(self, rows: Rows, part: slice, less: Floats | float = 0.0) -> Floats:
        particles = self._cloud.particles
        return gaussian_log_likelihood(
            particles, rows.jacobian[part], rows.values[part] - less, rows.variance[part]
        )


class MultipleWeightingFilter(ParticleFilter):
    """`pf-mw`: pseudoranges weigh position and clock, and Dopplers weigh velocity and drift, separately.

    Separate weights lose the link between velocity and position, so the track would lag in every turn. Here
    the velocity's correction moves the positions too, by half the interval.
    """

    _blocks = (_PLACE, _RATES)

    def _move(self, prediction: Prediction, covariance: Floats, rows: Rows) -> Bools:
        cloud = self._cloud
        transition, noise = (
            prediction.transition[_KINEMATIC, _KINEMATIC],
            prediction.noise[_KINEMATIC, _KINEMATIC],
        )
        cloud.propagate(transition, noise)
        ranging, least = len(rows.codes), 2 * self.settings.particles**0.5
        cloud.weigh(self._likelihood(rows, slice(ranging, None)), 1, least)
        half_s = prediction.interval_s / 2
        cloud.particles[_PLACE] += half_s * (cloud.mean()[_RATES, None] - cloud.particles[_RATES])
        cloud.weigh(self._likelihood(rows, slice(ranging)), 0, least / 2)
        return np.ones(len(rows.values), dtype=bool)


class SoftInformationFilter(ParticleFilter):
    """`pf-soft`: a pseudorange 5 m or more from its prediction is taken for a reflection of just that size.

    The weights mix the likelihoods with and without that compensation (eq. 5.7 to 5.12). The threshold needs
    a good prediction even at 1 Hz, so the particles are drawn given the Dopplers, which are screened first.
    """

    def _move(self, prediction: Prediction, covariance: Floats, rows: Rows) -> Bools:
        cloud, ranging = self._cloud, len(rows.codes)
        transition, noise = (
            prediction.transition[_KINEMATIC, _KINEMATIC],
            prediction.noise[_KINEMATIC, _KINEMATIC],
        )
        trusted = np.ones(len(rows.values), dtype=bool)
        rates = slice(ranging, None)
        trusted[rates] = (
            self._screened(covariance, rows.jacobian[rates], rows.values[rates], rows.variance[rates]).weights
            > 0
        )
        jacobian, values, variance = (column[rates][trusted[rates]] for column in rows[:3])
        # The optimal proposal for linear Gaussian measurements (Doucet, Godsill and Andrieu 2000).
        whitener = np.linalg.inv(np.linalg.cholesky(jacobian @ noise @ jacobian.T + np.diag(variance)))
        white, least = whitener @ jacobian, 2 * self.settings.particles**0.5
        evidence = gaussian_log_likelihood(
            cloud.particles, white @ transition, whitener @ values, np.ones(len(values))
        )
        cloud.weigh(evidence, 0, least)
        gain = noise @ white.T
        cloud.propagate(transition - gain @ white @ transition, noise - gain @ gain.T)
        cloud.particles += (gain @ whitener @ values)[:, None]

        codes = slice(ranging)
        misfit_m = rows.values[codes] - rows.jacobian[codes] @ cloud.mean()
        flagged = np.abs(misfit_m) >= _FAULT_M
        plain, compensated = self._likelihood(rows, codes), self._likelihood(rows, codes, flagged * misfit_m)
        cloud.weigh(
            soft_log_likelihood(plain, compensated, np.count_nonzero(flagged) / max(ranging, 1)), 0, least / 2
        )
        trusted[codes] = ~flagged
        return trusted
