from dataclasses import replace

import numpy as np
import pytest

from gnssrx.core.errors import DataWarning, InputError, NoResultError
from gnssrx.navigation.data import NavigationData
from gnssrx.pvt import LeastSquares, PvtSettings, solve
from tests.pvt.scenes import BOTH_SYSTEMS, drive, navigation


def shifted(seconds, systems="GE"):
    return NavigationData(
        replace(record, toe=record.toe + seconds)
        if getattr(record, "satellite", " ")[0] in systems
        else record
        for record in navigation()
    )


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (shifted(86_400.0), "wrong day: its ephemerides run from 2024-02-07 12:00.*file of 2024-02-06"),
        (shifted(-30_000.0), "wrong hours"),
        (NavigationData(), "no ephemeris of GPS"),
    ],
)
def test_navigation_data_that_does_not_fit_is_named(data, message):
    with pytest.raises(NoResultError, match=message):
        list(solve(drive(3)[0], data))


def test_one_systems_wrong_day_is_a_warning():
    with pytest.warns(DataWarning, match="of Galileo is for the wrong day"):
        assert len(list(solve(drive(3, codes=BOTH_SYSTEMS)[0], shifted(86_400.0, "E")))) == 3


def test_other_causes_of_no_fix_are_named():
    epochs, _ = drive(3)
    with pytest.raises(NoResultError, match="3 usable"):
        list(solve([epoch.select(np.arange(3)) for epoch in epochs], navigation()))
    with pytest.raises(NoResultError, match="under a mask"):
        list(solve(epochs, navigation(), "ls", PvtSettings(elevation_mask_deg=80)))
    with pytest.raises(NoResultError, match="no observations"):
        list(solve([], navigation()))


def test_a_bad_request_is_refused_before_any_epoch_is_read():
    with pytest.raises(InputError, match="cannot smooth"):
        solve(None, navigation(), "ls", smooth=True)


def test_your_own_estimator():
    assert len(list(solve(drive(3)[0], navigation(), LeastSquares()))) == 3
