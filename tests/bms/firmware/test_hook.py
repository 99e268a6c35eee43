"""A team's own C in the image: what it sees, what it can do, and what it cannot."""

import pytest

from bms.core.faults import WARNING_WORDS, Cause, Warn
from bms.errors import InputError
from bms.firmware.images import image_for
from bms.pack import changed, with_hook
from bms.pack.identifiers import reserved_identifiers
from firmware_tiva.build import installed_compilers
from firmware_tiva.headers import SOURCES
from firmware_tiva.layout import Identity
from tests.bms.firmware.car import SMALL, Car

EXAMPLE = SOURCES / "examples/spread_alarm.c"
PACK = changed(
    SMALL,
    inverter={"kind": "cascadia"},
    can={"base_id": 0x640},
    mappings=[{"preset": "orion"}],
    pins={
        "spare_outputs": {"pump": "PB5"},
        "spare_inputs": {"lid": "PF4"},
        "active_low": ["lid"],
    },
)
SENT, RESERVED, INVALID, BUSY = range(4)
ORDERS = {
    "look": "seen = *scan; cell = hook_cell_uv(argument); sensor = hook_temperature_dc(argument);"
    "result = seen.state | seen.first_fault << 8; amps = seen.current_ma / 1000;",
    "send": "result = hook_send(argument, false, data, 2);",
    "send extended": "result = hook_send(argument, true, data, 8);",
    "send long": "result = hook_send(0x300, false, data, argument);",
    "flood": "result = 0; for (int n = 0; n < 40; n++) result += !hook_send(1, false, data, 8);"
    "order = argument;",
    "pump": "hook_write_pin(HOOK_PIN_PUMP, argument); result = hook_read_pin(HOOK_PIN_LID);",
    "meddle": "hook_scan_t *own = (hook_scan_t *)scan; own->shutdown_closed = true;"
    "own->discharge_limit_ma = 999000; own->first_fault = HOOK_FAULT_NONE;"
    "for (int pin = -64; pin < 300; pin++) hook_write_pin(pin, true);",
    "dawdle": "for (volatile uint32_t n = 0; n < argument; n++) {}",
    "hang": "for (;;) {}",
    "crash": "*(volatile uint32_t *)(0x100 + argument) = 1;",
}
SOURCE = """
#include "team_hook.h"
volatile uint32_t order, argument, result, calls, cell, sensor, amps;
static hook_scan_t seen;
static const uint8_t data[9] = {1, 2, 3, 4, 5, 6, 7, 8};
void hook_on_scan(const hook_scan_t *scan) {
    const uint32_t now = order;
    order = 0;
    calls++;
    switch (now) { CASES }
}
"""


def number_of(order):
    return list(ORDERS).index(order) + 1


@pytest.fixture(scope="module")
def pack(tmp_path_factory):
    cases = "".join(f"case {number_of(name)}: {{ {code} }} break;" for name, code in ORDERS.items())
    path = tmp_path_factory.mktemp("hook") / "orders.c"
    path.write_text(SOURCE.replace("CASES", cases))
    return with_hook(PACK, [path])


def do(car, order, argument=0):
    car.board.poke("argument", argument)
    car.board.poke("order", number_of(order))
    car.run(ms=60)
    return car.board.peek("result")


def hooked(folder, source):
    (folder / "own.c").write_text(f'#include "team_hook.h"\n{source}')
    return with_hook(SMALL, [folder])


@pytest.mark.parametrize("compiler", installed_compilers())
@pytest.mark.slow
def test_the_example_reports_the_spread_and_sounds_its_buzzer(compiler):
    wired = changed(SMALL, pins={"spare_outputs": {"buzzer": "PB5"}})
    car = Car(with_hook(wired, [EXAMPLE]), compiler).standby()
    assert not car.board.outputs["buzzer"]
    highest_v = max(car.snapshot().cells_v)
    car.inject(f"cell-voltage:3={highest_v - 0.2}@0")
    car.frames.clear()
    car.run(ms=600)
    ours = [frame.data for frame in car.frames if frame.id == 0x300]
    assert 5 <= len(ours) <= 7
    assert int.from_bytes(ours[-1][:2], "little") == pytest.approx(200, abs=4)
    assert (ours[-1][2], car.board.outputs["buzzer"]) == (1, True)


def test_it_sees_each_scan_and_has_its_pins(pack):
    car = Car(pack).drive()
    car.world.set_load(30.5)
    car.run(ms=300)
    calls = car.board.peek("calls")
    car.run(ms=500)
    assert car.board.peek("calls") - calls in (10, 11)
    assert do(car, "look", 2) == 3
    seen = car.snapshot()
    assert car.board.peek("cell") / 1e6 == pytest.approx(seen.cells_v[1], abs=0.003)
    assert car.board.peek("sensor") / 10 == pytest.approx(seen.temperatures_c[1], abs=0.6)
    assert car.board.peek("amps") == pytest.approx(30, abs=1)
    for number in (0, pack.cell_count + 1):
        do(car, "look", number)
        assert (car.board.peek("cell"), car.board.peek("sensor")) == (2**31, 2**31)

    assert (do(car, "pump", True), car.board.outputs["pump"]) == (False, True)
    usual = car.board.read_input
    car.board.read_input = lambda name: False if name == "lid" else usual(name)
    assert (do(car, "pump", False), car.board.outputs["pump"]) == (True, False)


