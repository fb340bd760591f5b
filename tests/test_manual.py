"""The manual's examples run, its commands parse, and its links lead somewhere."""

import re
import shlex
import subprocess
import sys
from contextlib import redirect_stdout
from pathlib import Path

import click
import pytest

from gnssrx.cli._main import _group, execute
from scripts.write_reference import reference

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def blocks(page, language):
    fenced = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.M | re.S)
    return [text for kind, text in fenced if kind == language]


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(), flags=re.M | re.S)


def anchors(page):
    titles = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


def commands(text):
    lines = re.findall(r"^\s*(?:\$ )?gnssrx ([^&\n]*)", re.sub(r"\\\n", " ", text), re.M)
    return [shlex.split(line, comments=True) for line in lines]


def parse(command, words, parent=None):
    """Raises a usage error for an unknown option or a missing argument."""
    if isinstance(command, click.Group):
        context = click.Context(command, parent)
        return parse(command.get_command(context, words[0]), words[1:], context)
    return command.make_context(command.name, list(words), parent)


@pytest.fixture(scope="module")
def checkout(shared, tmp_path_factory):
    """A folder in which `gnssrx scenes data` and the demo have been run."""
    folder = tmp_path_factory.mktemp("manual") / "checkout"
    folder.mkdir()
    (folder.parent / "shared").symlink_to(shared)
    with (folder / "demo.txt").open("w") as printed, redirect_stdout(printed):
        assert execute(["scenes", str(folder / "data")]) == 0
        assert execute(["demo", "--out", str(folder / "gnssrx-demo")]) == 0
    return folder


@pytest.mark.filterwarnings("ignore")
@pytest.mark.usefixtures("unrendered_plots")
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if blocks(page, "python") and page.parent.name != "tutorials"],
    ids=lambda page: page.stem,
)
def test_the_python_examples_run(page, checkout, monkeypatch):
    """test_tutorials.py runs those of the tutorials."""
    monkeypatch.chdir(checkout)
    for words in commands("".join(blocks(page, "") + blocks(page, "sh"))):
        if words[0] == "simulate" and not Path(words[2]).suffix:  # the files that the page's examples read
            assert execute(words) == 0
    names = {"__name__": "example"}
    for text in blocks(page, "python"):
        exec(compile(text, str(page), "exec"), names)
    if page.stem == "authentication":  # only Galileo can sign, so that page has no data of its own
        live = checkout.parent / "shared/messages/osnma/live"
        assert names["count_authentic_tags"](
            live / "current_config_head.ubx.xz", live / "OSNMA_MerkleTree.xml"
        )


def test_the_demo_prints_a_small_error(checkout, cli):
    assert (checkout / "gnssrx-demo/report.html").exists()
    result = cli(
        "compare", checkout / "gnssrx-demo/fixes.csv", checkout / "gnssrx-demo/demo.truth.csv", "--json"
    )
    rms_m = float(re.search(r'"rms_m": ([\d.]+)', result.stdout)[1])
    assert rms_m < 1.5 and f"{rms_m:.2f} m horizontal" in (checkout / "demo.txt").read_text()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_commands_parse_and_links_lead_somewhere(page):
    for words in commands("".join(blocks(page, "") + blocks(page, "sh"))):
        parse(_group, words)
    for name, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", prose(page)):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


def test_every_page_and_picture_is_linked_and_pictures_are_small():
    links = [(page, name) for page in PAGES for name in re.findall(r"\]\(([^)#:]+)", prose(page))]
    pictures = list(ROOT.glob("docs/pictures/*"))
    assert not {*PAGES[1:], *pictures} - {(page.parent / name).resolve() for page, name in links}
    assert not [picture for picture in pictures if picture.stat().st_size > 60_000]


def test_no_example_needs_the_outside_data():
    for page in PAGES:
        assert "../shared" not in "".join(blocks(page, "") + blocks(page, "sh") + blocks(page, "python")), (
            page
        )


def test_the_pages_that_the_code_names_exist():
    code = "".join(path.read_text() for path in [*ROOT.glob("gnssrx/**/*.py"), *ROOT.glob("scripts/*.py")])
    names = set(re.findall(r"docs/[\w/-]+\.md", code))
    assert names and not [name for name in names if not (ROOT / name).exists()]


def test_every_commands_help_has_an_example_that_parses():
    context = click.Context(_group)
    for name in _group.list_commands(context):
        examples = commands(_group.get_command(context, name).help)
        assert examples, name
        for words in examples:
            parse(_group, words)


def test_the_api_page_is_current():
    assert (ROOT / "docs/api.md").read_text() == reference(), "run python -m scripts.write_reference"


def test_the_table_of_methods_names_what_exists():
    source = "".join(path.read_text() for path in ROOT.glob("gnssrx/**/*.py"))
    defined = set(re.findall(r"^\s*(?:def |class )?(\w+)(?:\(|:| =)", source, re.M))
    defined |= {path.stem for path in ROOT.glob("gnssrx/**/*.py")}
    rows = [
        line.split("|") for line in (ROOT / "docs/methods.md").read_text().splitlines() if "test_" in line
    ]
    assert len(rows) > 60
    for *_, functions, tests, _ in rows:
        for name in re.findall(r"`([\w.]+)`", re.split(r"\bfilters? ", functions)[0]):
            assert name.rpartition(".")[2] in defined, name
        for name in re.findall(r"`(?:tests/)?([^`]+)`", tests):
            assert list(ROOT.glob(f"tests/**/{name}")), name


def test_every_script_imports():
    """In a process of its own, since some set variables of the environment."""
    names = [f"scripts.{path.stem}" for path in (ROOT / "scripts").glob("*.py")]
    command = [sys.executable, "-c", f"import {', '.join(names)}"]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert len(names) > 20 and result.returncode == 0, result.stderr
