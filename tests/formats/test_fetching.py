"""Against a server on loopback. tests/conftest.py sets GNSSRX_MIRROR, so that no test can reach a real archive."""

import gzip
import os
import re
import warnings

import ncompress
import pytest

from gnssrx.core import DataWarning, GpsTime, InputError
from gnssrx.formats import fetch_orbit_files, read_orbit_files
from gnssrx.formats.fetching import store as storing
from gnssrx.formats.fetching.choosing import choose_files
from gnssrx.formats.fetching.download import Limits
from gnssrx.formats.fetching.store import Store
from tests.formats.products import DAY, bias_line, bias_text, clk_text, sp3_text, steady_clocks

DAY_S = 86_400
BRDC = "igs.bkg.bund.de/root_ftp/IGS/BRDC/2024/065/"
MERGED, STREAMED = (f"{BRDC}BRDC00{name}_20240650000_01D_MN.rnx.gz" for name in ("IGS_R", "WRD_S"))
GPS_ONLY = "geodesy.noaa.gov/corsdata/rinex/2024/065/brdc0650.24n.gz"
AIUB, ANTENNAS = "www.aiub.unibe.ch/download/", "files.igs.org/pub/station/general/"
FINAL, RAPID = AIUB + "CODE_MGEX/CODE/2024/COD0MGXFIN_", AIUB + "CODE/COD0OPSRAP_"
ANTEX = f"{'     1.4            M':60}ANTEX VERSION / SYST\n{'':60}END OF ANTENNA\n".encode()
QUICK = Limits(silence_s=10.0, pauses_s=(0.0, 0.0))


def navigation(day=DAY, has_ionosphere=True):
    time = day + 7200
    header = [("     3.04           N: GNSS NAV DATA    M", "RINEX VERSION / TYPE")]
    header += [(f"GPS{part} {'  1.0000E-08' * 4}", "IONOSPHERIC CORR") for part in "AB" if has_ionosphere]
    rows = [(1, 0, 0, 0), (0, 0.01, 0, 5153.7), (time.tow_s, 0, 1, 0), (0.96, 0, 0, 0), (0, 1, time.week, 0)]
    rows += [(2, 0, 0, 1), (day.tow_s, 4, 0, 0)]
    lines = [f"{content:60}{label}" for content, label in [*header, ("", "END OF HEADER")]]
    lines.append(f"G01 {time.calendar():%Y %m %d %H %M %S}" + f"{0:19.12E}" * 3)
    lines += ["    " + "".join(f"{each:19.12E}" for each in row) for row in rows]
    return gzip.compress("\n".join([*lines, ""]).encode())


def texts(day):
    return sp3_text(day), clk_text(steady_clocks(day, 96, 900)), bias_text([bias_line("G01", "L1C", 1, day)])


def product_set(prefix, day=DAY, packing=".gz"):
    stem, pack = f"{prefix}{day.calendar():%Y%j}0000_01D_", gzip.compress if packing else bytes
    endings = "05M_ORB.SP3", "30S_CLK.CLK", "01D_OSB.BIA"
    return {stem + end + packing: pack(text.encode()) for end, text in zip(endings, texts(day), strict=True)}


def fetch(*times, precise=False, antex=False, now=None, limits=QUICK):
    store = Store(limits=limits)
    store.now = now or store.now
    fetched = choose_files(store, times or [DAY + 3600], precise, antex, ionex=False)
    return [str(path.relative_to(store.folder)) for path in (*fetched.paths, fetched.antex) if path]


def cached():
    return [path for path in Store().folder.rglob("*") if path.is_file()]


def test_final_products_come_with_their_antex_and_only_once(archive):
    archive.files = {MERGED: navigation(), **product_set(FINAL), **product_set(RAPID, packing="")}
    archive.files[ANTENNAS + "pcv_archive/igs20_2300.atx.gz"] = gzip.compress(ANTEX)
    told = []
    fetched = fetch_orbit_files([DAY, DAY + DAY_S], precise=True, announce=told.append)
    broadcast, precise = read_orbit_files(fetched.paths)
    assert broadcast.ephemerides and precise.phase_biases_fit and not precise.complaints(DAY, DAY + DAY_S)
    assert (fetched.products, fetched.antex.name, len(told)) == (
        "CODE's final multi-GNSS",
        "igs20_2300.atx.gz",
        5,
    )
    archive.asked.clear()
    assert fetch_orbit_files([DAY], precise=True) == fetched and not archive.asked


