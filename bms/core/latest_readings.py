"""The pack as last measured, and which parts of that are fresh."""

from collections.abc import Sequence

from bms.core.integers import older_ms
from bms.core.settings import UNUSED_SLOT, Board, Settings
from bms.core.signals import SENSOR_OPEN_DC, SENSOR_SHORT_DC, MonitorReading, Summary

# Without any sensor, the cells are taken to be cool enough to sag, and unevenly warm.
ASSUMED_COLDEST_DC = 100
ASSUMED_HOTTEST_DC = 400


class LatestReadings:
    """The last voltage of every cell and the last temperature of every sensor."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.monitors: Sequence[MonitorReading | None] = [None] * len(settings.boards)
        self.unheard_ms = [0] * len(settings.boards)  # before this scan's reply, if there was one
        self.complete = False  # every monitor answered this scan
        self.trusted = False  # and no tap or monitor is under suspicion; the core sets this
        self.cells_uv = [0] * settings.cell_count
        # With multiplexers a value stands until its turn comes again.
        self.temperatures_dc: list[int | None] = [None] * settings.sensor_count
        self.mux_position: int | None = None  # of the last scan
        self.summary = Summary()  # to decide on; without any sensor its temperatures are assumed
        self._wires = [_wires_by_position(settings, board) for board in settings.boards]

    @property
    def measured_summary(self) -> Summary:
        """The summary to show and to record, which holds nothing assumed."""
        if self._settings.sensors_in_use:
            return self.summary
        return self.summary._replace(coldest_dc=None, hottest_dc=None)

    def update(
        self, monitors: Sequence[MonitorReading | None], mux_position: int, step_ms: int
    ) -> None:
        """Takes in one scan. `monitors` has None for each that did not answer."""
        for board, reading in zip(self._settings.boards, monitors, strict=True):
            self._age(board, step_ms)
            if reading:
                self._store(board, reading, mux_position)
        self.monitors = monitors
        self.mux_position = mux_position
        self.complete = all(monitors)
        self.summary = self._summarise() if self.complete else Summary()

    def fresh_cells_uv(self) -> list[int | None]:
        """Every cell's voltage, or None where its monitor missed the last scan."""
        cells_uv: list[int | None] = []
        for board, reading in zip(self._settings.boards, self.monitors, strict=True):
            cells_uv += reading.cells_uv if reading else [None] * board.cells
        return cells_uv

    def fresh_temperatures_dc(self) -> list[int | None]:
        """Every temperature, or None where the sensor failed or its monitor is silent."""
        values = self.temperatures_dc.copy()
        if self.summary.hottest_dc is None:
            for board, reading in zip(self._settings.boards, self.monitors, strict=True):
                for index in range(board.first_sensor, board.first_sensor + board.sensors):
                    if not reading or values[index] in (SENSOR_OPEN_DC, SENSOR_SHORT_DC):
                        values[index] = None
        return values

    def _age(self, board: Board, step_ms: int) -> None:
        """Counts a monitor's silence, and drops its temperatures once that is too long."""
        answered_before = self.monitors[board.address] is not None
        unheard_ms = older_ms(0 if answered_before else self.unheard_ms[board.address], step_ms)
        self.unheard_ms[board.address] = unheard_ms
        if unheard_ms > self._settings.chain_timeout_ms:
            first = board.first_sensor
            self.temperatures_dc[first : first + board.sensors] = [None] * board.sensors

    def _store(self, board: Board, reading: MonitorReading, mux_position: int) -> None:
        self.cells_uv[board.first_cell : board.first_cell + board.cells] = reading.cells_uv
        for index, aux in self._wires[board.address][mux_position]:
            self.temperatures_dc[index] = reading.temperatures_dc[aux]

    def _summarise(self) -> Summary:
        coldest_dc, hottest_dc = self._temperature_range_dc()
        return Summary(
            pack_mv=sum(self.cells_uv) // 1000,
            lowest_uv=min(self.cells_uv),
            highest_uv=max(self.cells_uv),
            coldest_dc=coldest_dc,
            hottest_dc=hottest_dc,
        )

    def _temperature_range_dc(self) -> tuple[int, int] | tuple[None, None]:
        """The coldest and the hottest reading, unless a sensor in use is unread or has failed."""
        if not self._settings.sensors_in_use:
            return ASSUMED_COLDEST_DC, ASSUMED_HOTTEST_DC
        known = [value for value in self.temperatures_dc if value is not None]
        if len(known) < len(self._settings.sensors_in_use):
            return None, None
        coldest_dc = min(known)
        hottest_dc = max(known)
        if coldest_dc == SENSOR_OPEN_DC or hottest_dc == SENSOR_SHORT_DC:
            return None, None
        return coldest_dc, hottest_dc


def _wires_by_position(settings: Settings, board: Board) -> list[list[tuple[int, int]]]:
    """For each multiplexer position, the index and the input of each sensor that it selects."""
    wires: list[list[tuple[int, int]]] = [[] for _ in range(settings.mux_positions)]
    for index in range(board.first_sensor, board.first_sensor + board.sensors):
        slot = settings.sensor_slots[index]
        if slot != UNUSED_SLOT:
            position, aux = divmod(slot, settings.temperature_inputs)
            wires[position].append((index, aux))
    return wires
