"""What a simulated pack puts on a bus on which a real inverter or charger may listen."""

from contextlib import nullcontext
from importlib.resources import files

import pytest

from bms.can import protocol

ORION_LIMITS_ID = 0x6B1
BASE_ID = 0x700


@pytest.fixture
def sent_ids(monkeypatch):
    """Stands in for every adapter, and notes the identifiers that are sent."""
    ids = set()

    class Adapter:
        problem = None

        def send(self, frames):
            ids.update(frame.id for frame in frames)

        def receive(self):
            return []

    monkeypatch.setattr("bms.runtime.session.open_bus", lambda *_: nullcontext(Adapter()))
    return ids


@pytest.mark.parametrize(
    ("arguments", "sent"),
    [
        (["--can=pcan:PCAN_USBBUS1"], False),
        (["--can=socketcan:can0"], False),
        (["--can=socketcan:can0", "--send-mapped"], True),
        (["--can=socketcan:vcan0"], True),
        (["--can=hub"], True),
    ],
)
def test_mapped_frames_reach_a_real_bus_only_when_asked(cli, tmp_path, sent_ids, arguments, sent):
    pack = tmp_path / "orion.toml"
    bench = (files("bms.pack") / "shipped/bench.toml").read_text("utf-8")
    pack.write_text(
        f'{bench}\n[can]\nbase_id = {BASE_ID}\n[[mappings]]\npreset = "orion"\n', "utf-8"
    )
    outcome = cli("run", pack, "--fast", "--duration=0.8", *arguments)
    assert BASE_ID + protocol.STATUS.offset in sent_ids
    assert (ORION_LIMITS_ID in sent_ids) == sent
    assert ("--send-mapped" in outcome.err) == (not sent)
