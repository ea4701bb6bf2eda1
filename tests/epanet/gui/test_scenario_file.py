import numpy as np
import pytest

from epaopt import InputError
from epaopt.epanet import gui, inp
from tests.builders import CASES
from tests.epanet.gui.importer import imported
from tests.epanet.inp.support import CLEAN, clean_with, run
from tests.epanet.inp.test_reading import PUMPED, SIX_HOURS

EXTRAS = f"""[PUMPS]\nU R2 J8 HEAD c\n[CURVES]\nc 30 45\n[PATTERNS]\nday 2 1\nnight 0.5
[DEMANDS]\nJ2 5 day ;homes\nJ2 7 ;mill\n[CONTROLS]\nLINK U CLOSED AT TIME 2\n{SIX_HOURS}"""
GIVEN = clean_with(EXTRAS, *PUMPED)
RULE = "[RULES]\nRULE a\nIF SYSTEM TIME > 1\nTHEN PIPE P5 STATUS = CLOSED\n[END]"
FITTING = {
    "diameter": ("1250      500", "1250 300"),
    "roughness": ("620       400       130", "620 400 95.5"),
    "demand": ("58        6", "58 19"),
    "demand left out": ("58        6", "58"),
    "one of two demands": ("J2 7", "J2 27"),
    "demand moved to its section": ("J2 5 day", "J1 30\nJ2 5 day"),
    "control": ("AT TIME 2", "AT TIME 4"),
    "no control": ("LINK U CLOSED AT TIME 2", ""),
    "rule": ("[END]", RULE),
}
BEYOND = {
    "a change to pipe P5": ("120       0         Open\n P6", "120 0 Closed\n P6"),
    "a change to pipe P2": (" 620       400", " 610 400"),
    "new pipe Q": ("[TAGS]", "Q J1 J8 50 100 130\n[TAGS]\nLINK Q new"),
    "the removal of pipe P7": (" P7 ", ";"),
    "a change to junction J2": ("J2        55", "J2 54"),
    "a change to reservoir R1": ("R1 102", "R1 110"),
    "a change to pump U": ("HEAD c", "HEAD c PATTERN day"),
    "a change to curve c": ("c 30 45", "c 30 50"),
    "a change to pattern day": ("day 2 1", "day 2 1.5"),
    "a change in [DEMANDS] for ID J2": ("J2 5 day", "J2 5 night"),
    "a change in [STATUS] for ID P9": ("[END]", "[STATUS]\nP9 Closed\n[END]"),
    "a change in [EMITTERS] for ID J4": ("[END]", "[EMITTERS]\nJ4 1\n[END]"),
    "a change to the setting Duration": ("Duration 6", "Duration 7"),
    "a change to the setting MULTIPLY": ("[DEMANDS]", "[DEMANDS]\nMULTIPLY 2"),
}


def read(data, *edits):
    for old, new in edits:
        assert data.count(old.encode()) == 1
        data = data.replace(old.encode(), new.encode())
    return inp.parse(data, "net.inp", check_engine=False)


@pytest.mark.parametrize("name", FITTING)
def test_importing_it_gives_the_heads_of_the_design(name):
    design = read(GIVEN, FITTING[name])
    heads = run(imported(GIVEN, gui.scenario_file(read(GIVEN), design)))
    np.testing.assert_array_equal(heads, run(design.data))
    assert not np.array_equal(heads, run(GIVEN))


@pytest.mark.parametrize("phrase", BEYOND)
def test_every_other_difference_is_refused_by_name(phrase):
    with pytest.raises(InputError) as refusal:
        gui.scenario_file(read(GIVEN), read(GIVEN, BEYOND[phrase], FITTING["diameter"]))
    assert f"cannot hold {phrase}. It takes" in str(refusal.value)


def test_it_leaves_alone_what_did_not_change_and_keeps_categories():
    plain = gui.scenario_file(read(GIVEN), read(GIVEN))
    assert [line for line in plain.split(b"\r\n") if line[:1] == b"["] == [b"[DIAMETERS]", b"[ROUGHNESS]"]
    assert b"27  ;mill\r\n" in gui.scenario_file(read(GIVEN), read(GIVEN, FITTING["one of two demands"]))


def test_ids_keep_the_bytes_of_the_given_file():
    data = CLEAN.replace(b" P1 ", " Труба1 ".encode("cp1251"))
    assert " Труба1 ".encode("cp1251") in gui.scenario_file(read(data), read(data))


@pytest.mark.parametrize(("name", "named"), [("P,5", "ID P,5"), ("p6", "IDs p6 and P6")])
def test_ids_that_the_gui_would_misread_are_refused(name, named):
    file = read(CLEAN, (" P5 ", f" {name} "))
    with pytest.raises(InputError, match=f"misread.*{named}"):
        gui.scenario_file(file, file)


def test_it_is_not_taken_for_a_network():
    file = inp.read(CASES / "clean.inp")
    with pytest.raises(InputError, match="is a scenario file"):
        read(gui.scenario_file(file, file))
