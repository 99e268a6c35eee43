"""A Snapshot in plain lines, for a pipe and for the end of a run."""

from bms.core.faults import WARNING_WORDS, Warn
from bms.snapshot import Snapshot
from bms.views.text import MISSING, duration, extremes, figure


def headline(snapshot: Snapshot) -> str:
    return "STALE" if snapshot.stale else (snapshot.state or "unknown").upper()


def output_words(snapshot: Snapshot) -> str:
    return "output " + {None: "unknown", True: "open", False: "closed"}[snapshot.shutdown_open]


def current_words(snapshot: Snapshot) -> str:
    has_sensor = snapshot.info.has_current_sensor
    return figure(snapshot.current_a, 1, "A") if has_sensor else "no current sensor"


def cell_words(snapshot: Snapshot, *, located: bool = True) -> str:
    """The lowest and the highest cell, each with its segment, monitor and input if `located`."""
    if not (found := extremes(snapshot.cells_v, snapshot.info.first_cell)):
        return f"cells {MISSING}"
    return "cells " + " to ".join(
        f"{volts:.3f} V (#{cell})" + (snapshot.info.at("cell", cell) if located else "")
        for volts, cell in found
    )


def temperature_words(snapshot: Snapshot, *, located: bool = True) -> str:
    """The coldest and the hottest sensor, likewise."""
    if len(snapshot.info.unused_sensors) == snapshot.info.sensor_count:
        return "no temperature sensor"
    if not (found := extremes(snapshot.temperatures_c, snapshot.info.first_sensor)):
        return f"sensors {MISSING}"
    return "sensors " + " to ".join(
        f"{celsius:.1f} °C (#{sensor})" + (snapshot.info.at("sensor", sensor) if located else "")
        for celsius, sensor in found
    )


def balancing_words(snapshot: Snapshot) -> str:
    words = f"bleeding {len(snapshot.balancing)}"
    if snapshot.balance_remaining_s:
        words += f", {duration(snapshot.balance_remaining_s)} left"
    return words


def insulation_words(snapshot: Snapshot) -> str:
    """Such as `insulation 750 kΩ, ok`; empty without an insulation monitor."""
    if snapshot.insulation_state is None:
        return ""
    kohm = None if snapshot.insulation_ohm is None else snapshot.insulation_ohm / 1000
    return f"insulation {figure(kohm, 0, 'kΩ')}, {snapshot.insulation_state}"


def charge_words(snapshot: Snapshot) -> list[str]:
    """The phase of a charge with its reason, and then its figures; empty without a charge."""
    if snapshot.charge_phase is None:
        return []
    phase = f"charge {snapshot.charge_phase}"
    if snapshot.charge_reason:
        phase += f": {snapshot.charge_reason}"
    figures = (
        f"{figure(snapshot.charge_requested_a, 1, 'A')} requested, "
        f"{figure(snapshot.charge_current_a, 1, 'A')} real, "
        f"{figure(snapshot.charged_wh, 0, 'Wh')} in"
    )
    if snapshot.charge_remaining_s is not None:
        figures += f", about {duration(snapshot.charge_remaining_s)} left"
    return [phase, figures]


def status_line(snapshot: Snapshot) -> str:
    """The state and the main figures on one line."""
    parts = [f"{snapshot.time_s:8.1f} s"]
    if snapshot.simulated:
        parts.append("simulated")
    parts += [
        headline(snapshot),
        output_words(snapshot),
        figure(snapshot.pack_voltage_v, 1, "V"),
        current_words(snapshot),
        figure(snapshot.soc_percent, 1, "%"),
        cell_words(snapshot),
        temperature_words(snapshot),
    ]
    if snapshot.balancing:
        parts.append(balancing_words(snapshot))
    if snapshot.link_errors:
        parts.append(f"{snapshot.link_errors} chain errors")
    parts += [insulation_words(snapshot), *charge_words(snapshot)]
    return "  ".join(filter(None, parts))


def located_warnings(snapshot: Snapshot) -> list[str]:
    """The warnings, of which those about a limit now name the cell or sensor that is nearest."""
    if not snapshot.warnings:
        return []
    info = snapshot.info
    places = {}
    for noun, found, low_and_high in (
        ("cell", extremes(snapshot.cells_v, info.first_cell), (Warn.CELL_LOW, Warn.CELL_HIGH)),
        ("sensor", extremes(snapshot.temperatures_c, info.first_sensor), (Warn.COLD, Warn.HOT)),
    ):
        for warning, (_, number) in zip(low_and_high, found or (), strict=False):
            places[WARNING_WORDS[warning]] = f" ({noun} {number}){info.at(noun, number)}"
    return [words + places.get(words, "") for words in snapshot.warnings]


def notices(snapshot: Snapshot) -> list[str]:
    """A line for each fault and each warning, faults first."""
    lines = [f"FAULT at {fault.time_s:.2f} s: {fault.words}" for fault in snapshot.faults]
    lines += [f"warning: {warning}" for warning in located_warnings(snapshot)]
    for cell in snapshot.resistance_outliers:
        lines.append(f"warning: cell {cell} has an odd resistance{snapshot.info.at('cell', cell)}")
    if snapshot.charge_complete:
        lines.append("charge complete")
    return lines


def summary(snapshot: Snapshot) -> str:
    """What is printed when a run ends."""
    firmware = f" ({snapshot.firmware.title})" if snapshot.firmware else ""
    title = f"{snapshot.info.name}{firmware}, at the end:"
    return "\n".join([title, status_line(snapshot).strip(), *notices(snapshot)])
