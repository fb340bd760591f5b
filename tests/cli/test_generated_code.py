"""The methods of dataclasses and named tuples that a command keeps for its next start."""

import builtins
import collections
import dataclasses

import pytest

from gnssrx.cli._generated_code import keeping_generated_code


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("GNSSRX_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


def start(default: int) -> None:
    with keeping_generated_code():
        record = dataclasses.make_dataclass("Record", [("first", int), ("second", int, default)], frozen=True)
        pair = collections.namedtuple("Pair", "left right")
    assert repr(record(1)) == f"Record(first=1, second={default})" and record(1) == record(1, default)
    assert pair(right=1, left=2) == (2, 1)
    with pytest.raises(dataclasses.FrozenInstanceError):
        record(1).first = 2
    assert not hasattr(dataclasses, "exec") and not hasattr(collections, "eval")


def test_a_second_start_compiles_nothing_and_still_gets_its_own_defaults(cache, monkeypatch):
    start(2)
    assert len(list(cache.iterdir())) == 1
    compiled, compile_text = [], compile
    monkeypatch.setattr(
        builtins, "compile", lambda *all, **named: compiled.append(all) or compile_text(*all, **named)
    )
    start(3)
    assert not compiled


@pytest.mark.parametrize("kept", [0, 4, 100])
def test_a_damaged_file_is_made_anew(cache, kept):
    start(2)
    [file] = cache.iterdir()
    file.write_bytes(file.read_bytes()[:kept])
    start(2)
    assert file.stat().st_size > 100


def test_a_cache_that_cannot_be_written_is_done_without(cache):
    cache.write_text("a file in the folder's place")
    start(2)
