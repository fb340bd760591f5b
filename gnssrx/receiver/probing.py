"""Works out what a recording is: the sample type from its bytes, then the rate and IF at which satellites appear."""

import shlex
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from gnssrx.acquisition.cold_start import shows_satellites
from gnssrx.acquisition.feed import SampleFeed
from gnssrx.acquisition.standalone import Acquisition, acquire
from gnssrx.acquisition.window import Window
from gnssrx.core.constants import L1_HZ
from gnssrx.core.errors import DataWarning, InputError
from gnssrx.receiver.periodicity import rates_from_repetition
from gnssrx.sdr.conditioning import ConditioningReport
from gnssrx.sdr.files import MemoryStream, peek
from gnssrx.sdr.formats import Bytes, Codec, SampleFormat
from gnssrx.sdr.interference import mean_spectrum, noise_floor
from gnssrx.sdr.opening import describe, is_live, open_recording, open_source
from gnssrx.sdr.options import SourceOptions
from gnssrx.sdr.recording import Recording
from gnssrx.sdr.sniffing import mistaken_sign, rank_formats
from gnssrx.sdr.sources import DecodedSource, Tuning

_SNIFF_BYTES = 1 << 18
_REPETITION_SAMPLES = 1 << 22
_TRIAL_S = 0.06
# Rates in MHz, the commonest first, each with the IFs in MHz that its front ends use for real samples.
_CUSTOMARY = {
    2.048: (), 4.0: (), 2.6: (), 2.4: (), 5.0: (), 2.0: (), 2.5: (), 10.0: (), 8.0: (), 2.046: (), 3.0: (), 6.0: (),
    4.092: (4.092,), 16.368: (4.092, 4.1304), 16.367667: (4.123968, 4.1304), 16.3676: (4.1304,), 38.192: (9.548, 9.55),
    5.456: (4.092, 1.364), 5.714286: (1.405397,), 8.1838: (0.0384,), 8.184: (2.046,), 12.0: (3.0, 3.563), 24.0: (6.0,),
    20.48: (5.5,), 26.0: (6.39, 6.5), 2.56: (), 2.8: (), 3.2: (), 6.25: (), 12.5: (), 16.0: (), 20.0: (), 25.0: (),
    40.0: (), 50.0: (), 53.0: (14.58,), 58.0: (),
}  # fmt: skip
_BLIND_RATES = 5
_SAME_RATE = 2e-4
# A smaller error in the IF is taken up as the tuner's offset.
_IF_ERROR_HZ = 2e3
_MIRROR_OUT_OF_REACH_HZ = 50e3


@dataclass(frozen=True, eq=False)
class Probe:
    """What a source turned out to be. Without satellites, the settings are only the likeliest."""

    source: str
    format: str
    rate_hz: float | None
    if_hz: float
    inverted: bool
    assumed: tuple[str, ...]
    """The names of the settings that neither the user nor any metadata gave."""
    acquisition: Acquisition | None
    """None if no setting showed a satellite."""
    levels: ConditioningReport
    command: str
    """The command that receives it."""


def open_working_out(
    source: str | Path, options: SourceOptions
) -> tuple[DecodedSource, list[Path], str | None]:
    """Like `open_source`, but what is not told is worked out. Also gives the files read, and what was assumed."""
    if is_live(source):
        return open_source(source, options), [], None
    told = _with_sign_mended(describe(source, options))
    found = told
    if _is_in_doubt(told):
        found = _work_out(told, options.skip_s) or told
        if found.codec is None or found.rate_hz is None:
            likeliest = found.codec or rank_formats(_head(told, _SNIFF_BYTES))[0]
            raise InputError(
                f"Cannot tell what {told.path or 'the input'} holds: its bytes look like {likeliest.name}, but no "
                "customary rate and IF shows a satellite. Give --format, --rate and --if; "
                "or the recording may be too short, or hold only noise."
            )
    assumed = _options_text(found, _differences(told, found))
    note = f"Assuming {assumed}, with which satellites appear." if assumed else None
    return open_recording(found, options.skip_s, options.duration_s), found.files, note


