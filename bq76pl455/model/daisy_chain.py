"""The chips together: frames going up, responses coming down, and time passing."""

import math
from collections.abc import Sequence
from functools import lru_cache

from bq76pl455 import registers as reg
from bq76pl455.channels import slots_of
from bq76pl455.frames import Command, FrameError, Scope, encode_response
from bq76pl455.model import bit_names as bit
from bq76pl455.model.chip import Chip
from bq76pl455.model.converter import Converters
from bq76pl455.model.inputs import Inputs

READ_LATENCY_S = 5.8e-6
_SELECTION = slice(reg.CHANNELS.address, reg.OVERSMPL.span.stop)
_FAULTS = range(reg.STATUS.address, reg.FAULT_GPI.span.stop)
_AUTO_MONITOR_CHANNELS = reg.AM_CHAN.pack(VSEL=0xFFFF, ASEL=0xFF, GTSEL=1, REFSEL=1)


class DaisyChain:
    """Passes whole frames to the chips, collects their replies and runs their timers.

    Chips go by position, the base first. Those from `cut_at` upward are cut off.
    """

    def __init__(self, inputs: Inputs, seed: int) -> None:
        self.chips = [Chip(position, self) for position in range(inputs.monitors)]
        self.converters = Converters(self.chips, inputs, seed)
        self.wakeup_high = False
        self._inputs = inputs
        self._cut_at = len(self.chips)
        self._due_s = math.inf
        self._listening: list[Chip] | None = None
        self._routes: dict[tuple[Scope, int | None, int | None], list[Chip]] = {}

    @property
    def cut_at(self) -> int:
        return self._cut_at

    @cut_at.setter
    def cut_at(self, position: int) -> None:
        self._cut_at = min(position, len(self.chips))
        self.rewired()

    def advance(self, now_s: float) -> None:
        """Run every timer that is due by this time, in order."""
        while self._due_s <= now_s:
            timers = [
                (due_s, chip, action)
                for chip in self.chips
                for action, due_s in chip.timers.items()
            ]
            next_s = min((due_s for due_s, _, _ in timers), default=math.inf)
            self._due_s = next_s
            if next_s <= now_s:
                for _, chip, action in timers:
                    if chip.timers.get(action) == next_s:
                        del chip.timers[action]
                        action(next_s)
            self._obey_wakeup(min(next_s, now_s))

    def reset(self, chip: Chip, now_s: float) -> None:
        self.converters.forget(chip)
        chip.reset(now_s)

    def listening(self, now_s: float) -> list[Chip]:
        """The chips that a frame reaches. An armed one passes nothing on."""
        if self._listening is not None:
            return self._listening
        chips: list[Chip] = []
        for chip in self.chips[: self._cut_at]:
            if not chip.awake:
                break
            if now_s < chip.ready_s:
                return chips
            chips.append(chip)
            if chip.armed:
                break
        self._listening = chips
        return chips

    def deliver(self, now_s: float, frame: bytes) -> tuple[float, bytes]:
        """Acts on a frame that has just ended. Gives the start and the bytes of any reply."""
        self.advance(now_s)
        chips = self.listening(now_s)
        command = _decoded(frame)
        armed = chips[-1] if chips and chips[-1].armed else None
        if armed:  # for this one frame, whatever it is
            armed.armed = False
            self.rewired()
        if command is None:
            for chip in chips:
                chip.fault(now_s, reg.FAULT_COM, reg.FAULT_COM.pack(CRC_FAULT_L=1))
            return now_s, b""
        for chip in chips:
            chip.hears_a_frame(now_s)
        if (target := command.target) is not None:
            identity = (reg.ADDR if command.scope is Scope.SINGLE else reg.GROUP_ID).address
            chips = [chip for chip in chips if chip.registers[identity] == target]
        if not chips or not command.data or command.register >= reg.SPACE:
            return now_s, b""
        if command.register == reg.CMD.address:
            return self._sample(now_s, command, chips)
        if command.with_response:
            return self._read(now_s, command, chips)
        for chip in chips:
            chip.write(now_s, command.register, command.data, armed=chip is armed)
        self._obey_wakeup(now_s)
        return now_s, b""

    def fault_line_low(self, now_s: float) -> bool:
        """Whether the base's FAULT_N is low."""
        self.advance(now_s)
        self._refresh_faults(now_s)
        base = self.chips[0]
        return not (base.awake and base.ports["UART_EN"] and self._is_fault_free(base, now_s))

    def due_at(self, time_s: float) -> None:
        if time_s < self._due_s:
            self._due_s = time_s

    def rewired(self) -> None:
        """Forget what was cached about who listens, who answers and how the converters are set."""
        self._listening = None
        self._routes.clear()
        self.converters.settings_changed = True

    def switched(self, chip: Chip, now_s: float) -> None:
        self._inputs.switch(now_s, chip.position, chip.switches)

    def tone_above(self, chip: Chip, now_s: float) -> None:
        """Wake or reset the chip above, unless it is starting up already."""
        if chip.position + 1 < self._cut_at:
            above = self.chips[chip.position + 1]
            if not (above.awake and now_s < above.ready_s):
                self.reset(above, now_s)

    def convert_alone(self, chip: Chip, now_s: float) -> None:
        """Run one cycle of a chip's auto-monitor."""
        selected = reg.AM_CHAN.value_in(chip.registers) & _AUTO_MONITOR_CHANNELS
        self.converters.convert([chip], now_s, selected, chip.registers[reg.AM_OSMPL.address])

    def watch(self, now_s: float, *, again: bool = False) -> None:
        self.converters.watch(now_s, again=again)

    def _obey_wakeup(self, now_s: float) -> None:
        if self.wakeup_high and not self.chips[0].awake:
            self.reset(self.chips[0], now_s)

    def _read(self, now_s: float, command: Command, chips: list[Chip]) -> tuple[float, bytes]:
        try:
            count, highest = command.read_request()
        except FrameError:
            return now_s, b""
        if command.register < _FAULTS.stop and command.register + count > _FAULTS.start:
            self._refresh_faults(now_s)
        responders = self._responders(command, chips, highest)
        replies = (
            encode_response(chip.read(now_s, command.register, count)) for chip in responders
        )
        return now_s + READ_LATENCY_S + self._hold_off_s(responders), b"".join(replies)

    def _sample(self, now_s: float, command: Command, chips: list[Chip]) -> tuple[float, bytes]:
        """Act on a frame for CMD. Returns the start and the bytes of any reply."""
        only_fetches = reg.CMD.field(command.data[0], "RQST")
        results: dict[Chip, bytes] = {}
        for setting, group in _select(chips, command.data[1:]).items():
            selected = int.from_bytes(setting[:4])
            if not only_fetches:
                self.converters.convert(group, now_s, selected, setting[4])
            if command.with_response and slots_of(selected):
                stored = self.converters.results(selected)
                results |= {chip: stored[chip.position] for chip in group}
        if len(results) < len(chips):
            return now_s, b""
        highest = None
        if command.scope is not Scope.SINGLE:
            highest = reg.CMD.field(command.data[0], "HIGHEST")
        responders = self._responders(command, chips, highest)
        start_s = now_s + READ_LATENCY_S
        for chip in responders:
            chip.registers[bit.STATUS] &= ~bit.NEW_DATA
            if chip.converted_s > start_s:
                start_s = chip.converted_s
        replies = b"".join([encode_response(results[chip]) for chip in responders])
        return start_s + self._hold_off_s(responders), replies

    def _responders(self, command: Command, chips: list[Chip], highest: int | None) -> list[Chip]:
        """The chips that answer, in order. Each waits to hear the address above its own."""
        key = (command.scope, command.target, highest)
        if key not in self._routes:
            audible = self._audible()
            turns = [chip for chip in reversed(chips) if chip in audible]
            if highest is None:
                order = turns if len(turns) == 1 else []  # two at once are unreadable
            else:
                order = []
                for chip in turns:
                    if chip.address == highest - len(order):
                        order.append(chip)
            self._routes[key] = order
        return self._routes[key]

    def _audible(self) -> list[Chip]:
        """The chips whose replies have an open path down to the host."""
        base = self.chips[0]
        audible = []
        for chip in self.chips:
            way_down = chip.ports["UART_EN" if chip is base else "DIFF_COMM_EN"]
            if not way_down or chip.baud != base.baud:
                break
            audible.append(chip)
            if not chip.ports["COMM_HIGH_EN"]:
                break
        return audible

    def _hold_off_s(self, responders: Sequence[Chip]) -> float:
        if not responders:
            return 0
        return responders[0].registers[reg.TXHOLDOFF.address] / responders[0].baud

    def _refresh_faults(self, now_s: float) -> None:
        """Bring up to date the faults that follow pins: comparators, GPIO and heartbeat."""
        self.watch(now_s)
        for chip in self.chips:
            registers = chip.registers
            if registers[reg.GP_FLT_IN.address]:
                watched = reg.GP_FLT_IN.fields_in(registers)
                faulting = chip.gpio_levels() if watched["LEVEL"] else ~chip.gpio_levels()
                chip.faults.follow(reg.FAULT_GPI, faulting & watched["PINS"])
            if self._misses_heartbeat(chip, now_s):
                registers[bit.STATUS] |= bit.STACK_FAULT | bit.STACK_FAULT_DET
            else:
                registers[bit.STATUS] &= ~bit.STACK_FAULT

    def _misses_heartbeat(self, chip: Chip, now_s: float) -> bool:
        if not chip.registers[bit.COMCONFIG_LOW] & bit.FAULT_HIGH_EN:
            return False
        if chip.position + 1 >= self._cut_at:
            return True
        above = self.chips[chip.position + 1]
        sends = above.awake and above.ports["DIFF_FAULT_EN"]
        return not (sends and self._is_fault_free(above, now_s))

    def _is_fault_free(self, chip: Chip, now_s: float) -> bool:
        """Whether the chip's fault output says that all is well."""
        summary = int.from_bytes(chip.read(now_s, reg.FAULT_SUM.address, 2))
        enabled = summary & reg.FO_CTRL.value_in(chip.registers)
        just_reset = reg.FAULT_SYS.field(chip.registers[reg.FAULT_SYS.address], "SYS_RESET")
        return not (enabled or just_reset or self._misses_heartbeat(chip, now_s))


def _select(chips: list[Chip], selection: bytes) -> dict[bytes, list[Chip]]:
    """Store any CHANNELS and OVERSMPL that came with CMD. Returns the chips by their setting."""
    if len(selection) in (4, 5):
        span = slice(_SELECTION.start, _SELECTION.start + len(selection))
        for chip in chips:
            chip.registers[span] = selection
        if span == _SELECTION:
            return {selection: chips}
    alike: dict[bytes, list[Chip]] = {}
    for chip in chips:
        alike.setdefault(bytes(chip.registers[_SELECTION]), []).append(chip)
    return alike


@lru_cache(maxsize=4096)
def _decoded(frame: bytes) -> Command | None:
    try:
        return Command.decode(frame)
    except FrameError:
        return None
