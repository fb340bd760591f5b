import shutil
import subprocess
import sys
from pathlib import Path

import gnssrx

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
