"""The Python driver's frames, times and registers, as the C driver reads them."""

import math

from bms.core import analog
from bms.core.lateness import search_scans
from bms.core.monitor_setup import CHIP_FAULTS, MEMORY_ERRORS, monitor_configs
from bms.core.pins import ADC_FULL_SCALE_MV
from bms.core.thermometry import STEP_C, Thermometer
from bms.core.timing import SQUEEZE_MASKS, least_squeeze_shift_mv, scan_timing, split_channels
from bms.firmware.c_text import defines, literal, public_constants
from bms.pack import Pack
from bms.supervisor import squeeze, upkeep
from bq76pl455 import addressing, chain, channels, conversions, frames, wire
from bq76pl455 import registers as reg
from bq76pl455.bits import lowest_bits, mask_of
from bq76pl455.config import (
    BOARD_SPAN,
    CLEAR_ALL,
    CLEAR_PASSING,
    averaging_code,
    frames_for,
    image_for,
)
from bq76pl455.maintenance import SELF_TEST_ATTEMPTS, SELF_TESTS, SelfTest

_REGISTERS = (
    reg.CMD,
    reg.ADDR,
    reg.DEV_CTRL,
    reg.CBCONFIG,
    reg.CBENBL,
    reg.TESTCTRL,
    reg.GPIO_OUT,
    reg.CSUM,
    reg.CSUM_RSLT,
    reg.FAULT_2UV,
    reg.FAULT_2OV,
    reg.FAULT_COM,
    reg.FAULT_SYS,
    reg.FAULT_DEV,
)
_TYPES = """\
typedef struct {
    uint8_t start[2];
    uint32_t duration_us;
    uint8_t address;
    uint8_t size;
    uint8_t mask[8];
    uint8_t passed[8];
    bool leaves_no_result;
    bool needs_checksum;
} self_test_t;
"""


def chain_files(pack: Pack) -> tuple[str, str]:
    """The body of bms_chain.h, and the text of its C source."""
    tables = {f"uint8_t frames_{name}": list(data) for name, data in _scripts(pack).items()}
    arrays = tables | _tables(pack)
    header = [
        "#include <stdbool.h>\n#include <stdint.h>\n",
        defines(_numbers(pack)),
        _TYPES,
        *(f"extern const {name}[{len(values)}];" for name, values in arrays.items()),
    ]
    source = (f"const {name}[] = {literal(values)};" for name, values in arrays.items())
    return "\n".join(header), "\n".join(['#include "bms_chain.h"\n', *source, ""])


def _images(pack: Pack) -> list[bytearray]:
    """Each monitor's registers, as a scan's sample leaves them."""
    configs = monitor_configs(pack)
    timing = scan_timing(pack)
    images = []
    for address, config in enumerate(configs):
        image = image_for(config, address, len(configs), pack.chain.baud)
        reg.CHANNELS.store(image, timing.channels)
        reg.OVERSMPL.store(image, averaging_code(timing.averaging))
        images.append(image)
    return images


def _scripts(pack: Pack) -> dict[str, bytes]:
    """Frames that never change, ready to send."""
    images = _images(pack)
    tests = reg.TSTCONFIG.value_in(images[0])
    outputs = reg.FO_CTRL.value_in(images[0])
    balancing = reg.CBCONFIG.value_in(images[0])
    stop_bleeding = wire.write_frame(reg.CBCONFIG.address, bytes([balancing, 0, 0]))
    begin_squeeze = _write(reg.TSTCONFIG, tests | chain.SQUEEZE)
    end_squeeze = stop_bleeding + stop_bleeding + _write(reg.TSTCONFIG, tests)
    if pack.chain.fault_line:
        begin_squeeze = _write(reg.FO_CTRL, outputs & ~chain.COMPARATOR_OUTPUTS) + begin_squeeze
        end_squeeze += _write(reg.FO_CTRL, outputs)
    trims = (
        _write(register, value, address)
        for address, config in enumerate(monitor_configs(pack))
        for register, value in config.trims().items()
    )
    clear_all = (
        wire.write_frame(reg.STATUS.address, CLEAR_ALL, address)
        for address in reversed(range(len(images)))
    )
    return {
        "open_at_reset_baud": addressing.ports_open(wire.RESET_BAUD),
        "open": addressing.ports_open(pack.chain.baud),
        "soft_reset": addressing.SOFT_RESET,
        "select_auto_at_start": addressing.SELECT_AUTO_AT_START,
        "select_auto_in_service": addressing.SELECT_AUTO_IN_SERVICE,
        "addressing": b"".join(addressing.ADDRESSING),
        "no_timeouts": addressing.NO_TIMEOUTS,
        "configure": b"".join([*frames_for(images), *trims]),
        "clear_all": b"".join(clear_all),
        "clear_passing": CLEAR_PASSING,
        "unmask_checksum": _write(reg.MASK_DEV, 0),
        "mask_checksum": _write(reg.MASK_DEV, reg.MASK_DEV.value_in(images[0])),
        "stop_bleeding": stop_bleeding,
        "begin_squeeze": begin_squeeze,
        "end_squeeze": end_squeeze,
    }