def test_without_precise_only_broadcast_orbits_are_asked_for(archive):
    archive.files = {MERGED: navigation(), **product_set(FINAL)}
    assert fetch() == archive.asked == [MERGED]


def test_a_file_without_the_ionosphere_is_joined_by_one_with_it(archive):
    archive.files = {STREAMED: navigation(has_ionosphere=False), GPS_ONLY: navigation()}
    assert fetch() == [STREAMED, GPS_ONLY]


def test_old_days_have_short_names_and_the_antex_of_their_time(archive):
    day, folder = GpsTime.from_calendar(2020, 6, 25), AIUB + "CODE_MGEX/CODE/2020/"
    names = [f"{folder}COM21114.{ending}.Z" for ending in ("EPH", "CLK")]
    orbits, clocks, _ = texts(day)
    packed = (ncompress.compress(text.encode()) for text in (orbits.replace("IGS20_2300", "M14"), clocks))
    archive.files = dict(zip(names, packed, strict=True)) | {ANTENNAS + "igs14.atx": ANTEX}
    with pytest.warns(DataWarning, match="No broadcast orbits of 2020-06-25"):
        assert fetch(day, precise=True, antex=True) == list(archive.files)


def test_one_series_serves_all_days_or_else_each_day_gets_its_best(archive):
    first, second = product_set(RAPID, packing=""), product_set(RAPID, DAY + DAY_S, "")
    archive.files = product_set(FINAL) | first | second
    with warnings.catch_warnings(action="ignore"):
        assert fetch(DAY, DAY + 1.5 * DAY_S, precise=True) == [*first, *second]
    with pytest.warns(DataWarning) as told:
        assert fetch(DAY, DAY + 1.5 * DAY_S, DAY + 2.5 * DAY_S, precise=True) == [
            *product_set(FINAL),
            *second,
        ]
    assert "No precise orbits of 2024-03-07" in str(told[0].message)


def test_orbits_without_their_clocks_give_way_and_finals_replace_rapids_later(archive):
    final, rapid = product_set(FINAL), product_set(RAPID, packing="")
    archive.files = {MERGED: navigation(), **rapid, **dict([*final.items()][:1])}
    assert fetch(precise=True)[1:] == list(rapid)
    archive.files |= final
    assert fetch(precise=True)[1:] == list(rapid)
    assert fetch(precise=True, now=Store().now + 31 * DAY_S)[1:] == list(final)


def test_today_gets_the_newest_ultra_rapid_file(archive):
    name = "igs.bkg.bund.de/root_ftp/IGS/products/2304/IGS0OPSULT_20240640600_02D_15M_ORB.SP3.gz"
    archive.files = {name: gzip.compress(sp3_text(DAY - 18 * 3600, 192).encode()), STREAMED: navigation()}
    assert fetch(precise=True, now=DAY + 13 * 3600) == [STREAMED, name]
    assert [each.split("_")[2] for each in archive.asked if "IGS0" in each] == ["20240641200", "20240640600"]
    assert not any("FIN" in each or "RAP" in each for each in archive.asked)


def test_a_growing_file_is_fetched_again_and_its_old_copy_serves_if_that_fails(archive):
    archive.files, noon = {STREAMED: navigation()}, DAY + 43_200
    fetch(now=noon)
    [path] = cached()
    os.utime(path, (stamp := noon.utc().timestamp(), stamp))
    assert fetch(now=noon + 600) == archive.asked == [STREAMED]
    archive.faults[STREAMED] = [403]
    with pytest.warns(DataWarning) as told:
        assert fetch(now=noon + 1000) == [STREAMED]
    assert "still growing" in str(told[0].message)
    archive.files[STREAMED] += gzip.compress(b"\n")
    assert fetch(now=noon + 1000) == [STREAMED] and path.read_bytes() == archive.files[STREAMED]


@pytest.mark.parametrize("faults", [[503, 429], ["cut", "cut"], ["unsized"], ["moved"]])
def test_passing_faults_are_outlasted(archive, faults):
    archive.files = {MERGED: navigation(), "store": navigation()}
    archive.faults[MERGED] = [f"{archive.url}/store" if each == "moved" else each for each in faults]
    assert fetch() == [MERGED] and [path.read_bytes() for path in cached()] == [archive.files[MERGED]]


