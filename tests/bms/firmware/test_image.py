"""The image that is flashed, on the emulated board, in the simulated world."""

import pytest

from bms.can import protocol
from bms.core.budget import watchdog_s
from bms.core.faults import Cause
from bms.core.signals import Request
from bms.errors import HardwareError
from bms.firmware.readout import read_over_can, read_over_console
from bms.pack import changed, load_pack
from firmware_tiva.build import installed_compilers
from tests.bms.firmware.car import LARGEST, SMALL, Car, Laptop
from tests.bms.firmware.usb import EmulatedUsb


@pytest.fixture
def car():
    return Car()


@pytest.mark.parametrize("compiler", installed_compilers())
def test_the_car_boots_drives_and_trips_in_time_at_the_pin(compiler):
    car = Car(load_pack("car"), compiler).drive()
    car.world.set_load(60)
    car.run(ms=400)
    seen = car.snapshot()
    assert (seen.state, seen.simulated, seen.relays) == ("drive", True, ("negative", "positive"))
    assert seen.current_a == pytest.approx(60, abs=1.5)
    assert sum(seen.cells_v) == pytest.approx(car.world.pack_v, abs=1)
    assert seen.soc_percent == pytest.approx(100 * car.world.cells.soc.mean(), abs=5)
    car.inject("cell-voltage:137=4.3@0")
    assert car.opens_after_s() < 0.4
    car.run(ms=100)
    assert (car.first_fault.kind, car.first_fault.place) == ("overvoltage", 137)
    assert car.world.lamp and not car.board.outputs["relay_positive"]
    assert (car.board.crashes, car.board.chain.overruns, seen.link_errors) == ([], 0, 0)


def test_it_charges_and_stops_the_charger_when_it_trips(car):
    car.charge().run(ms=2000)
    assert car.world.charger.current_a > 1
    assert car.snapshot().current_a < -1
    car.trip()
    assert car.world.charger.current_a == 0


@pytest.mark.parametrize(
    "wiring",
    [
        {"current": {"input": "controller"}, "can": {"requests": "pins", "bitrate": 125_000}},
        {
            "current": {"sensor": "ivt-s"},
            "relays": {"link_sensor": "ivt-s"},
            "chain": {"baud": 125_000},
        },
        {"current": {"sensor": "lem-cab"}, "temperatures": {"per_monitor": 16, "mux_positions": 4}},
    ],
    ids=["hall-and-pins", "ivt-s", "lem-cab-and-multiplexers"],
)
@pytest.mark.slow
def test_it_drives_with_each_kind_of_wiring(wiring):
    car = Car(changed(SMALL, **wiring)).drive()
    car.world.set_load(40)
    car.run(ms=400)
    assert car.snapshot().current_a == pytest.approx(40, abs=1.5)
    assert None not in car.snapshot().temperatures_c
    car.inject("current-sensor-lost@0")
    assert car.opens_after_s() < 0.48


def test_the_longest_chain_starts_cold_within_its_memory_and_is_scanned_fifty_times_a_second():
    car = Car(LARGEST).standby()
    scans = car.controller.scans
    car.controller.run(1.0)
    assert car.controller.scans - scans == pytest.approx(50, abs=1)
    assert None not in car.snapshot().cells_v
    assert (car.board.resets, car.board.chain.overruns) == (0, 0)
    assert car.board.worst_stack_bytes < car.board.image.stack_bytes / 2
    assert len(car.board.image.application) <= 53 * 1024
    assert car.board.image.ram_bytes <= 20 * 1024
    assert car.board.busy_s < 0.25 * car.board.now_s


def test_without_a_chain_the_output_never_closes():
    car = Car(injections=["link-cut:0@0"])
    car.run(ms=3000)
    assert (car.world.circuit.edges, car.board.resets) == ([], 0)
    assert car.first_fault.kind == "link"


