import subprocess

import numpy as np
import pytest

from gnssrx.core.errors import InputError
from gnssrx.formats import ObservationWriter, write_navigation
from gnssrx.pvt import VarianceLaw
from gnssrx.simulation.observations import ObservationErrors, ObservationSimulator
from tests.pvt.scenes import BOTH_SYSTEMS, PLACE, START, circle, navigation

EXACT = {"code_variance": VarianceLaw(), "rate_variance": VarianceLaw(), "phase_variance": VarianceLaw()}


def observe(count, interval_s=0.1, seed=0, codes=BOTH_SYSTEMS, **errors):
    simulator = ObservationSimulator(
        navigation(), ObservationErrors(**errors), codes=codes, seed=seed, elevation_mask_deg=12
    )
    return [
        simulator.observe(START + index * interval_s, *circle(index * interval_s, 10.0))
        for index in range(count)
    ]


def test_doppler_is_minus_the_rate_of_the_phase():
    before, now, after = (each.epoch for each in observe(3, **EXACT))
    # The Doppler leaves out the atmosphere's rate of change, some millimetres a second.
    assert now.doppler_hz == pytest.approx((before.phase_cycles - after.phase_cycles) / 0.2, abs=0.1)


def test_two_receivers_differ_by_their_true_integers():
    codes = {"G": ("1C", "2L", "5Q")}
    (one,), (other,) = (observe(1, seed=seed, codes=codes, **EXACT) for seed in (1, 2))
    expected = one.ambiguities_cycles - other.ambiguities_cycles
    assert expected.all()
    assert one.epoch.phase_cycles - other.epoch.phase_cycles == pytest.approx(expected, abs=1e-6)


def test_noise_and_faults_have_the_statistics_asked_for():
    exact = np.array([each.epoch.pseudorange_m for each in observe(300, **EXACT)])
    faulty = observe(
        300, code_variance=VarianceLaw(constant=4.0), code_correlation_s=0.3, slip_probability=0.1,
        reflected_share=0.25, reflection_duration_s=0.5,
    )  # fmt: skip
    faults_m = np.array([each.code_fault_m for each in faulty])
    noise_m = np.array([each.epoch.pseudorange_m for each in faulty]) - exact - faults_m
    assert noise_m.std() == pytest.approx(2, rel=0.06)
    assert np.mean(noise_m[1:] * noise_m[:-1]) / noise_m.var() == pytest.approx(np.exp(-1 / 3), abs=0.04)
    assert (faults_m > 0).mean() == pytest.approx(0.25, abs=0.04)
    assert 5 <= faults_m[faults_m > 0].min() < faults_m.max() <= 50
    slipped = np.array([each.slipped for each in faulty])
    assert slipped.mean() == pytest.approx(0.1, abs=0.02)
    assert (slipped[1:] == (np.diff([each.ambiguities_cycles for each in faulty], axis=0) != 0)).all()
    assert (slipped == [each.epoch.lli for each in faulty]).all()
    outliers_m = np.array([each.code_fault_m for each in observe(100, outlier_probability=0.3)])
    assert ((outliers_m != 0).mean(), outliers_m[outliers_m != 0].std()) == pytest.approx(
        (0.3, 100), rel=0.12
    )


def test_rtklib_finds_the_true_position(peer, tmp_path):
    simulator = ObservationSimulator(navigation(), ObservationErrors(**EXACT), codes=BOTH_SYSTEMS)
    write_navigation(tmp_path / "sim.nav", navigation())
    with ObservationWriter(tmp_path / "sim.obs", BOTH_SYSTEMS) as writer:
        writer.write(simulator.observe(START, PLACE).epoch)
    (tmp_path / "conf").write_text(
        "pos1-posmode=single\npos1-ionoopt=brdc\npos1-tropopt=saas\npos1-navsys=9\n"
    )
    command = [peer("rnx2rtkp"), "-k", "conf", "-e", "sim.obs", "sim.nav"]
    output = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
    assert np.loadtxt(output.splitlines(), comments="%", usecols=(2, 3, 4)) == pytest.approx(PLACE, abs=0.2)


def test_bad_requests_are_refused():
    with pytest.raises(InputError, match="no signal '9X'"):
        ObservationSimulator(navigation(), codes={"G": ("9X",)})
    with pytest.raises(InputError, match="reflected_share"):
        ObservationErrors(reflected_share=2)


def test_errors_that_last_have_the_statistics_asked_for():
    def added_m(count, **errors):
        pairs = zip(observe(count, **EXACT | errors), observe(count, **EXACT), strict=True)
        return np.array([one.epoch.pseudorange_m - exact.epoch.pseudorange_m for one, exact in pairs])

    # At 1 m an epoch, the half that changes is forgotten at once; the other half stays.
    lasting = {"code_correlation_s": 1e6, "code_correlation_m": 0.1, "constant_code_share": 0.5}
    noise_m = added_m(100, code_variance=VarianceLaw(constant=2.0), **lasting)
    assert noise_m.std(axis=0).mean() == pytest.approx(1, rel=0.1)
    assert noise_m.mean(axis=0).std() == pytest.approx(1, rel=0.4)

    for name in ("ionosphere_error", "troposphere_error"):
        first_m, second_m = added_m(2, **{name: 0.1})
        assert 0.2 < first_m.std() < 1.5  # a tenth of delays of 2 to 12 m
        assert second_m == pytest.approx(first_m, abs=1e-3)
