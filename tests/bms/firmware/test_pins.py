"""The image on other pins than the usual ones, in a car that is wired for them or is not."""

import pytest

from bms.pack import changed
from bms.runtime.rig import RigError
from firmware_tiva.emulator import Violation
from firmware_tiva.pin_map import PINS
from tests.bms.firmware.car import SMALL, Car

OWN_BOARD = changed(
    SMALL,
    current={"input": "controller"},
    can={"requests": "pins"},
    chain={"fault_line": True},
    pins={
        "shutdown": "PD6",
        "relay_negative": "PF1",
        "relay_positive": "PC4",
        "relay_precharge": "PB3",
        "lamp": "PB5",
        "circuit_closed": "PF2",
        "feedback_negative": "PE5",
        "feedback_positive": "PA2",
        "feedback_precharge": "PA3",
        "reset": "PF4",
        "drive_switch": "PA4",
        "charge_switch": "PA5",
        "simulated": "PA6",
        "chain_rx": "PE0",
        "chain_tx": "PE1",
        "chain_wake": "PA7",
        "chain_fault_n": "PB2",
        "can_rx": "PA0",
        "can_tx": "PA1",
        "hall": "PB4",
        "link": "PD0",
        "console_rx": "PC6",
        "console_tx": "PC7",
        "red_led": "none",
        "green_led": "PE3",
        "active_low": [
            "lamp",
            "circuit_closed",
            "feedback_negative",
            "feedback_positive",
            "reset",
            "drive_switch",
            "simulated",
            "chain_wake",
            "chain_fault_n",
        ],
    },
)


@pytest.mark.slow
def test_a_board_with_every_signal_elsewhere_drives_trips_and_resets():
    car = Car(OWN_BOARD).drive()
    assert all(pin.label != PINS[name].label for name, pin in car.board.pins.items())
    car.world.set_load(40)
    assert "drive" in car.type(b"status\r", ms=2000)
    seen = car.snapshot()
    assert seen.simulated
    assert seen.current_a == pytest.approx(40, abs=2)
    assert (car.world.lamp, car.board.outputs["lamp"]) == (False, True)
    assert car.board.chain.overruns == 0
    car.trip()
    assert (car.world.lamp, car.board.outputs["lamp"]) == (True, False)
    assert not car.world.circuit.connected
    car.run(ms=500)
    car.reset()
    assert car.run_until(lambda: car.state == "standby", most_s=2)


@pytest.mark.slow
def test_a_board_without_the_pins_that_it_has_no_use_for_runs():
    unused = ("relay_negative", "relay_positive", "relay_precharge", "circuit_closed", "hall")
    unused += ("feedback_negative", "feedback_positive", "feedback_precharge", "link")
    unused += ("drive_switch", "charge_switch", "chain_wake", "chain_fault_n", "green_led")
    car = Car(changed(SMALL, relays=None, pins=dict.fromkeys(unused, "none"))).standby()
    assert set(car.board.outputs) == {"shutdown", "lamp", "red_led"}
    car.trip()
    assert car.first_fault.kind == "overvoltage"


def test_an_image_that_drives_a_pin_which_the_car_has_not_wired_so_is_stopped():
    car = Car(SMALL, wired_as=changed(SMALL, pins={"lamp": "PB5"}))
    with pytest.raises(Violation, match="PA6 is driven"):
        car.run(ms=100)


def test_an_image_that_talks_on_other_pins_of_the_same_uart_hears_no_chain():
    car = Car(SMALL, wired_as=changed(SMALL, pins={"chain_rx": "PB0"}))
    with pytest.raises(RigError, match="in fault"):
        car.standby()
    assert car.first_fault.kind == "link"
    assert car.shutdown_open


def test_feedback_of_the_wrong_polarity_never_lets_the_car_drive():
    car = Car(SMALL, wired_as=changed(SMALL, pins={"active_low": ["feedback_positive"]}))
    with pytest.raises(RigError):
        car.drive()
    assert car.first_fault.kind == "weld"
