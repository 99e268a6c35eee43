import json
import os
import struct
import sys

import pytest

from bms.firmware.images import image_for
from bms.pack import load_pack
from bms.pack.hook import read_hook
from firmware_tiva import FlashError, Image, flash
from firmware_tiva.headers import SOURCES
from firmware_tiva.layout import Identity, application_in

needs_a_shell = pytest.mark.skipif(sys.platform == "win32", reason="the stand-in tools are scripts")


@pytest.fixture
def tool(tmp_path, monkeypatch):
    """Puts a stand-in for a flashing tool on the PATH. It keeps its arguments and the image."""
    folder = tmp_path / "tools"
    folder.mkdir()
    monkeypatch.setenv("PATH", str(folder))

    def install(name, status=0):
        (folder / name).write_text(
            f'#!/bin/sh\nPATH="{os.defpath}"\necho "$@" > "{folder}/arguments"\n'
            f'cp image.bin "{folder}"\necho Unable to find any ICDI devices\nexit {status}\n'
        )
        (folder / name).chmod(0o755)
        return folder

    return install


@pytest.mark.parametrize(
    "command",
    [
        "firmware build pack.toml -o build",
        "run pack.toml --fast --duration 0.1",
        "balance pack.toml --fast --duration 0.1",
        "discharge pack.toml --fast --current 1 --duration 0.1",
    ],
)
@pytest.mark.slow
def test_whatever_guards_cells_warns_of_a_rash_description(cli, tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    cli("init", "-o", "plain.toml", "--segments", 1, "--series", 14)
    text = (tmp_path / "plain.toml").read_text("utf-8")
    rash = text.replace("[limits]", "[limits]\npersistence_s = 2\novervoltage_v = 4.4")
    (tmp_path / "pack.toml").write_text(rash, "utf-8")
    said = cli(*command.split()).err
    assert "overvoltage_v lies beyond the cell's data sheet" in said
    assert "its deadline is 500 ms" in said


def test_build_writes_both_files_and_prints_what_they_take(cli, tmp_path):
    folder = tmp_path / "new" / "build"
    outcome = cli("firmware", "build", "-o", folder)
    image = Image.from_elf((folder / "bms.elf").read_bytes())
    assert outcome.status == 0
    assert image.binary == (folder / "bms.bin").read_bytes()
    assert f"{image.flash_bytes:,}" in outcome.out
    assert f"{image.ram_bytes:,}" in outcome.out
    again = json.loads(cli("firmware", "build", "-o", folder, "--json").out)
    assert again["flash_bytes"] == image.flash_bytes


def test_a_different_image_is_replaced_only_when_asked(cli, tmp_path):
    (tmp_path / "bms.bin").write_bytes(b"last year's")
    refused = cli("firmware", "build", "--bridge", "-o", tmp_path)
    assert (refused.status, (tmp_path / "bms.bin").read_bytes()) == (2, b"last year's")
    assert "--force" in refused.err
    assert cli("firmware", "build", "--bridge", "-o", tmp_path, "--force").status == 0
    assert "is a file" in cli("firmware", "build", "-o", tmp_path / "bms.bin").err


@needs_a_shell
@pytest.mark.parametrize(
    ("name", "words"), [("lm4flash", "-v image.bin"), ("openocd", "program image.bin verify")]
)
def test_flash_hands_the_image_to_the_tool_that_is_there(cli, tool, tmp_path, name, words):
    built = tmp_path / "odd [name] {$x}"
    cli("firmware", "build", "--bridge", "-o", built)
    folder = tool(name)
    assert cli("firmware", "flash", built).status == 0
    assert words in (folder / "arguments").read_text()
    assert (folder / "image.bin").read_bytes() == (built / "bms.bin").read_bytes()


@needs_a_shell
def test_a_missing_tool_or_board_is_a_hardware_error(cli, tool):
    missing = cli("firmware", "flash", "--bridge")
    assert (missing.status, "lm4flash or openocd" in missing.err) == (3, True)
    tool("lm4flash", status=1)
    failed = cli("firmware", "flash", "--bridge")
    assert (failed.status, "Unable to find any ICDI" in failed.err) == (3, True)


def test_flash_refuses_what_is_no_image_and_never_guesses_a_pack(cli, tmp_path):
    (tmp_path / "bms.bin").write_bytes(b"\x7fELF" + bytes(100))
    assert "not an image for the TM4C123" in cli("firmware", "flash", tmp_path).err
    assert cli("firmware", "flash", tmp_path / "absent.bin").status == 2
    assert cli("firmware", "flash").status == 2


@needs_a_shell
def test_flash_refuses_a_damaged_or_cut_off_file_before_it_touches_the_board(cli, tool, tmp_path):
    whole = image_for(load_pack("car")).binary
    folder = tool("lm4flash")
    spoilt = [whole[:size] for size in (20, 40, 300, len(whole) // 2, len(whole) - 1)]
    spoilt.append(whole + bytes(4))
    for at in (*range(0, 48, 2), *range(48, len(whole), 997), len(whole) - 1):
        spoilt.append(whole[:at] + bytes([whole[at] ^ 0x10]) + whole[at + 1 :])
    for binary in spoilt:
        (tmp_path / "bms.bin").write_bytes(binary)
        refused = cli("firmware", "flash", tmp_path)
        assert (refused.status, "bms.bin" in refused.err) == (2, True)
    with pytest.raises(FlashError, match="CRC is wrong"):
        flash(spoilt[-1])
    assert not (folder / "arguments").exists()


@needs_a_shell
def test_an_image_of_the_first_release_flashes_with_a_note(cli, tool, tmp_path):
    # Its vector table, which has zeros where the header is now.
    old = struct.pack("<4I", 0x2000_0800, 0x101, 0x121, 0x121).ljust(0x200, b"\0")
    (tmp_path / "bms.bin").write_bytes(old)
    folder = tool("lm4flash")
    flashed = cli("firmware", "flash", tmp_path)
    assert (flashed.status, (folder / "image.bin").read_bytes()) == (0, old)
    assert "has no CRC" in flashed.err
    assert "switch the relays' supply off first" in flashed.err


@pytest.mark.slow
def test_build_takes_a_hook_and_writes_the_wiring_table(cli, tmp_path):
    example = SOURCES / "examples/spread_alarm.c"
    built = json.loads(cli("firmware", "build", "-o", tmp_path, "--hook", example, "--json").out)
    application = application_in((tmp_path / "bms.bin").read_bytes())
    assert built["hook"] == Identity.of(application).hook == read_hook([example]).digest
    assert "| `lamp` | PA6 |" in (tmp_path / "bms-wiring.md").read_text("utf-8")


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("run car --fast", "needs --core firmware"),
        ("check car", "needs --core firmware"),
        ("firmware build --bridge -o out", "cannot be used with --bridge"),
        ("firmware flash out/bms.bin", "built already"),
        ("firmware update out/bms.bin --can hub", "built already"),
        ("firmware update --previous --can hub", "built already"),
        ("firmware info --can hub", "together with a pack"),
    ],
)
def test_a_hook_that_would_be_left_out_is_refused(cli, tmp_path, monkeypatch, command, message):
    monkeypatch.chdir(tmp_path)
    refused = cli(*command.split(), "--hook", SOURCES / "examples")
    assert refused.status == 2
    assert message in refused.err