def test_it_sends_frames_but_none_of_anybody_else(pack):
    car = Car(pack).standby()
    assert [do(car, "send", each) for each in (0x63F, 0x660)] == [SENT, SENT]
    assert do(car, "send extended", 0x640) == SENT
    sent = [frame for frame in car.frames if frame.data.startswith(b"\1\2")]
    assert [(f.id, f.extended, len(f.data)) for f in sent] == [
        (0x63F, False, 2),
        (0x660, False, 2),
        (0x640, True, 8),
    ]
    car.frames.clear()
    request = 0x640
    update = 0x65E
    torque = 0x0C0
    limits = 0x202
    orion = 0x6B0
    for identifier in (request, update, 0x65F, torque, limits, orion):
        assert do(car, "send", identifier) == RESERVED
    for charger in (each.id for each in reserved_identifiers(pack) if each.extended):
        assert do(car, "send extended", charger) == RESERVED
    assert do(car, "send", 0x800 + request) == INVALID
    assert do(car, "send extended", 1 << 29) == INVALID
    assert [do(car, "send long", length) for length in (9, 258)] == [INVALID, INVALID]
    assert not [frame for frame in car.frames if frame.data.startswith(b"\1\2")]


def test_a_flood_of_frames_crowds_out_none_of_ours(pack):
    car = Car(pack).standby()

    def ours_in_a_second():
        car.frames.clear()
        car.run(ms=1000)
        return sum(frame.id != 1 for frame in car.frames)

    usual = ours_in_a_second()
    assert do(car, "flood", number_of("flood")) == 8
    assert ours_in_a_second() == pytest.approx(usual, rel=0.05)


def test_its_interface_closes_no_output_and_moves_no_limit(pack):
    car = Car(pack).standby()
    car.trip()
    raised = []
    usual = car.board.on_output
    car.board.on_output = lambda name, high: (raised.append(name), usual(name, high))
    do(car, "meddle")
    car.run(ms=200)
    seen = car.snapshot()
    assert raised == ["pump"]
    assert (seen.state, seen.shutdown_open, seen.discharge_limit_a) == ("fault", True, 0)


@pytest.mark.parametrize("order", ["hang", "crash"])
def test_a_hang_or_crash_opens_the_outputs_and_is_not_repeated_before_a_reset(pack, order):
    car = Car(pack).drive()
    car.board.poke("order", number_of(order))
    assert car.opens_after_s() < 0.35
    car.run(ms=1500)
    assert not car.world.circuit.connected
    assert car.first_fault.cause is Cause.CONTROLLER_RESET
    assert car.board.peek("calls") == 0
    car.reset()
    assert car.board.peek("calls") > 0


def test_one_that_is_too_slow_is_stopped_with_a_warning_and_the_car_drives_on(pack):
    car = Car(pack).drive()
    do(car, "pump", True)
    do(car, "dawdle", 5_000)
    assert car.board.outputs["pump"]
    do(car, "dawdle", 100_000)
    calls = car.board.peek("calls")
    car.run(ms=700)
    assert (car.board.peek("calls"), car.board.outputs["pump"]) == (calls, False)
    assert WARNING_WORDS[Warn.HOOK_STOPPED] in car.snapshot().warnings
    assert car.state == "drive"


def test_it_is_part_of_the_identity(pack):
    image = image_for(pack)
    assert Identity.of(image.application).hook == pack.hook.digest
    assert f"hook {pack.hook.digest[:8]}" in Car(pack).type(b"")
    plain = image_for(SMALL)
    assert Identity.of(plain.application).hook is None
    assert not [name for name in plain.symbols if name.startswith("hook_")]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("int idle;", "none of the files defines void hook_on_scan"),
        ('#include "hal.h"', "only team_hook.h is on offer"),
        ("void hook_on_scan(const hook_scan_t *scan) { oops }", "own.c:2"),
        (
            "void hal_set_outputs(bool, uint8_t, bool);"
            "void hook_on_scan(const hook_scan_t *scan) { hal_set_outputs(true, 7, false); }",
            "own.c uses 'hal_set_outputs', which is neither in team_hook.h nor",
        ),
        (
            "uint32_t data_start;"
            "void hook_on_scan(const hook_scan_t *scan) { data_start = scan->time_ms; }",
            "own.c defines 'data_start', a name of the firmware's",
        ),
        (
            "void hook_on_scan(const hook_scan_t *scan) { scan->discharge_limit_ma = 1; }",
            "read-only|const-qualified",
        ),
        (
            "void hook_on_scan(const hook_scan_t *scan) {"
            "volatile char big[3000]; big[scan->time_ms] = 0; big[1] = big[0]; }",
            "frame size",
        ),
    ],
)
def test_the_build_refuses(tmp_path, source, message):
    with pytest.raises(InputError, match=message):
        image_for(hooked(tmp_path, source))
