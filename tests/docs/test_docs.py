import doctest
import importlib
import os
import re
import shutil
import subprocess
import sys
import textwrap
import tomllib
from pathlib import Path
from xml.etree import ElementTree

import pytest
import typer.main

from bms.pack import changed, load_pack
from firmware_tiva.pin_map import PINS
from fsae_rules import load_edition
from tests.docs.tables import PAGES, ROOT, refreshed

GUIDE = [page for page in PAGES if page.parent.name == "guide"]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
needs_bash = pytest.mark.skipif(not shutil.which("bash"), reason="needs bash")


def blocks(page, language):
    text = page.read_text("utf-8")
    found = re.findall(rf"^ *```{language}\n(.*?)^ *```", text, re.DOTALL | re.MULTILINE)
    return [textwrap.dedent(block) for block in found]


def run_page(page, folder):
    """Runs the page's `sh` blocks, and looks in their output for each line of its `text` blocks."""
    script = re.sub(
        r"(.+?) +# exits (\d)$",
        r"{ \1; test $? = \2; } || exit 9",
        "".join(blocks(page, "sh")),
        flags=re.MULTILINE,
    )
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    run = subprocess.run(
        ["bash", "-exc", script],
        cwd=folder,
        env=os.environ | {"PATH": path},
        input="",
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    assert run.returncode == 0, f"{page.name}: {run.stdout[-2000:]}"
    for line in "".join(blocks(page, "text")).splitlines():
        pattern = ".*".join(map(re.escape, line.split("…")))
        assert re.search(pattern, run.stdout), f"{page.name}: {run.stdout[-2000:]}"


@needs_bash
@pytest.mark.slow
def test_the_guide_leads_from_nothing_to_a_checked_image(tmp_path):
    for page in GUIDE:
        run_page(page, tmp_path)
    assert (tmp_path / "build/bms.bin").is_file()
    assert (tmp_path / "esf.csv").is_file()


@needs_bash
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if blocks(page, "sh") and page not in GUIDE],
    ids=lambda page: page.name,
)
@pytest.mark.slow
def test_the_commands_run(page, tmp_path):
    run_page(page, tmp_path)


@each_page
def test_the_commands_that_need_hardware_have_such_options(page):
    for line in re.findall(r"^bms (.*)", "".join(blocks(page, "console")), re.MULTILINE):
        name, *words = line.split()
        command = typer.main.get_command(importlib.import_module(f"bms.cli.{name}").app)
        if hasattr(command, "commands"):
            command = command.commands[words[0]]
        known = {option for parameter in command.params for option in parameter.opts}
        assert {word for word in words if word.startswith("-")} <= known, line


@pytest.mark.parametrize("recipe", blocks(ROOT / "docs/recipes.md", "toml"))
def test_a_recipe_fits_the_example_car(recipe):
    car = load_pack("car")
    assert changed(car, **tomllib.loads(recipe)).digest != car.digest


def test_the_wiring_diagram_names_the_firmwares_signals():
    labels = ElementTree.parse(ROOT / "docs/wiring-diagram.svg").iterfind(".//*[@class='pin']")
    drawn = {name for label in labels for name in label.text.split(", ")}
    on_the_launchpad = {"simulated", "console_rx", "console_tx", "red_led", "green_led"}
    assert drawn == set(PINS) - on_the_launchpad


def test_the_readme_leads_to_every_page():
    readme = (ROOT / "README.md").read_text("utf-8")
    assert [page for page in PAGES[1:] if page.relative_to(ROOT).as_posix() not in readme] == []


@each_page
def test_the_tables_are_those_of_the_code(page):
    text = page.read_text("utf-8")
    assert text == refreshed(text), "run: python -m tests.docs.tables"


@each_page
def test_the_links_lead_somewhere(page):
    prose = re.sub(r"^    .*", "", page.read_text("utf-8"), flags=re.MULTILINE)
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / file if file else page
        assert target.is_file()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_architecture_names_files_that_exist():
    page = (ROOT / "docs/architecture.md").read_text("utf-8")
    named = re.findall(r"`(\w+/[\w/.*]+)`", page)
    assert named
    assert [name for name in named if not any(ROOT.glob(name.rstrip("/")))] == []


def test_the_safety_argument_names_tests_that_exist():
    code = "".join(path.read_text("utf-8") for path in (ROOT / "tests").rglob("test_*.py"))
    named = re.findall(r"`([tT]est\w+)`", (ROOT / "docs/safety.md").read_text("utf-8"))
    assert [name for name in named if f"def {name}" not in code and f"{name} =" not in code] == []


def test_the_example_of_an_edition_loads(tmp_path):
    (tmp_path / "next.toml").write_text(blocks(ROOT / "docs/reference/rule-check.md", "toml")[0])
    assert load_edition("next.toml", tmp_path).figures.coverage == 0.4


@pytest.mark.parametrize(
    "package",
    [
        "bq76pl455",
        "bq76pl455.model",
        "balancing",
        "soc",
        "fsae_rules",
        "firmware_tiva",
        "bms.pack",
        "bms.can",
        "bms.logs",
        "bms.sim",
        "bms.runtime",
    ],
)
def test_each_packages_example_runs(package):
    failed, attempted = doctest.testmod(importlib.import_module(package))
    assert (failed, attempted > 0) == (0, True)
