"""Bugs that the searches must find. Each is planted in a copy of the core."""

from typing import NamedTuple


class Bug(NamedTuple):
    search: str  # a key of `QUICK`
    file: str
    right: str
    wrong: str
    broken_rule: str


BUGS = {
    "the output opens one scan late": Bug(
        search="control: relays",
        file="core.c",
        right="decisions->shutdown_closed = state_in(state,",
        wrong="decisions->shutdown_closed = state_in(report.state,",
        broken_rule="rule 1: the shutdown output is closed",
    ),
    "a trip leaves the relays as they were": Bug(
        search="protection: contacts",
        file="relays.c",
        right="    commanded = 0;\n    if (state == STATE_PRECHARGE) {",
        wrong="    commanded *= state == STATE_FAULT;\n    if (state == STATE_PRECHARGE) {",
        broken_rule="rule 1: a relay or the charger is on",
    ),
    # Its variable is new, so this also shows that a snapshot needs no list of them.
    "the third request for sleep resets": Bug(
        search="control: no feedback, on CAN",
        file="sequence.c",
        right="    bool answer_due = reset_pressed;",
        wrong="""
            static int requests;
            requests = now->inputs->request == REQUEST_SLEEP ? requests + 1 : 0;
            bool answer_due = reset_pressed || requests == 3;
            requests %= 3;""",
        broken_rule="rule 2: a fault was cleared without a press",
    ),
    "a reset overlooks what is beyond a limit": Bug(
        search="protection: cells",
        file="core.c",
        right="kinds_beyond == 0 &&",
        wrong="",
        broken_rule="rule 2: a fault was cleared while its cause was there",
    ),
    "a press clears a later fault": Bug(
        search="protection: tap",
        file="sequence.c",
        right="now->fault_count == sequence->faults_at_press",
        wrong="true",
        broken_rule="rule 2: a fault was cleared by a press that came before it",
    ),
    "off counts while the circuit is open": Bug(
        search="control: relays",
        file="sequence.c",
        right="request == REQUEST_NONE && !circuit_open",
        wrong="request == REQUEST_NONE",
        broken_rule="rule 3: a relay or the charger is on without a fresh request",
    ),
    "a switch that is on from the start counts": Bug(
        search="control: no relay control",
        file="sequence.c",
        right="sequence->armed = false;\n    }\n    return event;",
        wrong="sequence->armed = event == EVENT_PASSED;\n    }\n    return event;",
        broken_rule="rule 3: a relay or the charger is on without a fresh request",
    ),
    "a lost request counts as off": Bug(
        search="control: no feedback, on CAN",
        file="can_listener.c",
        right="request == BMS_NONE ? REQUEST_LOST",
        wrong="request == BMS_NONE ? REQUEST_NONE",
        broken_rule="rule 3: a relay or the charger is on without a fresh request",
    ),
    "a stale frame counts": Bug(
        search="control: no feedback, on CAN",
        file="can_listener.c",
        right="counter != heard[sender].counter",
        wrong="true",
        broken_rule="rule 3: a relay or the charger is on without a fresh request",
    ),
}
