"""What each proof covers, and how hard Eva has to look at it.

The options only trade time for precision. None of them can hide an alarm.
"""

from dataclasses import replace

from tests.proofs.eva.analysis import Proof


def _in(folder: str, names: str) -> tuple[str, ...]:
    return tuple(f"{folder}/{name}.c" for name in names.split())


def _paths_apart(**most_paths: int) -> str:
    """In these functions, Eva follows so many paths one by one before it joins them."""
    return "-eva-slevel-function=" + ",".join(f"{name}:{n}" for name, n in most_paths.items())


def _results_apart(*functions: str) -> str:
    """The paths through these functions stay apart in their callers."""
    return "-eva-split-return-function=" + ",".join(f"{name}:full" for name in functions)


_SETTLE_SOON = ("-eva-widening-delay=2", "-eva-widening-period=1")

CORE = Proof(
    harness=("core_harness.c", "core_cases.c"),
    subject=_in(
        "core",
        """balancer bleeding charging core current departures diagnosis end_taps evidence fan
        fault_line latest_readings limits parallel_groups protection pulse relays report resistance
        schedule sequence spike_filter taps timers trends""",
    ),
    support=("generated/bms_config.c",),
    options=(
        *_SETTLE_SOON,
        "-eva-auto-loop-unroll=300",
        "-eva-min-loop-unroll=18",
        "-eva-ilevel=16",
        _paths_apart(
            address_of_cell=50,
            charge_bp=60,
            current_read=200,
            discharge_conductance=20,
            is_saturated=20,
            latest_readings_update=4,
            parallel_groups_update=600,
            spike_filter_update=10,
            step_of=400,
            summarise=4,
            take_answer=8,
            trip=8,
        ),
        _paths_apart(
            case_charging_command=6,
            case_charging_start=2,
            case_charging_without_drift_ma=2,
            case_current_read=2000,
            case_latest_readings_update=9,
            case_limits_update=20,
            case_parallel_groups_update=3,
            case_relays_try_to_start=9,
            case_relays_watch=9,
            case_trends_update=6,
            case_typical=3,
            case_watch_current=2,
        ),
        _results_apart(
            "case_typical",
            "current_read",
            "is_saturated",
            "latest_readings_update",
            "step_of",
            "summarise",
        ),
        "-eva-slevel-merge-after-loop=summarise,latest_readings_update",
        "-eva-subdivide-non-linear-function=between:20,current_read:100,parallel_groups_update:60",
    ),
)

CHAIN = Proof(
    harness=("chain_harness.c", "hal_model.c"),
    subject=_in("core", "analog cell_inputs chain readings scanner self_test squeeze upkeep"),
    support=_in("generated", "bms_chain bms_config"),
    options=(
        *_SETTLE_SOON,
        "-eva-auto-loop-unroll=16",
        "-eva-ilevel=48",  # the rows of the thermometer's table, one by one
        "-eva-partition-value=reachable",
        _paths_apart(by_cell=40, crc16=80),
        "-eva-slevel-merge-after-loop=crc16",
        "-eva-subdivide-non-linear-function=temperature_dc:50",
    ),
)
# Only a pack with such a sensor has this function.
CHAIN_WITH_DHAB = replace(
    CHAIN,
    options=(
        *CHAIN.options,
        "-eva-min-loop-unroll=4",
        "-eva-subdivide-non-linear-function=dhab_ma:100",
    ),
)

CAN = Proof(
    harness=("can_harness.c", "hal_model.c"),
    subject=(
        *_in("core", "can_device_watch can_insulation can_listener"),
        "app/update.c",
        *_in("update", "isotp uds"),
    ),
    support=(
        "app/bus.c",
        *_in("core", "can_mapper can_publisher can_signals"),
        *_in("generated", "bms_can bms_config bms_devices"),
    ),
    options=(*_SETTLE_SOON, "-eva-auto-loop-unroll=16"),
)

LOADER = Proof(
    harness=("loader_harness.c", "hal_model.c"),
    subject=(
        *_in("loader", "programming slots"),
        *_in("update", "isotp uds"),
        *_in("common", "crc32 image_header"),
    ),
    options=(
        # What the checks of an image's header have shown must reach those who then read the image.
        "-eva-domains-function=equality:image_check_more,equality:has_header",
        "-eva-equality-through-calls=all",
        "-eva-split-return-function="
        "has_header:0,image_check_more:1,image_is_sound:0,is_application:0,judge:0",
        _paths_apart(
            has_header=9,
            image_check_more=9,
            image_is_sound=4,
            is_application=9,
            judge=4,
            put_word=9,
            slots_install=4,
            slots_resume_install=4,
        ),
    ),
)

READ_MEMORY = Proof(
    harness=("read_memory_harness.c",),
    subject=("loader/programming.c",),
    options=("-eva-min-loop-unroll=1100",),
)


def isotp_with_buffer(size: int) -> Proof:
    return Proof(
        harness=("isotp_harness.c", "hal_model.c"),
        subject=("update/isotp.c",),
        defines=(f"BUFFER_BYTES={size}u",),
        options=(
            "-eva-min-loop-unroll=200",
            _paths_apart(
                receive_at=20, start_receiving=20, take_consecutive_frame=20, take_first_frame=40
            ),
            _results_apart("take_consecutive_frame", "take_first_frame"),
        ),
    )
