"""Optional pipes: the junctions, tanks and stubs that they leave behind, and what a budget makes of them."""

import pandas as pd
import pytest

import epaopt
from tests.small_plans import CATALOG

# Two routes from A to B: a short one over a hill that is above the reservoir, and a long one round it.
HILL = """[JUNCTIONS]
A 0 5
HILL 60 0
B 0 5
[RESERVOIRS]
R 50
[PIPES]
RA R A 100 150 120
UP A HILL 100 150 120 0 {status}
DOWN HILL B 100 150 120 0 {status}
ROUND A B 900 150 120
[OPTIONS]
UNITS LPS
[END]
"""
SETTINGS = {"catalog": CATALOG, "min_pressure": "20m", "workers": 1, "bound": 0}


def saved(folder, text):
    (folder / "net.inp").write_text(text)
    return folder / "net.inp"


def optional(*pipes, others="fixed"):
    return SETTINGS | {"default_action": others, "pipe_rules": [{"pipes": [*pipes], "action": "optional"}]}


def laid(result):
    return dict(result.pipes.query("action == 'new'")[["pipe", "diameter_mm"]].values)


@pytest.mark.parametrize(
    ("status", "more"),
    [
        ("Open", {"pressure_at": "all"}),
        ("Closed", {"fire_flow": "1lps", "fire_nodes": "A,B", "pressure_at": "all"}),
        ("Closed", {"buildable": True, "max_pressure": "55m"}),
    ],
)
def test_a_hill_that_no_pipe_crosses_needs_no_pressure(status, more, tmp_path):
    given = optional("UP", "DOWN", "ROUND") | more
    path = saved(tmp_path, HILL.format(status=status))
    result = epaopt.optimize(path, **given, output=tmp_path / "out.inp", report=tmp_path / "out.html")
    assert result.status == "optimal" and laid(result) == {"ROUND": 100} and result.cost == 900 * 26
    checked = epaopt.check(tmp_path / "out.inp", **given)
    for found in (result, checked):
        assert found.holds and not found.to_dict()["below_fire_pressure"]
        assert found.nodes.set_index("node").pressure_m.isna()["HILL"]
    over_the_hill = epaopt.check(
        saved(tmp_path, HILL.format(status="Open")), **given | {"pressure_at": "all"}
    )
    assert {miss["node"] for miss in over_the_hill.violations} >= {"HILL"}


def test_a_closed_route_is_not_laid_in_us_units_or_over_a_period(tmp_path):
    text = HILL.format(status="Closed").replace(" 150 120", " 6 120")
    path = saved(tmp_path, text.replace("UNITS LPS", "UNITS GPM\n[TIMES]\nDURATION 2"))
    given = optional("UP", "DOWN") | {"min_pressure": "10psi"}
    result = epaopt.optimize(path, **given)
    assert result.cost == 0 and result.to_dict()["before"]["holds"] and epaopt.check(path, **given).holds


def test_a_tank_stays_joined_to_the_customers(tmp_path):
    text = HILL.format(status="Open").replace("HILL 60", "HILL 0")
    text = text.replace("[PIPES]", "[TANKS]\nT 45 4 0 8 10\n[PIPES]\nBT B T 200 150 120 0 Open")
    result = epaopt.optimize(saved(tmp_path, text), **optional("BT"))
    assert list(laid(result)) == ["BT"] and result.status == "optimal"
    closed = saved(tmp_path, text.replace("T 200 150 120 0 Open", "T 200 150 120 0 Closed"))
    (miss,) = epaopt.check(closed, **optional("BT")).violations
    assert (miss["limit"], miss["node"]) == ("tank_cut_off", "T")


def test_a_stub_that_serves_nothing_does_not_end_a_run(tmp_path):
    text = """[JUNCTIONS]\nA 0 0\nEND 0 0\nB 0 10\n[RESERVOIRS]\nR 50\n[PIPES]
RA R A 60 150 120\nAB A B 900 100 120\nSTUB A END 1 100 120\n[OPTIONS]\nUNITS LPS\n[END]\n"""
    given = optional("STUB", others="size") | {"min_pressure": "29.5m"}
    assert laid(epaopt.optimize(saved(tmp_path, text), **given)) == {"RA": 150, "AB": 100}
    result = epaopt.optimize(saved(tmp_path, text), **given, min_stretch="100m")
    assert laid(result) == {"RA": 150, "AB": 150}


@pytest.mark.parametrize(
    ("given", "said"),
    [
        (optional("UP", "ROUND"), "only optional pipes reach node B"),
        (optional("UP", "DOWN") | {"fire_flow": "1lps", "fire_nodes": "HILL"}, "reach node HILL"),
        (optional("UP", "DOWN", others="size"), "the action size lays pipes RA and ROUND new"),
    ],
)
def test_a_budget_needs_a_network_that_is_there_today(given, said, tmp_path):
    with pytest.raises(epaopt.InputError, match=said):
        epaopt.optimize(saved(tmp_path, HILL.format(status="Open")), **given, budget=1e6)


def test_sizes_telescope_by_their_nominal_diameter(tmp_path):
    """The one class of 125 mm has a smaller bore than the one of 110 mm."""
    catalog = pd.DataFrame(
        {"nominal_diameter_mm": [90, 110, 125], "inner_diameter_mm": [80, 103, 97], "cost_per_m": [5, 7, 12]}
    )
    text = "[JUNCTIONS]\nA 0 1\nB 0 1\n[RESERVOIRS]\nR 50\n[PIPES]\nRA R A 500 {} 120\nAB A B 500 {} 120\n"
    text += "[OPTIONS]\nUNITS LPS\n[END]\n"
    given = SETTINGS | {"catalog": catalog, "buildable": True}
    assert epaopt.check(saved(tmp_path, text.format(97, 103)), **given).holds
    (miss,) = epaopt.check(saved(tmp_path, text.format(103, 97)), **given).violations
    assert miss["message"].endswith("125 mm, but its widest path to a supply narrows to 110 mm in pipe RA")
