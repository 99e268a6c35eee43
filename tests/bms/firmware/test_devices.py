"""The image with inverters, chargers, insulation monitors and mapped messages."""

from itertools import pairwise

import pytest

from bms.core.signals import Request
from bms.firmware.images import image_for
from bms.pack import changed
from tests.bms.firmware.car import SMALL, Car

EQUIPPED = changed(
    SMALL,
    inverter={"kind": "cascadia", "offsets": [0xA0, 0x70]},
    imd={"kind": "ir155-3203"},
    charger={"kind": "brusa-nlg5", "bitrate": 250_000},
    can={"base_id": 0x700, "requests": "pins"},
    mappings=[{"preset": "orion"}, {"preset": "orion-cells"}],
)
PLAIN = changed(SMALL, charger={"kind": "plain"}, imd={"kind": "iso175"})


def test_inverters_and_an_orions_readers_get_the_limits_and_then_zeros():
    car = Car(EQUIPPED).drive()
    car.run(ms=300)
    snapshot = car.snapshot()
    latest = {frame.id: frame.data for frame in car.frames}
    each_a = int(snapshot.discharge_limit_a / 2)
    assert car.world.inverters.allowed_a()[0] == 2 * each_a > 0
    assert int.from_bytes(latest[0x6B1][:2]) == int(snapshot.discharge_limit_a)
    assert int.from_bytes(latest[0x6B0][2:4]) / 10 == pytest.approx(car.world.pack_v, abs=0.2)
    assert {frame.data[0] for frame in car.frames if frame.id == 0x036} == set(range(28))
    assert snapshot.warnings == ()
    car.inject("inverter-ignores-limits@0..2.4")
    car.run(ms=2400)
    assert "does not confirm" in car.snapshot().warnings[0]
    car.trip()
    assert car.world.inverters.allowed_a() == (0, 0)


def test_an_ir155_is_timed_on_its_pin_and_never_opens_the_output():
    car = Car(EQUIPPED).standby()
    car.run(ms=300)
    assert car.snapshot().insulation_state == "starting"
    car.world.imd.measuring_s = 0.1
    for injection, state, ohm in [
        ("insulation=1.2e6", "undervoltage", 1.2e6),
        ("insulation=100e3", "low", 100e3),
        ("imd-earth-lost", "earth-fault", None),
        ("imd-lost", "no-signal", None),
    ]:
        car.inject(f"{injection}@0")
        car.run(ms=600)
        assert car.snapshot().insulation_state == state
        assert car.snapshot().insulation_ohm == pytest.approx(ohm, abs=8e3)
    assert car.world.shutdown_opened_s is None


@pytest.mark.slow
def test_a_brusa_at_another_bit_rate_charges_and_is_told_to_stop():
    car = Car(EQUIPPED).standby()
    world = car.world
    commands_s = []
    world.can.taps.append(
        lambda frames: commands_s.extend(world.now_s for frame in frames if frame.id == 0x618)
    )
    car.charge().run(ms=1000)
    assert world.can.bitrate == 250_000
    assert world.current_a < -3
    assert car.snapshot().charge_phase == "constant-current"
    assert max(later - earlier for earlier, later in pairwise(commands_s)) < 0.15
    world.vehicle.request = Request.NONE
    car.run(ms=1000)
    assert (world.can.bitrate, world.charger.command.on) == (500_000, False)
    assert not car.snapshot().stale


@pytest.mark.parametrize("mishap", ["trip", "hang"])
@pytest.mark.slow
def test_a_plain_supply_is_enabled_only_while_the_image_charges(mishap):
    car = Car(PLAIN).standby()
    assert not car.board.outputs["charger_enable"]
    car.charge().run(ms=300)
    assert car.world.current_a == pytest.approx(-PLAIN.charger.current_a)
    assert car.snapshot().insulation_state == "starting"
    if mishap == "trip":
        car.inject("cell-voltage:7=2.0@0")
    else:
        car.board.hang()
    car.opens_after_s()
    assert not car.world.charger.command.on


def test_an_image_holds_nothing_of_the_devices_that_its_description_lacks():
    theirs = {"mapped_messages", "mapped_signals", "inverters", "insulation", "rose_at"}
    assert theirs <= {name.split(".")[0] for name in image_for(EQUIPPED).symbols}
    assert not theirs & {name.split(".")[0] for name in image_for(SMALL).symbols}


def test_spikes_from_the_inverter_do_not_spoil_an_ir155s_reading():
    car = Car(EQUIPPED, injections=["insulation=1.2e6@0"])
    car.world.imd.measuring_s = 0.1
    wire = car.controller.imd_wire
    car.run(ms=800)
    for _ in range(60):
        level = wire.high
        if wire.next_edge_s - car.board.now_s > 0.001:
            wire.set_level(not level)
            car.board.run(20e-6)
            wire.set_level(level)
        car.controller.run(0.013)
        assert car.snapshot().insulation_ohm == pytest.approx(1.2e6, rel=0.02)
