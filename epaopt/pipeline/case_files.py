"""The cases that govern, each as an .inp that repeats epaopt's figure in plain EPANET."""

from dataclasses import dataclass, replace

import numpy as np

from epaopt.config.quantities import FLOW, PRESSURE
from epaopt.epanet import inp
from epaopt.epanet.inp.case_file import CaseWriter
from epaopt.epanet.inp.editor import numeral
from epaopt.epanet.inp.times import clock
from epaopt.pipeline.advice import measure
from epaopt.pipeline.findings import Findings
from epaopt.problem.arrays import Bools
from epaopt.problem.loadings import Loading
from epaopt.simulation.convergence import STATIC_ACCURACY, STATIC_HEAD_ERROR
from epaopt.simulation.lasting_fire import step_for
from epaopt.simulation.parallel_pipes import BLOCKED_DIAMETER
from epaopt.simulation.simulator import ACCURACY, Simulator, verdict_version

_WORST = 5  # fires, and as many outages
_LEAST_TRIALS = 80


@dataclass(frozen=True, kw_only=True)
class CaseFile:
    """The figure is that of the node with the least margin, at a time of the file's own run."""

    data: bytes
    loading: str
    node: str | None
    pressure: float | None
    time: int


def case_files(findings: Findings) -> list[CaseFile]:
    assert findings.as_written
    file, problem = findings.as_written
    simulator = Simulator(problem, verdict_version(problem.network))
    is_low = np.isin(problem.network.nodes.ids, findings.fire_table.low_nodes if findings.fire_table else ())
    return [_case_file(file, simulator, case, is_low) for case in _governing(findings, problem.loadings)]


def _governing(findings: Findings, loadings: tuple[Loading, ...]) -> list[Loading]:
    """A named case of fires or outages has its worst one. Without a needed flow, the available is drawn."""
    by_name, fires, outages = {loading.name: loading for loading in loadings}, [], []
    hydrants = findings.fire_table.hydrants if findings.fire_table else ()
    for hydrant in sorted(hydrants, key=lambda hydrant: hydrant.rank):
        loading = by_name[hydrant.loading]
        assert loading.fire
        if flow := hydrant.needed or hydrant.available:
            fires.append(replace(loading, fire=replace(loading.fire, flow=flow)))
    if findings.verdict is not None:
        pairs = zip(findings.verdict.readings.cases, findings.problem.loadings, strict=False)
        ranked = (by_name[case.name] for _, case in sorted(pairs, key=lambda pair: pair[0].margin))
        outages = [case for case in ranked if case.outage is not None and not case.closes_parallel]
    chosen = [loading for loading in loadings if not loading.is_emergency]
    for worst_first in (fires, outages):
        of_each_case = {loading.part_of: loading for loading in reversed(worst_first)}
        chosen += dict.fromkeys([*worst_first[:_WORST], *of_each_case.values()])
    return chosen


def _case_file(file: inp.InpFile, simulator: Simulator, loading: Loading, is_low: Bools) -> CaseFile:
    """As in the fire table, a node that `is_low` without a fire counts only in its own."""
    network, fire, results, writer = file.network, loading.fire, simulator.run(loading), CaseWriter(file)
    start = int(results.times[0]) if fire and fire.duration else 0
    writer.write_demands(loading, np.flatnonzero(simulator.isolated_by(loading)).tolist(), start)
    if loading.outage is not None:
        writer.close(loading.outage, BLOCKED_DIAMETER)
    if fire and fire.duration:
        step = step_for(writer.times["HYDRAULIC TIMESTEP"], start, fire.duration)
        steps = {"Hydraulic Timestep": step, "Report Timestep": step}
        rule_step = {"Rule Timestep": min(writer.times["RULE TIMESTEP"], step)}
        writer.set_times({"Duration": start + fire.duration, **steps, **rule_step})
    elif fire and results.unbalanced_at is None:
        writer.freeze(simulator.fire_snapshot(loading))
    if not results.fell_back:
        trials = max(file.parsed[1].settings.numbers.get("TRIALS", 200), _LEAST_TRIALS)
        options = {"Accuracy": ACCURACY, "Trials": trials}
        options |= {"Accuracy": STATIC_ACCURACY, "HeadError": STATIC_HEAD_ERROR} if loading.is_static else {}
        writer.set_rows("OPTIONS", {key: numeral(value) for key, value in options.items()})
    pressure, limits = results.heads_or(np.inf) - network.nodes.elevation, loading.limits
    counts = limits.min_stated & (~is_low | (np.arange(len(is_low)) == fire.node) if fire else True)
    margin = np.where(counts, pressure - limits.min_pressure.clip(-1e9), np.inf)
    row, node = np.unravel_index(margin.argmin(), margin.shape)
    time = 0 if fire and not fire.duration else int(results.times[row])
    remarks = [f"Case '{loading.name}' of {network.name}, written by epaopt."]
    if fire:
        remarks.append(
            f"The fire draws {measure(fire.flow, FLOW, network)} at node {network.nodes.ids[fire.node]}, "
            f"at {clock(int(results.times[0]))} of the model's run, and leaves it "
            f"{measure(pressure[:, fire.node].min(), PRESSURE, network)}."
        )
    has_figure = bool(np.isfinite(margin[row, node]))
    if has_figure:
        remarks.append(
            f"Node {network.nodes.ids[node]} has the least margin: "
            f"{measure(pressure[row, node], PRESSURE, network)} at {clock(time)} of this file's run."
        )
    return CaseFile(
        data=writer.render(remarks),
        loading=loading.name,
        node=network.nodes.ids[node] if has_figure else None,
        pressure=float(pressure[row, node]) if has_figure else None,
        time=time,
    )
