"""Whether the monitors and their wires can be believed."""

from dataclasses import dataclass, field
from typing import NamedTuple

from bms.core import taps
from bms.core.end_taps import EndTap, EndVerdict, InnerCells
from bms.core.faults import Cause
from bms.core.integers import has_bit, lowest_bit
from bms.core.latest_readings import LatestReadings
from bms.core.settings import Board, Settings, Window
from bms.core.signals import Check, MonitorReading, Trouble
from bms.core.timers import Timers

# Real chips were recorded from 4.45 to 4.48 V, so the data sheet's few millivolts would trip.
REFERENCE_MV = Window(4_400, 4_600)
LOGIC_SUPPLY_MV = Window(1_650, 1_950)
MODULE_TOLERANCE_MV = 1_000
DIE_TRIP_DC = 1_000
UNCHECKED_SCANS = 20
ALL_CHECKS = (1 << len(Check)) - 1

_TROUBLE_CAUSES = (
    (Trouble.SELF_TEST, Cause.SELF_TEST),
    (Trouble.CHIP_FAULT, Cause.CHIP_FAULT),
    (Trouble.CONFIGURATION, Cause.CONFIGURATION),
    (Trouble.OUTPUT_DROPPED, Cause.OUTPUT_DROPPED),
)
# Their timers run on while the monitor is silent.
_LASTING_CAUSES = (
    Cause.CHIP_FAULT,
    Cause.CONFIGURATION,
    Cause.REFERENCE,
    Cause.MODULE_SUM,
    Cause.FROZEN,
    Cause.DIE_HOT,
)


class CheckOutcome(NamedTuple):
    """What became of one scan's check."""

    done: bool  # every monitor answered, and nothing has to be tested again
    first_missing: int  # the first monitor that did not answer; 0 if all did


@dataclass(slots=True)
class _Findings:
    """One monitor's answers. Each stands until the same check is made again."""

    # Masks of open taps, from the squeeze of the odd cells and of the even ones.
    taps_by_squeeze: list[int] = field(default_factory=lambda: [0, 0])
    bottom_tap: EndTap = field(default_factory=EndTap)
    top_tap: EndTap = field(default_factory=EndTap)
    comparators_high: int = 0
    comparators_low: int = 0
    answered: int = 0  # Check bits, in this round
    unanswered: int = 0  # scans, in this round
    fully_checked: bool = False
    frozen: bool = False
    last_cells_uv: list[int] = field(default_factory=list)

    @property
    def open_taps(self) -> int:
        odd, even = self.taps_by_squeeze
        return odd | even

    def begin_round(self, *, fully_checked: bool) -> None:
        self.answered = 0
        self.unanswered = 0
        self.fully_checked = fully_checked


class Diagnosis:
    """Chooses each scan's check, and judges the monitors' answers."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._findings = [_Findings() for _ in settings.boards]
        self._repeated = False
        self.check = Check.SQUEEZE_ODD
        # Monitors with a confirmed break. A squeeze overdrives the input beside it.
        self.broken_monitors = 0

    @property
    def fully_checked(self) -> bool:
        """Whether every monitor has answered every check at least once."""
        return all(findings.fully_checked for findings in self._findings)

    def confirm_open(self, tap: int) -> None:
        """Notes that a tap has tripped. One between two monitors leads to both."""
        for board in self._settings.boards:
            if board.cells and 0 <= tap - board.first_cell <= board.cells:
                self.broken_monitors |= 1 << board.address

    def watch(
        self,
        latest: LatestReadings,
        timers: Timers,
        *,
        spared_monitors: int,
        output_closed: bool,
        tripped: bool,
    ) -> CheckOutcome:
        """Tells the timers what is wrong with each monitor, and chooses the next check."""
        new_finding = False
        missing = []
        for board, reading in zip(self._settings.boards, latest.monitors, strict=True):
            findings = self._findings[board.address]
            overdue_ms = latest.unheard_ms[board.address] - self._settings.chain_timeout_ms
            if reading:
                # With the output closed, even a silence that has ended was time unprotected.
                if output_closed and overdue_ms > 0:
                    timers.beyond(Cause.MONITOR_SILENT, board.address)
                squeezed = self.check in (Check.SQUEEZE_ODD, Check.SQUEEZE_EVEN)
                if squeezed and has_bit(spared_monitors, board.address):
                    findings.begin_round(fully_checked=False)
                else:
                    new_finding |= self._take_answer(board, reading, timers)
                _watch_chip(board.address, reading, findings, timers)
            else:
                if overdue_ms >= 0:
                    timers.beyond(Cause.MONITOR_SILENT, board.address)
                for cause in _LASTING_CAUSES:
                    timers.doubtful(cause, (board.address,))
            if not (reading and reading.checked):
                missing.append(board.address)
            _repeat_findings(board, findings, timers)
        # A new finding is tested again at once, so that one bad sample cannot trip.
        self._repeated = new_finding and not self._repeated
        if not self._repeated and (tripped or not missing):
            self.check = Check((self.check + 1) % len(Check))
        return CheckOutcome(
            done=not self._repeated and not missing, first_missing=min(missing, default=0)
        )

    def flagged_cell(self, cause: Cause, address: int) -> int:
        """The first cell that a monitor's comparators object to."""
        findings = self._findings[address]
        high = cause is Cause.COMPARATOR_HIGH
        mask = findings.comparators_high if high else findings.comparators_low
        return self._settings.boards[address].first_cell + lowest_bit(mask) + 1

    def frozen_monitor_of(self, sensor: int) -> int | None:
        """The address of that sensor's monitor, if its readings are frozen.

        A frozen monitor repeats one multiplexer position for all, which can pass for a bad sensor.
        """
        address = max(
            board.address for board in self._settings.boards if board.first_sensor < sensor
        )
        return address if self._findings[address].frozen else None

    def tap_behind(self, latest: LatestReadings, cell: int) -> int | None:
        """The open tap that explains a cell's voltage fault, if there is one."""
        board = next(board for board in self._settings.boards if cell in board.cell_numbers)
        index = cell - 1 - board.first_cell
        open_taps = self._findings[board.address].open_taps
        reading = latest.monitors[board.address]
        tap = None
        if has_bit(open_taps, index + 1):
            tap = index + 1
        elif has_bit(open_taps, index):
            tap = index
        elif reading:
            tap = taps.tap_behind(self._settings, board, reading, index)
        return None if tap is None else board.first_cell + tap

    def _take_answer(self, board: Board, reading: MonitorReading, timers: Timers) -> bool:
        """Notes a monitor's answer. True if it shows an open tap that this check did not before."""
        findings = self._findings[board.address]
        if not reading.checked:
            findings.unanswered = min(findings.unanswered + 1, UNCHECKED_SCANS)
            return False
        findings.answered |= 1 << self.check
        if findings.answered == ALL_CHECKS:
            findings.begin_round(fully_checked=True)
        if self.check is Check.STATUS:
            findings.comparators_high = reading.comparators_high
            findings.comparators_low = reading.comparators_low
        elif self.check is not Check.CHECKSUM:
            first = 1 if self.check is Check.SQUEEZE_EVEN else 0
            before = findings.taps_by_squeeze[first]
            found = taps.squeezed_open(self._settings, board, reading, first)
            if not found and reading.squeezed_mv:
                inner = InnerCells(reading, reading.squeezed_mv, first, board.busbars)
                found = _open_ends(board, reading, inner, findings, timers)
            findings.taps_by_squeeze[first] = found
            return bool(found & ~before)
        return False


