"""Finds the antennas that --antex, --rover-antenna and --base-antenna ask for."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from gnssrx.core.errors import DataWarning, InputError

if TYPE_CHECKING:
    from gnssrx.formats.antex import AntexFile
    from gnssrx.navigation.antenna import Antenna
    from gnssrx.navigation.precise import PreciseOrbits


class Antennas:
    """Finds the two calibrations. A name that the user gave must be there; one from a file need not."""

    def __init__(
        self, path: Path | None, rover_name: str | None, base_name: str | None, rover_stated: str = ""
    ) -> None:
        self.path, self._rover_name, self._base_name = path, rover_name, base_name
        self._rover_stated, self._first_base = rover_stated, ""
        self.file: AntexFile | None = None
        if path is not None:
            from gnssrx.formats.antex import AntexFile

            self.file = AntexFile(path)
            if base_name:  # a mistyped name is refused before any work
                self._find("base", base_name, "")
        elif rover_name or base_name:
            raise InputError("An antenna's name needs its calibration. Give an ANTEX file with --antex.")

    def of_base(self, stated: str) -> Antenna | None:
        """--base-antenna stands for the first antenna that the base names, and not for one that replaces it."""
        from gnssrx.formats.antex import are_unlike

        self._first_base = self._first_base or stated
        if self.file is None and are_unlike(self._rover_stated, stated):
            rover, base = (" ".join(name.split()) for name in (self._rover_stated, stated))
            _warn(
                f"The rover's antenna is '{rover}' and the base's '{base}'. Without their calibrations, heights may "
                "be up to 10 cm off, and fewer epochs fixed. Give an ANTEX file, such as igs20.atx, with --antex."
            )
        return self._find("base", self._base_name if stated in ("", self._first_base) else None, stated)

    def of_rover(self) -> Antenna | None:
        return self._find("rover", self._rover_name, self._rover_stated)

    def check_model(self, precise: PreciseOrbits | None) -> None:
        """Precise clocks absorb the satellite antennas that they were estimated with."""
        ours, theirs = self.file.model if self.file else "", precise.antenna_model if precise else ""
        if ours and theirs and ours.partition("_")[0].upper() != theirs.partition("_")[0].upper():
            _warn(
                f"The products were made with the antenna model {theirs}, and {self.path} is {ours}. That costs "
                f"centimetres. Give {theirs.partition('_')[0].lower()}.atx with --antex."
            )

    def _find(self, end: str, given: str | None, stated: str) -> Antenna | None:
        if self.file is None:
            return None
        name = given or stated
        if name and (antenna := self.file.find(name)) is not None:
            return antenna
        fault = f"{self.path} has no antenna '{name}'" if name else f"The {end}'s antenna is not named"
        if given:
            similar = " or ".join(f"'{each}'" for each in self.file.similar(name))
            raise InputError(f"{fault}. " + (f"Did you mean {similar}?" if similar else "Check the name."))
        _warn(f"{fault}, so the {end}'s position is that of its phase centre. Name it with --{end}-antenna.")
        return None


def _warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=3)
