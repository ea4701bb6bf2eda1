import pickle

import numpy as np
import pytest

from epaopt.config.options import PipeRule, build_options
from epaopt.epanet import inp
from epaopt.epanet.inp.probe import complaints
from epaopt.problem.decisions.head import HeadChoice
from epaopt.problem.design import Design, Split
from epaopt.problem.limits import Limits
from epaopt.problem.loadings import Loading
from epaopt.problem.network import LinkKind
from epaopt.problem.options import Action
from epaopt.problem.problem import Problem
from epaopt.simulation.engine import Engine
from epaopt.support.errors import InputError
from tests.builders import CASES, catalog_of
from tests.epanet.inp.support import CLEAN, cases, clean_with, parse, run

CATALOG = catalog_of({254: 1, 304.8: 2, 450: 3})
CONVERTED = {"same_cr.inp", "same_utf8_bom.inp", "same_utf16le.inp", "same_utf16be.inp"}
PUMP = "[PUMPS]\n U R2 J8 HEAD c SPEED 0.9 ;booster\n"
PUMP_DATA = "[CURVES]\n c 30 45\n[STATUS]\n U Closed\n[ENERGY]\n Pump U Price 0.1\n"
SECOND_SOURCE = (" R1        102", " R2 60\n R1        102")


def patched(file, splits=None, lifts=(), **choices):
    """`choices` give a pipe its action and column; `splits` give it a column and a share for its end."""
    links = file.network.links
    rules = {links.index[pipe]: PipeRule(action=action) for pipe, (action, _) in choices.items()}
    options = build_options(file.network, CATALOG, rules, PipeRule(action="fixed"))
    option = np.zeros(len(links), int)
    option[list(rules)] = [column for _, column in choices.values()]
    pieces = {links.index[pipe]: Split(*split) for pipe, split in (splits or {}).items()}
    return inp.patch(file, options, Design(option, pieces, lifts))


def new_lines(before, after):
    return [line for line in after.splitlines() if line not in before.splitlines()]


@pytest.mark.parametrize("name", cases("same", "solve"))
def test_an_unchanged_design_returns_the_same_bytes(name):
    file = inp.read(CASES / name)
    result = patched(file)
    assert (result.data == file.data) == (name not in CONVERTED)
    assert any("converted" in warning for warning in result.warnings) == (name in CONVERTED)
    np.testing.assert_array_equal(
        run(result.runnable, result.version), run(file.network.model, result.version)
    )


@pytest.mark.parametrize("name", cases("same", "solve"))
def test_a_written_design_has_the_heads_of_the_design_in_memory(name):
    file, rng = inp.read(CASES / name), np.random.default_rng(len(name))
    network = file.network
    pipes = rng.permutation(np.flatnonzero(network.links.is_pipe)).tolist()
    rules = dict.fromkeys(
        pipes[:4], PipeRule(action="any", clean_price=1, clean_roughness=network.links.roughness.max() * 1.1)
    )
    options = build_options(network, CATALOG, {} if "placeholder" in name else rules)
    splits = {link: Split(int(rng.integers(3)), rng.uniform(0.1, 0.9)) for link in pipes[4:8]}
    design = Design(rng.integers(options.count), splits)
    result = inp.patch(pickle.loads(pickle.dumps(file)), options, design)
    problem = Problem(
        network=network, catalog=CATALOG, options=options, loadings=(Loading(limits=Limits.none(network)),)
    )
    with Engine(problem, result.version, accuracy=1e-8, split=splits) as engine:
        engine.apply(design)
        expected = [engine.heads() for _ in engine.steps()]
    heads = (
        run(result.runnable, result.version, result.node_ids, accuracy=1e-8)[:, :-1] * network.units.length
    )
    np.testing.assert_allclose(heads, expected, atol=2e-5, rtol=0)
    again = parse(result.data)
    assert {again.network.nodes.ids[k] for k in np.flatnonzero(again.network.nodes.is_joint)} == {
        *result.joints.values()
    }
    assert len(result.parallel_pipes) == (design.blend(options.action) == Action.PARALLEL).sum()
    assert len(again.warnings) == len(file.warnings)
    assert result.data.count(b"\r\n") in (0, result.data.count(b"\n"))


def test_only_the_diameter_changes_and_the_columns_stay():
    assert patched(parse(CLEAN), P1=("size", 1)).data == CLEAN.replace(b"500       130", b"304.8     130")
    us = inp.read(CASES / "same_units_gpm.inp")
    (line,) = new_lines(us.data, patched(us, P2=("size", 1)).data)
    assert line.split()[4] == b"12"


def test_a_split_pipe_shares_out_its_length_loss_drawing_and_rows():
    data = clean_with(
        "[VERTICES]\n P2 0 1300\n P2 620 1300\n[REACTIONS]\n Wall P2 -1\n"
        "[TAGS]\n LINK P2 Old\n[STATUS]\n P2 Closed",
        ("620       400       130       0 ", "620       400       130       8 "),
    )
    result = patched(parse(data), P2=("size", 2), splits={"P2": (0, 0.25)})
    assert [line.split() for line in new_lines(data, result.data)] == [
        row.split()
        for row in (
            b"P2_j 55.75 0",
            b"P2 J1 P2_j 465 450 130 6 Open",
            b"P2_2 P2_j J2 155 254 130 2 Open",
            b"P2_j 515 1300",
            b"P2_2 620 1300",
            b"Wall P2_2 -1",
            b"LINK P2_2 Old",
            b"NODE P2_j epaopt_joint",
        )
    ]


