"""The dashboard and the report pages, in real Chromium."""

import dataclasses
import shutil
import socket
import urllib.error
import urllib.request

import pytest

from bms.pack import changed, load_pack
from bms.runtime.rig import Rig
from bms.snapshot import FaultRecord
from bms.snapshot.scans import in_columns
from bms.views.run_report import RunTotals, run_page
from bms.views.web.server import Dashboard

HOSTILE = '</script>"=1+1*/<img src=x onerror=alert(1)>'


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("google-chrome")
    if not chromium:
        pytest.skip("Chromium is not on the path")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture
def page(browser):
    page = browser.new_page(viewport={"width": 1366, "height": 768})
    complaints = []

    def check_is_local(request):
        if not request.url.startswith(("http://127.0.0.1", "file:", "data:")):
            complaints.append(request)

    page.on("pageerror", complaints.append)
    page.on("dialog", complaints.append)
    page.on("request", check_is_local)
    yield page
    page.close()
    assert complaints == []


@pytest.fixture(scope="module")
def snapshots():
    rig = Rig(
        changed(load_pack("car"), name=HOSTILE),
        scenario="drive",
        injections=["cell-voltage:7=4.35@3"],
    )
    taken = []
    for _ in range(70):
        rig.controller.step()
        taken.append(rig.snapshot())
    return taken


def showing(page, dashboard, snapshot, selector, text):
    """Keeps the source alive until the page shows the text."""
    for _ in range(200):
        dashboard.show(snapshot)
        if text in page.inner_text(selector):
            return True
        page.wait_for_timeout(50)
    return False


def test_the_car_fits_one_screen_and_its_fault_is_in_words(page, snapshots):
    with Dashboard(port=0) as dashboard:
        page.goto(dashboard.url)
        assert showing(page, dashboard, snapshots[-1], "#state", "FAULT")
        assert "Overvoltage, cell 7" in page.inner_text("#words")
        assert "in drive" in page.inner_text("#log")
        assert (page.inner_text("#name"), page.locator("#cells .tile").count()) == (HOSTILE, 140)
        assert "SIMULATED" in page.inner_text("#banners")
        page.wait_for_selector("#plots svg")
        assert page.evaluate(
            "[document.documentElement.scrollWidth, document.documentElement.scrollHeight]"
        ) == [1366, 768]
        page.set_viewport_size({"width": 390, "height": 844})
        page.wait_for_function("document.documentElement.scrollWidth == 390")


def test_the_figures_of_a_drive_stand_in_one_row(page, snapshots):
    driving = dataclasses.replace(snapshots[50], discharge_pulse_a=200, discharge_pulse_left_s=3)
    with Dashboard(port=0) as dashboard:
        page.goto(dashboard.url)
        assert showing(page, dashboard, driving, "#figures", "Pulse limit")
        tops = "[...document.querySelectorAll('#figures > div')].map((box) => box.offsetTop)"
        assert len(set(page.evaluate(tops))) == 1


def test_nothing_looks_valid_once_the_source_is_stale_or_gone(page, snapshots):
    with Dashboard(port=0) as dashboard:
        page.goto(dashboard.url)
        assert showing(page, dashboard, snapshots[50], "#state", "DRIVE")
        page.wait_for_selector("#banners >> text=STALE")
        assert page.locator("#cells .missing").count() == 140
    page.wait_for_selector("#banners >> text=DISCONNECTED")
    assert page.inner_text("#state") == "NO DATA"


def test_the_server_only_shows_and_only_to_its_own_address():
    with Dashboard(port=0) as dashboard:
        assert dashboard.url.startswith("http://127.0.0.1:")
        for options, status in (
            ({"method": "POST"}, 405),
            ({"headers": {"Host": "elsewhere.test"}}, 403),
        ):
            with pytest.raises(urllib.error.HTTPError) as refused:
                urllib.request.urlopen(urllib.request.Request(dashboard.url + "state", **options))
            assert refused.value.code == status


