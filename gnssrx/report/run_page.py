"""The parts of a report that only a run from samples has."""

import numpy as np

from gnssrx.receiver.output.summary import Summary
from gnssrx.report.authentication import add_authentication
from gnssrx.report.bands_page import add_bands
from gnssrx.report.drawing.plot import Plot
from gnssrx.report.jammers_page import add_jammers
from gnssrx.report.noise_page import add_noise
from gnssrx.report.page import Block, Page
from gnssrx.report.panels.channels import labelled, prompts_plot, tracking_plot
from gnssrx.report.panels.search import grid_plot
from gnssrx.report.panels.strengths import strengths_panel
from gnssrx.report.panels.time_axis import TimeAxis, time_from
from gnssrx.report.peaks_page import peak_blocks
from gnssrx.report.position_page import add_positions, describe_satellites
from gnssrx.report.run_log import RunLog
from gnssrx.report.stages import STATE_WORDS, stage_row
from gnssrx.report.wording import counted, duration_text, listed

_GRID = (
    "The samples are correlated with one satellite's code at every code phase and Doppler. A satellite is a single "
    "peak, two chips wide in code and, with 1 ms of coherent integration, 2 kHz wide in Doppler. The rest is noise "
    "and the other satellites' codes."
)
_EMPTY_GRID = (
    "No satellite was found in the first half second, so this is the search for an arbitrary one. A signal would "
    "be a single peak several times higher than the rest."
)
_PROMPTS = (
    "The prompt correlator's latest outputs, I across and Q up, in units of their noise and all to one scale. In lock "
    "the power lies along I: two clouds for the data bits' two signs, or one for a pilot. The stronger the signal, "
    "the further out they lie. A ring or a single blob in the middle means no phase lock."
)
_LOOPS = (
    "The errors that the loops steer to zero: the line is the mean and the band one sigma. The band narrows when "
    "the symbol edges are found and the integration grows longer, and it is wider for weak signals. A mean that "
    "leaves zero is a loop that lags the motion. The number before a strip of C/N0 is its mean."
)
_STRENGTHS = "The mean while in lock. High satellites are some 10 dB stronger than those near the horizon."


def fill_run_page(page: Page, log: RunLog) -> None:
    summary = log.receiver.summary()
    rates = dict.fromkeys(f"{each.info.rate_hz / 1e6:.7g}" for each in log.receiver.sources)
    signals = dict.fromkeys(each.signal for each in summary.satellites) or summary.signals
    page.subtitle = page.subtitle or (
        f"{duration_text(summary.duration_s)} at {' and '.join(rates)} Msps · {', '.join(signals)}"
    )
    used = {each.satellite for each in summary.satellites if each.fixes}
    page.stages = stage_row(summary.satellites, len(used), summary.fixes > 0)
    page.verdict.received, page.verdict.failure = _describe_reception(summary), summary.no_fix_reason or ""
    if summary.era_assumed and summary.fixes:
        page.subtitle += " · the latest 1024-week era is assumed"
    if summary.clock_error_ppm is not None:
        tuner = f"tuner offset {round(summary.tuner_offset_hz):+d} Hz"
        page.tiles.append(("Crystal error", f"{summary.clock_error_ppm:+z.3f} ppm", tuner))

    time = _time_axis(log, summary)
    if log.positions.count:
        add_positions(page, log.positions, time, is_clock_steered=True)
    if summary.authentication is not None:
        add_authentication(page, summary.authentication)
    add_bands(page, summary, log.receiver.sources)
    add_jammers(page, summary, log.receiver.jammer_excerpts)
    if (grid := log.search_grid()) is not None:
        caption = _GRID if log.first_channels else _EMPTY_GRID
        page.sections["Acquisition"] = [Block("Search grid", caption, grid_plot(grid))]
    if summary.satellites:
        page.sections["Tracking"] = _tracking_blocks(log, summary, time)
    add_noise(page, log, summary)
    page.verdict.problems += _problems(summary)


