"""Updates over CAN of the real image, in the simulated world."""

import json
from contextlib import nullcontext
from functools import partial

import pytest

from bms.can import Frame, protocol
from bms.core.signals import Request
from bms.errors import HardwareError
from bms.firmware import update
from bms.firmware.loader_tables import loader_settings
from bms.firmware.storage import decode_stored
from bms.pack import changed, load_pack, with_hook
from bms.pack.template import render
from bms.runtime.rig import Rig
from firmware_tiva.build import installed_compilers
from firmware_tiva.headers import SOURCES
from tests.bms.firmware.car import Laptop
from tests.bms.firmware.garage import NEW, OLD, Garage, candidate
from tests.formats.test_eeprom import WORDS


@pytest.fixture
def garage():
    return Garage()


@pytest.fixture
def command(cli, monkeypatch):
    """Runs `bms firmware ...` with its bus joined to a simulated car, in that car's time."""
    find_controller = update.find_controller

    def run(rig, laptop, *arguments):
        sleep = getattr(rig.controller, "run", None) or sleep_by_scans(rig)
        laptop.receive()
        monkeypatch.setattr("bms.cli._firmware_update.open_bus", lambda *_: nullcontext(laptop))
        monkeypatch.setattr(update, "find_controller", partial(find_controller, sleep=sleep))
        return cli("firmware", *arguments, "--can", "hub")

    return run


def sleep_by_scans(rig):
    """The Python core runs only whole scans, so short sleeps add up until one is due."""
    wake_s = rig.world.now_s

    def sleep(seconds):
        nonlocal wake_s
        wake_s += seconds
        rig.run_until(lambda: rig.world.now_s >= wake_s)

    return sleep


def saved(pack, folder):
    path = folder / f"{pack.digest[:8]}.toml"
    path.write_text(render(pack.model_dump(mode="json", exclude_defaults=True)), "utf-8")
    return path


def test_an_update_and_the_way_back_keep_the_faults_and_the_charge(command, tmp_path):
    garage = Garage(soc=0.6)
    garage.board.eeprom.words[:] = WORDS
    garage.run(ms=1500)
    garage.hold_button()
    done = command(garage, garage.laptop, "update", saved(NEW, tmp_path))
    assert done.status == 0
    assert "limits.overvoltage_v: 4.19 -> 4.15" in done.out
    assert "The controller now runs a longer name (" in done.out
    garage.release_button()
    seen = garage.snapshot()
    assert (seen.info.name, seen.info.overvoltage_v, seen.warnings) == (NEW.name, 4.15, ())
    assert (seen.state, seen.faults[0].kind) == ("fault", "overvoltage")
    assert seen.soc_percent == pytest.approx(70, abs=3)
    assert decode_stored(garage.board.eeprom.words) == decode_stored(WORDS)

    garage.hold_button()
    back = command(garage, garage.laptop, "update", "--previous")
    assert back.status == 0
    assert "limits.overvoltage_v: 4.15 -> 4.19" in back.out
    assert "not set" not in back.out
    garage.release_button()
    assert garage.snapshot().firmware.crc == garage.board.image.crc
    assert (garage.snapshot().info.name, garage.state) == (OLD.name, "fault")
    assert (garage.world.circuit.edges, garage.board.crashes) == ([], [])
    garage.reset()
    assert garage.run_until(lambda: garage.state == "standby", most_s=2)


@pytest.mark.slow
def test_the_bleeding_stops_and_the_output_opens_before_the_loader_starts():
    garage = Garage(changed(OLD, balancing={"settle_s": 0}), soc=0.95)
    garage.world.cells.soc[0] = 0.7
    garage.world.cells.settle()
    garage.standby().hold_button()
    assert garage.run_until(lambda: garage.snapshot().balancing, most_s=10)
    client = garage.find().client
    assert not garage.shutdown_open
    client.enter_loader(wait_s=1)
    assert garage.shutdown_open
    assert not any(chip.awake for chip in garage.world.model.chips)
    garage.run(ms=500)
    assert "the controller is in its loader, with its outputs open" in garage.snapshot().warnings
    assert garage.run_until(lambda: not garage.shutdown_open, most_s=7)
    assert garage.operations == []


def test_without_a_hand_at_the_car_it_is_refused_and_the_guarding_goes_on(
    garage, command, tmp_path
):
    garage.standby()
    refused = command(garage, garage.laptop, "update", saved(NEW, tmp_path), "--wait", 1)
    assert (refused.status, "nobody holds the reset button" in refused.err) == (1, True)
    assert (garage.world.shutdown_opened_s, garage.operations) == (None, [])
    garage.inject("cell-voltage:7=4.35@0")
    assert garage.opens_after_s() < 0.5


