"""An IMU's Allan deviations, as a table and as a plot."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from gnssrx.pvt.inertial.allan import AllanCurve
from gnssrx.report.style import COLOURS, new_figure, plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_AXES = ("forward", "right", "down")
_SENSORS = (("Accelerometer", "m/s²", "m/s/√s"), ("Gyroscope", "rad/s", "rad/√s"))


def describe_allan(curve: AllanCurve) -> str:
    """For the six channels of force and rate."""
    lines = []
    for sensor, (name, units) in enumerate(
        (("accelerometer", ("m/s/sqrt(s)", "m/s2")), ("gyroscope", ("rad/sqrt(s)", "rad/s")))
    ):
        lines.append(f"{name:<15}{f'N ({units[0]})':>17}{f'B ({units[1]})':>13}{'least at (s)':>14}")
        for channel, axis in enumerate(_AXES, start=3 * sensor):
            instability = f"{'' if curve.has_floor[channel] else '< '}{curve.instability[channel]:.2e}"
            lines.append(
                f"  {axis:<13}{curve.noise[channel]:>17.2e}{instability:>13}{curve.correlation_s[channel]:>14.3g}"
            )
    if not curve.has_floor.all():
        lines.append("'<' marks a curve that has not levelled out: record for longer.")
    worst = [part.max() for values in (curve.noise, curve.instability) for part in (values[:3], values[3:])]
    lines.append(f"For gnssrx solve: --imu-noise {','.join(f'{value:.2g}' for value in worst)}")
    lines.append("These hold at rest. Vibration can make the noise several times as large.")
    return "\n".join(lines)


def plot_allan(curve: AllanCurve, title: str = "") -> Figure:
    """The six curves, each with its line of white noise and its lowest point."""
    figure, panels = new_figure(1, 2, (10, 4.2))
    for sensor, (axes, (name, unit, noise_unit)) in enumerate(zip(panels, _SENSORS, strict=True)):
        for channel, (axis, colour) in enumerate(zip(_AXES, COLOURS, strict=False), start=3 * sensor):
            deviation, noise = curve.deviation[:, channel], curve.noise[channel]
            axes.plot(curve.tau_s, deviation, color=colour, label=f"{axis}: N = {noise:.2e} {noise_unit}")
            axes.plot(curve.tau_s, noise / np.sqrt(curve.tau_s), ":", color=colour, linewidth=0.8)
            if curve.has_floor[channel]:
                lowest = curve.tau_s == curve.correlation_s[channel]
                axes.plot(curve.tau_s[lowest], deviation[lowest], "o", color=colour, markersize=4)
        axes.set(title=name, xlabel="Averaging time (s)", ylabel=f"Allan deviation ({unit})", xscale="log")
        if curve.deviation[:, 3 * sensor : 3 * sensor + 3].max() > 0:
            axes.set_yscale("log")
        axes.legend(frameon=False, fontsize="small")
    figure.suptitle(plain(title))
    return figure
