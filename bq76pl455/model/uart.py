"""The base's pins, as timed bytes and pulses. Times must not run backwards."""

import math
import random
from typing import NamedTuple

from bq76pl455 import registers as reg
from bq76pl455.frames import frame_length, is_command
from bq76pl455.model import bit_names as bit
from bq76pl455.model.daisy_chain import DaisyChain
from bq76pl455.model.inputs import Inputs

BAUD_TOLERANCE = 0.03
WAKE_PULSE_S = 100e-6
COMM_RESET_S = 200e-6
_COMM_CLEAR_BITS = (10, 15)
_RESET_BAUD_BYTE = reg.COMCONFIG.pack(BAUD=reg.BAUDS.index(250_000)) >> 8
_FRAME_LENGTHS = [frame_length(first) if is_command(first) else 0 for first in range(256)]


class Reply(NamedTuple):
    """Bytes that the base sends back to back."""

    start_s: float
    baud: int
    data: bytes

    @property
    def end_s(self) -> float:
        return self.start_s + len(self.data) * 10 / self.baud


class ChainModel(DaisyChain):
    """A chain of new chips, asleep.

    `noise` is the chance that a byte, either way, has a bit flipped. `reply_delay_s` makes replies
    late and `reply_loss` is the chance that one is lost.
    """

    def __init__(self, inputs: Inputs, seed: int = 0) -> None:
        super().__init__(inputs, seed)
        self.noise = 0.0
        self.reply_delay_s = 0.0
        self.reply_loss = 0.0
        self.transmitting_until_s = 0.0
        self._random = random.Random(seed)
        self._partial = b""
        self._wedged = False
        self._replies: list[Reply] = []

    def receive(self, start_s: float, baud: float, data: bytes) -> None:
        """Take bytes from the host, back to back from this time on."""
        self.advance(start_s)
        base = self.chips[0]
        byte_s = 10 / baud
        data = self._spoiled(data)
        size = len(data)
        taken = 0
        while taken < size and base.awake and self._cut_at and not self._wedged:
            now_s = start_s + taken * byte_s
            if now_s < self.transmitting_until_s - 1e-9:
                self._wedged = True
                return
            if now_s < base.ready_s or abs(baud / base.baud - 1) > BAUD_TOLERANCE:
                self._misframe(now_s)
                return
            length = _FRAME_LENGTHS[self._partial[0] if self._partial else data[taken]]
            if not length:  # no command begins with this byte
                taken += 1
                continue
            end = taken + length - len(self._partial)
            self._partial += data[taken:end]
            taken = end
            if end <= size:
                self._deliver(start_s + end * byte_s)

    def hold_low(self, start_s: float, duration_s: float) -> None:
        """Take a break from the host: a comm clear or a comm reset, by its length."""
        now_s = start_s + duration_s
        self.advance(now_s)
        chips = self.listening(now_s)
        if not chips:
            return
        base = chips[0]
        bits = duration_s * base.baud
        shortest_bits, longest_bits = _COMM_CLEAR_BITS
        if bits < shortest_bits - 1e-6:
            self._misframe(now_s)
            return
        self.forget_partial_frame()
        self.transmitting_until_s = min(self.transmitting_until_s, now_s)
        # Between the two documented lengths, the less welcome reading is taken.
        if duration_s >= COMM_RESET_S or bits > longest_bits + 1e-6:
            base.registers[bit.STATUS] |= bit.COMM_RESET
            base.registers[reg.COMCONFIG.address] = _RESET_BAUD_BYTE
            self.rewired()
        else:
            base.registers[bit.STATUS] |= bit.COMM_CLEAR
        base.fault(now_s, reg.FAULT_COM, reg.FAULT_COM.pack(STOP_ERR=1))
        for chip in chips[1:]:
            chip.fault(now_s, reg.FAULT_COM, reg.FAULT_COM.pack(ABORT_L=1))

    def pulse_wakeup(self, start_s: float, duration_s: float) -> None:
        """Take a pulse on WAKEUP. A base that is already awake ignores it, and sends no tone."""
        self.advance(start_s)
        if duration_s >= WAKE_PULSE_S - 1e-9 and self.cut_at and not self.chips[0].awake:
            self.forget_partial_frame()
            self.reset(self.chips[0], start_s + WAKE_PULSE_S)

    def bytes_to_end_of_frame(self, next_byte: int) -> int:
        """How many more bytes the base will take before it acts."""
        first = self._partial[0] if self._partial else next_byte
        return max(_FRAME_LENGTHS[first], 1) - len(self._partial)

    def forget_partial_frame(self) -> None:
        """Expect a new frame, as after a break, but set no flags."""
        self._partial = b""
        self._wedged = False

    def take_replies(self) -> list[Reply]:
        """What the base has sent or is about to send, since the last call."""
        replies, self._replies = self._replies, []
        return replies

    def _deliver(self, now_s: float) -> None:
        frame, self._partial = self._partial, b""
        start_s, data = self.deliver(now_s, frame)
        if data:
            baud = self.chips[0].baud
            self.transmitting_until_s = start_s + len(data) * 10 / baud
            if not self.reply_loss or self._random.random() >= self.reply_loss:
                self._replies.append(Reply(start_s + self.reply_delay_s, baud, self._spoiled(data)))

    def _misframe(self, now_s: float) -> None:
        """Take unreadable bytes as the start of a long frame, which swallows those that follow."""
        self._partial = b"\xff"
        self.chips[0].fault(now_s, reg.FAULT_COM, reg.FAULT_COM.pack(STOP_ERR=1))

    def _spoiled(self, data: bytes) -> bytes:
        if not self.noise:
            return data
        spoiled = bytearray(data)
        index = self._clean_bytes()
        while index < len(data):
            spoiled[index] ^= 1 << self._random.randrange(8)
            index += 1 + self._clean_bytes()
        return bytes(spoiled)

    def _clean_bytes(self) -> int:
        """A random number of bytes until the next spoiled one, from the geometric distribution."""
        if self.noise >= 1:
            return 0
        return int(min(math.log(1 - self._random.random()) / math.log1p(-self.noise), 1e9))
