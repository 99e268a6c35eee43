"""The `bms` command. Each subcommand is a module with a typer `app`, imported only when used."""

import difflib
import gc
import importlib
import io
import os
import sys
from collections.abc import Sequence
from types import ModuleType

from bms.errors import HardwareError, InputError

COMMANDS = {
    "init": "Write a commented pack description.",
    "run": "Supervise a pack, real or simulated.",
    "probe": "Wake, address and read whatever chain is on a port.",
    "balance": "Balance a segment on the bench.",
    "calibrate": "Calibrate cell and AUX inputs.",
    "burn": "Burn the monitors' EEPROM (five times in a chip's life).",
    "faults": "List stored faults with their freeze frames.",
    "sim": "Serve a simulated chain to any serial program.",
    "frame": "Explain one frame of the monitor's protocol.",
    "monitor": "Watch the vehicle over CAN, or replay a log.",
    "hub": "Join programs on this computer in one CAN bus.",
    "dbc": "Write the CAN database.",
    "export": "Convert a log to CSV, Parquet or MDF4.",
    "report": "Make a page of plots from a log.",
    "check": "Check a pack against the competition rules.",
    "firmware": "Build or flash the TM4C123 image.",
    "cell": "Fit a cell model, or measure capacity from a log.",
    "soc": "Estimate state of charge along a log.",
    "discharge": "Run a discharge test with an electronic load.",
    "eis": "Measure, analyse and fit impedance.",
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    name, *rest = (sys.argv[1:] if arguments is None else arguments) or ["--help"]
    for stream in (sys.stdout, sys.stderr):
        # A pipe on Windows has a legacy code page, which lacks characters such as Ω.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    try:
        return _dispatch(name, rest, owns_process=arguments is None)
    except InputError as error:
        return _fail(error, 2)
    except HardwareError as error:
        return _fail(error, 3)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else error, 2)


def _dispatch(name: str, arguments: list[str], *, owns_process: bool) -> int:
    if name in ("--help", "-h"):
        print(_overview())
    elif name == "--version":
        print(importlib.import_module("importlib.metadata").version("formula-bms"))
    elif name not in COMMANDS:
        close = difflib.get_close_matches(name.lower(), COMMANDS, n=1)
        hint = f"did you mean '{close[0]}'?" if close else "see 'bms --help'"
        raise InputError(f"no command '{name}'; {hint}")
    else:
        load = _import_for_good if owns_process else importlib.import_module
        try:
            load(f"bms.cli.{name}").app(arguments, prog_name=f"bms {name}")
        except SystemExit as stop:
            return int(stop.code or 0)
    return 0


def _import_for_good(module: str) -> ModuleType:
    """Imports a module, and keeps the garbage collector away from all that is loaded so far.

    None of it is garbage, and looking through it would take a quarter of a short command's time.
    """
    gc.disable()
    try:
        return importlib.import_module(module)
    finally:
        gc.freeze()
        gc.enable()


def _overview() -> str:
    rows = "\n".join(f"  {name:<11}{summary}" for name, summary in COMMANDS.items())
    return (
        "Usage: bms COMMAND [OPTIONS]\n\n"
        "A battery management system for Formula Student, on bq76PL455A monitors.\n\n"
        f"Commands:\n{rows}\n\n"
        "Example: bms run car --scenario drive\n"
        "'bms COMMAND --help' explains one command."
    )


def _fail(cause: object, status: int) -> int:
    print(f"bms: {cause}", file=sys.stderr)
    return status