def test_booted_alone_on_the_bus_it_protects_and_speaks_once_it_is_heard(car):
    car.board.can.bus.acknowledges = False
    car.run(ms=1200)
    assert car.controller.scans == 0
    assert "CAN NOT ACKNOWLEDGED" in car.type(b"status\r")
    car.trip()
    car.run(ms=200)
    car.board.can.bus.acknowledges = True
    car.run(ms=500)
    status_id = SMALL.can.base_id + protocol.STATUS.offset
    closed = [
        protocol.STATUS.unpack(frame.data)[1] for frame in car.frames if frame.id == status_id
    ]
    assert len(closed) > 5 and not any(closed)


def test_it_rejoins_after_bus_off_and_does_not_restart_the_car(car):
    car.drive()
    car.board.can.bus.shorted = True
    car.run(ms=800)
    assert car.board.can.bus_offs > 1
    assert car.snapshot().stale and not car.world.circuit.connected
    car.board.can.bus.shorted = False
    car.run(ms=500)
    assert (car.snapshot().state, car.snapshot().stale) == ("standby", False)


def test_it_drives_on_through_the_reset_of_a_monitor(car):
    car.drive()
    car.inject("monitor-reset:1@0")
    car.run(ms=1000)
    assert (car.state, car.snapshot().monitor_resets) == ("drive", 1)
    assert car.world.shutdown_opened_s is None


