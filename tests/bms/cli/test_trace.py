"""`--trace`, and `bms frame` on its file."""

import importlib
import inspect
import json
from pathlib import Path

import pytest

from bms.cli import COMMANDS
from bms.pack import load_pack
from bms.sim import World
from bq76pl455 import registers as reg
from bq76pl455.model import self_tests
from tests.bq76pl455.usb_port import plug_in

RELEASED = Path(__file__).parents[2] / "formats" / "trace.txt"


@pytest.fixture
def world(monkeypatch):
    world = World(load_pack("bench"))
    plug_in(monkeypatch, world.model)
    return world


@pytest.fixture
def path(tmp_path):
    return tmp_path / "trace.txt"


def differences(cli, path):
    return json.loads(cli("frame", path, "--replay", "--json").out)["differences"]


def test_every_command_with_a_port_can_trace_it():
    with_port = []
    for name in COMMANDS.keys() - {"hub"}:  # whose port is a TCP number
        for command in importlib.import_module(f"bms.cli.{name}").app.registered_commands:
            if "port" in inspect.signature(command.callback).parameters:
                with_port.append(name)
                source = inspect.getsource(command.callback)
                assert "start_trace(context, trace, port)" in source or "@with_equipment" in source
    assert len(with_port) >= 9


@pytest.mark.parametrize("command", [["discharge"], ["eis", "measure"]])
def test_a_bench_test_traces_only_a_port(cli, path, command):
    outcome = cli(*command, "bench", "--trace", path)
    assert outcome.status == 2
    assert "--trace needs --port" in outcome.err


def test_a_trace_is_explained_frame_by_frame(cli, world, path):
    assert cli("probe", "--port", "COM5", "--trace", path).status == 0
    outcome = cli("frame", path)
    assert outcome.status == 0
    for words in ("Wake-up pulse", "Break of 469 µs", "SOFT_RESET", "< No reply", "cell 14 = "):
        assert words in outcome.out
    entries = json.loads(cli("frame", "--trace", path, "--json").out)["entries"]
    answers = [entry["explanation"] for entry in entries if entry["direction"] == "response"]
    assert any(a[0].startswith("Monitor 1, within 1") and "TEST_CSUM = 0596" in a for a in answers)


def test_a_whole_qualification_of_a_salvaged_board_replays_without_a_difference(cli, world, path):
    reg.VSOFFSET.store(world.model.chips[1].eeprom, 90)
    reg.EE_BURN.store(world.model.chips[0].eeprom, 1)
    cli("probe", "--port", "COM5", "--qualify", "--trace", path)
    assert differences(cli, path) == []


def test_chips_that_differ_from_the_model_are_listed(cli, world, path, monkeypatch):
    world.harness.inputs.sense_ohm = 200
    with monkeypatch.context() as altered:
        altered.setitem(self_tests._RESULTS, ("CKSUM_TEST_RUN", 2), (reg.TEST_CSUM, 0x0779, 0))
        cli("probe", "--port", "COM5", "--qualify", "--trace", path)
    found = {d["what"]: (d["recorded"], d["modelled"]) for d in differences(cli, path)}
    assert found["TEST_CSUM of monitor 1"] == ("0779", "0778")
    recorded, modelled = found["the squeeze shift of monitor 0, cell 5"]
    assert int(recorded.split()[0]) == pytest.approx(1.93 * int(modelled.split()[0]), abs=5)
    outcome = cli("frame", path, "--replay", "--sense-ohm", 200)
    assert outcome.status == 1 and "squeeze shift" not in outcome.out


def test_corrupt_replies_are_marked_and_differ(cli, world, path):
    world.model.noise = 0.002
    cli("probe", "--port", "COM5", "--trace", path)
    outcome = cli("frame", path)
    assert outcome.status == 1 and "CORRUPT: bad CRC" in outcome.out
    assert "who answers" in {difference["what"] for difference in differences(cli, path)}


def test_a_command_that_fails_leaves_its_trace(cli, world, path):
    world.model.cut_at = 0
    assert cli("burn", "bench", "--port", "COM5", "--trace", path).status == 3
    assert "No reply" in cli("frame", path).out


def test_a_trace_needs_a_port_and_overwrites_nothing(cli, world, path):
    assert "--trace needs --port" in cli("burn", "--trace", path).err and not path.exists()
    path.write_text("mine")
    assert cli("probe", "--port", "COM5", "--trace", path).status == 2
    assert path.read_text() == "mine"


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("\n", "\r\n\r\n").lower().encode(),
        lambda text: f"Our board does this:\n{text}9.9 rx 0".encode(),
    ],
)
def test_a_trace_reads_the_same_however_it_was_passed_on(cli, path, change):
    path.write_bytes(change(RELEASED.read_text("utf-8")))
    assert cli("frame", path).out.lower() == cli("frame", RELEASED).out.lower()


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ("hello\n", "not a trace"),
        ("# bq76pl455 trace, format 2\n", "line 1: format '2' is not known"),
        ("# bq76pl455 trace, format 1\n0.1 tx F\n", "line 2: the bytes"),
        ("# bq76pl455 trace, format 1\nnan tx F0\n", "line 2: 'nan' is not a time"),
        ("# bq76pl455 trace, format 1\n0 baud 0\n", "line 2: 'baud' needs a number"),
        ("# bq76pl455 trace, format 1\n0 send F0\n", "line 2: 'send' is none of"),
        ("# bq76pl455 trace, format 1\n2 wake\n1 wake\n", "line 3: the time runs backwards"),
    ],
)
def test_a_damaged_trace_names_its_line(cli, path, lines, cause):
    path.write_text(lines)
    outcome = cli("frame", path)
    assert outcome.status == 2 and cause in outcome.err
