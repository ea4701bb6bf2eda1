import pickle

import numpy as np
import pytest

from epaopt.config.build import build
from epaopt.problem.options import Action
from epaopt.support.errors import InputError
from tests.config.samples import built, town

INF = np.inf
CLEANING = {"clean_cost_per_m": 10, "clean_roughness": 130}


def offered(problem, pipe):
    """(action, millimetres laid, price) of each option."""
    link, options = problem.network.links.index[pipe], problem.options
    laid = np.where(options.parallel_diameter > 0, options.parallel_diameter, options.diameter)
    return [
        (Action(options.action[link, at]).name, round(1e3 * laid[link, at]), options.price[link, at])
        for at in range(options.count[link])
    ]


def case(problem, name):
    return next(loading for loading in problem.loadings if loading.name == name)


def test_every_pipe_is_sized_and_paid_for_by_default():
    assert offered(built().problem, "5") == [
        ("NEW", 100, 6000),
        ("NEW", 150, 10500),
        ("NEW", 200, 16500),
        ("NEW", 300, 33000),
    ]


def test_options_rise_in_conveyance_and_keeping_is_free():
    problem = built(pipe_rules=[{"pipes": ["3"], "action": "any", **CLEANING}]).problem
    found = offered(problem, "3")
    assert {("KEEP", 150, 0), ("CLEAN", 150, 4000), ("PARALLEL", 100, 8000), ("NEW", 300, 44000)} < set(found)
    link, options = problem.network.links.index["3"], problem.options
    hazen_williams = options.roughness * options.diameter**2.63
    hazen_williams += options.parallel_roughness * options.parallel_diameter**2.63
    assert len(found) == 10
    assert (np.diff(hazen_williams[link]) >= 0).all()


def test_pipes_are_chosen_by_tag_and_diameter_and_an_id_overrides_both():
    rules = [{"max_present_diameter": "6in", "action": "parallel"}]
    pipes = "pipe,tag,present_diameter_mm,action\n5,,,size\n,old,,replace\n,,200,size\n"
    found = built(default_action="fixed", pipe_rules=rules, pipes=pipes).rules
    assert [rule.action for rule in found.values()] == ["fixed", "size", "replace", "parallel", "size"]


def test_a_group_shares_the_sizes_that_all_its_pipes_admit():
    problem = built(min_diameter="150mm", pipes="pipe,group,max_diameter_mm\n3,a,200\n5,A,\n").problem
    assert problem.options.group.tolist() == [0, 1, 2, 3, 2]
    assert [size for _, size, _ in offered(problem, "5")] == [150, 200]
    assert [size for _, size, _ in offered(problem, "4")] == [150, 200, 300]


def test_a_new_pipe_takes_the_catalogues_roughness_or_else_the_files():
    catalog = "DN,ID mm,cost_per_m,roughness,material\n110,97,20,140,PE\n110,110,30,,Iron\n90,79,9,140,PE\n"
    rules = [{"pipes": "5", "new_material": "pe"}]
    problem = built(catalog=catalog, min_diameter="110mm", pipe_rules=rules).problem
    assert sorted(problem.options.roughness[0]) == [120, 140]
    assert offered(problem, "5") == [("NEW", 97, 6000)]


def test_which_nodes_the_limits_bind():
    limits = built(
        max_pressure="70m", node_limits="node,min_pressure_m,max_pressure_m\nJ-4,-2,\n007,,90"
    ).problem.limits
    assert limits.min_pressure.tolist() == [20, 20, -INF, -2, -INF]
    assert limits.max_pressure.tolist() == [90, 70, 70, 70, INF]
    assert built(pressure_at="all").problem.limits.min_pressure.tolist() == [20, 20, 20, 20, -INF]


def test_a_loading_replaces_only_what_it_lists():
    text = "loading,node,demand_lps,min_pressure_m\npeak,007,25,\nPEAK,J-4,,12\npeak.,1e3,5,\n"
    peak = case(built(loadings=text, node_limits="node,min_pressure_m\nBrücke,31").problem, "peak")
    assert peak.base_demands == pytest.approx({0: 0.025, 2: 0.005}, rel=1e-4)
    assert peak.limits.min_pressure.tolist() == [20, 31, 20, 12, -INF]


def test_fires_and_outages_share_their_limits():
    own_limits = "node,min_pressure_m\n007,5\nJ-4,45\n"
    keys = {"fire_flow": "30lps", "fire_pressure": "10m", "outages": "all", "max_velocity": "2m/s"}
    problem = built(node_limits=own_limits, **keys).problem
    fires = [loading for loading in problem.loadings if loading.fire]
    outages = [loading for loading in problem.loadings if loading.outage is not None]
    assert [loading.name for loading in fires] == ["fire at 007", "fire at Brücke", "fire at J-4"]
    assert [loading.outage for loading in outages] == [0, 1, 2, 3, 4]
    assert {loading.limits for loading in outages} == {problem.limits}
    (in_fire,) = {loading.limits for loading in fires}
    assert in_fire.min_pressure.tolist() == [5, 10, -INF, 10, -INF]
    assert np.isinf(in_fire.max_velocity).all()


