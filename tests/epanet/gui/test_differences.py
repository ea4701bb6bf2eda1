"""Each file comes with the edit that makes the engine read it as the GUI's importer does.

So EPANET itself says whether the figures differ, and a warning is due exactly where they do.
"""

import numpy as np
import pytest

from epaopt.epanet import gui, inp
from tests.builders import CASES
from tests.epanet.inp.support import cases, clean_with, run
from tests.epanet.inp.test_reading import PUMPED, SIX_HOURS, VALVE_NODE

KPA, STEP = "[OPTIONS]\nPressure kPa\n", "Rule Timestep 0:25\n"
RULE = "[RULES]\nRULE a\nIF SYSTEM TIME > 1:01\nTHEN PIPE P5 STATUS = CLOSED\n"
PATTERNED = " J1        58        6", " J1 58 6 day"
DAY = "[PATTERNS]\nday 2 1\n"
NUMBERED = (" P5 ", " 05 "), (" P6 ", " 6 ")
P2 = "620       400       130"
LONG = f"P8 J5 J6 810 350 120 0 Closed ;{'-' * 255}"

# The file, (old, new) for the GUI's reading, and the words of the warning or None.
FILES = {
    "valve in kPa": (clean_with(f"[VALVES]\nW V J1 300 PRV 333\n{KPA}", *VALVE_NODE), (KPA, ""), "KPA"),
    "emitter in kPa": (clean_with(f"[EMITTERS]\nJ8 1\n{KPA}"), (KPA, ""), "KPA"),
    "kPa alone": (clean_with(KPA), (KPA, ""), None),
    "rule step": (clean_with(SIX_HOURS + STEP + RULE), (STEP, ""), "every 360 s"),
    "usual rule step": (clean_with(f"{SIX_HOURS}Rule Timestep 0:06\n{RULE}"), ("Rule Time", ";"), None),
    "rule step without rules": (clean_with(SIX_HOURS + STEP), (STEP, ""), None),
    "seconds": (clean_with(f"{SIX_HOURS}Hydraulic Timestep 0:30:30"), ("0:30:30", "0:30"), "1830 s"),
    "seconds of no run": (clean_with("[TIMES]\nHydraulic Timestep 0:30:30"), ("0:30:30", "0:30"), None),
    "other roughness": (clean_with("[ROUGHNESS]\nP2 90"), (P2, "620 400 90"), "pipe 'P2' from"),
    "same roughness": (clean_with("[ROUGHNESS]\nP2 130.0\nP99 1"), (P2, "620 400 130.0"), None),
    "roughness range": (
        clean_with("[ROUGHNESS]\n4 7 90", *NUMBERED),
        ("350       110", "350 90"),
        "pipe '6'",
    ),
    "leading zero": (clean_with("[STATUS]\n05 Closed", *NUMBERED), ("05 Closed", ""), "start with 0"),
    "plain number": (clean_with("[STATUS]\n6 Closed\n6 7 Closed", NUMBERED[1]), ("6 7 C", "6 C"), None),
    "range of names": (clean_with("[STATUS]\nP5 P6 Closed"), ("P5 P6", "P5"), "a row of its own"),
    "pattern left behind": (clean_with(f"{DAY}[DEMANDS]\nJ1 9", PATTERNED), ("J1 9", "J1 9 day"), "'day'"),
    "pattern given": (clean_with(f"{DAY}[DEMANDS]\nJ1 9 day", PATTERNED), ("J1 9", "J1 9"), None),
    "power and curve": (
        clean_with("[PUMPS]\nU R2 J8 HEAD c POWER 90\n[CURVES]\nc 30 45", *PUMPED),
        ("POWER 90", ""),
        "HEAD curve",
    ),
    "comma": (clean_with("[PATTERNS]\n1,3 2\n1 1"), ("1,3", "1 3"), "pattern '1,3'"),
    "letter case": (clean_with("[PATTERNS]\nDAY 3\nday 2", PATTERNED), ("DAY 3", "day 3"), "'DAY' and 'day'"),
    "letter case of pipes": (clean_with("", (" P5 ", " p6 ")), ("p6", "P5"), None),
    "long comment": (clean_with("", (" P8 ", f"{LONG} a\n;")), (f"Closed ;{'-' * 255}", "Closed"), "comment"),
    "comment just short": (clean_with("", (" P8 ", f"{LONG}\n;")), ("-" * 255, ""), None),
    "rows after the end": (clean_with() + b"[DEMANDS]\nJ8 70\n", ("[END]", ""), "past [END]"),
    "notes after the end": (clean_with() + b"Notes\n[LABELS]\n1 2 a\n", ("Notes", ""), None),
}


@pytest.mark.parametrize("name", FILES)
def test_a_warning_comes_exactly_where_the_figures_differ(name):
    data, (old, new), words = FILES[name]
    assert old.encode() in data
    ours, theirs = run(data), run(data.replace(old.encode(), new.encode()))
    warnings = list(gui.differences(inp.parse(data, "net.inp", check_engine=False)).values())
    assert (ours.shape != theirs.shape or not np.allclose(ours, theirs, atol=1e-6, rtol=0)) == bool(words)
    assert [words in warning for warning in warnings] == [True] * bool(words)


def test_other_ways_of_saving_get_no_warning():
    files = (inp.parse((CASES / name).read_bytes(), name, check_engine=False) for name in cases("same"))
    assert [file.name for file in files if gui.differences(file)] == ["same_text_after_end.inp"]
