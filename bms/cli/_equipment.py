"""The options that say what a bench test is connected to."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

from bms.bench.setups import Equipment
from bms.cli._shared import FastOption, InjectOption, PortOption, SeedOption
from bms.cli._trace import TraceOption, start_trace

LoadOption = Annotated[
    str | None,
    typer.Option(metavar="RESOURCE", help="VISA resource, such as TCPIP::HOST::5025::SOCKET."),
]
ProfileOption = Annotated[
    str | None,
    typer.Option(
        metavar="NAME|FILE", help="The load's commands; found from its identity if not given."
    ),
]
SensorOption = Annotated[
    bool,
    typer.Option(
        "--load-as-sensor", help="Protect by the load's reading even with a Hall sensor on AUX."
    ),
]


def _equipment(
    *,
    context: typer.Context,
    port: PortOption = None,
    trace: TraceOption = None,
    load: LoadOption = None,
    profile: ProfileOption = None,
    load_as_sensor: SensorOption = False,
    inject: InjectOption = None,
    seed: SeedOption = 0,
    fast: FastOption = False,
) -> Equipment:
    start_trace(context, trace, port)
    return Equipment(
        port=port,
        load=load,
        profile=profile,
        load_as_sensor=load_as_sensor,
        seed=seed,
        injections=inject or (),
        fast=fast,
    )


def with_equipment(command: Callable[..., None]) -> Callable[..., None]:
    """Gives a command the options above, in place of its keyword-only parameter `equipment`."""
    shared = inspect.signature(_equipment).parameters

    @functools.wraps(command)
    def run(**options: Any) -> None:
        chosen = {name: options.pop(name) for name in shared}
        command(equipment=_equipment(**chosen), **options)

    # Typer finds a command's options in its signature and annotations.
    parameters: list[inspect.Parameter] = []
    for name, parameter in inspect.signature(command).parameters.items():
        parameters += shared.values() if name == "equipment" else [parameter]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run
