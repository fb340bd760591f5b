"""Makes and damages receivers' logs."""

import gzip
import struct

from pyubx2 import calc_checksum

from gnssrx.formats.logs.ubx import RXM_RAWX, SYNC, UbxFramer
from gnssrx.formats.rtcm.frames import FrameFinder, frame

F9P = "recordings/off-air/ubx-f9p-2021/COM6_211122_123733.ubx"
X20 = "observations/ins-walk-boulder/gnss_1730.ubx.gz"
RAW = "observations/rinex-formats/rtklib-raw"


def unpacked(path):
    return gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()


def framed(kind, payload):
    body = bytes(kind) + len(payload).to_bytes(2, "little") + payload
    return SYNC + body + calc_checksum(body)


def rawx(tow_s, lock_ms=60_000, status=7, receiver_status=1, sigma=1, week=2300):
    """With G05's L1 C/A alone."""
    row = struct.pack("<ddf4BH6B", 2.1e7, 1.1e8, -50.0, 0, 5, 0, 0, lock_ms, 45, 3, sigma, 3, status, 0)
    return framed(RXM_RAWX, struct.pack("<dHbBBB2x", tow_s, week, 18, 1, receiver_status, 1) + row)


def with_flipped_bits(raw, rng, share):
    """Its frames, this share of them with a wrong bit under a right checksum. Text is left as it is."""

    def flipped(payload):
        if not payload or rng.random() > share:
            return payload
        return (int.from_bytes(payload) ^ 1 << rng.randrange(8 * len(payload))).to_bytes(len(payload))

    ubx = [framed(kind, flipped(payload)) for kind, payload in UbxFramer().feed(raw, is_final=True)]
    frames = ubx or [frame(flipped(message)) for message in FrameFinder().feed(raw, is_last=True)]
    return b"".join(frames) + raw[-200:] if frames else raw
