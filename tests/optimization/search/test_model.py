"""The linear model of a whole run, against runs of the changed design."""

import numpy as np
import pytest

from epaopt.optimization.operation.model import Model
from epaopt.optimization.operation.moves import moves_from
from epaopt.optimization.operation.rig import Rig
from epaopt.problem.design import Design
from epaopt.validation.automatic_limits import todays_options, with_automatic_limits
from tests.optimization.search.test_operation import TOWN
from tests.validation.making import catalog, made

DEEP = TOWN.replace("T 45 3 0 6", "T 35 13 0 16")
CONTROLS = "[CONTROLS]\nLINK U CLOSED IF NODE T ABOVE 13.5\nLINK U OPEN IF NODE T BELOW 11\n"


@pytest.mark.parametrize("text", [DEEP, DEEP + CONTROLS], ids=["free", "switched"])
def test_forecasts_of_small_moves_come_true_and_match_the_rows(text):
    problem = with_automatic_limits(
        made(text, sizes=catalog((148, 150, 152, 247, 250, 253)), max_velocity=3)[1]
    )
    rig = Rig(problem, ())
    trial = rig.run(Design(todays_options(problem)))
    choice = rig.decisions.choice_of(trial.design)
    moves = moves_from(rig.decisions, choice, 1, 1, False)
    period = Model(rig, trial, moves, 1.0, np.random.default_rng(0)).periods[0]
    bound = np.flatnonzero(np.isfinite(trial.cases[0].margin))
    before, tank = trial.cases[0].margin[bound], list(bound).index(problem.network.nodes.index["T"])
    moved = []
    for move, taken in enumerate(np.eye(len(moves))):
        changed = np.where(rig.decisions.every == moves.decision[move], moves.option[move], choice)
        true = rig.run(rig.design(changed)).cases[0].margin[bound] - before
        forecast = period.forecast(taken)
        assert forecast.margin[bound] - before == pytest.approx(true, abs=0.12 * np.abs(true).max())
        assert forecast.margin[bound][tank] - before[tank] == pytest.approx(true[tank], rel=0.25, abs=3e-4)
        margin, rows = period.rows(forecast.step[bound], bound)
        assert margin + rows @ taken == pytest.approx(forecast.margin[bound], abs=1e-5)
        moved.append(abs(true[tank]))
    assert max(moved) > 2e-3
