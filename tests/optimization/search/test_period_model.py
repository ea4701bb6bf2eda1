"""The linear model of a whole run, against runs of the changed design."""

import numpy as np
import pytest

from epaopt.optimization.search.evaluator import Evaluator
from epaopt.optimization.search.moves import to_neighbours
from epaopt.optimization.search.pipe_variables import DOWN, UP
from epaopt.optimization.search.sensitivities.model import Sensitivities
from epaopt.problem.design import Design
from epaopt.validation.automatic_limits import todays_options, with_automatic_limits
from tests.optimization.search.test_periods import TOWN
from tests.validation.making import catalog, made

DEEP = TOWN.replace("T 45 3 0 6", "T 35 13 0 16")
CONTROLS = "[CONTROLS]\nLINK U CLOSED IF NODE T ABOVE 13.5\nLINK U OPEN IF NODE T BELOW 11\n"


@pytest.mark.parametrize("text", [DEEP, DEEP + CONTROLS], ids=["free", "switched"])
def test_forecasts_of_small_moves_come_true_and_match_the_rows(text):
    problem = with_automatic_limits(
        made(text, sizes=catalog((148, 150, 152, 247, 250, 253)), max_velocity=3)[1]
    )
    evaluator = Evaluator(problem)
    now = evaluator.start(Design(todays_options(problem)))
    moves = to_neighbours(evaluator.pipes, now.choice, evaluator.pipes.every, np.array([DOWN, UP]))
    model, tank, moved = Sensitivities(evaluator, now, moves, 1.0), now.constraints.totals.start, []
    for move, taken in enumerate(np.eye(len(moves))):
        true = (
            evaluator.evaluate(moves.choice_after(now.choice, np.array([move])), now.values).margin
            - now.margin
        )
        forecast, keys = model.forecast(taken)
        assert forecast - now.margin == pytest.approx(true, abs=0.12 * np.abs(true).max())
        assert forecast[tank] - now.margin[tank] == pytest.approx(true[tank], rel=0.25, abs=3e-4)
        assert model.margins(keys) + taken @ model.effects(keys) == pytest.approx(forecast, abs=1e-5)
        summed = model.effects(keys, factor=np.cos(keys))[:, 0]
        assert summed == pytest.approx(model.effects(keys) @ np.cos(keys), abs=1e-5)
        moved.append(abs(true[tank]))
    assert max(moved) > 2e-3
