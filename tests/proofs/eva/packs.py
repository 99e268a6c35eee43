"""The packs that are proved. Between them, the small ones switch every feature on and off."""

from bms.pack import Pack, changed, load_pack

_BENCH = load_pack("bench")
_CAR = load_pack("car")
_ONE_MONITOR = {"series": 6, "monitors": [6]}

PACKS: dict[str, Pack] = {
    "equipped": changed(
        _BENCH,
        rules="fsae-2026",
        cell={"preset": "a123-26650m1b"},
        layout={"series": 13, "parallel": 3, "monitors": [7, 6], "skipped_inputs": [[4], []]},
        temperatures={"per_monitor": [4, 2], "mux_positions": 2, "unused": [2]},
        current={"range_a": 500, "gain_v_per_a": 0.004},
        chain={"fault_line": True},
        relays={"precharge_ohm": 470},
        limits={"sleep_after_s": 600},
        balancing={"strategy": "charge", "neighbours": False},
        charger={"power_w": 1000},
        fan={"on_c": 40},
        inverter={"kind": "cascadia"},
        imd={"kind": "iso175"},
    ),
    "other-devices": changed(
        _BENCH,
        layout=_ONE_MONITOR,
        temperatures={"per_monitor": 2, "side": "high"},
        current={
            "sensor": "shunt",
            "range_a": 80,
            "shunt_ohm": 0.001,
            "amplifier_gain": 20,
            "gain_v_per_a": None,
        },
        relays={"feedback": False},
        charger={"kind": "plain"},
        imd={"kind": "ir155-3204"},
    ),
    "bare": changed(
        _BENCH,
        layout=_ONE_MONITOR | {"bridge_monitor": True},
        temperatures={"per_monitor": 0},
        current={"sensor": "none"},
    ),
    "dhab": changed(
        _CAR,
        layout={"segments": 1} | _ONE_MONITOR,
        temperatures={"per_monitor": 2},
        current={"sensor": "dhab", "input": "aux", "gain_v_per_a": None, "range_a": None},
        charger={"kind": "brusa-nlg5"},
        chain={"scan_s": 0.01, "baud": 250_000},
    ),
    "ivt-s": changed(_CAR, current={"sensor": "ivt-s", "gain_v_per_a": None}),
    "lem-cab": changed(_CAR, current={"sensor": "lem-cab", "gain_v_per_a": None}),
    "car": _CAR,
    "largest": changed(
        _CAR,
        layout={"segments": 16, "series": 16, "monitors": None},
        temperatures={"per_monitor": 15, "mux_positions": 4},
    ),
}
