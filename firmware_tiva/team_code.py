"""Compiles a team's own C, apart from the firmware and with only the hook's interface in sight."""

import io
import re
import tempfile
from collections.abc import Mapping
from pathlib import Path

from firmware_tiva.build import BuildError, choose_compiler, compiler_command, run_compiler
from firmware_tiva.headers import SOURCES

PACK_HEADER_NAME = "team_hook_pack.h"
ENTRY = "hook_on_scan"
_HEADERS = ("include/team_hook.h", "board/string.h")
_OFFERED = {
    "hook_cell_uv",
    "hook_temperature_dc",
    "hook_send",
    "hook_write_pin",
    "hook_read_pin",
    "memcpy",
    "memset",
    "memcmp",
}
_COMPILER_HELPER = "__"  # the start of their names, such as that for a 64-bit division
_FLAGS = (
    "-std=gnu11",
    "-g",
    "-fno-common",  # or a variable of the same name would be merged with the firmware's
    "-fno-math-errno",
    "-Wall",
    "-Werror",
    "-Wvla",
    "-Wdate-time",  # the same files must give the same image
    "-Wframe-larger-than=1024",  # half of the stack
)


def compile_team_code(
    files: Mapping[str, str], pack_header: str, compiler: str | None = None
) -> list[bytes]:
    """The object code of each .c file. Raises `BuildError` if it reaches beyond the interface."""
    compiler = choose_compiler(compiler)
    ours = {Path(name).name: (SOURCES / name).read_text("utf-8") for name in _HEADERS}
    ours[PACK_HEADER_NAME] = pack_header
    for name in files:
        if name.lower() in ours:
            raise BuildError(f"{name} is a header that the build provides; leave it out")
    objects = {}
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch).resolve()
        for name, text in {**files, **ours}.items():
            (folder / name).write_text(text, encoding="utf-8")
        command = [*compiler_command(compiler), *_FLAGS, f"-ffile-prefix-map={folder}=.", "-I."]
        for name in files:
            if name.lower().endswith(".c"):
                # With the folder in front, no name can pass for an option.
                source = ["-x", "c", "-c", f"./{name}", "-o", "team.o"]
                _compile(compiler, [*command, *source], folder)
                objects[name] = (folder / "team.o").read_bytes()
    _check_names(objects)
    return list(objects.values())


def _compile(compiler: str, command: list[str], folder: Path) -> None:
    try:
        run_compiler(compiler, command, folder)
    except BuildError as error:
        if not re.search(r"fatal error: .*(No such file|file not found)", str(error)):
            raise
        raise BuildError(
            f"{error}\nGive each header of your own along with the .c files. Of the firmware's, "
            "only team_hook.h is on offer"
        ) from error


def _check_names(objects: Mapping[str, bytes]) -> None:
    """Refuses a use of anything in the firmware but the interface, however it was declared."""
    names = {file: _global_names(code) for file, code in objects.items()}
    defined = {name for own, _ in names.values() for name in own}
    if ENTRY not in defined:
        raise BuildError(f"none of the files defines void {ENTRY}(const hook_scan_t *scan)")
    reserved = _linker_names()
    for file, (own, needed) in names.items():
        if taken := own & reserved:
            raise BuildError(
                f"{file} defines '{min(taken)}', a name of the firmware's; rename it, or make it "
                "static"
            )
        for name in sorted(needed - defined - _OFFERED):
            if not name.startswith(_COMPILER_HELPER):
                raise BuildError(
                    f"{file} uses '{name}', which is neither in team_hook.h nor in the given files"
                )


def _linker_names() -> set[str]:
    """What the linker script defines. Without a word, it would move a variable of such a name."""
    script = (SOURCES / "board" / "tm4c123.ld").read_text("utf-8")
    return set(re.findall(r"^\s*(\w+) = ", script, re.MULTILINE))


def _global_names(code: bytes) -> tuple[set[str], set[str]]:
    """What an object file defines for others, and what it needs of them."""
    from elftools.elf.elffile import ELFFile
    from elftools.elf.sections import SymbolTableSection

    defined = set()
    needed = set()
    for table in ELFFile(io.BytesIO(code)).iter_sections():
        for symbol in table.iter_symbols() if isinstance(table, SymbolTableSection) else ():
            binding = symbol["st_info"]["bind"]
            if binding == "STB_GLOBAL" and symbol["st_shndx"] != "SHN_UNDEF":
                defined.add(symbol.name)
            elif binding != "STB_LOCAL":  # a weak definition would give way to the firmware's
                needed.add(symbol.name)
    return defined, needed
