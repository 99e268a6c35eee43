"""What real chips demand of a start, on the Python core and on the firmware image."""

from bms.pack import changed, load_pack
from bms.runtime.rig import Rig
from bq76pl455 import registers as reg
from bq76pl455.model import ChainModel
from bq76pl455.model.chip import Chip
from tests.bms.runtime.cores import both_cores_with_own_image

# A bridge and unused inputs both hold a comparator fault until they are configured.
PACK = changed(
    load_pack("car"),
    layout={"segments": 1, "bridge_monitor": True},
    relays={"link_full_scale_v": 130},
    chain={"scan_s": 0.03},  # too short for averaging, which would hide an unsettled reference
)

pytestmark = both_cores_with_own_image


def test_latching_is_never_changed_while_a_fault_is_set(core, monkeypatch):
    changes = []
    write = Chip.write

    def note_changes(chip, now_s, address, data, **options):
        before = reg.DEVCONFIG.fields_in(chip.registers)["UNLATCHED_FAULT"]
        had_fault = chip.faults.any
        write(chip, now_s, address, data, **options)
        if reg.DEVCONFIG.fields_in(chip.registers)["UNLATCHED_FAULT"] > before:
            changes.append(had_fault)

    monkeypatch.setattr(Chip, "write", note_changes)
    rig = Rig(PACK, core, injections=["monitor-reset:1@0.8"])
    rig.run(ms=1500)
    assert changes == [False] * 4
    assert (rig.state, rig.snapshot().monitor_resets) == ("standby", 1)


def test_nothing_is_sent_for_2_ms_after_a_soft_reset(core, monkeypatch):
    sent = []
    receive = ChainModel.receive

    def note_gaps(model, start_s, baud, data):
        sent.append(start_s - model.chips[0].ready_s + 0.0014)
        receive(model, start_s, baud, data)

    monkeypatch.setattr(ChainModel, "receive", note_gaps)
    Rig(PACK, core).run(ms=400)
    assert min(sent) >= 0.002


def test_a_board_that_wakes_without_auto_addressing_starts_and_rides_through_a_reset(
    core, monkeypatch
):
    reset = Chip.reset

    def reset_with_pin_addressing(chip, now_s):
        reg.DEVCONFIG.store(chip.eeprom, 0)
        reset(chip, now_s)

    monkeypatch.setattr(Chip, "reset", reset_with_pin_addressing)
    rig = Rig(PACK, core, injections=["monitor-reset:2@1.2"])
    rig.run(ms=1800)
    assert (rig.state, rig.snapshot().monitor_resets) == ("standby", 1)
