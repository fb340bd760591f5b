"""SigMF recordings and archives. SigMF has no packed types, so those go in a key of our own."""

import json
import tarfile
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from typing import Any

from gnssrx import __version__
from gnssrx.core.errors import InputError
from gnssrx.core.text import decode_text, read_text
from gnssrx.sdr.formats import SampleFormat, parse_format
from gnssrx.sdr.recording import METADATA_LIMIT_BYTES, Recording, parse_utc

DATA_SUFFIX, META_SUFFIX, ARCHIVE_SUFFIX = ".sigmf-data", ".sigmf-meta", ".sigmf"
_EXTENSION = {"name": "gnssrx", "version": "1.0.0", "optional": True}


def sigmf_paths(path: str | Path) -> tuple[Path, Path]:
    """The samples and the metadata. A file with a suffix of its own keeps it."""
    path = Path(path)
    if path.suffix in ("", DATA_SUFFIX, META_SUFFIX, ARCHIVE_SUFFIX):
        return path.with_suffix(DATA_SUFFIX), path.with_suffix(META_SUFFIX)
    return path, path.with_suffix(META_SUFFIX)


def write_sigmf_meta(
    data_path: Path,
    sample_format: SampleFormat,
    rate_hz: float,
    center_hz: float,
    start_utc: datetime | None,
    description: str,
    gaps: Sequence[int] = (),
) -> None:
    """Written in one step. The length of a gap is seldom known, so each counts as one sample."""
    is_packed = sample_format.dtype is None
    described: dict[str, Any] = {
        "core:datatype": "ru8" if is_packed else sample_format.name,
        "core:sample_rate": rate_hz,
        "core:version": "1.2.0",
        "core:recorder": f"gnssrx {__version__}",
        "core:description": description,
    }
    if is_packed:
        described |= {
            "core:extensions": [_EXTENSION | {"optional": False}],
            "gnssrx:format": sample_format.name,
        }
    if data_path.suffix != DATA_SUFFIX:
        described["core:dataset"] = data_path.name
    captures: list[dict[str, Any]] = [
        {"core:sample_start": start, "core:global_index": start + count, "core:frequency": center_hz}
        for count, start in enumerate((0, *gaps))
    ]
    if start_utc is not None:
        captures[0]["core:datetime"] = f"{start_utc:%Y-%m-%dT%H:%M:%S.%f}Z"
    path = sigmf_paths(data_path)[1]
    draft = path.with_name(path.name + ".part")
    try:
        draft.write_text(
            json.dumps({"global": described, "captures": captures, "annotations": []}, indent=2) + "\n"
        )
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def read_sigmf(path: Path) -> Recording:
    return _parse(read_text(path, METADATA_LIMIT_BYTES), path)


def read_sigmf_archive(path: Path) -> Recording:
    """The first recording in it, read in place."""
    try:
        with tarfile.open(path, "r:") as archive:
            members = {member.name: member for member in archive if member.isfile()}
            meta = next(member for name, member in members.items() if name.endswith(META_SUFFIX))
            data = members[meta.name.removesuffix(META_SUFFIX) + DATA_SUFFIX]
            content = archive.extractfile(meta)
            assert content is not None
            recording = _parse(decode_text(content.read(METADATA_LIMIT_BYTES)), path)
    except (tarfile.TarError, StopIteration, KeyError):
        raise InputError(
            f"{path} is not an uncompressed SigMF archive with a recording in it. Unpack it first."
        ) from None
    return replace(recording, path=path, first_byte=data.offset_data, byte_count=data.size)


def _parse(text: str, path: Path) -> Recording:
    try:
        content = json.loads(text)
        described, captures = content["global"], content.get("captures") or [{}]
        first = captures[0]
        if described.get("core:num_channels", 1) != 1 or any(
            each.get("core:header_bytes") for each in captures[1:]
        ):
            raise InputError(
                f"{path} has several channels, or headers between its captures. Extract one plain stream."
            )
        starts = [(int(each.get("core:sample_start", 0)), each.get("core:global_index")) for each in captures]
        offsets = [(start, 0 if index is None else int(index) - start) for start, index in starts]
        gaps = tuple(start for (_, before), (start, after) in pairwise(offsets) if after != before)
        data_path = path.parent / Path(described.get("core:dataset") or path.with_suffix(DATA_SUFFIX)).name
        skipped, trailing = (
            int(first.get("core:header_bytes", 0)),
            int(described.get("core:trailing_bytes", 0)),
        )
        rate, center = described.get("core:sample_rate"), first.get("core:frequency")
        return Recording(
            path=data_path,
            codec=parse_format(described.get("gnssrx:format") or described["core:datatype"]),
            rate_hz=None if rate is None else float(rate),
            center_hz=None if center is None else float(center),
            start_utc=parse_utc(first.get("core:datetime")),
            first_byte=skipped,
            byte_count=data_path.stat().st_size - skipped - trailing
            if trailing and data_path.exists()
            else None,
            gaps=gaps,
            metadata_path=path,
        )
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)[:200]
        raise InputError(
            f"{path} is not valid SigMF metadata: {cause}. Mend it, or move it and give --format and --rate."
        ) from None
