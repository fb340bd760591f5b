import json
import struct
import warnings
import wave

import numpy as np
import pytest
import sigmf
from hypothesis import given
from hypothesis import strategies as st

from gnssrx.core import DataWarning, GnssError, InputError
from gnssrx.sdr import SourceOptions, open_source, record

PAIRS = np.random.default_rng(0).integers(-100, 100, (5000, 2), dtype="<i2")
ION = """<?xml version="1.0"?>
<metadata xmlns="http://www.ion.org/standards/sdrwg/schema/metadata.xsd">
<system id="s"><freqbase format="MHz">2.5</freqbase></system>
<band id="b"><centerfreq format="kHz">1575420</centerfreq><translatedfreq format="Hz">1000</translatedfreq></band>
<lane id="l"><system id="s"/><block><cycles>1000</cycles><sizeheader>8</sizeheader><sizefooter>0</sizefooter>
<chunk><sizeword>2</sizeword><countwords>2</countwords><endian>Little</endian><lump><stream id="x">
<ratefactor>1</ratefactor><quantization>16</quantization><packedbits>32</packedbits><format>IQ</format>
<encoding>TC</encoding><band id="b"/></stream></lump></chunk></block></lane>
<file><url>C:\\data\\rec.dat</url><lane id="l"/></file></metadata>"""


def read(path, **options):
    source = open_source(path, SourceOptions(**options))
    try:
        return source.info, np.concatenate([block.samples for block in source.blocks()])
    finally:
        source.close()


def assert_holds(path, rate_hz, center_hz, pairs=PAIRS, **options):
    info, samples = read(path, **options)
    assert (info.rate_hz, info.center_hz) == (rate_hz, center_hz)
    np.testing.assert_array_equal(samples, pairs)


def write_wav(path):
    with wave.open(str(path), "wb") as file:
        file.setparams((2, 2, 2_400_000, 0, "NONE", ""))
        file.writeframes(PAIRS.tobytes())
    return path.read_bytes()


def write_ion(folder, text=ION):
    (folder / "rec.dat").write_bytes(b"".join(b"HEADER.." + block.tobytes() for block in np.split(PAIRS, 5)))
    (folder / "rec.sdrx").write_text(text)
    return folder / "rec.sdrx"


def test_a_recording_by_the_sigmf_library_opens_by_any_of_its_names(tmp_path):
    PAIRS.tofile(tmp_path / "a.sigmf-data")
    meta = sigmf.SigMFFile(
        data_file=tmp_path / "a.sigmf-data", global_info={"core:datatype": "ci16_le", "core:sample_rate": 4e6}
    )
    meta.add_capture(0, {"core:frequency": 1575e6})
    meta.tofile(tmp_path / "a.sigmf-meta")
    meta.archive(tmp_path / "b.sigmf")
    for name in ("a.sigmf-meta", "a.sigmf-data", "b.sigmf"):
        assert_holds(tmp_path / name, 4e6, 1575e6)


def test_the_sigmf_library_reads_our_recording(tmp_path):
    write_wav(tmp_path / "in.wav")
    source = open_source(tmp_path / "in.wav")
    record(source, tmp_path / "kept")
    list(source.blocks())
    theirs = sigmf.fromfile(tmp_path / "kept.sigmf-meta")
    theirs.validate()
    assert theirs.get_global_field("core:sample_rate") == 2.4e6
    np.testing.assert_allclose(theirs.read_samples() * 32768, PAIRS @ [1, 1j])
    with pytest.raises(InputError, match="never overwritten"):
        record(source, tmp_path / "kept")


def test_sigmf_marks_gaps(tmp_path):
    PAIRS.tofile(tmp_path / "a.sigmf-data")
    captures = [{"core:sample_start": 0}, {"core:sample_start": 3000, "core:global_index": 3500}]
    described = {"core:datatype": "ci16_le", "core:sample_rate": 4e6}
    (tmp_path / "a.sigmf-meta").write_text(json.dumps({"global": described, "captures": captures}), "utf-16")
    blocks = open_source(tmp_path / "a.sigmf-meta").blocks()
    assert [(len(block.samples), block.gap_before) for block in blocks] == [(3000, False), (2000, True)]


