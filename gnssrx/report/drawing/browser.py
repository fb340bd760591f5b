"""What a browser needs to draw panels: the scripts, the stylesheet, and the panels as JSON."""

from __future__ import annotations

import base64
import json
from dataclasses import is_dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from gnssrx.core.errors import InputError

STYLESHEET = Path(__file__).with_name("style.css")
_SCRIPTS = "tiles.js", "arranging.js", "traces.js", "plots.js"


def library_path() -> Path:
    """plotly.js, as the `plotly` package brings it. Importing the package would only cost time."""
    spec = find_spec("plotly")
    if spec and spec.origin and (path := Path(spec.origin).parent / "package_data/plotly.min.js").is_file():
        return path
    raise InputError(
        "The page is drawn by plotly.js, which is not installed. Install it with: pip install plotly"
    )


def script_paths() -> list[Path]:
    """In the order in which a page must load them. They give it `gnssrx.draw`."""
    return [library_path(), *(Path(__file__).with_name(name) for name in _SCRIPTS)]


def to_json(content: Any) -> str:
    """Panels, alone or inside lists and dictionaries. The text is safe inside a script element."""
    return json.dumps(content, default=_plain, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")


def _plain(value: Any) -> Any:
    if is_dataclass(value):
        fields = {name: each for name, each in vars(value).items() if each is not None}
        if "mark" in fields:
            fields |= {name: _packed(fields[name]) for name in ("x", "y", "low", "z") if name in fields}
        return fields
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise TypeError(f"A page cannot hold a {type(value).__name__}.")


def _packed(values: Any) -> dict[str, str]:
    """Bytes are smaller than digits, quicker to write, and can hold NaN. Single precision stays single."""
    array = np.asarray(values)
    kind = "f4" if array.dtype == np.float32 else "f8"
    return {kind: base64.b64encode(array.astype(f"<{kind}").tobytes()).decode()}
