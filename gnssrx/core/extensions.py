"""Imports a package's compiled core without the package, where that alone would take longer than the work."""

import importlib
import importlib.machinery
import importlib.util
import sys
from pathlib import Path
from typing import Any


def import_extension(name: str) -> Any:
    """Such as "pyfftw.pyfftw". If it is not where the name says, the ordinary import is left to find it."""
    if name not in sys.modules:
        package, *folders, _ = name.split(".")
        origin = getattr(importlib.util.find_spec(package), "origin", None)
        spec = origin and importlib.machinery.PathFinder.find_spec(
            name, [str(Path(origin).parent.joinpath(*folders))]
        )
        if not spec or spec.loader is None:
            return importlib.import_module(name)
        module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        sys.modules[name] = module
    return sys.modules[name]
