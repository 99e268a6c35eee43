"""Runs Frama-C's Eva on the firmware, and reads its alarms and its coverage."""

import csv
import os
import re
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from bms.firmware.generated import generated_files
from bms.pack import Pack
from firmware_tiva.headers import SOURCES

HERE = Path(__file__).parent
FOLDERS = ("include", "common", "core", "app", "update", "loader")
# Frama-C knows no ARM. These types have the Cortex-M4's sizes and byte order.
MACHINE = ("-c11", "-machdep=gcc_x86_32", "-enums=gcc-short-enums")
# Eva would otherwise take a function without a body to be harmless.
STRICT = ("-kernel-warn-key=annot:missing-spec=abort",)
QUIET = ("-eva-no-show-progress", "-eva-msg-key=-initial-state,-final-states")
LONGEST_RUN_S = 4 * 3600


@dataclass(frozen=True)
class Proof:
    harness: tuple[str, ...]  # files of this folder
    subject: tuple[str, ...]  # the firmware's files that are proved, and whose coverage counts
    options: tuple[str, ...]
    support: tuple[str, ...] = ()  # further files, of the firmware or generated
    defines: tuple[str, ...] = ()


class Alarm(NamedTuple):
    """Something that Eva could not prove."""

    function: str
    check: str


@dataclass(frozen=True)
class Result:
    alarms: dict[Alarm, str]  # with the file and line
    statements: int
    reached: int
    unreached_functions: list[str]


class PlantedBug(NamedTuple):
    file: str
    sound: str
    faulty: str


def analyse(proof: Proof, pack: Pack, folder: Path, bug: PlantedBug | None = None) -> Result:
    """Analyses a copy of the sources in `folder`, and leaves Eva's log there."""
    _lay_out(pack, folder)
    if bug:
        _plant(bug, folder)
    flags = [f"-I{name}" for name in (*FOLDERS, "generated")]
    flags += [f"-D{define}" for define in proof.defines]
    command = [
        "frama-c",
        *MACHINE,
        *STRICT,
        f"-cpp-extra-args={' '.join(flags)} -include harness/builtins.h",
        *_files_to_parse(proof),
        "-eva",
        *QUIET,
        *proof.options,
        "-then",
        "-report-csv=properties.csv",
        "-metrics",
        "-metrics-by-function",
        "-metrics-eva-cover",
    ]
    log_path = folder / "eva.log"
    with log_path.open("wb") as log_file:
        # Frama-C takes its working folder from PWD.
        run = subprocess.run(
            command,
            cwd=folder,
            env=os.environ | {"PWD": str(folder)},
            stdout=log_file,
            stderr=subprocess.STDOUT,
            timeout=LONGEST_RUN_S,
        )
    log = log_path.read_text(encoding="utf-8")
    if run.returncode != 0 or "No errors or warnings raised during the analysis" not in log:
        complaints = re.findall(r"^.*(?:rror|\[kernel.*Warning).*\n.*", log, re.MULTILINE)
        raise RuntimeError("\n".join([f"Frama-C did not finish; see {log_path}", *complaints]))
    return _result(proof, log, folder / "properties.csv")


def _lay_out(pack: Pack, folder: Path) -> None:
    for name in FOLDERS:
        shutil.copytree(SOURCES / name, folder / name)
    shutil.copytree(HERE, folder / "harness")
    (folder / "generated").mkdir()
    for name, text in generated_files(pack).items():
        (folder / "generated" / name).write_text(text, encoding="utf-8")


def _plant(bug: PlantedBug, folder: Path) -> None:
    path = folder / bug.file
    text = path.read_text(encoding="utf-8")
    if text.count(bug.sound) != 1:
        raise ValueError(f"{bug.file} must hold `{bug.sound}` exactly once, to plant a bug there")
    path.write_text(text.replace(bug.sound, bug.faulty), encoding="utf-8")


def _files_to_parse(proof: Proof) -> list[str]:
    """All of the proof's files but those that its harness includes."""
    harness_text = "".join((HERE / name).read_text(encoding="utf-8") for name in proof.harness)
    included = re.findall(r'#include "(\w+\.c)"', harness_text)
    others = [name for name in proof.subject + proof.support if Path(name).name not in included]
    return [f"harness/{name}" for name in proof.harness] + others


def _result(proof: Proof, log: str, properties: Path) -> Result:
    reached = {name: int(count) for name, count in re.findall(r"(\w+): (\d+) stmts out of", log)}
    sizes = {
        function: int(count)
        for file, function, count in re.findall(
            r"Stats for function <(\S+)/(\w+)>\s+=+\s+Sloc = (\d+)", log
        )
        if file in proof.subject
    }
    return Result(
        alarms=_alarms(properties, set(reached)),
        statements=sum(sizes.values()),
        reached=sum(reached.get(function, 0) for function in sizes),
        unreached_functions=[function for function in sizes if function not in reached],
    )


def _alarms(properties: Path, reached_functions: set[str]) -> dict[Alarm, str]:
    alarms = {}
    with properties.open(encoding="utf-8", newline="") as file:
        for row in csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE):
            proved = row["status"] in ("Valid", "Considered valid")
            # A dead assertion in a harness would mean that the call before it never returns.
            must_be_reached = row["directory"] == "harness" and row["function"] in reached_functions
            unused = row["status"] == "Dead" and not must_be_reached
            # A library function's precondition has a row of its own for each call.
            repeated = row["property kind"] == "precondition"
            if not (proved or unused or repeated):
                function = re.sub(r"_\d+$", "", row["function"])  # Frama-C numbers equal names
                alarms[Alarm(function, row["property"])] = f"{row['file']}:{row['line']}"
    return alarms
