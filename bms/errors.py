"""The errors that the command line turns into a message and an exit status."""

import importlib
import importlib.util
import sys
from pathlib import Path
from types import ModuleType

_DISTRIBUTION = "formula-bms"


class InputError(ValueError):
    """Bad usage or unusable input. The message names file, place and cause."""


class HardwareError(Exception):
    """The hardware could not be reached. The message names the step that failed."""


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"this needs the '{module}' package; run: {install_command(extra)}"
        ) from error


def install_command(extra: str) -> str:
    """The command that adds an extra to this installation, from whichever folder it is run.

    An installed project is named, not fetched: pip keeps it, whether it came from a folder, a
    wheel or a git URL, and adds only what the extra needs.
    """
    from importlib import metadata  # slow to load, and every command imports this module

    python = f'"{sys.executable}"' if " " in sys.executable else sys.executable
    try:
        requirements = metadata.requires(_DISTRIBUTION) or []
    except metadata.PackageNotFoundError:  # it runs from a checkout
        packages = f'"{Path(__file__).resolve().parent.parent}[{extra}]"'
        requirements = []
    else:
        packages = f'"{_DISTRIBUTION}[{extra}]"'
    if importlib.util.find_spec("pip"):
        return f"{python} -m pip install {packages}"
    # An environment without pip is uv's, which may look the project's name up in the index.
    marker = f'extra == "{extra}"'
    needed = [f'"{line.partition(";")[0].strip()}"' for line in requirements if marker in line]
    return f"uv pip install --python {python} {' '.join(needed) or packages}"
