"""Feeds each parser damaged copies of good files, and reports every crash, hang and runaway allocation.

    python -m scripts.fuzz_parsers [--seconds N] [--seed N] [PARSER ...]

A parser may refuse with a GnssError, or warn; anything else is a fault. Each kind of fault leaves one file behind.
"""

import argparse
import itertools
import lzma
import random
import re
import resource
import signal
import struct
import sys
import tempfile
import time
import traceback
import warnings
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

import numpy as np

from gnssrx.core import GnssError
from gnssrx.formats import (
    AntexFile,
    CemDecoder,
    CemEncoder,
    CemSelector,
    SensorRange,
    open_observations,
    read_inav_pages,
    read_ionex,
    read_navigation,
    read_observations,
    read_orbit_files,
    read_rtcm,
    read_track,
)
from gnssrx.formats.archives import read_lines
from gnssrx.navigation import Authenticator, Ephemeris, NavigationData, SbasMessage, satellite_state
from gnssrx.navigation.sbas.service import Service
from gnssrx.sdr import SourceOptions, open_source
from scripts.peers import SHARED
from tests.formats import ionex_files, products, test_antex
from tests.formats.logged import F9P, unpacked, with_flipped_bits
from tests.navigation import messages
from tests.navigation.osnma import Tree, flipped
from tests.navigation.paths import paths_from
from tests.sdr import containers

FORMATS, OFF_AIR = SHARED / "observations/rinex-formats", SHARED / "recordings/off-air"
OSNMA = SHARED / "messages/osnma"
NUMBERS = [
    b"0",
    b"-1",
    b"99",
    b"999999999",
    b"1e308",
    b"-9.9D+99",
    b"nan",
    b"inf",
    b"",
    b"1e-320",
    b"4294967296",
]
SAMPLES = np.random.default_rng(0).integers(-99, 99, (60, 2), dtype="<i2")
ORBITS = products.sp3_text(count=8)
HANG_S, MEMORY_BYTES = 10, 3 << 30


def damaged(raw: bytes, rng: random.Random) -> bytes:
    for _ in range(rng.choice((1, 1, 2, 4, 12))):
        at, kind = rng.randrange(len(raw) + 1), rng.randrange(8)
        if kind == 0:
            raw = raw[:at] + rng.randbytes(1) + raw[at + 1 :]
        elif kind == 1:
            raw = raw[:at] + raw[at + rng.choice((1, 3, 80, 10**6)) :]
        elif kind == 2:
            raw = raw[:at] + raw[rng.randrange(len(raw) + 1) :][: rng.randrange(200)] + raw[at:]
        elif kind == 3:
            raw = (
                raw[:at]
                + rng.choice((b"\xff\xff\xff\xff", bytes(4), b"\n", b"    ", b">", b"-"))
                + raw[at + 4 :]
            )
        elif kind == 4:
            lines = raw.split(b"\n")
            lines.insert(rng.randrange(len(lines)), lines.pop(rng.randrange(len(lines))) * rng.randrange(2))
            raw = b"\n".join(lines)
        elif found := re.compile(rb"[-\d.]*\d([DEe][-+]\d+)?").search(raw, at):
            digits = bytes(rng.choice(b"0123456789") if 48 <= each <= 57 else each for each in found[0])
            raw = (
                raw[: found.start()]
                + rng.choice((digits, rng.choice(NUMBERS).rjust(len(found[0]))))
                + raw[found.end() :]
            )
    return raw


def heads(*patterns: str, lines: int = 150) -> list[bytes]:
    paths = (
        path
        for pattern in patterns
        for path in sorted(FORMATS.glob(pattern))
        if path.stat().st_size < 500_000
    )
    texts = ("\n".join(read_lines(path)).encode().rpartition(b"END OF HEADER") for path in paths)
    return [b"".join(header) + b"\n".join(body.split(b"\n")[:lines]) + b"\n" for *header, body in texts]


def use_navigation(path: Path) -> None:
    for record in read_navigation(path):
        if isinstance(record, Ephemeris):
            assert np.isfinite(satellite_state(record, record.toe + 600.0).position_m).all()


def use_products(*paths: Path) -> None:
    if (precise := read_orbit_files(paths)[1]) is None:
        return
    names = list(precise.tables)
    for instant in (precise.origin + after_s for after_s in (0.0, 45.0, 4000.0)):
        has_state = ~np.isnan(states := precise.states(names, instant)).all(axis=1)
        assert np.isfinite(states[has_state]).all()
        assert (precise.range_sigma_m(names, instant)[has_state] >= 0).all()
        precise.complaints(instant, instant + 60.0)
        if precise.biases is not None:
            precise.biases.span(instant)
            assert all(
                np.isfinite([*precise.biases.code_biases_m(name, instant).values()]).all() for name in names
            )


