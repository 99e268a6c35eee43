"""The register map, in the names of TI's data sheet SLUSC51C."""

import struct
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache

SPACE = 256


@dataclass(frozen=True, eq=False)
class Register:
    """One register's place, defaults and bit fields."""

    name: str
    address: int
    size: int
    access: str  # r, w, rw, or w1c for "write 1 to clear"
    ram: int  # after reset, before the EEPROM is read
    factory: int | None  # in a new chip's EEPROM; None if not kept there
    summed: bool  # covered by the user checksum
    fields: Mapping[str, tuple[int, int]]  # lowest bit and width

    @cached_property
    def span(self) -> slice:
        return slice(self.address, self.address + self.size)

    def pack(self, **fields: int) -> int:
        """The register value with these fields, and the others zero."""
        value = 0
        for name, part in fields.items():
            low, width = self.fields[name]
            if not 0 <= part < 1 << width:
                raise ValueError(f"{self.name}.{name} has {width} bits and cannot hold {part}")
            value |= part << low
        return value

    def field(self, value: int, name: str) -> int:
        """One field of a register value."""
        low, width = self.fields[name]
        return (value >> low) % (1 << width)

    def unpack(self, value: int) -> dict[str, int]:
        """Every field of a register value, by name."""
        return {name: self.field(value, name) for name in self.fields}

    def flags(self, value: int) -> tuple[str, ...]:
        """The names of the fields that are not zero."""
        return tuple(name for name, part in self.unpack(value).items() if part)

    def value_in(self, image: bytes | bytearray) -> int:
        """This register's value in an image of the whole register space."""
        return int.from_bytes(image[self.span])

    def fields_in(self, image: bytes | bytearray) -> dict[str, int]:
        return self.unpack(self.value_in(image))

    def store(self, image: bytearray, value: int) -> None:
        """Put a value in this register's place in an image."""
        image[self.span] = value.to_bytes(self.size)


REGISTERS: dict[str, Register] = {}


def _define(
    name: str, address: int, size: int, access: str, ram: int, factory: int | None, fields: str = ""
) -> Register:
    """Add a register to REGISTERS, and return it.

    An `access` that ends in + is summed. Fields are written NAME:high-low or NAME:bit.
    """
    parsed = {}
    for field in fields.split():
        label, bits = field.split(":")
        ends = [int(bit) for bit in bits.split("-")]
        parsed[label] = (ends[-1], ends[0] - ends[-1] + 1)
    REGISTERS[name] = Register(
        name=name,
        address=address,
        size=size,
        access=access.rstrip("+"),
        ram=ram,
        factory=factory,
        summed=access.endswith("+"),
        fields=parsed,
    )
    return REGISTERS[name]


_CLASSES = "UV:15 OV:14 AUXUV:13 AUXOV:12 CMPUV:11 CMPOV:10 COMM:9 SYS:8 CHIP:7 GPI:6"
_COMM = (
    "COMP_ERR_H:15 COMP_ERR_L:14 COMP_FLT_H:13 COMP_FLT_L:12 EDGE_ERR_H:11 EDGE_ERR_L:10 ABORT_H:9 "
    "ABORT_L:8 CRC_FAULT_H:7 CRC_FAULT_L:6 FRAME_ERR:5 STOP_ERR:3 STK_FAULT_ERR:0"
)
_SYS = "SYS_RESET:7 COMM_TIMEOUT:6 INT_TEMP_FAULT:4 VDIG_FAULT:3 VM_FAULT:2 VP_FAULT:1 VP_CLAMP:0"
_DEV = "USER_CKSUM_ERR:15 FACT_CKSUM_ERR:14 ANALOG_FAULT_ERR:13"
_DEV_MORE = (
    "HREF_FAULT:12 HREF_GND_FAULT:11 ADC_CAL_ERR:4 USER_ECC_COR:3 USER_ECC_ERR:2 FACT_ECC_COR:1 "
    "FACT_ECC_ERR:0"
)
_AVERAGING = "CYCLE:7 HPER:6-5 GPER:4-3 OVSMP:2-0"
_SELECT = "VSEL:31-16 ASEL:15-8 GTSEL:7 REFSEL:2"
_AUX_PERIODS = " ".join(f"AUX{n}:{31 - 4 * n}-{28 - 4 * n}" for n in range(8))
_CELLS = "CELLS:15-0"
_PINS = "PINS:5-0"

