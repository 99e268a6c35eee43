"""The things outside the file that a pack description names: its cell model and its rules."""

from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from bms.errors import InputError
from bms.files import read_text
from bms.pack.cells import Cell, cell_presets
from bms.pack.description import Pack
from bms.pack.loading import MAX_BYTES
from bms.tables.cell_model import load_cell_model
from fsae_rules import Edition, EditionError, load_edition
from soc import CellModel, generic_model, shipped_models
from soc.curves import measured_curves

# The settings, the estimator and the simulator each ask for the same model.
_generic_model = lru_cache(maxsize=16)(generic_model)


class NamedCell(NamedTuple):
    """One cell's model, and its lowest allowed voltage if a preset gives one."""

    model: CellModel
    min_v: float | None


def cell_model(pack: Pack) -> CellModel:
    """Returns the model of one group of parallel cells."""
    return pack_cell_model(pack).scaled(parallel=pack.layout.parallel)


def pack_cell_model(pack: Pack) -> CellModel:
    """Returns the model of one of the pack's cells."""
    return _model_of(pack.cell, _folder(pack))


def _model_of(cell: Cell, folder: Path) -> CellModel:
    """Returns the model that a cell names, or else a generic one, on its measured curve if any."""
    if cell.model is not None:
        return load_cell_model(cell.model, folder)
    measured = measured_curves().get(cell.preset or "")
    return _generic_model(
        chemistry=cell.chemistry,
        capacity_ah=cell.capacity_ah,
        resistance_ohm=cell.resistance_ohm,
        min_v=cell.min_v,
        max_v=cell.max_v,
        curve=cell.preset if measured and measured.chemistry == cell.chemistry else None,
    )


def preset_cell(name: str) -> NamedCell:
    """Returns a preset's cell."""
    if name.strip().lower() not in cell_presets():
        raise InputError(f"no preset '{name}'; there are: {', '.join(cell_presets())}")
    cell = Cell.model_validate({"preset": name})
    return NamedCell(_model_of(cell, Path()), cell.min_v)


def cell_names() -> list[str]:
    """Returns the names of the presets and the shipped models."""
    return sorted({*cell_presets(), *shipped_models()})


def named_cell(name: str) -> NamedCell:
    """Returns the cell of a model file, a preset or a shipped model, tried in that order."""
    if not Path(name).is_file():
        if name.strip().lower() in cell_presets():
            return preset_cell(name)
        if name not in shipped_models() and not Path(name).exists():
            raise InputError(
                f"{name}: neither a file nor a shipped cell model or preset "
                f"({', '.join(cell_names())})"
            )
    return NamedCell(load_cell_model(name), None)


def edition_of(pack: Pack, name: str | None = None) -> Edition:
    """Returns the pack's own rule edition, or another given on the command line."""
    folder = Path() if name else _folder(pack)
    try:
        return load_edition(name or pack.rules, folder, lambda path: read_text(path, MAX_BYTES))
    except EditionError as error:
        raise InputError(f"rules: {error}") from error


def may_bleed_with_circuit_open(pack: Pack) -> bool:
    banned = edition_of(pack).figures.balancing_ban
    chosen = pack.balancing.with_circuit_open
    return not banned if chosen is None else chosen


def _folder(pack: Pack) -> Path:
    return pack.path.parent if pack.path else Path()