def test_a_hydrant_without_demand_keeps_the_fire_pressure_in_every_fire():
    problem = built(fire_flow="30lps", fire_pressure="10m", fire_nodes="1e3, 007").problem
    assert case(problem, "fire at 1e3").limits.min_pressure[2] == 10
    assert case(problem, "fire at 007").limits.min_pressure[2] == 10


def test_cases_have_their_own_factor_and_limits():
    cases = [
        {"name": "night", "demand_factor": 0.3, "max_pressure": "55m"},
        {"name": "mill", "fire_flow": "60lps", "fire_nodes": ["J-4"], "min_pressure": "7m"},
    ]
    problem = built(cases=cases, outages=["5"], outage_pressure="12m").problem
    night, mill = case(problem, "night"), case(problem, "mill: fire at J-4")
    assert (night.demand_factor, night.limits.min_pressure[0], night.limits.max_pressure[0]) == (0.3, 20, 55)
    assert (mill.fire.flow, mill.limits.min_pressure[0]) == pytest.approx((0.06, 7), rel=1e-4)
    assert case(problem, "outage of 5").limits.min_pressure[0] == 12
    assert problem.limits.max_pressure[0] == INF


def test_what_if_keys():
    catalog = "diameter_mm,cost_per_m,roughness\n100,20,140\n"
    keys = {"price_factor": 1.5, "roughness_factor": 0.9, "source_heads": {"R": "50m"}, "source_rise": "10ft"}
    problem = built(catalog=catalog, **keys).problem
    assert problem.network.nodes.elevation[-1] == pytest.approx(53.048)
    assert problem.network.links.roughness == pytest.approx(0.9 * town().network.links.roughness)
    assert (problem.options.roughness[0, 0], problem.options.cost[0, 0]) == pytest.approx((126, 15000))


def test_a_built_study_travels_and_is_varied_without_compounding():
    first = pickle.loads(pickle.dumps(built(source_rise="5m")))
    second = build(first.study.with_values({"source_rise": "2m"}))
    assert [each.problem.network.nodes.elevation[-1] for each in (first, second)] == [65, 62]


def test_what_is_left_open_is_said():
    assert "14m" in built(fire_flow="30lps").warnings[0]
    warnings = built(min_pressure=None, node_limits="node,min_pressure_m\n007,30\n").warnings
    assert "There is no minimum pressure at Brücke and J-4" in warnings[0]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"pipes": "pipe,action\n3,paralel\n"}, "line 2: unknown action 'paralel'. Did you mean 'parallel'"),
        ({"pipes": "pipe,action\n3,fixed\n3,size\n"}, "line 3: pipe '3' is also on line 2"),
        ({"pipes": "pipe,action\n3,parallel_or_clean\n"}, "Pipe 3 may be cleaned"),
        ({"pipes": "pipe,action,group\n3,size,a\n4,replace,a\n"}, "Group 'a': pipes 3 and 4 differ"),
        ({"pipes": "tag,action\nOlde,fixed\n"}, "no pipe has the tag 'Olde'. Did you mean 'Old'"),
        ({"pipe_rules": [{"present_diameter": "125mm"}]}, "diameters are 100, 150, 200 and 300 mm"),
        ({"pipe_rules": [{"new_material": "PVC"}]}, "no material 'PVC'"),
        ({"min_diameter": "400mm"}, "below its min_diameter"),
        ({"max_pressure": "10m"}, "min_pressure is above max_pressure"),
        ({"max_velocity": "0m/s"}, "max_velocity: '0m/s' is too low"),
        ({"node_limits": "node,min_pressure_m\nR,3\n"}, "'R' is a reservoir"),
        ({"node_limits": "node,max_pressure_m\n007,3\n"}, "Node '007': its minimum pressure, 20 m"),
        ({"node_limits": "node,min_pressure_m,max_pressure_atm\n007,3,4\n"}, "max_pressure_atm"),
        (
            {"loadings": "loading,node,demand_lps\n,007,3\n"},
            "line 2: the case has no name",
        ),
        ({"fire_nodes": "007"}, "without a fire"),
        ({"fire_pressure": "14m"}, "without a fire"),
        ({"outage_pressure": "14m"}, "without an outage"),
        ({"outages": "1"}, "no pipe '1'. Did you mean '01'"),
        ({"cases": [{"name": "base"}]}, "Two cases are called 'base'"),
        ({"cases": [{"name": "a", "fire_flow": "3lps", "outages": "all"}]}, "both a fire and outages"),
        ({"source_heads": {"007": "50m"}}, "'007' is a junction"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(InputError, match=message):
        built(**keys)