@pytest.mark.parametrize(
    "name",
    [
        "SDRSharp_20240101_120000Z_1575420000Hz_IQ.wav",
        "SDRuno_20240101_120000Z_1575420kHz.wav",
        "baseband_1575420000Hz_12-00-00_01-01-2024.wav",
    ],
)
def test_the_frequency_comes_from_a_wav_files_name(tmp_path, name):
    write_wav(tmp_path / name.replace("542", "500"))
    assert_holds(tmp_path / name.replace("542", "500"), 2.4e6, 1575e6)


@pytest.mark.parametrize("kind", ["crashed", "wrapped", "rf64", "auxi"])
def test_wav_headers_as_recorders_leave_them(tmp_path, kind):
    raw = write_wav(tmp_path / "a.wav")
    size, more = {
        "crashed": (0, b""),
        "wrapped": (400, b"JUNK\3\0\0\0abc\0"),
        "rf64": (2**32 - 1, b"ds64" + struct.pack("<IQQQI", 28, 0, PAIRS.nbytes, 5000, 0)),
        "auxi": (PAIRS.nbytes, b"auxi" + struct.pack("<I32xI", 36, 1575_000_000)),
    }[kind]
    opening = b"RF64" if kind == "rf64" else b"RIFF"
    (tmp_path / "a.wav").write_bytes(
        opening + raw[4:12] + more + raw[12:40] + struct.pack("<I", size) + raw[44:]
    )
    assert_holds(tmp_path / "a.wav", 2.4e6, 1575e6 if kind == "auxi" else 1575.42e6)


def test_a_gqrx_name_says_everything(tmp_path):
    PAIRS.astype("<f4").tofile(path := tmp_path / "gqrx_20240101_120000_1575000000_3000000_fc.raw")
    assert_holds(path, 3e6, 1575e6)


def test_a_pocketsdr_tag_is_read_and_its_q_negated(tmp_path):
    PAIRS.astype(np.int8).tofile(tmp_path / "ch1.bin")
    (tmp_path / "ch1.bin.tag").write_text(
        "PROG = pocket_dump\nFMT  = INT8X2\nF_S  = 12\nF_LO = 1575.42\nIQ   = 2\n"
    )
    assert_holds(tmp_path / "ch1.bin", 12e6, 1575.42e6, PAIRS * [1, -1])


def test_ion_metadata_with_block_headers(tmp_path):
    assert_holds(write_ion(tmp_path), 2.5e6, 1575.419e6)
    assert_holds(tmp_path / "rec.dat", 2.5e6, 1575.419e6, PAIRS[1250:3750], skip_s=0.0005, duration_s=0.001)


def test_an_entity_bomb_and_an_absurd_size_are_refused(tmp_path):
    levels = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(9))
    with pytest.raises(InputError, match="entities"):
        open_source(write_ion(tmp_path, f'<!DOCTYPE m [<!ENTITY e0 "ha">{levels}]><metadata>&e9;</metadata>'))
    with pytest.raises(InputError, match="sizeheader"):
        open_source(write_ion(tmp_path, ION.replace(">8<", ">99999999999999<")))
    raw = write_wav(tmp_path / "a.wav")
    (tmp_path / "a.wav").write_bytes(raw[:12] + b"JUNK\xf0\xff\xff\xff" + raw[12:])
    with pytest.raises(InputError, match="impossible chunk size"):
        open_source(tmp_path / "a.wav")


def test_a_file_that_ends_inside_a_sample_gives_the_rest(tmp_path):
    (tmp_path / "a.bin").write_bytes(PAIRS.tobytes() + b"x")
    with pytest.warns(DataWarning, match="middle of a sample"):
        np.testing.assert_array_equal(read(tmp_path / "a.bin", format="ci16", rate_hz=4e6)[1], PAIRS)


@given(place=st.floats(0, 1), junk=st.binary(min_size=1, max_size=4))
def test_damaged_headers_give_samples_or_a_clear_error(tmp_path_factory, place, junk):
    folder = tmp_path_factory.mktemp("damaged")
    write_wav(folder / "a.wav")
    for path, header_bytes in ((folder / "a.wav", 44), (write_ion(folder), len(ION))):
        raw, at = path.read_bytes(), int(place * header_bytes)
        path.write_bytes(raw[:at] + junk + raw[at + len(junk) :])
        with warnings.catch_warnings(action="ignore"):
            try:
                assert read(path)[1].size <= 8 * len(raw) + 8 * PAIRS.nbytes
            except GnssError as error:
                assert str(error).endswith((".", "?"))
