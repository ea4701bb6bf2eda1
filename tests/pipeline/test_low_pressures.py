"""Pressures that no pipe mends, and demands that are shed."""

import re
import shutil
from pathlib import Path

import pytest
import wntr
from scipy.optimize import brentq

import epaopt as package
from tests.pipeline.plain import QUICK, solved, warning, write

FIRE = "--fire-flow 4000gpm --fire-nodes 12 --fire-duration 3h"


@pytest.mark.parametrize("options", ["", "DEMAND MODEL PDA\nREQUIRED PRESSURE 45"])
def test_the_share_that_is_delivered_is_that_of_the_closed_form(epaopt, options):
    write(junctions="A 0 12", reservoirs="R 42", pipes="P R A 1000 100 130", options=options)

    def pressure(share):
        return 42 - 10.667 * 1000 * (0.012 * share / 130) ** 1.852 / 0.1**4.871

    share = brentq(lambda share: share**2 - pressure(share) / 20, 0.5, 1)
    checked = epaopt("check net.inp --min-pressure 20m --json")
    assert share < 0.97 and checked.status == 1
    assert checked.answer["validation"]["delivered_fraction"] == pytest.approx(share, abs=2e-3)


def test_a_tank_that_a_fire_empties_is_named_though_another_source_remains(epaopt):
    shutil.copy(Path(wntr.__file__).parent / "library/networks/Net1.inp", "net.inp")
    (hydrant,) = epaopt(f"fireflow net.inp {FIRE} --json").answer["hydrants"]
    assert (hydrant["passes"], hydrant["limited_by"]) == (False, "2")
    command = f"optimize net.inp --min-pressure 40psi --default-action fixed {FIRE} {QUICK}"
    remedies = {miss["element"]: miss["remedy"] for miss in epaopt(f"{command} --json").answer["violations"]}
    assert "add storage to tank 2" in remedies["32"]
    eased = epaopt(f"{command.replace('fixed', 'replace')} --no-worse-than-today").out
    assert "No pipe is changed" in eased and "all demand is met" not in eased


def test_an_evaluated_design_has_its_own_fire_table(epaopt):
    write(junctions="A 0 5", reservoirs="R 50", pipes="P R A 1000 300 130")
    evaluator = package.Evaluator("net.inp", min_pressure="20m", fire_flow="40lps")
    assert [evaluator.result([size]).hydrants.passes.item() for size in (100, 250)] == [False, True]


def test_a_transfer_main_is_evaluated_without_a_minimum(epaopt):
    write(junctions="A 0 0", reservoirs="R 50;S 30", pipes="P R A 1000 200 130;Q A S 1000 150 130")
    evaluator = package.Evaluator("net.inp")
    assert [evaluator.evaluate([200, size]).holds for size in (100, 150)] == [False, True]


def test_negative_pressure_at_a_high_point_without_demand_is_queried(epaopt):
    write(
        junctions="Crest 35 0;B 0 12", reservoirs="R 50", pipes="P R Crest 900 100 130;Q Crest B 100 100 130"
    )
    pressure = solved("net.inp")[0]["Crest"]
    checked = epaopt("check net.inp --min-pressure 20m --json")
    assert pressure < -5 and warning(checked.answer, f"negative at node Crest, down to {pressure:.2f} m")


def test_a_class_that_cannot_bear_the_static_head_is_the_first_cause(epaopt):
    write(junctions="A 0 20", reservoirs="R 80", pipes="P R A 1000 100 130")
    Path("sizes.csv").write_text("diameter_mm,cost_per_m,pressure_class_m\n100,10,60\n200,30,60\n")
    answer = epaopt(f"optimize net.inp --catalog sizes.csv --min-pressure 20m {QUICK} --json").answer
    first = answer["violations"][0]
    assert first["limit"] == "pressure_class" and first["remedy"].startswith("no class on offer bears")


def test_a_pump_below_the_mean_demand_is_the_first_cause(epaopt):
    text = (Path(wntr.__file__).parent / "library/networks/Net1.inp").read_text()
    Path("net.inp").write_text(re.sub(r"(?m)^ 1\s+1500\s+250", " 1 500 250", text))  # of 1,100 gpm
    Path("study.toml").write_text(
        'network = "net.inp"\nmin_pressure = "40psi"\ndefault_action = "fixed"\n'
        '[[pumps]]\nid = "9"\nmax_starts = 2\n'
    )
    ended = epaopt(f"optimize study.toml {QUICK}")
    said = " ".join(ended.out.split())
    assert ended.status == 1 and "offer a stronger pump" in said.split("Remedy:")[1]
    assert "add storage" not in said and "Even the largest pipes" not in said