@pytest.mark.parametrize("compiler", installed_compilers())
def test_it_waits_a_little_for_someone_to_reach_the_button(compiler):
    garage = Garage(compiler=compiler)
    client = garage.standby().find().client
    garage.inject("reset-button@0.5..5")
    client.enter_loader(wait_s=2)
    assert client.status().in_loader


def test_a_press_before_the_first_scan_of_a_broken_chain_counts():
    garage = Garage(injections=["link-cut:0@0", "reset-button@0.5..90"])
    client = garage.find().client
    client.enter_loader(wait_s=1)
    assert client.status().in_loader


def test_asking_all_through_a_start_does_not_get_past_the_button(garage):
    request = Frame(OLD.can.base_id + protocol.UPDATE_REQUEST_OFFSET, bytes([2, 0x10, 2]))
    for _ in range(160):
        garage.laptop.send([request])
        garage.controller.run(0.005)
    assert garage.board.resets == 0
    assert any(frame.data.startswith(bytes([3, 0x7F, 0x10, 0x22])) for frame in garage.frames)


def stuck_button(garage):
    garage.hold_button()
    garage.board.power_cycle()
    garage.standby()


def driving(garage):
    garage.drive().hold_button()


def welded(garage):
    garage.standby().inject("weld:positive@0")
    garage.hold_button()


@pytest.mark.parametrize(
    ("situation", "reason"),
    [(stuck_button, "down since the controller"), (driving, "driving"), (welded, "feedback")],
)
def test_the_button_alone_is_not_enough(garage, situation, reason):
    situation(garage)
    resets = garage.board.resets
    with pytest.raises(update.UpdateRefusedError, match=reason):
        garage.update()
    assert garage.board.resets == resets


@pytest.mark.slow
def test_with_a_teams_own_relays_the_shutdown_circuit_must_be_open():
    garage = Garage(changed(OLD, relays={"control": False, "feedback": False})).standby()
    garage.hold_button()
    with pytest.raises(update.UpdateRefusedError, match="shutdown circuit is closed"):
        garage.find().client.enter_loader(wait_s=1)
    garage.inject("sensor-open:3@0")
    garage.run(ms=1500)
    client = garage.find().client
    client.enter_loader(wait_s=1)
    assert client.status().in_loader


@pytest.mark.slow
def test_a_bms_that_cannot_see_the_circuit_refuses_while_current_flows():
    garage = Garage(OLD.model_copy(update={"relays": None})).standby()
    load = garage.inject("current=40@0")
    garage.hold_button()
    client = garage.find().client
    with pytest.raises(update.UpdateRefusedError, match="driving or charging"):
        client.enter_loader(wait_s=1)
    assert not garage.shutdown_open
    load.apply(garage.world, False)
    garage.run(ms=200)
    client.enter_loader(wait_s=1)
    assert client.status().in_loader


def test_a_button_that_is_still_held_after_the_loader_is_not_taken_for_stuck(garage):
    client = garage.standby().find().client
    garage.hold_button()
    client.enter_loader(wait_s=1)
    client.leave_loader()
    garage.run(ms=600)
    status = client.status()
    assert (status.in_loader, status.obstacle) == (False, None)


def test_a_button_that_is_stuck_stays_so_after_a_session_with_the_loader_alone(garage):
    garage.hold_button()
    garage.board.power_cycle()
    client = garage.find().client
    client.enter_loader(wait_s=1)
    client.leave_loader()
    garage.run(ms=600)
    assert "down since the controller" in client.status().obstacle


def test_a_press_resets_at_its_release_unless_an_update_was_asked_for(garage, command, tmp_path):
    garage.standby().trip()
    garage.run(ms=600)
    garage.hold_button()
    tried = command(garage, garage.laptop, "update", saved(NEW, tmp_path), "--dry-run")
    assert (tried.status, "It would start now" in tried.out) == (0, True)
    garage.release_button()
    assert (garage.state, garage.board.resets) == ("fault", 0)
    garage.hold_button()
    garage.run(ms=1000)
    assert garage.state == "fault"
    garage.release_button()
    assert garage.run_until(lambda: garage.state == "standby", most_s=1)


def test_no_service_disturbs_a_drive(garage):
    garage.drive().hold_button()
    request_id = OLD.can.base_id + protocol.UPDATE_REQUEST_OFFSET
    for service in range(256):
        for data in ([1, service], [2, service, 1], [2, service, 2], [4, service, 1, 2, 0]):
            garage.laptop.send([Frame(request_id, bytes(data))])
        garage.controller.run(0.005)
    assert (garage.state, garage.board.resets, garage.snapshot().warnings) == ("drive", 0, ())
    garage.world.vehicle.request = Request.NONE
    assert garage.find().runs(OLD)


