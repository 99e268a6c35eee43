"""`bms eis`."""

from pathlib import Path
from typing import Annotated

import typer

from bms.bench.impedance.circuits import CIRCUITS
from bms.bench.impedance.fit_job import fit_files
from bms.bench.impedance.measure_job import Source, SweepPlan, measure_impedance
from bms.bench.impedance.sweep import DEFAULT_LOWEST_HZ, Sweep
from bms.bench.impedance.waveform_job import analyse_file
from bms.bench.impedance.wires import calibrate_from_files, read_wires
from bms.bench.recording import OutputFiles
from bms.bench.setups import Equipment
from bms.cli._bench import (
    ConsoleObserver,
    OutputOption,
    ReportOption,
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
from bms.cli._tables import ColumnOption, SheetOption, SignOption, chosen_columns, print_notes
from bms.pack.loading import on_bench
from bms.pack.segment import load_segment
from bms.runtime.stop_requests import stop_requests
from bms.tables import CurrentSign
from bms.views.text import duration, progress

app = new_app()


@app.callback()
def eis() -> None:
    """Measure, analyse and fit impedance.

    Example: bms eis measure bench --fast -o cells.csv
    """


@app.command()
@with_equipment
def measure(
    pack: PackArgument = "car",
    segment: SegmentOption = None,
    path: Annotated[Source, typer.Option(help="What makes the current alternate.")] = Source.LOAD,
    lowest: Annotated[
        float, typer.Option(metavar="HZ", callback=positive, help="End of the sweep.")
    ] = DEFAULT_LOWEST_HZ,
    highest: Annotated[
        float | None,
        typer.Option(metavar="HZ", callback=positive, help="The path's limit if not given."),
    ] = None,
    per_decade: Annotated[int, typer.Option(min=1, max=50, help="Points in each decade.")] = 5,
    periods: Annotated[
        int, typer.Option(min=2, max=1000, help="At least so many for each point.")
    ] = 3,
    amplitude: Annotated[
        float | None,
        typer.Option(metavar="A", callback=positive, help="Of the load; C/10 if not given."),
    ] = None,
    calibration: Annotated[
        Path | None, typer.Option(metavar="FILE", help="From 'bms eis calibrate'.")
    ] = None,
    *,
    equipment: Equipment,
    output: OutputOption = None,
    report: ReportOption = None,
    as_json: JsonOption = False,
) -> None:
    """Sweep the impedance of every cell. Space pauses and resumes; Ctrl-C keeps the points so far.

    Example: bms eis measure bench --lowest 0.1 --fast -o cells.csv
    """
    plan = SweepPlan(
        source=path,
        lowest_hz=lowest,
        highest_hz=highest,
        per_decade=per_decade,
        periods=periods,
        amplitude_a=amplitude,
        wires=read_wires(calibration) if calibration else None,
    )
    description = load_segment(pack, segment)
    files = OutputFiles.new("impedance", output, report)
    print_cautions(on_bench(description))
    with stop_requests() as stop:
        outcome = measure_impedance(
            description, plan, equipment, files, observer=ConsoleObserver(_status), stop=stop
        )
    print_outcome(outcome, as_json)
    raise typer.Exit(outcome.ending.status)


@app.command()
def calibrate(
    sweep: Annotated[
        Path, typer.Argument(metavar="BLEED_SWEEP", help="Measured with no calibration.")
    ],
    reference: Annotated[
        Path, typer.Option(metavar="SPECTRUM", help="The same cells, by a load or a meter.")
    ],
    output: Annotated[Path, typer.Option("-o", "--output", metavar="FILE.csv")],
) -> None:
    """Find what the sense wires add to the bleed path.

    Example: bms eis calibrate bleed.csv --reference cells.csv -o wires.csv
    """
    wires = calibrate_from_files(sweep, reference, output)
    print(
        f"The wires add {1000 * wires.ohm.min():.1f} to {1000 * wires.ohm.max():.1f} mΩ. "
        f"Wrote {output}."
    )


@app.command()
def analyse(
    waveform: Annotated[
        Path, typer.Argument(metavar="WAVEFORM", help="Time, voltage and current.")
    ],
    frequency: Annotated[
        float, typer.Option(metavar="HZ", callback=positive, help="Of the excitation.")
    ],
    shunt: Annotated[
        float | None,
        typer.Option(
            metavar="OHM",
            callback=positive,
            help="The current is the voltage across this: --column shunt_v=NAME.",
        ),
    ] = None,
    sign: SignOption = CurrentSign.AUTO,
    column: ColumnOption = None,
    sheet: SheetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Impedance at one frequency, from an oscilloscope's or a DAQ's table.

    Example: bms eis analyse scope.csv --frequency 1000 --column voltage_v=CH1
    """
    outcome = analyse_file(
        waveform, frequency, shunt_ohm=shunt, sign=sign, columns=chosen_columns(column), sheet=sheet
    )
    print_notes(outcome.notes)
    print_outcome(outcome, as_json)


@app.command()
def fit(
    paths: Annotated[
        list[Path], typer.Argument(metavar="SPECTRUM...", help="Several are compared.")
    ],
    circuit: Annotated[str, typer.Option(metavar="|".join(["auto", *CIRCUITS]))] = "auto",
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Nyquist and Bode plots.")
    ] = None,
    strict: Annotated[
        bool, typer.Option("--strict", help="Exit with 1 on an outlier or a failed check.")
    ] = False,
    column: ColumnOption = None,
    sheet: SheetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Fit an equivalent circuit, check Kramers-Kronig, and flag outlier cells.

    Example: bms eis fit cells.csv --report cells-fit.html
    """
    with progress("Fitting") as on_progress:
        outcome = fit_files(
            paths,
            circuit.lower(),
            report=report,
            columns=chosen_columns(column),
            sheet=sheet,
            on_progress=on_progress,
        )
    print_notes(outcome.reading_notes)
    print_outcome(outcome, as_json)
    print_notes(outcome.failed_checks)
    if strict and (outcome.failed_checks or outcome.outliers):
        raise typer.Exit(1)


def _status(sweep: Sweep, keys: str) -> str:
    """Pauses or resumes the sweep on a key, and returns its status line."""
    if " " in keys or "p" in keys.lower():
        if sweep.paused.is_set():
            sweep.paused.clear()
        else:
            sweep.paused.set()
    at = min(sweep.points_done, len(sweep.frequencies_hz) - 1)
    state = "PAUSED, space resumes" if sweep.paused.is_set() else "space pauses"
    return (
        f"{at + 1}/{len(sweep.frequencies_hz)}  {sweep.frequencies_hz[at]:g} Hz  "
        f"{duration(sweep.remaining_s)} left  {sweep.hottest_c:.1f} °C  ({state})"
    )
