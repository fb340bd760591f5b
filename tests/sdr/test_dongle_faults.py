"""The real librtlsdr, both the wheel's and the system's, over a mock libusb that plays a dongle and its faults."""

import ctypes.util
import json
import os
import re
import resource
import signal
import subprocess
import sys
import time
from datetime import UTC, datetime

import numpy as np
import pytest

from tests.recordings import dongle_static

RECORD = ("-m", "gnssrx", "record", "rtlsdr", "kept", "--bias-tee")
BRIEFLY = (*RECORD, "--duration", "0.1")
LIBRARIES = ("wheel", "system")


@pytest.fixture(scope="module")
def mock(shared, fake_libusb, missing, tmp_path_factory):
    folder = tmp_path_factory.mktemp("usb")
    if not ctypes.util.find_library("rtlsdr"):
        missing("librtlsdr is not installed")
    (folder / "fake.so").symlink_to(fake_libusb)
    pairs = dongle_static(shared).pairs(3.0)
    (pairs.view(np.uint8) * np.uint8(20) + np.uint8(128)).tofile(folder / "samples.cu8")
    (folder / "pyrtlsdrlib.py").write_text("raise ImportError  # hides the wheel's library")
    return folder


class Dongle:
    def __init__(self, mock, folder):
        self._mock, self.folder = mock, folder

    def start(self, arguments, library="wheel", preexec_fn=None, **faults):
        paths = [self._mock] * (library == "system") + sys.path
        environment = {f"FU_{name.upper()}": value for name, value in faults.items()} | {
            "LD_PRELOAD": self._mock / "fake.so",
            "FU_FILE": self._mock / "samples.cu8",
            "FU_LOG": self.folder / "usb.log",
            "PYTHONPATH": os.pathsep.join(map(os.path.abspath, paths)),
        }
        return subprocess.Popen(
            [sys.executable, *arguments],
            env=os.environ | {name: str(value) for name, value in environment.items()},
            cwd=self.folder,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            preexec_fn=preexec_fn,
        )

    def run(self, arguments, library="wheel", **faults):
        process = self.start(arguments, library, **faults)
        said = process.communicate(timeout=100)[0]
        return process.returncode, said

    @property
    def log(self):
        return (self.folder / "usb.log").read_text() if (self.folder / "usb.log").exists() else ""

    @property
    def bias_tee(self):
        """Each state that it took."""
        return "".join(re.findall(r"BIAS TEE -> (\d)", self.log))


@pytest.fixture
def dongle(mock, tmp_path):
    return Dongle(mock, tmp_path)


@pytest.mark.parametrize("library", LIBRARIES)
def test_the_bias_tee_is_off_though_the_cancel_fails(dongle, library):
    status, said = dongle.run(BRIEFLY, library, cancel_us=3e6, ctrl_us=100)
    assert (status, dongle.bias_tee) == (0, "10") and "close:" in dongle.log
    assert ("dither_off 1" in dongle.log) != ("cannot switch the tuner's dithering off" in said)
    assert library == "system" or "dither_off 1" in dongle.log


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT"])
def test_the_bias_tee_is_off_after_a_signal(dongle, name):
    number = getattr(signal, name)
    process = dongle.start(RECORD, preexec_fn=lambda: signal.signal(number, signal.SIG_DFL), cancel_us=3e6)
    while process.poll() is None and not (dongle.folder / "kept.sigmf-meta").exists():
        time.sleep(0.02)
    process.send_signal(number)
    process.communicate(timeout=100)
    assert process.returncode in (0, 1) and dongle.bias_tee == "10"


def test_the_bias_tee_is_off_after_a_full_disk_and_after_a_programs_own_error(dongle):
    status, said = dongle.run(
        RECORD, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (9999, 9999))
    )
    assert (status, "free space" in said, dongle.bias_tee) == (2, True, "10")
    program = (
        "from gnssrx.sdr import *; next(open_source('rtlsdr', SourceOptions(bias_tee=True)).blocks()); 1 / 0"
    )
    assert "ZeroDivisionError" in dongle.run(["-c", program])[1] and dongle.bias_tee == "1010"


@pytest.mark.parametrize(("library", "model"), [("system", "v3"), ("wheel", "v4")])
def test_an_active_antenna_gives_satellites(dongle, library, model):
    line = ("-m", "gnssrx", "acquire", "rtlsdr", "--signals", "gps-l1ca", "--bias-tee")
    status, said = dongle.run(line, library, need_bias=1, model=model)
    assert (status, "G05" in said, dongle.bias_tee) == (0, True, "10")


def test_without_the_bias_tee_an_active_antenna_is_silent_and_the_advice_names_it(dongle):
    status, said = dongle.run(("-m", "gnssrx", "acquire", "rtlsdr", "--signals", "gps-l1ca"), need_bias=1)
    assert (status, "bias" in said, dongle.bias_tee) == (1, True, "")


@pytest.mark.parametrize(
    ("library", "faults", "status", "words"),
    [
        ("wheel", {"none": 1}, 2, "none was found"),
        ("wheel", {"kernel": 1}, 2, "rmmod dvb_usb_rtl28xxu"),
        ("system", {"open_err": -3}, 2, "you may not open it"),
        ("wheel", {"nolock": 1}, 2, "does not lock at 1575.42 MHz"),
        ("system", {"nolock": 1}, 2, "does not lock at 1575.42 MHz"),
        ("wheel", {"unplug_s": 0.07}, 0, "unplugged"),
        ("system", {"unplug_s": 0.07}, 0, "unplugged"),
    ],
)
def test_each_fault_is_named(dongle, library, faults, status, words):
    outcome = dongle.run(RECORD, library, **faults)
    assert outcome[0] == status and words in outcome[1] and "Traceback" not in outcome[1]
    assert (dongle.folder / "kept.sigmf-meta").exists() == (status == 0) == (dongle.bias_tee != "")


@pytest.mark.parametrize(("library", "model"), [("system", "v4"), ("wheel", "v4l")])
def test_a_model_that_the_library_tunes_wrongly_is_named(dongle, library, model):
    said = dongle.run(BRIEFLY, library, model=model)[1]
    assert ("signal now reaches" in dongle.log) != (f"This is an RTL-SDR Blog {model.upper()}," in said)


def test_a_recording_starts_after_the_skip_and_has_that_time(dongle, mock):
    program = (
        "import time; from gnssrx.sdr import *; "
        "source = open_source('rtlsdr', SourceOptions(skip_s=0.5, duration_s=0.1)); record(source, 'kept'); "
        "time.sleep(0.3); print('from', time.time()); list(source.blocks()); print('to', time.time())"
    )
    began, ended = map(float, re.findall(r"^(?:from|to) (\S+)", dongle.run(["-c", program])[1], re.M))
    assert (dongle.folder / "kept.sigmf-data").read_bytes() == (mock / "samples.cu8").read_bytes()[
        2_048_000:2_457_600
    ]
    [capture] = json.loads((dongle.folder / "kept.sigmf-meta").read_text())["captures"]
    stated = datetime.fromisoformat(capture["core:datetime"]).astimezone(UTC).timestamp()
    assert began + 0.49 < stated < ended + 0.5
