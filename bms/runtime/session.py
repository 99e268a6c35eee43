"""One run of a pack, real or simulated, with its CAN bus, recording and state file."""

import contextlib
import dataclasses
import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from bms.can import protocol
from bms.can.bus import Bus, is_virtual, open_bus
from bms.can.charge_progress import has_failed
from bms.can.frames import Frame
from bms.core.settings import Settings
from bms.core.signals import Request
from bms.logs.background_file import BackgroundFile
from bms.logs.can_writer import can_recording
from bms.logs.recording_writer import RowWriter
from bms.pack import Pack
from bms.runtime.keep_awake import keep_awake
from bms.runtime.loop import RunLoop
from bms.runtime.on_port import supervisor_on_port
from bms.runtime.rig import Controller, CoreName, Rig, supervisor_in
from bms.sim import World
from bms.sim.scenarios import ScenarioChoice
from bms.sim.tolerances import Tolerances
from bms.snapshot import Snapshot
from bms.supervisor.pauses import Pause, PauseCause
from bms.supervisor.pc_supervisor import PcSupervisor
from bms.supervisor.state_file import default_path
from bms.supervisor.state_writer import StateFileWriter
from bms.supervisor.supervisor import Supervisor
from bq76pl455.serial_link import pc_time_s

_STORED_FAULT_NOTE = "that fault is from an earlier run; `bms run --reset`, or its key r, clears it"
_OFFSETS_TO_THE_BMS = (
    protocol.REQUEST.offset,
    protocol.STORED_REQUEST.offset,
    protocol.UPDATE_REQUEST_OFFSET,
)


@dataclass(frozen=True, kw_only=True)
class Options:
    """What a session connects to. Without a port, the pack is simulated."""

    port: str | None = None
    can: str | None = None
    record: Path | None = None
    state: Path | None = None
    settings: Settings | None = None
    scenario: ScenarioChoice | None = None
    injections: Sequence[str] = ()
    seed: int = 0
    vary: bool = False  # draw the simulated car's true figures from the seed
    fast: bool = False
    core: CoreName = "python"
    send_mapped: bool = False  # a simulated pack's mapped frames, even onto a real bus

    @property
    def withholds_mapped(self) -> bool:
        """Whether mapped frames stay off the bus, since nothing in them says "simulated"."""
        on_a_real_bus = self.can is not None and not is_virtual(self.can)
        return on_a_real_bus and not (self.port or self.send_mapped)


