"""An EK-TM4C123GXL with an image in its flash, wired as the pin map says."""

from collections.abc import Callable, Mapping
from functools import partial
from operator import attrgetter

from firmware_tiva.emulator.analog import Converter
from firmware_tiva.emulator.block import Block
from firmware_tiva.emulator.can import CanController, OtherNodes
from firmware_tiva.emulator.eeprom import Eeprom
from firmware_tiva.emulator.engine import keeping_interruptions
from firmware_tiva.emulator.flash import FlashController
from firmware_tiva.emulator.gpio import Port
from firmware_tiva.emulator.processor import NEVER, NMI, TICKS_PER_S, Processor
from firmware_tiva.emulator.system import SYSCTL, CoreRegisters, SystemControl
from firmware_tiva.emulator.timers import Timer, Watchdog
from firmware_tiva.emulator.uart import Uart
from firmware_tiva.image import ERASED, FLASH_BYTES, Image
from firmware_tiva.pin_map import Pin

_DIRECTIONS = {"receive": "RX", "transmit": "TX"}
_DUE = attrgetter("due")


class LaunchPad:
    """The emulated board.

    It is wired as `pins` say, or else as the image was built for. Pins go by their names in that
    map, and levels are those at the pin, whatever its polarity. Connect the surroundings through:

    - `read_input(name)`: a level, volts for an analog pin, or None where nothing is connected;
    - `on_output(name, high)`: an output has changed. One that floats counts as low, unless
      it has been given a `pull_up`;
    - `on_break(start_s, duration_s)`: the line to the chain was held low;
    - `chain` and `console`, the two UARTs; `can`, and `other_nodes` to send to it.
    """

    def __init__(self, image: Image, pins: Mapping[str, Pin] | None = None) -> None:
        self.image = image
        self.pins = pins = pins or image.pins
        self._output_pins = {name: pin for name, pin in pins.items() if pin.mode == "output"}
        self._analog = {pin.label: name for name, pin in pins.items() if pin.mode == "analog"}
        self._wires = {
            f"{pin.peripheral} {_DIRECTIONS[pin.mode]}": pin
            for pin in pins.values()
            if pin.peripheral
        }
        self.read_input: Callable[[str], float | None] = lambda _: None
        self.on_output: Callable[[str, bool], None] = lambda *_: None
        self.on_break: Callable[[float, float], None] = lambda *_: None
        self.outputs = dict.fromkeys(self._output_pins, False)
        self.resets = 0
        self._pulled_up: set[str] = set()
        self._break_began_s: float | None = None

        cpu = self._cpu = Processor(image.binary)
        self._ports = {letter: Port(letter, cpu) for letter in "ABCDEF"}
        self._timers = [Timer("TIMER0", cpu), Timer("TIMER1", cpu)]
        self.watchdogs = [Watchdog(number, cpu, self._restart) for number in (0, 1)]
        self.system = SystemControl(cpu, self._follow_clock)
        self.console = Uart(pins["console_rx"].peripheral, cpu, self._routed)
        self.chain = Uart(pins["chain_rx"].peripheral, cpu, self._routed)
        self.can = CanController(pins["can_rx"].peripheral, cpu, self._routed)
        self.other_nodes = OtherNodes(cpu, self.can)
        self.eeprom = Eeprom(cpu)
        self.flash = FlashController(cpu, self.system, lambda: self.eeprom.is_writing)
        gates: dict[str, dict[int, Block]] = {
            "GPIO": dict(enumerate(self._ports.values())),
            "TIMER": dict(enumerate(self._timers)),
            "WD": dict(enumerate(self.watchdogs)),
            "UART": _by_number(self.console, self.chain),
            "CAN": _by_number(self.can),
            "ADC": {0: Converter(cpu, self._volts_at, lambda: self.system.on_pll)},
            "EEPROM": {0: self.eeprom},
        }
        self.system.add_gates(gates)
        self.system.reset_causes = SYSCTL.RESC_POR
        self._gated = [block for blocks in gates.values() for block in blocks.values()]
        self._core = CoreRegisters(cpu, self._restart)
        self._timed: list[Block | OtherNodes] = [self._core, self.flash, self.other_nodes]
        self._timed += [block for block in self._gated if not isinstance(block, Port)]
        for name, pin in pins.items():
            port = self._ports[pin.port]
            port.sense[pin.bit] = partial(self._sense, name)
            port.on_change = self._pins_changed
            if pin.mode in ("output", "transmit"):
                port.may_drive |= 1 << pin.bit

    @property
    def now_s(self) -> float:
        return self._cpu.now / TICKS_PER_S

    @property
    def busy_s(self) -> float:
        """How long the processor has been awake."""
        return (self._cpu.now - self._cpu.asleep_ticks) / TICKS_PER_S

    @property
    def crashes(self) -> list[str]:
        """The cause of each fault and NMI so far."""
        return self._cpu.crashes

    @property
    def worst_stack_bytes(self) -> int:
        """The stack used by the deepest main loop and the deepest handler, since power-on."""
        return self._cpu.worst_stack_bytes()

    def run_until(self, time_s: float) -> None:
        """Runs the image up to this time."""
        end = round(time_s * TICKS_PER_S)
        cpu = self._cpu
        with keeping_interruptions(cpu.abort):
            while True:
                block = min(self._timed, key=_DUE)
                if block.due <= cpu.now:
                    block.on_due()
                elif cpu.now < end:
                    cpu.run_until(min(block.due, end))
                else:
                    return

    def run(self, seconds: float) -> None:
        self.run_until(self.now_s + seconds)

    def input_changed(self, name: str) -> None:
        """Tells the board of an edge on an input, which `read_input` alone cannot show."""
        pin = self.pins[name]
        self._ports[pin.port].edge(pin.bit)

    def power_cycle(self) -> None:
        """Cuts the supply for an instant, which loses the RAM."""
        self._cpu.scramble_ram()
        self.flash.power_on()
        self.system.reset_causes = 0
        self._restart(SYSCTL.RESC_POR)

    def dip_supply(self) -> None:
        """Lets the supply sag below the brown-out level for an instant. The RAM survives that."""
        self.system.require(
            self.system.registers["PBORCTL"] & (SYSCTL.PBORCTL_BOR0 | SYSCTL.PBORCTL_BOR1),
            "the chip ran on below its lowest supply voltage, since no brown-out reset is set",
        )
        self._restart(SYSCTL.RESC_BOR)

    def pull_up(self, name: str) -> None:
        """Fits a resistor that holds this output high while it floats."""
        self._pulled_up.add(name)
        self._pins_changed()

    def read_flash(self) -> bytes:
        return self._cpu.read_flash(0, FLASH_BYTES)

    def load_flash(self, binary: bytes) -> None:
        """Replaces all of the flash, as a tool on USB does, and switches off and on."""
        self.flash.reset()
        self._cpu.write_flash(0, binary.ljust(FLASH_BYTES, ERASED))
        self.power_cycle()

    def flip_flash_bit(self, address: int) -> None:
        """Turns the lowest bit of this byte over, as a worn or disturbed cell would."""
        (byte,) = self._cpu.read_flash(address, 1)
        self._cpu.write_flash(address, bytes([byte ^ 1]))
        self._cpu.forget_code()

    def pull_reset_pin(self) -> None:
        self._restart(SYSCTL.RESC_EXT)

    def hang(self, *, interrupts_off: bool = False) -> None:
        """Sends whatever is running now into an endless loop."""
        self._cpu.hang(interrupts_off)

    def jump(self, address: int) -> None:
        """Continues at this address, as a damaged return address would."""
        self._cpu.jump(address)

    def stop_crystal(self, *, noticed: bool = False) -> None:
        """Stops the crystal for good. The crystal monitor can miss that (erratum SYSCTL#03)."""
        self.system.crystal_works = False
        if noticed and self.system.registers["MOSCCTL"] & SYSCTL.MOSCCTL_CVAL:
            self._restart(SYSCTL.RESC_MOSCFAIL)
            self._cpu.raise_fault(NMI, "the crystal monitor")
        elif self.system.on_crystal:
            self._cpu.halted = True
            for block in self._timed:
                if block is not self.watchdogs[1]:
                    block.due = NEVER

    def poke(self, symbol: str, word: int) -> None:
        """Writes a 32-bit variable of the image."""
        self._cpu.uc.mem_write(self.image.symbols[symbol], word.to_bytes(4, "little"))

    def peek(self, symbol: str) -> int:
        """Reads a 32-bit variable of the image."""
        return int.from_bytes(self._cpu.uc.mem_read(self.image.symbols[symbol], 4), "little")

    def _restart(self, cause: int) -> None:
        self.resets += 1
        self.system.reset_causes |= cause
        for block in self._gated:
            block.clocked_from = NEVER
        for block in (self._core, self.flash, *self._gated, self.system):
            block.reset()
        self._cpu.reset()

    def _follow_clock(self) -> None:
        for timer in self._timers:
            timer.follow_clock()

    def _routed(self, signal: str) -> bool:
        pin = self._wires[signal]
        return self._ports[pin.port].function(pin.bit) == signal

    def _sense(self, name: str) -> bool | None:
        level = self.read_input(name)
        return None if level is None else bool(level)

    def _volts_at(self, label: str) -> float | None:
        if label not in self._analog or not self._ports[label[1]].is_analog(int(label[2])):
            return None
        return self.read_input(self._analog[label]) or 0.0

    def _pins_changed(self) -> None:
        for name, pin in self._output_pins.items():
            port = self._ports[pin.port]
            if name in self._pulled_up:
                high = not port.driven_low & (1 << pin.bit)
            else:
                high = bool(port.driven_high & (1 << pin.bit))
            if high != self.outputs[name]:
                self.outputs[name] = high
                self.on_output(name, high)
        line = self.pins["chain_tx"]
        if self._ports[line.port].driven_low & (1 << line.bit):
            self._break_began_s = self._break_began_s or self.now_s
        elif self._break_began_s is not None:
            began_s = self._break_began_s
            self._break_began_s = None
            self.on_break(began_s, self.now_s - began_s)


def _by_number(*blocks: Block) -> dict[int, Block]:
    """Blocks such as UART3, by the digit at the end of their names."""
    return {int(block.name[-1]): block for block in blocks}
