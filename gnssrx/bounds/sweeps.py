"""The whole chain from signal to position, at one operating point after another."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np

from gnssrx.bounds.checks import check_positive, check_runs
from gnssrx.bounds.likelihood import EstimatorErrors, simulate_estimator
from gnssrx.bounds.mixed import MixedModel
from gnssrx.bounds.positioning import (
    RtkBound,
    RtkErrors,
    Sky,
    double_difference_noise,
    position_bound,
    rms,
    root_trace,
    rtk_bound,
    rtk_model,
    simulate_rtk,
)
from gnssrx.bounds.ranging import signal_bound
from gnssrx.bounds.waveforms import Replica
from gnssrx.core.constants import L1_HZ, SPEED_OF_LIGHT_MPS
from gnssrx.core.errors import InputError


@dataclass(frozen=True, kw_only=True)
class OperatingPoint:
    """A `_sigma` is a bound and an `_rmse` comes from Monte Carlo runs. What was not asked for is None."""

    signal: str | None = None
    carrier_hz: float
    rate_hz: float | None = None
    bandwidth_hz: float | None = None
    integration_s: float | None = None
    snr_db: float | None = None
    cn0_dbhz: float | None = None
    doppler_known: bool | None = None
    rms_bandwidth_hz: float | None = None
    range_sigma_m: float
    carrier_sigma_m: float
    doppler_sigma_hz: float | None = None
    amplitude_sigma: float | None = None
    pdop: float | None = None
    position_sigma_m: float | None = None
    horizontal_sigma_m: float | None = None
    vertical_sigma_m: float | None = None
    rtk: RtkBound | None = None
    runs: int | None = None
    range_rmse_m: float | None = None
    carrier_rmse_m: float | None = None
    doppler_rmse_hz: float | None = None
    amplitude_rmse: float | None = None
    position_rmse_m: float | None = None
    rtk_errors: RtkErrors | None = None

    def as_dict(self) -> dict[str, str | float]:
        """The figures that were computed, flat, with "rtk_" before those of RTK."""
        figures = {}
        for name, value in asdict(self).items():
            if isinstance(value, dict):
                figures.update({f"rtk_{inner}": figure for inner, figure in value.items()})
            elif value is not None:
                figures[name] = value
        return figures


def sweep_snr(
    replica: Replica,
    snrs_db: Sequence[float],
    *,
    integration_s: float | None = None,
    doppler_known: bool = True,
    sky: Sky | None = None,
    rtk: bool = False,
    runs: int = 0,
    seed: int = 0,
) -> list[OperatingPoint]:
    """The bounds at each SNR, the same on every link; with `runs`, also what the estimators achieve.

    The simulated positions take the maximum-likelihood estimator's own errors, false peaks included.
    """
    span_s = replica.duration_s if integration_s is None else integration_s
    bounds = [
        signal_bound(replica, snr_db, doppler_known=doppler_known, integration_s=integration_s)
        for snr_db in snrs_db
    ]
    if runs and not doppler_known and not math.isclose(span_s, replica.duration_s, rel_tol=0.01):
        raise InputError("To simulate an unknown Doppler, integrate over a whole number of code periods.")
    points = [
        OperatingPoint(
            signal=replica.name,
            carrier_hz=replica.carrier_hz,
            rate_hz=replica.rate_hz,
            bandwidth_hz=replica.bandwidth_hz,
            integration_s=span_s,
            snr_db=snr_db,
            cn0_dbhz=snr_db - 10 * math.log10(span_s),
            doppler_known=doppler_known,
            rms_bandwidth_hz=bound.rms_bandwidth_hz,
            range_sigma_m=bound.range_sigma_m,
            carrier_sigma_m=bound.carrier_sigma_m,
            doppler_sigma_hz=bound.doppler_sigma_hz,
            amplitude_sigma=bound.amplitude_sigma,
        )
        for snr_db, bound in zip(snrs_db, bounds, strict=True)
    ]
    if sky is None and rtk:
        raise InputError("The RTK bounds need a sky.")
    if sky is not None:
        points = [_with_position(point, sky, rtk) for point in points]
    if runs:
        check_runs(runs, 0 if sky is None else 2 * len(sky.design))
        errors = simulate_estimator(replica, snrs_db, runs=runs, doppler_known=doppler_known, seed=seed)
        points = [_with_errors(*pair, sky, seed) for pair in zip(points, errors, strict=True)]
    return points


def sweep_noise(
    sigmas_m: Sequence[tuple[float, float]],
    sky: Sky,
    *,
    carrier_hz: float = L1_HZ,
    runs: int = 0,
    seed: int = 0,
) -> list[OperatingPoint]:
    """The position and RTK bounds for each pair of range and carrier sigmas; `runs` draws Gaussian noise."""
    points = []
    for range_m, carrier_m in sigmas_m:
        point = OperatingPoint(carrier_hz=carrier_hz, range_sigma_m=range_m, carrier_sigma_m=carrier_m)
        point = _with_position(point, sky, rtk=True)
        if runs:
            point = replace(
                point, runs=runs, rtk_errors=simulate_rtk(_model(point, sky), runs=runs, seed=seed)
            )
        points.append(point)
    return points


def _model(point: OperatingPoint, sky: Sky) -> MixedModel:
    check_positive(point.carrier_hz, "carrier frequency in Hz")
    return rtk_model(sky, SPEED_OF_LIGHT_MPS / point.carrier_hz, point.range_sigma_m, point.carrier_sigma_m)


def _with_position(point: OperatingPoint, sky: Sky, rtk: bool) -> OperatingPoint:
    covariance = position_bound(sky, point.range_sigma_m)
    return replace(
        point,
        pdop=sky.dop.position,
        position_sigma_m=root_trace(covariance),
        horizontal_sigma_m=root_trace(covariance[:2, :2]),
        vertical_sigma_m=math.sqrt(covariance[2, 2]),
        rtk=rtk_bound(_model(point, sky)) if rtk else None,
    )


def _with_errors(
    point: OperatingPoint, errors: EstimatorErrors, sky: Sky | None, seed: int
) -> OperatingPoint:
    runs = len(errors.range_m)
    point = replace(
        point,
        runs=runs,
        range_rmse_m=rms(errors.range_m),
        carrier_rmse_m=rms(errors.carrier_m),
        doppler_rmse_hz=None if point.doppler_known else rms(errors.doppler_hz),
        amplitude_rmse=rms(errors.amplitude),
    )
    if sky is None:
        return point
    satellites = len(sky.design)
    ranges_m = np.random.default_rng(seed).choice(errors.range_m, (runs, satellites))
    point = replace(point, position_rmse_m=rms(ranges_m @ np.linalg.pinv(sky.design)[:3].T))
    if point.rtk is None:
        return point
    noise = double_difference_noise(errors.range_m, errors.carrier_m, satellites, seed)
    return replace(point, rtk_errors=simulate_rtk(_model(point, sky), noise))