class Session:
    """Starts a controller on a pack. Closing `stack` makes the pack safe, then closes the rest."""

    def __init__(self, pack: Pack, options: Options, stack: contextlib.ExitStack) -> None:
        self._pack = pack
        self._options = options
        self._began_s = pc_time_s()
        self.world: World | None = None
        self._bus: Bus | None = None
        self._csv_recording: BackgroundFile[Snapshot] | None = None
        self._can_recording: BackgroundFile[Any] | None = None
        if options.can:
            self._bus = stack.enter_context(open_bus(options.can, pack.can.bitrate))
        if options.record:
            self._open_recording(options.record, stack)
        self._state_writer = self._open_state_file()
        self._sleep_warning = stack.enter_context(keep_awake()) if options.port else None
        if options.port:
            self.controller: Controller = self._start_on_port(options.port, stack)
        else:
            self.controller = self._start_simulated(stack)

    @property
    def supervisor(self) -> Supervisor | None:
        """The Python controller, or None where the firmware is in charge."""
        return self.controller if isinstance(self.controller, Supervisor) else None

    @property
    def now_s(self) -> float:
        return self.world.now_s if self.world else pc_time_s() - self._began_s

    @property
    def finished(self) -> bool:
        """True once the simulated scenario is over, or the real pack's charge is."""
        if self.world:
            return self.world.finished
        if self.supervisor is None or self.supervisor.request is not Request.CHARGE:
            return False
        return self.supervisor.report.charge_complete or has_failed(self.supervisor.snapshot())

    @property
    def problems(self) -> list[str]:
        """What is wrong with the recording, the CAN bus, the state file or staying awake."""
        parts = (self._csv_recording, self._can_recording, self._bus, self._state_writer)
        problems = [part.problem for part in parts if part and part.problem]
        if self._sleep_warning:
            problems.append(self._sleep_warning)
        return problems

    @property
    def pauses(self) -> list[Pause]:
        """The times when the work had to wait for the PC or its adapter."""
        return self.controller.pauses if isinstance(self.controller, PcSupervisor) else []

    @property
    def paused(self) -> bool:
        return isinstance(self.controller, PcSupervisor) and self.controller.paused

    @property
    def unreachable(self) -> bool:
        """Whether the work is waiting for an adapter or a chain that is not there."""
        return self.paused and self.pauses[-1].cause is not PauseCause.STALL

    @property
    def shutdown_opened_s(self) -> float | None:
        """When the output first opened: truly in a simulation, as commanded on a real pack."""
        if self.world:
            return self.world.shutdown_opened_s
        return self.supervisor.shutdown_opened_s if self.supervisor else None

    def loop(self, *, stop: threading.Event | None = None, duration_s: float = math.inf) -> RunLoop:
        """Returns the loop that runs this session."""
        return RunLoop(
            self.step,
            lambda: self.now_s,
            paced=self.world is not None and not self._options.fast,
            stop=stop,
            end_s=duration_s if self.world else self.now_s + duration_s,
        )

    def step(self) -> None:
        """Runs one scan, and records it."""
        if self.world and self._bus:
            self._pass_requests_in(self.world, self._bus)
        self.controller.step()
        if self._csv_recording:
            self._csv_recording.add(self.controller.snapshot())

    def snapshot(self) -> Snapshot:
        """Returns the controller's snapshot, with the session's own problems as warnings."""
        snapshot = self.controller.snapshot()
        notes = self.problems
        if self._first_fault_was_stored():
            notes.append(_STORED_FAULT_NOTE)
        if not notes:
            return snapshot
        return dataclasses.replace(snapshot, warnings=(*snapshot.warnings, *notes))

    def press_reset(self, *, keep_request: bool = False) -> None:
        if self.world:
            self.world.press_reset()
        elif self.supervisor:
            self.supervisor.press_reset(keep_request=keep_request)

    def send(self, frames: Sequence[Frame]) -> None:
        """Sends and records frames. With `receive`, this is the CAN port of a real pack."""
        if self._bus:
            self._bus.send(frames)
        self._record_frames(frames)

    def set_bitrate(self, bitrate: int) -> None:
        if self._bus:
            self._bus.set_bitrate(bitrate)

    def receive(self) -> list[Frame]:
        frames = self._bus.receive() if self._bus else []
        self._record_frames(frames)
        return frames

    def _first_fault_was_stored(self) -> bool:
        if not (self._state_writer and self.supervisor):
            return False
        stored = self._state_writer.at_start.latched
        return bool(stored) and self.supervisor.core.faults[:1] == stored[:1]

    def _open_recording(self, path: Path, stack: contextlib.ExitStack) -> None:
        lossless = self._options.fast  # virtual time can wait for the disk
        if path.suffix.lower() == ".csv":
            rows = BackgroundFile(path, RowWriter().write, lossless=lossless)
            self._csv_recording = stack.enter_context(rows)
        else:
            self._can_recording = stack.enter_context(can_recording(path, lossless=lossless))

    def _open_state_file(self) -> StateFileWriter | None:
        if self._options.state:
            return StateFileWriter(self._options.state)
        if self._options.port:
            return StateFileWriter(default_path(self._pack.name))
        return None

    def _record_frames(self, frames: Sequence[Frame]) -> None:
        if self._can_recording and frames:
            time_s = self.world.agenda.now_s if self.world else self.now_s
            self._can_recording.add((time_s, frames))

    def _start_on_port(self, url: str, stack: contextlib.ExitStack) -> Supervisor:
        # A recording alone must not pass for the bus that a current sensor needs.
        has_can = self._bus or (self._can_recording and not self._pack.current.on_can)
        supervisor = supervisor_on_port(
            self._pack,
            url,
            can=self if has_can else None,
            state_writer=self._state_writer,
            settings=self._options.settings,
        )
        return stack.enter_context(supervisor)

    def _start_simulated(self, stack: contextlib.ExitStack) -> Controller:
        options = self._options
        rig = Rig(
            self._pack,
            core=options.core,
            seed=options.seed,
            tolerances=Tolerances.drawn(self._pack, options.seed) if options.vary else None,
            scenario=options.scenario,
            injections=options.injections,
            python=partial(
                supervisor_in, settings=options.settings, state_writer=self._state_writer
            ),
        )
        stack.callback(rig.close)
        self.world = rig.world
        if self._can_recording:
            rig.world.can.taps.append(self._record_frames)
        if self._bus:
            rig.world.can.taps.append(partial(self._pass_our_frames_out, self._bus))
        if isinstance(rig.controller, Supervisor):
            rig.controller.publish_details = bool(rig.world.can.taps)
        return rig.controller

    def _pass_our_frames_out(self, bus: Bus, frames: Sequence[Frame]) -> None:
        """Sends the BMS's frames, but none that a real charger or inverter obeys."""
        base_id = self._pack.can.base_id
        ours = {(base_id + offset, False) for offset in range(1, protocol.IDENTIFIERS)}
        ours.remove((base_id + protocol.UPDATE_REQUEST_OFFSET, False))
        if not self._options.withholds_mapped:
            ours |= {(message.id, message.extended) for message in self._pack.mapped_messages}
        bus.send([frame for frame in frames if (frame.id, frame.extended) in ours])

    def _pass_requests_in(self, world: World, bus: Bus) -> None:
        """Lets a real vehicle controller take over from the simulated one."""
        for frame in bus.receive():
            offset = None if frame.extended else frame.id - self._pack.can.base_id
            if offset == protocol.REQUEST.offset:
                world.vehicle.silent = True
            if offset in _OFFSETS_TO_THE_BMS:
                world.can.put(frame)
