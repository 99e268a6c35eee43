"""Wall time of whole commands, start-up included."""

import subprocess
import sys
import time

from benchmarks.figures import report

SIMULATED_S = (60, 300)


def seconds(*arguments: str) -> float:
    began_s = time.perf_counter()
    subprocess.run([sys.executable, "-m", "bms", *arguments], stdout=subprocess.DEVNULL, check=True)
    return time.perf_counter() - began_s


if __name__ == "__main__":
    report("bms --help", min(seconds("--help") for _ in range(5)), "s", at_most=0.3)
    for scenario in ("idle", "drive", "charge"):
        for simulated_s in SIMULATED_S:
            took_s = seconds(
                "run", "car", "--fast", "--scenario", scenario, "--duration", str(simulated_s)
            )
            name = f"bms run car --fast, {scenario}, {simulated_s} s"
            report(name, simulated_s / took_s, "x real time", at_least=30)
    report("bms check car", seconds("check", "car"), "s", at_most=45)