def use_with_orbits(path: Path) -> None:
    (orbits := path.with_name("orbits.sp3")).write_text(ORBITS)
    use_products(orbits, path)


def use_ionex(path: Path) -> None:
    maps = read_ionex(path)
    for each in maps.maps:
        assert not np.isinf(maps.delays(paths_from(each.time + 1.0, 40, 10, [0, 200], [90, 5]))).any()


def use_antex(path: Path) -> None:
    antex = AntexFile(path)
    satellite = antex.satellite("G05", test_antex.NOW)
    for antenna in filter(None, (antex.find("TEST1"), antex.find("TEST2"), satellite and satellite.antenna)):
        assert np.isfinite(antenna.range_m(np.array([1.2e9, 1.6e9]), np.ones(2), np.ones(2))).all()


def use_samples(path: Path) -> None:
    with closing(open_source(path)) as source:
        list(itertools.islice(source.blocks(), 2))


def use_told_samples(path: Path) -> None:
    with closing(open_source(path, SourceOptions(format="ci16", rate_hz=2e6))) as source:
        list(itertools.islice(source.blocks(), 2))


def packed_seeds() -> list[bytes]:
    raw, compressors = SAMPLES.tobytes(), containers.COMPRESSORS.values()
    files = {"a/x.sigmf-data": raw, "a/x.sigmf-meta": containers.sigmf_meta("ci16_le", 2e6)}
    archives = [pack(each) for pack in (containers.zipped, containers.tarred) for each in (files, {"x": raw})]
    return [each[:4096] for each in archives] + [
        pack(each) for pack in compressors for each in (raw, archives[-1])
    ]


def matlab_seeds() -> list[bytes]:
    layouts = (
        {"x": SAMPLES @ [1, 1j], "fs": 2e6},
        {"rx": {"I": SAMPLES[:, 0], "Q": SAMPLES[:, 1], "Fs": 2e6}},
    )
    return [containers.matlab(each, compressed) for each in layouts for compressed in (False, True)]


def use_symbols(path: Path) -> None:
    """The first byte picks the message, and each other is a soft symbol."""
    if raw := path.read_bytes():
        messages.decode(messages.SATELLITES[raw[0] % 6], np.frombuffer(raw[1:], np.int8).astype(np.float32))


def symbol_seeds() -> list[bytes]:
    sent = (messages.sent(messages.made_up(name), 40) for name in messages.SATELLITES)
    return [bytes([index]) + (60 * symbols).astype(np.int8).tobytes() for index, symbols in enumerate(sent)]


def use_cem(path: Path) -> None:
    """Without the files' CRC, as over UDP. Each message follows its length."""
    raw, decoder = path.read_bytes(), CemDecoder()
    while raw:
        decoder.decode(raw[1 : 1 + raw[0]])
        raw = raw[1 + raw[0] :]


def cem_seeds() -> list[bytes]:
    encoder, selector, sent = CemEncoder(station=7), CemSelector(room=9), b""
    for epoch in itertools.islice(read_observations(SHARED / "observations/ins-walk-boulder/walk.obs.gz"), 3):
        chosen = selector.select(epoch, anew=encoder.wants_full_frame(epoch.time))
        message = encoder.encode(chosen, [SensorRange(target=3, kind=1, range_m=12.5)])
        sent += bytes([len(message)]) + message
    return [sent]


def ion_seeds(folder: Path) -> list[bytes]:
    for samples in OFF_AIR.glob("ion-*/*.dat"):
        (folder / samples.name).write_bytes(samples.read_bytes()[:300_000])
    return [path.read_bytes() for suffix in ("xml", "sdrx") for path in OFF_AIR.glob(f"ion-*/*.{suffix}")]


def wav_seeds() -> list[bytes]:
    form = b"fmt " + struct.pack("<IHHIIHH", 16, 1, 2, 2_400_000, 9_600_000, 4, 16)
    extras = (
        b"",
        b"ds64" + struct.pack("<IQQQI", 28, 0, 40, 10, 0),
        b"auxi" + struct.pack("<I32xI", 36, 1575420000),
    )
    return [
        b"RIFF\0\0\0\0WAVE" + extra + form + b"data" + struct.pack("<I", 40) + bytes(40) for extra in extras
    ]


