"""What the trade-off and the alternatives share: both start from the cheapest design, and vary it."""

import time
from collections.abc import Iterable
from dataclasses import replace

from epaopt.optimization import auto
from epaopt.optimization.search.settings import Settings
from epaopt.pipeline.findings import Findings
from epaopt.problem.design import Design
from epaopt.problem.requirements import Requirement
from epaopt.problem.run import Run
from epaopt.studies import tasks
from epaopt.studies.batch import Batch, refuse_if_all_bad
from epaopt.studies.scenarios import Scenario, in_memory
from epaopt.studies.tasks import Solved


def open_designs(batch: Batch, count: int) -> None:
    study = in_memory(batch.study)
    batch.open([Scenario(name=f"design {k + 1}", study=study) for k in range(count)])


def cheapest_first(batch: Batch) -> Solved | None:
    """Fills the first row. Without a design there, the other rows say so."""
    batch.runner.submit(0, tasks.solve, batch.scenarios[0].study)
    ((_, answer),) = batch.answers("Finding the cheapest design")
    refuse_if_all_bad([answer])
    batch.enter(0, answer)
    if isinstance(answer, Solved) and answer.findings.holds:
        return answer
    batch.enter_missing(1, "There is no first design to start from.")
    return None


def cheapest_with(
    base: Findings, requirements: Iterable[Requirement], starts: Iterable[Design], effort: float
) -> Solved | None:
    """The cheapest design found that meets these too, and passes the verdict."""
    began, study = time.monotonic(), base.study
    problem = replace(base.problem, requirements=tuple(requirements))
    run = Run(
        solver=study.solver,
        seed=study.seed,
        time_limit=study.time_limit,
        starts=tuple(starts),
        settings=(Settings(effort=effort),),
    )
    outcome = auto.solve(problem, run)
    if outcome.interrupted:
        raise KeyboardInterrupt
    for design in (outcome.design, *outcome.runners_up) if outcome.design else ():
        if found := tasks.validated(base, design):
            seconds = time.monotonic() - began
            history = ((seconds, found.cost),)
            own = replace(base, seconds=seconds, simulations=outcome.simulations, history=history)
            return Solved.of(replace(tasks.with_design(own, found), details={}))
    return None
