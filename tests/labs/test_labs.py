import ast
import importlib
import re

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest

from gnssrx.labs import CheckFailed
from gnssrx.labs.notebooks import lab_cells, lab_sources
from gnssrx.sdr import SourceOptions

SOURCES = lab_sources()
BLANK = "raise NotImplementedError"


def code_of(name, solved):
    return [cell.text for cell in lab_cells(SOURCES[name], solved) if cell.is_code]


def run(code, names):
    exec(compile(code, "cell", "exec"), names)


@pytest.fixture(autouse=True)
def _no_window(monkeypatch):
    def show():
        assert all(axes.has_data() for axes in plt.gcf().axes)
        plt.close("all")

    monkeypatch.setattr(plt, "show", show)
    with matplotlib.rc_context():
        plt.switch_backend("agg")
        yield


@pytest.fixture(scope="module")
def finished():
    """Each solved lab's variables, so that no lab runs twice."""
    return {}


def work_through(name):
    """Runs the solution. Before each check passes, it must fail on the blank and on answers that do nothing."""
    names, waiting, checked = {}, None, []
    for blank, solved in zip(code_of(name, False), code_of(name, True), strict=True):
        if blank != solved:
            assert waiting is None, "an exercise has no check"
            waiting = blank, solved
        elif number := re.search(r'^with exercise\("(.*)"\)', solved, re.MULTILINE):
            for answer, verdict in (
                (BLANK, "not done"),
                ("return None", "not right"),
                ("return 0.0", "not right"),
            ):
                run(waiting[0].replace(BLANK, answer), names)
                with pytest.raises(CheckFailed, match=f"{number[1]} is {verdict}"):
                    run(solved, names)
            run(waiting[1], names)
            waiting = None
            checked.append(number[1])
        run(solved, names)
    assert waiting is None
    assert checked == re.findall(r"^### Exercise (.*)", SOURCES[name], re.MULTILINE)
    assert len(checked) >= 3
    return names


@pytest.mark.parametrize("name", SOURCES)
@pytest.mark.slow
def test_every_check_fails_on_the_blank_and_passes_on_the_solution(name, finished):
    finished[name] = work_through(name)


@pytest.fixture
def on_own_data(finished, capsys):
    """Runs a lab's last part as a student would after putting in the paths."""

    def again(number, **settings):
        [name] = [each for each in SOURCES if each.startswith(f"{number}-")]
        names = finished.pop(name, None) or work_through(name)
        [code] = [each for each in code_of(name, True) if each.startswith(("RECORDING", "RINEX"))]
        capsys.readouterr()
        run(code.partition("\n")[2], names := names | settings)
        return names, capsys.readouterr().out

    return again


@pytest.mark.slow
def test_the_labs_take_a_recording_that_we_did_not_make(on_own_data, shared):
    def on_circle_drive(number, duration_s):
        options = SourceOptions(format="ci1", rate_hz=2.6e6, duration_s=duration_s)
        return on_own_data(
            number, RECORDING=shared / "recordings/generated/circle-drive.ci1", OPTIONS=options
        )

    assert "G25" in on_circle_drive(2, 1)[1]
    traces = on_circle_drive(3, 2)[0]["traces"]
    assert sum(trace.is_locked[-1] for trace in traces.values()) == 9
    assert "G25 sent subframes at seconds [529254, 529260]" in on_circle_drive(4, 13)[1]
    place = on_circle_drive(5, 26)[0]["fixes"][-1].geodetic
    assert place[:2] == pytest.approx((35.274, 137.0137), abs=0.001)


@pytest.mark.parametrize("number", [6, 8])
@pytest.mark.slow
def test_a_students_estimator_takes_real_rinex(on_own_data, shared, number):
    data = shared / "observations/static-geonet-3km"
    names, _ = on_own_data(number, RINEX=(data / "07590920.05o", data / "07590920.05n"))
    assert len(names["fixes"]) == 120
    assert names["fixes"][-1].geodetic[:2] == pytest.approx((35.16087, 139.61384), abs=5e-5)


def test_the_receivers_code_noise_is_near_the_bound_and_real_rinex_shows_the_ionosphere(on_own_data, shared):
    names, _ = on_own_data(10, RINEX=shared / "observations/static-geonet-3km/07590920.05o")
    assert all(0.8 < noise_m / names["bounds_m"][name] < 2 for name, noise_m in names["noise_m"].items())
    arcs = [arc for arc in names["delays_m"].values() if len(arc) > 30]
    # Smooth as only the phases are, and in an hour of the morning it moves by metres at most.
    assert len(arcs) >= 5 and all(np.diff(arc).std() < 0.03 and 0.05 < np.ptp(arc) < 10 for arc in arcs)


def test_only_vector_tracking_keeps_its_fixes_in_the_labs_fade(finished):
    name = "11-weak-signals-and-vector-tracking"
    names = finished.pop(name, None) or work_through(name)
    seconds = {
        mode: {round(fix.time - names["scene"].start) for fix in fixes}
        for mode, fixes in names["measured"].items()
    }
    assert seconds["vector"] >= {9, 10, 11, 12} and not seconds["scalar"] & {10, 11, 12}


@pytest.mark.parametrize("name", SOURCES)
def test_a_lab_imports_only_public_names(name):
    for node in ast.walk(ast.parse("\n".join(code_of(name, True)))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("gnssrx"):
            assert {each.name for each in node.names} <= set(importlib.import_module(node.module).__all__)
