"""Files that only make a later run quicker. Losing them, or failing to write them, is harmless."""

import contextlib
import os
from pathlib import Path


def cache_path(name: str) -> Path:
    """A file in $GNSSRX_CACHE_DIR, or else in the user's cache folder."""
    if chosen := os.environ.get("GNSSRX_CACHE_DIR"):
        return Path(chosen) / name
    base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    return Path(base or "~/.cache").expanduser() / "gnssrx" / name


def read_cache(name: str) -> bytes | None:
    try:
        return cache_path(name).read_bytes()
    except (OSError, RuntimeError):  # RuntimeError: no home folder
        return None


def write_cache(name: str, content: bytes) -> None:
    with contextlib.suppress(RuntimeError):
        write_whole(cache_path(name), content)


def write_whole(path: Path, content: bytes) -> bool:
    """Replace the file in one step, so that a run beside this one never reads half of it. False if that fails."""
    draft = path.with_name(f"{path.name}.{os.getpid()}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(content)
        draft.replace(path)
    except OSError:
        with contextlib.suppress(OSError):
            draft.unlink()
        return False
    return True
