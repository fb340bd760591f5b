import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["GNSSRX_DEBUG"] = "1"
os.environ["GNSSRX_MIRROR"] = "off"  # so that no test can reach a real archive

import shutil
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import settings

from gnssrx.cli._main import execute

pytest_plugins = ["tests.browser", "tests.economies", "tests.formats.archive_server"]

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

_SHARED_FOLDERS = ("cases", "messages", "observations", "peers", "recordings", "signals", "tools")


def _missing(reason):
    if os.environ.get("CI") == "true":
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.fixture(scope="session")
def shared():
    """The folder of outside data beside the checkout."""
    path = Path(__file__).resolve().parents[2] / "shared"
    for name in _SHARED_FOLDERS:  # a test that loops over an absent folder's files would pass
        if not (path / name).is_dir():
            _missing(f"the outside data in ../shared/{name} is absent")
    return path


@pytest.fixture(scope="session")
def peer():
    """Finds an independent program, such as gnss-sdr or rnx2rtkp."""
    return lambda name: shutil.which(name) or _missing(f"{name} is not installed")


@pytest.fixture(scope="session")
def missing():
    """Skips a test for want of something outside the project, and in CI fails it."""
    return _missing


@pytest.fixture(scope="session")
def fake_libusb(shared, peer, tmp_path_factory):
    """A library for LD_PRELOAD that plays a dongle, with the samples in the file FU_FILE."""
    path = tmp_path_factory.mktemp("libusb") / "fake.so"
    command = [peer("gcc"), "-shared", "-fPIC", shared / "tools/fake-libusb.c", "-o", path, "-lm"]
    if subprocess.run(command, capture_output=True).returncode:
        _missing("libusb-1.0-0-dev is not installed")
    return path


@pytest.fixture(autouse=True)
def _private_cache(tmp_path_factory, monkeypatch):
    """`mktemp` would list every earlier test's folder to number this one."""
    (geoid := tmp_path_factory.getbasetemp() / "caches/geoid").mkdir(parents=True, exist_ok=True)
    own = Path(tempfile.mkdtemp(dir=geoid.parent))
    (own / "geoid").symlink_to(geoid)  # else every command in a process of its own would unpack it again
    monkeypatch.setenv("GNSSRX_CACHE_DIR", str(own))


@dataclass
class Outcome:
    status: int
    stdout: str
    stderr: str


@pytest.fixture
def cli(capsys):
    """Runs a command line in this process."""

    def run(*arguments):
        capsys.readouterr()
        status = execute([str(argument) for argument in arguments])
        return Outcome(status, *capsys.readouterr())

    return run
