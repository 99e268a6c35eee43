"""The image with 256 cells: memory, scan rate and processor load. And the emulator's speed.

Cycles are counted as firmware_tiva/emulator/cycles.py states, at 80 MHz.
"""

import time
from functools import partial

from benchmarks.figures import report
from benchmarks.scan_watch import ScanWatch, bleed_all_but, bleeding_at_once
from bms.core.timing import scan_timing
from bms.firmware.emulated import EmulatedController
from bms.pack import Pack, changed, load_pack
from bms.runtime.rig import Rig
from firmware_tiva.build import installed_compilers
from firmware_tiva.image_header import checked_program

_KIB = 1024
_MEASURED_S = 2.0
# Long enough for the jobs that run once a second to meet in one scan.
_LONG_RUN_S = 60.0
_TOO_SHORT_SCAN_S = 0.018


def largest_pack() -> Pack:
    """256 cells on sixteen monitors, scanned fifty times a second."""
    return changed(
        load_pack("car"),
        layout={"segments": 8, "series": 32, "monitors": [16, 16]},
        chain={"scan_s": 0.02},
        relays={"link_full_scale_v": 1200},
    )


def equipped_pack() -> Pack:
    """The largest pack with a DHAB, two Cascadias, Orion's frames, a Brusa, an IR155 and a fan."""
    return changed(
        largest_pack(),
        current={"sensor": "dhab", "input": "controller"},
        inverter={"kind": "cascadia", "offsets": [0xA0, 0xD0]},
        can={"base_id": 0x640},
        mappings=[{"preset": "orion"}],
        charger={"kind": "brusa-nlg5"},
        imd={"kind": "ir155-3204"},
        fan={},
    )


def main() -> None:
    largest = largest_pack()
    for compiler in installed_compilers():
        _measure_image("256 cells", largest, compiler)
        _measure_image("fully equipped", equipped_pack(), compiler)
        _measure_while_bleeding(bleeding_at_once(largest), compiler)
    _measure_emulator()


def _measure_image(title: str, pack: Pack, compiler: str) -> None:
    rig = Rig(pack, scenario="drive", python=partial(EmulatedController, pack, compiler=compiler))
    controller = rig.controller
    assert isinstance(controller, EmulatedController)
    board = controller.board
    name = f"{title}, {compiler}"
    loader = checked_program(board.image.binary)
    report(f"{name}: loader", len(loader) / _KIB, "KiB", at_most=8)
    report(f"{name}: application", len(board.image.application) / _KIB, "KiB", at_most=48)
    report(f"{name}: RAM, with the reserved stack", board.image.ram_bytes / _KIB, "KiB", at_most=20)

    rig.run_until(lambda: rig.world.current_a > 0)
    _measure_scans(rig, f"{name}, driving")
    board.console.receive(b"watch\r", board.now_s, 115_200)
    _measure_scans(rig, f"{name}, driving with the console in use")

    for injection in (
        "link-noise=0.001@0",
        "monitor-reset:9@0",
        "open-wire:40@0.3",
        "current=900@0.3",
    ):
        rig.inject(injection)
    controller.run(1)
    board.console.receive(b"\rfaults\r", board.now_s, 115_200)
    controller.run(0.5)
    report(
        f"{name}: worst stack", board.worst_stack_bytes, "bytes", at_most=board.image.stack_bytes
    )
    report(f"{name}: bytes lost by the chain's UART", board.chain.overruns, "", at_most=0)


def _measure_while_bleeding(pack: Pack, compiler: str) -> None:
    """Measures the longest scans: each monitor is told its cells, and the inputs settle."""
    other_cell_on_each_monitor = [17 * address for address in range(16)]
    for low_cells, seconds in (([0], _MEASURED_S), (other_cell_on_each_monitor, _LONG_RUN_S)):
        name = f"256 cells, {compiler}, {256 - len(low_cells)} of them bleeding"
        rig = _bleeding_rig(pack, compiler, low_cells)
        duties = _measure_scans(rig, name, seconds).bleed_duties
        report(f"{name}: least share of the time that a monitor bleeds", 100 * duties.min(), "%")
        report(
            f"{name}: greatest share",
            100 * duties.max(),
            "%",
            at_most=100 * scan_timing(pack).bleed_duty,  # on which the power cap rests
        )
    # Asked for more than it can do, it scans without a pause, which shows what a scan takes.
    hurried = changed(pack, chain={"scan_s": _TOO_SHORT_SCAN_S})
    watch = ScanWatch(_bleeding_rig(hurried, compiler, other_cell_on_each_monitor), _MEASURED_S)
    spare_ms = 1000 * pack.chain.scan_s - watch.mean_period_ms
    report(f"256 cells, {compiler}, bleeding: time to spare in a scan", spare_ms, "ms")


def _bleeding_rig(pack: Pack, compiler: str, low_cells: list[int]) -> Rig:
    rig = Rig(pack, python=partial(EmulatedController, pack, compiler=compiler))
    bleed_all_but(rig, low_cells)
    return rig


def _measure_scans(rig: Rig, name: str, seconds: float = _MEASURED_S) -> ScanWatch:
    assert isinstance(rig.controller, EmulatedController)
    board = rig.controller.board
    busy_before_s = board.busy_s
    began_s = board.now_s
    watch = ScanWatch(rig, seconds)
    load = (board.busy_s - busy_before_s) / (board.now_s - began_s)
    report(f"{name}: mean scan period", round(watch.mean_period_ms, 2), "ms", at_most=20)
    report(f"{name}: longest gap between scans", max(watch.gaps_ms), "ms")
    report(f"{name}: processor", 100 * load, "%", at_most=25)
    return watch


def _measure_emulator() -> None:
    rig = Rig(load_pack("car"), "firmware", scenario="drive")
    began_s = time.process_time()
    rig.run(ms=20_000)
    speed = rig.world.now_s / (time.process_time() - began_s)
    report("emulated car, driving", speed, "x real time", at_least=0.2)


if __name__ == "__main__":
    main()
