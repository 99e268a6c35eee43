"""The alphabet of each search. alphabet.c lists every input and its options."""

from typing import NamedTuple

from tests.proofs.states.explorer import Program, Scope


class Search(NamedTuple):
    program: Program
    alphabet: dict[str, str]  # an input that is left out has all its options
    must_reach: str  # sights of search.c, and kinds of fault


_EVERY_SIGHT = "driving charging trip reset late-reset refused-reset ignored-request"
_PROMPT_RESETS = "driving charging trip reset refused-reset ignored-request"


def _control(pack, must_reach, on_can=False, **narrowed):
    """The header stays as generated. The two steps put each age on either side of any time."""
    program = Program(pack, Scope.CONTROL, on_can, timed=False)
    return Search(program, {"step": "zero forever"} | narrowed, must_reach)


# The sequence treats an `unsensed` circuit as a closed one.
_TWO_FAULTS = {
    "restored": "none open-tap two",
    "circuit": "open closed",
    "charger": "ready",
    "trip": "none cell tap",
}
_ONE_FAULT = _TWO_FAULTS | {"restored": "none", "trip": "none cell", "taps_untested": "no"}
_ANY_CHARGER = _ONE_FAULT | {"charger": "silent ready fault"}

# Real detectors have many states, so each of their searches changes only some of these.
_CALM = {
    "restored": "none",
    "step": "scan",
    "request": "none drive",
    "circuit": "closed",
    "charger": "ready",
    "pack": "well",
    "contacts": "follow",
    "dc_link": "empty full",
}


def _protection(pack_name, must_reach, **changes):
    return Search(Program(pack_name, Scope.PROTECTION), _CALM | changes, must_reach)


def _whole(pack_name, must_reach, **changes):
    return Search(Program(pack_name, Scope.WHOLE), _CALM | changes, must_reach)


QUICK = {
    "control: relays": _control("relays", f"{_EVERY_SIGHT} sleep", **_TWO_FAULTS),
    "control: no relay control": _control("no relay control", _PROMPT_RESETS, **_ANY_CHARGER),
    "control: no feedback, on CAN": _control(
        "no feedback", _PROMPT_RESETS, on_can=True, **_ONE_FAULT
    ),
    "protection: requests": _protection(
        "relays",
        "driving charging sleep trip reset ignored-request precharge",
        request="none drive charge sleep lost",
        circuit="open closed",
    ),
    "protection: contacts": _protection(
        "relays", "driving trip reset weld stuck-relay", contacts="follow welded stuck"
    ),
    "protection: DC link": _protection(
        "no feedback",
        "driving trip reset weld stuck-relay precharge",
        restored="none live-link",
        dc_link="empty full unread",
    ),
    "protection: cells": _protection(
        "no relay control",
        "driving trip reset overvoltage overtemperature",
        restored="none damaged",
        pack="well overvoltage hot",
    ),
    "protection: tap": _protection(
        "no relay control",
        "late-reset open-wire overcurrent",
        restored="none open-tap",
        request="none",
        pack="well open-tap overcurrent",
    ),
    "protection: lost scans, driving": _protection(
        "no relay control", "driving trip link", button="up", pack="well silent"
    ),
    "protection: irregular steps": _protection(
        "no relay control", "driving trip reset link", step="short scan forever"
    ),
    "whole: no relay control": _whole(
        "no relay control",
        "driving charging trip reset temperature-sensor",
        request="none drive charge",
        pack="well sensor-open",
    ),
    "whole: relays": _whole("relays and current sensor", "driving trip reset precharge"),
}

LONG = {
    "control, every option: car": _control("car", _EVERY_SIGHT),
    "control, every option: no feedback": _control("no feedback", f"{_EVERY_SIGHT} sleep"),
    "control, every option: no relay control": _control(
        "no relay control", f"{_EVERY_SIGHT} sleep"
    ),
    "control: relays, on CAN": _control("relays", _EVERY_SIGHT, on_can=True, **_TWO_FAULTS),
    "control: the request's time-out": Search(
        Program("no relay control", Scope.CONTROL, on_can=True),
        _ONE_FAULT | {"step": "scan forever"},
        _PROMPT_RESETS,
    ),
    "protection: lost scans, resets": _protection(
        "no relay control", "reset refused-reset link", request="none", pack="well silent"
    ),
    "protection: tap, driving": _protection(
        "no relay control", "driving trip late-reset open-wire", pack="well open-tap"
    ),
    "protection: irregular steps, relays": _protection(
        "relays", "driving trip reset link precharge", step="short scan forever"
    ),
    "protection: every DC link reading": _protection(
        "no feedback",
        "driving charging trip reset weld stuck-relay precharge",
        request="none drive charge",
        dc_link="empty rising full too-high unread",
    ),
    "protection: sensors and chip": _protection(
        "no relay control",
        "driving trip reset undervoltage current-sensor monitor",
        pack="well undervoltage current-failed chip-fault",
    ),
    "whole: requests": _whole(
        "no relay control",
        "driving charging sleep late-reset ignored-request",
        restored="none two",
        request="none drive charge sleep lost",
        circuit="open closed",
    ),
}
