"""From what the user typed to a source of samples."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from gnssrx.core.constants import L1_HZ
from gnssrx.core.errors import InputError
from gnssrx.sdr.files import FileStream
from gnssrx.sdr.formats import parse_format
from gnssrx.sdr.metadata import describe_file
from gnssrx.sdr.options import SourceOptions, check_rate
from gnssrx.sdr.recording import Recording
from gnssrx.sdr.sources import ByteStream, DecodedSource, Tuning

_DONGLE_RATE_HZ = 2.048e6
_DONGLE_RATES_HZ = (900_001, 3_200_000)


def is_live(source: str | Path) -> bool:
    return isinstance(source, str) and (source.partition(":")[0] == "rtlsdr" or source.startswith("rtl_tcp:"))


def describe(source: str | Path, options: SourceOptions) -> Recording:
    """A file or "-", as its metadata and the options together describe it."""
    told = {"rate_hz": options.rate_hz, "center_hz": options.zero_hz, "inverted": options.invert}
    codec = None if options.format is None else parse_format(options.format)
    if "://" in str(source):
        raise InputError(
            f"Cannot open {source}. A source is a file, -, rtlsdr[:INDEX] or rtl_tcp://HOST:PORT."
        )
    recording = (
        Recording(path=None) if source == "-" else describe_file(Path(source), options.zero_hz or L1_HZ)
    )
    if recording.path is not None:
        if not recording.path.exists():
            raise InputError(
                f"{source} describes {recording.path}, which is missing. Put it beside the metadata."
            )
        if recording.path.is_dir() or recording.first_byte < 0:
            raise InputError(
                f"{source} does not say where its samples are. Mend it, or give the sample file."
            )
        if recording.path.is_file():
            size = recording.path.stat().st_size - recording.first_byte
            size = size if recording.byte_count is None else min(size, recording.byte_count)
            if size <= 0:
                raise InputError(f"{recording.path} is empty: it holds no samples. Record again.")
            recording = replace(recording, byte_count=size)
    given: dict[str, Any] = {
        name: value for name, value in (told | {"codec": codec}).items() if value is not None
    }
    return replace(recording, **given)


def open_source(source: str | Path, options: SourceOptions | None = None) -> DecodedSource:
    """A sample file, a metadata file, "-", "rtlsdr[:INDEX]" or "rtl_tcp://HOST:PORT". Nothing is guessed."""
    options = options or SourceOptions()
    if is_live(source):
        return _open_live(str(source), options)
    return open_recording(describe(source, options), options.skip_s, options.duration_s)


def open_recording(
    recording: Recording, skip_s: float = 0.0, duration_s: float | None = None
) -> DecodedSource:
    name, codec, rate_hz = str(recording.path or "The input"), recording.codec, recording.rate_hz
    if codec is None or rate_hz is None:
        missing = " and ".join(["--format"] * (codec is None) + ["--rate"] * (rate_hz is None))
        raise InputError(f"Nothing says what {name} holds. Give {missing}; `gnssrx probe` can work them out.")
    check_rate(rate_hz)
    center_hz = L1_HZ if recording.center_hz is None else recording.center_hz
    if not 0 <= center_hz <= 1e10:
        raise InputError(
            f"The metadata of {name} gives an impossible frequency, {center_hz:g} Hz. Give --center."
        )
    (unit_bytes, unit_samples), skip = codec.unit, round(skip_s * rate_hz)
    skipped_bytes = skip // unit_samples * unit_bytes
    count = None if duration_s is None else max(1, round(duration_s * rate_hz))
    byte_count = recording.byte_count
    if byte_count is not None:
        held = byte_count * unit_samples // unit_bytes
        if skip and skip >= held:
            raise InputError(
                f"--skip {skip_s:g} is past the end of {name}, which is {held / rate_hz:.3g} s long."
            )
        count, byte_count = min(count or held, held - skip), byte_count - skipped_bytes
    return DecodedSource(
        FileStream(recording.path, recording.first_byte + skipped_bytes, byte_count, codec.unit),
        codec,
        Tuning(rate_hz, center_hz, bool(recording.inverted)),
        name,
        skip_samples=skip % unit_samples,
        sample_count=count,
        gaps=tuple(gap - skip for gap in recording.gaps),
        start_utc=recording.start_utc and recording.start_utc + timedelta(seconds=skip_s),
    )


def _open_live(source: str, options: SourceOptions) -> DecodedSource:
    from gnssrx.sdr.live import LiveStream
    from gnssrx.sdr.rtl_tcp import RtlTcp
    from gnssrx.sdr.rtl_usb import RtlUsb

    tuning = Tuning(options.rate_hz or _DONGLE_RATE_HZ, options.zero_hz or L1_HZ, bool(options.invert))
    if not _DONGLE_RATES_HZ[0] <= tuning.rate_hz <= _DONGLE_RATES_HZ[1]:
        raise InputError(
            f"An RTL-SDR cannot sample at {tuning.rate_hz / 1e6:g} Msps. Use --rate 2.048M or 2.4M."
        )
    if not 24e6 <= tuning.center_hz <= 2.2e9:
        raise InputError(
            f"An RTL-SDR cannot tune to {tuning.center_hz / 1e6:g} MHz. Give --center in Hz, such as 1575.42M."
        )
    if parse_format(options.format or "cu8").name != "cu8":
        raise InputError("An RTL-SDR always sends cu8. Leave out --format.")
    device = (RtlTcp if source.startswith("rtl_tcp") else RtlUsb)(
        source, tuning, options.gain_db, options.bias_tee
    )
    stream: ByteStream = LiveStream(device, tuning.rate_hz)
    return DecodedSource(
        stream,
        parse_format("cu8"),
        tuning,
        source,
        skip_samples=round(options.skip_s * tuning.rate_hz),
        sample_count=None if options.duration_s is None else round(options.duration_s * tuning.rate_hz),
        start_utc=datetime.now(UTC),
        live=True,
    )
