import numpy as np
import pytest

from epaopt.problem.design import Design
from epaopt.validation.audit import Auditor
from epaopt.validation.automatic_limits import with_automatic_limits
from epaopt.validation.diagnosis import diagnose
from tests.validation.making import bundled, catalog, everywhere, made, verdict_on, with_fires

HILL = """
[JUNCTIONS]
A {hill} 0
B 20 30
[RESERVOIRS]
R 70
[PIPES]
P1 R A 1000 {size} 120
P2 A B 500 {size} 120
[OPTIONS]
UNITS LPS
"""
TANK = """
[JUNCTIONS]
A 0 0
B 0 30
[RESERVOIRS]
R 0
[TANKS]
T 40 5 0 10 30 0
[PIPES]
P1 A B 1000 300 120
P2 B T 500 300 120
[PUMPS]
U R A HEAD c
[CURVES]
c 25 45
[OPTIONS]
UNITS LPS
"""
LOSS = 10.66672 * 1000 * 0.03**1.852 / (120**1.852 * 0.3**4.871)  # of P1 at 300 mm


def limits_missed(problem, *option):
    return {miss.limit for miss in Auditor(problem).audit(Design(np.array(option))).violations}


@pytest.mark.parametrize(
    ("hill", "size", "floor"), [(60, 300, 0), (72, 300, -2 - LOSS - 0.05), (60, 0.0001, 0), (60, 50, 0)]
)
def test_a_junction_without_demand_keeps_zero_or_what_it_has_today(hill, size, floor):
    problem = with_automatic_limits(made(HILL.format(hill=hill, size=size))[1])
    assert problem.limits.min_pressure[0] == pytest.approx(floor, abs=1e-4)
    assert limits_missed(problem, 3, 10) == {"suction"}
    assert limits_missed(problem, 10, 10) == set()


def test_placeholder_sizes_do_not_guard_a_hilltop_that_no_size_can_fill():
    assert limits_missed(with_automatic_limits(made(HILL.format(hill=72, size=0.0001))[1]), 3, 10) == set()


def test_suction_that_a_fire_causes_today_is_no_fault_however_deep():
    problem = with_automatic_limits(with_fires(made(HILL.format(hill=65, size=300))[1], 0.2, -100))
    floor = 5 - LOSS * (0.23 / 0.03) ** 1.852 - 0.05
    assert floor < -20
    assert problem.loadings[1].limits.min_pressure[0] == pytest.approx(floor, abs=1e-3)


def test_a_pressure_driven_file_is_designed_for_its_full_demand():
    text = HILL.format(hill=0, size=300) + "DEMAND MODEL PDA\nREQUIRED PRESSURE 45\n"
    file, bare = made(text, minimum=20)
    starving = Design(np.array([3, 2]))
    assert Auditor(bare).holds(starving)
    assert not Auditor(with_automatic_limits(bare)).holds(starving)
    assert {miss.limit for miss in verdict_on(file, bare, starving).violations} == {"demand_not_delivered"}


def test_a_pump_is_not_throttled_nor_a_tank_drained_in_a_single_period():
    problem = with_automatic_limits(made(TANK)[1])
    today = Auditor(problem).audit(everywhere(problem, 6))
    assert today.holds
    assert problem.limits.max_pressure[0] == pytest.approx(today.readings.highest_pressure[0] + 5)
    assert problem.tank_floors[0].inflow == pytest.approx(
        today.readings.tanks[0].first_inflow - 3e-4, abs=1e-5
    )
    assert limits_missed(problem, 0, 6, 0) == {"pump_throttled", "tank_drained"}
    assert limits_missed(problem, 4, 6, 0) == {"tank_drained"}


def test_over_a_period_a_tank_ends_no_lower_than_today():
    problem = with_automatic_limits(made(TANK + "[TIMES]\nDURATION 48\n")[1])
    (tank,) = Auditor(problem).audit(everywhere(problem, 6)).readings.tanks
    assert tank.last_level < tank.first_level
    assert problem.tank_floors[0].last_head == pytest.approx(40 + tank.last_level - 0.05, abs=2e-4)
    assert limits_missed(problem, 4, 6, 0) == {"tank_drained"}


def test_a_tank_that_switches_a_pump_is_held_to_its_lowest_level_only():
    problem = with_automatic_limits(made(bundled("Net1"), action="fixed")[1])
    (tank,) = Auditor(problem).audit(everywhere(problem, 0)).readings.tanks
    floor = problem.tank_floors[0].last_head - problem.network.nodes.elevation[-1]
    assert floor == pytest.approx(tank.lowest_level - 0.05, abs=2e-4)
    assert tank.lowest_level < tank.last_level - 1


def test_no_worse_than_today_eases_only_what_pipes_cannot_help():
    text = HILL.format(hill=50, size=150).replace("A 50 0", "A 50 1").replace("B 20 30", "B 20 20")
    problem = made(text, minimum=35)[1]
    today = Auditor(problem).audit(everywhere(problem, 3))
    assert {miss.element for miss in today.violations} == {"A", "B"}
    eased = with_automatic_limits(problem, no_worse_than_today=True).limits.min_pressure
    assert eased[:2] == pytest.approx([today.readings.lowest_pressure[0] - 0.05, 35])


def test_a_node_above_the_source_is_proved_beyond_help():
    diagnosis = diagnose(with_automatic_limits(made(HILL.format(hill=10, size=300), minimum=51)[1]))
    (finding,) = diagnosis.findings
    assert diagnosis.infeasible
    assert "node B" in diagnosis.proof
    assert finding.proved
    assert finding.violation.shortfall == pytest.approx(1.04, abs=0.01)


def test_a_pump_or_an_inflow_voids_that_proof():
    for text in (TANK, HILL.format(hill=10, size=300).replace("A 10 0", "A 10 -40")):
        diagnosis = diagnose(made(text, minimum=90)[1])
        assert not diagnosis.infeasible
        assert [finding.violation.element for finding in diagnosis.beyond_pipes] == ["B"]


def test_the_remedy_names_the_pipe_that_loses_most_and_the_case():
    problem = with_fires(made(HILL.format(hill=0, size=300), sizes=catalog((100, 200)))[1], 0.08, 14)
    diagnosis = diagnose(problem, everywhere(problem, 1))
    (finding,) = diagnosis.findings
    assert not diagnosis.infeasible
    assert finding.violation.loading == "fire at B"
    assert finding.remedy.startswith("offer a larger size for pipe P1")
