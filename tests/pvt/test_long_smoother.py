import numpy as np
import pytest

from gnssrx.pvt import State
from gnssrx.pvt.estimation import long_smoother
from gnssrx.pvt.estimation.state import smooth_states


@pytest.mark.parametrize("segment_epochs", [1, 4, 100])
def test_it_gives_what_the_whole_tape_gives(monkeypatch, segment_epochs):
    monkeypatch.setattr(long_smoother, "_SEGMENT_EPOCHS", segment_epochs)
    rng, state, smoother = np.random.default_rng(1), State(), long_smoother.LongSmoother()
    state.add("wanted", np.zeros(2), 3.0)
    state.tape, whole, marginals = [], [], []
    for epoch in range(19):
        state.predict(state.entries("wanted"), np.array([[1.0, 1.0], [0.0, 0.9]]), 0.1 * np.eye(2))
        state.arrange({"others": np.arange(epoch // 3, epoch // 3 + 3 + epoch % 2)})
        others = state.entries("others")
        state.relax(others, np.full(len(others), 0.8), np.ones(len(others)))
        state.restart(others[: epoch % 5 == 0], 0.5, 2.0)
        parts = {"wanted": rng.normal(size=(3, 2)), "others": rng.normal(size=(3, len(others)))}
        state.update(state.rows(rng.normal(size=3), 0.3, **parts))
        whole.append((list(state.tape), state.copy()))
        marginals.append(smoother.note(state, state.entries("wanted")))
        if epoch == 9:  # a block that is released closes a segment early
            list(smoother.backwards(marginals))
    found = list(smoother.backwards(marginals))[::-1]
    for (mean, covariance), expected in zip(found, smooth_states(whole), strict=True):
        assert mean == pytest.approx(expected["wanted"], abs=1e-9)
        assert covariance == pytest.approx(expected.covariance_of("wanted"), abs=1e-9)
