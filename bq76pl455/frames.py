"""Commands and responses as bytes."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum

import crcmod.predefined

crc16: Callable[[bytes], int] = crcmod.predefined.mkCrcFun("crc-16")

CRC_BYTES = 2
RESPONSE_OVERHEAD = 1 + CRC_BYTES
MAX_RESPONSE_DATA = 128
LONGEST_COMMAND = 14

# The bits of a command's first byte.
_COMMAND = 0x80
_SCOPE_BITS = 0x60
_UNTARGETED = 0x40  # in a broadcast, and in the reserved types
_NO_RESPONSE = 0x10
_WIDE_ADDRESS = 0x08
_LENGTH_BITS = 0x07
_DATA_LENGTHS = (0, 1, 2, 3, 4, 5, 6, 8)


class FrameError(ValueError):
    """Bytes that are no frame, or fields that no frame can carry."""


class Scope(Enum):
    """Which monitors a command is for."""

    SINGLE = 0x00
    GROUP = 0x20
    BROADCAST = 0x60


@dataclass(frozen=True)
class Command:
    """A frame from the host.

    With response it reads, and `data` describes the read. Only CMD is written either way.
    """

    scope: Scope
    with_response: bool
    register: int
    data: bytes
    target: int | None = None  # address or group; None for a broadcast
    address_bits: int = 8

    def encode(self) -> bytes:
        if len(self.data) not in _DATA_LENGTHS:
            raise FrameError(f"a command carries 0 to 6 or 8 data bytes, not {len(self.data)}")
        if (self.target is None) != (self.scope is Scope.BROADCAST):
            raise FrameError("a broadcast has no target, and every other command has one")
        if self.address_bits not in (8, 16) or not 0 <= self.register < 1 << self.address_bits:
            raise FrameError(f"register {self.register} does not fit {self.address_bits} bits")
        first = _COMMAND | self.scope.value | _DATA_LENGTHS.index(len(self.data))
        if not self.with_response:
            first |= _NO_RESPONSE
        if self.address_bits == 16:
            first |= _WIDE_ADDRESS
        head = bytes([first] if self.target is None else [first, self.target])
        return with_crc(head + self.register.to_bytes(self.address_bits // 8) + self.data)

    @classmethod
    def decode(cls, frame: bytes, *, check_crc: bool = True) -> "Command":
        if not frame or not is_command(frame[0]):
            raise FrameError("a command begins with a byte whose top bit is set")
        check_frame(frame, check_crc=check_crc)
        try:
            scope = Scope(frame[0] & _SCOPE_BITS)
        except ValueError:
            raise FrameError(f"first byte {frame[0]:02X} names a reserved request type") from None
        target = None if scope is Scope.BROADCAST else frame[1]
        start = 1 if target is None else 2
        end = start + (2 if frame[0] & _WIDE_ADDRESS else 1)
        return cls(
            scope=scope,
            with_response=not frame[0] & _NO_RESPONSE,
            register=int.from_bytes(frame[start:end]),
            data=frame[end:-CRC_BYTES],
            target=target,
            address_bits=8 * (end - start),
        )

    def read_request(self) -> tuple[int, int | None]:
        """The number of bytes that a register read asks for, and its highest responder."""
        if self.scope is Scope.SINGLE and len(self.data) == 1:
            return (self.data[0] & 0x7F) + 1, None
        if self.scope is not Scope.SINGLE and len(self.data) == 1:
            return (self.data[0] >> 5) + 1, self.data[0] & 0x1F
        if self.scope is not Scope.SINGLE and len(self.data) == 2:
            return (self.data[1] & 0x7F) + 1, self.data[0] & 0x1F
        raise FrameError(f"{len(self.data)} data bytes do not describe a read")


def is_command(first: int) -> bool:
    return first & _COMMAND != 0


def frame_length(first: int) -> int:
    """The length of the whole frame that begins with this byte."""
    if not is_command(first):
        return first + 1 + RESPONSE_OVERHEAD
    target_bytes = 0 if first & _UNTARGETED else 1
    address_bytes = 2 if first & _WIDE_ADDRESS else 1
    return 1 + target_bytes + address_bytes + _DATA_LENGTHS[first & _LENGTH_BITS] + CRC_BYTES


def with_crc(body: bytes) -> bytes:
    return body + crc16(body).to_bytes(CRC_BYTES, "little")


def check_frame(frame: bytes, *, check_crc: bool = True) -> None:
    """Raises FrameError if the frame's length or CRC is wrong."""
    if len(frame) != frame_length(frame[0]):
        raise FrameError(
            f"first byte {frame[0]:02X} announces {frame_length(frame[0])} bytes, "
            f"but there are {len(frame)}"
        )
    if check_crc and crc16(frame):
        right = with_crc(frame[:-CRC_BYTES])[-CRC_BYTES:]
        raise FrameError(f"bad CRC: the frame should end in {right.hex(' ').upper()}")


def encode_response(data: bytes) -> bytes:
    if not 1 <= len(data) <= MAX_RESPONSE_DATA:
        raise FrameError(f"a response carries 1 to {MAX_RESPONSE_DATA} bytes, not {len(data)}")
    return with_crc((len(data) - 1).to_bytes() + data)


def decode_response(frame: bytes) -> bytes:
    if not frame or is_command(frame[0]):
        raise FrameError("a response begins with a byte whose top bit is clear")
    check_frame(frame)
    return frame[1:-CRC_BYTES]


class ResponseParser:
    """Takes bytes in pieces of any size. Gives each response's data, or None for a corrupt one.

    Responses carry no address, so only their order tells whose they are. Where `data_bytes` is
    known, a corrupt length byte cannot shift the frames after it.
    """

    def __init__(self, data_bytes: int | None = None) -> None:
        self._data_bytes = data_bytes
        self._pending = b""

    def feed(self, received: bytes) -> list[bytes | None]:
        pending = self._pending + received
        start = 0
        responses: list[bytes | None] = []
        while start < len(pending):
            size = self._data_bytes or (pending[start] & 0x7F) + 1
            end = start + size + RESPONSE_OVERHEAD
            if end > len(pending):
                break
            good = pending[start] == size - 1 and not crc16(pending[start:end])
            responses.append(pending[start + 1 : end - CRC_BYTES] if good else None)
            start = end
        self._pending = pending[start:]
        return responses
