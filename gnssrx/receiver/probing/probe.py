"""Works out what a recording is, and opens it as that."""

import math
import shlex
import warnings
from dataclasses import dataclass, replace
from pathlib import Path

from gnssrx.acquisition.standalone import Acquisition, acquire
from gnssrx.core.constants import L1_HZ
from gnssrx.core.errors import DataWarning, GnssError, InputError, NoResultError
from gnssrx.receiver.output.diagnosis import explain_no_satellites
from gnssrx.receiver.probing.choice import Choice, choose_reading
from gnssrx.receiver.probing.tuning import with_inversion
from gnssrx.receiver.probing.views import STAND_IN_RATE_HZ, View, bytes_at
from gnssrx.receiver.probing.wording import differences, options_text
from gnssrx.sdr.conditioning.conditioner import ConditioningReport
from gnssrx.sdr.content import NoContent
from gnssrx.sdr.formats import Codec
from gnssrx.sdr.opening import (
    describe,
    describe_as_stored,
    is_live,
    open_recording,
    open_source,
    parts_of,
    with_options,
)
from gnssrx.sdr.options import EachOptions, Source, SourceOptions
from gnssrx.sdr.recording import Recording
from gnssrx.sdr.sniffing import rank_formats
from gnssrx.sdr.sources import DecodedSource
from gnssrx.sdr.streams import open_streams

# A later start than this is mentioned, and a search begins there.
_NOTABLE_DELAY_S = 0.005
_WRONG_IF_HZ = 10e3


@dataclass(frozen=True, eq=False)
class Probe:
    """What a source turned out to be. Without satellites, the settings are only the likeliest."""

    source: str
    format: str
    rate_hz: float | None
    if_hz: float
    inverted: bool
    assumed: tuple[str, ...]
    """The names of the settings that neither the user nor any metadata gave, or gave wrongly."""
    acquisition: Acquisition | None
    """None if no setting showed a satellite."""
    levels: ConditioningReport
    command: str
    """The command that receives it."""
    container: tuple[str, ...] = ()
    """The kinds of file around the samples, innermost first."""
    antennas: int = 1
    """How many are interleaved."""
    antenna: int = 1
    """The one that was measured, from 1."""
    start_s: float = 0.0
    """Where the levels and the satellites were measured: past `skip_s`, and past a silent or noisy start."""
    corrections: tuple[str, ...] = ()
    """Why a stated setting gave way, or looks wrong."""
    doubts: tuple[str, ...] = ()
    """Why the settings are not certain. Empty if they are."""
    band: str = "L1"

    @property
    def center_hz(self) -> float:
        """The radio frequency at 0 Hz."""
        return L1_HZ - self.if_hz


def open_working_out(
    source: Source, options: SourceOptions, *, past_dead_start: bool = False
) -> tuple[DecodedSource, list[Path], str | None]:
    """Like `open_source`, but what is not told is worked out. Also gives the files read, and what was assumed.

    `past_dead_start` leaves out a silent or noisy start, for a caller that reads only the first samples.
    """
    if is_live(source):
        return open_source(source, options), [], None
    found, skip_s, notes = _work_out(describe(source, options), options, past_dead_start)
    return open_recording(found, skip_s, options.duration_s), found.files, " ".join(notes) or None


def open_all_working_out(
    source: Source, options: EachOptions, *, past_dead_start: bool = False
) -> tuple[list[DecodedSource], list[Path], str | None]:
    """Like `open_sources`, and otherwise like `open_working_out`."""
    said: dict[str, list[str]] = {}
    skips_s: dict[int, tuple[SourceOptions, float]] = {}

    def work_out(told: Recording, own: SourceOptions) -> Recording:
        found, skip_s, said[told.content.label] = _work_out(told, own, past_dead_start)
        skips_s[id(found)] = own, skip_s
        return found

    streams = open_streams(source, options, work_out)
    if (dead_s := max((skip_s - own.skip_s for own, skip_s in skips_s.values()), default=0.0)) > 0:
        for place, (_, found) in enumerate(streams):  # every band moves on alike
            assert found is not None
            own, _ = skips_s[id(found)]
            streams[place] = open_recording(found, own.skip_s + dead_s, own.duration_s), found
    files = dict.fromkeys(path for _, recording in streams if recording for path in recording.files)
    notes = [f"{label}: " * (len(said) > 1) + " ".join(notes) for label, notes in said.items() if notes]
    return [opened for opened, _ in streams], list(files), " ".join(notes) or None


def _work_out(
    told: Recording, options: SourceOptions, past_dead_start: bool
) -> tuple[Recording, float, list[str]]:
    """The reading, the seconds to skip, and what was assumed."""
    choice = _choose(told, options.skip_s, is_probe=False)
    found = choice.reading
    if found.codec is None or found.rate_hz is None:
        raise _unknown(choice)
    notes = []
    if assumed := options_text(found, differences(told, found) * choice.has_satellites):
        notes.append(f"Assuming {assumed}, with which satellites appear.")
    if options.antenna is None and (found.antennas or 1) > 1:
        notes.append(
            f"It holds {found.antennas} interleaved antennas; number {found.antenna or 1} is read, "
            "and --antenna picks another."
        )
    notes += [f"Unsure: {doubt}" for doubt in choice.doubts] if assumed else []
    skip_s = _start_s(found, choice, options.skip_s) if past_dead_start else options.skip_s
    if skip_s > options.skip_s:
        notes.append(f"The start holds no satellites, so the samples are read from {skip_s:g} s on.")
    return found, skip_s, notes


