import numpy as np
import pytest

from gnssrx.pvt.robust.losses import Huber, Igg, ThreeSigma, Tukey, m_scale, mad_scale

GRID = np.linspace(-8, 8, 160_001)
DENSITY = np.exp(-(GRID**2) / 2) / np.exp(-(GRID**2) / 2).sum()


@pytest.mark.parametrize("loss", [Huber(), Tukey(), Igg(), ThreeSigma()])
def test_the_weight_is_the_slope_over_the_residual(loss):
    x = np.array([-6.0, -2.7, -2.0, -0.3, 1.0, 1.4, 4.0])
    assert loss.weight(x) == pytest.approx((loss.rho(x + 1e-6) - loss.rho(x - 1e-6)) / 2e-6 / x, abs=1e-6)


@pytest.mark.parametrize("loss", [Huber(), Tukey()])
def test_the_default_constants_are_95_percent_efficient(loss):
    psi = GRID * loss.weight(GRID)
    assert (DENSITY @ (GRID * psi)) ** 2 / (DENSITY @ psi**2) == pytest.approx(0.95, abs=1e-3)


@pytest.mark.parametrize(("c", "share"), [(1.548, 0.5), (1.988, 0.4)])
def test_the_m_scale_is_right_on_gaussian_data(c, share):
    assert m_scale(np.random.default_rng(0).normal(0, 3, 50_000), c, share) == pytest.approx(3, rel=0.015)


def test_one_outlier_moves_the_standard_deviation_but_not_the_mad(shared):
    lines = (shared / "papers" / "medina.txt").read_text().split("\n")[7557:7560]
    values = np.array([float(word) for word in " ".join(lines).replace(",", " ").split()])
    assert (values.std(ddof=1), mad_scale(values)) == pytest.approx((5.299, 0.526), abs=1e-3)
    clean = values[values < 28]
    assert (clean.std(ddof=1), mad_scale(clean)) == pytest.approx((0.689, 0.504), abs=1e-3)
