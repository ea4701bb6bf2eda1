"""Warnings of what the limits allow, but an engineer would query."""

from dataclasses import replace
from pathlib import Path

import pytest

import epaopt as package
from epaopt.pipeline.second_look import second_look
from tests.pipeline.plain import QUICK, warning, write

OPTIMIZE = f"optimize net.inp --min-pressure 20m {QUICK}"
SHORT = {"junctions": "A 5 30", "reservoirs": "R 90", "pipes": "P R A 50 200 130"}


def test_a_velocity_over_three_metres_a_second(epaopt):
    write(**SHORT)
    answer = epaopt(f"{OPTIMIZE} --json --report out.html").answer
    velocity = 0.03 / (3.14159 / 4 * (answer["pipes"][0]["diameter_mm"] / 1e3) ** 2)
    assert f"in pipe P, and reaches {velocity:.2f} m/s" in warning(answer, "over 3 m/s")
    assert "over 3 m/s" in Path("out.html").read_text("utf-8")
    assert "over 3 m/s" in epaopt(OPTIMIZE).out
    assert not warning(epaopt(f"{OPTIMIZE} --max-velocity 5m/s --json").answer, "over 3 m/s")


def test_the_velocity_in_a_fire_is_not_queried(epaopt):
    write(**SHORT)
    answer = epaopt("check net.inp --min-pressure 20m --fire-flow 200lps --json").answer
    assert (answer["status"], warning(answer, "over 3 m/s")) == ("feasible", None)


def test_a_pressure_far_above_todays(epaopt):
    # B needs a larger main, which lifts A from about 50 m to 80 m.
    write(junctions="A 0 1;B 60 10", reservoirs="R 90", pipes="P R A 500 80 130;Q A B 10 150 130")
    assert "at node A: A goes from" in warning(epaopt(f"{OPTIMIZE} --json").answer, "far above today's")
    assert not warning(epaopt(f"{OPTIMIZE} --max-pressure 95m --json").answer, "far above today's")


def test_elevations_that_are_all_zero(epaopt, fault):
    fault("no_elevations")
    assert warning(epaopt("check net.inp --min-pressure 20m --json").answer, "elevations")
    fault("negative_today")
    assert not warning(epaopt("check net.inp --min-pressure 20m --json").answer, "elevations")


@pytest.mark.parametrize(("energy", "is_told"), [("GLOBAL PRICE 0.2", True), ("GLOBAL PRICE 0", False)])
def test_a_tariff_that_was_not_used(epaopt, energy, is_told):
    pumped = {"junctions": "S 0 0;A 5 10", "reservoirs": "R 0", "pipes": "P S A 500 150 130"}
    write(**pumped, pumps="U R S HEAD C", curves="C 10 40", energy=energy)
    assert bool(warning(epaopt(f"{OPTIMIZE} --json").answer, "tariff")) == is_told


@pytest.mark.parametrize(
    ("history", "is_told"),
    [(((1, 120), (9, 100)), True), (((1, 120), (5, 100.2), (9, 100)), False), (((9.5, 100),), True)],
)
def test_a_cost_that_was_still_falling(epaopt, history, is_told):
    write(**SHORT)
    found = package.optimize("net.inp", min_pressure="20m", time_limit=10, workers=1).internal
    said = second_look(replace(found, history=history, lower_bound=None))
    assert any("still falling" in one for one in said) == is_told
    assert not any("still falling" in one for one in second_look(replace(found, history=history)))  # proved


@pytest.mark.parametrize(("hill", "is_told"), [(39.5, True), (12, False)])
def test_a_node_that_drives_the_cost_is_priced(epaopt, hill, is_told):
    pipes = "P R A 2000 300 130;Q A B 1000 200 130;S B H 100 100 130"
    write(junctions=f"A 10 20;B 10 20;H {hill} 0.1", reservoirs="R 60", pipes=pipes)
    answer = epaopt(f"{OPTIMIZE} --json").answer
    said = warning(answer, "much of the cost")
    assert bool(said) == is_told
    if said:
        Path("limits.csv").write_text("node,min_pressure_m\nH,0\n")
        without = epaopt(f"{OPTIMIZE} --node-limits limits.csv --json").answer["cost"]
        assert "at node H drives" in said
        assert f"costs {without:,.0f} in place of {answer['cost']:,.0f}" in said


@pytest.mark.parametrize(("roughness", "is_told"), [(150, True), (130, False)])
def test_the_cost_before_says_when_it_prices_another_roughness(epaopt, roughness, is_told):
    write(**SHORT)
    Path("cat.csv").write_text(f"diameter_mm,cost_per_m,roughness\n150,30,{roughness}\n200,40,{roughness}\n")
    answer = epaopt(f"{OPTIMIZE} --catalog cat.csv --json").answer
    assert (answer["cost_before"], bool(warning(answer, "roughness differs"))) == (2000, is_told)


def test_epanets_warnings_reach_the_user_of_both_commands(epaopt):
    valved = {"junctions": "S 0 0;A 5 10", "reservoirs": "R 50;LOW 49", "valves": "V S A 150 FCV 900 0"}
    write(**valved, pipes="P R S 500 150 130;Q A LOW 500 150 130")
    for line in (OPTIMIZE, "check net.inp --min-pressure 20m"):
        assert warning(epaopt(f"{line} --json").answer, "valve V is open but cannot deliver its flow")


@pytest.mark.parametrize("loop", ["", "P3 A C 1500 100 130\n"])
def test_check_prices_a_chosen_pump_as_optimize_did(epaopt, fault, loop):
    fault("chosen_pump_price")
    Path("net.inp").write_text(Path("net.inp").read_text().replace("[PUMPS]", f"{loop}[PUMPS]"))
    designed = epaopt(f"optimize study.toml {QUICK} -o out.inp --json").answer
    checked = epaopt("check study.toml --network out.inp --json").answer
    assert checked["breakdown"] == pytest.approx(designed["breakdown"], rel=1e-4)
