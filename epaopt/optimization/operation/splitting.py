"""Spends the margins that whole sizes leave over, by laying pipes in two sizes."""

from collections.abc import Iterator

import numpy as np

from epaopt.optimization.operation.model import Model
from epaopt.optimization.operation.moves import Moves, moves_from
from epaopt.optimization.operation.proposal import Proposer, Terms
from epaopt.optimization.operation.rig import Rig, Trial
from epaopt.problem.arrays import Floats
from epaopt.problem.design import Design, Split
from epaopt.problem.options import Action
from epaopt.solvers.matrix import MatrixSolver

_CORRECTIONS = 6
_REACHES = 1.0, 0.25, 0.05  # the moves that a proposal may make, as shares of the LP's own number
_SLIVER = 1e-3  # of a pipe's length: not worth a joint
_RESERVE = 2e-4  # m; it doubles with each proposal that fails


def split_designs(rig: Rig, session: MatrixSolver, whole: Design) -> Iterator[Trial]:
    """Confirmed designs, each cheaper than the last.

    The LP's shares become lengths. Each run's difference from the forecast corrects the next LP.
    """
    best = start = rig.run(whole)
    options, leaders = rig.problem.options, rig.decisions.leaders
    moves = moves_from(rig.decisions, rig.decisions.choice_of(whole), 1, 1, False)
    link, weak = leaders[moves.decision], rig.too_weak(start)
    allowed = options.may_be_split[link] & (options.action[link, moves.option] == Action.NEW)
    allowed &= options.action[link, whole.option[link]] == Action.NEW
    if weak is not None:
        allowed &= ~weak[moves.decision, moves.option]
    budget = float(len(moves))
    for reach in _REACHES:
        start = start if start.cases.keys() == rig.binding else rig.run(whole)
        model = Model(rig, start, moves, 0.0, np.random.default_rng(0))
        proposer, error, reserve = Proposer(model, session), dict[int, Floats](), _RESERVE
        for _ in range(_CORRECTIONS):
            terms = Terms(
                cost=model.cost,
                allowed=allowed,
                weight=np.ones(len(moves)),
                budget=reach * budget,
                penalty=100 * rig.dearest,
                reserve={
                    case: error.get(case, np.zeros(rig.margins.width)) + reserve for case in start.cases
                },
            )
            taken = proposer.relaxed(terms)[0]
            trial = rig.completed(rig.run(_laid(rig, whole, moves, taken)))
            if trial.holds and trial.cost < best.cost and (trial := rig.confirmed(trial)).holds:
                yield (best := trial)
            reserve *= 1 if trial.holds else 2
            for case, forecast in proposer.forecasts.items():
                if case in trial.cases:
                    with np.errstate(invalid="ignore"):
                        error[case] = np.nan_to_num(
                            forecast.margin - trial.cases[case].margin, posinf=0, neginf=0
                        )
        budget = float(taken.sum()) if reach == _REACHES[0] else budget


def _laid(rig: Rig, whole: Design, moves: Moves, taken: Floats) -> Design:
    option, splits = whole.option.copy(), {}
    for move in np.flatnonzero(taken > _SLIVER)[np.argsort(taken[taken > _SLIVER])]:
        link = int(rig.decisions.leaders[moves.decision[move]])
        splits[link] = Split(int(moves.option[move]), float(taken[move]))
    for link in [link for link, split in splits.items() if split.share > 1 - _SLIVER]:
        option[link] = splits.pop(link).option
    return Design(option, splits, whole.heads)
