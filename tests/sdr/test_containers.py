"""Samples inside other files: compressed, archived, in parts, or with the headers of other programs."""

import io
import os
import subprocess
import threading
import warnings
import zipfile
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import sigmf
from hypothesis import given
from hypothesis import strategies as st

from gnssrx.core import DataWarning, GnssError, InputError
from gnssrx.formats.archives import read_lines
from gnssrx.sdr import SourceOptions, compression, open_source, parse_format, record
from gnssrx.sdr.files import open_content
from gnssrx.sdr.readers.matlab_arrays import hdf5_arrays, level_5_arrays
from tests.sdr import containers
from tests.sdr.containers import COMPRESSORS, sigmf_meta, tarred, zipped

PAIRS = np.random.default_rng(0).integers(-100, 100, (6000, 2), dtype="<i2")
RAW, COMPLEX = PAIRS.tobytes(), PAIRS @ [1, 1j]
TOLD = {"format": "ci16", "rate_hz": 2e6}
L1_HZ = 1575.42e6


def read(source, **options):
    """The stream's description, its samples, and the numbers of those that follow a gap."""
    opened = open_source(source, SourceOptions(**options))
    try:
        blocks = list(opened.blocks())
    finally:
        opened.close()
    starts = np.cumsum([0] + [len(block.samples) for block in blocks])
    gaps = [int(start) for start, block in zip(starts, blocks, strict=False) if block.gap_before]
    return opened.info, np.concatenate([block.samples for block in blocks]), gaps


def assert_holds(source, pairs=PAIRS, gaps=(), **options):
    info, samples, found_gaps = read(source, **options)
    np.testing.assert_array_equal(samples, pairs)
    assert found_gaps == list(gaps)
    return info


@pytest.fixture
def put(tmp_path):
    def write(name, raw):
        (tmp_path / name).write_bytes(raw)
        return tmp_path / name

    return write


PACKERS = COMPRESSORS | {
    "zip": lambda raw: zipped({"README.txt": b"a note\n", "__MACOSX/._a": bytes(9000), "in/a.bin": raw}),
    "stored zip": lambda raw: zipped({"a.bin": raw}, zipfile.ZIP_STORED),
    "tar": lambda raw: tarred({"a.bin": raw, "log.txt": b"12:00 started the recording\n" * 900}),
    "tar.zst": lambda raw: COMPRESSORS["zst"](tarred({"a.bin": raw})),
    "gz in zip": lambda raw: zipped({"a.bin.gz": COMPRESSORS["gz"](raw)}),
    "two streams": lambda raw: COMPRESSORS["zst"](raw[:1001]) + COMPRESSORS["zst"](raw[1001:]),
}


@pytest.mark.parametrize("packer", PACKERS)
def test_packed_samples_are_known_by_their_content(put, packer):
    path = put("nameless", PACKERS[packer](RAW))
    assert_holds(path, **TOLD)
    assert_holds(path, PAIRS[2000:4000], **TOLD, skip_s=0.001, duration_s=0.001)
    with pytest.raises(InputError, match="past the end"):
        open_source(path, SourceOptions(**TOLD, skip_s=1))


@pytest.mark.parametrize("program", ["gzip", "xz", "zstd", "bzip2"])
def test_what_the_programs_pack_keeps_its_name_and_its_metadata(put, peer, tmp_path, program):
    put("b.sigmf-meta", sigmf_meta("ci16_le", 3e6))
    subprocess.run([peer(program), "-q", put("a.cs16", RAW), put("b.sigmf-data", RAW)], check=True)
    for name in ("a.cs16", "b.sigmf-data"):
        (tmp_path / name).unlink(missing_ok=True)
    assert_holds(next(tmp_path.glob("a.cs16.*")), rate_hz=2e6)
    for path in tmp_path.glob("b.*"):
        assert assert_holds(path).rate_hz == 3e6


@pytest.mark.parametrize("suffix", COMPRESSORS)
def test_text_files_unpack_the_same_way(put, suffix):
    assert read_lines(put("a.rnx", COMPRESSORS[suffix](b"one\ntwo\n"))) == ["one", "two", ""]


