"""The supervisor on a real port, where the PC can stall and the adapter can be unplugged."""

import math
from dataclasses import replace

from bms.core.faults import Cause, Fault, Kind
from bms.core.settings import Settings
from bms.core.signals import Decisions
from bms.core.states import State
from bms.pack import Pack
from bms.snapshot import Snapshot
from bms.supervisor.pauses import Pause, PauseCause
from bms.supervisor.readings import Scan
from bms.supervisor.state_writer import StateFileWriter
from bms.supervisor.supervisor import Supervisor, Wiring
from bms.supervisor.watched_link import WatchedLink
from bq76pl455 import ChainError

PC_CAUSES = frozenset((Cause.PC_STALLED, Cause.ADAPTER_LOST))
# How long set-up may fail, with the PC and its port in order, before the chain is at fault.
SOME_ANSWER_TIMEOUT_S = 5.0
NONE_ANSWERS_TIMEOUT_S = 30.0  # long enough to plug the chain's own cable in again

_HARMFUL_S = 0.05  # of hold-ups, which can lose a reply or miss a deadline
_AFTERMATH_S = 2.0  # in which a disturbance can still show as a fault, beyond the chain's timeout
_START_ATTEMPTS = 10
_MOST_RETESTS = 3
_PAUSE_SHOWN_S = 10.0
_SIDE_EFFECTS = (Cause.OUTPUT_DROPPED, Cause.CURRENT_MISSING)  # of a stall, besides `link` faults