def _write(register: reg.Register, value: int, monitor: int | None = None) -> bytes:
    return wire.write_frame(register.address, value.to_bytes(register.size), monitor)


def _tables(pack: Pack) -> dict[str, list[object]]:
    """Arrays, by their C type and name."""
    board_bytes = [reg.AT_ADDRESS.get(at) for at in range(BOARD_SPAN.start, BOARD_SPAN.stop)]
    return {
        # A byte's low nibble goes in first, and a zero there leaves the CRC at zero.
        "uint16_t crc_of_nibble": [frames.crc16(bytes([nibble << 4])) for nibble in range(16)],
        "uint16_t thermometer_words": list(Thermometer.of(pack.temperatures).words),
        "uint8_t current_words": _current_words(pack, scan_timing(pack).channels),
        "uint8_t split_current_words": _current_words(pack, split_channels(pack).before_squeeze),
        "uint32_t configured_checksums": [reg.checksum(image) for image in _images(pack)],
        "uint32_t kept_board_bytes": [
            mask_of(register not in config.trims() for register in board_bytes)
            for config in monitor_configs(pack)
        ],
        "self_test_t self_tests": [_self_test(test) for test in SELF_TESTS],
    }


def _self_test(test: SelfTest) -> dict[str, object]:
    return {
        "start": list(test.start.to_bytes(2)),
        "duration_us": _us(test.duration_s),
        "address": test.result.address,
        "size": test.result.size,
        "mask": list(test.mask.to_bytes(test.result.size)),
        "passed": list(test.passed.to_bytes(test.result.size)),
        "leaves_no_result": test.leaves_no_result,
        "needs_checksum": test.needs_checksum,
    }


