"""The report's plots as Matplotlib figures, for Python and the labs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from gnssrx.core.errors import InputError
from gnssrx.core.fix import Fix
from gnssrx.report.channel_log import ChannelLog
from gnssrx.report.drawing.still import draw_figure
from gnssrx.report.panels.channels import prompts_plot, tracking_plot
from gnssrx.report.panels.clock import clock_plot
from gnssrx.report.panels.noise import noise_plot
from gnssrx.report.panels.rtk import ambiguities_plot, phase_residuals_plot
from gnssrx.report.panels.samples import samples_plot
from gnssrx.report.panels.search import acquisition_plot, grid_plot
from gnssrx.report.panels.sky import residuals_plot, sky_plot
from gnssrx.report.panels.time_axis import time_from, time_of_fixes
from gnssrx.report.panels.track import track_plot

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from gnssrx.acquisition.standalone import Acquisition, SearchGrid
    from gnssrx.report.noise import ChannelNoise
    from gnssrx.sdr.stream import StreamInfo
    from gnssrx.tracking.standalone import ChannelTrace


def plot_samples(samples: ArrayLike, info: StreamInfo) -> Figure:
    """The spectrum and histogram of samples: complex, real, or the two columns of a `SampleBlock`."""
    return draw_figure(samples_plot(samples, info))


def plot_search_grid(grid: SearchGrid) -> Figure:
    """One satellite's correlation power over code phase and Doppler, and the cells around the highest."""
    return draw_figure(grid_plot(grid))


def plot_acquisition(result: Acquisition) -> Figure:
    """The strongest satellite's search grid above the C/N0 of all. With none found, the first one searched."""
    figure = draw_figure(acquisition_plot(result))
    if not result.detections:
        figure.suptitle("No satellite was found")
    return figure


def plot_prompts(channels: Mapping[str, ChannelLog | ChannelTrace]) -> Figure:
    """Each channel's latest prompt correlations in the I/Q plane, all to one scale."""
    return draw_figure(prompts_plot(_logs(channels)))


def plot_tracking(channels: Mapping[str, ChannelLog | ChannelTrace]) -> Figure:
    """One strip for each channel: both discriminators (mean and one sigma of each quarter second), and C/N0."""
    logs = _logs(channels)
    span_s = max(log.rows[-1, 0] for log in logs.values())
    return draw_figure(tracking_plot(logs, time_from("the first sample", span_s)))


def _logs(channels: Mapping[str, ChannelLog | ChannelTrace]) -> dict[str, ChannelLog]:
    logs = {}
    for name, channel in channels.items():
        if not isinstance(channel, ChannelLog):
            trace, channel = channel, ChannelLog(channel.transmission)
            channel.add(trace)
        if len(channel.rows):
            logs[name] = channel
    if not logs:
        raise InputError("There is no channel to plot: no satellite was tracked.")
    return logs


def plot_noise(noise: Sequence[ChannelNoise]) -> Figure:
    """Measured noise (dots) and its bound (line) against C/N0, from `RunLog.channel_noise`."""
    if not noise:
        raise InputError("There is no noise to plot: no channel stayed locked for some seconds.")
    return draw_figure(noise_plot(noise))


def plot_sky(fixes: Sequence[Fix]) -> Figure:
    """Where the satellites were, beside the number used and the dilution of precision."""
    return draw_figure(sky_plot(fixes, time_of_fixes(fixes)))


def plot_track(fixes: Sequence[Fix], notable: Sequence[Fix] = ()) -> Figure:
    """The track with 95 % error ellipses, beside height, speed and the estimator's own sigmas. Alerts are marked.

    `notable` fixes, such as a `FixLog`'s, are drawn too, but are left out of the scatter's ellipse.
    """
    fixes = sorted([*fixes, *notable], key=lambda fix: fix.time)
    return draw_figure(track_plot(fixes, time_of_fixes(fixes), set(notable)))


def plot_residuals(fixes: Sequence[Fix]) -> Figure:
    """Pseudorange residuals against time, elevation and C/N0. Those that the estimator left out are grey."""
    return draw_figure(residuals_plot(fixes, time_of_fixes(fixes)))


def plot_clock(fixes: Sequence[Fix]) -> Figure:
    """The receiver clock's bias and drift, and each further system's offset from it."""
    return draw_figure(clock_plot(fixes, time_of_fixes(fixes)))


def plot_ambiguities(fixes: Sequence[Fix]) -> Figure:
    """Against time: the state of the solution, its ambiguities and slips, their success rate, and the base's age."""
    return draw_figure(ambiguities_plot(fixes, time_of_fixes(fixes)))


def plot_phase_residuals(fixes: Sequence[Fix]) -> Figure:
    """Carrier phase residuals by band, against time and for each satellite."""
    return draw_figure(phase_residuals_plot(fixes, time_of_fixes(fixes)))