def probe(source: Source, options: SourceOptions | None = None) -> Probe:
    """Compares the plausible readings of a file or a pipe, and measures half a second of it, or of a dongle."""
    options = options or SourceOptions()
    first, bands_hz = _probe_stream(source, options)
    if first.acquisition is None and options.zero_hz is None:
        for center_hz in bands_hz:  # the other streams that the metadata describes
            if abs(center_hz - first.center_hz) <= (first.rate_hz or 0) / 2:
                continue
            if (other := _probe_stream(source, replace(options, center_hz=center_hz))[0]).acquisition:
                return other
    return first


def _radio_options(options: SourceOptions) -> list[str]:
    words = [] if options.gain_db is None else [f"--gain {options.gain_db:g}"]
    words += [f"--antenna {shlex.quote(options.antenna_port)}"] if options.antenna_port else []
    return words + ["--bias-tee"] * options.bias_tee


def _probe_stream(source: Source, options: SourceOptions) -> tuple[Probe, tuple[float, ...]]:
    """Also gives the frequencies that pick the recording's streams."""
    if is_live(source):
        opened = open_source(source, options)
        rate_hz, center_hz, _ = opened.tuning
        told = found = Recording(
            content=NoContent(), codec=opened.codec, rate_hz=rate_hz, center_hz=center_hz
        )
        stored = replace(  # what was given must be given again
            told,
            codec=None if options.format else told.codec,
            rate_hz=None if options.rate_hz else rate_hz,
            center_hz=None if options.zero_hz else center_hz,
        )
        choice, start_s = Choice(told, 0), options.skip_s
    else:
        stored = describe_as_stored(source, options)
        told = with_options(stored, options)
        choice = _choose(told, options.skip_s, is_probe=True)
        found = replace(choice.reading, codec=_likeliest_codec(choice))
        measured = replace(found, rate_hz=found.rate_hz or STAND_IN_RATE_HZ)
        start_s = _start_s(measured, choice, options.skip_s)
        opened = open_recording(measured, start_s)
    has_gps = choice.is_by_gps and abs(L1_HZ - opened.info.center_hz) < opened.info.rate_hz / 2
    result = acquire(opened, "gps-l1ca" if has_gps else None)
    doubts = choice.doubts
    if result.detections:
        if found.rate_hz is None:
            doubts += ("The rate is only a guess that shows some satellites.",)
        if told.center_hz is None and abs(result.tuner_offset_hz) > _WRONG_IF_HZ:
            # A customary IF can fit by chance as a mirror image, which all the satellites together refute.
            shift_hz = round(result.tuner_offset_hz, -2) * (-1 if result.inverted else 1)
            found = replace(found, center_hz=(found.center_hz or L1_HZ) - shift_hz)
        found = with_inversion(replace(found, rate_hz=opened.info.rate_hz), result)
    else:
        doubts = ("No reading shows a satellite.",)
    assert found.codec is not None
    words = [
        "gnssrx run",
        shlex.join(map(str, parts_of(source))),
        options_text(found, differences(stored, found)),
    ]
    words += [f"--skip {options.skip_s:g}"] * bool(options.skip_s)
    words += _radio_options(options) if is_live(source) else []
    outcome = Probe(
        " ".join(map(str, parts_of(source))),
        found.codec.name,
        found.rate_hz,
        L1_HZ - (found.center_hz or L1_HZ),
        bool(found.inverted),
        tuple(differences(told, found)),
        result if result.detections else None,
        result.levels,
        " ".join(filter(None, [*words, "--out results"])),
        found.container,
        found.antennas or 1,
        found.antenna or 1,
        start_s,
        choice.corrections,
        doubts,
        result.band,
    )
    return outcome, told.bands_hz


def _choose(told: Recording, skip_s: float, is_probe: bool) -> Choice:
    choice = choose_reading(told, skip_s, is_probe)
    for correction in choice.corrections:
        warnings.warn(correction, DataWarning, 3)
    return choice


def _likeliest_codec(choice: Choice) -> Codec:
    """A strong jammer makes whole samples look packed. It shows as one only if they are read rightly."""
    if choice.reading.codec is not None:
        return choice.reading.codec
    ranked = rank_formats(bytes_at(choice.reading, choice.first_byte))
    whole = [each for each in ranked if each.dtype is not None and each.is_complex][:2]

    def jammer_db(codec: Codec) -> float:
        return max((each.level_db or 1.0 for each in _levels(choice, codec).jammers), default=0.0)

    return max([ranked[0], *whole], key=jammer_db) if whole and whole != ranked[:1] else ranked[0]


def _levels(choice: Choice, codec: Codec) -> ConditioningReport:
    with warnings.catch_warnings(action="ignore"):
        return View(replace(choice.reading, codec=codec), choice.first_byte).levels()


def _start_s(reading: Recording, choice: Choice, skip_s: float) -> float:
    start_s = choice.first_byte / reading.bytes_per_s
    return math.ceil(start_s * 1e3) / 1e3 if start_s > skip_s + _NOTABLE_DELAY_S else skip_s


def _unknown(choice: Choice) -> GnssError:
    """Under a jammer the input is valid and holds no result; no option would help."""
    codec = _likeliest_codec(choice)
    levels = _levels(choice, codec)
    return (NoResultError if levels.jammers else InputError)(
        f"Cannot tell what {choice.reading.content.label} holds: its bytes look like {codec.name}, but no rate and "
        "IF shows satellites in it, on L1 or on another band. Give --format, --rate and --if (or --center) if you know "
        "them; or the recording may be too short. " + explain_no_satellites(levels, is_live=True)
    )
