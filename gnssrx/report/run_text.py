"""The few lines that end a run."""

from collections import Counter
from collections.abc import Sequence

from gnssrx.core.alerts import describe_alerts
from gnssrx.pvt.model.ionosphere import describe_models
from gnssrx.receiver.output.status import Event
from gnssrx.receiver.output.summary import BandSummary, Summary

_NOTABLE_TUNER_OFFSET_HZ = 50.0
_MENDED = {
    "gap": "gaps",
    "dropout": "dropouts",
    "gain": "gain steps",
    "level": "level steps",
    "fade": "fades",
    "crystal": "crystal steps",
}
_LEFT = ("restart", "interference", "clipping", "offset", "spoofing")
_MOST_OF_A_KIND = 3


def describe_run(summary: Summary) -> str:
    """For a run that gave fixes."""
    assert summary.mean_position is not None and summary.first_fix_utc is not None
    counts = Counter(each.satellite for each in summary.satellites)
    used = dict.fromkeys(each.satellite for each in summary.satellites if each.fixes)
    unhealthy = [
        each.satellite + f" ({each.signal})" * (each.satellite in used) * (counts[each.satellite] > 1)
        for each in summary.satellites
        if each.state == "unhealthy"
    ]
    start = summary.first_fix_utc[:19].replace("T", " ")
    lines = [
        f"{summary.fixes} fixes from {summary.duration_s:.1f} s, starting {start} UTC"
        + (" (the latest 1024-week era is assumed; --date picks another)" if summary.era_assumed else ""),
        "Mean position  {lat_deg:.7f}, {lon_deg:.7f}, {height_m:.1f} m".format(**summary.mean_position),
        f"Satellites     {' '.join(used)}"
        + (f"; unhealthy: {' '.join(dict.fromkeys(unhealthy))}" if unhealthy else ""),
    ]
    if len(summary.bands) > 1 or len(summary.satellites) > len(counts):
        lines += [f"{'Band ' + band.name:<14} {_band_text(band, summary)}" for band in summary.bands]
    if set(summary.fixes_by_quality) != {"single"}:
        lines.append(
            "Quality        " + ", ".join(f"{n} {kind}" for kind, n in summary.fixes_by_quality.items())
        )
    lines += [f"PPP            {note}" for note in (summary.ppp["notes"] if summary.ppp else ())]
    lines += [f"SBAS           {summary.sbas}"] * bool(summary.sbas)
    if ionosphere := describe_models(summary.fixes_by_ionosphere):
        lines.append(f"Ionosphere     {ionosphere}")
    if alerts := describe_alerts(summary.fixes_by_alert, summary.fixes):
        lines.append(f"Alerts         {alerts}")
    if (osnma := summary.authentication) is not None:
        from gnssrx.report.authentication import describe_verdicts

        note = osnma.reason or osnma.key_problem
        lines += describe_verdicts(osnma) + [f"Note           {note}"] * bool(note)
    if summary.steered_s:
        aided = f", {summary.imu_steered_s:.1f} s of that with the IMU" * bool(summary.imu_steered_s)
        lines.append(f"Weak signals   vector tracking steered channels for {summary.steered_s:.1f} s{aided}")
    if summary.clock_error_ppm is not None:
        tuner = f", tuner offset {summary.tuner_offset_hz:+.0f} Hz" * (
            abs(summary.tuner_offset_hz) > _NOTABLE_TUNER_OFFSET_HZ
        )
        lines.append(f"Clock error    {summary.clock_error_ppm:+z.3f} ppm{tuner}")
    mended = _listed([each for each in summary.events if each.kind in _MENDED])
    for name, is_inverted, levels in [
        (band.name, band.spectrum_inverted, band.input) for band in summary.bands
    ] or [("", summary.spectrum_inverted, summary.input)]:
        faults = ["an inverted spectrum"] * is_inverted
        faults += [f"a tone at {tone['frequency_hz'] / 1e3:+.0f} kHz" for tone in levels["tones"][:3]]
        faults += ["pulses"] * (levels["blanked_share"] > 1e-4)
        faults += dict.fromkeys(
            f"a {each['kind']} jammer" for each in levels["jammers"] if each["removed_db"]
        )
        mended += [fault + f" on {name}" * (len(summary.bands) > 1) for fault in faults]
    lines += [f"Worked around  {', '.join(mended)}"] * bool(mended)
    warnings = [each.message for each in summary.events if each.kind in _LEFT]
    lines += [f"Note           {message}" for message in warnings[:_MOST_OF_A_KIND]]
    return "\n".join(lines + [f"Advice         {summary.advice}"] * bool(summary.advice))


def _band_text(band: BandSummary, summary: Summary) -> str:
    locked = Counter(each.signal for each in summary.satellites if each.locked_s)
    text = ", ".join(f"{locked[name]} {name}" for name in band.signals if locked[name]) or "no satellite"
    if band.delay_ns is not None and band is not summary.bands[0]:
        text += f"; {band.delay_ns:+z.1f} ns against {summary.bands[0].name}"
    return f"{text}. {band.note}" if band.note else text


def _listed(events: Sequence[Event]) -> list[str]:
    """In the order of time. Of a kind that comes often, the first few and a count."""
    seen, phrases = Counter[str](), []
    for event in events:
        seen[event.kind] += 1
        if seen[event.kind] <= _MOST_OF_A_KIND:
            phrases.append(_phrase(event) + f" on {event.band}" * bool(event.band))
    return phrases + [
        f"{count - _MOST_OF_A_KIND} more of the {_MENDED[kind]} (see summary.json)"
        for kind, count in seen.items()
        if count > _MOST_OF_A_KIND
    ]


def _phrase(event: Event) -> str:
    measured, when = event.measured, f"at {event.time_s:.1f} s"
    if event.kind == "gap":
        if (count := measured.get("samples")) is not None:
            return f"{abs(count):.0f} sample{'s' * (abs(count) != 1)} {'lost' if count > 0 else 'too many'} {when}"
        length = f" of {abs(measured['length_s']):.3f} s" if "length_s" in measured else ""
        return f"a gap{length} in the samples {when}"
    if event.kind == "crystal":
        if "change_hz" in measured:
            return f"a crystal step of {measured['change_hz']:+.0f} Hz {when}"
        return f"an unsteady crystal from {event.time_s:.1f} s"
    if event.kind == "dropout":
        return f"a dropout of {measured['length_s'] * 1e3:.0f} ms {when}"
    if event.kind == "fade":
        return f"a fade of {-measured['change_db']:.0f} dB {when}"
    return f"a {event.kind} step of {measured['change_db']:+.0f} dB {when}"
