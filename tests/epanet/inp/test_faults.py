import random

import pytest

from epaopt.epanet import inp
from epaopt.epanet.inp import checking, file
from epaopt.epanet.inp.probe import complaints
from epaopt.epanet.toolkit.library import Project
from epaopt.support.errors import InputError
from tests.builders import CASES
from tests.epanet.inp.support import CLEAN, cases, clean_with, parse


def errors_of(data):
    with pytest.raises(InputError) as caught:
        parse(data)
    return caught.value.errors


@pytest.mark.parametrize("name", cases("refuse"))
def test_invalid_files_are_refused_by_cause(name):
    (message,) = errors_of((CASES / name).read_bytes())
    assert message.startswith("net.inp")
    assert cases("refuse")[name]["must_mention"].lower() in message.lower()


def test_all_faults_come_at_once_in_the_order_of_their_lines():
    data = clean_with(
        "[QUALITY]\nJ77 1\n[DEMANDS]\nJ2 1 weekday",
        ("J4        52", "J4 high"),
        ("530       350", "0 -350"),
        ("J5        J8", "J5 j8"),
    )
    expected = [
        "line 10: junction J4",
        "line 27: pipe P6: the length",
        "line 27: pipe P6: the diameter",
        "line 32: pipe P11: node j8 is not defined (the nearest is J8)",
        "line 61: [QUALITY]: EPANET refuses it: undefined node J77",
        "line 63: [DEMANDS]: pattern weekday",
    ]
    assert all(words in message for words, message in zip(expected, errors_of(data), strict=True))


