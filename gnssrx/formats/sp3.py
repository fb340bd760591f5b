"""The earlier home of these two readers."""

from gnssrx.formats.orbit_files import read_orbit_files, read_sp3

__all__ = ["read_orbit_files", "read_sp3"]
