"""Injection passes a sound core, and catches deliberately broken ones."""

import dataclasses
from functools import partial
from pathlib import Path

import pytest

from bms.core.core import Core
from bms.core.derive import settings_for
from bms.core.signals import ChargerCommand
from bms.core.states import Event, State
from bms.inspection import behaviour, channels
from bms.inspection.campaign import inject_faults
from bms.inspection.cases import cases_for
from bms.inspection.live import Walkthrough
from bms.inspection.trials import run_case
from bms.pack import changed, load_pack
from bms.runtime.rig import Rig, supervisor_in
from fsae_rules import load_edition
from fsae_rules.checks import INJECTION_CHECKS
from tests.bms.firmware.car import SMALL
from tests.bms.runtime.cores import both_cores_with_own_image

FS = load_edition("fs-2026").figures
FSAE = load_edition("fsae-2026").figures


def failures(pack=SMALL, rules=FS, core="python", **python):
    campaign = inject_faults(
        pack, rules, core, thorough=False, python=partial(supervisor_in, **python)
    )
    return {check for check, found in campaign.findings.items() if found.status == "fail"}


class Tampered(Core):
    """`before` may change what the core is given, and `after` what it has decided."""

    def step(self, now_ms, measured):
        self.before(measured)
        return self.after(super().step(now_ms, measured))

    def before(self, measured):
        pass

    def after(self, decisions):
        return decisions


class NoLatch(Tampered):
    def before(self, measured):
        measured.inputs.reset_pressed = self.state is State.FAULT and not self._inputs.reset_pressed


class BlindCell(Tampered):
    def before(self, measured):
        if top := measured.monitors[-1]:
            top.module_mv -= (top.cells_uv[-1] - top.cells_uv[0]) // 1000
            top.cells_uv[-1] = top.cells_uv[0]


class SwappedSensors(Tampered):
    def before(self, measured):
        if base := measured.monitors[0]:
            base.temperatures_dc[2:4] = reversed(base.temperatures_dc[2:4])


class Restarts(Tampered):
    def before(self, measured):
        self._sequence._armed = measured.inputs.circuit_closed


class NoLamp(Tampered):
    def after(self, decisions):
        return dataclasses.replace(decisions, lamp=False)


class KeepsCharging(Tampered):
    def after(self, decisions):
        decisions.charger = ChargerCommand(True, 117_000, 5_000)
        return decisions


class TimedPrecharge(Tampered):
    def before(self, measured):
        measured.inputs.relays_closed = self.decisions.relays
        measured.inputs.link_mv = 0
        if self.state is State.PRECHARGE and self._sequence.state_ms > 600:
            self._sequence._machine.fire(Event.DRIVE)


class KeepsItsOutput(Tampered):
    def after(self, decisions):
        return dataclasses.replace(decisions, shutdown_closed=self.state is not State.SELF_TEST)


@both_cores_with_own_image
def test_a_sound_core_passes_every_check(core):
    campaign = inject_faults(changed(SMALL, rules="fsae-2026"), FSAE, core, thorough=False)
    others = {
        check: found.status for check, found in campaign.findings.items() if found.status != "pass"
    }
    assert set(campaign.findings) == set(INJECTION_CHECKS) - {"blown-link"}  # it has no such links
    assert others == ({"hang": "skipped"} if core == "python" else {})


def test_slow_timers_are_caught():
    sound = settings_for(SMALL)
    slow = dataclasses.replace(
        sound, wait_ms={cause: 2 * ms + 300 for cause, ms in sound.wait_ms.items()}
    )
    assert failures(settings=slow) >= set(INJECTION_CHECKS[:13])


def test_a_blind_channel_is_caught():
    assert "trip-voltage" in failures(core_type=BlindCell)


def test_a_limit_beyond_the_data_sheet_is_caught():
    assert failures(changed(SMALL, limits={"discharge_max_c": 63})) == {
        "trip-temperature",
        "every-state",
    }


