"""`bms balance` on a busy PC that stalls: real processes, in real time, against the served chain.

Each run's supervisor is frozen at random, for up to 3 s at a time. That takes POSIX signals.
"""

import argparse
import contextlib
import json
import os
import random
import signal
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.figures import report
from bms.pack import load_pack
from bms.pack.model import cell_model
from bms.sim import World
from bms.sim.server import ChainServer

LONGEST_STALL_S = 3.0
MEAN_BETWEEN_STALLS_S = 4.0
LONGEST_RUN_S = 300
HIGH_CELLS = 4
EXCESS_SOC = 0.012
# The balancer judges once a second, by readings that have noise and an offset.
TOLERANCE_MV = 2.0
# Cells so small that a run takes seconds, and each second of bleeding too many would show.
PACK = """
name = "stalls"
cell = { preset = "molicel-p45b", capacity_ah = 0.06 }
layout = { series = 12, monitors = [6, 6] }
temperatures = { per_monitor = 2, beta_k = 3434 }
current = { sensor = "none" }
balancing = { settle_s = 1, resistor_ohm = 20, board_w = 4 }
"""


class Run(NamedTuple):
    finished: bool
    stalls: int
    pauses: int
    past_target_mv: float  # of the bled cell that ended lowest; negative if it is above its target
    output_closed: bool
    faults: list[object]  # as the command's summary gives them


def one_run(seed: int, folder: Path) -> Run:
    """Balances a pack with a few high cells, and judges the result by the cells' true charge."""
    path = folder / "pack.toml"
    path.write_text(PACK)
    pack = load_pack(path)
    world = World(pack, seed)
    chance = random.Random(seed)
    high = chance.sample(range(pack.cell_count), HIGH_CELLS)
    world.cells.soc[:] = world.cells.soc.mean()
    world.cells.soc[high] += EXCESS_SOC
    world.cells.settle()
    with served(world) as url:
        summary, stalls = balance_with_stalls(path, url, chance)
    model = cell_model(pack)
    resting_v = np.array([model.ocv_v(soc) for soc in world.cells.soc])
    target_v = np.delete(resting_v, high).min() + pack.balancing.stop_v
    level = resting_v.max() - resting_v.min() < pack.balancing.start_v
    return Run(
        finished=bool(summary.get("balanced") and not summary["faults"] and level),
        stalls=stalls,
        pauses=summary.get("pauses", 0),
        past_target_mv=1000 * float(target_v - resting_v[high].min()),
        output_closed=bool(world.circuit.edges),
        faults=summary.get("faults", []),
    )


def balance_with_stalls(pack: Path, url: str, chance: random.Random) -> tuple[dict[str, Any], int]:
    """Returns the command's summary, empty if it gave none, and how often it was frozen."""
    command = [sys.executable, "-m", "bms", "balance", str(pack), "--port", url, "--json"]
    command += ["--duration", str(LONGEST_RUN_S)]
    environment = os.environ | {"BMS_STATE_DIR": str(pack.parent)}
    stalls = 0
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=environment) as process:
        try:
            while not has_ended(process, chance.expovariate(1 / MEAN_BETWEEN_STALLS_S)):
                process.send_signal(signal.SIGSTOP)
                has_ended(process, chance.uniform(0, LONGEST_STALL_S))
                process.send_signal(signal.SIGCONT)
                stalls += 1
            return json.loads(process.communicate()[0] or "{}"), stalls
        finally:
            process.kill()


def has_ended(process: subprocess.Popen[bytes], within_s: float) -> bool:
    with contextlib.suppress(subprocess.TimeoutExpired):
        process.wait(within_s)
    return process.returncode is not None


@contextlib.contextmanager
def served(world: World) -> Iterator[str]:
    """Serves the world's chain from a thread, and yields its URL."""
    stop = threading.Event()
    with socket.create_server(("127.0.0.1", 0)) as server:
        serve = ChainServer(world).serve_tcp
        thread = threading.Thread(target=serve, args=(server, lambda: not stop.is_set()))
        thread.start()
        try:
            yield f"socket://127.0.0.1:{server.getsockname()[1]}"
        finally:
            stop.set()
            thread.join()


@contextlib.contextmanager
def busy_cores(count: int) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        for _ in range(count):
            spinner = subprocess.Popen([sys.executable, "-c", "while True: pass"])
            stack.enter_context(spinner)
            stack.callback(spinner.kill)
        yield


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--busy", type=int, default=os.cpu_count(), help="cores to keep busy")
    options = parser.parse_args()
    if sys.platform == "win32":
        print("skipped: freezing a process takes POSIX signals")
        return
    runs = []
    loads = []
    with busy_cores(options.busy):
        for seed in range(options.runs):
            with tempfile.TemporaryDirectory() as folder:
                runs.append(one_run(seed, Path(folder)))
            loads.append(os.getloadavg()[0])
            print(runs[-1], file=sys.stderr)
    overbled = sum(run.past_target_mv > TOLERANCE_MV for run in runs)
    report("balancing runs finished", sum(run.finished for run in runs), "", at_least=len(runs))
    report("runs with a cell bled past its target", overbled, "", at_most=0)
    report("furthest past the target", max(run.past_target_mv for run in runs), "mV")
    report("runs that closed the output", sum(run.output_closed for run in runs), "", at_most=0)
    report("stalls", sum(run.stalls for run in runs), "")
    report("pauses", sum(run.pauses for run in runs), "")
    report("mean load average", float(np.mean(loads)), f"on {os.cpu_count()} cores")


if __name__ == "__main__":
    main()
