import numpy as np
import pytest

from gnssrx.bounds import EXAMPLE_SKY, MixedModel, mcaulay_seidman_bound, rtk_bound, rtk_model
from gnssrx.core.errors import InputError

L1_M = 299_792_458 / 1575.42e6


def example(code_m):
    return rtk_model(EXAMPLE_SKY, L1_M, code_m, code_m / 100)


@pytest.mark.parametrize("offset", [1e-6, 0.5, 3.0, 30.0])
def test_one_test_point_on_a_scalar_mean(offset):
    expected = offset**2 / np.expm1(offset**2 / 4)
    assert mcaulay_seidman_bound([[offset]], [[offset]], [[4.0]])[0, 0] == pytest.approx(
        expected, rel=1e-9, abs=0
    )


@pytest.mark.parametrize("integers", [[0, 1], [1]])
def test_the_mixed_bound_is_the_limit_of_test_points(integers):
    generator = np.random.default_rng(0)
    model = MixedModel(generator.normal(size=(6, 2)), generator.normal(size=(6, 2)), np.eye(6) * 3)
    whole = np.eye(4)[2 + np.array(integers)]
    offsets = np.r_[1e-6 * np.delete(np.eye(4), 2 + np.array(integers), axis=0), whole, -whole]
    expected = mcaulay_seidman_bound(offsets, offsets @ model.design.T, model.covariance)
    np.testing.assert_allclose(model.mixed_bound(integers), expected, rtol=1e-3, atol=1e-6)


@pytest.mark.parametrize(("code_m", "mixed_m"), [(1, 0.020733), (10, 0.3363), (100, 153.01), (1000, 2073.28)])
def test_the_bounds_on_the_example_sky(code_m, mixed_m):
    bound = rtk_bound(example(code_m))
    assert bound.mixed_sigma_m == pytest.approx(mixed_m, rel=1e-4)
    assert (bound.known_sigma_m, bound.float_sigma_m) == pytest.approx(
        (0.020733 * code_m, 2.07338 * code_m), rel=1e-4
    )


def test_the_mixed_bound_climbs_from_known_integers_to_float():
    for code_m in np.geomspace(0.01, 1e4, 13):
        model = example(code_m)
        full, partial = model.mixed_bound()[:3, :3], model.mixed_bound([0, 2, 4, 6])[:3, :3]
        steps = np.diff([model.known_bound, full, partial, model.float_bound[:3, :3]], axis=0)
        assert np.linalg.eigvalsh(steps).min() > -1e-9 * code_m**2
    np.testing.assert_allclose(example(0.01).mixed_bound()[:3, :3], example(0.01).known_bound)
    np.testing.assert_allclose(example(1e4).mixed_bound(), example(1e4).float_bound, rtol=1e-3)


def test_a_model_without_an_answer_is_refused():
    with pytest.raises(InputError, match="do not determine"):
        MixedModel(np.ones((3, 1)), np.ones((3, 1)), np.eye(3)).mixed_bound([])
    with pytest.raises(InputError, match="positive definite"):
        mcaulay_seidman_bound([[1]], [[1]], [[-1]])
