"""`bms discharge`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from bms.bench import Discharge, Mode, Plan, Step, Stops, read_program
from bms.bench.discharge.earlier_log import read_earlier_log
from bms.bench.discharge.job import run_discharge
from bms.bench.recording import OutputFiles
from bms.bench.setups import Equipment
from bms.cli._bench import (
    ConsoleObserver,
    OutputOption,
    ReportOption,
    finite,
    positive,
    print_outcome,
)
from bms.cli._cautions import print_cautions
from bms.cli._equipment import with_equipment
from bms.cli._shared import (
    JsonOption,
    PackArgument,
    SegmentOption,
    new_app,
)
from bms.cli._tables import ColumnOption, SheetOption, chosen_columns, print_notes
from bms.errors import InputError
from bms.pack.loading import on_bench
from bms.pack.segment import load_segment
from bms.runtime.stop_requests import stop_requests
from bms.views.text import duration

app = new_app()


def _level(unit: str, words: str) -> Any:
    return typer.Option(metavar=unit, help=words, callback=positive)


@app.command()
@with_equipment
def discharge(
    pack: PackArgument = "car",
    segment: SegmentOption = None,
    current: Annotated[float | None, _level("A", "Constant current.")] = None,
    resistance: Annotated[float | None, _level("OHM", "Constant resistance.")] = None,
    power: Annotated[float | None, _level("W", "Constant power.")] = None,
    program: Annotated[Path | None, typer.Option(metavar="FILE", help="A table of steps.")] = None,
    repeat: Annotated[int, typer.Option(min=0, help="Runs of the program; 0 until a stop.")] = 1,
    stop_cell: Annotated[
        float | None, _level("V", "Lowest cell; 0.2 V above the trip if not given.")
    ] = None,
    stop_voltage: Annotated[float | None, _level("V", "Pack voltage.")] = None,
    stop_temperature: Annotated[
        float | None, _level("CELSIUS", "Hottest sensor; 3 K below the trip if not given.")
    ] = None,
    stop_charge: Annotated[float | None, _level("AH", "Charge removed.")] = None,
    duration_s: Annotated[
        float | None, typer.Option("--duration", metavar="S", callback=positive, help="Time.")
    ] = None,
    rest: Annotated[
        float, typer.Option(metavar="S", min=0, callback=finite, help="Logged rest at the end.")
    ] = 10,
    log_period: Annotated[float, _level("S", "Time between rows, away from steps.")] = 1,
    earlier_log: Annotated[
        Path | None,
        typer.Option(
            "--continue", metavar="FILE.csv", help="Go on with the interrupted test in this log."
        ),
    ] = None,
    *,
    equipment: Equipment,
    no_chain: Annotated[
        bool, typer.Option("--no-chain", help="A battery measured by the load alone.")
    ] = False,
    lead_ohm: Annotated[
        float,
        typer.Option(metavar="OHM", min=0, max=10, callback=finite, help="Both leads together."),
    ] = 0,
    max_current: Annotated[float | None, _level("A", "Refuse a test that could need more.")] = None,
    series: Annotated[
        int | None,
        typer.Option(min=1, max=1000, help="With --no-chain: cells, to log one's voltage."),
    ] = None,
    output: OutputOption = None,
    report: ReportOption = None,
    column: ColumnOption = None,
    sheet: SheetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Discharge a pack through an electronic load, and rank its cells.

    Without --load and --port both are simulated. Ctrl-C stops, and keeps the data.

    Example: bms discharge bench --current 9 --stop-cell 3.0 --fast -o test.csv
    """
    levels = {Mode.CURRENT: current, Mode.RESISTANCE: resistance, Mode.POWER: power}
    steps = [Step(mode, level) for mode, level in levels.items() if level]
    if len(steps) + (program is not None) != 1:
        raise InputError("give one of --current, --resistance, --power and --program")
    if program:
        steps, notes = read_program(program, columns=chosen_columns(column), sheet=sheet)
        print_notes(notes)
    if no_chain and segment is not None:
        raise InputError("--no-chain and --segment exclude each other")
    plan = Plan(
        steps=steps,
        stops=Stops(
            cell_v=stop_cell,
            pack_v=stop_voltage,
            temperature_c=stop_temperature,
            charge_ah=stop_charge,
            time_s=duration_s,
        ),
        repeat=repeat,
        lead_ohm=lead_ohm,
        most_a=max_current,
        series=series,
        last_rest_s=rest,
        log_s=log_period,
    )
    description = None if no_chain else load_segment(pack, segment)
    earlier = read_earlier_log(earlier_log) if earlier_log else None
    files = OutputFiles.new("discharge", output, report)
    if description:
        print_cautions(on_bench(description))
    with stop_requests() as stop:
        outcome = run_discharge(
            description,
            plan,
            equipment,
            files,
            earlier=earlier,
            observer=ConsoleObserver(_status),
            stop=stop,
        )
    print_outcome(outcome, as_json)
    raise typer.Exit(outcome.ending.status)


def _status(test: Discharge, keys: str) -> str:
    return (
        f"{duration(test.elapsed_s)}  {test.volts:.2f} V  {test.amps:.3f} A  "
        f"{test.removed_ah:.3f} Ah  {test.removed_wh:.1f} Wh  (Ctrl-C stops)"
    )
