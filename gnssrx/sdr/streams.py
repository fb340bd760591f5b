"""From what the user typed to the streams of one recording: one for each band, on a common clock."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

from gnssrx.core.constants import L1_HZ
from gnssrx.core.errors import DataWarning, GnssError, InputError
from gnssrx.sdr.clock import require_overlap, stamped_starts_s, starts_s
from gnssrx.sdr.joining import join_parts
from gnssrx.sdr.metadata import describe_each
from gnssrx.sdr.opening import (
    checked_parts,
    is_live,
    open_live,
    open_recording,
    parts_of,
    require_samples,
    with_options,
)
from gnssrx.sdr.options import EachOptions, Source, SourceOptions
from gnssrx.sdr.recording import Recording
from gnssrx.sdr.sources import DecodedSource
from gnssrx.sdr.stream import StreamInfo

WorkOut = Callable[[Recording, SourceOptions], Recording]
"""Completes or corrects what is told of a stream. The options' `skip_s` counts from that stream's start."""


class _Stream(NamedTuple):
    parts: list[Recording]
    options: SourceOptions


def open_sources(source: Source, options: EachOptions | None = None) -> list[DecodedSource]:
    """Like `open_source`, but it gives every band: of several files or pipes, and of metadata with several streams.

    Sources at one centre frequency are parts in a row. `options` holds for all, or is a list with one for each
    source. A stream that cannot be read is left out with a warning, unless it is the only one.
    """
    return [opened for opened, _ in open_streams(source, options or SourceOptions())]


def open_streams(
    source: Source, options: EachOptions, work_out: WorkOut = lambda told, _: told
) -> list[tuple[DecodedSource, Recording | None]]:
    """Each stream, and the recording that it plays unless it is live."""
    each = _options_of_each(source, options)
    if is_live(source):
        return [(opened, None) for opened in open_live(source, each)]
    streams = _streams(source, each)
    failures: list[GnssError] = []
    told: list[tuple[Recording, SourceOptions]] = []
    for stream in streams:
        with _costing_only_itself(stream.parts, failures):
            told.append(
                (with_options(require_samples(join_parts(stream.parts)), stream.options), stream.options)
            )
    if len(known := [recording for recording, _ in told if recording.is_complete]) > 1:
        require_overlap([_whole_info(each) for each in known])
    opened: list[tuple[DecodedSource, Recording | None]] = []
    offsets_s = stamped_starts_s([recording.start_utc for recording, _ in told])
    for (recording, stated), start_s in zip(told, offsets_s, strict=True):
        with _costing_only_itself([recording], failures):
            own = _on_own_clock(stated, start_s, recording)
            found = work_out(recording, own)
            playing = open_recording(found, own.skip_s, own.duration_s)
            if len(streams) > 1:
                # A skip is rounded to whole samples, which differ from one stream to the next.
                rate_hz = playing.info.rate_hz
                playing.info = replace(playing.info, start_s=start_s + round(own.skip_s * rate_hz) / rate_hz)
            opened.append((playing, found))
    if not opened:
        raise (
            failures[0]
            if len(failures) == 1
            else type(failures[0])(" ".join(dict.fromkeys(map(str, failures))))
        )
    for failure in failures:
        warnings.warn(f"One stream is left out. {failure}", DataWarning, 2)
    return opened


def read_together(sources: Sequence[DecodedSource]) -> Iterator[float]:
    """Reads them all to their ends, always the one that is furthest behind, and tells how far that one has come."""
    reached_s = dict(zip(sources, starts_s([each.info for each in sources]), strict=True))
    blocks, sound = {each: each.blocks() for each in sources}, len(sources)
    while reached_s:
        source = min(reached_s, key=reached_s.__getitem__)
        try:
            block = next(blocks[source], None)
        except InputError as error:
            block, sound = None, sound - 1
            if not sound:
                raise
            warnings.warn(f"One stream ends here, and the others go on. {error}", DataWarning, 2)
        if block is None:
            del reached_s[source]
            if reached_s:  # else what a pipe brings would pile up while the others are read
                source.close()
        else:
            reached_s[source] += len(block.samples) / source.info.rate_hz
            yield reached_s[source]


def _whole_info(recording: Recording) -> StreamInfo:
    size = recording.content.size
    count = None if size is None else size * recording.unit[1] // recording.unit[0]
    assert recording.rate_hz is not None
    return StreamInfo(recording.rate_hz, 0.0, True, count, recording.start_utc, name=recording.content.label)


@contextmanager
def _costing_only_itself(parts: Sequence[Recording], failures: list[GnssError]) -> Iterator[None]:
    try:
        yield
    except GnssError as error:
        failures.append(error)
        for part in parts:
            part.content.close()


def _options_of_each(source: Source, options: EachOptions) -> list[SourceOptions]:
    count = max(len(parts_of(source)), 1)
    each = [options] * count if isinstance(options, SourceOptions) else list(options)
    if len(each) != count:
        raise InputError(
            f"There are {count} sources and {len(each)} sets of options. Give one, or one for each."
        )
    if len({(one.skip_s, one.duration_s) for one in each}) > 1:
        raise InputError("skip_s and duration_s count on the streams' common clock. Give the same for all.")
    return each


def _streams(source: Source, options: Sequence[SourceOptions]) -> list[_Stream]:
    """Gathers the parts of each band. A centre frequency that is given for all picks one of the bands."""
    has_own_centers = len({each.zero_hz for each in options}) > 1
    found: list[tuple[float | None, Recording, SourceOptions]] = []
    for part in describe_each(checked_parts(source), [each.zero_hz or L1_HZ for each in options]):
        stated, first = options[part.source_index], part.recording
        if stated.zero_hz is not None or len(first.bands_hz) < 2:
            center_hz = stated.zero_hz if has_own_centers else None
            found.append((center_hz or first.center_hz, first, stated))
        else:
            found += [(each.center_hz, each, stated) for each in part.bands()]

    # A part that does not state its centre follows on from the one before.
    last_hz = next((center_hz for center_hz, _, _ in found if center_hz is not None), None)
    streams: dict[float | None, _Stream] = {}
    unreadable: list[_Stream] = []
    sound_hz = [center_hz for center_hz, recording, _ in found if not recording.content.fault]
    has_parts = len(set(sound_hz)) < len(sound_hz) or (None in sound_hz and not has_own_centers)
    for center_hz, recording, stated in found:
        if center_hz is None and recording.content.fault and not has_parts:
            unreadable.append(_Stream([recording], stated))  # of an unknown band, and no part of another
            continue
        last_hz = (L1_HZ if has_own_centers else last_hz) if center_hz is None else center_hz
        stream = streams.setdefault(last_hz, _Stream([], stated))
        if stream.options != stated:
            raise InputError(
                f"{stream.parts[0].content.label} and {recording.content.label} are at one centre frequency, so "
                "they are parts in a row, but their options differ. If they are bands, give --center for each."
            )
        stream.parts.append(recording)
    if len(streams) > 1 and not has_own_centers and (wanted_hz := options[0].zero_hz) is not None:
        parts, stated = streams[min(streams, key=lambda each: abs((each or L1_HZ) - wanted_hz))]
        offered_hz = tuple(each or L1_HZ for each in streams)
        return [_Stream([replace(each, bands_hz=offered_hz) for each in parts], stated), *unreadable]
    return [*streams.values(), *unreadable]


def _on_own_clock(options: SourceOptions, start_s: float, recording: Recording) -> SourceOptions:
    """For a stream that starts `start_s` after the earliest."""
    late_s = max(start_s - options.skip_s, 0.0)
    if options.duration_s is not None and options.duration_s <= late_s:
        raise InputError(f"{recording.content.label} starts at {start_s:g} s, when --duration is over.")
    return replace(
        options,
        skip_s=max(options.skip_s - start_s, 0.0),
        duration_s=options.duration_s and options.duration_s - late_s,
    )
