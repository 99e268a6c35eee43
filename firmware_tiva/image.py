"""A linked image, and what it takes of the chip."""

import io
import struct
from collections.abc import Mapping
from dataclasses import dataclass, field
from operator import itemgetter

from firmware_tiva.headers import constants
from firmware_tiva.image_header import HEADER_BYTES, stated_crc, with_header
from firmware_tiva.pin_map import PINS, Pin

FLASH_BYTES = 256 * 1024
RAM_BYTES = 32 * 1024
RAM_START = 0x2000_0000
ERASED = b"\xff"
VERSION = ".".join(str(number) for number in constants("include/version.h").values())
_ELF32_SYMBOL = struct.Struct("<II8x")  # where its name begins, and its value


@dataclass(frozen=True, slots=True)
class Image:
    """The result of a build."""

    elf: bytes
    binary: bytes  # the contents of flash, from address 0
    symbols: Mapping[str, int]
    compiler: str
    pins: Mapping[str, Pin] = field(default_factory=PINS.copy)  # that it was built for

    @classmethod
    def from_elf(cls, elf: bytes, compiler: str = "") -> "Image":
        """Reads the flash contents and the symbols out of a linked file."""
        from elftools.elf.elffile import ELFFile
        from elftools.elf.sections import SymbolTableSection

        file = ELFFile(io.BytesIO(elf))
        flash = bytearray()
        for segment in sorted(file.iter_segments("PT_LOAD"), key=itemgetter("p_paddr")):
            if segment["p_filesz"] and segment["p_paddr"] < FLASH_BYTES:
                flash = flash.ljust(segment["p_paddr"], ERASED) + segment.data()
        symbols: dict[str, int] = {}
        for table in file.iter_sections():
            if isinstance(table, SymbolTableSection):
                symbols |= _symbols(table.data(), names=table.stringtable.data())
        return cls(elf, bytes(flash), symbols, compiler)

    @property
    def application(self) -> bytes:
        """The image without its loader, which is what an update over CAN sends."""
        return self.binary[self.symbols["image_start"] :]

    @property
    def crc(self) -> int:
        """The CRC-32 that the controller reports while it runs this image."""
        return stated_crc(self.application)

    @property
    def flash_bytes(self) -> int:
        return len(self.binary)

    @property
    def ram_bytes(self) -> int:
        """The RAM taken by variables and by the space reserved for the stack."""
        return self.symbols["bss_end"] - RAM_START

    @property
    def stack_bytes(self) -> int:
        return self.symbols["stack_top"] - self.symbols["stack_bottom"]


def _symbols(table: bytes, names: bytes) -> dict[str, int]:
    """The values in a symbol table, by name. pyelftools takes thirty times as long over it."""
    return {
        names[name_at : names.index(0, name_at)].decode(errors="replace"): value
        for name_at, value in _ELF32_SYMBOL.iter_unpack(table)
    }


def finished_image(elf: bytes, compiler: str, next_start: int = 0) -> Image:
    """The linker's output, with the image's header filled in, in the ELF file too."""
    from elftools.elf.elffile import ELFFile

    linked = Image.from_elf(elf)
    start = linked.symbols["image_start"]
    header = with_header(linked.binary[start:], next_start)[:HEADER_BYTES]
    at = next(ELFFile(io.BytesIO(elf)).address_offsets(start))
    return Image.from_elf(elf[:at] + header + elf[at + len(header) :], compiler)
