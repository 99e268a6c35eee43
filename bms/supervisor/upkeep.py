"""Keeps the monitors addressed and configured, and checks that they are."""

import contextlib

from bms.core.lateness import search_scans
from bms.core.monitor_setup import CHIP_FAULTS, MEMORY_ERRORS, dead_man_s, monitor_configs
from bms.core.signals import Trouble
from bms.pack import Pack
from bms.supervisor.cell_inputs import by_cell
from bms.supervisor.readings import Scan
from bq76pl455 import Chain, ChainError, registers, self_test

# After its first `search_scans`, a silent monitor is looked for more rarely, with a wake-up.
WAKE_EVERY_SCANS = 10
SCANS_TO_WAKE = 4  # from a wake-up to the next search


class Upkeep:
    """Starts the chain, and puts right what a reset or drift has undone.

    `output_gpio` is the pin of the base monitor that is the shutdown output, if one is.
    """

    def __init__(self, pack: Pack, chain: Chain, output_gpio: int | None) -> None:
        self._pack = pack
        self._chain = chain
        self._configs = monitor_configs(pack, output_gpio)
        self._troubles: list[set[Trouble]] = [set() for _ in self._configs]
        self._silent_scans = 0
        self._search_scans = search_scans(pack)
        self._self_tested = False
        self.output_bit = 0 if output_gpio is None else 1 << output_gpio
        self.gpio = 0  # the levels that the monitors' pins should have
        self.monitor_resets = 0

    def start(self, *, strict: bool = False) -> None:
        """Wake, configure and self-test the chain.

        With `strict` a missing monitor raises ChainError. Otherwise the core trips on its silence.
        """
        self._self_tested = False
        self.gpio = 0
        tolerated = () if strict else (ChainError,)
        with contextlib.suppress(*tolerated):
            self._chain.start(len(self._configs))
        self._check_memory()
        with contextlib.suppress(*tolerated):
            self._chain.configure(self._configs)
        self._run_self_test_once()

    def forget_troubles(self) -> None:
        """Drop what the checks have found, before a `start` that is to judge afresh."""
        for troubles in self._troubles:
            troubles.clear()

    def _check_memory(self) -> None:
        """Look for EEPROM errors after a start. A monitor that does not tell has not passed."""
        chain = self._chain
        device_faults = chain.read(registers.FAULT_DEV)
        if None in device_faults[: chain.reachable]:
            device_faults = chain.read(registers.FAULT_DEV)
        for address in range(chain.reachable):
            if device_faults[address] is None:
                self._set_trouble(address, Trouble.SELF_TEST, True)
        self._note_memory_errors(device_faults)

    def _note_memory_errors(self, device_faults: list[int | None]) -> None:
        """Count EEPROM errors as a failed self-test. Configuring a chip clears their flags."""
        for address, faults in enumerate(device_faults):
            if faults and faults & MEMORY_ERRORS:
                self._set_trouble(address, Trouble.SELF_TEST, True)

    def _run_self_test_once(self) -> None:
        chain = self._chain
        if not self._self_tested and chain.reachable == chain.count:
            self._self_tested = True
            for address, failures in enumerate(self_test(chain)):
                if failures:
                    self._set_trouble(address, Trouble.SELF_TEST, True)

    def find_silent_monitors(self) -> None:
        """Is called in every scan, and decides in which of them a silent monitor is looked for."""
        chain = self._chain
        self._silent_scans = 0 if chain.reachable == chain.count else self._silent_scans + 1
        scans = self._silent_scans
        since_wake = scans % WAKE_EVERY_SCANS
        searching = scans <= self._search_scans
        if scans and (searching or since_wake in (0, SCANS_TO_WAKE)):
            chain.recover(wake=since_wake == 0 and not searching)
            self.set_up_again()
            self._run_self_test_once()

    def set_up_again(self) -> bool:
        """Write the configuration again, and count any reset. False if the chain is silent."""
        chain = self._chain
        statuses = chain.status()
        if statuses[0] is None:
            return False
        if any(status and status.was_reset for status in statuses):
            self.monitor_resets += 1
        self._note_memory_errors(
            [status[registers.FAULT_DEV] if status else None for status in statuses]
        )
        if statuses[0].was_reset and self.gpio & self.output_bit:
            # It must not close again by itself.
            self._set_trouble(0, Trouble.OUTPUT_DROPPED, True)
            self.gpio &= ~self.output_bit
            chain.set_gpio(self.gpio)
        chain.reconfigure()
        if self.output_bit:
            chain.feed(dead_man_s(self._pack))
        return True

    def check_status(self, scan: Scan) -> None:
        """Read the monitors' own fault flags, and clear them or reconfigure as they require."""
        faulty = []
        for address, status in enumerate(self._chain.status()):
            if status and (reading := scan[address]):
                reading.checked = True
                broken = False
                if not status.clear:
                    faulty.append(status)
                    inputs = self._pack.cell_inputs[address]
                    reading.comparators_high = by_cell(status[registers.FAULT_2OV], inputs)
                    reading.comparators_low = by_cell(status[registers.FAULT_2UV], inputs)
                    broken = any(status[register] & bits for register, bits in CHIP_FAULTS.items())
                self._set_trouble(address, Trouble.CHIP_FAULT, broken)
        if any(status.was_reset for status in faulty):
            self.set_up_again()
        elif faulty:  # any fault blocks bleeding; one that is real comes back
            system_fault = any(status[registers.FAULT_SYS] for status in faulty)
            self._chain.clear_faults(keep_system=not system_fault)

    def check_configuration(self, scan: Scan) -> None:
        verified = self._chain.verify()
        if False in verified:  # mostly a write lost to noise
            self.set_up_again()
            verified = self._chain.verify()
        for address, (reading, good) in enumerate(zip(scan, verified, strict=True)):
            if reading and good is not None:
                reading.checked = True
                self._set_trouble(address, Trouble.CONFIGURATION, not good)

    def report_troubles(self, scan: Scan) -> None:
        """Add to each reading what the checks have found in its monitor."""
        for reading, troubles in zip(scan, self._troubles, strict=True):
            if reading and troubles:
                reading.trouble = sum(troubles)
                troubles.discard(Trouble.OUTPUT_DROPPED)  # an event, so it is reported once

    def _set_trouble(self, address: int, trouble: Trouble, present: bool) -> None:
        if present:
            self._troubles[address].add(trouble)
        else:
            self._troubles[address].discard(trouble)