@pytest.mark.parametrize(
    "change",
    [
        {"can": {"base_id": 0x200}},
        {"can": {"bitrate": 250_000}},
        {"pins": {"active_low": ["chain_wake"]}},
        {"pins": {"active_low": ["reset"]}},
        {"pins": {"lamp": "PB5"}},
        {"pins": {"can_rx": "PB4", "can_tx": "PB5"}},
        {"pins": {"spare_outputs": {"pump": "PB5"}}},
        {"fan": {}},
    ],
)
def test_what_the_loader_depends_on_is_in_its_settings(change):
    assert loader_settings(changed(OLD, **change)) != loader_settings(OLD) == loader_settings(NEW)


def test_the_default_settings_are_those_of_the_loaders_in_cars():
    assert loader_settings(load_pack("car")) == 0x2792687D


@pytest.mark.slow
def test_other_can_settings_need_usb_and_failing_rules_are_shown(garage, command, tmp_path):
    garage.standby().hold_button()
    moved = changed(OLD, can={"base_id": 0x200}, limits={"overvoltage_v": 4.4})
    refused = command(garage, garage.laptop, "update", saved(moved, tmp_path), "--json")
    assert (refused.status, garage.board.resets) == (1, 0)
    assert "can.base_id, which the loader depends on" in json.loads(refused.out)["refused"]
    assert "needs USB" in refused.err
    assert "fails:" in refused.err
    assert "overvoltage_v lies beyond the cell's data sheet" in refused.err
    assert "charger.link_capacitance_f is not given" in refused.err


def test_info_says_what_runs_and_warns_of_silicon_that_stores_nothing(garage, command, tmp_path):
    garage.board.system.revision = 6
    garage.standby()
    same = command(garage, garage.laptop, "info", saved(OLD, tmp_path), "--json")
    told = json.loads(same.out)
    assert (same.status, told["matches"], told["pack"]) == (0, True, OLD.name)
    assert (told["digest"], told["crc"]) == (OLD.digest, f"{garage.board.image.crc:08x}")
    other = command(garage, garage.laptop, "info", saved(NEW, tmp_path))
    assert (other.status, "is NOT the description" in other.out) == (1, True)
    assert "do not outlive an update" in other.err


def test_a_controller_without_a_loader_is_sent_to_usb(command, tmp_path):
    # A PC that supervises sends the frames of firmware 0.1, and answers no tester either.
    rig = Rig(OLD).standby()
    rig.controller.publish_details = True
    rig.frames = []
    rig.world.can.taps.append(rig.frames.extend)
    failed = command(rig, Laptop(rig), "update", saved(NEW, tmp_path))
    assert (failed.status, "one last flash over USB" in failed.err) == (3, True)
    told = json.loads(command(rig, Laptop(rig), "info", "--json").out)
    assert (told["has_loader"], told["digest"]) == (False, OLD.digest[:8])


def test_on_a_silent_bus_nothing_is_sent(garage):
    garage.laptop.send = None
    with pytest.raises(HardwareError, match="no BMS and no loader is heard"):
        update.find_controller(garage.laptop, 500_000, sleep=lambda _: None)


def test_with_both_descriptions_at_hand_every_difference_is_shown(garage):
    garage.standby().archive.keep(candidate(OLD))
    changes = {change.key: change.new for change in garage.plan().changes}
    assert changes == {"name": NEW.name, "limits.overvoltage_v": 4.15, "charger.cell_v": 4.1}
    with pytest.raises(update.UpdateRefusedError, match="holds no image that came before"):
        update.previous_image(garage.find(), garage.archive)


def test_a_damaged_file_is_refused_before_the_bus_is_opened(cli, garage, tmp_path):
    (tmp_path / "bms.bin").write_bytes(garage.board.image.binary[:-4])
    refused = cli("firmware", "update", tmp_path, "--can", "no-such-bus")
    assert (refused.status, "cut off" in refused.err) == (2, True)
    assert cli("firmware", "update", "--can", "no-such-bus").status == 2


@pytest.mark.slow
def test_a_board_with_other_pins_takes_a_hook_but_no_moved_output(command, tmp_path):
    pins = {"can_rx": "PA0", "can_tx": "PA1", "console_rx": "PB0", "console_tx": "PB1"}
    own = changed(OLD, pins=pins | {"reset": "PF4", "active_low": ["reset", "lamp"]})
    hook = SOURCES / "examples/spread_alarm.c"
    garage = Garage(own)
    garage.standby().hold_button()

    def run(*arguments):
        return command(garage, garage.laptop, *arguments)

    refused = run("update", saved(changed(own, pins={"shutdown": "PB5"}), tmp_path))
    assert (refused.status, garage.board.resets) == (1, 0)
    assert "changes pins, which the loader depends on" in refused.err
    path = saved(own, tmp_path)
    done = run("update", path, "--hook", hook)
    assert done.status == 0
    assert f"hook {with_hook(own, [hook]).hook.digest[:8]}" in done.out.splitlines()[-1]
    assert [run("info", path, *more).status for more in ([], ["--hook", hook])] == [1, 0]
    assert "removes your own C" in run("update", path, "--dry-run").out
