"""Python's exceptions find their way out of unicorn."""

import _thread
import signal
import threading

import pytest

from tests.firmware_tiva.programs import Bench


@pytest.fixture(autouse=True)
def ctrl_c_is_heard():
    """A shell starts its background jobs with Ctrl-C ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def run_until_interrupted(board):
    ctrl_c = threading.Timer(0.001, _thread.interrupt_main)
    ctrl_c.start()
    while ctrl_c.is_alive():
        board.run(0.001)


def test_ctrl_c_ends_a_run_wherever_it_strikes():
    for _ in range(5):
        bench = Bench({"count": "for (;;) result = result + 1u;"})
        bench.do("count", seconds=0.0011)
        with pytest.raises(KeyboardInterrupt):
            run_until_interrupted(bench.board)
