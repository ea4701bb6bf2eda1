"""Whatever forces a flow or receives one keeps working."""

from pathlib import Path

import pytest

from tests.pipeline.plain import QUICK, solved, warning, write

OPTIMIZE = f"optimize net.inp --min-pressure 20m {QUICK} -o out.inp"


def edit(old, new):
    Path("net.inp").write_text(Path("net.inp").read_text().replace(old, new))


def test_an_inflow_gains_at_most_five_metres(epaopt, fault):
    fault("inflow_node")
    assert epaopt(OPTIMIZE).status == 0
    assert solved("out.inp")[0]["WELL"] <= solved("net.inp")[0]["WELL"] + 5.001


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (" 250 ", " 1 "),  # placeholders, which press the well to any height today
        ("WELL 10 -40", "WELL 10 40 MINUS\n[PATTERNS]\nMINUS -1\n[JUNCTIONS]"),
    ],
)
def test_an_inflow_is_limited_however_it_is_drawn(epaopt, fault, old, new):
    fault("inflow_node")
    edit(old, new)
    assert epaopt(OPTIMIZE).status == 0
    assert solved("out.inp")[0]["WELL"] < 38 + 10.1  # the tank stands 38 m above it


def test_a_reservoir_keeps_its_delivery_and_each_source_has_a_line(epaopt, fault):
    fault("transfer_main")
    edit("1000 300", "1000 310")
    answer = epaopt(f"{OPTIMIZE} --json").answer
    today, now = solved("net.inp")[1]["TOWN2"], solved("out.inp")[1]["TOWN2"]
    assert now >= 0.95 * today
    for told, flow in ((answer["before"], today), (answer, now)):
        assert told["sources"][1] == {"source": "TOWN2", "mean_inflow_m3_s": pytest.approx(flow / 1e3, 1e-3)}
    [line] = [line for line in epaopt(OPTIMIZE).out.splitlines() if line.startswith("TOWN2")]
    assert line.endswith(f"{today:.2f} -> {now:.2f}")


def test_check_holds_a_design_to_the_delivery_of_the_original(epaopt, fault):
    fault("transfer_main")
    Path("thin.inp").write_text(Path("net.inp").read_text().replace("TOWN2 1000 300", "TOWN2 1000 200"))
    answer = epaopt("check thin.inp --original net.inp --min-pressure 20m --json").answer
    assert [(miss["limit"], miss["node"]) for miss in answer["violations"]] == [
        ("too_little_inflow", "TOWN2")
    ]


def test_with_one_diameter_a_warning_stands_in_for_the_delivery(epaopt, fault):
    fault("transfer_main")
    edit("350", "300")
    answer = epaopt(f"{OPTIMIZE} --json").answer
    assert solved("out.inp")[1]["TOWN2"] < 0.5 * solved("net.inp")[1]["TOWN2"]
    assert warning(answer, "Reservoir TOWN2 receives")


@pytest.mark.parametrize("minimum", ["", "--min-pressure 20m"])
@pytest.mark.parametrize("end", ["HIGH 20", "[TANKS]\nHIGH 15 5 0 10 20 0"])
def test_a_main_without_demand_is_designed_for_its_delivery(epaopt, fault, minimum, end):
    fault("no_demand")
    edit("HIGH 20\n", f"{end}\n")
    edit("500 200", "500 600")
    answer = epaopt(f"optimize net.inp {minimum} {QUICK} -o out.inp --json").answer
    assert solved("out.inp")[1]["HIGH"] >= 0.95 * solved("net.inp")[1]["HIGH"] > 30
    assert answer["cost"] < answer["cost_before"] / 2


def test_check_without_demand_says_that_the_minimum_applies_nowhere(epaopt, fault):
    fault("no_demand")
    answer = epaopt("check net.inp --min-pressure 20m --json").answer
    assert warning(answer, "applies to none")
    assert not warning(answer, "No minimum pressure")


def test_a_design_that_nothing_depends_on_says_so(epaopt):
    write(junctions="A 1 0", reservoirs="R 50", pipes="P R A 100 200 120")
    assert warning(epaopt(f"{OPTIMIZE} --json").answer, "the design means nothing")