def sigmf_seeds(folder: Path) -> list[bytes]:
    (folder / "x.sigmf-data").write_bytes(bytes(4000))
    captures = '{"core:sample_start": 0, "core:frequency": 1575e6, "core:datetime": "2024-01-01T00:00:00Z"}'
    captures += ', {"core:sample_start": 100, "core:global_index": 200}'
    captures += ', {"core:sample_start": 300, "core:frequency": 1576e6, "core:header_bytes": 8}'
    described = '"core:datatype": "ci16_le", "core:sample_rate": 4e6, "core:trailing_bytes": 4'
    return [f'{{"global": {{{described}}},\n"captures": [{captures}]}}'.encode()]


def use_pages(path: Path, tree: str) -> None:
    """A CRC stops nearly all damage, so some pages also get a bit flipped behind it."""
    authenticator, rng = (
        Authenticator(OSNMA / tree / "OSNMA_MerkleTree.xml"),
        random.Random(path.read_bytes()),
    )
    for page in read_inav_pages(path):
        authenticator.add(
            flipped(page, rng.randrange(128), rng.randrange(40)) if rng.random() < 0.02 else page
        )
    authenticator.finish()
    authenticator.result()


def osnma_log(name: str) -> bytes:
    return lzma.decompress(next((OSNMA / name).glob("*.xz")).read_bytes())


def use_log(path: Path) -> None:
    """A checksum stops nearly all damage, so some frames also get a bit flipped behind it."""
    path.write_bytes(with_flipped_bits(raw := path.read_bytes(), random.Random(raw), 0.03))
    navigation = NavigationData()
    list(open_observations(path, navigation=navigation))
    for ephemeris in itertools.chain(*navigation.ephemerides.values()):
        assert np.isfinite(satellite_state(ephemeris, ephemeris.toe + 600.0).position_m).all()


def use_sbas(path: Path) -> None:
    """Each 28 bytes are the type and the data of a message, as if they had passed the CRC."""
    raw, service = path.read_bytes(), Service("S29")
    for second, start in enumerate(range(0, len(raw), 28)):
        kind, data = divmod(int.from_bytes(raw[start : start + 28]) % 2**218, 2**212)
        service = service.after(SbasMessage("S29", second, kind, data))
        found = [each for prn in range(1, 38) for each in service.corrections(f"G{prn:02}", second + 2)]
        assert all(np.isfinite([*each.position_m, *each[2:]]).all() for each in found)
        for place in (35.9, 138.4), (51.8, -1.3), (data % 181 - 90, data % 361 - 180):
            assert min(service.vertical_delay(*place, second + 2) or [0]) >= 0


def sbas_seeds() -> list[bytes]:
    seeds = []
    for log in FORMATS / "rtklib-raw/ubx_20080526.ubx", SHARED / F9P:
        open_observations(log, navigation=(navigation := NavigationData()))
        sent = [(each.kind << 212 | each.data).to_bytes(28) for each in navigation.sbas or ()]
        seeds.append(b"".join(sent[:220]))
    return seeds


def log_seeds(size: int, *patterns: str) -> list[bytes]:
    paths = (path for pattern in patterns for path in sorted(SHARED.glob(pattern)))
    return [unpacked(path)[:size] for path in paths]


