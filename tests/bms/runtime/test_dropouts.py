"""Short openings of the shutdown circuit, at every phase of the scan, against both cores."""

import pytest

from bms.pack import changed, load_pack
from bms.runtime.rig import Rig
from tests.bms.runtime.cores import both_cores

CAR = changed(
    load_pack("car"),
    layout={"segments": 1},
    relays={"precharge_ohm": 100, "switch_s": 0.1, "cooldown_s": 0},
)


def open_circuit(rig, after_ms, for_ms):
    rig.inject(f"shutdown-button@{after_ms / 1000:.5f}..{(after_ms + for_ms) / 1000:.5f}")


@both_cores
def test_an_opening_of_1_ms_is_ridden_through_at_any_phase(core):
    rig = Rig(CAR, core).drive()
    for count in range(50):
        open_circuit(rig, after_ms=10 + 21 * count, for_ms=1)
    rig.run(ms=1200)
    assert (rig.state, rig.world.circuit.connected) == ("drive", True)


@both_cores
def test_an_opening_of_5_ms_ends_the_drive_at_any_phase_and_latches_nothing(core):
    rig = Rig(CAR, core)
    for phase_ms in range(1, 50, 7):
        rig.world.circuit.link_v = 0
        open_circuit(rig.drive(), after_ms=phase_ms, for_ms=5)
        rig.run(ms=200)
        assert (rig.state, rig.world.circuit.contacts) == ("standby", 0)
    assert not rig.snapshot().faults


@both_cores
@pytest.mark.parametrize("after_ms", [5, 30])
def test_relays_that_have_dropped_out_do_not_close_again_before_the_next_scan(core, after_ms):
    rig = Rig(CAR, core).charge()
    circuit = rig.world.circuit
    circuit.closing_s = circuit.opening_s = 0.004
    contacts = []
    rig.world.agenda.every(0.001, lambda: contacts.append(circuit.contacts), rig.world.now_s)
    open_circuit(rig, after_ms=after_ms, for_ms=10)
    rig.run(ms=300)
    assert contacts[0] and not any(contacts[contacts.index(0) :])
    assert (rig.state, rig.world.charger.current_a) == ("standby", 0)


@both_cores
def test_a_contact_that_chatters_counts_as_open(core):
    rig = Rig(CAR, core).drive()
    for count in range(8):
        open_circuit(rig, after_ms=20 + 1.3 * count, for_ms=1)
    rig.run(ms=200)
    assert rig.state == "standby"
