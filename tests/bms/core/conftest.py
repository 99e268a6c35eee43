import os

import pytest

from tests.bms.core.desk import LONG_SCANS, Desk
from tests.firmware_tiva.core.twin import COMPILER


@pytest.fixture
def new_desk():
    """Makes desks. Afterwards the C core must give the same report for every step of each."""
    desks = []

    def make(**options):
        desks.append(Desk(**options))
        return desks[-1]

    yield make
    if COMPILER and not os.environ.get("BMS_PYTHON_ONLY"):
        for desk in desks:
            if not (desk.settings.recover_overcharge or desk.settings.bleeds_to_any_cell):
                desk.core.assert_c_agrees()


@pytest.fixture
def desk(new_desk):
    return new_desk().standby()


@pytest.fixture
def driving(new_desk):
    return new_desk().activate()


@pytest.fixture
def slow_desk(new_desk):
    """A desk that has not made a step yet, and whose steps may take any time."""
    return new_desk(overrides=LONG_SCANS)
