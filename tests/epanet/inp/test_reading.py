import importlib.util
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from epaopt.epanet import inp
from epaopt.epanet.inp.code_pages import guess_encoding
from epaopt.epanet.inp.probe import complaints
from epaopt.epanet.toolkit.library import LinkValue, NodeValue, Project
from epaopt.problem.network import LinkKind, NodeKind
from epaopt.support.errors import InputError
from tests.builders import CASES
from tests.epanet.inp.support import CLEAN, assert_same_values, cases, clean_with, parse, run

LIBRARY = sorted(
    path
    for name in ("wntr", "epyt")
    for path in Path(importlib.util.find_spec(name).origin).parent.rglob("*.inp")
)
BROKEN_IN_LIBRARY = {"bad_syntax.inp", "bad_values.inp", "Net1broken.inp"}
SIX_HOURS = "[TIMES]\nDuration 6\n"
PUMPED = ((" R1        102", " R1 102\n R2 60"),)
VALVE_NODE = ((" J1        58 ", " V 58\n J1        58 "), ("R1        J1", "R1        V"))


def judge(network):
    return "2.3" if network.needs_epanet23 else "2.2"


@pytest.mark.parametrize("name", cases("same"))
def test_every_way_of_saving_gives_the_same_network(name):
    network, clean = inp.read(CASES / name).network, parse(CLEAN).network
    assert_same_values(network.nodes, clean.nodes, but=("coordinates", "base_demand"), rtol=1e-5)
    placeholders = ("diameter",) * ("placeholder" in name)
    assert_same_values(network.links, clean.links, but=placeholders, rtol=1e-5)
    assert network.needs_epanet23 == (name == "same_units_cms.inp")
    if not placeholders:
        heads = run(network.model, judge(network))[0, :-1] * network.units.length
        np.testing.assert_allclose(heads, run(CLEAN)[0, :-1], atol=1e-3)


@pytest.mark.parametrize(
    "name", [n for n, c in cases("same", "solve").items() if c["epanet22_opens"] == "yes"]
)
def test_the_model_gives_the_heads_of_the_original(name):
    file = inp.read(CASES / name)
    np.testing.assert_array_equal(run(file.network.model), run(file.data))


@pytest.mark.parametrize("path", LIBRARY, ids=lambda path: path.name)
def test_library_networks_are_read_as_epanet_reads_them(path):
    if path.name in BROKEN_IN_LIBRARY:
        with pytest.raises(InputError, match="line"):
            inp.read(path)
        return
    file = inp.read(path)
    network, version = file.network, judge(file.network)
    np.testing.assert_array_equal(
        run(network.model, version, most_steps=8), run(file.data, version, most_steps=8)
    )
    with Project(file.data, version) as project:
        pipes, units = network.links.is_pipe, network.units
        for ours, what, unit in (
            (network.links.length, LinkValue.LENGTH, units.length),
            (network.links.diameter, LinkValue.DIAMETER, units.diameter),
            (network.links.roughness, LinkValue.ROUGHNESS, network.roughness_unit),
        ):
            np.testing.assert_allclose(ours[pipes], project.link_values(what)[pipes] * unit, rtol=1e-9)
        np.testing.assert_allclose(
            network.nodes.elevation, project.node_values(NodeValue.ELEVATION) * units.length
        )
        np.testing.assert_array_equal(
            network.links.closed, project.link_values(LinkValue.INITIAL_STATUS) == 0
        )


