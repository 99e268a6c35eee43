"""Builds the search around the C core, for one pack, and runs it."""

import dataclasses
import re
import subprocess
from enum import Enum
from pathlib import Path
from typing import NamedTuple

import firmware_tiva
from bms.core.derive import settings_for
from bms.firmware.generated import generated_files
from bms.pack import changed, load_pack

HARNESS = Path(__file__).parent
FIRMWARE = Path(firmware_tiva.__file__).parent
COMPILER = "gcc"
# The core's ages stop growing after 23 days. Timed searches stop them here instead.
LONG_AGO_MS = 12_000

_SMALL = load_pack(str(HARNESS / "small.toml"))
# With relay control the core zeroes a current sensor over 64 scans, which multiplies the states.
_NO_SENSOR = changed(_SMALL, current={"sensor": "none"})
PACKS = {
    "relays": _NO_SENSOR,
    "no feedback": changed(_NO_SENSOR, relays={"feedback": False}),
    "no relay control": changed(_SMALL, relays={"control": False}),
    "relays and current sensor": _SMALL,
    "car": load_pack("car"),
}

SEARCH = ("search", "choices", "alphabet")
CONTROL = ("core", "relays")
DETECTORS = (
    "timers",
    "latest_readings",
    "protection",
    "taps",
    "end_taps",
    "diagnosis",
    "schedule",
    "current",
    "evidence",
)
LISTENER = ("can_listener", "can_signals", "can_device_watch", "can_insulation")


class Scope(Enum):
    """How much of the core is real."""

    CONTROL = "control"  # core.c, sequence.c and relays.c; the detectors may answer anything
    PROTECTION = "protection"  # also the detectors that trip
    WHOLE = "whole"


@dataclasses.dataclass(frozen=True)
class Program:
    """What is linked into one search."""

    pack: str  # a key of `PACKS`
    scope: Scope
    on_can: bool = False  # requests come as frames
    timed: bool = True  # with steps of a scan's length, which need `LONG_AGO_MS`


class Result(NamedTuple):
    states: int
    transitions: int
    depth: int
    reached: set[str]


class RuleBroken(AssertionError):
    """The monitor saw a rule broken. The message holds a shortest run that does it."""


def _write_tables(pack, timed, folder):
    """Generates the pack's headers and tables, as `bms firmware build` does."""
    files = generated_files(pack)
    if timed:
        _check_that_no_time_is_cut_short(pack, files["bms_config.h"])
        files["bms_config.h"], count = re.subn(
            r"(#define BMS_LONG_AGO_MS) .*", rf"\1 ({LONG_AGO_MS})", files["bms_config.h"]
        )
        assert count == 1
    for name, text in files.items():
        (folder / name).write_text(text, encoding="utf-8")


def _check_that_no_time_is_cut_short(pack, header):
    settings = settings_for(pack)
    times_ms = [
        settings.chain_timeout_ms,
        settings.overdue_ms,
        settings.sleep_after_ms,
        settings.settle_ms,
        pack.can.request_timeout_s * 1000,
    ]
    for name in ("DISCHARGED_AFTER", "LAMP_TEST", "SENSOR_START", "TAPERED_FOR"):
        times_ms.append(int(re.search(rf"BMS_{name}_MS \((\d+)\)", header)[1]))
    if settings.relays:
        times_ms += [settings.relays.slowest_ms, settings.relays.charger_slowest_ms]
    assert max(times_ms) < LONG_AGO_MS, f"an age would never reach {max(times_ms)} ms"


def _sources(program, core, tables):
    """The files whose variables make up a state."""
    harness = ["world", "monitor"]
    if program.scope is Scope.CONTROL:
        parts = [*CONTROL]
        harness += ["pack_free", "no_detectors", "no_averages"]
    elif program.scope is Scope.PROTECTION:
        parts = [*CONTROL, "sequence", *DETECTORS]
        harness += ["pack_measured", "no_averages"]
    else:
        parts = [path.stem for path in sorted(core.glob("*.c")) if '"parts.h"' in path.read_text()]
        harness += ["pack_measured"]
    generated = ["bms_config"]
    if program.on_can:
        parts += LISTENER
        harness += ["requests_can"]
        generated += ["bms_can", "bms_devices"]
    else:
        harness += ["requests_direct"]
    return [
        *(core / f"{name}.c" for name in parts),
        *(HARNESS / f"{name}.c" for name in harness),
        *(tables / f"{name}.c" for name in generated),
    ]


def build(program, folder, core=FIRMWARE / "core", optimisation="-O2"):
    """Compiles a search around the sources in `core`, and returns its path in `folder`."""
    pack = PACKS[program.pack]
    _write_tables(pack, program.timed, folder)
    flags = ["-std=c11", optimisation, "-Wall", "-Werror"]
    flags += [f"-DSCAN_MS={round(pack.chain.scan_s * 1000)}"]
    flags += [f"-I{path}" for path in (folder, core, FIRMWARE / "include", HARNESS)]
    objects = []
    for source in _sources(program, core, folder):
        objects.append(folder / f"{source.stem}.kept.o")  # snapshot.ld looks for this ending
        subprocess.run([COMPILER, *flags, "-c", source, "-o", objects[-1]], check=True)
    search = [HARNESS / f"{name}.c" for name in SEARCH]
    executable = folder / "search"
    script = f"-Wl,-T,{HARNESS / 'snapshot.ld'}"
    subprocess.run([COMPILER, *flags, *search, *objects, script, "-o", executable], check=True)
    return executable


def explore(executable, alphabet):
    """Runs a search to its fixed point. `alphabet` narrows inputs to some of their options."""
    arguments = [f"{name}={options.replace(' ', ',')}" for name, options in alphabet.items()]
    run = subprocess.run([executable, *arguments], capture_output=True, text=True)
    if run.returncode == 1:
        raise RuleBroken(run.stdout)
    assert run.returncode == 0, run.stderr
    lines = dict(line.split(" ", 1) for line in run.stdout.splitlines())
    return Result(
        states=int(lines["states"]),
        transitions=int(lines["transitions"]),
        depth=int(lines["depth"]),
        reached=set(lines["reached"].split()),
    )