def probe(source: str | Path, options: SourceOptions | None = None) -> Probe:
    """Reads the first half second of a file, a pipe or a dongle."""
    options = options or SourceOptions()
    if is_live(source):
        opened = open_source(source, options)
        told = found = Recording(
            path=None, codec=opened.codec, rate_hz=opened.tuning.rate_hz, center_hz=opened.tuning.center_hz
        )
    else:
        told = describe(source, options)
        found = _with_sign_mended(told)
        found = (_work_out(found, options.skip_s) if _is_in_doubt(found) else None) or found
        found = replace(found, codec=found.codec or rank_formats(_head(told, _SNIFF_BYTES))[0])
        # Levels can be measured at any rate.
        opened = open_recording(replace(found, rate_hz=found.rate_hz or 2.048e6), options.skip_s)
    result = acquire(
        opened, "gps-l1ca" if abs(L1_HZ - opened.info.center_hz) < opened.info.rate_hz / 2 else None
    )
    if result.detections:
        found = replace(
            found, rate_hz=opened.info.rate_hz, inverted=bool(found.inverted) != result.inverted or None
        )
        # A real stream is mirrored about its IF either way; a complex one is mirrored about 0 Hz by --invert.
        if result.inverted and opened.codec.is_complex:
            found = replace(found, center_hz=2 * L1_HZ - (found.center_hz or L1_HZ))
    bare = told if is_live(source) else describe(source, SourceOptions())
    needed = _options_text(found, _differences(bare, found))
    return Probe(
        str(source),
        opened.codec.name,
        found.rate_hz,
        L1_HZ - (found.center_hz or L1_HZ),
        bool(found.inverted),
        tuple(_differences(told, found)),
        result if result.detections else None,
        result.levels,
        " ".join(filter(None, ["gnssrx run", shlex.quote(str(source)), needed, "--out results"])),
    )


def _head(recording: Recording, count: int, skip_bytes: int = 0) -> Bytes:
    count = min(count, (recording.byte_count or 1 << 62) - skip_bytes)
    raw = peek(recording.path, recording.first_byte + skip_bytes, max(count, 0))
    if not raw and not skip_bytes:
        raise InputError("The input is empty: it holds no samples. Check the program that feeds it.")
    return np.frombuffer(raw, dtype=np.uint8)


def _with_sign_mended(recording: Recording) -> Recording:
    declared = recording.codec
    if isinstance(declared, SampleFormat) and (
        right := mistaken_sign(_head(recording, _SNIFF_BYTES), declared)
    ):
        kind = "unsigned" if "u" in right.name else "signed"
        message = f"The samples are {kind}: their histogram fits {right.name}, not {declared.name}."
        warnings.warn(f"{message} Reading them as {right.name}.", DataWarning, 2)
        return replace(recording, codec=right)
    return recording


def _is_in_doubt(recording: Recording) -> bool:
    if recording.codec is None or recording.rate_hz is None:
        return True
    if recording.center_hz is None:
        return not recording.codec.is_complex
    # Away from 0 Hz, swapping I and Q moves the signal, and the search would never see it.
    is_offset = _MIRROR_OUT_OF_REACH_HZ < abs(L1_HZ - recording.center_hz) < recording.rate_hz / 2
    return recording.codec.is_complex and recording.inverted is None and is_offset


def _work_out(told: Recording, skip_s: float) -> Recording | None:
    """Strong satellites are sought under every guess before weak ones are under the likeliest."""
    tried = []
    with warnings.catch_warnings(action="ignore"):  # about wrong guesses
        for guess in _guesses(told):
            if _has_satellites(guess, skip_s, is_thorough=False):
                return _with_if_refined(guess, told, skip_s)
            tried.append(guess)
        for guess in tried[:2]:
            if _has_satellites(guess, skip_s, is_thorough=True):
                return _with_if_refined(guess, told, skip_s)
    return None


