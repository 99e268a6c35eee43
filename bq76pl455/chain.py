"""The driver for a daisy chain of monitors."""

import contextlib
import struct
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import cache

from bq76pl455 import addressing
from bq76pl455 import registers as reg
from bq76pl455.channels import Sample, Schedule, schedule, select, slots_of
from bq76pl455.config import (
    BOARD_SPAN,
    CLEAR_ALL,
    CLEAR_PASSING,
    MonitorConfig,
    averaging_code,
    board_frames,
    frames_for,
    image_for,
)
from bq76pl455.conversions import code_for
from bq76pl455.frames import Command, Scope
from bq76pl455.link import ChainError, Link, from_all
from bq76pl455.status import STATUS_BYTES, Status
from bq76pl455.wire import TIMEOUTS, Wire, read_frame, sample_frame, write_frame

SQUEEZE = reg.TSTCONFIG.pack(EQ_SQUEEZE_EN=1)
BLEED_THROUGH_FAULTS = reg.CBCONFIG.pack(BAL_CONTINUE=1)
COMPARATOR_OUTPUTS = reg.FO_CTRL.pack(CMPUV=1, CMPOV=1)
AUTO_MONITOR_CHANNELS = reg.AM_CHAN.pack(VSEL=0xFFFF, ASEL=0xFF, GTSEL=1, REFSEL=1)
# From CBENBL to the end of TSTCONFIG, which together say what is being squeezed.
SQUEEZE_STATE_BYTES = reg.TSTCONFIG.span.stop - reg.CBENBL.address
_CONFIGURE_ATTEMPTS = 3