RULE = "[RULES]\nRULE a\nIF SYSTEM TIME > 1\nTHEN LINK P2 STATUS IS OPEN\n"


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (clean_with("[PIPE]"), "no section [PIPE]"),
        (clean_with("[PIPES]\nX J1 J1 1 1 1"), "starts and ends"),
        (clean_with("[PIPES]\nX J1 J2 1 1 0"), "roughness is 0"),
        (clean_with("[PIPES]\nX J1 J2 nan 1_0 inf"), "'1_0' is not a number"),
        (clean_with("[PIPES]\nX J1 J2 1 1 1 0 Shut"), "status 'Shut'"),
        (clean_with("[PIPES]\n" + "X" * 32 + " J1 J2 1 1 1"), "32 bytes"),
        (clean_with('[PIPES]\n"a b" J1 J2 1 1 1'), "contains a blank"),
        (clean_with("[PIPES]\nX J1 J2 1 1 1 ;" + "note " * 300), "longer than the 1023 bytes"),
        (clean_with("[PIPES]\nX J1 Z 1 1 1\n[JUNCTIONS]\nZ 1"), "Move [PIPES] below"),
        (clean_with("[TANKS]\nT 1 9 0 5 10"), "initial level 9"),
        (clean_with("[TANKS]\nT 1 2 0 5 10 0 v\n[CURVES]\nv 0 0\nv 4 9"), "does not cover"),
        (clean_with("[PUMPS]\nU J1 J2"), "neither a curve nor a power"),
        (clean_with("[PUMPS]\nU J1 J2 HEAD c\n[CURVES]\nc 1 5\nc 2 6"), "no pump curve"),
        (clean_with("[VALVES]\nV R1 J2 100 PRV 5"), "cannot touch the source R1"),
        (clean_with("[VALVES]\nV J1 J2 100 PRV 5\nW J2 J3 100 PRV 5"), "PRV W cannot meet PRV V"),
        (clean_with("[PIPES]\nX J1 J2 1 1 1 CV\n[STATUS]\nX Closed"), "check valve"),
        (clean_with("[OPTIONS]\nUnits litres"), "flow unit 'litres'"),
        (clean_with("[OPTIONS]\nColour 3"), "no option 'Colour'"),
        (clean_with("[OPTIONS]\nRequired Pressure 5\nMinimum Pressure 5"), "REQUIRED PRESSURE"),
        (clean_with("[OPTIONS]\nQuality Trace J77"), "J77"),
        (clean_with("[TIMES]\nDuration -5"), "'-5' is not a time"),
        (clean_with("[CONTROLS]\nLINK P2 CLOSED AT TIME 1:2:3:4"), "'1:2:3:4' is not a time"),
        (clean_with("[RULES]\nRULE a\nTHEN LINK P2 STATUS IS OPEN"), "THEN is out of place"),
        (clean_with(RULE + "[TIMES]\nDuration 1\nHydraulic Timestep 5 sec"), "RULE TIMESTEP"),
        (clean_with("[ENERGY]\nPump P2 Price 1"), "not a pump"),
        (clean_with("[REPORT]\nNodes J77"), "line 61: [REPORT]"),
        (CLEAN.partition(b"[PIPES]")[0], "truncated"),
        (CLEAN.decode().encode("utf-16")[:-1], "truncated UTF-16"),
        (b"diameter,cost\n100,20\n", "not an EPANET input file"),
        (b"PK\x03\x04\x14\x00\x06\x00", "binary"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_kind_of_fault_is_named(data, words):
    assert words in "\n".join(errors_of(data))


@pytest.mark.parametrize("first", ["PRV", "PSV", "FCV"])
@pytest.mark.parametrize("second", ["PRV", "PSV", "FCV"])
def test_valves_may_meet_exactly_where_epanet_lets_them(first, second):
    for ends in ("J1 J3", "J3 J1", "J2 J3", "J3 J2"):
        data = clean_with(f"[VALVES]\nV J1 J2 100 {first} 5\nW {ends} 100 {second} 5")
        reader = checking.examine(file.Document(file.Text(data)), "net.inp")
        assert bool(reader.faults) == bool(complaints(data, "2.2")), ends


def test_a_flood_of_faults_is_cut_short():
    errors = errors_of(clean_with("[PIPES]\n" + "x\n" * 50_000))
    assert len(errors) == 101
    assert "more faults" in errors[-1]


def test_the_limits_are_enforced(tmp_path):
    with (tmp_path / "huge.inp").open("wb") as huge:
        huge.truncate(file.MAX_BYTES + 1)
    with pytest.raises(InputError, match="larger than 250 MB"):
        inp.read(tmp_path / "huge.inp")
    assert "more than 10,000,000 lines" in errors_of(CLEAN + b"\n" * file.MAX_LINES)[0]
    assert "more than 500,000 links" in errors_of(clean_with("[PIPES]\n" + "x\n" * checking.MAX_ELEMENTS))[0]


JUNK = [
    b"",
    b"0",
    b"-1",
    b"1e999",
    b"1e-320",
    b"nan",
    b'"',
    b'""',
    b";",
    b"[",
    b"\0",
    b"\xff",
    b"\r",
    b"\n",
    b"*",
]
JUNK += [
    b"1:2:3:4:5",
    b":",
    b"CV",
    b"Closed",
    b"J1",
    b"R1",
    b"P1",
    b"[PUMPS]",
    b"[RULES]",
    b"PM",
    b"x" * 1100,
]


def damaged(data, rng):
    lines = data.split(b"\n")
    for _ in range(rng.randint(1, 3)):
        at = rng.choice([k for k, line in enumerate(lines) if line.strip()])
        words = lines[at].split()
        match rng.randrange(6):
            case 0:
                lines[at] = b" ".join(words[: rng.randrange(len(words))])
            case 1:
                lines.insert(rng.randrange(len(lines)), lines.pop(at))
            case 2:
                lines.insert(at, lines[at])
            case 3:
                spot = rng.randrange(len(lines[at]))
                lines[at] = lines[at][:spot] + rng.randbytes(1) + lines[at][spot + 1 :]
            case _:
                words[rng.randrange(len(words))] = rng.choice(JUNK)
                lines[at] = b" ".join(words)
    data = b"\n".join(lines)
    return data[: rng.randrange(len(data))] if rng.random() < 0.1 else data


@pytest.mark.parametrize(
    "name", [*cases("solve"), "same_utf16le.inp", "same_shift_jis.inp", "same_ids_quoted.inp"]
)
def test_damaged_files_end_in_our_error_or_in_a_model_that_opens(name):
    rng, refused = random.Random(name), 0
    for _ in range(40):
        try:
            network = inp.parse(damaged((CASES / name).read_bytes(), rng), name, check_engine=False).network
        except InputError as error:
            refused += 1
            assert all(message.startswith(name) for message in error.errors)
        else:
            Project(network.model, "2.3" if network.needs_epanet23 else "2.2").close()
    assert refused
