import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

import gnssrx
from gnssrx.core import machine_code
from gnssrx.core.fingerprint import fingerprint

PROGRAM = """
from gnssrx.core import notices
notices.before_compiling.append(lambda: print("compiling"))
from gnssrx.outer import outer
print(outer())
"""


def core_alone(folder):
    package, ignore = folder / "gnssrx", shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(gnssrx.__file__).parent / "core", package / "core", ignore=ignore)
    (package / "__init__.py").touch()
    return package


def printed(program, folder):
    return subprocess.check_output([sys.executable, "-B", "-c", program], cwd=folder, text=True).split()


def test_code_is_kept_on_disk_until_a_called_kernel_changes(tmp_path):
    package = core_alone(tmp_path)
    head = "from gnssrx.core.jit import kernel\n"
    (package / "outer.py").write_text(
        head + "from gnssrx.inner import inner\n@kernel\ndef outer(): return inner()"
    )

    def run(value):
        (package / "inner.py").write_text(head + f"@kernel\ndef inner(): return {value}")
        return printed(PROGRAM, tmp_path)

    assert run(1) == ["compiling", "1"]
    assert run(1) == ["1"]
    assert run(22) == ["compiling", "22"]


KINDS = """
import sys, typing
import numpy as np
from gnssrx.core.jit import helper, kernel

class Pair(typing.NamedTuple):
    total: float
    doubled: np.ndarray

@helper
def twice(values):
    return 2 * values

@kernel
def both(values, least=0):
    if values.size < least:
        raise ValueError("too few")
    return Pair(values.sum(), twice(values))

def main():
    table = np.arange(6).reshape(2, 3)
    for values in (table, table.T, table[:, ::2], table.astype(np.float32), table[0]):
        assert both(values).total == values.sum() and (both(values, least=1).doubled == twice(values)).all()
    try:
        both(table, 7)
    except ValueError as error:
        print(error, "numba" in sys.modules)
"""


def test_stored_code_serves_each_kind_of_argument_without_numba_and_survives_damage(tmp_path):
    (tmp_path / "kinds.py").write_text(KINDS)

    def run():
        command = [sys.executable, "-c", "import kinds; kinds.main()"]
        return subprocess.run(
            command, cwd=tmp_path, capture_output=True, text=True, check=True
        ).stdout.strip()

    assert run() == "too few True"
    assert run() == f"too few {not machine_code.can_store()}"
    for stored in sorted(tmp_path.glob("__pycache__/*.kernel"))[:1]:
        stored.write_bytes(stored.read_bytes()[:-9] + bytes(9))
    assert run() == "too few True"


def test_a_fingerprint_tells_kinds_of_argument_apart_and_not_their_values():
    def of(*arguments):
        return fingerprint(id(arguments), len(arguments), id(np.ndarray))

    table = np.ones((4, 6))
    frozen, unaligned = (
        np.broadcast_to(table, (4, 6)),
        np.ones(200, np.uint8)[1:193].view(float).reshape(4, 6),
    )
    arrays = [table.astype(each) for each in ("f8", ">f8", "f4", "i8", "u8", "i1", "?", "c8")]
    kinds = [*arrays, table.T, table[:, ::2], table[0], frozen, unaligned, 1, 1.0, True, np.float32(1), None]
    assert len({of(first, second) for first in kinds for second in kinds}) == len(kinds) ** 2
    assert of(table, 1.0) == of(np.zeros((9, 2))[3:], 2.5)


UNKNOWN_NUMBA = """
import numba
from gnssrx.core import linking, machine_code, notices

numba.version_info = numba.version_info._replace(short=(9, 9))
machine_code.import_extension = linking.callees_only_linked = None  # its internals may be anything
notices.before_compiling.append(lambda: print("compiling"))
from gnssrx.outer import np, outer
print(outer(np.full(1, 20)))
"""
OUTER = """
import numpy as np
from gnssrx.core.jit import kernel, small_kernel
from gnssrx.core.threads import fetch_and_add

@small_kernel
def inner(counters): return fetch_and_add(counters, 0, 2)

@kernel
def outer(counters): return inner(counters) + counters[0]
"""


def test_a_numba_that_was_not_tried_keeps_the_code_in_its_public_cache(tmp_path):
    package = core_alone(tmp_path)
    (package / "outer.py").write_text(OUTER)

    assert printed(UNKNOWN_NUMBA, tmp_path) == ["compiling", "42"]
    assert printed(UNKNOWN_NUMBA, tmp_path) == ["42"]
    assert {path.suffix for path in package.rglob("__pycache__/*")} == {".nbi", ".nbc"}
