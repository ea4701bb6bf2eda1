"""Two pumps that open and shut in turn until EPANET runs out of trials."""

import ctypes

import pytest

import epaopt
from epaopt.epanet.toolkit.library import PUMP_WARNING, UNSTABLE, LinkValue, Project
from epaopt.simulation.simulator import Simulator
from tests.builders import problem_from

TEXT = """[JUNCTIONS]
J0 5 15
J1 0.5 7.3
N1 5 0
N4 5 0
[RESERVOIRS]
R0 62.5
R1 52.1
[PIPES]
P0 R0 J0 292 250 120
P1 N1 J1 684 250 120
P4 N4 J1 698 150 120
[PUMPS]
X1 J0 N1 HEAD C1
X4 R1 N4 HEAD C4
[CURVES]
C1 11.8 12.5
C1 23.6 10.4
C1 35.4 9.4
C1 47.3 3.1
C4 0 13
C4 13.5 10
C4 27 4
[OPTIONS]
UNITS LPS
"""


def in_plain_epanet(text, version="2.2"):
    """Its warning, and the most by which the flow of a pump differs from that of its pipe, in L/s."""
    with Project(text.encode(), version) as project:
        project.call("openH")
        project.call("initH", 10)
        warning = project.call("runH", ctypes.byref(ctypes.c_long()))
        flow = project.link_values(LinkValue.FLOW)
    return warning, abs(flow[1:3] - flow[3:]).max()


@pytest.mark.parametrize("version", ["2.2", "2.3"])
def test_a_step_in_which_water_passes_a_shut_pump_is_no_solution(version):
    texts = [f"{TEXT}TRIALS {trials}\n" for trials in range(60, 75)]
    texts = [text for text in texts if in_plain_epanet(text, version)[0] == PUMP_WARNING]
    assert texts
    for text in texts:
        problem = problem_from(text)
        simulator, base = Simulator(problem, version, None), problem.loadings[0]
        assert in_plain_epanet(text, version)[1] > 1
        assert simulator.run(base).is_broken and simulator.rerun(base, cold=True).is_broken


def test_a_warning_of_a_pump_does_not_hide_that_the_trials_ran_out():
    text = (
        "[JUNCTIONS]\nJ 0 40\nN 0 0\n[RESERVOIRS]\nR 90\n[PIPES]\nP N J 100 300 120\n"
        "[PUMPS]\nX R N HEAD C\n[CURVES]\nC 10 5\n[OPTIONS]\nUNITS LPS\nUNBALANCED CONTINUE 10\n"
    )
    for trials, codes in (1, [PUMP_WARNING, UNSTABLE]), (40, [PUMP_WARNING]):
        problem = problem_from(f"{text}TRIALS {trials}\n")
        run = Simulator(problem, "2.2", None).run(problem.loadings[0])
        assert [code for _, code in run.warnings] == codes and not run.is_broken


def test_the_verdict_rejects_backflow_through_a_shut_pump(tmp_path):
    assert in_plain_epanet(TEXT) == (PUMP_WARNING, pytest.approx(10, abs=9))
    (tmp_path / "net.inp").write_text(TEXT)
    answer = epaopt.check(tmp_path / "net.inp", min_pressure="20m").to_dict()
    assert [found["limit"] for found in answer["violations"]] == ["unbalanced"]
