"""The command line: each module here without a leading underscore is one command."""

from gnssrx.cli._main import main

__all__ = ["main"]