# fmt: off
SREV       = _define("SREV",       0x00, 2, "r",   0x0806, None, "DIGITAL:15-8 ANALOG:7-0")
CMD        = _define("CMD",        0x02, 1, "w",   0, None, "RQST:5 HIGHEST:4-0")
CHANNELS   = _define("CHANNELS",   0x03, 4, "rw+", 0, 0xFFFF0000, _SELECT + " HTSEL:6 V18SEL:5 MODULESEL:1 VMMONSEL:0")
OVERSMPL   = _define("OVERSMPL",   0x07, 1, "rw+", 0, 0x7B, _AVERAGING)
ADDR       = _define("ADDR",       0x0A, 1, "rw+", 0, 0, "ADDRESS:4-0")
GROUP_ID   = _define("GROUP_ID",   0x0B, 1, "rw+", 0, 0, "GROUP:3-0")
DEV_CTRL   = _define("DEV_CTRL",   0x0C, 1, "rw",  0x20, None, "SOFT_RESET:7 PWRDN:6 STACK_WAKE:5 WRITE_EEPROM:4 AUTO_ADDRESS:3")
NCHAN      = _define("NCHAN",      0x0D, 1, "rw+", 0, 0x10, "CELLS:4-0")
DEVCONFIG  = _define("DEVCONFIG",  0x0E, 1, "rw+", 0, 0x10, "REG_DISABLE:5 ADDR_SEL:4 COMP_CONFIG:3-2 COMP_HYST_EN:1 UNLATCHED_FAULT:0")
PWRCONFIG  = _define("PWRCONFIG",  0x0F, 1, "rw+", 0, 0x80, "AFE_PCTL:7")
COMCONFIG  = _define("COMCONFIG",  0x10, 2, "rw+", 0x1000, 0x1080, "BAUD:13-12 UART_EN:7 COMM_HIGH_EN:6 DIFF_COMM_EN:5 FAULT_HIGH_EN:4 DIFF_FAULT_EN:3")
TXHOLDOFF  = _define("TXHOLDOFF",  0x12, 1, "rw+", 0, 0, "BITS:7-0")
CBCONFIG   = _define("CBCONFIG",   0x13, 1, "rw+", 0, 0, "BAL_TIME:7-4 BAL_CONTINUE:3")
CBENBL     = _define("CBENBL",     0x14, 2, "rw+", 0, None, _CELLS)
TSTCONFIG  = _define("TSTCONFIG",  0x1E, 2, "rw+", 0, None, "LDO_TEST:11-8 CCNT_RST_OFF:7 VDIG_TEST:6 EQ_SQUEEZE_EN:4 VM_MON_EN:2 MODULE_MON_EN:0")
TESTCTRL   = _define("TESTCTRL",   0x20, 2, "rw",  0, None, "CKSUM_TEST_RUN:9-8 ECC_TEST:7-5 ADC_FCAL_TEST:4 ADC_PCAL_TEST:3 GTSD_TRIP:2 HTSD_TRIP:1 NPN_OC_TRIP:0")
TEST_ADC   = _define("TEST_ADC",   0x22, 3, "rw+", 0, None, "ADC_OUTTST_EN:23 ADC_TEST_OUT:13-0")
TESTAUXPU  = _define("TESTAUXPU",  0x25, 1, "rw+", 0, None, "INPUTS:7-0")
CTO        = _define("CTO",        0x28, 1, "rw+", 0, 0xDC, "COMM_PD_PER:7-4 COMM_TMOUT_PER:3-0")
CTO_CNT    = _define("CTO_CNT",    0x29, 3, "rw",  0, None, "COUNT:23-0")
AM_PER     = _define("AM_PER",     0x32, 1, "rw+", 0, 0, "PERIOD:3-0")
AM_CHAN    = _define("AM_CHAN",    0x33, 4, "rw+", 0, 0, _SELECT)
AM_OSMPL   = _define("AM_OSMPL",   0x37, 1, "rw+", 0, 0, _AVERAGING)
SMPL_DLY1  = _define("SMPL_DLY1",  0x3D, 1, "rw+", 0, 0, "INIT_VOL_DLY:6-4 INIT_AUX_DLY:2-0")
CELL_SPER  = _define("CELL_SPER",  0x3E, 1, "rw+", 0, 0xBC, "CELLS:7-4 DIE:3-0")
AUX_SPER   = _define("AUX_SPER",   0x3F, 4, "rw+", 0, 0x44444444, _AUX_PERIODS)
TEST_SPER  = _define("TEST_SPER",  0x43, 2, "rw+", 0, 0xF999, "MODULE:15-12 RESERVED:11-8 REFERENCE:7-4 VM:3-0")
SHDN_STS   = _define("SHDN_STS",   0x50, 1, "r",   0, None, "GCL_PD_STAT:7 GTSD_PD_STAT:6 V5VAO_PD_STAT:5 ANALOG_PD_STAT:4 NPN_PD_STAT:1 HTSD_PD_STAT:0")
STATUS     = _define("STATUS",     0x51, 1, "w1c", 0x81, None, "FAULT_CONDITION:7 STACK_FAULT:6 STACK_FAULT_DET:5 COMM_CLEAR:4 COMM_RESET:3 AUTO_MON_RUN:2 NEW_DATA:1 SYS_INIT:0")
FAULT_SUM  = _define("FAULT_SUM",  0x52, 2, "w1c", 0x0100, None, _CLASSES)
FAULT_UV   = _define("FAULT_UV",   0x54, 2, "w1c", 0, None, _CELLS)
FAULT_OV   = _define("FAULT_OV",   0x56, 2, "w1c", 0, None, _CELLS)
FAULT_AUX  = _define("FAULT_AUX",  0x58, 2, "w1c", 0, None, "UNDER:15-8 OVER:7-0")
FAULT_2UV  = _define("FAULT_2UV",  0x5A, 2, "w1c", 0, None, _CELLS)
FAULT_2OV  = _define("FAULT_2OV",  0x5C, 2, "w1c", 0, None, _CELLS)
FAULT_COM  = _define("FAULT_COM",  0x5E, 2, "w1c", 0, None, _COMM)
FAULT_SYS  = _define("FAULT_SYS",  0x60, 1, "w1c", 0x80, None, _SYS + " VDIG_WAKE_FAULT:5")
FAULT_DEV  = _define("FAULT_DEV",  0x61, 2, "w1c", 0, None, f"{_DEV} {_DEV_MORE}")
FAULT_GPI  = _define("FAULT_GPI",  0x63, 1, "w1c", 0, None, _PINS)
MASK_COMM  = _define("MASK_COMM",  0x68, 2, "rw+", 0, 0, _COMM)
MASK_SYS   = _define("MASK_SYS",   0x6A, 1, "rw+", 0, 0, _SYS)
MASK_DEV   = _define("MASK_DEV",   0x6B, 2, "rw+", 0, 0, _DEV)
FO_CTRL    = _define("FO_CTRL",    0x6E, 2, "rw+", 0, 0xFFC0, _CLASSES)
GPIO_DIR   = _define("GPIO_DIR",   0x78, 1, "rw+", 0, 0, _PINS)
GPIO_OUT   = _define("GPIO_OUT",   0x79, 1, "rw+", 0, 0, _PINS)
GPIO_PU    = _define("GPIO_PU",    0x7A, 1, "rw+", 0, 0, _PINS)
GPIO_PD    = _define("GPIO_PD",    0x7B, 1, "rw+", 0, 0, _PINS)
GPIO_IN    = _define("GPIO_IN",    0x7C, 1, "r",   0, None, _PINS)
GP_FLT_IN  = _define("GP_FLT_IN",  0x7D, 1, "rw+", 0, 0, "LEVEL:6 " + _PINS)
MAGIC1     = _define("MAGIC1",     0x82, 4, "w",   0, None)
COMP_UV    = _define("COMP_UV",    0x8C, 1, "rw+", 0, 0, "THRESHOLD:7-1 CMP_TST_SHF:0")
COMP_OV    = _define("COMP_OV",    0x8D, 1, "rw+", 0, 0xFE, "THRESHOLD:7-1 CMP_TST_SHF:0")
CELL_UV    = _define("CELL_UV",    0x8E, 2, "rw+", 0, 0, "THRESHOLD:15-2")
CELL_OV    = _define("CELL_OV",    0x90, 2, "rw+", 0, 0xFFFC, "THRESHOLD:15-2")
AUX_UV     = tuple(_define(f"AUX{n}_UV", 0x92 + 4 * n, 2, "rw+", 0, 0, "THRESHOLD:15-2") for n in range(8))
AUX_OV     = tuple(_define(f"AUX{n}_OV", 0x94 + 4 * n, 2, "rw+", 0, 0xFFFC, "THRESHOLD:15-2") for n in range(8))
LOT_NUM    = _define("LOT_NUM",    0xBE, 8, "r",   0, 0)
SER_NUM    = _define("SER_NUM",    0xC6, 2, "r",   0, 0)
SCRATCH    = _define("SCRATCH",    0xC8, 8, "rw+", 0, 0)
VSOFFSET   = _define("VSOFFSET",   0xD2, 1, "rw+", 0, 0)
VSGAIN     = _define("VSGAIN",     0xD3, 1, "rw+", 0, 0)
AX_OFFSET  = tuple(_define(f"AX{n}OFFSET", 0xD4 + 2 * n, 2, "rw+", 0, 0, "OFFSET:9-0") for n in range(8))
TSTR_ECC   = _define("TSTR_ECC",   0xE6, 8, "r",   0, None)
CSUM       = _define("CSUM",       0xF0, 4, "rw",  0x12345678, 0xC9B012F7)
CSUM_RSLT  = _define("CSUM_RSLT",  0xF4, 4, "r",   0, None)
TEST_CSUM  = _define("TEST_CSUM",  0xF8, 2, "r",   0, None)
EE_BURN    = _define("EE_BURN",    0xFA, 1, "r",   0, 0)
MAGIC2     = _define("MAGIC2",     0xFC, 4, "w",   0, None)
# fmt: on