Parser = tuple[str, Callable[[Path], list[bytes]], Callable[[Path], object]]
PARSERS: dict[str, Parser] = {
    "observations": (
        "x.rnx",
        lambda _: heads("*/OBS/*/*", "*/CRNX/V3/KMS*"),
        lambda path: list(read_observations(path)),
    ),
    "navigation": ("x.rnx", lambda _: heads("*/NAV/*/*", lines=250), use_navigation),
    "ionex": ("x.inx", lambda _: [ionex_files.text(step_deg=30).encode()], use_ionex),
    "antex": ("x.atx", lambda _: [test_antex.FLEET.encode()], use_antex),
    "sp3": ("x.sp3", lambda _: heads("*/SP3/*/*", lines=320), use_products),
    "clk": ("x.clk", lambda _: [each.encode() for each in products.clock_samples()], use_with_orbits),
    "bias-sinex": ("x.bia", lambda _: [each.encode() for each in products.bias_samples()], use_with_orbits),
    "rtcm": (
        "x.rtcm3",
        lambda _: [path.read_bytes()[:6000] for path in FORMATS.glob("*/*.rtcm3")],
        lambda path: list(read_rtcm(path, messages.START)),
    ),
    "track": (
        "x.csv",
        lambda _: [(SHARED / "recordings/generated/circle-drive.truth.csv").read_bytes()[:900]],
        read_track,
    ),
    "ion": ("x.xml", ion_seeds, use_samples),
    "wav": ("x.wav", lambda _: wav_seeds(), use_samples),
    "sigmf": ("x.sigmf-meta", sigmf_seeds, use_samples),
    "sdriq": ("x.sdriq", lambda _: [containers.sdriq(SAMPLES.tobytes(), 2e6, 1575e6, 16)], use_samples),
    "gnuradio": ("x.dat", lambda _: [containers.gnuradio(bytes(96), 2e6, 1575e6, 32)], use_samples),
    "matlab": ("x.mat", lambda _: matlab_seeds(), use_samples),
    "packed": ("x.bin", lambda _: packed_seeds(), use_told_samples),
    "cem": ("x.bin", lambda _: cem_seeds(), use_cem),
    "ubx": ("x.ubx", lambda _: [osnma_log("live")[:200_000]], lambda path: use_pages(path, "live")),
    "ubx-log": (
        "x.ubx",
        lambda _: log_seeds(250_000, "observations/ins-*/*.ubx.gz", "*/*/*/*.ubx"),
        use_log,
    ),
    "rtcm-log": ("x.rtcm3", lambda _: log_seeds(12_000, "observations/**/*.rtcm3"), use_log),
    "sbas": ("x.bin", lambda _: sbas_seeds(), use_sbas),
    "gnss-logger": ("x.txt", lambda _: log_seeds(20_000, "observations/raw-logs/*.txt.gz"), use_log),
    "osnma-vector": (
        "x.csv",
        lambda _: [b"\n".join(row[:3610] for row in osnma_log("eoc_step2").split())],
        lambda path: use_pages(path, "eoc_step2"),
    ),
    "merkle-tree": (
        "x.xml",
        lambda _: [path.read_bytes() for path in OSNMA.glob("*/*Tree.xml")],
        Authenticator,
    ),
    "public-key": (
        "x.xml",
        lambda _: [Tree(1).pem(1), *(path.read_bytes() for path in OSNMA.glob("live/*Key*.xml"))],
        lambda path: Authenticator(OSNMA / "live/OSNMA_MerkleTree.xml", path),
    ),
    "messages": ("x.bin", lambda _: symbol_seeds(), use_symbols),
}


def hang(*_signal: object) -> None:
    raise SystemError(f"no end after {HANG_S} s of CPU")


def fuzz(name: str, seconds: float, seed: int, folder: Path) -> int:
    file, make_seeds, use = PARSERS[name]
    seeds, rng, path, faults = make_seeds(folder), random.Random(seed), folder / file, set()
    for raw in seeds:  # compiles the kernels, and shows that the seeds are good
        path.unlink(missing_ok=True)
        path.write_bytes(raw)
        use(path)
    end_s, count, refused = time.process_time() + seconds, 0, 0
    while time.process_time() < end_s:
        path.unlink()
        path.write_bytes(raw := damaged(rng.choice(seeds), rng))
        count += 1
        signal.setitimer(signal.ITIMER_PROF, HANG_S)
        try:
            use(path)
        except GnssError:
            refused += 1
        except Exception as error:
            frame = [
                each
                for each in traceback.extract_tb(error.__traceback__)
                if "site-packages" not in each.filename
            ][-1]
            if (place := f"{Path(frame.filename).name}:{frame.lineno}") not in faults:
                faults.add(place)
                (kept := Path(f"fuzz-{name}-{len(faults)}-{file}")).write_bytes(raw)
                print(f"  {place}: {error!r:.150}, on {kept}", flush=True)
        finally:
            signal.setitimer(signal.ITIMER_PROF, 0)
    print(f"{name}: {count} files, {refused} refused, {len(faults)} kinds of fault", flush=True)
    return len(faults)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parsers", nargs="*", help=", ".join(PARSERS))
    parser.add_argument("--seconds", type=float, default=120, help="of CPU for each parser")
    parser.add_argument("--seed", type=int, default=0)
    chosen = parser.parse_args()
    warnings.simplefilter("ignore")
    signal.signal(signal.SIGPROF, hang)
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY_BYTES, MEMORY_BYTES))
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(
            sum(fuzz(name, chosen.seconds, chosen.seed, Path(scratch)) for name in chosen.parsers or PARSERS)
            > 0
        )