@pytest.mark.parametrize("packer", ["gz", "xz", "zst", "bz2"])
def test_a_download_cut_short_gives_its_start(put, packer):
    pairs = np.random.default_rng(1).integers(-100, 100, (100_000, 2), dtype="<i2")
    packed = COMPRESSORS[packer](pairs.tobytes())
    with pytest.warns(DataWarning) as caught:
        samples = read(put("a", packed[: len(packed) * 3 // 4]), **TOLD)[1]
    assert "cut short" in str(caught[0].message) and len(samples) > 40_000
    np.testing.assert_array_equal(samples, pairs[: len(samples)])


def test_a_pipe_may_be_compressed_and_have_a_header(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    sent = COMPRESSORS["gz"](containers.wav(RAW, 2.4e6))
    threading.Thread(target=pipe.write_bytes, args=(sent,), daemon=True).start()
    assert assert_holds(pipe).rate_hz == 2.4e6


@pytest.mark.parametrize("packer", [*COMPRESSORS, "zip", "tar.zst", "gz in zip", "mat", "mat-7.3"])
def test_a_bomb_is_refused_soon_after_the_allowance(put, cli, monkeypatch, packer):
    monkeypatch.setattr(compression, "ALLOWANCE_BYTES", 1 << 20)
    monkeypatch.setattr(compression, "MOST_EXPANSION", 10)
    makers = PACKERS | {
        "mat": lambda raw: containers.matlab({"x": np.frombuffer(raw, "i2")}, compressed=True),
        "mat-7.3": lambda raw: containers.matlab_hdf5({"x": np.frombuffer(raw, "i2")}),
    }
    result = cli("acquire", put("a", makers[packer](bytes(8 << 20))), "--format", "ci16", "--rate", "2M")
    assert result.status == 2 and "expands past the limit" in result.stderr


def test_an_archive_of_several_recordings_names_them(put):
    with pytest.raises(InputError, match=r"a\.bin, b\.bin"):
        open_source(put("a.zip", zipped({"a.bin": RAW, "b.bin": RAW})))
    with pytest.raises(InputError, match="no samples"):
        open_source(put("a.zip", zipped({"empty.bin": b""})))


@pytest.mark.parametrize("suffix", ["gz", "xz", "zip"])
def test_compressed_archives_by_the_sigmf_library(put, tmp_path, suffix):
    meta = sigmf.SigMFFile(
        data_file=put("a.sigmf-data", RAW), global_info={"core:datatype": "ci16_le", "core:sample_rate": 4e6}
    )
    meta.add_capture(0, {"core:frequency": 1575e6})
    meta.archive(tmp_path / f"b.sigmf.{suffix}")
    info = assert_holds(tmp_path / f"b.sigmf.{suffix}")
    assert (info.rate_hz, info.center_hz) == (4e6, 1575e6)


def test_sigmf_captures_with_headers_between_them(put):
    put("a.dat", b"HEAD" + RAW[:4000] + b"HEADER" + RAW[4000:8000] + RAW[8000:] + b"END")
    captures = [
        {"sample_start": 500, "header_bytes": 4, "datetime": "2024-01-01T00:00:00.000Z"},
        {"sample_start": 1500, "header_bytes": 6, "datetime": "2024-01-01T00:00:00.001Z"},
        {"sample_start": 2500, "datetime": "2024-01-01T00:00:07.5Z"},
    ]
    meta = sigmf_meta("ci16_le", 1e6, captures, dataset="a.dat", trailing_bytes=3, offset=500)
    assert_holds(put("a.sigmf-meta", meta), gaps=[2000])


def test_sigmf_retunes_are_undone_and_other_bands_left_out(put):
    time_s, centers_hz = np.arange(2000) / 4e6, (100e6, L1_HZ, L1_HZ + 0.5e6, 1227.6e6, L1_HZ)
    tones = [np.exp(2j * np.pi * (L1_HZ + 1e5 - center_hz) * time_s) for center_hz in centers_hz]
    put("a.sigmf-data", np.concatenate(tones).astype("<c8").tobytes())
    captures = [{"sample_start": 2000 * index, "frequency": hz} for index, hz in enumerate(centers_hz)]
    path = put("a.sigmf-meta", sigmf_meta("cf32_le", 4e6, captures))
    with pytest.warns(DataWarning, match="2 of its 5 captures"):
        info, samples, gaps = read(path)
    assert (info.center_hz, gaps) == (L1_HZ, [2000, 4000])
    np.testing.assert_allclose(samples @ [1, 1j], np.tile(tones[1], 3), atol=1e-3)
    with pytest.warns(DataWarning, match="4 of its 5"):
        assert len(read(path, center_hz=1227.6e6)[1]) == 2000


@pytest.mark.parametrize("name", ["ci16_le", "ri8", "cf32_le", "ci1", "ri2:lsb", "ci4"])
def test_an_option_picks_one_of_the_antennas(put, name):
    codec = parse_format(name)
    width = 1 + codec.is_complex
    rows = np.random.default_rng(2).standard_normal((4000, 3 * width))
    path = put("a.bin", codec.encode(rows))
    expected = codec.decode(np.frombuffer(codec.encode(rows[:, width : 2 * width]), np.uint8))
    assert_holds(path, expected[1001:], format=name, rate_hz=1e6, antenna=2, antennas=3, skip_s=0.001001)


def test_metadata_counts_the_antennas_and_a_copy_holds_one(put, tmp_path):
    put("a.sigmf-data", both := np.hstack([-PAIRS, PAIRS]).tobytes())
    for path in (
        put("a.sigmf-meta", sigmf_meta("ci16_le", 2e6, num_channels=2)),
        put("a.wav", containers.wav(both, 2e6, channels=4)),
    ):
        assert_holds(path, -PAIRS)
        assert_holds(path, antenna=2)
        with pytest.raises(InputError, match="no antenna 3"):
            open_source(path, SourceOptions(antenna=3))
    source = open_source(path, SourceOptions(antenna=2))
    record(source, tmp_path / "kept")
    list(source.blocks())
    source.close()
    assert_holds(tmp_path / "kept.sigmf-meta")


@given(
    cuts=st.lists(st.integers(0, len(RAW) // 2), min_size=1, max_size=4),
    kind=st.sampled_from(["raw", "each", "whole"]),
)
def test_parts_may_end_anywhere(tmp_path_factory, cuts, kind):
    folder, whole = tmp_path_factory.mktemp("parts"), COMPRESSORS["gz"](RAW) if kind == "whole" else RAW
    edges = [0, *sorted(cut + 3 for cut in cuts), len(whole)]
    paths = [folder / f"a.{index}{'.gz' * (kind == 'each')}" for index in range(len(cuts) + 1)]
    for path, start, end in zip(paths, edges, edges[1:], strict=False):
        path.write_bytes(COMPRESSORS["gz"](whole[start:end]) if kind == "each" else whole[start:end])
    assert_holds(paths, PAIRS[3000:], **TOLD, skip_s=0.0015)


def test_parts_with_headers_of_their_own(put):
    def part(name, raw, rate_hz=2e6, center_hz=L1_HZ, late_s=0):
        return put(name, containers.sdriq(raw, rate_hz, center_hz, 16, 1_700_000_000_000 + 1000 * late_s))

    first = part("a", RAW[:4000])
    assert_holds([first, part("b", RAW[4000:], late_s=1)])
    assert_holds([first, part("b", RAW[4000:], late_s=60)], gaps=[1000])
    with pytest.raises(InputError, match="differ in rate, 2 MHz and 4 MHz"):
        open_source([first, part("b", RAW, rate_hz=4e6)])
    with pytest.raises(InputError, match="differ in centre frequency"):
        open_source([first, part("b", RAW, center_hz=1176.45e6)])
    with pytest.raises(InputError, match="rtlsdr is live"):
        open_source([first, "rtlsdr"])
    with pytest.warns(DataWarning, match="10 before 2"):
        read([part(name, RAW) for name in ("p1", "p10", "p2")])


@pytest.mark.parametrize(
    ("bits", "dtype", "start"), [(16, "<i2", 1_700_000_000), (24, "<i4", 1_700_000_000_000)]
)
def test_sdrangels_header(put, bits, dtype, start):
    info = assert_holds(
        put("a.bin", containers.sdriq(PAIRS.astype(dtype).tobytes(), 3e6, 1575e6, bits, start))
    )
    assert (info.rate_hz, info.center_hz, info.start_utc.timestamp()) == (3e6, 1575e6, 1.7e9)


GNU_RADIO = """
import sys, numpy, pmt
from gnuradio import blocks, gr

def tag(offset, key, value):
    return gr.tag_utils.python_to_tag((offset, pmt.intern(key), value, pmt.PMT_F))

def stamp(offset, whole_s):
    return tag(offset, "rx_time", pmt.make_tuple(pmt.from_uint64(whole_s), pmt.from_double(0.25)))

pairs = numpy.fromfile("pairs", "<i2")
tags = [stamp(0, 1700000000), tag(0, "rx_freq", pmt.from_double(1575e6)), stamp(2500, 1700000001)]
extras = pmt.to_pmt({"note": "hello", "taps": numpy.ones(3, "f4"), "pair": (1, 2j), "list": numpy.ones(2, "c8")})
for name, is_detached in (("attached", False), ("detached", True), ("shorts", False)):
    if name == "shorts":
        source, size, kind = blocks.vector_source_s(pairs.tolist(), False, 2, tags), 4, blocks.GR_FILE_SHORT
    else:
        values = pairs.astype("f4").view("c8").tolist()
        source, size, kind = blocks.vector_source_c(values, False, 1, tags), 8, blocks.GR_FILE_FLOAT
    sink = blocks.file_meta_sink(size, name, 2.5e6, 1, kind, True, 1100, extras, is_detached)
    graph = gr.top_block()
    graph.connect(source, sink)
    graph.run()
    sink.close()
"""


def test_files_that_gnu_radio_wrote(put, peer, tmp_path):
    python = Path(peer("gr_read_file_metadata")).read_text().partition("\n")[0].removeprefix("#!").split()
    put("pairs", RAW)
    subprocess.run([*python, "-I", "-c", GNU_RADIO], cwd=tmp_path, check=True, env={"HOME": str(tmp_path)})
    put("packed", COMPRESSORS["xz"]((tmp_path / "attached").read_bytes()))
    for name in ("attached", "detached", "detached.hdr", "shorts", "packed"):
        info = assert_holds(tmp_path / name, gaps=[2500])
        assert (info.rate_hz, info.center_hz) == (2.5e6, 1575e6)
        assert info.start_utc == datetime.fromtimestamp(1_700_000_000.25, UTC)


def test_an_older_gnu_radio_that_was_killed_before_it_wrote_the_last_length(put):
    raw = COMPLEX.astype("<c8").tobytes()
    first, second = (
        containers.gnuradio_header(size, 2e6, L1_HZ, at_s, b"\x07") for size, at_s in ((8000, 0), (0, 5e-4))
    )
    assert_holds(put("a.dat", first + raw[:8000] + second + raw[8000:]))


LAYOUTS = {
    "complex column": {"x": COMPLEX[:, None]},
    "complex row": {"x": COMPLEX.astype("c8")},
    "two columns": {"x": PAIRS},
    "two rows": {"x": PAIRS.T.astype("i1")},
    "two variables": {"dataQ": PAIRS[:, 1].astype("i8"), "dataI": PAIRS[:, 0].astype("f4")},
    "frames": {"x": COMPLEX.reshape(60, 100).T},
    "two antennas": {"x": np.column_stack([COMPLEX, -COMPLEX])},
}
SAVERS = {
    "-v6": containers.matlab,
    "-v7": lambda each: containers.matlab(each, True),
    "-v7.3": containers.matlab_hdf5,
}


@pytest.mark.parametrize("version", SAVERS)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_matlab_arrays_in_their_usual_shapes(put, layout, version):
    path = put(
        "a.bin",
        SAVERS[version]({"Fs": 4e6, "small": np.ones(30)} | LAYOUTS[layout] | {"center_freq": 1575e6}),
    )
    info = assert_holds(path)
    assert (info.rate_hz, info.center_hz, info.sample_count) == (4e6, 1575e6, len(PAIRS))
    assert_holds(path, PAIRS[1234:], skip_s=1234 / 4e6)


def test_a_matlab_structure_and_a_file_without_samples(put):
    fields = {"note": "text", "samples": COMPLEX, "sampleRate": 5e6}
    assert assert_holds(put("a.mat", containers.matlab({"rx": fields}, True))).rate_hz == 5e6
    with pytest.raises(InputError, match="no array of samples"):
        open_source(put("a.mat", containers.matlab({"note": "only some words in a row", "fs": 4e6})))


def test_files_that_matlab_wrote_give_the_values_that_scipy_reads():
    folder = Path(scipy.io.matlab.__file__).parent / "tests/data"
    paths = [
        path for name in ("complex", "matrix", "3dmatrix") for path in folder.glob(f"test{name}_[67]*.mat")
    ]
    if not paths:
        pytest.skip("scipy came without its test data")
    for path in paths:
        [array] = level_5_arrays(open_content(path))
        expected = scipy.io.loadmat(path)[array.name].ravel("F")
        parts = [array.open(half)(0, len(expected), False) for half in range(1 + array.is_complex)]
        np.testing.assert_array_equal(parts[0] + (1j * parts[1] if array.is_complex else 0), expected)
    [array] = hdf5_arrays(open_content(folder / "testhdf5_7.4_GLNX86.mat"))
    np.testing.assert_allclose(array.open(0)(0, 9, False), np.arange(9) * np.pi / 4)


@pytest.mark.parametrize(
    ("form", "encoding"), [("%d,%d", "ascii"), ("%.6e\t%.6e", "utf-16"), ("(%+.2f%+.2fj)", "ascii")]
)
def test_text_samples_are_refused_by_name(put, form, encoding):
    np.savetxt(text := io.StringIO(), PAIRS, form, header="I and Q from the bench")
    for raw in (text.getvalue().encode(encoding), COMPRESSORS["gz"](text.getvalue().encode(encoding))):
        with pytest.raises(InputError, match="numbers as text"):
            open_source(put("a.dat", raw), SourceOptions(**TOLD))


@pytest.mark.parametrize(
    ("dtype", "middle", "sigma"), [("u1", 100, 4), ("u1", 50, 3), ("<i2", 50, 8), ("i1", 0, 9)]
)
def test_quiet_samples_are_not_taken_for_text(put, dtype, middle, sigma):
    values = np.random.default_rng(3).normal(middle, sigma, 9000).astype(dtype)
    assert len(read(put("a", values.tobytes()), format="ri8", rate_hz=4e6)[1]) == values.nbytes


SMALL = PAIRS[:200]
GOOD_FILES = [
    *(pack(SMALL.tobytes()) for pack in PACKERS.values()),
    *(save({"x": SMALL @ [1, 1j], "fs": 2e6}) for save in (SAVERS["-v6"], SAVERS["-v7"])),
    containers.matlab({"rx": {"iq": SMALL, "fs": 2e6}}),
    containers.sdriq(SMALL.tobytes(), 2e6, L1_HZ, 16),
    containers.gnuradio(SMALL.astype("<f4").tobytes(), 2e6, L1_HZ, 160),
    tarred(
        {
            "a.sigmf-meta": sigmf_meta("ci16_le", 2e6, [{}, {"sample_start": 9, "header_bytes": 4}]),
            "a.sigmf-data": RAW[:99],
        }
    ),
]


@given(place=st.integers(0, 700), junk=st.binary(min_size=1, max_size=4), is_cut=st.booleans())
def test_damaged_files_give_samples_or_a_clear_error(tmp_path_factory, place, junk, is_cut):
    path = tmp_path_factory.mktemp("damaged") / "a"
    for raw in GOOD_FILES:
        at = place % len(raw)
        path.write_bytes(raw[:at] + junk + (b"" if is_cut else raw[at + len(junk) :]))
        with warnings.catch_warnings(action="ignore"):
            try:
                assert read(path, **TOLD)[1].size <= 100_000
            except GnssError as error:
                assert str(error).endswith((".", "?"))
