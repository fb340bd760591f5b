"""The part of a report about the samples: each source's spectrum, and each band's levels and delay."""

from collections.abc import Sequence

from gnssrx.receiver.output.summary import BandSummary, Summary
from gnssrx.report.logs import SampleTap
from gnssrx.report.page import Block, Page
from gnssrx.report.panels.samples import samples_plot
from gnssrx.sdr.stream import SampleSource, StreamInfo

_SAMPLES = (
    "The first samples, as the source gave them. Every satellite lies some 20 dB below the noise, so expect the "
    "front end's filter shape and a Gaussian bell. Narrow spikes are interference or DC. Counts piled up at both "
    "ends mean too much gain, unless the samples have only one or two bits. "
)
_BANDS = (
    "Rate and centre are those at the correlators. The delay is how much later a band shows the satellites than the "
    "first does. It is that of the antenna, the cables and the filters, with the ionosphere's share on top, which "
    "on L5 is 2.6 ns for each metre on L1. It stays in the observations, and the position does not suffer from it."
)
_LEAST_SAMPLES = 64


def add_bands(page: Page, summary: Summary, sources: Sequence[SampleSource]) -> None:
    has_several = len(summary.bands) > 1
    blocks = [_table(summary.bands)] if has_several else []
    caption = _SAMPLES
    for source in sources:
        if isinstance(source, SampleTap) and len(samples := source.samples) >= _LEAST_SAMPLES:
            bands = [band for band in summary.bands if _is_from(band, source.info)]
            title = "Spectrum and histogram" + f" of {', '.join(band.name for band in bands)}" * has_several
            levels = " ".join(_levels(band, f"On {band.name}" if has_several else "Here") for band in bands)
            blocks.append(Block(title, caption + levels, samples_plot(samples, source.info)))
            caption = ""
    if blocks:
        page.sections["Samples"] = blocks
    first, *others = summary.bands
    page.tiles += [
        (f"Delay of {band.name}", f"{band.delay_ns:+z.1f} ns", f"against {first.name}")
        for band in others
        if band.delay_ns is not None
    ]


def _is_from(band: BandSummary, info: StreamInfo) -> bool:
    """Sources need not have names of their own."""
    return band.source == info.name and abs(band.center_hz - info.center_hz) <= info.rate_hz


def _levels(band: BandSummary, where: str) -> str:
    levels = band.input
    text = f"{where} the RMS is {levels['rms']:.3g} and {levels['clipping_share']:.1%} of the values are clipped."
    removed = [f"a tone at {tone['frequency_hz'] / 1e3:+.0f} kHz" for tone in levels["tones"][:5]]
    removed += [f"pulses in {levels['blanked_share']:.2%} of the samples"] * (levels["blanked_share"] > 1e-4)
    return text + f" The receiver removed {', '.join(removed)}." * bool(removed)


def _table(bands: Sequence[BandSummary]) -> Block:
    rows = [["Band", "Centre (MHz)", "Rate (Msps)", "Length (s)", "Gaps", "Tuner offset (Hz)", "Delay (ns)"]]
    rows += [
        [
            band.name + " (inverted)" * band.spectrum_inverted,
            f"{band.center_hz / 1e6:.7g}",
            f"{band.rate_hz / 1e6:.7g}",
            f"{band.duration_s:.1f}",
            str(band.gaps),
            f"{band.tuner_offset_hz:+z.0f}",
            "" if band.delay_ns is None else f"{band.delay_ns:+z.1f}",
        ]
        for band in bands
    ]
    return Block("Bands", _BANDS, rows=rows)
