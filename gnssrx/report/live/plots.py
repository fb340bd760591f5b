"""The live page's plots of a moment, made of the report's panels."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from gnssrx.core.arrays import Complexes
from gnssrx.core.fix import Fix
from gnssrx.peaks.shapes import FINE, Peak, Taps
from gnssrx.receiver.output.status import ChannelStatus
from gnssrx.report.drawing.plot import Layer, Panel
from gnssrx.report.live.watch import Moment
from gnssrx.report.panels.channels import prompts_panel
from gnssrx.report.panels.peaks import peak_cells, peak_layers
from gnssrx.report.panels.samples import spectrum_panel
from gnssrx.report.panels.sky import sky_panel
from gnssrx.report.panels.strengths import strengths_panel
from gnssrx.report.panels.track import map_panel
from gnssrx.report.style import system_colour
from gnssrx.sdr.bands import stream_names
from gnssrx.signals.catalogue import defined_signal

# A browser redraws this many dots twice a second with ease.
_MOST_PROMPTS, _MOST_OF_A_CHANNEL = 1500, 150


def live_plots(moment: Moment) -> dict[str, Any]:
    """A panel with nothing to show is None."""
    channels = _labelled(moment.updates[-1].channels)
    names = {(each.label, each.signal): name for name, each in channels.items()}
    peaks = {(sent.label, sent.signal.name): each for sent, each in moment.peaks.items()}
    shapes = [layer for key, name in names.items() if key in peaks for layer in _peak(name, *peaks[key])]
    latest = [fix for fix in moment.fixes[-1:] if fix.sky is not None and len(fix.sky.satellites)]
    locked = {name: each.cn0_dbhz for name, each in channels.items() if each.state != "pull-in"}
    prompts = _prompts(moment, names)
    panels = {
        "sky": sky_panel(latest) if latest else None,
        "strengths": strengths_panel(locked) if locked else None,
        "track": _track(tuple(moment.fixes)) if moment.fixes else None,
        "prompts": prompts,
        "peaks": replace(peak_cells(shapes), cell_aspect=prompts.cell_aspect) if shapes and prompts else None,
    }
    spectra = [
        {
            "band": band,
            "panel": spectrum_panel(np.nan_to_num(samples, posinf=0, neginf=0).astype(float), info),
        }
        for band, (info, samples) in zip(
            stream_names(info for info, _ in moment.samples), moment.samples, strict=True
        )
        if samples is not None
    ]
    return {"panels": panels, "spectra": spectra}


def _labelled(channels: Sequence[ChannelStatus]) -> dict[str, ChannelStatus]:
    """By satellite, with the signal's RINEX code if some satellite has several."""
    has_several = len({each.satellite for each in channels}) < len(channels)
    named = {
        each.satellite + f" {defined_signal(each.signal).rinex_code}" * has_several: each for each in channels
    }
    return dict(sorted(named.items()))


@lru_cache(maxsize=1)  # it is the dearest panel, and most steps bring no new fix
def _track(fixes: tuple[Fix, ...]) -> Panel:
    return map_panel(fixes, is_latest_marked=True)


def _peak(name: str, taps: Taps, peak: Peak) -> list[Layer]:
    return peak_layers(name, taps, peak, system_colour(name), (taps.places / FINE, peak.values.real))


def _prompts(moment: Moment, names: dict[tuple[str, str], str]) -> Panel | None:
    pieces: dict[str, list[Complexes]] = {name: [] for name in names.values()}
    for trace in (trace for update in moment.updates for trace in update.traces):
        if name := names.get((trace.satellite, trace.transmission.signal.name)):
            pieces[name].append(trace.prompt)
    count = min(_MOST_OF_A_CHANNEL, _MOST_PROMPTS // max(len(pieces), 1))
    prompts = {name: np.concatenate(each)[-count:] for name, each in pieces.items() if each}
    return prompts_panel(prompts) if prompts else None
