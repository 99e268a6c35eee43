"""`bms run`"""

import contextlib
from pathlib import Path
from typing import Annotated

import typer

from bms.cli._cautions import print_cautions
from bms.cli._live import (
    DEFAULT_WEB_ADDRESS,
    DurationOption,
    WebAddressOption,
    WebOption,
    open_dashboard,
    seconds_allowed,
)
from bms.cli._shared import (
    CanOption,
    Core,
    CoreOption,
    FastOption,
    HookOption,
    InjectOption,
    JsonOption,
    PackArgument,
    PortOption,
    SeedOption,
    SegmentOption,
    new_app,
    print_json,
    print_warnings,
)
from bms.cli._tables import ColumnOption, SheetOption, SignOption, chosen_columns, print_notes
from bms.cli._trace import TraceOption, start_trace
from bms.errors import InputError
from bms.pack.loading import on_bench, with_hook
from bms.pack.segment import load_segment
from bms.runtime.session import Options
from bms.runtime.stop_requests import stop_requests
from bms.runtime.supervise import supervise
from bms.sim.scenarios import choose_scenario
from bms.tables.current_profile import CurrentProfile
from bms.tables.options import CurrentSign, TableOptions
from bms.views.lines import summary
from bms.views.terminal import TerminalView

app = new_app()

_MAPPED_WITHHELD = (
    "the mapped frames are not sent, since a real device would believe this simulated pack; if no "
    "inverter or charger is on the bus, add --send-mapped"
)


@app.command(epilog="Example: bms run car --scenario drive --inject cell-voltage:7=4.35@5")
def run(
    context: typer.Context,
    pack: PackArgument = "car",
    segment: SegmentOption = None,
    port: PortOption = None,
    trace: TraceOption = None,
    can: CanOption = None,
    web: WebOption = False,
    web_address: WebAddressOption = DEFAULT_WEB_ADDRESS,
    record: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A new .csv, or a CAN log such as .log.")
    ] = None,
    duration: DurationOption = None,
    as_json: JsonOption = False,
    state: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Keep faults and charge here. A real pack always has one."
        ),
    ] = None,
    reset: Annotated[
        bool, typer.Option("--reset", help="Press reset once at the start, for a stored fault.")
    ] = False,
    charge: Annotated[
        bool, typer.Option("--charge", help="With --port and --can: run the charger until full.")
    ] = False,
    scenario: Annotated[
        str | None,
        typer.Option(metavar="idle|drive|charge|endurance|FILE", help="What is simulated."),
    ] = None,
    sign: SignOption = CurrentSign.AUTO,
    column: ColumnOption = None,
    sheet: SheetOption = None,
    inject: InjectOption = None,
    seed: SeedOption = 0,
    vary: Annotated[
        bool,
        typer.Option("--vary", help="Simulate a car that differs from its description, by --seed."),
    ] = False,
    send_mapped: Annotated[
        bool,
        typer.Option("--send-mapped", help="Put a simulated pack's mapped frames on a real bus."),
    ] = False,
    fast: FastOption = False,
    core: CoreOption = Core.PYTHON,
    hook: HookOption = None,
) -> None:
    """Supervise a pack. Without --port, the pack is simulated."""
    start_trace(context, trace, port)
    simulation = {
        "--scenario": scenario,
        "--inject": inject,
        "--vary": vary,
        "--send-mapped": send_mapped,
        "--fast": fast,
        "--core": core is Core.FIRMWARE,
    }
    if port and (given := [name for name, value in simulation.items() if value]):
        raise InputError(f"{given[0]} is for a simulated pack, and cannot be used with --port")
    if charge and not (port and can):
        raise InputError("--charge needs --port and --can; to simulate it, use --scenario charge")
    if state and core is Core.FIRMWARE:
        raise InputError("--state is for the Python core; the firmware has its EEPROM")
    if hook and core is not Core.FIRMWARE:
        raise InputError("--hook is C for the image, so it needs --core firmware")
    description = with_hook(load_segment(pack, segment), hook)
    duration_s = seconds_allowed(duration)
    may_charge = (scenario or "").lower() == "charge"
    print_cautions(on_bench(description) if port else description, may_charge=may_charge)
    table_options = TableOptions(sign=sign, columns=chosen_columns(column) or None, sheet=sheet)
    choice = choose_scenario(scenario or "idle", table_options)
    if isinstance(choice, CurrentProfile):
        print_notes(choice.notes)
    options = Options(
        port=port,
        can=can,
        record=record,
        state=state,
        scenario=choice,
        injections=inject or (),
        seed=seed,
        vary=vary,
        fast=fast,
        core=core.value,
        send_mapped=send_mapped,
    )
    if description.mapped_messages and options.withholds_mapped:
        print_warnings([_MAPPED_WITHHELD])
    with contextlib.ExitStack() as stack:
        stop = stack.enter_context(stop_requests())
        dashboard, address = open_dashboard(stack, web_address) if web else (None, "")
        view = stack.enter_context(TerminalView(keys=f"r reset   q quit{address}", quiet=as_json))
        outcome = supervise(
            description,
            options,
            views=[view.show, dashboard] if dashboard else [view.show],
            next_key=view.key,
            stop=stop,
            duration_s=duration_s,
            reset=reset,
            charge=charge,
        )
    print_warnings(outcome.problems)
    if as_json:
        print_json(outcome.to_json())
    else:
        print(summary(outcome.last))
    raise typer.Exit(outcome.status)