AT_ADDRESS = {r.address + offset: r for r in REGISTERS.values() for offset in range(r.size)}
# What the host configures: the summed registers, but for the address and the board's own bytes.
SETTINGS = tuple(
    register
    for register in REGISTERS.values()
    if register.summed and register is not ADDR and register.address < SCRATCH.address
)

# What the codes of a field mean.
BAUDS = (125_000, 250_000, 500_000, 1_000_000)
TIMEOUTS_S = (0, 0.1, 0.5, 1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600)
BALANCE_TIMES_S = (0, 1, 60, 120, 300, 600, 900, 1200, 1800, 3600)
# fmt: off
AUTO_MONITOR_PERIODS_S = (0, 1e-3, 2e-3, 5e-3, 0.01, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 60, 1800, 3600)
SAMPLE_PERIODS_US = (4.13, 5.96, 8.02, 10, 12.6, 14.9, 17.4, 19.9, 24.9, 30, 40.1, 60, 100, 200, 500, 1000)
# fmt: on
AVERAGES = (1, 2, 4, 8, 16, 32)
REPEAT_PERIODS_US = (4.13, 5.96, 8.02, 12.6)
INITIAL_DELAYS_US = (0, 2, 5, 10, 20, 50, 100, 200)
TIMEOUT_COUNTS_PER_S = 4000
MAGIC_VALUES = {MAGIC1: 0x8C2DB194, MAGIC2: 0xA375E60F}
RATED_BURNS = 5
ALL_FAULT_CLASSES = FAULT_SUM.pack(**dict.fromkeys(FAULT_SUM.fields, 1))
CELL_TRIM_BITS = 8
AUX_TRIM_BITS = 10


def factory_image() -> bytearray:
    """The register space of a new chip that has just woken."""
    return bytearray(_factory_bytes())


@cache
def _factory_bytes() -> bytes:
    image = bytearray(SPACE)
    for register in REGISTERS.values():
        value = register.ram if register.factory is None else register.factory
        register.store(image, value)
    return bytes(image)


def _summed_bytes() -> int:
    """The register space as one number, with FF in each byte that the checksum covers."""
    mask = bytearray(SPACE)
    for address, register in AT_ADDRESS.items():
        if register.summed:
            mask[address] = 0xFF
    return int.from_bytes(mask)


_SUMMED = _summed_bytes()


def checksum(image: bytes | bytearray) -> int:
    """What CSUM_RSLT reads: the sum of the covered bytes, taken as big-endian 32-bit words."""
    return _checksum(bytes(image))


@lru_cache(maxsize=256)
def _checksum(image: bytes) -> int:
    covered = (int.from_bytes(image) & _SUMMED).to_bytes(SPACE)
    words: tuple[int, ...] = struct.unpack(f">{SPACE // 4}I", covered)
    return sum(words) & 0xFFFF_FFFF
