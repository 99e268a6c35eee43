"""A Python core that notes all it sees and says, so that the C core can be held to the same."""

import dataclasses
import shutil
import subprocess
from array import array
from bisect import bisect_right
from pathlib import Path

import firmware_tiva
from bms.core.core import Core
from bms.firmware.core_tables import core_header, core_source
from tests.shared_builds import built_once

SOURCES = Path(firmware_tiva.__file__).parent / "core"
# The C core proper: the files that share parts.h, and the report's accessors.
PARTS = [path.stem for path in sorted(SOURCES.glob("*.c")) if '"parts.h"' in path.read_text()]
PARTS.append("report")
SANITIZERS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
COMPILER = shutil.which("gcc")
NONE = -(2**31)
CIRCUIT_UNSENSED = 2


class Twin(Core):
    """Notes its inputs in `steps` and its outputs in `reports`, as the words of replay.c."""

    def __init__(self, settings, now_ms, latched=()):
        super().__init__(settings, now_ms, latched)
        self.settings = settings
        self.steps = array("i", [0, _signed(now_ms), len(latched)])
        for fault in latched:
            self.steps.extend(_fault_words(fault))
        self.reports = array("i")
        self.report_starts = []
        self._note_report()

    def step(self, now_ms, measured):
        self.steps.extend([1, _signed(now_ms), *_measurement_words(measured)])
        decisions = super().step(now_ms, measured)
        self._note_report()
        return decisions

    def _note_report(self):
        self.report_starts.append(len(self.reports))
        self.reports.extend(_report_words(self.report()))

    def assert_c_agrees(self):
        """Replays every step on the C core, which must give the very same reports."""
        header = core_header(self.settings)
        source = core_source(self.settings)
        run = subprocess.run(
            [_program(header, source)], input=self.steps.tobytes(), capture_output=True
        )
        assert run.returncode == 0, run.stderr.decode()
        if run.stdout != self.reports.tobytes():
            in_c = array("i", run.stdout)
            pairs = enumerate(zip(in_c, self.reports, strict=False))
            at = next((at for at, (c, python) in pairs if c != python), len(in_c))
            step = bisect_right(self.report_starts, at) - 1
            start = self.report_starts[step]
            raise AssertionError(
                f"step {step}, word {at - start}:\nC      {list(in_c[start : at + 9])}"
                f"\nPython {list(self.reports[start : at + 9])}"
            )


def _objects(header):
    """The folder with the C core compiled for this header."""

    def build(folder):
        (folder / "bms_config.h").write_text(header)
        sources = [SOURCES / f"{part}.c" for part in PARTS]
        _compile(folder, "-c", *sources, Path(__file__).with_name("replay.c"))

    return built_once(("twin", header), build)


def _program(header, source):
    objects = _objects(header)

    def build(folder):
        (folder / "bms_config.c").write_text(source)
        _compile(folder, f"-I{objects}", "bms_config.c", *objects.glob("*.o"), "-o", "replay")

    return built_once(("twin", header, source), build) / "replay"


def _compile(folder, *arguments):
    command = [COMPILER, "-std=c11", *SANITIZERS, "-I.", f"-I{SOURCES}", *arguments]
    subprocess.run(command, cwd=folder, check=True)


def _signed(word):
    return word - 2**32 if word >= 2**31 else word


def _known(values):
    """The values as C holds them, with `NONE` for None."""
    return [NONE if value is None else value for value in values]


def _measurement_words(measured):
    words = []
    for reading in measured.monitors:
        words.append(reading is not None)
        if reading:
            words += _reading_words(reading)
    inputs = measured.inputs
    words += [
        measured.current_ma,
        measured.current_failed,
        inputs.request,
        inputs.reset_pressed,
        CIRCUIT_UNSENSED if inputs.circuit_closed is None else inputs.circuit_closed,
        inputs.relays_closed,
        inputs.link_mv,
        inputs.charger,
        inputs.charger_ma,
        inputs.fault_line_low,
    ]
    return _known(words)


def _reading_words(reading):
    squeezed_mv = reading.squeezed_mv or []
    return [
        reading.die_dc,
        reading.module_mv,
        reading.reference_mv,
        reading.logic_supply_mv,
        reading.checked,
        reading.comparators_high,
        reading.comparators_low,
        reading.trouble,
        *reading.cells_uv,
        len(squeezed_mv),
        *squeezed_mv,
        len(reading.temperatures_dc),
        *reading.temperatures_dc,
    ]


def _fault_words(fault):
    freeze = [getattr(fault.freeze, field.name) for field in dataclasses.fields(fault.freeze)]
    return _known([fault.cause, fault.place, fault.value, _signed(fault.time_ms), *freeze])


def _report_words(report):
    decisions = report.decisions
    words = [
        _signed(report.time_ms),
        report.state,
        _signed(int(report.warnings) % 2**32),
        int(report.warnings) >> 32,
        *report.suspects,
        report.current_ma,
        report.balance_remaining_s,
        report.charge_complete,
        decisions.shutdown_closed,
        decisions.lamp,
        decisions.relays,
        decisions.chain_awake,
        decisions.check,
        decisions.mux_position,
        decisions.spared_monitors,
        *decisions.charger,
        *decisions.limits,
        *report.summary,
        len(report.faults),
        *decisions.pulse_limits,
        report.cells_trusted,
        decisions.fan,
    ]
    for bleed_mask, die_dc in zip(decisions.bleed_masks, report.die_dc, strict=True):
        words += [bleed_mask, die_dc]
    words += report.cells_uv
    words += report.temperatures_dc
    for fault in report.faults:
        words += _fault_words(fault)
    return _known(words)
