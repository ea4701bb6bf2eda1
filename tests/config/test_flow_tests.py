import re

import pytest

import epaopt
from epaopt.config.build import build
from epaopt.config.study_file import open_study
from epaopt.problem.units import FLOW_UNITS, PSI
from tests.builders import CASES, NETWORKS
from tests.plain_epanet import PlainEpanet

TEST = {"source": "Main", "static": "68psi", "residual": "52psi", "flow": "1200gpm", "elevation": "410ft"}
SUBDIVISION = NETWORKS / "subdivision.inp"


def written(tmp_path, network, **settings):
    (tmp_path / "tied.inp").write_bytes(build(open_study(network, settings)).file.data)
    return tmp_path / "tied.inp"


def assert_follows_the_test(path, static=68, residual=52, rise=0.0):
    epanet = PlainEpanet(path, 1e-7)
    for gpm in (0, 130, 700, 1075, 1900, 2400):
        drawn = (gpm + 125) / 1200  # with the customers
        pressure = epanet.run(("Entry", gpm * FLOW_UNITS["GPM"]))[0][epanet.node("Main_tie")]
        assert pressure == pytest.approx(PSI * (static - (static - residual) * drawn**1.85) + rise, abs=0.01)


def test_the_written_file_follows_the_test_and_takes_a_later_one(tmp_path):
    path = written(tmp_path, SUBDIVISION, flow_tests=[TEST])
    assert_follows_the_test(path)
    lines = len(path.read_text().splitlines())
    assert_follows_the_test(written(tmp_path, path, flow_tests=[TEST | {"residual": "60psi"}]), residual=60)
    assert len(path.read_text().splitlines()) == lines
    assert_follows_the_test(written(tmp_path, SUBDIVISION, flow_tests=[TEST], source_rise="-3m"), rise=-3)


@pytest.mark.parametrize(
    "name",
    [
        "same_section_order",
        "same_repeated_sections",
        "same_tabs_desktop_style",
        "solve_reservoir_head_pattern",
    ],
)
def test_any_layout_of_the_file_takes_a_tie_in(name, tmp_path):
    nodes = build(open_study(CASES / f"{name}.inp")).problem.network.nodes
    source = nodes.ids[nodes.junction_count]
    test = {"source": source, "static": "50m", "residual": "40m", "flow": "100lps", "elevation": "20m"}
    epanet = PlainEpanet(written(tmp_path, CASES / f"{name}.inp", flow_tests=[test]), 1e-7)
    pressure = [*epanet.run().values()][-1][epanet.node(f"{source}_tie")]
    flow = epanet.flows[epanet.project.integer("getlinkindex", f"{source}_main".encode()) - 1]
    assert flow > 0 and pressure == pytest.approx(50 - 10 * (flow / 0.1) ** 1.85, abs=0.01)


def test_no_energy_is_charged_and_check_agrees(tmp_path):
    economics = {"criterion": "annual", "tariff": 0.2, "charge_rate": 0.1}
    settings = {"flow_tests": [TEST], "source_rise": "-2m", "min_pressure": "35psi", "economics": economics}
    result = epaopt.optimize(SUBDIVISION, **settings, output=tmp_path / "out.inp", time_limit=1, workers=1)
    assert result.holds and result.to_dict()["breakdown"]["energy"] == 0 and len(result.pipes) == 13
    for original in (None, SUBDIVISION):
        checked = epaopt.check(tmp_path / "out.inp", original=original, **settings)
        assert checked.cost == pytest.approx(result.cost)
        assert checked.internal.verdict.margin == pytest.approx(result.internal.verdict.margin, abs=1e-3)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (
            {"flow_tests": [TEST | {"residual": "68psi"}]},
            "at 'Main' has a residual pressure of 68psi, which is not",
        ),
        ({"flow_tests": [TEST | {"flow": "0gpm"}]}, "at 'Main' has a flow of 0gpm"),
        ({"flow_tests": [TEST | {"source": "A"}]}, "flow_tests.0.source: 'A' is a junction"),
        ({"flow_tests": [TEST, TEST]}, "'Main' has two tests"),
        ({"flow_tests": [TEST], "source_heads": {"Main": "9m"}}, "source_heads: the flow test at 'Main'"),
    ],
)
def test_a_bad_test_is_named(settings, message):
    with pytest.raises(epaopt.InputError, match=re.escape(message)):
        build(open_study(SUBDIVISION, settings))


def test_a_main_that_cannot_give_the_fire_flow_is_named():
    settings = {"flow_tests": [TEST], "min_pressure": "35psi", "fire_flow": "2500gpm", "fire_nodes": "H1"}
    result = epaopt.optimize(SUBDIVISION, **settings, time_limit=0.5, workers=1)
    assert not result.holds and "the main at Main loses the most head" in result.violations[0]["remedy"]
    assert not result.to_dict()["before"]["hydrants"][0]["passes"]


def test_a_design_takes_a_later_test_and_keeps_its_rise(tmp_path):
    design = written(tmp_path, SUBDIVISION, flow_tests=[TEST], source_rise="-3m")
    later = {"flow_tests": [TEST | {"residual": "60psi"}], "source_rise": "-3m"}
    design.write_bytes(build(open_study(design, later), build(open_study(SUBDIVISION, later))).file.data)
    assert_follows_the_test(design, residual=60, rise=-3)


def test_a_branched_subdivision_is_proved_optimal(tmp_path):
    text = "[JUNCTIONS]\nA 10 2\nB 20 2\n[RESERVOIRS]\nR 0\n[PIPES]\nP1 R A 900 200 120\nP2 A B 700 200 120\n"
    (tmp_path / "line.inp").write_text(text + "[OPTIONS]\nUNITS LPS\n")
    test = {"source": "R", "static": 55, "residual": 45, "flow": 40, "elevation": 5}
    settings = {"min_pressure": 25, "fire_flow": 30, "catalog": NETWORKS / "town_catalog.csv", "split": True}
    tied = epaopt.optimize(tmp_path / "line.inp", flow_tests=[test], **settings)
    in_the_fire = {"R": 60 - 10 * (34 / 40) ** 1.85}
    plain = epaopt.optimize(tmp_path / "line.inp", source_heads=in_the_fire, **settings)
    assert tied.status == "optimal" and tied.cost == pytest.approx(plain.cost, rel=2e-4)


@pytest.mark.parametrize(("elevation", "side"), [("410ft", None), ("410m", "above"), ("3ft", "below")])
def test_a_gauge_far_from_the_ground_beside_it_is_queried(elevation, side):
    said = build(open_study(SUBDIVISION, {"flow_tests": [TEST | {"elevation": elevation}]})).warnings
    assert re.findall(r"ft (above|below) junction Entry", " ".join(said)) == [side] * bool(side)