def test_a_stalled_browser_does_not_delay_a_trip():
    with Dashboard(port=0) as dashboard, socket.socket() as stalled:
        stalled.connect(("127.0.0.1", int(dashboard.url.split(":")[2].strip("/"))))
        stalled.sendall(b"GET /plotly.js HTTP/1.1\r\nHost: localhost\r\n\r\n" * 20)  # never read
        rig = Rig(load_pack("bench"), injections=["cell-voltage:7=4.35@20"])
        while rig.world.now_s < 21:  # it would never end, were showing to wait
            rig.controller.step()
            dashboard.show(rig.snapshot())
        assert rig.world.shutdown_opened_s < 20.5


def test_a_report_draws_its_plots_offline_and_keeps_a_peak(page, snapshots, tmp_path):
    long_run = [
        dataclasses.replace(snapshots[50], time_s=n / 20, current_a=100 if n == 7_777 else 10)
        for n in range(10_000)
    ]
    totals = RunTotals(in_columns(long_run))
    (tmp_path / "run.html").write_text(run_page(totals, HOSTILE, []), "utf-8")
    page.goto((tmp_path / "run.html").as_uri())
    assert page.inner_text("h1") == f"Run of {HOSTILE}"
    assert page.locator(".plot .main-svg .scatterlayer .trace").count() == 9
    currents_a = page.evaluate("document.querySelectorAll('.plot')[1].data[0].y")
    assert (max(currents_a), len(currents_a) < 8_000) == (100, True)


@pytest.mark.slow
def test_the_inspection_report_has_its_checklist_and_says_once_that_it_is_no_approval(
    page, cli, tmp_path
):
    cli("init", "-o", tmp_path / "p.toml", "--series", 12)
    text = (tmp_path / "p.toml").read_text().replace('name = "p"', f"name = '{HOSTILE}'")
    (tmp_path / "p.toml").write_text(text)
    assert cli("check", tmp_path / "p.toml", "--report", tmp_path / "check.html").status == 0
    page.goto((tmp_path / "check.html").as_uri())
    body = page.inner_text("body")
    assert body.startswith(HOSTILE) and body.count("no official approval") == 1
    assert load_pack(tmp_path / "p.toml").digest in body and "SHA-256 of bms.bin" in body
    assert page.locator("input[type=checkbox]").count() > 30
    assert page.locator(".plot .barlayer .point").count() == 11


def test_on_a_phone_the_fault_log_comes_first_and_whole_and_the_plots_mark_the_trip(
    page, snapshots
):
    page.set_viewport_size({"width": 390, "height": 844})
    with Dashboard(port=0) as dashboard:
        for snapshot in snapshots:
            dashboard.show(snapshot)
        page.goto(dashboard.url)
        assert showing(page, dashboard, snapshots[-1], "#plots", "overvoltage")
        assert page.locator("#plots .shapelayer path").count() == 4
        # Both at once, since a banner may move them between two looks.
        entry, panel = page.evaluate(
            """["#log li", "#log-panel"].map(
                (name) => document.querySelector(name).getBoundingClientRect().toJSON())"""
        )
        assert entry["y"] + entry["height"] <= panel["y"] + panel["height"] < 844
        assert entry["x"] + entry["width"] <= 390


def test_a_fault_heard_before_its_details_is_logged_once(snapshots):
    tripped = snapshots[-1]
    fault = tripped.faults[0]
    with Dashboard(port=0) as dashboard:
        for time_s in (1, 2):
            bare = FaultRecord(fault.cause, fault.place, time_s)
            dashboard.show(dataclasses.replace(tripped, faults=(bare,)))
        dashboard.show(tripped)
        assert dashboard.state(0)["fault_log"] == [fault.to_json()]


def test_a_reports_plots_mark_the_trip(page, snapshots, tmp_path):
    totals = RunTotals(in_columns(snapshots))
    (tmp_path / "run.html").write_text(run_page(totals, "log", []), "utf-8")
    page.goto((tmp_path / "run.html").as_uri())
    marked_s = page.evaluate("document.querySelector('.plot').layout.shapes.map(line => line.x0)")
    assert marked_s == [pytest.approx(snapshots[-1].faults[0].time_s, abs=0.06)]
    assert page.locator(".plot .shapelayer path").count() == 5
