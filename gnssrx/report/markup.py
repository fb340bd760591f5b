"""Turns a report's content into one HTML file that needs nothing else.

`Markup.format` escapes all that it is given, unless that is `Markup` itself. A template engine would do the same,
but loading it and compiling a template would take a third of the time that the whole report may cost.
"""

import base64
import hashlib
import warnings
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from markupsafe import Markup

from gnssrx import __version__
from gnssrx.core.errors import GnssError, Note
from gnssrx.report.drawing.browser import STYLESHEET, script_paths, to_json
from gnssrx.report.drawing.plot import Plot
from gnssrx.report.page import Block, Page, Verdict

_FOLDER = Path(__file__).parent
_LONG_TABLE_ROWS, _MOST_PARAGRAPHS = 30, 5


def write_page(path: Path, page: Page) -> None:
    """Whole or not at all: a page that was cut short would look like a finished one."""
    plots = [block.plot for blocks in page.sections.values() for block in blocks if block.plot]
    try:
        paths = [*script_paths(), _FOLDER / "page.js"] if plots else []
    except GnssError as error:  # the run's results must not be lost over its plots
        warnings.warn(f"The report has no plots. {error}", Note, 2)
        page, paths = replace(page, notes=[*page.notes, str(error)]), []
    # A browser changes the line ends before it checks a script's hash.
    scripts = [each.read_bytes().replace(b"\r", b"") for each in paths]
    content = _document(page, plots, scripts).encode(
        "utf-8", "replace"
    )  # a file name need not be valid Unicode
    file = path.open("wb")
    try:
        with file:
            file.write(content)
            for script in scripts:  # last, so that the verdict shows at once
                file.writelines([b"<script>", script, b"</script>\n"])
            file.write(b"</body>\n</html>\n")
    except BaseException:
        if path.is_file():
            path.unlink()
        raise


def _each(template: str, rows: Iterable[Iterable[object]]) -> Markup:
    """The template, filled with each row in turn."""
    return Markup().join(Markup(template).format(*row) for row in rows)


def _elements(tag: str, texts: Iterable[str]) -> Markup:
    inside = Markup(f"</{tag}><{tag}>").join(texts := list(texts))
    return Markup(f"<{tag}>{inside}</{tag}>" if texts else "")


def _document(page: Page, plots: list[Plot], scripts: list[bytes]) -> Markup:
    """All that comes before the scripts. Its policy lets the browser run those, and no other."""
    hashes = [f"'sha256-{base64.b64encode(hashlib.sha256(each).digest()).decode()}'" for each in scripts]
    satellites = {layer.satellite for plot in plots for panel in plot.panels for layer in panel.layers}
    sections = [
        (place, name, Markup("\n").join(map(_figure, blocks)))
        for place, (name, blocks) in enumerate(page.sections.items(), 1)
    ]
    return Markup((_FOLDER / "page.html").read_text("utf-8")).format(
        script_hashes=Markup(" ".join(hashes) or "'none'"),
        styles=Markup("".join(each.read_text("utf-8") for each in (STYLESHEET, _FOLDER / "page.css"))),
        title=page.title,
        subtitle=page.subtitle,
        verdict=_verdict(page.verdict, page.notes),
        tiles=_each("<div><dt>{}</dt><dd>{}<small>{}</small></dd></div>\n", page.tiles),
        stages=_each('<li class="{2}"><b>{0}</b> {1}</li>\n', page.stages),
        links=_each('<a href="#part-{0}">{1}</a>', sections),
        satellites=_elements("option", sorted(satellites - {""})),
        sections=_each('<section>\n<h2 id="part-{}">{}</h2>\n{}\n</section>\n', sections),
        version=__version__,
        footnote=page.footnote,
    )


def _verdict(verdict: Verdict, notes: list[str]) -> Markup:
    if not verdict.fix:
        tone, headline = "bad", "No position"
    elif verdict.problems:
        tone, headline = "doubt", "Position found, with warnings"
    else:
        tone, headline = "good", "Position found"
    rows = {
        "Received": [verdict.received],
        "Fix": [verdict.fix],
        "Warnings": verdict.problems or ["None."] * bool(verdict.fix),
        "Notes": notes,
    }
    said = [(label, _paragraphs(list(dict.fromkeys(texts)))) for label, texts in rows.items() if any(texts)]
    return Markup('<section class="verdict {}">\n<h2>{}</h2>\n{}<dl>\n{}</dl>\n</section>').format(
        tone,
        headline,
        Markup('<p role="alert">{}</p>').format(verdict.failure) if verdict.failure else "",
        _each("<dt>{}</dt><dd>{}</dd>\n", said),
    )


def _paragraphs(texts: list[str]) -> Markup:
    """Of many, the first few, and the rest folded away."""
    shown, rest = _elements("p", texts[:_MOST_PARAGRAPHS]), texts[_MOST_PARAGRAPHS:]
    folded = Markup("<details><summary>{} more</summary>{}</details>")
    return shown + folded.format(len(rest), _elements("p", rest)) if rest else shown


def _figure(block: Block) -> Markup:
    content = _table(block) if block.plot is None else _plot(block.title, block.plot)
    template = Markup("<figure>\n<h3>{}</h3>\n{}\n<figcaption>{}</figcaption>\n</figure>")
    return template.format(block.title, content, block.caption)


def _plot(title: str, plot: Plot) -> Markup:
    """Each panel is followed by its data, which page.js reads when the panel comes into view."""
    panels = _each(
        '<div class="panel {}" style="--area: {}; --height: {}px"></div><script type="application/json">{}</script>\n',
        (
            (panel.kind, letter, plot.height_px(letter), Markup(to_json(panel)))
            for letter, panel in plot.lettered.items()
        ),
    )
    areas = " ".join(f"'{' '.join(row)}'" for row in plot.rows)
    columns = " ".join(f"{width}fr" for width in plot.widths or [1] * len(plot.rows[0]))
    template = Markup(
        '<div class="plot" role="group" aria-label="{}" style="--areas: {}; --columns: {}">\n{}</div>'
    )
    return template.format(title, areas, columns, panels)


def _table(block: Block) -> Markup:
    heading, *rows = block.rows
    heads = [_each('<th colspan="{1}">{0}</th>', block.groups)] * bool(block.groups) + [
        _elements("th", heading)
    ]
    return Markup('<div class="{}"><table>\n<thead>{}</thead>\n<tbody>{}</tbody>\n</table></div>').format(
        "wide long" if len(rows) >= _LONG_TABLE_ROWS else "wide",
        _elements("tr", heads),
        _elements("tr", (_elements("td", row) for row in rows)),
    )
