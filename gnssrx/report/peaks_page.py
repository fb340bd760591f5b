"""The correlation peaks beside the clean shape, and the echoes that were found in them."""

import math
from collections.abc import Mapping

from gnssrx.peaks.multipath import Finding
from gnssrx.report.drawing.plot import Plot
from gnssrx.report.page import Block
from gnssrx.report.panels.peaks import peaks_panel

_PEAKS = (
    "Each signal's correlation against delay in chips, with later to the right and a tick at every chip. Dots are the "
    "taps' in-phase arm, and the thin line is their quadrature arm. The grey curve is the clean shape, as learnt from "
    "the satellites that agree; it is missing where fewer than three do. An echo bends the late flank or lifts the "
    "quadrature arm. Such a peak is orange, and is shown when it was most distorted."
)
_ECHOES = (
    "A direct path and one echo, fitted to each of those peaks. The error has been taken off the pseudorange, and the "
    "sigma added to its own. In a narrow band many delays and strengths fit equally well, so these are rough. "
    "They are blank for an echo that only makes the peak flutter."
)


def peak_blocks(findings: Mapping[str, Finding]) -> list[Block]:
    if not findings:
        return []
    rows = [["Signal", "Echo's delay (m)", "Echo's level (dB)", "Pseudorange's error (m)", "Sigma (m)"]]
    for name, (_, paths) in findings.items():
        if paths is not None:
            echo = ["", ""]
            if paths.echo_ratio > 0:
                echo = [f"{paths.echo_m:.0f}", f"{20 * math.log10(paths.echo_ratio):z.0f}"]
            rows.append([name, *echo, f"{-paths.direct_m:+z.1f}", f"{paths.sigma_m:.1f}"])
    peaks = Block("Correlation peaks", _PEAKS, Plot([peaks_panel(findings)]))
    return [peaks, Block("Echoes", _ECHOES, rows=rows)] if len(rows) > 1 else [peaks]