class Chain:
    """Drives a daisy chain of monitors over a Link.

    The lists that it returns go by address, and hold None for a monitor that gave no good reply.
    Every wait is bounded. Only `start`, `configure` and `require` raise ChainError.
    """

    def __init__(self, link: Link, baud: int = 1_000_000, *, averaging: int = 4) -> None:
        code_for(baud, reg.BAUDS, "the baud rate")
        self.link = link
        self.baud = baud
        self.count = 0
        self.reachable = 0  # monitors below this address are answering
        self.channels = select(16, 0xFF, health=True)
        self._averaging = averaging_code(averaging)
        self._wire = Wire(link)
        self._has_pin_addressed = False  # some board wakes with auto-addressing switched off
        self._configs: Sequence[MonitorConfig] = ()
        self._board_bytes: list[bytes | None] = []
        self._images: list[bytearray] = []  # what the registers should hold

    @property
    def errors(self) -> int:
        """Exchanges so far with a corrupt or missing reply."""
        return self._wire.errors

    @property
    def sampled_s(self) -> float:
        """When the last request left, on the link's clock."""
        return self._wire.sent_s

    def start(self, expected: int | None = None) -> int:
        """Wake, reset and address the chain, whatever state it is in. Returns its length.

        If fewer than `expected` answer it raises, and `recover` can look for them later.
        """
        if expected is not None and not 1 <= expected <= addressing.MAX_MONITORS:
            raise ValueError(f"a chain has 1 to {addressing.MAX_MONITORS} monitors, not {expected}")
        found, self._has_pin_addressed = addressing.start(self._wire, self.baud, expected)
        # One that is too long is not the chain that was described, so none of it is trusted.
        length = expected or found
        self._set_length(length, reachable=found if found <= length else 0)
        addressing.check_count(self._wire, found, expected)
        return found

    def configure(self, configs: Sequence[MonitorConfig]) -> None:
        """Write every register that the checksum covers, clear all faults, and verify."""
        if len(configs) != self.count:
            raise ValueError(f"{self.count} monitors need as many configs, not {len(configs)}")
        self._configs = configs
        aux_mask = 0
        for config in configs:
            aux_mask |= config.aux_mask
        most_cells = max(config.cells for config in configs)
        self.channels = select(most_cells, aux_mask & 0xFF, health=True)
        for _ in range(_CONFIGURE_ATTEMPTS):
            self.reconfigure()
            verified = self.verify()
            if all(verified):
                return
        wrong = next(address for address, good in enumerate(verified) if not good)
        cause = "it does not answer" if verified[wrong] is None else "its checksum is wrong"
        raise ChainError(
            f"configuring monitor {wrong}", f"{cause}. The link is noisy, or it is damaged."
        )

    def reconfigure(self) -> None:
        """Write the same again, after a reset or drift. GPIO levels are kept; bleeding stops.

        It restarts a `fed_timeout` in full, so follow it with `feed`.
        """
        if not all(self._board_bytes[: self.reachable]):
            found = self.read_bytes(BOARD_SPAN.start, BOARD_SPAN.stop - BOARD_SPAN.start)
            pairs = zip(self._board_bytes, found, strict=True)
            self._board_bytes = [known or fresh for known, fresh in pairs]
        for address, config in enumerate(self._configs):
            image = image_for(config, address, self.count, self.baud)
            image[reg.GPIO_OUT.span] = self._images[address][reg.GPIO_OUT.span]
            image[BOARD_SPAN] = self._board_bytes[address] or image[BOARD_SPAN]
            for register, value in config.trims().items():
                image[register.span] = value.to_bytes(register.size)
            self._images[address] = image
        self.link.write(b"".join(frames_for(self._images)))
        # A board's own trims are never overwritten before they have been read.
        known = {at: image for at, image in enumerate(self._images) if self._board_bytes[at]}
        self.link.write(b"".join(board_frames(known, self.count)))
        self.clear_faults()

    def verify(self) -> list[bool | None]:
        """Whether each monitor's checksum is that of what was written to it."""
        return [
            None if value is None else value == reg.checksum(image)
            for value, image in zip(self.read(reg.CSUM_RSLT), self._images, strict=True)
        ]

    def recover(self, *, wake: bool = False) -> bool:
        """Address the chain again in service. True if more of it answers now.

        Follow with `reconfigure`. With `wake`, what is still silent is sent a wake-up, which a
        later call can take up.
        """
        before = self.reachable
        self._readdress(select_auto=self._has_pin_addressed or wake)
        if before < self.count and self._answers(before):
            if self._answers(self.count - 1):
                self.reachable = self.count
            else:
                self.reachable = addressing.count_answering(self._wire, 0, self.count)
        elif wake and before:
            self.write(reg.DEV_CTRL, reg.DEV_CTRL.pack(STACK_WAKE=1), before - 1)
        elif wake:
            self.link.wake()
        return self.reachable > before

    def readdress(self) -> None:
        """Brings back a monitor that has reset, without waiting for any reply."""
        self._readdress(select_auto=self._has_pin_addressed)

    def find_first_silent(self) -> None:
        """Poll the monitors one by one, and lower `reachable` to the first that is silent."""
        self.reachable = addressing.count_answering(self._wire, 0, self.reachable)

    @contextlib.contextmanager
    def impatient(self) -> Iterator[None]:
        """Inside this, a request that times out is not repeated. One with a corrupt reply is."""
        self._wire.most_timeouts = 1
        try:
            yield
        finally:
            self._wire.most_timeouts = TIMEOUTS

    def resynchronise(self) -> None:
        """Make the base expect a new frame, after an exchange that was interrupted."""
        self._wire.resynchronise()

    def change_baud(self, baud: int) -> None:
        """Move the host and all monitors to another rate."""
        self.link.write(addressing.ports_open(baud))
        self._wire.set_baud(baud)
        self.baud = baud
        if self._configs:
            self.reconfigure()

    def write(self, register: reg.Register, value: int, monitor: int | None = None) -> None:
        """Write to one monitor, or to all. The chip acknowledges nothing; `verify` checks."""
        if register.access == "r":
            raise ValueError(f"{register.name} is read-only")
        if not 0 <= value < 256**register.size:
            raise ValueError(f"{register.name} has {register.size} byte(s) and cannot hold {value}")
        if monitor is not None and not 0 <= monitor < self.count:
            raise ValueError(f"there is no monitor {monitor} in a chain of {self.count}")
        self._write(register.address, value.to_bytes(register.size), monitor)

    def write_and_read(self, register: reg.Register, value: int) -> list[int | None]:
        """Write to all monitors and read back in one burst, for bits that clear themselves."""
        write = write_frame(register.address, value.to_bytes(register.size))
        read = read_frame(register.address, register.size, self._highest, and_below=True)
        replies = self._ask(write + read, register.size)
        return [None if reply is None else int.from_bytes(reply) for reply in replies]

    def read(self, register: reg.Register) -> list[int | None]:
        """The register's value in each monitor."""
        replies = self.read_bytes(register.address, register.size)
        return [None if reply is None else int.from_bytes(reply) for reply in replies]

    def require(self, register: reg.Register) -> list[int]:
        """As `read`, but a missing reply raises ChainError."""
        return from_all(lambda: self.read(register), f"reading {register.name}")

    def read_bytes(self, address: int, size: int) -> list[bytes | None]:
        """A run of register bytes from each monitor."""
        frame = read_frame(address, size, self._highest, and_below=True)
        return self._ask(frame, size)

    def sample(
        self, channels: int | None = None, averaging: int | None = None
    ) -> list[Sample | None]:
        """Have all monitors convert at once, and return their results.

        If none answers, it looks for the first silent one and samples those below it.
        """
        samples = self.sample_once(channels, averaging)
        if self.reachable and not any(samples):
            self.find_first_silent()
            samples = self.sample_once(channels, averaging)
        return samples

    def sample_once(self, channels: int | None, averaging: int | None) -> list[Sample | None]:
        """As `sample`, without looking for a silent monitor."""
        channels = channels or self.channels
        code = self._averaging_code(averaging)
        chosen = channels.to_bytes(4) + bytes([code])
        for image in self._images:
            image[reg.CHANNELS.address : reg.OVERSMPL.span.stop] = chosen
        frame = sample_frame(self._highest, channels, code)
        return self._samples(frame, channels, self.schedule(channels, averaging).duration_s)

    def schedule(self, channels: int | None = None, averaging: int | None = None) -> Schedule:
        """How long such a sample takes, and when each of its channels is converted."""
        return schedule(self._images[0], channels or self.channels, self._averaging_code(averaging))

    def auto_monitor(self, period_s: float) -> None:
        """Sample and judge thresholds on the chip's own timer; 0 stops it, as `sample` needs."""
        code = code_for(period_s, reg.AUTO_MONITOR_PERIODS_S, "the auto-monitor period")
        for register in (reg.AM_CHAN, reg.CHANNELS):  # the second decides what `fetch` gets
            self.write(register, self.channels & AUTO_MONITOR_CHANNELS)
        self.write(reg.AM_OSMPL, self._averaging)
        self.write(reg.AM_PER, code)

    def fetch(self) -> list[Sample | None]:
        """The stored results of the channels last sampled, such as auto-monitor's."""
        request = bytes([reg.CMD.pack(RQST=1, HIGHEST=self._highest)])
        frame = Command(Scope.BROADCAST, True, reg.CMD.address, request).encode()
        channels = reg.CHANNELS.value_in(self._images[0])
        return self._samples(frame, channels, self.schedule().duration_s)

    def status(self) -> list[Status | None]:
        """Each monitor's status and fault registers."""
        replies = self.read_bytes(reg.STATUS.address, STATUS_BYTES)
        return [None if reply is None else Status(reply) for reply in replies]

    def clear_faults(self, *, keep_system: bool = False) -> None:
        """Clear every monitor's faults, from the top down so that none returns from above."""
        if keep_system:
            self.link.write(CLEAR_PASSING)
        else:
            for address in reversed(range(self.count)):
                self.link.write(write_frame(reg.STATUS.address, CLEAR_ALL, address))

    def bleed(self, masks: Sequence[int], *, through_faults: bool = False) -> None:
        """Bleed the cells in each monitor's mask, where bit 0 is its first cell.

        Repeat it within the balance timer, or the chips stop by themselves.
        """
        for address, (mask, image) in enumerate(zip(masks, self._images, strict=True)):
            if mask or reg.CBENBL.value_in(image):
                self._switch(mask, through_faults, address)

    def stop_bleeding(self) -> None:
        self._switch(0, False, None)

    @contextlib.contextmanager
    def squeezed(
        self, mask: int | Sequence[int], *, spared: Collection[int] = ()
    ) -> Iterator[None]:
        """Inside this, the open-wire resistors are across these cells. No two may be neighbours.

        Give one mask for all monitors, or one for each.
        Leave monitors with a known open wire `spared`: a squeeze overdrives the input beside it.
        """
        masks = self._for_each_monitor(mask)
        if any(own & (own << 1) for own in masks):
            raise ValueError("neighbouring cells must not be squeezed together")
        tests = reg.TSTCONFIG.value_in(self._images[0])
        outputs = reg.FO_CTRL.value_in(self._images[0])
        gated = any(config.fault_line for config in self._configs)
        # The shifted readings trip the comparators, which must stop neither this nor the car.
        if gated:
            self.write(reg.FO_CTRL, outputs & ~COMPARATOR_OUTPUTS)
        self.write(reg.TSTCONFIG, tests | SQUEEZE)
        if spared or len(set(masks)) > 1:
            for address in range(self.count):
                if address not in spared:
                    self._switch(masks[address], True, address)
        else:
            self._switch(masks[0], True, None)
        try:
            yield
        finally:
            # First, or the same bits would start real bleeding; and twice, in case one is lost.
            self._switch(0, False, None)
            self._switch(0, False, None)
            self.write(reg.TSTCONFIG, tests)
            if gated:
                self.write(reg.FO_CTRL, outputs)

    def is_squeezing(self, mask: int | Sequence[int]) -> list[bool | None]:
        """Whether each monitor's registers say that it squeezes exactly these cells."""
        replies = self.read_bytes(reg.CBENBL.address, SQUEEZE_STATE_BYTES)
        return [
            None if reply is None else reply[:2] == own.to_bytes(2) and bool(reply[-1] & SQUEEZE)
            for reply, own in zip(replies, self._for_each_monitor(mask), strict=True)
        ]

    def _for_each_monitor(self, mask: int | Sequence[int]) -> Sequence[int]:
        return [mask] * self.count if isinstance(mask, int) else mask

    def set_gpio(self, levels: int, monitor: int | None = None) -> None:
        self.write(reg.GPIO_OUT, levels, monitor)

    def feed(self, seconds: float) -> None:
        """With `fed_timeout`: power down unless this is called again within `seconds`."""
        spent_s = max(self._configs[0].power_down_s - seconds, 0)
        count = round(spent_s * reg.TIMEOUT_COUNTS_PER_S)
        self.link.write(write_frame(reg.CTO_CNT.address, count.to_bytes(reg.CTO_CNT.size)))

    def power_down(self) -> None:
        """Switch all monitors off. Only `start` brings them back."""
        self.write(reg.DEV_CTRL, reg.DEV_CTRL.pack(PWRDN=1))
        self.reachable = 0

    @property
    def _highest(self) -> int:
        """The address that answers a broadcast first."""
        return max(self.reachable - 1, 0)

    def _readdress(self, *, select_auto: bool) -> None:
        first = addressing.SELECT_AUTO_IN_SERVICE if select_auto else b""
        addressing.readdress(self._wire, self.baud, first)

    def _answers(self, address: int) -> bool:
        return addressing.count_answering(self._wire, address, address + 1) > address

    def _averaging_code(self, samples: int | None) -> int:
        return self._averaging if samples is None else averaging_code(samples)

    def _set_length(self, count: int, reachable: int) -> None:
        self.count = count
        self.reachable = reachable
        self._board_bytes = [None] * count
        self._images = [reg.factory_image() for _ in range(count)]

    def _switch(self, mask: int, through_faults: bool, monitor: int | None) -> None:
        """Write CBCONFIG and CBENBL in one frame."""
        config = self._images[monitor or 0][reg.CBCONFIG.address] & ~BLEED_THROUGH_FAULTS
        if through_faults:
            config |= BLEED_THROUGH_FAULTS
        self._write(reg.CBCONFIG.address, config.to_bytes() + mask.to_bytes(2), monitor)

    def _write(self, address: int, data: bytes, monitor: int | None) -> None:
        self.link.write(write_frame(address, data, monitor))
        end = address + len(data)
        for image in self._images if monitor is None else (self._images[monitor],):
            image[address:end] = data

    def _ask(self, frame: bytes, size: int, busy_s: float = 0) -> list[bytes | None]:
        replies = self._wire.ask(frame, self.reachable, size, busy_s) if self.reachable else []
        return replies + [None] * (self.count - self.reachable)

    def _samples(self, frame: bytes, channels: int, busy_s: float) -> list[Sample | None]:
        words = len(slots_of(channels))
        unpack = _unpacker(words)
        replies = self._ask(frame, 2 * words, busy_s)
        return [None if reply is None else Sample(channels, unpack(reply)) for reply in replies]


@cache
def _unpacker(words: int) -> Callable[[bytes], tuple[int, ...]]:
    return struct.Struct(f">{words}H").unpack
