"""Ways out of a design that no small change improves."""

import numpy as np

from epaopt.optimization.operation.rig import Rig, Trial
from epaopt.problem.arrays import Ints

_DECISIONS_PER_KICK = 400


def kicked(rig: Rig, trial: Trial, rng: np.random.Generator) -> tuple[Ints, Ints]:
    """A choice near the trial's, and the decisions that must stay as they are while it is mended."""
    choice = rig.decisions.choice_of(trial.design)
    kicks = 1 + int(rng.integers(1 + len(choice) // _DECISIONS_PER_KICK))
    return choice, np.unique(np.concatenate([_kick(rig, trial, choice, rng) for _ in range(kicks)]))


def _kick(rig: Rig, trial: Trial, choice: Ints, rng: np.random.Generator) -> Ints:
    decisions = rig.decisions
    rung = decisions.position_of(choice).astype(int)
    spent = decisions.cost[decisions.every, choice] - decisions.cost.min(axis=1)
    odds = np.sqrt(spent) + 0.1 * np.sqrt(spent).mean() + 1e-12
    first, kind = int(rng.choice(len(decisions), p=odds / odds.sum())), rng.random()
    if kind < 0.45 and rung[first]:  # one pipe much smaller: its water must find another way
        changed, by = np.array([first]), -rng.choice([1, 1, 2, 3, len(decisions.ladder[0])])
    elif kind < 0.8:  # a route larger, which lets its rivals shrink
        changed, by = _route(rig, trial, first, rng), rng.choice([1, 1, 2, 3])
    else:
        changed, by = _route(rig, trial, first, rng), -rng.choice([1, 1, 2])
    choice[changed] = decisions.on_rungs(rung + by)[changed]
    return changed


def _route(rig: Rig, trial: Trial, first: int, rng: np.random.Generator) -> Ints:
    """The decisions on a walk from both ends of one, which prefers pipes that carry much."""
    links, decisions = rig.network.links, rig.decisions
    carried = np.sqrt(np.abs(trial.cases[0].results.flow).max(axis=0)) + 1e-6
    walked = [int(decisions.leaders[first])]
    for node in (links.start[walked[0]], links.end[walked[0]]):
        for _ in range(rng.geometric(0.3) - 1):
            onward = np.setdiff1d(np.flatnonzero((links.start == node) | (links.end == node)), walked)
            if not len(onward):
                break
            walked.append(int(rng.choice(onward, p=carried[onward] / carried[onward].sum())))
            node = links.start[walked[-1]] + links.end[walked[-1]] - node
    found = np.unique(decisions.of_link[walked])
    return found[found >= 0]
