"""The trade-off, the alternatives, what binds and the Evaluator, against enumeration and WNTR."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import epaopt
from epaopt.report.binding import binding_nodes
from tests.builders import SIZES
from tests.studies.support import TREE, every_design, lowest_pressure, small_loops, wntr_todini

pytestmark = pytest.mark.usefixtures("in_process")
SMALL = {"catalog": "sizes.csv", "min_pressure": "20m", "bound": 0}
PUMPED = """[JUNCTIONS]
A 5 0
B 12 20 day
C 8 15 day
[RESERVOIRS]
LOW 10
HIGH 52
[PIPES]
1 A B 600 200 120
2 B C 500 200 120
3 HIGH C 900 200 120
[PUMPS]
P LOW A HEAD curve
[CURVES]
curve 25 45
[PATTERNS]
day 0.6 1.5 1
[TIMES]
DURATION 2
[OPTIONS]
UNITS LPS
[END]
"""


@pytest.mark.parametrize("seed", [0, 1])
def test_each_point_of_the_trade_off_is_the_cheapest_for_its_resilience(seed):
    _, costs, margins, indices = every_design(small_loops(seed), 20)
    table = epaopt.trade_off("small.inp", 4, output="out", **SMALL).query("holds")
    assert len(table) >= 3 and (np.diff(table.cost) > 0).all() and (np.diff(table.resilience) > 0).all()
    assert table.resilience.iloc[-1] > 0.9 * indices.max()
    for point in table.itertuples():
        assert point.cost == pytest.approx(costs[(margins >= 0) & (indices > point.resilience - 1e-5)].min())
        assert lowest_pressure(point.output) > 19.995


def test_the_index_is_that_of_wntr_at_the_peak_with_a_pump_and_two_sources(command):
    import wntr

    small_loops(0)
    Path("pumped.inp").write_text(PUMPED)
    ended = command("sweep pumped.inp --catalog sizes.csv --min-pressure 20m --bound 0 --resilience 3 --json")
    runs = [run for run in ended.answer["runs"] if run["cost"]]
    assert len(runs) >= 2
    for run in runs:
        model = wntr.network.WaterNetworkModel(run["output"])
        assert run["resilience"] == pytest.approx(wntr_todini(model, 20, time=3600), abs=1e-3)


def test_each_alternative_is_the_cheapest_that_differs_enough():
    designs, costs, margins, _ = every_design(small_loops(2), 20)
    table = epaopt.alternatives("small.inp", 3, within=0.5, difference=0.4, results=True, **SMALL)
    allowed = margins >= 0
    for row in table.itertuples():
        assert row.cost == pytest.approx(costs[allowed].min())
        length, diameters = (
            row.result.pipes.length_m.to_numpy(),
            row.result.pipes.diameter_mm.round().to_numpy(),
        )
        allowed &= (designs != diameters) @ length >= 0.4 * length.sum()
    assert (table.difference[1:] >= 0.4).all()


def test_alternatives_that_do_not_exist_are_rows_that_say_so(command):
    table = epaopt.alternatives("net.inp", 3, within=0, difference=0.9, **TREE)
    assert table.status.tolist() == ["optimal", "not_found", "not_found"] and "90%" in table.reason[1]
    ended = command("sweep net.inp --catalog prices.csv --min-pressure 70m --alternatives 2")
    assert ended.status == 1 and "no first design" in ended.out


def test_the_price_of_a_metre_is_the_change_in_the_split_optimum():
    settings = {"catalog": "prices.csv", "split": True}
    result = epaopt.optimize("net.inp", min_pressure=30, **settings)
    rows = binding_nodes(result.internal)
    assert rows[0]["margin_m"] == pytest.approx(0, abs=0.02) and rows[0]["price_per_m"] > 0
    limits = pd.DataFrame({"node": [rows[0]["node"]], "min_pressure_m": [30.1]})
    dearer = epaopt.optimize("net.inp", min_pressure=30, node_limits=limits, **settings)
    assert rows[0]["price_per_m"] == pytest.approx((dearer.cost - result.cost) / 0.1, rel=0.05)
    assert all(row["price_per_m"] == 0 for row in rows if row["margin_m"] > 0.5)
    assert binding_nodes(epaopt.optimize("net.inp", min_pressure=70, **settings).internal) == []


def test_a_node_with_head_to_spare_has_no_price_though_it_would_bind_a_cheaper_design(tmp_path):
    (tmp_path / "fork.inp").write_text(
        "[JUNCTIONS]\nHILL 38 30\nVALE 0 30\n[RESERVOIRS]\nR 60\n"
        "[PIPES]\nA R HILL 1000 300 120\nB R VALE 1000 300 120\n[OPTIONS]\nUNITS LPS\n"
    )
    catalog = pd.DataFrame({"diameter_mm": [100, 300], "cost_per_m": [20, 90]})
    result = epaopt.optimize(tmp_path / "fork.inp", catalog=catalog, min_pressure=20)
    rows = {row["node"]: row for row in binding_nodes(result.internal)}
    assert rows["HILL"]["price_per_m"] > 0
    assert rows["VALE"]["margin_m"] > 35 and rows["VALE"]["price_per_m"] == 0


def test_the_evaluator_agrees_with_plain_epanet_in_any_order():
    designs, costs, margins, indices = every_design(small_loops(4, loops=1), 20)
    evaluator = epaopt.Evaluator("small.inp", **SMALL)
    assert evaluator.choices == {f"P{k}": list(SIZES) for k in range(5)}
    some = np.random.default_rng(0).permutation(np.flatnonzero(margins > -50))[:80]
    table = evaluator.evaluate_many(designs[some])
    assert table.cost.tolist() == pytest.approx(costs[some])
    assert table.min_pressure_margin_m.tolist() == pytest.approx(margins[some], abs=2e-3)
    assert table.resilience.tolist() == pytest.approx(indices[some], abs=1e-3)
    assert table.holds.tolist() == (margins[some] >= 0).tolist() and table.holds.nunique() == 2
    by_name = pd.DataFrame(designs[some], columns=evaluator.pipes).iloc[::-1, ::-1]
    assert evaluator.evaluate_many(by_name).sort_index().equals(table)


def test_the_evaluator_writes_only_what_holds():
    evaluator = epaopt.Evaluator("two_loop.inp", **TREE)
    best = 25.4 * np.array([18, 10, 16, 4, 16, 10, 10, 1])
    found = evaluator.evaluate(best)
    assert (found.cost, found.holds, found.critical_node) == (pytest.approx(419_000), True, "6")
    assert found.margins_m["6"] == pytest.approx(0.445, abs=0.005)
    evaluator.result(best).write_inp("best.inp")
    assert lowest_pressure("best.inp") == pytest.approx(30.445, abs=0.005)
    with pytest.raises(epaopt.NoDesignError):
        evaluator.result([254] * 8).write_inp("bad.inp")


def test_the_evaluator_keeps_doubles_and_groups_pipes():
    small_loops(0, loops=0)
    actions = ["parallel", "fixed", "size", "size"]
    pipes = pd.DataFrame({"pipe": ["P0", "P1", "P2", "P3"], "action": actions, "group": ["", "", "g", "g"]})
    evaluator = epaopt.Evaluator("small.inp", pipes=pipes, **SMALL)
    kept, doubled = evaluator.evaluate({}), evaluator.evaluate({"P0": 200})
    assert evaluator.pipes == ["P0", "P2", "P3"]
    assert doubled.cost > kept.cost and doubled.min_pressure_margin_m > kept.min_pressure_margin_m
    faults = [{"P1": 200}, {"P9": 200}, {"P0": 201}, {"P0": float("nan")}, {"P2": 80}, [80], {"P0": "big"}]
    for design, said in zip(
        faults, ["fixed", "P9", "cannot take", "cannot take", "group", *["3 diameters"] * 2], strict=True
    ):
        with pytest.raises(epaopt.InputError, match=said):
            evaluator.evaluate(design)
