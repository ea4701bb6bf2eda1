"""Rows that apply to one solve of the sizing model. They live in the block `model.restrictions`."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from epaopt.problem.arrays import Bools
from epaopt.problem.problem import Problem
from epaopt.solvers.sizing import choices_of
from epaopt.solvers.sizing_data import SHORTEST_PIECE, SizingInput


def restrict(model: Any, problem: Problem, inputs: SizingInput, cost_unit: float) -> None:
    model.del_component("restrictions")
    model.restrictions = block = pyo.Block()
    block.rows = pyo.ConstraintList()
    block.laid = pyo.Var(pyo.Any, dense=False, domain=pyo.Binary)
    for link in inputs.tidy:
        _two_pieces(model, problem, link, inputs.allowed[link])
    _stay_near(model, problem, inputs)
    if inputs.cutoff is not None:
        block.rows.add(model.cost * (1 / cost_unit) <= inputs.cutoff / cost_unit)


def _two_pieces(model: Any, problem: Problem, link: int, allowed: Bools) -> None:
    """Lay the pipe in at most two sizes, neither a sliver. y, `laid`, is binary.

    shortest y[k] <= L x[k] <= L y[k],    sum over k of y[k] <= 2
    """
    block, choices = model.restrictions, choices_of(model, problem, link)
    least = min(SHORTEST_PIECE / float(problem.network.links.length[link]), 1.0)
    options = np.flatnonzero(allowed).tolist()
    block.rows.add(sum(block.laid[link, option] for option in options) <= 2)
    for option in options:
        block.rows.add(choices[option] <= block.laid[link, option])
        block.rows.add(choices[option] >= least * block.laid[link, option])


def _stay_near(model: Any, problem: Problem, inputs: SizingInput) -> None:
    """Change few pipes, and return no design that was tried already. Only pipes with a choice take part.

    sum over p of (1 - x[p, present]) <= budget,    sum over p of (1 - x[p, tried]) >= 1
    """
    ids, allowed, rows = problem.network.links.ids, inputs.allowed, model.restrictions.rows
    leads = problem.options.group == np.arange(len(ids))
    free = np.flatnonzero(leads & (allowed.sum(axis=1) > 1)).tolist()
    if not free:
        return
    if inputs.changes is not None:
        present, budget = inputs.changes
        kept = sum(model.choice[ids[p], k] for p in free for k in np.flatnonzero(present[p]).tolist())
        rows.add(kept >= len(free) - budget)
    for option in inputs.excluded:
        if allowed[np.arange(len(ids)), option].all():
            rows.add(sum(model.choice[ids[p], int(option[p])] for p in free) <= len(free) - 1)
