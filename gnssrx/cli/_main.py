"""Finds the commands, and turns every failure into one message and an exit status."""

import gc
import importlib
import os
import pkgutil
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

import click

from gnssrx import __version__
from gnssrx.cli._generated_code import keeping_generated_code
from gnssrx.cli._lost_terminal import survive_lost_terminal
from gnssrx.cli._warnings import showing_warnings
from gnssrx.core import notices
from gnssrx.core.errors import InputError, NoResultError
from gnssrx.core.interrupts import as_ctrl_c

_INTERRUPTED = 130
_KEPT_BLOCK_BYTES = 16 << 20


class _Commands(click.Group):
    """Imports only the command that is asked for."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        modules = pkgutil.iter_modules([str(Path(__file__).parent)])
        return sorted(module.name for module in modules if not module.name.startswith("_"))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        command: click.Command = importlib.import_module(f"gnssrx.cli.{cmd_name}").command
        return command


@click.group("gnssrx", cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__)
def _group() -> None:
    """A software-defined GNSS receiver. Start with `gnssrx demo`."""


def _fail(message: str, status: int) -> int:
    click.echo(message, err=True)
    return status


def execute(arguments: Sequence[str] | None = None) -> int:
    """Run one command line and return its exit status."""
    try:
        with as_ctrl_c(), showing_warnings():
            return _group.main(arguments, prog_name="gnssrx", standalone_mode=False) or 0
    except click.ClickException as error:
        error.show()
        return 2
    except InputError as error:
        return _fail(f"error: {error}", 2)
    except NoResultError as error:
        return _fail(str(error), 1)
    except (click.Abort, KeyboardInterrupt):
        return _fail("Interrupted. What was written so far is valid.", _INTERRUPTED)
    except OSError as error:
        from gnssrx.core.results import usual_path

        place = f" ({usual_path(str(error.filename))})" if error.filename else ""
        advice = "Check the path, its permissions and the free space; what was written so far is kept."
        return _fail(f"error: {error.strerror or error}{place}. {advice}", 2)
    except Exception as error:
        if os.environ.get("GNSSRX_DEBUG"):
            raise
        advice = "Run again with GNSSRX_DEBUG=1 and report the traceback."
        return _fail(f"internal error: {type(error).__name__}: {error}. {advice}", 2)


def main() -> NoReturn:
    # Our matrices are small: BLAS threads only cost start-up time and compete with tracking.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    notice = "Compiling for this processor. That takes up to half a minute, and only the first time."
    notices.before_compiling.append(lambda: click.echo(notice, err=True))
    # Imports make many objects and no garbage, and so does most of a run.
    gc.set_threshold(200_000)
    survive_lost_terminal()
    # Once glibc has seen so large a block freed, it keeps smaller ones, and does not ask the system for each array.
    bytes(_KEPT_BLOCK_BYTES)
    with keeping_generated_code():
        status = execute()
    gc.freeze()  # spares a last search for garbage
    sys.exit(status)