@pytest.mark.parametrize(
    ("content", "faults", "limits", "words", "tries"),
    [
        (navigation(), ["cut"] * 3, QUICK, "broke off", 3),
        (navigation(), [500] * 3, QUICK, "answered 500 Internal Server Error", 3),
        (navigation(), [401], QUICK, "answered 401 Unauthorized", 1),
        (navigation(), ["silence"], Limits(silence_s=0.05, pauses_s=()), "silent for 0.05 s", None),
        (navigation(), [], QUICK._replace(file_s=-1.0), "took over the limit", 1),
        (navigation(), [], QUICK._replace(file_bytes=99), "over the limit of .* MiB", 1),
        (navigation(), ["unsized"], QUICK._replace(file_bytes=99), "over the limit of .* MiB", 1),
        (navigation(), ["ftp"], QUICK, "redirects from http to ftp", 1),
        (navigation()[:-12], [], QUICK, "cannot be unpacked to its end", 1),
        (navigation(DAY + DAY_S), [], QUICK, "no ephemeris of that day", 1),
        (b"<html>Please log in</html>", [], QUICK, "not a RINEX navigation file", 1),
        (b"", [], QUICK, "not a RINEX navigation file", 1),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_failed_download_is_explained_and_leaves_nothing(archive, content, faults, limits, words, tries):
    archive.files = {MERGED: content}
    archive.faults[MERGED] = [archive.url.replace("http", each) if each == "ftp" else each for each in faults]
    with pytest.raises(InputError, match=f"No broadcast orbits of 2024-03-05 .*{words}.* Check the mirror"):
        fetch(limits=limits)
    assert not cached() and tries in (None, archive.asked.count(MERGED))


def test_products_that_are_cut_short_or_of_another_kind_are_refused(archive):
    orbits, clocks, biases = rapid = product_set(RAPID, packing="")
    archive.files = {MERGED: navigation(), ANTENNAS + "igs20.atx": ANTEX[:90]} | rapid
    archive.files[clocks] = rapid[clocks][:30_000]
    with pytest.raises(InputError, match=r"No precise orbits .*CLK\.CLK it is cut short"):
        fetch(precise=True)
    archive.files |= {clocks: rapid[clocks], biases: rapid[orbits]}
    with pytest.warns(DataWarning) as told:
        assert fetch(precise=True, antex=True) == [MERGED, orbits, clocks]
    assert re.search("No ANTEX .* not a Bias-SINEX file; .*igs20.atx it is cut short", str(told[0].message))


def test_a_server_that_fails_is_not_asked_for_other_files(archive):
    archive.faults[MERGED] = [503] * 3
    with pytest.raises(InputError):
        fetch()
    assert set(archive.asked) == {MERGED}


def test_off_uses_only_the_cache(archive, monkeypatch):
    archive.files = {STREAMED: navigation()}
    fetch()
    archive.asked.clear()
    monkeypatch.setenv("GNSSRX_MIRROR", "off")
    assert fetch() == [STREAMED]
    with pytest.raises(InputError, match=r"GNSSRX_MIRROR is 'off', and the cache .* has none"):
        fetch(DAY + DAY_S)
    assert not archive.asked


def test_without_a_mirror_the_archives_are_named_by_https(monkeypatch):
    asked = []
    monkeypatch.setattr(storing, "download", lambda url, _limits: asked.append(url))
    monkeypatch.delenv("GNSSRX_MIRROR")
    with pytest.raises(InputError, match=r"the archives had none\. Try again later"):
        fetch()
    assert asked[0] == f"https://{MERGED}" and f"https://{GPS_ONLY}" in asked


@pytest.mark.parametrize(
    "form", ["{host}", "ftp://{host}", "http://me:secret@{host}", "http://{host}x", "http://"]
)
def test_a_bad_mirror_is_refused_and_not_shown(archive, monkeypatch, form):
    monkeypatch.setenv("GNSSRX_MIRROR", form.format(host=f"127.0.0.1:{archive.server_port}"))
    with pytest.raises(InputError, match="GNSSRX_MIRROR must be an address") as error:
        fetch()
    assert "secret" not in str(error.value) and not archive.asked


def test_impossible_requests_are_refused_at_once(archive):
    for times, words in (
        ([], "no observations"),
        ([DAY + DAY_S * (days + 0.5) for days in range(63)], "63 days"),
        ([Store().now + 3 * DAY_S], "future"),
    ):
        with pytest.raises(InputError, match=words):
            fetch_orbit_files(times)
    assert not archive.asked


def test_a_cache_that_cannot_be_written_is_named(archive, monkeypatch, tmp_path):
    archive.files = {MERGED: navigation()}
    (tmp_path / "file").touch()
    monkeypatch.setenv("GNSSRX_CACHE_DIR", str(tmp_path / "file"))
    with pytest.raises(InputError, match=r"Cannot write .* GNSSRX_CACHE_DIR"):
        fetch()