def _guesses(told: Recording) -> Iterator[Recording]:
    codecs: list[Codec] = [told.codec] if told.codec else [*rank_formats(_head(told, _SNIFF_BYTES))]
    heard: list[tuple[float, Codec, float]] = []
    if told.rate_hz is None or len(codecs) > 2:
        for codec in codecs:
            samples = codec.decode(_head(told, _REPETITION_SAMPLES * codec.unit[0] // codec.unit[1]))
            for rate_hz, score in rates_from_repetition(samples):
                rate_hz = _nearest_customary_hz(rate_hz)
                if told.rate_hz is None or abs(rate_hz / told.rate_hz - 1) < _SAME_RATE:
                    # Real and complex read the same repetition, so there the bytes' own ranking decides.
                    heard.append(
                        (score if len(codecs) > 2 else -codecs.index(codec), codec, told.rate_hz or rate_hz)
                    )
    pairs = [(codec, rate_hz) for _, codec, rate_hz in sorted(heard, key=lambda each: -each[0])][:8]
    rates_hz = [told.rate_hz] if told.rate_hz else [rate * 1e6 for rate in _CUSTOMARY][:_BLIND_RATES]
    pairs += [(codec, rate_hz) for codec in codecs[: 2 if told.rate_hz else 1] for rate_hz in rates_hz]
    for codec, rate_hz in dict.fromkeys(pairs):
        guess = replace(told, codec=codec, rate_hz=rate_hz)
        if told.center_hz is None:
            yield from (
                replace(guess, center_hz=L1_HZ - if_hz) for if_hz in _likely_ifs_hz(guess, codec, rate_hz)
            )
        else:
            yield guess
            if _is_in_doubt(guess):
                yield replace(guess, inverted=True)


def _nearest_customary_hz(rate_hz: float) -> float:
    nearest_hz = min((rate * 1e6 for rate in _CUSTOMARY), key=lambda each: abs(each - rate_hz))
    return round(nearest_hz if abs(nearest_hz / rate_hz - 1) < _SAME_RATE else rate_hz)


def _likely_ifs_hz(recording: Recording, codec: Codec, rate_hz: float) -> list[float]:
    """The customary ones, and the middle of the hump that the front end's filter gives the noise."""
    samples = np.nan_to_num(codec.decode(_head(recording, _SNIFF_BYTES))).astype(np.float32).clip(-1e12, 1e12)
    likely = [0.0] if codec.is_complex else [if_mhz * 1e6 for if_mhz in _CUSTOMARY.get(rate_hz / 1e6, ())]
    if len(samples) >= 4096:
        floor = noise_floor(mean_spectrum(samples @ np.array([1, 1j][: samples.shape[1]])))
        frequency_hz = np.fft.fftfreq(len(floor), 1 / rate_hz)
        weights = (floor > floor.max() / 2) * (codec.is_complex | (frequency_hz >= 0))
        if weights.any():
            likely.append(round(float(np.average(frequency_hz, weights=weights)), -4))
    likely += [] if codec.is_complex else [rate_hz / 4]
    return [
        each for place, each in enumerate(likely) if all(abs(each - other) > 1e5 for other in likely[:place])
    ]


def _trial_source(guess: Recording, skip_s: float, duration_s: float) -> DecodedSource:
    assert guess.codec is not None and guess.rate_hz is not None
    unit_bytes, unit_samples = guess.codec.unit
    skipped, count = (
        int(time_s * guess.rate_hz / unit_samples) * unit_bytes for time_s in (skip_s, duration_s)
    )
    tuning = Tuning(guess.rate_hz, guess.center_hz or L1_HZ, bool(guess.inverted))
    return DecodedSource(MemoryStream(_head(guess, count + unit_bytes, skipped)), guess.codec, tuning, "")


def _has_satellites(guess: Recording, skip_s: float, is_thorough: bool) -> bool:
    try:
        feed = SampleFeed(_trial_source(guess, skip_s, _TRIAL_S), "gps-l1ca")
        window = Window(next(feed.steps()).samples, feed.rate_hz, feed.center_hz)
    except InputError:  # GPS does not fit, or there is too little
        return False
    return shows_satellites(window, feed.transmissions, is_thorough)


def _with_if_refined(guess: Recording, told: Recording, skip_s: float) -> Recording:
    """A guessed IF that is a little off moves the carriers and not the codes, which tells by how much."""
    assert guess.codec is not None and guess.center_hz is not None
    if told.center_hz is not None:
        return guess
    result = acquire(_trial_source(guess, skip_s, 0.5), "gps-l1ca")
    if abs(result.tuner_offset_hz) < _IF_ERROR_HZ:
        return guess
    shift_hz = round(result.tuner_offset_hz, -2) * (-1 if result.inverted else 1)
    return replace(guess, center_hz=guess.center_hz - shift_hz)


def _differences(told: Recording, found: Recording) -> list[str]:
    pairs = {
        "format": (told.codec and told.codec.name, found.codec and found.codec.name),
        "rate": (told.rate_hz, found.rate_hz),
        "if": (told.center_hz or L1_HZ, found.center_hz or L1_HZ),
        "invert": (bool(told.inverted), bool(found.inverted)),
    }
    return [name for name, (before, after) in pairs.items() if before != after]


def _options_text(found: Recording, names: list[str]) -> str:
    texts = {
        "format": f"--format {found.codec and found.codec.name}",
        "rate": f"--rate {(found.rate_hz or 0) / 1e6:.9g}M",
        "if": f"--if {(L1_HZ - (found.center_hz or L1_HZ)) / 1e6:.7g}M",
        "invert": "--invert" if found.inverted else "--no-invert",
    }
    return " ".join(texts[name] for name in names)
