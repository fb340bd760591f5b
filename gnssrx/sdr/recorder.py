"""Writes a source's bytes to a SigMF recording as they pass."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from gnssrx.core.errors import InputError
from gnssrx.core.paths import make_folder
from gnssrx.sdr.formats import SampleFormat
from gnssrx.sdr.sigmf import sigmf_paths, write_sigmf_meta
from gnssrx.sdr.sources import Chunk, DecodedSource
from gnssrx.sdr.stream import Losses


class Recorder:
    """Takes the place of the source's byte stream. The recording is valid after every chunk."""

    def __init__(self, source: DecodedSource, path: str | Path) -> None:
        if not isinstance(source.codec, SampleFormat):
            raise InputError(
                f"Cannot record {source.codec.name} samples: SigMF has no such type. Keep the original file."
            )
        self.path, meta_path = sigmf_paths(path)
        for taken in (self.path, meta_path):
            if taken.exists():
                raise InputError(
                    f"{taken} exists already, and a recording is never overwritten. Choose another name."
                )
        make_folder(self.path.parent)
        self.samples = 0
        self._source, self._format, self._stream = source, source.codec, source.stream
        self._gaps: list[int] = []
        source.stream = self

    @property
    def losses(self) -> Losses | None:
        return getattr(self._stream, "losses", None)

    def chunks(self) -> Iterator[Chunk]:
        unit_bytes, unit_samples = self._format.unit
        wanted = self._source.info.sample_count
        with contextlib.ExitStack() as stack:
            file = None
            for chunk in self._stream.chunks():
                if file is None:  # no file is left behind by a device that never answers
                    file = stack.enter_context(self.path.open("xb", buffering=0))
                    self._describe()
                elif chunk.gap_before:
                    self._gaps.append(self.samples)
                    self._describe()
                units = len(chunk.raw) // unit_bytes
                if wanted is not None:
                    units = min(units, -((self.samples - wanted) // unit_samples))
                rest = chunk.raw[: max(units, 0) * unit_bytes].data
                try:
                    while len(rest):
                        rest = rest[file.write(rest) :]
                except OSError as error:
                    file.truncate(self.samples // unit_samples * unit_bytes)
                    raise OSError(error.errno, error.strerror, str(self.path)) from None
                self.samples += max(units, 0) * unit_samples
                yield chunk

    def _describe(self) -> None:
        info, tuning = self._source.info, self._source.tuning
        description = f"Recorded from {Path(info.name).name if not info.live else 'an RTL-SDR'}"
        write_sigmf_meta(
            self.path, self._format, tuning.rate_hz, tuning.center_hz, info.start_utc, description, self._gaps
        )

    def close(self) -> None:
        self._stream.close()


def record(source: DecodedSource, path: str | Path) -> Recorder:
    """From now on, whatever is read from the source is also written to `path`."""
    return Recorder(source, path)
