"""Follows each tutorial word for word, in an empty folder, with gnssrx installed from a wheel."""

import os
import re
import shutil
import socket
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

from gnssrx.formats import compare_tracks, read_track
from gnssrx.simulation import FrontEnd, Scene, Simulation, write_recording

pytestmark = pytest.mark.slow

ROOT = Path(__file__).resolve().parents[1]


def run(command, folder, environment=None):
    result = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=900)
    assert result.returncode == 0, f"{command}\n{result.stdout}{result.stderr}"
    return result.stdout + result.stderr


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The `bin` of a new environment with the wheel in it. To stay offline, it borrows our dependencies."""
    folder = tmp_path_factory.mktemp("wheel")
    source, home = folder / "source", folder / "venv"
    shutil.copytree(ROOT / "gnssrx", source / "gnssrx", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    pip, offline = [sys.executable, "-m", "pip", "--disable-pip-version-check"], ["--no-index", "--no-deps"]
    alone = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    run([*pip, "wheel", *offline, "--no-build-isolation", source], folder, alone)
    venv.create(home, symlinks=True)
    run([*pip, "--python", home / "bin/python", "install", *offline, *folder.glob("*.whl")], folder, alone)
    [packages] = home.glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    where = run([home / "bin/python", "-c", "import gnssrx; print(gnssrx.__file__)"], folder, alone)
    assert Path(where).is_relative_to(packages)
    return home / "bin"


@pytest.fixture
def follow(installed, tmp_path):
    """Runs the `sh` and `python` blocks, writes the `toml` ones, and expects each `text` in the last output.

    The one change to the words is a free port in place of 8080.
    """
    with socket.create_server(("127.0.0.1", 0)) as unused:
        port = str(unused.getsockname()[1])

    def follow(name, **variables):
        environment = os.environ | variables | {"PATH": f"{installed}{os.pathsep}{os.defpath}"}
        environment.pop("PYTHONPATH", None)
        page, printed = (ROOT / f"docs/tutorials/{name}.md").read_text().replace("8080", port), [""]
        for before, kind, text in re.findall(r"(.*?)^```(\w*)\n(.*?)^```", page, re.M | re.S):
            if kind == "toml":
                (tmp_path / re.findall(r"`(\S+\.toml)`", before)[-1]).write_text(text)
            elif kind == "text":
                assert set(text.splitlines()) <= set(printed[-1].splitlines()), printed[-1]
            else:
                program = {"sh": ["sh", "-e"], "python": ["python"]}[kind]
                printed.append(run([*program, "-c", text], tmp_path, environment))
        for path in re.findall(r"`([\w/.-]+\.(?:html|csv|gpx|png|bin|sigmf-meta))`", page):
            assert (tmp_path / path).exists(), path
        for address in re.findall(r"<(http://.*?)>", page):
            assert address in "".join(printed)
        return "".join(printed)

    return follow


def error_m(fixes, truth):
    return compare_tracks(read_track(fixes), read_track(truth)).three_d.rms_m


def test_a_recording(follow, tmp_path):
    follow("recording")
    truth = tmp_path / "gnssrx-demo/demo.truth.csv"
    assert error_m(tmp_path / "results/fixes.csv", truth) < error_m(tmp_path / "plain/fixes.csv", truth) < 5


def test_a_dongle(follow, fake_libusb, tmp_path, tmp_path_factory):
    folder = tmp_path_factory.mktemp("sky")
    scene = Scene(duration_s=47, front_end=FrontEnd(rate_hz=2.048e6, format="cu8", clock_ppm=20))
    sky = write_recording(Simulation(scene), folder / "sky.cu8")
    mock = {"LD_PRELOAD": fake_libusb, "FU_FILE": sky.samples, "FU_LOG": folder / "usb.log"}
    printed = follow("dongle", FU_NEED_BIAS="1", **{name: str(path) for name, path in mock.items()})
    assert len(re.findall(r"^G\d\d +gps-l1ca", printed, re.M)) >= 6
    assert error_m(tmp_path / "live/fixes.csv", sky.truth) < 5
    assert error_m(tmp_path / "replay/fixes.csv", sky.truth) < 5
    assert len(read_track(tmp_path / "replay/fixes.csv").time_s) > 400


def test_a_class(follow, tmp_path):
    assert re.search(r"a fade of 1\d dB at 32\.\d s", follow("class"))
    assert len(list(tmp_path.glob("course/*.ipynb"))) == len(list(tmp_path.glob("answers/*.ipynb"))) >= 10
    assert error_m(tmp_path / "results/fixes.csv", tmp_path / "homework.truth.csv") < 5
    assert (tmp_path / "prompt.png").exists()


def test_the_wheel_has_the_example_scenes(installed, tmp_path):
    run([installed / "gnssrx", "scenes", "data"], tmp_path, {})
    shipped = {path.name for path in tmp_path.glob("data/*")}
    assert shipped == {path.name for path in ROOT.glob("gnssrx/simulation/scenes/*")} and shipped