@pytest.mark.parametrize(
    ("core_type", "story", "checks"),
    [
        (NoLatch, behaviour.trip_and_reset, {"latch"}),
        (NoLamp, behaviour.trip_and_reset, {"lamp", "lamp-test"}),
        (KeepsItsOutput, behaviour.trip_and_reset, {"safe-state"}),
        (Restarts, behaviour.circuit_opened, {"no-restart", "charge-no-restart"}),
        (BlindCell, channels.every_reading, {"every-reading"}),
        (SwappedSensors, channels.every_reading, {"every-reading"}),
        (KeepsCharging, behaviour.charger_stopped, {"charger-stop"}),
        (TimedPrecharge, behaviour.precharged, {"precharge-run", "weld"}),
        (Core, behaviour.bleeding_stopped, {"ban-run"}),  # the pack's own rules allow it
    ],
)
def test_a_core_that_misbehaves_is_caught(core_type, story, checks):
    found = story(
        lambda: Rig(SMALL, python=partial(supervisor_in, core_type=core_type)),
        FSAE if core_type is Core else FS,
    )
    assert {check for check in found if found[check].status == "fail"} >= checks


def underrated(parallel):
    return {"layout": {"parallel": parallel}, "declared": {"underrated_links": True}}


@pytest.mark.parametrize("parallel", [2, 8])
def test_a_blown_link_is_shown_to_trip(parallel):
    found = channels.link_blown(lambda: Rig(changed(SMALL, **underrated(parallel))), FSAE)
    assert found["blown-link"].status == "pass"


@pytest.mark.parametrize(
    ("changes", "story", "check", "status"),
    [
        ({"limits": {"sleep_on_request": True}}, behaviour.asked_to_sleep, "sleep-run", "fail"),
        (underrated(parallel=12), channels.link_blown, "blown-link", "fail"),
        ({"relays": {"control": False}}, behaviour.trip_and_reset, "safe-state", "manual"),
        ({"relays": None}, behaviour.trip_and_reset, "safe-state", "manual"),
        ({"relays": None}, behaviour.circuit_opened, "no-restart", "skipped"),
        ({"relays": {"feedback": False}}, behaviour.precharged, "weld", "manual"),
    ],
)
def test_what_a_packs_bms_does_not_do_is_no_pass(changes, story, check, status):
    assert story(lambda: Rig(changed(SMALL, **changes)), FS)[check].status == status


def test_a_frozen_monitor_behind_a_multiplexer_is_named_rightly():
    pack = load_pack(Path(__file__).parents[2] / "cases/packs/enepaq-30s14p.toml")
    cases = cases_for(pack, FSAE, thorough=True)
    frozen = next(case for case in cases if "monitor-frozen" in case.description)
    for phase in range(3):
        trial = run_case(Rig(pack), frozen._replace(phase=phase))
        assert trial.good, trial


def test_a_slow_dead_man_is_caught():
    bench = changed(load_pack("bench"), chain={"timeout_s": 0.6})
    assert behaviour.hung(lambda: Rig(bench), FS)["hang"].status == "fail"


def rehearse(answers):
    """A team that does as it is told, with the first of `answers` that the instruction names."""
    rig = Rig(SMALL)
    pulled = []
    skips = []

    def watch():
        rig.controller.step()
        return rig.snapshot()

    def say(text):
        if text.startswith("Unplug"):
            injection = next(injection for word, injection in answers.items() if word in text)
            if injection:
                pulled.append(rig.inject(f"{injection}@0.3"))
            else:
                skips.append(True)
        elif text.startswith("Plug"):
            pulled.pop().apply(rig.world, False)
            rig.inject("reset-button@1.5")

    return Walkthrough(SMALL, watch, say, lambda: bool(skips and skips.pop()), "reset").run()


AS_TOLD = {
    "tap": "open-wire:9",
    "temperature": "sensor-open:3",
    "current": "current-sensor-lost",
    "chain": "link-cut:1",
}


def test_the_walkthrough_confirms_each_trip_and_its_place():
    found = rehearse(AS_TOLD)
    assert found.status == "pass"
    for words in (
        "simulated pack",
        "tap 9",
        "sensor 3",
        "monitor 1",
        "ms after the reading",
        "by hand",
    ):
        assert words in found.evidence


@pytest.mark.parametrize(("tap", "status"), [("sensor-short:1", "fail"), (None, "skipped")])
def test_the_walkthrough_passes_neither_a_wrong_trip_nor_a_step_left_out(tap, status):
    assert rehearse(AS_TOLD | {"tap": tap}).status == status
