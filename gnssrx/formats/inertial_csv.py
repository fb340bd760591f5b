"""Writes inertial.csv: the attitude, and what the filter has learnt of the IMU."""

from pathlib import Path

from gnssrx.formats.growing_file import GrowingFile
from gnssrx.pvt.inertial.navigator import InertialState

_COLUMNS = [
    "gps_week,gps_tow_s,roll_deg,pitch_deg,heading_deg,sigma_roll_deg,sigma_pitch_deg,sigma_heading_deg",
    *(
        f"{name}_{axis}_{unit}"
        for name, unit in (("accel_bias", "mps2"), ("gyro_bias", "radps"), ("lever_arm", "m"))
        for axis in ("forward", "right", "down")
    ),
    "delay_s\n",
]
_DECIMALS = (4,) * 6 + (5,) * 3 + (7,) * 3 + (4,) * 3 + (5,)


class InertialWriter(GrowingFile):
    def __init__(self, path: str | Path) -> None:
        super().__init__(path, ",".join(_COLUMNS))

    def write(self, state: InertialState) -> None:
        time, values = state.time.rounded(6), [value for part in state[1:-1] for value in part.tolist()]
        cells = (
            f"{value:.{places}f}" for value, places in zip([*values, state.delay_s], _DECIMALS, strict=True)
        )
        self.append(f"{time.week},{time.tow_s:.6f},{','.join(cells)}\n")
