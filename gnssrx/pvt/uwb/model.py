"""What a range says of position, velocity and the time offset (Zocca 2024, ch. 6)."""

from typing import NamedTuple

import numpy as np

from gnssrx.core.arrays import Floats

_LEAST_RANGE_M = 0.05
_REST_MPS = 0.1


class RangeModel(NamedTuple):
    range_m: Floats
    direction: Floats
    """Unit vectors from the anchors to the tag."""
    jacobian: Floats
    """Columns of position (3), velocity (3) and the offset."""


def model_ranges(
    position_m: Floats, velocity_mps: Floats, offset_s: float, anchor_m: Floats, after_s: Floats
) -> RangeModel:
    """|p + v (t - t_d) - anchor| for ranges stamped t = `after_s` after the epoch, and measured t_d before that."""
    lead_s = (after_s - offset_s)[:, None]
    away_m = position_m + lead_s * velocity_mps - anchor_m
    range_m = np.maximum(np.linalg.norm(away_m, axis=1), _LEAST_RANGE_M)
    direction = away_m / range_m[:, None]
    return RangeModel(
        range_m, direction, np.column_stack([direction, lead_s * direction, -direction @ velocity_mps])
    )


def curvature_m(model: RangeModel, covariance_m2: Floats) -> Floats:
    """The mean of what linearising leaves out, |d_across|^2 / 2r for a position error d (eq. 6.2)."""
    along_m2 = ((model.direction @ covariance_m2) * model.direction).sum(axis=1)
    return np.asarray((covariance_m2.trace() - along_m2) / (2 * model.range_m))


def abeam_factor(direction: Floats, velocity_mps: Floats) -> Floats:
    """1 when heading at an anchor, 2 when passing it or at rest, where its range tells nothing of time (eq. 6.22)."""
    speed_mps = float(np.linalg.norm(velocity_mps))
    cosine = direction @ velocity_mps / speed_mps if speed_mps > _REST_MPS else np.zeros(len(direction))
    return np.asarray(1 + np.sqrt(np.maximum(1 - cosine**2, 0.0)))


def reweighted_change(
    covariance: Floats, jacobian: Floats, residual: Floats, variance: Floats, factor: Floats
) -> tuple[Floats, Floats]:
    """How a Kalman posterior would move, had these rows had `factor` times their variance; and that move's covariance.

    It gives the second gain of the double update without repeating the update.
    """
    change = (1 / factor - 1) / variance
    explained = jacobian @ covariance @ jacobian.T
    gain = (
        covariance
        @ jacobian.T
        @ np.linalg.solve(np.eye(len(change)) + change[:, None] * explained, np.diag(change))
    )
    return gain @ residual, gain @ (np.diag(variance) - explained) @ gain.T
