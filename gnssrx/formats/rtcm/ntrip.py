"""Receives a byte stream from a TCP server, or from an NTRIP caster of version 1 or 2, with or without TLS."""

import base64
import difflib
import io
import re
import socket
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime
from urllib.parse import unquote

import numpy as np

from gnssrx import __version__
from gnssrx.core.errors import InputError
from gnssrx.core.fix import Fix
from gnssrx.core.frames import geodetic_to_ecef
from gnssrx.core.time import GpsTime
from gnssrx.formats.tracks.nmea import nmea_sentences

_USUAL_PORTS = {"ntrip": 2101, "ntrips": 443}
_LINE_BYTES, _PIECE_BYTES, _HEADER_LINES, _TABLE_LINES = 4096, 1 << 14, 100, 20_000
_FORMS = (
    "Write tcp://HOST:PORT or ntrip://USER:PASSWORD@HOST:PORT/MOUNT, "
    "the latter with ?gga=LAT,LON,H if needed, and as ntrips:// for TLS."
)
_NUMBER = r"([-+]?\d{1,5}(?:\.\d*)?)"
# The password runs to the last @, so it may hold any character.
_ADDRESS = re.compile(
    r"(?P<scheme>tcp|ntrips?)://(?:(?P<login>.*)@)?(?P<host>[\w.-]+|\[[\da-f:.]+\])(?::(?P<port>\d{1,5}))?"
    rf"(?:/(?P<mount>[\w.+~-]*))?(?:\?gga={_NUMBER},{_NUMBER}(?:,{_NUMBER})?)?",
    re.ASCII | re.IGNORECASE | re.DOTALL,
)
_STREAM_FOLLOWS = b"ICY 200"
_REFUSAL = re.compile(rb"(\S+ +)?40[13]\s|.*(PASSWORD|UNAUTHORI[SZ]ED)")


class LinkError(Exception):
    """The text says what the server did, in our own words: its reply might quote the password."""


class LoginRefusedError(LinkError):
    """Trying again would not help, and casters ban those who do."""


class NotUnderstoodError(LinkError):
    """The other version of NTRIP may do better."""


class NoStreamError(LinkError):
    """It sent its list of mount points, as some casters do for any request that they cannot read."""


@dataclass(frozen=True)
class StreamAddress:
    """Its text and its repr leave the login out."""

    host: str
    port: int
    mount: str | None = None
    """None for plain TCP."""
    login: str = field(default="", repr=False)
    place: tuple[float, float, float] | None = None
    """Latitude, longitude and height to tell the caster, for a virtual or the nearest station."""
    has_tls: bool = False

    def __str__(self) -> str:
        server = f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"
        return (
            f"tcp://{server}" if self.mount is None else f"ntrip{'s' * self.has_tls}://{server}/{self.mount}"
        )


def parse_address(text: str, whose: str = "base") -> StreamAddress:
    """Its errors do not quote the text, in which a password could be anywhere."""
    if (found := _ADDRESS.fullmatch(text.strip())) is None:
        raise InputError(f"Cannot read the {whose}'s address. {_FORMS}")
    scheme, (lat, lon, height) = found["scheme"].lower(), found.groups()[-3:]
    is_ntrip, port = scheme != "tcp", int(found["port"] or _USUAL_PORTS.get(scheme, 0))
    if not 0 < port < 65536:
        raise InputError(f"The {whose}'s address needs a port from 1 to 65535. {_FORMS}")
    if is_ntrip and not found["mount"]:
        raise InputError(f"The {whose}'s address names no mount point. {_FORMS}")
    if not is_ntrip and (found["login"] or found["mount"]):
        raise InputError(f"Plain TCP has no login and no mount point. {_FORMS}")
    if lat and not (abs(float(lat)) <= 90 and abs(float(lon)) <= 360):
        raise InputError("The place after ?gga= is not on the Earth. Give latitude and longitude in degrees.")
    place = (float(lat), float(lon), float(height or 0)) if lat else None
    mount = found["mount"] if is_ntrip else None
    login = unquote(found["login"] or "")
    return StreamAddress(found["host"].strip("[]"), port, mount, login, place, has_tls=scheme == "ntrips")


def connect(address: StreamAddress, timeout_s: float) -> socket.socket:
    """With TLS, the certificate and the host's name are checked. Raises `LinkError` and OSError."""
    connection = socket.create_connection((address.host, address.port), timeout_s)
    if not address.has_tls:
        return connection
    import ssl

    with connection:  # the wrapper takes its place
        try:
            return ssl.create_default_context().wrap_socket(connection, server_hostname=address.host)
        except ssl.SSLCertVerificationError as error:
            cause = error.verify_message.rstrip(".")
            raise LinkError(f"has a certificate that cannot be trusted ({cause})") from None
        except (ssl.SSLError, ConnectionError):
            raise LinkError("does not speak TLS on that port") from None


