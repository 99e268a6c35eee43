"""The image on the emulated board, in the simulated world, for tests to drive."""

from functools import partial

from bms.firmware.emulated import EmulatedController
from bms.pack import changed, load_pack
from bms.runtime.rig import Rig

# Two monitors and a short precharge keep the emulator's work small.
# Each other description costs the build of an image, so use this one wherever it will do.
SMALL = changed(
    load_pack("car"),
    layout={"segments": 1},
    relays={"precharge_ohm": 250, "switch_s": 0.1, "link_full_scale_v": 150},
)
LARGEST = changed(
    load_pack("car"),
    layout={"segments": 8, "series": 32, "monitors": [16, 16]},
    chain={"scan_s": 0.02},
    balancing={"settle_s": 0},
    relays={"link_full_scale_v": 1200},
)


class Car(Rig):
    def __init__(self, pack=SMALL, compiler=None, wake_inverted=None, wired_as=None, **options):
        super().__init__(
            pack,
            python=partial(
                EmulatedController,
                pack,
                compiler=compiler,
                wake_inverted=wake_inverted,
                wired_as=wired_as,
            ),
            **options,
        )
        self.board = self.controller.board
        self.frames = []
        self.world.can.taps.append(self.frames.extend)

    def opens_after_s(self):
        """Runs until the pin has opened."""
        began_s = self.board.now_s
        assert not self.shutdown_open
        assert self.run_until(lambda: self.shutdown_open, most_s=2)
        return (
            next(at for at, closed in self.world.circuit.edges if at >= began_s and not closed)
            - began_s
        )

    def type(self, line, ms=300):
        said = []
        self.board.console.on_send = lambda data, *_: said.append(data)
        self.board.console.receive(line, self.board.now_s, 115_200)
        self.run(ms)
        return b"".join(said).decode("ascii")

    def trip(self):
        injection = self.inject("cell-voltage:7=4.35@0")
        self.opens_after_s()
        self.run(ms=150)
        injection.apply(self.world, False)


class Laptop:
    """Another node on the car's bus."""

    def __init__(self, car):
        self._car = car

    def send(self, frames):
        for frame in frames:
            self._car.world.can.put(frame)

    def receive(self):
        frames = list(self._car.frames)
        self._car.frames.clear()
        return frames
