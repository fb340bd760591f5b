"""The drawing code that the report and the live page share."""

import base64
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gnssrx.core.errors import Note
from gnssrx.report import write_report
from gnssrx.report.drawing import browser
from gnssrx.report.drawing.plot import Axis, Layer, Panel
from tests.report.reading import AWKWARD, Report
from tests.report.test_writing import fix_at, log_of


@given(st.text(), st.lists(st.floats()))
def test_text_and_numbers_come_through_json_unchanged(text, values):
    written = browser.to_json(Layer("line", values, values, name=text + AWKWARD))
    assert "<" not in written and written.isascii()
    layer = json.loads(written)
    assert layer["name"] == text + AWKWARD
    np.testing.assert_array_equal(np.frombuffer(base64.b64decode(layer["x"]["f8"])), values)


def test_without_the_library_a_report_keeps_its_verdict(monkeypatch, tmp_path):
    monkeypatch.setattr(browser, "find_spec", lambda name: None)
    with pytest.warns(Note, match="no plots.*pip install plotly"):
        write_report(tmp_path / "report.html", log_of([fix_at(0)]))
    text = Report(tmp_path / "report.html").text
    assert "Position found" in text and "pip install plotly" in text


@pytest.fixture
def canvas(open_page, tmp_path):
    """A tab with one element, and a function that draws a panel there."""
    scripts = "".join(f'<script src="{path.as_uri()}"></script>' for path in browser.script_paths())
    (path := tmp_path / "page.html").write_text(
        f'<!DOCTYPE html><meta charset="utf-8"><link rel="stylesheet" href="{browser.STYLESHEET.as_uri()}">'
        f'<div class="panel" id="panel"></div>{scripts}'
    )
    tab = open_page(path)
    script = "async text => { await gnssrx.draw(panel, JSON.parse(text)); }"
    yield tab.page, lambda panel: tab.page.evaluate(script, browser.to_json(panel))
    assert not tab.errors


@pytest.mark.slow
def test_labels_and_the_text_under_the_pointer_stay_text(canvas):
    page, draw = canvas
    layer = Layer("dots", [1.0], [2.5], name=AWKWARD, texts=[AWKWARD])
    draw(Panel(Axis(AWKWARD), Axis("Height (m)"), [layer], title=AWKWARD))
    page.locator(".scatterlayer .point").hover(force=True)
    assert page.locator(".hovertext").text_content() == f"{AWKWARD * 3}: 1Height (m): 2.5"
    assert [page.text_content(each) for each in (".gtitle", ".xtitle", ".legendtext")] == [AWKWARD] * 3
    assert not page.locator("svg a").count()


@pytest.mark.slow
def test_an_update_keeps_the_zoom_and_dense_dots_keep_their_outlier(canvas):
    page, draw = canvas
    x, y = np.arange(50_000.0), np.random.default_rng(0).normal(size=50_000)
    y[33_333] = 40
    draw(Panel(Axis(), Axis(), [Layer("dots", x, y)]))
    drawn = page.evaluate("panel.data[0].y")
    assert len(drawn) <= 6000 and max(drawn) == 40
    page.mouse.move(400, 150)
    page.mouse.down()
    page.mouse.move(450, 150, steps=3)
    page.mouse.up()
    page.wait_for_function("panel.data[0].x.at(-1) < 25000")
    low, high = page.evaluate("panel.layout.xaxis.range")
    assert len(page.evaluate("panel.data[0].x")) > 0.9 * (high - low)
    draw(Panel(Axis(), Axis(), [Layer("line", x[::100], y[::100])]))
    assert page.evaluate("panel.layout.xaxis.range") == [low, high]
    page.mouse.dblclick(600, 100)
    page.wait_for_function("panel.layout.xaxis.range[1] > 49000")


@pytest.mark.slow
def test_among_many_satellites_the_pointer_still_names_each(canvas):
    page, draw = canvas
    layers = [Layer("dots", [each], [-each], satellite=f"C{each}") for each in range(60)]
    draw(Panel(Axis("x"), Axis("y"), layers))
    page.locator(".scatterlayer .point").nth(41).hover(force=True)
    assert page.locator(".hovertext").text_content() == "C41x: 41y: -41"
