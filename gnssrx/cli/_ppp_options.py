"""The --ppp option, which `solve` and `run` share."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import click

from gnssrx.cli._antennas import Antennas
from gnssrx.cli._base_options import SHARED_WITH_PPP, take_given
from gnssrx.core.errors import InputError

if TYPE_CHECKING:
    from gnssrx.cli._pvt_options import PvtChoices
    from gnssrx.pvt.ppp.settings import PppSettings
    from gnssrx.pvt.rtk.settings import RtkSettings

ppp_option = click.option(
    "--ppp",
    is_flag=True,
    help="Precise point positioning: centimetres with no base, from SP3, CLK and Bias-SINEX files in --nav, and "
    "--antex. `--nav auto` downloads all of them.",
)


class PppChoices(NamedTuple):
    settings: PppSettings
    inputs: list[Path]

    @property
    def rtk(self) -> RtkSettings:
        return self.settings._as_rtk()

    @property
    def label(self) -> str:
        return f"{'static' if self.settings.static else 'kinematic'} PPP"


def take_ppp_choices(options: dict[str, Any], choices: PvtChoices, rover_antenna: str = "") -> PppChoices:
    """Remove the options that PPP shares with RTK from a command's keywords, and refuse the others."""
    from gnssrx.pvt.ppp.settings import PppSettings

    given, flags = take_given(options)
    if "base" in given:
        raise InputError("--ppp works without a base, and --base asks for RTK. Give only one of them.")
    if others := [flag for name, flag in flags.items() if name not in SHARED_WITH_PPP]:
        raise InputError(f"{others[0]} is for RTK, and means nothing with --ppp. Leave it out.")
    if (mode := given.pop("mode", "fixed")) == "dgnss":
        raise InputError("--rtk dgnss needs a base station. With --ppp, give --rtk float or leave it out.")
    antennas = Antennas(
        given.pop("antex", None), name := given.pop("rover_antenna", None), None, rover_antenna
    )
    found = antennas.of_rover()  # it warns if the file lacks the one that the rover names
    antennas.check_model(choices.settings.precise_orbits)
    settings = PppSettings(
        fix_ambiguities=mode == "fixed",
        antennas=antennas.file,
        rover_antenna=found if name else None,
        **given,
    )
    return PppChoices(settings, list(filter(None, [antennas.path])))
