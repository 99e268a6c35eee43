"""The Python core's constants, tables and settings, as the C core reads them."""

import dataclasses
from importlib import import_module

from balancing import Rules
from bms.core import signals
from bms.core.faults import RELAY_NAMES, TABLE, Cause, Kind, Wait, Warn
from bms.core.settings import UNUSED_SLOT, Settings
from bms.core.states import OUTPUT_CLOSED_IN, TRANSITIONS, Event, State
from bms.firmware.c_text import bits, defines, enumeration, literal, public_constants

# Their public integer constants become macros.
_MODULES = (
    "balancing.balancer",
    "balancing.curve",
    "bms.core.bleeding",
    "bms.core.charging",
    "bms.core.current",
    "bms.core.departures",
    "bms.core.diagnosis",
    "bms.core.end_taps",
    "bms.core.fan",
    "bms.core.fault_line",
    "bms.core.integers",
    "bms.core.latest_readings",
    "bms.core.limits",
    "bms.core.parallel_groups",
    "bms.core.protection",
    "bms.core.pulse",
    "bms.core.relays",
    "bms.core.resistance",
    "bms.core.schedule",
    "bms.core.sequence",
    "bms.core.settings",
    "bms.core.signals",
    "bms.core.spike_filter",
    "bms.core.taps",
    "bms.core.trends",
)
_ENUMERATIONS = (
    ("state_t", "STATE", State),
    ("event_t", "EVENT", Event),
    ("kind_t", "KIND", Kind),
    ("cause_t", "CAUSE", Cause),
    ("request_t", "REQUEST", signals.Request),
    ("check_t", "CHECK", signals.Check),
    ("trouble_t", "TROUBLE", signals.Trouble),
    ("relay_t", "RELAY", signals.Relay),
    ("charger_status_t", "CHARGER_STATUS", signals.ChargerStatus),
)
_PLACES = (None, "cell", "tap", "sensor", "monitor", "relay")
_LONGEST_WAIT_MS = (1 << 14) - 2  # what timers.c can hold


def core_header(settings: Settings) -> str:
    """The core's part of bms_config.h: sizes, constants and enumerations."""
    rows = _fault_rows(settings)
    slots_in_order = [slot for board in settings.boards for slot in range(board.sensors)]
    sizes = {
        "MONITOR_COUNT": len(settings.boards),
        "CELL_COUNT": settings.cell_count,
        "SKIPS_INPUTS": any(board.busbars for board in settings.boards),
        "SENSOR_COUNT": len(_sensor_slots(settings)),
        "SENSORS_IN_USE": len(settings.sensors_in_use),
        "SENSORS_MAPPED": _sensor_slots(settings) != slots_in_order,
        "TEMPERATURE_INPUTS": max(settings.temperature_inputs, 1),
        "CURRENT_REACHES_RAILS": settings.current_reaches_rails,
        "PARALLEL": settings.parallel,
        "ROUND_TURNS": settings.round_turns,
        "CURVE_STEPS": len(settings.balancing.curve.volts_uv) - 1,
        "CONDUCTANCE_ROWS": len(settings.conductance_tenths),
        "LONG_TIMERS": sum(row["timers"] for row in rows if not row["in_a_row"]),
        "SHORT_TIMERS": sum(row["timers"] for row in rows if row["in_a_row"]),
        "OBEYS_FAULT_LINE": settings.obeys_fault_line,
        "HAS_FAN": settings.fan_dc is not None,
        "FAN_OFF_DC": settings.fan_dc.low if settings.fan_dc else 0,
        "FAN_ON_DC": settings.fan_dc.high if settings.fan_dc else 0,
        "OUTPUT_CLOSED_IN": bits(OUTPUT_CLOSED_IN),
    }
    places = ", ".join(f"PLACE_{place}".upper() for place in _PLACES)
    return "\n".join(
        [
            defines(sizes | public_constants(map(import_module, _MODULES))),
            *(enumeration(*named) for named in _ENUMERATIONS),
            _warning_macros(),
            f"typedef enum {{ {places} }} place_t;\n",
            *(
                f"extern const char *const {name}[{len(words)}];"
                for name, words in _words().items()
            ),
        ]
    )


