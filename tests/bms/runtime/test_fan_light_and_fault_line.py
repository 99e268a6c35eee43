"""The fan, the green status light and FAULT_N in the simulated car, with either core."""

from bms.core.faults import Cause
from bms.pack import changed
from bms.runtime.rig import Rig
from tests.bms.firmware.car import SMALL
from tests.bms.runtime.cores import both_cores_with_own_image

PACK = changed(
    SMALL,
    chain={"fault_line": True},
    fan={"on_c": 40},
    pins={"status_green": "PB1", "active_low": ["fan"]},
)
pytestmark = both_cores_with_own_image


def test_the_fan_runs_while_a_cell_is_warm(core):
    rig = Rig(PACK, core).standby()
    assert not rig.world.fan_runs
    rig.inject("temperature:3=42@0..1.5")
    rig.run(ms=1400)
    assert rig.world.fan_runs
    assert rig.snapshot().fan_on
    rig.run(ms=1400)
    assert not rig.world.fan_runs
    assert rig.snapshot().fan_on is False


def test_the_light_is_green_from_the_start_until_a_trip_and_again_after_the_reset(core):
    rig = Rig(PACK, core)
    assert rig.run_until(lambda: rig.world.status_green, most_s=0.15)
    assert not rig.run_until(lambda: not rig.world.status_green, most_s=1)
    rig.inject("cell-voltage:7=4.35@0..0.6")
    rig.run_until(lambda: rig.shutdown_open, most_s=0.5)
    assert not rig.run_until(lambda: rig.world.status_green, most_s=1)
    assert [fault.kind for fault in rig.snapshot().faults] == ["overvoltage"]
    rig.reset()
    assert rig.world.status_green
    rig.close()
    assert not rig.world.status_green


def test_a_broken_fault_line_opens_the_output_in_time(core):
    rig = Rig(PACK, core).drive()
    broken = rig.inject("fault-line-low@0")
    rig.run(ms=600)
    assert rig.world.shutdown_opened_s - broken.start_s < 0.5
    assert rig.first_fault.cause is Cause.FAULT_LINE


def test_a_monitor_that_stops_its_heartbeat_opens_it_too(core):
    rig = Rig(PACK, core).standby()
    rig.world.model._misses_heartbeat = lambda chip, now_s: chip.position == 0
    rig.run(ms=500)
    assert rig.first_fault.cause is Cause.FAULT_LINE


def test_what_the_bms_rides_through_does_not_trip_by_the_line(core):
    rig = Rig(PACK, core).drive()
    for injection in ("monitor-reset:1@0", "link-cut:1@0.6..0.78", "cell-voltage:7=4.35@1.4..1.44"):
        rig.inject(injection)
    rig.run(ms=2000)
    assert rig.state == "drive"
