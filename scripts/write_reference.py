"""Writes docs/api.md from the public names. `tests/test_manual.py` fails when it is stale.

python -m scripts.write_reference
"""

import dataclasses
import importlib
import inspect
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
OPENING = """# API

Every public name, as written by `python -m scripts.write_reference`. `help(NAME)` gives types, fields and methods.
A `=` marks an argument with a default, and those after `*` must be named.
"""


def packages() -> list[str]:
    return sorted(
        ".".join(stub.parent.relative_to(ROOT).parts) for stub in ROOT.glob("gnssrx/**/__init__.pyi")
    )


def arguments(value: object) -> str:
    """Names alone: annotations are printed differently by each release of numpy."""
    try:
        parameters = [each for each in inspect.signature(value).parameters.values() if each.name[0] != "_"]
    except (ValueError, TypeError):
        return ""
    words = []
    for each in parameters:
        if each.kind is each.KEYWORD_ONLY and not any(word[0] == "*" for word in words):
            words.append("*")
        stars = {each.VAR_POSITIONAL: "*", each.VAR_KEYWORD: "**"}.get(each.kind, "")
        words.append(stars + each.name + "=" * (each.default is not each.empty))
    return f"({', '.join(words)})"


def entry(name: str, value: object) -> str:
    if not (callable(value) and getattr(value, "__module__", "").startswith("gnssrx")):
        return f"- `{name}`"
    is_protocol = getattr(value, "_is_protocol", False)
    summary = " ".join(inspect.cleandoc(value.__doc__ or "").split("\n\n")[0].split())
    if summary.startswith(f"{name}(") and (dataclasses.is_dataclass(value) or hasattr(value, "_fields")):
        summary = ""  # the one that Python makes up
    return f"- `{name}{'' if is_protocol else arguments(value)}`" + f": {summary}" * bool(summary)


def reference() -> str:
    sections = [OPENING]
    for name in packages():
        package = importlib.import_module(name)
        if entries := [entry(each, getattr(package, each)) for each in sorted(package.__all__)]:
            sections.append(
                f"## {name}\n\n{inspect.cleandoc(package.__doc__).splitlines()[0]}\n\n"
                + "\n".join(entries)
                + "\n"
            )
    return "\n".join(sections)


if __name__ == "__main__":
    (ROOT / "docs/api.md").write_text(reference())
