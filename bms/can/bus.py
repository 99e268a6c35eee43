"""A real CAN bus, served by threads so that no adapter can make its user wait."""

import contextlib
import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Protocol, Self

from bms.can.frames import FRAME_BITS, Frame
from bms.can.hub import DEFAULT_PORT, HubAdapter
from bms.errors import HardwareError, InputError

if TYPE_CHECKING:
    import can

# About half a second of our frames: older ones would only mislead.
_MOST_UNSENT = 256
_MOST_UNREAD = 50_000
_REOPEN_EVERY_S = 0.5
_SEND_TIMEOUT_S = 0.02
_RECEIVE_TIMEOUT_S = 0.1
_FRAMES_TO_DRAIN = 4  # of a full queue, before the next try
_STALE_AFTER_S = 0.1  # a frame that has found no room by then is dropped, with its batch

Heard = tuple[float, Frame | None]  # on time.monotonic(); None is an error or remote frame


class Adapter(Protocol):
    """One way onto a bus. Its calls may block for a moment, and may raise."""

    def send(self, frames: Sequence[Frame]) -> None: ...
    def receive(self) -> list[Heard]: ...
    def close(self) -> None: ...


class Bus:
    """Sends and receives through an adapter, and reopens it when it fails.

    `problem` says what is wrong while the adapter is gone or frames do not get out.
    """

    def __init__(
        self,
        name: str,
        open_adapter: Callable[[], Adapter],
        open_at_bitrate: Callable[[int], Adapter] | None = None,
    ) -> None:
        self.problem: str | None = None
        self._name = name
        self._open_adapter = open_adapter
        self._open_at_bitrate = open_at_bitrate
        self._opened_by = open_adapter
        try:
            self._adapter: Adapter | None = open_adapter()
        except Exception as error:  # each interface raises its own vendor's errors
            raise HardwareError(f"opening the CAN bus {name}: {error}") from error
        self._unsent: deque[Frame] = deque(maxlen=_MOST_UNSENT)
        self._unread: deque[Heard] = deque(maxlen=_MOST_UNREAD)
        self._wake_writer = threading.Event()
        self._closing = threading.Event()
        self._threads = [
            threading.Thread(target=self._write, daemon=True),
            threading.Thread(target=self._read, daemon=True),
        ]
        for thread in self._threads:
            thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._wake_writer.set()
        for thread in self._threads:
            thread.join(2)
        self._drop_adapter()

    def send(self, frames: Sequence[Frame]) -> None:
        self._unsent += frames
        self._wake_writer.set()

    def set_bitrate(self, bitrate: int) -> None:
        """Has the adapter reopened at this rate. A bus that has no rate ignores it."""
        if self._open_at_bitrate:
            self._open_adapter = partial(self._open_at_bitrate, bitrate)

    def receive(self) -> list[Frame]:
        return [frame for _, frame in self.heard() if frame]

    def heard(self) -> list[Heard]:
        """All that has arrived since the last call, with its times."""
        return [self._unread.popleft() for _ in range(len(self._unread))]

    def _write(self) -> None:
        while self._unsent or not self._closing.is_set():
            self._wake_writer.wait(_RECEIVE_TIMEOUT_S)
            self._wake_writer.clear()
            frames = [self._unsent.popleft() for _ in range(len(self._unsent))]
            if frames and (adapter := self._adapter):
                try:
                    adapter.send(frames)
                    self.problem = None
                except Exception as error:  # a full queue, mostly because nobody acknowledges
                    self.problem = f"CAN frames do not get out on {self._name}: {error}"

    def _read(self) -> None:
        while not self._closing.is_set():
            try:
                if self._opened_by is not self._open_adapter:
                    self._drop_adapter()
                if self._adapter is None:
                    self._opened_by = self._open_adapter
                    self._adapter = self._opened_by()
                    self.problem = None
                self._unread += self._adapter.receive()
            except Exception as error:
                self.problem = f"the CAN bus {self._name} is lost, and will be reopened: {error}"
                self._drop_adapter()
                self._closing.wait(_REOPEN_EVERY_S)

    def _drop_adapter(self) -> None:
        adapter = self._adapter
        self._adapter = None
        with contextlib.suppress(Exception):
            if adapter:
                adapter.close()