def _numbers(pack: Pack) -> dict[str, int]:
    """Constants, by their C name without the BMS_ prefix."""
    timing = scan_timing(pack)
    relays = pack.relays
    slots = channels.slots_of(timing.channels)
    image = _images(pack)[0]
    words = {
        "CELL_1": channels.CELL_SLOTS[0],
        "ANALOG_DIE": channels.ANALOG_DIE,
        "LOGIC_SUPPLY": channels.LOGIC_SUPPLY,
        "REFERENCE": channels.REFERENCE,
    }

    def converting_us(selected: int, samples: int) -> int:
        return _us(channels.schedule(image, selected, averaging_code(samples)).duration_s)

    def sample_numbers(name: str, selected: int) -> dict[str, int]:
        return {
            f"{name}_CHANNELS": selected,
            f"{name}_WORDS": len(channels.slots_of(selected)),
            f"{name}_CONVERSION_US": converting_us(selected, timing.averaging),
        }

    split = split_channels(pack)
    zero_v, c_per_v = conversions.ANALOG_DIE
    return {
        **public_constants([squeeze, upkeep, addressing, wire]),
        **{f"REG_{register.name}": register.address for register in _REGISTERS},
        **{f"WORD_{name}": slots.index(slot) for name, slot in words.items()},
        "WORD_AUX0": slots.index(channels.AUX_SLOTS[0]) if pack.temperatures.inputs else 0,
        **_current_numbers(pack),
        **{f"CHIP_{register.name}": bits for register, bits in CHIP_FAULTS.items()},
        "MEMORY_ERRORS": MEMORY_ERRORS,
        "SYS_RESET": reg.FAULT_SYS.pack(SYS_RESET=1),
        "STACK_WAKE": reg.DEV_CTRL.pack(STACK_WAKE=1),
        "POWER_DOWN": reg.DEV_CTRL.pack(PWRDN=1),
        "BOARD_BYTES_START": BOARD_SPAN.start,
        "BOARD_BYTES": BOARD_SPAN.stop - BOARD_SPAN.start,
        "CHAIN_BAUD": pack.chain.baud,
        "SCAN_MS": round(pack.chain.scan_s * 1000),
        "START_UP_US": _us(addressing.START_UP_S),
        "COMM_RESET_US": _us(wire.COMM_RESET_S),
        "SEARCH_SCANS": search_scans(pack),
        "REPLY_SLACK_US": _us(wire.timeout_s(pack.chain.baud, 0, 0)),
        "SETTLE_US": _us(timing.settle_s),
        "SQUEEZE_US": _us(timing.squeeze_s),
        "SELF_TEST_ATTEMPTS": SELF_TEST_ATTEMPTS,
        "CBCONFIG_SQUEEZING": reg.CBCONFIG.value_in(image) | chain.BLEED_THROUGH_FAULTS,
        "SQUEEZE_ENABLED": chain.SQUEEZE,
        "SQUEEZE_STATE_BYTES": chain.SQUEEZE_STATE_BYTES,
        "LEAST_SQUEEZE_SHIFT_MV": least_squeeze_shift_mv(pack),
        **sample_numbers("SCAN", timing.channels),
        **sample_numbers("BEFORE_SQUEEZE", split.before_squeeze),
        **sample_numbers("DURING_SQUEEZE", split.during_squeeze),
        "SCAN_AVERAGING": averaging_code(timing.averaging),
        "SCAN_IS_TIGHT": timing.tight,
        "MOST_INPUTS": max(pack.inputs_per_monitor),
        "SQUEEZED_ODD": SQUEEZE_MASKS[0] & _fitted(pack),
        "SQUEEZED_EVEN": SQUEEZE_MASKS[1] & _fitted(pack),
        "NO_AVERAGING": averaging_code(1),
        "CELLS_CONVERSION_US": converting_us(channels.select(max(pack.inputs_per_monitor)), 1),
        "UV_PER_WORD_Q16": round(65536e6 / conversions.WORDS_PER_VOLT),
        "MODULE_DIVIDER": conversions.MODULE_DIVIDER,
        "DIE_ZERO_UV": round(zero_v * 1e6),
        "DIE_UV_PER_DC": round(1e5 / c_per_v),
        "THERMOMETER_HOTTEST_DC": Thermometer.of(pack.temperatures).hottest_dc,
        "THERMOMETER_STEP_DC": STEP_C * 10,
        "THERMOMETER_HIGH_SIDE": Thermometer.of(pack.temperatures).high_side,
        "LINK_ON_CONTROLLER": relays is not None and relays.link_sensor == "adc",
        "LINK_FULL_SCALE_DV": round(relays.link_full_scale_v * 10) if relays else 0,
        "ADC_FULL_SCALE_MV": ADC_FULL_SCALE_MV,
        "SENSES_CIRCUIT": relays is not None,
        "REQUESTS_ON_PINS": pack.can.requests == "pins",
    }


def _current_numbers(pack: Pack) -> dict[str, int]:
    """The constants of an analog current sensor."""
    current = pack.current
    channel = analog.Channel.of(current)._asdict()
    dhab = analog.DhabLimits.of(current)._asdict()
    return {
        **public_constants([analog]),
        **{f"CURRENT_{name.upper()}": value for name, value in channel.items()},
        **{f"DHAB_{name.upper()}": value for name, value in dhab.items()},
        "NARROW_UV_PER_A": analog.Channel.of(current, narrow=True).uv_per_a,
        "CURRENT_INPUTS": 3 if current.sensor == "dhab" else 1,
        "CURRENT_ON_AUX": current.on_aux,
        "CURRENT_MONITOR": current.monitor,
        "CURRENT_ON_CONTROLLER": current.on_controller,
    }


def _current_words(pack: Pack, selected: int) -> list[object]:
    """Where in a sample the current sensor's inputs are; zeros if it is not on a monitor."""
    if not pack.current.on_aux:
        return [0, 0, 0]
    slots = channels.slots_of(selected)
    return [slots.index(channels.AUX_SLOTS[aux]) for aux in pack.current.aux_inputs.values()]


def _fitted(pack: Pack) -> int:
    return lowest_bits(max(pack.inputs_per_monitor))


def _us(seconds: float) -> int:
    return math.ceil(round(seconds * 1e6, 3))
