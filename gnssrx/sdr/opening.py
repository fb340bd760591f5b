"""From what the user typed to a source of samples."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta
from os import PathLike
from pathlib import Path
from typing import Any

from gnssrx.core.constants import L1_HZ
from gnssrx.core.errors import InputError
from gnssrx.sdr.bands import names_a_band
from gnssrx.sdr.bit_fields import BitFieldCodec
from gnssrx.sdr.formats import parse_format
from gnssrx.sdr.joining import join_parts
from gnssrx.sdr.metadata import describe_each
from gnssrx.sdr.options import Source, SourceOptions, check_rate
from gnssrx.sdr.playback import Playback
from gnssrx.sdr.recording import Recording
from gnssrx.sdr.sources import DecodedSource, Tuning

_LIVE = re.compile("(rtlsdr|soapy)(:|$)|rtl_tcp:|(tcp|udp|zmq)://")


def parts_of(source: Source) -> list[str | Path]:
    return [source] if isinstance(source, str | PathLike) else list(source)


def is_live(source: Source) -> bool:
    parts = parts_of(source)
    live = [each for each in parts if isinstance(each, str) and _LIVE.match(each)]
    are_channels = len(live) == len(parts) and all(each.startswith("soapy") for each in live)
    if live and len(parts) > 1 and not are_channels:
        raise InputError(f"{live[0]} is live, and only files can be parts of a recording. Give it alone.")
    return bool(live)


def describe(source: Source, options: SourceOptions) -> Recording:
    """Files or "-", as their metadata and the options together describe them."""
    return with_options(describe_as_stored(source, options), options)


def describe_as_stored(source: Source, options: SourceOptions) -> Recording:
    """The options only pick the band."""
    parts = checked_parts(source)
    described = describe_each(parts, [options.zero_hz or L1_HZ] * len(parts))
    return require_samples(join_parts([each.recording for each in described]))


def checked_parts(source: Source) -> list[str | Path]:
    parts = parts_of(source)
    if not parts or parts.count("-") > 1:
        raise InputError("Give at least one source, and - only once.")
    for part in parts:
        if "://" in str(part):
            raise InputError(
                f"Cannot open {part}. A source is a file, -, rtlsdr[:INDEX], soapy[:DRIVER], "
                "or HOST:PORT after rtl_tcp://, tcp://, udp:// or zmq://."
            )
    return parts


def require_samples(recording: Recording) -> Recording:
    if recording.content.fault:
        raise InputError(recording.content.fault)
    if not recording.content.peek(0, 1):
        advice = "Check the program that feeds it" if recording.content.is_pipe else "Record again"
        raise InputError(f"{recording.content.label} is empty: it holds no samples. {advice}.")
    return recording


def with_options(recording: Recording, options: SourceOptions) -> Recording:
    """Among several bands, a centre frequency that names one has picked it, and leaves its tuning as stated."""
    if options.antenna_port is not None:
        raise InputError(
            f"--antenna {options.antenna_port} names a radio's connector. For a recording give a number, as 2 or 3/4."
        )
    only_picks = len(recording.bands_hz) > 1 and names_a_band(options.center_hz or 0.0)
    if only_picks and min(abs(each - (options.center_hz or 0.0)) for each in recording.bands_hz) > (
        recording.rate_hz or math.inf
    ):
        offered = " and ".join(f"{each / 1e6:.9g}" for each in recording.bands_hz)
        raise InputError(
            f"--center picks one of the bands, and none lies there: they are at {offered} MHz. "
            "Give one of those, or leave it out."
        )
    told: dict[str, Any] = {
        "codec": None if options.format is None else parse_format(options.format),
        "may_be_complex": None if options.format is None else False,
        "rate_hz": options.rate_hz,
        "center_hz": None if only_picks else options.zero_hz,
        "inverted": options.invert,
        "antennas": options.antennas or recording.antennas or (options.antenna and 2),
        "antenna": options.antenna,
    }
    recording = replace(recording, **{name: value for name, value in told.items() if value is not None})
    if (recording.antenna or 1) > (recording.antennas or 1):
        raise InputError(
            f"There is no antenna {recording.antenna} among {recording.antennas} in {recording.content.label}. "
            "If more take turns, say so, as in --antenna 3/4."
        )
    if (recording.antennas or 1) > 1 and isinstance(recording.codec, BitFieldCodec):
        raise InputError(
            f"The metadata of {recording.content.label} lays out its streams. Leave out --antenna."
        )
    return recording


def open_source(source: Source, options: SourceOptions | None = None) -> DecodedSource:
    """A file, its metadata, a list of parts, "-", a radio or a stream, as `run` names them. Nothing is guessed."""
    options = options or SourceOptions()
    if is_live(source):
        if len(parts_of(source)) > 1:
            raise InputError("This reads one channel of a radio at a time. Give one source.")
        return open_live(source, [options])[0]
    return open_recording(describe(source, options), options.skip_s, options.duration_s)


def open_live(source: Source, options: Sequence[SourceOptions]) -> list[DecodedSource]:
    from gnssrx.sdr.devices.opening import open_device

    return open_device(list(map(str, parts_of(source))), options)


def open_recording(
    recording: Recording, skip_s: float = 0.0, duration_s: float | None = None, *, keep: bool = False
) -> DecodedSource:
    """With `keep`, the recording can be opened again afterwards, even if it is a pipe."""
    name, codec, rate_hz = recording.content.label, recording.codec, recording.rate_hz
    if codec is None or rate_hz is None:
        missing = " and ".join(["--format"] * (codec is None) + ["--rate"] * (rate_hz is None))
        raise InputError(f"Nothing says what {name} holds. Give {missing}; `gnssrx probe` can work them out.")
    check_rate(rate_hz)
    center_hz = L1_HZ if recording.center_hz is None else recording.center_hz
    if not 0 <= center_hz <= 1e10:
        raise InputError(
            f"The metadata of {name} gives an impossible frequency, {center_hz:g} Hz. Give --center."
        )
    (unit_bytes, unit_samples), skip = recording.unit, round(skip_s * rate_hz)
    skipped_bytes = skip // unit_samples * unit_bytes
    count = None if duration_s is None else max(1, round(duration_s * rate_hz))
    if skip and not recording.content.is_pipe:  # shows the end of a compressed file, if it comes too soon
        recording.content.peek(skipped_bytes, 1)
    if (byte_count := recording.content.size) is not None:
        held = byte_count * unit_samples // unit_bytes
        if skip and skip >= held:
            raise InputError(
                f"--skip {skip_s:g} is past the end of {name}, which is {held / rate_hz:.3g} s long."
            )
        count = min(count or held, held - skip)
    stream = Playback(recording, skipped_bytes, keep)
    return DecodedSource(
        stream,
        stream.codec,
        Tuning(rate_hz, center_hz, bool(recording.inverted)),
        name,
        skip_samples=skip % unit_samples,
        sample_count=count,
        gaps=tuple(each.first_byte // unit_bytes * unit_samples - skip for each in recording.breaks),
        start_utc=recording.start_utc and recording.start_utc + timedelta(seconds=skip_s),
    )
