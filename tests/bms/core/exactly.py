"""What the tests of exact limits share."""

import pytest

AVERAGE_MS = 16_000

# Makes a test twice: at its limit, and one count beyond it.
at_and_beyond = pytest.mark.parametrize("beyond", [False, True], ids=["at", "beyond"])


def compare(desk, times=1):
    """Lets the trends make this many comparisons, in one scan each."""
    for _ in range(times):
        desk.step(500)


def settle(desk):
    """Lets the averages of the trends catch up with the readings and the current."""
    desk.standby()
    for _ in range(4):
        desk.step(AVERAGE_MS)
