"""Finds what is known of a file: from metadata beside it, its header, or its name."""

import contextlib
import re
from dataclasses import replace
from pathlib import Path

from gnssrx.core.errors import InputError
from gnssrx.sdr import sigmf, wav
from gnssrx.sdr.formats import NAMES, parse_format
from gnssrx.sdr.pocketsdr import read_tag
from gnssrx.sdr.recording import Recording, parse_utc

_ION_SUFFIXES = (".sdrx", ".smfx", ".xml")
_GQRX = re.compile(r"gqrx_(\d{8})_(\d{6})_(\d+)_(\d+)_fc")
_FREQUENCY = re.compile(r"(?<![\d.])(\d+(?:\.\d+)?)([kM]?)Hz", re.IGNORECASE)
_UTC_STAMP = re.compile(r"(\d{8})_(\d{6})Z")
_SUFFIX_FORMATS = {"cs8": "ci8", "cs16": "ci16", "cfile": "cf32", "fc32": "cf32"} | {
    name: name for name in NAMES
}
_PACKED_MAGIC = {b"\x1f\x8b\x08": "gzip", b"PK\x03\x04": "zip", b"\xfd7zXZ": "xz", b"BZh91AY": "bzip2"}
_NEAR_L1_HZ = (1.5e9, 1.65e9)


def describe_file(path: Path, wanted_hz: float) -> Recording:
    """`wanted_hz` picks the stream where a recording has several."""
    try:
        with path.open("rb") as file:
            head = file.read(400) if path.is_file() else b""
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    suffix = path.suffix.lower()
    if suffix == sigmf.ARCHIVE_SUFFIX:
        return sigmf.read_sigmf_archive(path)
    if suffix == sigmf.META_SUFFIX or suffix == ".tag" or suffix in _ION_SUFFIXES:
        return _read_metadata(path, wanted_hz)
    if wav.is_wav(head):
        return wav.read_wav(_from_name(path), path)
    if b"RINEX VERSION" in head or b"COMPACT RINEX" in head:
        raise InputError(f"{path} is a RINEX file, not samples. Use `gnssrx solve` for it.")
    for magic, packer in _PACKED_MAGIC.items():
        if head.startswith(magic) and suffix in (".gz", ".zip", ".xz", ".bz2"):
            raise InputError(
                f"{path} is packed with {packer}. Unpack it, or pipe it in and give - as the source."
            )

    for beside in (path.with_suffix(sigmf.META_SUFFIX), path.with_name(path.name + ".tag")):
        if beside.is_file() and (described := _read_metadata(beside, wanted_hz)).path == path:
            return described
    for beside in (path.with_suffix(each) for each in _ION_SUFFIXES):
        with contextlib.suppress(InputError):  # an XML file of that name may be anything
            if beside.is_file() and (described := _read_metadata(beside, wanted_hz)).path == path:
                return described
    return _from_name(path)


def _read_metadata(path: Path, wanted_hz: float) -> Recording:
    if path.suffix.lower() == sigmf.META_SUFFIX:
        return sigmf.read_sigmf(path)
    if path.suffix.lower() == ".tag":
        return read_tag(path, wanted_hz)
    from gnssrx.sdr.ion import read_ion

    return read_ion(path, wanted_hz)


def _from_name(path: Path) -> Recording:
    """gqrx gives everything; SDR#, SDRuno and SDR++ give the frequency; a suffix may name the format."""
    if found := _GQRX.search(path.name):
        day, clock, center, rate = found.groups()
        start = parse_utc(f"{day}T{clock}")
        return Recording(
            path=path,
            codec=parse_format("cf32"),
            rate_hz=float(rate),
            center_hz=float(center),
            start_utc=start,
        )
    named = _SUFFIX_FORMATS.get(path.suffix[1:].lower())
    recording = Recording(path=path, codec=None if named is None else parse_format(named))
    if stamp := _UTC_STAMP.search(path.name):
        recording = replace(recording, start_utc=parse_utc("T".join(stamp.groups())))
    # Other numbers in a name, such as a rate, are told apart by not being near L1.
    for digits, prefix in _FREQUENCY.findall(path.name):
        frequency_hz = float(digits) * {"k": 1e3, "m": 1e6}.get(prefix.lower(), 1.0)
        if _NEAR_L1_HZ[0] < frequency_hz < _NEAR_L1_HZ[1] or (
            frequency_hz > 7e7 and path.suffix.lower() == ".wav"
        ):
            return replace(recording, center_hz=frequency_hz)
    return recording