class PcSupervisor(Supervisor):
    """A supervisor that tells trouble with the PC from a fault of the pack.

    While nothing depends on the output, in self-test or with `core.keep_output_open`, such trouble
    only pauses the work: the chain is set up again, and the core goes back to self-test.
    Otherwise the core trips within its deadlines, and the fault names the PC as its cause.
    """

    def __init__(
        self,
        pack: Pack,
        wiring: Wiring,
        *,
        settings: Settings | None = None,
        state_writer: StateFileWriter | None = None,
    ) -> None:
        self._link = WatchedLink(wiring.link)
        watched = replace(wiring, link=self._link)
        super().__init__(pack, watched, settings=settings, state_writer=state_writer)
        self.pauses: list[Pause] = []
        self.paused = False  # the chain has yet to be set up again
        self._adapter_lost = wiring.adapter_lost
        self._stall_s = pack.chain.timeout_s - pack.chain.scan_s  # makes a monitor overdue
        # When each of these last happened, on the link's clock.
        self._judged_s = self._link.now()
        self._all_silent_s = -math.inf
        self._reply_lost_s = -math.inf
        self._resumed_s = -math.inf
        self._errors = 0
        # Since the core last passed its self-test.
        self._failing_s = 0.0
        self._retests = 0
        self._chain_at_fault = False

    def start(self, *, strict: bool = False) -> None:
        """Sets the chain up, and tries again as long as it is a stall that spoils that."""
        for attempts_left in reversed(range(_START_ATTEMPTS)):
            began_s = self._link.now()
            try:
                self._set_up(strict=strict)
                return
            except ChainError:
                if not attempts_left or sum(self._link.hold_ups_since(began_s)) < _HARMFUL_S:
                    raise

    def step(self) -> None:
        """Runs one scan or, in a pause, one attempt to set the chain up."""
        if self.paused:
            self._try_to_resume()
            self._end_step(self.now_s)
        else:
            super().step()
        self._link.idle_until(self._began_s + self._due_s)

    def snapshot(self) -> Snapshot:
        """Returns the snapshot, with a warning during a pause and for a while after it."""
        snapshot = super().snapshot()
        if self.paused:
            note = self.pauses[-1].waiting_words
        elif self._link.now() - self._resumed_s < _PAUSE_SHOWN_S:
            note = f"pause {len(self.pauses)} is over: {self.pauses[-1].words}"
        else:
            return snapshot
        return replace(snapshot, warnings=(note, *snapshot.warnings))

    def _decide(self, now_ms: int, scan: Scan) -> Decisions:
        core = self.core
        latched = core.faults
        may_pause = core.keep_output_open or core.state is State.SELF_TEST
        self._note_lost_replies(scan)
        # Before the core sees it, since nothing measured around a stall can be relied on.
        held_up_s = max(self._link.hold_ups_since(self._judged_s), default=0)
        self._judged_s = self._link.now()
        if may_pause and self._adapter_lost():
            return self._pause(PauseCause.ADAPTER, 0, latched)
        if may_pause and held_up_s >= self._stall_s:
            return self._pause(PauseCause.STALL, held_up_s, latched)

        decisions = super()._decide(now_ms, scan)
        new_faults = core.faults[len(latched) :]
        if new_faults and may_pause and self._deserves_a_retest(new_faults):
            held_up_s = self._recent_hold_up_s()
            cause = PauseCause.STALL if held_up_s >= _HARMFUL_S else PauseCause.SILENCE
            return self._pause(cause, held_up_s, latched)
        if new_faults and not may_pause:
            core.faults = self._blame_the_pc(latched, new_faults, scan)
        if core.state is State.STANDBY:
            self._failing_s = 0.0
            self._retests = 0
            self._chain_at_fault = False
        return decisions

    def _deserves_a_retest(self, faults: tuple[Fault, ...]) -> bool:
        """Returns whether a recent disturbance could explain all of these faults.

        A voltage, current or temperature beyond its limit is never explained that way.
        """
        kinds = {fault.kind for fault in faults}
        if self._chain_at_fault or not kinds <= {Kind.LINK, Kind.MONITOR, Kind.CURRENT_SENSOR}:
            return False
        disturbed = self._recent_hold_up_s() >= _HARMFUL_S or self._is_recent(self._all_silent_s)
        if kinds == {Kind.LINK}:  # if a monitor is really gone, the set-up will fail
            return disturbed
        if any(fault.cause is Cause.SELF_TEST for fault in faults):
            disturbed = disturbed or self._is_recent(self._reply_lost_s)
        self._retests += 1
        return disturbed and self._retests <= _MOST_RETESTS

    def _blame_the_pc(
        self, latched: tuple[Fault, ...], new_faults: tuple[Fault, ...], scan: Scan
    ) -> tuple[Fault, ...]:
        """Returns all faults, with one that names the PC in place of those that it has caused."""
        held_up_s = self._recent_hold_up_s()
        # A short hold-up does not explain a monitor that is still silent.
        stalled = held_up_s >= (_HARMFUL_S if all(scan) else self._stall_s)
        if not (stalled or self._adapter_lost()):
            return latched + new_faults
        cause = Cause.ADAPTER_LOST if self._adapter_lost() else Cause.PC_STALLED
        faults = list(latched)
        for fault in new_faults:
            if fault.kind is not Kind.LINK and fault.cause not in _SIDE_EFFECTS:
                faults.append(fault)
            elif all(earlier.kind is not Kind.LINK for earlier in faults):
                faults.append(replace(fault, cause=cause, place=0, value=round(1000 * held_up_s)))
        return tuple(faults)

    def _pause(self, cause: PauseCause, so_far_s: float, latched: tuple[Fault, ...]) -> Decisions:
        """Begins a pause, and returns decisions that keep everything off."""
        self.pauses.append(Pause(cause, self.now_s - so_far_s, so_far_s))
        self.paused = True
        self.core.return_to_self_test(self._now_ms(), latched)
        return self.core.decisions

    def _try_to_resume(self) -> None:
        """Tries once to set the chain up. If that keeps failing, the core is left to trip."""
        began_s = self._link.now()
        pause = self.pauses[-1]
        cause = pause.cause
        try:
            self._set_up(strict=not self._chain_at_fault)
        except ChainError:
            if self._adapter_lost():
                cause = PauseCause.ADAPTER
            elif max(self._link.hold_ups_since(began_s), default=0) < self._stall_s:
                cause = PauseCause.SILENCE if cause is PauseCause.STALL else cause
                self._failing_s += self._link.now() - began_s
                some_answer = self.scanner.chain.reachable > 0
                timeout_s = SOME_ANSWER_TIMEOUT_S if some_answer else NONE_ANSWERS_TIMEOUT_S
                self._chain_at_fault = self._failing_s >= timeout_s
        else:
            self.paused = False
            self._resumed_s = self._link.now()
        if cause is not PauseCause.STALL:
            self.pauses[-1] = Pause(cause, pause.time_s, self.now_s - pause.time_s)

    def _set_up(self, *, strict: bool) -> None:
        """Wakes, configures and self-tests the chain, and has the core check it all afresh."""
        self.scanner.forget_troubles()
        super().start(strict=strict)
        self._note_lost_replies([])
        self._judged_s = self._link.now()
        self.core.return_to_self_test(self._now_ms(), self.core.faults)

    def _note_lost_replies(self, scan: Scan) -> None:
        if scan and not any(scan):
            self._all_silent_s = self._link.now()
        if self.scanner.chain.errors > self._errors:
            self._errors = self.scanner.chain.errors
            self._reply_lost_s = self._link.now()

    def _recent_hold_up_s(self) -> float:
        return sum(self._link.hold_ups_since(self._aftermath_since_s()))

    def _is_recent(self, time_s: float) -> bool:
        return time_s > self._aftermath_since_s()

    def _aftermath_since_s(self) -> float:
        return self._link.now() - self.pack.chain.timeout_s - _AFTERMATH_S
