import pytest

from epaopt.optimization.published import ilp
from epaopt.problem.run import Run
from epaopt.simulation.steady import SnapshotSimulator
from tests.builders import enumerated_optimum, problem_from, random_network
from tests.optimization.published.support import each_solver, example, millimetres, solved, written


@each_solver
def test_the_papers_case_costs_419000_in_its_sizes(solver):
    built = example("two_loop_ilp")
    outcome, cost = solved("ilp", built.problem, solver=solver)
    assert cost == pytest.approx(419_000)
    inches = [round(size / 25.4) for (size,) in millimetres(built.problem, outcome.design).values()]
    assert inches == [18, 10, 16, 4, 16, 10, 10, 1]
    pressures, _ = written(built.file, built.problem, outcome.design)
    assert list(pressures.values()) == pytest.approx([53.20, 30.37, 43.36, 33.62, 30.35, 30.43], abs=0.2)


def test_the_count_of_simulations_is_what_epanet_ran(monkeypatch):
    runs, solve = [], SnapshotSimulator.solve
    monkeypatch.setattr(SnapshotSimulator, "solve", lambda *a, **k: runs.append(1) or solve(*a, **k))
    assert ilp.solve(example("two_loop").problem, Run()).simulations == len(runs) < 30


@pytest.mark.parametrize(("seed", "law"), [(0, "H-W"), (1, "D-W"), (2, "C-M"), (3, "H-W")])
def test_it_comes_close_to_the_enumerated_optimum(seed, law):
    text = random_network(seed, junctions=4, loops=2, sources=1 + seed % 2, law=law, minor_loss=4)
    optimum = enumerated_optimum(text, max_velocity=1.8)
    _, cost = solved("ilp", problem_from(text, max_velocity=1.8))
    assert optimum - 1e-6 <= cost <= 1.01 * optimum


def test_a_start_that_holds_is_kept_unless_beaten():
    problem = example("two_loop").problem
    start = solved("ilp", problem)[0].design
    outcome, cost = solved("ilp", problem, starts=(start,))
    assert cost == outcome.history[0][1] == pytest.approx(419_000)


def test_under_a_time_limit_a_large_network_has_a_design_before_any_ilp():
    sizes = {mm: mm**1.4 / 25 for mm in (80, 125, 200, 300, 400, 600, 900)}
    problem = problem_from(random_network(0, junctions=40, loops=3), sizes)

    def report(progress):
        if progress.cost is not None:
            raise KeyboardInterrupt

    outcome, _ = solved("ilp", problem, time_limit=1e6, report=report)
    assert outcome.interrupted and outcome.details["integer_programs"] == 0
