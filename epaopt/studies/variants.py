"""What the trade-off and the alternatives share: both start from the cheapest design, and vary it."""

import time
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice
from math import inf

from epaopt.optimization.search.bench import Bench
from epaopt.pipeline.findings import Findings
from epaopt.problem.arrays import Ints
from epaopt.problem.design import Design
from epaopt.simulation.simulator import Simulator
from epaopt.simulation.steady import first_snapshots, is_steady
from epaopt.studies import tasks
from epaopt.studies.batch import Batch, refuse_if_all_bad
from epaopt.studies.scenarios import Scenario, in_memory
from epaopt.studies.tasks import Solved
from epaopt.validation.audit import Auditor

_MOST_AUDITS, _MOST_VERDICTS = 60, 4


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


def bench_for(base: Findings) -> Bench:
    """Chosen heads stay as the cheapest design has them, and so do tank levels at the peak."""
    problem, design, limit = base.problem, base.design, base.study.time_limit
    assert design is not None
    if is_steady(problem):
        snapshots = list(first_snapshots(problem))
    else:
        simulator = Simulator(problem)
        simulator.apply(design)
        ordinary = (case for case in problem.loadings if not case.is_emergency)
        snapshots = [simulator.snapshots(case, [simulator.peak_time(case)])[0] for case in ordinary]
    bench = Bench(problem, snapshots, base.study.solver, design.heads)
    bench.begin(time.monotonic() + (limit or inf))
    return bench


def in_whole_sizes(bench: Bench, design: Design) -> Ints:
    """A split pipe takes the larger of its sizes."""
    option = design.option.copy()
    for link, split in design.splits.items():
        option[link] = max(option[link], split.option)
    return bench.decisions.choice_of(Design(option))


def first_valid(base: Findings, designs: Iterable[Design], began: float, simulations: int) -> Solved | None:
    """The first of these that passes the verdict."""
    for design in islice(_audited(base, designs), _MOST_VERDICTS):
        if found := tasks.validated(base, design):
            seconds = time.monotonic() - began
            own = replace(base, seconds=seconds, simulations=simulations, history=((seconds, found.cost),))
            return Solved.of(replace(tasks.with_design(own, found), details={}))
    return None


def _audited(base: Findings, designs: Iterable[Design]) -> Iterator[Design]:
    auditor = Auditor(base.problem)
    return filter(auditor.holds, islice(designs, _MOST_AUDITS))
