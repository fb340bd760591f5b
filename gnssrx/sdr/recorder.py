"""Writes a source's bytes to a SigMF recording as they pass."""

import contextlib
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime, timedelta
from pathlib import Path
from typing import BinaryIO

import numpy as np

from gnssrx.core.errors import InputError
from gnssrx.core.results import Results
from gnssrx.sdr.bands import stream_names
from gnssrx.sdr.formats import Bytes, Codec, SampleFormat, parse_format
from gnssrx.sdr.sigmf import (
    COLLECTION_SUFFIX,
    DATA_SUFFIX,
    sigmf_paths,
    write_sigmf_collection,
    write_sigmf_meta,
)
from gnssrx.sdr.sources import ByteStream, Chunk, DecodedSource
from gnssrx.sdr.stream import Losses


class _Files:
    """Those of one recording, which displace earlier ones together. Several streams are listed in a collection."""

    def __init__(
        self, paths: Sequence[Path], collection: Path | None, inputs: Iterable[Path], overwrite: bool
    ) -> None:
        names = [each.name for path in paths for each in sigmf_paths(path)]
        self.results = Results(
            paths[0].parent, names + ([collection.name] if collection else []), inputs, overwrite
        )
        self._collection, self._unfinished = collection, set(paths)
        self._begun = dict.fromkeys(paths, False)

    def list_stream(self, path: Path) -> None:
        self._begun[path] = True
        if self._collection is not None:
            names = [sigmf_paths(each)[1].name for each, has_begun in self._begun.items() if has_begun]
            write_sigmf_collection(
                self.results.path(self._collection.name), list(map(self.results.path, names))
            )

    def finish(self, path: Path) -> None:
        self._unfinished.discard(path)
        if not self._unfinished:
            self.results.close()


class _Unpacking:
    """Gives samples that share their words with other bands in a type that SigMF has."""

    def __init__(self, stream: ByteStream, codec: Codec) -> None:
        self._stream, self._codec = stream, codec
        is_narrow = codec.decode(np.zeros(codec.unit[0], dtype=np.uint8)).dtype == np.int8
        self.format = parse_format("rc"[codec.is_complex] + ("i8" if is_narrow else "f32"))

    def chunks(self) -> Iterator[Chunk]:
        for raw, gap_before in self._stream.chunks():
            yield Chunk(self._codec.decode(raw).ravel().view(np.uint8), gap_before)

    def close(self) -> None:
        self._stream.close()


class Recorder:
    """Takes the place of the source's byte stream. The recording is valid after every chunk.

    An earlier recording of that name is moved aside at the first sample, or deleted if `overwrite` is set.
    """

    def __init__(
        self,
        source: DecodedSource,
        path: str | Path,
        inputs: Iterable[Path] = (),
        overwrite: bool = False,
        *,
        files: _Files | None = None,
    ) -> None:
        self.path = sigmf_paths(path)[0]
        self._files = files or _Files([self.path], None, inputs, overwrite)
        self._results = self._files.results
        if not isinstance(source.codec, SampleFormat):
            source.stream = unpacking = _Unpacking(source.stream, source.codec)
            source.codec = unpacking.format
        self.samples = 0
        self._source, self._format, self._stream = source, source.codec, source.stream
        # The source has yet to drop these. A skip that ends inside a byte leaves that byte whole.
        self._skipped_units, self._early_samples = divmod(source._skip, self._format.unit[1])
        self._stated_gaps = [gap + self._early_samples for gap in source._gaps]
        self._gaps: list[int] = []
        source.stream = self

    @property
    def losses(self) -> Losses | None:
        return getattr(self._stream, "losses", None)

    def chunks(self) -> Iterator[Chunk]:
        unit_bytes, unit_samples = self._format.unit
        to_skip, wanted = self._skipped_units, self._source.info.sample_count
        with contextlib.ExitStack() as stack:
            stack.callback(self._files.finish, self.path)
            file = None
            for chunk in self._stream.chunks():
                units = len(chunk.raw) // unit_bytes
                first = min(to_skip, units)
                to_skip -= first
                if wanted is not None:
                    units = min(units, first - (self.samples - wanted - self._early_samples) // unit_samples)
                if units > first:  # no file is left behind by a device that never answers
                    if file is None:
                        file = stack.enter_context(self._results.path(self.path.name).open("wb", buffering=0))
                        self._describe()
                    self._append(file, chunk.raw[first * unit_bytes : units * unit_bytes], chunk.gap_before)
                    self._results.publish()
                yield chunk

    def _append(self, file: BinaryIO, raw: Bytes, has_gap: bool) -> None:
        (unit_bytes, unit_samples), rest = self._format.unit, raw.data
        try:
            while len(rest):
                rest = rest[file.write(rest) :]
        except OSError as error:
            file.truncate(self.samples // unit_samples * unit_bytes)
            raise OSError(error.errno, error.strerror, str(self.path)) from None
        start, self.samples = self.samples, self.samples + len(raw) // unit_bytes * unit_samples
        gaps = {
            gap for gap in (*[start] * has_gap, *self._stated_gaps) if max(start, 1) <= gap < self.samples
        }
        if gaps:
            self._gaps += sorted(gaps)
            self._describe()

    def _start_utc(self) -> datetime | None:
        """A dongle is opened long before it is read: the receiver may have to compile first."""
        info = self._source.info
        if (heard_utc := getattr(self._stream, "start_utc", None)) is not None:
            return heard_utc + timedelta(seconds=self._skipped_units * self._format.unit[1] / info.rate_hz)
        return info.start_utc and info.start_utc - timedelta(seconds=self._early_samples / info.rate_hz)

    def _describe(self) -> None:
        info, tuning = self._source.info, self._source.tuning
        description = f"Recorded from {info.name if info.live else Path(info.name).name}"
        path = self._results.path(self.path.name)
        write_sigmf_meta(
            path,
            self._format,
            tuning.rate_hz,
            tuning.center_hz,
            self._start_utc(),
            description,
            self._gaps,
            tuning.inverted,
        )
        self._files.list_stream(self.path)

    def close(self) -> None:
        if not self.samples:
            self._files.finish(self.path)
        self._stream.close()


def record_all(
    sources: Sequence[DecodedSource], path: str | Path, inputs: Iterable[Path] = (), overwrite: bool = False
) -> tuple[list[Recorder], Path]:
    """A recorder for each source, and the file to open later.

    Several go to NAME-L1.sigmf-data, NAME-L5.sigmf-data and so on, which NAME.sigmf-collection lists.
    """
    if len(sources) == 1:
        recorder = Recorder(sources[0], path, inputs, overwrite)
        return [recorder], recorder.path
    collection = sigmf_paths(path)[0].with_suffix(COLLECTION_SUFFIX)
    names = stream_names([each.info for each in sources])
    paths = [collection.with_name(f"{collection.stem}-{name}{DATA_SUFFIX}") for name in names]
    files = _Files(paths, collection, inputs, overwrite)
    return [
        Recorder(source, own, files=files) for source, own in zip(sources, paths, strict=True)
    ], collection


def record(source: DecodedSource, path: str | Path) -> Recorder:
    """From now on, whatever is read from the source is also written to `path`."""
    for taken in sigmf_paths(path):
        if taken.exists():
            raise InputError(
                f"{taken} exists already, and a recording is never overwritten. Choose another name."
            )
    return Recorder(source, path)
