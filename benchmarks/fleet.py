"""500 cars that differ from their descriptions: no false trip, and no missed or late one.

Each is drawn from a seed for one of the shipped and case packs. It is started, driven, parked hot
and charged, as far as it has the parts, and then gets one lasting fault.
`python -m benchmarks.fleet CARS [FIRST_SEED]` runs another number of them.
"""

import random
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from benchmarks.figures import report
from bms.core.budget import deadline_budget
from bms.core.cautions import scan_that_fits_s
from bms.inspection.cases import cases_for
from bms.inspection.trials import run_case
from bms.pack import Pack, changed, load_pack
from bms.pack.loading import SHIPPED
from bms.pack.model import edition_of
from bms.runtime.rig import CoreName, Rig, RigError
from bms.sim.scenarios import ENDURANCE_M, Drive
from bms.sim.tolerances import Tolerances

CARS = 500
SPECIAL_CARS = 10  # run the image, and as many others an endurance
PHASE_S = 20
_ENDURANCE_SEEDS = range(SPECIAL_CARS, 2 * SPECIAL_CARS)
_CASE_PACKS = Path(__file__).parents[1] / "tests" / "cases" / "packs"
_DRIVER_STEP_S = 0.05
_LONGEST_ENDURANCE_S = 7_200
_BELOW_TRIP_K = 0.5
_COOL_C = 25.0
_COOLING_S = 1_800


@dataclass(frozen=True)
class Result:
    """`false_trip` and `miss` say what went wrong, and are empty where nothing did."""

    car: str
    false_trip: str = ""
    miss: str = ""
    deadline_share: float = 0
    distance_m: float = 0


@cache
def packs() -> list[Pack]:
    """Each at a scan period that meets its budget."""
    fitted = []
    names: list[str | Path] = [*SHIPPED, *sorted(_CASE_PACKS.glob("*.toml"))]
    for name in names:
        pack = load_pack(name)
        if any(budget.total_ms > budget.deadline_ms for budget in deadline_budget(pack)):
            pack = changed(pack, chain={"scan_s": scan_that_fits_s(pack)})
        fitted.append(pack)
    return fitted


class Outing:
    """One drawn car, and the people around it."""

    def __init__(self, pack: Pack, seed: int, core: CoreName, *, full: bool) -> None:
        car = Tolerances.drawn(pack, seed)
        model = car.cell_model(pack)
        full_soc = min(model.soc_at(pack.charger.cell_v - 0.03), 0.97)
        soc = full_soc if full else random.Random(seed).uniform(0.4, min(full_soc, 0.9))
        self.rig = Rig(pack, core, seed, soc=soc, tolerances=car)
        self.laps = Drive(pack)
        self._driving = False
        self.rig.world.agenda.every(_DRIVER_STEP_S, self._steer)

    def drive(self, seconds: float) -> None:
        """Drives laps for this long, or to the end of an endurance."""
        rig = self.rig
        rig.drive()
        self._driving = True
        rig.run_until(lambda: rig.state != "drive" or self.laps.distance_m >= ENDURANCE_M, seconds)
        self._driving = False
        rig.world.vehicle.demand_w = 0
        self._require("drive")

    def park_hot(self, seconds: float) -> None:
        """Stands with the tractive system on, just cooler than its sensors may read as too hot."""
        pack = self.rig.pack
        self.rig.run(ms=500)  # the last braking ends
        self._soak(pack.limits.discharge_max_c - pack.temperatures.error_c - _BELOW_TRIP_K)
        self._stay("drive", seconds)

    def charge(self, seconds: float) -> None:
        self.rig.standby()
        # Cooling takes long enough for the cells to relax. A polarised one would fall as it cooled.
        self.rig.world.cells.conduct(0, _COOLING_S)
        self._soak(_COOL_C)
        self.rig.charge()
        self._stay("charge", seconds)

    def _steer(self) -> None:
        if self._driving:
            self.laps.act(self.rig.world, _DRIVER_STEP_S)

    def _soak(self, celsius: float) -> None:
        cells = self.rig.world.cells
        cells.ambient_c = celsius
        cells.temperature_c[:] = celsius

    def _stay(self, state: str, seconds: float) -> None:
        self.rig.run_until(lambda: self.rig.state != state, seconds)
        self._require(state)

    def _require(self, state: str) -> None:
        """A stop with no fault takes the drive or the charge away just as a trip does."""
        if self.rig.state != state or self.rig.world.shutdown_opened_s is not None:
            snapshot = self.rig.snapshot()
            reasons = [fault.words for fault in snapshot.faults] or snapshot.warnings
            raise RigError(f"it left {state}: {'; '.join(reasons)}")


def try_car(
    pack: Pack,
    seed: int,
    core: CoreName = "python",
    *,
    phase_s: float = PHASE_S,
    endurance: bool = False,
) -> Result:
    name = f"{pack.name}, seed {seed}, {core}"
    outing = Outing(pack, seed, core, full=endurance)
    try:
        outing.drive(_LONGEST_ENDURANCE_S if endurance else phase_s)
        outing.park_hot(phase_s)
        outing.charge(phase_s)
    except RigError as error:
        return Result(name, false_trip=f"at {outing.rig.world.now_s:.2f} s {error}")
    cases = cases_for(pack, edition_of(pack).figures, thorough=True)
    case = random.Random(seed).choice([case for case in cases if case.edge is None])
    trial = run_case(outing.rig, case)
    miss = ""
    if trial.share_of_deadline > 1 or trial.flaw:
        miss = f"{case.description}: opened after {trial.opened_after_s} s. {trial.flaw}"
    return Result(
        name, miss=miss, deadline_share=trial.share_of_deadline, distance_m=outing.laps.distance_m
    )


def _try_numbered(seed: int) -> Result:
    """The first cars run the image, and the next ones an endurance."""
    pack = packs()[seed % len(packs())]
    core: CoreName = "firmware" if seed < SPECIAL_CARS else "python"
    result = try_car(pack, seed, core, endurance=seed in _ENDURANCE_SEEDS)
    if problem := result.false_trip or result.miss:
        print(f"  {result.car}: {problem}", flush=True)
    return result


if __name__ == "__main__":
    cars = int(sys.argv[1]) if sys.argv[1:] else CARS
    first = int(sys.argv[2]) if sys.argv[2:] else 0
    seeds = range(first, first + cars)
    with ProcessPoolExecutor() as pool:
        results = list(pool.map(_try_numbered, seeds))
    finished = sum(result.distance_m >= ENDURANCE_M for result in results)
    endurances = sum(seed in _ENDURANCE_SEEDS for seed in seeds)
    slowest = max(result.deadline_share for result in results if not result.miss)
    report(
        f"False trips in {cars} cars", sum(bool(r.false_trip) for r in results), "cars", at_most=0
    )
    report("Missed, late or misnamed trips", sum(bool(r.miss) for r in results), "cars", at_most=0)
    report("Slowest of the other trips", 100 * slowest, "% of its deadline")
    report("Finished an endurance", finished, "cars", at_least=endurances)
