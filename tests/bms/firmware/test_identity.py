"""The image says what it is, checks itself, and tells of every restart."""

import json
import re

import pytest

from bms.can import Decoder
from bms.core.faults import Cause
from bms.core.signals import Request
from bms.pack import changed
from bms.snapshot.firmware import StartCause
from firmware_tiva.headers import SOURCES
from firmware_tiva.image import VERSION
from tests.bms.firmware.car import SMALL, Car


def test_the_causes_have_the_same_numbers_in_c():
    header = (SOURCES / "include/hal.h").read_text("utf-8")
    assert re.findall(r"HAL_START_(?:AFTER_)?(\w+),", header) == [each.name for each in StartCause]


def test_can_and_the_console_give_the_version_and_the_crc():
    car = Car()
    greeting = car.type(b"")
    seen = car.standby().snapshot()
    assert (seen.firmware.version, seen.firmware.crc) == (VERSION, car.board.image.crc)
    assert seen.warnings == ()
    assert seen.firmware.title in greeting
    assert seen.firmware.title in car.type(b"status\r")


def test_a_dip_of_the_supply_on_the_track_is_reported_and_restarts_nothing(cli, tmp_path):
    car = Car()
    log = tmp_path / "run.log"
    lines = []
    car.world.can.taps.append(
        lambda frames: lines.extend(
            f"({car.world.now_s:.6f}) can0 {frame.id:03X}#{frame.data.hex()}\n" for frame in frames
        )
    )
    car.drive().board.dip_supply()
    assert "last start: supply-dip, restarts since power-on: 1" in car.type(b"", ms=1500)
    seen = car.snapshot()
    assert (seen.state, seen.relays, seen.faults) == ("standby", (), ())
    assert "the controller restarted after a dip of its supply" in seen.warnings

    log.write_text("".join(lines))
    shown = json.loads(cli("monitor", "--log", log, "--json").out)
    assert shown["firmware"] == seen.to_json()["firmware"]
    assert "the controller restarted after a dip of its supply" in shown["warnings"]
    assert seen.firmware.title in cli("monitor", "--log", log, "--speed", 1000).out


def test_a_loss_of_the_supply_is_reported_by_whoever_was_listening():
    car = Car().standby()
    car.run(ms=500)
    car.board.power_cycle()
    car.frames.clear()
    car.run(ms=1000)
    assert car.snapshot().warnings == ("the controller restarted after losing its supply",)
    newcomer = Decoder()
    for frame in car.frames:
        newcomer.feed(0, frame)
    assert newcomer.snapshot(0).warnings == ()


def test_a_bit_that_flips_while_driving_opens_the_outputs_within_seconds():
    car = Car().drive()
    help_text = car.board.image.binary.index(b"the pack at a glance")
    car.board.flip_flash_bit(help_text)
    assert car.run_until(lambda: car.shutdown_open, most_s=4)
    car.run(ms=1500)
    assert not any(car.board.outputs[name] for name in ("shutdown", "relay_negative"))
    car.board.flip_flash_bit(help_text)
    assert "the controller is in its loader, with its outputs open" in car.snapshot().warnings
    car.board.pull_reset_pin()
    car.run(ms=1500)
    assert car.first_fault.cause is Cause.CONTROLLER_RESET


@pytest.mark.parametrize(("active_low", "sleeps"), [([], False), (["chain_wake"], True)])
@pytest.mark.slow
def test_an_evaluation_module_sleeps_and_wakes_only_with_the_right_polarity(active_low, sleeps):
    pack = changed(SMALL, pins={"active_low": active_low}, limits={"sleep_on_request": True})
    car = Car(pack, wake_inverted=True).standby()
    car.world.vehicle.request = Request.SLEEP
    car.run(ms=500)
    assert car.state == "sleep"
    assert car.world.model.chips[0].awake != sleeps
    car.world.vehicle.request = Request.NONE
    assert car.run_until(lambda: car.state == "standby", most_s=2)
