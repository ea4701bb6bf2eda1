"""Networks of some size: cost at a set amount of work, the last pass, many fires and long periods."""

from dataclasses import replace

import numpy as np
import pytest

from epaopt.config.options import PipeRule, build_options
from epaopt.optimization.search.coordinator import Search
from epaopt.optimization.search.evaluator import Evaluator
from epaopt.optimization.search.long_periods import frozen_problem
from epaopt.optimization.search.moves import to_neighbours
from epaopt.optimization.search.pipe_variables import UP
from epaopt.optimization.search.sensitivities.model import Sensitivities
from epaopt.optimization.search.settings import Settings
from epaopt.problem import objective
from epaopt.problem.design import Design
from epaopt.problem.run import Run
from epaopt.simulation.simulator import Simulator
from epaopt.validation.audit import Auditor
from epaopt.validation.automatic_limits import todays_options, with_automatic_limits
from tests.builders import problem_from, random_network
from tests.optimization.search.support import NO_VALUES, search
from tests.optimization.search.test_periods import TOWN
from tests.optimization.search.test_predictions import TOWN_SIZES, grid
from tests.validation.making import bundled, catalog, made, with_fires


def with_a_tank(side, times=""):
    sections = f"[TANKS]\nT 48 4 0 9 9 0\n[PIPES]\nPT T J{side**2 - 1} 80 200 120"
    text = grid(side).replace("[PIPES]", sections).replace(" 700 ", " 150 ")
    return text.replace(
        "[END]", f"PATTERN day\n[PATTERNS]\nday 0.5 1.5 2.4 1.6 0.8 0.4\n[TIMES]\n{times}\n[END]"
    )


def fires_all_over():
    return with_fires(problem_from(grid(14), TOWN_SIZES, min_pressure=40), 0.02, 25)


GATES = {  # with the effort, and the least cost that any search has found
    "steady": (lambda: problem_from(grid(16), TOWN_SIZES, min_pressure=45, max_velocity=2.0), 0.1, 1_098_531),
    "period": (
        lambda: with_automatic_limits(
            problem_from(with_a_tank(9, "DURATION 5"), TOWN_SIZES, min_pressure=42)
        ),
        0.4,
        317_678,
    ),
    "fires": (fires_all_over, 0.1, 1_031_787),
}


@pytest.mark.parametrize("name", GATES)
def test_cost_at_a_set_amount_of_work(name):
    build, effort, least = GATES[name]
    outcome = search(problem := build(), effort)
    assert Auditor(problem).holds(outcome.design)
    assert objective.cost(problem, outcome.design) < 1.005 * least


def test_no_change_can_be_undone_or_made_one_size_smaller():
    _, problem = made(bundled("Net3"), 20, catalog((150, 200, 300, 400)), "parallel")
    problem = with_automatic_limits(with_fires(problem, 0.12, 14, ["15", "145", "219", "225", "243"]))
    outcome = search(problem, 0.02, starts=(Design(np.minimum(2, problem.options.count - 1)),))
    option, auditor = outcome.design.option, Auditor(problem)
    assert auditor.holds(outcome.design) and option.any() and not outcome.warnings
    for link in np.flatnonzero(option):
        for smaller in {0, option[link] - 1}:
            assert not auditor.holds(Design(np.where(np.arange(len(option)) == link, smaller, option)))


def test_a_last_pass_without_the_time_says_so_and_the_sizes_are_not_the_largest():
    problem = problem_from(random_network(1, junctions=150, loops=40), TOWN_SIZES)
    outcome = Search(problem, Run(time_limit=0, settings=(Settings(least_pruning=0),))).solve()
    assert "cut short" in outcome.warnings[0]
    assert outcome.history[-1][1] < 0.5 * objective.cost(problem, Design(problem.options.count - 1))


def test_fires_solved_together_have_epanets_margins_and_slopes():
    evaluator = Evaluator(problem := fires_all_over())
    now = evaluator.evaluate(np.full(len(evaluator.pipes), 5), NO_VALUES)
    span, simulator, nodes = now.constraints.spans[-1], Simulator(problem), problem.network.nodes
    simulator.apply(now.design)
    for k in (0, 77, 195):
        fire = problem.loadings[evaluator.fires.positions[k]]
        true = simulator.run(fire).lowest_head - nodes.elevation - fire.limits.min_pressure
        assert now.margin[span][2 * k] == pytest.approx(true[fire.fire.node], abs=2e-3)
        assert now.margin[span][2 * k : 2 * k + 2].min() == pytest.approx(true.min(), abs=2e-3)
    moves = to_neighbours(evaluator.pipes, now.choice, np.array([0, 1, 2]), np.array([UP]))
    forecast = Sensitivities(evaluator, now, moves, 1.0).forecast(np.ones(3))[0] - now.margin
    true = evaluator.evaluate(moves.choice_after(now.choice, np.arange(3)), NO_VALUES).margin - now.margin
    assert forecast[span][::2] == pytest.approx(true[span][::2], rel=0.25)


def test_a_long_period_is_first_designed_for_its_critical_steps():
    _, problem = made(TOWN.replace("DURATION 12", "DURATION 360"), sizes=catalog((100, 150, 250)))
    options = build_options(problem.network, problem.catalog, {0: PipeRule(action="fixed")})
    problem = with_automatic_limits(replace(problem, options=options))
    settings = Settings(slow_size=1e3, effort=0.1)
    evaluator = Evaluator(problem, settings=settings)
    today = evaluator.start(Design(todays_options(problem)))
    frozen, steps = frozen_problem(evaluator, today)
    stand_in = Evaluator(frozen, "highs", settings, steps).start(today.design)
    assert len(stand_in.runs[0].times) <= 5
    served = problem.network.nodes.draws_water
    assert stand_in.runs[0].lowest_head[served] == pytest.approx(today.runs[0].lowest_head[served], abs=0.05)
    design = Search(problem, Run(settings=(settings,))).solve().design
    assert Auditor(problem).holds(design) and objective.cost(problem, design) < today.cost
