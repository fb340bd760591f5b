"""The part of a report about jammers: what they were, when, and what was removed."""

from collections.abc import Mapping, Sequence

from gnssrx.receiver.output.summary import Summary
from gnssrx.report.page import Block, Page
from gnssrx.report.panels.jammers import spectrogram_plot
from gnssrx.sdr.conditioning.jammers import Excerpt

_TABLE = (
    "The strength is over the noise in the whole band, while the jammer is in the band. The last column is the C/N0 "
    "that its removal gave back. Fixes that it harmed carry the alert jamming, even where it was removed."
)
_SPECTROGRAM = (
    "This is {}. A sweep draws slanted lines, a pulse upright ones, and a tone level ones. Where the removal has "
    "worked, the second picture shows only noise, with dark traces where the jammer was."
)


def add_jammers(page: Page, summary: Summary, excerpts: Mapping[str, Sequence[Excerpt]]) -> None:
    rows = [["Band", "Kind", "From (s)", "Until (s)", "Period (µs)", "Strength (dB)", "Given back (dB)"]]
    plots = []
    for band in summary.bands:
        rows += [
            [
                band.name,
                each["kind"],
                f"{each['start_s']:.2f}",
                "the end" if each["end_s"] is None else f"{each['end_s']:.2f}",
                "" if each["period_s"] is None else f"{each['period_s'] * 1e6:.1f}",
                "" if each["level_db"] is None else f"{each['level_db']:z.0f}",
                f"{each['removed_db']:.0f}" if each["removed_db"] else "not removed",
            ]
            for each in band.input["jammers"]
        ]
        plots += [
            Block(
                f"Spectrogram of {band.name} at {each.time_s:.1f} s",
                _SPECTROGRAM.format(each.jammer.description),
                spectrogram_plot(each, band.rate_hz, band.center_hz),
            )
            for each in excerpts.get(band.name, ())
        ]
    if len(rows) > 1:
        page.sections["Interference"] = [Block("Jammers", _TABLE, rows=rows), *plots]