def core_source(settings: Settings) -> str:
    """The core's part of bms_config.c: the settings, the fault table and the transitions."""
    transitions = {event: {"from": bits(old), "to": new} for event, old, new in TRANSITIONS}
    unused_row = [0]  # causes and events count from 1
    tables = {
        "settings_t settings": _settings_fields(settings),
        "uint8_t sensor_slots[]": _sensor_slots(settings),
        "fault_row_t fault_table[]": [unused_row, *_fault_rows(settings)],
        "transition_t transitions[]": [unused_row, *(transitions[event] for event in Event)],
        **{f"char *const {name}[]": words for name, words in _words().items()},
    }
    definitions = (f"const {name} = {literal(value)};\n" for name, value in tables.items())
    return "\n".join(['#include "settings.h"\n', *definitions])


def _sensor_slots(settings: Settings) -> list[int]:
    """C has no empty arrays, so there a pack without sensors has one that is out of use."""
    return list(settings.sensor_slots) or [UNUSED_SLOT]


def _warning_macros() -> str:
    """The bits of `warnings_t`, which are too many for a C enumeration."""
    lines = [f"#define WARN_{warning.name} {warning.value:#x}U\n" for warning in Warn]
    return "".join(lines) + defines({"WARN_COUNT": len(Warn)})


def _words() -> dict[str, list[str]]:
    return {
        "state_labels": [state.label for state in State],
        "kind_labels": ["", *(kind.label for kind in Kind)],
        "place_nouns": [place or "" for place in _PLACES],
        "relay_names": list(RELAY_NAMES),
    }


def _fault_rows(settings: Settings) -> list[dict[str, int]]:
    """The fields of each `fault_row_t`, with the timers of its cause laid out in two arrays."""
    rows = []
    next_timer = {True: 0, False: 0}  # by `in_a_row`
    for cause in Cause:
        row = TABLE[cause]
        wait_ms = settings.wait_ms[cause]
        if wait_ms > _LONGEST_WAIT_MS:
            raise ValueError(f"{cause.name} waits longer than the firmware's timers can count")
        timers = _timer_count(settings, cause)
        in_a_row = row.wait is Wait.TWO_SCANS
        rows.append(
            {
                "kind": row.kind,
                "place": _PLACES.index(row.place),
                "in_a_row": in_a_row,
                "shortened_when_late": cause in settings.grace_ms,
                "grace_ms": settings.grace_ms.get(cause, 0),
                "wait_ms": wait_ms,
                "first_timer": next_timer[in_a_row],
                "timers": timers,
            }
        )
        next_timer[in_a_row] += timers
    return rows


def _timer_count(settings: Settings, cause: Cause) -> int:
    """One for each place. Cells and sensors count from 1, so their timer 0 is spare."""
    if cause in (Cause.COMPARATOR_HIGH, Cause.COMPARATOR_LOW):
        return len(settings.boards)  # the cell is only looked up at the trip
    if cause is Cause.PARALLEL_CELL_LOST:
        return 1  # likewise
    counts = {
        None: 1,
        "cell": settings.cell_count + 1,
        "tap": settings.cell_count + 1,
        "sensor": settings.sensor_count + 1,
        "monitor": len(settings.boards),
        "relay": len(RELAY_NAMES),
    }
    return counts[TABLE[cause].place]


def _settings_fields(settings: Settings) -> dict[str, object]:
    """The fields of `settings_t`."""
    in_the_header = (
        "cell_count",
        "sensor_count",
        "temperature_inputs",
        "round_turns",
        "parallel",
        "obeys_fault_line",
        "fan_dc",
        "current_reaches_rails",
    )
    bench_only = ("recover_overcharge", "bleeds_to_any_cell")
    in_other_tables = ("sensor_slots", "wait_ms", "grace_ms")
    fields = _fields(settings, left_out=(*in_the_header, *bench_only, *in_other_tables))
    fields["controls_relays"] = settings.relays is not None
    fields["bleed_in"] = bits(settings.bleed_in)
    rules = _fields(settings.balancing, left_out=("cells_per_board", "curve", "goal_uv"))
    rules["curve_uv"] = settings.balancing.curve.volts_uv
    fields["balancing"] = rules
    return fields


def _fields(source: Settings | Rules, left_out: tuple[str, ...]) -> dict[str, object]:
    """A dataclass's values by name. C leaves those that are None at zero."""
    values = {field.name: getattr(source, field.name) for field in dataclasses.fields(source)}
    return {
        name: value for name, value in values.items() if name not in left_out and value is not None
    }
