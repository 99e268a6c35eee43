"""From a pack description to the core's settings."""

import math
from itertools import accumulate

from balancing import Curve, Rules
from bms.core.budget import chain_timeout_ms, wait_times_ms
from bms.core.departures import AVERAGE_MS, MOST_RESPONSE
from bms.core.integers import clamp
from bms.core.lateness import round_limits
from bms.core.limits import FLOOR_MARGIN_UV
from bms.core.relay_settings import relay_settings
from bms.core.resistance_tables import (
    charge_conductances,
    discharge_resistances,
    resistance_columns_mv,
)
from bms.core.settings import (
    UNUSED_SLOT,
    Board,
    Rating,
    Settings,
    Window,
)
from bms.core.states import State
from bms.core.timing import SQUEEZE_OHM, scan_timing
from bms.pack import Pack
from bms.pack.model import cell_model, may_bleed_with_circuit_open
from bms.pack.policy import published_a
from bq76pl455.bits import mask_of
from soc import CellModel

_CURVE_STEPS = 50
_ANY_TEMPERATURE_DC = Window(-1_000, 2_000)
_MOST_SECONDS_PER_PERCENT = 100_000  # keeps the balancer's products within 31 bits
_LOW_KNEE_SOC = 0.2
_HIGH_KNEE_SOC = 0.9
_LEAST_INSTANT_SHARE = 0.25  # of `cell.resistance_ohm`, in a hot cell and within one scan
_MOST_PACK_MILLIOHM = 100_000  # keeps its product with a current within 31 bits
_LEAST_HEAT_J_PER_KG_K = 900
_LEAST_KG_PER_AH = 0.014
_LONGEST_SPIKE_S = 0.15
_VEHICLE_RESPONSE_S = 0.2  # from a published limit to the current that obeys it


def settings_for(pack: Pack) -> Settings:
    """The integers that both cores work with."""
    limits = pack.limits
    balancing = pack.balancing
    charger = pack.charger
    fan = pack.fan
    schedule = round_limits(pack)
    sense_ohm = 2 * pack.chain.sense_resistance_ohm
    bleed_in = frozenset(State[name.upper()] for name in balancing.states)
    model = cell_model(pack)
    floor_v = limits.undervoltage_v + FLOOR_MARGIN_UV / 1e6
    return Settings(
        boards=_boards(pack),
        cell_count=pack.cell_count,
        sensor_count=pack.sensor_count,
        temperature_inputs=pack.temperatures.inputs,
        sensor_slots=_sensor_slots(pack),
        mux_positions=pack.temperatures.mux_positions,
        wait_ms=wait_times_ms(pack),
        chain_timeout_ms=chain_timeout_ms(pack),
        round_turns=schedule.round_turns,
        round_ms=schedule.round_ms,
        overdue_ms=schedule.overdue_ms,
        reread_ms=schedule.reread_ms,
        grace_ms=schedule.grace_ms,
        sleep_after_ms=_milli(limits.sleep_after_s),
        sleep_on_request=limits.sleep_on_request,
        cell_uv=Window(_micro(limits.undervoltage_v), _micro(limits.overvoltage_v)),
        warning_uv=_micro(limits.warning_v),
        warning_dc=round(limits.warning_c * 10),
        squeeze_rise_permille=_milli(sense_ohm / (SQUEEZE_OHM + sense_ohm)),
        has_current_sensor=pack.current.sensor != "none",
        current_inverted=pack.current.inverted,
        current_reaches_rails=pack.current.sensor == "shunt",
        max_offset_ma=_milli(pack.current.max_offset_a),
        drift_ma=_milli(pack.current.offset_error_a + pack.current.drift_a),
        least_pack_milliohm=_least_pack_milliohm(pack),
        charging_ma=_milli(max(2 * pack.current.offset_error_a, 2 * pack.current.drift_a, 0.05)),
        discharge=_rating(pack, "discharge"),
        charge=_rating(pack, "charge"),
        ceiling_uv=_micro(max(limits.overvoltage_v - 0.03, charger.cell_v)),
        power_w=round(limits.power_w),
        conductance_tenths=charge_conductances(pack),
        resistance_columns_mv=resistance_columns_mv(model),
        resistance_microhm=discharge_resistances(model, floor_v, limits.discharge_pulse_a),
        spike_ms=_spike_ms(pack),
        capacity_mah=max(_milli(pack.capacity_ah), 1),
        parallel=pack.layout.parallel,
        trips_on_lost_cell=bool(pack.declared.underrated_links),
        knees_uv=Window(_micro(model.ocv_v(_LOW_KNEE_SOC)), _micro(model.ocv_v(_HIGH_KNEE_SOC))),
        warming_ma=_warming_ma(pack),
        relays=relay_settings(pack),
        charger_cell_uv=_micro(charger.cell_v),
        # A backstop only: the taper on the highest cell governs.
        charger_mv=_milli((charger.cell_v + 0.01) * pack.cell_count),
        charger_ma=_milli(charger.current_a),
        charger_end_ma=_milli(charger.end_a),
        charger_w=round(charger.power_w or 0),
        charger_is_plain=charger.kind == "plain",
        balancing=_balancing(pack, model),
        bleed_in=frozenset() if balancing.strategy == "off" else bleed_in,
        bleed_with_circuit_open=may_bleed_with_circuit_open(pack),
        rest_ma=_milli(balancing.rest_a),
        settle_ms=_milli(balancing.settle_s),
        die_max_dc=round(balancing.die_max_c * 10),
        obeys_fault_line=pack.chain.fault_line,
        fan_dc=Window(round(fan.stop_c * 10), round(fan.on_c * 10)) if fan else None,
    )


