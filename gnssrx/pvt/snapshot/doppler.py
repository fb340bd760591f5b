"""What Dopplers tell: the front end's clock, the velocity, and without a rough place, one to start from.

Range rates change by about 0.2 m/s for each kilometre that a receiver is moved (van Diggelen 2009, ch. 8). So they
place one at rest to some kilometres, and one in motion some 5 km further off for each m/s of its speed.
"""

from typing import Literal, NamedTuple

import numpy as np

from gnssrx.core.arrays import Floats, Ints
from gnssrx.core.frames import geodetic_to_ecef
from gnssrx.pvt.estimation.least_squares import fit_linear
from gnssrx.pvt.model.dop import design_matrix
from gnssrx.pvt.snapshot.coarse_time import Prior, on_ellipsoid_m
from gnssrx.pvt.snapshot.sky import SkyPrediction

Sense = Literal["known", "unknown", "folded"]
"""Whether the signs of the Dopplers are right, may all be reversed, or are each unknown, as in real samples whose
carrier lies at 0 Hz."""

# A misfit beyond an airliner's speed is a false detection, and counts no more than that.
_OUTLIER_MPS = 300.0
_GLOBE_POINTS = 3000
_BELOW_HORIZON_SINE = -0.1


class Signs(NamedTuple):
    signs: Floats
    """What each measured rate must be multiplied by."""
    drift_mps: float
    misfit_m2ps2: float


class VelocityFit(NamedTuple):
    """ECEF velocity and clock drift, and what they predict for every satellite in the sky."""

    state_mps: Floats
    rate_mps: Floats
    sigma_mps: Floats


def _sign_choices(measured_mps: Floats, modelled_mps: Floats, sense: Sense) -> tuple[Floats, Floats, Floats]:
    """Signs, drift and each satellite's squared misfit, for each choice and each row of `modelled_mps`.

    A choice is a sign for one of the first satellites, which then gives the drift.
    """
    signs, drifts, misfits = [], [], []
    for first in range(min(len(measured_mps), 3)):
        for sign in (1.0,) if sense == "known" else (1.0, -1.0):
            drift_mps = sign * measured_mps[first] - modelled_mps[:, first, None]
            each = np.full(modelled_mps.shape, sign)
            if sense == "folded":
                each = np.where((modelled_mps + drift_mps) * measured_mps < 0, -1.0, 1.0)
            left_mps = each * measured_mps - modelled_mps - drift_mps
            shift_mps = np.median(left_mps, axis=1, keepdims=True)
            signs.append(each)
            drifts.append((drift_mps + shift_mps)[:, 0])
            misfits.append(np.minimum((left_mps - shift_mps) ** 2, _OUTLIER_MPS**2))
    return np.array(signs), np.array(drifts), np.array(misfits)


def likely_signs(measured_mps: Floats, modelled_mps: Floats, sense: Sense) -> list[Signs]:
    """The ways to read rates at a known place, the best first. The surest satellites must come first."""
    signs, drifts_mps, misfits = (
        each[:, 0] for each in _sign_choices(measured_mps, modelled_mps[None], sense)
    )
    found: dict[bytes, Signs] = {}
    for choice in np.argsort(misfits.sum(axis=1), kind="stable"):
        entry = Signs(signs[choice], float(drifts_mps[choice]), float(misfits[choice].mean()))
        found.setdefault(entry.signs.tobytes(), entry)
    return list(found.values())


def doppler_positions(states: Floats, measured_mps: Floats, sense: Sense, count: int = 3) -> list[Floats]:
    """The places on the ellipsoid that best explain the range rates of a receiver at rest, the best first.

    Each row of `states` begins with a satellite's ECEF position and velocity.
    """

    def misfits(places_m: Floats) -> Floats:
        sight = states[:, :3] - places_m[:, None]
        sight /= np.linalg.norm(sight, axis=2, keepdims=True)
        sines = (sight * places_m[:, None]).sum(axis=2) / np.linalg.norm(places_m, axis=1, keepdims=True)
        each = _sign_choices(measured_mps, (sight * states[:, 3:6]).sum(axis=2), sense)[2]
        return np.where(sines > _BELOW_HORIZON_SINE, each, _OUTLIER_MPS**2).sum(axis=2).min(axis=0)

    # A Fibonacci lattice covers the globe evenly. The misfit has kinks, so it is refined by ever finer grids.
    index = np.arange(_GLOBE_POINTS) + 0.5
    globe_m = geodetic_to_ecef(np.degrees(np.arcsin(1 - 2 * index / _GLOBE_POINTS)), 137.50776 * index, 0.0)
    left = misfits(globe_m)
    cube = np.stack(np.meshgrid(*[np.arange(-2.0, 3)] * 3), axis=-1).reshape(-1, 3)
    found = []
    for _ in range(count):
        place_m = globe_m[left.argmin()]
        left[np.linalg.norm(globe_m - place_m, axis=1) < 1500e3] = np.inf
        for step_m in (200e3, 100e3, 50e3, 20e3, 8e3):
            nearby_m = place_m + step_m * cube
            nearby_m *= np.linalg.norm(place_m) / np.linalg.norm(nearby_m, axis=1, keepdims=True)
            scores = misfits(nearby_m)
            place_m = nearby_m[scores.argmin()]
        found.append((scores.min(), on_ellipsoid_m(place_m)))
    return [place_m for _, place_m in sorted(found, key=lambda pair: pair[0])]


def fit_velocity(
    view: SkyPrediction, rows: Ints, measured_mps: Floats, sigma_mps: Floats, prior: Prior
) -> VelocityFit:
    """Weighted least squares, with the prior's velocity as three more measurements.

    An error in the place or the time looks much like a velocity, and is taken up as one.
    """
    design, left_mps = design_matrix(view.geometry.line_of_sight), measured_mps - view.rate_mps[rows]
    known, expected_mps = np.array([prior.speed_mps**-2] * 3 + [1e-12]), np.append(prior.velocity_mps, 0.0)
    weights = sigma_mps**-2
    while True:
        fit = fit_linear(
            design[rows], left_mps, weights=weights, prior_weights=known, prior_mean=expected_mps
        )
        scores = weights * fit.residual**2 / np.maximum(fit.redundancy, 1e-6)
        if scores.max() < 25 or np.count_nonzero(weights) <= 5:
            spread_mps = np.sqrt((design @ fit.covariance * design).sum(axis=1))
            return VelocityFit(fit.solution, view.rate_mps + design @ fit.solution, spread_mps)
        weights[scores.argmax()] = 0.0
