import pickle

import pandas as pd
import pytest
import wntr

import epaopt
from tests.builders import SIZES, enumerated_optimum, random_network

CATALOG = pd.DataFrame({"diameter_mm": list(SIZES), "cost_per_m": list(SIZES.values())})
ASKED = {"catalog": CATALOG, "min_pressure": "20m"}
TREE = random_network(3, junctions=4, loops=0)
OLD_MAINS = """\
[JUNCTIONS]
A 0 20
B 0 20
C 0 20
[RESERVOIRS]
R 50
[PIPES]
ra R A 1000 150 100
ab A B 1000 200 60
bc B C 1000 80 100
[OPTIONS]
UNITS LPS
"""
PUMPED = """\
[JUNCTIONS]
out 0 0
town 10 10 day
[RESERVOIRS]
R 0
[TANKS]
T 35 3 0 8 15 0
[PIPES]
main out town 900 200 120
riser town T 300 200 120
[PUMPS]
P R out HEAD c
[CURVES]
c 12 42
[PATTERNS]
day 0.5 1.6 0.9
[TIMES]
DURATION 3:00
[OPTIONS]
UNITS LPS
"""


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "net.inp").write_text(text)
        return tmp_path / "net.inp"

    return save


def test_optimize_finds_the_enumerated_optimum_and_leaves_no_trace(saved, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    text = random_network(5, junctions=4, loops=1)
    steps = []
    result = epaopt.optimize(saved(text), **ASKED, workers=1, progress=steps.append)
    assert result.cost == pytest.approx(enumerated_optimum(text))
    assert (result.status, result.gap <= 1e-4) == ("optimal", True)
    assert result.history[-1][1] == pytest.approx(result.cost)
    assert any(step.cost == pytest.approx(result.cost) for step in steps)
    assert capfd.readouterr() == ("", "")
    assert [path.name for path in tmp_path.iterdir()] == ["net.inp"]


def test_a_wntr_model_goes_in_and_comes_out(saved, tmp_path):
    model = wntr.network.WaterNetworkModel(str(saved(TREE)))
    before = model.to_dict()
    result = pickle.loads(pickle.dumps(epaopt.optimize(model, **ASKED)))
    assert model.to_dict() == before
    designed, pipes, nodes = result.to_wntr(), result.pipes.set_index("pipe"), result.nodes.set_index("node")
    assert {name: 1e3 * pipe.diameter for name, pipe in designed.pipes()} == pytest.approx(
        dict(pipes.diameter_mm)
    )
    assert pipes.cost.sum() == pytest.approx(result.cost)
    run = wntr.sim.EpanetSimulator(designed).run_sim(file_prefix=str(tmp_path / "run"))
    assert dict(nodes.pressure_m) == pytest.approx(dict(run.node["pressure"].iloc[0]), abs=0.01)
    assert nodes.margin_m.min() == pytest.approx(nodes.pressure_m.drop("R0").min() - 20)


def test_a_result_without_a_design_explains_itself_and_writes_nothing(saved, tmp_path):
    result = epaopt.optimize(saved(TREE), catalog=CATALOG, min_pressure=90)
    assert (result.status, result.holds, result.cost, len(result.pipes)) == ("infeasible", False, None, 0)
    assert result.violations[0]["limit"] == "min_pressure"
    with pytest.raises(epaopt.NoDesignError):
        result.write_inp(tmp_path / "out.inp")
    assert not (tmp_path / "out.inp").exists()


def test_a_proof_is_sought_where_no_design_is_found(saved):
    text = random_network(5, junctions=4, loops=1)
    thin = pd.DataFrame({"diameter_mm": [50, 80], "cost_per_m": [10, 21]})
    asked = {"catalog": thin, "min_pressure": "20m", "workers": 1, "time_limit": 0.3}
    assert epaopt.optimize(saved(text), **asked, bound=0).status == "infeasible"  # by enumeration
    asked["split"] = True
    assert epaopt.optimize(saved(text), **asked, bound=0).status == "not_found"
    assert epaopt.optimize(saved(text), **asked, bound=20).status == "infeasible"


def test_an_input_is_never_overwritten(saved):
    result = epaopt.optimize(network=saved(TREE), **ASKED)
    with pytest.raises(epaopt.InputError, match="overwrite"):
        result.write_inp(saved(TREE))


def test_keywords_are_checked(saved):
    with pytest.raises(epaopt.EpaoptError, match="Did you mean 'min_pressure'"):
        epaopt.optimize(saved(TREE), min_presure="20m")
    with pytest.raises(epaopt.InputError, match="lp, lpg or ilp"):
        epaopt.optimize(saved(TREE), **ASKED, extra_constraints=print)


@pytest.mark.parametrize("action", ["parallel_or_clean", "replace", "any"])
def test_check_prices_a_rehabilitation_as_optimize_did(saved, tmp_path, action):
    rules = [{"action": action, "clean_cost_per_m": 9, "clean_roughness": 130}]
    network, output = saved(OLD_MAINS), tmp_path / "plan.inp"
    plan = epaopt.optimize(network, **ASKED, pipe_rules=rules, output=output, workers=1)
    assert plan.cost > 0
    assert "violation" in plan.summary().split("As given")[1]
    assert epaopt.check(network, **ASKED, pipe_rules=rules).cost == 0
    checked = epaopt.check(output, **ASKED, pipe_rules=rules, original=network)
    assert (checked.holds, checked.cost) == (True, pytest.approx(plan.cost))
    alone = epaopt.check(output, **ASKED, pipe_rules=rules)
    shows_all_work = action == "parallel_or_clean"  # a replaced pipe looks like one that was kept
    assert any("--original" in warning for warning in alone.warnings) != shows_all_work
    assert alone.cost == pytest.approx(
        {"parallel_or_clean": plan.cost, "replace": 0, "any": plan.cost}[action]
    )


def test_check_holds_a_design_to_the_originals_tank(saved, tmp_path):
    starved = tmp_path / "starved.inp"
    starved.write_text(PUMPED.replace("main out town 900 200", "main out town 900 80"))
    assert epaopt.check(starved, **ASKED).holds
    limits = {miss["limit"] for miss in epaopt.check(starved, **ASKED, original=saved(PUMPED)).violations}
    assert limits == {"tank_drained", "pump_throttled"}


def test_check_respects_pressure_classes(saved):
    catalog = CATALOG.assign(pressure_class_m=10)
    weak = epaopt.check(saved(TREE), catalog=catalog, min_pressure=20)
    assert {miss["limit"] for miss in weak.violations} == {"pressure_class"}
    strong = catalog.assign(pressure_class_m=100, cost_per_m=2 * catalog.cost_per_m)
    both = epaopt.check(saved(TREE), catalog=pd.concat([catalog, strong]), min_pressure=20)
    assert (both.holds, both.cost) == (True, pytest.approx(2 * weak.cost))


def test_pumps_and_tanks_are_reported_before_and_after(saved):
    result = epaopt.optimize(saved(PUMPED), **ASKED, workers=1, split=True)
    answer, text = result.to_dict(), result.summary()
    assert answer["before"]["pumps"][0]["flow_m3_s"] > answer["pumps"][0]["flow_m3_s"] > 0
    assert answer["tanks"][0]["first_level_m"] == pytest.approx(3)
    assert (answer["lower_bound"], answer["status"]) == (None, "feasible")
    assert answer["no_bound_reason"][:20] in text
    assert all(part in text for part in ("Pump (before -> after)", "Last level (m)", " h\n"))


def test_the_governing_case_is_named_and_the_smallest_size_is_warned_of(saved):
    asked = {"catalog": CATALOG[2:], "min_pressure": "20m", "workers": 1}
    assert "smallest size" in epaopt.optimize(saved(TREE), **asked).warnings[0]
    result = epaopt.optimize(saved(TREE), **asked, fire_flow="70lps", fire_pressure="14m", fire_nodes="J3")
    assert result.to_dict()["validation"]["loading"] == "fire at J3"
    assert "in case 'fire at J3'" in result.summary()
    assert not result.warnings


def test_no_worse_than_today_names_the_nodes_that_it_lets_off(saved):
    hill = OLD_MAINS.replace("C 0 20", "C 40 0.1").replace("150 100", "300 100")
    assert epaopt.optimize(saved(hill), **ASKED).status == "infeasible"
    result = epaopt.optimize(saved(hill), **ASKED, no_worse_than_today=True)
    assert result.holds
    assert result.warnings[0].startswith("The minimum pressure was eased at node C,")


def test_what_if_keys_count_once_in_the_check_of_a_design(saved, tmp_path):
    asked = ASKED | {"demand_factor": 1.5, "source_rise": "-2m", "roughness_factor": 0.9}
    design = epaopt.optimize(saved(TREE), **asked, output=tmp_path / "design.inp")
    checked = epaopt.check(tmp_path / "design.inp", **asked, original=saved(TREE))
    assert list(checked.nodes.pressure_m) == pytest.approx(list(design.nodes.pressure_m), abs=1e-3)
    drawn = epaopt.check(saved(TREE), **asked, original=saved(TREE))
    assert list(drawn.nodes.pressure_m) == list(epaopt.check(saved(TREE), **asked).nodes.pressure_m)


def test_the_demand_factor_is_written_into_the_design(saved, tmp_path):
    grown = epaopt.optimize(saved(TREE), **ASKED, demand_factor=2, output=tmp_path / "grown.inp")
    assert grown.to_wntr().options.hydraulic.demand_multiplier == 2
    assert grown.cost > epaopt.optimize(saved(TREE), **ASKED).cost
