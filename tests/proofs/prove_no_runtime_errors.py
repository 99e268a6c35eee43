"""No input makes the firmware overflow, divide by zero, or read or write where it must not."""

import shutil
import tomllib

import pytest

from tests.proofs.eva import proofs
from tests.proofs.eva.analysis import HERE, Alarm, PlantedBug, analyse
from tests.proofs.eva.packs import PACKS

pytestmark = pytest.mark.skipif(
    not shutil.which("frama-c"), reason="needs Frama-C: sudo apt install frama-c-base"
)


def quick(name, proof, pack, least_percent):
    """`least_percent` of the statements must be reached. The rest are for other packs' features."""
    return pytest.param(name, proof, pack, least_percent, id=f"{name}-{pack}")


def long(name, proof, pack, least_percent):
    run = quick(name, proof, pack, least_percent)
    return pytest.param(*run.values, id=run.id, marks=pytest.mark.long)


# The slowest come first, so that the processors finish together.
RUNS = [
    long("core", proofs.CORE, "largest", 90),
    quick("core", proofs.CORE, "equipped", 95),
    long("core", proofs.CORE, "other-devices", 91),
    long("core", proofs.CORE, "bare", 78),
    quick("chain", proofs.CHAIN, "equipped", 95),
    long("chain", proofs.CHAIN_WITH_DHAB, "dhab", 93),
    long("chain", proofs.CHAIN, "other-devices", 90),
    long("chain", proofs.CHAIN, "bare", 86),
    quick("can", proofs.CAN, "equipped", 75),
    quick("can", proofs.CAN, "other-devices", 75),
    quick("can", proofs.CAN, "dhab", 66),
    quick("can", proofs.CAN, "ivt-s", 72),
    quick("can", proofs.CAN, "lem-cab", 67),
    quick("loader", proofs.LOADER, "car", 97),
    long("read-memory", proofs.READ_MEMORY, "car", 9),
    # The buffers for the application's request and reply, and for the loader's reply and request.
    quick("isotp-16", proofs.isotp_with_buffer(16), "car", 47),
    quick("isotp-67", proofs.isotp_with_buffer(67), "car", 47),
    long("isotp-1025", proofs.isotp_with_buffer(1025), "car", 47),
    long("isotp-1026", proofs.isotp_with_buffer(1026), "car", 47),
]


def listed_alarms(name, pack):
    entries = tomllib.loads((HERE / "alarms.toml").read_text(encoding="utf-8"))["alarm"]
    return {
        Alarm(entry["function"], check)
        for entry in entries
        if name in entry["proofs"] and pack not in entry.get("except_packs", [])
        for check in entry["checks"]
    }


def unlisted_alarms(result, name, pack):
    listed = listed_alarms(name, pack)
    return {alarm: place for alarm, place in result.alarms.items() if alarm not in listed}


@pytest.mark.parametrize(("name", "proof", "pack", "least_percent"), RUNS)
def test_only_the_listed_alarms_are_left(
    name, proof, pack, least_percent, tmp_path, record_property
):
    result = analyse(proof, PACKS[pack], tmp_path)
    percent = 100 * result.reached / result.statements
    record_property(
        "proved",
        f"{name} for {pack}: {result.reached} of {result.statements} statements reached "
        f"({percent:.1f} %), {len(result.alarms)} alarms",
    )
    unlisted = unlisted_alarms(result, name, pack)
    lines = [f"{place} in {alarm.function}: {alarm.check}" for alarm, place in unlisted.items()]
    assert not lines, "\n".join(["Eva cannot prove:", *lines, f"Its log is in {tmp_path}"])
    gone = listed_alarms(name, pack) - set(result.alarms)
    assert not gone, "these are no longer raised, so take them out of alarms.toml"
    assert percent >= least_percent, f"never called: {result.unreached_functions}"


def planted(name, proof, pack, function, file, sound, faulty, marks=()):
    bug = PlantedBug(file, sound, faulty)
    return pytest.param(name, proof, pack, bug, function, id=f"{name}-{function}", marks=marks)


BUGS = [
    # An age that wraps, which takes 25 days of steps to show.
    planted(
        "core",
        proofs.CORE,
        "bare",
        "sequence_pass_time",
        "core/sequence.c",
        sound="older_ms(sequence->state_ms, step_ms)",
        faulty="sequence->state_ms + (step_ms > 0)",
    ),
    # A buffer one byte too short for the longest replies.
    planted(
        "chain",
        proofs.CHAIN,
        "other-devices",
        "hal_chain_read",
        "core/chain.c",
        sound="burst[BMS_MONITOR_COUNT * LONGEST_REPLY]",
        faulty="burst[BMS_MONITOR_COUNT * LONGEST_REPLY - 1]",
    ),
    # A current from the bus whose sign cannot be turned.
    planted(
        "can",
        proofs.CAN,
        "ivt-s",
        "magnitude",
        "core/can_listener.c",
        sound="clamp((int32_t)word, -BMS_LARGEST_MA, BMS_LARGEST_MA)",
        faulty="(int32_t)word",
    ),
    # An image whose header may claim one word more than its slot has.
    planted(
        "loader",
        proofs.LOADER,
        "car",
        "crc32_words",
        "common/image_header.c",
        sound="length <= most_bytes",
        faulty="length <= most_bytes + 4u",
    ),
    # A read that may begin within the slot, and end beyond it.
    planted(
        "read-memory",
        proofs.READ_MEMORY,
        "car",
        "read_memory",
        "loader/programming.c",
        sound="offset > LAYOUT_SLOT_BYTES - size",
        faulty="offset >= LAYOUT_SLOT_BYTES",
        marks=pytest.mark.long,
    ),
    # A last frame that is copied whole.
    planted(
        "isotp-16",
        proofs.isotp_with_buffer(16),
        "car",
        "take_consecutive_frame",
        "update/isotp.c",
        sound="&frame->data[1], count);",
        faulty="&frame->data[1], CONSECUTIVE_FRAME_DATA);",
    ),
]


@pytest.mark.parametrize(("name", "proof", "pack", "bug", "function"), BUGS)
def test_a_planted_bug_fails_the_proof(name, proof, pack, bug, function, tmp_path):
    result = analyse(proof, PACKS[pack], tmp_path, bug)
    assert function in {alarm.function for alarm in unlisted_alarms(result, name, pack)}