def gga_sentence(place: tuple[float, float, float]) -> bytes:
    now = GpsTime.from_utc(datetime.now(UTC))
    fix = Fix(now, geodetic_to_ecef(*place), np.zeros(3), np.eye(3), 0.0, 0.0, satellite_count=10)
    return next(line for line in nmea_sentences(fix).encode().splitlines(True) if line[3:6] == b"GGA")


def start_stream(
    connection: socket.socket, reply: io.BufferedReader, address: StreamAddress, version: int
) -> Iterator[bytes]:
    """Ask for the stream, and give an iterator over its pieces. Both raise `LinkError` and OSError."""
    if address.mount is None:
        return _plain(reply)
    try:
        connection.sendall(_request(address, version))
        status = _status_line(reply)
    except OSError as error:  # some casters of version 1 meet the newer request with silence, or hang up
        raise NotUnderstoodError(
            "does not answer" if isinstance(error, TimeoutError) else f"broke off ({error.strerror})"
        ) from None
    if status.startswith(_STREAM_FOLLOWS):
        return _plain(reply)
    if _REFUSAL.match(status):
        raise LoginRefusedError(
            "refused the user name or the password" if address.login else "needs a user name and a password"
        )
    code = int(found[1]) if (found := re.match(rb"\S+ +(\d{3})\b", status)) else 0
    if code not in (200, 404):
        raise NotUnderstoodError(
            f"answered with status {code}" if code else "did not answer as a caster does"
        )
    headers = b""
    for _ in range(_HEADER_LINES):
        if not (line := reply.readline(_LINE_BYTES)).strip():
            break
        headers += line.lower()
    if code == 404 or status.startswith(b"SOURCETABLE") or b"sourcetable" in headers:
        raise NoStreamError(_why_no_stream(reply, address))
    return _chunked(reply) if re.search(rb"transfer-encoding:.*chunked", headers) else _plain(reply)


def _status_line(reply: io.BufferedReader) -> bytes:
    """In capitals. It is read only until it is clear, since a caster of version 1 need not end the line."""
    line = b""
    for _ in range(_LINE_BYTES):
        line = (line + (byte := reply.read(1)).upper()).lstrip()
        if not byte or line.endswith(b"\n") or line == _STREAM_FOLLOWS or _REFUSAL.match(line):
            break
    return line


def _request(address: StreamAddress, version: int) -> bytes:
    lines = [f"GET /{address.mount} HTTP/1.{version - 1}", f"User-Agent: NTRIP gnssrx/{__version__}"]
    if version == 2:
        lines += [f"Host: {str(address).split('/')[2]}", "Ntrip-Version: Ntrip/2.0", "Connection: close"]
        if address.place is not None:
            lines.append(f"Ntrip-GGA: {gga_sentence(address.place).decode().strip()}")
    if address.login:
        login = address.login if ":" in address.login else f"{address.login}:"
        lines.append(f"Authorization: Basic {base64.b64encode(login.encode(errors='replace')).decode()}")
    return "\r\n".join([*lines, "", ""]).encode()


def _why_no_stream(table: io.BufferedReader, address: StreamAddress) -> str:
    mounts = []
    try:
        for _ in range(_TABLE_LINES):
            if not (line := table.readline(_LINE_BYTES)) or line.startswith(b"ENDSOURCETABLE"):
                break
            if found := re.match(rb"STR;([\w.+~-]{1,100});", line):
                mounts.append(found[1].decode())
    except OSError:
        pass  # the list is only a courtesy
    if address.mount in mounts:
        return "lists that mount point but does not send it: the station may be down, or closed to this login"
    similar = difflib.get_close_matches(address.mount or "", mounts, cutoff=0.3)
    return "has no such mount point at present" + (f" (it lists {', '.join(similar)})" if similar else "")


def _plain(reply: io.BufferedReader) -> Iterator[bytes]:
    while piece := reply.read1(_PIECE_BYTES):
        yield piece


def _chunked(reply: io.BufferedReader) -> Iterator[bytes]:
    """HTTP's chunks: a length in hexadecimal on a line, that many bytes, and a line end."""
    while line := reply.readline(_LINE_BYTES):
        if not line.strip():
            continue
        if (found := re.match(rb"([\da-fA-F]{1,8})\s*(;|$)", line)) is None:
            raise LinkError("sent a damaged HTTP chunk")
        if (left := int(found[1], 16)) == 0:
            return
        while left and (piece := reply.read1(min(left, _PIECE_BYTES))):
            left -= len(piece)
            yield piece
