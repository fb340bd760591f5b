"""Fetches orbits, clocks, biases and antenna calibrations from public archives, for `--nav auto`."""
