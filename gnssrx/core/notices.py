"""Lets the command line say why a first run is slow, without importing numba to find out."""

from collections.abc import Callable

before_compiling: list[Callable[[], None]] = []
"""Each is called once, before the next kernel that is not on disk yet is compiled."""