def test_a_joint_beside_a_reservoir_takes_the_other_elevation():
    nodes = parse(patched(parse(CLEAN), P1=("size", 2), splits={"P1": (0, 0.9)}).data).network.nodes
    assert nodes.elevation[nodes.index["P1_j"]] == 58


def test_new_ids_are_unique_short_and_whole():
    name = "節" * 10
    file = parse(clean_with("[PIPES]\n p3_2 J1 J8 9 9 9", ("P2 ", name + "a "), ("P4 ", name + "b ")))
    pipes = (name + "a", name + "b", "P3")
    result = patched(file, splits=dict.fromkeys(pipes, (0, 0.5)), **dict.fromkeys(pipes, ("size", 2)))
    links = parse(result.data).network.links
    assert len({link.upper() for link in links.ids}) == 15
    assert all(result.raw(piece).decode() == piece and piece in links.ids for piece in result.pieces.values())


def test_a_twin_is_switched_with_its_pipe_and_drawn_beside_it():
    data = clean_with(
        "[STATUS]\n P5 Closed\n[CONTROLS]\n LINK P5 OPEN AT TIME 1\n[RULES]\nRULE a\nIF LINK P5 FLOW > 1\n"
        "THEN LINK P5 STATUS IS CLOSED\nELSE LINK P5 STATUS IS OPEN"
    )
    result = patched(parse(data), P5=("parallel", 1))
    added = [b" ".join(line.split()) for line in new_lines(data, result.data)]
    assert {b"P5_p J2 J5 480 254 120 0 Closed", b"LINK P5_p OPEN AT TIME 1"} < set(added)
    assert {b"AND LINK P5_p STATUS IS CLOSED", b"AND LINK P5_p STATUS IS OPEN"} < set(added)
    links = parse(result.data).network.links
    assert (links.vertices[links.index["P5_p"]][:, 0] > 645).all()


@pytest.mark.parametrize(
    "data",
    [
        clean_with("[STATUS]\nP20 P3 Closed\nP3 Open"),
        clean_with("", ("[TITLE]", "[TAGS]\n[VERTICES]\n[TITLE]")),
        clean_with("", ("Open\n P3", "Open ;" + "x" * 944 + "\n P3")),
        clean_with("[LEAKAGE]\nP2 40 0.5"),
        b"[RESERVOIRS]\nA 9\nB 5\n[PIPES]\nP2 A B 9 99 99\n[JUNCTIONS]\nJ 1 1\n[PIPES]\nP4 A J 9 99 99",
    ],
    ids=["status range", "early sections", "long comment", "leakage", "junctions last"],
)
def test_odd_layouts_stay_valid(data):
    result = patched(parse(data), P2=("size", 1), P4=("parallel", 1), splits={"P2": (0, 1 / 3)})
    assert not complaints(result.data, "2.3")
    assert not complaints(result.runnable, result.version)
    assert not parse(result.data).network.links.closed.any()
    assert (b"P2_2 40 0.5" in result.data) == (b"LEAKAGE" in data)


def test_a_pump_passes_through_its_duty_point():
    file = parse(clean_with(PUMP + PUMP_DATA, SECOND_SOURCE))
    lifts = (
        HeadChoice(kind="pump", index=11, head=44.0, flow=0.05),
        HeadChoice(kind="reservoir", index=8, head=58.5),
    )
    result = patched(file, lifts=lifts)
    duty = f"[PUMPS]\nU R2 J8 HEAD c\n[CURVES]\nc {0.05 / file.network.units.flow} 44"
    np.testing.assert_allclose(run(result.data), run(clean_with(duty, (" R1        102", "R2 58.5\nR1 102"))))
    assert b" U R2 J8 HEAD U_duty ;booster" in result.data


@pytest.mark.parametrize("valves", ["", "[VALVES]\n"])
def test_no_pump_is_an_open_valve(valves):
    file = parse(clean_with(PUMP + valves + PUMP_DATA + "[CONTROLS]\nLINK U 0 AT TIME 0", SECOND_SOURCE))
    result = patched(file, lifts=(HeadChoice(kind="pump", index=11, head=0.0),))
    assert parse(result.data).network.links.kind[11] == LinkKind.TCV
    assert run(result.data, ids=[b"J8"])[0, 0] == pytest.approx(60, abs=1e-4)
    assert "Pump U" in result.warnings[0]


def test_lines_that_trouble_the_engine_are_kept_but_not_run(capfd):
    data = clean_with("[OPTIONS]\nQuality Age\nHydraulics Use gone.hyd\n[TIMES]\nDuration 1")
    result = patched(parse(data))
    assert result.data == data
    assert len(run(result.runnable)) == 2
    assert capfd.readouterr().out == ""


@pytest.mark.parametrize("multiplier", ["", "[OPTIONS]\nDemand Multiplier 2", "[DEMANDS]\nMULTIPLY 2"])
def test_what_if_edits_show_in_the_bytes(multiplier):
    file = inp.edited(parse(clean_with(multiplier)), 1.5, source_heads={8: 99.5}, roughness={0: 90})
    factor = 3 if multiplier else 1.5
    by_hand = clean_with(
        f"[OPTIONS]\nDemand Multiplier {factor}", ("102 ", "99.5"), ("500       130", "500 90")
    )
    np.testing.assert_array_equal(run(file.data), run(by_hand))
    np.testing.assert_array_equal(run(file.network.model), run(by_hand))


def test_a_tank_takes_any_head_between_its_levels():
    file = parse(clean_with("", ("102 ", "97 5 0 9 30")))
    assert run(inp.edited(file, source_heads={8: 106}).data)[0, 8] == pytest.approx(106)
    with pytest.raises(InputError, match="from 97 to 106 m"):
        inp.edited(file, source_heads={8: 107})
