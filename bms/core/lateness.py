"""How late the diagnostic schedule may run, worked out from what the deadline budgets spare.

Lost scans delay the first sight of a fault. A budget's spare time covers some of that. Beyond it,
the fault's debounce time is shortened by as much, and when none is left the delay itself trips.
"""

import math
from typing import NamedTuple

from bms.core.budget import (
    FAST_DEADLINE_MS,
    chain_timeout_ms,
    deadline_budget,
    recovery_ms,
    scan_pace,
    scans_in_a_burst,
    wait_times_ms,
)
from bms.core.faults import Cause
from bms.core.signals import Check
from bms.pack import Pack

_LEAST_SEARCH_SCANS = 5
# The causes whose debounce time may be shortened, by the budget that holds for them.
_CAUSES = {
    "voltage": (Cause.CELL_HIGH, Cause.CELL_LOW, Cause.FROZEN),
    "current": (Cause.DISCHARGE_CURRENT, Cause.CHARGE_CURRENT),
    "temperature": (Cause.CELL_HOT, Cause.CELL_COLD),
    "open-wire": (Cause.OPEN_TAP,),
    "temperature-sensor": (Cause.SENSOR_OPEN, Cause.SENSOR_SHORT),
    "current-sensor": (Cause.CURRENT_FAILED,),
}


class RoundLimits(NamedTuple):
    """How long a round of the diagnostic schedule may take. `Settings` explains each field."""

    round_turns: int
    round_ms: int
    overdue_ms: int
    reread_ms: int
    grace_ms: dict[Cause, int]


def round_limits(pack: Pack) -> RoundLimits:
    """How far the diagnostic schedule may fall behind before a deadline is at risk."""
    latency_s, _, scan_ms = scan_pace(pack)
    # Each budget holds one lost scan. Behind USB, finding the monitors again uses that up.
    reserve_ms = 0 if latency_s else scan_ms
    wait_ms = wait_times_ms(pack)
    budgets = {budget.name: budget for budget in deadline_budget(pack)}
    spare_ms = {}  # by cause
    bearable_ms = []
    for name, causes in _CAUSES.items():
        # A sensor that no monitor reads is not held up by the chain.
        if name == "current-sensor" and not pack.current.on_aux:
            continue
        budgeted_ms = wait_ms[causes[0]]
        for cause in causes:
            spare_ms[cause] = max(budgets[name].spare_ms + budgeted_ms - wait_ms[cause], 0)
        debounce_ms = math.ceil(budgeted_ms / scan_ms) * scan_ms
        bearable_ms.append(budgets[name].spare_ms + debounce_ms + reserve_ms)
    # One lost scan is always ridden through, and a timeout beyond the deadline is taken as meant.
    lost_ms = max(min(bearable_ms), 3 * scan_ms // 2)
    if budgets["link"].total_ms > FAST_DEADLINE_MS:
        lost_ms = max(lost_ms, chain_timeout_ms(pack))
    turns = max(len(Check), pack.temperatures.mux_positions)
    # It takes two readings to see that they are frozen.
    spare_ms[Cause.FROZEN] = max(spare_ms[Cause.FROZEN] - scan_ms, 0)
    least_spare_ms = min(spare_ms.values())
    # Scans differ in length, which the budgets allow for as their time for reading.
    jitter_ms = min(recovery_ms(pack), scan_ms // 2)
    lost_ms = max(lost_ms, lost_ms // scan_ms * scan_ms + jitter_ms)
    overdue_ms = (turns - 1) * scan_ms + lost_ms
    return RoundLimits(
        round_turns=turns,
        round_ms=turns * scan_ms + least_spare_ms,
        overdue_ms=overdue_ms,
        # For as long as a sensor's failure is debounced, but with room left for one lost scan.
        reread_ms=min(turns * scan_ms + wait_ms[Cause.SENSOR_OPEN], overdue_ms - scan_ms),
        grace_ms={cause: ms - least_spare_ms for cause, ms in spare_ms.items()},
    )


def ridden_through_ms(pack: Pack) -> int:
    """The longest burst of lost replies that does not trip, at any phase of the scan.

    Corrupt ones are nearly always ridden through for as long, but retries can add a scan.
    """
    _, work_s, scan_ms = scan_pace(pack)
    limits = round_limits(pack)
    before_overdue = (limits.overdue_ms - recovery_ms(pack)) // scan_ms - limits.round_turns + 1
    before_timeout = (chain_timeout_ms(pack) - recovery_ms(pack)) // scan_ms - 1
    lost_scans = min(before_overdue, before_timeout, search_scans(pack))
    # Corrupt replies are asked for again, so a burst's last scan can end later than a lost one.
    retries_ms = recovery_ms(pack) if lost_scans > 1 else 0
    return max(lost_scans * scan_ms - math.ceil(work_s * 1000) - retries_ms, 0)


def search_scans(pack: Pack) -> int:
    """For how many scans in a row a silent monitor is searched for, before a wake-up is tried."""
    if pack.relays is None:
        return _LEAST_SEARCH_SCANS
    return max(scans_in_a_burst(pack), _LEAST_SEARCH_SCANS)
