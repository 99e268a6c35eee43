"""A UART with its FIFOs. Bytes take ten bit times, and are worked out only when looked at."""

from collections import deque
from collections.abc import Callable
from typing import ClassVar

from firmware_tiva.emulator.block import Block
from firmware_tiva.emulator.processor import NEVER, TICKS_PER_S, Processor
from firmware_tiva.headers import DEFINED, Names, field

UART = Names("UART")

_DEPTH = 16
_LEVELS = (2, 4, 8, 12, 14)
_BYTE_BITS = 10
_TIMEOUT_BITS = 32
_TOLERANCE = 0.03


class Uart(Block):
    """A UART. `on_send(data, start_s, baud)` is called for each burst, once it has left."""

    NAMES = UART
    STORED: ClassVar = {"IBRD": 0, "FBRD": 0, "LCRH": 0, "CTL": 0x300, "IFLS": 0x12, "IM": 0}

    def __init__(self, name: str, cpu: Processor, routed: Callable[[str], bool]) -> None:
        super().__init__(name, cpu)
        self.on_send: Callable[[bytes, float, float], None] = lambda *_: None
        self.overruns = 0
        self._routed = routed
        self._irq = DEFINED[f"{name}_IRQ"]
        self._arriving: deque[tuple[int, int, float]] = deque()  # tick, byte, baud
        self.reset()

    def reset(self) -> None:
        super().reset()
        self._divisor = 0  # in 64ths, as latched by LCRH
        self._received: deque[int] = deque()
        self._lost = 0
        self._timeout_at = NEVER
        self._drains_at = NEVER
        self._burst = bytearray()
        self._idle_at = 0
        self._raised = 0
        self._receive_level = _LEVELS[2]
        self._send_level = _LEVELS[2]

    def receive(self, data: bytes, start_s: float, baud: float) -> None:
        """Takes in bytes from outside. They queue behind any that are still on their way."""
        start = max(round(start_s * TICKS_PER_S), self._arriving[-1][0] if self._arriving else 0)
        byte_ticks = _BYTE_BITS * TICKS_PER_S / baud
        self._arriving.extend(
            (start + round(byte_ticks * number), byte, baud) for number, byte in enumerate(data, 1)
        )
        self._update()

    @property
    def reported_until_s(self) -> float:
        """The time up to which all that was sent has gone to `on_send`."""
        if not self._burst:
            return self.cpu.now / TICKS_PER_S
        return (self._idle_at - len(self._burst) * self._byte_ticks) / TICKS_PER_S

    def write_lcrh(self, value: int) -> None:
        self.require(not self._enabled, "reconfigured while enabled")
        self.require(value == UART.LCRH_WLEN | UART.LCRH_FEN, "only 8N1 with FIFOs is modelled")
        self.registers["LCRH"] = value
        self._divisor = self.registers["IBRD"] * 64 + self.registers["FBRD"]

    def write_ctl(self, value: int) -> None:
        self.require(self.cpu.now >= self._idle_at, "CTL was written while sending")
        self.require(self._divisor >= 64 or not value & UART.CTL_UARTEN, "no baud rate is latched")
        self._update()
        self.registers["CTL"] = value

    def write_ifls(self, value: int) -> None:
        self._receive_level = _LEVELS[field(UART.IFLS_RX, value)]
        self._send_level = _LEVELS[field(UART.IFLS_TX, value)]

    def write_im(self, value: int) -> None:
        self.registers["IM"] = value
        self._update()

    def write_icr(self, value: int) -> None:
        self._catch_up()
        self._raised &= ~value
        self._update()

    def read_fr(self) -> int:
        now = self.cpu.now
        if self._arriving and self._arriving[0][0] <= now:
            self._update()
        flags = 0
        if not self._received:
            flags |= UART.FR_RXFE
        elif len(self._received) == _DEPTH:
            flags |= UART.FR_RXFF
        if now >= self._idle_at:
            return flags | UART.FR_TXFE
        queued = self._queued()
        if queued == 0:
            flags |= UART.FR_TXFE
        elif queued == _DEPTH:
            flags |= UART.FR_TXFF
        return flags | UART.FR_BUSY

    def read_dr(self) -> int:
        self.require(self._received, "read while empty")
        entry = self._received.popleft()
        if len(self._received) < self._receive_level:
            self._raised &= ~UART.IM_RXIM
        if not self._received:
            self._raised &= ~UART.IM_RTIM
            self._timeout_at = NEVER
            self._update()
        return entry

    def write_dr(self, value: int) -> None:
        self.require(self._enabled and self.registers["CTL"] & UART.CTL_TXE, "written while off")
        self._catch_up()
        if self._queued() == _DEPTH:
            return
        self._burst.append(value & UART.DR_DATA)
        self._idle_at = max(self._idle_at, self.cpu.now) + self._byte_ticks
        if self._queued() > self._send_level:
            self._raised &= ~UART.IM_TXIM
            self._drains_at = self._idle_at - (self._send_level + 1) * self._byte_ticks
        self._update()

    def on_due(self) -> None:
        self._update()

    @property
    def _enabled(self) -> bool:
        return bool(self.registers["CTL"] & UART.CTL_UARTEN)

    @property
    def _byte_ticks(self) -> int:
        return _BYTE_BITS * self._divisor * self.cpu.ticks_per_cycle // 4

    def _queued(self) -> int:
        """The number of bytes in the transmit FIFO, not counting the one on the wire."""
        return max(self._idle_at - self.cpu.now - 1, 0) // self._byte_ticks

    def _catch_up(self) -> None:
        now = self.cpu.now
        if self._arriving and self._arriving[0][0] <= now:
            self._take_arrivals(now)
        if now >= self._timeout_at:
            self._raised |= UART.IM_RTIM
            self._timeout_at = NEVER
        if now >= self._drains_at:
            self._raised |= UART.IM_TXIM
            self._drains_at = NEVER
        if self._burst and now >= self._idle_at:
            start_s = self.reported_until_s
            data = bytes(self._burst)
            self._burst.clear()
            if self._routed(f"{self.name} TX"):
                self.on_send(data, start_s, _BYTE_BITS * TICKS_PER_S / self._byte_ticks)

    def _take_arrivals(self, now: int) -> None:
        arriving = self._arriving
        received = self._received
        byte_ticks = self._byte_ticks
        listening = (
            self._enabled
            and self.registers["CTL"] & UART.CTL_RXE
            and self._routed(f"{self.name} RX")
        )
        timeout_ticks = byte_ticks * _TIMEOUT_BITS // _BYTE_BITS
        bit_s = byte_ticks / (_BYTE_BITS * TICKS_PER_S)
        while arriving and arriving[0][0] <= now:
            tick, byte, baud = arriving.popleft()
            if not listening:
                continue
            if abs(baud * bit_s - 1) > _TOLERANCE:
                garbled = (byte * 7 + 0x35) & UART.DR_DATA
                byte = garbled | UART.DR_FE
            self._timeout_at = tick + timeout_ticks
            if len(received) == _DEPTH:
                self.overruns += 1
                self._lost = UART.DR_OE
                continue
            received.append(byte | self._lost)
            self._lost = 0
            if len(received) == self._receive_level:
                self._raised |= UART.IM_RXIM

    def _update(self) -> None:
        self._catch_up()
        self.cpu.set_line(self._irq, bool(self._raised & self.registers["IM"]))
        sent_at = self._idle_at if self._burst else NEVER
        self.schedule(min(self._next_receive_event(), self._drains_at, sent_at))

    def _next_receive_event(self) -> int:
        """When the FIFO next reaches its level or the line falls silent, or earlier."""
        arriving = self._arriving
        if not arriving:
            return self._timeout_at
        missing = max(self._receive_level - len(self._received), 1)
        silence = self._byte_ticks * _TIMEOUT_BITS // _BYTE_BITS
        timeout_at = self._timeout_at
        for index in range(min(missing, len(arriving))):
            tick = arriving[index][0]
            if tick > timeout_at:
                return timeout_at
            timeout_at = tick + silence
        return tick