ODDITIES = {
    "abbreviations": clean_with(
        "[OPTIONS]\nunit lpm\nheadl h-w\nspec grav 0.9\ndemand mult 70\n[TIMES]\ndura 2 hou"
    ),
    "multiply row": clean_with("[DEMANDS]\nMULTIPLY 1.4"),
    "multiply row overruled": clean_with("[DEMANDS]\nMULTIPLY 1.4\n[OPTIONS]\nDemand Multiplier 2"),
    "demand of a reservoir": clean_with("[DEMANDS]\nR1 40\n[EMITTERS]\nR1 3"),
    "status range": clean_with("[STATUS]\nP5 P6 closed\nP6 open"),
    "setting of a pipe": clean_with("[STATUS]\nP5 0\n[CONTROLS]\nLINK P8 0 AT TIME 1\n" + SIX_HOURS),
    "nine fields": clean_with("", ("0         Open  ;under", "9 Closed PVC ;under")),
    "hexadecimal and no-break space": clean_with("", ("1250 ", "0x4E2 "), ("620       400", "620\xa0 400")),
    "reservoir among the tanks": clean_with("", ("[RESERVOIRS]", "[TANKS]")),
    "tank without a diameter": clean_with(
        "[RULES]\nRULE a\nIF TANK R1 LEVEL > 3\nTHEN PIPE P5 STATUS = CLOSED\n" + SIX_HOURS,
        (" R1        102", " R1 97 5 0 9 0"),
    ),
    "tank among the reservoirs": clean_with(SIX_HOURS, (" R1        102", " R1 97 5 0 9 30 0 * YES")),
    "volume curve": clean_with(
        "[CURVES]\nv 0 0\nv 4 900\nv 9 9000\n" + SIX_HOURS, ("102 ", "97 5 0 9 30 0 v")
    ),
    "old power pump": clean_with("[PUMPS]\nU R2 J8 20", *PUMPED),
    "old one-point pump": clean_with("[PUMPS]\nU R2 J8 45 30", *PUMPED),
    "old three-point pump": clean_with("[PUMPS]\nU R2 J8 60 45 30 20 50 70", *PUMPED),
    "pump speed in status": clean_with(
        "[PUMPS]\nU R2 J8 HEAD c SPEED 2\n[CURVES]\nc 30 45\n[STATUS]\nU 1.1", *PUMPED
    ),
    "pump before pipes": clean_with(
        "[CURVES]\nc 30 45", *PUMPED, ("[PIPES]", "[PUMPS]\nU R2 J8 head c\n[PIPES]")
    ),
    "one curve for two uses": clean_with(
        "[PUMPS]\nU R2 J8 HEAD c\n[CURVES]\nc 30 45\n[ENERGY]\nPump U Effic c\nGlobal Price 0.1", *PUMPED
    ),
    "valve held open": clean_with("[VALVES]\nW V J1 300 prv 30 4 x\n[STATUS]\nW Open", *VALVE_NODE),
    "valve in kPa": clean_with("[VALVES]\nW V J1 300 PRV 333\n[OPTIONS]\nPressure kPa", *VALVE_NODE),
    "psi with litres": clean_with("[VALVES]\nW V J1 300 PRV 33\n[OPTIONS]\nPressure psi", *VALVE_NODE),
    "long pattern": clean_with("[PATTERNS]\n1 " + "1 1.2 0.7 " * 16 + "\n[TIMES]\nDuration 60"),
    "other default pattern": clean_with("[PATTERNS]\n1 2\nb 0.5\n[OPTIONS]\nPattern b"),
    "absent default pattern": clean_with("[PATTERNS]\n1 2\n[OPTIONS]\nPattern b"),
    "times that round down": clean_with(
        "[CONTROLS]\nLINK P5 CLOSED AT TIME 2:03\nLINK P5 OPEN AT TIME 4.1\n"
        "LINK P8 CLOSED AT CLOCKTIME 1:07 PM\n"
        "[TIMES]\nStart Clocktime 12:30 pm\nReport Start 0:20\n" + SIX_HOURS
    ),
    "fractional priorities": clean_with(
        "[RULES]\nRULE a\nIF SYSTEM DEMAND ABOVE 9\nTHEN LINK P5 STATUS IS OPEN\nPRIORITY 1.2\n"
        "RULE b\nIF JUNC J1 GRADE NOT 0\nTHEN LINK P5 SETTING IS 0\nPRIORITY 1.5\n" + SIX_HOURS
    ),
    "disabled pressure control": clean_with("[CONTROLS]\nLINK P5 CLOSED IF NODE J1 ABOVE 1 DISABLED"),
    "smooth pipes": clean_with("[OPTIONS]\nHeadloss D-W\nViscosity 1.1e-6", ("130 ", "0 ")),
    "pressure-driven": clean_with("[OPTIONS]\nDemand Model PDA\nRequired Pressure 60\nMinimum Pressure 5"),
}
NEWER = {
    "leakage": clean_with("[LEAKAGE]\nP2 40 0.5"),
    "positional valve": clean_with(
        "[VALVES]\nW V J1 300 PCV 40 2 c\n[CURVES]\nc 0 0\nc 50 20\nc 100 100", *VALVE_NODE
    ),
    "disabled timer": clean_with("[CONTROLS]\nLINK P5 CLOSED AT TIME 1 DISABLED\n" + SIX_HOURS),
    "disabled level control": clean_with(
        "[CONTROLS]\nLINK P5 CLOSED IF NODE R1 BELOW 4 DISABLED\n" + SIX_HOURS, ("102 ", "97 5 0 9 30")
    ),
    "disabled rule": clean_with(
        "[RULES]\nRULE a\nIF SYSTEM TIME > 1\nTHEN LINK P5 STATUS IS CLOSED\nDISABLED\n" + SIX_HOURS
    ),
    "no backflow": clean_with(
        "[EMITTERS]\nJ8 5\n[OPTIONS]\nBackflow Allowed No", (" J8        60", " J8 120")
    ),
    "bar": clean_with("[VALVES]\nW V J1 300 PRV 3.3\n[OPTIONS]\nPressure bar", *VALVE_NODE),
    "gravity": clean_with(
        "[VALVES]\nW V J1 300 PRV 33\n[LEAKAGE]\n[OPTIONS]\nSpecific Gravity 0.9", *VALVE_NODE
    ),
}


