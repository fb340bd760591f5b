import ast
import re
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def test_a_package_imports_only_those_above_it_on_the_map():
    rows = re.findall(
        r"^\| (`\w+`(?:, `\w+`)*) \|", (ROOT / "docs/architecture.md").read_text().split("## ")[0], re.M
    )
    order = re.findall(r"\w+", " ".join(rows))
    assert set(order) == {path.parent.name for path in ROOT.glob("gnssrx/*/__init__.py")}
    for path in ROOT.glob("gnssrx/*/**/*.py"):
        own = path.relative_to(ROOT).parts[1]
        for imported in re.findall(r"^\s*(?:from|import) gnssrx\.(\w+)", path.read_text(), re.M):
            assert order.index(imported) <= order.index(own), f"{path} imports {imported}"


def test_no_module_imports_a_slow_library_at_its_top():
    for path in ROOT.glob("gnssrx/**/*.py"):
        imports = [
            ast.unparse(node)
            for node in ast.parse(path.read_text()).body
            if isinstance(node, ast.Import | ast.ImportFrom)
        ]
        assert not re.search(r"\b(numba|dask|distributed|rtlsdr)\b", " ".join(imports)), path