def _milli(value: float) -> int:
    return round(value * 1e3)


def _micro(value: float) -> int:
    return round(value * 1e6)


def _boards(pack: Pack) -> tuple[Board, ...]:
    boards = []
    first_cell = 0
    first_sensor = 0
    for address, cells in enumerate(pack.cells_per_monitor):
        sensors = pack.sensors_per_monitor[address]
        skipped = pack.layout.skipped_per_monitor[address]
        busbars = mask_of(number - 1 in skipped for number in pack.cell_inputs[address])
        boards.append(Board(address, first_cell, cells, first_sensor, sensors, busbars))
        first_cell += cells
        first_sensor += sensors
    return tuple(boards)


def _sensor_slots(pack: Pack) -> tuple[int, ...]:
    inputs = pack.temperatures.inputs
    return tuple(
        sensor.position * inputs + sensor.aux if sensor.in_use else UNUSED_SLOT
        for sensor in pack.sensors
    )


def _rating(pack: Pack, direction: str) -> Rating:
    """The limits for `direction`, which is "charge" or "discharge"."""

    def limit(key: str) -> float:
        return float(getattr(pack.limits, f"{direction}_{key}"))

    range_a = pack.current.within_range(math.inf)
    continuous_a = min(limit("a"), range_a)
    pulse_a = min(limit("pulse_a"), range_a)
    warning_a = continuous_a * pack.limits.warning_current
    # The vehicle must have heard of the pulse's end, and obeyed, before the fault timer runs out.
    heard_s = 2 * pack.chain.scan_s + pack.can.status_s
    usable_pulse_s = max(limit("pulse_s") - heard_s - _VEHICLE_RESPONSE_S, 0)
    window_dc = Window(round(limit("min_c") * 10), round(limit("max_c") * 10))
    return Rating(
        gross_ma=_milli(min(2 * pulse_a, max(range_a, 1.1 * pulse_a))),
        peak_ma=_milli(pulse_a),
        continuous_ma=_milli(continuous_a),
        warning_ma=_milli(warning_a),
        published_ma=_milli(published_a(continuous_a, pack.limits, pack.current)),
        window_dc=window_dc if pack.sensors_in_use else _ANY_TEMPERATURE_DC,
        published_pulse_ma=_milli(published_a(pulse_a, pack.limits, pack.current)),
        published_pulse_ms=_milli(usable_pulse_s) if pulse_a > continuous_a else 0,
    )


def _spike_ms(pack: Pack) -> int:
    """How long the longest spike can show in the readings, with half a scan for jitter."""
    scan_ms = _milli(pack.chain.scan_s)
    positions = pack.temperatures.mux_positions
    longest_ms = _milli(_LONGEST_SPIKE_S)
    round_ms = positions * scan_ms
    first_to_last_ms = longest_ms // round_ms * round_ms
    # Behind a multiplexer, a reading also stands until its next turn.
    standing_ms = round_ms - scan_ms
    return max(first_to_last_ms + standing_ms, longest_ms // scan_ms * scan_ms) + scan_ms // 2


def _least_pack_milliohm(pack: Pack) -> int:
    """The least resistance that a real current shows at once; 0 if the sensor needs no check."""
    if pack.current.on_can:
        return 0
    pack_ohm = pack.cell.resistance_ohm / pack.layout.parallel * pack.cell_count
    return clamp(_milli(pack_ohm * _LEAST_INSTANT_SHARE), 1, _MOST_PACK_MILLIOHM)


def _warming_ma(pack: Pack) -> int:
    """The current that may warm a cell by 1 K within the averaging time, with no cooling."""
    cell = pack.cell
    heat_j_per_k = _LEAST_HEAT_J_PER_KG_K * (cell.mass_kg or _LEAST_KG_PER_AH * cell.capacity_ah)
    ohm = MOST_RESPONSE * cell.resistance_ohm
    cell_a = math.sqrt(heat_j_per_k / (ohm * AVERAGE_MS / 1000))
    return max(_milli(cell_a * pack.layout.parallel), 1)


def _balancing(pack: Pack, model: CellModel) -> Rules:
    balancing = pack.balancing
    duty = scan_timing(pack).bleed_duty
    volts_uv = [_micro(model.ocv_v(step / _CURVE_STEPS)) for step in range(_CURVE_STEPS + 1)]
    # The balancer divides by each step of the curve, so none may be flat.
    rising_uv = accumulate(volts_uv, lambda below_uv, uv: max(uv, below_uv + 100))
    mean_a = pack.cell.nominal_v / balancing.resistor_ohm * duty
    mean_w = pack.cell.max_v**2 / balancing.resistor_ohm * duty
    return Rules(
        cells_per_board=pack.cells_per_monitor,
        curve=Curve(tuple(rising_uv)),
        seconds_per_percent=min(
            math.ceil(pack.capacity_ah * 36 / mean_a), _MOST_SECONDS_PER_PERCENT
        ),
        by_charge=balancing.strategy == "charge",
        start_uv=_micro(balancing.start_v),
        stop_uv=_micro(balancing.stop_v),
        min_cell_uv=_micro(balancing.min_cell_v),
        slots=min(int(balancing.board_w / mean_w), 16),
        neighbours=balancing.neighbours,
    )
