import subprocess
import sys
from pathlib import Path

import pytest

# In a process of its own, where no other test has loaded a kernel.
LIVE = """
import sys
from dataclasses import replace
from pathlib import Path

from gnssrx.core import machine_code
from gnssrx.sdr import ArraySource
from tests.recordings import dongle_static, np

class Live(ArraySource):
    def blocks(self):
        load = machine_code.load
        machine_code.load = lambda function, kinds: print(function.__name__) or load(function, kinds)
        yield from super().blocks()

dongle = dongle_static(Path(sys.argv[1]))
"""
GAP = """
source = Live(np.delete(dongle.pairs(16.0), np.s_[16_000_000:16_100_000], axis=0), dongle.rate_hz)
source.info = replace(source.info, live=True)
run = dongle.receive(source, warm_start=False, signals=None)
assert run.summary.gaps == 1 and len(run.fixes) > 10
"""
ECHOES_AND_JAMMER = """
from tests.sdr.test_suppression import filtered, pairs

bits = np.unpackbits(np.fromfile(Path(sys.argv[1]) / "cases/samples/echoes.ci1", np.uint8, 5_120_000))
samples = 16 * bits.view(np.int8).reshape(-1, 2) - 8
samples[-4_000_000:] += np.rint(11 * pairs(filtered(4_000_000, sweep_hz=1e6, period_s=9e-5, level_db=19))).astype("i1")
source = Live(samples, dongle.rate_hz)
source.info = replace(source.info, live=True)
assert set(dongle.receive(source, warm_start=False).fixes[-1].alerts) == {"jamming", "multipath"}
"""
PRECISE = """
from gnssrx.pvt.ppp import PppEstimator
from gnssrx.receiver import Receiver, ReceiverSettings

source = Live(dongle.pairs(12.0), dongle.rate_hz)
source.info = replace(source.info, live=True)
receiver = Receiver(source, ReceiverSettings(warm_start=False), dongle.navigation, estimator=PppEstimator)
assert list(receiver.fixes())[-1].quality == "ppp"
"""
TWO_BANDS = """
from gnssrx.receiver import ReceiverSettings
from tests.recordings import receive, wuhan

drive, sources = wuhan(Path(sys.argv[1])), []
for band, kind in (("l1", Live), ("l5", ArraySource)):
    stored = drive.open(band, duration_s=9)
    sources.append(kind(np.concatenate([block.samples for block in stored.blocks()]), stored.info.rate_hz))
    sources[-1].info = replace(stored.info, live=True)
assert len(receive(sources, ReceiverSettings(warm_start=False), drive.navigation).epochs[-1]) > 40
"""


def run(program, shared):
    command = [sys.executable, "-c", LIVE + program, shared]
    result = subprocess.run(command, capture_output=True, text=True, cwd=Path(__file__).parents[2])
    assert (result.returncode, result.stdout) == (0, ""), result.stderr


def test_a_live_run_with_a_gap_needs_no_new_kernel_once_capture_has_begun(shared):
    run(GAP, shared)


@pytest.mark.slow
@pytest.mark.parametrize(
    "program", [ECHOES_AND_JAMMER, TWO_BANDS, PRECISE], ids=["echoes and a jammer", "two bands", "ppp"]
)
def test_nor_does_one_with_more_to_do(shared, program):
    run(program, shared)