@pytest.mark.parametrize("name", ODDITIES)
def test_oddities_mean_what_they_mean_to_epanet(name):
    network = parse(ODDITIES[name]).network
    assert not network.needs_epanet23
    np.testing.assert_allclose(run(network.model), run(ODDITIES[name]), atol=1e-7, rtol=0)
    if network.engines_agree:
        np.testing.assert_allclose(run(network.model, "2.3"), run(network.model), atol=1e-3, rtol=0)


@pytest.mark.parametrize("name", NEWER)
def test_features_of_epanet_23_are_kept(name):
    network = parse(NEWER[name]).network
    assert network.needs_epanet23
    np.testing.assert_array_equal(run(network.model, "2.3"), run(NEWER[name], "2.3"))


@pytest.mark.parametrize(
    "sections",
    [
        "[EMITTERS]\nJ8 2\n[OPTIONS]\nPressure kPa",
        "[EMITTERS]\nJ8 2\n[OPTIONS]\nSpecific Gravity 0.8",
        "[OPTIONS]\nDemand Model PDA\nRequired Pressure 60\nSpecific Gravity 0.8",
        "[PUMPS]\nU J7 J8 POWER 20",
    ],
)
def test_engines_that_disagree_are_noticed(sections):
    network = parse(clean_with(sections)).network
    assert np.abs(run(network.model, "2.2") - run(network.model, "2.3")).max() > 1e-3
    assert not network.engines_agree


@pytest.mark.parametrize(
    "options",
    ["", "Units GPM", "Units AFD\nSpecific Gravity 0.9", "Pressure kPa", "Units CMS", "Pressure bar"],
)
def test_demands_and_emitters_are_in_si(options):
    text = f"[EMITTERS]\nJ8 0.002\n[DEMANDS]\nJ8 0.5\nJ8 0.25\n[OPTIONS]\nEmitter Exponent 1.1\n{options}"
    data = clean_with(text, *((f"{size}       1", "9000 1") for size in (350, 400, 500)))
    network = parse(data).network
    nodes, node = network.nodes, network.nodes.index["J8"]
    with Project(data, judge(network)) as project:
        project.call("setoption", 1, 1e-8)
        project.call("openH")
        project.call("initH", 10)
        project.seconds("runH")
        pressure = project.node_values(NodeValue.HEAD)[node] * network.units.length - nodes.elevation[node]
        drawn = project.node_values(NodeValue.DEMAND)[node] * network.units.flow
    assert nodes.base_demand[node] == pytest.approx(0.75 * network.units.flow, rel=1e-12)
    assert nodes.emitter[node] * pressure**1.1 == pytest.approx(drawn - nodes.base_demand[node], rel=1e-3)


