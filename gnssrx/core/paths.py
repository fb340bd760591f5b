"""Guards on where results are written."""

from collections.abc import Iterable
from pathlib import Path

from gnssrx.core.errors import InputError


def refuse_overwriting(outputs: Iterable[str | Path], inputs: Iterable[str | Path]) -> None:
    """Also where one is a link to the other."""
    existing = [Path(each) for each in inputs if Path(each).exists()]
    for output in map(Path, outputs):
        if output.exists() and any(output.samefile(each) for each in existing):
            raise InputError(
                f"{output} is one of the inputs, and would be overwritten. Choose another output."
            )


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {path}: {error.strerror}. Choose another output.") from None
