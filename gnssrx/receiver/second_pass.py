"""Solves a finished run again from its RINEX files, so that each fix uses the later epochs too."""

import tempfile
from pathlib import Path

from gnssrx.formats.outputs import FixOutputs
from gnssrx.formats.rinex_nav import read_navigation
from gnssrx.formats.rinex_obs import read_observations
from gnssrx.pvt.estimator import Estimator
from gnssrx.pvt.settings import PvtSettings
from gnssrx.pvt.solving import solve
from gnssrx.receiver.outputs import NAVIGATION, OBSERVATIONS


def smooth_results(directory: Path, estimator: str | Estimator, settings: PvtSettings) -> None:
    """The forward fixes stay in place until the smoothed ones are whole."""
    epochs, navigation = read_observations(directory / OBSERVATIONS), read_navigation(directory / NAVIGATION)
    with tempfile.TemporaryDirectory(dir=directory) as drafts:
        with FixOutputs(drafts) as outputs:
            for fix in solve(epochs, navigation, estimator, settings, smooth=True):
                outputs.write(fix)
        for draft in Path(drafts).iterdir():
            draft.replace(directory / draft.name)