def wrong_supply_mv(reading: MonitorReading) -> int | None:
    """The reference or the logic supply, if it is out of range."""
    if not REFERENCE_MV.low <= reading.reference_mv <= REFERENCE_MV.high:
        return reading.reference_mv
    if not LOGIC_SUPPLY_MV.low <= reading.logic_supply_mv <= LOGIC_SUPPLY_MV.high:
        return reading.logic_supply_mv
    return None


def _open_ends(
    board: Board, reading: MonitorReading, inner: InnerCells, findings: _Findings, timers: Timers
) -> int:
    """A mask of the end taps that this squeeze shows to be open."""
    found = 0
    ends = ((findings.bottom_tap, 0, 0), (findings.top_tap, board.cells, board.cells - 1))
    for end, tap, index in ends:
        if index % 2 == inner.first:
            verdict = end.judge(reading, inner, index, suspected=has_bit(findings.open_taps, tap))
            if verdict is not EndVerdict.CONNECTED:
                found |= 1 << tap
            if verdict is EndVerdict.PROVEN_OPEN:
                timers.proven(Cause.OPEN_TAP, board.first_cell + tap)
        else:
            end.learn(inner, index)
    return found


def _watch_chip(address: int, reading: MonitorReading, findings: _Findings, timers: Timers) -> None:
    """Tells the timers what one reading shows to be wrong with the chip itself."""
    if reading.trouble:
        for trouble, cause in _TROUBLE_CAUSES:
            if reading.trouble & trouble:
                timers.beyond(cause, address)
    if findings.unanswered == UNCHECKED_SCANS:
        timers.beyond(Cause.UNCHECKED, address)
    if wrong_supply_mv(reading) is not None:
        timers.beyond(Cause.REFERENCE, address)
    if reading.die_dc > DIE_TRIP_DC:
        timers.beyond(Cause.DIE_HOT, address)
    if reading.cells_uv:
        if abs(reading.module_excess_mv) > MODULE_TOLERANCE_MV and not findings.open_taps:
            timers.beyond(Cause.MODULE_SUM, address)
        # A live converter's noise moves at least one of six or more cells.
        findings.frozen = reading.cells_uv == findings.last_cells_uv
        if findings.frozen:
            timers.beyond(Cause.FROZEN, address)
        findings.last_cells_uv = reading.cells_uv


def _repeat_findings(board: Board, findings: _Findings, timers: Timers) -> None:
    """Tells the timers of what earlier checks found, which stands until they are made again."""
    open_taps = findings.open_taps
    for tap in range(open_taps.bit_length()):
        if has_bit(open_taps, tap):
            timers.beyond(Cause.OPEN_TAP, board.first_cell + tap)
    if findings.comparators_high:
        timers.beyond(Cause.COMPARATOR_HIGH, board.address)
    if findings.comparators_low:
        timers.beyond(Cause.COMPARATOR_LOW, board.address)