def test_the_late_end_of_a_reply_is_never_taken_for_another_monitors(car):
    car.standby().inject("cell-voltage:7=3.5@0")
    uart = car.board.chain
    held = []
    deliver = uart.receive

    def cut_and_splice(data, start_s, baud):
        if len(data) > 100 and held:
            data = held.pop() + data
        elif len(data) > 100:  # a full sample of both monitors
            data, late = data[: len(data) // 2], data[len(data) // 2 :]
            held.append(late)
        deliver(data, start_s, baud)

    uart.receive = cut_and_splice
    car.run(ms=600)
    assert car.snapshot().cells_v[7 + 14 - 1] is None
    assert car.first_fault.kind == "link"


@pytest.mark.parametrize("mishap", ["hang", "stop_crystal"])
def test_a_hung_loop_or_a_dead_crystal_opens_the_output_and_latches(car, mishap):
    car.drive()
    getattr(car.board, mishap)()
    assert car.opens_after_s() <= 1.1 * watchdog_s(SMALL) < 0.3
    assert not any(car.board.outputs[f"relay_{name}"] for name in ("negative", "positive"))
    car.board.system.crystal_works = True
    car.run(ms=2000)
    assert car.shutdown_open
    assert car.first_fault.cause is Cause.CONTROLLER_RESET
    car.reset()
    assert car.run_until(lambda: car.state == "standby", most_s=1)


def test_a_crash_outlives_a_power_cut_that_follows_it_closely(car):
    car.drive().board.jump(0x10_0000)
    car.controller.run(0.15)  # most of which goes into checking the image
    car.board.power_cycle()
    car.run(ms=1500)
    assert car.shutdown_open and car.first_fault.cause is Cause.CONTROLLER_RESET


def glitch(car, pin, scans):
    """Makes the pin read the other way for this many scans."""
    read = car.board.read_input
    left = scans

    def read_with_noise(name):
        nonlocal left
        if name == pin and left:
            left -= 1
            return not read(name)
        return read(name)

    car.board.read_input = read_with_noise
    car.run(ms=600)
    assert not left


def test_noise_on_the_reset_wire_is_no_press(car):
    car.standby().trip()
    car.run(ms=600)
    glitch(car, "reset", scans=2)
    assert car.state == "fault"
    glitch(car, "reset", scans=3)
    assert car.state == "standby"


@pytest.mark.slow
def test_noise_on_the_drive_switch_neither_starts_nor_stops_the_car():
    car = Car(changed(SMALL, can={"requests": "pins"})).standby()
    closed = []
    car.world.can.taps.append(lambda _: closed.append(car.board.outputs["relay_negative"]))
    glitch(car, "drive_switch", scans=2)
    assert closed and not any(closed)
    car.drive()
    closed.clear()
    glitch(car, "drive_switch", scans=2)
    assert closed and all(closed)


def test_a_fault_outlives_the_supply(car):
    car.standby().trip()
    car.board.power_cycle()
    car.run(ms=1000)
    assert car.shutdown_open
    assert (car.first_fault.kind, car.first_fault.place) == ("overvoltage", 7)
    assert car.first_fault.value == pytest.approx(4.35, abs=0.005)


def test_power_loss_while_the_fault_is_written_leaves_it_latched(car):
    car.standby()
    injection = car.inject("cell-voltage:7=4.35@0")
    while not car.board.eeprom.is_writing and car.board.now_s < 3:
        car.controller.run(0.0002)
    car.board.eeprom.recovery_s = 6.4
    car.board.power_cycle()
    injection.apply(car.world, False)
    car.run(ms=7500)
    assert car.shutdown_open and car.board.resets == 1
    assert [fault.cause for fault in car.snapshot().faults] == [Cause.STATE_LOST]


@pytest.mark.slow
def test_the_charge_is_remembered_from_the_end_of_a_drive():
    """On a flat curve, where the voltage could not tell."""
    car = Car(changed(SMALL, cell={"preset": "a123-26650m1b"}), soc=0.5).drive()
    car.world.set_load(90)
    car.run(ms=6000)
    car.world.set_load(0)
    car.world.vehicle.request = Request.NONE
    car.run(ms=600)
    percent = car.snapshot().soc_percent

    def percent_after_restart():
        car.board.power_cycle()
        car.run(ms=1000)
        return car.snapshot().soc_percent

    remembered = percent_after_restart()
    car.board.eeprom.words[:] = [0xFFFF_FFFF] * 512
    assert abs(remembered - percent) < 3  # the filter goes on correcting
    assert abs(percent_after_restart() - percent) > 20


def test_it_keeps_time_across_the_wrap_of_both_clocks(car):
    while not car.board.system.on_pll:  # until the application has set up its variables
        car.controller.run(0.001)
    car.board.poke("uptime_ms", 2**32 - 1150)
    car.board.poke("uptime_us", 2**32 - 1_150_000)
    car.standby().run_until(lambda: car.board.now_s > 1.05)
    car.inject("cell-voltage:7=4.3@0")
    assert 0.1 < car.opens_after_s() < 0.4
    assert car.board.peek("uptime_ms") < 1000


def test_the_console_shows_every_value_and_marks_what_is_not_fresh(car):
    car.standby()
    text = car.type(b"WATCH\r\n", ms=1400)
    assert text.count("state standby") == 2
    shown = [float(v) for line in text.splitlines() if "  cell " in line for v in line.split()[2:]]
    assert shown[:28] == pytest.approx(car.snapshot().cells_v, abs=0.003)
    assert car.type(b"q").endswith("> ")
    car.inject("link-cut:1@0")
    car.run(ms=500)
    assert "monitor 1: silent\r\n  cell 15: --" in car.type(b"cells\r")
    assert "link, monitor 1" in car.type(b"faults\r")
    assert "No such command" in car.type(b"reset\r")


def test_stored_faults_read_the_same_over_can_and_the_console(car):
    car.standby().trip()
    car.run(ms=500)
    car.reset()
    car.standby().inject("temperature:3=70@0")
    car.opens_after_s()
    car.type(b"watch\r")
    usb = EmulatedUsb(car.board, car.controller.run)
    stored = read_over_console(usb)
    assert [
        (trip.latched, trip.faults[0].cause, trip.faults[0].place) for trip in stored.trips
    ] == [
        (True, Cause.CELL_HOT, 3),
        (False, Cause.CELL_HIGH, 7),
    ]
    assert read_over_can(Laptop(car), car.controller.run) == stored


def test_reading_stored_faults_from_a_silent_controller_names_the_step(car):
    car.standby().board.can.bus.shorted = True
    car.frames.clear()
    with pytest.raises(HardwareError, match="no BMS is on the bus"):
        read_over_can(Laptop(car), lambda _: None)
    usb = EmulatedUsb(car.board, car.board.run)
    usb.plugged_in = False
    usb.read = lambda *_: b""
    with pytest.raises(HardwareError, match="got 0 of 384 words"):
        read_over_console(usb)
