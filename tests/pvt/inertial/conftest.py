from pathlib import Path

import pytest

from gnssrx.simulation import InertialSimulation, load_inertial_scene


@pytest.fixture(scope="session")
def scene():
    return load_inertial_scene(Path(__file__).parents[3] / "data" / "tunnel.toml")


@pytest.fixture(scope="session")
def drive(scene):
    return InertialSimulation(scene)


@pytest.fixture(scope="session")
def epochs(drive):
    return list(drive.rover())
