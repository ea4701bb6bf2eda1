"""The ways from one plan to another: give up some work, or force some, and spend the money anew."""

import numpy as np

from epaopt.optimization.search.construction.series import another_series, options_in
from epaopt.optimization.search.descent import Descent
from epaopt.optimization.search.evaluation import Evaluation
from epaopt.optimization.search.evaluator import Evaluator
from epaopt.optimization.search.regions import Regions

NAMES = "perturb", "cross", "polish"
_FIRST_GAINS = 200
_OTHER_SIZES = 0.2  # of the changes, where the number of sizes is limited


def first_plan(descent: Descent, start: Evaluation) -> Evaluation:
    return descent.settle(start, patience=3, most_gains=_FIRST_GAINS) or descent.nearest or start


def respent(
    evaluator: Evaluator, regions: Regions, descent: Descent, now: Evaluation, rng: np.random.Generator
) -> Evaluation | None:
    pipes, rules, choice = evaluator.pipes, evaluator.rules, now.choice.copy()
    if rules and rules.max_sizes and rng.random() < _OTHER_SIZES:
        pipes.allow(options_in(rules, another_series(rules, rules.sizes_in(choice), rng)))
        nearest = np.where(
            pipes.allowed, np.abs(np.log(pipes.loss / pipes.loss[pipes.every, choice, None])), np.inf
        )
        return descent.settle(evaluator.evaluate(nearest.argmin(axis=1), now.values), shunned=now)
    cheapest = np.where(pipes.allowed, pipes.cost, np.inf).argmin(axis=1)
    paid, changed = choice != cheapest, np.zeros(len(pipes), bool)
    for _ in range(rng.integers(1, 3) * paid.any()):
        changed |= regions.patch_of(paid, rng)
    choice[changed] = cheapest[changed]
    if not paid.any() or rng.random() < (0.5 if len(pipes) <= evaluator.settings.few_variables else 0.1):
        forced = rng.integers(len(pipes), size=rng.integers(1, 3))
        choice[forced], changed[forced] = rng.integers(pipes.count[forced]), True
    choice = rules.moved(now.choice, choice) if rules else choice
    held = np.flatnonzero(changed) if rng.random() < 0.7 else None
    return descent.settle(evaluator.evaluate(choice, now.values), held=held, shunned=now)
