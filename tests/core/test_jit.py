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


def test_code_is_kept_on_disk_until_a_called_kernel_changes(tmp_path):
    package = tmp_path / "gnssrx"
    shutil.copytree(Path(gnssrx.__file__).parent / "core", package / "core")
    (package / "__init__.py").touch()
    head = "from gnssrx.core.jit import kernel\n"
    (package / "outer.py").write_text(
        head + "from gnssrx.inner import inner\n@kernel\ndef outer(): return inner()"
    )

    def run(value):
        (package / "inner.py").write_text(head + f"@kernel\ndef inner(): return {value}")
        done = subprocess.run(
            [sys.executable, "-B", "-c", PROGRAM], cwd=tmp_path, capture_output=True, check=True
        )
        return done.stdout.decode().split()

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