class _PythonCan:
    """An adapter for any interface of python-can."""

    def __init__(self, interface: str, channel: str, bitrate: int) -> None:
        import can

        self._drain_s = _FRAMES_TO_DRAIN * FRAME_BITS / bitrate
        options: dict[str, Any] = {"channel": channel, "bitrate": bitrate}
        if interface == "socketcand":
            host, port, remote_channel = channel.split(":")
            options.update(channel=remote_channel, host=host, port=int(port), tcp_tune=True)
        elif channel.isdecimal() and interface != "virtual":
            options["channel"] = int(channel)  # several interfaces take only a number
        self._bus = can.Bus(interface=interface, ignore_config=True, **options)

    def send(self, frames: Sequence[Frame]) -> None:
        for frame in frames:
            self._send_patiently(message_of(frame))

    def _send_patiently(self, message: "can.Message") -> None:
        """Waits for room in the driver's queue, and raises if there is none for too long.

        SocketCAN's queue holds ten frames, and refuses the next with ENOBUFS instead of blocking.
        Other drivers have their own codes for that, so every refusal is tried again.
        """
        import can

        give_up_s = time.monotonic() + _STALE_AFTER_S
        while True:
            try:
                self._bus.send(message, _SEND_TIMEOUT_S)
                return
            except (can.CanError, OSError):
                if time.monotonic() > give_up_s:
                    raise
            time.sleep(self._drain_s)

    def receive(self) -> list[Heard]:
        message = self._bus.recv(_RECEIVE_TIMEOUT_S)
        # Adapters stamp frames by clocks of their own, which cannot tell how old one is now.
        return [] if message is None else [(time.monotonic(), frame_of(message))]

    def close(self) -> None:
        self._bus.shutdown()


def message_of(frame: Frame, time_s: float = 0) -> "can.Message":
    """The frame as python-can has it."""
    import can

    return can.Message(time_s, frame.id, frame.extended, data=frame.data)


def frame_of(message: "can.Message") -> Frame | None:
    """The data frame in a message of python-can; None for error, remote and long FD frames."""
    if message.is_error_frame or message.is_remote_frame or len(message.data) > 8:
        return None
    return Frame(message.arbitration_id, bytes(message.data), message.is_extended_id)


def is_virtual(name: str) -> bool:
    """Whether this bus exists only in software, so that no real device can hear it."""
    interface, _, channel = name.strip().lower().partition(":")
    if interface == "socketcan":
        return channel.startswith("vcan")
    return interface in ("hub", "virtual", "udp_multicast")


def open_bus(name: str, bitrate: int = 500_000) -> Bus:
    """Opens `IFACE:CHANNEL` for any python-can interface, or `hub` or `hub:PORT`."""
    interface, _, channel = name.strip().partition(":")
    interface = interface.lower()
    if interface == "hub":
        if channel and not (channel.isdecimal() and 0 < int(channel) < 65536):
            raise InputError(f"--can {name}: expected hub or hub:PORT, with a port from 1 to 65535")
        return Bus(name, partial(HubAdapter, int(channel or DEFAULT_PORT)))
    import can

    logging.getLogger("can").setLevel(logging.ERROR)
    if interface not in can.VALID_INTERFACES or not channel:
        known = ", ".join(sorted({"hub", *can.VALID_INTERFACES}))
        raise InputError(
            f"--can {name}: expected IFACE:CHANNEL, such as pcan:PCAN_USBBUS1; "
            f"IFACE is one of {known}"
        )
    if interface == "socketcand" and channel.count(":") != 2:
        raise InputError(f"--can {name}: expected socketcand:HOST:PORT:CHANNEL")
    open_at_bitrate = partial(_PythonCan, interface, channel)
    return Bus(name, partial(open_at_bitrate, bitrate), open_at_bitrate)
