"""The part of a report that sets the measured noise against the Cramer-Rao bound."""

import math

import numpy as np

from gnssrx.receiver.output.summary import Summary
from gnssrx.report.noise import ChannelNoise, Measured
from gnssrx.report.page import Block, Page
from gnssrx.report.panels.noise import NOISE_LABELS, noise_plot
from gnssrx.report.panels.track import local_track
from gnssrx.report.run_log import RunLog


def add_noise(page: Page, log: RunLog, summary: Summary) -> None:
    if noise := log.channel_noise():
        page.sections["Against the bound"] = [*_noise_blocks(log, summary, noise), *_scatter_blocks(log)]


def _cells(measured: Measured | None, scale: float = 1.0) -> list[str]:
    if measured is None:
        return ["", "", ""]
    return [f"{measured.sigma_m * scale:.2f}", f"{measured.bound_m * scale:.2f}", f"{measured.ratio:.2f}"]


def _noise_blocks(log: RunLog, summary: Summary, noise: list[ChannelNoise]) -> list[Block]:
    def typical(name: str) -> str:
        return f"{np.median([getattr(row, name).ratio for row in noise if getattr(row, name)]):.2f}"

    has_ranges = any(row.pseudorange for row in noise)
    loops = log.receiver.settings.tracking
    interval_s, averaging_s = (
        float(np.median([row.interval_s for row in noise])),
        0.5 / loops.dll_bandwidth_hz,
    )
    own_jitter = math.sqrt(1 + 2 * loops.pll_bandwidth_hz * interval_s)
    widths = " and ".join(dict.fromkeys(f"{band.rate_hz / 1e6:.4g}" for band in summary.bands))
    longest_s = max((each.locked_s for each in summary.satellites), default=0.0)
    doubt = math.sqrt(averaging_s / (2 * max(longest_s, averaging_s)))
    overview = (
        "Dots are measured, and lines are the bound. The Cramér-Rao bound is the least noise "
        "that any unbiased estimator can have at this C/N0, bandwidth "
        f"({widths} MHz, the sample rate) and averaging time. It halves with every 6 dB. "
        f"The median ratio of measured to bound is {typical('phase')} for the carrier and {typical('code')} for the "
        "code discriminator. "
    )
    reasons = (
        "A discriminator is measured over one loop update. The carrier's also sees the jitter of the replica that it "
        f"steers, which alone gives a ratio of about √(1 + 2BT) = {own_jitter:.2f}; more than that is oscillator "
        "noise, motion or another satellite's code. Early minus late is a little noisier than the best code "
        "discriminator. A filter narrower than the sample rate rounds the correlation peak: the discriminator then "
        "understates every error, its own noise too, and its ratio can fall below 1."
    )
    if has_ranges:
        overview += f"For the pseudorange it is {typical('pseudorange')}."
        reasons += (
            " The pseudorange's noise is code minus carrier, less a straight line, against the code loop's averaging "
            f"time of {averaging_s:.3g} s. It includes multipath, and chance alone moves each ratio by about "
            f"{100 * doubt:.0f} % in a run of this length."
        )
    else:
        overview += (
            f"The pseudorange's noise would need {7 * averaging_s:.3g} s of unbroken, dated observations."
        )
    rows = [
        [
            "Satellite",
            "Signal",
            "C/N0 (dB-Hz)",
            "Update (ms)",
            *["measured", "bound", "ratio"] * (2 + has_ranges),
        ]
    ]
    rows += [
        [
            *(row.satellite, row.signal, f"{row.cn0_dbhz:.1f}", f"{row.interval_s * 1e3:.0f}"),
            *(*_cells(row.phase, 1e3), *_cells(row.code), *_cells(row.pseudorange) * has_ranges),
        ]
        for row in noise
    ]
    groups = [("", 1)] * 4 + [(label, 3) for label in list(NOISE_LABELS.values())[: 2 + has_ranges]]
    return [
        Block("Noise against the bound", overview, noise_plot(noise)),
        Block("Why the ratios are not 1", reasons, rows=rows, groups=groups),
    ]


def _scatter_blocks(log: RunLog) -> list[Block]:
    if (noise := log.position_noise()) is None:
        return []
    axes = noise.east, noise.north, noise.up
    rows = [["Scatter of", *["measured", "bound", "ratio"] * 3]]
    rows.append(["Single-epoch code fixes", *(cell for axis in axes for cell in _cells(axis))])
    caption = (
        "The bound is the pseudoranges' bounds carried through the geometry, (HᵀC⁻¹H)⁻¹. The scatter is that of "
        "least-squares fixes from the unsmoothed code about the carrier's track, so it needs no truth and holds for "
        "a moving antenna too. Neither includes slow errors, such as those of the ionosphere and the orbits."
    )
    if (track := local_track(log.positions.fixes)).is_static:
        about_mean = map(Measured, track.enu_m.std(axis=0), (axis.bound_m for axis in axes))
        rows.append(
            ["This run's fixes, about their mean", *(cell for axis in about_mean for cell in _cells(axis))]
        )
        caption += (
            " The run's own fixes can beat a single epoch's bound, since smoothing and filtering use many."
        )
    groups = [("", 1), ("East (m)", 3), ("North (m)", 3), ("Up (m)", 3)]
    return [Block("Position scatter against its bound", caption, rows=rows, groups=groups)]