def test_kinds_states_tags_and_map():
    file = parse(
        clean_with(
            "[STATUS]\nP3 Closed\n[CONTROLS]\nLINK P5 CLOSED IF NODE J2 BELOW 9\n"
            "[VERTICES]\nP2 1 2\nP2 3 4\nP99 1 1",
            ("0         Open  ;under", "CV ;under"),
        )
    )
    nodes, links = file.network.nodes, file.network.links
    assert file.network.title == "Three-loop village network"
    assert nodes.kind.tolist() == [NodeKind.JUNCTION] * 8 + [NodeKind.RESERVOIR]
    assert links.kind[links.index["P8"]] == LinkKind.CHECK_VALVE_PIPE
    assert [np.flatnonzero(flags).tolist() for flags in (links.closed, links.switched, nodes.switches)] == [
        [2],
        [4],
        [1],
    ]
    assert (nodes.tags[2], links.tags[0], nodes.coordinates[-1].tolist()) == ("Public", "Trunk", [-900, 1200])
    assert {link: points.tolist() for link, points in links.vertices.items()} == {1: [[1, 2], [3, 4]]}
    assert "P99" in file.warnings[0]


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (ODDITIES["nine fields"], "more than 8 fields"),
        (ODDITIES["psi with litres"], "ignores PRESSURE PSI"),
        (ODDITIES["long pattern"], "39 factors"),
        (clean_with("[STATUS]\nP10 Closed\nP11 Closed"), "cut off the demand at J8"),
        (clean_with("[OPTIONS]\nHydraulics USE old.hyd"), "HYDRAULICS USE"),
        (CLEAN.partition(b"[TAGS]")[0], "may be truncated"),
        (b"Notes\n" + CLEAN, "above the first section"),
        (clean_with("", ("Open\n P11", "Open\r P11")), "bare CR"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_surprises_get_a_warning(data, words):
    assert words in " ".join(parse(data).warnings)


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("cp1252", "Rivière"),
        ("cp1252", "Depósito Añasco"),
        ("cp1252", "m³/h 20°C Behälter"),
        ("cp1250", "Węzeł1"),
        ("cp1250", "Vodojem_Říčany Čerpadlo"),
        ("cp1251", "Узел1"),
        ("cp1253", "Κόμβος1 Δεξαμενή"),
        ("cp1254", "Düğüm1 Çeşme"),
        ("cp1256", "خزان عقدة1"),
        ("gbk", "节点1"),
        ("gbk", "管道1 水泵 水塔"),
        ("cp932", "配水池"),
        ("cp949", "배수지 절점1"),
        ("cp950", "節點1 水庫 管線"),
    ],
)
def test_a_few_names_give_the_code_page_away(page, names):
    assert guess_encoding(names.encode(page)) == page


def test_other_line_ends_and_wide_text():
    long_name = "Водонапорная_башня_1"  # 20 bytes in its code page, 37 in UTF-8
    assert long_name in parse(CLEAN.decode().replace("R1", long_name).encode("utf-16")).network.nodes.ids
    model = parse(CLEAN).network.model
    for data in (
        CLEAN.decode().encode("utf-16-le"),
        CLEAN.decode().encode("utf-32"),
        CLEAN.replace(b"\n", b"\r\r\n"),
        CLEAN.replace(b"\n", b"\r", 12),
        CLEAN.replace(b"[END]\n", b"\x1a"),
    ):
        assert parse(data).network.model == model


def test_a_file_that_aborts_epanet_only_ends_the_child():
    assert b"crashes" in complaints((CASES / "refuse_time_four_parts.inp").read_bytes(), "2.2")[0].message


def test_reading_prints_nothing(capfd):
    file = inp.read(CASES / "same_quality_age.inp")
    assert b"AGE" not in file.network.model
    assert capfd.readouterr() == ("", "")


def test_unpickling_needs_no_wntr():
    script = (
        "import pickle, sys; file = pickle.load(sys.stdin.buffer);"
        "print(len(file.parsed[1].links), 'wntr' in sys.modules)"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], input=pickle.dumps(parse(CLEAN)), capture_output=True
    )
    assert done.stdout.split() == [b"11", b"False"]
