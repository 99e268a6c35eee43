import json
import subprocess
import sys

import pytest

from bms.cli import COMMANDS
from bms.pack import load_pack, parse_pack
from bms.pack.cells import cell_presets


@pytest.mark.parametrize(
    "command",
    [
        *COMMANDS,
        "cell fit",
        "cell capacity",
        "eis measure",
        "eis analyse",
        "eis fit",
        "firmware build",
        "firmware flash",
    ],
)
def test_each_help_has_an_example(cli, command):
    outcome = cli(*command.split(), "--help")
    assert (outcome.status, "Example" in outcome.out) == (0, True)


def test_the_overview_imports_nothing_heavy():
    script = "import sys, bms.cli; bms.cli.main(['--help']); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"numpy", "typer", "pydantic", "rich"} & set(loaded)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("rnu", "did you mean 'run'"),
        ("run nothing.toml", "no such file"),
        ("run --port COM5 --fast", "cannot be used with --port"),
        ("run --duration nan", "more than 0"),
        ("run --scenario race", "neither a file nor"),
        ("run --record run.txt", "suffix picks the format"),
        ("run --can nosuch:0", "IFACE is one of"),
        ("monitor", "either --can"),
        ("check --rules fs-2062", "did you mean 'fs-2026'"),
        ("check --live", "--port"),
        ("balance --to 2", "min_cell_v"),
        ("sim --listen 4550:x", "HOST:PORT"),
        ("init -o p.toml --monitors 14,x", "such as 14,6"),
        ("init -o p.toml --series 0", "layout.series"),
        ("init -o p.toml --rules fs-1999", "no rule edition"),
    ],
)
def test_bad_usage_names_its_cause(cli, tmp_path, monkeypatch, arguments, words):
    monkeypatch.chdir(tmp_path)
    outcome = cli(*arguments.split())
    assert (outcome.status, list(tmp_path.iterdir())) == (2, [])
    assert words in outcome.err


@pytest.mark.parametrize("preset", cell_presets())
def test_each_preset_makes_a_pack_that_drives(cli, tmp_path, preset):
    assert (
        cli(
            "init", "-o", tmp_path / "p.toml", "--cell", preset, "--segments", 2, "--series", 12
        ).status
        == 0
    )
    last = json.loads(
        cli(
            "run", tmp_path / "p.toml", "--scenario", "drive", "--fast", "--duration", 15, "--json"
        ).out
    )
    assert (last["state"], len(last["cells_v"]), last["faults"]) == ("drive", 24, [])


def test_the_comments_of_a_new_description_are_the_values_in_force(cli, tmp_path):
    assert "generic" in cli("init", "-o", tmp_path / "p.toml").out
    lines = (tmp_path / "p.toml").read_text("utf-8").split("\n")[3:]
    spelt_out = []
    in_force = True  # a section that is itself a comment has no values
    for line in lines:
        if line.startswith(("[", "# [")):
            in_force = line.startswith("[")
        is_setting = line.startswith("# ") and " = " in line[:34] and "..." not in line
        spelt_out.append(line[2:] if in_force and is_setting else line)
    assert (
        parse_pack("\n".join(spelt_out)).model_dump() == load_pack(tmp_path / "p.toml").model_dump()
    )
    assert cli("init", "-o", tmp_path / "p.toml").status == 2


def verdicts(cli, *arguments):
    outcome = cli("check", *arguments, "--json")
    return outcome.status, {r["rule"]: r["status"] for r in json.loads(outcome.out)["results"]}


def test_init_writes_a_pack_that_breaks_a_rule_and_check_finds_it(cli, tmp_path):
    cli("init", "-o", tmp_path / "p.toml", "--segments", 5, "--series", 24, "--parallel", 4)
    status, found = verdicts(cli, tmp_path / "p.toml", "--static")
    assert (status, [rule for rule in found if found[rule] == "fail"]) == (1, ["EV 5.3.2"])
    assert cli("check", tmp_path / "p.toml", "--static").out.split("\n")[2].startswith("FAIL")


@pytest.mark.slow
def test_the_shipped_car_passes(cli):
    status, found = verdicts(cli, "car")
    assert (status, found["EV 5.8.10"], found["EV 6.1.6"], found["EV 2.2.1"]) == (
        0,
        "pass",
        "manual",
        "skipped",
    )


@pytest.mark.parametrize("suffix", ["csv", "log"])
def test_our_own_logs_are_judged(cli, tmp_path, suffix):
    log = tmp_path / f"run.{suffix}"
    cli(
        "run",
        "--scenario",
        "drive",
        "--fast",
        "--duration",
        8,
        "--inject",
        "cell-voltage:3=4.3@6",
        "--record",
        log,
    )
    status, found = verdicts(cli, "--static", "--log", log)
    assert (status, found["EV 2.2.1"], found["D 10.4.2, D 10.4.4"], found["EV 5.7.1"]) == (
        0,
        "pass",
        "pass",
        "pass",
    )


def test_a_loggers_table_is_judged_by_each_edition(cli, tmp_path):
    rows = [
        f"{n / 100};{500 if 100 <= n < 130 else 510};{200 * (100 <= n < 130)}".replace(".", ",")
        for n in range(300)
    ]
    (tmp_path / "log.csv").write_text(
        "\n".join(["Autocross", "Time (s);Pack voltage (V);Current (A)", *rows])
    )
    fs, fsae = (
        verdicts(cli, "--static", "--log", tmp_path / "log.csv", "--rules", r)[1]
        for r in ("fs-2026", "fsae-2026")
    )
    assert (fs["EV 2.2.1"], fsae["EV.3.3.1"]) == ("pass", "fail")


def small_bench(cli, folder):
    cli("init", "-o", folder / "p.toml", "--series", 8)
    text = (
        (folder / "p.toml").read_text("utf-8").replace("# capacity_ah = 4.5", "capacity_ah = 0.06")
    )
    (folder / "p.toml").write_text(text, "utf-8")
    return folder / "p.toml"


@pytest.mark.slow
def test_balancing_ends_at_the_lowest_cell_or_the_given_voltage(cli, tmp_path):
    pack = small_bench(cli, tmp_path)
    level = json.loads(cli("balance", pack, "--fast", "--imbalance", 3, "--json").out)
    assert level["balanced"] and max(level["cells_v"]) - min(level["cells_v"]) < 0.01
    goal_v = round(min(level["cells_v"]) - 0.02, 3)
    lower = json.loads(cli("balance", pack, "--fast", "--to", goal_v, "--json").out)
    assert lower["cells_v"] == pytest.approx([goal_v] * 8, abs=0.005)


def test_an_overcharged_pack_is_bled_only_when_asked_and_stays_latched(cli):
    overcharged = ["balance", "--fast", "--duration", 10, "--inject", "cell-voltage:2=4.35@0"]
    assert "--recover" in cli(*overcharged).out
    outcome = cli(*overcharged, "--recover", "--json")
    last = json.loads(outcome.out)
    assert (outcome.status, 2 in last["balancing"], last["shutdown_open"]) == (1, True, True)


def test_a_stored_fault_is_told_from_a_new_one(cli, tmp_path):
    run = ["run", "bench", "--fast", "--duration=2", f"--state={tmp_path}/state.json"]
    said = cli(*run, "--inject=temperature:3=70@1").out, cli(*run).out
    assert ["from an earlier run" in text for text in said] == [False, True]