def _time_axis(log: RunLog, summary: Summary) -> TimeAxis:
    if not (fixes := log.positions.fixes):
        return time_from("the first sample", summary.duration_s)
    start = log.start or fixes[0].time
    # After samples were lost, the fixes' times can run past the count of samples.
    return time_from("the first sample", max(summary.duration_s, fixes[-1].time - start), start)


def _describe_reception(summary: Summary) -> str:
    samples = f"{duration_text(summary.duration_s)} of samples"
    if not (locked := [each for each in summary.satellites if each.locked_s]):
        return f"No satellite came into phase lock in {samples}."
    satellites, levels = {each.satellite for each in locked}, sorted(each.cn0_dbhz for each in locked)
    text = describe_satellites(satellites)
    if len(locked) > len(satellites):
        text += f" with {counted(len(locked), 'signal')} on {listed(band.name for band in summary.bands)}"
    strengths = " to ".join(dict.fromkeys(f"{level:.0f}" for level in (levels[0], levels[-1])))
    return f"{text} at {strengths} dB-Hz, in {samples}."


def _problems(summary: Summary) -> list[str]:
    problems = [event.message for event in summary.events]
    told = " ".join(problems)
    problems += [f"{band.name}: {band.note}" for band in summary.bands if band.note and band.note not in told]
    problems += [summary.advice] if summary.advice and summary.fixes else []
    return problems + ["The run was interrupted."] * summary.interrupted


def _tracking_blocks(log: RunLog, summary: Summary, time: TimeAxis) -> list[Block]:
    believed = {(each.satellite, each.signal): each.cn0_dbhz for each in summary.satellites}
    channels, levels = {}, []
    for name, each in log.channels.items():
        if (key := (log.satellite_of(each.transmission), each.transmission.signal.name)) in believed:
            channels[name] = each
            levels.append(believed[key])
    tables = [*_signal_table(summary), _channel_table(summary)]
    if not channels:
        return tables
    bars, peaks = strengths_panel(dict(zip(labelled(channels), levels, strict=True))), log.receiver._peaks
    return [
        Block("C/N0", _STRENGTHS, Plot([bars], heights_px=(260,))),
        *tables,
        Block("I and Q", _PROMPTS, prompts_plot(channels)),
        Block("Discriminators and C/N0", _LOOPS, tracking_plot(channels, time)),
        *peak_blocks(
            {name: peaks[each.transmission] for name, each in channels.items() if each.transmission in peaks}
        ),
    ]


def _signal_table(summary: Summary) -> list[Block]:
    rows = [["Signal", "Band", "Satellites in lock", "lowest", "median", "highest"]]
    for band in summary.bands:
        for name in band.signals:
            if levels := [
                each.cn0_dbhz for each in summary.satellites if each.signal == name and each.locked_s
            ]:
                spread = (f"{value:.1f}" for value in np.percentile(levels, [0, 50, 100]))
                rows.append([name, band.name, str(len(levels)), *spread])
    caption = (
        "A satellite's signals differ by a few dB as they are sent. A whole band that is weaker than that points to "
        "the antenna, the front end's filter or interference."
    )
    groups = [("", 1)] * 3 + [("C/N0 (dB-Hz)", 3)]
    return [Block("C/N0 by signal", caption, rows=rows, groups=groups)] * (len(rows) > 2)


def _channel_table(summary: Summary) -> Block:
    rows = [["Satellite", "Signal", "Came as far as", "Locked (s)", "C/N0 (dB-Hz)", "Fixes"]]
    rows += [
        [
            each.satellite,
            each.signal,
            STATE_WORDS[each.state],
            f"{each.locked_s:.1f}",
            f"{each.cn0_dbhz:.1f}",
            str(each.fixes),
        ]
        for each in summary.satellites
    ]
    caption = (
        "Each channel locks the carrier, finds the symbol edges, reads the time and collects an ephemeris. A fix "
        "takes four that have come all the way. Under an open sky C/N0 is 40 to 50 dB-Hz."
    )
    return Block("Channels", caption, rows=rows)
